"""Deletion residuals: how far each point lies from what the inliers of its curve predict.

With Ω the covariance of a curve's points, point j has the standardized deletion residual z_j = (Ω⁻¹y)_j / √(Ω⁻¹)_jj.
A point is deleted by giving it no weight. Counts and censored values take no part: they are never deleted, and they
do not help to judge the others. Nor do a subject's other curves.
"""

from collections.abc import Generator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, ndtri

from trek._util.arrays import Array
from trek.data.curves import Curves
from trek.estimators.conditioning import NO_WEIGHT, Posterior
from trek.estimators.contamination import CREDIBILITY, Contamination, gross_density
from trek.estimators.prior import Prior

JITTER = 1e-6  # this share of a point's variance is added to its noise, since Ω⁻¹ would otherwise be rounding error
SUSPECT = 3.5  # the |z| below which a point is never deleted
SEARCHED = 0.01  # the largest share of clean Gaussian curves that are searched, whatever their length and scale
MASKING = 2  # the factor by which errors side by side can lower each other's z
GROSS_SHARE = 0.01  # the least prior probability of a gross error in the search; verdicts use the fitted share
UNUSUAL_SHARE = 0.01  # the chance of a curve that is unusual as a whole
UNUSUAL_FREEDOM = 2  # the degrees of freedom of such a curve's multivariate t law
MOST_DELETED = (5, 0.2)  # the most points that are deleted from a curve: so many, plus such a share


class State(NamedTuple):
    """A curve with some points deleted. The residuals and the distance are in units of `Contamination.spread`."""

    residuals: Array  # z of each point, given the others that are kept
    deleted: Array
    distance: float  # the squared Mahalanobis distance of the points that are kept
    leverage: float  # the curve's leverage on the fit
    log_density: float


Search = Generator[Array, State, State]


class Judge:
    """A search of curves for points that their other points contradict, under one prior."""

    def __init__(self, prior: Prior) -> None:
        self.prior = replace(prior.singly, jitter=JITTER)

    def _exact(self, curves: Curves) -> tuple[Array, Curves | None]:
        """A mask of the exact values, and the curves with only those values, if there are any."""
        exact = self.prior.estimate.families.exact(curves)
        return exact, curves.without(~exact) if exact.any() else None

    def residuals(self, curves: Curves) -> Array:
        """The deletion residual z of each point, given the others of its curve.

        It is 0 for counts and censored values.
        """
        exact, own = self._exact(curves)
        found = np.zeros(len(exact))
        if own:
            found[exact] = self.prior.by_point(lambda each: each.deletion_residuals(JITTER / 2), own)
        return found

    def suspicious(self, curves: Curves, law: Contamination) -> Array:
        """A mask of the curves that may have a point which `law` flags as a gross error."""
        own = self._exact(curves)[1]

        def exceeds(posterior: Posterior) -> Array:
            sizes = abs(posterior.deletion_residuals(JITTER / 2)) / law.spread
            limits, scales = _limits(posterior, sizes, law)
            return posterior.batch.largest(sizes) > np.maximum(limits, law.critical * scales / MASKING)

        return self.prior.by_curve(exceeds, own) > 0 if own else np.zeros(len(curves), dtype=bool)

    def studentized(self, curves: Curves, law: Contamination) -> tuple[Array, Array]:
        """Each point's |z| given the inliers of its curve, divided by their scale.

        Also returns a mask of the deleted points.

        A curve of leverage h has drawn the fit towards itself, so a point that was left out errs 1 / (1 − h) as much.
        """
        exact, own = self._exact(curves)
        sizes, deleted = np.zeros(len(exact)), np.zeros(len(exact), dtype=bool)
        if own:
            sizes[exact], deleted[exact] = self._studentized(own, law)
        return sizes, deleted

    def _studentized(self, curves: Curves, law: Contamination) -> tuple[Array, Array]:
        residuals, deleted = np.empty(len(curves.values)), np.zeros(len(curves.values), dtype=bool)
        distances, leverages = np.zeros((2, len(curves)))
        searches: dict[int, Search] = {}
        for places, posterior in self.prior.map(lambda each: each, curves):
            found = residuals[curves.rows_of(places)] = posterior.deletion_residuals(JITTER / 2) / law.spread
            distances[places] = posterior.distances / law.spread**2
            limits = _limits(posterior, abs(found), law)[0]
            searched = np.flatnonzero(posterior.batch.largest(abs(found)) > limits)
            states = self._states(law, posterior, searched) if len(searched) else []
            searches |= {places[i]: _search(state, limits[i]) for i, state in zip(searched, states, strict=True)}
        for place, best in self._together(searches, curves, law).items():
            rows = slice(curves.offsets[place], curves.offsets[place + 1])
            residuals[rows], deleted[rows], distances[place], leverages[place], _ = best
        owners = curves.owners
        others = np.bincount(owners, ~deleted)[owners] - ~deleted
        squares = np.maximum(distances[owners] - ~deleted * residuals**2, 0)
        scales = np.sqrt((CREDIBILITY + squares) / (CREDIBILITY + others))
        return (1 - deleted * leverages[owners]) * abs(residuals) / scales, deleted

    def _together(self, searches: dict[int, Search], curves: Curves, law: Contamination) -> dict[int, State]:
        """Run the searches of the curves at some places side by side, since conditioning is faster for many at once."""
        wanted = {place: next(search) for place, search in searches.items()}
        found = {}
        while wanted:
            places = list(wanted)
            for place, state in zip(places, self.states(curves[places], list(wanted.values()), law), strict=True):
                try:
                    wanted[place] = searches[place].send(state)
                except StopIteration as end:
                    found[place] = end.value
                    del wanted[place]
        return found

    def states(self, curves: Curves, deleted: Sequence[Array], law: Contamination) -> list[State]:
        """The state of each curve, given a mask of the points that are deleted from it."""
        weights = np.where(np.concatenate(deleted), NO_WEIGHT, 1) * (1 if curves.weights is None else curves.weights)
        found: dict[int, State] = {}
        for places, states in self.prior.map(partial(self._states, law), replace(curves, weights=weights)):
            found |= zip(places.tolist(), states, strict=True)
        return [found[place] for place in range(len(curves))]

    def _states(self, law: Contamination, posterior: Posterior, some: Array | None = None) -> list[State]:
        """The states of all the curves of a batch, or of `some`."""
        batch, smoother = posterior.batch, posterior.smoother
        gone = batch.weights < np.sqrt(NO_WEIGHT)  # among the points of the designs
        deleted = batch.at_points(gone)
        variances = np.zeros(len(gone))
        if gone.any():
            noise = NO_WEIGHT * smoother.noise[gone] + JITTER * self.prior.variances(batch.points[gone])
            variances[gone] = posterior.leverages[gone] * smoother.noise[gone] + noise
        sds = np.sqrt(batch.at_points(variances)[deleted])
        residuals = posterior.deletion_residuals(JITTER / 2) / law.spread
        residuals[deleted] = posterior.residuals[deleted] / sds / law.spread

        owners = batch.rows.owner[deleted]
        gross = (
            max(law.share, GROSS_SHARE) / 2 * gross_density(np.maximum(abs(residuals[deleted]), SUSPECT), law.cluster)
        )
        terms = (
            np.log(gross / sds) + np.log(batch.at_points(smoother.noise)[deleted]) / 2
        )  # this cancels the deleted point's term in the determinant
        determinants = smoother.log_determinants() - 2 * np.log(posterior.root.diagonal()).sum(axis=1)
        distances = posterior.distances / law.spread**2
        counts = batch.counts - np.bincount(owners, minlength=len(distances))
        densities = _log_density(distances, counts) - batch.at_curves(determinants) / 2
        densities += np.bincount(owners, terms, len(counts))
        leverages = self.prior.leverages(posterior.scores)

        def state(i: int) -> State:
            rows = slice(batch.starts[i], batch.starts[i] + batch.counts[i])
            return State(residuals[rows].copy(), deleted[rows].copy(), distances[i], leverages[i], densities[i])

        return list(map(state, range(len(counts)) if some is None else some))


