"""Φ ⊙ Φ, K ⊙ K, the elimination and the penalty, on the GEMM sandwich (the paper's Algorithms 1, 2 and 4)."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.sparse.linalg import LinearOperator

from trek._util.arrays import Array, as_floats, offsets_of, runs
from trek._util.compiling import jit, lean, plain
from trek._util.errors import DataError
from trek._util.records import total
from trek._util.threads import on_threads, threaded

TERMS = 4  # entries of a row of Φ that the compiled loops take at a time
STRIP = 256  # rows of K that are worked on at a time, to stay in the cache


class Blocks:
    """The shape of a block-diagonal matrix whose block i has the rows ``offsets[i]:offsets[i + 1]``.

    Parameters
    ----------
    offsets : (n + 1,) integers
        Where each curve starts in the flat arrays, and then the total number of points.
    """

    def __init__(self, offsets: ArrayLike) -> None:
        self.offsets = np.array(offsets, dtype=np.int64)
        self.counts = np.diff(self.offsets)
        if not len(self.counts) or self.offsets[0] != 0 or (self.counts < 0).any():
            raise DataError("offsets must start at 0 and not decrease")
        self.starts = offsets_of(self.counts**2)
        self.rows = int(self.offsets[-1])
        self.size = int(self.starts[-1])

    @cached_property
    def owner(self) -> Array:
        """The block of each row."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def diagonal(self) -> Array:
        """The positions of the diagonal entries in the flat vector."""
        place = np.arange(self.rows) - self.offsets[self.owner]
        return self.starts[self.owner] + place * (self.counts[self.owner] + 1)

    def entries(self) -> tuple[Array, Array]:
        """The row and the column of every entry."""
        widths = self.counts[self.owner]
        rows = np.repeat(np.arange(self.rows), widths)
        return rows, np.arange(self.size) + (self.offsets[self.owner] - offsets_of(widths)[:-1])[rows]

    def split(self, flat: Array) -> list[Array]:
        """Views of the blocks."""
        return [flat[a : a + r * r].reshape(r, r) for a, r in zip(self.starts, self.counts, strict=False)]

    def outer(self, values: Array) -> Array:
        """y ⊙ y = diag[y_i y_iᵀ]."""
        return KhatriRao(np.asarray(values)[:, None], self.offsets) @ np.ones(1)

    def parts(self, cost: Array) -> list[tuple[int, int]]:
        """Fixed runs of blocks for threads, given each block's cost in floating-point operations."""
        total = offsets_of(cost)
        return runs(total, max(4_000_000, int(total[-1]) // 32 + 1))

    def expect(self, rows: int, name: str) -> None:
        if rows != self.rows:
            raise DataError(f"mismatched lengths: {name} has {rows} rows but the offsets end at {self.rows}")


class Symmetric(LinearOperator):
    """An operator that is its own adjoint."""

    def _rmatvec(self, x: Array) -> Array:
        return self._matvec(x)


def as_vector(x: Array, dtype: DTypeLike) -> Array:
    return plain(np.asarray(x, dtype)).ravel()


class Elimination(Symmetric):
    """𝒪: sets the diagonal of every block to zero.

    Parameters
    ----------
    offsets : (n + 1,) integers
        Where each curve starts in the flat arrays, and then the total number of points.
    dtype : float32 or float64
        The precision of the operator.

    References
    ----------
    Yun and Panaretos, arXiv:2501.08265, Algorithm 2.
    """

    def __init__(self, offsets: ArrayLike, dtype: DTypeLike = np.float64) -> None:
        self.blocks = Blocks(offsets)
        super().__init__(np.dtype(dtype), (self.blocks.size, self.blocks.size))

    def in_place(self, x: Array) -> Array:
        """Apply the elimination in O(|r|), to a vector that may be overwritten."""
        x[self.blocks.diagonal] = 0
        return x

    def _matvec(self, x: Array) -> Array:
        return self.in_place(x.flatten())


class Penalty(Symmetric):
    """A ↦ (PA + AP) / 2, which is (P ⊗ I + I ⊗ P) / 2.

    Parameters
    ----------
    matrix : (p, p) array
        The symmetric P.
    """

    def __init__(self, matrix: ArrayLike) -> None:
        self.matrix = as_floats("the penalty matrix", matrix)
        super().__init__(self.matrix.dtype, (self.matrix.size, self.matrix.size))

    def _matvec(self, x: Array) -> Array:
        square = x.reshape(self.matrix.shape)
        return (self.matrix @ square + square @ self.matrix).ravel() / 2


class KhatriRao(LinearOperator):
    """Φ ⊙ Φ: A ↦ diag[Φ_i A Φ_iᵀ], with adjoint diag[C_i] ↦ Σ Φ_iᵀ C_i Φ_i.

    One side of the sandwich is a matrix product for a run of curves. The other skips the zeros in each row of Φ, which
    for cubic B-splines leaves four terms.

    Parameters
    ----------
    features : (|r|, p) array
        Φ, in float32 or float64, which is the precision of the operator.
    offsets : (n + 1,) integers
    """

    def __init__(self, features: ArrayLike, offsets: ArrayLike) -> None:
        self.features = as_floats("features", features)
        self.blocks = Blocks(offsets)
        self.blocks.expect(len(self.features), "the feature matrix")
        size = self.features.shape[1]
        counts = self.blocks.counts
        self._first, self._entries = _runs_of(self.features)
        self._parts = self.blocks.parts(2 * counts * size * (counts + size))
        super().__init__(self.features.dtype, (self.blocks.size, size * size))

    def _of_part(self, first: int, last: int) -> tuple[Array, tuple[Array, Array, Array, Array]]:
        """The rows of Φ of a run of curves, and the index arrays that the compiled loops need."""
        offsets, starts = self.blocks.offsets[first : last + 1], self.blocks.starts[first:last]
        return self.features[offsets[0] : offsets[-1]], (self._first, self._entries, offsets, starts)

    def _matvec(self, x: Array) -> Array:
        out = np.zeros(self.shape[0], self.dtype)
        self.update(x, out, 0.0, eliminate=False)
        return out

    def update(self, x: Array, out: Array, keep: float, *, eliminate: bool = True) -> float:
        """out ← keep · out + 𝒪(Φ ⊙ Φ)x in one pass over `out`, as LSQR needs it. Returns the new ‖out‖²."""
        size = self.features.shape[1]
        square = np.zeros((size + TERMS, size), self.dtype)
        square[:size] = x.reshape(size, size)

        def spread(part: tuple[int, int]) -> float:
            features, shape = self._of_part(*part)
            return _spread(*shape, square @ features.T, out, self.dtype.type(keep), eliminate)

        return sum(threaded(spread, self._parts))

    def _rmatvec(self, x: Array) -> Array:
        flat = as_vector(x, self.dtype)

        def gather(part: tuple[int, int]) -> Array:
            features, shape = self._of_part(*part)
            half = np.zeros((features.shape[1] + TERMS, len(features)), self.dtype)
            _gather(*shape, flat, half)
            return np.asarray(half[:-TERMS] @ features, dtype=float)

        return total(threaded(gather, self._parts)).astype(self.dtype, copy=False).ravel()


def _runs_of(features: Array) -> tuple[Array, Array]:
    """Compress the rows: find where each one's non-zero entries begin, and pad those to a multiple of `TERMS`."""
    size = features.shape[1]
    present = features != 0
    first = present.argmax(axis=1)
    width = int(((size - present[:, ::-1].argmax(axis=1) - first) * present.any(axis=1)).max(initial=1))
    first = np.minimum(first, size - width)
    entries = np.zeros((len(first), -(-width // TERMS) * TERMS), features.dtype)
    entries[:, :width] = np.take_along_axis(features, first[:, None] + np.arange(width), axis=1)
    return first, entries


@lean
def _spread(
    first: Array, entries: Array, offsets: Array, starts: Array, half: Array, out: Array, keep: float, eliminate: bool
) -> float:
    """Block i ← keep · block i + Φ_i times its columns of `half`, which is AΦᵀ with some rows of zeros below."""
    squares = 0.0
    for i in range(len(starts)):
        count, left = np.uint64(offsets[i + 1] - offsets[i]), np.uint64(offsets[i] - offsets[0])
        for j in range(count):
            point, row = np.uint64(offsets[i]) + j, np.uint64(starts[i]) + j * count
            diagonal = keep * out[row + j]
            for start in range(0, entries.shape[1], TERMS):
                kept, top = keep if start == 0 else np.float32(1), first[point] + start
                a, b, c, d = entries[point, start : start + TERMS]
                w, x, y, z = half[top, left:], half[top + 1, left:], half[top + 2, left:], half[top + 3, left:]
                for k in range(count):
                    out[row + k] = kept * out[row + k] + a * w[k] + b * x[k] + c * y[k] + d * z[k]
            if eliminate:
                out[row + j] = diagonal
        block = out[starts[i] :]
        for k in range(count * count):
            squares += block[k] * block[k]
    return squares


@lean
def _gather(first: Array, entries: Array, offsets: Array, starts: Array, flat: Array, half: Array) -> None:
    """Add Φ_iᵀC_i to each curve's columns of `half`."""
    for i in range(len(starts)):
        count, left = np.uint64(offsets[i + 1] - offsets[i]), np.uint64(offsets[i] - offsets[0])
        for j in range(count):
            point, row = np.uint64(offsets[i]) + j, np.uint64(starts[i]) + j * count
            for start in range(0, entries.shape[1], TERMS):
                top = first[point] + start
                a, b, c, d = entries[point, start : start + TERMS]
                w, x, y, z = half[top, left:], half[top + 1, left:], half[top + 2, left:], half[top + 3, left:]
                for k in range(count):
                    entry = flat[row + k]
                    w[k] += a * entry
                    x[k] += b * entry
                    y[k] += c * entry
                    z[k] += d * entry


class KernelKhatriRao(Symmetric):
    """K ⊙ K: diag[C_i] ↦ diag[Σ_j K_ij C_j K_ijᵀ]. Each thread needs max(r, 256) × max(r) numbers of workspace.

    Parameters
    ----------
    kernel : (|r|, |r|) array, or a kernel space together with `times`
    offsets : (n + 1,) integers
    store : bool
        Keep K, which takes |r|² numbers, or compute it anew in each action, one curve's columns at a time.
    dtype : float32 or float64, by default that of the array
    """

    def __init__(
        self,
        kernel: Callable[[Array, Array], Array] | ArrayLike,
        offsets: ArrayLike,
        times: ArrayLike | None = None,
        *,
        store: bool = True,
        dtype: DTypeLike | None = None,
    ) -> None:
        self.blocks = blocks = Blocks(offsets)
        source = as_floats("the kernel matrix", kernel) if times is None else as_floats("times", times).astype(float)
        blocks.expect(len(source), "the kernel matrix")
        super().__init__(np.dtype(dtype or source.dtype), (blocks.size, blocks.size))

        def panel(i: int) -> Array:
            own = slice(blocks.offsets[i], blocks.offsets[i + 1])
            columns = kernel(source, source[own]) if callable(kernel) else source[:, own]
            return np.require(columns, self.dtype, ["C", "W"])

        self._parts = blocks.parts(blocks.counts * (4 * blocks.size + 100 * len(blocks.counts)))
        self._panel: Callable[[int], Array] = panel
        if store:
            groups = threaded(lambda part: [panel(i) for i in range(*part)], self._parts)
            self._panel = [each for group in groups for each in group].__getitem__

    def _matvec(self, x: Array) -> Array:
        flat = as_vector(x, self.dtype)
        out = np.zeros(self.shape[0], self.dtype)
        blocks = self.blocks

        def act(part: tuple[int, int]) -> None:
            for i in range(*part):
                if blocks.counts[i]:
                    _sandwich(self._panel(i), blocks.offsets, blocks.starts, flat, out[blocks.starts[i] :])

        on_threads(act, self._parts)
        return out


@jit
def _sandwich(panel: Array, offsets: Array, starts: Array, flat: Array, out: Array) -> None:
    """out ← Σ_j K_jᵀ C_j K_j, over the row blocks K_j of one curve's columns of K."""
    width = panel.shape[1]
    top = 0
    work = np.empty((max(_longest(offsets), STRIP), width), panel.dtype)
    term = np.empty(width * width, panel.dtype)
    for j in range(len(offsets) - 1):
        start = offsets[j]
        stop = offsets[j + 1]
        if stop > start:
            block = flat[starts[j] : starts[j + 1]].reshape(stop - start, stop - start)
            np.dot(block, panel[start:stop], work[start - top : stop - top])
        if stop > top and (j == len(offsets) - 2 or offsets[j + 2] - top > len(work)):  # one product for short blocks
            np.dot(panel[top:stop].T, work[: stop - top], term.reshape(width, width))
            for entry in range(width * width):
                out[entry] += term[entry]
            top = stop


@jit
def _longest(offsets: Array) -> int:
    longest = 0
    for i in range(len(offsets) - 1):
        longest = max(longest, offsets[i + 1] - offsets[i])
    return longest
