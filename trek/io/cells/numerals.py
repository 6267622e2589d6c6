"""Cells as numbers: missing marks, decimal commas and digit groups, never by guessing."""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek._util.text import ISO_DATE, give, shown
from trek.io.options import Options

Where = Callable[[int], str]  # describes the line and the column of a cell, for a message
MISSING = (
    "",
    "na",
    "n/a",
    "n.a.",
    "<na>",
    "#n/a",
    "#na",
    "#null!",
    *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz_"),  # of Stata and SAS
    "nan",
    "nat",
    "null",
    "none",
    "missing",
    ".",
    "-",
    "--",
    "–",
    "—",
    "?",
    "\\n",
)
NUMBER = r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?"
_EITHER = r"^[+-]?[1-9]\d{0,2}[%s]\d{3}$"  # three decimals, or one group of thousands
_GROUPED = {".": r"^[+-]?[1-9]\d{0,2}(,\d{2,3})*(,\d{3})+(\.\d*)?$", ",": r"^[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?$"}
_OTHER = {".": ",", ",": "."}


def is_text(cells: pa.Array) -> bool:
    return bool(pa.types.is_string(cells.type))


def plain(cells: pa.Array) -> pa.Array:
    """Convert text to one Arrow type, whatever Parquet stored it as."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    texts = (pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary(), pa.null())
    return cells.cast(pa.string()) if cells.type in texts else cells


def flags(mask: pa.Array) -> Array:
    return np.asarray(pc.fill_null(mask, False).to_numpy(zero_copy_only=False))


def matches(cells: pa.Array, pattern: str) -> Array:
    return flags(pc.match_substring_regex(cells, pattern))


class Numerals:
    """A reader of numbers, batch by batch, which remembers the decimal marks that the file has clearly shown."""

    def __init__(self, options: Options, point_may_group: bool) -> None:
        self.given = options.decimal
        self.point_may_group = point_may_group
        self.marks = {options.decimal} if options.decimal else set[str]()
        self.marked = [token.strip().lower() for token in options.na]
        self.missing = pa.array([*MISSING, *self.marked])
        self.codes = [float(token.replace(",", ".")) for token in options.na if re.fullmatch(NUMBER, token.strip())]

    def tidy(self, cells: pa.Array) -> pa.Array:
        """Text without its padding and stray quotes, and null where it marks a missing value."""
        cells = pc.utf8_trim(cells, " \t\r\n\"'\xa0\u202f\u2009\u200b\ufeff")
        return pc.if_else(pc.is_in(pc.utf8_lower(cells), self.missing), pa.scalar(None, pa.string()), cells)

    def learn_marks(self, cells: pa.Array) -> None:
        """Note the decimal marks that some of these cells settle, as 0,5 and 1,234.5 do."""
        if self.given or not is_text(cells):
            return
        cells = pc.utf8_trim_whitespace(cells)
        for mark, other in _OTHER.items():
            if mark not in self.marks:
                sure = matches(cells, f"^{NUMBER}$") & matches(cells, f"[{mark}]") & ~matches(cells, _EITHER % mark)
                if (sure | (matches(cells, _GROUPED[mark]) & ~matches(cells, _EITHER % other))).any():
                    self.marks.add(mark)

    def read(self, cells: pa.Array, where: Where) -> Array:
        """Read cells as floats, with NaN for missing ones."""
        if is_text(cells):
            values = self._from_text(cells, where)
        elif pa.types.is_temporal(cells.type):
            raise DataError(f"{where(0)} holds {cells.type}, not numbers")
        else:
            values = cells.cast(pa.float64(), safe=False)
        values = values.to_numpy(zero_copy_only=False)
        infinite = np.isinf(values)
        if infinite.any():
            row = int(infinite.argmax())
            raise DataError(
                f"{where(row)}: {shown(cells[row])} is infinite; correct it, or give {give('na', str(cells[row]))}"
            )
        codes = np.array(self.codes, dtype=np.float32 if pa.types.is_float32(cells.type) else float)
        return np.where(np.isin(values, codes), np.nan, values) if self.codes else values

    def _from_text(self, cells: pa.Array, where: Where) -> pa.Array:
        if self.marks == {"."} or not (self.marks or self.point_may_group):
            with suppress(pa.ArrowInvalid):
                return cells.cast(pa.float64())
        cells = self.tidy(cells)
        points, commas = (flags(pc.match_substring(cells, mark)) for mark in ".,")
        with suppress(pa.ArrowInvalid):
            if not commas.any() and (self.marks == {"."} or not points.any()):
                return cells.cast(pa.float64())
            if self.marks == {","} and not points.any():
                return pc.replace_substring(cells, ",", ".").cast(pa.float64())
        original = cells
        cells = pc.replace_substring_regex(cells, "^[−–]", "-")
        if not pc.all(pc.string_is_ascii(cells)).as_py():  # full-width digits, but not 10² as 102
            cells = pc.if_else(matches(cells, "^[０-９．－.+-]+$"), pc.utf8_normalize(cells, "NFKC"), cells)
        spaced = matches(cells, "^[+-]?\\d{1,3}([ '’\xa0\u202f\u2009]\\d{3})+([.,]\\d*)?$")
        cells = pc.if_else(spaced, pc.replace_substring_regex(cells, "[^0-9+.,-]", ""), cells)
        self.learn_marks(cells)
        marks = self.marks
        if not marks and not commas.any() and not (self.point_may_group and matches(cells, r"^[+-]?\d+$").any()):
            marks = {"."}
        if marks == {"."} and self.point_may_group and not self.given and not points.any():
            marks = set()  # where commas do not separate cells, another column's points do not settle this one's commas
        unclear = (
            matches(cells, _EITHER % (".," if marks or not commas.any() else ",")) if len(marks) != 1 else np.zeros(0)
        )
        if unclear.any():
            row = int(unclear.argmax())
            raise DataError(
                f"{where(row)}: {shown(original[row])} is ambiguous: its mark may set off thousands or decimals; "
                f"name the decimal mark with {give('decimal', '.')} or {give('decimal', ',')}"
            )
        for mark in marks:
            cells = pc.if_else(matches(cells, _GROUPED[mark]), pc.replace_substring(cells, _OTHER[mark], ""), cells)
        number = NUMBER.replace("[.,]", f"[{self.given}]") if self.given else NUMBER
        bad = ~matches(cells, f"(?i)^({number}|[+-]?inf(inity)?)$") & flags(cells.is_valid())
        if bad.any():
            row = int(bad.argmax())
            raise DataError(f"{where(row)}: {shown(original[row])} is not a number; {_advice(str(original[row]))}")
        return pc.replace_substring(cells, ",", ".").cast(pa.float64())


def _advice(text: str) -> str:
    if text.startswith("="):
        return "open and save the workbook in a spreadsheet, so that it holds its formulas' results"
    if re.match(ISO_DATE, text):
        return "the column mixes dates and numbers; in a spreadsheet, give all of its cells one format"
    drop = f"to count it as missing, give {give('na', text[:40])}"
    if text[:1] in "<>≤≥":
        return f"only a value can be censored, written as <50 or >50: correct it or, {drop}"
    return f"correct it (remove any unit) or, {drop}"
