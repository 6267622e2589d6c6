"""One scoring step in (W, σ²): the gradient and the expected Hessian of  deviance + η tr(CPCG)."""

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array, whitener
from ..moments.layout import layout_of
from .terms import Parameters, Terms, assemble

NOISE_FLOOR = 1e-8  # of the variance about the mean; rounding would dominate the deviance below it


class Direction:
    """With `sizes_only`, each column of W may only be rescaled."""

    def __init__(self, at: Parameters, terms: Terms, penalty: float, rough: Array, gram: Array, sizes_only: bool) -> None:
        self.at, self.sizes_only, factor = at, sizes_only, at.factor
        size, rank = factor.shape
        narrow, wide = layout_of(rank - 1, rank), layout_of(size - 1, size)
        pair = np.array([factor.T @ rough, factor.T @ gram])
        half = penalty * pair[0].T @ pair[1]
        slope = terms.slope + half + half.T
        gradient = np.append(2 * factor.T @ slope, terms.noise_slope)

        # The second derivative of WWᵀ adds I ⊗ slope. Its convex part steadies components that are fading out.
        values, _, duals = slope_axes(slope, terms, gram)
        convex = duals * np.maximum(values, 0) @ duals.T
        lefts = np.array([*(2 * penalty * pair[::-1] @ factor), 2 * np.eye(rank)])
        direct = lefts[:, narrow.rows, narrow.columns].T @ np.array([rough, gram, convex])[:, wide.rows, wide.columns]
        flat = pair.reshape(2, -1)
        hessian = terms.information.copy()
        assemble(direct, 2 * penalty * flat.T @ flat[::-1], narrow.index, wide.index, hessian)

        noise_free = at.noise > NOISE_FLOOR or terms.noise_slope < 0
        if sizes_only:
            self.axes = np.zeros((size * rank + 1, rank + noise_free))
            self.axes[np.arange(size * rank), np.repeat(np.arange(rank), size)] = factor.T.ravel()
            self.axes[-1, rank:] = 1
            self.hessian, self.information = (self.axes.T @ matrix @ self.axes for matrix in (hessian, terms.information))
            self.gradient = gradient @ self.axes
        else:  # W is known up to a rotation only; keeping it triangular removes that freedom
            free, rows, above = np.ones(size * rank + 1, bool), lapack.dgeqp3(factor.T)[1] - 1, narrow.rows < narrow.columns
            free[narrow.columns[above] * size + rows[narrow.rows[above]]], free[-1] = False, noise_free
            self.axes = np.flatnonzero(free)
            self.hessian, self.information = (m.take(self.axes, 0).take(self.axes, 1) for m in (hessian, terms.information))
            self.gradient = gradient[free]
        self.scales = self.hessian.diagonal() + 1e-9 * self.hessian.diagonal().mean() + 1e-30

    def solve(self, damping: float) -> tuple[Array, float]:
        """The step, and the fall of the objective that it promises."""
        while True:
            damped = self.hessian.copy()
            damped.ravel()[:: len(damped) + 1] += damping * self.scales
            self.root, failed = lapack.dpotrf(damped.T, lower=1, overwrite_a=1)
            if not failed or damping > 1e6:
                break
            damping *= 100
        step = -lapack.dpotrs(self.root, self.gradient, lower=1)[0]
        return step, float(-step @ self.gradient / 2)

    def freedom(self) -> float:
        """tr(H⁻¹ I), the effective number of parameters, for the last H solved with."""
        inverse = lapack.dpotri(self.root, lower=1)[0]
        return float(2 * np.vdot(inverse.T, self.information) - inverse.diagonal() @ self.information.diagonal())

    def moved(self, step: Array, mean_step: Array) -> Parameters:
        at = self.at
        full = self.axes @ step if self.sizes_only else np.bincount(self.axes, step, at.factor.size + 1)
        factor = at.factor + full[:-1].reshape(at.factor.shape[::-1]).T
        noise = max(at.noise * max(1 + full[-1], 0.05), NOISE_FLOOR)
        return Parameters(at.mean + mean_step, factor if self.sizes_only else triangular(factor), noise)


def slope_axes(slope: Array, terms: Terms, gram: Array) -> tuple[Array, Array, Array]:
    """The eigenvalues of a gradient in C relative to the data's precision, its axes in C, and their duals."""
    metric = terms.mean_information + 1e-6 * gram
    white = whitener(metric)
    values, rotation = np.linalg.eigh(white.T @ slope @ white)
    return values, white @ rotation, metric @ white @ rotation


def triangular(factor: Array) -> Array:
    """The same WWᵀ from a W that is lower triangular in the row order of pivoted Cholesky."""
    packed, order = lapack.dgeqp3(factor.T)[:2]
    return np.triu(packed).T[np.argsort(order)]
