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
from trek.data.spikes import spikes
from trek.estimators.contamination import Contamination
from trek.fpca.model import Model
from trek.fpca.prior import DOUBTED, Prior

T = TypeVar("T")
ROUNDS = 5  # of refitting; each uncovers the errors that larger ones hid
SAMPLE = (200, 40_000)  # the fewest curves, and otherwise the points, on which the rounds run
CALM = 1.0  # sds past the largest of as many Gaussian residuals, within which a fit's own need no closer look
CALM_SAMPLE = (
    10,
    400_000,
)  # the fewest curves, and otherwise their pairs of points, that then show the law of the rest
NEEDLESS_TRIALS = 0.05  # the share of clean Gaussian studies in which some point is suspected
HARMLESS = 0.02  # of all squared residuals: suspects with a smaller share have not bent the fit
LEAST_SPREAD = 0.1  # of the residuals: where they are all but zero, their median is no scale for the rest


def screened(fit: Callable[[Source], Model], source: Source) -> Model:
    """The model that `fit` makes of the points that it does not doubt.

    A fit can bend to gross errors until they pass for a heavy tail. So spikes, and whatever a Gaussian tail cannot
    explain, are left out on trial, and the fit without them decides what returns.
    """
    model = fit(source)
    length = source.extent.points / source.extent.curves
    curves = sample(source, max(SAMPLE[0], int(SAMPLE[1] / length)))
    spiking = spikes(curves)
    largest = model.estimate.largest_residual
    if not spiking.any() and largest < _gaussian_largest(source.extent.points) + CALM:
        few = sample(curves, max(CALM_SAMPLE[0], int(CALM_SAMPLE[1] / length**2)))
        calm = Trial.of(model, few, np.zeros(len(few.values), dtype=bool))
        if not calm.suspects.any() and calm.law.probability(np.array([largest / calm.law.spread]))[0] < DOUBTED:
            return calm.model
    plain = Trial.of(model, curves, np.zeros(len(curves.values), dtype=bool))
    bent = spiking.any() or np.square(plain.sizes[plain.suspects]).sum() > HARMLESS * len(curves.values)
    if not bent and not plain.count(source):
        return plain.model

    trial = _trials(fit, curves, spiking | plain.suspects)
    if not trial.count(source):
        trial = plain
    elif curves is not source:
        prior = trial.model.prior
        sound = _sound(prior, source) if isinstance(source, Curves) else Sound.of(prior, source)
        trial = Trial.of(fit(sound), curves, trial.doubted)
    return replace(trial.model, estimate=replace(trial.model.estimate, outliers=trial.count(source)))


def _gaussian_largest(count: int) -> float:
    return -NormalDist().inv_cdf(NEEDLESS_TRIALS / count / 2)


def _trials(fit: Callable[[Source], Model], curves: Curves, left_out: Array) -> "Trial":
    """Refit until the doubted points are those left out, and each suspect has had its trial."""
    tried = left_out
    for _ in range(ROUNDS):
        trial = Trial.of(fit(curves.without(left_out)), curves, left_out)
        wanted = trial.doubted | (trial.suspects & ~tried)
        if not trial.doubted.any() or np.array_equal(wanted, left_out):
            break
        left_out = wanted
        tried = tried | wanted
    return trial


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
    def of(cls, model: Model, curves: Curves, left_out: Array) -> "Trial":
        """The commonest value has no say: where most values are zero, the others would seem wild beside those."""
        counted = np.ones(len(curves.values), dtype=bool)
        for own, part in curves.by_outcome():
            values, counts = np.unique(part.values, return_counts=True)
            if counts.max() > 1 and len(values) > 1:
                counted[own] = part.values != values[counts.argmax()]
        prior = model.prior
        centred = prior.centred(curves, "clip")
        fitted = prior.scatter(lambda group: abs(group.deletions().residuals), centred.without(left_out))
        fitted = fitted[counted[~left_out]]
        spread = float(np.median(fitted)) / NormalDist().inv_cdf(0.75) if len(fitted) else 1.0
        law = Contamination(spread=max(spread, LEAST_SPREAD))
        sizes, aside = prior.studentized(centred, law)
        law = law.fitted(sizes[counted])
        model = replace(model, estimate=replace(model.estimate, contamination=law))
        searched = np.bincount(np.arange(len(curves)).repeat(curves.counts), aside, len(curves)) > 0
        doubted = np.zeros(len(aside), dtype=bool)
        if searched.any():
            doubted[searched.repeat(curves.counts)] = model.prior.doubted(curves[searched])
        largest = _gaussian_largest(len(sizes))
        return cls(
            model=model,
            law=law,
            curves=curves,
            sizes=sizes,
            suspects=(aside & (sizes > largest)) | doubted,
            doubted=doubted,
        )

    def count(self, source: Source) -> int:
        """The doubted points of the whole source."""
        if source is self.curves:
            return int(self.doubted.sum())
        return source.reduce(partial(_count_doubted, self.model.prior))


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
