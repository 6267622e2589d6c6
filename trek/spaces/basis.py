"""What the later stages need of a finite set of functions."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from trek._util.arrays import Array, slices, whitener
from trek._util.errors import DataError, TooLargeError, check_count
from trek.data.curves import Curves
from trek.data.scan import Extent
from trek.spaces.domain import Box, Interval

MAX_SIZE = 500


class Basis(ABC):
    """Functions φ_1 … φ_p."""

    size: int

    @abstractmethod
    def __call__(self, times: Array) -> Array:
        """The matrix Φ[j, l] = φ_l(t_j), of shape (len(times), p)."""

    @abstractmethod
    def quadrature(self) -> tuple[Array, Array]:
        """Nodes and weights that integrate products of two of the functions."""

    @property
    @abstractmethod
    def roughness(self) -> Array:
        """The penalty matrix P, (p, p)."""

    @property
    def curvature(self) -> Array:
        """A penalty matrix that is free of the times' units and comparable between sizes."""
        return self.roughness

    @property
    def width(self) -> int:
        """Functions this far apart or farther never overlap."""
        return self.size

    @property
    def constant(self) -> Array | None:
        """The coefficients of the function 1, if it lies in the span."""
        return None

    @cached_property
    def gram(self) -> Array:
        """The Galerkin matrix G of L² inner products, (p, p)."""
        nodes, weights = self.quadrature()
        values = self(nodes)
        return values.T @ (weights[:, None] * values)

    @cached_property
    def measure(self) -> float:
        """The length, area or volume of the domain."""
        return float(self.quadrature()[1].sum())

    def combine(self, times: Array, coefficients: Array) -> Array:
        """Φ @ coefficients, without holding Φ."""
        return np.concatenate([self(times[part]) @ coefficients for part in slices(len(times), self.size)])


class DictionarySpace(Basis):
    """A basis on an interval, fixed in advance but for a domain that may be left to the data."""

    domain: Interval | None

    def on(self, extent: Extent) -> Self:
        """This space with its domain settled."""
        if self.domain is not None:
            return self
        if extent.low == extent.high:
            raise DataError(f"every observation is at the same time, {extent.low:g}: curves need two distinct times")
        return replace(self, domain=(extent.low, extent.high))  # type: ignore[type-var]

    @property
    def ends(self) -> Interval:
        if self.domain is None:
            raise DataError(f"{self!r} has no domain yet: give it domain=(low, high)")
        return self.domain

    @property
    def length(self) -> float:
        return self.ends[1] - self.ends[0]

    @property
    def curvature(self) -> Array:
        return self.roughness * self.length**3

    def unit(self, times: Any) -> Array:
        """Times with the domain mapped to [0, 1]."""
        return (np.atleast_1d(np.asarray(times, dtype=float)) - self.ends[0]) / self.length

    def check(self, curves: Curves) -> None:
        """Refuse curves that this space cannot describe."""
        if curves.times.ndim != 1:
            raise DataError(f"the times are points in {curves.times.shape[1]} dimensions, which need a kernel as space")
        if self.ends[0] <= curves.extent.low and curves.extent.high <= self.ends[1]:
            return
        box = Box.of(self.ends)
        if box.beyond(np.array([curves.extent.low, curves.extent.high], dtype=curves.times.dtype)).any():
            row = int(box.beyond(curves.times).argmax())
            raise DataError(
                f"time {curves.times[row]} at {curves.locate(row)} is outside "
                f"the domain {box}; widen it, or drop the row"
            )


def check_size(size: Any, least: int = 1) -> int:
    if check_count("the basis size", size, least) > MAX_SIZE:
        raise TooLargeError(f"a basis of {size:,} functions is past the limit of {MAX_SIZE}; use fewer, or a kernel")
    return int(size)


@dataclass(frozen=True, eq=False)
class Orthonormal(Basis):
    """The span of `base` in coordinates of unit mean square and no correlation, its dependent functions dropped."""

    base: Basis

    @cached_property
    def transform(self) -> Array:
        """Coefficients here to coefficients of the base."""
        return whitener(self.base.gram / self.base.measure, 1e-12)

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", self.transform.shape[1])

    def __call__(self, times: Array) -> Array:
        return self.base(times) @ self.transform

    def quadrature(self) -> tuple[Array, Array]:
        return self.base.quadrature()

    @cached_property
    def roughness(self) -> Array:
        return self.transform.T @ self.base.curvature @ self.transform

    @cached_property
    def constant(self) -> Array | None:
        return (
            None
            if self.base.constant is None
            else self.transform.T @ self.base.gram @ self.base.constant / self.measure
        )
