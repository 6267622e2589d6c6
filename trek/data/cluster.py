"""A Dask DataFrame as a source of curves: `reduce` is a map over its partitions and a tree of sums."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, Generic, TypeVar, cast

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

from trek._util.errors import DataError
from trek._util.records import total
from trek.data.clock import Clock, Origin, temporal
from trek.data.curves import Curves, of_table
from trek.data.frames import Columns, chosen_rows
from trek.data.scan import Extent
from trek.data.selection import Condition, for_table, remembered

T = TypeVar("T")
Wanted = tuple[tuple[Hashable, tuple[str, ...], str], ...]  # the arguments of each `Condition`
FAN_IN = 8  # partial sums that one task adds


class Partitions:
    """A Dask frame that is shuffled by id once, so that no subject spans two partitions, and kept on the workers.

    Whichever scheduler is active does the work, and recomputes what a lost worker held.
    """

    def __init__(self, frame: dd.DataFrame, columns: Columns) -> None:
        columns.refuse_extras("a Dask frame", points=False)
        self.columns = columns
        self.outcomes = ()
        id, time = columns.id, columns.time
        if id not in frame.columns and frame.index.name == id:
            frame = frame.reset_index()
        for name in columns.names:
            if name not in frame.columns:
                raise DataError(f"there is no column {name!r}; the columns are {list(frame.columns)}")
        every = for_table(columns.where, list(frame.columns), columns.names)
        where = tuple((each.name, each.wanted, each.reason) for each in every)
        rows = frame[list(dict.fromkeys([*columns.names, *(each.name for each in every)]))]
        accounts = [dask.delayed(_account)(part, where) for part in rows.to_delayed()]
        if where:
            rows = rows.map_partitions(_chosen, where, meta=rows)
        origin = None
        if rows[time].dtype.kind not in "fium":  # dates need one origin for all partitions
            firsts = dask.compute(*map(dask.delayed(_earliest_date), rows[time].to_delayed()))
            origin = min((first for first in firsts if first is not None), default=None)
        if rows.npartitions > 1:
            rows = rows.shuffle(on=id, shuffle_method="tasks")
        build = dask.delayed(partial(_curves, columns=columns._replace(where=()), origin=origin))
        self._chunks = dask.persist(*map(build, rows.to_delayed()))
        kept, *every = map(total, zip(*dask.compute(*accounts), strict=True))
        self.cautions = tuple(caution for each in every for caution in each.conclude()[1])
        found = self.reduce(_describe)
        if not found:
            raise DataError("there are no observations: the input is empty, or every time or value is missing")
        self.extent = total(extent for extent, *_ in found)
        if dropped := cast(int, kept) - self.extent.points:
            self.cautions += (
                f"dropped {dropped:,} row{'s' * (dropped > 1)} with a missing time or value, or of weight 0",
            )
        self.clock: Clock = found[0][1]
        self.columns = found[0][2]._replace(where=remembered(every))
        self.bounds = np.array(self.extent.low), np.array(self.extent.high)

    def reduce(self, function: Callable[[Curves], T]) -> T:
        work = dask.delayed(_Call(function), traverse=False)
        parts = [dask.delayed(_apply)(work, chunk) for chunk in self._chunks]
        while len(parts) > 1:
            parts = [dask.delayed(_add)(*parts[start : start + FAN_IN]) for start in range(0, len(parts), FAN_IN)]
        return parts[0].compute()


class _Call(Generic[T]):
    """A wrapper that keeps Dask from taking a function's arguments apart."""

    def __init__(self, function: Callable[[Curves], T]) -> None:
        self.function = function


def _chosen(rows: pd.DataFrame, where: Wanted) -> pd.DataFrame:
    return chosen_rows(rows, [Condition(*each) for each in where])


def _account(rows: pd.DataFrame, where: Wanted) -> list[Any]:
    """The number of a partition's rows that are chosen, and then each condition with what it has seen."""
    every = [Condition(*each) for each in where]
    return [len(chosen_rows(rows, every)), *every]


def _earliest_date(times: pd.Series) -> np.datetime64 | None:
    dates = temporal(times.dropna())
    return dates.min() if dates is not None and dates.dtype.kind == "M" and len(dates) else None


def _curves(rows: pd.DataFrame, columns: Columns, origin: Origin) -> Curves | None:
    weightless = False if columns.weight is None else rows[columns.weight] == 0
    if (rows[[columns.time, columns.value]].isna().any(axis=1) | weightless).all():
        return None
    return of_table(rows, columns, origin=origin)


def _describe(curves: Curves) -> list[tuple[Extent, Clock, Columns]]:
    return [(curves.extent, curves.clock, curves.columns)]


def _apply(call: _Call[T], curves: Curves | None) -> T | None:
    return None if curves is None else call.function(curves)


def _add(*parts: T | None) -> T | None:
    present = [part for part in parts if part is not None]
    return total(present) if present else None
