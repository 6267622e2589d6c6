"""A file as rows of cells, whatever its format."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa

from trek._util.arrays import Array
from trek._util.errors import DataError

TOP = 300  # rows in which the header is sought
Row = tuple[int, list[str]]  # a line number and its cells


@dataclass(frozen=True)
class Batch:
    lines: Array
    columns: list[pa.Array]  # Arrow arrays: text, or for Parquet of any type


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
