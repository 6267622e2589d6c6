"""The column that tells a subject's several curves apart."""

import re

import numpy as np
import pyarrow as pa

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek.data.frames import curves_of_subjects
from trek.io.cells.attributes import coded
from trek.io.cells.numerals import Where


class Repeats:
    """The pairs of a subject and a repeat, numbered as they appear."""

    def __init__(self) -> None:
        self.numbers: dict[tuple[int, str], int] = {}

    def codes(self, subjects: Array, cells: pa.Array, where: Where, keep: Array) -> Array:
        """The number of the curve of each row that is kept. `subjects` holds the numbers of those rows' subjects."""
        positions, names = coded(cells)
        for row in np.flatnonzero(keep & np.array([not name for name in names])[positions])[:1]:
            raise DataError(f"{where(int(row))}: the repeat is empty; every row needs one, so fill it in")
        pairs, subjects, positions = curves_of_subjects(subjects, positions[keep])
        keys = zip(subjects.tolist(), map(names.__getitem__, positions), strict=True)
        return np.array([self.numbers.setdefault(key, len(self.numbers)) for key in keys], dtype=np.int64)[pairs]

    def conclude(self) -> None:
        """Once all rows are read, sort the curves by subject. `ranks` maps a curve's number to its sorted position."""
        self.keys = sorted(self.numbers, key=lambda key: key[0])
        self.ranks = np.argsort([self.numbers[key] for key in self.keys])
        self.subjects = np.array([subject for subject, _ in self.keys])
        texts = [name for _, name in self.keys]
        whole = all(re.fullmatch(r"0|-?[1-9]\d{0,17}", text) for text in set(texts))
        self.labels = np.array(list(map(int, texts))) if whole else np.array(texts, dtype=object)
