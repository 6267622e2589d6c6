"""`Likelihood` from start to end: the units, the iteration on a sample and on every curve, and the estimate."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtri

from trek._util import banded
from trek._util.arrays import Array
from trek._util.errors import DataError
from trek._util.memory import reuse_temporaries
from trek._util.records import total
from trek.data.curves import Curves
from trek.data.sources import Source, sample
from trek.estimators.estimate import Estimate, Noise, Surface
from trek.estimators.likelihood.curvewise import batch_of, batch_ranges
from trek.estimators.likelihood.functions import Function
from trek.estimators.likelihood.iteration import START_STEPS, Iteration, start
from trek.estimators.likelihood.matching import PathMoments, matched, path_moments
from trek.estimators.likelihood.objective import Data, Evaluation
from trek.estimators.likelihood.parameters import Structure
from trek.estimators.likelihood.priors import COSINES, LEAST_VARIANCE, NoiseShape, smoothness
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
TIED = 0.9  # distinct values for each point, below which the values count as rounded
SECTIONS = 25  # of a kernel, for each dimension
OVERSHOOT = 0.1  # of the data's range: a mean that leaves it by more is worth a warning
CORRELATED = 0.2  # lag-one autocorrelation of the residuals that is worth a warning, if chance cannot explain it


def estimate(source: Source, space: Space, box: Box, method: Likelihood, mean: str) -> Estimate:
    """Fit the model of docs/method.md."""
    if isinstance(space, BSpline):
        return _estimate(source, space, method, mean)
    if isinstance(space, KernelSpace):
        assert isinstance(source, Curves)  # as `KernelSpace.settle` has seen to
        basis = Orthonormal(factor(space, source.times.astype(float), box, SECTIONS * source.times.ndim)[0])
    else:
        basis = Orthonormal(space)
    result = _estimate(source, basis, method, mean)
    surface = replace(
        result.surface,
        basis=basis.base,
        coefficients=basis.transform @ result.surface.coefficients,
        matrix=basis.transform @ result.surface.matrix @ basis.transform.T,
    )
    return replace(result, surface=surface)


def _estimate(source: Source, basis: Basis, method: Likelihood, mean_mode: str) -> Estimate:
    """In B-splines, or in orthonormal functions with a diagonal roughness."""
    if (method.rank or 0) > basis.size:
        raise DataError(f"rank {method.rank} is more than the {basis.size} independent functions of the space")
    has_mean = mean_mode != "zero"
    reuse_temporaries()
    extent = source.extent
    cost = basis.size * basis.width + extent.points / extent.curves
    curves = sample(source, int(np.clip(SAMPLE_ENTRIES / cost, *SAMPLE_CURVES)))
    level = _level(curves) if has_mean and basis.takes_level else 0.0
    scale = float(np.sqrt(np.mean((curves.values.astype(float) - level) ** 2)))
    if not scale:
        return _constant(basis, level, method.penalty)
    low_rank = method.rank is not None or method.penalty is not None
    varying_noise = method.noise == "auto" and method.penalty != 0 and curves.times.ndim == 1
    structure = Structure(
        basis=basis,
        level=level,
        scale=scale,
        functions=smoothness(basis, varying=False),
        remainder=None if low_rank else smoothness(basis, varying=True),
        noise=NoiseShape(basis, COSINES if varying_noise else 0),
        has_mean=has_mean,
        rank=method.rank,
        penalty=method.penalty,
    )
    structure, mean, coefficients = _pooled_mean(structure, curves)
    if method.penalty != 0:
        structure = replace(structure, noise=replace(structure.noise, floor=_rounding(curves, structure.scale)))
    data = Data.of(structure, curves)
    at = start(structure, data, mean, coefficients, method.rank or _most_factors(curves, basis))
    iteration = Iteration(Evaluation(structure, data, at), budget=method.max_iter)
    converged = iteration.run(_tolerance(iteration.now))
    if structure.noise.terms and not _noise_changes(iteration.now):
        structure = replace(structure, noise=structure.noise.constant())
        average = np.log(iteration.now.sums.noise / data.points)
        iteration.now = Evaluation(structure, data, replace(iteration.now.at, noise=np.array([average])))
        converged = iteration.run(_tolerance(iteration.now))
    if len(curves.values) < extent.points:
        data = replace(data, everything=source)
        at = replace(iteration.now.at, exposure=data.growth * iteration.now.at.exposure)
        iteration = Iteration(Evaluation(structure, data, at), budget=method.max_iter)
        converged = iteration.run(_tolerance(iteration.now))
    result = _result(iteration, converged)
    return replace(result, notes=result.notes + (_range_notes(result.surface, curves) if has_mean else ()))


def _level(curves: Curves) -> float:
    """The average value; exactly their common value, if they have one."""
    first = float(curves.values[0])
    return first + float(np.mean(curves.values.astype(float) - first))


def _pooled_mean(structure: Structure, curves: Curves) -> tuple[Structure, Function, Array]:
    """Smooth all points as if they were independent, and rescale so that they have unit variance about the result."""
    batches = [batch_of(structure, curves, run) for run in batch_ranges(structure, curves)]
    grams = (batch.rows.gram(np.ones(len(batch.values)), structure.width).sum(axis=0) for batch in batches)
    gram = banded.dense(total(grams)[None])[0]
    projection = total(batch.rows.transposed_times(batch.values[:, None]).sum(axis=(0, 2)) for batch in batches)
    theta = structure.functions.hyperprior.centre
    variance = 1.0
    for _ in range(2 * START_STEPS):
        mean = Function(structure, 0, theta, gram / variance).adapted(projection / variance)
        theta = mean.theta
        coefficients = mean.solve(projection / variance)
        squares = sum(
            np.square(batch.values - batch.rows.times(coefficients[None, :, None])[:, 0]).sum() for batch in batches
        )
        variance = (squares + np.vdot(mean.covariance, gram)) / len(curves.values) + 1e-12
    structure = replace(structure, scale=structure.scale * np.sqrt(variance))
    mean = Function(structure, 0, theta + np.log(variance) * structure.functions.level, gram)
    return structure, mean, coefficients / np.sqrt(variance)


def _rounding(curves: Curves, scale: float) -> float:
    """The least noise variance: values on a lattice of step h, such as counts, have an error of variance h² / 12.

    Without it, a stretch in which all curves round to the same value would seem free of noise, and rule the fit.
    """
    steps = np.diff(np.unique(curves.values).astype(float)) / scale
    steps = steps[steps**2 > LEAST_VARIANCE]
    tied = len(steps) < TIED * len(curves.values)
    return LEAST_VARIANCE + (float(steps.min()) ** 2 / 12 if tied and len(steps) else 0.0)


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


def _result(iteration: Iteration, converged: bool) -> Estimate:
    now = iteration.now
    structure = now.structure
    scale = structure.scale
    points = now.data.points
    moments = path_moments(now)
    mean, covariance, growth = matched(now, moments)
    noise = Noise(average=float(scale**2 * growth * now.sums.noise / points))
    if structure.noise.terms:
        times = structure.basis.even_times()
        variances = structure.noise.variances(structure.noise.features(times), now.at.noise)
        noise = replace(noise, times=times, variances=scale**2 * growth * variances)
    deviance, penalty, noises = np.reshape(iteration.history, (-1, 3)).T
    history = {
        "iteration": np.arange(1, len(deviance) + 1),
        "log_likelihood": -(deviance + points * np.log(2 * np.pi * scale**2)) / 2,
        "roughness_penalty": penalty / 2,
        "noise_variance": scale**2 * noises,
    }
    return Estimate(
        surface=Surface(structure.basis, structure.level, scale * mean * structure.has_mean, scale**2 * covariance),
        noise=noise,
        history=history,
        iterations=len(deviance),
        converged=converged,
        penalty=_penalty(now),
        engine="likelihood",
        rank=now.at.rank,
        remainder=_remainder_share(now, covariance),
        kurtosis=max(float(now.sums.curves * moments.distances[1] / (moments.distances[0] ** 2 or 1)), 1.0),
        optimism=_optimism(now),
        notes=_residual_notes(moments),
    )


def _penalty(now: Evaluation) -> float:
    """The weight of curvature that was given, or else the first factor's own (the mean's, if there is no factor)."""
    if now.structure.penalty is not None:
        return now.structure.penalty
    orders = min(now.structure.basis.size, 3)
    return float(np.exp(now.at.priors[min(now.at.rank, 1), orders - 1]))


def _remainder_share(now: Evaluation, covariance: Array) -> float | None:
    if now.structure.remainder is None:
        return None
    gram = now.structure.basis.gram
    factors = now.at.functions[:, 1:]
    remainder = banded.solve(now.per_point.design.prior_root, gram.copy()[None])[0].trace()
    return float(remainder / (remainder + np.vdot(factors, gram @ factors)))


def _optimism(now: Evaluation) -> float:
    """Akaike's final prediction error: the factor by which a new point errs more than those that θ was fitted to."""
    freedom = np.trace(np.linalg.pinv(now.hessian, hermitian=True) @ now.information)
    freedom += now.doubt @ now.at.exposure
    return float(1 + 2 * freedom / now.data.points)


