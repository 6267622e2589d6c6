"""The objective, −2 × the evidence lower bound, at one set of parameters and with its derivatives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from operator import attrgetter
from typing import TypeVar

import numpy as np

from trek._util import banded
from trek._util.arrays import Array, offsets_of, ranges
from trek._util.records import Additive, total
from trek._util.threads import serial_blas, threaded
from trek.data.curves import Curves
from trek.data.sources import Source
from trek.estimators.batches import Batch, batches_of, fitting_places
from trek.estimators.conditioning import Sites
from trek.estimators.latent import Remainder
from trek.estimators.likelihood.functions import Functions
from trek.estimators.likelihood.information import (
    AverageDesign,
    AverageInformation,
    PointInformation,
    are_balanced,
    choose,
)
from trek.estimators.likelihood.parameters import Parameters, Structure
from trek.estimators.likelihood.sums import Design, Expectations, Sums

T = TypeVar("T")
A = TypeVar("A", bound=Additive)
DRIFT = 0.1  # the relative change of the subsample's precisions from which Ā is brought up to date


@dataclass(frozen=True, eq=False)
class Data:
    """The curves of a fit.

    The objective and its gradient are sums over all of them: over the `sample`, or over the source that it was
    drawn from, if that is given as `everything`. Ā, which costs p² a curve, comes from a small `subsample`, each curve
    of which stands for `multiplicity` curves of the sample.

    Ā would depend on all the parameters through the subsample's sites, and the gradient ignores that. So Ā uses fixed
    `subsample_sites`, which are renewed only when they have drifted.
    """

    sample: list[Batch]
    subsample: Batch
    multiplicity: Array
    balanced: bool  # whether Ā may be computed from the average design (`AverageDesign`)
    subsample_rows: Array  # the position of each of the subsample's sites among those of the sample
    everything: Source | None = None
    # Weighted batches with the same first and second moments as `everything`.
    summary: Sequence[tuple[Batch, float]] = ()
    # The last sites that were found, as a start for the next.
    sites: Mapping[Batch, Sites | None] = field(default_factory=dict)
    subsample_sites: Sites | None = None

    @classmethod
    def of(cls, structure: Structure, curves: Curves) -> "Data":
        sample = batches_of(structure, curves)
        chosen, multiplicity = choose(sample)
        subsample = sample[0]
        if len(sample) > 1 or len(chosen) < len(subsample.places):
            subsample = Batch(structure, curves, np.concatenate([batch.places for batch in sample])[chosen])
            chosen, multiplicity = chosen[subsample.order], multiplicity[subsample.order]
        balanced = are_balanced(subsample, multiplicity, structure.width)
        counts = np.concatenate([batch.counts for batch in sample])
        starts = offsets_of([len(batch.values) for batch in sample])
        positions = np.zeros(starts[-1], dtype=np.int64)
        inexact = np.concatenate([start + batch.inexact for start, batch in zip(starts, sample, strict=False)])
        positions[inexact] = np.arange(len(inexact))
        rows = positions[ranges(offsets_of(counts)[chosen], counts[chosen])[subsample.inexact]]
        return cls(
            sample=sample, subsample=subsample, multiplicity=multiplicity, balanced=balanced, subsample_rows=rows
        )

    def sites_of_subsample(self, sites: Mapping[Batch, Sites | None]) -> Sites | None:
        """Pick the subsample's sites from the `sites` of the sample."""
        if not len(self.subsample_rows):
            return None
        return Sites(
            *np.hstack([found for batch in self.sample if (found := sites.get(batch))])[:, self.subsample_rows]
        )

    def per_point(self, structure: Structure, remainder: Remainder, noise: Array) -> PointInformation:
        kind = AverageDesign if self.balanced else AverageInformation
        return kind(Design(structure, self.subsample, remainder, noise, self.subsample_sites), self.multiplicity)

    @cached_property
    def points(self) -> int:
        return self.everything.extent.points if self.everything else self._sample_points

    @property
    def growth(self) -> float:
        """The number of all the points over the number in the sample."""
        return self.points / self._sample_points

    @cached_property
    def _sample_points(self) -> int:
        return sum(len(batch.values) for batch in self.sample)


