"""The compiled pass for B-splines of degree 3 or less.

On a knot interval, with u the local coordinate in [−1, 1], every entry of z is a polynomial in u and y. So the z of
a curve, and Σ zzᵀ over points, are linear in the 35 power sums Σ yᵉuᵈ with d ≤ 12 − 3e. These vectorize.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from trek._util.arrays import Array, frozen
from trek._util.compiling import exact, jit, lean, prefetch
from trek.data.curves import Curves
from trek.operators.moments.layout import layout_of
from trek.spaces.bsplines import Pieces

POWERS = [(e, d) for e in range(5) for d in range(13 - 3 * e)]
BUFFER = 256  # points that are summed at a time
LANES = 8  # buffers are padded with zeros to a multiple of this, which spares the loops a scalar tail
AHEAD = 384  # memory is prefetched so many points ahead
LONG_RUN = 12  # a sorted curve is summed by runs if it has at least this many points per knot interval
_PAIRS = [(a, b) for a in range(4) for b in range(a, 4)]


class Tables(NamedTuple):
    """Constants of each knot interval k, the splines padded with zeros to four cubics."""

    breaks: Array
    slopes: Array  # the slope of u in the unit time
    guess: Array  # the interval at the start of each cell of a uniform grid
    cubics: Array  # [k, d, a]: the coefficient of uᵈ in spline a
    sextics: Array  # [k, pair, d]: the same for products of two splines
    slots: Array  # [k, 15]: where the 10 products, the 4 yφ and y² are in z


class Frame(NamedTuple):
    """The working units: the time (t − low) · stretch, and the value (y − level) · gain."""

    low: float
    stretch: float
    level: float
    gain: float


class Points(NamedTuple):
    """Flat arrays of curves, where each chosen curve starts and stops in them, and the `rows` of z to fill."""

    times: Array
    values: Array
    starts: Array
    stops: Array
    rows: Array


class Workspace(NamedTuple):
    """The scratch arrays of the kernels, which allocate nothing themselves."""

    us: Array  # for each knot interval, the local times that wait to be summed
    ys: Array  # their values
    filled: Array  # how many wait in each interval
    run: Array  # the power sums of one run of points
    placed: Array  # the u and y of a batch of points
    where: Array  # their interval and their row of z

    @classmethod
    def of(cls, intervals: int) -> "Workspace":
        return cls(
            us=np.empty((intervals, BUFFER + LANES)),
            ys=np.empty((intervals, BUFFER + LANES)),
            filled=np.zeros(intervals, np.uint64),
            run=np.empty((1, len(POWERS))),
            placed=np.empty((2, BUFFER)),
            where=np.empty((2, BUFFER), np.uint64),
        )


@lru_cache(maxsize=32)
def tables_of(pieces: Pieces) -> Tables:
    width = pieces.degree + 1
    count = len(pieces.first)
    layout = layout_of(len(pieces.gram), width)
    cubics = np.zeros((count, 4, 4))
    cubics[:, :width, :width] = pieces.polynomials
    sextics = np.array([[np.convolve(cubic[a], cubic[b]) for a, b in _PAIRS] for cubic in cubics])
    live = np.c_[pieces.first[:, None] + np.minimum(np.arange(4), width - 1), np.full(count, layout.size)]
    slots = np.stack([layout.index[live[:, a], live[:, b]] for a, b in _PAIRS + [(a, 4) for a in range(5)]], axis=1)
    guess = np.searchsorted(pieces.breaks, np.arange(16 * count) / (16 * count), side="right") - 1
    arrays = (
        pieces.breaks,
        2 / np.diff(pieces.breaks),
        guess.astype(np.uint64),
        cubics.transpose(0, 2, 1),
        sextics,
        slots.astype(np.uint64),
    )
    return Tables(*(frozen(np.ascontiguousarray(array)) for array in arrays))


def point_products(tables: Tables, sums: Array, length: int) -> Array:
    """Σ zzᵀ over points, (length, length), from the power sums of each interval."""
    forms = np.zeros((len(sums), 15, 12))  # each entry of z in the monomials u⁰…u⁶, yu⁰…yu³, y²
    forms[:, :10, :7] = tables.sextics
    forms[:, 10:14, 7:11] = tables.cubics.transpose(0, 2, 1)
    forms[:, 14, 11] = 1
    local = forms @ sums[:, _HANKEL] @ forms.transpose(0, 2, 1)
    slots = tables.slots.astype(np.int64)
    where = slots[:, :, None] * length + slots[:, None, :]
    return np.bincount(where.ravel(), local.ravel(), length * length).reshape(length, length)


_MONOMIALS = [(e, d) for e in range(3) for d in range(7 - 3 * e)]
_HANKEL = np.array([[POWERS.index((e + f, d + g)) for e, d in _MONOMIALS] for f, g in _MONOMIALS])


def spline_sums(
    curves: Curves, chosen: Array, tables: Tables, frame: Frame, centre_cubics: Array, z: Array, sums: Array
) -> None:
    """Write the z of each chosen curve to a row of `z`, which has one to spare, and add the power sums to `sums`.

    y stands for the value in the units of `frame`, less the cubic `centre_cubics[k]`.
    """
    least = LONG_RUN * len(centre_cubics) if curves.sorted else len(curves.values) + 1
    starts, stops, order, long = _prepare(curves.offsets, chosen, least, z)
    for kernel, rows in ((_by_runs, order[:long]), (_by_points, order[long:])):
        if len(rows):
            points = Points(times=curves.times, values=curves.values, starts=starts, stops=stops, rows=rows)
            kernel(points, tables, frame, centre_cubics, Workspace.of(len(centre_cubics)), z, sums)


@jit
def _prepare(offsets: Array, chosen: Array, least: int, z: Array) -> tuple[Array, Array, Array, int]:
    """Clear `z`. Return the curves' bounds, their rows with the long ones (≥ `least` points) first, and how many."""
    for row in range(len(z)):
        for entry in range(z.shape[1]):
            z[row, entry] = 0.0
    starts = np.empty_like(chosen)
    stops = np.empty_like(chosen)
    order = np.empty_like(chosen)
    long = 0
    for row in range(len(chosen)):
        starts[row] = offsets[chosen[row]]
        stops[row] = offsets[chosen[row] + 1]
        long += stops[row] - starts[row] >= least
    front = 0
    back = long
    for row in range(len(chosen)):
        if stops[row] - starts[row] >= least:
            order[front] = row
            front = front + 1
        else:
            order[back] = row
            back = back + 1
    return starts, stops, order, long


