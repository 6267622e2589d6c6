"""Cells as times: plain numbers, labelled ones such as week_12, dates and durations."""

import datetime
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays import Array
from ..clock import SECONDS, to_seconds
from ..errors import DataError
from .numerals import NUMBER, Numerals, Where, is_text, matches
from .options import give, shown

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DAY_MONTH = re.compile(r"(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d{2})((?:[ T,].*)?)")
_DATE = re.compile(
    rf"\d{{4}}[./-]\d{{1,2}}[./-]\d{{1,2}}([ T].*)?|\d{{4}}-\d\d|{_DAY_MONTH.pattern}"
    rf"|(\w+,? )?(\d{{1,2}}(st|nd|rd|th|\.)?[ /-]?{_MONTH}[.,]?[ /-]?\d{{2,4}}|{_MONTH}\.? (\d{{1,2}}(st|nd|rd|th)?,? )?\d{{4}})([ :,].*)?",
    re.IGNORECASE,
)
_UNITS = {
    name: unit
    for unit, names in {
        "seconds": "s sec secs second seconds",
        "minutes": "min mins minute minutes",
        "hours": "h hr hrs hour hours",
        "days": "d day days",
        "weeks": "w wk wks week weeks",
        "months": "mo mos month months",
        "years": "y yr yrs year years",
    }.items()
    for name in names.split()
}
_AMOUNT = rf"(\d+(?:\.\d+)?(?:e[+-]?\d+)?) ?({'|'.join(sorted(_UNITS, key=len, reverse=True))})(?![a-z]),? ?"
_DURATION = re.compile(rf"(?P<sign>-?)(?P<parts>(?:{_AMOUNT})*)(?P<plus>\+?)(?P<clock>\d+:\d\d(?::\d\d(?:\.\d+)?)?)?")
_LABELLED = re.compile(r"(.*?)(-?\d+(?:[.,]\d+)?)(\D*)")


def is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text))


def is_duration(text: str) -> bool:
    return bool((found := _DURATION.fullmatch(text.lower())) and (found["parts"] or found["clock"]))


def split_label(text: str) -> tuple[str, str] | None:
    """The wording around the last number of a label, without case or punctuation, and that number."""
    text = text.strip().replace("−", "-")
    if re.fullmatch(NUMBER, text):
        return "#", text
    if not (found := _LABELLED.fullmatch(text)):
        return None
    return re.sub(r"[^\w#]|_|s(?=[\W_]*#)", "", f"{found[1]}#{found[3]}".lower()), found[2]


def names_a_unit(wording: str) -> bool:
    return wording.replace("#", "") in _UNITS


def label_numbers(labels: list[str]) -> list[str]:
    """The signed number in each of some labels of one wording."""
    numbers = [(split_label(label) or ("", ""))[1] for label in labels]
    if all(re.search(r"[^\W\d_]-\d", label) for label in labels) and numbers == sorted(
        numbers, key=lambda n: (len(n), n)
    ):
        return [number[1:] for number in numbers]  # week-1, week-2, …: a hyphen, not a minus
    return ["-" + n if re.match(r"X\.\d", label) and any(re.match(r"X\d", other) for other in labels) else n
            for label, n in zip(labels, numbers, strict=True)]  # R turns -3 into X.3  # fmt: skip


