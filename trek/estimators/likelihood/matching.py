"""The last step: match the mean, the eigenvalues and the noise to the moments of the curves' own posteriors.

The scales τ_i make the fit robust, but they also make it one of a scatter, not of the variance; and the remainder's
family may misjudge a leading direction. One step of plain EM, with no weights and no priors, mends both.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from trek._util import banded, stacks
from trek._util.arrays import Array
from trek._util.records import Additive
from trek.estimators.contamination import CREDIBILITY
from trek.estimators.likelihood import regression
from trek.estimators.likelihood.curvewise import Posterior
from trek.estimators.likelihood.objective import Evaluation
from trek.estimators.likelihood.precisions import Dense
from trek.estimators.likelihood.priors import LEAST_VARIANCE

CORRELATED = 0.2  # lag-one autocorrelation of the residuals that shows a misfit, if chance cannot explain it
CURVES_PER_FUNCTION = 4  # at which the moments and the model count equally for the eigenfunctions


@dataclass(frozen=True, eq=False)
class PathMoments(Additive):
    """Sums over curves, with c_i a curve's coefficients less the mean's and d_i its squared Mahalanobis distance."""

    first: Array  # Σ E[c_i]
    second: Array  # Σ E[c_i c_iᵀ]
    errors: Array  # Σ E[ε_ij²] / σ²(t_ij) of each outcome
    distances: Array  # Σ d_i / r_i and Σ d_i² / r_i(r_i + 2): equal to n for Gaussian curves
    neighbours: Array  # over successive points of a curve: their number, Σ e_j e_j+1 and Σ (e_j² + e_j+1²) / 2
    concurrent: Array  # the same over the points of two outcomes at one visit: (3, outcomes, outcomes)
    largest: list[float]  # studentized deletion residual, of each batch


def path_moments(posterior: Posterior) -> PathMoments:
    design = posterior.design
    batch = design.batch
    size = design.structure.basis.size
    deviations = posterior.factors @ posterior.scores[posterior.at.known :] + posterior.remainders
    spread = stacks.product(posterior.loadings, batch.by_design(posterior.score_covariance))
    second = deviations @ deviations.T + spread.reshape(size, -1) @ posterior.loadings.reshape(size, -1).T
    second += banded.summed_inverse(design.root, batch.by_design(posterior.scales))
    squares = posterior.weights * posterior.residuals**2
    leverages = posterior.leverages(np.ones(len(batch.counts)))
    ratios = posterior.distances / batch.counts
    return PathMoments(
        first=deviations.sum(axis=1),
        second=second,
        errors=batch.by_outcome(batch.by_design_point(squares) + leverages),
        distances=np.array([ratios.sum(), ratios**2 @ (batch.counts / (batch.counts + 2))]),
        neighbours=neighbours(posterior),
        concurrent=_concurrent(posterior),
        largest=[_largest_residual(posterior, squares, leverages / design.copies)],
    )


def _largest_residual(posterior: Posterior, squares: Array, leverages: Array) -> float:
    """Each deletion residual is divided by the scale that the other points of its curve show, if that is under 1."""
    batch = posterior.batch
    deleted = squares / batch.at_points(np.maximum(1 - leverages, LEAST_VARIANCE))
    largest = np.maximum.reduceat(deleted, batch.starts)
    scales = (CREDIBILITY + np.maximum(posterior.distances - largest, 0)) / (CREDIBILITY + batch.counts - 1)
    return float(np.sqrt(np.max(largest / np.minimum(scales, 1))))


def neighbours(posterior: Posterior) -> Array:
    """Those of `PathMoments`."""
    batch = posterior.design.batch
    if batch.times.ndim > 1:
        return np.zeros(3)
    standardized = posterior.residuals * np.sqrt(posterior.weights / posterior.scales.repeat(batch.counts))
    series = batch.rows.owner * len(posterior.design.structure.level) + batch.at_points(batch.outcome)
    times = batch.at_points(batch.times)
    steps = np.diff(series)
    in_order = ((steps > 0) | ((steps == 0) & (np.diff(times) >= 0))).all()
    order = slice(None) if in_order else np.lexsort((times, series))
    ordered = standardized[order]
    same = np.diff(series[order]) == 0
    earlier = ordered[:-1][same]
    later = ordered[1:][same]
    return np.array([len(later), earlier @ later, (earlier @ earlier + later @ later) / 2])


def _concurrent(posterior: Posterior) -> Array:
    batch = posterior.batch
    count = len(posterior.design.structure.level)
    if count == 1:
        return np.zeros((3, 1, 1))
    visit = np.unique(np.c_[batch.rows.owner, batch.at_points(batch.times.T).T], axis=0, return_inverse=True)[1].ravel()
    table = np.zeros((visit.max() + 1, count))
    table[visit, batch.at_points(batch.outcome)] = posterior.residuals * np.sqrt(posterior.weights)
    seen = 1.0 * (table != 0)
    squares = np.square(table).T @ seen
    return np.array([seen.T @ seen, table.T @ table, (squares + squares.T) / 2])


def correlation(neighbours: Array) -> float:
    """That of the residuals, from their sums, if it is clearly positive, and else 0."""
    pairs, products, squares = neighbours
    found = products / squares if squares else 0.0
    return float(found) if found > CORRELATED + 3 / np.sqrt(max(pairs, 1)) else 0.0


class Matched(NamedTuple):
    """The coefficients of the final estimate."""

    mean: Array
    covariance: Array
    mean_error: Array  # R, with RRᵀ the covariance of the mean's error
    noise_factors: Array  # by which each outcome's noise variance grows


def matched(now: Evaluation, moments: PathMoments, every: regression.Information) -> Matched:
    """The moments' estimate, or a model of low rank as it is."""
    structure = now.structure
    mean = now.at.functions[:, 0]
    factors = now.at.functions[:, now.at.known :]
    count = now.sums.curves
    size = structure.basis.size
    information = every.joint[:size, :size]
    error = regression.mean_error(now, information)
    gram = structure.basis.gram
    root = np.linalg.cholesky(gram + 1e-12 * gram.trace() * np.eye(size))
    if structure.remainder is None:
        # The mean's prior can trade it against the scores, so it is taken to be no surer than their average.
        moved = factors @ factors.T @ information @ factors / count
        error += moved @ factors.T / count if now.functions.learnt[0] else 0
        return Matched(
            mean=mean,
            covariance=factors @ factors.T,
            mean_error=regression.positive_root(error, root),
            noise_factors=np.ones(len(moments.errors)),
        )
    shift = moments.first / count * structure.has_mean
    sample = moments.second / count - np.outer(shift, shift)
    fitted = factors @ factors.T + now.remainder.solve(np.eye(size))

    # In the fitted eigenfunctions, the variances are the sample's and the correlations are shrunk towards zero.
    axes = np.linalg.eigh(root.T @ fitted @ root)[1]
    duals = root @ axes
    share = count / (count + CURVES_PER_FUNCTION * size)
    variances = (duals * (sample @ duals)).sum(axis=0)
    eigenfunctions = solve_triangular(root.T, axes)
    covariance = share * sample + (1 - share) * eigenfunctions * variances @ eigenfunctions.T

    # The shift undoes the prior's shrinkage of the mean, and brings its own variance. For whole curves the sum is C/n.
    response = fitted @ information / count
    error += response @ (fitted / count - error @ response.T) + (covariance - fitted) / count

    # What the data leave open about the mean and the factors is variance too, for a curve that is yet to be seen.
    covariance += Dense(every.own, now.functions.prior).covariances.T @ now.functions.learnt
    return Matched(
        mean=mean + shift,
        covariance=(covariance + covariance.T) / 2,
        mean_error=regression.positive_root(error, root),
        noise_factors=moments.errors / now.sums.points,
    )
