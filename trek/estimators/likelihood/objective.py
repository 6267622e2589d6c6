"""The objective, −2 × the evidence lower bound, at one set of parameters and with its derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from trek._util import banded
from trek._util.arrays import Array
from trek._util.records import total
from trek._util.threads import serial_blas, threaded
from trek.data.curves import Curves
from trek.data.sources import Source
from trek.estimators.likelihood.batches import Batch, batch_places
from trek.estimators.likelihood.curvewise import Design, Posterior, Remainder
from trek.estimators.likelihood.functions import Functions
from trek.estimators.likelihood.parameters import Parameters, Structure
from trek.estimators.likelihood.pilot import AverageDesign, AverageInformation, PointInformation, are_alike, choose

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Data:
    """The curves of a fit.

    The objective and its gradient are sums over all of them: over the `sample`, or over the source that it was
    drawn from, if that is given as `everything`. What costs p² a curve, the information, comes from a few `pilot`
    curves, each of which stands for `multiplicity` curves of the sample.
    """

    sample: list[Batch]
    pilot: Batch
    multiplicity: Array
    alike: bool  # whether the average design may stand for all
    everything: Source | None = None

    @classmethod
    def of(cls, structure: Structure, curves: Curves) -> "Data":
        sample = [Batch(structure, curves, places) for places in batch_places(structure, curves)]
        chosen, multiplicity = choose(sample)
        pilot = sample[0]
        if len(sample) > 1 or len(chosen) < len(pilot.places):
            pilot = Batch(structure, curves, np.concatenate([batch.places for batch in sample])[chosen])
        alike = are_alike(pilot, multiplicity, structure.width)
        return cls(sample=sample, pilot=pilot, multiplicity=multiplicity, alike=alike)

    def per_point(self, structure: Structure, remainder: Remainder, noise: Array) -> PointInformation:
        kind = AverageDesign if self.alike else AverageInformation
        return kind(Design(structure, self.pilot, remainder, noise), self.multiplicity)

    @cached_property
    def points(self) -> int:
        return self.everything.extent.points if self.everything else self._sample_points

    @property
    def growth(self) -> float:
        """All the points over the sample's."""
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
        self.remainder = Remainder(structure, at.remainder)
        self.per_point = data.per_point(structure, self.remainder, at.noise)
        self.functions = Functions(structure, at.priors, self.per_point.of(at.exposure))
        self.doubt = self.functions.learnt * self.functions.posteriors.freedom / at.exposure
        self._posteriors: dict[Batch, Posterior] = {}
        self.sums = self.total(Posterior.sums)

        penalty = self.functions.divergences(at.functions).sum() + structure.noise.hyperprior.penalty(at.noise)
        if structure.remainder is not None:
            penalty += structure.remainder.hyperprior.penalty(at.remainder)
        self.penalty = float(penalty)
        self.objective = self.sums.deviance + self.penalty

    def total(self, function: Callable[[Posterior], T]) -> T:
        """The sum of `function` over the batches of all the curves."""
        if self.data.everything:
            return self.data.everything.reduce(partial(_chunk_total, function, self.structure, self.at, self.doubt))
        return self.sample_total(function)

    def sample_total(self, function: Callable[[Posterior], T]) -> T:
        """The same over the sample."""
        return total(threaded(lambda batch: function(self._posterior(batch)), self.data.sample))

    def _posterior(self, batch: Batch) -> Posterior:
        if batch not in self._posteriors:
            pilot = self.per_point.design
            design = pilot if batch is pilot.batch else Design(self.structure, batch, self.remainder, self.at.noise)
            self._posteriors[batch] = Posterior(design, self.at, self.doubt)
        return self._posteriors[batch]

    def hessian_times(self, change: Array) -> Array:
        """How `sums.function_slopes` responds to a change of μ and W."""
        return self.data.growth * self.sample_total(lambda posterior: posterior.hessian_times(change))

    @cached_property
    def gradient(self) -> Array:
        """In the remainder's θ and then the noise's."""
        exposure = self.sums.exposure.diagonal() * self.functions.learnt
        second, noise = self.per_point.slopes(self.functions.posteriors, exposure)
        noise += self.sums.noise_slopes + self.structure.noise.hyperprior.gradient(self.at.noise)
        family = self.structure.remainder
        if family is None:
            return noise
        excess = self.sums.remainder_second + second - self.sums.curves * banded.inverse_band(self.remainder.root)
        remainder = family.gradient(self.at.remainder, excess)[0] + family.hyperprior.gradient(self.at.remainder)
        return np.concatenate([remainder, noise])

    @cached_property
    def information(self) -> Array:
        """The data's part of the Hessian that goes with `gradient`."""
        return self.data.growth * self._posterior(self.data.pilot).information(self.data.multiplicity)

    @cached_property
    def hessian(self) -> Array:
        split = len(self.at.remainder)
        hessian = self.information.copy()
        hessian[split:, split:] += self.structure.noise.hyperprior.hessian
        if self.structure.remainder is not None:
            hessian[:split, :split] += self.structure.remainder.hyperprior.hessian
        return hessian


def _chunk_total(
    function: Callable[[Posterior], T], structure: Structure, at: Parameters, doubt: Array, curves: Curves
) -> T:
    remainder = Remainder(structure, at.remainder)

    def part(places: Array) -> T:
        return function(Posterior(Design(structure, Batch(structure, curves, places), remainder, at.noise), at, doubt))

    with serial_blas():
        return total(threaded(part, batch_places(structure, curves)))
