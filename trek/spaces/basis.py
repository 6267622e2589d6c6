"""The interface of a finite set of functions. docs/architecture.md shows how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from trek._util import banded
from trek._util.arrays import Array, slices
from trek._util.errors import DataError, TooLargeError, check_count, is_count
from trek._util.roots import diagonalized, whitener
from trek._util.rows import Rows
from trek.data.sources import Source
from trek.spaces.contrasts import ORDERS, Contrasts
from trek.spaces.domain import Box, Domain, Interval, Rule, check_interval, gauss, settle_domain

MAX_SIZE = 500  # the moments of more functions take gigabytes
LARGE = 16  # a basis is large if its size exceeds this many times its bandwidth
DEPENDENT = 1e-12  # relative eigenvalue of the Gram matrix below which a combination of functions counts as zero
IN_SPAN = 1e-8  # the share of a function's mean square that its projection may miss
CURVATURE_STEPS = 512  # the number of second differences that stand in for an unknown second derivative
QUADRATURE = (240, 8)  # intervals and nodes in each, for functions of unknown structure
NOISE_NODES = 257  # the number of times at which a changing noise variance is tabulated


class Basis(ABC):
    """Functions φ_1 … φ_p."""

    size: int

    @abstractmethod
    def __call__(self, times: ArrayLike) -> Array:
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
        """The bandwidth: functions whose indices differ by this much or more never overlap."""
        return self.size

    @property
    def large(self) -> bool:
        """Whether the size is so large relative to the bandwidth that dense matrices are to be avoided."""
        return self.size > LARGE * self.width

    @property
    def periodic(self) -> bool:
        """Whether every function has the same value at both ends of the domain."""
        return False

    @property
    def narrow(self) -> bool:
        """Whether φφᵀ has so narrow a band that its moments are cheap."""
        return self.width < self.size

    @property
    def of_kernel(self) -> bool:
        """Whether the functions span a kernel's sections. Those have an RKHS norm, and exist beyond the domain too."""
        return False

    @property
    def name(self) -> str:
        """A short description for a summary."""
        return f"{type(self).__name__}({self.size})"

    @property
    def description(self) -> str:
        """The basis in words, for a report."""
        return f"the space {self.name}"

    @property
    def outcomes(self) -> tuple[Hashable, ...]:
        """The names of the outcomes, if the basis has a copy of its functions for each."""
        return ()

    @property
    def single(self) -> "Basis":
        """The basis of one outcome."""
        return self

    def rule_for_outcomes(self, rule: Rule | None, scaled: bool) -> Rule | None:
        """Extend a quadrature of one outcome to all of them. None stands for the basis's own `quadrature`."""
        return rule

    @property
    def arrays(self) -> dict[str, Array]:
        """The arrays that a saved file needs, beside the space, to rebuild this basis."""
        return {}

    @property
    def working(self) -> "Basis":
        """The basis of the same span in which `Likelihood` computes, because its `contrasts` are sparse."""
        return Orthonormal(self)

    @property
    def original(self) -> tuple["Basis", Array | None]:
        """The basis whose `working` form this is, and any matrix that takes coefficients back to it."""
        return self, None

    def contrasts(self, pinned: bool = False) -> Contrasts:
        """The linear forms that a prior penalizes. For splines on a line, `pinned` adds the values at the ends.

        For orthonormal functions of curvature ρ, the values, the slopes and the curvatures weigh 1, √ρ and ρ.

        Returns
        -------
        Contrasts
        """
        curvature = np.maximum(self.roughness.diagonal(), 0)[:, None]
        rows = [Rows.single(np.arange(self.size), curvature ** (order / 4), self.size) for order in range(ORDERS)]
        return Contrasts(rows, [[order] for order in range(ORDERS)])

    @property
    def bends(self) -> Rows | None:
        """For splines on a line, the matrix that takes the second differences of the coefficients."""
        return None

    @property
    def constant(self) -> Array | None:
        """The coefficients of the function 1, if it lies in the span."""
        return None

    @property
    def takes_level(self) -> bool:
        """Whether a mean in this space may have a constant added."""
        return self.constant is not None

    @cached_property
    def lines(self) -> Array:
        """The coefficients of the function 1 and of each coordinate, as columns, as far as they lie in the span.

        The coordinates are centred and scaled to a mean square of 1.
        """
        nodes, weights = self.quadrature()
        shares = weights / weights.sum()
        centred = (nodes - shares @ nodes).reshape(len(nodes), -1)
        wanted = np.c_[np.ones(len(nodes)), centred / np.sqrt(shares @ centred**2 + np.finfo(float).tiny)]
        rows = self.rows(nodes).sparse()
        coefficients = self._projected(rows.T @ (weights[:, None] * wanted))
        return np.asarray(coefficients[:, abs(shares @ (wanted * (rows @ coefficients)) - 1) < IN_SPAN])

    def _projected(self, moments: Array) -> Array:
        """The coefficients of the functions that have these inner products with the basis."""
        if self.width < self.size:  # splines, which are independent
            return banded.solve(banded.cholesky(self.gram_band), moments[:, :, None])[:, :, 0]
        white = whitener(self.gram)
        return np.asarray(white @ (white.T @ moments))

    @cached_property
    def gram(self) -> Array:
        """The Galerkin matrix G of L² inner products, (p, p)."""
        nodes, weights = self.quadrature()
        values = self(nodes)
        return values.T @ (weights[:, None] * values)

    @cached_property
    def gram_band(self) -> Array:
        """The band of G."""
        return banded.band_of(self.gram[None], self.width)

    @cached_property
    def measure(self) -> float:
        """The length, area or volume of the domain."""
        return float(self.quadrature()[1].sum())

    def rows(self, times: Array) -> Rows:
        """Φ, with only the `width` entries of each row that can differ from zero."""
        return Rows.single(np.zeros(len(times)), self(times), self.size)

    def derivatives(self, times: Array, order: int) -> Array:
        """The matrix of the functions' first or second derivatives."""
        raise DataError(f"a {type(self).__name__} has no derivatives; fit with BSpline, Fourier or a smooth kernel")

    def units_at(self, times: Array) -> Array:
        """The numbers by which the functions' values are divided in their inner product."""
        return np.ones(len(times))

    def combine(self, times: Array, coefficients: Array) -> Array:
        """Φ @ coefficients, without holding Φ."""
        parts = [times[part] for part in slices(len(times), self.width)]
        matrices = (self(part) if self.width == self.size else self.rows(part).sparse() for part in parts)
        values = [matrix @ coefficients for matrix in matrices]
        return values[0] if len(values) == 1 else np.concatenate(values)

    def summed(self, times: Array, weights: Array) -> Array:
        """Φᵀ @ weights."""
        return np.asarray(self(times).T @ weights)

    def penalized(self, coefficients: Array) -> Array:
        """P @ coefficients."""
        return np.asarray(self.roughness @ coefficients)

    @cached_property
    def even_times(self) -> Array:
        """Times on a line that span the domain, closer together where the functions resolve more detail."""
        nodes = self.quadrature()[0]
        return np.linspace(nodes.min(), nodes.max(), NOISE_NODES)

    def warp(self, times: Array) -> Array:
        """Times on a line, mapped to [0, 1] so that `even_times` are equidistant."""
        return np.interp(times, self.even_times, np.linspace(0, 1, NOISE_NODES))


