"""A long table as arrays: which columns hold what, and their checks."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from itertools import count, takewhile
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from trek._util.arrays import Array, as_floats
from trek._util.errors import DataError, check_number
from trek.data.clock import temporal, to_seconds, wall_clock
from trek.data.periods import Length, parse_length
from trek.data.selection import Condition, Conditions, Where, conditions, for_table, level_name, remembered

if TYPE_CHECKING:
    import pandas as pd

Reference = Mapping[Hashable, object] | tuple[tuple[Hashable, str | None], ...]  # a level for some covariates
SIZES = ("trials", "exposure")
# The signs that a column of censoring may hold.
SIGNS = {"<": -1, "<=": -1, "≤": -1, "=": 0, "": 0, ">": 1, ">=": 1, "≥": 1}
CENSORING = "-1 (or <) where the truth is below the value, 1 (or >) where it is above, and 0 where it is exact"


def listed(names: object) -> list[Any]:
    """Turn one name, several names or None into a list."""
    if isinstance(names, Iterable) and not isinstance(names, str | bytes):
        return list(names)
    return [] if names is None else [names]


def size_of(role: str, given: Hashable) -> Hashable:
    """Check the trials or the exposure that a user gave, as a column's name or as one number for all rows."""
    if isinstance(given, Real):
        return check_number(role, given)
    if not isinstance(given, Hashable):
        raise DataError(f"{role} must be the name of a column, or one number, not {type(given).__name__}")
    return given


def references(given: Reference | None) -> tuple[tuple[Hashable, str | None], ...]:
    """Check a user's `reference`."""
    if not isinstance(given, Mapping | tuple | None):
        raise DataError(f"reference must map covariates to levels, as {{'arm': 'Placebo'}} does, not {given!r}")
    return tuple(
        (name, None if level is None else level_name(level).strip()) for name, level in dict(given or ()).items()
    )


class Columns(NamedTuple):
    """The names of the columns in which a long table holds the observations."""

    id: Hashable = "id"
    time: Hashable = "time"  # a tuple of names for points in several dimensions
    value: Hashable = "value"  # a tuple of names, one for each outcome
    weight: Hashable = None
    outcome: Hashable = None
    covariates: tuple[Hashable, ...] = ()
    censored: Hashable = None
    trials: Hashable = None  # or a float, for all rows
    exposure: Hashable = None  # or a float, for all rows
    repeat: Hashable = None
    cut: float | str | None = None  # not a column, but the length into which the table's recordings are cut
    where: Conditions = ()  # the conditions that a row must meet
    reference: tuple[tuple[Hashable, str | None], ...] = ()  # covariates that are categories, with reference levels

    @classmethod
    def of(
        cls,
        id: Hashable,
        time: Hashable | Sequence[Hashable],
        value: Hashable | Sequence[Hashable],
        weight: Hashable = None,
        outcome: Hashable = None,
        covariates: Hashable | Sequence[Hashable] = (),
        censored: Hashable = None,
        trials: Hashable = None,
        exposure: Hashable = None,
        repeat: Hashable = None,
        cut: Length | None = None,
        where: Where | Conditions | None = None,
        reference: Reference | None = None,
    ) -> Columns:
        """Check a user's arguments."""
        axes = listed(time)
        values = value if isinstance(value, str | int) else tuple(listed(value))
        if isinstance(values, tuple) and (outcome is not None or not values):
            raise DataError("give either a column that names the outcome and one of values, or a column for each")
        if isinstance(values, tuple) and len(values) > 1 and censored is not None:
            raise DataError("one column cannot say which of several values is censored; give a row to each value")
        columns = cls(
            id=id,
            time=axes[0] if len(axes) == 1 else tuple(axes),
            value=values,
            weight=weight,
            outcome=outcome,
            covariates=tuple(listed(covariates)),
            censored=censored,
            trials=size_of("trials", trials),
            exposure=size_of("exposure", exposure),
            repeat=repeat,
            cut=None if cut is None else parse_length("cut", cut),
            where=conditions(where),
            reference=references(reference),
        )
        if repeat is not None and repeat in (id, *axes, *listed(values), outcome):
            raise DataError(f"the column {repeat!r} is named twice; the repeats need a column of their own")
        for name in (*listed(values), *listed(outcome), *columns.covariates):
            if columns._replace(repeat=None, where=()).names.count(name) > 1 and name != id:
                raise DataError(f"the column {name!r} is named twice; it can play only one part")
        return columns

    @property
    def names(self) -> list[Hashable]:
        """All the columns that are needed."""
        roles = self._replace(cut=None, reference=())._asdict() | {"where": list(dict(self.where))}
        parts = (part for role, part in roles.items() if not (role in SIZES and isinstance(part, float)))
        return [name for part in parts for name in listed(part)]

    @property
    def has_outcomes(self) -> bool:
        return self.outcome is not None or isinstance(self.value, tuple)

    def refuse_extras(self, user: str, *, points: bool = True) -> None:
        """Refuse outcomes and covariates, for a `user` that takes neither.

        With `points`, refuse weights and the like too.
        """
        extras = {"outcomes": self.has_outcomes, "covariates": bool(self.covariates)}
        if points:
            own = {"weights": self.weight, "censored values": self.censored, "trials": self.trials}
            own |= {"repeated curves": self.cut or self.repeat}
            extras |= {extra: name is not None for extra, name in (own | {"exposure": self.exposure}).items()}
        for extra, given in extras.items():
            if given:
                raise DataError(f"{user} takes no {extra}: fit curves in memory with Likelihood, or leave them out")

    def within(self, names: set[Hashable]) -> Columns:
        """The columns to use in a new frame with these `names`: the fitted ones, or else those of `to_frame`.

        Weights, marks of censoring, repeats, some outcomes and the columns that chose rows may be absent.
        """
        own = self._replace(
            weight=self.weight if self.weight in names else None,
            censored=self.censored if self.censored in names else None,
            where=tuple(each for each in self.where if each[0] in names),
        )
        if self.repeat not in names:
            own = own._replace(repeat="repeat" if "repeat" in names and (self.cut or self.repeat) else None)
            own = own._replace(cut=None) if own.repeat else own
        if isinstance(self.value, tuple):
            own = own._replace(value=tuple(name for name in self.value if name in names) or self.value)
        axes = tuple(takewhile(names.__contains__, (f"time_{k}" for k in count(1))))
        plain = own._replace(id="id", time="time" if "time" in names or not axes else axes, value="value")
        plain = plain._replace(outcome="outcome" if self.has_outcomes else None)
        return own if names >= set(own.names) or not names >= set(plain.names) else plain


