"""Sparse matrices whose rows each have one short run of entries, as the values of splines do."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from trek._util.arrays import Array
from trek._util.compiling import Run, lean, plain, unrolled
from trek._util.threads import cached_property


@dataclass(frozen=True, eq=False)
class Rows:
    """A stack of sparse matrices Φ_i with `size` columns, row by row. Results are stacks as in `banded`.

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
        return cls(first=first.astype(np.int64), values=plain(values), size=size, owner=owner, count=1)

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

    @property
    def columns(self) -> Array:
        """The column of each of the `values`."""
        return self.first[:, None] + np.arange(self.values.shape[1])

    @property
    def run(self) -> Run:
        """The length of a row's run of entries, as the kernels take it."""
        return unrolled(self.values.shape[1])

    def dense(self) -> Array:
        """The matrices written out, one below the other."""
        out = np.zeros((len(self.first), self.size))
        out[np.arange(len(out))[:, None], self.columns] = self.values
        return out

    def sparse(self) -> sparse.csr_array:
        """The matrices, one below the other, as a sparse array of SciPy's."""
        starts = self.values.shape[1] * np.arange(len(self.first) + 1)
        return sparse.csr_array((self.values.ravel(), self.columns.ravel(), starts), (len(self.first), self.size))

    def times(self, vectors: Array) -> Array:
        """Φ_i x_i, one after the other, for x of shape (p, members)."""
        out = np.empty(len(self.first))
        _times(self.owner, self.first, self.values, plain(vectors), out, self.run)
        return out

    def transposed_times(self, entries: Array) -> Array:
        """Φ_iᵀY_i, for Yᵀ of shape (m, rows)."""
        out = np.zeros((self.size, len(entries), self.count))
        _add_transposed(self.owner, self.first, self.values, plain(entries), out, self.run)
        return out

    def moments(self, values: Array, vectors: Array, weights: Array) -> tuple[Array, Array]:
        """For e_i = y_i − Φ_i x_i and D = diag(weights), each Φ_iᵀDe_i as a stack, and each e_iᵀDe_i."""
        errors = values - self.times(vectors)
        weighted = weights * errors
        return self.transposed_times(weighted[None]), np.bincount(self.owner, weighted * errors, self.count)

    def gram(self, weights: Array, width: int) -> Array:
        """The bands of Φ_iᵀ diag(weights) Φ_i."""
        out = np.zeros((self.size, width, self.count))
        _add_gram(self.owner, self.first, self.values, plain(weights), out, self.run)
        return out

    def quadratic(self, band: Array) -> Array:
        """φᵀS_iφ for each row φ."""
        out = np.empty(len(self.first))
        _quadratic(self.owner, self.first, self.values, plain(band), out, self.run)
        return out


@dataclass(frozen=True, eq=False)
class RepeatedRows:
    """A stack of `count` copies of a single `matrix`. Its products give those of `Rows`, several times faster."""

    matrix: Rows
    count: int

    @cached_property
    def owner(self) -> Array:
        """The member to which each row belongs."""
        return np.arange(self.count).repeat(len(self.matrix.first))

    def times(self, vectors: Array) -> Array:
        """Φx_i, one after the other, for x of shape (p, members)."""
        if vectors.shape[1] == 1:
            return np.tile(self.matrix.times(vectors), self.count)
        out = np.empty((self.count, len(self.matrix.first)))
        _repeated_times(self.matrix.first, self.matrix.values, plain(vectors), out, self.matrix.run)
        return out.ravel()

    def transposed_times(self, entries: Array) -> Array:
        """ΦᵀY_i, for Yᵀ of shape (m, rows)."""
        ones = np.ones(len(self.matrix.first))
        moments = self._moments(entries.reshape(len(entries) * self.count, len(ones)), 0 * ones, ones)[0]
        return moments.reshape(len(moments), len(entries), self.count)

    def moments(self, values: Array, vectors: Array, weights: Array) -> tuple[Array, Array]:
        """Compute what `Rows.moments` does, where all members have the same `weights`."""
        if vectors.shape[1] > 1:
            values, vectors = values - self.times(vectors), 0 * vectors[:, :1]
        moments, squares = self._moments(values.reshape(self.count, len(weights)), self.matrix.times(vectors), weights)
        return moments[:, None], squares

    def _moments(self, table: Array, centres: Array, weights: Array) -> tuple[Array, Array]:
        matrix = self.matrix
        out, (squares, errors) = np.zeros((matrix.size, len(table))), np.zeros((2, len(table)))
        _repeated_moments(matrix.first, matrix.values, plain(table), centres, plain(weights), errors, squares, out)
        return out, squares


# Unsigned indices spare each access the test for a negative one.


@lean
def _times(owner: Array, first: Array, values: Array, vectors: Array, out: Array, run: Run) -> None:
    for j in range(len(first)):
        i = np.uint64(owner[j] if vectors.shape[1] > 1 else 0)
        total = 0.0
        for a in range(len(run)):
            total += values[j, a] * vectors[np.uint64(first[j] + a), i]
        out[j] = total


@lean
def _add_transposed(owner: Array, first: Array, values: Array, entries: Array, out: Array, run: Run) -> None:
    for c in range(len(entries)):
        for j in range(len(first)):
            i = np.uint64(owner[j])
            entry = entries[c, j]
            for a in range(len(run)):
                out[np.uint64(first[j] + a), c, i] += values[j, a] * entry


@lean
def _repeated_times(first: Array, values: Array, vectors: Array, out: Array, run: Run) -> None:
    for j in range(len(first)):
        start = first[j]
        for i in range(len(out)):
            total = 0.0
            for a in range(len(run)):
                total += values[j, a] * vectors[np.uint64(start + a), i]
            out[i, j] = total


@lean
def _repeated_moments(
    first: Array, values: Array, table: Array, centres: Array, weights: Array, errors: Array, squares: Array, out: Array
) -> None:
    for j in range(len(first)):
        centre, weight = centres[j], weights[j]
        for i in range(len(errors)):
            errors[i] = table[i, j] - centre
        for i in range(len(errors)):
            squares[i] += weight * errors[i] * errors[i]
        for a in range(values.shape[1]):
            value, row = weight * values[j, a], np.uint64(first[j] + a)
            for i in range(len(errors)):
                out[row, i] += value * errors[i]


@lean
def _add_gram(owner: Array, first: Array, values: Array, weights: Array, out: Array, run: Run) -> None:
    for j in range(len(first)):
        i = np.uint64(owner[j])
        for a in range(len(run)):
            weighted = weights[j] * values[j, a]
            row = np.uint64(first[j] + a)
            if weighted:
                for d in range(len(run) - a):
                    out[row, d, i] += weighted * values[j, np.uint64(a + d)]


@lean
def _quadratic(owner: Array, first: Array, values: Array, band: Array, out: Array, run: Run) -> None:
    for j in range(len(first)):
        i = np.uint64(owner[j])
        total = 0.0
        for a in range(len(run)):
            row = np.uint64(first[j] + a)
            if values[j, a]:
                half = values[j, a] * band[row, 0, i] / 2
                for d in range(1, len(run) - a):
                    half += values[j, np.uint64(a + d)] * band[row, d, i]
                total += 2 * values[j, a] * half
        out[j] = total