class DictionarySpace(Basis):
    """A basis on an interval, fixed in advance but for a domain that may be left to the data.

    A subclass is a frozen dataclass with the fields `size` and `domain`, and a `__call__`. The rest is computed
    numerically unless it is overridden.
    """

    domain: Interval | None

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", check_size(self.size))
        object.__setattr__(self, "domain", None if self.domain is None else check_interval(self.domain))

    def settle(self, source: Source, domain: Domain | None = None) -> tuple[Self, Box]:
        """Fix the domain: the space's own, else `domain`, else the data's range. Returns the space and its `Box`."""
        if np.ndim(source.bounds[0]):
            raise DataError(
                f"the times are points in {len(source.bounds[0])} dimensions, which need splines or a kernel"
            )
        box = settle_domain(source, domain if self.domain is None else self.domain, self.landmarks, self.periodic)
        settled = self if self.domain else self.on((float(box.low), float(box.high)))
        times = np.array([box.low, (box.low + box.high) / 2, box.high])
        if np.shape(settled(times)) != (len(times), settled.size):  # compiled code would read past its arrays
            raise DataError(f"{self!r} must give a row for each time and {settled.size} columns, one for each function")
        return settled, box

    def on(self, domain: Interval) -> Self:
        """Move the functions to this domain."""
        return replace(self, domain=domain)  # type: ignore[type-var]

    @property
    def landmarks(self) -> tuple[float, ...]:
        """Times that the domain must hold, whatever the data."""
        return ()

    @property
    def ends(self) -> Interval:
        """The domain, which must be settled."""
        if self.domain is None:
            raise DataError(f"{self!r} has no domain yet: give it domain=(low, high)")
        return self.domain

    @property
    def length(self) -> float:
        """The length of the domain."""
        return self.ends[1] - self.ends[0]

    def unit(self, times: ArrayLike) -> Array:
        """Times with the domain mapped to [0, 1]."""
        return (np.atleast_1d(np.asarray(times, dtype=float)) - self.ends[0]) / self.length

    def quadrature(self) -> tuple[Array, Array]:
        """A composite Gauss rule."""
        intervals, order = QUADRATURE
        return gauss(np.linspace(*self.ends, intervals + 1), order)

    @cached_property
    def roughness(self) -> Array:
        """The integral of φ″φ″ᵀ, by second differences."""
        step = self.length / CURVATURE_STEPS
        values = self(self.ends[0] + step * (np.arange(CURVATURE_STEPS) + 0.5))
        second = np.diff(values, 2, axis=0)
        second[abs(second) < 1e-13 * abs(values).max(axis=0)] = 0  # rounding must not give a straight line curvature
        return second.T @ second / step**3

    @property
    def curvature(self) -> Array:
        """The roughness on a domain of length 1."""
        return self.roughness * self.length**3

    @cached_property
    def constant(self) -> Array | None:
        """The projection of the function 1, if that is exact."""
        nodes, weights = self.quadrature()
        values = self(nodes)
        coefficients = self._projected((weights @ values)[:, None])[:, 0]
        return coefficients if abs(values @ coefficients - 1).max() < 1e-11 else None


