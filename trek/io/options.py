"""The options with which a user says how to read a file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any, Protocol

from trek._util.errors import DataError, check_choice, check_number
from trek._util.text import shown
from trek.data.clock import Clock, Origin
from trek.data.frames import SIZES, Columns, Reference, listed, references
from trek.data.legend import Legend
from trek.data.periods import parse_length
from trek.data.selection import Conditions, Where, conditions
from trek.spaces.domain import Box

_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"  # a number as it is typed in a command


class Precedent(Protocol):
    """The part of a `trek.Model` that the reader needs, to read a file as the model's own was read."""

    @property
    def columns(self) -> Columns: ...

    @property
    def clock(self) -> Clock: ...

    @property
    def legend(self) -> Legend: ...

    @property
    def box(self) -> Box: ...


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `trek.read`, which documents them."""

    id: str | None = None
    time: str | Sequence[str] | None = None
    value: str | Sequence[str] | None = None
    weight: str | None = None
    outcome: str | None = None
    covariates: str | Sequence[str] = ()
    censored: str | None = None
    lower_limit: str | float | None = None
    upper_limit: str | float | None = None
    trials: str | float | None = None
    exposure: str | float | None = None
    repeat: str | None = None
    cut: float | str | None = None
    where: Where | Conditions | None = None
    reference: Reference | None = None
    layout: str | None = None
    unit: str | None = None
    origin: Origin = None
    dates: str | None = None
    decimal: str | None = None
    sep: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    na: Sequence[str] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    like: Precedent | None = None

    def __post_init__(self) -> None:
        check_choice("layout", self.layout, (None, "long", "wide", "columns"))
        check_choice("dates", self.dates, (None, "dmy", "mdy", "ymd", "serial"))
        check_choice("decimal", self.decimal, (None, ".", ","))
        sep = {"tab": "\t", "\\t": "\t", "space": " "}.get(self.sep or "", self.sep)
        if sep is not None and (len(sep) != 1 or not sep.isascii() or sep in '"\r\n'):
            raise DataError(f"sep must be one character, 'tab' or 'space', not {sep!r}")
        if isinstance(self.value, int | float):
            object.__setattr__(self, "value", str(self.value))
        if self.outcome and self.value is not None and self.series is None:
            raise DataError("give either a column that names the outcome and one of values, or a column for each")
        for name in (*SIZES, "lower_limit", "upper_limit"):
            given = getattr(self, name)
            if isinstance(given, Real) or re.fullmatch(_NUMBER, str(given)):
                object.__setattr__(self, name, check_number(name, float(given)) if name in SIZES else float(given))
        if self.cut is not None:
            object.__setattr__(self, "cut", parse_length("cut", self.cut))
        object.__setattr__(self, "where", conditions(self.where))
        object.__setattr__(self, "reference", references(self.reference))
        na = self.na if isinstance(self.na, list | tuple | set) else [self.na]
        object.__setattr__(self, "sep", sep)
        object.__setattr__(self, "na", tuple(map(str, na)))
        if not isinstance(self.labels, Mapping | None):
            raise DataError(f"labels must map labels to times, as {{'Screening': -2}} does, not {self.labels!r}")
        labels = {str(label).strip(): str(time).strip() for label, time in (self.labels or {}).items()}
        for label in (label for label, time in labels.items() if not time):
            raise DataError(f"labels gives no time for {shown(label)}")
        object.__setattr__(self, "labels", labels)

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Options":
        for name in given.keys() - cls.__dataclass_fields__:
            raise TypeError(f"there is no option {name!r}; the options are {', '.join(cls.__dataclass_fields__)}")
        return cls(**(given if given.get("like") is None else _as_fitted(given["like"], given)))

    @property
    def expected(self) -> Columns:
        """The columns to look for before any guess is made."""
        return self.like.columns if self.like else Columns(None, None, None)

    @property
    def expected_unit(self) -> str | None:
        unit = self.unit or (self.like.clock.unit if self.like else None)
        return unit and f"{unit}".lower().removesuffix("s") + "s"

    @cached_property
    def _times_of_labels(self) -> dict[str, str]:
        return {_key(label): time for label, time in self.labels.items()}

    def relabel(self, text: str) -> str:
        """The time that `labels` gives for a text, or else that text."""
        return self._times_of_labels.get(_key(text), text) if self.labels else text

    @property
    def times(self) -> list[str]:
        return list(map(str, listed(self.time)))

    @property
    def series(self) -> str | None:
        """The one name that `value` gives, if it does."""
        return self.value if isinstance(self.value, str | None) else None


def _key(label: str) -> str:
    return " ".join(label.casefold().split()).removesuffix(".0")


def _as_fitted(model: Precedent, given: dict[str, Any]) -> dict[str, Any]:
    """The given options, and those that the model's own file needed and that are never guessed."""
    if not hasattr(model, "legend") or not hasattr(model, "box"):
        raise DataError(f"like must be a trek.Model, not a {type(model).__name__}")
    columns = model.columns
    options: dict[str, object] = {"weight": columns.weight, "covariates": columns.covariates}
    options |= {role: getattr(columns, role) for role in (*SIZES, "cut", "reference")}
    if model.clock.origin == "subject":
        options["origin"] = "subject"
    if model.box.low.ndim and isinstance(columns.time, tuple):
        options["time"] = columns.time
    if model.legend.labels and isinstance(given.get("labels"), Mapping | None):
        given = given | {"labels": {**dict(model.legend.labels), **(given.get("labels") or {})}}
    value = given.get("value")
    if isinstance(columns.value, tuple) and value in columns.value:  # one of the outcomes
        return options | given | {"value": [value]}
    if columns.has_outcomes and "outcome" not in given and isinstance(value, str | None):
        options |= {"outcome": columns.outcome, "value": columns.value}
    return options | given
