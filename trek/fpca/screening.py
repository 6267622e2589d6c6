"""The fit without gross errors: fit, doubt the points that the others contradict, and fit again until they agree."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from statistics import NormalDist
from typing import TypeVar

import numpy as np

from trek._util.arrays import Array
from trek.data.clock import Clock
from trek.data.curves import Curves
from trek.data.frames import Columns
from trek.data.scan import Extent
from trek.data.sources import Source, sample
from trek.data.spikes import is_scale, spikes
from trek.estimators.contamination import Contamination
from trek.fpca.model import Model
from trek.fpca.prior import DOUBTED, Group, Prior

T = TypeVar("T")
ROUNDS = 5  # of refitting; each uncovers the errors that larger ones hid
SAMPLE = (200, 40_000)  # the fewest curves, and otherwise the points, on which the rounds run
CALM = 7.0  # sds: a fit whose own residuals are all smaller may need no closer look
CALM_CURVES = 4  # the fewest that then show the law of the residuals
CALM_PAIRS = 400_000  # and otherwise their pairs of points, which is what they cost
NEEDLESS_TRIALS = 0.05  # the share of clean Gaussian studies in which some point is suspected
HARMLESS = 0.02  # of all squared residuals: suspects with a smaller share have not bent the fit
GROSS = 20  # sds: where an error is so large, another may have bent the fit to its curve
STRANGE = 14  # squared sds, of a curve's largest score or of its average point, at which it may hide one
MOST_STRANGE = (3, 0.2)  # the curves, and their share, that are then left out on trial in one round
LEAST_SPREAD = 0.1  # of the residuals: where they are all but zero, their median is no scale for the rest


def screened(fit: Callable[[Source], Model], source: Source) -> Model:
    """The model that `fit` makes of the points that it does not doubt.

    A fit can bend to gross errors until they pass for a heavy tail. So spikes, and whatever a Gaussian tail cannot
    explain, are left out on trial, and the fit without them decides what returns. Where the fit's own largest
    residual shows that nothing would be doubted, a few curves are enough.
    """
    model = fit(source)
    length = source.extent.points / source.extent.curves
    curves = sample(source, max(SAMPLE[0], int(SAMPLE[1] / length)))
    spiking = spikes(curves)
    largest = model.estimate.largest_residual
    plain = None
    if not spiking.any() and largest < CALM:
        few = _few(curves, max(CALM_CURVES, int(CALM_PAIRS / length**2)))
        plain = Trial.of(model, few, points=len(curves.values) * (few is not curves))
        chance = plain.law.probability(np.array([largest / plain.law.spread]))[0]
        if chance < DOUBTED and not plain.bent and not plain.doubted.any():
            return plain.model
    if plain is None or plain.curves is not curves:
        plain = Trial.of(model, curves)
    if not spiking.any() and not plain.bent and not plain.count(source):
        return plain.model

    trial = _trials(fit, curves, spiking | plain.suspects)
    if not trial.count(source):
        trial = plain
    elif curves is not source:
        prior = trial.model.prior
        sound = _sound(prior, source) if isinstance(source, Curves) else Sound.of(prior, source)
        trial = Trial.of(fit(sound), curves, trial.doubted)
    return replace(trial.model, estimate=replace(trial.model.estimate, outliers=trial.count(source)))


def _few(curves: Curves, count: int) -> Curves:
    """Exactly so many, which `sample` cannot promise."""
    if len(curves) <= count:
        return curves
    keys = curves.keys(curves.extent.low, curves.extent.high)
    return curves[np.lexsort((keys, curves.counts < 2))[:count]]


def _trials(fit: Callable[[Source], Model], curves: Curves, left_out: Array) -> "Trial":
    """Refit until the doubted points are those left out, and each suspect has had its trial."""
    tried = left_out
    for _ in range(ROUNDS):
        trial = Trial.of(fit(curves.without(left_out)), curves, left_out)
        wanted = trial.doubted | (trial.suspects & ~tried)
        if not trial.doubted.any() or np.array_equal(wanted, left_out):
            return trial
        left_out = wanted
        tried = tried | wanted
    return Trial.of(fit(curves.without(trial.doubted)), curves, trial.doubted)  # whatever is still on trial returns


@dataclass(frozen=True, eq=False)
class Trial:
    """A model with the contamination that some curves show, and what it makes of each of their points."""

    model: Model
    law: Contamination
    curves: Curves
    sizes: Array  # of the deletion residuals
    suspects: Array  # beyond the largest of as many Gaussian residuals
    doubted: Array

    @classmethod
    def of(cls, model: Model, curves: Curves, left_out: Array | None = None, points: int = 0) -> "Trial":
        """The commonest value has no say: where most values are zero, the others would seem wild beside those.

        The curves may stand for more `points`.
        """
        left_out = np.zeros(len(curves.values), dtype=bool) if left_out is None else left_out
        counted = np.ones(len(curves.values), dtype=bool)
        spared = []
        for own, part in curves.by_outcome():
            if is_scale(part.values):
                spared.append(0 if curves.outcome is None else int(curves.outcome[own.argmax()]))
            values, counts = np.unique(part.values, return_counts=True)
            if counts.max() > 1 and len(values) > 1:
                counted[own] = part.values != values[counts.argmax()]
        prior = model.prior
        centred = prior.centred(curves, "clip")
        fitted = prior.scatter(lambda group: abs(group.deletions().residuals), centred.without(left_out))
        fitted = fitted[counted[~left_out]]
        spread = float(np.median(fitted)) / NormalDist().inv_cdf(0.75) if len(fitted) else 1.0
        law = Contamination(spread=max(spread, LEAST_SPREAD), spared=spared)
        sizes, aside = prior.studentized(centred, law)
        law = law.fitted(sizes[counted], points)
        model = replace(model, estimate=replace(model.estimate, contamination=law))
        searched = np.bincount(curves.owners, aside, len(curves)) > 0
        doubted = np.zeros(len(aside), dtype=bool)
        if searched.any():
            doubted[searched.repeat(curves.counts)] = model.prior.doubted(curves[searched])
        largest = -NormalDist().inv_cdf(NEEDLESS_TRIALS / len(sizes) / 2)
        masked = np.zeros(len(sizes), dtype=bool)
        if (sizes[doubted] > GROSS).any():
            masked = _strangest(prior, centred.without(doubted)).repeat(curves.counts)
        return cls(
            model=model,
            law=law,
            curves=curves,
            sizes=sizes,
            suspects=(aside & (sizes > largest)) | masked | doubted,
            doubted=doubted,
        )

    @property
    def bent(self) -> bool:
        """Whether the suspects are large enough to have bent the fit."""
        return bool(np.square(self.sizes[self.suspects]).sum() > HARMLESS * len(self.sizes))

    def count(self, source: Source) -> int:
        """The doubted points of the whole source."""
        if source is self.curves:
            return int(self.doubted.sum())
        return source.reduce(partial(_count_doubted, self.model.prior))


def _strangest(prior: Prior, centred: Curves) -> Array:
    """The few curves that are most unusual as a whole."""

    def strangeness(group: Group) -> Array:
        scores = group.condition()
        average = group.distances(scores) / max(group.values.shape[1], 1)
        return np.maximum(np.square(scores.mean).max(axis=0, initial=0), average)

    sizes = prior.gather(strangeness, centred)
    most = min(MOST_STRANGE[0], int(MOST_STRANGE[1] * len(sizes)))
    return sizes > max(STRANGE, np.sort(sizes)[-most - 1])


def _count_doubted(prior: Prior, curves: Curves) -> int:
    return int(prior.doubted(curves).sum())


def _sound(prior: Prior, curves: Curves) -> Curves:
    doubted = prior.doubted(curves)
    return curves if doubted.all() else curves.without(doubted)  # a chunk cannot be empty


def _of_sound(function: Callable[[Curves], T], prior: Prior, curves: Curves) -> T:
    return function(_sound(prior, curves))


@dataclass(frozen=True, eq=False)
class Sound:
    """A source too large for memory, without the points that a prior doubts."""

    prior: Prior
    source: Source
    extent: Extent
    clock: Clock
    columns: Columns
    outcomes: tuple[Hashable, ...]
    bounds: tuple[Array, Array]

    @classmethod
    def of(cls, prior: Prior, source: Source) -> "Sound":
        whole = cls(prior, source, source.extent, source.clock, source.columns, source.outcomes, source.bounds)
        return replace(whole, extent=whole.reduce(attrgetter("extent")))

    def reduce(self, function: Callable[[Curves], T]) -> T:
        return self.source.reduce(partial(_of_sound, function, self.prior))
