"""From the end of the iteration to an `Estimate`: the user's units, the record, and the warnings."""

from dataclasses import replace

import numpy as np

from trek._util import banded
from trek._util.arrays import Array
from trek.data.curves import Curves
from trek.estimators.estimate import Estimate, Noise, Surface
from trek.estimators.likelihood.iteration import Iteration
from trek.estimators.likelihood.matching import PathMoments, matched, path_moments
from trek.estimators.likelihood.objective import Evaluation
from trek.estimators.likelihood.priors import ORDERS
from trek.spaces.basis import Basis

OVERSHOOT = 0.1  # of the data's range: a mean that leaves it by more is worth a warning
NEGLIGIBLE = 1e-7  # of the variance: so small a noise is that of the arithmetic, whatever its pattern
CORRELATED = 0.2  # lag-one autocorrelation of the residuals that is worth a warning, if chance cannot explain it


def result(iteration: Iteration, converged: bool, curves: Curves) -> Estimate:
    """The estimate in the user's units. `curves` are the sample."""
    now = iteration.now
    structure = now.structure
    scale = structure.scale
    points = now.data.points
    moments = now.total(path_moments)
    mean, covariance, noise_factor = matched(now, moments)
    noise = Noise(average=float(scale**2 * noise_factor * now.sums.noise / points))
    if structure.noise.terms:
        times = structure.noise.table_times()
        variances = structure.noise.variances(structure.noise.features(times), now.at.noise)
        noise = replace(noise, times=times, variances=scale**2 * noise_factor * variances)
    deviance, penalty, noises = np.reshape(iteration.history, (-1, 3)).T
    history = {
        "iteration": np.arange(1, len(deviance) + 1),
        "log_likelihood": -points * (deviance + np.log(2 * np.pi * scale**2)) / 2,
        "roughness_penalty": penalty / 2,
        "noise_variance": scale**2 * noises,
    }
    coefficients = scale * mean * structure.has_mean
    surface = Surface(
        basis=structure.basis, level=structure.level, coefficients=coefficients, matrix=scale**2 * covariance
    )
    return Estimate(
        surface=surface,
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
        notes=_residual_notes(moments, noise.average / scale**2)
        + (_range_notes(surface, curves) if structure.has_mean else ()),
    )


def _penalty(now: Evaluation) -> float:
    """The weight of curvature that was given, or else the first factor's own (the mean's, if there is no factor)."""
    if now.structure.penalty is not None:
        return now.structure.penalty
    orders = min(now.structure.basis.size, ORDERS)
    return float(np.exp(now.at.priors[min(now.at.rank, 1)][orders - 1]))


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


def _residual_notes(moments: PathMoments, noise_share: float) -> tuple[str, ...]:
    pairs, products, squares = moments.neighbours
    correlation = products / squares if squares else 0.0
    if noise_share < NEGLIGIBLE or correlation <= CORRELATED + 3 / np.sqrt(max(pairs, 1)):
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


def constant(basis: Basis, level: float, penalty: float | None) -> Estimate:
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
