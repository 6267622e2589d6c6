"""A column of times, or a row of headers: whether it holds numbers, labels, dates or durations, and on which clock."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek._util.text import give, shown
from trek.data.clock import OFFSET, SECONDS, Clock, to_seconds
from trek.io.cells.dates import DIGITS, IN_FULL, MONTH, SERIAL_1970, Dates, are_seasons, from_serial, is_date, unpacked
from trek.io.cells.labels import Labels, parse
from trek.io.cells.names import names_a_date, unit_in
from trek.io.cells.numerals import NUMBER, Numerals, Where, is_text, matches
from trek.io.options import Options

_MM = "(0[1-9]|1[0-2])"
_YYYY = r"(19|20)\d\d"
_LOOKALIKES = (  # a column's name, what all of its cells look like, and why they could be misread
    ("", rf"{_MM}\.{_YYYY}|{_YYYY}\.{_MM}", f"may be a month; {IN_FULL}"),
    ("date|datum", rf"[0-3]?\d\.{_MM}", f"may be a date without its year; {IN_FULL}"),
    ("week|wk", _YYYY + r"[0-5]\d", f"may be a year and a week, or a year and a month; {IN_FULL}"),
    ("", rf"(?i){MONTH}\W\d\d?|\d\d?\W{MONTH}", f"lacks its day or its year; {IN_FULL}"),
    (
        r"^(?!.*\bh).*(\bmin|mm:ss)",
        r"\d+:\d\d",
        "may be minutes and seconds, or hours and minutes; write it as 0:01:30",
    ),
)
_HHMM = r"^(([01]?\d|2[0-3])?[0-5]?\d|2400)$"
_PACKED = r"^(\d{6,8}|[6-9]\d{4}|(0?[1-9]|1[0-2])(0[1-9]|[12]\d|3[01]))$"  # no count of days, nor of seconds
_H_MM = r"^([01]?\d|2[0-3])([.,][0-5]\d?)?$"
SERIAL_2000, SERIAL_2050 = 36526, 54789  # a spreadsheet's numbers for those years; SAS's and R's are far smaller
PERIODS = {"hours": 24, "weeks": 53, "months": 12}  # the periods of numbers that may count within a day or a year
SHOWN = 8  # the most labels that a note lists


class Times:
    """A reader of times, batch by batch. Dates and typed durations come out in seconds, and all else in `unit`."""

    def __init__(self, options: Options, numerals: Numerals, name: str = "", headers: bool = False) -> None:
        self.options = options
        self.numerals = numerals
        self.name = name
        self.headers = headers
        self.form: str | None = None  # numbers, labels, hhmm, seasons, dates, packed, serial or durations
        self.written: str | None = None  # the unit of typed durations
        self.labels = Labels(options, headers)
        self.dates = Dates(None if options.dates == "serial" else options.dates)
        self.own_cautions: list[str] = []
        self.in_utc = False  # whether dates were moved from their time zone to UTC

    @property
    def kind(self) -> str:
        """NumPy's letter for what `read` returns."""
        return {"dates": "M", "packed": "M", "serial": "M", "durations": "m"}.get(self.form or "", "f")

    @property
    def unit(self) -> str | None:
        """The unit that the cells name, or for bare numbers the unit that their column names."""
        if self.form in ("hhmm", "seasons"):
            return "hours" if self.form == "hhmm" else "years"
        like = self.labels.like
        bare = self.kind == "f" and (like is None or like[1].wording == "#")
        return self.labels.unit or self.written or (unit_in(self.name) if bare else None)

    @property
    def period(self) -> int:
        """The period after which the times may start again, in `unit`. It is 0 if they cannot."""
        if self.form in ("numbers", "hhmm"):
            return PERIODS.get(self.unit or "", 0)
        return 24 * 3600 if self.written == "hours" else self.labels.period

    @property
    def cautions(self) -> list[str]:
        return [*self.own_cautions, *self.labels.cautions, *self.dates.cautions]

    def clock(self, earliest: float) -> Clock:
        """The clock of the curves, once all times are read."""
        counted = self.kind == "f" and (self.unit or (self.options.labels and self.options.unit))
        return Clock.choose(
            "m" if counted else self.kind, earliest, self.options.unit or self.unit, self.options.origin
        )

    def describe(self, clock: Clock) -> list[str]:
        """Notes on what was chosen."""
        orders = {"dmy": ", day first", "mdy": ", month first", "ymd": ", year first"}
        forms = {
            "serial": ", from a spreadsheet's serial dates",
            "hhmm": ", from times of day written as hhmm",
            "seasons": ", each season by its first",
        }
        how = forms.get(self.form or "") or orders.get(self.dates.order or "", "")
        notes = [f"times in {clock}{how}"] if clock != Clock() else []
        guesses = sorted(self.labels.guesses.items(), key=lambda guess: guess[1])
        if guesses:
            scale = replace(clock, origin=None).convert(np.ones(1), Clock(self.unit))[0]
            times = ", ".join(f"{shown(label)} is {time * scale:.6g}" for label, time in guesses[:SHOWN])
            notes.append(f"labels: {times}" + ", …" * (len(guesses) > SHOWN))
        return notes

    def read(self, cells: pa.Array, where: Where) -> Array:
        """Read cells as times, with NaN for missing ones. A date in `na` is missing however the file writes it."""
        times = self._read(cells, where)
        for day in filter(re.compile(r"\d{4}-\d\d-\d\d").fullmatch, self.options.na if self.kind == "M" else ()):
            with suppress(ValueError):  # as 0000-00-00, which can only be text
                days = (times - np.datetime64(day, "s").astype(float)) // SECONDS["days"]
                times = np.where(days == 0, np.nan, times)
        return times

    def _read(self, cells: pa.Array, where: Where) -> Array:
        cells = self._zoned(cells)
        if pa.types.is_temporal(cells.type):
            if self.form and self.kind != ("m" if _is_span(cells) else "M"):
                raise DataError(f"{where(0)}: the times change here from {self.form} to {cells.type}")
            return self._typed(cells)
        if self.form == "durations" and cells.null_count < len(cells):
            raise DataError(f"{where(0)}: the times change here from durations to {cells.type}")
        self.form = self.form or self._recognize(cells, where)
        if self.form == "seasons":
            cells = pc.replace_substring_regex(cells, r"(\d{4})[/-]\d+", r"\1")
        if self.form in (None, "numbers", "seasons", "serial", "hhmm"):
            try:
                return self._numbers(self.numerals.read(cells, where))
            except DataError:
                worded = self.numerals.tidy(cells.cast(pa.string())).drop_null()
                worded = worded.filter(~matches(worded, f"(?i)^({NUMBER}|[+-]?inf(inity)?)$"))
                if self.form != "numbers" or not matches(worded, r"\pL|:").any():
                    raise
            self.labels.read(["1"], where)  # a late Baseline can join the numbers, but Week 4 cannot
            self.form = "labels"
        cells = self.numerals.tidy(cells.cast(pa.string()))
        for zone in (None, "UTC") if self.form == "dates" and not self.options.labels else ():
            with suppress(pa.ArrowInvalid):
                stamps = cells.cast(pa.timestamp("us", zone))
                self.dates.with_day = True
                return self._typed(stamps)
        coded = cells.dictionary_encode()
        texts = coded.dictionary.to_pylist()
        codes = pc.fill_null(coded.indices, len(texts)).to_numpy()

        def first(k: int) -> str:
            return where(int((codes == k).argmax()))

        if self.form == "packed":
            texts = [unpacked(text, self.dates.order or "") for text in texts]
        if self.kind == "M":
            times = self.dates.read(list(map(self.options.relabel, texts)), first)
        else:
            times = self.labels.read(texts, first)
        return np.append(times, np.nan)[codes]

    def _zoned(self, cells: pa.Array) -> pa.Array:
        """Recordings are cut by their local clock, so they lose their time zone. Other dates will go to UTC."""
        first = str(next(iter(cells.drop_null()[:1].to_pylist()), "")).strip()
        if not re.search(OFFSET, first):
            return cells
        if not self.options.cut:
            self.in_utc |= not re.search(r"(Z|[+-]00:?0*)$", first)
            return cells
        if is_text(cells):
            return pc.replace_substring_regex(pc.utf8_trim_whitespace(cells), OFFSET, r"\1")
        return pc.local_timestamp(cells)

    def _numbers(self, numbers: Array) -> Array:
        if self.form == "serial":
            return from_serial(numbers)
        return numbers // 100 + numbers % 100 / 60 if self.form == "hhmm" else numbers

    def _typed(self, cells: pa.Array) -> Array:
        self.form = "durations" if _is_span(cells) else "dates"
        if pa.types.is_time(cells.type):
            cells = cells.cast(pa.time64("us"), safe=False).cast(pa.int64()).cast(pa.duration("us"))
            self.written = "hours"
        return to_seconds(cells.to_numpy(zero_copy_only=False))

    def _recognize(self, cells: pa.Array, where: Where) -> str | None:
        some = self.numerals.tidy(cells.drop_null()[:2000].cast(pa.string())).drop_null()
        if not len(some) and is_text(cells):
            some = self.numerals.tidy(cells).drop_null()[:2000]
        if not len(some):
            return None
        texts = [self.options.relabel(text) for text in some[:50].to_pylist()]
        if are_seasons(texts):
            return "seasons"
        if 2 * sum(map(is_date, texts)) > len(texts):
            return "dates"
        if self.options.labels:
            return "labels"
        example = f"{where(int(matches(cells.cast(pa.string()), '[0-9]').argmax()))}: {shown(some[0])}"
        for names, pattern, problem in _LOOKALIKES if is_text(cells) else ():
            settled = self.numerals.given and "." in str(some[0])
            if not settled and re.search(names, self.name, re.IGNORECASE) and matches(some, f"^({pattern})$").all():
                way_out = f", or give {give('decimal', '.')} if it is a number" * ("." in str(some[0]))
                raise DataError(f"{example} {problem}{way_out}")
        if matches(some, f"^{DIGITS}$").all():
            return "dates"
        if self.dates.order and names_a_date(self.name) and matches(some, r"^\d{5,8}$").all():
            return "packed"
        if matches(some, r"^0?1:\d\d:\d\d$").any() and matches(some, r"^[2-5]\d:\d\d$").any():
            self.own_cautions.append(
                f"{example} counts as hours and minutes; if it is a stopwatch's, write 45:00 as 0:45:00"
            )
        if matches(some, r"^\d[\d\W]*$").all():
            with suppress(DataError):
                return self._disguised(some, np.unique(self.numerals.read(some, str)), example)
        labels = [text for text in texts if re.search(r"[^\W\d]|[:+]", text) and not re.fullmatch(NUMBER, text)]
        return "labels" if 2 * sum(map(bool, map(parse, labels))) > len(texts) else "numbers"

    def _disguised(self, some: pa.Array, numbers: Array, example: str) -> str:
        """Decide the form of cells that look like numbers, but may be a spreadsheet's dates or times of day."""
        serial = numbers[0] >= SERIAL_1970 and numbers[-1] < SERIAL_2050
        if self.options.dates == "serial" or (serial and names_a_date(self.name) and not self.numerals.given):
            return "serial"
        hhmm = matches(some, _HHMM).all() and (numbers % 100 < 60).all() and numbers[-1] >= 100
        named = unit_in(self.name)
        if hhmm and self.options.unit and named in (None, "hours"):
            return "hhmm"
        if self.numerals.given or named not in (None, "hours", "days"):
            return "numbers"
        hhmm &= named != "days"
        if hhmm and matches(some, r"^\d{4}$").all() and numbers[0] < 1000:
            return "hhmm"
        plain = f"or {give('decimal', '.')} if it is a plain number"
        if serial and numbers[0] >= SERIAL_2000:
            day = np.datetime64(int(from_serial(numbers[0])), "s").astype("datetime64[D]")
            self.own_cautions.append(
                f"{example} may be a spreadsheet's serial date, the earliest being {day}; "
                f"give {give('dates', 'serial')} if it is, {plain}"
            )
        elif names_a_date(self.name) and matches(some, _PACKED).all():
            self.own_cautions.append(
                f"{example} may be a date with its parts run together; if it has a day, a month and a year, give "
                f"{give('dates', 'ymd')}, or dmy, or mdy, and otherwise {IN_FULL}; {plain}"
            )
        elif hhmm and numbers[0] >= 100 and _skips_at_sixty(numbers):
            self.own_cautions.append(
                f"{example} may be a time of day written as hhmm, since the times skip from 59 to 100; "
                f"give {give('unit', 'hours')} if it is, {plain}"
            )
        elif named != "days" and matches(some, _H_MM).all() and _skips_at_sixty(np.round(100 * numbers)):
            self.own_cautions.append(f"{example} may be hours and minutes; if it is, write 8.30 as 8:30, {plain}")
        return "numbers"


def _is_span(cells: pa.Array) -> bool:
    return bool(pa.types.is_duration(cells.type) or pa.types.is_time(cells.type))


def _skips_at_sixty(numbers: Array) -> bool:
    """Whether sorted numbers step as a clock does: 800, 830, 900, 930."""
    minutes = numbers // 100 * 60 + numbers % 100
    evener = len(set(np.diff(minutes))) < len(set(np.diff(numbers))) and len(numbers) > 3
    regular = evener and np.diff(minutes).min() in (5, 10, 15, 20, 30) and np.ptp(numbers) >= 130
    many = len(set(numbers[numbers >= 100] % 100)) >= 15 and np.ptp(numbers) >= 300  # by chance 0.6¹⁵, or 1 in 2000
    return bool(regular or many)


def unwrapped(times: Array, period: int) -> Array:
    """Count headers on past midnight or the new year, so that 22:00, 23:00, 0:00 become 22, 23, 24."""
    falls = np.diff(times, prepend=-np.inf) < 0
    once = period and len(times) > 2 and falls.sum() == 1 and times[-1] <= times[0]
    return times + period * np.cumsum(falls) if once else times
