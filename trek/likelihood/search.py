"""Choose the rank and the basis size by penalized deviance, on curves held in memory."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, whitener
from ..curves import Curves
from ..machine import threaded
from ..methods import Likelihood
from ..moments.summing import Centre, Summer
from ..spaces.basis import Basis
from .direction import slope_axes
from .scoring import Scoring, State
from .terms import Panel, Parameters, Terms

PRICE = 2.0  # of an effective parameter when ranks are compared: Akaike's
TOLERANCE = 0.3  # of the deviance while candidates are compared
STEPS = 40
MAX_PARAMETERS = 900  # entries of W, when the rank is chosen: a step costs their cube


@dataclass(frozen=True, eq=False)
class Candidate:
    centre: Centre
    scoring: Scoring
    state: State


def panels(summer: Summer, curves: Curves, part: Array) -> Iterator[Panel]:
    step = max(32, min(256, 60_000 // summer.basis.size**2))  # so that a panel's work stays in the cache
    for chosen, z in summer.tiles(curves, part):
        counts = curves.offsets[chosen + 1] - curves.offsets[chosen]
        for start in range(0, len(z), step):
            yield Panel(z[start : start + step], counts[start : start + step], summer.layout)


def total(some: Iterable[Panel], at: Parameters, information: bool) -> Terms:
    terms = (panel.terms(at, information) for panel in some)
    return sum(terms, next(terms))


class Search:
    def __init__(self, curves: Curves, method: Likelihood, mean: str) -> None:
        self.curves, self.method, self.has_mean = curves, method, mean != "zero"
        self.count = int((curves.counts > 0).sum())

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

    def carried(self, last: Candidate, basis: Basis) -> Candidate:
        """Start from another basis's fit, projected in L²."""
        nodes, weights = basis.quadrature()
        carry = np.linalg.solve(basis.gram, basis(nodes).T @ (weights[:, None] * last.scoring.basis(nodes)))
        at = last.state.at
        centre = replace(last.centre, coefficients=carry @ (last.centre.coefficients + at.mean))
        scoring = self._scoring(basis, centre)
        start = Parameters(np.zeros(basis.size), (carry @ at.factor)[:, : self._most(basis.size)], max(at.noise, 1e-4))
        return Candidate(centre, scoring, self._ranked(scoring, scoring.start(start, last.state.penalty)))

    def _ranked(self, scoring: Scoring, state: State) -> State:
        """Add components while they pay their price, and then drop those that do not."""
        best = scoring.run(state, TOLERANCE, STEPS)
        if self.method.rank is not None:
            return best
        for change in (self._grown, self._pruned):
            while (factor := change(scoring, best)) is not None:
                trial = scoring.run(scoring.start(replace(best.at, factor=factor), best.penalty), TOLERANCE, STEPS)
                slack = 1.0 if trial.rank < best.rank else -1.0  # a near tie goes to the lower rank
                if trial.criterion(PRICE) > best.criterion(PRICE) + slack:
                    break
                best = trial
        return best

    def _grown(self, scoring: Scoring, state: State) -> Array | None:
        """W with a new column along each axis where the data vary more than the fit and chance allow."""
        factor = state.at.factor
        half = state.penalty * scoring.rough @ factor @ factor.T @ scoring.gram
        values, axes, _ = slope_axes(state.terms.slope + half + half.T, state.terms, scoring.gram)
        chance = np.sqrt(PRICE * (len(factor) - state.rank) / self.count)
        count = min(int((values < -chance).sum()), self._most(len(factor)) - state.rank)
        return np.c_[factor, axes[:, :count] * np.sqrt(-self.count * values[:count])] if count > 0 else None

    def _pruned(self, scoring: Scoring, state: State) -> Array | None:
        """W less the direction that the data see least, and less any that they hardly see at all."""
        factor = state.at.factor
        seen, rotation = np.linalg.eigh(factor.T @ state.terms.mean_information @ factor)
        losses = seen**2 / self.count  # about the least rise of the deviance on dropping each
        if state.rank == 1 or losses[0] > 3 * PRICE * (len(factor) - state.rank + 1):
            return None
        return factor @ rotation[:, min(max(int((losses < 0.1).sum()), 1), state.rank - 1) :]
