"""What a user may say about a file, and how messages name the way out."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from trek._util.errors import DataError, check_choice
from trek.data.clock import Origin
from trek.data.frames import listed


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `trek.read`, which documents them."""

    id: str | None = None
    time: str | Sequence[str] | None = None
    value: str | Sequence[str] | None = None
    weight: str | None = None
    outcome: str | None = None
    covariates: str | Sequence[str] = ()
    layout: str | None = None
    unit: str | None = None
    origin: Origin = None
    dates: str | None = None
    decimal: str | None = None
    sep: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    na: Sequence[str] = ()

    def __post_init__(self) -> None:
        check_choice("layout", self.layout, (None, "long", "wide"))
        check_choice("dates", self.dates, (None, "dmy", "mdy", "ymd"))
        check_choice("decimal", self.decimal, (None, ".", ","))
        sep = {"tab": "\t", "\\t": "\t", "space": " "}.get(self.sep or "", self.sep)
        if sep is not None and (len(sep) != 1 or not sep.isascii() or sep in '"\r\n'):
            raise DataError(f"sep must be one character, 'tab' or 'space', not {sep!r}")
        if isinstance(self.value, int | float):
            object.__setattr__(self, "value", str(self.value))
        if self.outcome is not None and self.value is not None and self.series is None:
            raise DataError("give either a column that names the outcome and one of values, or a column for each")
        na = self.na if isinstance(self.na, list | tuple | set) else [self.na]
        object.__setattr__(self, "sep", sep)
        object.__setattr__(self, "na", tuple(map(str, na)))

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Options":
        for name in given.keys() - cls.__dataclass_fields__:
            raise TypeError(f"there is no option {name!r}; the options are {', '.join(cls.__dataclass_fields__)}")
        return cls(**given)

    @property
    def times(self) -> list[str]:
        return list(map(str, listed(self.time)))

    @property
    def series(self) -> str | None:
        """The one name that `value` gives, if it does."""
        return self.value if isinstance(self.value, str | None) else None


def give(name: str, value: str) -> str:
    """An option as the command and as the library spell it."""
    return f"--{name} {shlex.quote(value)} (in Python, {name}={value!r})"


def shown(text: object) -> str:
    """A user's text, quoted and cut to fit a one-line message."""
    whole = str(text)
    return repr(whole if len(whole) <= 40 else whole[:37] + "...")
