"""Reproducing kernels, on a line or on points in d dimensions."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from trek._util.arrays import Array, slices
from trek._util.compiling import exact
from trek._util.errors import DataError, check_number
from trek._util.threads import threaded
from trek.data.curves import Curves
from trek.data.sources import Source
from trek.spaces.domain import Box, Domain, settle_domain

MATERN_POLYNOMIALS = {0.5: [1.0], 1.5: [1.0, 1.0], 2.5: [1.0, 1.0, 1 / 3]}  # for these ν, the kernel is P(x) exp(−x)


class KernelSpace(ABC):
    """A symmetric, positive semi-definite function K(s, t)."""

    everywhere: ClassVar[bool] = True  # whether the kernel is known to exist beyond the data

    @abstractmethod
    def matrix(self, s: Array, t: Array) -> Array:
        """K(s_j, t_k) for float64 arrays of shape (N,) or (N, d)."""

    def settle(self, source: Source, domain: Domain | None = None) -> tuple[Self, Box]:
        """This kernel, and the domain of a fit with it: `domain`, or else the range of the data."""
        if not isinstance(source, Curves):
            raise DataError("a kernel needs the curves in memory; streams and Dask frames take dictionary spaces")
        return self, settle_domain(source, domain)

    def __call__(self, s: ArrayLike, t: ArrayLike | None = None) -> Array:
        """The kernel matrix, (len(s), len(t))."""
        rows = np.atleast_1d(np.asarray(s, dtype=float))
        return self.matrix(rows, rows if t is None else np.atleast_1d(np.asarray(t, dtype=float)))

    def derivatives(self, s: Array, t: Array, order: int) -> Array:
        """The first or second derivative of K(s_j, t_k) in t_k, on a line."""
        raise DataError(f"a {type(self).__name__} has no derivatives; fit with BSpline, Fourier or a smooth kernel")

    @property
    def exponential_form(self) -> tuple[list[float], float] | None:
        """The coefficients of P and the rate γ, if the kernel is P(γd) exp(−γd) at the distance d."""
        return None

    @property
    def simplified(self) -> "KernelSpace":
        """The same kernel, in the class that applies it fastest."""
        return self

    def diagonal(self, t: Array) -> Array:
        return np.ones(len(t))

    def apply(self, s: Array, t: Array, weights: Array) -> Array:
        """K(s, t) @ weights, tile by tile."""
        return np.concatenate(
            list(threaded(lambda part: self.matrix(s[part], t) @ weights, list(slices(len(s), len(t)))))
        )


def _distances(s: Array, t: Array, squared: bool = False) -> Array:
    if s.ndim == 1:
        gaps = np.subtract.outer(s, t)
        return np.square(gaps, out=gaps) if squared else np.abs(gaps, out=gaps)
    from scipy.spatial.distance import cdist

    return cdist(s, t, "sqeuclidean" if squared else "euclidean")


def _decay(distances: Array, rate: float) -> Array:
    distances *= -rate
    return np.exp(distances, out=distances)


class _Radial(KernelSpace):
    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            object.__setattr__(self, name, check_number(name, value))


@dataclass(frozen=True)
class GaussianKernel(_Radial):
    """exp(−γ |s − t|²).

    Parameters
    ----------
    gamma : float
        γ, in the units of the times.
    """

    gamma: float

    def matrix(self, s: Array, t: Array) -> Array:
        return _decay(_distances(s, t, squared=True), self.gamma)

    def derivatives(self, s: Array, t: Array, order: int) -> Array:
        slopes = 2 * self.gamma * np.subtract.outer(s, t)
        return np.asarray(self.matrix(s, t) * (slopes if order == 1 else slopes**2 - 2 * self.gamma))


@dataclass(frozen=True)
class LaplacianKernel(_Radial):
    """exp(−γ |s − t|).

    Parameters
    ----------
    gamma : float
        γ, in the units of the times.
    """

    gamma: float

    def matrix(self, s: Array, t: Array) -> Array:
        return _decay(_distances(s, t), self.gamma)

    @property
    def exponential_form(self) -> tuple[list[float], float]:
        return [1.0], self.gamma

    def apply(self, s: Array, t: Array, weights: Array) -> Array:
        if s.ndim > 1:
            return super().apply(s, t, weights)
        places = np.concatenate([t, s])
        order = np.argsort(places, kind="stable")
        decays = np.exp(-self.gamma * np.diff(places[order], prepend=places[order[0]], append=places[order[-1]]))
        columns = np.array(weights.reshape(len(t), -1), dtype=float, order="C")
        return _carry(order, decays, columns, len(s)).reshape(len(s), *weights.shape[1:])


@exact
def _carry(order: Array, decays: Array, weights: Array, targets: int) -> Array:
    """Walk the sorted sources and targets from each end, carrying the decayed sum of the sources passed."""
    out = np.zeros((targets, weights.shape[1]))
    for backward in range(2):
        carried = np.zeros(weights.shape[1])
        for step in range(len(order)):
            place = len(order) - 1 - step if backward else step
            item = order[place]
            decay = decays[place + backward]
            for column in range(len(carried)):
                carried[column] *= decay
                if item < len(weights):
                    carried[column] += weights[item, column]
                else:
                    out[item - len(weights), column] += carried[column]
    return out


@dataclass(frozen=True)
class MaternKernel(_Radial):
    """2^(1−ν) / Γ(ν) · x^ν K_ν(x) at x = √(2ν) γ |s − t|.

    Parameters
    ----------
    nu : float
        The smoothness ν; ½ gives the Laplacian kernel.
    gamma : float
        One over the length scale, in the units of the times.
    """

    nu: float
    gamma: float

    def matrix(self, s: Array, t: Array) -> Array:
        x = np.sqrt(2 * self.nu) * self.gamma * _distances(s, t)
        if self.nu in MATERN_POLYNOMIALS:
            return np.polyval(MATERN_POLYNOMIALS[self.nu][::-1], x) * np.exp(-x)
        # Bessel functions of high order overflow, so start from an order in (0, 2] and use their recurrence.
        start = self.nu - max(np.ceil(self.nu) - 2, 0)
        values = _matern(start, x)
        lower = _matern(start - 1, x) if start < self.nu else values
        for order in start + np.arange(round(self.nu - start)):
            lower, values = values, values + x * x * lower / (4 * order * (order - 1))
        return values

    @property
    def simplified(self) -> KernelSpace:
        return LaplacianKernel(self.gamma) if self.nu == 0.5 else self

    @property
    def exponential_form(self) -> tuple[list[float], float] | None:
        polynomial = MATERN_POLYNOMIALS.get(self.nu)
        return None if polynomial is None else (polynomial, self.gamma * np.sqrt(2 * self.nu))

    def derivatives(self, s: Array, t: Array, order: int) -> Array:
        """The derivatives in t. If M_ν is the kernel as a function of x, then M_ν′ = −x M_(ν−1) / 2(ν − 1)."""
        if self.nu <= order:
            raise DataError(f"a Matérn kernel has no derivative of order {order} unless nu is greater than {order}")
        rate = self.nu * self.gamma**2 / (self.nu - 1)
        lower = MaternKernel(self.nu - 1, self.gamma * np.sqrt(self.nu / (self.nu - 1)))
        gaps = np.subtract.outer(s, t)
        if order == 1:
            return np.asarray(rate * gaps * lower.matrix(s, t))
        return np.asarray(rate * (gaps * lower.derivatives(s, t, 1) - lower.matrix(s, t)))


def _matern(order: float, x: Array) -> Array:
    from scipy import special

    safe = np.maximum(x, 1e-100)
    return np.where(x > 0, 2 ** (1 - order) / special.gamma(order) * safe**order * special.kv(order, safe), 1.0)


@dataclass(frozen=True)
class Kernel(KernelSpace):
    """Your own kernel.

    Parameters
    ----------
    function : callable
        Either elementwise, such as ``np.minimum``: it is given arrays of shapes (m, 1) and (1, n), with a last axis
        of d coordinates for points. Or one that makes the (m, n) matrix from m and n times or points.
    """

    function: Callable[[Array, Array], ArrayLike]
    everywhere: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise DataError(f"a Kernel needs a function of (s, t), not {self.function!r}")

    def matrix(self, s: Array, t: Array) -> Array:
        return pairwise(self.function, s, t, "the kernel function")

    def diagonal(self, t: Array) -> Array:
        return np.concatenate([self.matrix(t[k : k + 64], t[k : k + 64]).diagonal() for k in range(0, len(t), 64)])


def pairwise(function: Callable[[Array, Array], ArrayLike], s: Array, t: Array, name: str) -> Array:
    """A user's function of two times on all pairs, whether it is written elementwise or makes the matrix itself."""
    problem = ""
    for arguments in ((s[:, None], t[None, :]), (s, t), (s[:, None], t[:, None])):
        try:
            values = np.array(function(*arguments), dtype=float)
        except (TypeError, ValueError, IndexError) as error:
            problem = problem or str(error)
            continue
        if values.shape == (len(s), len(t)):
            if not np.isfinite(values).all():
                raise DataError(f"{name} gave a value that is not finite")
            return values
        problem = problem or f"it gave shape {values.shape}"
    raise DataError(f"{name} must give an array of shape {(len(s), len(t))} for {len(s)} and {len(t)} times: {problem}")
