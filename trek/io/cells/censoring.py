"""Cells that give a limit in place of a value, such as <50, >750000 or BLQ."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek._util.text import give, shown
from trek.data.frames import CENSORING, SIGNS, censoring
from trek.io.cells.numerals import Numerals, Where, is_text, matches

_NAME = r"\s*=?\s*(l?lo[dq]|ul[o]?q|lloq|[lmr]?[dq]l|limit)?$"
SIDES = {-1: "lower_limit", 1: "upper_limit"}  # the option that gives each side's limit
WORDS = {  # the words that stand for a value beyond a limit, without saying which limit
    -1: rf"(?i)^(blq|bql|bl?loq|blod|bld|bdl|low?|undetect(ed|able)|not detected)$|^(<|≤|below){_NAME}",
    1: rf"(?i)^(alq|aql|au?loq|hi(gh)?)$|^(>|≥|above){_NAME}",
}
SIGNED = {-1: r"^(<=?|≤)\s*", 1: r"^(>=?|≥)\s*"}
# The names of columns that hold limits.
COLUMNS = {-1: r"(?i)([a-z]{2}|\w+[ _])?(lloq|loq|l?lod)\b.*", 1: r"(?i)([a-z]{2}|\w+[ _])?uloq\b.*"}

Limits = Callable[[int], Array | float | None]  # gives one side's limit, for each cell or for all


def names_limits(name: str) -> int:
    """The side of the limits that a column of this name holds: −1 for lower ones, 1 for upper ones, and else 0."""
    return next((side for side in (1, -1) if re.fullmatch(COLUMNS[side], name.strip())), 0)


def _at_limit(values: Array, rows: Array, side: int, limits: Limits, what: Where) -> Array:
    """Give some censored `rows`, which have no value, their limit as their value."""
    if not rows.any():
        return values
    limit = limits(side)
    values = np.where(rows, np.nan if limit is None else limit, values)
    for row in np.flatnonzero(rows & np.isnan(values))[:1].tolist():
        raise DataError(
            f"{what(row)} lies {'above' if side > 0 else 'below'} a limit, but does not say which; give the number, "
            f"or the column that holds it: {give(SIDES[side], 'LIMIT')}"
        )
    return values


class Censored:
    """A reader of values, batch by batch, which counts the censored ones."""

    def __init__(self, numerals: Numerals) -> None:
        self.numerals = numerals
        self.counts = Counter[int]()  # the cells that show their censoring, on each side
        self.marked = Counter[int]()  # all censored cells on each side, including those that a column marks
        self.unmarked = Counter[int]()
        self.examples: dict[int, str] = {}

    def read(self, cells: pa.Array, where: Where, limits: Limits) -> tuple[Array, Array]:
        """The values, with each limit in place of its censored value; and the marks of `Curves.censored`."""
        marks = np.zeros(len(cells), dtype=np.int8)
        with suppress(*[DataError] * is_text(cells)):
            return self.numerals.read(cells, where), marks
        numbers = cells = self.numerals.tidy(cells)
        words = {side: matches(cells, pattern) for side, pattern in WORDS.items()}
        for side, sign in SIGNED.items():
            signed = matches(cells, sign + r"[-+−.,\d]")
            marks[signed | words[side]] = side
            numbers = pc.if_else(signed, pc.replace_substring_regex(cells, sign, ""), numbers)
            numbers = pc.if_else(words[side], pa.scalar(None, pa.string()), numbers)
        values = self.numerals.read(numbers, where)
        for side, wordy in words.items():
            values = _at_limit(values, wordy, side, limits, lambda row: f"{where(row)}: {shown(cells[row])}")
            if (marks == side).any():
                row = int((marks == side).argmax())
                self.counts[side] += int((marks == side).sum())
                self.examples.setdefault(
                    side, f"{shown(cells[row])} at {where(row)}, with the limit {values[row]:.15g}"
                )
        return values, marks

    def flagged(
        self, cells: pa.Array, where: Where, limits: Limits, values: Array, marks: Array, timed: Array
    ) -> tuple[Array, Array]:
        """Add the marks of a column that says which values are censored. A value's own sign takes precedence."""
        seen = timed & ~np.isnan(values)
        if pa.types.is_boolean(cells.type):
            cells = cells.cast(pa.string())
        if is_text(cells):
            cells = pc.utf8_trim_whitespace(cells)
            for sign, mark in SIGNS.items():
                cells = pc.if_else(pc.equal(cells, sign), str(mark), cells)
        try:
            numbers = self.numerals.read(cells, where)
        except DataError:
            row = int((~matches(cells, r"^[+-]?[01]?(\.0*)?$") & seen).argmax())
            raise DataError(f"{where(row)}: {shown(cells[row])} is no mark of censoring; write {CENSORING}") from None
        for side in SIDES:
            empty = timed & ~seen & (numbers == side)
            values = _at_limit(values, empty, side, limits, lambda row: f"{where(row)}: the empty value of this row")
        return values, np.where(marks, marks, censoring(numbers, timed & ~np.isnan(values), where))

    def count_unmarked(self, side: int, limits: Limits, values: Sequence[Array], marks: Sequence[Array]) -> None:
        """Count the values that lie at or beyond a limit that the user gave, but are not marked as censored."""
        self.unmarked[side] += int(((side * (np.array(values) - limits(side)) >= 0) & (np.array(marks) == 0)).sum())
        self.marked[side] += int((np.array(marks) == side).sum())

    @property
    def cautions(self) -> list[str]:
        return [
            f"{SIDES[side]} only gives cells such as BLQ their limit, and there are none, so the {count:,} values at "
            f"or beyond it count as exact; to censor them, mark them in a column and give {give('censored', 'NAME')}"
            for side, count in self.unmarked.items()
            if count and not self.marked[side]
        ]

    @property
    def notes(self) -> list[str]:
        return [
            f"{self.counts[side]:,} values are censored {'above' if side > 0 else 'below'} a limit, the first {example}"
            for side, example in sorted(self.examples.items())
        ]
