"""The preparation of a fit: the working units, a first mean, and the model of the noise."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import eig_banded

from trek._util import banded
from trek._util.arrays import Array
from trek._util.records import total
from trek._util.rows import Rows
from trek.data.covariates import Terms
from trek.data.curves import Curves
from trek.estimators.batches import Batch, batches_of
from trek.estimators.families.base import Family
from trek.estimators.families.outcomes import Families
from trek.estimators.likelihood.functions import Functions
from trek.estimators.likelihood.noise import NoiseModel, NoiseShape
from trek.estimators.likelihood.parameters import Structure
from trek.estimators.likelihood.precisions import Balanced
from trek.estimators.likelihood.priors import COSINES, LEAST_VARIANCE, smoothness
from trek.estimators.settings import LikelihoodSettings
from trek.spaces.basis import Basis
from trek.spaces.stacked import Stacked

POOLED_STEPS = 6  # the number of Newton steps on the smoothness of the first mean
WAVES = (12, 4)  # the number of waves in all, and the fewest for an outcome
TIED = 0.9  # the values count as rounded if the share of distinct ones is lower
# The largest share of the variance that is put down to rounding; rare events vary less than their lattice suggests.
MOST_ROUNDING = 0.1
BASELINE = 0.01  # the values at a common time are a baseline if they have under this share of the variance


def prepare(
    curves: Curves, basis: Basis, method: LikelihoodSettings, has_mean: bool, terms: Terms, families: Families
) -> tuple[Structure, Array, Array]:
    """Make the structure of the fit from the `basis` of one outcome. Also returns a first mean's θ and coefficients."""
    nested = curves.repeats is not None
    low_rank = method.rank is not None or method.penalty is not None
    alone = Structure(
        basis=basis,
        level=np.zeros(1),
        scale=np.ones(1),
        weight=1.0 if curves.weights is None else float(np.median(curves.weights)),
        functions=smoothness(basis, varying=True),
        remainder=None,
        noise=NoiseModel((NoiseShape(basis, 0),)),
        waves=np.zeros((basis.size, 0)),
        has_mean=has_mean,
        rank=method.rank,
        penalty=method.penalty,
    )
    outcomes = [_outcome(alone, part, method, families[k]) for k, (_, part) in enumerate(curves.by_outcome())]
    levels, scales, shapes, thetas, coefficients = zip(*outcomes, strict=True)
    if curves.outcomes:
        basis = Stacked(basis, curves.outcomes, np.ones(len(outcomes)))
    structure = replace(
        alone,
        basis=basis,
        level=np.array(levels),
        scale=np.array(scales),
        terms=terms,
        families=families,
        nested=nested,
        waves=np.kron(np.eye(len(outcomes)), _waves(alone, len(outcomes)) if nested and not low_rank else alone.waves),
        functions=smoothness(basis, varying=True) if curves.outcomes else alone.functions,
        remainder=None if low_rank else smoothness(basis, varying=True, pinned=True),
        noise=NoiseModel(shapes, flat=method.penalty == 0),
    )
    return structure, np.concatenate(thetas), np.concatenate(coefficients)


