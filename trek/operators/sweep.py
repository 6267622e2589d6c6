"""K ⊙ K for the Laplacian kernel and its Matérn relatives on a line, exact in O(|r²| log |r|) and without K.

The action at (s, t) is Σ C(x, y) e^(−γ|s − x|) e^(−γ|t − y|) over all within-curve pairs (x, y). Two sweeps along the
sorted first coordinate, one from each end, cover x on either side of s. Along the second coordinate a binary tree
over the sorted times holds what has been swept: the paths to any y ≠ t split at one node, and the kernel
factorizes at that node's split point. So a pair adds to its own ancestors and reads their siblings.

A kernel P(d) e^(−d), with a polynomial P, factorizes in the same way into the terms of P(a + b) = Σ a^q P^(q)(b) / q!.
A node then holds a sum for each term in the first coordinate and each in the second.
"""

from collections.abc import Sequence
from math import factorial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from trek._util.arrays import Array, as_floats
from trek._util.compiling import jit, prefetch
from trek._util.errors import DataError, check_number
from trek._util.records import total
from trek._util.threads import threaded
from trek.operators.blocks import Blocks, Symmetric, as_vector

REACH = 150.0  # the tree is decayed to the sweep's position whenever it lags by this much of γ · time


class Factors(NamedTuple):
    """The factors of the kernel's terms along one axis, for a point that adds to the tree and one that reads it."""

    adding: Array
    reading: Array


def _factors(polynomial: tuple[float, ...], a: Array, b: Array, decays: Array | float) -> Factors:
    """a^q and P^(q)(b) / q!, times the `decays`, with q along a last axis."""
    orders = range(len(polynomial))
    reading = np.stack([Polynomial(polynomial).deriv(q)(b) / factorial(q) for q in orders], axis=-1) * decays
    return Factors(adding=reading if polynomial == (1.0,) else a[..., None] ** orders * decays, reading=reading)


class MaternKhatriRao(Symmetric):
    """`KernelKhatriRao` for P(d) exp(−d) at d = γ |s − t| on a line.

    Parameters
    ----------
    polynomial : sequence
        The coefficients of P, from the constant up. Rounding errors grow about P(d)-fold, for the largest d.
    gamma, offsets, times
        As for `LaplacianKhatriRao`.
    """

    def __init__(self, polynomial: Sequence[float], gamma: float, offsets: ArrayLike, times: ArrayLike) -> None:
        self.blocks = blocks = Blocks(offsets)
        times = as_floats("times", times).astype(float)
        blocks.expect(len(times), "times")
        if times.ndim != 1:
            raise DataError("the sweep needs times on a line")
        self._gamma = check_number("gamma", gamma)
        order = np.argsort(times, kind="stable")
        self._sorted = times[order]
        rank = np.argsort(order)
        levels = np.arange(max(len(times) - 1, 1).bit_length())
        owner = blocks.owner[order]
        firsts = blocks.offsets[owner]
        counts = np.diff(blocks.offsets)[owner]
        self._rows = np.c_[firsts, counts, blocks.starts[owner] + (order - firsts) * counts]
        self._leaves = (rank + (1 << len(levels))).astype(np.uint64)
        places = (rank[:, None] >> levels | 1) << levels  # the first leaf of the right child
        places[:, 0] = rank ^ 1  # leaves hold bare weights, so their factor is the kernel with the sibling itself
        splits = self._sorted[np.minimum(places, len(times) - 1)]
        gaps = self._gamma * abs(times[:, None] - splits)
        self._polynomial = tuple(map(float, polynomial))
        self._across = _factors(self._polynomial, gaps, gaps, np.exp(-gaps)[..., None])
        ahead = self._gamma * (self._sorted - (self._sorted[0] + self._sorted[-1]) / 2)
        self._along = {
            forward: _factors(self._polynomial, -d, d, 1.0) for forward, d in ((True, ahead), (False, -ahead))
        }
        super().__init__(np.dtype(float), (blocks.size, blocks.size))

    def _matvec(self, x: Array) -> Array:
        blocks = self.blocks
        flat = as_vector(x, float)

        def sweep(forward: bool) -> Array:
            out = np.empty(len(flat))
            factors = self._polynomial, self._along[forward], self._across
            _sweep(self._sorted, self._gamma, self._rows, forward, self._leaves, *factors, flat, out)
            return out

        return total((threaded if blocks.size * len(self._polynomial) ** 2 > 20_000 else map)(sweep, [True, False]))


