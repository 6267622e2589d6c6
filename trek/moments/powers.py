"""The compiled pass for B-splines of degree 3 or less.

On a knot interval, with u the local coordinate in [−1, 1], every entry of z is a polynomial in u and y. So the z of
a curve, and Σ zzᵀ over points, are linear in the 35 power sums Σ yᵉuᵈ with d ≤ 12 − 3e. These vectorize.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array, frozen
from ..machine import exact, jit
from ..spaces.bsplines import Pieces
from .layout import layout_of

POWERS = [(e, d) for e in range(5) for d in range(13 - 3 * e)]
BUFFER = 256  # points that are summed at a time
LANES = 8  # buffers are padded with zeros to a multiple of this, which spares the loops a scalar tail
LONG_RUN = 20  # points an interval from which a sorted curve is cut into runs
_PAIRS = [(a, b) for a in range(4) for b in range(a, 4)]


class Tables(NamedTuple):
    """Constants of each knot interval k, the splines padded with zeros to four cubics."""

    breaks: Array
    guess: Array  # the interval at the start of each cell of a uniform grid
    cubics: Array  # [k, d, a]: the coefficient of uᵈ in spline a
    sextics: Array  # [k, pair, d]: the same for products of two splines
    slots: Array  # [k, 15]: where the 10 products, the 4 yφ and y² are in z


@lru_cache(maxsize=32)
def tables_of(pieces: Pieces) -> Tables:
    width, count = pieces.degree + 1, len(pieces.first)
    layout = layout_of(len(pieces.gram), width)
    cubics = np.zeros((count, 4, 4))
    cubics[:, :width, :width] = pieces.polynomials
    sextics = np.array([[np.convolve(cubic[a], cubic[b]) for a, b in _PAIRS] for cubic in cubics])
    live = np.c_[pieces.first[:, None] + np.minimum(np.arange(4), width - 1), np.full(count, layout.size)]
    slots = np.stack([layout.index[live[:, a], live[:, b]] for a, b in _PAIRS + [(a, 4) for a in range(5)]], axis=1)
    guess = np.searchsorted(pieces.breaks, np.arange(16 * count) / (16 * count), side="right") - 1
    arrays = pieces.breaks, guess.astype(np.uint64), cubics.transpose(0, 2, 1), sextics, slots.astype(np.uint64)
    return Tables(*(frozen(np.ascontiguousarray(array)) for array in arrays))


def point_products(tables: Tables, sums: Array, length: int) -> Array:
    """Σ zzᵀ over points, (length, length), from the power sums of each interval."""
    forms = np.zeros((len(sums), 15, 12))  # each entry of z in the monomials u⁰…u⁶, yu⁰…yu³, y²
    forms[:, :10, :7], forms[:, 10:14, 7:11], forms[:, 14, 11] = tables.sextics, tables.cubics.transpose(0, 2, 1), 1
    local = forms @ sums[:, _HANKEL] @ forms.transpose(0, 2, 1)
    slots = tables.slots.astype(np.int64)
    where = slots[:, :, None] * length + slots[:, None, :]
    return np.bincount(where.ravel(), local.ravel(), length * length).reshape(length, length)


_MONOMIALS = [(e, d) for e in range(3) for d in range(7 - 3 * e)]
_HANKEL = np.array([[POWERS.index((e + f, d + g)) for e, d in _MONOMIALS] for f, g in _MONOMIALS])


@jit
def spline_sums(
    times: Array,
    values: Array,
    offsets: Array,
    chosen: Array,
    ordered: bool,
    tables: Tables,
    frame: tuple[float, float, float, float],
    pilot: Array,
    z: Array,
    sums: Array,
) -> None:
    """Write the z of each chosen curve to a row of `z`, and add the power sums of all their points to `sums`.

    `frame` is (low, 1 / length, level, gain); y stands for gain · (value − level) less the cubic `pilot[k]`.
    """
    breaks, guess, cubics, sextics, slots = tables
    low, stretch, level, gain = frame
    count = len(breaks) - 1
    slope = 2 / (breaks[1:] - breaks[:-1])
    shift = -1 - breaks[:-1] * slope
    # Rows 0 … count − 1 gather the scattered points of an interval; the last row takes one run of a sorted curve.
    us, ys = np.zeros((count + 1, BUFFER + LANES)), np.zeros((count + 1, BUFFER + LANES))
    filled, run = np.zeros(count, np.uint64), np.zeros((1, 35))
    z[:] = 0
    for row in range(len(chosen)):
        start, stop = offsets[chosen[row]], offsets[chosen[row] + 1]
        if ordered and stop - start >= LONG_RUN * count:
            for k in range(count):
                end = stop if k == count - 1 else _search(times, start, stop, low, stretch, breaks[k + 1])
                run[:] = 0
                a, b, c0, c1, c2, c3 = stretch * slope[k], shift[k], pilot[k, 0], pilot[k, 1], pilot[k, 2], pilot[k, 3]
                while start < end:
                    size = min(end - start, BUFFER)
                    for j in range(np.uint64(size)):
                        u = _less(times[np.uint64(start) + j], low) * a + b
                        us[count, j] = u
                        ys[count, j] = _less(values[np.uint64(start) + j], level) * gain - (
                            c0 + u * (c1 + u * (c2 + u * c3))
                        )
                    _add_powers(us, ys, count, size, run, 0)
                    start += size
                for d in range(35):
                    sums[k, d] += run[0, d]
                for pair in range(10):
                    total = 0.0
                    for d in range(7):
                        total += sextics[k, pair, d] * run[0, d]
                    z[row, slots[k, pair]] += total
                for f in range(4):
                    total = 0.0
                    for d in range(4):
                        total += cubics[k, d, f] * run[0, 13 + d]
                    z[row, slots[k, 10 + f]] += total
                z[row, slots[k, 14]] += run[0, 23]
            continue
        for j in range(np.uint64(start), np.uint64(stop)):
            s = _less(times[j], low) * stretch
            i = guess[np.uint64(min(max(int(s * len(guess)), 0), len(guess) - 1))]
            while i + np.uint64(1) < np.uint64(count) and s >= breaks[i + np.uint64(1)]:
                i += np.uint64(1)
            u = s * slope[i] + shift[i]
            y = _less(values[j], level) * gain - (pilot[i, 0] + u * (pilot[i, 1] + u * (pilot[i, 2] + u * pilot[i, 3])))
            f0 = cubics[i, 0, 0] + u * (cubics[i, 1, 0] + u * (cubics[i, 2, 0] + u * cubics[i, 3, 0]))
            f1 = cubics[i, 0, 1] + u * (cubics[i, 1, 1] + u * (cubics[i, 2, 1] + u * cubics[i, 3, 1]))
            f2 = cubics[i, 0, 2] + u * (cubics[i, 1, 2] + u * (cubics[i, 2, 2] + u * cubics[i, 3, 2]))
            f3 = cubics[i, 0, 3] + u * (cubics[i, 1, 3] + u * (cubics[i, 2, 3] + u * cubics[i, 3, 3]))
            terms = (f0 * f0, f0 * f1, f0 * f2, f0 * f3, f1 * f1, f1 * f2, f1 * f3, f2 * f2, f2 * f3, f3 * f3,
                     y * f0, y * f1, y * f2, y * f3, y * y)  # fmt: skip
            for d in range(15):
                z[row, slots[i, d]] += terms[d]
            us[i, filled[i]], ys[i, filled[i]] = u, y
            filled[i] += np.uint64(1)
            if filled[i] == BUFFER:
                _add_powers(us, ys, np.int64(i), np.int64(filled[i]), sums, np.int64(i))
                filled[i] = 0
    for k in range(count):
        _add_powers(us, ys, k, np.int64(filled[k]), sums, k)


@exact
def _less(value: float, offset: float) -> float:
    """A difference that the compiler may not regroup: with a large offset, that would cost its digits."""
    return value - offset


@jit
def _search(times: Array, start: int, stop: int, low: float, stretch: float, edge: float) -> int:
    """The first position in sorted times[start:stop] at or past `edge` on the unit scale."""
    while stop - start >= 8 and _less(times[np.uint64(start + 7)], low) * stretch < edge:
        start += 8  # walking, unlike bisecting, reads memory in the order that the prefetcher expects
    while start < stop and _less(times[np.uint64(start)], low) * stretch < edge:
        start += 1
    return start


@jit
def _add_powers(us: Array, ys: Array, row: int, size: int, sums: Array, into: int) -> None:
    """Add the power sums of the first `size` points of a buffer's row. Three loops keep the sums in registers."""
    padded = (size + LANES - 1) // LANES * LANES
    for j in range(size, size + LANES):
        us[row, j] = ys[row, j] = 0.0
    a1 = a2 = a3 = a4 = a5 = a6 = a7 = a8 = a9 = a10 = a11 = a12 = 0.0
    for j in range(padded):
        u = us[row, j]
        u2 = u * u
        u3, u4 = u2 * u, u2 * u2
        u5, u6 = u4 * u, u4 * u2
        a1, a2, a3, a4, a5, a6 = a1 + u, a2 + u2, a3 + u3, a4 + u4, a5 + u5, a6 + u6
        a7, a8, a9, a10, a11, a12 = a7 + u6 * u, a8 + u4 * u4, a9 + u6 * u3, a10 + u5 * u5, a11 + u6 * u5, a12 + u6 * u6
    b0 = b1 = b2 = b3 = b4 = b5 = b6 = b7 = b8 = b9 = 0.0
    for j in range(padded):
        u, y = us[row, j], ys[row, j]
        u2 = u * u
        u3 = u2 * u
        y3 = y * u3
        y6 = y3 * u3
        b0, b1, b2, b3, b4 = b0 + y, b1 + y * u, b2 + y * u2, b3 + y3, b4 + y3 * u
        b5, b6, b7, b8, b9 = b5 + y3 * u2, b6 + y6, b7 + y6 * u, b8 + y6 * u2, b9 + y6 * u3
    c0 = c1 = c2 = c3 = c4 = c5 = c6 = d0 = d1 = d2 = d3 = e0 = 0.0
    for j in range(padded):
        u, y = us[row, j], ys[row, j]
        yy, y1 = y * y, y * u
        y2 = y1 * u
        y3 = y2 * u
        c0, c1, c2, c3, c4, c5, c6 = c0 + yy, c1 + y * y1, c2 + y1 * y1, c3 + y1 * y2, c4 + y2 * y2, c5 + y2 * y3, c6 + y3 * y3
        d0, d1, d2, d3, e0 = d0 + yy * y, d1 + yy * y1, d2 + yy * y2, d3 + yy * y3, e0 + yy * yy
    totals = (float(size), a1, a2, a3, a4, a5, a6, a7, a8, a9, a10, a11, a12, b0, b1, b2, b3, b4, b5, b6, b7, b8, b9,
              c0, c1, c2, c3, c4, c5, c6, d0, d1, d2, d3, e0)  # fmt: skip
    for d in range(35):
        sums[into, d] += totals[d]
