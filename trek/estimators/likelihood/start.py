"""The first parameters: the regression and the principal components of the curves, each smoothed by itself."""

from dataclasses import replace

import numpy as np

from trek._util import banded
from trek._util.arrays import Array
from trek._util.records import total
from trek._util.threads import threaded
from trek.estimators.batches import Batch
from trek.estimators.likelihood.functions import Functions
from trek.estimators.likelihood.information import PointInformation
from trek.estimators.likelihood.objective import Data, Evaluation
from trek.estimators.likelihood.parameters import Parameters, Structure
from trek.estimators.likelihood.sums import Expectations
from trek.estimators.spectrum import leading_pairs

# The noise's share of the variance at the start. It is small, so that the first paths smooth away no shared feature.
START_NOISE = 0.02
START_REMAINDER = 0.3  # the remainder's share of the variance at the start; the factors begin with all of it
START_LINES = 0.1  # the lines begin with this share of the variance of the curves' own least-squares lines
START_WAVES = 0.03  # each wave begins with this share of the subjects' variance along it
LEAST_WAVE = 1e-4  # each wave also gets this share of the total variance
SMOOTH_POINTS = 27  # up to this many points per curve, the typical prior keeps every frequency that they resolve
START_SLACK = 0.02  # the tolerance of the sites, which need only be roughly right for the first paths
START_STEPS = 3  # the number of steps on the smoothness of a new function
BETWEEN_VISITS = 1e-6  # the weight of the whole domain beside that of the points, which gives full rank
START_TOLERANCE = 1e-8  # the tolerance of the first factors as eigenfunctions
LEAST_START = 1e-8  # the variance of a function at the start: one of zero could never move


def start(structure: Structure, data: Data, theta: Array, mean: Array, rank: int, worth: float) -> Evaluation:
    """Begin with `rank` factors, about a first `mean` whose prior has the parameters `theta`.

    `worth` is the information of an average point relative to an exact value (`Families.worth`).
    """
    free = replace(structure, remainder=structure.remainder or structure.functions)
    assert free.remainder is not None
    at = Parameters(
        functions=mean[:, None],
        priors=theta[None],
        sizes=np.array([float(data.points)]),
        remainder=free.remainder.hyperprior.centre,
        noise=np.log(START_NOISE) * structure.noise.level,
        shared=np.zeros(1, dtype=bool),
    )
    length = worth * data.points / sum(len(batch.counts) for batch in data.sample) / len(structure.level)
    roughness = max(length / SMOOTH_POINTS, 1) ** 3
    remainder = free.remainder_at(at.remainder - np.log(roughness) * free.remainder.level)
    found = threaded(lambda batch: Expectations.of(free, batch, remainder, at, None, slack=START_SLACK), data.sample)
    posteriors = dict(zip(data.sample, found, strict=True))
    sites = {batch: each.design.sites for batch, each in posteriors.items()}
    data = replace(data, sites=sites, subsample_sites=data.sites_of_subsample(sites))
    deviations = np.hstack([each.remainders for each in posteriors.values()]).T
    grams = (batch.design_rows.gram(batch.weights, structure.width) @ batch.copies[:, None] for batch in data.sample)
    gram = total(grams) / data.points
    gram[:, : structure.basis.width] += BETWEEN_VISITS * structure.basis.gram_band / structure.basis.measure

    covariates = np.hstack([batch.regressors[1:] for batch in data.sample]).T
    effects = np.linalg.lstsq(covariates, deviations, rcond=None)[0]
    deviations -= covariates @ effects
    levels = [_level(structure, each, gram, rank) for each in _by_level(deviations, data.sample)]
    factors, variances, lines = (np.concatenate(each, axis=-1) for each in zip(*levels, strict=True))
    waves = structure.waves
    if waves.size:
        sizes = _least_squares(waves, gram, levels[1][0])
        waves = waves * np.sqrt(START_WAVES * np.square(sizes).sum(axis=1) + LEAST_WAVE * variances.sum())

    remainder_theta = np.zeros(0)
    if structure.remainder is not None:
        remainder_theta = at.remainder - np.log(START_REMAINDER) * structure.remainder.level
    per_point = data.per_point(structure, structure.remainder_at(remainder_theta), at.noise)
    smooth = np.c_[mean, effects.T, factors]
    priors = np.vstack([theta, *[structure.mean_centre] * len(effects), typical_priors(structure, variances)])
    priors[1:] = suited_priors(structure, per_point, data.points, priors, smooth)[1:]
    functions = np.c_[smooth, lines, waves]
    own = len(levels[0][1]), structure.lines.shape[1]
    shared = np.r_[
        np.arange(len(priors)) >= structure.fixed + own[0], np.arange(functions.shape[1] - len(priors)) >= own[1]
    ]
    sizes = np.full(functions.shape[1], float(data.points))
    return Evaluation(
        structure, data, Parameters(functions, priors, sizes, remainder_theta, at.noise, shared, structure.fixed)
    )


