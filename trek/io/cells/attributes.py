"""Columns of a file that hold names: the outcome of each row, and the covariates of each subject."""

import re
import unicodedata
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek._util.text import give, shown
from trek.data.frames import varies
from trek.data.selection import EMPTY
from trek.io.cells.numerals import NUMBER, Numerals, Where, is_text

Key = tuple[str, str]  # a curve's id, and its repeat or else ""
FEW_LEVELS = 6  # a column of numbers and words with so few levels is a category, as stages 1, 2 and 2b are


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
    """Each cell's position among the distinct ones, and those as text."""
    encoded = cells.dictionary_encode(null_encoding="encode")
    return encoded.indices.to_numpy(), list(map(label_of, encoded.dictionary.to_pylist()))


def reference_notes(
    declared: Mapping[Any, str], covariates: Mapping[Any, Array], given: Collection[Hashable]
) -> list[str]:
    """Note each category whose table `declared` a first level that is not the one with which trek compares."""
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
        self.cells: dict[tuple[Key, str], str] = {}  # for each curve and text, where it first stood
        self.typed = False  # whether the file declares the column as numbers

    def read(self, cells: pa.Array, where: Where, ids: pa.Array, repeats: pa.Array | None) -> None:
        if pa.types.is_temporal(cells.type):
            raise DataError(f"{where(0)}: a covariate holds dates or durations; turn them into numbers")
        self.typed = not self.category and not is_text(cells) and not pa.types.is_boolean(cells.type)
        subjects, labels = coded(ids)
        which, names = (0 * subjects, [""]) if repeats is None else coded(repeats)
        positions, texts = coded(cells)
        missing = (*EMPTY, *self.numerals.marked)
        for row in np.unique(
            (subjects.astype(np.int64) * len(names) + which) * len(texts) + positions, return_index=True
        )[1]:
            if texts[positions[row]].lower() not in missing:
                self.cells.setdefault(
                    ((labels[subjects[row]], names[which[row]]), texts[positions[row]]), where(int(row))
                )

    def values(self, labels: list[Key]) -> Array:
        """The covariate of these curves. It is NaN or None for a curve that has none."""
        texts = [text for _, text in self.cells]
        distinct = set(texts)
        numbers = sum(bool(re.fullmatch(NUMBER, text)) for text in distinct)
        numeric = self.typed or numbers == len(distinct) or (len(distinct) > FEW_LEVELS and 2 * numbers > len(distinct))
        numeric &= not self.category
        given: Sequence[float | str] = texts
        if self.typed:
            given = list(map(float, texts))
        elif numeric:
            given = self.numerals.read(pa.array(texts, pa.string()), list(self.cells.values()).__getitem__).tolist()
        else:
            self._refuse_twins(distinct)
        own: dict[Key, float | str] = {}
        for (subject, _), value in zip(self.cells, given, strict=True):
            if value == value and own.setdefault(subject, value) != value:
                raise varies(self.name, subject[0], own[subject], value)
        return np.array([own.get(label) for label in labels], dtype=float if numeric else object)

    def _refuse_twins(self, levels: set[str]) -> None:
        seen: dict[str, str] = {}
        for level in sorted(levels):
            twin = seen.setdefault(level.casefold(), level)
            if twin != level:
                raise DataError(
                    f"the levels {shown(twin)} and {shown(level)} of {shown(self.name)} differ only in case"
                )
