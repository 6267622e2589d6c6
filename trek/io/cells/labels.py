"""Times that are written as labels, such as week_12, 3 months or Baseline: one parser for cells and for headers."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek._util.text import give, shown
from trek.data.clock import SECONDS
from trek.io.cells.numerals import NUMBER, Numerals, Where
from trek.io.options import Options

UNITS = {
    name: unit
    for unit, names in {
        "seconds": "s sec secs second seconds",
        "minutes": "min mins minute minutes",
        "hours": "h hr hrs hour hours",
        "days": "d day days",
        "weeks": "w wk wks week weeks",
        "months": "mo mos mon mth mths month months",
        "years": "y yr yrs year years",
        "m": "m",  # minutes or months
    }.items()
    for name in names.split()
}
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_CALENDAR = {  # for each name: its number, its unit, and the period after which it recurs
    short: (number, unit, len(names.split()))
    for unit, names in (("months", _MONTHS), ("days", _WEEKDAYS))
    for number, name in enumerate(names.split(), 1)
    for short in (name, name[:3], name[:4])
}
_UNIT = "|".join(sorted(UNITS, key=len, reverse=True))
_DIGITS = r"\d+(?:[.,]\d+)?"
_AMOUNT = rf"({_DIGITS}(?:e[+-]?\d+)?) ?({_UNIT})(?![a-z]),? ?"
_DURATION = re.compile(rf"(?P<sign>[+-]?)(?P<parts>(?:{_AMOUNT})*)\+?(?P<clock>\d+:\d\d(?::\d\d(?:\.\d+)?)?)?")
_AM_PM = re.compile(r"(0?\d|1[0-2])(?:[:.]([0-5]\d)(?::([0-5]\d))?)?\s?([ap])\.?m\.?")
_UNIT_FIRST = re.compile(
    rf"(?P<head>(?:.*[\W_])?)(?P<unit>{_UNIT})(?P<gap>[\s_:#]*|\.)(?P<number>[+-]?{_DIGITS})(?P<tail>(?:[\s_(),/].*)?)"
)
_NUMBER_FIRST = re.compile(
    rf"(?P<head>(?:\D*|.*[\s_(])??)(?P<number>(?:(?<!\w)[+-])?{_DIGITS})[\s_.-]?(?P<unit>{_UNIT})(?P<tail>(?:[\W_].*)?)"
)
_LAST_NUMBER = re.compile(rf"(.*?)(-?{_DIGITS})(\D*)")
_ZERO = r"(?<![a-z])(baseline|base|bl|birth|pre[ _.-]?dose)(?![a-z])"
_BEFORE = r"^[\W_]*(before|prior|ago)(?![a-z])"
_PRE_OR_POST = r"^ (?:(pre)|post|after|later)(?:[ -]?(?:dose|op)|(?![a-z]))"  # 30 min pre-dose; not Day 1 pre-dose
_IDLE = rf"{_ZERO}|(?<![a-z])((visit|v|arm)[\W_]*\d*|follow[\W_]?up|fu|at|^x)(?![a-z])"  # words that change no time


class Label(NamedTuple):
    """The time that a label states."""

    number: str
    unit: str | None
    wording: str  # the rest of the text, which the labels of one series share
    letter: str = ""  # a letter before the number, which may or may not be the unit: y1, h_2
    period: int = 0  # the period after which the name of a month, a weekday or an hour comes again
    start: bool = False  # whether it names the start, as baseline does

    def joins(self, wording: str) -> bool:
        """Whether this label is the start of a series with that wording, as Baseline (kg) is beside Week 4 (kg)."""
        return self.start and all(word in wording for word in self.wording.split())


def parse(text: str) -> Label | None:
    """The time in a text, if it has one."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text.strip()).replace("−", "-").lower()
    text = re.sub(r"^(\d+) ?\[\D*\1]$", r"\1", text)  # the World Bank's 2010 [YR2010]
    text = re.sub(r"^(\d\d?) ?\+ ?([0-6])$", r"\1w \2d", text)  # a gestational age, 24+3
    if re.fullmatch(NUMBER, text):
        return Label(text, None, "#")
    return _time_of_day(text) or _duration(text) or _with_unit(text) or _named(text) or _numbered(text)


def _time_of_day(text: str) -> Label | None:
    found = _AM_PM.fullmatch({"noon": "12 pm", "midnight": "12 am"}.get(text, text))
    if not found:
        return None
    hours = int(found[1]) % 12 + 12 * (found[4] == "p") + int(found[2] or 0) / 60 + int(found[3] or 0) / 3600
    return Label(f"{hours:.17e}", "hours", "", period=24)


