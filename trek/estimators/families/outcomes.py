"""The families of a fit, one for each outcome: choosing them, and checking data against them."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from trek._util.arrays import Array
from trek._util.errors import DataError, check_choice
from trek.data.curves import EXTRAS, Curves
from trek.data.frames import Columns, listed
from trek.data.sources import Source
from trek.estimators.families.base import FAMILIES, Family, Observed
from trek.estimators.families.counts import Counts
from trek.estimators.families.gaussian import Gaussian
from trek.spaces.stacked import outcome_number

TYPICAL_NOISE = 0.25  # the variance on a log or logit scale at which a count is worth half an exact value
Choice = str | Mapping[Hashable, str] | None  # what a user gives as family=


@dataclass(frozen=True)
class Families:
    """The family of each outcome. A single one serves them all."""

    each: tuple[Family, ...] = (Gaussian(),)

    @classmethod
    def of(cls, choice: Choice, source: Source) -> "Families":
        """The families that a user named, after checking the source against them."""
        families = cls(tuple(FAMILIES[name]() for name in _names(choice, source.outcomes)))
        columns = source.columns
        families._check_options(columns)
        if families.gaussian and columns.censored is None:
            return cls()
        points, lows, highs, larger = source.reduce(partial(_tallies, families))
        for k in np.flatnonzero((points > 0) & (np.maximum(lows, highs) == points)):
            name = f" of {source.outcomes[k]!r}" if source.outcomes else ""
            end = "lowest" if lows[k] else "highest"
            raise DataError(f"every value{name} is censored or the {end} possible, so the data show no curve")
        top = columns.trials if isinstance(columns.trials, float) else 1.0
        return cls(
            tuple(
                replace(each, unit=top, noisy=bool(larger[k])) if "trials" in each.takes else each
                for k, each in enumerate(families.each)
            )
        )

    def __getitem__(self, outcome: int) -> Family:
        return self.each[outcome if len(self.each) > 1 else 0]

    def __str__(self) -> str:
        return " and ".join(dict.fromkeys(repr(family.name) for family in self.each))

    @property
    def gaussian(self) -> bool:
        """Whether the latent scale is that of the values."""
        return all(type(family) is Gaussian for family in self.each)

    @property
    def any_exact(self) -> bool:
        """Whether some family has values that fix their latent value."""
        return any(isinstance(family, Gaussian) for family in self.each)

    def plain(self, curves: Curves) -> bool:
        """Whether each value of these curves equals its latent value."""
        return self.gaussian and curves.censored is None

    def all_exact(self, curves: Curves) -> bool:
        """Whether each value of these curves determines its latent value."""
        return all(isinstance(each, Gaussian) for each in self.each) and not curves.any_censored

    def groups(self, curves: Curves, rows: Array | slice = slice(None)) -> Iterator[tuple[Family, Array, Observed]]:
        """Each family that has some of the `rows`, with their positions among the rows, and their observations."""
        values = curves.values[rows].astype(float)
        censored = np.zeros(len(values), dtype=np.int8) if curves.censored is None else curves.censored[rows]
        for k, family in enumerate(self.each):
            alone = len(self.each) == 1 or curves.outcome is None
            own = np.arange(len(values)) if alone else np.flatnonzero(curves.outcome[rows] == k)  # type: ignore[index]
            given = [getattr(curves, field) for field in ("trials", "exposure") if field in family.takes]
            sizes = given[0][rows] if given and given[0] is not None else np.full(len(values), family.unit)
            if len(own):
                yield family, own, Observed(values, sizes, censored).at(own)

    def exact(self, curves: Curves) -> Array:
        """A mask of the values that determine their latent value: all but the counts and the censored ones."""
        exact = np.ones(len(curves.values), dtype=bool)
        for family, own, observed in () if self.all_exact(curves) else self.groups(curves):
            exact[own] = family.exact(observed)
        return exact

    def worth(self, curves: Curves) -> Array:
        """The rough information of each point, relative to an exact value. It is about a twelfth for a yes or a no."""
        worth = np.ones(len(curves.values))
        for family, own, observed in () if self.gaussian else self.groups(curves):
            if isinstance(family, Counts):
                worth[own] /= 1 + family.alone(observed.values, observed.sizes)[1] / TYPICAL_NOISE
        return worth

    def guessed(self, curves: Curves) -> Curves:
        """The curves with rough latent values in place of their values."""
        if self.gaussian:
            return curves
        guesses = np.empty(len(curves.values))
        for family, own, observed in self.groups(curves):
            guesses[own] = family.guess(observed)
        return curves.with_values(guesses)

    def _check_options(self, columns: Columns) -> None:
        for field, option in EXTRAS.items():
            if getattr(columns, option) is not None and not any(field in each.takes for each in self.each):
                raise DataError(
                    f"the curves have a column or number for {option}=, which needs {_takers(field)}, not {self}"
                )

    def check(self, curves: Curves) -> None:
        """Refuse the first value that its family cannot give."""
        if self.plain(curves) and curves.trials is None and curves.exposure is None:
            return
        self._check_options(curves.columns._replace(weight=None, censored=None))
        for family, own, observed in self.groups(curves):
            faults = list(family.faults(observed))
            if "censored" not in family.takes:
                faults.append((observed.censored != 0, f"it is censored, which needs {_takers('censored')}"))
            if "weights" not in family.takes and curves.weights is not None:
                faults.append((curves.weights[own] != 1, f"it has a weight, which needs {_takers('weights')}"))
            for wrong, cause in faults:
                for row in own[wrong][:1]:
                    others = f" ({wrong.sum():,} values are like this)" * bool(wrong.sum() > 1)
                    raise ImpossibleValueError(
                        f"the value {curves.describe(row)} is not of the family {family.name!r}{others}: {cause}",
                        curves.ids[curves.owners[row]],
                        float(curves.values[row]),
                        int(row),
                    )


@dataclass(eq=False)
class ImpossibleValueError(DataError):
    """The error for a value that its family cannot give. It holds what is needed to find the value's row."""

    cause: str
    subject: Hashable
    value: float
    position: int  # the value's position in the flat arrays of its curves
    place: str | None = None

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}" if self.place else self.cause