@lean
def _by_runs(
    data: Points, tables: Tables, frame: Frame, centre_cubics: Array, work: Workspace, z: Array, sums: Array
) -> None:
    """Long sorted curves: each knot interval is a contiguous run, summed at once."""
    breaks, slopes, _, cubics, sextics, slots = tables
    times, values, starts, stops, rows = data
    low, stretch, level, gain = frame
    us = work.us
    ys = work.ys
    run = work.run
    for row in rows:
        start = starts[row]
        stop = stops[row]
        for k in range(len(centre_cubics)):
            end = stop if k == len(centre_cubics) - 1 else _search(times, start, stop, low, stretch, breaks[k + 1])
            a = stretch * slopes[k]
            b = -1 - breaks[k] * slopes[k]
            c0 = centre_cubics[k, 0]
            c1 = centre_cubics[k, 1]
            c2 = centre_cubics[k, 2]
            c3 = centre_cubics[k, 3]
            for d in range(35):
                run[0, d] = 0.0
            while start < end:
                size = min(end - start, BUFFER)
                for j in range(np.uint64(size)):
                    u = _less(times[np.uint64(start) + j], low) * a + b
                    rough = c0 + u * (c1 + u * (c2 + u * c3))
                    us[0, j] = u
                    ys[0, j] = _less(values[np.uint64(start) + j], level) * gain - rough
                for coming in range(start + AHEAD, start + AHEAD + size, 8):  # memory works while the powers are summed
                    prefetch(times, coming)
                    prefetch(values, coming)
                _add_powers(us, ys, np.int64(0), size, run)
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


