"""Choose the rank and the basis size by penalized deviance, on curves held in memory."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from trek._util.arrays import Array, whitener
from trek._util.compiling import jit
from trek._util.memory import reuse_temporaries
from trek._util.threads import threaded
from trek.data.curves import Curves
from trek.estimators.conditioning import curve_products
from trek.estimators.likelihood.direction import penalized_slope, slope_axes
from trek.estimators.likelihood.scoring import Scoring, State
from trek.estimators.likelihood.terms import Panel, Parameters, Terms
from trek.estimators.methods import Likelihood
from trek.operators.moments.summing import Centre, Summer
from trek.spaces.basis import Basis

PRICE = 2.0  # of an effective parameter when ranks are compared: Akaike's
TOLERANCE = 0.3  # of the deviance while candidates are compared
STEPS = 40
MAX_PARAMETERS = 900  # entries of W, when the rank is chosen: a step costs their cube


@dataclass(frozen=True, eq=False)
class Candidate:
    centre: Centre
    scoring: Scoring
    state: State

    def functions(self, times: Array) -> Array:
        """The columns of ΦW, and then the mean, in working units."""
        at = self.state.at
        return self.scoring.basis.combine(times, np.c_[at.factor, self.centre.coefficients + at.mean])


def panels(summer: Summer, curves: Curves, part: Array) -> Iterator[Panel]:
    step = 256 if summer.basis.size <= 12 else 128  # small enough for the cache, long enough to vectorize
    for start in range(0, len(part), step):
        chosen = part[start : start + step]
        z = np.concatenate([tile.copy() for _, tile in summer.tiles(curves, chosen)])
        yield Panel(z, curves.offsets[chosen + 1] - curves.offsets[chosen], summer.layout)


def total(some: Iterable[Panel], at: Parameters, information: bool) -> Terms:
    terms = (panel.terms(at, information) for panel in some)
    return sum(terms, next(terms))


class Search:
    def __init__(self, curves: Curves, method: Likelihood, mean: str) -> None:
        self.curves, self.method, self.has_mean = curves, method, mean != "zero"
        self.count = int((curves.counts > 0).sum())
        self.basis_price = max(PRICE, np.log(self.count))  # Schwarz's
        reuse_temporaries()

    def _scoring(self, basis: Basis, centre: Centre) -> Scoring:
        held = list(panels(Summer(basis, centre), self.curves, np.flatnonzero(self.curves.counts)))
        groups = [held[start : start + 4] for start in range(0, len(held), 4)]

        def evaluate(at: Parameters) -> Terms:
            terms = threaded(lambda group: total(group, at, True), groups)
            return sum(terms, next(terms))

        return Scoring(basis, evaluate, centre.coefficients if self.has_mean else None, self.method.penalty)

    def _most(self, size: int) -> int:
        return min(size, self.method.rank or max(1, min(self.count - self.has_mean, MAX_PARAMETERS // size)))

    def first(self, basis: Basis, centre: Centre, covariance: Array, noise: float) -> Candidate:
        """Start from a least-squares covariance, in working units, with its small eigenvalues lifted."""
        scoring = self._scoring(basis, centre)
        white = whitener(scoring.gram)
        values, axes = np.linalg.eigh(white.T @ scoring.gram @ covariance @ scoring.gram @ white)
        rank = min(self._most(len(values)), self.method.rank or 6)
        factor = (white @ axes * np.sqrt(np.maximum(values, 0.01)))[:, ::-1][:, :rank]
        penalty = self.method.penalty
        if penalty is None:
            penalty = 1 / (scoring.gentlest or 1)
        state = scoring.start(Parameters(np.zeros(basis.size), factor, max(noise, 0.1)), penalty)
        return Candidate(centre, scoring, self._ranked(scoring, state))

    def _carried(self, last: Candidate, basis: Basis) -> Candidate:
        """Start from another basis's fit, projected in L²."""
        nodes, weights = basis.quadrature()
        carry = np.linalg.solve(basis.gram, basis(nodes).T @ (weights[:, None] * last.scoring.basis(nodes)))
        at = last.state.at
        centre = replace(last.centre, coefficients=carry @ (last.centre.coefficients + at.mean))
        scoring = self._scoring(basis, centre)
        start = Parameters(np.zeros(basis.size), (carry @ at.factor)[:, : self._most(basis.size)], max(at.noise, 1e-4))
        return Candidate(centre, scoring, self._ranked(scoring, scoring.start(start, last.state.penalty), last.state))

    def climb(self, best: Candidate, bases: Iterable[Basis]) -> Candidate:
        """Move on to one larger basis after another, for as long as each is worth it."""
        for basis in bases:
            if not self.improves(trial := self._carried(best, basis), best):
                break
            best = trial
        return best

    def _ranked(self, scoring: Scoring, state: State, rival: State | None = None) -> State:
        """Add components while they pay their price, and then drop those that do not.

        The search is given up once it trails the `rival` in another basis by more than its last change made up.
        """
        best = scoring.run(state, TOLERANCE, STEPS)
        if self.method.rank is not None:
            return best
        lead, beaten = best.beats(rival, self.basis_price) if rival else np.inf, set[int]()
        for change in (self._grown, self._pruned):
            trial = best
            while (factor := change(scoring, trial)) is not None and factor.shape[1] not in beaten:
                trial = scoring.run(scoring.start(replace(trial.at, factor=factor), trial.penalty), TOLERANCE, STEPS)
                if rival is not None:
                    before, lead = lead, max(lead, trial.beats(rival, self.basis_price))
                    if lead + (lead - before) < 0:
                        return best
                lower, margin = trial.rank < best.rank, trial.beats(best, PRICE)
                if margin > (-1 if lower else 1):  # a near tie goes to the lower rank
                    if margin > 4 * PRICE:  # so clear a loser is not fitted again
                        beaten.add(best.rank)
                    best = trial
                elif not lower or margin < -4 * PRICE:  # the criterion is rough, so look past a small rise
                    break
        return best

    def _grown(self, scoring: Scoring, state: State) -> Array | None:
        """W with a new column along each axis where the data vary more than the fit and chance allow."""
        factor = state.at.factor
        slope = penalized_slope(state.at, state.terms, state.penalty * scoring.rough, scoring.gram)
        values, axes, _ = slope_axes(slope, state.terms, scoring.gram)
        chance = np.sqrt(PRICE * state.dispersion * (len(factor) - state.rank) / self.count)
        count = min(int((values < -chance).sum()), self._most(len(factor)) - state.rank)
        if count <= 0:
            return None
        new = axes[:, :count] * np.sqrt(-self.count * values[:count])  # a scoring step, wild where there are no data
        return np.c_[factor, new / np.maximum(abs(new).max(axis=0), 1)]

    def _pruned(self, scoring: Scoring, state: State) -> Array | None:
        """W less the direction that the data see least, and less any that they hardly see at all."""
        factor = state.at.factor
        seen, rotation = np.linalg.eigh(factor.T @ state.terms.mean_information @ factor)
        losses = seen**2 / self.count  # about the least rise of the deviance on dropping each
        if state.rank == 1 or losses[0] > 3 * PRICE * state.dispersion * (len(factor) - state.rank + 1):
            return None
        return factor @ rotation[:, min(max(int((losses < 0.1).sum()), 1), state.rank - 1) :]

    def improves(self, trial: Candidate, best: Candidate) -> bool:
        """Whether another basis is worth its cost.

        Its deviance must pay Schwarz's price, but that alone would reward chasing a noise variance that changes
        over time: it must also predict left-out points better, by a standard error. And since a rough process
        passes both tests at any size, the predictions, the mean or the covariance must change enough to matter.
        """
        if trial.state.beats(best.state, self.basis_price) <= 0:
            return False
        before = self._left_out_errors(best)
        gains = before - self._left_out_errors(trial)
        if gains.sum() <= gains.std() * np.sqrt(len(gains)):
            return False
        nodes, weights = trial.scoring.basis.quadrature()
        new, old = (np.sqrt(weights)[:, None] * candidate.functions(nodes) for candidate in (trial, best))
        mean = np.square(new[:, -1] - old[:, -1]).sum() / max(np.square(new[:, :-1]).sum(), 1e-300)
        new, old = new[:, :-1] @ new[:, :-1].T, old[:, :-1] @ old[:, :-1].T
        change = max(mean, np.square(new - old).sum() / max(np.square(new).sum(), 1e-300))
        return bool(gains.sum() > 0.04 * before.sum() or change > 1e-4 + 0.5 / self.count)

    def _left_out_errors(self, candidate: Candidate) -> Array:
        """Each curve's squared error in predicting every point from its others, raised for the fit's optimism."""
        curves, state, centre = self.curves, candidate.state, candidate.centre
        columns = candidate.functions(curves.times.astype(float))
        features = columns[:, :-1].copy()
        values = (curves.values.astype(float) - centre.level) / centre.scale - columns[:, -1]
        products = curve_products(features, values, curves.offsets)
        inverses = np.linalg.inv(products[:, :-1, :-1] + state.at.noise * np.eye(state.rank))
        scores = (inverses @ products[:, :-1, -1:])[:, :, 0].copy()
        optimism = 1 + 2 * (state.freedom + state.mean_freedom) / len(values)
        return optimism * _left_out(features, values, curves.offsets, inverses, scores)


@jit
def _left_out(features: Array, values: Array, offsets: Array, inverses: Array, scores: Array) -> Array:
    """Σ (residual / (1 − leverage))² of each curve's ridge regression on the features."""
    totals, rank = np.zeros(len(scores)), features.shape[1]
    for i in range(len(offsets) - 1):
        for j in range(offsets[i], offsets[i + 1]):
            residual, rest = values[j], 1.0
            for a in range(rank):
                residual -= features[j, a] * scores[i, a]
                for b in range(rank):
                    rest -= features[j, a] * inverses[i, a, b] * features[j, b]
            totals[i] += (residual / max(rest, 1e-12)) ** 2
    return totals
