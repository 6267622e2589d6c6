"""Selecting the rows of a table by their cells, and dropping those that NONMEM or ADaM marks as no observation."""

import re
from collections.abc import Collection, Hashable, Iterable, Mapping
from numbers import Real

import numpy as np

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek._util.text import give, quoted, shown

Where = Mapping[Hashable, object]  # as a user gives it: for each column a value, a list of them, or None for empty
Conditions = tuple[tuple[Hashable, tuple[str, ...]], ...]  # the same as texts, in which "" is an empty cell
EMPTY = ("", "na", "n/a", "#n/a", "nan", "null", ".", "?")  # "none" or "-" can be a category
_NUMBER = re.compile(r"[+-]?(?!0\d)(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")  # but not a code such as 007
SINGLE_DIGITS = 12  # a number of single precision that is written in more characters has gained false digits
NONMEM = "which NONMEM takes for no observation"
STANDARDS = {  # column: (columns of which any identifies the standard, cells that mark an observation, reason)
    "EVID": (("DV", "AMT", "MDV"), ("0", ""), NONMEM),
    "MDV": (("DV", "AMT", "EVID"), ("0", ""), NONMEM),
    "AMT": (("DV",), ("0", ""), "which are doses"),
    "DTYPE": (("AVAL", "USUBJID", "PARAMCD"), ("",), "which ADaM marks as imputed or derived"),
}


def level_name(cell: object) -> str:
    """Write a category's level as text, so that 2.0 becomes 2."""
    return repr(float(cell)).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _text(cell: object) -> str:
    return "" if cell is None or (isinstance(cell, Real) and cell != cell) else level_name(cell).strip()


def spelling(text: str) -> str:
    """Give each number, truth value and date one spelling, so that 1, 1.0 and 1.0000E+00 agree."""
    if _NUMBER.fullmatch(text) and not re.fullmatch(r"\d{16,}", text):
        number = float(text.replace(",", "."))
        single = not number.is_integer() and float(np.float32(number)) == number  # as Stata stores 0.1
        return str(np.float32(number)) if single and len(text) > SINGLE_DIGITS else level_name(number)
    return text.lower() if text.lower() in ("true", "false") else re.sub(r"[ T]00:00:00$", "", text)


def conditions(where: Where | Conditions | None) -> Conditions:
    """Check a user's `where`."""
    if not isinstance(where, Mapping | tuple | None):
        raise DataError(f"where must map columns to values, as {{'PARAMCD': 'ALT'}} does, not {where!r}")
    found = []
    for name, given in dict(where or ()).items():
        values = given if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]
        found.append((name, tuple(map(_text, values))))
        if not found[-1][1]:
            raise DataError(f"where lists no value for {shown(name)}; None stands for an empty cell")
    return tuple(found)


class Condition:
    """A filter that keeps the rows with wanted cells in one column, and counts the rows that it sees and rejects.

    A wanted text with commas stands for its parts, unless it is itself a cell.
    """

    def __init__(self, name: Hashable, wanted: tuple[str, ...], reason: str = "") -> None:
        self.name = name
        self.wanted = wanted
        self.reason = reason  # why the condition applies, if no user asked for it
        self.seen: dict[str, None] = {}
        self.rows = self.rejected = 0

    def _forms(self, text: str) -> set[str]:
        is_cell = "," in text and any("," in cell and spelling(cell) == spelling(text) for cell in self.seen)
        parts = [text] if is_cell else text.split(",")
        return {spelling(part.strip()) for part in parts}

    def _accepts(self, cell: str, forms: set[str]) -> bool:
        return spelling(cell) in forms or ("" in forms and cell.lower() in EMPTY)

    def chooses(self, positions: Array, cells: list[str], among: Array, labels: list[str] | None = None) -> Array:
        """Find which of the rows in the mask `among` meet the condition.

        Each row is given by its position among the distinct `cells`, which may have value `labels`.
        """
        texts = list(zip(cells, labels or cells, strict=True))
        self.seen |= {text: None for k in np.unique(positions[among]).tolist() for text in texts[k][::-1]}
        forms = set[str]().union(*map(self._forms, self.wanted))
        chosen = among & np.array([any(self._accepts(text, forms) for text in pair) for pair in texts], bool)[positions]
        self.rows += int(among.sum())
        self.rejected += int(among.sum() - chosen.sum())
        return np.asarray(chosen)

    def __add__(self, other: "Condition") -> "Condition":
        """Add up the cells and the counts from two parts of a table."""
        both = Condition(self.name, self.wanted, self.reason)
        both.seen = self.seen | other.seen
        both.rows = self.rows + other.rows
        both.rejected = self.rejected + other.rejected
        return both

    @property
    def _values(self) -> str:
        names = sorted(self.seen)
        return " and ".join(filter(None, [quoted(names, 40), "empty cells" * ("" in names)]))

    def conclude(self) -> tuple[list[str], list[str]]:
        """Return the notes and the warnings, once all rows are seen. It is an error if no row is left."""
        others = [cell for cell in self.seen if not self._accepts(cell, set(self.wanted))]
        everything = give("where", {str(self.name): ",".join(["", *others[:10]])})
        if self.reason and self.rejected:
            found = f"rows with {self.name} {quoted(others)}, {self.reason}; to keep them, give {everything}"
            if self.rejected == self.rows:
                raise DataError(f"there are only {found}")
            return [], [f"dropped {self.rejected:,} {found}"]
        if self.reason or not self.rows:
            return [], []
        wanted = describe(((self.name, self.wanted),))
        if self.rejected == self.rows:
            raise DataError(f"no row is left where {wanted}; that column holds {self._values}")
        forms = set[str]().union(*map(self._forms, self.wanted))
        absent = sorted(forms - {"", *map(spelling, self.seen)})
        cautions = [f"no row has {self.name} {quoted(absent)}; that column holds {self._values}"] * bool(absent)
        for form in sorted(form for form in forms if "." in form):  # 1.0 is surely 1, but 1.10 may be a code
            if len(cells := [cell for cell in self.seen if spelling(cell) == form]) > 1:
                cautions.append(f"{quoted(cells)} in {self.name} are the same number, so the rows of each were kept")
        return [f"kept {self.rows - self.rejected:,} of {self.rows:,} rows, where {wanted}"], cautions


def standards(names: Collection[Hashable], used: Collection[Hashable]) -> list[Condition]:
    """The conditions that NONMEM and ADaM put on an observation, in those columns that are not `used` otherwise."""
    upper = {str(name).upper(): name for name in names}
    flagged = "EVID" in upper or "MDV" in upper  # only without those does an amount mark a dose
    return [
        Condition(upper[name], wanted, reason)
        for name, (signs, wanted, reason) in STANDARDS.items()
        if name in upper and upper[name] not in used and upper.keys() & signs and not (name == "AMT" and flagged)
    ]


def for_table(where: Conditions, names: Collection[Hashable], used: Collection[Hashable]) -> list[Condition]:
    """The conditions that a user gave, and those of the standards."""
    return [Condition(*each) for each in where] + standards(names, used)


def remembered(every: Iterable[Condition]) -> Conditions:
    """The conditions that a model must remember: those that were given, and those that have rejected a row."""
    return tuple((each.name, each.wanted) for each in every if each.rejected or not each.reason)


def describe(where: Conditions) -> str:
    """Put conditions into words."""
    return " and ".join(
        f"{name} is {' or '.join(shown(text) if text else 'empty' for text in texts)}" for name, texts in where
    )
