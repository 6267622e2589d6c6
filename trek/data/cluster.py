"""A Dask DataFrame as a source of curves: `reduce` is a map over its partitions and a tree of sums."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import dask

from trek._util.errors import DataError
from trek.data.clock import Clock
from trek.data.curves import Curves

T = TypeVar("T")


class Partitions:
    """The rows are shuffled by id once, so that every subject is whole in one partition, and kept on the workers.

    Whichever scheduler is active does the work, and recomputes what a lost worker held.
    """

    def __init__(self, frame: Any, id: str, time: str, value: str) -> None:
        if id not in frame.columns and frame.index.name == id:
            frame = frame.reset_index()
        for name in (id, time, value):
            if name not in frame.columns:
                raise DataError(f"there is no column {name!r}; the columns are {list(frame.columns)}")
        rows = frame[[id, time, value]]
        origin = None
        if rows[time].dtype.kind == "M":  # one origin for all partitions
            origin = rows[time].min().compute().to_datetime64()
        if rows.npartitions > 1:
            rows = rows.shuffle(on=id, shuffle_method="tasks")
        build = dask.delayed(partial(_curves, id=id, time=time, value=value, origin=origin))
        self._chunks = dask.persist(*map(build, rows.to_delayed()))
        found = self.reduce(_describe)
        if not found:
            raise DataError("there are no observations: the input is empty, or every time or value is missing")
        self.extent = sum((extent for extent, _ in found[1:]), found[0][0])
        self.clock: Clock = found[0][1]

    def reduce(self, function: Callable[[Curves], T]) -> T:
        work = dask.delayed(_Call(function), traverse=False)
        parts = [dask.delayed(_apply)(work, chunk) for chunk in self._chunks]
        while len(parts) > 1:
            parts = [dask.delayed(_add)(*parts[start : start + 8]) for start in range(0, len(parts), 8)]
        return parts[0].compute()


class _Call:
    """Keeps Dask from taking a function's arguments apart."""

    def __init__(self, function: Callable[[Curves], Any]) -> None:
        self.function = function


def _curves(rows: Any, id: str, time: str, value: str, origin: Any) -> Curves | None:
    if rows[[time, value]].isna().any(axis=1).all():
        return None
    return Curves.from_long(rows, id, time, value, origin=origin)


def _describe(curves: Curves) -> list[Any]:
    return [(curves.extent, curves.clock)]


def _apply(call: _Call, curves: Curves | None) -> Any:
    return None if curves is None else call.function(curves)


def _add(*parts: Any) -> Any:
    present = [part for part in parts if part is not None]
    return sum(present[1:], present[0]) if present else None
