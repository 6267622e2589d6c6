"""`Krylov` in a dictionary: the mean, the covariance and the noise, from moments or from the features."""

from dataclasses import replace

import numpy as np

from trek._util.arrays import Array, whitener
from trek._util.memory import require_memory
from trek.data.curves import Curves
from trek.estimators.estimate import Estimate, Surface
from trek.estimators.krylov.mean import GRID, smooth_mean
from trek.estimators.krylov.problems import BasisProblem, Problem
from trek.estimators.krylov.stopping import solve
from trek.estimators.methods import Krylov
from trek.operators.moments.layout import layout_of
from trek.operators.moments.summing import Centre
from trek.operators.moments.sums import Sums
from trek.operators.normal import BlockSystem, FeatureSystem, MomentSystem
from trek.spaces.basis import Basis


def moments_pay(basis: Basis, curves: Curves, method: Krylov) -> bool:
    """Whether one pass of moments is cheaper than acting through the features at every iteration."""
    size, points = basis.size, len(curves.values)
    if basis.width < size or size <= 12:
        return True
    length = (size + 1) * (size + 2) / 2
    actions = min(method.steps, 100) * (5 if method.stop == "cv" else 1) * (20 if method.penalty == "cv" else 1)
    streamed = actions * points * size * (8 * size + 8 * min(size, points / len(curves)))
    return length < 2000 and length**2 * (points + 16 * actions) < streamed


def mean_of_sums(sums: Sums, count: int) -> Centre:
    """The fitted mean, as a centre."""
    layout, scatter = sums.layout, sums.second[:, 0].sum(axis=0)

    def scatter_about(step: Array) -> Array:
        change = layout.recentring(step)[layout.products]
        return change @ scatter @ change.T

    square, base = layout.unpack(sums.first.sum(axis=0)), sums.centre.coefficients
    return replace(
        sums.centre, coefficients=base + smooth_mean(square, count, sums.basis.roughness, base, scatter_about)[0]
    )


def mean_of_features(
    features: Array, curves: Curves, roughness: Array, rough: Centre, grid: Array = GRID
) -> tuple[Centre, float]:
    """The fitted mean, as a centre, and its η."""
    values, starts = rough.residuals(curves.values, features), curves.offsets[:-1][curves.counts > 0]

    def scatter_about(step: Array) -> Array:
        scores = np.add.reduceat(features * (values - features @ step)[:, None], starts)
        return scores.T @ scores

    score = values @ features
    square = np.block([[features.T @ features, score[:, None]], [score, values @ values]])
    step, penalty = smooth_mean(square, len(values), roughness, rough.coefficients, scatter_about, grid)
    return replace(rough, coefficients=rough.coefficients + step), penalty


def from_curves(curves: Curves, basis: Basis, folds: Array | None, method: Krylov, mean: str) -> Estimate:
    """The fit of curves in memory, on the engine that `method` names or the cheapest."""
    if method.engine == "auto" and moments_pay(basis, curves, method):
        return from_sums(Sums.of(curves, basis, folds), len(curves.values), method, mean)
    return from_features(curves, basis, folds, method, mean)


def from_sums(sums: Sums, count: int, method: Krylov, mean: str) -> Estimate:
    """The fit from one pass of moments over `count` points."""
    nothing = Centre(0.0, sums.centre.scale, np.zeros(sums.basis.size))
    fitted = nothing if mean == "zero" else mean_of_sums(sums, count)
    centred = sums.about(fitted)
    used = sums.about(nothing) if mean == "plugin" else centred
    system = MomentSystem(sums.layout, used.second[:, 0] - used.second[:, 1])
    problem = BasisProblem(
        system, sums.basis, method.solver or "lsqr", fitted.mean(sums.basis) if mean == "plugin" else None
    )
    estimate = dense_estimate(problem, sums.basis, fitted, method, mean, "moments")
    square = sums.layout.unpack(centred.first.sum(axis=0))
    return replace(estimate, noise=noise_variance(estimate.surface, square, centred.within, count, fitted.scale))


