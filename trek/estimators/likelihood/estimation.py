"""`Likelihood` from start to end: the units, the iteration on a sample and on every curve, and the estimate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtri

from trek._util.errors import DataError, TooLargeError
from trek._util.memory import reuse_temporaries
from trek.data.covariates import Terms
from trek.data.curves import Curves
from trek.data.sources import Source, sample
from trek.estimators.estimate import Estimate
from trek.estimators.likelihood.iteration import SETTLING, Iteration, start
from trek.estimators.likelihood.matching import correlation, neighbours
from trek.estimators.likelihood.objective import Data, Evaluation
from trek.estimators.likelihood.preparation import level_of, prepare
from trek.estimators.likelihood.results import constant, result
from trek.spaces import KernelSpace, Space
from trek.spaces.basis import Basis, Orthonormal
from trek.spaces.bsplines import BSpline
from trek.spaces.domain import Box
from trek.spaces.sections import factor
from trek.spaces.tensors import TensorSpline

if TYPE_CHECKING:
    from trek.estimators.methods import Likelihood

SAMPLE_CURVES = (200, 2000)  # the fewest and the most on which the iteration begins
SAMPLE_ENTRIES = 1.2e6  # of their bands and points together
FACTORS = (8, 24)  # the fewest and the most to begin with
SPARE_FACTORS = 1  # more than so many must fade, to show that there were enough
SMOOTH_POINTS = 27  # of a curve, up to which the usual start keeps any wave that they can show
POINTS_PER_FACTOR = 4  # of an average curve, between those limits
FACTORS_PER_OUTCOME = 3  # likewise
MOST_COEFFICIENTS = 4200  # their joint information is a dense matrix
TOLERANCE_PER_POINT = 2e-4  # a step that gains less ends the iteration: what is left moves variance between parts
LEAST_TOLERANCE = 0.02  # of the deviance, which chance moves by far more
EXACT_TOLERANCE = 1e-7  # for plain maximum likelihood, which is compared with other programs' digits
NOISE_TEST_LEVEL = 0.01  # at which a noise variance that changes over time must be significant
SECTIONS = 25  # of a kernel, for each dimension


def estimate(source: Source, space: Space, box: Box, method: Likelihood, mean: str, terms: Terms) -> Estimate:
    """Fit the model of docs/method.md."""
    basis = _working_basis(source, space, box)
    size = basis.size * max(len(source.outcomes), 1)
    if (method.rank or 0) > size:
        raise DataError(f"rank {method.rank} is more than the {size} independent functions of the space")
    if size * (1 + len(terms)) > MOST_COEFFICIENTS:
        raise TooLargeError(
            f"the means and effects would have {size * (1 + len(terms)):,} coefficients, past the limit "
            f"of {MOST_COEFFICIENTS:,}; use fewer outcomes or covariates, or a smaller space"
        )
    has_mean = mean != "zero"
    reuse_temporaries()
    extent = source.extent
    cost = size * basis.width + extent.points / extent.curves
    curves = sample(source, int(np.clip(SAMPLE_ENTRIES / cost, *SAMPLE_CURVES)))
    _require_variation(curves)
    level = level_of(curves, basis, has_mean)
    if (curves.values == level).all():
        return constant(basis, level, method.penalty, terms)
    structure, theta, coefficients = prepare(curves, basis, method, has_mean, terms)
    data = Data.of(structure, curves)
    ranks = [method.rank] if method.rank else _first_ranks(curves, structure.basis)

    def begin(rank: int, roughness: float = 1.0) -> Iteration:
        at = start(structure, data, theta, coefficients, rank, roughness)
        return Iteration(Evaluation(structure, data, at), budget=method.max_iter)

    length = len(curves.values) / len(curves) / (len(curves.outcomes) or 1)
    iteration = _best(begin, ranks, roughness=(length / SMOOTH_POINTS) ** 3)
    converged = _finish(iteration, source)
    return result(iteration, converged, curves)


def _working_basis(source: Source, space: Space, box: Box) -> Basis:
    """Splines, or else orthonormal functions with a diagonal roughness."""
    if isinstance(space, BSpline | TensorSpline):
        return space
    if not isinstance(space, KernelSpace):
        return Orthonormal(space)
    assert isinstance(source, Curves)  # as `KernelSpace.settle` has seen to
    if source.outcomes:
        raise DataError("a kernel is not supported with outcomes; use the default space, or any dictionary")
    return Orthonormal(factor(space, source.times.astype(float), box, SECTIONS * source.times.ndim)[0])


def _require_variation(curves: Curves) -> None:
    for number, name in enumerate(curves.outcomes):
        if len(np.unique(curves.values[curves.outcome == number])) < 2:
            raise DataError(f"the outcome {name!r} is constant, or too seldom observed to fit; leave it out")


def _best(begin: Callable[..., Iteration], ranks: list[int], roughness: float) -> Iteration:
    """The iteration on the sample, begun anew where its factors prove too few, or too smooth for fast waves."""
    iteration = begin(ranks[0])
    tolerance = _tolerance(iteration.now)
    converged = iteration.run(tolerance, steps=2 * SETTLING)
    if len(ranks) > 1 and iteration.now.at.rank >= ranks[0] - SPARE_FACTORS:
        iteration = begin(ranks[1])
        converged = False
    if not converged:
        iteration.run(tolerance)
    if roughness < 1 or not correlation(iteration.now.sample_total(neighbours)):
        return iteration
    rougher = begin(ranks[-1], roughness)
    rougher.run(tolerance)
    return min(iteration, rougher, key=lambda each: each.now.objective)


def _finish(iteration: Iteration, source: Source) -> bool:
    """Go on with every curve, all at the scale 1: weights that depend on the values bias the mean of skewed data.

    Where the sample was all of the curves, the scales have done well by the covariance, so it keeps its shape.
    """
    now = iteration.now
    at = now.at
    data = now.data
    structure = replace(now.structure, scaled=False)
    if any(shape.terms for shape in structure.noise.shapes):
        family, noise = structure.noise.keeping(_noise_changes(now), at.noise, now.sums.noise / now.sums.points)
        structure = replace(structure, noise=family)
        at = replace(at, noise=noise)
    if data.points < source.extent.points:
        data = replace(data, everything=source)
        at = replace(at, exposure=data.growth * at.exposure)
    iteration.now = Evaluation(structure, data, at)
    return iteration.run(_tolerance(iteration.now), mean_only=now.structure.scaled and not data.everything)


def _first_ranks(curves: Curves, basis: Basis) -> list[int]:
    """The numbers of factors to begin with: a few, and if nearly all of those stay, as many as the curves may show."""
    wanted = np.clip(
        max(len(curves.values) / len(curves) / POINTS_PER_FACTOR, FACTORS_PER_OUTCOME * len(curves.outcomes)), *FACTORS
    )
    most = int(min(wanted, np.count_nonzero(curves.counts) - 1, basis.size))
    return [FACTORS[0], most] if most > 1.5 * FACTORS[0] else [most]


def _tolerance(now: Evaluation) -> float:
    if now.structure.penalty == 0:
        return EXACT_TOLERANCE if now.structure.rank else LEAST_TOLERANCE
    return max(TOLERANCE_PER_POINT * now.data.points, LEAST_TOLERANCE)


def _noise_changes(now: Evaluation) -> list[bool]:
    """For each outcome, Wald's test that the cosines in log σ²(t) are all zero, on their effective number."""
    split = len(now.at.remainder)
    covariance = np.linalg.pinv(now.hessian / 2, hermitian=True)[split:, split:]

    def changes(block: slice) -> bool:
        own = covariance[block, block][1:, 1:]
        shape = now.at.noise[block][1:]
        freedom = len(shape) - own.trace()  # the prior of each is standard normal
        return bool(shape @ np.linalg.solve(own, shape) > chdtri(max(freedom, 1), NOISE_TEST_LEVEL))

    return list(map(changes, now.structure.noise.blocks))
