"""`Likelihood` from start to end: least squares, the search on a sample, and scoring on every curve."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from trek._util.arrays import Array
from trek._util.errors import DataError, TooLargeError
from trek._util.threads import serial_blas
from trek.data.curves import Curves
from trek.data.sources import Source, sample
from trek.estimators.estimate import Estimate, Surface
from trek.estimators.krylov.dictionary import from_curves
from trek.estimators.likelihood.scoring import Scoring
from trek.estimators.likelihood.search import Candidate, Search, panels, total
from trek.estimators.likelihood.terms import Parameters, Terms
from trek.estimators.methods import Krylov, Likelihood
from trek.operators.moments.summing import Centre, Summer
from trek.spaces.basis import Basis, Orthonormal
from trek.spaces.bsplines import BSpline

SIZES = (8, 12, 18, 27, 40)
SAMPLE = 4000  # curves on which the size, the rank and the penalties are chosen
LIMIT = 4000  # entries of W


def default_bases(space: BSpline, curves: Curves, rank: int | None) -> list[list[Basis]]:
    """Ladders of cubic splines of growing size, no more of them than the data have distinct times.

    The first has equidistant knots. If the times crowd together, as with visits at 1, 2, 4, 8, … hours, the knots of
    a second follow their quantiles.
    """
    distinct, least = len(np.unique(curves.times)), max(4, rank or 0)
    affordable = [size for size in SIZES if size == SIZES[0] or size**2 <= len(curves.values)]
    sizes = sorted({max(min(size, distinct), least) for size in affordable})

    def crowded(count: int) -> tuple[Array, Array]:
        even = np.linspace(0, 1, count)[1:-1]
        return even, 0.95 * np.quantile(space.unit(curves.times), even) + 0.05 * even

    ladders: list[list[Basis]] = [[replace(space, size=size) for size in sizes]]
    if sizes[0] > 4 and abs(np.subtract(*crowded(12))).max() > 0.25:
        ladders.append([replace(space, knots=space.ends[0] + space.length * crowded(size - 2)[1]) for size in sizes])
    return ladders


def estimate(source: Source, space: Basis, method: Likelihood, mean: str, *, resize: bool = False) -> Estimate:
    """Fit in `space`; with `resize`, in the best of cubic splines on its domain."""
    extent = source.extent
    most = int(min(SAMPLE, max(300, 5e6 * extent.curves / extent.points), max(500, 3e7 / space.size**2)))
    curves = sample(source, most)
    ladders: list[list[Basis]] = [[space if isinstance(space, BSpline) else Orthonormal(space)]]
    if resize and isinstance(space, BSpline):
        ladders = default_bases(space, curves, method.rank)
    basis = ladders[0][0]
    if (method.rank or 0) > basis.size:
        raise DataError(f"rank {method.rank} is more than the {basis.size} independent functions of the space")
    if (method.rank or 1) * basis.size > LIMIT:
        raise TooLargeError(f"rank {method.rank} × {basis.size} functions is past the limit of {LIMIT:,} parameters")

    centre, covariance, noise = _start(curves, basis, mean)
    if noise is None:  # every curve is the mean
        surface = Surface(basis, centre.level, centre.scale * centre.coefficients, covariance)
        return _in_space(Estimate(surface, 0.0, _history((), 0, 1.0), 0, True, method.penalty or 0.0, "likelihood", 0))
    search = Search(curves, method, mean)
    best = search.climb(search.first(basis, centre, covariance, noise), ladders[0][1:])
    for ladder in ladders[1:]:
        own, covariance, noise = _start(curves, ladder[0], mean)
        gain = own.scale / centre.scale  # deviances compare only in one unit
        own = Centre(own.level, centre.scale, gain * own.coefficients)
        rival = search.climb(search.first(ladder[0], own, gain**2 * covariance, gain**2 * (noise or 0)), ladder[1:])
        best = rival if search.improves(rival, best) else best
    return _in_space(_finish(source, curves, best, method))


def _start(curves: Curves, basis: Basis, mean: str) -> tuple[Centre, Array, float | None]:
    """The least-squares mean, scaled to leave unit variance, with the covariance and the noise in those units."""
    first = from_curves(curves, basis, None, Krylov(6), "zero" if mean == "zero" else "center")
    surface = first.surface
    deviations = curves.values.astype(float) - surface.level
    residuals = deviations - basis.combine(curves.times.astype(float), surface.coefficients)
    scale = float(np.sqrt(np.mean(residuals**2)))
    if scale <= 1e-11 * abs(deviations).max():
        return Centre(surface.level, 1.0, surface.coefficients), 0 * surface.matrix, None
    return (
        Centre(surface.level, scale, surface.coefficients / scale),
        surface.matrix / scale**2,
        (first.noise or 0) / scale**2,
    )


def _finish(source: Source, curves: Curves, best: Candidate, method: Likelihood) -> Estimate:
    """Converge on all the data at the chosen penalties; then refit the eigenvalues, which the penalty shrinks."""
    scoring, state, centre, extent = best.scoring, best.state, best.centre, source.extent
    tolerance = 1e-3 if method.penalty != 0 else 1e-7
    if len(curves.values) < extent.points:
        scoring = Scoring(scoring.basis, _Everything(source, curves, best), scoring.base, method.penalty)
        state, tolerance = scoring.start(state.at, state.penalty, state.mean_penalty), 1.0
    last = state = scoring.run(state, tolerance, method.max_iter, adapt=False)
    trace = state.trace
    if state.penalty:
        last = scoring.run(scoring.relaxed(state), tolerance, method.max_iter, adapt=False)
        trace += last.trace[1:]
    at, scale = last.at, centre.scale
    surface = Surface(
        scoring.basis, centre.level, scale * (centre.coefficients + at.mean), scale**2 * at.factor @ at.factor.T
    )
    history, converged = _history(trace, extent.points, scale), state.converged and last.converged
    return Estimate(
        surface, scale**2 * at.noise, history, len(trace), converged, state.penalty, "likelihood", state.rank
    )


class _Everything:
    """The terms of a whole source, a pass each. The sample stands in for the costly information while it serves."""

    def __init__(self, source: Source, curves: Curves, best: Candidate) -> None:
        self.source, self.best, self.passes = source, best, 0
        self.ratio = source.extent.points / len(curves.values)

    def __call__(self, at: Parameters) -> Terms:
        self.passes += 1
        exact = self.passes > 20
        terms = self.source.reduce(partial(_chunk_terms, self.best.scoring.basis, self.best.centre, at, exact))
        if exact:
            return terms
        few = self.best.scoring.evaluate(at)
        return replace(terms, information=self.ratio * few.information, scatter=self.ratio * few.scatter)


def _chunk_terms(basis: Basis, centre: Centre, at: Parameters, information: bool, curves: Curves) -> Terms:
    summer = Summer(basis, centre)
    with serial_blas():
        return summer.total(curves, lambda part: total(panels(summer, curves, part), at, information))


def _history(trace: Sequence[tuple[float, float, float]], points: int, scale: float) -> dict[str, Array]:
    deviance, objective, noise = np.reshape(trace, (-1, 3)).T
    likelihood = -(deviance + points * np.log(2 * np.pi * scale**2)) / 2
    columns = {"iteration": np.arange(1, len(trace) + 1), "log_likelihood": likelihood}
    return columns | {"roughness_penalty": (objective - deviance) / 2, "noise_variance": scale**2 * noise}


def _in_space(result: Estimate) -> Estimate:
    """Back from orthonormal coordinates to the user's functions."""
    surface = result.surface
    if not isinstance(surface.basis, Orthonormal):
        return result
    base, change = surface.basis.base, surface.basis.transform
    return replace(
        result, surface=Surface(base, surface.level, change @ surface.coefficients, change @ surface.matrix @ change.T)
    )
