"""Periods and cuts: converting their length to a clock's units, and placing each time within its period."""

import datetime
import re
import warnings
from numbers import Real

import numpy as np

from trek._util.arrays import Array
from trek._util.errors import DataError, FitWarning, check_number
from trek.data.clock import SECONDS, Clock, to_seconds

Length = float | str | datetime.timedelta | np.timedelta64
DIGITS = 10  # a time within a period is rounded to this many digits, so that every day has the same times
MONDAY = np.datetime64("1970-01-05", "us")  # dates are cut from this day on, so that all files agree
_UNITS = {"s": "seconds", "sec": "seconds", "min": "minutes", "h": "hours", "hr": "hours", "d": "days", "w": "weeks"}


def parse_length(name: str, length: object) -> float | str:
    """Check a length, which is a positive number or a duration such as "24 hours"."""
    if isinstance(length, datetime.timedelta | np.timedelta64):
        length = f"{np.timedelta64(length) / np.timedelta64(1, 'h'):.15g} hours"
    if isinstance(length, Real):
        return check_number(name, length)
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*([a-z]*)", str(length).strip().lower())
    if found and not found[2]:
        return check_number(name, float(found[1]))
    unit = found and _UNITS.get(found[2], found[2].removesuffix("s") + "s")
    if not found or unit not in SECONDS:
        raise DataError(
            f"{name} must be a number in the units of the times, or such as '24h' or '7 days', not {length!r}"
        )
    return f"{check_number(name, float(found[1])):.15g} {unit}"


def number_in(length: float | str) -> float:
    """A checked length without its unit."""
    return float(str(length).split()[0])


def in_units(name: str, length: object, clock: Clock) -> float:
    """A length in the units of a clock."""
    parsed = parse_length(name, length)
    if (parsed, clock.unit, clock.dated) == (24, "days", True):
        warnings.warn(f"these times are in days, so {name}=24 is 24 days long; for one day, give '24h'", FitWarning, 3)
    if isinstance(parsed, float):
        return parsed
    if clock.unit is None:
        raise DataError(
            f"{name}={length!r} has a unit, but the times have none; give a number, in the times' own units"
        )
    count, unit = parsed.split()
    return float(count) * SECONDS[unit] / SECONDS[clock.unit]


def warn_of_utc(name: str) -> None:
    """Warn that days begin at midnight in UTC, where the times had another zone."""
    warnings.warn(
        f"these times were converted from their time zone to UTC, so the {name} follows the clock in UTC; for the "
        "local clock, give cut= where the curves are made or read, or remove the zone",
        FitWarning,
        stacklevel=3,
    )


def midnight(clock: Clock) -> float:
    """The time at which the day of a clock's origin begins, if that is a date; and else 0."""
    return float(np.ravel(np.asarray(clock.numbers([str(clock.origin)[:10]])))[0]) if clock.dated else 0.0


def recounted(times: Array, clock: Clock, length: object) -> tuple[float, Clock, Array, Clock | None]:
    """Prepare times for cutting.

    Returns the length, its clock, the times in its unit, and for dates their new origin.
    """
    parsed = parse_length("cut", length)
    size = in_units("cut", parsed, clock)
    kept = "subject" if clock.origin == "subject" else None  # new recordings must be counted from there too
    if clock.unit is None:
        return size, Clock(None, kept), times, None
    count, unit = parsed.split() if isinstance(parsed, str) else (size, clock.unit)
    times = times.astype(float) * (SECONDS[clock.unit] / SECONDS[unit])
    if not clock.dated:
        return float(count), Clock(unit, kept), times, None
    origin = np.datetime64(str(clock.origin), "us")
    lead = (origin - MONDAY) % np.timedelta64(round(1e6 * float(count) * SECONDS[unit]), "us")
    return (
        float(count),
        Clock(unit),
        times + to_seconds(np.asarray(lead)) / SECONDS[unit],
        Clock(unit, str(origin - lead)),
    )


def divided(times: Array, period: float) -> tuple[Array, Array]:
    """The number of whole periods before each time, and the time that is left."""
    whole = np.floor(times.astype(float) / period + 10.0**-DIGITS)
    return whole, np.round(np.maximum(times - whole * period, 0), DIGITS - int(np.log10(period)))
