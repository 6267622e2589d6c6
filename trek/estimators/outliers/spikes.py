"""Spikes: single points far from their neighbours. They are found without a model, so no fit can mask them."""

import numpy as np

from trek._util.arrays import Array
from trek._util.compiling import lean, plain
from trek.data.curves import Curves

# A spike is so many times the upper quartile of the larger steps at its time; smooth sparse curves reach about 5.
OVER_TYPICAL = 6
OVER_FLANKS = 2  # it is also so many times the steps beside it, so that a peak of several points is no spike
SCALE_LEVELS = 7  # the most levels of a rating scale
PEERS = 25  # the number of points at neighbouring times that give a quartile


def spikes(curves: Curves) -> Array:
    """A mask of the points that lie far above, or far below, both of their neighbours in time."""
    found = np.zeros(len(curves.values), dtype=bool)
    for own, part in curves.by_outcome():
        found[own] = not is_scale(part.values) and _spikes(part)
    return found


def is_scale(values: Array) -> bool:
    """Whether the values are a few even steps, as those of a rating scale are. Their size then shows no error."""
    if len(np.unique(values[: SCALE_LEVELS**2])) > SCALE_LEVELS:  # a quick test that rejects most data
        return False
    steps = np.diff(np.unique(values))
    return 0 < len(steps) < SCALE_LEVELS and bool(steps.max() < 2.5 * steps.min())


def _spikes(curves: Curves) -> Array:
    times = curves.times if curves.times.ndim == 1 else curves.times[:, 0]
    order = slice(None) if curves.increasing else np.lexsort((curves.values, times, curves.owners))
    times, values = (np.array(each[order], dtype=float) for each in (times, curves.values))
    heights, steps = np.zeros((2, len(values)))
    _heights(times, values, plain(curves.offsets), heights, steps)
    found = np.zeros(len(values), dtype=bool)
    found[order] = _above_typical(heights / OVER_TYPICAL, steps, times)
    return found


@lean
def _heights(times: Array, values: Array, offsets: Array, heights: Array, steps: Array) -> None:
    """For each point, the larger of its steps to its neighbours.

    If it is a lone peak, its height is the smaller step.
    """
    for i in range(len(offsets) - 1):
        t, y = times[offsets[i] : offsets[i + 1]], values[offsets[i] : offsets[i + 1]]
        last = len(t) - 1
        for j in range(len(t) if last > 0 else 0):
            before, after = _reflected(j - 1, last), _reflected(j + 1, last)
            rise, fall = _step(t, y, before, j), _step(t, y, j, after)
            steps[offsets[i] + j] = max(rise, fall)
            if (y[j] > y[before]) == (y[j] > y[after]):
                earlier, later = _reflected(j - 2, last), _reflected(j + 2, last)  # either may be the point itself
                flank = max(_step(t, y, before, earlier) * (earlier != j), _step(t, y, after, later) * (later != j))
                heights[offsets[i] + j] = min(rise, fall) if min(rise, fall) > OVER_FLANKS * flank else 0.0


@lean
def _reflected(place: int, last: int) -> int:
    return min(max(last - abs(last - abs(place)), 0), last)


@lean
def _step(times: Array, values: Array, start: int, end: int) -> float:
    """The size of a step, discounted if its gap in time is longer than is usual in its curve."""
    usual = (times[-1] - times[0]) / (len(times) - 1)
    gap = abs(times[end] - times[start])
    return abs(values[end] - values[start]) * (usual / gap if gap > usual else 1.0)  # type: ignore[no-any-return]


def _above_typical(sizes: Array, steps: Array, times: Array) -> Array:
    """A mask of the sizes that exceed the upper quartile of the non-zero steps in their bin of time."""
    moving = steps > 0
    found = np.zeros(len(sizes), dtype=bool)
    if not moving.any():
        return found
    edges = np.unique(np.sort(times[moving])[: max(1, moving.sum() - PEERS + 1) : PEERS])
    bins = np.searchsorted(edges[1:], times, side="right")
    counts = np.bincount(bins, moving).astype(np.int64)
    ranks = 3 * (counts - 1) // 4
    largest = np.zeros(len(counts))
    np.maximum.at(largest, bins, sizes)
    for number in np.flatnonzero(
        np.bincount(bins, moving & (steps < largest[bins])) > ranks
    ):  # only these bins can hold a spike
        own = np.flatnonzero(bins == number)
        found[own] = sizes[own] > np.sort(steps[own][moving[own]])[ranks[number]]
    return found
