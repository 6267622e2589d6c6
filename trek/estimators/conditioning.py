"""Gaussian conditioning of many curves at once: y_i = F_i ξ_i + noise, with ξ_i ~ N(0, I).

Arrays hold the curves along their last axis, so that the small factorizations vectorize across them.
"""

import numpy as np

from trek._util.arrays import Array
from trek._util.compiling import jit, lean


def whiten(matrices: Array, shift: float, sides: Array) -> Array:
    """For each L Lᵀ = matrix + shift · I, (k, k, n), overwrite `sides`, (k, m, n), with L⁻¹ sides. Returns log det."""
    pivots = np.empty(matrices.shape[1:])
    _factorize(matrices, shift, sides, pivots, np.empty(matrices.shape[2]))
    return np.log(pivots).sum(axis=0)


@lean
def _factorize(matrices: Array, shift: float, sides: Array, pivots: Array, inverse: Array) -> None:
    rank, _, count = matrices.shape
    for j in range(rank):
        for i in range(j, rank):
            target = matrices[i, j]
            for h in range(j):
                _subtract(target, matrices[i, h], matrices[j, h])
            if i == j:
                for lane in range(count):
                    pivots[j, lane] = max(target[lane], 0.0) + shift
                    inverse[lane] = 1 / np.sqrt(pivots[j, lane])
            else:
                for lane in range(count):
                    target[lane] *= inverse[lane]
        for column in range(sides.shape[1]):
            target = sides[j, column]
            for h in range(j):
                _subtract(target, matrices[j, h], sides[h, column])
            for lane in range(count):
                target[lane] *= inverse[lane]


@lean
def _subtract(target: Array, left: Array, right: Array) -> None:
    for lane in range(len(target)):
        target[lane] -= left[lane] * right[lane]


@jit
def cross(left: Array, right: Array, rows: Array, columns: Array) -> Array:
    """The entries (rows, columns) of leftᵀ right for each curve: (entries, n) from (k, a, n) and (k, b, n)."""
    out = np.zeros((len(rows), left.shape[2]))
    for entry in range(len(rows)):
        a, b = rows[entry], columns[entry]
        for h in range(len(left)):
            for lane in range(left.shape[2]):
                out[entry, lane] += left[h, a, lane] * right[h, b, lane]
    return out


@jit
def curve_products(features: Array, values: Array, offsets: Array) -> Array:
    """ΨᵀΨ for Ψ = (F_i, y_i), of shape (n, k + 1, k + 1)."""
    rank = features.shape[1]
    out, row = np.zeros((len(offsets) - 1, rank + 1, rank + 1)), np.empty(rank + 1)
    for i in range(len(offsets) - 1):
        for j in range(offsets[i] - offsets[0], offsets[i + 1] - offsets[0]):
            for a in range(rank):
                row[a] = features[j, a]
            row[rank] = values[j]
            for a in range(rank + 1):
                for b in range(rank + 1):
                    out[i, a, b] += row[a] * row[b]
    return out
