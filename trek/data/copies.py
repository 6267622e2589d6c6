"""Rows that are exact copies of others, as a careless merge leaves them. They make the noise look like none."""

from dataclasses import dataclass

import numpy as np

from trek._util.records import Additive
from trek.data.curves import Curves
from trek.data.sources import Source

EXAMINED = 20_000  # points of a chunk whose times repeat or are unsorted; sorting more would slow a fast fit down


@dataclass(frozen=True, eq=False)
class Copies(Additive):
    """Of the `examined` rows, `count` repeat an earlier one's id, time and value."""

    examined: int
    count: int
    examples: tuple[str, ...]


def copy_notes(source: Source) -> tuple[str, ...]:
    """A note on the copies in a source, if it has any."""
    found = source.reduce(_copies)
    if not found.count:
        return ()
    rows = f"{found.examined:,} rows" + " examined" * (found.examined < source.extent.points)
    return (
        f"{found.count:,} of {rows} are exact copies of another row (such as {found.examples[0]}); duplicates make "
        "the noise look smaller than it is, so drop them unless they are separate measurements",
    )


def _copies(curves: Curves) -> Copies:
    if curves.increasing:
        return Copies(examined=len(curves.values), count=0, examples=())
    step = -(-len(curves.values) // EXAMINED)
    if step > 1:
        curves = curves[np.flatnonzero(curves.counts)[::step]]
    owner = curves.owners
    columns = [curves.values, *np.atleast_2d(curves.points.T), owner]
    order = np.lexsort(columns)
    same = np.all([np.diff(column[order]) == 0 for column in columns], axis=0)
    rows = order[1:][same]
    examples = tuple(f"curve {curves.ids[owner[row]]} at time {curves.times[row]}" for row in rows[:1])
    return Copies(examined=len(curves.values), count=len(rows), examples=examples)
