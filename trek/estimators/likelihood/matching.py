"""The last step: match the mean, the eigenvalues and the noise to the moments of the curves' own posteriors.

The scales τ_i make the fit robust, but they also make it one of a scatter, not of the variance; and the remainder's
family may misjudge a leading direction. One step of plain EM, with no weights and no priors, mends both.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trek._util import banded
from trek._util.arrays import Array, slices
from trek._util.records import Additive, total
from trek.estimators.likelihood.curvewise import Posterior
from trek.estimators.likelihood.functions import Function
from trek.estimators.likelihood.objective import Evaluation

UNDERSMOOTHING = 10  # the mean's band allows so much more prior variance, since its smoothness is only estimated
ROUNDING = 1e-16  # of a matrix's largest eigenvalue
CURVES_PER_FUNCTION = 4  # at which the moments and the model count equally for the eigenfunctions


@dataclass(frozen=True, eq=False)
class PathMoments(Additive):
    """Sums over curves, with c_i a curve's coefficients less the mean's and d_i its squared Mahalanobis distance."""

    first: Array  # Σ E[c_i]
    second: Array  # Σ E[c_i c_iᵀ]
    errors: float  # Σ E[ε_ij²] / σ²(t_ij)
    distances: Array  # Σ d_i / r_i and Σ d_i² / r_i(r_i + 2): equal to n for Gaussian curves
    neighbours: Array  # over successive points of a curve: their number, Σ e_j e_j+1 and Σ (e_j² + e_j+1²) / 2


def path_moments(posterior: Posterior) -> PathMoments:
    design = posterior.design
    batch = design.batch
    size = design.structure.basis.size
    deviations = posterior.coefficients - posterior.at.functions[:, 0]
    second = deviations.T @ deviations
    second += np.tensordot(posterior.loadings @ posterior.score_covariance, posterior.loadings, ((0, 2), (0, 2)))
    chosen, which = design.distinct
    scales = np.bincount(which, posterior.scales)
    for part in slices(len(chosen), size**2):
        identities = np.tile(np.eye(size), (len(chosen[part]), 1, 1))
        second += np.tensordot(scales[part], banded.solve(design.root[chosen[part]], identities), 1)
    ratios = posterior.distances / batch.counts
    return PathMoments(
        first=deviations.sum(axis=0),
        second=second,
        errors=float(posterior.squared_errors @ posterior.scales[batch.owner]),
        distances=np.array([ratios.sum(), ratios**2 @ (batch.counts / (batch.counts + 2))]),
        neighbours=_neighbours(posterior),
    )


def _neighbours(posterior: Posterior) -> Array:
    batch = posterior.design.batch
    if batch.times.ndim > 1:
        return np.zeros(3)
    standardized = posterior.residuals * np.sqrt(posterior.design.weights / posterior.scales[batch.owner])
    ordered = standardized[np.lexsort((batch.times, batch.owner))]
    same = np.diff(batch.owner) == 0
    earlier = ordered[:-1][same]
    later = ordered[1:][same]
    return np.array([len(later), earlier @ later, (earlier @ earlier + later @ later) / 2])


class Matched(NamedTuple):
    """The coefficients of the final estimate."""

    mean: Array
    covariance: Array
    mean_error: Array  # R, with RRᵀ the covariance of the mean's error
    noise_factor: float  # by which the noise variance grows


def matched(now: Evaluation, moments: PathMoments) -> Matched:
    structure = now.structure
    mean = now.at.functions[:, 0]
    factors = now.at.functions[:, 1:]
    count = now.sums.curves
    size = structure.basis.size
    own = _own_information(now)
    information, error = _mean_error(now, own[0])
    gram = structure.basis.gram
    root = np.linalg.cholesky(gram + 1e-12 * gram.trace() * np.eye(size))
    if structure.remainder is None:
        return Matched(
            mean=mean, covariance=factors @ factors.T, mean_error=_positive_root(error, root), noise_factor=1.0
        )
    shift = moments.first / count * structure.has_mean
    sample = moments.second / count - np.outer(shift, shift)
    fitted = factors @ factors.T + banded.solve(now.per_point.design.prior_root, np.eye(size)[None])[0]

    # In the fitted eigenfunctions, the variances are the sample's and the correlations are shrunk towards zero.
    axes = np.linalg.eigh(root.T @ fitted @ root)[1]
    rotated = axes.T @ root.T @ sample @ root @ axes
    share = count / (count + CURVES_PER_FUNCTION * size)
    shrunk = share * rotated + (1 - share) * np.diag(rotated.diagonal())
    eigenfunctions = np.linalg.solve(root.T, axes)
    covariance = eigenfunctions @ shrunk @ eigenfunctions.T

    # The shift undoes the prior's shrinkage of the mean, and brings its own variance. For whole curves the sum is C/n.
    response = fitted @ information / count
    error += response @ fitted / count - response @ error @ response.T + (covariance - fitted) / count

    # What the data leave open about the mean and the factors is variance too, for a curve that is yet to be seen.
    covariance += total(Function(structure, k, now.at.priors[k], each).covariance for k, each in enumerate(own))
    return Matched(
        mean=mean + shift,
        covariance=(covariance + covariance.T) / 2,
        mean_error=_positive_root(error, root),
        noise_factor=moments.errors / now.data.points,
    )


def _mean_error(now: Evaluation, given_scores: Array) -> tuple[Array, Array]:
    """The information on the mean, H = Σ Φ_iᵀΩ_i⁻¹Φ_i, and its posterior covariance, with the scores unknown."""
    identity = np.eye(len(given_scores))
    root = _positive_root(given_scores - now.data.growth * total(map(_taken_by_scores, now.posteriors)), identity)
    information = root @ root.T
    looser = now.at.priors[0] - np.log(UNDERSMOOTHING) * now.structure.mean.level
    return information, Function(now.structure, 0, looser, information).solve(identity)


def _positive_root(matrix: Array, root: Array) -> Array:
    """R, with RRᵀ the positive part of a matrix in the inner product of `root` `root`ᵀ."""
    values, vectors = np.linalg.eigh(root.T @ (matrix + matrix.T) @ root / 2)
    keep = values > ROUNDING * values[-1]
    return np.linalg.solve(root.T, vectors[:, keep] * np.sqrt(values[keep]))


def _taken_by_scores(posterior: Posterior) -> Array:
    """Σ Φ_iᵀ(V_i⁻¹ − Ω_i⁻¹)Φ_i: the information on the mean that goes to the scores instead."""
    pulls = banded.multiply(posterior.design.prior, posterior.absorbed)  # ΦᵀV⁻¹ΦW, after the mean's column
    return np.tensordot(pulls @ posterior.score_covariance, pulls, ((0, 2), (0, 2)))


def _own_information(now: Evaluation) -> Array:
    """Each function's own information Σ_i E[ξ̃_ik²] Φ_iᵀV_i⁻¹Φ_i / τ_i, not the average one.

    They differ where a factor rests on a few curves: it is then unknown wherever those were not seen.
    """
    size = now.structure.basis.size
    smoothers = np.zeros((len(now.functions), size, size))
    for posterior in now.posteriors:
        design = posterior.design
        chosen, which = design.distinct
        squares = posterior.weighted_moments.diagonal(axis1=1, axis2=2)
        weights = np.array([np.bincount(which, column) for column in squares.T])
        for part in slices(len(chosen), size**2):
            smoothers += np.tensordot(weights[:, part], design.smoothers(chosen[part]), 1)
    information = now.data.growth * banded.multiply(now.per_point.design.prior, smoothers)
    return np.asarray(information + information.transpose(0, 2, 1)) / 2
