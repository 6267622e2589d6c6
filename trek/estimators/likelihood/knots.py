"""The default space: cubic splines with many knots, which are denser where the observation times are."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from trek._util import banded
from trek._util.arrays import Array, slices
from trek._util.errors import DataError
from trek._util.records import Additive, total
from trek._util.threads import threaded
from trek.data.curves import Curves
from trek.data.sources import Filtered, Source, sample
from trek.estimators.families.outcomes import Families
from trek.spaces.basis import Basis, DictionarySpace
from trek.spaces.bsplines import MAX_KNOTS, BSpline
from trek.spaces.domain import Domain
from trek.spaces.periodic import PeriodicSpline
from trek.spaces.tensors import TensorSpline

FEWEST_KNOTS = 24  # more than most sparse studies resolve; the priors, not the basis, do the smoothing
POOLED_KNOTS = 200  # the knots are doubled up to this number, if the mean of the pooled points needs them
POOLED_POINTS = 4  # the fewest pooled points for each knot
RIDGE = 1e-9  # this ridge determines the splines under which there is no point
KNOTS_PER_POINT = 2  # so many knots for each point of a typical curve can pass through nearly all of its points
# Beyond this, curves that share no grid get one knot for two points, since a step costs the cube of the knots.
CHEAP_KNOTS = 100
QUANTILES = 20  # the warp passes through so many quantiles; more would follow the chance gaps of a continuous design
# The weight of the times' ranks in the warp; the rest is on the original time, so that gaps keep some length.
VISITS_SHARE = 0.75
SAMPLE = 3000  # the number of curves whose times are used to place the knots
TABLE = 8 * MAX_KNOTS  # times at which the warp is tabulated, to be inverted
TENSORS = {2: (3, (8, 11, 15)), 3: (2, (5, 7))}  # by dimension: the degree, and the sizes of an axis that are tried
SAME_TIME = 1e-12  # times that are closer than this share of the domain differ by rounding only


def default_space(
    source: Source, domain: Domain | None, least: int, families: Families, periodic: bool = False
) -> DictionarySpace | TensorSpline:
    """Cubic splines on at least `least` knots that are equidistant in a warped time, in which the visits are even."""
    curves = sample(source, SAMPLE)
    worth = families.worth(curves)
    if not families.gaussian:
        source, curves = Filtered.of(source, families.guessed), families.guessed(curves)
    if np.ndim(source.bounds[0]):
        return _tensor(source, curves, domain)
    low, high = (PeriodicSpline() if periodic else BSpline()).settle(source, domain)[0].ends
    visits = _distinct((curves.distinct_times.astype(float) - low) / (high - low))
    if periodic:  # the knots run from the first visit round to the same
        visits = _distinct(visits % 1)
        low, high = np.add((low, high), visits[0] * (high - low))
        visits = np.r_[visits - visits[0], 1]
    plain, warped = _warp(visits)

    def splines(count: int) -> DictionarySpace:
        inner = np.interp(np.linspace(0, 1, count)[1:-1], warped, plain)
        knots = np.unique(np.r_[low, low + (high - low) * inner, high])
        return PeriodicSpline(knots=knots[:-1]) if periodic else BSpline(knots=knots, penalty="curvature")

    # Many sparse curves together can resolve more than any one of them does, so their pooled points count too.
    counts = [
        max(_knot_count(part.counts * worth[own].mean(), len(visits), least) for own, part in curves.by_outcome())
    ]
    while 2 * counts[-1] <= min(
        POOLED_KNOTS, len(visits), source.extent.points / (len(curves.outcomes) or 1) / POOLED_POINTS
    ):
        counts.append(2 * counts[-1] - 1)
    spaces = list(map(splines, counts))
    return spaces[_best_by_akaike([space.on((low, high)) for space in spaces], source, curves)]


def _tensor(source: Source, curves: Curves, domain: Domain | None) -> TensorSpline:
    """Equidistant knots on each axis, whose number is chosen by the AIC of the pooled points."""
    dimensions = len(source.bounds[0])
    if dimensions not in TENSORS:
        raise DataError(f"the times are points in {dimensions} dimensions, which need a kernel as space")
    degree, sizes = TENSORS[dimensions]
    spaces = [TensorSpline([BSpline(size, degree=degree)] * dimensions) for size in sizes]
    spaces = spaces[:1] + [space for space in spaces[1:] if POOLED_POINTS * space.size < source.extent.points]
    return spaces[_best_by_akaike([space.settle(source, domain)[0] for space in spaces], source, curves)]


@dataclass(frozen=True, eq=False)
class Pooled(Additive):
    """The normal equations of one function for all the points of each outcome."""

    gram: Array
    moments: Array
    squares: Array
    points: Array

    def akaike(self) -> float:
        gram = self.gram.copy()
        gram[:, 0] += RIDGE
        explained = (banded.solve(banded.cholesky(gram), self.moments) * self.moments).sum(axis=(0, 1))
        squares = np.maximum(self.squares - explained, 0) + RIDGE * self.squares
        return float(self.points @ np.log(np.where(squares > 0, squares, 1)) + 2 * self.moments.size)


def _best_by_akaike(spaces: Sequence[Basis], source: Source, curves: Curves) -> int:
    """Choose the space with the least AIC for all the points, taken as independent.

    `curves` are a sample of the source.
    """
    if len(spaces) == 1:
        return 0
    outcome = np.zeros(len(curves.values), dtype=np.int64) if curves.outcome is None else curves.outcome
    count = len(source.outcomes) or 1
    levels = np.bincount(outcome, curves.values, count) / np.maximum(np.bincount(outcome, minlength=count), 1)
    return int(np.argmin([source.reduce(partial(_pooled, space, levels)).akaike() for space in spaces]))


def _pooled(space: Basis, levels: Array, curves: Curves) -> Pooled:
    def part(some: slice) -> Pooled:
        times = curves.times[some].astype(float, copy=False)
        outcome = np.zeros(len(times), dtype=np.int64) if curves.outcome is None else curves.outcome[some]
        values = curves.values[some] - levels[outcome]
        rows = replace(space.rows(times), owner=outcome.astype(np.int64), count=len(levels))
        return Pooled(
            gram=rows.gram(np.ones(len(values)), space.width),
            moments=rows.transposed_times(values[None]),
            squares=np.bincount(outcome, values**2, len(levels)),
            points=np.bincount(outcome, minlength=len(levels)),
        )

    return total(threaded(part, list(slices(len(curves.values), 4 * space.width))))


def _warp(visits: Array) -> tuple[Array, Array]:
    """A table of plain against warped time on [0, 1], for sorted visits."""
    from scipy.interpolate import PchipInterpolator

    even = np.linspace(0, 1, TABLE)
    if len(visits) < 2:
        return even, even

    def quantiles(shares: Array) -> Array:
        return np.interp(shares, np.linspace(0, 1, len(visits)), visits)

    shares = np.linspace(0, 1, min(len(visits), QUANTILES))
    plain = _distinct(np.r_[even, quantiles(even)])
    ranks = PchipInterpolator(quantiles(shares), shares)(np.clip(plain, visits[0], visits[-1]))
    return plain, VISITS_SHARE * ranks + (1 - VISITS_SHARE) * plain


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
