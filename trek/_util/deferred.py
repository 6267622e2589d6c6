"""Results that are costly, and that many users never ask for."""

from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class Deferred(Generic[T]):
    """A value that is computed when it is first asked for. What it was computed from is then released."""

    def __init__(self, compute: Callable[[], T]) -> None:
        self._compute = compute

    @classmethod
    def of(cls, value: T) -> "Deferred[T]":
        """Wrap a value that is known already."""
        return cls(lambda: value)

    def __call__(self) -> T:
        value = self._compute()
        self._compute = lambda: value
        return value

    def __reduce__(self) -> tuple[object, tuple[T]]:
        return Deferred.of, (self(),)