def check_size(size: object, least: int = 1, most: int = MAX_SIZE) -> int:
    """Check that a basis size is a whole number within the limits."""
    count = check_count("the basis size", size, least)
    if count > most:
        raise TooLargeError(f"a basis of {count:,} functions is past the limit of {most:,}; use fewer, or a kernel")
    return count


@dataclass(frozen=True, eq=False)
class Differentiated(Basis):
    """The derivatives of the functions of `base`, for evaluation."""

    base: Basis
    order: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", self.base.size)

    def __call__(self, times: ArrayLike) -> Array:
        """Φ′ or Φ″."""
        return self.base.derivatives(np.asarray(times), self.order)

    def quadrature(self) -> tuple[Array, Array]:
        """The base's quadrature."""
        return self.base.quadrature()

    @property
    def roughness(self) -> Array:
        """The base's penalty matrix."""
        return self.base.roughness


@dataclass(frozen=True, eq=False)
class Combination(Basis):
    """The functions of `base` times the columns of `coefficients`."""

    base: Basis
    coefficients: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", self.coefficients.shape[1])

    def __call__(self, times: ArrayLike) -> Array:
        """The matrix Φ."""
        return self.base.combine(np.asarray(times), self.coefficients)

    def quadrature(self) -> tuple[Array, Array]:
        """The base's rule."""
        return self.base.quadrature()

    @property
    def roughness(self) -> Array:
        """The base's penalty of these functions."""
        return np.asarray(self.coefficients.T @ self.base.roughness @ self.coefficients)


def differentiated(basis: Basis, order: object) -> Basis:
    """The derivatives of a basis, or for the order 0 the basis itself."""
    if not is_count(order) or order not in (0, 1, 2):
        raise DataError(f"derivative must be 0, 1 or 2, not {order!r}")
    return Differentiated(basis, order) if order else basis


@dataclass(frozen=True, eq=False)
class Orthonormal(Basis):
    """The span of `base` in functions of unit mean square that diagonalize both its Gram matrix and its curvature.

    This is the basis of Demmler and Reinsch (1975). Dependent functions are dropped.
    """

    base: Basis

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", self.transform.shape[1])

    @cached_property
    def transform(self) -> Array:
        """The matrix that takes coefficients in this basis to coefficients in the base."""
        return diagonalized(self.base.gram / self.base.measure, self.base.curvature, DEPENDENT)[1]

    @property
    def original(self) -> tuple[Basis, Array]:
        """The base, and the matrix that takes coefficients back to it."""
        return self.base, self.transform

    def __call__(self, times: ArrayLike) -> Array:
        """The matrix Φ."""
        return self.base(times) @ self.transform

    def quadrature(self) -> tuple[Array, Array]:
        """The base's quadrature."""
        return self.base.quadrature()

    @cached_property
    def roughness(self) -> Array:
        """The base's curvature, which is diagonal here."""
        return np.diag(np.maximum((self.transform * (self.base.curvature @ self.transform)).sum(axis=0), 0))

    @property
    def periodic(self) -> bool:
        """Whether the base is periodic."""
        return self.base.periodic

    @property
    def takes_level(self) -> bool:
        """Whether a mean in the base may have a constant added."""
        return self.base.takes_level
