"""Rows that are exact copies of others, as a careless merge leaves them, and subjects without any value."""

from dataclasses import dataclass

import numpy as np

from trek._util.arrays import Array
from trek._util.records import Additive
from trek.data.curves import Curves
from trek.data.sources import Source

EXAMINED = 20_000  # the most points of a chunk that are sorted to find copies; more would slow a fast fit down
UNTIED = 0.99  # copies are not chance ties if at least this share of the distinct rows have distinct values
AGREEMENT = 10  # repeats at one time are copies if they differ this many times less often than successive values do


@dataclass(frozen=True, eq=False)
class Census(Additive):
    """The numbers of subjects without a value, and of copied rows among the `examined` ones."""

    empty: int
    examined: int
    copies: int = 0  # rows that repeat another's id, time and value
    repeats: int = 0  # rows that repeat another's id and time
    changes: int = 0  # rows whose value differs from that at the subject's previous time
    distinct: int = 0  # the number of distinct values
    examples: tuple[str, ...] = ()

    @classmethod
    def of(cls, source: Source) -> "Census":
        return source.reduce(_census)

    @property
    def accidental(self) -> bool:
        """Whether there are copies that separate measurements would not give, even if they were rounded."""
        if not self.copies:
            return False
        changing = self.changes / (self.examined - self.repeats)
        agreeing = AGREEMENT * (1 - self.copies / self.repeats) < changing
        return agreeing or self.distinct >= UNTIED * (self.examined - self.copies)

    def notes(self, points: int, left_out: int) -> tuple[str, ...]:
        """The warning about copies, for a source with `points` rows, of which `left_out` were left out."""
        if not self.copies:
            return ()
        rows = f"{left_out:,} of {points:,} rows"
        advice = "each is counted once; if they are separate measurements, give their number as a weight"
        if not left_out:
            rows = f"{self.copies:,} of {self.examined:,} rows" + " examined" * (self.examined < points)
            advice = (
                "duplicates make the noise look smaller than it is, so drop them unless they are separate measurements"
            )
        return (f"{rows} are exact copies of another row (such as {self.examples[0]}); {advice}",)


def without_copies(curves: Curves) -> Curves:
    """The curves with each copied row once. Of rows that differ only in their weight, the heaviest stays."""
    if curves.increasing:
        return curves
    rows, same_time, same_value = _compared(curves)
    copies = np.zeros(len(curves.values), dtype=bool)
    copies[rows[same_time & same_value]] = True
    return curves.without(copies)


def _census(curves: Curves) -> Census:
    empty = len(curves) - int(np.count_nonzero(curves.counts))
    if curves.increasing:
        return Census(empty=empty, examined=len(curves.values), changes=len(curves.values))
    step = -(-len(curves.values) // EXAMINED)
    if step > 1:
        curves = curves[np.flatnonzero(curves.counts)[::step]]
    rows, same_time, same_value = _compared(curves)
    if curves.censored is not None:  # separate measurements beyond one limit are bound to agree
        rows, same_time, same_value = (each[curves.censored[rows] == 0] for each in (rows, same_time, same_value))
    copies = rows[same_time & same_value]
    return Census(
        empty=empty,
        examined=len(curves.values),
        copies=len(copies),
        repeats=int(same_time.sum()),
        changes=int((~same_time & ~same_value).sum()),
        distinct=len(np.unique(curves.values)),
        examples=tuple(f"curve {curves.ids[curves.owners[row]]} at time {curves.times[row]}" for row in copies[:1]),
    )


def _compared(curves: Curves) -> tuple[Array, Array, Array]:
    """Sort the rows, and find which have the id and the time of the row before, and which have its value too."""
    kinds = [np.nan_to_num(each) for each in (curves.censored, curves.trials, curves.exposure) if each is not None]
    places = [*kinds, *np.atleast_2d(curves.points.T), curves.owners]
    order = np.lexsort([*([] if curves.weights is None else [-curves.weights]), curves.values, *places])
    same_time = np.all([np.diff(column[order]) == 0 for column in places], axis=0)
    return order[1:], same_time, np.diff(curves.values[order]) == 0
