"""Which penalty, and which iterate."""

from dataclasses import dataclass

import numpy as np

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek.estimators.krylov.problems import Path, Problem
from trek.estimators.methods import Krylov

CV_STEPS = 150  # enough of a converging path to rank penalties by


@dataclass(frozen=True)
class Solution:
    path: Path
    iterations: int
    penalty: float
    converged: bool  # False only if convergence was asked for and not reached
    held_out: Array | None  # the cross-validated loss of each iterate, where that chose among them


def _offsets(x: Array, y: Array) -> Array:
    """Proportional to each point's distance from the chord of the log-log curve; positive on the origin's side."""
    u, v = (np.log(np.maximum(axis, 1e-16 * axis.max() or 1)) for axis in (x, y))
    return (v - v[0]) * (u[-1] - u[0]) - (u - u[0]) * (v[-1] - v[0])


def corner(x: Array, y: Array) -> int:
    """The 1-based position of the point farthest from the chord between the ends of the log-log curve."""
    return len(x) if len(x) < 3 else int(np.argmax(abs(_offsets(x, y)))) + 1


def first_corner(x: Array, y: Array) -> int:
    """The corner of the L, for a curve that may bend back after it.

    A rough kernel goes on to interpolate the products: the residual collapses while the norm levels off, and that
    second bend, away from the origin, is the farther from the chord. So while the farthest point lies on that side,
    the curve is cut there.
    """
    while (count := corner(x, y)) < len(x) and _offsets(x, y)[count - 1] < 0:
        x, y = x[:count], y[:count]
    return count


def solve(problem: Problem, method: Krylov) -> Solution:
    """Run the iteration and stop it as `method` says."""
    steps, held_out = method.steps, None
    penalties = [method.penalty] if isinstance(method.penalty, float) else _grid(problem)
    penalty = penalties[0]
    if len(penalties) > 1 or method.stop == "cv":
        fixed = method.stop == "cv" or isinstance(method.stop, int)
        losses = _cross_validate(problem, penalties, steps if fixed else min(steps, CV_STEPS))
        best = int(np.argmin(losses.min(axis=1) if method.stop == "cv" else losses[:, -1]))
        penalty, held_out = penalties[best], losses[best] if method.stop == "cv" else None
    path = next(problem.paths([penalty], steps))
    count = len(path)
    if held_out is not None and count:
        held_out = held_out[:count]
        count = int(np.argmin(held_out)) + 1
    elif method.stop == "lcurve":
        count = first_corner(path.residual, path.solution) if problem.kernel else corner(path.gradient, path.solution)
    converged = method.stop != "converged" or count < steps or path.gradient[-1] <= 1e-10 * path.gradient[0]
    return Solution(path, count, penalty, bool(converged), held_out)


def _grid(problem: Problem) -> list[float]:
    """Largest first, so that a tie goes to the smoother estimate."""
    exponents = np.arange(0, -8.1, -0.5) if problem.kernel else np.arange(4, -4.1, -0.5)
    return (problem.penalty_scale() * 10**exponents).tolist()


def _cross_validate(problem: Problem, penalties: list[float], steps: int) -> Array:
    """The held-out loss, (penalties, steps); a path that ends early stays at its last iterate."""
    total, folds = np.zeros((len(penalties), steps)), 0
    for losses in problem.validate(penalties, steps):
        folds += 1
        for row, loss in zip(total, losses, strict=True):
            row += np.pad(loss, (0, steps - len(loss)), "edge") if len(loss) else 0
    if not folds and len(next(problem.paths(penalties[:1], 1))):
        raise DataError("too few curves with two points to cross-validate; give a fixed stop and penalty, or 'lcurve'")
    return total
