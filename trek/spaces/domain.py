"""The interval, or box, on which a model lives, and what happens to times beyond it."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from trek._util.arrays import Array, as_floats
from trek._util.errors import DataError, check_choice
from trek._util.text import give
from trek.data.curves import Curves
from trek.data.periods import divided, number_in
from trek.data.sources import Source

Interval = tuple[float, float]
Domain = tuple[ArrayLike, ArrayLike]  # the ends of an interval, or the corners of a box
Rule = tuple[Array, Array]  # the nodes and weights of a quadrature
MARGINS = (0.01, 0.1)  # the least and the greatest margin of a domain that was read off the data
WIDE_GAP = 0.25  # data fill a period, or a piece of a recording, if they leave under this share of it unseen
MARGIN_GAPS = 5  # the margin in average gaps, within MARGINS; uniform times' range rarely falls short by more


def check_interval(domain: object) -> Interval:
    """A domain on a line as two floats."""
    ends = as_floats("domain", domain)
    if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] >= ends[1]:
        raise DataError(f"domain must be two finite numbers (low, high) with low < high, not {domain!r}")
    return float(ends[0]), float(ends[1])


@cache
def _legendre(order: int) -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(order)


def gauss(breaks: Array, order: int) -> tuple[Array, Array]:
    """Nodes and weights of the Gauss–Legendre rule with `order` points between each pair of breaks."""
    nodes, weights = _legendre(order)
    half = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def product_rule(rules: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """The quadrature of a box from those of its sides."""
    return _combinations([nodes for nodes, _ in rules]), _combinations([weights for _, weights in rules]).prod(axis=1)


def _combinations(axes: list[Array]) -> Array:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


@dataclass(frozen=True, eq=False)
class Box:
    """An interval (ends of shape ()) or a box in d dimensions (ends of shape (d,)).

    A range read off the data falls a little short of the true one, so such a box has a `margin`: the share of its
    width beyond each end within which times are still accepted.
    """

    low: Array
    high: Array
    margin: float = 0.0
    periodic: bool = False  # whether times beyond the ends wrap round

    @classmethod
    def of(cls, ends: Domain, inferred_from: int | None = None, periodic: bool = False) -> "Box":
        """The box with these ends: given by the user, or the range of `inferred_from` observations."""
        margin = 0.0 if inferred_from is None else float(np.clip(MARGIN_GAPS / inferred_from, *MARGINS))
        return cls(np.array(ends[0], dtype=float), np.array(ends[1], dtype=float), margin, periodic)

    def points(self, times: object) -> Array:
        """`times` as a finite float64 array of shape (N,), or (N, d) for a box."""
        t = as_floats("times", times).astype(float, copy=False)
        if t.shape == self.low.shape or (t.shape[1:] == (1,) and not self.low.ndim):
            t = t.reshape(-1, *self.low.shape)
        if t.shape[1:] != self.low.shape:
            raise DataError(f"times must have shape {('N', *self.low.shape)}, not {t.shape}".replace("'", ""))
        if not np.isfinite(t).all():
            raise DataError(f"time number {np.argwhere(~np.isfinite(t))[0, 0]} is missing or infinite")
        return t

    def beyond(self, t: Array) -> Array:
        """A mask of the points that lie outside by more than the margin and the rounding of their own type."""
        ulp = 2 * float(np.finfo(t.dtype).eps) * np.maximum(abs(self.low), abs(self.high))
        slack = (self.margin + 1e-7) * (self.high - self.low) + ulp
        outside = (t < self.low - slack) | (t > self.high + slack)
        return outside if outside.ndim == 1 else outside.any(axis=1)

    def wrap(self, t: Array, ends: bool = True) -> Array:
        """Wrap times into the domain by whole periods. If `ends` is False, the upper end maps to the lower one."""
        inside = (t >= self.low) & ((t <= self.high) if ends else (t < self.high))
        return np.where(inside, t, self.low + divided(t - self.low, float(self.high - self.low))[1])

    def holds(self, curves: Curves) -> bool:
        """Whether all the points of some curves lie within the box."""
        low, high = curves.bounds
        return low.shape == self.low.shape and bool(np.all((self.low <= low) & (high <= self.high)))

    def admit(self, times: object, outside: str, curves: Curves | None = None) -> Array:
        """Check points. Those outside raise an error, or with `outside="clip"` move to the nearest end."""
        check_choice("outside", outside, ("error", "clip"))
        if curves and times is curves.times and self.holds(curves):  # those times were checked when they were made
            return curves.times.astype(float, copy=False)
        t = self.points(times)
        if self.periodic:
            return self.wrap(t)
        if outside == "clip":
            return np.clip(t, self.low, self.high)
        beyond = self.beyond(t)
        if beyond.any():
            row = int(beyond.argmax())
            where = f" at {curves.locate(row)}" if curves is not None else ""
            raise DataError(
                f"time {t[row]}{where} is outside the fitted domain {self}; "
                f"fit with a wider domain, or hold the model constant beyond its ends with {give('outside', 'clip')}"
            )
        return t

    def quadrature(self) -> tuple[Array, Array]:
        """A product Gauss rule of some hundreds of nodes, for functions with no known structure."""
        if not self.low.ndim:
            return gauss(np.linspace(self.low, self.high, 65), 6)
        order = max(2, int(1100 ** (1 / len(self.low))))
        if order ** len(self.low) > 5000:
            raise DataError(f"{len(self.low)} dimensions are too many for a product rule; give fpca the points=")
        rules = [
            gauss(np.array(ends), order if ends[0] < ends[1] else 1) for ends in zip(self.low, self.high, strict=True)
        ]
        return product_rule([(nodes, weights if weights.any() else weights + 1) for nodes, weights in rules])

    def grid(self, size: int) -> Array:
        """`size` equidistant times; for a box, all combinations of so many along each axis."""
        ticks = np.linspace(self.low, self.high, size)
        return _combinations(list(ticks.T)) if self.low.ndim else ticks

    def __str__(self) -> str:
        return " × ".join(f"[{a:.10g}, {b:.10g}]" for a, b in zip(self.low.flat, self.high.flat, strict=True))


def settle_domain(
    source: Source, given: Domain | None, landmarks: tuple[float, ...] = (), periodic: bool = False
) -> Box:
    """The `given` domain, which must hold the data unless `periodic`; else the range of the data and `landmarks`."""
    low, high = source.bounds
    if given is None:
        landmarks += _planned(source)
        if landmarks:
            low = np.minimum(low, min(landmarks))
            high = np.maximum(high, max(landmarks))
        if np.array_equal(low, high):
            raise DataError(f"every observation is at the same time, {low}: curves need two distinct times")
        return Box.of((low, high), inferred_from=source.extent.points, periodic=periodic)
    box = Box.of(_checked_corners(given, len(low)) if np.ndim(low) else check_interval(given), periodic=periodic)
    if not periodic and (np.any(low < box.low) or np.any(high > box.high)):
        source.reduce(partial(_refuse_beyond, box))
    return box


def _planned(source: Source) -> tuple[float, ...]:
    """The ends of a table's grid, or of the pieces of recordings unless much of each piece is never seen."""
    if source.columns.cut is None:
        return getattr(source, "planned", ())
    length = number_in(source.columns.cut)
    return (0.0, length) if source.extent.high - source.extent.low >= (1 - WIDE_GAP) * length else ()


def _checked_corners(domain: Domain, dimensions: int) -> tuple[Array, Array]:
    corners = as_floats("domain", domain)
    if corners.shape != (2, dimensions) or not np.isfinite(corners).all() or (corners[0] > corners[1]).any():
        raise DataError(f"domain must be two finite corners (low, high) of {dimensions} coordinates, not {domain!r}")
    return corners[0], corners[1]


def _refuse_beyond(box: Box, curves: Curves) -> int:
    beyond = box.beyond(curves.times)
    if beyond.any():
        row = int(beyond.argmax())
        raise DataError(
            f"time {curves.times[row]} at {curves.locate(row)} is outside the domain {box}; widen it, or drop the row"
        )
    return 0
