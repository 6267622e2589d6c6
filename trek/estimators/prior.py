"""A fitted model as the prior of any curve, seen or new."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from trek._util import banded
from trek._util.arrays import Array
from trek._util.progress import progress, report
from trek._util.threads import threaded
from trek.data.curves import Curves
from trek.estimators.batches import Batch, Layout, batch_places
from trek.estimators.conditioning import Posterior, Sites, Smoother
from trek.estimators.estimate import Estimate, Noise
from trek.estimators.latent import Latent, Remainder
from trek.estimators.propagation import propagate
from trek.estimators.spectrum import in_l2
from trek.spaces.basis import Combination

T = TypeVar("T")
LEAST_NOISE = 1e-300  # stands in for a variance of zero
NO_REMAINDER = 2.0**-200  # the variance that stands for no remainder, relative to the largest variance of a coefficient
MOST_SHARED = 64  # the most between-subject components; any beyond the fit's columns are only estimation error
ROUGH_RANK = 16  # the number of leading components used for a first, rough solution for the sites
ROUGH_TOLERANCE = 1e-5
MOST_LEVERAGE = 0.8  # the cap on leverage, for a curve that alone determines a factor, or an extreme new curve


@dataclass(frozen=True, eq=False)
class Prior:
    """f(t) = μ(t) + φ(t)ᵀ(Bx + Wξ) with ξ ~ N(0, I), where W holds all the components, each times its sd.

    The methods take curves whose times and outcomes are coded as in the fitted data.
    """

    estimate: Estimate
    factor: Array  # W
    noise: Noise
    shared: int = 0  # the number of last columns of W on which a subject's curves have the same scores
    remainder: Remainder | None = None  # only in the `banded` prior, whose W holds the factors and lines
    jitter: float = 0.0  # the share of a point's variance that is added to its noise, against rounding

    @classmethod
    def of(cls, estimate: Estimate) -> "Prior":
        """The prior of an estimate whose noise is known."""
        assert isinstance(estimate.noise, Noise)
        if not estimate.levels:
            return cls(estimate, in_l2(estimate.surface).factor, estimate.noise)
        within, between = (in_l2(level).factor for level in estimate.levels)
        return cls(
            estimate, np.c_[within, between[:, :MOST_SHARED]], estimate.noise, min(between.shape[1], MOST_SHARED)
        )

    @classmethod
    def banded(cls, estimate: Estimate) -> "Prior":
        """The prior of the mixed model, under which a curve costs O(p).

        If the estimate has no `mixed` covariance, this returns `Prior.of(estimate)`.
        """
        mixed = estimate.mixed
        if mixed is None:
            return cls.of(estimate)
        assert isinstance(estimate.noise, Noise)
        return cls(estimate, mixed.factors, estimate.noise, int(mixed.shared.sum()), mixed.remainder)

    @property
    def singly(self) -> "Prior":
        """The prior of a curve by itself, whatever its subject's other curves are."""
        if not self.shared:
            return self
        return replace(self, factor=self.factor if self.remainder else in_l2(self.estimate.surface).factor, shared=0)

    def columns(self, part: str) -> Array:
        """A mask of the columns of W that make the covariance "within" subjects, "between" them, or the "total" one."""
        between = np.arange(self.factor.shape[1]) >= self.factor.shape[1] - self.shared
        return {"within": ~between, "between": between, "total": between | ~between}[part]

    @classmethod
    def of_residuals(cls, estimate: Estimate, factor: Array, noise: float) -> "Prior":
        """The prior with the mean 0 and this `noise` variance, for curves from which a mean has been subtracted."""
        surface = estimate.surface
        zero = replace(surface, level=0 * surface.level, coefficients=0 * surface.coefficients)
        return cls(replace(estimate, surface=zero, effects=None), factor, Noise(average=noise))

    @cached_property
    def _model(self) -> tuple[Layout, Latent]:
        """The layout and the prior of a curve. A wide basis, such as a kernel's, is cut to the functions in use."""
        surface = self.estimate.surface
        effects = self.estimate.effects
        basis = surface.basis
        functions = np.column_stack([surface.coefficients, *(effects.coefficients.T if effects else ()), self.factor])
        if basis.width > functions.shape[1] and not self.remainder:
            basis, functions = Combination(basis, functions), np.eye(functions.shape[1])
        level = np.atleast_1d(surface.level)
        terms = effects.terms if effects else ()
        layout = Layout(
            basis=basis,
            level=level,
            scale=np.ones(len(level)),
            terms=terms,
            families=self.estimate.families,
            nested=bool(self.shared),
        )
        fixed, factors = np.hsplit(functions, [1 + len(layout.terms)])
        variance = max(NO_REMAINDER * np.square(factors).max(initial=0), LEAST_NOISE)
        remainder = self.remainder or Remainder.negligible(basis.size, basis.width, variance)
        return layout, Latent(factors, remainder, self.columns("between"), fixed)

    def posterior(self, curves: Curves, places: Array) -> Posterior:
        """Condition the curves at the indices `places`. Curves with the same design must be adjacent."""
        layout, latent = self._model
        batch = Batch(layout, curves, places)
        noise = np.maximum(self.noise(batch.points), LEAST_NOISE)
        if self.jitter:
            noise += self.jitter * batch.weights * self.variances(batch.points)

        def condition(law: Latent, sites: Sites | None) -> Posterior:
            return Posterior(Smoother(batch, noise, law.remainder, sites), law)

        sites = None
        if len(batch.inexact) and latent.factors.shape[1] > 4 * ROUGH_RANK:  # a sweep costs the cube of the rank
            leading = np.where(latent.shared, np.cumsum(latent.shared), np.cumsum(~latent.shared)) <= ROUGH_RANK
            rough = replace(latent, factors=latent.factors[:, leading], shared=latent.shared[leading])
            sites = propagate(partial(condition, rough), batch, tolerance=ROUGH_TOLERANCE).smoother.sites
        return propagate(partial(condition, latent), batch, sites)

    def _applied(self, function: Callable[[Posterior], T], curves: Curves, places: Array) -> tuple[Array, T]:
        posterior = self.posterior(curves, places)
        return posterior.batch.places, function(posterior)

    def map(self, function: Callable[[Posterior], T], curves: Curves) -> Iterator[tuple[Array, T]]:
        """The places of each batch of curves, with `function` of its posterior, computed on threads."""
        layout = self._model[0]
        basis = layout.basis
        cost = basis.size * (basis.width + self.factor.shape[1]) // 3
        batches = batch_places(layout, curves, basis.size, cost)
        with progress("conditioning", len(curves)) as stage:
            for places, result in threaded(partial(self._applied, function, curves), batches):
                stage.done += len(places)
                report(f"curve {stage.done:,} of {stage.total:,}")
                yield places, result

    def by_curve(self, function: Callable[[Posterior], Array], curves: Curves, *shape: int) -> Array:
        """Collect a `function` that gives an array of `shape` for each curve."""
        out = np.empty((len(curves), *shape))
        for places, result in self.map(function, curves):
            out[places] = result
        return out

    def by_point(self, function: Callable[[Posterior], Array], curves: Curves, *shape: int) -> Array:
        """Collect a `function` that gives an array of `shape` for each point."""
        out = np.empty((len(curves.values), *shape))
        for places, result in self.map(function, curves):
            out[curves.rows_of(places)] = result
        return out

    def typical_noise(self, points: Array) -> Array:
        """The noise variance of an observation of the median weight, over which expected values are averaged."""
        return self.noise(points) / self.estimate.weight

    def variances(self, points: Array) -> Array:
        """Var f at each point."""
        basis = self.estimate.surface.basis
        if self.remainder:
            return basis.rows(points).quadratic(self._band)
        return np.asarray(np.square(basis.combine(points, self.factor)).sum(axis=1))

    @cached_property
    def _band(self) -> Array:
        """The band of WWᵀ + Q⁻¹."""
        assert self.remainder is not None
        band, factor = banded.inverse_band(self.remainder.root), self.factor[:, :, None]
        return band + banded.outer_band(factor, factor, band.shape[1])

    def deviance(self, curves: Curves) -> float:
        """−2 log-likelihood, up to a constant."""
        return sum(value for _, value in self.map(lambda posterior: posterior.deviance, curves))

    def leverages(self, scores: Array) -> Array:
        """The approximate leverage on the fit of curves with these scores (k, n): min((1 + ‖ξ‖²) / subjects, 0.8).

        Only the leading scores count, as many as the fit had factors and lines.
        """
        squares = np.square(scores[: self.estimate.leading]).sum(axis=0)
        return np.asarray(np.minimum((1 + squares) / max(self.estimate.subjects, 1), MOST_LEVERAGE))
