"""Quick passes over flat arrays of curves: their extent, and a pseudo-random key and a hash for each curve."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trek._util.arrays import Array, frozen, runs
from trek._util.compiling import jit, lean
from trek._util.threads import on_threads, threaded

FOLDS = 5  # the number of folds in every cross-validation
SAME_KEY = 1e-10  # keys that are closer differ by rounding only
FEW_TIES = 0.01  # up to this share of the curves may have tied keys, and so enter or leave a sample together
MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio: a product with it stirs all the higher bits


@dataclass(frozen=True)
class Extent:
    """Counts and ranges of a set of curves. Extents add, like the curves that they describe."""

    curves: int
    points: int
    paired: int  # curves with two points or more
    low: float
    high: float
    span: float  # the longest stretch of time that one curve covers
    subjects: int = 0  # their number if the curves are repeats; 0 if each curve is its own subject

    def __add__(self, other: "Extent") -> "Extent":
        return Extent(
            self.curves + other.curves,
            self.points + other.points,
            self.paired + other.paired,
            min(self.low, other.low),
            max(self.high, other.high),
            max(self.span, other.span),
            self.subjects + other.subjects,
        )


class Scan(NamedTuple):
    """The findings of one pass over the times and the values."""

    extent: Extent
    sorted: bool  # whether every curve's times are sorted
    increasing: bool  # whether they also never repeat
    finite: bool  # False if some time or value may be NaN or infinite


def scan(times: Array, values: Array, offsets: Array) -> Scan:
    """Look at every point once, on threads."""
    parts = list(threaded(lambda run: _scan(times, values, offsets[run[0] : run[1] + 1]), _chunks(offsets)))
    low, high, span, paired, unsorted, tied, totals = zip(*parts, strict=True)
    extent = Extent(
        curves=len(offsets) - 1, points=len(values), paired=sum(paired), low=min(low), high=max(high), span=max(span)
    )
    return Scan(
        extent=extent,
        sorted=not any(unsorted),
        increasing=not any(tied),
        finite=bool(np.isfinite([*totals, extent.low, extent.high]).all()),
    )


def _chunks(offsets: Array) -> list[tuple[int, int]]:
    return runs(offsets, max(1 << 19, int(offsets[-1]) // 16))


@jit
def _scan(times: Array, values: Array, offsets: Array) -> tuple[float, float, float, int, int, int, float]:
    low = np.inf
    high = -np.inf
    span = 0.0
    total = 0.0  # not finite if any term is not
    paired = unsorted = tied = 0
    one = np.uint64(1)  # unsigned indices let the loops vectorize
    for i in range(len(offsets) - 1):
        start = np.uint64(offsets[i])
        stop = np.uint64(offsets[i + 1])
        if start == stop:
            continue
        stalls = 0
        part = float(values[start]) + float(times[start])
        for j in range(start + one, stop):
            stalls += not times[j] > times[j - one]
            part += values[j]
        first = float(times[start])
        last = float(times[stop - one])
        if stalls:
            for j in range(start + one, stop):
                unsorted += not times[j] >= times[j - one]
            for j in range(start, stop):
                first = min(first, float(times[j]))
                last = max(last, float(times[j]))
                part += times[j]
        low = min(low, first)
        high = max(high, last)
        span = max(span, last - first)
        paired += 1 if stop - start > one else 0
        tied += stalls
        total += part
    return low, high, span, paired, unsorted, tied, total


def keys(times: Array, values: Array, offsets: Array, low: float, high: float) -> Array:
    """A number in [0, 1) for each curve that is as good as random, for folds and subsamples.

    It comes from the curve's own shape, so it survives reordering, chunking and changes of units. Where many curves
    share a shape, as all do that have the same one or two visits, they are spread evenly in the order of their values.
    """
    out = np.zeros(len(offsets) - 1)
    on_threads(
        lambda run: _keys(times, values, offsets[run[0] : run[1] + 1], low, 1 / (high - low or 1), out[run[0] :]),
        _chunks(offsets),
    )
    seen = np.flatnonzero(np.diff(offsets))
    if np.count_nonzero(np.diff(np.sort(out[seen])) < SAME_KEY) <= FEW_TIES * len(seen):
        return out
    seen = seen[np.argsort(out[seen])]
    shapes = np.cumsum(np.diff(out[seen], prepend=-1) >= SAME_KEY)
    order = np.lexsort((values[offsets[seen + 1] - 1], values[offsets[seen]], shapes))
    ranks = np.arange(len(seen)) - np.searchsorted(shapes, shapes)
    out[seen[order]] = (out[seen[order]] + ranks * (np.sqrt(5) - 1) / 2) % 1
    return out


@jit
def _keys(times: Array, values: Array, offsets: Array, low: float, gain: float, out: Array) -> None:
    for i in range(len(offsets) - 1):
        t = times[offsets[i] : offsets[i + 1]]
        y = values[offsets[i] : offsets[i + 1]]
        if len(t) == 0:
            continue
        base = float(y[0])
        st = sy = syy = sty = styy = 0.0
        for j in range(len(t)):
            u = (t[j] - low) * gain
            v = y[j] - base
            st += u
            sy += v
            syy += v * v
            sty += u * v
            styy += u * v * v
        level = sy / len(t)
        spread = syy - level * sy
        # The mean time, plus the mean time weighted by squared deviations; its late digits are the key.
        weighted = (styy - 2 * level * sty + level * level * st) / spread if 0 < spread < np.inf else 0.0
        out[i] = (np.e * 211 * st / len(t) + np.pi * 199 * weighted + np.sqrt(2) * len(t)) % 1


def hashes(arrays: list[Array], offsets: Array) -> Array:
    """A 64-bit hash of each curve's rows in the arrays."""
    out = np.zeros(len(offsets) - 1, dtype=np.uint64)
    for array in arrays:
        bits = np.ascontiguousarray(array, dtype=float).reshape(-1).view(np.uint64)
        _stir(frozen(bits), offsets * (len(bits) // len(array)), out)
    return out


def hashes_of_groups(members: Array, groups: Array) -> Array:
    """A 64-bit hash of each group, from the `hashes` of its members in any order."""
    sums = np.zeros(groups.max() + 1, dtype=np.uint64)
    np.add.at(sums, groups, hashes([members.view(float)], np.arange(len(members) + 1)))
    return sums


def point_keys(arrays: list[Array], offsets: Array) -> Array:
    """A 64-bit key for each point, from its own row and from all the rows of its curve, in any order."""
    own = hashes(arrays, np.arange(offsets[-1] + 1))
    sums = np.diff(np.concatenate([np.zeros(1, dtype=np.uint64), np.cumsum(own)])[offsets])
    return np.asarray(own * MIXER + sums.repeat(np.diff(offsets)))


@lean
def _stir(bits: Array, offsets: Array, out: Array) -> None:
    """Hash each curve. Comparing is faster than hashing, so a curve that equals the one before takes its hash."""
    before = np.uint64(0)
    for i in range(len(out)):
        start, count = offsets[i], offsets[i + 1] - offsets[i]
        state = out[i]
        differences = np.uint64(i == 0 or state != before or count != start - offsets[i - 1])
        before = state
        if not differences:
            for j in range(count):
                differences |= bits[np.uint64(start + j)] ^ bits[np.uint64(start + j - count)]
        if not differences:
            out[i] = out[i - 1]
            continue
        for j in range(start, start + count):
            state = ((state + MIXER) ^ bits[j]) * MIXER
            state ^= state >> np.uint64(29)
        out[i] = state