@lean
def _by_points(
    data: Points, tables: Tables, frame: Frame, centre_cubics: Array, work: Workspace, z: Array, sums: Array
) -> None:
    """Any other curves: z grows point by point, and points wait in their interval's buffer for the power sums.

    Points are first placed, a batch at a time, and then summed, with every address read before anything is written.
    Otherwise each load would wait for the stores before it, whose addresses depend on the data.
    """
    breaks, slopes, guess, cubics, _, slots = tables
    times, values, starts, stops, rows = data
    low, stretch, level, gain = frame
    us = work.us
    ys = work.ys
    filled = work.filled
    placed = work.placed
    where = work.where
    count = np.uint64(len(centre_cubics))
    one = np.uint64(1)
    current = 0
    resume = starts[rows[0]]
    while current < len(rows):
        size = np.uint64(0)
        while size < BUFFER and current < len(rows):
            stop = min(stops[rows[current]], resume + BUFFER - np.int64(size))
            for j in range(np.uint64(resume), np.uint64(stop)):
                s = _less(times[j], low) * stretch
                k = guess[np.uint64(min(max(int(s * len(guess)), 0), len(guess) - 1))]
                while s >= breaks[k + one] and k + one < count:
                    k += one
                placed[0, size] = (s - breaks[k]) * slopes[k] - 1
                placed[1, size] = _less(values[j], level) * gain
                where[0, size] = k
                where[1, size] = rows[current]
                size += one
            resume = stop
            if stop == stops[rows[current]]:
                current += 1
                resume = starts[rows[min(current, len(rows) - 1)]]
        for j in range(size):
            k = where[0, j]
            row = where[1, j]
            u = placed[0, j]
            y = placed[1, j] - (
                centre_cubics[k, 0] + u * (centre_cubics[k, 1] + u * (centre_cubics[k, 2] + u * centre_cubics[k, 3]))
            )
            f0 = cubics[k, 0, 0] + u * (cubics[k, 1, 0] + u * (cubics[k, 2, 0] + u * cubics[k, 3, 0]))
            f1 = cubics[k, 0, 1] + u * (cubics[k, 1, 1] + u * (cubics[k, 2, 1] + u * cubics[k, 3, 1]))
            f2 = cubics[k, 0, 2] + u * (cubics[k, 1, 2] + u * (cubics[k, 2, 2] + u * cubics[k, 3, 2]))
            f3 = cubics[k, 0, 3] + u * (cubics[k, 1, 3] + u * (cubics[k, 2, 3] + u * cubics[k, 3, 3]))
            a = slots[k, 0]
            b = slots[k, 4]
            c = slots[k, 7]
            d = slots[k, 9]
            e = slots[k, 10]
            last = slots[k, 14]
            place = filled[k]
            _add_four(z, row, a, f0, f0, f1, f2, f3)
            _add_four(z, row, e, y, f0, f1, f2, f3)
            z[row, b] += f1 * f1
            z[row, b + one] += f1 * f2
            z[row, b + one + one] += f1 * f3
            z[row, c] += f2 * f2
            z[row, c + one] += f2 * f3
            z[row, d] += f3 * f3
            z[row, last] += y * y
            us[k, place] = u
            ys[k, place] = y
            filled[k] = place + one
            if place + one == BUFFER:
                _add_powers(us, ys, np.int64(k), np.int64(place + one), sums)
                filled[k] = 0
    for rest in range(len(centre_cubics)):
        _add_powers(us, ys, rest, np.int64(filled[rest]), sums)


