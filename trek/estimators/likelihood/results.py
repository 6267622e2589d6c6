"""From the end of the iteration to an `Estimate`: the user's units, the record, and the warnings."""

from dataclasses import replace

import numpy as np

from trek._util import banded
from trek.data.curves import Curves
from trek.estimators.estimate import Estimate, Noise, Surface
from trek.estimators.likelihood.iteration import Iteration
from trek.estimators.likelihood.matching import PathMoments, matched, path_moments
from trek.estimators.likelihood.objective import Evaluation
from trek.estimators.likelihood.priors import ORDERS
from trek.spaces.basis import Basis
from trek.spaces.bsplines import BSpline

OVERSHOOT = 0.1  # of the data's range: a mean that leaves it by more is worth a warning
NEGLIGIBLE = 1e-7  # of the variance: so small a noise is that of the arithmetic, whatever its pattern
BELOW_KNOTS = 0.16  # a Brownian path's variance that cubic splines miss, over that of their second differences
NOISE_DOUBT = 2.0  # standard errors of log σ² that may be the remainder's roughness
MOST_UNRESOLVED = 4.0  # times the noise variance
CORRELATED = 0.2  # lag-one autocorrelation of the residuals that is worth a warning, if chance cannot explain it


def result(iteration: Iteration, converged: bool, curves: Curves) -> Estimate:
    """The estimate in the user's units. `curves` are the sample."""
    now = iteration.now
    structure = now.structure
    scale = structure.scale
    points = now.data.points
    moments = now.total(path_moments)
    mean, covariance, mean_error, noise_factor = matched(now, moments)
    noise_unit = scale**2 * structure.weight
    noise = Noise(average=float(noise_unit * noise_factor * now.sums.noise / points))
    if structure.noise.terms:
        times = structure.noise.table_times()
        variances = structure.noise.variances(structure.noise.features(times), now.at.noise)
        noise = replace(noise, times=times, variances=noise_unit * noise_factor * variances)
    deviance, penalty, noises = np.reshape(iteration.history, (-1, 3)).T
    history = {
        "iteration": np.arange(1, len(deviance) + 1),
        "log_likelihood": -points * (deviance + np.log(2 * np.pi * scale**2)) / 2,
        "roughness_penalty": penalty / 2,
        "noise_variance": noise_unit * noises,
    }
    coefficients = scale * mean * structure.has_mean
    surface = Surface(
        basis=structure.basis, level=structure.level, coefficients=coefficients, matrix=scale**2 * covariance
    )
    remainder = _remainder_share(now)
    return Estimate(
        surface=surface,
        noise=noise,
        history=history,
        iterations=len(deviance),
        converged=converged,
        penalty=_penalty(now),
        engine="likelihood",
        rank=now.at.rank,
        remainder=remainder,
        kurtosis=max(float(now.sums.curves * moments.distances[1] / (moments.distances[0] ** 2 or 1)), 1.0),
        optimism=_optimism(now),
        mean_error=scale * mean_error * structure.has_mean,
        unresolved=_unresolved(now, curves, remainder),
        notes=_residual_notes(moments, noise.average / noise_unit)
        + (_range_notes(surface, curves) if structure.has_mean else ()),
    )


def _penalty(now: Evaluation) -> float:
    """The weight of curvature that was given, or else the first factor's own (the mean's, if there is no factor)."""
    if now.structure.penalty is not None:
        return now.structure.penalty
    orders = min(now.structure.basis.size, ORDERS)
    return float(np.exp(now.at.priors[min(now.at.rank, 1)][orders - 1]))


def _remainder_share(now: Evaluation) -> float | None:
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


def _unresolved(now: Evaluation, curves: Curves, remainder: float | None) -> float:
    """Detail of the paths that may pass for noise, as a multiple of the noise variance.

    A rough remainder has detail between the knots, and few points a curve hardly tell roughness from noise.
    """
    structure = now.structure
    if remainder is None:
        return 0.0
    split = len(now.at.remainder)
    share = NOISE_DOUBT * remainder * np.sqrt(np.linalg.pinv(now.hessian / 2, hermitian=True)[split, split])
    size = structure.basis.size
    if isinstance(structure.basis, BSpline) and 2 < size < len(np.unique(curves.times)):
        bends = np.diff(np.eye(size), 2, axis=0)
        variances = (bends.T * banded.solve(now.per_point.design.prior_root, bends.T.copy()[None])[0]).sum(axis=0)
        share += BELOW_KNOTS * np.median(variances) / (now.sums.noise / now.data.points)
    return float(min(share, MOST_UNRESOLVED))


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
        mean_error=np.zeros((basis.size, 0)),
    )
