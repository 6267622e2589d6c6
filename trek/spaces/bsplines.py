"""B-splines of any degree and knots."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from trek._util import banded
from trek._util.arrays import Array, as_floats, frozen
from trek._util.compiling import Run, lean, plain, unrolled
from trek._util.errors import DataError, check_choice, check_count
from trek._util.rows import Rows
from trek.spaces.basis import NOISE_NODES, DictionarySpace, check_size
from trek.spaces.contrasts import Contrasts, midpoints, spline_differences
from trek.spaces.domain import Interval, check_interval, gauss

MAX_KNOTS = 1024  # the most knots that may be given one by one, as the default fit does for a spectrum


@dataclass(frozen=True)
class BSpline(DictionarySpace):
    """B-splines, the paper's dictionary.

    Parameters
    ----------
    size : int
        The number p of functions, on equidistant knots. If `knots` are given, they determine it.
    degree : int
        3 is cubic.
    domain : (low, high), optional
        By default the range of the data and the knots.
    knots : increasing sequence, optional
        The break points, with or without the domain's ends. A repeated knot lowers the smoothness there.
    penalty : "differences" or "curvature"
        P = DᵀD for second differences D of the coefficients, or the exact integral of φ″φ″ᵀ.
        It is `Krylov`'s penalty; `Likelihood` has priors of its own.

    Examples
    --------
    >>> BSpline(5, domain=(0, 1))([0.0, 0.5]).round(2)
    array([[1.  , 0.  , 0.  , 0.  , 0.  ],
           [0.  , 0.25, 0.5 , 0.25, 0.  ]])
    """

    size: int = 10
    _: KW_ONLY
    degree: int = 3
    domain: Interval | None = None
    knots: Sequence[float] | Array | None = None
    penalty: str = "differences"

    def __post_init__(self) -> None:
        degree = check_count("degree", self.degree, 0)
        check_choice("penalty", self.penalty, ("differences", "curvature"))
        if self.penalty == "curvature" and degree < 2:
            raise DataError("the curvature penalty needs a degree of 2 or more")
        object.__setattr__(self, "degree", degree)
        object.__setattr__(self, "domain", None if self.domain is None else check_interval(self.domain))
        if self.knots is None:
            object.__setattr__(self, "size", check_size(self.size, degree + 1))
            return
        knots = as_floats("knots", self.knots).astype(float)
        if knots.ndim != 1 or not knots.size or not np.isfinite(knots).all() or (np.diff(knots) < 0).any():
            raise DataError(f"knots must be finite and in increasing order, not {self.knots!r}")
        low, high = self.domain or knots[[0, -1]]
        if knots[0] < low or knots[-1] > high:
            raise DataError(f"the knots, {knots[0]:g} to {knots[-1]:g}, reach outside the domain {self.domain}")
        inner = knots[(knots > low) & (knots < high)]
        if np.unique(inner, return_counts=True)[1].max(initial=0) > degree + 1:
            raise DataError(f"a knot may be repeated at most degree + 1 = {degree + 1} times")
        object.__setattr__(self, "knots", tuple(knots.tolist()))
        object.__setattr__(self, "size", check_size(len(inner) + degree + 1, most=MAX_KNOTS + degree - 1))

    @property
    def description(self) -> str:
        """The splines in words, for a report."""
        return f"a basis of {self.size} B-splines of degree {self.degree}"

    @property
    def landmarks(self) -> tuple[float, ...]:
        """The knots that were given."""
        return () if self.knots is None else tuple(self.knots)

    @cached_property
    def pieces(self) -> "Pieces":
        """The splines on [0, 1]."""
        inner = np.linspace(0, 1, self.size - self.degree + 1) if self.knots is None else self.unit(self.knots)
        return _pieces(self.degree, tuple(inner[(inner > 0) & (inner < 1)].tolist()))

    def __call__(self, times: ArrayLike) -> Array:
        """Φ, of shape (len(times), size)."""
        return self.pieces.values(self.unit(times))

    def derivatives(self, times: Array, order: int) -> Array:
        """Φ′ or Φ″, in the units of the times."""
        if order > self.degree:
            raise DataError(f"splines of degree {self.degree} have no derivative of order {order}; raise the degree")
        return np.asarray(self.pieces.values(self.unit(times), order) / self.length**order)

    def rows(self, times: Array) -> Rows:
        """The degree + 1 splines that are non-zero at each time."""
        return Rows.single(*self.pieces.nonzero(self.unit(times)), self.size)

    def quadrature(self) -> tuple[Array, Array]:
        """Gauss's rule between the knots, which is exact."""
        nodes, weights = gauss(self.pieces.breaks, self.degree + 1)
        return self.ends[0] + self.length * nodes, self.length * weights

    @cached_property
    def even_times(self) -> Array:
        """Times that span the domain, with equally many between each two knots."""
        breaks = self.pieces.breaks
        places = np.interp(np.linspace(0, 1, NOISE_NODES), np.linspace(0, 1, len(breaks)), breaks)
        return self.ends[0] + self.length * places

    @property
    def greville(self) -> Array:
        """The Greville abscissae, which are the places in [0, 1] where the coefficients act."""
        return _greville(self.pieces.knots, self.degree)

    @property
    def sites(self) -> Array:
        """The Greville abscissae in the warped time, in which the knots are equidistant."""
        return _greville(np.pad(np.linspace(0, 1, self.size - self.degree + 1), self.degree, "edge"), self.degree)

    @property
    def working(self) -> Self:
        """Splines need no other form."""
        return self

    def contrasts(self, pinned: bool = False) -> Contrasts:
        """Divided differences of the coefficients, and if `pinned` the first and the last coefficient."""
        orders, tables = spline_differences(self.sites, self.greville)
        rows = [Rows.single(np.arange(len(table)), table, self.size) for table in tables]
        ends = [Rows.single(np.array([end]), np.ones((1, 1)), self.size) for end in (0, self.size - 1)] * pinned
        places = np.concatenate([midpoints(self.sites, order) for order in orders])
        return Contrasts(rows + ends, [[order] for order in orders] + [[] for _ in ends], places)

    @property
    def bends(self) -> Rows:
        """The matrix D of second differences."""
        count = max(self.size - 2, 0)
        return Rows.single(np.arange(count), np.tile([1.0, -2.0, 1.0], (count, 1)), self.size)

    @cached_property
    def gram(self) -> Array:
        """The Galerkin matrix G."""
        return self.length * self.pieces.gram

    @cached_property
    def roughness(self) -> Array:
        """The matrix P that `penalty` names."""
        if self.penalty == "curvature":
            return self.curvature / self.length**3
        return self.bends.dense().T @ self.bends.dense()

    @cached_property
    def curvature(self) -> Array:
        """The roughness on a domain of length 1. On given knots, second differences are scaled to match ∫φ″φ″ᵀ."""
        if self.penalty == "curvature" or (self.degree >= 2 and self.knots is None):
            return self.pieces.integral(2)
        return self.roughness * len(self.pieces.first) ** 3

    @property
    def width(self) -> int:
        """The number of splines that are non-zero at a time."""
        return self.degree + 1

    @cached_property
    def constant(self) -> Array:
        """The coefficients of the function 1, which is the sum of the splines."""
        return frozen(np.ones(self.size))


