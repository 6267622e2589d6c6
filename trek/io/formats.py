"""Which kind of table a file holds."""

import os
from pathlib import Path

from trek._util.errors import DataError
from trek.io.options import Options, give
from trek.io.parquet import Parquet
from trek.io.tables import Table
from trek.io.text import Text
from trek.io.workbooks import sheets


def open_tables(path: str | os.PathLike[str], options: Options) -> list[Table]:
    """The table in a file, known by its first bytes; for a workbook, one for each sheet."""
    path = Path(path).expanduser()
    if path.is_dir():
        if any(path.rglob("*.parquet")):
            return [Parquet(path)]
        raise DataError("this is a folder, not a file")
    if path.exists() and not path.is_file():
        raise DataError("this is a pipe or a device; save its content to a file first")
    with path.open("rb") as file:
        magic = file.read(8)
    if magic.startswith(b"PK\x03\x04"):
        return sheets(path, options.sheet)
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("this is an old .xls or a password-protected workbook; save it as a plain .xlsx or as CSV")
    if options.sheet is not None:
        raise DataError(f"this is not a workbook, so leave out {give('sheet', str(options.sheet))}")
    if magic.startswith(b"PAR1"):
        return [Parquet(path)]
    return [Text(path, options, compressed=magic.startswith(b"\x1f\x8b"))]
