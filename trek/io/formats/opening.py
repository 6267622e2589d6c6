"""Finding which kind of table a file holds, and which files of a folder to read."""

import os
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

from trek._util.errors import DataError
from trek._util.text import give, quoted
from trek.io.formats import packages, rfiles
from trek.io.formats.compression import DAMAGED, opened
from trek.io.formats.parquet import Parquet, feather
from trek.io.formats.tables import Table
from trek.io.formats.text import Text
from trek.io.formats.workbooks import old_sheets, sheets
from trek.io.options import Options

R_STARTS = (b"RDX", b"RDA2\n", b"RDA3\n", b"X\n\0\0", b"A\n2\n", b"A\n3\n")


def files_of(path: str | os.PathLike[str]) -> tuple[list[Path], list[str]]:
    """The files to read. In a folder, these are the files of its commonest kind, and a warning names the rest."""
    path = Path(path).expanduser()
    if not path.is_dir() or any(part.suffix in (".parquet", ".pq") for part in path.rglob("*")):
        return [path], []
    entries = [each for each in path.iterdir() if not each.name.startswith((".", "~$"))]
    kinds = Counter(each.suffix.lower() for each in entries if each.is_file())
    if not kinds:
        raise DataError("this is a folder with no file in it")
    entries.sort(key=lambda each: re.sub(r"\d+", lambda number: number[0].zfill(20), each.name))  # P2 before P10
    kind = max(kinds, key=lambda suffix: (kinds[suffix], suffix not in (".txt", ".md")))
    files = [each for each in entries if each.is_file() and each.suffix.lower() == kind]
    others = [each.name for each in entries if each not in files]
    return files, [f"only the folder's {kind} files are read, and not {quoted(others)}"] * bool(others)


def subject_of(file: Path) -> str:
    """A file's name without its endings."""
    return Path(re.sub(r"(?i)\.(gz|bz2|xz)$", "", file.name)).stem


def open_tables(path: Path, options: Options) -> list[Table]:
    """The table in a file, known by its first bytes; for a workbook, one for each sheet."""
    if path.is_dir():
        return [Parquet(path)]
    if path.exists() and not path.is_file():
        raise DataError("this is a pipe or a device; save its content to a file first")
    with path.open("rb") as file:
        magic = file.read(32)
    if magic.startswith(b"PK\x03\x04"):
        return sheets(path, options.sheet)
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        return old_sheets(path, options.sheet)
    if path.suffix.lower() in (".rds", ".rda", ".rdata") or _unpacked(path, magic).startswith(R_STARTS):
        return rfiles.tables(path, options)
    if options.sheet is not None:
        raise DataError(f"this is not a workbook, so leave out {give('sheet', str(options.sheet))}")
    if magic.startswith(b"PAR1"):
        return [Parquet(path)]
    if magic.startswith((b"ARROW1", b"FEA1")):
        return [feather(path)]
    if kind := packages.kind_of(path, magic):
        return [packages.table(path, kind, options)]
    return [Text(path, options)]


def _unpacked(path: Path, magic: bytes) -> bytes:
    with suppress(*DAMAGED), opened(path) as file:
        return file.read(len(magic))
    return magic
