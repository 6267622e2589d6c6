"""Cells as dates, in seconds since 1970."""

import datetime
import re
from collections.abc import Collection

import numpy as np

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek._util.text import give, shown
from trek.data.clock import SECONDS, to_seconds
from trek.io.cells.numerals import Where

MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
IN_FULL = "write dates as 2024-01-31"
SERIAL_1970 = 25569  # a spreadsheet's number for the first day of 1970
_DAY_MONTH = re.compile(r"(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d{2})((?:[ T,].*)?)")
_MONTH_YEAR = re.compile(r"(0[1-9]|1[0-2]|[1-9](?=/))[/-]((?:19|20)\d\d)")
_QUARTER = re.compile(r"(?=.*(\d{4}))(?=.*q([1-4]))(?:\d{4}[ -]?q\d|q\d[ /-]\d{4})", re.IGNORECASE)
_NO_DAY = re.compile(rf"\d{{4}}-\d\d|\d{{6}}|{_MONTH_YEAR.pattern}|{MONTH}\.? \d{{4}}", re.IGNORECASE)
_DATE = re.compile(
    rf"\d{{4}}[./-]\d{{1,2}}[./-]\d{{1,2}}([ T].*)?|\d{{4}}-\d\d|{_MONTH_YEAR.pattern}|{_DAY_MONTH.pattern}"
    rf"|(\w+,? )?(\d{{1,2}}(st|nd|rd|th|\.)?[ /-]?{MONTH}[.,]?[ /-]?\d{{2,4}}"
    rf"|{MONTH}\.? (\d{{1,2}}(st|nd|rd|th)?,? )?\d{{4}})([ :,].*)?",
    re.IGNORECASE,
)
DIGITS = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?"  # 20240131, or 202401


def is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text) or _QUARTER.fullmatch(text))


def are_seasons(texts: Collection[str]) -> bool:
    """Whether the texts name a year and the next, as 2005-06 and 2018/19 do. A single such text could be a month."""
    found = [re.fullmatch(r"(\d\d(\d\d))[/-](?:\d\d)?(\d\d)", text) for text in set(texts)]
    return len(found) > 1 and all(each and (int(each[2]) + 1) % 100 == int(each[3]) for each in found)


def unpacked(text: str, order: str) -> str:
    """Insert separators into a packed date, so that 231215 becomes 23/12/15. A leading zero may have been lost."""
    text = text.zfill(len(text) + len(text) % 2)
    first = len(text) - 4 if order == "ymd" else 2
    parts = text[:first], text[first : first + 2], text[first + 2 :]
    return ("-" if first > 2 else "/").join(parts)


def as_typed(header: str) -> str:
    """A date without the X that R puts before it."""
    dated = is_date(header[1:]) or re.fullmatch(r"\d{4}\.\d\d|\d\d\.\d{4}", header[1:])
    return header[1:] if header.startswith("X") and dated else header


def from_serial(days: Array) -> Array:
    """Convert a spreadsheet's count of days to seconds, to the nearest millisecond."""
    return np.round((days - SERIAL_1970) * SECONDS["days"], 3)


class Dates:
    """A reader of dates, batch by batch, which remembers whether the day or the month comes first."""

    def __init__(self, order: str | None) -> None:
        self.order = order
        self.with_day = False  # whether any date includes the day of the month
        self.without_day: str | None = None  # the first date that lacks the day

    @property
    def cautions(self) -> list[str]:
        if not (self.with_day and self.without_day):
            return []
        return [
            f"{self.without_day} is a partial date: it lacks the day that the others have, and counts as the first of "
            f"its month; complete such dates in the file, or with {give('labels', {'2024-02': '2024-02-15'})}"
        ]

    def read(self, texts: list[str], where: Where) -> Array:
        import pandas as pd

        found = {k: match for k, match in enumerate(map(_DAY_MONTH.fullmatch, texts)) if match}
        if found and self.order is None:
            # In a date with dashes and a two-digit year, the year could also come first.
            telling = (m for m in found.values() if len(m[3]) == 4 or "-" not in m[0][:3])
            sure = next((m for m in telling if max(int(m[1]), int(m[2])) > 12), None)
            if sure is None:
                k = next(iter(found))
                raise DataError(
                    f"{where(k)}: {shown(texts[k])} is ambiguous: no date shows whether the day or the month is first; "
                    f"give {give('dates', 'dmy')}, or mdy, or ymd"
                )
            self.order = "dmy" if int(sure[1]) > 12 else "mdy"
        stamps = pd.to_datetime(list(map(self._standard, texts)), format="mixed", errors="coerce", utc=True)
        bad = np.asarray(stamps.isna())
        if bad.any():
            k = int(bad.argmax())
            order = f" in the order {self.order} of the others" if k in found else ""
            raise DataError(f"{where(k)}: {shown(texts[k])} is not a date{order}; {IN_FULL}")
        short = [k for k, text in enumerate(texts) if not re.search(r"\d{4}", text)]
        if short and np.ptp(stamps.year[short]) > 50:
            raise DataError(
                f"{where(short[0])}: the century of {shown(texts[short[0]])} is ambiguous; write years in full"
            )
        partial = [k for k, text in enumerate(texts) if _NO_DAY.fullmatch(text)]
        self.with_day |= len(partial) < len(texts)
        if partial and not self.without_day:
            self.without_day = f"{where(partial[0])}: {shown(texts[partial[0]])}"
        return to_seconds(stamps.tz_convert(None).to_numpy())

    def _standard(self, text: str) -> str:
        """Rewrite a date in a form that pandas can read in only one way."""
        if re.fullmatch(DIGITS, text):
            return text + "01" * (len(text) == 6)
        found = _QUARTER.fullmatch(text)
        if found:
            return f"{found[1]}-{3 * int(found[2]) - 2:02}"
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
