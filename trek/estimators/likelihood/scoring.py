"""Minimize  deviance + η tr(CPCG) + λ aᵀPa  over a, C = WWᵀ of fixed rank, and σ².

Fisher scoring with Levenberg–Marquardt damping. Between steps, η follows the Fellner–Schall update (Wood and
Fasiolo 2017) and λ the restricted likelihood, both of which treat the penalty as a Gaussian prior.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from trek._util.arrays import Array, whitener
from trek.estimators.krylov.mean import Smoother
from trek.estimators.likelihood.direction import NOISE_FLOOR, Direction, penalized_slope, triangular
from trek.estimators.likelihood.terms import Parameters, Terms
from trek.spaces.basis import Basis

Evaluate = Callable[[Parameters], Terms]
MEAN_GRID = 10.0 ** np.arange(-12, 8.1, 0.25)
MEMORY = 8  # past steps that correct the Hessian
ADAPTING = 25  # steps after which the penalties are left as they are


@dataclass(frozen=True, eq=False)
class State:
    """A point of the search, with the terms there."""

    at: Parameters
    terms: Terms
    order: Array | None  # of the rows in which W is triangular; None if only the sizes of its columns may change
    penalty: float
    mean_penalty: float = 0.0
    freedom: float = 0.0  # the effective number of parameters in W and σ²
    dispersion: float = 1.0
    mean_freedom: float = 0.0
    converged: bool = False
    trace: tuple[tuple[float, float, float], ...] = ()  # the deviance, the objective and σ² at each step

    @property
    def rank(self) -> int:
        return self.at.factor.shape[1]

    def beats(self, other: "State", price: float) -> float:
        """By how much this fit's deviance is lower, once each effective parameter has paid its price."""
        dispersion = max(self, other, key=lambda state: state.freedom).dispersion
        extra = dispersion * (self.freedom - other.freedom) + self.mean_freedom - other.mean_freedom
        return other.terms.deviance - self.terms.deviance - price * extra


