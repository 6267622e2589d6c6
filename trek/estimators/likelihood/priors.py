"""The Gaussian priors of functions, which the variance parameters θ index.

A precision is the exponential of a linear function of θ, and θ has a weak Gaussian prior of its own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from trek._util.arrays import Array
from trek._util.rows import Rows
from trek.spaces.basis import Basis
from trek.spaces.contrasts import ORDERS

# The log weights of the values, slopes and curvatures of a function that turns once or twice.
TYPICAL_LOG_WEIGHTS = (0.0, -2.0, -6.0)
MEAN_LOG_WEIGHTS = (-8.0, -2.0, -6.0)  # those for the mean, which has no level to return to between distant visits
WEIGHT_SD = 5.0  # the sd of each log weight about the others, which allows anything from a straight line to white noise
LEVEL_SD = 10.0  # the sd of their average, which sets the function's size
COSINES = 6  # the number of cosines in the log of an amplitude; cosine k has the prior sd 1 / k
NUGGET = 1e-10  # added to a precision's diagonal, relative to it, so that its Cholesky factor keeps six digits
# The least variance of the noise and of any contrast; below it, rounding would dominate the likelihood.
LEAST_VARIANCE = 1e-10
# The floor on the Hessian's eigenvalues in θ; below it the average information is too low, and steps would oscillate.
LEAST_CURVATURE = 0.4
LONGEST_STEP = 2.0  # the longest step in a log precision; the quadratic approximation fails beyond it


@dataclass(frozen=True, eq=False)
class Hyperprior:
    """A Gaussian prior of θ, as a penalty on the deviance."""

    centre: Array
    precision: Array

    def penalty(self, theta: Array) -> Array:
        """The penalty of θ, or of each of its rows."""
        return ((theta - self.centre) @ self.precision * (theta - self.centre)).sum(axis=-1)

    def gradient(self, theta: Array) -> Array:
        return 2 * (theta - self.centre) @ self.precision

    @property
    def hessian(self) -> Array:
        return 2 * self.precision


@dataclass(frozen=True, eq=False)
class Smoothness:
    """Gaussian priors of a function's coefficients c, with cᵀPc = Σ_j exp(x_jᵀθ) (d_jᵀc)².

    The d_j, the `contrasts`, are the function's values, slopes and curvatures over the domain; the x_j are `features`.
    The methods take a θ in each row, for a stack of priors.
    """

    contrasts: Rows
    features: Array
    hyperprior: Hyperprior
    level: Array  # the change of θ that multiplies P by e; it is 0 for the terms that change P over time
    orders: Array  # for each entry of θ, how often its contrasts take values, slopes and curvatures
    width: int  # the width of the bands that go in and out

    def centre(self, log_weights: tuple[float, ...]) -> Array:
        """The θ with these log weights of the values, the slopes and the curvatures."""
        return self.orders @ log_weights

    @cached_property
    def _floors(self) -> Array:
        return LEAST_VARIANCE * np.square(self.contrasts.values).sum(axis=1)

    @cached_property
    def _products(self) -> sparse.csr_array:
        """Row j is the band of d_j d_jᵀ, flat, with the nugget on its diagonal."""
        values = self.contrasts.values
        a, b = np.triu_indices(values.shape[1])
        products = values[:, a] * values[:, b] * (1 + NUGGET * (a == b))
        rows, pairs = np.nonzero(products)
        places = (self.contrasts.first[rows] + a[pairs]) * self.width + (b - a)[pairs]
        starts = np.searchsorted(rows, np.arange(len(values) + 1))
        return sparse.csr_array(
            (products[rows, pairs], places, starts), (len(values), self.contrasts.size * self.width)
        )

    @cached_property
    def _summing(self) -> sparse.csc_array:
        return self._products.T

    def _bands(self, weights: Array) -> Array:
        return (self._summing @ weights).reshape(self.contrasts.size, self.width, -1)

    def _weights(self, thetas: Array) -> tuple[Array, Array]:
        """The weights of the contrasts and their derivatives in x_jᵀθ, with a column for each θ."""
        variances = np.exp(self.features @ -np.atleast_2d(thetas).T)
        weights = 1 / (variances + self._floors[:, None])
        return weights, variances * weights**2

    def precision(self, thetas: Array) -> Array:
        """The bands of P."""
        return self._bands(self._weights(thetas)[0])

    def gradient(self, thetas: Array, excess: Array) -> Array:
        """tr(∂P/∂θ S) for the bands of S. With S = E[ccᵀ] − P⁻¹, it is the gradient of the deviance."""
        twice = 2 * excess  # an entry off the diagonal occurs twice in S
        twice[:, 0] /= 2
        traces = self._products @ twice.reshape(-1, excess.shape[2])
        return (self._weights(thetas)[1] * traces).T @ self.features

    def derivatives(self, thetas: Array) -> Array:
        """The bands of ∂P/∂θ_j, for each θ and in it each j."""
        weights = self._weights(thetas)[1][:, :, None] * self.features[:, None]
        return self._bands(weights.reshape(len(weights), -1))

    @cached_property
    def _matrices(self) -> tuple[sparse.csr_array, sparse.csc_array]:
        """The matrix whose rows are the contrasts, and its transpose."""
        matrix = self.contrasts.sparse().copy()
        matrix.eliminate_zeros()
        return matrix, matrix.T

    def derivatives_times(self, thetas: Array, columns: Array) -> Array:
        """∂P/∂θ_j times a column for each θ, as a stack (p, j, θ)."""
        matrix, transposed = self._matrices
        weighted = self._weights(thetas)[1] * (matrix @ columns)
        products = transposed @ (self.features[:, :, None] * weighted[:, None]).reshape(len(weighted), -1)
        return np.asarray(products).reshape(len(columns), -1, len(thetas))


def smoothness(basis: Basis, *, varying: bool = False, pinned: bool = False) -> Smoothness:
    """Make the family of priors on a basis.

    If `varying`, a spline may be rougher at some times than at others; if `pinned`, it may be held to zero at an end.
    """
    base = basis.single
    rows, kinds, places = base.contrasts(pinned)
    terms = COSINES if varying and len(places) else 0
    shape = np.zeros((sum(len(part.first) for part in rows), terms))
    shape[: len(places)] = -2 * cosines(places, terms, base.periodic)  # a precision is 1 / amplitude²
    family = _family(rows, kinds, shape, base.width)
    return _side_by_side(family, len(basis.outcomes)) if basis.outcomes else family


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
        orders=np.tile(family.orders, (count, 1)),
        width=family.width,
    )


def _family(rows: list[Rows], kinds: list[list[int]], shape: Array, width: int) -> Smoothness:
    """Make the priors whose θ has a log weight for each kind of contrast, and a coefficient for each column of `shape`.

    A kind is the list of the orders of the differences that it takes.
    """
    contrasts = Rows.joined(rows)
    which = np.repeat(np.arange(len(rows)), [len(part.first) for part in rows])
    count = len(kinds)
    extra = shape.shape[1]
    orders = np.array([[kind.count(order) for order in range(ORDERS)] for kind in kinds + [[]] * extra])
    average = np.full((count, count), 1 / count)
    precision = np.eye(count + extra)
    precision[:count, :count] = (np.eye(count) - average) / WEIGHT_SD**2 + average / (count * LEVEL_SD**2)
    return Smoothness(
        contrasts=contrasts,
        features=np.c_[np.eye(count)[which], shape],
        hyperprior=Hyperprior(centre=orders @ TYPICAL_LOG_WEIGHTS, precision=precision),
        level=np.r_[np.ones(count), np.zeros(extra)],
        orders=orders,
        width=max(width, contrasts.values.shape[1]),
    )


def cosines(places: Array, count: int, periodic: bool = False) -> Array:
    """cos(kπu) / k for k = 1 … count: with standard normal coefficients, a random walk over [0, 1].

    If `periodic`, the term of each odd k is sin((k + 1)πu) / (k + 1) instead, so the walk ends where it began.
    """
    if periodic:
        odd = np.arange(1, count + 1) % 2
        even = np.arange(1, count + 1) + odd
        return np.cos(np.pi * (np.outer(places, even) - odd / 2)) / even
    waves = np.ones((count + 1, len(places)))
    waves[1:2] = np.cos(np.pi * places)
    for k in range(2, count + 1):  # Chebyshev's recurrence
        np.subtract(2 * waves[1] * waves[k - 1], waves[k - 2], out=waves[k])
    waves[1:] /= np.arange(1, count + 1)[:, None]
    return waves[1:].T


def newton_step(gradient: Array, hessian: Array, damping: float = 0.0) -> Array:
    """The Newton step for θ, or for each of several, damped as by Levenberg to no longer than `LONGEST_STEP`."""
    curvatures, axes = np.linalg.eigh(hessian)
    slopes = (gradient[..., None] * axes).sum(axis=-2)
    lengths = slopes / np.maximum(np.maximum(curvatures, LEAST_CURVATURE) + damping, abs(slopes) / LONGEST_STEP)
    return -(axes * lengths[..., None, :]).sum(axis=-1)
