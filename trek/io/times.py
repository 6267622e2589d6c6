"""Cells as times: plain numbers, labelled ones such as week_12, dates and durations."""

import datetime
import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek.data.clock import SECONDS, to_seconds
from trek.io.labels import UNITS, Labels, split_label
from trek.io.numerals import Numerals, Where, is_text, matches
from trek.io.options import give, shown

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DAY_MONTH = re.compile(r"(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d{2})((?:[ T,].*)?)")
_MONTH_YEAR = re.compile(r"(0[1-9]|1[0-2]|[1-9](?=/))[/-]((?:19|20)\d\d)")
_DATE = re.compile(
    rf"\d{{4}}[./-]\d{{1,2}}[./-]\d{{1,2}}([ T].*)?|\d{{4}}-\d\d|{_MONTH_YEAR.pattern}|{_DAY_MONTH.pattern}"
    rf"|(\w+,? )?(\d{{1,2}}(st|nd|rd|th|\.)?[ /-]?{_MONTH}[.,]?[ /-]?\d{{2,4}}"
    rf"|{_MONTH}\.? (\d{{1,2}}(st|nd|rd|th)?,? )?\d{{4}})([ :,].*)?",
    re.IGNORECASE,
)
_AMOUNT = rf"(\d+(?:\.\d+)?(?:e[+-]?\d+)?) ?({'|'.join(sorted(UNITS, key=len, reverse=True))})(?![a-z]),? ?"
_DURATION = re.compile(rf"(?P<sign>-?)(?P<parts>(?:{_AMOUNT})*)(?P<plus>\+?)(?P<clock>\d+:\d\d(?::\d\d(?:\.\d+)?)?)?")
_MM = "(0[1-9]|1[0-2])"
_YYYY = r"(19|20)\d\d"
_IN_FULL = "write dates as 2024-01-31"
_LOOKALIKES = (  # a column's name, what all of its cells look like, and why they could be misread
    ("", rf"{_MM}\.{_YYYY}|{_YYYY}\.{_MM}", f"may be a month; {_IN_FULL}"),
    ("date|datum", rf"[0-3]?\d\.{_MM}", f"may be a date without its year; {_IN_FULL}"),
    ("week|wk", _YYYY + _MM, f"may be a year and a week, or a year and a month; {_IN_FULL}"),
    (
        r"^(?!.*\bh).*(\bmin|mm:ss)",
        r"\d+:\d\d",
        "may be minutes and seconds, or hours and minutes; write it as 0:01:30",
    ),
)


def is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text))


def as_typed(header: str) -> str:
    """A date without the X that R puts before it."""
    return header[1:] if header.startswith("X") and is_date(header[1:]) else header


def shape(label: str) -> str:
    """What labels share that differ in more than one number or in a month, as 2020Q4 and 2021Q1 do."""
    return re.sub(rf"\d+|(?<![a-z]){_MONTH}", "#", label.lower())


def is_duration(text: str) -> bool:
    found = _DURATION.fullmatch(text.lower())
    return bool(found and (found["parts"] or found["clock"]))