class LaplacianKhatriRao(MaternKhatriRao):
    """`KernelKhatriRao` for exp(−γ |s − t|) on a line.

    Parameters
    ----------
    gamma : float
        γ, in the units of the times.
    offsets : (n + 1,) integers
        Where each curve starts in `times`, and then the total number of points.
    times : (|r|,) array
        The times of all the points, curve after curve.
    """

    def __init__(self, gamma: float, offsets: ArrayLike, times: ArrayLike) -> None:
        super().__init__([1.0], gamma, offsets, times)


@jit
def _sweep(
    times: Array,
    gamma: float,
    rows: Array,
    forward: bool,
    leaves: Array,
    polynomial: tuple[float, ...],
    along: Factors,
    across: Factors,
    flat: Array,
    out: Array,
) -> None:
    """Sweep the points in order of time. For each, `rows` has its curve's first point and length, and its row's start.

    The length of the `polynomial` is known to the compiler, which writes out the loops over the terms.
    """
    adding, reading = across
    levels = adding.shape[1]
    one = np.uint64(1)
    last = len(rows) - 1
    terms = len(polynomial)
    tree = np.zeros((2 << levels, terms, terms))
    anchor = times[0 if forward else last]
    ahead = 1 if forward else -1
    for step in range(len(rows)):
        row = step if forward else last - step
        lag = gamma * abs(times[row] - anchor)
        if lag > REACH:
            tree *= np.exp(-lag)
            anchor = times[row]
            lag = 0.0
        decay = np.exp(-lag)
        first = rows[row, 0]
        count = rows[row, 1]
        start = rows[row, 2]
        # Consecutive rows belong to unrelated curves, so the processor cannot guess what the next ones read.
        near = min(max(row + ahead, 0), last)
        far = min(max(row + 2 * ahead, 0), last)
        for j in range(0, rows[far, 1] + 7, 8):
            prefetch(leaves, rows[far, 0] + j)
            prefetch(flat, rows[far, 2] + j)
            prefetch(out, rows[far, 2] + j)
        for turn in range(2):  # a row acts on itself in the forward sweep only
            if (turn == 0) == forward:
                for j in range(count):
                    point = np.uint64(first + j)
                    weight = flat[np.uint64(start + j)] * (1 / decay)
                    coming = rows[near, 0] + min(j, rows[near, 1] - 1)
                    for level in range(3):
                        prefetch(adding, coming * levels * terms + 8 * level)
                    for level in range(4):
                        prefetch(tree, (np.int64(leaves[coming]) >> level) * terms * terms)
                    node = leaves[point]
                    for p in range(terms):
                        tree[node, 0, p] += weight * along.adding[row, p]
                    for level in range(1, levels):
                        node >>= one
                        for q in range(terms):
                            share = weight * adding[point, level, q]
                            for p in range(terms):
                                tree[node, q, p] += share * along.adding[row, p]
            else:
                for j in range(count):
                    point = np.uint64(first + j)
                    node = leaves[point]
                    entry = 0.0
                    for p in range(terms):
                        entry += tree[node, 0, p] * along.reading[row, p]
                    for level in range(levels):
                        for q in range(terms):
                            for p in range(terms):
                                entry += tree[node ^ one, q, p] * along.reading[row, p] * reading[point, level, q]
                        node >>= one
                    out[np.uint64(start + j)] = entry * decay
