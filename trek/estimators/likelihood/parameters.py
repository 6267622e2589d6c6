"""The model y_i = Φ_i(μ + Bx_i + Wξ_i + Lb_i + u_i) + ε_i: what is fixed in a fit, and what is estimated.

The columns of μ, B, W and L are the *functions* k = 0, 1, …, and z_i = (1, x_i, ξ_i, b_i) holds curve i's weights on
them. The columns of L are straight lines and have no prior. V_i is the covariance of a curve's remainder and noise, and
Ā = Σ Φ_iᵀV_i⁻¹Φ_i / Σ r_i is the information of an average point. Function k has

    the effective sample size   n_k = Σ r_i E[z_ik²],
    the posterior covariance    Σ_k = (P_k + n_k Ā)⁻¹, where P_k is its prior precision,
    and the trace term          tr(Ā Σ_k).

Where a subject has several curves, some columns are *shared*: all its curves have the same score on them. These are
factors, a second set of lines, and waves. A wave is a fixed smooth function with a variance of its own. The waves
model the between-subject variation that the factors miss, as the remainder does within a subject.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trek._util.arrays import Array
from trek.estimators.batches import Layout
from trek.estimators.latent import Latent, Remainder
from trek.estimators.likelihood.noise import NoiseModel
from trek.estimators.likelihood.priors import MEAN_LOG_WEIGHTS, Smoothness

NO_VARIANCE = 1e-16  # the variance of a part of the model that is switched off


@dataclass(frozen=True, eq=False, kw_only=True)
class Structure(Layout):
    """The parts of the model, and the priors of each."""

    functions: Smoothness  # the priors of μ, of an effect and of a column of W
    remainder: Smoothness | None  # the priors of u_i; None for a covariance of low rank, which has no lines either
    noise: NoiseModel
    waves: Array  # the smooth functions that subjects have beside their factors, as columns
    has_mean: bool
    rank: int | None  # the number of factors, if the user fixed it
    penalty: float | None  # the weight of their curvature, if the user fixed it

    @property
    def width(self) -> int:
        return self.functions.width

    def remainder_at(self, theta: Array) -> Remainder:
        if self.remainder is None:
            return Remainder.negligible(self.basis.size, self.width, NO_VARIANCE)
        return Remainder(self.remainder.precision(theta))

    @property
    def fixed(self) -> int:
        """The number of fixed-effect functions: the mean, and one for each covariate term."""
        return 1 + len(self.terms)

    @property
    def lines(self) -> Array:
        """The intercept and the slope of each outcome, as columns."""
        return self.basis.lines[:, : 0 if self.remainder is None else None]

    @cached_property
    def same_outcome(self) -> Array:
        """For each pair of `lines`, whether they are of one outcome."""
        count = self.lines.shape[1]
        outcomes = np.arange(count) * len(self.level) // max(count, 1)
        return np.asarray(outcomes == outcomes[:, None])

    @cached_property
    def unpenalized(self) -> tuple[Array, Array]:
        """For each column without a prior, which `lines` and which other such columns may be mixed into it.

        Those columns are the curve's lines; and if subjects have several curves, the subject's lines and the waves.
        """
        lines = np.hstack(
            [self.same_outcome] * (1 + self.nested) + [np.zeros((self.lines.shape[1], self.waves.shape[1]), bool)]
        )
        return lines, np.vstack([lines] * (1 + self.nested) + [np.zeros((self.waves.shape[1], lines.shape[1]), bool)])

    @cached_property
    def mean_centre(self) -> Array:
        """The θ about which the priors of the mean and the effects lie."""
        return self.functions.centre(MEAN_LOG_WEIGHTS)

    def empirical(self, count: int) -> Array:
        """A mask of the first `count` functions, which marks those whose prior is estimated by empirical Bayes."""
        empirical = np.full(count, self.penalty is None)
        empirical[: self.fixed] = self.penalty != 0
        empirical[0] &= self.has_mean
        return empirical

    def free(self, count: int) -> Array:
        """A mask of the entries of their θ that are estimated. A factor's smoothness does not change over time."""
        return (np.arange(count) < self.fixed)[:, None] | (self.functions.level > 0)


@dataclass(frozen=True, eq=False)
class Parameters:
    """The estimated parameters. Curve i has the coefficients Fz_i + u_i, where F is `functions`."""

    functions: Array  # (p, fixed + rank + lines): the posterior means of μ and the columns of B and W, and then L
    priors: Array  # the θ of each function's prior, as rows; the lines have none
    sizes: Array  # the effective sample sizes n_k
    remainder: Array  # the θ of Q
    noise: Array  # the θ of σ²(t)
    shared: Array  # for each function, whether it has a random score that a subject's curves share
    fixed: int = 1

    @property
    def rank(self) -> int:
        """The number of columns of W."""
        return len(self.priors) - self.fixed

    @property
    def own_rank(self) -> int:
        """The number of factors that belong to each curve, and are not shared by a subject's curves."""
        return self.rank - int(self.shared[: len(self.priors)].sum())

    def keeping(self, functions: Array) -> "Parameters":
        """Keep only the functions of a mask."""
        return replace(
            self,
            functions=self.functions[:, functions],
            priors=self.priors[functions[: len(self.priors)]],
            sizes=self.sizes[functions],
            shared=self.shared[functions],
        )

    def latent(self, remainder: Remainder) -> Latent:
        """The prior of a curve, in which the lines count among the factors."""
        fixed, factors = np.hsplit(self.functions, [self.fixed])
        return Latent(factors, remainder, self.shared[self.fixed :], fixed)