def _waves(alone: Structure, outcomes: int) -> Array:
    """The smoothest functions beyond the lines, under the typical prior; for splines they are nearly cosines."""
    basis = alone.basis
    first = basis.lines.shape[1]
    last = min(first + max(WAVES[0] // outcomes, WAVES[1]), basis.size) - 1
    if last < first:
        return alone.waves
    band = alone.functions.precision(alone.functions.hyperprior.centre)[:, :, 0]
    waves = eig_banded(band.T, lower=True, select="i", select_range=(first, last))[1]
    return np.asarray(waves / np.sqrt((waves * (basis.gram @ waves)).sum(axis=0) / basis.measure))


def _outcome(
    alone: Structure, curves: Curves, method: LikelihoodSettings, family: Family
) -> tuple[float, float, NoiseShape, Array, Array]:
    """The level, the scale and the noise of one outcome, and the θ and the coefficients of its first mean."""
    families = Families((family,))
    exact = families.exact(curves)
    curves = families.guessed(curves)
    level = level_of(curves, alone.basis, alone.has_mean)
    spread = float(np.sqrt(np.mean((curves.values.astype(float) - level) ** 2))) or 1.0
    scale, theta, mean = _pooled_mean(replace(alone, level=np.array([level]), scale=np.array([spread])), curves)
    varying = method.noise == "auto" and method.penalty != 0 and curves.times.ndim == 1 and family.noisy
    shape = NoiseShape(basis=alone.basis, cosines=COSINES * varying, present=family.noisy)
    if exact.any() and method.penalty != 0:
        curves = curves.without(~exact)
        shape = replace(shape, floor=_rounding(curves, scale), baseline=_baseline(curves, scale) if varying else None)
    return level, scale, shape, theta, mean


def level_of(curves: Curves, basis: Basis, has_mean: bool) -> float:
    """The average value, or 0 if the mean may not hold a constant. It is exact if all the values are equal."""
    if not (has_mean and basis.takes_level):
        return 0.0
    first = float(curves.values[0])
    return first + float(np.mean(curves.values.astype(float) - first))


def _pooled_mean(structure: Structure, curves: Curves) -> tuple[float, Array, Array]:
    """Smooth the points as if they were independent. Returns their sd about that mean, its θ and its coefficients."""
    parts = zip(*map(_normal_equations, batches_of(structure, curves)), strict=True)
    gram, projection, total_squares = map(total, parts)
    none = structure.remainder_at(np.zeros(0)).precision
    thetas = structure.mean_centre[None]
    variance = 1.0
    for _ in range(POOLED_STEPS):
        pooled = Balanced(gram, none, banded.cholesky(gram + none), curves=np.array([1 / variance]))
        mean = Functions(structure, thetas, pooled).adapted(projection / variance)
        thetas = mean.thetas
        coefficients = mean.solve(projection / variance)
        image = banded.multiply(gram, coefficients[:, :, None])[:, :, 0]
        squares = max(total_squares - np.vdot(coefficients, 2 * projection - image), 0)
        variance = (squares + variance * (mean.empirical @ mean.posteriors.freedom)) / len(curves.values) + 1e-12
    sd = np.sqrt(variance)
    theta = thetas[0] + np.log(variance) * structure.functions.level
    return float(structure.scale[0] * sd), theta, coefficients[:, 0] / sd


def _normal_equations(batch: Batch) -> tuple[Array, Array, Array]:
    """Form the pooled normal equations.

    Large weights are capped, since a weight reduces a point's noise but not its curve's deviation from the mean.
    """
    weights = np.minimum(batch.weights, 1)
    pooled = Rows.single(batch.design_rows.first, batch.design_rows.values, batch.layout.basis.size)
    gram = pooled.gram(weights * batch.copies.repeat(batch.design_counts), batch.layout.width)
    projection = pooled.transposed_times((weights * batch.by_design_point(batch.values))[None])[:, 0]
    return gram, projection, weights @ batch.by_design_point(np.square(batch.values))


def _rounding(curves: Curves, scale: float) -> float:
    """The least noise variance: values on a lattice of step h, such as counts, have an error of variance h² / 12.

    Without it, a stretch in which all curves round to the same value would seem free of noise, and dominate the fit.
    """
    steps = np.diff(np.unique(curves.values).astype(float)) / scale
    steps = steps[steps**2 > LEAST_VARIANCE]
    tied = len(steps) < TIED * len(curves.values)
    return LEAST_VARIANCE + (min(float(steps.min()) ** 2 / 12, MOST_ROUNDING) if tied and len(steps) else 0.0)


def _baseline(curves: Curves, scale: float) -> float | None:
    """A time at which most curves are seen, and all with nearly one value.

    A smooth σ²(t) that had to fall to zero there would take the noise of the next visits for signal.
    """
    times = curves.distinct_times
    if len(times) + len(curves) // 2 > len(curves.times) + 1:  # no time can be that of most curves
        return None
    which = np.searchsorted(times, curves.times)
    counts = np.bincount(which)
    values = (curves.values.astype(float) - float(curves.values[0])) / scale
    means = np.bincount(which, values) / counts
    variances = np.bincount(which, (values - means[which]) ** 2) / counts
    found = np.flatnonzero((2 * counts > max(len(curves), 2)) & (variances < BASELINE))
    return float(times[found[0]]) if len(found) else None