class Scoring:
    """The optimizer for some data in one basis.

    The mean is `base` + a in working units, or held at zero if `base` is None. `given` is the user's η, if any.
    """

    def __init__(self, basis: Basis, evaluate: Evaluate, base: Array | None, given: float | None) -> None:
        self.basis, self.evaluate, self.base, self.given = basis, evaluate, base, given
        self.gram, self.rough = basis.gram / basis.measure, basis.curvature
        white = whitener(self.gram)
        spectrum, axes = np.linalg.eigh(white.T @ self.rough @ white)
        self.straight = int((spectrum <= 1e-12 * spectrum[-1]).sum())  # functions that the penalty leaves free
        self.gentlest = float(spectrum[self.straight]) if self.straight < len(spectrum) else 0.0
        # P = RᵀR. Through R, straight lines stay free of the penalty to rounding, however heavy it grows.
        self.root = (self.gram @ white @ axes * np.sqrt(abs(spectrum))).T[self.straight :]
        self.base_bend = self.root @ (np.zeros(basis.size) if base is None else base)
        self.heaviest = 1e10 / max(spectrum[-1], 1e-300)

    def start(self, at: Parameters, penalty: float, mean_penalty: float = 0.0) -> State:
        factor, order = triangular(at.factor)
        at = replace(at, factor=factor)
        return State(at, self.evaluate(at), order, penalty, mean_penalty)

    def relaxed(self, state: State) -> State:
        """The start of the last stage, which keeps the eigenfunctions and refits their sizes.

        The penalty shrinks eigenvalues as well as smoothing. Only the part of it that heavy tails added stays on.
        """
        factor = state.at.factor
        at = replace(state.at, factor=factor @ np.linalg.eigh(factor.T @ self.gram @ factor)[1])
        return State(at, self.evaluate(at), None, state.penalty * (1 - 1 / state.dispersion), state.mean_penalty)

    def roughness(self, factor: Array) -> float:
        bent = self.root @ factor
        return float((bent.T @ bent * (factor.T @ self.gram @ factor)).sum())

    def _objective(self, state: State, origin: State) -> float:
        """With the mean's penalty counted from its value at `origin`, which on a steep trend would swamp the rest."""
        mean, before = state.at.mean, origin.at.mean
        bent = (mean - before) @ (self._bend(mean) + self._bend(before))
        return float(state.terms.deviance + state.penalty * self.roughness(state.at.factor) + state.mean_penalty * bent)

    def run(self, state: State, tolerance: float, steps: int, *, adapt: bool = True) -> State:
        """Score until a step would gain less than `tolerance`, and the penalties, if they `adapt`, have settled."""
        adapt, damping, trace, recent = adapt and self.given != 0, 1e-9, [], list[State]()
        moving = adapt and self.given is None and self.gentlest > 0
        for count in range(1, steps + 1):
            state, mean_inverse, mean_freedom = self._smooth_mean(state, adapt and count < ADAPTING // 2)
            direction = Direction(state.at, state.terms, state.penalty * self.rough, self.gram, state.order)
            direction.factorize(damping)
            step, promised = self._step([state], mean_inverse, direction)
            trace.append((state.terms.deviance, self._objective(state, state), state.at.noise))
            moving = moving and count < ADAPTING
            if (converged := promised < tolerance and not moving and damping < 1e-3) or count == steps:
                break
            near = promised < max(
                30, 5000 * tolerance * (not adapt)
            )  # only near the optimum do past gradients describe the curvature
            recent = [*recent[-MEMORY:], state] if near else [state]
            trial = self._moved(
                state, self._step(recent, mean_inverse, direction)[0] if len(recent) > 1 else step, near
            )
            attempts = 0
            while (
                not self._objective(trial, state) <= trace[-1][1] + 1e-3 * tolerance and (attempts := attempts + 1) < 12
            ):
                if attempts > 1:
                    damping = min(max(damping * 10, 1e-4), 1e6)
                    direction.factorize(damping)
                    step = self._step([state], mean_inverse / 2 ** (attempts - 1), direction)[0]
                trial = self._moved(state, step / 2, near)
            if attempts == 12:  # no step helps: the objective is flat to rounding
                converged = promised < max(100 * tolerance, 1.0)
                break
            state, damping, recent = trial, damping if attempts > 1 else max(damping / 10, 1e-9), recent if near else []
            if moving and promised < 30 + len(direction.scales):
                state, moving = self._penalty_step(state, *direction.freedom())
        freedom, dispersion = direction.freedom()
        return replace(
            state,
            freedom=freedom,
            dispersion=dispersion,
            mean_freedom=mean_freedom,
            converged=bool(converged),
            trace=tuple(trace),
        )

    def _step(self, states: list[State], mean_inverse: Array, direction: Direction) -> tuple[Array, float]:
        """The step from the last state in (a, W, log σ²), and the fall that it promises.

        With earlier states, the expected Hessian is corrected by their gradients, as in L-BFGS: where the model is
        wrong, the expected and the true Hessian differ, and plain scoring crawls.
        """
        now, size = states[-1], len(self.gram)
        places = np.array([np.concatenate([s.at.mean, s.at.factor.T.ravel(), [np.log(s.at.noise)]]) for s in states])
        gradients = np.array([self._gradient(s, now) for s in states])
        pairs = [(s, y) for s, y in zip(np.diff(places, axis=0), np.diff(gradients, axis=0), strict=True) if s @ y > 0]
        step, weights = gradients[-1].copy(), []
        for s, y in reversed(pairs):
            weights.append(s @ step / (s @ y))
            step -= weights[-1] * y
        step = np.concatenate([mean_inverse @ step[:size], direction.solve(step[size:])])
        for s, y in pairs:
            step += (weights.pop() - y @ step / (s @ y)) * s
        return -step, float(step @ gradients[-1] / 2)

    def _gradient(self, state: State, now: State) -> Array:
        """At `state`, under the penalties of `now`."""
        at, terms = state.at, state.terms
        mean = 0 * at.mean if self.base is None else now.mean_penalty * self._bend(at.mean) - terms.mean_score
        slope = penalized_slope(at, terms, now.penalty * self.rough, self.gram)
        return np.concatenate([2 * mean, 2 * (at.factor.T @ slope).ravel(), [terms.noise_slope]])

    def _bend(self, mean: Array) -> Array:
        return (self.base_bend + self.root @ mean) @ self.root

    def _moved(self, state: State, step: Array, keep_order: bool) -> State:
        at, size, order = state.at, len(self.gram), state.order
        # Where the data say nothing a step can be wild, so W may at most quadruple and σ² grow a hundredfold.
        step = step / max(1, abs(step[size:-1]).max() / (3 * max(abs(at.factor).max(), 1)), step[-1] / 100)
        factor = at.factor + step[size:-1].reshape(-1, size).T
        if order is not None and not keep_order:
            factor, order = triangular(factor)
        at = Parameters(at.mean + step[:size], factor, max(at.noise * max(1 + step[-1], 0.05), NOISE_FLOOR))
        return replace(state, at=at, terms=self.evaluate(at), order=order)

    def _penalty_step(self, state: State, freedom: float, dispersion: float) -> tuple[State, bool]:
        """η ← dispersion × (penalized degrees of freedom) / roughness, and whether it is still on the move."""
        straight = min(self.straight, state.rank)
        penalized = freedom - 1 - straight * self.straight + straight * (straight - 1) / 2
        ratio = dispersion * max(penalized, 1e-3) / max(state.penalty * self.roughness(state.at.factor), 1e-300)
        if penalized < 0.2 and ratio > 1:  # nothing is left to smooth
            return state, False
        ratio = min(max(ratio, 0.02), 50, self.heaviest / state.penalty)
        return replace(state, penalty=state.penalty * ratio), abs(np.log(ratio)) > 0.1

    def _smooth_mean(self, state: State, adapt: bool) -> tuple[State, Array, float]:
        """The state with its λ, the inverse Hessian in a, and the mean's degrees of freedom."""
        if self.base is None:
            return state, 0 * self.gram, 0.0
        score, mean = state.terms.mean_score, self.base + state.at.mean
        smoother = Smoother(state.terms.mean_information, self.rough)
        if adapt:
            steps = smoother.steps(score, mean, MEAN_GRID)
            bends = smoother.axes.T @ (smoother.unit * self._bend(state.at.mean)) + steps * smoother.rough
            rough = smoother.rough > 0
            value = (steps * (smoother.data * steps - 2 * score @ smoother.axes)).sum(axis=1)
            value += MEAN_GRID * (bends[:, rough] ** 2 / smoother.rough[rough]).sum(axis=1)
            value -= np.log(smoother.gains(MEAN_GRID)[:, rough] * MEAN_GRID[:, None]).sum(axis=1)
            best = int(np.argmax(value <= value.min() + 1e-2))  # the flat tail would leave the choice to rounding
            state = replace(state, mean_penalty=float(MEAN_GRID[best] * smoother.unit))
        gains = smoother.gains(np.array([state.mean_penalty / smoother.unit]))[0]
        return state, smoother.axes * (gains / 2) @ smoother.axes.T, float(gains @ smoother.data)
