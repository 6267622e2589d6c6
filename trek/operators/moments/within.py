"""Sums from which to estimate the noise: the residuals of each curve when it is fitted by itself.

A small ridge E makes each curve's least-squares fit unique. It shrinks towards the centre of the sums, so the residual
is kept as a quadratic form in that centre, and sums about different centres agree once they are recentred.
"""

import numpy as np

from trek._util.arrays import Array
from trek._util.compiling import lean
from trek.operators.moments.layout import MomentLayout
from trek.spaces.basis import Basis

RIDGE = 1e-8  # relative to a basis function's mean square
STEP = 1 / 16
LANES = 32


def _ridge(basis: Basis) -> Array:
    squares = basis.gram.diagonal() / basis.measure
    return RIDGE * np.where(squares > 0, squares, 1.0)


def within_curves(z: Array, points: int, layout: MomentLayout, basis: Basis) -> Array:
    """Sums over the curves in the rows of `z`.

    They are the residual sum of squares, its degrees of freedom, the fits' degrees of freedom and their coefficients.
    """
    totals = np.zeros(3 + layout.size)
    work = np.empty((layout.length + 1, 2 * LANES))
    _eliminate(z, layout.index, layout.width, _ridge(basis), work, totals)
    totals[2] = len(z) * layout.size - totals[1]
    totals[1] = points - totals[2]
    return totals


def recentred(within: Array, basis: Basis, coefficients: Array, gain: float) -> Array:
    """Move the sums of `within_curves` to gain · y − φᵀ coefficients. The change is exact to first order."""
    residual = gain**2 * within[0]
    freedom = within[1]
    used = within[2]
    fitted = gain * within[3:]
    moved = fitted - used / basis.size * coefficients
    return np.r_[residual - (_ridge(basis) * coefficients) @ (fitted + moved), freedom, used, moved]


@lean
def _eliminate(z: Array, index: Array, width: int, ridge: Array, work: Array, totals: Array) -> None:
    """Σ yᵀy − bᵀβ, Σ tr E(G + E)⁻¹ and Σ β for β = (G + E)⁻¹b, by banded elimination, LANES curves at once.

    The trace is the slope of log det(G + E) in log E: the second half of the lanes has E larger by STEP.
    """
    size = len(ridge)
    length = z.shape[1]
    both = work.shape[1]
    inverse = work[length]
    half = both // 2
    for start in range(0, len(z), half):
        count = min(half, len(z) - start)
        for entry in range(length):
            target = work[entry]
            for lane in range(np.uint64(count)):
                target[lane] = target[np.uint64(half) + lane] = z[np.uint64(start) + lane, entry]
            for lane in range(count, half):
                target[lane] = target[half + lane] = 0.0
        for k in range(size):
            pivot = work[index[k, k]]
            unused = 0.0
            for lane in range(both):
                pivot[lane] += ridge[k] if lane < half else ridge[k] * (1 + STEP)
                inverse[lane] = 1 / pivot[lane]
            for lane in range(np.uint64(count)):
                unused += pivot[np.uint64(half) + lane] * inverse[lane] - 1
            totals[1] += unused / STEP
            last = min(k + width, size)  # rows k + 1 … last − 1 of the band, then the row of y
            for a in range(k + 1, last + 1):
                for b in range(a, last + 1):
                    i = a if a < last else size
                    j = b if b < last else size
                    target = work[index[i, j]]
                    left = work[index[k, i]]
                    right = work[index[k, j]]
                    for lane in range(both):
                        target[lane] -= left[lane] * right[lane] * inverse[lane]
            for lane in range(half):
                pivot[lane] = inverse[lane]
        totals[0] += _total(work[length - 1], count)
        for k in range(size - 1, -1, -1):
            target = work[index[k, size]]
            pivot = work[index[k, k]]
            for a in range(k + 1, min(k + width, size)):
                left = work[index[k, a]]
                right = work[index[a, size]]
                for lane in range(half):
                    target[lane] -= left[lane] * right[lane]
            for lane in range(half):
                target[lane] *= pivot[lane]
            totals[3 + k] += _total(target, count)


@lean
def _total(values: Array, count: int) -> float:
    total = 0.0
    for lane in range(count):
        total += values[lane]
    return total
