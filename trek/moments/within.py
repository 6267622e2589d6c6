"""Evidence on the noise that adds over curves: what is left when each curve is fitted by itself."""

import numpy as np

from ..arrays import Array
from ..machine import lean
from ..spaces.basis import Basis
from .layout import Layout

RIDGE = 1e-8  # relative to a basis function's mean square; it settles what a curve's points leave open
STEP = 1 / 16
LANES = 32


def within_curves(z: Array, points: int, layout: Layout, basis: Basis) -> tuple[float, float]:
    """The residual sum of squares and its degrees of freedom, over the curves in the rows of `z`."""
    squares = basis.gram.diagonal() / basis.measure
    ridge = RIDGE * np.where(squares > 0, squares, 1.0)
    residual, unused = _eliminate(
        z, layout.index, layout.width, ridge, np.empty((layout.length, 2 * LANES)), np.empty(2 * LANES)
    )
    return residual, points - len(z) * layout.size + unused


@lean
def _eliminate(z: Array, index: Array, width: int, ridge: Array, work: Array, inverse: Array) -> tuple[float, float]:
    """Σ yᵀy − bᵀ(G + E)⁻¹b and Σ tr E(G + E)⁻¹ for E = diag(ridge), by banded elimination, LANES curves at once.

    The trace is the slope of log det(G + E) in log E: the second half of the lanes has E larger by STEP.
    """
    size = len(ridge)
    residual = unused = 0.0
    for start in range(0, len(z), LANES):
        count = min(LANES, len(z) - start)
        for lane in range(LANES):
            row = start + min(lane, count - 1)
            for entry in range(z.shape[1]):
                work[entry, lane] = work[entry, LANES + lane] = z[row, entry]
        for k in range(size):
            pivot = work[index[k, k]]
            for lane in range(len(inverse)):
                pivot[lane] += ridge[k] if lane < LANES else ridge[k] * (1 + STEP)
                inverse[lane] = 1 / pivot[lane]
            for lane in range(count):
                unused += (pivot[LANES + lane] * inverse[lane] - 1) / STEP
            last = min(k + width, size)  # rows k + 1 … last − 1 of the band, then the row of y
            for a in range(k + 1, last + 1):
                for b in range(a, last + 1):
                    i, j = a if a < last else size, b if b < last else size
                    target, left, right = work[index[i, j]], work[index[k, i]], work[index[k, j]]
                    for lane in range(len(inverse)):
                        target[lane] -= left[lane] * right[lane] * inverse[lane]
        for lane in range(count):
            residual += work[-1, lane]
    return residual, unused