def _by_level(deviations: Array, sample: list[Batch]) -> list[Array]:
    """Split the rows by level: for repeats, into their deviations from their subjects' averages, and those averages."""
    if sample[0].nesting is None:
        return [deviations]
    within, between = [], []
    for batch, rows in zip(
        sample, np.split(deviations, np.cumsum([len(each.counts) for each in sample])), strict=False
    ):
        assert batch.nesting is not None
        averages = batch.by_subject(rows.T * batch.shares).T
        repeated = batch.shares < 1
        within.append((rows - averages[batch.nesting.subjects])[repeated] / np.sqrt(1 - batch.shares[repeated, None]))
        between.append(averages)
    return [np.vstack(within) if sum(map(len, within)) else deviations, np.vstack(between)]


def _level(structure: Structure, deviations: Array, gram: Array, rank: int) -> tuple[Array, Array, Array]:
    """The first factors of one level, their variances, and its lines."""
    lines = structure.lines
    slopes = _least_squares(lines, gram, deviations.T)
    covariance = slopes @ slopes.T / len(deviations) * structure.same_outcome + LEAST_START * np.eye(len(slopes))
    count = rank if structure.rank else min(rank, max(len(deviations) - 1, 1))
    return *_components(deviations, gram, count), lines @ np.linalg.cholesky(START_LINES * covariance)


def without_factors(now: Evaluation) -> Parameters:
    """Make another start, without factors, in which the remainder has all of a curve's own variance.

    Shared factors stay. The objective would prefer the waves, which have no complexity penalty, and the
    covariance between subjects of sparse curves would be four times as wrong.
    """
    at = now.at
    assert now.structure.remainder is not None
    kept = at.shared.copy()
    kept[: at.fixed] = kept[len(at.priors) :] = True
    return replace(at.keeping(kept), remainder=now.structure.remainder.hyperprior.centre)


def _components(deviations: Array, gram: Array, rank: int) -> tuple[Array, Array]:
    """The leading principal components of the rows in the inner product `gram`, times their sds; and the variances."""
    rows = np.ascontiguousarray(deviations) / np.sqrt(len(deviations))
    variances, functions = leading_pairs(lambda columns: rows.T @ (rows @ columns), gram, rank, START_TOLERANCE)
    variances = np.maximum(variances, LEAST_START)
    return functions * np.sqrt(variances), variances


def _least_squares(functions: Array, gram: Array, targets: Array) -> Array:
    """The least-squares coefficients of each of the `targets` on the `functions`, in the inner product `gram`."""
    duals = banded.multiply(gram, functions[:, :, None])[:, :, 0].T
    return np.asarray(np.linalg.pinv(duals @ functions, hermitian=True) @ duals @ targets)


def typical_priors(structure: Structure, variances: Array) -> Array:
    """The θ of factors of typical smoothness and these mean squares."""
    return structure.functions.hyperprior.centre - np.outer(np.log(variances), structure.functions.level)


def suited_priors(
    structure: Structure, per_point: PointInformation, points: int, priors: Array, columns: Array
) -> Array:
    """Fit the θ of the first functions to those functions, as if each were seen at all the `points`."""
    functions = Functions(structure, priors, per_point.of(np.full(len(priors), float(points))))
    for _ in range(START_STEPS):
        functions = functions.adapted(points * per_point.times(columns))
    return functions.thetas