class Times:
    """Reads a column of times batch by batch. Dates and durations come out in seconds."""

    def __init__(self, numerals: Numerals, order: str | None) -> None:
        self.numerals, self.order = numerals, order
        self.kind: str | None = None  # NumPy's letter, "f", "M" or "m"; or "label"; or "digits" for 20240131
        self.unit: str | None = None  # in which durations are written
        self.wording: str | None = None

    def read(self, cells: Any, where: Where) -> Array:
        if pa.types.is_temporal(cells.type):
            return self._typed(cells)
        if self.kind is None:
            self.kind = self._recognize(cells)
        if self.kind in (None, "f"):
            return self.numerals.read(cells, where)
        cells = self.numerals.tidy(cells.cast(pa.string()))
        if self.kind == "M":
            for zone in (None, "UTC"):
                with suppress(pa.ArrowInvalid):
                    return self._typed(cells.cast(pa.timestamp("us", zone)))
        coded = cells.dictionary_encode()
        texts, codes = coded.dictionary.to_pylist(), pc.fill_null(coded.indices, len(coded.dictionary)).to_numpy()
        parse = {"m": self._durations, "label": self._labels}.get(self.kind or "", self._dates)
        return np.append(parse(texts, lambda k: where(int((codes == k).argmax()))), np.nan)[codes]

    def _recognize(self, cells: Any) -> str | None:
        some = self.numerals.tidy(cells.drop_null()[:2000].cast(pa.string())).drop_null()
        if not len(some) and is_text(cells):
            some = self.numerals.tidy(cells).drop_null()[:2000]
        if not len(some):
            return None
        if matches(some, r"^(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])$").all():
            return "digits"
        texts = some[:50].to_pylist()
        tests = {"M": is_date, "m": is_duration, "label": lambda text: text[0].isalpha() and split_label(text)}
        return next((kind for kind, test in tests.items() if 2 * sum(map(bool, map(test, texts))) > len(texts)), "f")

    def _typed(self, cells: Any) -> Array:
        if pa.types.is_time(cells.type):
            cells, self.unit = cells.cast(pa.time64("us")).cast(pa.int64()).cast(pa.duration("us")), "hours"
        self.kind = "m" if pa.types.is_duration(cells.type) else "M"
        return to_seconds(cells.to_numpy(zero_copy_only=False))

    def _labels(self, texts: list[str], where: Where) -> Array:
        for k, text in enumerate(texts):
            found = split_label(text)
            self.wording = self.wording or (found and found[0])
            if not found or found[0] != self.wording:
                raise DataError(
                    f"{where(k)}: {shown(text)} is not worded like the other times; write them all as numbers"
                )
        ordered = sorted(texts, key=lambda text: (len(text), text))
        numbers = dict(zip(ordered, label_numbers(ordered), strict=True))
        return self.numerals.read(pa.array([numbers[text] for text in texts], pa.string()), where)

    def _durations(self, texts: list[str], where: Where) -> Array:
        seconds = np.zeros(len(texts))
        for k, text in enumerate(texts):
            if not (found := _DURATION.fullmatch(text.lower())) or not is_duration(text):
                if text == "0":
                    continue
                raise DataError(
                    f"{where(k)}: {shown(text)} is not a duration such as '3 days' or '1:30:00', like the others"
                )
            parts = [(float(amount), _UNITS[unit]) for amount, unit in re.findall(_AMOUNT, found["parts"])]
            clock = sum(
                float(part) * 60 ** (2 - place) for place, part in enumerate((found["clock"] or "0").split(":"))
            )
            named = sum(amount * SECONDS[unit] for amount, unit in parts)
            seconds[k] = (
                named + clock if not found["sign"] else -named + (clock if parts else -clock)
            )  # -1 days +23:00:00
            self.unit = self.unit or (parts[0][1] if parts else "hours")
        return seconds

    def _dates(self, texts: list[str], where: Where) -> Array:
        import pandas as pd

        found = {k: match for k, text in enumerate(texts) if (match := _DAY_MONTH.fullmatch(text))}
        if found and self.order is None:
            sure = next((m for m in found.values() if max(int(m[1]), int(m[2])) > 12), None)
            if sure is None:
                k = next(iter(found))
                raise DataError(
                    f"{where(k)}: {shown(texts[k])} is ambiguous: no date shows whether the day or the month is first; "
                    f"give {give('dates', 'dmy')} or {give('dates', 'mdy')}"
                )
            self.order = "dmy" if int(sure[1]) > 12 else "mdy"
        standard = [text if self.kind == "digits" or is_date(text) else "?" for text in texts]
        for k, match in found.items():
            day, month = (match[1], match[2]) if self.order == "dmy" else (match[2], match[1])
            year = match[3] if len(match[3]) == 4 else datetime.datetime.strptime(match[3], "%y").year
            standard[k] = (
                f"{year}-{int(month):02}-{int(day):02} {match[4].strip(' T,')}".strip() if int(month) <= 12 else "?"
            )
        stamps = pd.to_datetime(standard, format="mixed", errors="coerce", utc=True)
        if (bad := np.asarray(stamps.isna())).any():
            k = int(bad.argmax())
            order = f" in the order {self.order} of the others" if k in found else ""
            raise DataError(f"{where(k)}: {shown(texts[k])} is not a date{order}; write dates as 2024-01-31")
        return to_seconds(stamps.tz_convert(None).to_numpy())
