"""The choice of the penalty and of the iterate (arXiv:2501.08265, section 4.1)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trek._util.arrays import Array
from trek.data.curves import Curves
from trek.estimators.estimate import Estimate, Noise, Surface
from trek.estimators.krylov.problems import Problem
from trek.estimators.settings import KrylovSettings
from trek.estimators.validation import cross_validate
from trek.solvers.stopping import corner, first_corner

CV_STEPS = 150  # the number of steps of a converging path that is enough to rank penalties
CONVERGED = 1e-10  # a last step counts as converged if its gradient is this share of the first
# The exponents of η over its scale; the largest is first, so that a tie goes to the smoother fit.
KERNEL_EXPONENTS = np.arange(0, -8.1, -0.5)
DICTIONARY_EXPONENTS = np.arange(4, -4.1, -0.5)


@dataclass(frozen=True, eq=False)
class Choice:
    """The chosen iterate in the user's units, flattened, and the record of how it was chosen."""

    coefficients: Array
    iterations: int
    penalty: float
    converged: bool  # False only if convergence was asked for and not reached
    history: dict[str, Array]

    def estimate(self, surface: Surface, noise: Noise | Curves, engine: str) -> Estimate:
        """Make the `Estimate` of a surface, with the record of this choice."""
        return Estimate(
            surface=surface,
            noise=noise,
            history=self.history,
            iterations=self.iterations,
            stop="converged" if self.converged else "max_iter",
            penalty=self.penalty,
            engine=engine,
        )


def choose(problem: Problem, method: KrylovSettings, scale: float) -> Choice:
    """Run the iteration on values that were divided by `scale`, and stop it as `method` says."""
    penalty, held_out = _penalty(problem, method)
    curve = next(problem.solve([penalty], method.steps))
    path = curve.path
    history = {
        "iteration": np.arange(1, len(path) + 1),
        "residual_norm": scale**2 * path.residual_norms,
        "gradient_norm": scale**2 * path.gradient_norms,
        "solution_norm": scale**2 * curve.solution_norms,
    }
    count = len(path)
    if method.stop == "cv" and count:
        history["cv_loss"] = held_out[:count] / (path.residual_norms[0] ** 2 or 1)
        count = int(np.argmin(held_out[:count])) + 1
    elif method.stop == "lcurve" and problem.kernel:
        count = first_corner(path.residual_norms, curve.solution_norms)
    elif method.stop == "lcurve":
        count = corner(path.gradient_norms, curve.solution_norms)
    cut_short = method.stop == "converged" and count == method.steps
    return Choice(
        coefficients=scale**2 * path.iterate(count),
        iterations=count,
        penalty=penalty,
        converged=not cut_short or bool(path.gradient_norms[-1] <= CONVERGED * path.gradient_norms[0]),
        history=history,
    )


def _penalty(problem: Problem, method: KrylovSettings) -> tuple[float, Array]:
    """The given or cross-validated η, and the held-out loss of each of its iterates if those were computed."""
    if isinstance(method.penalty, float):
        penalties = [method.penalty]
    else:
        exponents = KERNEL_EXPONENTS if problem.kernel else DICTIONARY_EXPONENTS
        penalties = (problem.penalty_scale() * 10**exponents).tolist()
    needless = len(penalties) == 1 and method.stop != "cv"
    if needless or problem.is_zero:
        return penalties[0], np.zeros(method.steps)
    steps = min(method.steps, CV_STEPS) if method.stop in ("lcurve", "converged") else method.steps

    def held_out_losses(fold: int) -> Array | None:
        losses = (problem.held_out_losses if method.stop == "cv" else problem.final_losses)(fold, penalties, steps)
        if losses is None:
            return None
        # A path that ends early stays at its last iterate.
        return np.array([loss.take(range(steps), mode="clip") if len(loss) else np.zeros(steps) for loss in losses])

    losses = cross_validate(held_out_losses, "give a fixed stop and penalty, or 'lcurve'")
    best = int(np.argmin(losses.min(axis=1) if method.stop == "cv" else losses[:, -1]))
    return penalties[best], losses[best]