class Evaluation:
    """The posteriors, the objective and its derivatives at the parameters `at`."""

    def __init__(self, structure: Structure, data: Data, at: Parameters) -> None:
        self.structure = structure
        self.data = data
        self.at = at
        self.remainder = structure.remainder_at(at.remainder)
        self.per_point = data.per_point(structure, self.remainder, at.noise)
        self.functions = Functions(structure, at.priors, self.per_point.of(at.sizes[: len(at.priors)]))
        self.traces = np.zeros(len(at.sizes))
        self.traces[: len(at.priors)] = self.functions.empirical * self.functions.posteriors.freedom
        self.traces /= at.sizes
        self._expectations: dict[Batch, Expectations] = {}
        # A step that is rejected needs only the deviance, but beyond the sample one pass must give everything.
        deviance = self.sums.deviance if data.everything else self._sample_total(attrgetter("deviance"))

        penalty = self.functions.divergences(at.functions).sum() + structure.noise.hyperprior.penalty(at.noise)
        if structure.remainder is not None:
            penalty += structure.remainder.hyperprior.penalty(at.remainder)
        self.penalty = float(penalty)
        self.objective = deviance + self.penalty

    @cached_property
    def sums(self) -> Sums:
        """The sums over all the curves.

        A table's summary lacks their fourth moments, which then come from the sample.
        """
        sums = self.total(Expectations.sums)
        if not self.data.summary:
            return sums
        sampled = self._sample_total(Expectations.sums) * self.data.growth
        return replace(sums, distances=sampled.distances, powers=sampled.powers)

    def moved(self, at: Parameters) -> "Evaluation":
        """The evaluation at other parameters, whose objective can be compared with this one."""
        return Evaluation(self.structure, self._data_with_sites(), at)

    def refreshed(self) -> "Evaluation":
        """This evaluation, or a new one with Ā brought up to date if the subsample's sites have drifted."""
        if self.data.subsample_sites is None:
            return self
        design = self._of(self.data.subsample).design
        old, new = (each.gram[:, 0] @ self.per_point.shares for each in (self.per_point.design, design))
        if np.max(abs(new - old) / (new + old + DRIFT * new.mean())) < DRIFT / 2:
            return self
        return Evaluation(self.structure, replace(self._data_with_sites(), subsample_sites=design.sites), self.at)

    def _data_with_sites(self) -> Data:
        sites = {batch: each.design.sites for batch, each in self._expectations.items() if len(batch.inexact)}
        return replace(self.data, sites={**self.data.sites, **sites}) if sites else self.data

    def total(self, function: Callable[[Expectations], A], traces: bool = True, entries: int = 0) -> A:
        """Sum `function` over the batches of all the curves, whose posteriors may leave out the trace terms.

        Beyond the sample, the batches have the usual size or so many `entries`, whichever is more.
        """
        own = self.traces if traces else None

        def weighted(part: tuple[Batch, float]) -> A:
            return function(Expectations.of(self.structure, part[0], self.remainder, self.at, own)) * part[1]

        if self.data.summary:
            return total(threaded(weighted, self.data.summary))
        if self.data.everything:
            return self.data.everything.reduce(partial(_chunk_total, function, self.structure, self.at, own, entries))
        return self._sample_total(
            function if traces else lambda each: function(Expectations(each.design, self.at, None))
        )

    def _sample_total(self, function: Callable[[Expectations], T]) -> T:
        return total(threaded(lambda batch: function(self._of(batch)), self.data.sample))

    def _of(self, batch: Batch) -> Expectations:
        if batch not in self._expectations:
            if batch is self.data.subsample and not len(batch.inexact):
                found = Expectations(self.per_point.design, self.at, self.traces)
            elif batch in self.data.sample:
                sites = self.data.sites.get(batch)
                found = Expectations.of(self.structure, batch, self.remainder, self.at, self.traces, sites)
            else:
                sites = self.data.sites_of_subsample({each: self._of(each).design.sites for each in self.data.sample})
                design = Design(self.structure, batch, self.remainder, self.at.noise, sites)
                found = Expectations(design, self.at, self.traces)
            self._expectations[batch] = found
        return self._expectations[batch]

    def hessian_times(self, change: Array) -> Array:
        """The change of `sums.function_slopes` for a change of the functions, estimated from the sample."""
        image = self.data.growth * self._sample_total(lambda each: each.hessian_times(change))
        return image + self.per_point.times(change @ self._unsampled) if self.data.everything else image

    @cached_property
    def _unsampled(self) -> Array:
        """The part of Σ r_i E[z zᵀ] that the sample lacks, such as that of a rare level of a covariate."""
        sampled = self._sample_total(lambda each: each.sizes)
        values, vectors = np.linalg.eigh(self.sums.sizes - self.data.growth * sampled)
        return np.asarray(vectors * np.maximum(values, 0) @ vectors.T)

    @cached_property
    def gradient(self) -> Array:
        """The gradient in the remainder's θ and then the noise's."""
        sizes = self.sums.sizes.diagonal()[: len(self.at.priors)] * self.functions.empirical
        second, noise = self.per_point.slopes(self.functions.posteriors, sizes)
        noise += self.sums.noise_slopes + self.structure.noise.hyperprior.gradient(self.at.noise)
        priors = self.structure.remainder
        if priors is None:
            return noise
        excess = self.sums.remainder_second + second - self.sums.curves * banded.inverse_band(self.remainder.root)
        remainder = priors.gradient(self.at.remainder, excess)[0] + priors.hyperprior.gradient(self.at.remainder)
        return np.concatenate([remainder, noise])

    @cached_property
    def information(self) -> Array:
        """The data's part of the Hessian that goes with `gradient`."""
        return self.data.growth * self._of(self.data.subsample).average_information(self.data.multiplicity)

    @cached_property
    def hessian(self) -> Array:
        split = len(self.at.remainder)
        hessian = self.information.copy()
        hessian[split:, split:] += self.structure.noise.hyperprior.hessian
        if self.structure.remainder is not None:
            hessian[:split, :split] += self.structure.remainder.hyperprior.hessian
        return hessian


def _chunk_total(
    function: Callable[[Expectations], T],
    structure: Structure,
    at: Parameters,
    traces: Array | None,
    entries: int,
    curves: Curves,
) -> T:
    remainder = structure.remainder_at(at.remainder)

    def part(places: Array) -> T:
        return function(Expectations.of(structure, Batch(structure, curves, places), remainder, at, traces))

    with serial_blas():
        return total(threaded(part, fitting_places(structure, curves, entries)))
