"""Expectation propagation (Minka 2001), by which counts and censored values enter Gaussian conditioning.

Each such point is replaced by a Gaussian pseudo-observation of its latent value z, called a site. The cavity is the
distribution of z given the other points. At convergence, cavity × site gives z the same mean and variance as
cavity × p(y | z) does. All the sites are updated in parallel, in repeated sweeps.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from scipy.special import ndtri

from trek._util.arrays import Array
from trek.estimators.batches import Batch
from trek.estimators.conditioning import Posterior, Sites
from trek.estimators.families.base import Tilted

P = TypeVar("P", bound=Posterior)
TOLERANCE = 1e-8  # the tolerance of a subject's discrepancy, for each of its sites
MOST_SWEEPS = 60
# A site shrinks its cavity's variance by at least this share, which keeps its own variance finite.
LEAST_SHRINKAGE = 1e-8
RAREST = 1e-9  # the smallest tail probability that the quadrature can tell from 0
TRUSTED = 3.0  # a cavity's mean may move by this many sds in a sweep, plus its family's `reach`


def propagate(
    condition: Callable[[Sites | None], P],
    batch: Batch,
    sites: Sites | None = None,
    slack: float = 0,
    tolerance: float = TOLERANCE,
) -> P:
    """Iterate from any given `sites` until they settle, and return the posterior that `condition` gives there.

    Each subject stops by itself, so that its result does not depend on its batch. With `slack`, they all stop as soon
    as their average discrepancy for a site is that small.
    """
    if not len(batch.inexact):
        return condition(None)
    owner = batch.rows.owner[batch.inexact]
    owner = batch.nesting.subjects[owner] if batch.nesting else owner
    counts = np.bincount(owner)
    level, scale = _units(batch)
    reach = np.concatenate([np.full(len(seen.values), family.reach) for family, _, seen in batch.observations]) / scale
    if sites is None:
        values, variances = np.hstack([family.alone(seen.values, seen.sizes) for family, _, seen in batch.observations])
        sites = Sites((values - level) / scale, variances / scale**2)
    steps = np.ones(len(counts))
    last = np.zeros(len(owner))
    mean = None
    with np.errstate(all="ignore"):  # a wild trial step of the fit ends in NaN, and is rejected
        for sweep in range(MOST_SWEEPS):
            posterior = condition(sites)
            proposed, variance = (each[batch.inexact] for each in posterior.cavities())
            shares = np.ones(len(counts))
            if mean is not None:
                shares = _trusted(abs(proposed - mean) / (reach + TRUSTED * np.sqrt(variance)), owner, len(counts))
                proposed = proposed - (1 - shares[owner]) * (proposed - mean)
            mean = proposed
            tilted = _tilted(batch, mean, variance)
            wanted = _matching(tilted, mean, variance)
            moves, misfits = _discrepancies(sites, wanted, tilted)
            discrepancies = np.bincount(owner, misfits, len(counts)) + (shares < 1) * counts
            moving = discrepancies > tolerance * counts
            if not moving.any() or discrepancies.sum() < slack * len(owner) or sweep == MOST_SWEEPS - 1:
                break
            # Correlated sites overshoot together. Aitken's rule sets the step size from the last two moves.
            ratios = np.bincount(owner, moves * last, len(counts)) / np.bincount(owner, last**2, len(counts))
            steps = np.where(ratios < 1, np.clip(steps / (1 - ratios), steps / 2, 1), steps)
            last = moves * (sweep > 0) * (shares == 1)[owner]
            sites = _between(sites, wanted, (steps * moving)[owner])
        total = sites.variances + variance
        pseudo = np.log(2 * np.pi * total * scale**2) + np.square(sites.values - mean) / total
        posterior.correction = -float(np.sum(2 * tilted.log_mass + pseudo))
    return posterior


def _trusted(jumps: Array, owner: Array, count: int) -> Array:
    """The damping of each subject's update, given each cavity's jump in units of a safe one.

    For a long curve a sweep is a step of Newton's method, which diverges from afar unless it is damped.
    """
    largest = np.ones(count)
    far = jumps > 1
    np.maximum.at(largest, owner[far], jumps[far])
    return np.asarray((1 + np.log(largest)) / largest)


def quantile_residuals(posterior: Posterior, shares: Array | float = 0.5) -> Array:
    """Deletion residuals that are standard normal under the model, whatever the family (Dunn and Smyth 1996).

    A count or a censored value gives only an interval [a, b] of the cdf. Its residual is Φ⁻¹(a + shares · (b − a)).
    """
    batch = posterior.batch
    residuals = posterior.deletion_residuals()
    if len(batch.inexact):
        level, scale = _units(batch)
        mean, variance = (each[batch.inexact] for each in posterior.cavities())
        ranks = np.empty((2, len(mean)))
        for family, own, observed in batch.observations:
            ranks[:, own] = family.ranks(observed, (level + scale * mean)[own], (scale**2 * variance)[own])
        chosen = ranks[0] + np.broadcast_to(shares, residuals.shape)[batch.inexact] * (ranks[1] - ranks[0])
        residuals[batch.inexact] = ndtri(np.clip(chosen, RAREST, 1 - RAREST))
    return residuals


def _units(batch: Batch) -> tuple[Array, Array]:
    """The level and the scale of each site."""
    outcome = batch.outcome[batch.inexact] if len(batch.layout.level) > 1 else np.zeros(1, dtype=np.int64)
    return batch.layout.level[outcome], batch.layout.scale[outcome]


def _tilted(batch: Batch, mean: Array, variance: Array) -> Tilted:
    """Condition each cavity on its observed value. The families work in the user's units."""
    level, scale = _units(batch)
    mean, variance = level + scale * mean, scale**2 * variance
    found = np.empty((3, len(mean)))
    for family, own, observed in batch.observations:
        found[:, own] = family.tilted(observed, mean[own], variance[own])
    return Tilted(found[0], (found[1] - level) / scale, found[2] / scale**2)


def _matching(tilted: Tilted, mean: Array, variance: Array) -> Sites:
    """The sites that turn the cavities into normal distributions with the `tilted` moments."""
    shrinkage = np.maximum(1 - tilted.variance / variance, LEAST_SHRINKAGE)
    return Sites(mean + (tilted.mean - mean) / shrinkage, tilted.variance / shrinkage)


def _discrepancies(sites: Sites, wanted: Sites, tilted: Tilted) -> tuple[Array, Array]:
    """The standardized change of each site's score for z, and a squared distance between the old and the new site."""
    score = (wanted.values - tilted.mean) / wanted.variances - (sites.values - tilted.mean) / sites.variances
    change = 1 / wanted.variances - 1 / sites.variances
    precision = (1 / wanted.variances + 1 / sites.variances) / 2
    return score * np.sqrt(tilted.variance), (score**2 + change**2 * tilted.variance) / precision


def _between(sites: Sites, wanted: Sites, steps: Array) -> Sites:
    """Move the sites' natural parameters some share of the way to the `wanted` ones."""
    old, new = (1 - steps) / sites.variances, steps / wanted.variances
    return Sites((old * sites.values + new * wanted.values) / (old + new), 1 / (old + new))
