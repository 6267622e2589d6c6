"""How dates and durations become numbers: a unit and an origin."""

import datetime
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from trek._util.arrays import Array
from trek._util.errors import DataError, check_choice
from trek._util.text import ISO_DATE

if TYPE_CHECKING:
    import pandas as pd

SECONDS = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86400.0,
    "weeks": 7 * 86400.0,
    "months": 365.25 / 12 * 86400,
    "years": 365.25 * 86400,
}
EPOCH = np.datetime64("1970-01-01", "us")
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)")
# A time of day that ends in its offset from UTC, or in Z for none.
OFFSET = r"(\d:\d\d(?::\d\d)?(?:\.\d+)?) ?(?:[+-]\d\d(?::?\d\d)?|Z)$"
_STAMPS = datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64
Origin = str | datetime.date | np.datetime64 | None


@dataclass(frozen=True)
class Clock:
    """The unit and the origin in which times are counted.

    `unit` is None for plain numbers. `origin` is an ISO date, "subject" (each curve's first visit), a time of day
    such as "22:00" (at which each day starts) or None.
    """

    unit: str | None = None
    origin: str | None = None

    @classmethod
    def choose(cls, kind: str, earliest: float, unit: str | None, origin: Origin) -> "Clock":
        """The clock for times of NumPy kind "M" (dates), "m" (durations) or "f", the first at `earliest` seconds."""
        if unit is not None:
            if kind == "f":
                raise DataError(f"unit={unit!r} needs dates or durations as times; plain numbers are taken as they are")
            unit = f"{unit}".lower().removesuffix("s") + "s"
            check_choice("unit", unit, SECONDS)
        if kind != "f":
            unit = unit or "days"
        if origin == "subject":
            return cls(unit, "subject")
        if kind == "m" and _TIME_OF_DAY.fullmatch(str(origin)):
            return cls(unit, str(origin))
        if kind != "M":
            if origin is not None:
                raise DataError(f"origin={origin!r} needs dates as times; use origin='subject' or leave it out")
            return cls(unit)
        try:
            start = EPOCH + np.timedelta64(round(earliest * 1e6), "us") if origin is None else np.datetime64(origin)
        except ValueError:
            raise DataError(f"origin must be 'subject' or a date such as 2024-01-31, not {origin!r}") from None
        return cls(unit, str(np.datetime_as_string(start, unit="auto")))

    @property
    def dated(self) -> bool:
        return self.origin not in (None, "subject") and not self.daily

    @property
    def daily(self) -> bool:
        return bool(_TIME_OF_DAY.fullmatch(self.origin or ""))

    def count(self, seconds: Array) -> Array:
        """Seconds (since 1970, for dates) in this clock's unit, from its origin if that is a date or a time of day."""
        elapsed = seconds - self._start
        return (elapsed % SECONDS["days"] if self.daily else elapsed) / SECONDS[self.unit or "seconds"]

    def numbers(self, times: object) -> object:
        """Convert dates or durations to numbers on this clock. Anything else is returned unchanged."""
        given = temporal(times)
        if given is None:
            return times
        if self.unit is None or self.dated != (given.dtype.kind == "M"):
            kind = "dates" if given.dtype.kind == "M" else "durations"
            raise DataError(f"{kind} cannot be placed among the model's times; give numbers, in its units ({self})")
        return self.count(to_seconds(given))

    def dates(self, times: Array) -> Array:
        """Times on a clock whose origin is a date, as ISO text."""
        seconds = np.round(times * SECONDS[self.unit or "days"]).astype("timedelta64[s]")
        texts = np.datetime_as_string(np.datetime64(self.origin, "s") + seconds, unit="auto")
        return np.asarray(np.char.replace(texts, "T", " ").astype(object))

    def convert(self, times: Array, source: "Clock") -> Array:
        """Convert times from the clock `source` to this one.

        If `source` states no unit or origin, it is taken to have those of this clock.
        """
        if self == Clock() or source == Clock():
            return times
        if self.dated and source.origin is None:
            return Clock(self.unit).convert(times, source)
        if source.dated != self.dated:
            raise DataError(f"the times are in {source} but the model's are in {self}; read both with one origin")
        if None in (source.unit, self.unit) or (source.unit, source._start) == (self.unit, self._start):
            return times
        return self.count(times * SECONDS[source.unit or "seconds"] + source._start)

    def shared(self, other: "Clock") -> "Clock | None":
        """The clock that two sets of times share, if they differ at most in that only one names its unit."""
        agree = self.origin == other.origin and len({self.unit, other.unit} - {None}) <= 1
        return Clock(self.unit or other.unit, self.origin) if agree else None

    @property
    def _start(self) -> float:
        """The origin in seconds: since 1970, or since midnight."""
        if found := _TIME_OF_DAY.fullmatch(self.origin or ""):
            return int(found[1]) * SECONDS["hours"] + int(found[2]) * SECONDS["minutes"]
        return float(to_seconds(np.array([self.origin], dtype="datetime64[us]"))[0]) if self.dated else 0.0

    def __str__(self) -> str:
        origin = "each subject's first visit" if self.origin == "subject" else self.origin
        return (self.unit or "time") + (f" since {origin}" if origin else "")


def temporal(times: object) -> Array | None:
    """Convert dates (to UTC) or durations from NumPy, pandas, Python or ISO text to a NumPy array.

    Returns None if `times` are neither dates nor durations.
    """
    try:
        given = np.asarray(times)
    except ValueError:
        return None
    if given.dtype.kind in "mM":
        return given
    if given.dtype.kind not in "OU":
        return None
    import pandas as pd

    flat = given.ravel()
    first = next(iter(flat[~pd.isna(flat)]), None)
    if isinstance(first, pd.Period):
        flat = np.asarray(pd.PeriodIndex(flat).to_timestamp())
    elif not isinstance(first, _STAMPS) and not re.match(ISO_DATE, str(first)):
        return None
    if any(isinstance(time, int | float) and time == time for time in flat):
        raise DataError("the times mix dates or durations with plain numbers")
    try:
        if isinstance(first, datetime.timedelta | np.timedelta64):
            return np.asarray(pd.to_timedelta(flat)).reshape(given.shape)
        return np.asarray(pd.to_datetime(flat, utc=True, format="ISO8601").tz_convert(None)).reshape(given.shape)
    except (TypeError, ValueError) as error:
        raise DataError(f"a time is not a valid date or duration: {str(error).splitlines()[0]}") from None


def wall_clock(stamps: "pd.Series") -> "pd.Series":
    """Remove the time zone from a column of dates, so that they read as the local clock did."""
    import pandas as pd

    if isinstance(stamps.dtype, pd.DatetimeTZDtype):
        return stamps.dt.tz_localize(None)
    if stamps.dtype.kind == "O" and re.search(OFFSET, str(next(iter(stamps.dropna()), ""))):
        return stamps.map(lambda stamp: re.sub(OFFSET, r"\1", str(stamp)), na_action="ignore")
    return stamps


def to_seconds(times: Array) -> Array:
    """NumPy dates (since 1970) or durations in seconds; NaT becomes NaN."""
    return (times - EPOCH if times.dtype.kind == "M" else times) / np.timedelta64(1, "s")
