"""Periodic B-splines, numbered so that their matrices stay banded."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from trek._util import banded
from trek._util.arrays import Array, frozen
from trek._util.errors import DataError, check_count
from trek._util.rows import Rows
from trek.spaces.basis import NOISE_NODES, DictionarySpace, check_size
from trek.spaces.bsplines import MAX_KNOTS, BSpline, Pieces
from trek.spaces.contrasts import ORDERS, Contrasts, midpoints, spline_differences
from trek.spaces.domain import Box, Interval, check_interval, gauss


@dataclass(frozen=True)
class PeriodicSpline(DictionarySpace):
    """B-splines on a circle, whose length is that of the domain. `trek.fit` makes them for its `period`.

    There is a spline for each of the `knots`, which lie in one period and are by default equidistant. Round the circle
    the splines have the numbers 0, 2, 4, …, 5, 3, 1, so that neighbours always have numbers that are close.
    """

    size: int = 10
    _: KW_ONLY
    degree: int = 3
    domain: Interval | None = None
    knots: Sequence[float] | Array | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "degree", check_count("degree", self.degree, 0))
        object.__setattr__(self, "domain", None if self.domain is None else check_interval(self.domain))
        if self.knots is not None:
            object.__setattr__(self, "knots", tuple(map(float, self.knots)))
        size = self.size if self.knots is None else len(self.knots)
        object.__setattr__(self, "size", check_size(size, max(self.degree + 1, 3), MAX_KNOTS))

    @property
    def periodic(self) -> bool:
        return True

    @property
    def description(self) -> str:
        return f"a basis of {self.size} periodic B-splines of degree {self.degree}"

    @cached_property
    def _breaks(self) -> Array:
        """The knots in units of the period, continued for `degree` intervals beyond each end."""
        knots = np.arange(self.size) / self.size if self.knots is None else np.sort(self.unit(self.knots) % 1)
        if not np.diff(knots).all():
            raise DataError("the knots of periodic splines must differ within the period")
        turns, places = np.divmod(np.arange(-self.degree, self.size + self.degree + 1), self.size)
        return np.asarray(knots[places] + turns)

    @cached_property
    def _pieces(self) -> Pieces:
        breaks = self._breaks
        return Pieces(self.degree, tuple((breaks[1:-1] - breaks[0]) / np.ptp(breaks)))

    def folded(self, first: Array, values: Array) -> Rows:
        """Rows whose entries belong to successive splines round the circle, from the `first` on."""
        around = (first[:, None] + np.arange(values.shape[1])) % self.size
        numbers = np.minimum(2 * around, 2 * (self.size - around) - 1)
        width = min(2 * values.shape[1] - 1, self.size)
        starts = np.minimum(numbers.min(axis=1), self.size - width)
        entries = np.zeros((len(values), width))
        np.put_along_axis(entries, numbers - starts[:, None], values, axis=1)
        return Rows.single(starts, entries, self.size)

    def rows(self, times: Array, order: int = 0) -> Rows:
        """The splines that are non-zero at each time, or their derivatives."""
        breaks = self._breaks
        start, span = breaks[self.degree], np.ptp(breaks)
        places = (start + (self.unit(times) - start) % 1 - breaks[0]) / span
        first, values = self._pieces.nonzero(places, order)
        return self.folded(first - self.degree, values / (span * self.length) ** order if order else values)

    def __call__(self, times: ArrayLike) -> Array:
        return self.rows(np.asarray(times)).dense()

    def derivatives(self, times: Array, order: int) -> Array:
        if order > self.degree:
            raise DataError(f"splines of degree {self.degree} have no derivative of order {order}; raise the degree")
        return self.rows(times, order).dense()

    @cached_property
    def _intervals(self) -> Array:
        """The ends of the domain and the knots between them."""
        return np.asarray(self.ends[0] + self.length * np.unique(np.r_[0, self._breaks[self.degree :][: self.size], 1]))

    def quadrature(self) -> tuple[Array, Array]:
        return gauss(self._intervals, self.degree + 1)

    @cached_property
    def even_times(self) -> Array:
        return np.interp(np.linspace(0, 1, NOISE_NODES), np.linspace(0, 1, len(self._intervals)), self._intervals)

    @property
    def greville(self) -> Array:
        """The Greville abscissae, in periods, in their order round the circle."""
        knots = self._breaks[: self.size + self.degree + 1]
        inner = knots[1:-1] if self.degree else (knots[1:] + knots[:-1]) / 2
        return np.convolve(inner, np.full(max(self.degree, 1), 1 / max(self.degree, 1)), "valid")

    @property
    def working(self) -> Self:
        """Splines need no other form."""
        return self

    def contrasts(self, pinned: bool = False) -> Contrasts:
        """Divided differences of the coefficients, which run on round the circle. There are no ends to pin."""
        size = self.size
        sites = np.arange(size + ORDERS - 1) / size
        orders, tables = spline_differences(sites, np.r_[self.greville, self.greville[: ORDERS - 1] + 1])
        rows = [self.folded(np.arange(size), table[:size]) for table in tables]
        places = np.concatenate([midpoints(sites, order)[:size] for order in orders])
        return Contrasts(rows, [[order] for order in orders], places)

    @cached_property
    def gram(self) -> Array:
        nodes, weights = self.quadrature()
        return banded.dense(self.rows(nodes).gram(weights, self.width))[:, :, 0]

    @cached_property
    def bends(self) -> Rows:
        return self.folded(np.arange(self.size), np.tile([1.0, -2.0, 1.0], (self.size, 1)))

    @cached_property
    def roughness(self) -> Array:
        """Squared second differences of the coefficients."""
        return self.bends.dense().T @ self.bends.dense()

    @property
    def curvature(self) -> Array:
        return self.roughness * self.size**3

    @property
    def width(self) -> int:
        return min(2 * self.degree + 1, self.size)

    @cached_property
    def constant(self) -> Array:
        return frozen(np.ones(self.size))


def periodic_space(space: object, ends: Interval) -> object:
    """The periodic form of a user's space. None, which stands for the default space, is returned unchanged."""
    if isinstance(space, DictionarySpace) and space.domain is not None:
        if not np.isclose(space.length, ends[1] - ends[0]):
            raise DataError(f"the domain of {space!r} must be one period long, which is {ends[1] - ends[0]:g}")
        ends = space.ends
    if isinstance(space, BSpline):
        knots = (
            None
            if space.knots is None
            else np.unique(Box.of(ends, periodic=True).wrap(np.array(space.knots), ends=False))
        )
        return PeriodicSpline(space.size, degree=space.degree, domain=ends, knots=knots)
    if space is not None and not (isinstance(space, DictionarySpace) and space.periodic):
        raise DataError(f"{space!r} cannot be made periodic; with a period, use the default space, BSpline or Fourier")
    return space and space.on(ends)
