"""Stacks of symmetric banded matrices, and of the sparse matrices whose Gram matrices they are.

A band has the shape (count, p, width): ``band[i, j, d]`` is entry (j + d, j) of matrix i. Dense operands have the
shape (count, p, m). A stack of one is used for every member of the other operand.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trek._util.arrays import Array
from trek._util.compiling import jit


@dataclass(frozen=True, eq=False)
class Rows:
    """A stack of sparse matrices Φ_i with `size` columns, row by row.

    Row j belongs to matrix ``owner[j]`` and holds ``values[j]`` from column ``first[j]`` on.
    """

    first: Array
    values: Array
    size: int
    owner: Array
    count: int

    @classmethod
    def single(cls, first: Array, values: Array, size: int) -> "Rows":
        """A stack of one matrix."""
        owner = np.zeros(len(first), dtype=np.int64)
        return cls(first=first.astype(np.int64), values=np.array(values, order="C"), size=size, owner=owner, count=1)

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        """Single matrices, one below the other. Short rows are padded with zeros, but not past the last column."""
        size = parts[0].size
        width = max(part.values.shape[1] for part in parts)
        starts = [np.minimum(part.first, size - width) for part in parts]
        padded = [
            cls.single(part.first - start, part.values, width).dense()
            for part, start in zip(parts, starts, strict=True)
        ]
        return cls.single(np.concatenate(starts), np.vstack(padded), size)

    def dense(self) -> Array:
        """The matrices written out, one below the other."""
        out = np.zeros((len(self.first), self.size))
        np.put_along_axis(out, self.first[:, None] + np.arange(self.values.shape[1]), self.values, axis=1)
        return out

    @cached_property
    def _arrays(self) -> tuple[Array, Array, Array]:
        return self.owner, self.first, self.values

    def times(self, columns: Array) -> Array:
        """Φ_i X_i, one below the other: (rows, m)."""
        return _rows_times(*self._arrays, np.ascontiguousarray(columns))

    def transposed_times(self, columns: Array) -> Array:
        """Φ_iᵀY_i, from the Y_i one below the other."""
        out = np.zeros((self.count, self.size, columns.shape[1]))
        _add_transposed(*self._arrays, np.ascontiguousarray(columns), out)
        return out

    def gram(self, weights: Array, width: int) -> Array:
        """The bands of Φ_iᵀ diag(weights) Φ_i."""
        out = np.zeros((self.count, self.size, width))
        _add_gram(*self._arrays, weights, out)
        return out

    def quadratic(self, band: Array) -> Array:
        """φᵀS_iφ for each row φ."""
        return _quadratic(*self._arrays, band)


def log_determinant(root: Array) -> Array:
    """log det LLᵀ for each Cholesky factor L."""
    return 2 * np.log(root[:, :, 0]).sum(axis=1)


def band_of(matrix: Array, width: int) -> Array:
    """The band of one dense matrix, as a stack of one."""
    band = np.zeros((1, len(matrix), width))
    for offset in range(min(width, len(matrix))):
        band[0, : len(matrix) - offset, offset] = matrix.diagonal(offset)
    return band


@jit
def dense(band: Array) -> Array:
    """The matrices written out, (count, p, p)."""
    count, size, width = band.shape
    out = np.zeros((count, size, size))
    for i in range(count):
        for j in range(size):
            for d in range(min(width, size - j)):
                out[i, j, j + d] = band[i, j, d]
                out[i, j + d, j] = band[i, j, d]
    return out


@jit
def cholesky(band: Array) -> Array:
    """The bands of L with LLᵀ = M. They hold NaN if M is not positive definite."""
    count, size, width = band.shape
    root = band.copy()
    for i in range(count):
        for j in range(size):
            pivot = np.sqrt(root[i, j, 0])
            root[i, j, 0] = pivot
            reach = min(width, size - j)
            for d in range(1, reach):
                root[i, j, d] /= pivot
            for d in range(1, reach):
                for e in range(reach - d):
                    root[i, j + d, e] -= root[i, j, d] * root[i, j, d + e]
    return root


@jit
def solve(root: Array, columns: Array) -> Array:
    """M⁻¹X, from the Cholesky factors of M."""
    count, size, length = columns.shape
    width = root.shape[2]
    out = columns.copy()
    for i in range(count):
        own = min(i, len(root) - 1)
        for j in range(size):
            inverse = 1 / root[own, j, 0]
            for c in range(length):
                out[i, j, c] *= inverse
            for d in range(1, min(width, size - j)):
                entry = root[own, j, d]
                below = np.uint64(j + d)  # an unsigned index lets the loop vectorize
                for c in range(length):
                    out[i, below, c] -= entry * out[i, j, c]
        for back in range(size):
            row = np.uint64(size - 1 - back)
            for d in range(1, min(width, back + 1)):
                entry = root[own, row, d]
                below = row + np.uint64(d)
                for c in range(length):
                    out[i, row, c] -= entry * out[i, below, c]
            inverse = 1 / root[own, row, 0]
            for c in range(length):
                out[i, row, c] *= inverse
    return out


@jit
def inverse_band(root: Array) -> Array:
    """The bands of M⁻¹, from the Cholesky factors of M (Takahashi, Fagan and Chen 1973)."""
    count, size, width = root.shape
    out = np.zeros(root.shape)
    for i in range(count):
        for j in range(size - 1, -1, -1):
            reach = min(width, size - j)
            inverse = 1 / root[i, j, 0]
            for d in range(reach - 1, -1, -1):
                total = inverse if d == 0 else 0.0
                for e in range(1, reach):
                    total -= root[i, j, e] * out[i, j + min(d, e), abs(d - e)]
                out[i, j, d] = total * inverse
    return out


@jit
def multiply(band: Array, columns: Array) -> Array:
    """MX."""
    size, length = columns.shape[1:]
    width = band.shape[2]
    out = np.zeros((max(len(band), len(columns)), size, length))
    for i in range(len(out)):
        left = min(i, len(band) - 1)
        right = np.uint64(min(i, len(columns) - 1))
        for j in range(size):
            for k in range(max(0, j - width + 1), min(size, j + width)):
                entry = band[left, min(j, k), abs(j - k)]
                for c in range(length):
                    out[i, j, c] += entry * columns[right, np.uint64(k), c]
    return out


@jit
def outer_band(left: Array, right: Array, width: int) -> Array:
    """The bands of XYᵀ, which must be symmetric."""
    count, size, length = left.shape
    out = np.zeros((count, size, width))
    for i in range(count):
        for j in range(size):
            for d in range(min(width, size - j)):
                total = 0.0
                for c in range(length):
                    total += left[i, j, c] * right[i, np.uint64(j + d), c]
                out[i, j, d] = total
    return out


@jit
def _rows_times(owner: Array, first: Array, values: Array, columns: Array) -> Array:
    out = np.zeros((len(first), columns.shape[2]))
    for j in range(len(first)):
        i = np.uint64(min(owner[j], len(columns) - 1))
        for c in range(columns.shape[2]):
            total = 0.0
            for a in range(values.shape[1]):
                total += values[j, a] * columns[i, np.uint64(first[j] + a), c]
            out[j, c] = total
    return out


@jit
def _add_transposed(owner: Array, first: Array, values: Array, columns: Array, out: Array) -> None:
    for j in range(len(first)):
        i = np.uint64(owner[j])
        for a in range(values.shape[1]):
            for c in range(columns.shape[1]):
                out[i, np.uint64(first[j] + a), c] += values[j, a] * columns[j, c]


@jit
def _add_gram(owner: Array, first: Array, values: Array, weights: Array, out: Array) -> None:
    for j in range(len(first)):
        i = np.uint64(owner[j])
        for a in range(values.shape[1]):
            weighted = weights[j] * values[j, a]
            for d in range(values.shape[1] - a):
                out[i, np.uint64(first[j] + a), d] += weighted * values[j, np.uint64(a + d)]


@jit
def _quadratic(owner: Array, first: Array, values: Array, band: Array) -> Array:
    out = np.zeros(len(first))
    for j in range(len(first)):
        i = np.uint64(min(owner[j], len(band) - 1))
        for a in range(values.shape[1]):
            row = np.uint64(first[j] + a)
            total = values[j, a] * band[i, row, 0]
            for d in range(1, values.shape[1] - a):
                total += 2 * values[j, np.uint64(a + d)] * band[i, row, d]
            out[j] += values[j, a] * total
    return out
