"""A file as rows of cells, whatever its format."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek.io.options import Options, give

TOP = 300  # rows in which the header is sought
Row = tuple[int, list[str]]  # a line number and its cells


@dataclass(frozen=True)
class Batch:
    lines: Array
    columns: list[Any]  # Arrow arrays: text, or for Parquet of any type


class Table(ABC):
    top: list[Row]  # the first rows that are not blank
    about = ""  # the format, for the notes
    word = "line"
    declared = False  # whether the first row is known to be the header
    point_may_group = False  # whether 1.234 could be a thousand and more here

    @abstractmethod
    def batches(self, header: int, width: int, wanted: list[int]) -> Iterator[Batch]:
        """The `wanted` columns of the rows below row `header` of `top`, each of `width` cells."""

    def batches_of(self, rows: Iterable[Row], width: int, wanted: list[int], advice: str = "") -> Iterator[Batch]:
        rows = iter(rows)
        while some := list(islice(rows, max(1, 600_000 // width))):
            for line, cells in some:
                if any(cell.strip() for cell in cells[width:]) and not cells[0].startswith("#"):
                    raise DataError(f"{self.word} {line} has {len(cells)} cells where the header has {width}{advice}")
                cells += [""] * (width - len(cells))
            columns = [pa.array([cells[k] for _, cells in some], pa.string()) for k in wanted]
            yield Batch(np.array([line for line, _ in some]), columns)


def filled(rows: Iterable[Row]) -> list[Row]:
    return list(islice(((line, cells) for line, cells in rows if any(cell.strip() for cell in cells)), TOP))


class Parquet(Table):
    about, word, declared = "Parquet", "row", True

    def __init__(self, path: Path) -> None:
        from pyarrow import parquet

        try:
            self.dataset = parquet.ParquetDataset(path)
        except (pa.ArrowException, OSError) as error:
            raise DataError(f"this is not a readable Parquet file: {error}") from None
        self.names = self.dataset.schema.names
        self.top = [(0, ["" if name.startswith("__index_level_") else name for name in self.names])]

    def batches(self, header: int, width: int, wanted: list[int]) -> Iterator[Batch]:
        done, names, size = 0, [self.names[k] for k in wanted], max(1, 1_500_000 // len(wanted))
        options = {"batch_size": size, "batch_readahead": 1, "fragment_readahead": 1, "use_threads": False}
        try:
            for fragment in self.dataset.fragments:
                for group in fragment.split_by_row_group():
                    for batch in group.to_batches(self.dataset.schema, columns=list(dict.fromkeys(names)), **options):
                        yield Batch(done + 1 + np.arange(len(batch)), [batch[name] for name in names])
                        done += len(batch)
        except (pa.ArrowException, OSError) as error:
            raise DataError(f"the Parquet file is damaged after row {done}: {error}") from None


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
        from trek.io.workbooks import sheets

        return sheets(path, options.sheet)
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("this is an old .xls or a password-protected workbook; save it as a plain .xlsx or as CSV")
    if options.sheet is not None:
        raise DataError(f"this is not a workbook, so leave out {give('sheet', str(options.sheet))}")
    if magic.startswith(b"PAR1"):
        return [Parquet(path)]
    from trek.io.text import Text

    return [Text(path, options, compressed=magic.startswith(b"\x1f\x8b"))]
