"""The mean by penalized least squares, (ΦᵀΦ + ηP) a = Φᵀy, with η chosen to predict a curve that was left out."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from trek._util.arrays import Array
from trek._util.roots import diagonalized
from trek.data.curves import Curves
from trek.operators.moments.summing import Centre
from trek.operators.moments.sums import MomentSums

# The values of η that are tried, in units of the one at which the penalty is as strong as the data.
GRID = 10.0 ** np.arange(-6, 8.1, 0.25)


class MeanSmoother:
    """Diagonalizes an information matrix H and a penalty P together, so that every η costs O(p).

    In the coordinates `axes`, H = diag(data) and `unit` · P = diag(1 − data).
    """

    def __init__(self, information: Array, roughness: Array) -> None:
        self.unit = float(information.trace() / (roughness.trace() or 1))
        rough, self.axes = diagonalized(information + self.unit * roughness, self.unit * roughness)
        self.rough = np.where(rough > 1e-13, np.minimum(rough, 1), 0)
        self.data = np.maximum(1 - self.rough, 0)
        self.roughness = roughness

    def gains(self, weights: Array) -> Array:
        """The diagonal of (H + ηP)⁻¹ for each η = weight · unit."""
        return 1 / (self.data + weights[:, None] * self.rough)

    def steps(self, score: Array, base: Array, weights: Array) -> Array:
        """The minimizer less `base`, along the diagonalizing axes, for each η. The `score` is Φᵀ(y − Φ base)."""
        penalty_slope = np.where(self.rough > 0, self.unit * (self.axes.T @ (self.roughness @ base)), 0)
        return self.gains(weights) * (self.axes.T @ score - weights[:, None] * penalty_slope)


def smooth_mean(
    square: Array, count: int, roughness: Array, base: Array, scatter: Callable[[Array], Array], grid: Array = GRID
) -> tuple[Array, float]:
    """The mean's coefficients less `base`, and η.

    `square` is ΨᵀΨ for Ψ = (Φ, y − Φ base), over `count` points; `scatter(a)` is Σ_i g_i g_iᵀ for the curves'
    g_i = Φ_iᵀ(y_i − Φ_i(base + a)). Leaving out each curve in turn raises the residual sum of squares by about
    2 tr((ΦᵀΦ + ηP)⁻¹ Σ g_i g_iᵀ). GCV, which is blind to the correlation within curves, gives the least η to try.
    """
    smoother = MeanSmoother(square[:-1, :-1], roughness)
    score = square[:-1, -1]
    gains = smoother.gains(grid)
    steps = smoother.steps(score, base, grid)
    residual = np.maximum(
        square[-1, -1] + (steps * (smoother.data * steps - 2 * smoother.axes.T @ score)).sum(axis=1), 0
    )
    least = int(np.argmin(residual / np.maximum(count - 1.4 * gains @ smoother.data, 1e-3) ** 2))
    spread = (scatter(smoother.axes @ steps[least]) @ smoother.axes * smoother.axes).sum(axis=0)
    best = least + int(np.argmin((residual + 2 * gains @ spread)[least:]))
    return smoother.axes @ steps[best], float(grid[best] * smoother.unit)


def mean_of_sums(sums: MomentSums, count: int) -> Centre:
    """Fit the mean from the moments, and return it as the `Centre` of the values."""
    layout = sums.layout
    scatter = sums.second[:, 0].sum(axis=0)

    def scatter_about(step: Array) -> Array:
        change = layout.recentring(step)[layout.products]
        return change @ scatter @ change.T

    square = layout.unpack(sums.first.sum(axis=0))
    base = sums.centre.coefficients
    return replace(
        sums.centre, coefficients=base + smooth_mean(square, count, sums.basis.roughness, base, scatter_about)[0]
    )


def mean_of_features(
    features: Array, curves: Curves, roughness: Array, rough: Centre, grid: Array = GRID
) -> tuple[Centre, float]:
    """Fit the mean from Φ. Returns it as the `Centre` of the values, and its η."""
    values = rough.residuals(curves.values, features)
    starts = curves.offsets[:-1][curves.counts > 0]

    def scatter_about(step: Array) -> Array:
        scores = np.add.reduceat(features * (values - features @ step)[:, None], starts)
        return scores.T @ scores

    score = values @ features
    square = np.block([[features.T @ features, score[:, None]], [score, values @ values]])
    step, penalty = smooth_mean(square, len(values), roughness, rough.coefficients, scatter_about, grid)
    return replace(rough, coefficients=rough.coefficients + step), penalty
