"""Dictionaries whose functions all overlap: Fourier's, and a user's own."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from trek._util.arrays import Array, whitener
from trek._util.errors import DataError
from trek.spaces.basis import DictionarySpace, check_size
from trek.spaces.domain import Interval, check_interval, gauss


@dataclass(frozen=True)
class Fourier(DictionarySpace):
    """1, √2 sin 2πu, √2 cos 2πu, √2 sin 4πu, … with u running from 0 to 1 over the domain, which is the period.

    The penalty is the exact curvature integral.
    """

    size: int
    _: KW_ONLY
    domain: Interval | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", check_size(self.size))
        object.__setattr__(self, "domain", None if self.domain is None else check_interval(self.domain))

    @property
    def _frequencies(self) -> Array:
        return 2 * np.pi * ((np.arange(self.size) + 1) // 2)

    def __call__(self, times: Any) -> Array:
        angles = np.outer(self.unit(times), self._frequencies)
        angles[:, 0::2] += np.pi / 2
        values = np.sqrt(2) * np.sin(angles)
        values[:, 0] = 1
        return values

    def quadrature(self) -> tuple[Array, Array]:
        count = 8 * self.size  # the midpoint rule is exact for trigonometric polynomials
        return self.ends[0] + self.length * (np.arange(count) + 0.5) / count, np.full(count, self.length / count)

    @cached_property
    def gram(self) -> Array:
        return self.length * np.eye(self.size)

    @cached_property
    def roughness(self) -> Array:
        return np.diag(self._frequencies**4) / self.length**3

    @property
    def constant(self) -> Array:
        return np.eye(self.size)[0]


@dataclass(frozen=True)
class Dictionary(DictionarySpace):
    """Any functions on an interval; they need be neither orthogonal nor independent.

    Parameters
    ----------
    functions : sequence of callables
        Each maps an array of times to an array of values, or to one number if it is constant.
    domain : (low, high)

    The penalty is the curvature integral, by second differences on 512 steps.
    """

    functions: Sequence[Callable[[Array], Any]] = field(repr=False)
    domain: Interval | None
    size: int = field(init=False)

    def __post_init__(self) -> None:
        functions = tuple(self.functions) if np.iterable(self.functions) else ()
        if not functions or not all(map(callable, functions)):
            raise DataError("functions must be a list of one or more callables")
        object.__setattr__(self, "functions", functions)
        object.__setattr__(self, "size", check_size(len(functions)))
        object.__setattr__(self, "domain", None if self.domain is None else check_interval(self.domain))

    def __call__(self, times: Any) -> Array:
        times = np.clip(np.atleast_1d(np.asarray(times, dtype=float)), *self.ends)
        values = np.empty((len(times), self.size))
        for index, function in enumerate(self.functions):
            try:
                values[:, index] = function(times)
            except (TypeError, ValueError) as error:
                raise DataError(f"dictionary function {index} must map an array of times to values: {error}") from error
        if not np.isfinite(values).all():
            row, index = np.argwhere(~np.isfinite(values))[0]
            raise DataError(f"dictionary function {index} is not finite at time {times[row]:g}")
        return values

    def quadrature(self) -> tuple[Array, Array]:
        return gauss(np.linspace(*self.ends, 241), 8)

    @cached_property
    def roughness(self) -> Array:
        step = self.length / 512
        values = self(self.ends[0] + step * (np.arange(512) + 0.5))
        second = np.diff(values, 2, axis=0)
        second[abs(second) < 1e-13 * abs(values).max(axis=0)] = 0  # a straight line has no curvature, not rounding's
        return second.T @ second / step**3

    @cached_property
    def constant(self) -> Array | None:
        nodes, weights = self.quadrature()
        values, white = self(nodes), whitener(self.gram)
        coefficients = white @ (white.T @ (weights @ values))
        return coefficients if abs(values @ coefficients - 1).max() < 1e-11 else None
