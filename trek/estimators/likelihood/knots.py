"""The default space: generous cubic splines, on knots that follow the visits."""

import numpy as np

from trek._util.arrays import Array
from trek.data.sources import Source, sample
from trek.spaces.bsplines import MAX_KNOTS, BSpline
from trek.spaces.domain import Domain

FEWEST_KNOTS = 24  # more than pooled sparse curves resolve; the priors, not the basis, do the smoothing
KNOTS_PER_POINT = 2  # of a typical curve: enough to pass through nearly all of its points
CHEAP_KNOTS = 100  # past these, curves that share no grid get a knot for every two points: a step costs their cube
QUANTILES = 20  # through which the warp passes; more would follow the chance gaps of a continuous design
VISITS_SHARE = 0.75  # of the warp that follows the visits. The rest is plain time, so that gaps keep some length
SAMPLE = 3000  # curves whose times show the design
TABLE = 8 * MAX_KNOTS  # times at which the warp is tabulated, to be inverted
SAME_TIME = 1e-6  # of the domain: closer times differ by rounding only


def default_space(source: Source, domain: Domain | None, least: int) -> BSpline:
    """Cubic splines on at least `least` knots that are equidistant in a warped time, in which the visits are even."""
    low, high = BSpline().settle(source, domain)[0].ends
    curves = sample(source, SAMPLE)
    visits = _distinct((curves.times.astype(float) - low) / (high - low))
    plain, warped = _warp(visits)
    count = _knot_count(curves.counts, len(visits), least)
    inner = np.interp(np.linspace(0, 1, count)[1:-1], warped, plain)
    return BSpline(knots=np.r_[low, low + (high - low) * inner, high], penalty="curvature")


def _warp(visits: Array) -> tuple[Array, Array]:
    """A table of plain against warped time on [0, 1], for sorted visits. Before and after them, time is plain."""
    from scipy.interpolate import PchipInterpolator

    even = np.linspace(0, 1, TABLE)
    if len(visits) < 2:
        return even, even

    def quantiles(shares: Array) -> Array:
        return np.interp(shares, np.linspace(0, 1, len(visits)), visits)

    shares = np.linspace(0, 1, min(len(visits), QUANTILES))
    plain = _distinct(np.r_[even, quantiles(even)])
    within = np.clip(plain, visits[0], visits[-1])
    ranks = PchipInterpolator(quantiles(shares), shares)(within)
    shift = visits[0] + (visits[-1] - visits[0]) * ranks - within
    return plain, plain + VISITS_SHARE * shift


def _distinct(times: Array) -> Array:
    ordered = np.unique(times)
    return ordered[np.diff(ordered, prepend=-np.inf) > SAME_TIME]


def _knot_count(counts: Array, visits: int, least: int) -> int:
    typical = np.square(counts, dtype=float).sum() / counts.sum()  # the length of the curve of a random point
    wanted = KNOTS_PER_POINT * typical
    if visits > wanted:  # no common grid
        wanted = min(wanted, max(CHEAP_KNOTS, typical / KNOTS_PER_POINT))
    count = max(FEWEST_KNOTS, least, min(visits, int(wanted)))
    if 1 < visits < count:  # as many knots in each gap between visits
        count = (visits - 1) * int(np.ceil((count - 1) / (visits - 1))) + 1
    return min(count, MAX_KNOTS)