def _greville(knots: Array, degree: int) -> Array:
    if not degree:
        return (knots[1:] + knots[:-1]) / 2
    return np.convolve(knots[1:-1], np.full(degree, 1 / degree), "valid")


class Pieces:
    """B-splines on [0, 1], as the polynomials that they are between breaks, which is what the moment pass needs.

    ``polynomials[k, a, d]`` is the coefficient of uᵈ in function first[k] + a, as u runs over [−1, 1] on interval k.
    (SciPy's splines would serve for evaluation, but importing them takes longer than a whole small fit.)
    """

    def __init__(self, degree: int, inner: tuple[float, ...]) -> None:
        knots = np.r_[np.zeros(degree + 1), inner, np.ones(degree + 1)]
        self.knots = frozen(knots)
        self.degree = degree
        self.size = len(knots) - degree - 1
        self.breaks = frozen(np.unique(knots))
        self.first = frozen(np.searchsorted(knots, self.breaks[:-1], side="right") - 1 - degree)
        self.halves = np.diff(self.breaks) / 2
        middles = (self.breaks[:-1] + self.halves)[:, None, None]
        pieces = np.zeros((len(self.first), 1, degree + 1))
        pieces[:, 0, 0] = 1
        for order in range(1, degree + 1):  # Cox and de Boor: the recurrence that raises the degree by one
            starts = (self.first[:, None] + degree - order + 1 + np.arange(order))[:, :, None]
            shifted = self.halves[:, None, None] * np.roll(pieces, 1, axis=2)
            rising = ((middles - knots[starts]) * pieces + shifted) / (knots[starts + order] - knots[starts])
            pieces = np.pad(pieces - rising, ((0, 0), (0, 1), (0, 0))) + np.pad(rising, ((0, 0), (1, 0), (0, 0)))
        self.polynomials = frozen(pieces)

    @cached_property
    def gram(self) -> Array:
        """The inner products of the splines."""
        return frozen(self.integral(0))

    def nonzero(self, times: Array, derivative: int = 0) -> tuple[Array, Array]:
        """The index of the first non-zero spline at each time, and the non-zero values. End pieces extrapolate."""
        pieces = self.polynomials
        if derivative:
            pieces = (
                np.polynomial.polynomial.polyder(pieces, derivative, axis=2) / self.halves[:, None, None] ** derivative
            )
        intervals = np.empty(len(times), dtype=np.int64)
        values = np.empty((len(times), self.degree + 1))
        _evaluate(plain(self.breaks), plain(pieces), plain(times), intervals, values, unrolled(pieces.shape[2]))
        return self.first[intervals], values

    def values(self, times: Array, derivative: int = 0) -> Array:
        """The matrix of all splines, (len(times), size)."""
        return Rows.single(*self.nonzero(times, derivative), self.size).dense()

    def integral(self, derivative: int) -> Array:
        """The inner products of the splines' derivatives of this order."""
        nodes, weights = gauss(self.breaks, self.degree + 1)
        rows = Rows.single(*self.nonzero(nodes, derivative), self.size)
        return banded.dense(rows.gram(weights, self.degree + 1))[:, :, 0]


@lean
def _evaluate(breaks: Array, polynomials: Array, times: Array, intervals: Array, values: Array, terms: Run) -> None:
    """Find each time's interval by bisection, and its polynomials' values by Horner's rule."""
    count, width, _ = polynomials.shape
    k = 0
    for j in range(len(times)):
        if k + 3 <= count and breaks[k] <= times[j] < breaks[k + 3]:  # as in a long curve, whose times are in order
            left = 3
        else:
            k, left = 0, count
        while left > 1:
            half = left >> 1
            k += half * (times[j] >= breaks[np.uint64(k + half)])
            left -= half
        intervals[j] = k
        u = 2 * (times[j] - breaks[k]) / (breaks[k + 1] - breaks[k]) - 1
        for a in range(width):
            total = 0.0
            for d in range(len(terms) - 1, -1, -1):
                total = total * u + polynomials[np.uint64(k), a, d]
            values[j, a] = total


_pieces = lru_cache(maxsize=32)(Pieces)
