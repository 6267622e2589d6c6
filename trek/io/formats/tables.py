"""A file as rows of cells, whatever its format."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek._util.text import shown

TOP_CELLS = 200_000  # the most cells of a typed table that are turned to text, to choose its columns
TOP = 300  # rows in which the header is sought
Row = tuple[int, list[str]]  # a line number and its cells


@dataclass(frozen=True)
class RowBatch:
    lines: Array
    columns: list[pa.Array]  # Arrow arrays: text, or for a `Typed` table of any type


class Table(ABC):
    top: list[Row]  # the first rows that are not blank
    about = ""  # the format, for the notes
    word = "line"
    declared = False  # whether the first row is known to be the header
    titles: Mapping[str, str] = {}  # longer names, for the columns that have one
    value_labels: Mapping[str, Mapping[object, str]] = {}  # for the columns that hold codes for words
    categories: Collection[str] = ()  # the columns that are declared categorical, even if their levels are numbers
    first_levels: Mapping[str, str] = {}  # the level that the file declares first, for each of those
    subject: str | None = None  # for a file in a folder, the id that its name gives
    point_may_group = False  # whether 1.234 could mean 1234 in this table

    @abstractmethod
    def batches(self, header: int, width: int, wanted: list[int]) -> Iterator[RowBatch]:
        """The `wanted` columns of the rows below row `header` of `top`, each of `width` cells."""

    def batches_of(self, rows: Iterable[Row], width: int, wanted: list[int], advice: str = "") -> Iterator[RowBatch]:
        rows = iter(rows)
        while some := list(islice(rows, max(1, 600_000 // width))):
            for line, cells in some:
                if any(cell.strip() for cell in cells[width:]) and not cells[0].startswith("#"):
                    raise DataError(f"{self.word} {line} has {len(cells)} cells where the header has {width}{advice}")
                cells += [""] * (width - len(cells))
            columns = [pa.array([cells[k] for _, cells in some], pa.string()) for k in wanted]
            yield RowBatch(np.array([line for line, _ in some]), columns)


class Typed(Table):
    """A table that declares its columns' names and types."""

    word = "row"
    declared = True

    def show(self, names: list[str]) -> None:
        """Make `top` from the first batch."""
        self.top = [(0, names)]
        first = next(self.batches(0, len(names), list(range(len(names)))), None) if names else None
        if first is not None:
            count = min(TOP, max(TOP_CELLS // len(names), 5))
            texts = [_texts(column[:count]) for column in first.columns]
            factors = [pair for pair in zip(names, first.columns, strict=True) if pa.types.is_dictionary(pair[1].type)]
            firsts = {
                name: cells.dictionary[pc.min(cells.indices).as_py()]
                for name, cells in factors
                if cells.null_count < len(cells)
            }
            self.first_levels = {**self.first_levels, **{name: str(level.as_py()) for name, level in firsts.items()}}
            self.top += [(line, list(row)) for line, row in enumerate(zip(*texts, strict=True), 1)]


def _texts(cells: pa.Array) -> list[str]:
    try:
        return [text or "" for text in cells.cast(pa.string()).to_pylist()]
    except pa.ArrowException:  # lists, or bytes that are no text
        return ["?"] * len(cells)


def choose(names: Collection[str], choice: str | int, kind: str) -> str:
    """The name of one of a file's tables, given by name or by number from 1."""
    named = [name for name in names if name.strip().lower() == str(choice).strip().lower()]
    chosen = named or [name for number, name in enumerate(names, 1) if str(number) == str(choice)]
    if not chosen:
        raise DataError(f"there is no {kind} {shown(choice)}; the {kind}s are {', '.join(map(shown, names))}")
    return chosen[0]


def filled(rows: Iterable[Row]) -> list[Row]:
    return list(islice(((line, cells) for line, cells in rows if any(cell.strip() for cell in cells)), TOP))