def _limits(posterior: Posterior, sizes: Array, law: Contamination) -> tuple[Array, Array]:
    """For each curve, the |z| above which a point is deleted, and its scale, estimated without its large residuals."""
    batch = posterior.batch
    large = np.flatnonzero(sizes > SUSPECT)
    squares = np.bincount(np.searchsorted(batch.starts, large, "right") - 1, sizes[large] ** 2, len(batch.counts))
    squares = np.maximum(posterior.distances / law.spread**2 - squares, 0)
    scales = np.sqrt((CREDIBILITY + squares) / (CREDIBILITY + batch.counts))
    return np.maximum(SUSPECT, -ndtri(SEARCHED / 2 / np.maximum(batch.counts, 1))) * np.maximum(scales, 1), scales


def _search(now: State, limit: float) -> Search:
    """Delete the worst point and readmit those that then fit, again and again; keep the likeliest state.

    One gross error makes its neighbours look wrong, and two mask each other, so no single step can decide. The search
    yields each mask of deleted points, and is sent the state that goes with it.
    """
    best = now
    visited = set()
    for _ in range(int(MOST_DELETED[0] + MOST_DELETED[1] * len(now.deleted))):
        sizes = abs(now.residuals) * ~now.deleted
        if sizes.max() <= limit or now.deleted.tobytes() in visited:
            break
        visited.add(now.deleted.tobytes())
        now = yield now.deleted | (np.arange(len(sizes)) == sizes.argmax())
        fitting = now.deleted & (abs(now.residuals) <= SUSPECT)
        if fitting.any():
            now = yield now.deleted & ~fitting
        best = max(best, now, key=lambda state: state.log_density)
    return best


def _log_density(distances: Array, counts: Array) -> Array:
    """The log density of so many whitened points: standard normal, or in an unusual curve multivariate t."""
    freedom = UNUSUAL_FREEDOM
    usual = -(distances + counts * np.log(2 * np.pi)) / 2
    unusual = gammaln((freedom + counts) / 2) - gammaln(freedom / 2) - counts * np.log(freedom * np.pi) / 2
    unusual -= (freedom + counts) * np.log1p(distances / freedom) / 2
    return np.asarray(np.logaddexp(usual, np.log(UNUSUAL_SHARE) + unusual))
