"""`Krylov` in a dictionary (arXiv:2501.08265, section 3.2): the mean, the covariance and the noise.

The normal equations come from one pass of moments, or from the features Φ themselves.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek._util.memory import require_memory
from trek._util.roots import whitener
from trek.data.curves import Curves
from trek.data.sources import Source
from trek.estimators.estimate import Estimate, Noise, Surface
from trek.estimators.krylov.mean import mean_of_features, mean_of_sums
from trek.estimators.krylov.problems import DictionaryProblem
from trek.estimators.krylov.selection import Choice, choose
from trek.estimators.settings import KrylovSettings
from trek.operators.moments.layout import layout_of
from trek.operators.moments.summing import Centre
from trek.operators.moments.sums import MomentSums
from trek.operators.normal import BlockSystem, FeatureSystem, MomentSystem
from trek.spaces.basis import Basis, DictionarySpace

SMALL_BASIS = 12  # up to this many basis functions, the moments count as the cheapest engine
LONGEST_MOMENTS = 2000  # the length of z past which Σ zzᵀ does not fit the cache
LONGEST_FOR_NOISE = 600  # entries of z up to which a pass of moments is made for the noise alone
LEAST_FREEDOM = (10, 1 / 500)  # the degrees of freedom within curves that the noise needs, in all and for each point


def estimate(source: Source, basis: DictionarySpace, method: KrylovSettings, mean: str) -> Estimate:
    """Fit on the engine that `method` names, or else on the cheapest."""
    if isinstance(source, Curves) and not (method.engine == "auto" and moments_pay(basis, source, method)):
        return from_features(source, basis, _folds(source, basis, method), method, mean)
    if method.engine != "auto":
        raise DataError("engine='blocks' needs the curves in memory")
    return from_sums(source.reduce(partial(_sums, basis, method)), source.extent.points, method, mean)


def _folds(curves: Curves, basis: DictionarySpace, method: KrylovSettings) -> Array | None:
    return curves.folds(*basis.ends) if "cv" in (method.stop, method.penalty) else None


def _sums(basis: DictionarySpace, method: KrylovSettings, curves: Curves) -> MomentSums:
    return MomentSums.of(curves, basis, _folds(curves, basis, method))


def moments_pay(basis: Basis, curves: Curves, method: KrylovSettings) -> bool:
    """Whether one pass of moments takes fewer operations than acting through the features at every iteration."""
    size = basis.size
    points = len(curves.values)
    if basis.narrow or size <= SMALL_BASIS:
        return True
    length = (size + 1) * (size + 2) / 2
    actions = min(method.steps, 100) * (5 if method.stop == "cv" else 1) * (20 if method.penalty == "cv" else 1)
    streamed = actions * points * size * (8 * size + 8 * min(size, points / len(curves)))
    return length < LONGEST_MOMENTS and length**2 * (points + 16 * actions) < streamed


def from_sums(sums: MomentSums, count: int, method: KrylovSettings, mean: str) -> Estimate:
    """Fit from one pass of moments over `count` points."""
    basis = sums.basis
    nothing = Centre(level=0.0, scale=sums.centre.scale, coefficients=np.zeros(basis.size))
    fitted = nothing if mean == "zero" else mean_of_sums(sums, count)
    centred = sums.about(fitted)
    used = sums.about(nothing) if mean == "plugin" else centred
    system = MomentSystem(sums.layout, used.second[:, 0] - used.second[:, 1])
    problem = DictionaryProblem(
        system, basis, method.solver or "lsqr", fitted.mean(basis) if mean == "plugin" else None
    )
    choice = choose(problem, method, fitted.scale)
    surface = dense_surface(choice, basis, fitted, mean)
    return choice.estimate(surface, _noise(surface, centred, count), "moments")


def from_features(curves: Curves, basis: Basis, folds: Array | None, method: KrylovSettings, mean: str) -> Estimate:
    """Fit through Φ: on the block operators, or curve by curve for a basis that is too wide for moments."""
    blocks = method.engine == "blocks"
    points = len(curves.values)
    dtype = curves.values.dtype if blocks else np.dtype(float)
    needed = 32 * points * basis.size + blocks * dtype.itemsize * np.square(curves.counts, dtype=float).sum()
    instead = "engine='auto' with B-splines needs next to none" if blocks else "use B-splines, or fewer functions"
    require_memory(needed, "the block engine" if blocks else f"a dense basis of {basis.size} functions", instead)
    features = basis(curves.times)
    rough = Centre.rough(curves, basis)
    nothing = Centre(level=0.0, scale=rough.scale, coefficients=np.zeros(basis.size))
    fitted = nothing if mean == "zero" else mean_of_features(features, curves, basis.roughness, rough)[0]
    values = (nothing if mean == "plugin" else fitted).residuals(curves.values, features)
    kind = BlockSystem if blocks else FeatureSystem
    system = kind(features.astype(dtype, copy=False), values.astype(dtype), curves.counts, folds)
    problem = DictionaryProblem(
        system, basis, method.solver or "lsqr", fitted.mean(basis) if mean == "plugin" else None
    )
    choice = choose(problem, method, fitted.scale)
    surface = dense_surface(choice, basis, fitted, mean)
    engine = "blocks" if blocks else "features"
    if not basis.narrow and layout_of(basis.size, basis.width).length > LONGEST_FOR_NOISE:
        residuals = fitted.scale * fitted.residuals(curves.values, features)
        return choice.estimate(surface, Curves(curves.times.astype(float), residuals, curves.offsets.copy()), engine)
    return choice.estimate(surface, _noise(surface, MomentSums.of(curves, basis).about(fitted), points), engine)


def dense_surface(choice: Choice, basis: Basis, fitted: Centre, mean: str) -> Surface:
    """The mean, and the covariance with the coefficients Ã = A, or A − aaᵀ for the plug-in mean."""
    matrix = choice.coefficients.reshape(basis.size, basis.size)
    if mean == "plugin":
        matrix = matrix - fitted.scale**2 * np.outer(fitted.mean(basis), fitted.mean(basis))
    coefficients = fitted.scale * fitted.coefficients
    return Surface(basis=basis, level=fitted.level, coefficients=coefficients, matrix=(matrix + matrix.T) / 2)


def _noise(surface: Surface, centred: MomentSums, count: int) -> Noise:
    """Estimate σ² from the residuals of curves that are fitted one by one, if they leave enough degrees of freedom.

    Otherwise σ² is the mean of (y − μ̂)² − Σ̂(t, t) over the points. That difference is as noisy as Σ̂, so it is
    kept above the mass of Σ̂'s negative part, a measure of that noise.
    """
    square = centred.layout.unpack(centred.first.sum(axis=0))
    scale = centred.centre.scale
    residual, freedom = centred.within[:2]
    variance = max(square[-1, -1], 0) / count * scale**2
    if freedom >= max(LEAST_FREEDOM[0], LEAST_FREEDOM[1] * count):
        return Noise(average=float(max(residual / freedom * scale**2, 1e-10 * variance)))
    half = square[:-1, :-1] @ whitener(square[:-1, :-1])
    shares = np.linalg.eigvalsh(half.T @ surface.matrix @ half) / count
    return Noise(average=float(min(max(variance - shares.sum(), -shares[shares < 0].sum(), 1e-3 * variance), variance)))