class Observations(NamedTuple):
    """The rows of a table, in any order."""

    codes: Array  # the position of each row's curve among the labels
    labels: Array  # the id of each curve
    points: dict[str, Array]  # the fields of `Curves` with an entry for each row
    kind: str  # NumPy's letter for the type of the times; dates and durations are in seconds
    outcomes: tuple[Hashable, ...]
    covariates: dict[Hashable, Array]
    repeats: Array | None = None  # the label of each curve, where a subject has several
    changing: Mapping[Hashable, Array] = {}  # each row's cell of the covariates that change along a recording
    in_utc: bool = False  # whether dates were moved from their time zone to UTC


def _require_columns(frame: pd.DataFrame, names: Iterable[Hashable]) -> None:
    for name in names:
        found = list(frame.columns).count(name)
        if found != 1:
            problem = "more than one column" if found else "no column"
            raise DataError(f"there is {problem} {name!r}; the columns are {list(frame.columns)}")


def chosen_rows(frame: pd.DataFrame, every: list[Condition]) -> pd.DataFrame:
    """Keep the rows that meet every condition. Each condition counts the rows that it rejects."""
    import pandas as pd

    _require_columns(frame, [condition.name for condition in every])
    keep = np.ones(len(frame), dtype=bool)
    for condition in every:
        positions, cells = pd.factorize(frame[condition.name])  # an empty cell has the position −1
        keep = condition.chooses(positions, [*(level_name(cell).strip() for cell in cells), ""], keep)
    return frame if keep.all() else frame[keep]


def chosen_table(frame: pd.DataFrame, columns: Columns) -> tuple[pd.DataFrame, Columns, list[str]]:
    """Select rows by `where` and the NONMEM and ADaM rules. Also returns the updated columns and the warnings."""
    every = for_table(columns.where, list(frame.columns), columns.names)
    frame = chosen_rows(frame, every)
    return frame, columns._replace(where=remembered(every)), [text for each in every for text in each.conclude()[1]]


