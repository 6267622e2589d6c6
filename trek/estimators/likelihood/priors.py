"""The Gaussian priors of functions, which the variance parameters θ index.

A precision is the exponential of a linear function of θ, and θ has a weak Gaussian prior of its own.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from trek._util.arrays import Array
from trek._util.rows import Rows
from trek.spaces.basis import Basis
from trek.spaces.bsplines import BSpline
from trek.spaces.periodic import PeriodicSpline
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
LEAST_CURVATURE = 0.4  # in a log precision: where the average information is less, it is too low, and steps swing
LONGEST_STEP = 2.0  # in a log precision: a quadratic model of the objective reaches no farther


@dataclass(frozen=True, eq=False)
class Hyperprior:
    """A Gaussian prior of θ, as a penalty on the deviance."""

    centre: Array
    precision: Array

    def penalty(self, theta: Array) -> Array:
        """Of θ, or of each of its rows."""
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
    width: int  # of the bands that go in and out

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
        """Those of the contrasts, and their derivatives in x_jᵀθ: a column for each θ."""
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
    """The priors on a basis.

    If `varying`, a spline may be rougher at some times than at others; if `pinned`, it may be held to zero at an end.
    Any other basis must be orthonormal, with a diagonal roughness.
    """
    if isinstance(basis, Stacked):
        return _side_by_side(smoothness(basis.base, varying=varying, pinned=pinned), len(basis.names))
    if isinstance(basis, TensorSpline):
        return _tensor(basis)
    if isinstance(basis, PeriodicSpline):
        return _cyclic(basis, COSINES if varying else 0)
    if not isinstance(basis, BSpline):
        return _spectral(basis)
    size = basis.size
    orders, differences = _spline_contrasts(basis.sites, basis.greville)
    rows = [Rows.single(np.arange(len(values)), values, size) for values in differences]
    kinds = [[order] for order in orders]
    places = np.concatenate([_midpoints(basis.sites, order) for order in orders])
    shape = -2 * cosines(places, COSINES if varying else 0)  # a precision is 1 / amplitude²
    if pinned:
        rows += [Rows.single(np.array([end]), np.ones((1, 1)), size) for end in (0, size - 1)]
        kinds += [[], []]
        shape = np.vstack([shape, np.zeros((2, shape.shape[1]))])
    return _family(rows, kinds, shape, basis.width)


def _spline_contrasts(sites: Array, greville: Array) -> tuple[list[int], list[Array]]:
    """The orders and the tables of the differences of splines that act at these warped and these plain times."""
    orders = list(range(min(ORDERS, len(sites))))
    differences = [_differences(sites, order) for order in orders]
    if len(orders) == ORDERS:
        # Slope and curvature in plain time too, so that a Brownian path or a straight line can ignore the warp.
        # Both are scaled to the size of the warped ones: the slopes as a whole, and the curvatures one by one,
        # since the cubes of uneven gaps would differ too much.
        plain = greville + 1e-13 * sites  # a repeated knot can make two of them equal
        bends = _differences(plain, 2)
        slopes = _differences(plain, 1)
        differences.append(slopes * np.median(differences[1][:, 1] / slopes[:, 1]))
        differences.append(bends * abs(differences[2][:, 1:2] / bends[:, 1:2]))
        orders += [1, 2]
    return orders, differences


def _cyclic(basis: PeriodicSpline, terms: int) -> Smoothness:
    """The differences run on round the circle, and the amplitude is periodic too."""
    size = basis.size
    sites = np.arange(size + ORDERS - 1) / size
    orders, differences = _spline_contrasts(sites, np.r_[basis.greville, basis.greville[: ORDERS - 1] + 1])
    rows = [basis.folded(np.arange(size), values[:size]) for values in differences]
    places = np.concatenate([_midpoints(sites, order)[:size] for order in orders])
    return _family(rows, [[order] for order in orders], -2 * cosines(places, terms, periodic=True), basis.width)


def _tensor(basis: TensorSpline) -> Smoothness:
    """Each product of the values, slopes or curvatures along the axes, with at most two axes differenced."""
    rows = []
    kinds = []
    for orders in product(*(range(min(ORDERS, axis.degree + 1)) for axis in basis.axes)):
        if np.count_nonzero(orders) <= 2:
            tables = [_differences(axis.sites, order) for axis, order in zip(basis.axes, orders, strict=True)]
            firsts = np.indices([len(table) for table in tables]).reshape(len(tables), -1)
            sides = zip(firsts, tables, basis.shape, strict=True)
            rows.append(kronecker([Rows.single(first, table[first], size) for first, table, size in sides]))
            kinds.append([order for order in orders if order] or [0])
    return _family(rows, kinds, np.zeros((sum(len(part.first) for part in rows), 0)), basis.width)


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


def _spectral(basis: Basis) -> Smoothness:
    """On orthonormal functions of curvature ρ, the values, the slopes and the curvatures weigh 1, √ρ and ρ."""
    curvature = np.maximum(basis.roughness.diagonal(), 0)
    rows = [
        Rows.single(np.arange(basis.size), curvature[:, None] ** (order / 4), basis.size) for order in range(ORDERS)
    ]
    return _family(rows, [[order] for order in range(ORDERS)], np.zeros((ORDERS * basis.size, 0)), basis.width)


def _family(rows: list[Rows], kinds: list[list[int]], shape: Array, width: int) -> Smoothness:
    """θ holds a log weight for each kind of contrast in `rows`, and then the coefficients of the columns of `shape`.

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


def _differences(sites: Array, order: int) -> Array:
    """Divided differences, scaled so that their squares sum to the integral of the squared derivative."""
    values = np.ones((len(sites), 1))
    lengths = np.gradient(sites) if len(sites) > 1 and not order else np.ones(1)
    for step in range(1, order + 1):
        lengths = (sites[step:] - sites[:-step]) / step
        zeros = np.zeros((len(lengths), 1))
        values = (np.hstack([zeros, values[1:]]) - np.hstack([values[:-1], zeros])) / lengths[:, None]
    return values * np.sqrt(lengths)[:, None]


def _midpoints(values: Array, order: int) -> Array:
    return (values[order:] + values[: len(values) - order]) / 2


def cosines(places: Array, count: int, periodic: bool = False) -> Array:
    """cos(kπu) / k for k = 1 … count: with standard normal coefficients, a random walk over [0, 1].

    If `periodic`, each odd k gives way to the sine of the next frequency, and the walk ends where it began.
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
