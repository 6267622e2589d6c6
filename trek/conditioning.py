"""Gaussian conditioning of many curves at once: y_i = F_i ξ_i + noise, with ξ_i ~ N(0, I).

Arrays hold the curves along their last axis, so that the small factorizations vectorize across them.
"""

import numpy as np

from .arrays import Array
from .machine import jit


@jit
def whiten(matrices: Array, shift: float, sides: Array) -> Array:
    """For each L Lᵀ = matrix + shift · I, (k, k, n), overwrite `sides`, (k, m, n), with L⁻¹ sides. Returns log det."""
    rank, _, count = matrices.shape
    logs, inverse = np.zeros(count), np.empty(count)
    product = np.ones(count)
    for j in range(rank):
        for i in range(j, rank):
            target = matrices[i, j]
            for h in range(j):
                _subtract(target, matrices[i, h], matrices[j, h])
            if i == j:
                for lane in range(count):
                    pivot = max(target[lane], 0.0) + shift
                    product[lane] *= pivot
                    inverse[lane] = 1 / np.sqrt(pivot)
            else:
                for lane in range(count):
                    target[lane] *= inverse[lane]
        for column in range(sides.shape[1]):
            target = sides[j, column]
            for h in range(j):
                _subtract(target, matrices[j, h], sides[h, column])
            for lane in range(count):
                target[lane] *= inverse[lane]
        if j % 8 == 7 or j == rank - 1:  # one logarithm for eight pivots
            for lane in range(count):
                logs[lane] += np.log(product[lane])
                product[lane] = 1.0
    return logs


@jit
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