class Times:
    """Reads a column of times batch by batch. Dates and durations come out in seconds."""

    def __init__(self, numerals: Numerals, order: str | None, name: str = "") -> None:
        self.numerals = numerals
        self.order = order
        self.name = name
        self.kind: str | None = None  # NumPy's letter, "f", "M" or "m"; or "label"; or "digits" for 20240131
        self.unit: str | None = None  # in which durations are written
        self.labels = Labels()

    def read(self, cells: pa.Array, where: Where) -> Array:
        if pa.types.is_temporal(cells.type):
            return self._typed(cells)
        if self.kind is None:
            self.kind = self._recognize(cells, where)
        if self.kind in (None, "f"):
            return self.numerals.read(cells, where)
        cells = self.numerals.tidy(cells.cast(pa.string()))
        if self.kind == "M":
            for zone in (None, "UTC"):
                with suppress(pa.ArrowInvalid):
                    return self._typed(cells.cast(pa.timestamp("us", zone)))
        coded = cells.dictionary_encode()
        texts = coded.dictionary.to_pylist()
        codes = pc.fill_null(coded.indices, len(coded.dictionary)).to_numpy()
        parse = {"m": self._durations, "label": self._labels}.get(self.kind or "", self._dates)
        return np.append(parse(texts, lambda k: where(int((codes == k).argmax()))), np.nan)[codes]

    def _recognize(self, cells: pa.Array, where: Where) -> str | None:
        some = self.numerals.tidy(cells.drop_null()[:2000].cast(pa.string())).drop_null()
        if not len(some) and is_text(cells):
            some = self.numerals.tidy(cells).drop_null()[:2000]
        if not len(some):
            return None
        for names, pattern, problem in _LOOKALIKES if is_text(cells) else ():
            settled = self.numerals.given and "." in str(some[0])
            if not settled and re.search(names, self.name, re.IGNORECASE) and matches(some, f"^({pattern})$").all():
                way_out = f", or give {give('decimal', '.')} if it is a number" * ("." in str(some[0]))
                raise DataError(f"{where(int(matches(cells, '[0-9]').argmax()))}: {shown(some[0])} {problem}{way_out}")
        if matches(some, r"^(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?$").all():
            return "digits"
        texts = some[:50].to_pylist()
        tests = {"M": is_date, "m": is_duration, "label": lambda text: text[0].isalpha() and split_label(text)}
        return next((kind for kind, test in tests.items() if 2 * sum(map(bool, map(test, texts))) > len(texts)), "f")

    def _typed(self, cells: pa.Array) -> Array:
        if pa.types.is_time(cells.type):
            cells = cells.cast(pa.time64("us")).cast(pa.int64()).cast(pa.duration("us"))
            self.unit = "hours"
        self.kind = "m" if pa.types.is_duration(cells.type) else "M"
        return to_seconds(cells.to_numpy(zero_copy_only=False))

    def _labels(self, texts: list[str], where: Where) -> Array:
        def refuse(k: int) -> DataError:
            if re.match(rf"{_MONTH}\W\d", texts[k], re.IGNORECASE):
                return DataError(f"{where(k)}: {shown(texts[k])} lacks its day or its year; {_IN_FULL}")
            return DataError(
                f"{where(k)}: {shown(texts[k])} is not worded like the other times; write them all as numbers"
            )

        return self.numerals.read(pa.array(self.labels.numbers(texts, refuse), pa.string()), where)

    def _durations(self, texts: list[str], where: Where) -> Array:
        seconds = np.zeros(len(texts))
        for k, text in enumerate(texts):
            found = _DURATION.fullmatch(text.lower())
            if not found or not is_duration(text):
                if text == "0":
                    continue
                raise DataError(
                    f"{where(k)}: {shown(text)} is not a duration such as '3 days' or '1:30:00', like the others"
                )
            parts = [(float(amount), UNITS[unit]) for amount, unit in re.findall(_AMOUNT, found["parts"])]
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

        found = {k: match for k, match in enumerate(map(_DAY_MONTH.fullmatch, texts)) if match}
        if found and self.order is None:
            # With dashes and two digits for the year, that could come first too.
            telling = (m for m in found.values() if len(m[3]) == 4 or "-" not in m[0][:3])
            sure = next((m for m in telling if max(int(m[1]), int(m[2])) > 12), None)
            if sure is None:
                k = next(iter(found))
                raise DataError(
                    f"{where(k)}: {shown(texts[k])} is ambiguous: no date shows whether the day or the month is first; "
                    f"give {give('dates', 'dmy')}, or mdy, or ymd"
                )
            self.order = "dmy" if int(sure[1]) > 12 else "mdy"
        standard = [self._standard(text) for text in texts]
        stamps = pd.to_datetime(standard, format="mixed", errors="coerce", utc=True)
        bad = np.asarray(stamps.isna())
        if bad.any():
            k = int(bad.argmax())
            order = f" in the order {self.order} of the others" if k in found else ""
            raise DataError(f"{where(k)}: {shown(texts[k])} is not a date{order}; {_IN_FULL}")
        short = [k for k, text in enumerate(texts) if not re.search(r"\d{4}", text)]
        if short and np.ptp(stamps.year[short]) > 50:
            raise DataError(
                f"{where(short[0])}: the century of {shown(texts[short[0]])} is in doubt; write years in full"
            )
        return to_seconds(stamps.tz_convert(None).to_numpy())

    def _standard(self, text: str) -> str:
        """A form that pandas cannot take in more than one way."""
        if self.kind == "digits":
            return text + "01" * (len(text) == 6)
        found = _MONTH_YEAR.fullmatch(text)
        if found:
            return f"{found[2]}-{int(found[1]):02}"
        found = _DAY_MONTH.fullmatch(text)
        if found:
            parts = dict(zip(self.order or "", found.groups(), strict=False))
            year = parts["y"] if len(parts["y"]) == 4 else datetime.datetime.strptime(parts["y"].zfill(2), "%y").year
            return (
                f"{year}-{int(parts['m']):02}-{int(parts['d']):02} {found[4].strip(' T,')}"
                if int(parts["m"]) <= 12
                else "?"
            )
        return re.sub(r"(?<=[A-Za-z]\d{4}):", " ", text) if is_date(text) else "?"  # SAS joins the time with a colon
