"""A file larger than memory, as chunks of whole subjects.

The file is parsed once, into binary records in a temporary folder (8 bytes a cell), and those are dealt
to one file for each range of subjects. So rows may come in any order, and no subject is ever split.
"""

import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np

from trek._util.arrays import Array, offsets_of, runs
from trek._util.errors import DataError, check_count
from trek._util.progress import progress
from trek._util.records import total
from trek.data.curves import Curves
from trek.io.options import Options
from trek.io.reading import Reader, naming

T = TypeVar("T")
CHUNK_ROWS = 1_000_000  # tens of megabytes, and enough work to keep the threads busy


class Stream:
    """The result of `trek.stream`. Iterate for its chunks as `Curves`, in the order of `ids`, or give it to `fit`."""

    def __init__(self, path: str | os.PathLike[str], rows: int, options: Options) -> None:
        if len(options.times) > 1:
            raise DataError("a stream needs times on a line")
        self._folder = tempfile.TemporaryDirectory(prefix="trek-")
        reader = Reader(path, options)
        counts = np.zeros(0, dtype=np.int64)
        with self._path("all").open("wb") as file:
            for points in reader:
                self._fields = list(points)
                self._record = np.dtype([(name, array.dtype) for name, array in points.items()])
                np.rec.fromarrays(list(points.values()), dtype=self._record).tofile(file)
                more = np.bincount(points["codes"], minlength=len(counts))
                more[: len(counts)] += counts
                counts = more
        self.ids = reader.labels
        self.outcomes = reader.outcomes
        self._reader = reader
        self._ranges = runs(offsets_of(counts), rows)
        self._deal(rows)
        self.extent = self.reduce(lambda curves: curves.extent)
        first = next(iter(self))
        reader.check(first)
        self.clock = first.clock
        self.notes = reader.notes
        self.cautions = tuple(reader.cautions)
        self.columns = first.columns
        self.legend = first.legend
        self.bounds = np.array(self.extent.low), np.array(self.extent.high)
        reader.warn()

    def _path(self, name: str | int) -> Path:
        return Path(self._folder.name, str(name))

    def _deal(self, rows: int) -> None:
        starts = np.array([start for start, _ in self._ranges])
        with self._path("all").open("rb") as source:
            while len(records := np.fromfile(source, self._record, max(rows, 1 << 16))):
                chunks = np.searchsorted(starts, records["codes"], side="right") - 1
                order = np.argsort(chunks, kind="stable")
                present, firsts = np.unique(chunks[order], return_index=True)
                for chunk, part in zip(present, np.split(records[order], firsts[1:]), strict=True):
                    with self._path(chunk).open("ab") as file:
                        part.tofile(file)
        self._path("all").unlink()

    def __iter__(self) -> Iterator[Curves]:
        for chunk, (start, stop) in enumerate(self._ranges):
            records: Array = np.fromfile(self._path(chunk), self._record)
            yield self._reader.curves({name: records[name] for name in self._fields}, slice(start, stop))

    def reduce(self, function: Callable[[Curves], T]) -> T:
        return total(map(function, self))

    def close(self) -> None:
        """Remove the temporary files now, rather than when the stream is collected."""
        self._folder.cleanup()

    def __enter__(self) -> "Stream":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Stream({self.extent.curves:,} curves, {self.extent.points:,} points, {len(self._ranges):,} chunks)"


@progress("reading")
def stream(path: str | os.PathLike[str], *, chunk_rows: int = CHUNK_ROWS, **options: object) -> Stream:
    """Open a file that is larger than memory, as chunks of whole subjects.

    Parameters
    ----------
    path : str or path
        The file.
    chunk_rows : int
        About this many observations, and the subjects' ids, are held in memory at a time.
    **options
        As for `trek.read`.

    Returns
    -------
    Stream
        Iterate over it, or give it to `trek.fit`. As a context manager, it removes its temporary files on exit.
    """
    with naming(path):
        return Stream(path, check_count("chunk_rows", chunk_rows), Options.of(options))