def observations(frame: pd.DataFrame, columns: Columns) -> Observations:
    """Take the observations from a frame, and check them."""
    import pandas as pd

    _require_columns(frame, columns.names)
    codes, labels = pd.factorize(frame[columns.id])
    values = [_finite(frame, name, as_floats(f"column {name!r}", frame[name])) for name in listed(columns.value)]
    seen = np.asarray(~np.isnan(values).all(axis=0))
    _require(frame, columns.id, (codes >= 0) | ~seen)
    repeats = None
    if columns.repeat is not None:
        which, names = pd.factorize(frame[columns.repeat])
        _require(frame, columns.repeat, (which >= 0) | ~seen)
        known = (codes >= 0) & (which >= 0)
        pairs, subjects, which = curves_of_subjects(codes[known], which[known])
        codes[:] = -1
        codes[known] = pairs
        labels, repeats = labels[subjects], np.asarray(names)[which]
    kind, times, in_utc = _times(frame, columns.time, local=columns.cut is not None)
    points = {"codes": codes, "times": times, "values": values[0]}
    cells = {name: _covariate(frame[name]) for name in columns.covariates}
    if cells and columns.cut is not None:
        points["rows"] = np.arange(len(frame))
    if columns.weight is not None:
        points["weights"] = as_floats(f"column {columns.weight!r}", frame[columns.weight])
        check_weights(points["weights"], seen, lambda row: f"row {frame.index[row]}, column {columns.weight!r}")
    if columns.censored is not None:
        timed = np.asarray(~np.isnan(times).any(axis=tuple(range(1, times.ndim))))
        points["censored"] = _censoring(frame[columns.censored], seen, timed)
    for role in SIZES:
        name = getattr(columns, role)
        if name is not None:
            column = np.full(len(frame), name) if isinstance(name, float) else frame[name]
            points[role] = as_floats(f"column {name!r}", column)
    outcomes: tuple[Hashable, ...] = ()
    if columns.outcome is not None:
        which, names = pd.factorize(frame[columns.outcome].astype(object).where(seen), sort=True)
        _require(frame, columns.outcome, (which >= 0) | ~seen)
        points["outcome"] = np.maximum(which, 0)
        outcomes = tuple(names.tolist())
    elif isinstance(columns.value, tuple):
        points = side_by_side(points, values)
        outcomes = columns.value
    known = points["codes"] >= 0
    points = points if known.all() else {name: array[known] for name, array in points.items()}
    covariates, changing = {}, {}
    for name, each in cells.items():
        covariates[name], changes = by_curve(name, each, codes, labels, may_change="rows" in points)
        if changes:
            changing[name] = each[points["rows"]]
    points.pop("rows", None)
    codes = points.pop("codes")
    return Observations(codes, np.asarray(labels), points, kind, outcomes, covariates, repeats, changing, in_utc)


def curves_of_subjects(subjects: Array, repeats: Array) -> tuple[Array, Array, Array]:
    """Number the distinct pairs of a subject and a repeat, by subject and then as they appear, and list those pairs."""
    pairs = subjects.astype(np.int64) * (int(repeats.max(initial=0)) + 1) + repeats
    starts = np.flatnonzero(np.diff(pairs, prepend=-1))  # rows mostly come in runs, which need no sorting
    _, firsts, codes = np.unique(pairs[starts], return_index=True, return_inverse=True)
    firsts = starts[firsts]
    order = np.lexsort((firsts, subjects[firsts]))
    return (
        np.argsort(order)[codes].repeat(np.diff(starts, append=len(pairs))),
        subjects[firsts[order]],
        repeats[firsts[order]],
    )


def side_by_side(points: dict[str, Array], values: list[Array]) -> dict[str, Array]:
    """A row for each cell of several columns of `values` that is not missing, with its column as the outcome."""
    matrix = np.stack(values, axis=1)
    rows, outcome = np.nonzero(~np.isnan(matrix))
    return {name: array[rows] for name, array in points.items()} | {"values": matrix[rows, outcome], "outcome": outcome}


def check_weights(weights: Array, seen: Array, where: Callable[[int], str]) -> None:
    """Refuse a negative, infinite or missing weight in the rows that are `seen`."""
    wrong = ~(np.isfinite(weights) & (weights >= 0)) & seen
    if wrong.any():
        row = int(wrong.argmax())
        fault = "missing" if np.isnan(weights[row]) else "negative" if weights[row] < 0 else "infinite"
        raise DataError(f"{where(row)}: the weight is {fault}; give a positive number, or 0 to leave the row out")


