"""Records that add field by field, so that results of threads, chunks and partitions all combine by `+`."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import reduce
from operator import add
from typing import Self, TypeVar

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Additive:
    """A dataclass whose fields are all sums."""

    def __add__(self, other: Self) -> Self:
        names = [field.name for field in fields(self)]
        return type(self)(**{name: getattr(self, name) + getattr(other, name) for name in names})

    def __mul__(self, weight: float) -> Self:
        """The sums if each term counted `weight` times. Counts are left unrounded, and lists as they are."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return type(self)(**{name: each if isinstance(each, list) else each * weight for name, each in values.items()})


def total(parts: Iterable[T]) -> T:
    """The sum, in order, of one or more parts."""
    return reduce(add, parts)
