"""B-splines of any degree and knots."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from trek._util.arrays import Array, as_floats, frozen
from trek._util.errors import DataError, check_choice, check_count
from trek.data.scan import Extent
from trek.spaces.basis import DictionarySpace, check_size
from trek.spaces.domain import Interval, check_interval, gauss


@dataclass(frozen=True)
class BSpline(DictionarySpace):
    """B-splines, the paper's dictionary.

    Parameters
    ----------
    size : int
        The number p of functions, on equidistant knots. With `knots` it follows from them.
    degree : int
        3 is cubic.
    domain : (low, high), optional
        By default the range of the data and the knots.
    knots : increasing sequence, optional
        The break points, with or without the domain's ends. A repeated knot lowers the smoothness there.
    penalty : "differences" or "curvature"
        P = DᵀD for second differences D of the coefficients, or the exact integral of φ″φ″ᵀ.
        On equidistant knots `Likelihood` uses the integral whenever the degree allows.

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
    knots: Any = None
    penalty: str = "differences"

    def __post_init__(self) -> None:
        settled: dict[str, Any] = {"degree": check_count("degree", self.degree, 0), "size": self.size}
        check_choice("penalty", self.penalty, ("differences", "curvature"))
        if self.penalty == "curvature" and self.degree < 2:
            raise DataError("the curvature penalty needs a degree of 2 or more")
        domain = settled["domain"] = None if self.domain is None else check_interval(self.domain)
        if self.knots is not None:
            knots = as_floats("knots", self.knots).astype(float)
            if knots.ndim != 1 or not knots.size or not np.isfinite(knots).all() or (np.diff(knots) < 0).any():
                raise DataError(f"knots must be finite and in increasing order, not {self.knots!r}")
            low, high = domain or knots[[0, -1]]
            if knots[0] < low or knots[-1] > high:
                raise DataError(f"the knots, {knots[0]:g} to {knots[-1]:g}, reach outside the domain {domain}")
            inner = knots[(knots > low) & (knots < high)]
            if np.unique(inner, return_counts=True)[1].max(initial=0) > self.degree + 1:
                raise DataError(f"a knot may be repeated at most degree + 1 = {self.degree + 1} times")
            settled |= {"knots": tuple(knots.tolist()), "size": len(inner) + self.degree + 1}
        settled["size"] = check_size(settled["size"], self.degree + 1)
        for name, value in settled.items():
            object.__setattr__(self, name, value)

    def on(self, extent: Extent) -> Self:
        if self.knots is not None:
            extent = replace(extent, low=min(extent.low, self.knots[0]), high=max(extent.high, self.knots[-1]))
        return super().on(extent)

    @cached_property
    def pieces(self) -> "Pieces":
        inner = np.linspace(0, 1, self.size - self.degree + 1) if self.knots is None else self.unit(self.knots)
        return _pieces(self.degree, tuple(inner[(inner > 0) & (inner < 1)].tolist()))

    def __call__(self, times: Any) -> Array:
        return self.pieces.values(self.unit(times))

    def quadrature(self) -> tuple[Array, Array]:
        nodes, weights = gauss(self.pieces.breaks, self.degree + 1)
        return self.ends[0] + self.length * nodes, self.length * weights

    @cached_property
    def gram(self) -> Array:
        return self.length * self.pieces.gram

    @cached_property
    def roughness(self) -> Array:
        if self.penalty == "curvature":
            return self.curvature / self.length**3
        differences = np.diff(np.eye(self.size), 2, axis=0)
        return differences.T @ differences

    @cached_property
    def curvature(self) -> Array:
        if self.penalty == "curvature" or (self.degree >= 2 and self.knots is None):
            return self.pieces.integral(2)
        return self.roughness * len(self.pieces.first) ** 3

    @property
    def width(self) -> int:
        return self.degree + 1

    @property
    def constant(self) -> Array:
        return np.ones(self.size)


class Pieces:
    """B-splines on [0, 1], as the polynomials that they are between breaks, which is what the moment pass needs.

    ``polynomials[k, a, d]`` is the coefficient of uᵈ in function first[k] + a, as u runs over [−1, 1] on interval k.
    (SciPy's splines would serve for evaluation, but importing them takes longer than a whole small fit.)
    """

    def __init__(self, degree: int, inner: tuple[float, ...]) -> None:
        knots = np.r_[np.zeros(degree + 1), inner, np.ones(degree + 1)]
        self.degree, self.size, self.breaks = degree, len(knots) - degree - 1, frozen(np.unique(knots))
        self.first = frozen(np.searchsorted(knots, self.breaks[:-1], side="right") - 1 - degree)
        self.halves = np.diff(self.breaks) / 2
        middles = (self.breaks[:-1] + self.halves)[:, None, None]
        pieces = np.zeros((len(self.first), 1, degree + 1))
        pieces[:, 0, 0] = 1
        for order in range(1, degree + 1):  # Cox and de Boor: each spline passes a rising and a falling share upward
            starts = (self.first[:, None] + degree - order + 1 + np.arange(order))[:, :, None]
            shifted = self.halves[:, None, None] * np.roll(pieces, 1, axis=2)
            rising = ((middles - knots[starts]) * pieces + shifted) / (knots[starts + order] - knots[starts])
            pieces = np.pad(pieces - rising, ((0, 0), (0, 1), (0, 0))) + np.pad(rising, ((0, 0), (1, 0), (0, 0)))
        self.polynomials = frozen(pieces)
        self.gram = frozen(self.integral(0))

    def values(self, times: Array, derivative: int = 0) -> Array:
        """(len(times), size); beyond [0, 1] the end pieces go on."""
        k = np.searchsorted(self.breaks[1:-1], times, side="right")
        u = ((times - self.breaks[k]) / self.halves[k] - 1)[:, None]
        pieces = np.moveaxis(self.polynomials, 2, 0)
        if derivative:
            pieces = np.polynomial.polynomial.polyder(pieces, derivative) / self.halves[:, None] ** derivative
        live = pieces[-1][k]
        for coefficients in pieces[-2::-1]:
            live = live * u + coefficients[k]
        out = np.zeros((len(times), self.size))
        out[np.arange(len(times))[:, None], self.first[k, None] + np.arange(self.degree + 1)] = live
        return out

    def integral(self, derivative: int) -> Array:
        nodes, weights = gauss(self.breaks, self.degree + 1)
        values = self.values(nodes, derivative)
        return values.T @ (weights[:, None] * values)


_pieces = lru_cache(maxsize=32)(Pieces)
