"""`Likelihood` from start to end: the units, the iteration on a sample and on every curve, and the estimate."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtri

from trek._util.errors import DataError
from trek._util.memory import reuse_temporaries
from trek.data.curves import Curves
from trek.data.sources import Source, sample
from trek.estimators.estimate import Estimate
from trek.estimators.likelihood.iteration import Iteration, start
from trek.estimators.likelihood.objective import Data, Evaluation
from trek.estimators.likelihood.preparation import average, prepare
from trek.estimators.likelihood.priors import LEAST_VARIANCE
from trek.estimators.likelihood.results import constant, result
from trek.spaces import KernelSpace, Space
from trek.spaces.basis import Basis, Orthonormal
from trek.spaces.bsplines import BSpline
from trek.spaces.domain import Box
from trek.spaces.sections import factor

if TYPE_CHECKING:
    from trek.estimators.methods import Likelihood

SAMPLE_CURVES = (200, 2000)  # the fewest and the most on which the iteration begins
SAMPLE_ENTRIES = 1.2e6  # of their bands and points together
FACTORS = (8, 24)  # the fewest and the most to begin with
POINTS_PER_FACTOR = 4  # of an average curve, between those limits
TOLERANCE_PER_POINT = 2e-4  # a step that gains less ends the iteration: what is left moves variance between parts
LEAST_TOLERANCE = 0.02  # of the deviance, which chance moves by far more
EXACT_TOLERANCE = 1e-7  # for plain maximum likelihood, which is compared with other programs' digits
NOISE_TEST_LEVEL = 0.01  # at which a noise variance that changes over time must be significant
SECTIONS = 25  # of a kernel, for each dimension


def estimate(source: Source, space: Space, box: Box, method: Likelihood, mean: str) -> Estimate:
    """Fit the model of docs/method.md."""
    if isinstance(space, BSpline):
        return _estimate(source, space, method, mean)
    if isinstance(space, KernelSpace):
        assert isinstance(source, Curves)  # as `KernelSpace.settle` has seen to
        basis = Orthonormal(factor(space, source.times.astype(float), box, SECTIONS * source.times.ndim)[0])
    else:
        basis = Orthonormal(space)
    fitted = _estimate(source, basis, method, mean)
    surface = replace(
        fitted.surface,
        basis=basis.base,
        coefficients=basis.transform @ fitted.surface.coefficients,
        matrix=basis.transform @ fitted.surface.matrix @ basis.transform.T,
    )
    assert fitted.mean_error is not None
    return replace(fitted, surface=surface, mean_error=basis.transform @ fitted.mean_error)


def _estimate(source: Source, basis: Basis, method: Likelihood, mean_mode: str) -> Estimate:
    """In B-splines, or in orthonormal functions with a diagonal roughness."""
    if (method.rank or 0) > basis.size:
        raise DataError(f"rank {method.rank} is more than the {basis.size} independent functions of the space")
    has_mean = mean_mode != "zero"
    reuse_temporaries()
    extent = source.extent
    cost = basis.size * basis.width + extent.points / extent.curves
    curves = sample(source, int(np.clip(SAMPLE_ENTRIES / cost, *SAMPLE_CURVES)))
    level = average(curves) if has_mean and basis.takes_level else 0.0
    if (curves.values == level).all():
        return constant(basis, level, method.penalty)
    structure, mean, coefficients = prepare(curves, basis, method, level, has_mean)
    data = Data.of(structure, curves)
    at = start(structure, data, mean, coefficients, method.rank or _most_factors(curves, basis))
    iteration = Iteration(Evaluation(structure, data, at), budget=method.max_iter)
    iteration.run(_tolerance(iteration.now))
    converged = _finish(iteration, source)
    return result(iteration, converged, curves)


def _finish(iteration: Iteration, source: Source) -> bool:
    """Go on with every curve, all at the scale 1: weights that depend on the values bias the mean of skewed data.

    Where the sample was all of the curves, the scales have done well by the covariance, so it keeps its shape.
    """
    now = iteration.now
    at = now.at
    data = now.data
    structure = replace(now.structure, scaled=False)
    if structure.noise.terms and not _noise_changes(now):
        structure = replace(structure, noise=structure.noise.constant())
        at = replace(at, noise=np.log([max(now.sums.noise / data.points - structure.noise.floor, LEAST_VARIANCE)]))
    if data.points < source.extent.points:
        data = replace(data, everything=source)
        at = replace(at, exposure=data.growth * at.exposure)
    iteration.now = Evaluation(structure, data, at)
    return iteration.run(_tolerance(iteration.now), mean_only=now.structure.scaled and not data.everything)


def _most_factors(curves: Curves, basis: Basis) -> int:
    wanted = np.clip(len(curves.values) / len(curves) / POINTS_PER_FACTOR, *FACTORS)
    return int(min(wanted, np.count_nonzero(curves.counts) - 1, basis.size))


def _tolerance(now: Evaluation) -> float:
    if now.structure.penalty == 0:
        return EXACT_TOLERANCE if now.structure.rank else LEAST_TOLERANCE
    return max(TOLERANCE_PER_POINT * now.data.points, LEAST_TOLERANCE)


def _noise_changes(now: Evaluation) -> bool:
    """Wald's test that the cosines in log σ²(t) are all zero, on their effective number."""
    terms = now.structure.noise.terms
    covariance = np.linalg.pinv(now.hessian / 2, hermitian=True)[-terms:, -terms:]
    shape = now.at.noise[1:]
    statistic = shape @ np.linalg.solve(covariance, shape)
    freedom = terms - covariance.trace()  # the prior of each is standard normal
    return bool(statistic > chdtri(max(freedom, 1), NOISE_TEST_LEVEL))
