"""The Gaussian priors of functions, which the variance parameters θ index.

A precision is the exponential of a linear function of θ, and θ has a weak Gaussian prior of its own.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from trek._util import banded
from trek._util.arrays import Array
from trek._util.banded import Rows
from trek.spaces.basis import Basis
from trek.spaces.bsplines import BSpline
from trek.spaces.stacked import Stacked
from trek.spaces.tensors import TensorSpline, kronecker

ORDERS = 3  # a prior penalizes a function's values, slope and curvature
TYPICAL_LOG_WEIGHTS = (0.0, -2.0, -6.0)  # of those, for a function of unit variance that turns once or twice
MEAN_LOG_WEIGHTS = (-8.0, -2.0, -6.0)  # for the mean, which has no level to return to between distant visits
WEIGHT_SD = 5.0  # of each log weight about the others: anything from a straight line to white noise
LEVEL_SD = 10.0  # of their average, which sets the function's size
COSINES = 6  # in the log of an amplitude that changes over time; cosine k has the prior sd 1 / k
NUGGET = 1e-10  # added to a precision's diagonal, relative to it, so that its Cholesky factor keeps six digits
LEAST_VARIANCE = 1e-10  # of the noise and of any contrast; below it, floating-point error would rule the likelihood
LONGEST_STEP = 2.0  # in a log precision: a quadratic model of the objective reaches no farther


@dataclass(frozen=True, eq=False)
class Hyperprior:
    """A Gaussian prior of θ, as a penalty on the deviance."""

    centre: Array
    precision: Array

    def penalty(self, theta: Array) -> float:
        return float((theta - self.centre) @ self.precision @ (theta - self.centre))

    def gradient(self, theta: Array) -> Array:
        return 2 * self.precision @ (theta - self.centre)

    @property
    def hessian(self) -> Array:
        return 2 * self.precision


@dataclass(frozen=True, eq=False)
class Smoothness:
    """Gaussian priors of a function's coefficients c, with cᵀPc = Σ_j exp(x_jᵀθ) (d_jᵀc)².

    The d_j, the `contrasts`, are the function's values, slopes and curvatures over the domain; the x_j are `features`.
    """

    contrasts: Rows
    features: Array
    hyperprior: Hyperprior
    level: Array  # the change of θ that multiplies P by e
    width: int  # of the bands that go in and out

    @cached_property
    def _floors(self) -> Array:
        return LEAST_VARIANCE * np.square(self.contrasts.values).sum(axis=1)

    def _weights(self, theta: Array) -> tuple[Array, Array]:
        """Those of the contrasts, and their derivatives in x_jᵀθ."""
        variances = np.exp(-(self.features @ theta))
        weights = 1 / (variances + self._floors)
        return weights, variances * weights**2

    def precision(self, theta: Array) -> Array:
        """The band of P."""
        band = self.contrasts.gram(self._weights(theta)[0], self.width)
        band[:, :, 0] *= 1 + NUGGET
        return band

    def gradient(self, theta: Array, excess: Array) -> Array:
        """tr(∂P/∂θ S) for the band of S. With S = E[ccᵀ] − P⁻¹, it is the gradient of the deviance."""
        excess = excess.copy()
        excess[:, :, 0] *= 1 + NUGGET
        return (self._weights(theta)[1] * self.contrasts.quadratic(excess)) @ self.features

    def derivatives(self, theta: Array, functions: Array) -> Array:
        """∂P/∂θ c for each row c of `functions`: (len(functions), p, len(θ))."""
        weighted = self._weights(theta)[1][:, None] * self.features
        bands = np.concatenate([self.contrasts.gram(weights, self.width) for weights in weighted.T.copy()])
        return np.ascontiguousarray(banded.multiply(bands, functions.T.copy()[None]).T)


def smoothness(
    basis: Basis, typical: tuple[float, ...] = TYPICAL_LOG_WEIGHTS, *, varying: bool = False, pinned: bool = False
) -> Smoothness:
    """The priors on a basis, whose log weights lie about the `typical` ones.

    If `varying`, a spline may be rougher at some times than at others; if `pinned`, it may be held to zero at an end.
    Any other basis must be orthonormal, with a diagonal roughness.
    """
    if isinstance(basis, Stacked):
        return _side_by_side(smoothness(basis.base, typical, varying=varying, pinned=pinned), len(basis.names))
    if isinstance(basis, TensorSpline):
        return _tensor(basis, typical)
    if not isinstance(basis, BSpline):
        return _spectral(basis, typical)
    size = basis.size
    width = min(ORDERS, size)
    orders = list(range(width))
    differences = [_differences(basis.sites, order) for order in orders]
    if width == ORDERS:
        # Slope and curvature in plain time too, so that a Brownian path or a straight line can ignore the warp.
        # Both are scaled to the size of the warped ones: the slopes as a whole, and the curvatures one by one,
        # since the cubes of uneven gaps would differ too much.
        plain = basis.greville + 1e-13 * basis.sites  # a repeated knot can make two of them equal
        bends = _differences(plain, 2)
        slopes = _differences(plain, 1)
        differences.append(slopes * np.median(differences[1][:, 1] / slopes[:, 1]))
        differences.append(bends * abs(differences[2][:, 1:2] / bends[:, 1:2]))
        orders += [1, 2]
    rows = [Rows.single(np.arange(len(values)), values, size) for values in differences]
    log_weights = [typical[order] for order in orders]
    places = np.concatenate([_midpoints(basis.sites, order) for order in orders])
    shape = -2 * cosines(places, COSINES if varying else 0)  # a precision is 1 / amplitude²
    if pinned:
        rows += [Rows.single(np.array([end]), np.ones((1, 1)), size) for end in (0, size - 1)]
        log_weights += [0.0, 0.0]
        shape = np.pad(shape, ((0, 2), (0, 0)))
    return _family(rows, log_weights, shape, basis.width)


def _tensor(basis: TensorSpline, typical: tuple[float, ...]) -> Smoothness:
    """Each product of the values, slopes or curvatures along the axes, with at most two axes differenced."""
    rows = []
    log_weights = []
    for orders in product(*(range(min(ORDERS, axis.degree + 1)) for axis in basis.axes)):
        if np.count_nonzero(orders) <= 2:
            tables = [_differences(axis.sites, order) for axis, order in zip(basis.axes, orders, strict=True)]
            firsts = np.indices([len(table) for table in tables]).reshape(len(tables), -1)
            sides = zip(firsts, tables, basis.shape, strict=True)
            rows.append(kronecker([Rows.single(first, table[first], size) for first, table, size in sides]))
            log_weights.append(sum(typical[order] for order in orders if order) if any(orders) else typical[0])
    return _family(rows, log_weights, np.zeros((sum(len(part.first) for part in rows), 0)), basis.width)


def _side_by_side(family: Smoothness, count: int) -> Smoothness:
    """Independent priors for so many outcomes, each with a θ of its own."""
    rows = family.contrasts
    first = (rows.size * np.arange(count)[:, None] + rows.first).ravel()
    return Smoothness(
        contrasts=Rows.single(first, np.tile(rows.values, (count, 1)), count * rows.size),
        features=np.kron(np.eye(count), family.features),
        hyperprior=Hyperprior(
            centre=np.tile(family.hyperprior.centre, count),
            precision=np.kron(np.eye(count), family.hyperprior.precision),
        ),
        level=np.tile(family.level, count),
        width=family.width,
    )


def _spectral(basis: Basis, typical: tuple[float, ...]) -> Smoothness:
    """On orthonormal functions of curvature ρ, the values, the slopes and the curvatures weigh 1, √ρ and ρ."""
    curvature = np.maximum(basis.roughness.diagonal(), 0)
    rows = [
        Rows.single(np.arange(basis.size), curvature[:, None] ** (order / 4), basis.size) for order in range(ORDERS)
    ]
    return _family(rows, list(typical), np.zeros((ORDERS * basis.size, 0)), basis.width)


def _family(rows: list[Rows], log_weights: list[float], shape: Array, width: int) -> Smoothness:
    """θ holds a log weight for each kind of contrast in `rows`, and then the coefficients of the columns of `shape`."""
    contrasts = Rows.joined(rows)
    kinds = np.repeat(np.arange(len(rows)), [len(part.first) for part in rows])
    count = len(log_weights)
    extra = shape.shape[1]
    average = np.full((count, count), 1 / count)
    precision = np.eye(count + extra)
    precision[:count, :count] = (np.eye(count) - average) / WEIGHT_SD**2 + average / (count * LEVEL_SD**2)
    return Smoothness(
        contrasts=contrasts,
        features=np.c_[np.eye(count)[kinds], shape],
        hyperprior=Hyperprior(centre=np.r_[log_weights, np.zeros(extra)], precision=precision),
        level=np.r_[np.ones(count), np.zeros(extra)],
        width=max(width, contrasts.values.shape[1]),
    )


def _differences(sites: Array, order: int) -> Array:
    """Divided differences, scaled so that their squares sum to the integral of the squared derivative."""
    values = np.ones((len(sites), 1))
    lengths = np.gradient(sites) if len(sites) > 1 else np.ones(1)
    for step in range(1, order + 1):
        lengths = (sites[step:] - sites[:-step]) / step
        values = (np.pad(values[1:], ((0, 0), (1, 0))) - np.pad(values[:-1], ((0, 0), (0, 1)))) / lengths[:, None]
    return values * np.sqrt(lengths)[:, None]


def _midpoints(values: Array, order: int) -> Array:
    return (values[order:] + values[: len(values) - order]) / 2


def cosines(places: Array, count: int) -> Array:
    """cos(kπu) / k for k = 1 … count: with standard normal coefficients, a random walk over [0, 1]."""
    k = np.arange(1, count + 1)
    return np.cos(np.pi * np.outer(places, k)) / k


def newton_step(gradient: Array, hessian: Array, damping: float = 0.0) -> Array:
    """The Newton step for θ, damped as by Levenberg until it is no longer than `LONGEST_STEP`."""
    curvatures, axes = np.linalg.eigh(hessian)
    slopes = axes.T @ gradient
    return -axes @ (slopes / np.maximum(np.maximum(curvatures, 1e-12) + damping, abs(slopes) / LONGEST_STEP))