def censoring(marks: Array, seen: Array, where: Callable[[int], str]) -> Array:
    """Check the marks of censoring in the rows that are `seen`. A missing mark means an exact value."""
    marks = np.where(seen, np.nan_to_num(marks), 0)
    for row in np.flatnonzero(~np.isin(marks, (-1, 0, 1)))[:1]:
        raise DataError(f"{where(int(row))}: {marks[row]:g} is no mark of censoring; write {CENSORING}")
    return marks.astype(np.int8)


def _censoring(column: pd.Series, seen: Array, timed: Array) -> Array:
    given = column.astype(object).where(column.notna(), 0)
    if any(cell is True or cell is np.True_ for cell in given.unique()):
        raise DataError(f"column {column.name!r} says True, but not on which side of the limit; write {CENSORING}")
    signs = {cell: SIGNS.get(cell.strip(), cell) if isinstance(cell, str) else cell for cell in given.unique()}
    marks = as_floats(f"column {column.name!r} must hold {CENSORING}; its cells", given.map(signs))
    for row in np.flatnonzero((abs(marks) == 1) & timed & ~seen)[:1]:
        raise DataError(f"row {column.index[row]} is censored, but has no value; write the limit as its value")
    return censoring(marks, seen, lambda row: f"row {column.index[row]}, column {column.name!r}")


def _varies(name: Hashable, subject: Hashable, one: object, other: object) -> DataError:
    return DataError(
        f"the covariate {name!r} varies within subject {subject} ({one} and {other}); a covariate belongs to a "
        "curve, so use its value at baseline, make it an outcome, or name the column of a subject's several curves "
        "with repeat= or --repeat"
    )


def _require(frame: pd.DataFrame, name: Hashable, filled: Array) -> None:
    if not filled.all():
        raise DataError(f"column {name!r} is empty in row {frame.index[filled.argmin()]}")


def _finite(frame: pd.DataFrame, name: Hashable, column: Array) -> Array:
    infinite = np.argwhere(np.isinf(column))
    if infinite.size:
        raise DataError(f"column {name!r} is infinite in row {frame.index[infinite[0, 0]]}")
    return column


def _times(frame: pd.DataFrame, time: Hashable, local: bool) -> tuple[str, Array, bool]:
    """The kind of the times, their numbers, and whether they were moved to UTC, as they are unless `local`."""
    import pandas as pd

    axes = listed(time)
    stamps = wall_clock(frame[axes[0]]) if local else frame[axes[0]]
    some = stamps.iloc[:: len(stamps) // 100 + 1].dropna()
    if isinstance(stamps.dtype, pd.DatetimeTZDtype):
        stamps = stamps.dt.tz_convert(None)
    dated = temporal(stamps)
    if dated is None:
        numbers = as_floats(f"column {time!r}", frame[axes] if len(axes) > 1 else stamps)
        return "f", _finite(frame, time, numbers), False
    if len(axes) > 1:
        raise DataError(f"column {axes[0]!r} holds dates or durations, but coordinates must be numbers")
    return dated.dtype.kind, to_seconds(dated), bool(np.any(temporal(some) != temporal(wall_clock(some))))


def _covariate(column: pd.Series) -> Array:
    """The cells of a covariate as numbers or as text. An empty one is NaN or None."""
    import pandas as pd

    if column.dtype == object:
        column = column.infer_objects()
    if column.dtype.kind in "mM":
        raise DataError(f"the covariate {column.name!r} holds dates or durations; turn them into numbers")
    if column.dtype.kind in "iuf":
        return as_floats(f"column {column.name!r}", column).astype(float)
    positions, cells = pd.factorize(column)  # an empty cell has the position −1
    return np.array([*map(level_name, cells), None], dtype=object)[positions]


def by_curve(
    name: Hashable, cells: Array, codes: Array, labels: Array | Sequence[Hashable], may_change: bool = False
) -> tuple[Array, bool]:
    """Collect each curve's covariate from the rows that give one. Also returns whether it changes within a curve."""
    import pandas as pd

    rows = np.flatnonzero(pd.notna(cells) & (codes >= 0))
    own = np.full(len(labels), None if cells.dtype == object else np.nan)
    own[codes[rows]] = cells[rows]
    others = rows[own[codes[rows]] != cells[rows]]
    if len(others) and not may_change:
        curve = codes[others[0]]
        raise _varies(name, labels[curve], cells[others[0]], own[curve])
    return own, bool(len(others))
