"""The steps of `Likelihood`: choose the units, iterate on a sample and then on all curves, build the estimate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from trek._util.errors import DataError, TooLargeError
from trek._util.memory import reuse_temporaries
from trek.data.covariates import Terms, profiles_of
from trek.data.curves import Curves
from trek.data.sources import Source, sample
from trek.estimators.estimate import Estimate
from trek.estimators.families.outcomes import Families
from trek.estimators.likelihood.growth import grown, missing_factors
from trek.estimators.likelihood.heteroscedasticity import with_tested_noise
from trek.estimators.likelihood.iteration import Iteration
from trek.estimators.likelihood.objective import Data, Evaluation
from trek.estimators.likelihood.optimum import Optimum
from trek.estimators.likelihood.preparation import level_of, prepare
from trek.estimators.likelihood.results import constant, result
from trek.estimators.likelihood.start import start, without_factors
from trek.estimators.likelihood.tables import summary
from trek.estimators.settings import LikelihoodSettings
from trek.spaces import Space
from trek.spaces.basis import Basis
from trek.spaces.domain import Box
from trek.spaces.sections import working_basis

SAMPLE_CURVES = (200, 2000)  # the fewest and the most curves in the sample on which the iteration begins
SAMPLE_ENTRIES = 1.2e6  # the most entries of that sample's bands and points together
STAGE = 8  # the ratio of the sizes of successive samples
STAGE_POINTS = 3e6  # the most points in a sample, which is held in memory
FIRST_FACTORS = 6
MOST_COEFFICIENTS = 4200  # the most coefficients of the mean and the effects, whose joint information is a dense matrix
LEAST_MISFIT = 5  # factors are added only for a misfit of so many times the tolerance


def estimate(
    source: Source, space: Space, box: Box, method: LikelihoodSettings, mean: str, terms: Terms, families: Families
) -> Estimate:
    """Fit the model of docs/method.md to curves that each have some point, by the steps that are listed there."""
    reuse_temporaries()
    basis = working_basis(source, space, box)
    _require_room(basis.size * max(len(source.outcomes), 1), method.rank or 0, len(terms))
    curves = _first_sample(source, basis)
    has_mean = mean != "zero"
    guessed = families.guessed(curves)
    level = level_of(guessed, basis, has_mean)
    if (guessed.values == level).all() and families.all_exact(curves):
        extent = source.extent
        fitted = constant(basis, level, method.penalty, terms, extent.subjects or extent.curves)
        return replace(fitted, families=families, levels=(fitted.surface,) * 2 * bool(extent.subjects))

    structure, theta, first_mean = prepare(curves, basis, method, has_mean, terms, families)
    rank = method.rank or min(FIRST_FACTORS, len(curves) - 1, structure.basis.size)
    first = start(structure, Data.of(structure, curves), theta, first_mean, rank, float(families.worth(curves).mean()))
    iteration, optimum = _maximize(Iteration(first, budget=method.max_iter))
    if first.data.points < source.extent.points:
        iteration, optimum = _maximize_on_all(iteration, source, curves)
    fitted = result(iteration, optimum, curves)
    if fitted.effects is None or families.gaussian:
        return fitted
    return replace(fitted, effects=replace(fitted.effects, profiles=profiles_of(terms, source)))


def _first_sample(source: Source, basis: Basis) -> Curves:
    """The curves on which the iteration begins: all of them, unless they are many."""
    extent = source.extent
    entries = basis.size * max(len(source.outcomes), 1) * basis.width + extent.points / extent.curves
    curves = sample(source, int(np.clip(SAMPLE_ENTRIES / entries, *SAMPLE_CURVES)))
    _require_variation(curves)
    return curves


def _maximize_on_all(iteration: Iteration, source: Source, curves: Curves) -> tuple[Iteration, Optimum]:
    """Go on from the optimum of the sample, `curves`, to that of the whole source."""
    table = summary(iteration.now.structure, source, curves)
    for stage in [source] if table else [*_larger_samples(source, len(curves)), source]:
        before = iteration.now
        data = replace(before.data, everything=stage, summary=table)
        at = replace(before.at, sizes=data.points / before.data.points * before.at.sizes)
        iteration, optimum = _maximize(replace(iteration, now=Evaluation(before.structure, data, at)))
    if not table:
        return iteration, optimum
    now = iteration.now  # the standard errors and the checks need each curve, and not a summary
    iteration.now = Evaluation(now.structure, replace(now.data, summary=()), now.at)
    return iteration, Optimum(iteration.now)


def _larger_samples(source: Source, first: int) -> list[Curves]:
    """Samples of sizes between `first` and all the curves. Each one's optimum is a warm start for the next."""
    extent = source.extent
    sizes = [extent.curves // STAGE**k for k in (3, 2, 1)]
    fitting = STAGE_POINTS * extent.curves / extent.points
    return [sample(source, size) for size in sizes if STAGE * first / 2 <= size <= fitting]


def _maximize(iteration: Iteration) -> tuple[Iteration, Optimum]:
    """Iterate to an optimum, then restart without factors and with more factors, and keep any better optimum.

    More factors are tried if the curves contradict the covariance, or, on the first sample, if none was pruned.
    """
    begun = iteration.now.at.own_rank
    iteration.run()
    structure = iteration.now.structure
    growing = structure.rank is None
    exploring = structure.remainder is not None and not iteration.now.data.everything
    if exploring and iteration.now.at.own_rank and structure.noise.present.any():  # peaks can be mistaken for noise
        iteration = iteration.or_from(without_factors(iteration.now))
    while True:
        tested = with_tested_noise(iteration.now)
        if tested is not iteration.now:
            iteration.now = tested
            iteration.run()
        optimum = Optimum(iteration.now)
        rank = iteration.now.at.own_rank
        missing = missing_factors(optimum, LEAST_MISFIT * iteration.tolerance) if growing else None
        if growing and exploring and rank >= max(begun, FIRST_FACTORS):
            larger = grown(optimum, missing, converted=rank)
        elif missing is not None:
            larger = grown(optimum, missing)
        else:
            return iteration, optimum
        better = iteration.or_from(larger)
        if better is iteration:
            return iteration, optimum
        iteration, begun, growing = better, larger.own_rank, better.now.at.rank > iteration.now.at.rank


def _require_room(size: int, rank: int, terms: int) -> None:
    if rank > size:
        raise DataError(f"rank {rank} is more than the {size} independent functions of the space")
    if size * (1 + terms) > MOST_COEFFICIENTS:
        raise TooLargeError(
            f"the means and effects would have {size * (1 + terms):,} coefficients, past the limit "
            f"of {MOST_COEFFICIENTS:,}; use fewer outcomes or covariates, or a smaller space"
        )


def _require_variation(curves: Curves) -> None:
    for number, name in enumerate(curves.outcomes):
        if len(np.unique(curves.values[curves.outcome == number])) < 2:
            raise DataError(f"the outcome {name!r} is constant, or too seldom observed to fit; leave it out")