@contextmanager
def naming_rows(given: Any, read: object) -> Iterator[None]:  # noqa: ANN401
    """Add its row in the user's `given` data to an `ImpossibleValueError`. `read` is those data as curves."""
    try:
        yield
    except ImpossibleValueError as error:
        if isinstance(given, Curves):
            error.place = f"row {error.position}"
        elif isinstance(read, Curves):
            equal = (given[listed(read.columns.value)].astype(float) == error.value).any(axis=1)
            rows = given.index[equal & (given[read.columns.id] == error.subject)]
            earlier = (read.owners == read.owners[error.position]) & (read.values == error.value)
            error.place = f"row {rows[min(int(earlier[: error.position].sum()), len(rows) - 1)]}"
        raise


def _names(choice: Choice, outcomes: tuple[Hashable, ...]) -> list[str]:
    """A name for each outcome. Those that a mapping leaves out are Gaussian."""
    names = [Gaussian.name if isinstance(choice, Mapping | None) else choice] * (len(outcomes) or 1)
    if isinstance(choice, Mapping):
        if not outcomes:
            raise DataError("a family for each outcome was given, but the curves name no outcomes; give one name")
        for outcome, name in choice.items():
            names[outcome_number(outcomes, outcome)] = name
    for name in names:
        check_choice("family", name, sorted(FAMILIES))
    return names


def _takers(field: str) -> str:
    return "the family " + " or ".join(repr(name) for name in sorted(FAMILIES) if field in FAMILIES[name].takes)


def _tallies(families: Families, curves: Curves) -> Array:
    """Count each outcome's points, those that say only "low" or only "high", and those with more than one trial."""
    families.check(curves)
    marks = np.ones((4, len(curves.values)))
    for family, own, observed in families.groups(curves):
        sides = family.sides(observed)
        marks[1:, own] = sides < 0, sides > 0, observed.sizes > 1
    outcome = np.zeros(len(curves.values), dtype=np.int64) if curves.outcome is None else curves.outcome
    return np.array([np.bincount(outcome, each, len(families.each)) for each in marks])
