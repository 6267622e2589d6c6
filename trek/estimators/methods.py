"""The two estimators. Their code is imported when they fit, so that --help stays quick."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from trek.estimators.settings import KrylovSettings, LikelihoodSettings

if TYPE_CHECKING:
    from trek.data.covariates import Terms
    from trek.data.sources import Source
    from trek.estimators.estimate import Estimate
    from trek.estimators.families.outcomes import Families
    from trek.spaces import Space
    from trek.spaces.domain import Box, Domain

KRYLOV_SIZES = {1: 10, 2: 6, 3: 4}  # B-splines along an axis, by dimension: the covariance has p² coefficients


@dataclass(frozen=True)
class Krylov(KrylovSettings):
    """The paper's estimator: least squares on the products y_ij y_ik, j ≠ k, by a Krylov method stopped early.

    Parameters
    ----------
    stop : "lcurve", "cv", "converged" or int
        "lcurve" stops at the corner of the L-curve, and "cv" at the iterate of least held-out loss over five folds of
        curves. "converged" runs until convergence, and an integer k takes iterate k.
    penalty : float or "cv"
        The paper's η.
    max_iter : int, optional
        The most iterations. By default "lcurve" and "cv" choose among 50, and "converged" may take 2000.
    solver : "lsqr", "cgls", "cg", "lsmr", "minres" or "gmres", optional
        By default LSQR for dictionaries and MINRES for kernels.
    engine : "auto" or "blocks"
        "auto" applies the operator in the cheapest way that is exact to rounding; "blocks" uses the paper's blocks.

    References
    ----------
    Yun and Panaretos, Fast and cheap Krylov-based covariance smoothing, arXiv:2501.08265.
    """

    def default_space(
        self, source: Source, domain: Domain | None, families: Families | None = None, periodic: bool = False
    ) -> Space:
        """The paper's ten cubic B-splines, whatever the data; fewer along each axis of a surface or a volume."""
        from trek.spaces.bsplines import BSpline
        from trek.spaces.periodic import PeriodicSpline

        return (PeriodicSpline if periodic else BSpline)(KRYLOV_SIZES.get(source.bounds[0].size, KRYLOV_SIZES[1]))

    def fit(
        self, source: Source, space: Space, box: Box, mean: str, terms: Terms = (), families: Families | None = None
    ) -> Estimate:
        """Estimate in a space whose domain is known. Users call `trek.fit` instead."""
        from trek.estimators.krylov import dictionary, rkhs
        from trek.spaces.kernels import KernelSpace

        source.columns.refuse_extras("Krylov")
        if isinstance(space, KernelSpace):
            return rkhs.estimate(source, space, box, self, mean)
        return dictionary.estimate(source, space, self, mean)


@dataclass(frozen=True)
class Likelihood(LikelihoodSettings):
    """The default estimator: a mixed model of a mean, random lines, smooth factors, a remainder and noise.

    Each part's variance and smoothness maximize a bound on the marginal likelihood. docs/method.md states the model.

    Parameters
    ----------
    rank : int, optional
        Ask for a covariance of this many factors, at most 100, with no lines or remainder. Factors that the data do
        not support shrink to zero.
    penalty : float, optional
        Fix the weight of the factors' curvature, free of units; there is then no remainder either. With 0 the
        mean is unpenalized too, the noise variance constant and no point left out: at a given rank, plain maximum
        likelihood.
    max_iter : int
        The maximum number of iterations.
    noise : "auto" or "constant"
        With "auto", the noise variance changes smoothly over time where the data show that it does.
    outliers : "rare", "auto" or False
        With "rare", isolated gross errors are left out if they are no more than three, or one value in a thousand.
        With "auto" they are left out even if frequent. Both warn, and `Model.outliers` lists the points.

    References
    ----------
    James, Hastie and Sugar (2000), Principal component models for sparse functional data, Biometrika 87, 587–602.
    Bishop (1999), Variational principal components, Proc. ICANN, 509–514.
    """

    def default_space(
        self, source: Source, domain: Domain | None, families: Families | None = None, periodic: bool = False
    ) -> Space:
        """Cubic B-splines on knots that are denser where the observation times are."""
        from trek.estimators.families.outcomes import Families
        from trek.estimators.likelihood import knots

        return knots.default_space(source, domain, self.rank or 0, families or Families(), periodic)

    def fit(
        self, source: Source, space: Space, box: Box, mean: str, terms: Terms = (), families: Families | None = None
    ) -> Estimate:
        """Estimate in a space whose domain is known. Users call `trek.fit` instead."""
        from trek.estimators.families.outcomes import Families
        from trek.estimators.likelihood import estimation

        return estimation.estimate(source, space, box, self, mean, terms, families or Families())


Method = Krylov | Likelihood
