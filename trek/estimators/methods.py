"""The two estimators, as immutable settings. Their code is imported when they fit, so that --help stays quick."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

from trek._util.errors import DataError, TooLargeError, check_choice, check_count, check_number, is_count

if TYPE_CHECKING:
    from trek.data.covariates import Terms
    from trek.data.sources import Source
    from trek.estimators.estimate import Estimate
    from trek.estimators.families.outcomes import Families
    from trek.spaces import Space
    from trek.spaces.domain import Box, Domain

STOPS = ("lcurve", "cv", "converged")
SOLVERS = ("lsqr", "minres", "cg", "cgls", "lsmr", "gmres")
ENGINES = ("auto", "blocks")
MEANS = ("center", "plugin", "zero")
NOISES = ("auto", "constant")
MAX_RANK = 100  # a step of `Likelihood` costs its fourth power
KRYLOV_SIZES = {1: 10, 2: 6, 3: 4}  # B-splines along an axis, by dimension: the covariance has their square
STEPS_TO_CONVERGE = 2000  # the limit of `Krylov("converged")`, unless one is given


class Unset(int):
    """A default that reads as its number, and can still be told from the same number given by a user."""


@dataclass(frozen=True)
class Krylov:
    """The paper's estimator: least squares on the products y_ij y_ik, j ≠ k, by a Krylov method stopped early.

    Parameters
    ----------
    stop : "lcurve", "cv", "converged" or int
        The corner of the L-curve; the iterate of least held-out loss over five folds of curves; the solution
        itself; or that iterate.
    penalty : float or "cv"
        The paper's η.
    max_iter : int, optional
        The most iterations. By default "lcurve" and "cv" choose among 50, and "converged" may take 2000.
    solver : "lsqr", "cgls", "cg", "lsmr", "minres" or "gmres", optional
        By default LSQR for dictionaries and MINRES for kernels.
    engine : "auto" or "blocks"
        The cheapest action that is exact to rounding, or the published block operators.

    References
    ----------
    Yun and Panaretos, Fast and cheap Krylov-based covariance smoothing, arXiv:2501.08265.
    """

    stop: str | int = "lcurve"
    _: KW_ONLY
    penalty: float | str = 0.0
    max_iter: int = Unset(50)
    solver: str | None = None
    engine: str = "auto"

    def __post_init__(self) -> None:
        if is_count(self.stop):
            object.__setattr__(self, "stop", check_count("stop", self.stop))
        elif self.stop not in STOPS:
            raise DataError(f"stop must be 'lcurve', 'cv', 'converged' or an iteration count, not {self.stop!r}")
        if self.penalty != "cv":
            object.__setattr__(self, "penalty", check_number("penalty, unless 'cv',", self.penalty, zero=True))
        if not isinstance(self.max_iter, Unset):
            object.__setattr__(self, "max_iter", check_count("max_iter", self.max_iter))
        if isinstance(self.solver, str):
            object.__setattr__(self, "solver", self.solver.lower())
        check_choice("solver", self.solver, (None, *SOLVERS))
        check_choice("engine", self.engine, ENGINES)

    @property
    def steps(self) -> int:
        """The most iterations that a fit runs."""
        limit = int(self.max_iter)
        if isinstance(self.stop, int):
            return self.stop if isinstance(self.max_iter, Unset) else min(self.stop, limit)
        return STEPS_TO_CONVERGE if self.stop == "converged" and isinstance(self.max_iter, Unset) else limit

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
        """Estimate in a settled space; `trek.fit` is the way in."""
        from trek.estimators.krylov import dictionary, rkhs
        from trek.spaces.kernels import KernelSpace

        source.columns.refuse_extras("Krylov")
        if isinstance(space, KernelSpace):
            return rkhs.estimate(source, space, box, self, mean)
        return dictionary.estimate(source, space, self, mean)


@dataclass(frozen=True)
class Likelihood:
    """The default estimator: a mixed model of a mean, random lines, smooth factors, a remainder and noise.

    Each part takes its size and its smoothness from the marginal likelihood. docs/method.md states the model.

    Parameters
    ----------
    rank : int, optional
        Ask for a covariance of this many factors, at most 100, with no lines or remainder. Needless ones fade to zero.
    penalty : float, optional
        Fix the weight of the factors' curvature, free of units; there is then no remainder either. With 0 the
        mean is unpenalized too, the noise variance constant and no point left out: at a given rank, plain maximum
        likelihood.
    max_iter : int
        The most steps.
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

    rank: int | None = None
    penalty: float | None = None
    _: KW_ONLY
    max_iter: int = 200
    noise: str = "auto"
    outliers: str | bool = "rare"

    def __post_init__(self) -> None:
        if self.rank is not None:
            object.__setattr__(self, "rank", check_count("rank", self.rank))
            if self.rank > MAX_RANK:
                raise TooLargeError(f"rank {self.rank:,} is past the limit of {MAX_RANK}; the default truncates none")
        if self.penalty is not None:
            object.__setattr__(self, "penalty", check_number("penalty", self.penalty, zero=True))
        object.__setattr__(self, "max_iter", check_count("max_iter", self.max_iter))
        check_choice("noise", self.noise, NOISES)
        if self.outliers not in ("rare", "auto", True, False):
            raise DataError(f"outliers must be 'rare', 'auto' or False, not {self.outliers!r}")
        object.__setattr__(self, "outliers", "rare" if self.outliers == "rare" else "auto" if self.outliers else False)

    @property
    def screens(self) -> bool:
        """Whether the fit looks for gross errors."""
        return bool(self.outliers) and self.penalty != 0

    def default_space(
        self, source: Source, domain: Domain | None, families: Families | None = None, periodic: bool = False
    ) -> Space:
        """Cubic B-splines on knots that follow the visits."""
        from trek.estimators.families.outcomes import Families
        from trek.estimators.likelihood import knots

        return knots.default_space(source, domain, self.rank or 0, families or Families(), periodic)

    def fit(
        self, source: Source, space: Space, box: Box, mean: str, terms: Terms = (), families: Families | None = None
    ) -> Estimate:
        """Estimate in a settled space; `trek.fit` is the way in."""
        from trek.estimators.families.outcomes import Families
        from trek.estimators.likelihood import estimation

        return estimation.estimate(source, space, box, self, mean, terms, families or Families())


Method = Krylov | Likelihood