@lean
def _add_four(z: Array, row: int, slot: int, weight: float, f0: float, f1: float, f2: float, f3: float) -> None:
    """Add four entries to a row of z. Below degree 3 their padding may pass the row's end, so `z` has a spare row."""
    z[row, slot] += weight * f0
    z[row, slot + np.uint64(1)] += weight * f1
    z[row, slot + np.uint64(2)] += weight * f2
    z[row, slot + np.uint64(3)] += weight * f3


@exact
def _less(value: float, offset: float) -> float:
    """A difference that the compiler may not regroup: with a large offset, that would cost its digits."""
    return value - offset


@lean
def _search(times: Array, start: int, stop: int, low: float, stretch: float, edge: float) -> int:
    """The first position in sorted times[start:stop] at or past `edge` on the unit scale."""
    while stop - start >= 8 and _less(times[np.uint64(start + 7)], low) * stretch < edge:
        start += 8  # walking, unlike bisecting, reads memory in the order that the prefetcher expects
    while start < stop and _less(times[np.uint64(start)], low) * stretch < edge:
        start += 1
    return start


@lean
def _add_powers(us: Array, ys: Array, row: int | np.integer, size: int | np.integer, sums: Array) -> None:
    """Add the power sums of the first `size` points of a buffer's row to that row of `sums`.

    Three loops keep the sums in registers.
    """
    padded = (size + LANES - 1) // LANES * LANES
    for j in range(size, size + LANES):
        us[row, j] = ys[row, j] = 0.0
    a1 = a2 = a3 = a4 = a5 = a6 = a7 = a8 = a9 = a10 = a11 = a12 = 0.0
    for j in range(padded):
        u = us[row, j]
        u2 = u * u
        u3 = u2 * u
        u4 = u2 * u2
        u5 = u4 * u
        u6 = u4 * u2
        a1 = a1 + u
        a2 = a2 + u2
        a3 = a3 + u3
        a4 = a4 + u4
        a5 = a5 + u5
        a6 = a6 + u6
        a7 = a7 + u6 * u
        a8 = a8 + u4 * u4
        a9 = a9 + u6 * u3
        a10 = a10 + u5 * u5
        a11 = a11 + u6 * u5
        a12 = a12 + u6 * u6
    b0 = b1 = b2 = b3 = b4 = b5 = b6 = b7 = b8 = b9 = 0.0
    for j in range(padded):
        u = us[row, j]
        y = ys[row, j]
        u2 = u * u
        u3 = u2 * u
        y3 = y * u3
        y6 = y3 * u3
        b0 = b0 + y
        b1 = b1 + y * u
        b2 = b2 + y * u2
        b3 = b3 + y3
        b4 = b4 + y3 * u
        b5 = b5 + y3 * u2
        b6 = b6 + y6
        b7 = b7 + y6 * u
        b8 = b8 + y6 * u2
        b9 = b9 + y6 * u3
    c0 = c1 = c2 = c3 = c4 = c5 = c6 = d0 = d1 = d2 = d3 = e0 = 0.0
    for j in range(padded):
        u = us[row, j]
        y = ys[row, j]
        yy = y * y
        y1 = y * u
        y2 = y1 * u
        y3 = y2 * u
        c0 = c0 + yy
        c1 = c1 + y * y1
        c2 = c2 + y1 * y1
        c3 = c3 + y1 * y2
        c4 = c4 + y2 * y2
        c5 = c5 + y2 * y3
        c6 = c6 + y3 * y3
        d0 = d0 + yy * y
        d1 = d1 + yy * y1
        d2 = d2 + yy * y2
        d3 = d3 + yy * y3
        e0 = e0 + yy * yy
    totals = (float(size), a1, a2, a3, a4, a5, a6, a7, a8, a9, a10, a11, a12, b0, b1, b2, b3, b4, b5, b6, b7, b8, b9,
              c0, c1, c2, c3, c4, c5, c6, d0, d1, d2, d3, e0)  # fmt: skip
    for d, total in enumerate(totals):
        sums[row, d] += total
