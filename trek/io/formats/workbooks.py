"""The sheets of an .xlsx or .xls workbook, with their cells turned to text that reads back unambiguously."""

from __future__ import annotations

import datetime
import io
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import dropwhile
from pathlib import Path
from typing import TYPE_CHECKING

from trek._util.errors import DataError
from trek._util.text import shown
from trek.io.formats.tables import Row, RowBatch, Table, choose, filled

if TYPE_CHECKING:
    import xlrd
    from openpyxl.cell import Cell
    from openpyxl.worksheet.worksheet import Worksheet


_DAY_ZERO = datetime.datetime(1899, 12, 31)  # from which a time of more than 24 hours is counted
_NO_DATE = re.compile(r"(?i)([hms:.0 ;@]|am/pm|a/p|\\.|\[[^]]*\])*")  # a format that shows only the time


class Sheet(Table):
    word = "row"

    def __init__(self, title: str, rows: Callable[[], Iterator[list[str]]]) -> None:
        self.rows = rows
        self.about = f"sheet {shown(title)}"
        self.top = filled(self._rows())

    def _rows(self) -> Iterator[Row]:
        try:
            yield from enumerate(self.rows(), 1)
        except Exception as error:  # openpyxl lets through whatever zip, XML and its own parsing raise
            raise DataError(f"{self.about} is damaged ({error})") from None

    def batches(self, header: int, width: int, wanted: list[int]) -> Iterator[RowBatch]:
        below = dropwhile(lambda row: row[0] <= self.top[header][0], self._rows())
        return self.batches_of(((number, cells[:width]) for number, cells in below), width, wanted)


def _text(value: object, number_format: str) -> str:
    if isinstance(value, datetime.datetime) and value.year <= 1900 and _NO_DATE.fullmatch(number_format):
        minutes, seconds = divmod(round((value - _DAY_ZERO).total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime.timedelta):
        return f"0 days {value.total_seconds()} seconds"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    if value == int(value) and abs(value) < 1e16:
        digits = number_format if re.fullmatch("0+", number_format) else ""
        return str(int(value)).zfill(len(digits))  # an id of 7 that is shown as 007
    return re.sub(r"^(-?\d{1,3}\.\d{3})$", r"\g<1>0", repr(value))  # 1.2340 cannot be taken for 1234


def _rows(sheet: Worksheet, formulas: Worksheet) -> Iterator[list[str]]:
    for each in (sheet, formulas):
        each.reset_dimensions()  # some programs record a wrong size
    for cells, sources in zip(sheet.rows, formulas.rows, strict=True):
        pairs = zip(cells, sources, strict=True)
        yield [_text(cell.value, cell.number_format or "") or _uncomputed(cell, source) for cell, source in pairs]


def _uncomputed(cell: Cell, source: Cell) -> str:
    """Detect a formula that was saved without its result, which must not pass for an empty cell."""
    return str(source.value) if source.data_type == "f" and cell.data_type == "n" else ""


def _old_rows(sheet: xlrd.sheet.Sheet) -> Iterator[list[str]]:
    import xlrd
    from openpyxl.styles.numbers import is_timedelta_format
    from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

    book = sheet.book

    def text(cell: xlrd.sheet.Cell) -> str:
        shape = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        number_format = (shape and shape.format_str) or ""
        value = cell.value
        if cell.ctype == xlrd.XL_CELL_DATE:
            value = from_excel(value, MAC_EPOCH if book.datemode else WINDOWS_EPOCH, is_timedelta_format(number_format))
        elif cell.ctype in (xlrd.XL_CELL_ERROR, xlrd.XL_CELL_BOOLEAN):
            value = bool(value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else xlrd.error_text_from_code[value]
        return _text(value, number_format)

    return (list(map(text, row)) for row in sheet.get_rows())


def _wanted(
    found: Mapping[str, tuple[bool, Callable[[], Iterator[list[str]]]]], choice: str | int | None
) -> list[Table]:
    """The chosen sheet, or else all that are visible."""
    visible = [title for title, (is_visible, _) in found.items() if is_visible]
    titles = visible if choice is None else [choose(found, choice, "sheet")]
    return [Sheet(title, found[title][1]) for title in titles]


def old_sheets(path: Path, choice: str | int | None) -> list[Table]:
    """The sheets of an .xls workbook."""
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=path.read_bytes(), formatting_info=True, logfile=io.StringIO())
    except Exception as error:
        raise DataError(
            f"this is not a readable .xls workbook, or it is password-protected ({error}); save it as .xlsx or CSV"
        ) from None
    return _wanted({each.name: (not each.visibility, partial(_old_rows, each)) for each in book.sheets()}, choice)


def sheets(path: Path, choice: str | int | None) -> list[Table]:
    """The sheets of an .xlsx workbook."""
    import openpyxl

    data = path.read_bytes()
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not bear on values
            books = [openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)]
    except Exception as error:
        raise DataError(f"this is not a readable .xlsx workbook ({error}); if it is a zip archive, unpack it") from None
    pairs = zip(*(book.worksheets for book in books), strict=True)
    found = {sheet.title: (sheet.sheet_state == "visible", partial(_rows, sheet, other)) for sheet, other in pairs}
    return _wanted(found, choice)
