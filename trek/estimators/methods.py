"""The two estimators, as immutable settings."""

from dataclasses import KW_ONLY, dataclass

from trek._util.errors import DataError, check_choice, check_count, check_number, is_count

STOPS = ("lcurve", "cv", "converged")
SOLVERS = ("lsqr", "minres", "cg", "cgls", "lsmr", "gmres")
ENGINES = ("auto", "blocks")
MEANS = ("center", "plugin", "zero")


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
    max_iter : int
        The iterates among which "lcurve" and "cv" choose. Unless changed, it does not hold back "converged".
    solver : "lsqr", "cgls", "cg", "lsmr", "minres" or "gmres", optional
        By default LSQR for dictionaries and MINRES for kernels.
    engine : "auto" or "blocks"
        The cheapest action that is exact to rounding, or the published block operators.
    """

    stop: str | int = "lcurve"
    _: KW_ONLY
    penalty: float | str = 0.0
    max_iter: int = 50
    solver: str | None = None
    engine: str = "auto"

    def __post_init__(self) -> None:
        if is_count(self.stop):
            object.__setattr__(self, "stop", check_count("stop", self.stop))
        elif self.stop not in STOPS:
            raise DataError(f"stop must be 'lcurve', 'cv', 'converged' or an iteration count, not {self.stop!r}")
        if self.penalty != "cv":
            object.__setattr__(self, "penalty", check_number("penalty, unless 'cv',", self.penalty, zero=True))
        object.__setattr__(self, "max_iter", check_count("max_iter", self.max_iter))
        if isinstance(self.solver, str):
            object.__setattr__(self, "solver", self.solver.lower())
        check_choice("solver", self.solver, (None, *SOLVERS))
        check_choice("engine", self.engine, ENGINES)

    @property
    def steps(self) -> int:
        """The most iterations that a fit runs."""
        if isinstance(self.stop, int):
            return self.stop
        return 2000 if self.stop == "converged" and self.max_iter == Krylov.max_iter else self.max_iter


@dataclass(frozen=True)
class Likelihood:
    """Penalized Gaussian likelihood of the mean, a positive semi-definite covariance and the noise, jointly.

    Parameters
    ----------
    rank : int, optional
        The number of components; by default chosen from the data.
    penalty : float, optional
        The weight of the covariance's roughness, free of units; by default chosen from the data. 0 gives plain
        maximum likelihood, with the mean unpenalized too.
    max_iter : int
        The most scoring steps for the chosen model.
    """

    rank: int | None = None
    penalty: float | None = None
    _: KW_ONLY
    max_iter: int = 200

    def __post_init__(self) -> None:
        if self.rank is not None:
            object.__setattr__(self, "rank", check_count("rank", self.rank))
        if self.penalty is not None:
            object.__setattr__(self, "penalty", check_number("penalty", self.penalty, zero=True))
        object.__setattr__(self, "max_iter", check_count("max_iter", self.max_iter))
