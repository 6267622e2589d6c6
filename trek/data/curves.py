"""Curves seen at irregular times: the one form of data that trek fits."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from trek._util.arrays import Array, as_floats, frozen, offsets_of, ranges
from trek._util.errors import DataError, FitWarning
from trek.data import scan
from trek.data.checks import checked_covariate, checked_labels, checked_offsets
from trek.data.clock import Clock, Origin
from trek.data.frames import (
    CENSORING,
    Columns,
    Observations,
    Reference,
    by_curve,
    censoring,
    check_weights,
    chosen_table,
    curves_of_subjects,
    observations,
)
from trek.data.legend import Legend
from trek.data.periods import Length, divided, recounted, warn_of_utc
from trek.data.provenance import Provenance
from trek.data.selection import Where

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")
# Each field, with the role of its column.
EXTRAS = {"weights": "weight", "censored": "censored", "trials": "trials", "exposure": "exposure"}
POINT_FIELDS = ("times", "values", "outcome", *EXTRAS)  # the fields that have an entry for each point


@dataclass(frozen=True, eq=False, repr=False)
class Curves(Provenance):
    """Noisy observations of n curves. The arrays are checked once, when the curves are made.

    Parameters
    ----------
    times : (N,) or (N, d) array
        Within a curve, times may be unsorted or tied. Points may have up to three dimensions, or more with a kernel.
    values : (N,) array
        Contiguous float32 and float64 arrays are not copied. Rows with a NaN are dropped and counted in `dropped`.
    offsets : (n + 1,) integer array
        Curve i is ``offsets[i]:offsets[i + 1]``.
    ids : (n,) labels, optional
        The subject of each curve, and the row order of every result; 0 to n − 1 by default.
    repeats : (n,) labels, optional
        Labels, such as days, that distinguish a subject's curves. Curves with the same id then belong to one subject.
    weights : (N,) array, optional
        Known precisions: an observation of weight w has the noise variance σ²(t) / w. Rows of weight 0 are dropped
        and counted in `dropped`; a negative, infinite or missing weight is an error.
    censored : (N,) array, optional
        −1 where the truth is only known to be below the value, 1 where it is above, and 0 where the value is exact.
    trials, exposure : (N,) arrays, optional
        The number of trials of each binomial value, and the exposure of each Poisson count.

    Attributes
    ----------
    outcomes, outcome
        The names of the outcomes, and each point's index into them; () and None for a single unnamed outcome.
    covariates : dict
        An (n,) array of numbers or of text for each name. `from_long` and `trek.read` make these from columns.

    Examples
    --------
    >>> Curves([0.0, 1.0, 0.5], [2.0, 3.0, 1.0], [0, 2, 3])
    Curves(2 curves, 3 points, 1 to 2 a curve, times 0 to 1)
    """

    times: Array
    values: Array
    offsets: Array
    ids: Array = None  # type: ignore[assignment]  # it is an array once the curves are made
    _: KW_ONLY
    repeats: Array | None = None
    weights: Array | None = None
    censored: Array | None = None
    trials: Array | None = None
    exposure: Array | None = None
    outcome: Array | None = None
    outcomes: tuple[Hashable, ...] = ()
    covariates: Mapping[Hashable, Array] = field(default_factory=dict)
    dropped: int = field(init=False, default=0)
    extent: scan.Extent = field(init=False)
    sorted: bool = field(init=False, default=False)
    increasing: bool = field(init=False, default=False)

    def __post_init__(self) -> None:
        times = as_floats("times", self.times)
        values = as_floats("values", self.values)
        if times.ndim == 2 and times.shape[1] == 1:
            times = times[:, 0]
        offsets = checked_offsets(times, values, self.offsets)
        ids = checked_labels(self.ids, len(offsets) - 1)
        self._set(times=times, values=values, offsets=offsets, ids=ids)
        if self.repeats is not None:
            self._set(repeats=checked_labels(self.repeats, len(ids), "repeats"))
            self._set(
                columns=self.columns._replace(
                    repeat=self.columns.repeat or ("repeat" if self.columns.cut is None else None)
                )
            )
        for name, role in EXTRAS.items():
            if getattr(self, name) is not None:
                named = {role: role} if getattr(self.columns, role) is None else {}
                self._set(**{name: self._checked(name)}, columns=self.columns._replace(**named))  # type: ignore[arg-type]
        if tuple(self.covariates) != self.columns.covariates:
            self._set(columns=self.columns._replace(covariates=tuple(self.covariates)))
        coded = dict(self.columns.reference)
        for stray in coded.keys() - self.covariates.keys():
            raise DataError(f"reference names {stray!r}, which is not among the covariates {list(self.covariates)}")
        self._set(
            covariates={
                name: checked_covariate(name, each, len(ids), name in coded) for name, each in self.covariates.items()
            }
        )
        if not self._scan() or times.ndim == 2 or (self.weights is not None and not self.weights.all()):
            self._drop_missing()
            self._scan()

    def _set(self, **fields: object) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, frozen(value) if isinstance(value, np.ndarray) else value)

    def _scan(self) -> bool:
        found = scan.scan(self._line(), self.values, self.offsets)
        subjects = 0 if self.repeats is None else int(self.subjects.max()) + 1
        self._set(extent=replace(found.extent, subjects=subjects), sorted=found.sorted, increasing=found.increasing)
        return found.finite

    def _line(self) -> Array:
        return self.times if self.times.ndim == 1 else frozen(self.times[:, 0].copy())

    def _checked(self, name: str) -> Array:
        """Check one of the `EXTRAS`. The fit checks trials and exposures, since it knows which points need them."""
        given = np.asarray(getattr(self, name))
        if name == "censored" and given.dtype == bool:
            raise DataError(f"censored must hold {CENSORING}, not True and False")
        column = as_floats(name, getattr(self, name)).astype(float, copy=False)
        if column.shape != self.values.shape:
            raise DataError(f"mismatched lengths: {len(self.values)} values but {name} of shape {column.shape}")
        if name == "weights":
            check_weights(column, ~np.isnan(self.values), self.locate)
        return censoring(column, ~np.isnan(self.values), self.locate) if name == "censored" else column

    def _drop_missing(self) -> None:
        keep = np.ones(len(self.values), dtype=bool) if self.weights is None else self.weights > 0
        for name, array in (("time", self.times), ("value", self.values)):
            array = array.reshape(len(keep), -1)
            infinite = np.isinf(array).any(axis=1)
            if infinite.any():
                raise DataError(f"the {name} is infinite at {self.locate(int(infinite.argmax()))}")
            keep &= ~np.isnan(array).any(axis=1)
        if not keep.any():
            raise DataError("there are no observations: every time or value is missing, or its weight is 0")
        if not keep.all():
            self._set(**self._points(keep), offsets=offsets_of(keep)[self.offsets], dropped=int((~keep).sum()))

    def _points(self, rows: Array | slice) -> dict[str, Any]:
        """Some rows of each array that has one for each point."""
        return {name: getattr(self, name)[rows] for name in POINT_FIELDS if getattr(self, name) is not None}

    @classmethod
    def from_lists(
        cls, times: Sequence[ArrayLike], values: Sequence[ArrayLike], ids: Iterable[Hashable] | None = None
    ) -> Curves:
        """Make curves from an array of times and an array of values for each curve, like fdapace's Lt and Ly.

        Parameters
        ----------
        times, values : sequences of arrays
            An entry for each curve.
        ids : labels, optional
            0 to n − 1 by default.

        Returns
        -------
        Curves
            The curves, in the given order.
        """
        if len(times) != len(values):
            raise DataError(f"mismatched lengths: {len(times)} arrays of times but {len(values)} of values")
        ts = [as_floats(f"the times of curve {i}", t) for i, t in enumerate(times)]
        ys = [as_floats(f"the values of curve {i}", y) for i, y in enumerate(values)]
        filled = [t for t in ts if len(t)]
        if not filled:
            raise DataError("there are no observations: the input is empty")
        for i, (t, y) in enumerate(zip(ts, ys, strict=True)):
            if y.shape != (len(t),) or (len(t) and t.shape[1:] != filled[0].shape[1:]):
                raise DataError(f"mismatched lengths: curve {i} has times of shape {t.shape}, values of {y.shape}")
        return cls(
            np.concatenate(filled), np.concatenate(ys), offsets_of([len(y) for y in ys]), checked_labels(ids, len(ys))
        )

    @classmethod
    def from_long(
        cls,
        frame: pd.DataFrame | Mapping[str, ArrayLike],
        id: Hashable = "id",
        time: Hashable | Sequence[Hashable] = "time",
        value: Hashable | Sequence[Hashable] = "value",
        *,
        weight: Hashable = None,
        outcome: Hashable = None,
        covariates: Sequence[Hashable] = (),
        censored: Hashable = None,
        trials: Hashable = None,
        exposure: Hashable = None,
        repeat: Hashable = None,
        cut: Length | None = None,
        where: Where | None = None,
        reference: Reference | None = None,
        unit: str | None = None,
        origin: Origin = None,
    ) -> Curves:
        """Make curves from a table with a row for each observation, in any order.

        Parameters
        ----------
        frame : DataFrame or mapping of columns
            The table.
        id, time, value : column names
            `time` may list d columns of coordinates, or hold dates or durations. `value` may list a column for
            each of several outcomes.
        weight : column name, optional
            Known precisions, as the class describes them.
        outcome : column name, optional
            The column that names the outcome of each row's value. The outcomes are put in sorted order.
        covariates : column names, optional
            Numeric or categorical columns with one value per curve, given in any row of the curve or of its subject.
        censored : column name, optional
            A column with −1 or "<" where the true value is below the row's, 1 or ">" where it is above, and else 0.
        trials, exposure : column name or number, optional
            The trials or the top score for the family "binomial", and the exposure for "poisson".
        repeat : column name, optional
            The column that distinguishes a subject's curves, such as its days or visits.
        cut : number or duration, optional
            Cut long recordings into repeats of this length; see `cut`. Dates with a time zone are cut in local time,
            and covariates may differ from piece to piece.
        where : mapping, optional
            Keep only the matching rows. It maps each column to a value, a list of values, or None for an empty cell.
        reference : mapping, optional
            For a covariate, the level with which the others are compared. It makes a column of codes a category.
        unit : str, optional
            The unit in which dates and durations are counted; days by default.
        origin : date or "subject", optional
            The zero of time: for dates, by default the earliest. With "subject" it is each curve's first visit.

        Returns
        -------
        Curves
            The curves, in the order in which the ids first appear, and within a subject in which its repeats do.
        """
        import pandas as pd

        roles = id, time, value, weight, outcome, covariates, censored, trials, exposure, repeat
        columns = Columns.of(*roles, cut, where, reference)
        table = frame if isinstance(frame, pd.DataFrame) else pd.DataFrame(frame)
        table, columns, cautions = chosen_table(table, columns)
        for caution in cautions:
            warnings.warn(caution, FitWarning, stacklevel=2)
        return of_table(table, columns, unit, origin)

    @classmethod
    def from_wide(
        cls, matrix: ArrayLike | pd.DataFrame, times: ArrayLike | None = None, ids: Iterable[Hashable] | None = None
    ) -> Curves:
        """Make curves from a matrix with a row for each curve and a column for each time.

        Parameters
        ----------
        matrix : array or DataFrame
            The values, with NaN where a curve was not observed.
        times : array, optional
            By default a DataFrame's columns.
        ids : labels, optional
            By default a DataFrame's index.

        Returns
        -------
        Curves
            The curves, in the order of the rows.
        """
        if hasattr(matrix, "columns"):
            frame: pd.DataFrame = matrix
            ids = frame.index if ids is None else ids
            times = frame.columns if times is None else times
        matrix = as_floats("the matrix", matrix)
        if matrix.ndim != 2 or times is None:
            raise DataError(f"from_wide needs a matrix of shape (curves, times) and the times; got {matrix.shape}")
        times = as_floats("times", times)
        if len(times) != matrix.shape[1]:
            raise DataError(f"mismatched lengths: {len(times)} times for a matrix of {matrix.shape[1]} columns")
        seen = ~np.isnan(matrix)
        grid = times[np.isfinite(times)] if times.ndim == 1 else ()
        return cls(
            np.broadcast_to(times, (len(matrix), *times.shape))[seen],
            matrix[seen],
            offsets_of(seen.sum(axis=1)),
            checked_labels(ids, len(matrix)),
            planned=(float(np.min(grid)), float(np.max(grid))) if len(grid) else (),
        )

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        """The (times, values) of each curve."""
        return ((self.times[a:b], self.values[a:b]) for a, b in zip(self.offsets[:-1], self.offsets[1:], strict=True))

    def __getitem__(self, index: int | slice | Sequence[int] | Array | tuple[Array, object]) -> Curves:
        """The curves at some positions: an integer, a slice, an array of integers or a mask."""
        chosen = np.atleast_1d(np.arange(len(self))[index[0] if isinstance(index, tuple) else index])
        counts = self.counts[chosen]
        offsets = offsets_of(counts)
        rows = ranges(self.offsets[chosen], counts)
        covariates = {name: column[chosen] for name, column in self.covariates.items()}
        return replace(
            self,
            **self._points(rows),
            offsets=offsets,
            ids=self.ids[chosen],
            repeats=None if self.repeats is None else self.repeats[chosen],
            covariates=covariates,
            notes=(),
            cautions=(),
        )

    def rows_of(self, places: Array) -> Array | slice:
        """The positions in the flat arrays of the points of the curves at some `places`."""
        if len(places) and (np.diff(places) == 1).all():
            return slice(self.offsets[places[0]], self.offsets[places[-1] + 1])
        return ranges(self.offsets[places], self.offsets[places + 1] - self.offsets[places])

    def without(self, points: Array) -> Curves:
        """Remove the points of a mask. The curves keep their positions, even if they become empty."""
        if not points.any():
            return self
        return replace(self, **self._points(~points), offsets=offsets_of(~points)[self.offsets])

    def copy(self) -> Curves:
        """Copy the curves into arrays of their own, which no one else can change."""
        arrays = {name: array.copy() for name, array in self._points(slice(None)).items()}
        covariates = {name: column.copy() for name, column in self.covariates.items()}
        return replace(self, **arrays, offsets=self.offsets.copy(), covariates=covariates)

    def equals(self, other: Curves) -> bool:
        """Whether other curves have the same points and covariates, in the same order."""
        one, two = ({"offsets": each.offsets, **each._points(slice(None))} for each in (self, other))
        pairs: list[tuple[Mapping[Any, Array], ...]] = [(one, two), (self.covariates, other.covariates)]
        return all(a.keys() == b.keys() and all(np.array_equal(a[key], b[key]) for key in a) for a, b in pairs)

    def cut(self, length: Length) -> Curves:
        """Cut each long recording into repeats, such as its days.

        Parameters
        ----------
        length : number or duration
            A number in the units of the times, or a duration such as "24h" or "7 days", whose unit the new times take.

        Returns
        -------
        Curves
            A curve for each piece that has a point. Its times count from its start, which is a multiple of `length`,
            counted for dates from a Monday's midnight. Its label is that multiple, or else its date.
        """
        if self.times.ndim > 1:
            raise DataError("only times on a line can be cut")
        if self.legend.in_utc:
            warn_of_utc("cut")
        size, clock, times, start = recounted(self.times, self.clock, length)
        whole, times = divided(times, size)
        numbers, which = np.unique(whole, return_inverse=True)
        codes, parents, which = curves_of_subjects(self.owners, which)
        repeats = (numbers.astype(np.int64) if start is None else start.dates(size * numbers))[which]
        if self.repeats is not None:
            repeats = np.array([f"{a} {b}" for a, b in zip(self.repeats[parents], repeats, strict=True)], dtype=object)
        order = np.argsort(codes, kind="stable")
        points = self._points(order)
        points["times"] = times[order]
        return replace(
            self,
            **points,
            offsets=offsets_of(np.bincount(codes)),
            ids=self.ids[parents],
            repeats=repeats,
            covariates={name: column[parents] for name, column in self.covariates.items()},
            clock=clock,
            columns=self.columns._replace(cut=f"{size:.15g} {clock.unit}" if clock.unit else size),
            legend=replace(self.legend, time="", in_utc=False),
            planned=(),
        )

    @cached_property
    def subjects(self) -> Array:
        """The number of each curve's subject, counted from 0 as they appear."""
        if self.repeats is None:
            return np.arange(len(self))
        numbers: dict[Hashable, int] = {}
        return np.array([numbers.setdefault(label, len(numbers)) for label in self.ids.tolist()])

    @property
    def first_curves(self) -> Array:
        """The position of each subject's first curve. With it, `ids` gives the row order of results for subjects."""
        return np.unique(self.subjects, return_index=True)[1]

    def labels(self, curves: Array | slice = slice(None)) -> dict[str, Array]:
        """The columns of a table that name some curves: the id, and any repeat."""
        return {"id": self.ids[curves]} | ({} if self.repeats is None else {"repeat": self.repeats[curves]})

    def observed(self) -> Curves:
        """The curves that have at least one point."""
        seen = self.counts > 0
        return self if seen.all() else self[seen]

    def by_outcome(self) -> Iterator[tuple[Array, Curves]]:
        """For each outcome that has points, yield a mask of those points, and curves that have only them."""
        if self.outcome is None:
            yield np.ones(len(self.values), dtype=bool), self
            return
        for number in np.unique(self.outcome):
            own = self.outcome == number
            yield own, replace(self.without(~own), outcome=None, outcomes=())

    @cached_property
    def points(self) -> Array:
        """The points at which a basis is evaluated: the times, with the number of any outcome as a last column."""
        return self.times if self.outcome is None else np.column_stack([self.times, self.outcome]).astype(float)

    @cached_property
    def any_censored(self) -> bool:
        """Whether some value is censored."""
        return self.censored is not None and bool(self.censored.any())

    @cached_property
    def designs(self) -> Array:
        """A hash of each curve's times, outcomes and weights, in their order."""
        return scan.hashes([each for each in (self.points, self.weights) if each is not None], self.offsets)

    @cached_property
    def distinct_times(self) -> Array:
        """Each time, or point, at which some curve is seen, in sorted order."""
        times = self.times[self.rows_of(np.sort(np.unique(self.designs, return_index=True)[1]))]
        return np.unique(times, axis=0 if times.ndim > 1 else None)

    @property
    def shape(self) -> tuple[int]:
        """The shape (n,), by which scikit-learn can split the curves as it does an array."""
        return (len(self),)

    @property
    def counts(self) -> Array:
        """The number of points of each curve."""
        return np.diff(self.offsets)

    @property
    def owners(self) -> Array:
        """For each point, the position of its curve."""
        return np.repeat(np.arange(len(self)), self.counts)

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The earliest and the latest time, or the corners of the box around the points."""
        if self.times.ndim == 1:
            return np.array(self.extent.low), np.array(self.extent.high)
        return self.times.min(axis=0), self.times.max(axis=0)

    def keys(self, low: float, high: float, singly: bool = False) -> Array:
        """A reproducible pseudo-random number in [0, 1) for each curve, with times scaled by (low, high).

        A subject's curves have the same number, unless they are asked for `singly`.

        Returns
        -------
        (n,) array
        """
        keys = scan.keys(self._line(), self.values, self.offsets, float(low), float(high))
        return keys if singly or self.repeats is None else np.bincount(self.subjects, keys)[self.subjects] % 1

    def folds(self, low: float, high: float) -> Array:
        """The cross-validation fold of each curve, from its key."""
        return np.minimum((self.keys(low, high) * scan.FOLDS).astype(np.int64), scan.FOLDS - 1)

    def with_values(self, values: Array) -> Curves:
        """Replace the values, and keep the design."""
        return replace(self, values=values)

    def with_sizes(self, sizes: Mapping[str, object]) -> Curves:
        """Fill in missing trials or exposures, where `sizes` gives one number for all points."""
        numbers: dict[str, Any] = {
            role: size for role, size in sizes.items() if isinstance(size, float) and getattr(self, role) is None
        }
        arrays: dict[str, Any] = {role: np.full(len(self.values), size) for role, size in numbers.items()}
        return replace(self, **arrays, columns=self.columns._replace(**numbers)) if numbers else self

    def locate(self, row: int) -> str:
        """Describe a position in the flat arrays, for a message."""
        return f"row {row} (curve {self.ids[np.searchsorted(self.offsets, row, side='right') - 1]})"

    def describe(self, row: int) -> str:
        """Describe the observation at a position in the flat arrays, for a message."""
        curve = np.searchsorted(self.offsets, row, side="right") - 1
        subject = f"{self.ids[curve]}" + ("" if self.repeats is None else f", repeat {self.repeats[curve]},")
        time = ", ".join(f"{t:.6g}" for t in np.ravel(self.times[row]))
        outcome = "" if self.outcome is None else f"{self.outcomes[self.outcome[row]]} "
        return f"{outcome}{self.values[row]:.6g} of subject {subject} at time {time}"

    def reduce(self, function: Callable[[Curves], T]) -> T:
        """The sum of `function` over the chunks of a source of curves; in memory there is one chunk."""
        return function(self)

    def to_frame(self) -> pd.DataFrame:
        """The long table: id, time (time_1 … time_d for points), value, and any other column that was given."""
        import pandas as pd

        columns: dict[Any, Array] = self.labels(self.owners)
        columns |= {**time_columns(self.times), **self.outcome_column(slice(None)), "value": self.values}
        for name, role in EXTRAS.items():
            if getattr(self, name) is not None:
                given = getattr(self.columns, role)
                columns[role if isinstance(given, float) else given] = getattr(self, name)
        return pd.DataFrame(columns | {name: np.repeat(each, self.counts) for name, each in self.covariates.items()})

    def outcome_column(self, rows: Array | slice) -> dict[str, Array]:
        """The names of some points' outcomes as the column of a table, if they have any."""
        return {} if self.outcome is None else {"outcome": np.array(self.outcomes, dtype=object)[self.outcome[rows]]}

    def __repr__(self) -> str:
        fewest = self.counts.min()
        most = self.counts.max()
        each = f"{most}" if fewest == most else f"{fewest} to {most}"
        line = self.times.ndim == 1
        where = (
            f"times {self.extent.low:.6g} to {self.extent.high:.6g}" if line else f"{self.times.shape[1]} dimensions"
        )
        for kind, names in (("outcomes", self.outcomes), ("covariates", self.covariates)):
            where += f", {kind} {list(names)}" if names else ""
        subjects = f" of {self.extent.subjects:,} subjects" * bool(self.extent.subjects)
        return f"Curves({len(self):,} curves{subjects}, {len(self.values):,} points, {each} a curve, {where})"


