"""The family of the noise variances: for each outcome, log σ²(t) is linear in its θ."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trek._util.arrays import Array, offsets_of
from trek.estimators.likelihood.priors import LEAST_VARIANCE, Hyperprior, cosines
from trek.spaces.basis import Basis

BASELINE_SD = 5.0  # of the log noise variance at a baseline, about that beside it


@dataclass(frozen=True, eq=False)
class NoiseShape:
    """σ²(t) = floor + exp(θ_0 + a series of `cosines` in the warped time + a term of its own at the `baseline`)."""

    basis: Basis
    cosines: int
    floor: float = LEAST_VARIANCE
    baseline: float | None = None  # a time at which the curves agree, as changes from a first visit do

    @property
    def terms(self) -> int:
        """Those beside θ_0."""
        return self.cosines + (self.baseline is not None)

    def features(self, times: Array) -> Array:
        """A row for each entry of θ."""
        rows = [np.ones((1, len(times)))]
        if self.cosines:
            rows.append(cosines(self.basis.warp(times), self.cosines).T)
        if self.baseline is not None:
            rows.append(BASELINE_SD * (times == self.baseline)[None])
        return np.vstack(rows)

    def table(self, theta: Array) -> tuple[Array, Array]:
        """Times between which log σ²(t) is linear, near enough, and σ² there."""
        times = self.basis.even_times
        if self.baseline is not None:
            times = np.unique(np.r_[times, self.baseline, np.nextafter(self.baseline, [-np.inf, np.inf])])
        return times, np.exp(theta @ self.features(times)) + self.floor


@dataclass(frozen=True, eq=False)
class NoiseFamily:
    """A shape for each outcome. θ holds their terms, one outcome after another."""

    shapes: tuple[NoiseShape, ...]

    def features(self, times: Array, outcome: Array) -> Array:
        return np.vstack([shape.features(times) * (outcome == k) for k, shape in enumerate(self.shapes)])

    @cached_property
    def blocks(self) -> list[slice]:
        """Each outcome's part of θ."""
        starts = offsets_of([1 + shape.terms for shape in self.shapes])
        return [slice(start, stop) for start, stop in zip(starts[:-1], starts[1:], strict=True)]

    @cached_property
    def level(self) -> Array:
        """The change of θ that multiplies every variance by e."""
        return np.concatenate([np.eye(1 + shape.terms)[0] for shape in self.shapes])

    @cached_property
    def floors(self) -> Array:
        return np.array([shape.floor for shape in self.shapes])

    @cached_property
    def hyperprior(self) -> Hyperprior:
        """The levels are free."""
        return Hyperprior(centre=np.zeros(len(self.level)), precision=np.diag(1 - self.level))

    def keeping(self, changing: list[bool], theta: Array, averages: Array) -> tuple["NoiseFamily", Array]:
        """The family, and its θ, in which the outcomes that are not `changing` have their average variance."""
        levels = np.log(np.maximum(averages - self.floors, LEAST_VARIANCE))
        parts = [theta[self.blocks[k]] if changes else levels[k : k + 1] for k, changes in enumerate(changing)]
        pairs = zip(self.shapes, changing, strict=True)
        shapes = tuple(shape if changes else replace(shape, cosines=0, baseline=None) for shape, changes in pairs)
        return NoiseFamily(shapes), np.concatenate(parts)