def _duration(text: str) -> Label | None:
    """Parse a duration such as 1:30, 1h 30min or pandas's -1 days +23:00:00, in the first unit that it names."""
    found = _DURATION.fullmatch(text)
    parts = re.findall(_AMOUNT, found["parts"]) if found else []
    if not found or not (found["clock"] or len(parts) > 1 or (parts and "e" in parts[0][0])):
        return None
    units = [UNITS[name] for _, name in parts]
    units = [_minutes_or_months(set(units)) or "minutes" if unit == "m" else unit for unit in units]
    named = sum(float(part[0].replace(",", ".")) * SECONDS[unit] for part, unit in zip(parts, units, strict=True))
    clock = sum(float(part) * 60 ** (2 - place) for place, part in enumerate((found["clock"] or "0").split(":")))
    seconds = named + clock if found["sign"] != "-" else -named + (clock if parts else -clock)
    unit = units[0] if parts else "hours"
    return Label(f"{seconds / SECONDS[unit]:.17e}", unit, "", period=24 * (not parts and 0 <= seconds < 86400))


def _with_unit(text: str) -> Label | None:
    """Parse a label with a unit, such as Week 4, cd4_m6, 3 months or 2 days before."""
    found = _UNIT_FIRST.fullmatch(text)
    if found and re.match(rf"[\W_]*({_UNIT})(?![a-z])\D*$", found["tail"]):  # 1 year 6 months, among other words
        return None
    number_first = not found
    found = found or _NUMBER_FIRST.fullmatch(text)
    if not found or re.search(r"\d\s*(-|–|to|:)\s*$|[<>~≤≥]", found["head"]):  # a range or a bound
        return None
    tail, before = re.subn(_BEFORE, "", found["tail"])
    if number_first and (side := re.match(_PRE_OR_POST, tail)):
        tail = tail[side.end() :]
        before = bool(side[1])
    number = "-" * bool(before) + found["number"].lstrip("+")
    wording = re.sub(r"[\W_]", "", re.sub(_IDLE, "", f"{found['head']} {tail}"))
    name = found["unit"]
    letter = name + found["gap"] if not number_first and (len(name) == 1 or name == "hr") else ""
    return Label(number, UNITS[name], wording, letter)


def _named(text: str) -> Label | None:
    """Parse a label without a number, such as Baseline, Feb or Tuesday."""
    rest = re.findall(r"[^\W_]+", re.sub(_IDLE, " ", text))
    if re.search(_ZERO, text) and not any(map(str.isdigit, rest)):
        return Label("0", None, " ".join(rest), start=True)
    dates = [word for word in rest if word in _CALENDAR]
    if len(dates) != 1 or re.search(r"(?<![a-z])\d", text):
        return None
    number, unit, period = _CALENDAR[dates[0]]
    return Label(str(number), unit, f"{period}#" + "".join(word for word in rest if word != dates[0]), period=period)


def _numbered(text: str) -> Label | None:
    """Take the last number of a label such as Visit 3, X12 or 400 nm, whatever it counts."""
    found = _LAST_NUMBER.fullmatch(text)
    if not found:
        return None
    number = "-" + found[2] if re.fullmatch(r"x\.", found[1]) else found[2]
    return Label(number, None, re.sub(r"[^\w#]|_|s(?=[\W_]*#)", "", f"{found[1]}#{found[3]}"))


def _minutes_or_months(units: set[str | None]) -> str | None:
    """Decide whether m means minutes or months, from the units of the other labels."""
    if units & {"seconds", "hours", "months"}:
        return "minutes" if not units & {"months", "years"} else "months"
    return "months" if units & {"weeks", "years"} else "minutes" if "minutes" in units else None


def has_a_sure_unit(labels: Sequence[Label]) -> bool:
    """Whether the labels surely name a unit. W4 and D7 do, but Y1 and h_2 do so only beside another unit."""
    units = {label.unit for label in labels} - {None}
    return len(units) > 1 or any(label.unit and label.letter in ("", "d", "w", "m") for label in labels)


def are_times(texts: Collection[str]) -> bool:
    """Whether most of some distinct texts are times with a unit, or name the start."""
    labels = [label for label in map(parse, texts) if label and (label.unit or label.start)]
    return len(texts) > 1 and 2 * len(labels) > len(texts) and has_a_sure_unit(labels)