def joined(parts: Sequence[Curves]) -> Curves:
    """Join curves that have the same columns and outcomes, on the clock of the first."""
    first = parts[0]

    def form(part: Curves) -> tuple[list[str], tuple[Hashable, ...], set[Hashable]]:
        fields = [name for name in (*POINT_FIELDS, "ids", "repeats") if getattr(part, name) is not None]
        return fields, part.outcomes, set(part.covariates)

    if any(form(part) != form(first) for part in parts):
        raise DataError("the curves of a list must all have the same columns and outcomes; make them from one table")
    parts = [
        part if part.clock == first.clock else replace(part, times=first.clock.convert(part.times, part.clock))
        for part in parts
    ]
    names = form(first)[0]
    arrays: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    arrays["covariates"] = {
        name: np.concatenate([part.covariates[name] for part in parts]) for name in parts[0].covariates
    }
    return replace(parts[0], **arrays, offsets=offsets_of(np.concatenate([part.counts for part in parts])))


def time_columns(times: Array, name: str = "time") -> dict[str, Array]:
    """Times as the columns of a table: time, or time_1 … time_d for points."""
    return {name: times} if times.ndim == 1 else {f"{name}_{k + 1}": axis for k, axis in enumerate(times.T)}


def of_table(table: pd.DataFrame, columns: Columns, unit: str | None = None, origin: Origin = None) -> Curves:
    """Make curves from all the rows of a long table."""
    rows = observations(table, columns)
    earliest = float(np.fmin.reduce(rows.points["times"], axis=None, initial=np.inf))
    return group(rows, Clock.choose(rows.kind, earliest if np.isfinite(earliest) else 0.0, unit, origin), columns)


