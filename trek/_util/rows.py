"""Sparse matrices whose rows each have one short run of entries, as the values of splines do."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from trek._util.arrays import Array
from trek._util.compiling import lean, plain
from trek._util.lanes import short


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
        """That of each of the `values`."""
        return self.first[:, None] + np.arange(self.values.shape[1])

    def dense(self) -> Array:
        """The matrices written out, one below the other."""
        out = np.zeros((len(self.first), self.size))
        out[np.arange(len(out))[:, None], self.columns] = self.values
        return out

    def sparse(self) -> sparse.csr_array:
        """The same for SciPy."""
        starts = self.values.shape[1] * np.arange(len(self.first) + 1)
        return sparse.csr_array((self.values.ravel(), self.columns.ravel(), starts), (len(self.first), self.size))

    def times(self, vectors: Array) -> Array:
        """Φ_i x_i, one after the other, for x of shape (p, members)."""
        out = np.empty(len(self.first))
        _times(self.owner, self.first, self.values, plain(vectors), out)
        return out

    def transposed_times(self, entries: Array) -> Array:
        """Φ_iᵀY_i, for Yᵀ of shape (m, rows)."""
        out = np.zeros((self.size, len(entries), self.count))
        _add_transposed(self.owner, self.first, self.values, plain(entries), out)
        return out

    def gram(self, weights: Array, width: int) -> Array:
        """The bands of Φ_iᵀ diag(weights) Φ_i."""
        out = np.zeros((self.size, width, self.count))
        _add_gram(self.owner, self.first, self.values, plain(weights), out)
        return out

    def quadratic(self, band: Array) -> Array:
        """φᵀS_iφ for each row φ."""
        out = np.empty(len(self.first))
        _quadratic(self.owner, self.first, self.values, plain(band), out)
        return out


# Unsigned indices spare each access the test for a negative one.


@lean
def _times(owner: Array, first: Array, values: Array, vectors: Array, out: Array) -> None:
    for j in range(len(first)):
        i = np.uint64(owner[j] if vectors.shape[1] > 1 else 0)
        total = 0.0
        for a in range(values.shape[1]):
            short()
            total += values[j, a] * vectors[np.uint64(first[j] + a), i]
        out[j] = total


@lean
def _add_transposed(owner: Array, first: Array, values: Array, entries: Array, out: Array) -> None:
    for c in range(len(entries)):
        for j in range(len(first)):
            i = np.uint64(owner[j])
            entry = entries[c, j]
            for a in range(values.shape[1]):
                short()
                out[np.uint64(first[j] + a), c, i] += values[j, a] * entry


@lean
def _add_gram(owner: Array, first: Array, values: Array, weights: Array, out: Array) -> None:
    for j in range(len(first)):
        i = np.uint64(owner[j])
        for a in range(values.shape[1]):
            weighted = weights[j] * values[j, a]
            row = np.uint64(first[j] + a)
            if weighted:
                for d in range(values.shape[1] - a):
                    short()
                    out[row, d, i] += weighted * values[j, np.uint64(a + d)]


@lean
def _quadratic(owner: Array, first: Array, values: Array, band: Array, out: Array) -> None:
    for j in range(len(first)):
        i = np.uint64(owner[j])
        total = 0.0
        for a in range(values.shape[1]):
            row = np.uint64(first[j] + a)
            if values[j, a]:
                half = values[j, a] * band[row, 0, i] / 2
                for d in range(1, values.shape[1] - a):
                    short()
                    half += values[j, np.uint64(a + d)] * band[row, d, i]
                total += 2 * values[j, a] * half
        out[j] = total
