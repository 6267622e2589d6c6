"""The objective, −2 × the evidence lower bound, at one set of parameters and with its derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
from scipy.linalg import block_diag

from trek._util import banded
from trek._util.arrays import Array
from trek._util.records import total
from trek._util.threads import serial_blas, threaded
from trek.data.curves import Curves
from trek.data.sources import Source
from trek.estimators.likelihood.curvewise import Batch, Design, Posterior, batch_ranges
from trek.estimators.likelihood.functions import Function
from trek.estimators.likelihood.parameters import Parameters, Structure

T = TypeVar("T")
PILOT_ENTRIES = 1.5e6  # of the pilot curves' p × p matrices together
PILOT_CURVES = (12, 300)  # the fewest and the most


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
    everything: Source | None = None

    @classmethod
    def of(cls, structure: Structure, curves: Curves) -> "Data":
        sample = [Batch(structure, curves, run) for run in batch_ranges(structure, curves)]
        chosen, multiplicity = _pilot(sample, int(np.clip(PILOT_ENTRIES / structure.basis.size**2, *PILOT_CURVES)))
        if len(sample) == 1 and len(chosen) == len(sample[0].counts):
            return cls(sample=sample, pilot=sample[0], multiplicity=multiplicity)
        pilot = curves[np.flatnonzero(curves.counts)[chosen]]
        return cls(sample=sample, pilot=Batch(structure, pilot, (0, len(pilot))), multiplicity=multiplicity)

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


def _pilot(sample: list[Batch], most: int) -> tuple[Array, Array]:
    """A systematic sample, in proportion to the curves' lengths, along an order that survives shuffling and units."""
    counts = np.concatenate([batch.counts for batch in sample])
    if len(counts) <= most:
        return np.arange(len(counts)), np.ones(len(counts))
    ramp = np.sqrt(np.arange(2, sample[0].rows.size + 2))[None, :, None]  # any function that rises over the domain
    places = np.concatenate([batch.by_curve(batch.rows.times(ramp)[:, 0]) for batch in sample])
    sizes = np.concatenate([batch.by_curve(batch.values**2) for batch in sample])
    order = np.lexsort((sizes, places.round(4), counts))
    stride = counts.sum() / most
    hits = order[np.searchsorted(np.cumsum(counts[order]), stride * (np.arange(most) + 0.5))]
    chosen, times = np.unique(hits, return_counts=True)
    return chosen, times * stride / counts[chosen]


class PointInformation:
    """Ā = Σ Φ_iᵀV_i⁻¹Φ_i / Σ r_i, the information that an average point holds on a function."""

    def __init__(self, design: Design, multiplicity: Array) -> None:
        self.design = design
        self.chosen, self.which = design.distinct
        self.shares = multiplicity / (multiplicity @ design.batch.counts)
        self.distinct_shares = np.bincount(self.which, self.shares)
        self.smoothers = design.smoothers(self.chosen)
        matrix = banded.multiply(design.prior, np.tensordot(self.distinct_shares, self.smoothers, 1)[None])[0]
        self.matrix = (matrix + matrix.T) / 2

    def slopes(self, covariance: Array) -> tuple[Array, Array]:
        """What tr(Ā covariance) adds to `Sums.remainder_excess` and to `Sums.noise_slopes`.

        This is the correction that restricted maximum likelihood makes for the freedom of the mean, here for the
        factors' too.
        """
        design = self.design
        width = design.structure.width
        absorbed = banded.solve(design.root[self.chosen], banded.multiply(design.gram[self.chosen], covariance[None]))
        remainder = banded.outer_band(absorbed, self.smoothers, width)
        left = np.eye(len(covariance)) - self.smoothers
        errors = design.batch.rows.quadratic(banded.outer_band(covariance - absorbed, left, width)[self.which])
        noise = -(self.shares[design.batch.owner] * design.weights * errors) @ design.noise_slopes
        return np.tensordot(self.distinct_shares, remainder, 1)[None], noise


class Evaluation:
    """The posteriors, the objective and its derivatives at the parameters `at`."""

    def __init__(self, structure: Structure, data: Data, at: Parameters) -> None:
        self.structure = structure
        self.data = data
        self.at = at
        self.per_point = PointInformation(Design(structure, data.pilot, at), data.multiplicity)
        self.functions = [
            Function(structure, k, theta, exposure * self.per_point.matrix)
            for k, (theta, exposure) in enumerate(zip(at.priors, at.exposure, strict=True))
        ]
        self.doubt = np.array([np.vdot(function.covariance, self.per_point.matrix) for function in self.functions])
        self.pilot = Posterior(self.per_point.design, at, self.doubt)
        self.posteriors = list(threaded(self._posterior, data.sample))
        self.sums = self.total(Posterior.sums)

        columns = zip(self.functions, at.functions.T, strict=True)
        penalty = sum(function.divergence(column) for function, column in columns)
        penalty += structure.noise.hyperprior.penalty(at.noise)
        if structure.remainder is not None:
            penalty += structure.remainder.hyperprior.penalty(at.remainder)
        self.penalty = penalty
        self.objective = self.sums.deviance + penalty

    def total(self, function: Callable[[Posterior], T]) -> T:
        """The sum of `function` over the batches of all the curves."""
        if self.data.everything:
            return self.data.everything.reduce(partial(_chunk_total, function, self.structure, self.at, self.doubt))
        return total(threaded(function, self.posteriors))

    def _posterior(self, batch: Batch) -> Posterior:
        if batch is self.data.pilot:
            return self.pilot
        return Posterior(Design(self.structure, batch, self.at), self.at, self.doubt)

    def hessian_times(self, change: Array) -> Array:
        """How `sums.function_slopes` responds to a change of μ and W."""
        return self.data.growth * total(threaded(lambda posterior: posterior.hessian_times(change), self.posteriors))

    @cached_property
    def gradient(self) -> Array:
        """In the remainder's θ and then the noise's."""
        exposure = self.sums.exposure.diagonal()
        covariance = total(
            weight * function.covariance for weight, function in zip(exposure, self.functions, strict=True)
        )
        excess, noise = self.per_point.slopes(covariance)
        noise += self.sums.noise_slopes + self.structure.noise.hyperprior.gradient(self.at.noise)
        family = self.structure.remainder
        if family is None:
            return noise
        remainder = family.gradient(self.at.remainder, self.sums.remainder_excess + excess)
        return np.r_[remainder + family.hyperprior.gradient(self.at.remainder), noise]

    @cached_property
    def information(self) -> Array:
        """The data's part of the Hessian that goes with `gradient`."""
        return self.data.growth * self.pilot.information(self.data.multiplicity)

    @property
    def hessian(self) -> Array:
        families = [family for family in (self.structure.remainder, self.structure.noise) if family is not None]
        return self.information + block_diag(*(family.hyperprior.hessian for family in families))


def _chunk_total(
    function: Callable[[Posterior], T], structure: Structure, at: Parameters, doubt: Array, curves: Curves
) -> T:
    def part(run: tuple[int, int]) -> T:
        return function(Posterior(Design(structure, Batch(structure, curves, run), at), at, doubt))

    with serial_blas():
        return total(threaded(part, batch_ranges(structure, curves)))