def group(rows: Observations, clock: Clock, columns: Columns, legend: Legend | None = None) -> Curves:
    """Curves from rows in any order, with their times put on the clock."""
    codes = rows.codes
    fields: dict[str, Any] = dict(rows.points)
    if (np.diff(codes) < 0).any():
        order = np.argsort(codes, kind="stable")
        codes = codes[order]
        fields = {name: array[order] for name, array in fields.items()}
    times = fields.pop("times")
    if clock.origin == "subject":
        first = np.full((len(rows.labels), *times.shape[1:]), np.inf)
        np.fmin.at(first, codes, times)
        times = times - first[codes]
    curves = Curves(
        times=times if rows.kind == "f" else clock.count(times),
        offsets=offsets_of(np.bincount(codes, minlength=len(rows.labels))),
        ids=rows.labels,
        repeats=rows.repeats,
        outcomes=rows.outcomes,
        covariates=rows.covariates,
        clock=clock,
        columns=columns,
        legend=replace(legend or Legend(), in_utc=rows.in_utc),
        **fields,
    )
    if curves.repeats is not None and curves.covariates:
        curves = replace(
            curves, covariates={name: _filled(each, curves.subjects) for name, each in curves.covariates.items()}
        )
    if columns.cut is None:
        return curves
    pieces = curves.cut(columns.cut)
    return (
        replace(pieces, covariates={**pieces.covariates, **_of_pieces(rows, clock, columns)})
        if rows.changing
        else pieces
    )


def _of_pieces(rows: Observations, clock: Clock, columns: Columns) -> dict[Hashable, Array]:
    """Each piece's value of the covariates that change along a recording. Row numbers are cut to find its rows."""
    numbers = np.where(np.isnan(rows.points["values"]), np.nan, np.arange(len(rows.codes)))
    pieces = group(rows._replace(points=rows.points | {"values": numbers}, changing={}), clock, columns)
    names = np.array(
        [f"{subject}, repeat {repeat}," for subject, repeat in zip(*pieces.labels().values(), strict=True)]
    )
    order = pieces.values.astype(np.int64)
    return {name: by_curve(name, cells[order], pieces.owners, names)[0] for name, cells in rows.changing.items()}


def _filled(column: Array, subjects: Array) -> Array:
    """Fill in a curve's missing covariate from the other curves of its subject, if those agree."""
    missing = np.array([cell is None or cell != cell for cell in column])
    known = defaultdict[int, set[object]](set)
    for subject, cell in zip(subjects[~missing], column[~missing], strict=True) if missing.any() else ():
        known[subject].add(cell)
    column = column.copy()
    for row in np.flatnonzero(missing):
        if len(known[subjects[row]]) == 1:
            [column[row]] = known[subjects[row]]
    return column
