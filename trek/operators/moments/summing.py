"""From curves to their vectors z, tile by tile, for any basis."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from trek._util.arrays import TILE, Array, offsets_of, ranges, runs, slices
from trek._util.records import total
from trek._util.roots import whitener
from trek._util.threads import threaded
from trek.data.curves import Curves
from trek.operators.moments import powers
from trek.operators.moments.layout import MomentLayout, layout_of
from trek.spaces.basis import Basis
from trek.spaces.bsplines import BSpline


@dataclass(frozen=True, eq=False)
class Centre:
    """The working values y = (value − level) / scale − φᵀ coefficients.

    Taking a rough mean off before any product is formed keeps the digits of values near 1e9, or on a steep trend.
    """

    level: float
    scale: float
    coefficients: Array

    @classmethod
    def rough(cls, curves: Curves, basis: Basis) -> "Centre":
        """A centre from a few hundred of the points. It affects the rounding of a fit and nothing else."""
        count = len(curves.values)
        rows = (np.arange(min(count, 200 + 8 * basis.size)) * 0.6180339887498949 % 1 * count).astype(np.int64)
        values = curves.values[rows].astype(float)
        features = basis(curves.times[rows].astype(float))
        level = float(np.partition(values, len(rows) // 2)[len(rows) // 2]) if basis.constant is not None else 0.0
        scale = 2.0 ** np.frexp(abs(values - level).max() or level or 1.0)[1]
        gram = features.T @ features
        white = whitener(gram + 1e-4 * gram.trace() / (basis.roughness.trace() or 1) * basis.roughness, 1e-8)
        return cls(level, float(scale), white @ (white.T @ (features.T @ ((values - level) / scale))))

    def mean(self, basis: Basis) -> Array:
        """The coefficients of all that is subtracted from the values, with the level, in working units."""
        return self.coefficients + (self.level / self.scale * basis.constant if basis.constant is not None else 0)

    def residuals(self, values: Array, features: Array) -> Array:
        return (values.astype(float) - self.level) / self.scale - features @ self.coefficients


class Summarizer:
    """The summation of curves in one basis about one centre."""

    def __init__(self, basis: Basis, centre: Centre) -> None:
        self.basis = basis
        self.centre = centre
        self.layout: MomentLayout = layout_of(basis.size, basis.width)
        self.tables = None
        if isinstance(basis, BSpline) and basis.degree <= 3:  # cubic pieces are summed by the powers of the times
            self.tables = powers.tables_of(basis.pieces)
            live = np.minimum(basis.pieces.first[:, None] + np.arange(4), basis.size - 1)
            self.centre_cubics = (self.tables.cubics @ centre.coefficients[live][:, :, None])[:, :, 0]
            self.frame = powers.Frame(
                low=basis.ends[0], stretch=1 / basis.length, level=float(centre.level), gain=1 / centre.scale
            )

    def total(self, curves: Curves, function: Callable[[Array], Array], chosen: Array | None = None) -> Array:
        """Σ function(part) over fixed parts of the chosen curves' positions, on threads."""
        chosen = np.arange(len(curves)) if chosen is None else chosen
        offsets = curves.offsets if len(chosen) == len(curves) else offsets_of(curves.counts[chosen])
        point = 1 if self.tables is not None else self.layout.length**2 // 100 + 10  # rough costs, in nanoseconds / 3
        cost = point * offsets + np.arange(len(offsets)) * (self.layout.length**2 // 50)
        results = threaded(function, [chosen[a:b] for a, b in runs(cost, max(200_000, int(cost[-1]) // 32 + 1))])
        return total(results)

    def tiles(self, curves: Curves, part: Array, products: Array | None = None) -> Iterator[tuple[Array, Array]]:
        """Yield the positions and the z, (curves, length), of each tile.

        Their Σ zzᵀ over points is added to `products`.
        """
        length = self.layout.length
        if self.tables is None:
            counts = curves.offsets[part + 1] - curves.offsets[part]
            for a, b in runs(offsets_of(counts + 1), TILE // 4 // length + 1):
                yield part[a:b], self._by_features(curves, part[a:b], counts[a:b], products)
            return
        sums = np.zeros((len(self.centre_cubics), len(powers.POWERS)))
        step = max(256, 64_000 // length)
        buffer = np.empty((min(step, len(part)) + 1, length))
        for start in range(0, len(part), step):
            chosen = part[start : start + step]
            z = buffer[: len(chosen) + 1]
            powers.spline_sums(curves, chosen, self.tables, self.frame, self.centre_cubics, z, sums)
            yield chosen, z[:-1]
        if products is not None:
            products += powers.point_products(self.tables, sums, length)

    def _by_features(self, curves: Curves, chosen: Array, counts: Array, products: Array | None) -> Array:
        owner = np.repeat(np.arange(len(chosen)), counts)
        rows = ranges(curves.offsets[chosen], counts)
        z = np.zeros((len(chosen), self.layout.length))
        for part in slices(len(rows), self.layout.length) if len(rows) else ():
            features = self.basis(curves.times[rows[part]].astype(float))
            psi = np.vstack([features.T, self.centre.residuals(curves.values[rows[part]], features)])
            points = psi[self.layout.rows] * psi[self.layout.columns]
            present, starts = np.unique(owner[part], return_index=True)
            z[present] += np.add.reduceat(points, starts, axis=1).T
            if products is not None:
                products += points @ points.T
        return z
