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
from trek.estimators.likelihood import regression
from trek.estimators.likelihood.curvewise import Posterior
from trek.estimators.likelihood.functions import Function
from trek.estimators.likelihood.objective import Evaluation

CURVES_PER_FUNCTION = 4  # at which the moments and the model count equally for the eigenfunctions


@dataclass(frozen=True, eq=False)
class PathMoments(Additive):
    """Sums over curves, with c_i a curve's coefficients less the mean's and d_i its squared Mahalanobis distance."""

    first: Array  # Σ E[c_i]
    second: Array  # Σ E[c_i c_iᵀ]
    errors: Array  # Σ E[ε_ij²] / σ²(t_ij) of each outcome
    distances: Array  # Σ d_i / r_i and Σ d_i² / r_i(r_i + 2): equal to n for Gaussian curves
    neighbours: Array  # over successive points of a curve: their number, Σ e_j e_j+1 and Σ (e_j² + e_j+1²) / 2


def path_moments(posterior: Posterior) -> PathMoments:
    design = posterior.design
    batch = design.batch
    size = design.structure.basis.size
    known = posterior.at.known
    deviations = posterior.coefficients - posterior.scores[:, :known] @ posterior.at.functions[:, :known].T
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
        errors=batch.by_outcome(posterior.squared_errors * posterior.scales[batch.owner]),
        distances=np.array([ratios.sum(), ratios**2 @ (batch.counts / (batch.counts + 2))]),
        neighbours=_neighbours(posterior),
    )


def _neighbours(posterior: Posterior) -> Array:
    batch = posterior.design.batch
    if batch.times.ndim > 1:
        return np.zeros(3)
    standardized = posterior.residuals * np.sqrt(posterior.design.weights / posterior.scales[batch.owner])
    order = np.lexsort((batch.times, batch.outcome, batch.owner))
    ordered = standardized[order]
    same = (np.diff(batch.owner) == 0) & (np.diff(batch.outcome[order]) == 0)
    earlier = ordered[:-1][same]
    later = ordered[1:][same]
    return np.array([len(later), earlier @ later, (earlier @ earlier + later @ later) / 2])


class Matched(NamedTuple):
    """The coefficients of the final estimate."""

    mean: Array
    covariance: Array
    mean_error: Array  # R, with RRᵀ the covariance of the mean's error
    noise_factors: Array  # by which each outcome's noise variance grows


def matched(now: Evaluation, moments: PathMoments, information: Array) -> Matched:
    """`information` is that on the mean, with the scores unknown."""
    structure = now.structure
    mean = now.at.functions[:, 0]
    factors = now.at.functions[:, now.at.known :]
    count = now.sums.curves
    size = structure.basis.size
    error = regression.mean_error(now, information)
    gram = structure.basis.gram
    root = np.linalg.cholesky(gram + 1e-12 * gram.trace() * np.eye(size))
    if structure.remainder is None:
        return Matched(
            mean=mean,
            covariance=factors @ factors.T,
            mean_error=regression.positive_root(error, root),
            noise_factors=np.ones(len(moments.errors)),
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
    covariance += _uncertainty(now)
    return Matched(
        mean=mean + shift,
        covariance=(covariance + covariance.T) / 2,
        mean_error=regression.positive_root(error, root),
        noise_factors=moments.errors / now.sums.points,
    )


def _uncertainty(now: Evaluation) -> Array:
    """The sum of the Σ_k, each from its own information Σ_i E[ξ̃_ik²] Φ_iᵀV_i⁻¹Φ_i / τ_i, not the average one.

    They differ where a factor rests on a few curves: it is then unknown wherever those were not seen.
    """
    parts = (each.design.weighted_information(each.weighted_moments.diagonal(0, 1, 2)) for each in now.posteriors)
    information = now.data.growth * total(parts)
    return total(Function(now.structure, k, now.at.priors[k], own).covariance for k, own in enumerate(information))
