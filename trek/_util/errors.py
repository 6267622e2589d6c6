"""The exceptions and warnings that trek raises, and the checks of settings that raise them."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import TypeGuard


class DataError(ValueError):
    """Input that cannot be used. The message names the cause, and the row, curve or column."""


class TooLargeError(DataError, MemoryError):
    """A job past a stated limit or past the memory, refused before any work is done."""


class FitWarning(UserWarning):
    """The fit is usable, with a reservation that the message states."""


def is_count(value: object) -> TypeGuard[int]:
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_count(name: str, value: object, least: int = 1) -> int:
    if not is_count(value) or value < least:
        raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def check_number(name: str, value: object, *, zero: bool = False) -> float:
    """Check that a setting is a finite positive number, or a non-negative one if `zero` is allowed."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not math.isfinite(number) or number < 0 or (number == 0 and not zero):
        raise DataError(f"{name} must be a {'non-negative' if zero else 'positive'} number, not {value!r}")
    return number


def check_choice(name: str, value: object, choices: Collection[str | None]) -> None:
    if not isinstance(value, str | None) or value not in choices:
        raise DataError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
