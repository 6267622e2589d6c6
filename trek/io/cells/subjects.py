"""The ids of a file's subjects, and what is wrong with them."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek._util.text import shown
from trek.io.cells.attributes import label_of
from trek.io.cells.names import STATISTICS, SUMMARIES, is_summary
from trek.io.cells.numerals import matches

_WHOLE = r"^(0|-?[1-9]\d{0,17})([.,]0{1,2}|\.0+)?$"  # 1,000 may be a thousand


class Subjects:
    """The ids of a file, numbered in the order in which they first appear."""

    def __init__(self, column: str) -> None:
        self.column = column
        self.numbers: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self.numbers)

    def codes(self, ids: pa.Array, place: Callable[[int], str]) -> Array:
        """The number of each of these ids."""
        coded = ids.dictionary_encode(null_encoding="encode")
        positions = coded.indices.to_numpy()
        codes = []
        for position, label in enumerate(map(label_of, coded.dictionary.to_pylist())):
            if not label or (label.lower().rstrip(":") in SUMMARIES):
                where = place(int((positions == position).argmax()))
                if label:
                    raise DataError(f"{where}: {_summary(label)}")
                raise DataError(
                    f"{where}, column {shown(self.column)}: the id is empty; "
                    "every row needs its subject's id, so fill it in"
                )
            codes.append(self.numbers.setdefault(label, len(self.numbers)))
        return np.array(codes, dtype=np.int64)[positions]

    def labels(self) -> Array:
        """The ids, once all rows are read. They are whole numbers if all are written as such, and else text."""
        labels = list(map(_in_full, self.numbers))
        texts = pa.array(labels, pa.string())
        words = texts.filter(~matches(texts, _WHOLE)).to_pylist()
        if not words:
            whole = pc.replace_substring_regex(texts, "[.,].*", "").cast(pa.int64())
            if len(whole.unique()) == len(whole):
                return np.array(whole)
        if len(words) == 1 < len(labels) - 1 and words[0].lower() in ("na", "nan", "n/a", ".", "null", "#n/a"):
            raise DataError(
                f"the id {shown(words[0])} among numbers marks a missing id; fill it in or remove those rows"
            )
        lettered = [label for label in words if not re.search(r"\d", label)]
        if 0 < len(lettered) < len(labels) - 1 and all(map(_sums_up, lettered)):
            raise DataError(_summary(lettered[0]))
        for label in filter(re.compile(r"\d\.\d+E\+\d\d").fullmatch, words):
            raise DataError(
                f"a spreadsheet has rounded the id {shown(label)}, which may merge subjects; save ids as text"
            )
        return np.array(labels, dtype=object)


def _in_full(label: str) -> str:
    """Write an id such as NONMEM's 1.2000E+01 in full, as 12, unless it has lost digits."""
    found = re.fullmatch(r"\d\.(\d+)E\+(\d\d)", label)
    whole = found and int(found[2]) <= len(found[1]) and float(label).is_integer()
    return f"{float(label):.0f}" if whole else label


def twins(labels: Array) -> list[str]:
    """Warn if two ids differ only in case, spaces or zeros."""
    alike: dict[str, str] = {}
    for label in labels if labels.dtype == object else ():
        twin = alike.setdefault(re.sub(r"^0+|\.0+$|\s", "", label.casefold()), label)
        if twin != label:
            return [f"the ids {shown(twin)} and {shown(label)} are alike but count as two subjects"]
    return []


def _sums_up(label: str) -> bool:
    """Whether a label names a summary row, as SD, Group average and All sites do among numbered ids."""
    return label.lower() in STATISTICS or is_summary(label) or bool(re.match(r"(?i)(all|overall)\b", label))


def _summary(label: str) -> str:
    return f"{shown(label)} looks like a summary, not a subject; remove or rename the row"
