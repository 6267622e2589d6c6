"""Summaries of the fit's residuals: their tails, their correlation, and the largest of them."""

from dataclasses import dataclass

import numpy as np

from trek._util.arrays import Array
from trek._util.records import Additive
from trek.estimators.conditioning import Posterior
from trek.estimators.contamination import CREDIBILITY

CORRELATED = 0.2  # the correlation of residuals that shows a misfit, if chance cannot explain it


@dataclass(frozen=True, eq=False)
class ResidualSums(Additive):
    """Sums over curves, with e the standardized residuals."""

    neighbours: Array  # over successive points of a curve: their number, Σ e_j e_j+1 and Σ (e_j² + e_j+1²) / 2
    concurrent: Array  # the same over the points of two outcomes at one visit: (3, outcomes, outcomes)
    largest: list[float]  # the largest studentized deletion residual of each batch


def residual_sums(posterior: Posterior) -> ResidualSums:
    standardized = posterior.batch.scaled(posterior.residuals, np.sqrt(posterior.smoother.precisions))
    return ResidualSums(
        neighbours=_neighbours(posterior, standardized),
        concurrent=_concurrent(posterior, standardized),
        largest=[_largest(posterior)],
    )


def _largest(posterior: Posterior) -> float:
    """The largest deletion residual. Each is divided by the scale of its curve's other points, if that is under 1."""
    batch = posterior.batch
    sizes = abs(posterior.deletion_residuals())
    sizes[batch.inexact] = 0
    largest = batch.largest(sizes) ** 2
    scales = (CREDIBILITY + np.maximum(posterior.distances - largest, 0)) / (CREDIBILITY + batch.counts - 1)
    return float(np.sqrt(np.max(largest / np.minimum(scales, 1))))


def _neighbours(posterior: Posterior, standardized: Array) -> Array:
    batch = posterior.batch
    if batch.times.ndim > 1:
        return np.zeros(3)
    series = batch.design_rows.owner * len(batch.layout.level) + batch.outcome
    steps = np.diff(series)
    if not ((steps > 0) | ((steps == 0) & (np.diff(batch.times) >= 0))).all():
        order = np.lexsort((batch.times, series))
        standardized = standardized[np.arange(len(standardized)) + batch.at_points(order - np.arange(len(order)))]
        steps = np.diff(series[order])
    followed = 1.0 * np.r_[steps == 0, False]  # whether the next point of a design is of the same curve and outcome
    products = batch.scaled(standardized, followed)[:-1] @ standardized[1:]
    squares = batch.by_design_point(np.square(standardized)) @ (followed + np.roll(followed, 1))
    return np.array([followed @ batch.copies.repeat(batch.design_counts), products, squares / 2])


def _concurrent(posterior: Posterior, standardized: Array) -> Array:
    batch = posterior.batch
    count = len(batch.layout.level)
    if count == 1:
        return np.zeros((3, 1, 1))
    visit = np.unique(np.c_[batch.rows.owner, batch.at_points(batch.times.T).T], axis=0, return_inverse=True)[1].ravel()
    table = np.zeros((visit.max() + 1, count))
    table[visit, batch.at_points(batch.outcome)] = standardized
    seen = 1.0 * (table != 0)
    squares = np.square(table).T @ seen
    return np.array([seen.T @ seen, table.T @ table, (squares + squares.T) / 2])


def correlation(sums: Array) -> float:
    """The correlation of pairs of residuals, from their `sums`, if it is clearly positive, and else 0."""
    pairs, products, squares = sums
    found = products / squares if squares else 0.0
    return float(found) if found > CORRELATED + 3 / np.sqrt(max(pairs, 1)) else 0.0
