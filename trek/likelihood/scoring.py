"""Minimize  deviance + η tr(CPCG) + λ aᵀPa  over a, C = WWᵀ of fixed rank, and σ².

Fisher scoring with Levenberg–Marquardt damping. Between steps, η follows the Fellner–Schall update (Wood and
Fasiolo 2017) and λ the restricted likelihood, both of which treat the penalty as a Gaussian prior.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, whitener
from ..krylov.mean import Smoother
from ..spaces.basis import Basis
from .direction import Direction, triangular
from .terms import Parameters, Terms

Evaluate = Callable[[Parameters], Terms]
MEAN_GRID = 10.0 ** np.arange(-12, 10.1, 0.25)
ADAPTING = 25  # steps after which the penalties are left as they are


@dataclass(frozen=True, eq=False)
class State:
    """A point of the search, with the terms there."""

    at: Parameters
    terms: Terms
    penalty: float
    mean_penalty: float = 0.0
    freedom: float = 0.0  # the effective number of parameters
    converged: bool = False
    trace: tuple[tuple[float, float, float], ...] = ()  # the deviance, the objective and σ² at each step

    @property
    def rank(self) -> int:
        return self.at.factor.shape[1]

    def criterion(self, price: float) -> float:
        return self.terms.deviance + price * self.freedom


class Scoring:
    """The optimizer for some data in one basis.

    The mean is `base` + a in working units, or held at zero if `base` is None. `given` is the user's η, if any.
    """

    def __init__(self, basis: Basis, evaluate: Evaluate, base: Array | None, given: float | None) -> None:
        self.basis, self.evaluate, self.base, self.given = basis, evaluate, base, given
        self.gram, self.rough = basis.gram / basis.measure, basis.curvature
        white = whitener(self.gram)
        spectrum = np.linalg.eigvalsh(white.T @ self.rough @ white)
        self.straight = int((spectrum <= 1e-12 * spectrum[-1]).sum())  # functions that the penalty leaves free
        self.gentlest = float(spectrum[self.straight]) if self.straight < len(spectrum) else 0.0

    def start(self, at: Parameters, penalty: float, mean_penalty: float = 0.0) -> State:
        at = replace(at, factor=triangular(at.factor))
        return State(at, self.evaluate(at), penalty, mean_penalty)

    def relaxed(self, state: State) -> State:
        """The start of the last stage: W's columns are the eigenfunctions, whose sizes are to be free of the penalty."""
        factor = state.at.factor
        at = replace(state.at, factor=factor @ np.linalg.eigh(factor.T @ self.gram @ factor)[1])
        return State(at, self.evaluate(at), 0.0, state.mean_penalty)

    def roughness(self, factor: Array) -> float:
        return max(float(((factor.T @ self.rough @ factor) * (factor.T @ self.gram @ factor)).sum()), 0.0)

    def _rise(self, state: State, origin: Array) -> float:
        """The objective, with the mean's penalty counted from that of the mean `origin`, which may be huge."""
        value = state.terms.deviance + state.penalty * self.roughness(state.at.factor)
        if self.base is not None:
            value += state.mean_penalty * (state.at.mean - origin) @ self.rough @ (2 * self.base + state.at.mean + origin)
        return float(value)

    def run(self, state: State, tolerance: float, steps: int, *, adapt: bool = True, sizes_only: bool = False) -> State:
        """Score until a step would gain less than `tolerance`, and the penalties, if they `adapt`, have settled."""
        adapt, damping, trace = adapt and self.given != 0, 1e-9, []
        moving = adapt and self.given is None and self.gentlest > 0
        for count in range(steps + 1):
            state, mean_step, mean_gain, mean_freedom = self._mean_step(state, adapt and count < ADAPTING // 2)
            direction = Direction(state.at, state.terms, state.penalty, self.rough, self.gram, sizes_only)
            step, gain = direction.solve(damping)
            origin, promised = state.at.mean, gain + mean_gain
            before = self._rise(state, origin)
            trace.append((state.terms.deviance, before, state.at.noise))
            moving = moving and count < ADAPTING
            if (converged := promised < tolerance and not moving and damping < 1e-3) or count == steps:
                break
            for attempt in range(12):
                shrink = 0.5 if attempt else 1.0
                at = direction.moved(shrink * step, shrink**attempt * mean_step)
                trial = replace(state, at=at, terms=self.evaluate(at))
                if (fall := before - self._rise(trial, origin)) > -1e-3 * tolerance:
                    break
                if attempt:
                    damping = max(damping * 10, 1e-4)
                    step = direction.solve(damping)[0]
            else:  # no step helps: the objective is flat to rounding
                converged = promised < max(100 * tolerance, 1.0)
                break
            if not attempt and promised > tolerance and fall < 0.4 * promised:  # heavy tails make scoring overshoot
                at = direction.moved(0.6 * step, 0.6 * mean_step)
                trial = min(trial, replace(state, at=at, terms=self.evaluate(at)), key=lambda s: self._rise(s, origin))  # noqa: B023
            state, damping = trial, damping if attempt > 1 else max(damping / 10, 1e-9)
            if moving and gain < 30 + len(step):
                state, moving = self._penalty_step(state, direction.freedom())
        freedom = direction.freedom() + mean_freedom
        return replace(state, freedom=freedom, converged=bool(converged), trace=tuple(trace))

    def _penalty_step(self, state: State, freedom: float) -> tuple[State, bool]:
        """η ← (penalized degrees of freedom) / roughness, and whether it is still on the move."""
        straight = min(self.straight, state.rank)
        penalized = freedom - 1 - straight * self.straight + straight * (straight - 1) / 2
        ratio = max(penalized, 1e-3) / max(state.penalty * self.roughness(state.at.factor), 1e-300)
        if penalized < 0.2 and ratio > 1:  # nothing is left to smooth
            return state, False
        ratio = min(max(ratio, 0.02), 50)
        return replace(state, penalty=state.penalty * ratio), abs(np.log(ratio)) > 0.1

    def _mean_step(self, state: State, adapt: bool) -> tuple[State, Array, float, float]:
        """The state with its λ, the exact step in a at a fixed covariance, its gain and its degrees of freedom."""
        if self.base is None:
            return state, 0 * state.at.mean, 0.0, 0.0
        score, mean = state.terms.mean_score, self.base + state.at.mean
        smoother = Smoother(state.terms.mean_information, self.rough)
        weights = MEAN_GRID if adapt else np.array([state.mean_penalty / smoother.unit])
        gains, steps, best = smoother.gains(weights), smoother.steps(score, mean, weights), 0
        if adapt:
            means = mean + steps @ smoother.axes.T
            value = (steps * (smoother.data * steps - 2 * score @ smoother.axes)).sum(axis=1)
            value += weights * smoother.unit * np.maximum((means @ self.rough * means).sum(axis=1), 0)
            value -= np.log(gains * weights[:, None])[:, smoother.rough > 0].sum(axis=1)
            best = int(np.argmax(value <= value.min() + 1e-2))  # the flat tail would leave the choice to rounding
            state = replace(state, mean_penalty=float(weights[best] * smoother.unit))
        gain = float(np.square(steps[best]) @ (1 / gains[best]))
        return state, smoother.axes @ steps[best], gain, float(gains[best] @ smoother.data)