class Labels:
    """A reader that puts the labels of one column or one row of headers on one clock. The first batch sets its unit."""

    def __init__(self, options: Options, headers: bool = False) -> None:
        self.options = options
        self.headers = headers
        self.numerals = Numerals(options, point_may_group=False)
        self.like: tuple[str, Label] | None = None  # the label that the others must resemble
        self.unit: str | None = None
        self.period = 0
        self.hyphens: bool | None = None  # whether week-1 is week 1
        self.guesses: dict[str, float] = {}  # the labels whose time is not the number in them
        self.cautions: list[str] = []

    def read(self, texts: list[str], where: Where) -> Array:
        """The time of each label, in `unit`."""
        given = [self.options.relabel(text) for text in texts]
        labels = [self._parse(text, k, where) for k, text in enumerate(given)]
        # These fit any series: a start, a bare 0, and a number that the user gave.
        free = [
            label.start or (label.wording == "#" and (text != own or not label.number.strip("0.,")))
            for text, own, label in zip(texts, given, labels, strict=True)
        ]
        counted = [k for k in range(len(texts)) if not free[k]]
        for k in [*counted, *(k for k, label in enumerate(labels) if label.start)]:
            self._compare(texts[k], labels[k], where(k) if self.like and labels[k][1:3] != self.like[1][1:3] else "")
        numbers = self.numerals.read(pa.array([label.number for label in labels], pa.string()), where)
        numbers = self._signed(numbers, given, counted)
        units = self._units(labels, given, where)
        if self.unit is None and any(units):
            durations = all(given[k][0] in "+-0123456789" for k in counted)
            named = [(abs(number) * SECONDS[unit], unit) for number, unit in zip(numbers, units, strict=True) if unit]
            self.unit = min(named)[1] if durations else min((unit for _, unit in named), key=SECONDS.__getitem__)
        factors = [SECONDS[unit] / SECONDS[self.unit] if unit and self.unit else 1.0 for unit in units]
        times = numbers * np.array(factors)
        periods = {labels[k].period for k in counted}
        self.period = periods.pop() if len(periods) == 1 else 0
        for k, (text, label) in enumerate(zip(texts, labels, strict=True)):
            if label.start or text != given[k] or factors[k] != 1 or label.period in (7, 12):
                self.guesses.setdefault(text, float(times[k]))
        return times

    def _parse(self, text: str, k: int, where: Where) -> Label:
        label = parse(text)
        if label is None or (not self.headers and text[0] in "<>~≤≥"):
            raise DataError(f"{where(k)}: {shown(text)} is not a time; {_ways_out(text)}")
        return label

    def _compare(self, text: str, label: Label, place: str) -> None:
        """Refuse a label that is not of the same series as the first."""
        if self.like is None and not label.start:
            self.like = text, label
        first, like = self.like or ("", Label("0", None, ""))
        same = label.wording == like.wording and bool(label.unit) == bool(like.unit)
        if not (label.joins(like.wording) if label.start else same):
            others = f"is not worded like the other times, such as {shown(first)}" if first else "is not a time"
            raise DataError(f"{place}: {shown(text)} {others}; {_ways_out(text)}")

    def _signed(self, numbers: Array, texts: list[str], counted: list[int]) -> Array:
        """Read dashes as minus signs if that puts the labels in order, as in D-7, D-1.

        R writes 3 and -3 as X3 and X.3.
        """
        if self.hyphens is None and counted:
            in_order = len(counted) > 1 and bool((np.diff(numbers[counted]) >= 0).all())
            self.hyphens = all(re.search(r"[^\W\d_]-\d", texts[k]) for k in counted) and not in_order
        unsigned = self.hyphens or not any(re.match(r"X\d", text) for text in texts)
        flip = np.zeros(len(texts), dtype=bool)
        flip[counted] = [bool(unsigned and (self.hyphens or re.match(r"(?i)x\.\d", texts[k]))) for k in counted]
        return np.where(flip, abs(numbers), numbers)

    def _units(self, labels: list[Label], texts: list[str], where: Where) -> list[str | None]:
        units = [label.unit for label in labels]
        if not self.unit and not has_a_sure_unit(labels):
            return [None] * len(labels)
        if "m" not in units:
            return units
        k = units.index("m")
        answer = self.options.expected_unit if self.options.expected_unit in ("minutes", "months") else None
        meant = _minutes_or_months({*units, self.unit}) or answer or ("months" if labels[k].letter else None)
        if meant is None:
            question = (
                f"{where(k)}: is {shown(texts[k])} in minutes or in months? Give {give('unit', 'minutes')}, or months"
            )
            if not self.headers or set(units) - {"m", None}:
                raise DataError(question)
            self.cautions.append(f"{question}; until then these times are plain numbers")
        return [meant if unit == "m" else unit for unit in units]


def _ways_out(text: str) -> str:
    text = text[:40]
    return f"give its time with {give('labels', {text: 'TIME'})}, or leave it out with {give('na', text)}"
