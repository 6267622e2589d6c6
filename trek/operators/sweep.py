"""K ⊙ K for the Laplacian kernel on a line, exact in O(|r²| log |r|) and without K.

The action at (s, t) is Σ C(x, y) e^(−γ|s − x|) e^(−γ|t − y|) over all within-curve pairs (x, y). Two sweeps along the
sorted first coordinate, one from each end, cover x on either side of s. Along the second coordinate a binary tree
over the sorted times holds what has been swept: any y ≠ t part from t at exactly one node, and the kernel
factorizes at that node's split point. So a pair adds to its own ancestors and reads their siblings.
"""

from typing import Any

import numpy as np

from ..arrays import Array, as_floats
from ..errors import DataError, check_number
from ..machine import jit, threaded
from .blocks import Blocks, Symmetric, as_vector

REACH = 150.0  # the tree is decayed to the sweep's position whenever it lags by this much of γ · time


class LaplacianKhatriRao(Symmetric):
    """`KernelKhatriRao` for exp(−γ |s − t|) at `times` of shape (|r|,)."""

    def __init__(self, gamma: float, offsets: Any, times: Any) -> None:
        self.blocks = blocks = Blocks(offsets)
        times = as_floats("times", times).astype(float)
        blocks.expect(len(times), "times")
        if times.ndim != 1:
            raise DataError("the sweep needs times on a line")
        self._gamma, self._times = check_number("gamma", gamma), times
        self._order = np.argsort(times, kind="stable")
        rank = np.argsort(self._order)
        levels = np.arange(max(len(times) - 1, 1).bit_length())
        self._leaves = (rank + (1 << len(levels))).astype(np.uint64)
        places = (rank[:, None] >> levels | 1) << levels  # the first leaf of the right child
        places[:, 0] = rank ^ 1  # leaves hold bare weights, so their factor is the kernel with the sibling itself
        splits = times[self._order][np.minimum(places, len(times) - 1)]
        self._decays = np.exp(-self._gamma * abs(times[:, None] - splits))
        super().__init__(np.dtype(float), (blocks.size, blocks.size))

    def _matvec(self, x: Array) -> Array:
        blocks, flat = self.blocks, as_vector(x, float)

        def sweep(forward: bool) -> Array:
            shape = blocks.offsets, blocks.starts, blocks.owner
            return _sweep(self._times, self._gamma, self._order, forward, *shape, self._leaves, self._decays, flat)

        one, other = (threaded if blocks.size > 20_000 else map)(sweep, [True, False])
        one += other
        return one


@jit
def _sweep(
    times: Array,
    gamma: float,
    order: Array,
    forward: bool,
    offsets: Array,
    starts: Array,
    owner: Array,
    leaves: Array,
    decays: Array,
    flat: Array,
) -> Array:
    levels, one = decays.shape[1], np.uint64(1)
    tree, out = np.zeros(2 << levels), np.empty(len(flat))
    anchor = times[order[0 if forward else -1]]
    for step in range(len(order)):
        row = order[step if forward else -1 - step]
        lag = gamma * abs(times[row] - anchor)
        if lag > REACH:
            tree *= np.exp(-lag)
            anchor, lag = times[row], 0.0
        decay = np.exp(-lag)
        first, count = offsets[owner[row]], offsets[owner[row] + 1] - offsets[owner[row]]
        start = starts[owner[row]] + (row - first) * count
        for turn in range(2):  # a row acts on itself in the forward sweep only
            if (turn == 0) == forward:
                for j in range(count):
                    point, weight = np.uint64(first + j), flat[np.uint64(start + j)] * (1 / decay)
                    node = leaves[point]
                    tree[node] += weight
                    for level in range(1, levels):
                        node >>= one
                        tree[node] += weight * decays[point, level]
            else:
                for j in range(count):
                    point = np.uint64(first + j)
                    node = leaves[point]
                    total = tree[node] + tree[node ^ one] * decays[point, 0]
                    for level in range(1, levels):
                        node >>= one
                        total += tree[node ^ one] * decays[point, level]
                    out[np.uint64(start + j)] = total * decay
    return out
