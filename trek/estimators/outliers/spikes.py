"""Single points that stand far out of their curves. No model is needed to see them, so none can hide them."""

import numpy as np

from trek._util.arrays import Array
from trek.data.curves import Curves

OVER_TYPICAL = 6  # times the upper quartile of the larger steps at its time; smooth sparse curves reach about 5
OVER_FLANKS = 2  # times the steps beside it, so that a peak of several points is no spike
SCALE_LEVELS = 7  # the most of a rating scale
PEERS = 25  # points, of neighbouring times, that give a quartile


def spikes(curves: Curves) -> Array:
    """Which points lie far above, or far below, both of their neighbours in time."""
    found = np.zeros(len(curves.values), dtype=bool)
    for own, part in curves.by_outcome():
        found[own] = not is_scale(part.values) and _spikes(part)
    return found


def is_scale(values: Array) -> bool:
    """Whether values are a few even steps, as yes and no or a rating are. None of them is then an error by its size."""
    steps = np.diff(np.unique(values))
    return 0 < len(steps) < SCALE_LEVELS and bool(steps.max() < 2.5 * steps.min())


def _spikes(curves: Curves) -> Array:
    times = curves.times if curves.times.ndim == 1 else curves.times[:, 0]
    owner = curves.owners
    order = np.lexsort((curves.values, times, owner))
    times = times[order].astype(float)
    values = curves.values[order].astype(float)
    here = np.arange(len(values))
    first = curves.offsets[owner]
    last = curves.offsets[owner + 1] - 1
    usual_gaps = (times[last] - times[first]) / np.maximum(last - first, 1)

    def neighbours(shift: int) -> Array:
        """Reflected at the ends of a curve."""
        places = here + shift
        places = np.where(places < first, 2 * first - places, np.where(places > last, 2 * last - places, places))
        return np.asarray(np.clip(places, first, last))

    def steps(start: Array, end: Array) -> Array:
        """A step over a long gap counts for less."""
        gaps = abs(times[end] - times[start]) / np.where(usual_gaps > 0, usual_gaps, 1)
        return np.asarray(abs(values[end] - values[start]) / np.maximum(gaps, 1))

    def flank(side: int) -> Array:
        """The step from one neighbour to the next, unless a reflection leads back to the point itself."""
        far = neighbours(2 * side)
        return np.asarray(steps(neighbours(side), far) * (far != here))

    before = neighbours(-1)
    after = neighbours(1)
    extreme = (values > values[before]) == (values > values[after])
    smaller, larger = np.sort([steps(before, here), steps(here, after)], axis=0)
    limits = np.maximum(OVER_FLANKS * np.maximum(flank(-1), flank(1)), OVER_TYPICAL * _typical(larger, times))
    found = np.zeros(len(values), dtype=bool)
    found[order] = extreme & (smaller > limits)
    return found


def _typical(steps: Array, times: Array) -> Array:
    """The upper quartile of the steps other than zero, in bins of time that keep equal times together."""
    moving = steps > 0
    if not moving.any():
        return steps
    edges = np.unique(np.sort(times[moving])[: max(1, moving.sum() - PEERS + 1) : PEERS])
    bins = np.searchsorted(edges[1:], times, side="right")
    counts = np.bincount(bins[moving])
    ranked = steps[moving][np.lexsort((steps[moving], bins[moving]))]
    return ranked[np.cumsum(counts) - counts + 3 * (counts - 1) // 4][bins]
