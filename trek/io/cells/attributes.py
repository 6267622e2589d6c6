"""Columns of a file that hold names: the outcome of each row, and the covariates of each subject."""

import re
import unicodedata
from collections.abc import Collection, Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek._util.text import give, shown
from trek.data.frames import by_curve
from trek.data.selection import EMPTY
from trek.io.cells.numerals import NUMBER, Numerals, Where, is_text

Key = tuple[str, str]  # a curve's id, and its repeat or else ""
FEW_LEVELS = 6  # a column of numbers and words with at most this many levels is a category, as stages 1, 2 and 2b are


def label_of(cell: object) -> str:
    """An id or a name as text, without what a spreadsheet or a keyboard adds to it."""
    if isinstance(cell, float):
        return "" if cell != cell else repr(cell).removesuffix(".0")
    text = "" if cell is None else str(cell).strip()
    if not text.isascii():  # é has two spellings, and some spaces are invisible
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ").strip("\u200b\ufeff ")
    if text[:1] in "\"'=":  # quotes after a padded separator, and the two ways of keeping text as text in a spreadsheet
        text = re.sub(
            r'^=?"(.*)"$|^\'([=+@-].*|\d+)$|^\'(.*)\'$', lambda found: found[found.lastindex or 0], text
        ).strip()
    return text


def coded(cells: pa.Array) -> tuple[Array, list[str]]:
    """Each cell's position among the distinct cells, and the distinct cells as text."""
    encoded = cells.dictionary_encode(null_encoding="encode")
    return encoded.indices.to_numpy(), list(map(label_of, encoded.dictionary.to_pylist()))


def reference_notes(
    declared: Mapping[Any, str], covariates: Mapping[Any, Array], given: Collection[Hashable]
) -> list[str]:
    """Note each category whose table `declared` a first level other than the reference level that trek uses."""
    notes = []
    for name in (name for name in covariates if name in declared and name not in given):
        levels = sorted(filter(None, covariates[name])) if covariates[name].dtype == object else []
        if declared[name] in levels and declared[name] != levels[0]:
            notes.append(
                f"the levels of {shown(name)} are compared with {shown(levels[0])}, the first in sorted order, "
                f"although {shown(declared[name])} is declared first; for that, give "
                f"{give('reference', {name: declared[name]})}"
            )
    return notes


class Outcomes:
    """The names of a column of outcomes, numbered as they appear. `ranks` then puts them in sorted order."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}

    def read(self, cells: pa.Array, where: Where, keep: Array) -> Array:
        positions, names = coded(cells)
        numbers = np.zeros(len(names), dtype=np.int64)
        for position in np.unique(positions[keep]):
            name = names[position]
            if not name:  # NA could be sodium
                raise DataError(f"{where(int((keep & (positions == position)).argmax()))}: the outcome is empty")
            for twin in self.numbers:
                if twin != name and twin.casefold() == name.casefold():
                    raise DataError(
                        f"the outcomes {shown(twin)} and {shown(name)} differ only in case; spell them alike"
                    )
            numbers[position] = self.numbers.setdefault(name, len(self.numbers))
        return numbers[positions]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(sorted(self.numbers))

    @property
    def ranks(self) -> Array:
        return np.array([self.names.index(name) for name in self.numbers])


class Covariate:
    """The cells that a column has for each curve. `values` then reads them as numbers or as a category."""

    def __init__(self, name: str, numerals: Numerals, category: bool) -> None:
        self.name = name
        self.category = category  # whether the file declares it as one
        self.numerals = numerals
        self.texts: dict[str, tuple[int, str]] = {}  # for each text, its number and where it first stood
        self.cells: dict[tuple[Key, int], None] = {}  # the pairs of a curve and the number of a text
        self.changes = False  # whether some curve has several values
        self.typed = False  # whether the file declares the column as numbers

    def read(self, cells: pa.Array, where: Where, ids: pa.Array, repeats: pa.Array | None) -> Array:
        """Note the cells of a batch. Returns the position of each among the `levels`, which is −1 if it is empty."""
        if pa.types.is_temporal(cells.type):
            raise DataError(f"{where(0)}: a covariate holds dates or durations; turn them into numbers")
        self.typed = not self.category and not is_text(cells) and not pa.types.is_boolean(cells.type)
        subjects, labels = coded(ids)
        which, names = (0 * subjects, [""]) if repeats is None else coded(repeats)
        positions, texts = coded(cells)
        missing = (*EMPTY, *self.numerals.marked)
        numbers = np.full(len(texts), -1)
        pairs = (subjects.astype(np.int64) * len(names) + which) * len(texts) + positions
        for row in np.unique(pairs, return_index=True)[1].tolist():
            if (text := texts[positions[row]]).lower() not in missing:
                numbers[positions[row]] = number = self.texts.setdefault(text, (len(self.texts), where(row)))[0]
                self.cells[(labels[subjects[row]], names[which[row]]), number] = None
        return np.asarray(numbers[positions])

    @cached_property
    def levels(self) -> Array:
        """Each distinct text as a number or a category, once all are read. The last entry stands for an empty cell."""
        texts = list(self.texts)
        numbers = sum(bool(re.fullmatch(NUMBER, text)) for text in texts)
        if self.typed:
            return np.array([*map(float, texts), np.nan])
        if not self.category and (numbers == len(texts) or (len(texts) > FEW_LEVELS and 2 * numbers > len(texts))):
            return np.append(
                self.numerals.read(pa.array(texts, pa.string()), lambda k: self.texts[texts[k]][1]), np.nan
            )
        self._refuse_twins(set(texts))
        return np.array([*texts, None], dtype=object)

    def values(self, labels: list[Key], may_change: bool) -> Array:
        """The covariate of these curves. It is NaN or None for a curve that has none."""
        curves = {label: k for k, label in enumerate(labels)}
        codes = np.array([curves.get(curve, -1) for curve, _ in self.cells], dtype=np.int64)
        cells = self.levels[np.array([number for _, number in self.cells], dtype=np.int64)]
        own, self.changes = by_curve(self.name, cells, codes, [subject for subject, _ in labels], may_change)
        return own

    def _refuse_twins(self, levels: set[str]) -> None:
        seen: dict[str, str] = {}
        for level in sorted(levels):
            twin = seen.setdefault(level.casefold(), level)
            if twin != level:
                raise DataError(
                    f"the levels {shown(twin)} and {shown(level)} of {shown(self.name)} differ only in case"
                )
