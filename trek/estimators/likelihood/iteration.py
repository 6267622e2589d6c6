"""Variational EM: one step, and the loop."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from trek._util.progress import report
from trek.estimators.estimate import Stop
from trek.estimators.likelihood.acceleration import Point, accelerated
from trek.estimators.likelihood.objective import Evaluation
from trek.estimators.likelihood.parameters import Parameters
from trek.estimators.likelihood.priors import newton_step
from trek.estimators.likelihood.updates import pruned, update_functions

TOLERANCE = 0.01  # the tolerance is this × √(number of points); the deviance's sd is over 100 times as large
LEAST_GAIN = 3e-4  # the least tolerance for each curve; with very many curves, smaller steps hardly move the covariance
EXACT_TOLERANCE = 1e-7  # for plain maximum likelihood, which is compared with other programs' digits
SITES_TOLERANCE = 0.1  # the share of the usual tolerance for plain maximum likelihood with counts or censoring
SETTLING = 4  # new factors are not pruned for this many steps, nor accelerated for the first half of them
SLACK = 0.1  # a step may raise the objective by this share of the tolerance, since the steps on θ are not exact
SUDDEN = 20  # a small gain right after a gain of this many tolerances means overshooting, not convergence
DAMPINGS = 3  # the number of increasingly damped steps on θ that are tried before θ is held fixed
FAILURES = 3  # successive steps in which θ is held and nothing is gained, after which the iteration has stalled
MEMORY = 6  # earlier steps that the acceleration uses
MARGIN = 10  # another optimum is preferred only if its deviance is lower by this much
REACH = 15  # a restart is abandoned if its gap to the target exceeds this many times its last two steps' gain


@dataclass
class Iteration:
    """The state of the loop, and its record."""

    now: Evaluation
    budget: int  # the most steps
    # For each step: the deviance per point, the penalty, and the average noise variance.
    history: list[tuple[float, float, float]] = field(default_factory=list)
    stop: Stop = "max_iter"
    age: int = 0  # the steps since the factors were started
    damping: float = 0.0  # Levenberg's damping of the step on θ
    path: list[Point] = field(default_factory=list)  # the last few points, for the acceleration

    @property
    def tolerance(self) -> float:
        structure = self.now.structure
        data = self.now.data
        curves = data.everything.extent.curves if data.everything else 0
        usual = float(max(TOLERANCE * np.sqrt(data.points), LEAST_GAIN * curves))
        if structure.penalty != 0 or not structure.rank:
            return usual
        return SITES_TOLERANCE * usual if self.now.sums.inexact else EXACT_TOLERANCE

    def or_from(self, at: Parameters) -> "Iteration":
        """Iterate from other parameters. Returns that iteration if it ends clearly lower, and else this one."""
        target = self.now.objective - self.tolerance - MARGIN
        with suppress(np.linalg.LinAlgError):
            other = Iteration(self.now.moved(at), self.budget, [*self.history])
            other.run(target)
            if other.now.objective < target:
                return other
        return self

    def run(self, target: float = np.inf) -> None:
        """Step until a full step gains less than the tolerance and prunes nothing, and record why the loop ended.

        The loop gives up early if a `target` of the objective is out of reach.
        """
        self.stop = "max_iter"
        self.path = []
        gain = 0.0
        failures = 0
        while len(self.history) < self.budget:
            report(f"step {len(self.history) + 1}")
            before = self.now = self.now.refreshed()
            after = self._full_step()
            self._advance(after or self._em_step() or before)
            last_gain, gain = gain, before.objective - self.now.objective
            settled = self.age >= (SETTLING if self.now.at.rank else SETTLING / 2)
            if settled and self.now.objective - target > REACH * (abs(gain) + abs(last_gain)):
                return
            small = gain < self.tolerance and self.now.at.rank == before.at.rank
            failures = failures + 1 if small and not after else 0
            if failures == FAILURES or (after and small and last_gain < SUDDEN * self.tolerance):
                self.stop = "stalled" if failures else "converged"
                return

    def _advance(self, now: Evaluation) -> None:
        self.now = now
        self.age += 1
        points = now.data.points
        self.history.append((now.sums.deviance / points, now.penalty, now.sums.noise.sum() / points))

    def _full_step(self) -> Evaluation | None:
        """Try a damped Newton step on all parameters. The damping falls after a success, and rises after a failure."""
        now = self.now
        split = len(now.at.remainder)
        with suppress(np.linalg.LinAlgError):  # a step so wild that a matrix is no longer positive definite
            at, rise = pruned(now, update_functions(now, adapt=True), settled=self.age >= SETTLING)
            for attempt in range(DAMPINGS):
                step = newton_step(now.gradient, now.hessian, self.damping)
                plain = replace(at, remainder=at.remainder + step[:split], noise=at.noise + step[split:])
                after = None if attempt else self._accelerated_step(plain)
                after = after or self._below(plain, rise + SLACK * self.tolerance)
                if after:
                    self.damping /= 4
                    return after
                curvature_along_step = float(abs(now.gradient @ step) / (step @ step or 1))
                self.damping = 4 * self.damping + curvature_along_step
        return None

    def _accelerated_step(self, plain: Parameters) -> Evaluation | None:
        if plain.rank != self.now.at.rank or self.age < SETTLING / 2:
            self.path = []
            return None
        self.path = [*self.path[-MEMORY:], Point.of(self.now, plain)]
        at = accelerated(self.path, plain, self.now.structure.functions.level)
        after = None if at is None else self._below(at, 0.0)
        if at is not None and after is None:
            del self.path[:-1]
        return after

    def _em_step(self) -> Evaluation | None:
        """Update only the functions, by EM."""
        with suppress(np.linalg.LinAlgError):
            return self._below(update_functions(self.now, adapt=False), SLACK * self.tolerance)
        return None

    def _below(self, at: Parameters, rise: float) -> Evaluation | None:
        """Evaluate some parameters. Returns None if the objective there is higher than now by `rise` or more."""
        with suppress(np.linalg.LinAlgError):
            after = self.now.moved(at)
            if after.objective < self.now.objective + rise:
                return after
        return None
