"""When to stop: the tests that end an iteration, and the corner of the L-curve (arXiv:2501.08265, section 4.1)."""

import math
from collections.abc import Callable

import numpy as np

from trek._util.arrays import Array

TOLERANCE = 1e-13  # relative residual at which an iteration has converged
SINGLE_TOLERANCE = 1e-6  # the least that float32 can reach
SINGULAR = 1e-12  # relative size of a pivot of T at which the operator has run out of rank
# The relative rounding error of a kernel iterate's norm is about 10⁻¹² times the square of its ratio to the first.
NORM_GROWTH = 1e4  # the ratio up to which it keeps about four digits

ZERO_START = "converged: the right-hand side is zero"
SMALL_RESIDUAL = "converged: the residual is below the tolerance"
EXHAUSTED = "converged: the Krylov space is exhausted"
OUT_OF_RANK = "stopped: the operator has run out of rank"
LIMIT = "stopped: max_iter was reached"

Test = Callable[[float, float], str | None]  # is given each new α and β of T, and returns a status to end the iteration


def reachable(tolerance: float, like: Array) -> float:
    """The tolerance, raised if necessary to what the precision of `like` can reach."""
    return max(tolerance, SINGLE_TOLERANCE) if like.dtype == np.float32 else tolerance


class ConjugateGradientTest:
    """For a positive semi-definite T + shift · I: the pivots of its LDLᵀ give the residual of conjugate gradients."""

    def __init__(self, shift: float, tolerance: float) -> None:
        self.shift = shift
        self.tolerance = tolerance
        self.residual = 1.0
        self.carried = 0.0
        self.largest = 0.0

    def __call__(self, alpha: float, beta: float) -> str | None:
        self.largest = max(self.largest, alpha)
        pivot = alpha + self.shift - self.carried
        if pivot <= SINGULAR * self.largest:
            return OUT_OF_RANK
        self.residual *= beta / pivot
        self.carried = beta * beta / pivot
        return SMALL_RESIDUAL if self.residual <= self.tolerance else None


class MinimalResidualTest:
    """For any T + shift · I: the Givens rotations of its QR factorization give the residual of MINRES."""

    def __init__(self, shift: float, tolerance: float) -> None:
        self.shift = shift
        self.tolerance = tolerance
        self.residual = 1.0
        self.above = 0.0  # the entry above the diagonal in the next column, after the earlier rotations
        self.cosine = 1.0
        self.sine = 0.0

    def __call__(self, alpha: float, beta: float) -> str | None:
        diagonal = self.cosine * (alpha + self.shift) - self.sine * self.above
        pivot = math.hypot(diagonal, beta)
        if not pivot:
            return OUT_OF_RANK
        self.above = self.cosine * beta
        self.cosine = diagonal / pivot
        self.sine = beta / pivot
        self.residual *= self.sine
        return SMALL_RESIDUAL if self.residual <= self.tolerance else None


def corner(x: Array, y: Array) -> int:
    """Find the corner of an L-curve.

    Parameters
    ----------
    x, y : (k,) arrays
        A residual norm and a solution norm for each iterate.

    Returns
    -------
    int
        The position, from 1, of the point farthest from the chord between the ends of the log-log curve.

    References
    ----------
    Yun and Panaretos, arXiv:2501.08265, section 4.1.
    """
    return len(x) if len(x) < 3 else int(np.argmax(abs(_offsets(x, y)))) + 1


def first_corner(x: Array, y: Array) -> int:
    """The corner of the L, for a curve that may bend back after it.

    A rough kernel goes on to interpolate the products: the residual collapses while the norm levels off, and that
    second bend, away from the origin, is the farther from the chord. So while the farthest point lies on that side,
    the curve is cut there.

    A smooth kernel goes on to iterates dominated by rounding, and the chord must not end at one of those. So the curve
    is first cut where y exceeds `NORM_GROWTH` times its first value.
    """
    reliable = np.logical_and.accumulate(y <= NORM_GROWTH * y[:1])
    x = x[reliable]
    y = y[reliable]
    count = corner(x, y)
    while count < len(x) and _offsets(x, y)[count - 1] < 0:
        x = x[:count]
        y = y[:count]
        count = corner(x, y)
    return count


def _offsets(x: Array, y: Array) -> Array:
    """Proportional to each point's distance from the chord of the log-log curve; positive on the origin's side."""
    u, v = (np.log(np.maximum(axis, 1e-16 * axis.max() or 1)) for axis in (x, y))
    return (v - v[0]) * (u[-1] - u[0]) - (u - u[0]) * (v[-1] - v[0])