def from_features(curves: Curves, basis: Basis, folds: Array | None, method: Krylov, mean: str) -> Estimate:
    """The fit through Φ: on the block operators, or streamed for a basis too wide for moments."""
    blocks, points = method.engine == "blocks", len(curves.values)
    dtype = curves.values.dtype if blocks else np.dtype(float)
    needed = 32 * points * basis.size + blocks * dtype.itemsize * np.square(curves.counts, dtype=float).sum()
    instead = "engine='auto' with B-splines needs next to none" if blocks else "use B-splines, or fewer functions"
    require_memory(needed, "the block engine" if blocks else f"a dense basis of {basis.size} functions", instead)
    features, rough = basis(curves.times), Centre.rough(curves, basis)
    nothing = Centre(0.0, rough.scale, np.zeros(basis.size))
    fitted = nothing if mean == "zero" else mean_of_features(features, curves, basis.roughness, rough)[0]
    values = (nothing if mean == "plugin" else fitted).residuals(curves.values, features)
    kind = BlockSystem if blocks else FeatureSystem
    system = kind(features.astype(dtype, copy=False), values.astype(dtype), curves.counts, folds)
    problem = BasisProblem(system, basis, method.solver or "lsqr", fitted.mean(basis) if mean == "plugin" else None)
    estimate = dense_estimate(problem, basis, fitted, method, mean, "blocks" if blocks else "features")
    if layout_of(basis.size, basis.width).length > 600 and basis.width == basis.size:
        return replace(estimate, residuals=curves.with_values(fitted.scale * fitted.residuals(curves.values, features)))
    sums = Sums.of(curves, basis).about(fitted)
    square = sums.layout.unpack(sums.first[0])
    return replace(estimate, noise=noise_variance(estimate.surface, square, sums.within, points, fitted.scale))


def run(problem: Problem, method: Krylov, scale: float, engine: str, surface: Surface) -> tuple[Estimate, Array]:
    """Solve, and return the record of the fit around `surface`, with the chosen iterate in the user's units."""
    solution = solve(problem, method)
    path, square = solution.path, scale**2
    history = {"iteration": np.arange(1, len(path) + 1), "residual_norm": square * path.residual}
    history |= {"gradient_norm": square * path.gradient, "solution_norm": square * path.solution}
    if solution.held_out is not None and len(path):
        history["cv_loss"] = solution.held_out / (path.residual[0] ** 2 or 1)
    estimate = Estimate(surface, None, history, solution.iterations, solution.converged, solution.penalty, engine)
    return estimate, square * path.iterate(solution.iterations)


def dense_estimate(problem: Problem, basis: Basis, fitted: Centre, method: Krylov, mean: str, engine: str) -> Estimate:
    surface = Surface(basis, fitted.level, fitted.scale * fitted.coefficients, None)
    estimate, flat = run(problem, method, fitted.scale, engine, surface)
    matrix = flat.reshape(basis.size, basis.size)
    if mean == "plugin":
        matrix = matrix - fitted.scale**2 * np.outer(fitted.mean(basis), fitted.mean(basis))
    return replace(estimate, surface=replace(surface, matrix=(matrix + matrix.T) / 2))


def noise_variance(surface: Surface, square: Array, within: Array, count: int, scale: float) -> float:
    """σ² from the residuals of curves fitted one by one, if they leave enough degrees of freedom.

    Otherwise it is what the squared residuals hold beyond Σ̂(t, t). That difference is as noisy as Σ̂, so it is
    kept above the mass of Σ̂'s negative part, a measure of that noise.
    """
    residual, freedom = within[:2]
    variance = max(square[-1, -1], 0) / count * scale**2
    if freedom >= max(10, count / 500):
        return float(max(residual / freedom * scale**2, 1e-10 * variance))
    half = square[:-1, :-1] @ whitener(square[:-1, :-1])
    shares = np.linalg.eigvalsh(half.T @ surface.matrix @ half) / count
    return float(min(max(variance - shares.sum(), -shares[shares < 0].sum(), 1e-3 * variance), variance))
