"""A candidate header with the first rows below it, and the plan for reading that is made from them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek._util.text import quoted, shown
from trek.data.frames import listed
from trek.io.cells.dates import is_date
from trek.io.cells.numerals import MISSING, NUMBER
from trek.io.formats.tables import Row


class HeaderError(DataError):
    """An error in a row that is certainly the header."""


def is_datum(cell: str) -> bool:
    return bool(re.fullmatch(NUMBER, cell.strip()) or is_date(cell.strip()))


@dataclass(frozen=True)
class Head:
    line: int
    names: list[str]
    rows: list[Row]
    na: tuple[str, ...] = ()
    single: bool = False  # whether the table is one subject's file in a folder

    def column(self, k: int) -> list[str]:
        """The cells of column k, which are empty where they are missing."""
        cells = ("".join(row[k : k + 1]).strip().strip("\"'") for _, row in self.rows)
        return ["" if cell.lower() in MISSING or cell in self.na else cell for cell in cells]

    def cells(self, k: int) -> list[str]:
        return list(filter(None, self.column(k)))

    def numbers(self, k: int) -> Array:
        """The cells of column k as rough numbers, by which to judge it. They are NaN where there is no number."""
        cells = [cell.lstrip("<>≤≥= ") for cell in self.column(k)]
        return np.array([float(cell.replace(",", ".")) if re.fullmatch(NUMBER, cell) else np.nan for cell in cells])

    def is_numeric(self, k: int) -> bool:
        """Whether most of the filled cells of column k are numbers."""
        return bool(2 * np.isfinite(self.numbers(k)).sum() >= len(self.cells(k)))

    def has(self, wanted: object) -> bool:
        return bool(str(wanted).strip() and self._matching(str(wanted)))

    def find(self, wanted: str, role: str) -> int:
        found = self._matching(str(wanted))
        if len(found) > 1:
            raise HeaderError(f"{len(found)} columns are named {shown(wanted)}; rename all but one")
        if not found:
            raise DataError(f"there is no column {shown(wanted)} for the {role}; the columns are {quoted(self.names)}")
        return found[0]

    def _matching(self, wanted: str) -> list[int]:
        exact = [k for k, name in enumerate(self.names) if name == wanted.strip()]
        return exact or [k for k, name in enumerate(self.names) if name.lower().split() == wanted.lower().split()]


@dataclass(frozen=True)
class TablePlan:
    """The position in a row of each role's column.

    A wide table has a value column for each time, and the layout "columns" has one for each subject.
    """

    layout: str
    names: list[str]
    id: int | None = None
    times: list[int] = field(default_factory=list)
    values: list[int] = field(default_factory=list)
    weight: int | None = None
    outcome: int | None = None
    covariates: tuple[int, ...] = ()
    extras: dict[str, int] = field(
        default_factory=dict
    )  # by option: repeat, censored, the sizes and limits, time_of_day
    where: dict[int, tuple[str, ...]] = field(default_factory=dict)  # the columns that choose rows, and their cells
    skipped: tuple[str, ...] = ()  # the ids of a wide table's rows that are no subjects
    several: bool = False  # whether each value column of a long table is an outcome
    unused: tuple[int, ...] = ()  # unused columns that may show that the table was misread
    header: int = 0  # the last row above the data, as a position in the table's top
    time_row: Row = (0, [])  # in a wide table, the row that holds the times
    time_name: str = ""
    value_name: str = ""
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()

    def without(self, columns: Iterable[int]) -> list[int]:
        """Remove from `columns` those that are used to select rows."""
        return [k for k in columns if k not in self.where]

    @property
    def used(self) -> list[int]:
        """The columns that make the curves. The first is one that every row must fill."""
        return [[*self.times, *self.values][0] if self.id is None else self.id, *self.times, *self.values, *self.others]

    @property
    def others(self) -> list[int]:
        """The used columns other than the id, the times and the values."""
        return [k for k in (self.weight, self.outcome, *self.covariates, *self.extras.values()) if k is not None]

    def describe(self) -> str:
        names = self.names
        subject = (
            ("one subject" if self.layout == "long" else "a subject for each row")
            if self.id is None
            else f"id {shown(names[self.id] or 'row names')}"
        )
        times = ", ".join(shown(names[k] or "row names") for k in self.times)
        headers = self.time_row[1] or names
        span = f"from {shown(headers[self.values[0]])} to {shown(headers[self.values[-1]])}"
        text = {
            "long": f"long: {subject}, time {times}, value {quoted([names[k] for k in self.values])}",
            "wide": f"wide: {subject}, {len(self.values)} times {span}",
            "columns": f"columns: time {times}, {len(self.values)} subjects {span}",
        }[self.layout]
        for role, ks in (
            {"weight": self.weight, "outcome": self.outcome, "covariates": self.covariates} | self.extras
        ).items():
            text += f", {role.replace('_', ' ')} {quoted([names[k] for k in listed(ks)])}" if listed(ks) else ""
        used = {*self.used, *self.where}
        rest = [name for k, name in enumerate(names) if k not in used and name]
        return text + (f"; not used: {quoted(rest)}" if rest else "")
