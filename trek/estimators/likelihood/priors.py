"""The two families that the variance parameters θ index: Gaussian priors of functions, and the noise.

In both, a precision is the exponential of a linear function of θ, and θ has a weak Gaussian prior of its own.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trek._util import banded
from trek._util.arrays import Array
from trek._util.banded import Rows
from trek.spaces.basis import Basis
from trek.spaces.bsplines import BSpline

ORDERS = 3  # a prior penalizes a function's values, slope and curvature
TYPICAL_LOG_WEIGHTS = (0.0, -2.0, -6.0)  # of those, for a function of unit variance that turns once or twice
MEAN_LOG_WEIGHTS = (-8.0, -2.0, -6.0)  # for the mean, which has no level to return to between distant visits
WEIGHT_SD = 5.0  # of each log weight about the others: anything from a straight line to white noise
LEVEL_SD = 10.0  # of their average, which sets the function's size
COSINES = 6  # in the log of an amplitude that changes over time; cosine k has the prior sd 1 / k
BASELINE_SD = 5.0  # of the log noise variance at a baseline, about that beside it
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
    rows = [_padded(np.arange(len(values)), values, width, size) for values in differences]
    log_weights = [typical[order] for order in orders]
    places = np.concatenate([_midpoints(basis.sites, order) for order in orders])
    shape = -2 * cosines(places, COSINES if varying else 0)  # a precision is 1 / amplitude²
    if pinned:
        rows += [_padded(np.array([end]), np.ones((1, 1)), width, size) for end in (0, size - 1)]
        log_weights += [0.0, 0.0]
        shape = np.pad(shape, ((0, 2), (0, 0)))

    first, values = zip(*rows, strict=True)
    contrasts = Rows.single(np.concatenate(first), np.concatenate(values), size)
    kinds = np.repeat(np.arange(len(rows)), [len(part) for part in first])
    return _family(contrasts, kinds, np.array(log_weights), shape, basis.width)


def _spectral(basis: Basis, typical: tuple[float, ...]) -> Smoothness:
    """On orthonormal functions of curvature ρ, the values, the slopes and the curvatures weigh 1, √ρ and ρ."""
    curvature = np.maximum(basis.roughness.diagonal(), 0)
    values = np.concatenate([curvature ** (order / 4) for order in range(ORDERS)])
    contrasts = Rows.single(np.tile(np.arange(basis.size), ORDERS), values[:, None], basis.size)
    kinds = np.repeat(np.arange(ORDERS), basis.size)
    return _family(contrasts, kinds, np.array(typical), np.zeros((len(kinds), 0)), basis.width)


def _family(contrasts: Rows, kinds: Array, log_weights: Array, shape: Array, width: int) -> Smoothness:
    """θ holds a log weight for each kind of contrast, and then the coefficients of the columns of `shape`."""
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


def _padded(first: Array, values: Array, width: int, size: int) -> tuple[Array, Array]:
    """The same rows with `width` entries each, none of them past the last column."""
    start = np.minimum(first, size - width)
    padded = np.zeros((len(first), width))
    np.put_along_axis(padded, (first - start)[:, None] + np.arange(values.shape[1]), values, axis=1)
    return start, padded


def cosines(places: Array, count: int) -> Array:
    """cos(kπu) / k for k = 1 … count: with standard normal coefficients, a random walk over [0, 1]."""
    k = np.arange(1, count + 1)
    return np.cos(np.pi * np.outer(places, k)) / k


@dataclass(frozen=True, eq=False)
class NoiseShape:
    """σ²(t) = floor + exp(θ_0 + a series of `cosines` in the warped time + a term of its own at the `baseline`)."""

    basis: Basis
    cosines: int
    floor: float = LEAST_VARIANCE
    baseline: float | None = None  # a time at which the curves agree, as changes from a first visit do

    @property
    def terms(self) -> int:
        """Those beside θ_0."""
        return self.cosines + (self.baseline is not None)

    def features(self, times: Array) -> Array:
        columns = [np.ones((len(times), 1))]
        if self.cosines:
            columns.append(cosines(self.basis.warp(times), self.cosines))
        if self.baseline is not None:
            columns.append(BASELINE_SD * (times == self.baseline)[:, None])
        return np.hstack(columns)

    def constant(self) -> "NoiseShape":
        return replace(self, cosines=0, baseline=None)

    def table_times(self) -> Array:
        """Times between which log σ²(t) is linear, near enough."""
        times = self.basis.even_times
        if self.baseline is None:
            return times
        return np.unique(np.r_[times, self.baseline, np.nextafter(self.baseline, [-np.inf, np.inf])])

    def variances(self, features: Array, theta: Array) -> Array:
        return np.exp(features[:, : len(theta)] @ theta) + self.floor

    @property
    def hyperprior(self) -> Hyperprior:
        """The level is free."""
        return Hyperprior(centre=np.zeros(1 + self.terms), precision=np.diag(np.r_[0.0, np.ones(self.terms)]))


def newton_step(gradient: Array, hessian: Array, damping: float = 0.0) -> Array:
    """The Newton step for θ, damped as by Levenberg until it is no longer than `LONGEST_STEP`."""
    curvatures, axes = np.linalg.eigh(hessian)
    slopes = axes.T @ gradient
    return -axes @ (slopes / np.maximum(np.maximum(curvatures, 1e-12) + damping, abs(slopes) / LONGEST_STEP))
