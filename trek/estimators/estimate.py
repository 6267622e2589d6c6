"""What an estimator returns: the fitted mean, covariance and noise as functions, and a record of the fit."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from trek._util.arrays import Array, frozen, slices
from trek._util.deferred import Deferred
from trek.data.covariates import Profiles, Terms
from trek.data.curves import Curves
from trek.estimators.contamination import Screen
from trek.estimators.families.outcomes import Families
from trek.estimators.latent import Covariance
from trek.spaces.basis import Basis, differentiated
from trek.spaces.stacked import outcome_of, times_of

Stop = Literal["converged", "max_iter", "stalled"]  # why an iteration ended


@dataclass(frozen=True, eq=False)
class Surface:
    """μ(t) = level + φ(t)ᵀa and Σ(s, t) = φ(s)ᵀ Ã φ(t), in the user's units.

    Ã is `matrix`, dense or (for a kernel's sections) sparse block-diagonal; with `plugin` it is `matrix` − aaᵀ,
    which is never formed.
    """

    basis: Basis
    level: float | Array  # one for each outcome, if the basis is `Stacked`
    coefficients: Array
    matrix: Array | sparse.csr_array
    plugin: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "coefficients", frozen(self.coefficients))
        if self.dense:
            object.__setattr__(self, "matrix", frozen(self.matrix))

    @property
    def dense(self) -> bool:
        return isinstance(self.matrix, np.ndarray)

    @property
    def outcomes(self) -> tuple[Hashable, ...]:
        return self.basis.outcomes

    def apply(self, vectors: Array) -> Array:
        """Ã @ vectors."""
        image = self.matrix @ vectors
        return image - np.multiply.outer(self.coefficients, self.coefficients @ vectors) if self.plugin else image

    def mean(self, t: Array, derivative: int = 0) -> Array:
        level = self.level[outcome_of(t)] if isinstance(self.level, np.ndarray) else self.level
        return level * (not derivative) + differentiated(self.basis, derivative).combine(t, self.coefficients)

    def covariance(self, s: Array, t: Array, derivatives: tuple[int, int] = (0, 0)) -> Array:
        left, right = (differentiated(self.basis, order) for order in derivatives)
        if not len(s) or not len(t):
            return np.zeros((len(s), len(t)))
        parts = slices(len(t), self.basis.size // 8)
        return np.hstack([left.combine(s, self.apply(right(t[part]).T)) for part in parts])


@dataclass(frozen=True, eq=False)
class Noise:
    """σ²(t): its `average` over the observations, and a table of its values if it changes over time."""

    average: float
    times: Array | None = None
    variances: Array | None = None
    nuggets: Array | None = None  # at `times`, the paths' variance that cannot be told from noise
    outcomes: tuple["Noise", ...] = ()  # the noise of each outcome, if there are several

    def __call__(self, t: Array) -> Array:
        if self.outcomes:
            return np.array([each(times_of(t)) for each in self.outcomes])[outcome_of(t), np.arange(len(t))]
        if self.times is None or self.variances is None:
            return np.full(len(t), self.average)
        return np.exp(np.interp(t, self.times, np.log(self.variances)))

    def nugget(self, share: float) -> "Noise":
        """The paths' variance that cannot be told from noise: `nuggets` if tabulated, else `share` × the noise."""
        outcomes = tuple(each.nugget(share) for each in self.outcomes)
        return Noise(average=share * self.average, times=self.times, variances=self.nuggets, outcomes=outcomes)


@dataclass(frozen=True, eq=False, kw_only=True)
class Effects:
    """The functions by which the mean changes, for one sd of each term of the covariates."""

    terms: Terms
    coefficients: Array  # (p, len(terms))
    error: Array  # (len(terms), p, r): for each term, R with RRᵀ the covariance of its coefficients' error
    freedom: Array  # the degrees of freedom of each term's standard error
    profiles: Profiles | None = None  # the fitted subjects' covariates, where a mean in the values' units needs them


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedModelRecord:
    """The results that only `Likelihood` has. The defaults describe a fit by `Krylov`."""

    subjects: int = 0  # the number of subjects with a value
    families: Families = Families()
    weight: float = 1.0  # the median weight of the observations
    inexact: int = 0  # the number of counts and censored values
    censored: int = 0  # the number of censored values
    effects: Effects | None = None
    levels: tuple[Surface, ...] = ()  # for repeats, the surfaces with the covariances within and between subjects
    rank: int | None = None  # the number of smooth factors
    lines: int = 0  # the number of random intercepts and slopes
    remainder: float | None = None  # the remainder's share of the variance, if there is a remainder
    mixed: Covariance | None = None  # the mixed model's own covariance, which is close to the estimate but banded
    kurtosis: float = 1.0  # E[τ²] / E[τ]² of the curves' own scales τ, which is 1 if they all have the same
    optimism: float = 1.0  # the squared error at new points over that at the fitted ones
    nugget: float = 0.0  # the paths' variance that cannot be told from noise, as a multiple of the noise variance
    mean_error: Deferred[Array] | None = None  # R, with RRᵀ the covariance of the error in the mean's coefficients

    @property
    def leading(self) -> int:
        """The number of components whose shapes or sizes were fitted one by one."""
        return (self.rank or 0) + self.lines


@dataclass(frozen=True, eq=False, kw_only=True)
class ScreeningRecord:
    """The points that a fit left out, and how it judged them."""

    largest_residual: float = np.inf  # the largest standardized deletion residual among the fitted points
    screen: Screen | None = None  # the rule that finds gross errors, if the fit looks for them
    outliers: int = 0  # the number of points that were left out as gross errors
    suspects: int = 0  # the number that look like gross errors, but stayed in
    copies: int = 0  # the number of rows that were left out as copies of others


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate(MixedModelRecord, ScreeningRecord):
    """The fitted mean, covariance and noise, with the history of the iteration."""

    surface: Surface
    noise: Noise | Curves  # or the curves less their mean, where σ² is costly and is left until it is needed
    history: dict[str, Array]
    iterations: int
    stop: Stop
    penalty: float
    engine: str
    notes: tuple[str, ...] = ()  # the estimator's warnings

    @property
    def converged(self) -> bool:
        return self.stop == "converged"