def _residual_notes(moments: PathMoments) -> tuple[str, ...]:
    pairs, products, squares = moments.neighbours
    correlation = products / squares if squares else 0.0
    if correlation <= CORRELATED + 3 / np.sqrt(max(pairs, 1)):
        return ()
    return (
        f"the residuals are still correlated ({correlation:.2f} between successive points of a curve), so the bands "
        "are too narrow: the curves have more detail than the space or the rank allows, "
        "or the noise is not independent",
    )


def _range_notes(surface: Surface, curves: Curves) -> tuple[str, ...]:
    means = surface.mean(surface.basis.quadrature()[0])
    low = float(curves.values.min())
    high = float(curves.values.max())
    farthest = means[np.argmax(abs(means - (low + high) / 2))]
    if abs(farthest - np.clip(farthest, low, high)) <= OVERSHOOT * (high - low):
        return ()
    return (
        f"the mean reaches {farthest:.4g}, which leaves the data's range of {low:.4g} to {high:.4g}: "
        "look at it where there are few observations",
    )


def _constant(basis: Basis, level: float, penalty: float | None) -> Estimate:
    """The fit of values that are all the same."""
    columns = ("iteration", "log_likelihood", "roughness_penalty", "noise_variance")
    return Estimate(
        surface=Surface(basis, level, np.zeros(basis.size), np.zeros((basis.size, basis.size))),
        noise=Noise(average=0.0),
        history={name: np.zeros(0) for name in columns},
        iterations=0,
        converged=True,
        penalty=penalty or 0.0,
        engine="likelihood",
        rank=0,
    )
