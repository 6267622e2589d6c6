"""The interval, or box, on which a model lives, and what happens to times beyond it."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from trek._util.arrays import Array, as_floats
from trek._util.errors import DataError, check_choice
from trek.data.curves import Curves

Interval = tuple[float, float]


def check_interval(domain: Any) -> Interval:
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


@dataclass(frozen=True, eq=False)
class Box:
    """An interval (ends of shape ()) or a box in d dimensions (ends of shape (d,)).

    A range read off the data falls a little short of the true one, so such a box has a `margin`: the share of its
    width beyond each end within which times are still accepted.
    """

    low: Array
    high: Array
    margin: float = 0.0

    @classmethod
    def of(cls, ends: Any, inferred_from: int | None = None) -> "Box":
        """The box with these ends: given by the user, or the range of `inferred_from` observations."""
        margin = 0.0 if inferred_from is None else min(max(0.01, 5 / inferred_from), 0.1)
        return cls(np.array(ends[0], dtype=float), np.array(ends[1], dtype=float), margin)

    def points(self, times: Any) -> Array:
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
        """Which points lie outside, by more than the margin and rounding (of float32 too, for float32 times)."""
        ulp = 2 * float(np.finfo(t.dtype).eps) * np.maximum(abs(self.low), abs(self.high))
        slack = (self.margin + 1e-7) * (self.high - self.low) + ulp
        outside = (t < self.low - slack) | (t > self.high + slack)
        return outside if outside.ndim == 1 else outside.any(axis=1)

    def admit(self, times: Any, outside: str, curves: Curves | None = None) -> Array:
        """Checked points; those outside raise an error, or with `outside="clip"` move to the nearest end."""
        check_choice("outside", outside, ("error", "clip"))
        t = self.points(times)
        if outside == "clip":
            return np.clip(t, self.low, self.high)
        if (beyond := self.beyond(t)).any():
            row = int(beyond.argmax())
            where = f" at {curves.locate(row)}" if curves is not None else ""
            raise DataError(
                f"time {t[row]}{where} is outside the fitted domain {self}; "
                "fit with a wider domain, or use outside='clip' to hold the model constant beyond its ends"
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
        nodes = np.stack(np.meshgrid(*[x for x, _ in rules], indexing="ij"), axis=-1)
        weights = np.prod(np.meshgrid(*[w if w.any() else w + 1 for _, w in rules], indexing="ij"), axis=0)
        return nodes.reshape(-1, len(rules)), weights.ravel()

    def __str__(self) -> str:
        return " × ".join(f"[{a:.10g}, {b:.10g}]" for a, b in zip(self.low.flat, self.high.flat, strict=True))
