"""Dictionaries whose functions all overlap: Fourier's, and a user's own."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek.spaces.basis import DictionarySpace
from trek.spaces.domain import Interval


@dataclass(frozen=True)
class Fourier(DictionarySpace):
    """1, √2 sin 2πu, √2 cos 2πu, √2 sin 4πu, … with u running from 0 to 1 over the domain.

    Parameters
    ----------
    size : int
        The number of functions.
    domain : (low, high), optional
        One period, round which times wrap. By default it is the range of the data, with a warning.
    """

    size: int
    _: KW_ONLY
    domain: Interval | None = None

    @property
    def periodic(self) -> bool:
        """Fourier's functions are periodic, and the domain is one period."""
        return True

    @property
    def _frequencies(self) -> Array:
        return 2 * np.pi * ((np.arange(self.size) + 1) // 2)

    def __call__(self, times: ArrayLike) -> Array:
        """Φ, of shape (len(times), size)."""
        return self.derivatives(np.asarray(times), 0)

    def derivatives(self, times: Array, order: int) -> Array:
        """The derivatives of the functions. Each order shifts the phase by a quarter of a turn."""
        angles = np.outer(self.unit(times), self._frequencies) + order * np.pi / 2
        angles[:, 0::2] += np.pi / 2
        values = np.sqrt(2) * (self._frequencies / self.length) ** order * np.sin(angles)
        values[:, 0] = order == 0
        return np.asarray(values)

    def quadrature(self) -> tuple[Array, Array]:
        """The midpoint rule, which is exact for trigonometric polynomials."""
        count = 8 * self.size
        return self.ends[0] + self.length * (np.arange(count) + 0.5) / count, np.full(count, self.length / count)

    @cached_property
    def gram(self) -> Array:
        """The Gram matrix, which is diagonal."""
        return self.length * np.eye(self.size)

    @cached_property
    def roughness(self) -> Array:
        """The exact integral of φ″φ″ᵀ."""
        return np.diag(self._frequencies**4) / self.length**3

    @cached_property
    def constant(self) -> Array:
        """The coefficients of the function 1, which is the first function."""
        return np.eye(self.size)[0]


@dataclass(frozen=True)
class Dictionary(DictionarySpace):
    """Any functions on an interval; they need be neither orthogonal nor independent.

    Parameters
    ----------
    functions : sequence of callables
        Each maps an array of times to an array of values, or to one number if it is constant.
    domain : (low, high)
        The interval.
    """

    functions: Sequence[Callable[[Array], ArrayLike]] = field(repr=False)
    domain: Interval | None
    size: int = field(init=False)

    def __post_init__(self) -> None:
        functions = tuple(self.functions) if np.iterable(self.functions) else ()
        if not functions or not all(map(callable, functions)):
            raise DataError("functions must be a list of one or more callables")
        object.__setattr__(self, "functions", functions)
        object.__setattr__(self, "size", len(functions))
        super().__post_init__()

    def __call__(self, times: ArrayLike) -> Array:
        """Φ, of shape (len(times), size)."""
        inside = np.clip(np.atleast_1d(np.asarray(times, dtype=float)), *self.ends)
        values = np.empty((len(inside), self.size))
        for index, function in enumerate(self.functions):
            try:
                values[:, index] = function(inside)
            except (TypeError, ValueError) as error:
                raise DataError(f"dictionary function {index} must map an array of times to values: {error}") from error
        if not np.isfinite(values).all():
            row, index = np.argwhere(~np.isfinite(values))[0]
            raise DataError(f"dictionary function {index} is not finite at time {inside[row]:g}")
        return values
