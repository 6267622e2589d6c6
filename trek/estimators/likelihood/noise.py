"""The model of the noise variance: for each outcome, log σ²(t) is linear in its θ."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trek._util.arrays import Array, offsets_of
from trek.estimators.likelihood.priors import LEAST_VARIANCE, Hyperprior, cosines
from trek.spaces.basis import Basis

BASELINE_SD = 5.0  # the prior sd of the log noise variance at a baseline, about the smooth value at that time
LEVEL_PRIOR = (-1.0, 2.5)  # the mean and the sd of log σ², where the values have the variance 1


@dataclass(frozen=True, eq=False)
class NoiseShape:
    """σ²(t) = floor + exp(θ_0 + a series of `cosines` in the warped time + a term of its own at the `baseline`)."""

    basis: Basis
    cosines: int
    floor: float = LEAST_VARIANCE
    baseline: float | None = None  # a time at which the curves agree, as changes from a first visit do
    present: bool = True  # False for binary values, where σ² is 0 whatever θ is

    @property
    def terms(self) -> int:
        """The number of terms other than θ_0."""
        return self.cosines + (self.baseline is not None)

    def features(self, times: Array) -> Array:
        """The design matrix of log σ² at some times, with a row for each entry of θ."""
        rows = [np.ones((1, len(times)))]
        if self.cosines:
            rows.append(cosines(self.basis.warp(times), self.cosines, self.basis.periodic).T)
        if self.baseline is not None:
            rows.append(BASELINE_SD * (times == self.baseline)[None])
        return np.vstack(rows)

    def table(self, theta: Array) -> tuple[Array, Array]:
        """Times between which log σ²(t) is nearly linear, and σ² at those times."""
        times = self.basis.even_times
        if self.baseline is not None:
            times = np.unique(np.r_[times, self.baseline, np.nextafter(self.baseline, [-np.inf, np.inf])])
        return times, np.exp(theta @ self.features(times)) + self.floor


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """A shape for each outcome. θ holds their terms, one outcome after another."""

    shapes: tuple[NoiseShape, ...]
    flat: bool = False  # whether the levels have no prior

    def features(self, times: Array, outcome: Array) -> Array:
        return np.vstack([shape.features(times) * (outcome == k) for k, shape in enumerate(self.shapes)])

    @cached_property
    def blocks(self) -> list[slice]:
        """Each outcome's part of θ."""
        starts = offsets_of([1 + shape.terms for shape in self.shapes])
        return [slice(start, stop) for start, stop in zip(starts[:-1], starts[1:], strict=True)]

    @cached_property
    def owners(self) -> Array:
        """The outcome of each entry of θ."""
        return np.arange(len(self.shapes)).repeat([1 + shape.terms for shape in self.shapes])

    @cached_property
    def positions(self) -> Array:
        """The position of each entry of θ among those of its outcome."""
        return np.concatenate([np.arange(1 + shape.terms) for shape in self.shapes])

    @property
    def level(self) -> Array:
        """The change of θ that multiplies every variance by e."""
        return 1.0 * (self.positions == 0)

    @cached_property
    def floors(self) -> Array:
        return np.array([shape.floor for shape in self.shapes])

    @cached_property
    def present(self) -> Array:
        return np.array([shape.present for shape in self.shapes])

    @cached_property
    def hyperprior(self) -> Hyperprior:
        """The prior of θ. It keeps σ² from zero where the data cannot tell noise from the curves' own detail."""
        centre, sd = LEVEL_PRIOR
        return Hyperprior(centre * self.level, np.diag(np.where(self.level, (not self.flat) / sd**2, 1)))

    def keeping(self, changing: list[bool], theta: Array, averages: Array) -> tuple["NoiseModel", Array]:
        """Make the noise constant, at its average, in the outcomes that are not `changing`.

        Returns the model and its θ.
        """
        levels = np.log(np.maximum(averages - self.floors, LEAST_VARIANCE))
        parts = [theta[self.blocks[k]] if changes else levels[k : k + 1] for k, changes in enumerate(changing)]
        pairs = zip(self.shapes, changing, strict=True)
        shapes = tuple(shape if changes else replace(shape, cosines=0, baseline=None) for shape, changes in pairs)
        return replace(self, shapes=shapes), np.concatenate(parts)
