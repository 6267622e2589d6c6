"""The sheets of an .xlsx workbook, their cells turned to text that reads back without doubt."""

from __future__ import annotations

import datetime
import io
import re
import warnings
from collections.abc import Iterator
from itertools import dropwhile
from pathlib import Path
from typing import TYPE_CHECKING

from trek._util.errors import DataError
from trek.io.options import shown
from trek.io.tables import Batch, Row, Table, filled

if TYPE_CHECKING:
    from openpyxl.cell import Cell
    from openpyxl.worksheet.worksheet import Worksheet


class Sheet(Table):
    word = "row"

    def __init__(self, sheet: Worksheet, formulas: Worksheet) -> None:
        self.sheet = sheet
        self.formulas = formulas
        self.about = f"sheet {shown(sheet.title)}"
        for each in (sheet, formulas):
            each.reset_dimensions()  # some programs record a wrong size
        self.top = filled(self._rows())

    def _rows(self) -> Iterator[Row]:
        try:
            for number, (cells, sources) in enumerate(zip(self.sheet.rows, self.formulas.rows, strict=True), 1):
                pairs = zip(cells, sources, strict=True)
                yield number, [_text(cell) or _uncomputed(cell, source) for cell, source in pairs]
        except Exception as error:  # openpyxl lets through whatever zip, XML and its own parsing raise
            raise DataError(f"{self.about} is damaged ({error})") from None

    def batches(self, header: int, width: int, wanted: list[int]) -> Iterator[Batch]:
        below = dropwhile(lambda row: row[0] <= self.top[header][0], self._rows())
        return self.batches_of(((number, cells[:width]) for number, cells in below), width, wanted)


def _uncomputed(cell: Cell, source: Cell) -> str:
    """A formula that was saved without its result must not pass for an empty cell."""
    return str(source.value) if source.data_type == "f" and cell.data_type == "n" else ""


def _text(cell: Cell) -> str:
    value = cell.value
    if isinstance(value, datetime.timedelta):
        return f"0 days {value.total_seconds()} seconds"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    if value == int(value) and abs(value) < 1e16:
        digits = cell.number_format if re.fullmatch("0+", cell.number_format or "") else ""
        return str(int(value)).zfill(len(digits))  # an id of 7 that is shown as 007
    return re.sub(r"^(-?\d{1,3}\.\d{3})$", r"\g<1>0", repr(value))  # 1.2340 cannot be taken for 1234


def sheets(path: Path, choice: str | int | None) -> list[Table]:
    """The chosen sheet, by name or by number from 1; or else all that are visible."""
    import openpyxl

    data = path.read_bytes()
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not bear on values
            books = [openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)]
    except Exception as error:
        raise DataError(f"this is not a readable .xlsx workbook ({error}); if it is a zip archive, unpack it") from None
    pairs = list(zip(*(book.worksheets for book in books), strict=True))
    if choice is None:
        return [Sheet(*pair) for pair in pairs if pair[0].sheet_state == "visible"]
    named = [pair for pair in pairs if pair[0].title.strip().lower() == str(choice).strip().lower()]
    chosen = named or [pair for number, pair in enumerate(pairs, 1) if str(number) == str(choice)]
    if not chosen:
        raise DataError(
            f"there is no sheet {shown(choice)}; the sheets are {', '.join(shown(p[0].title) for p in pairs)}"
        )
    return [Sheet(*chosen[0])]
