"""The settings of the two estimators, with their checks. `Krylov` and `Likelihood` document them, and add the fit."""

from dataclasses import KW_ONLY, dataclass

from trek._util.errors import DataError, TooLargeError, check_choice, check_count, check_number, is_count

STOPS = ("lcurve", "cv", "converged")
SOLVERS = ("lsqr", "minres", "cg", "cgls", "lsmr", "gmres")
ENGINES = ("auto", "blocks")
MEANS = ("center", "plugin", "zero")
NOISES = ("auto", "constant")
MAX_RANK = 100  # a step of `Likelihood` costs O(rank⁴)
STEPS_TO_CONVERGE = 2000  # the limit of `Krylov("converged")`, unless one is given


class Unset(int):
    """A default integer, which can be told by its type from the same number given by a user."""


@dataclass(frozen=True)
class KrylovSettings:
    """The fields of `trek.Krylov`."""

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


@dataclass(frozen=True)
class LikelihoodSettings:
    """The fields of `trek.Likelihood`."""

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
