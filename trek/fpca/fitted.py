"""The state of a fitted model, and the conversion of a user's times, outcomes and tables to its internal form."""

from __future__ import annotations

import warnings
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from trek._util.arrays import Array, as_floats
from trek._util.errors import DataError, FitWarning, check_choice, check_count
from trek.data.clock import Clock
from trek.data.copies import without_copies
from trek.data.curves import Curves
from trek.data.frames import Columns
from trek.data.legend import Legend
from trek.data.new_data import as_curves
from trek.data.provenance import Provenance
from trek.data.scan import Extent
from trek.estimators.estimate import Effects, Estimate, Noise, Surface
from trek.estimators.families.base import Family
from trek.estimators.families.gaussian import Gaussian
from trek.estimators.krylov.noise import likeliest_noise
from trek.estimators.methods import Method
from trek.estimators.prior import Prior
from trek.estimators.spectrum import Spectrum, decompose, in_l2
from trek.estimators.uncertainty import Uncertainties
from trek.spaces import Space
from trek.spaces.domain import WIDE_GAP, Box, Rule
from trek.spaces.stacked import outcome_number, with_outcome

if TYPE_CHECKING:
    import pandas as pd

PRODUCT_RULE_AXES = 12  # above this many dimensions, some of the observed points serve as the quadrature
SCATTERED_NODES = 1000
# Times up to this many average gaps beyond the data get no warning; uniform times leave more in 1 study of 1000.
END_GAPS = 7
END_SPLINES = 0.25  # or this share of the average distance between knots
PARTS = ("within", "between", "total")
GRID_SIZES = {1: 101, 2: 21, 3: 9}  # along each axis, by dimension


@dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    """The record of a fit. `Model` adds the methods that a user calls."""

    estimate: Estimate
    space: Space
    method: Method
    mean_mode: str
    box: Box
    extent: Extent
    clock: Clock
    notes: tuple[str, ...] = ()
    candidates: tuple[tuple[str, float], ...] = ()
    columns: Columns = Columns()
    # The uncertainty of the covariance. It is costly, so this may hold the fitted curves, to compute it on demand.
    evidence: Uncertainties | Curves | None = None
    legend: Legend = Legend()

    @property
    def surface(self) -> Surface:
        """The mean and the covariance as coefficients."""
        return self.estimate.surface

    def surface_of(self, part: str | None) -> Surface:
        """The surface with the covariance "within" subjects, "between" them, or the "total" one."""
        check_choice("part", part, (*PARTS, None))
        subjects = self.extent.subjects
        if part in (None, "total") or (part == "within" and subjects == 1):
            return self.surface
        if self.estimate.levels:
            return self.estimate.levels[PARTS.index(part)]
        cause = "there is only one subject" if subjects == 1 else "no subject has two curves"
        advice = "; name the column that tells them apart with repeat= or --repeat" * (not subjects)
        raise DataError(f"{cause}, so the levels within and between subjects cannot be told apart{advice}")

    @property
    def domain(self) -> tuple[float, float] | tuple[list[float], list[float]]:
        """The pair (low, high), which holds numbers or the corners of the bounding box."""
        return self.box.low.tolist(), self.box.high.tolist()

    @property
    def outcomes(self) -> tuple[Hashable, ...]:
        """The names of the outcomes. It is empty if there is one outcome without a name."""
        return self.surface.outcomes

    @property
    def freedom(self) -> int:
        """The degrees of freedom of the bands: the number of subjects, less 1, less the between-subject terms."""
        terms = sum(not term.within for term in self.estimate.effects.terms) if self.estimate.effects else 0
        return max((self.estimate.subjects or self.extent.curves) - 1 - terms, 1)

    @property
    def iterations(self) -> int:
        """The iterate that `Krylov` chose, or the steps that `Likelihood` took."""
        return self.estimate.iterations

    @property
    def converged(self) -> bool:
        """False if the iteration was meant to converge and did not."""
        return self.estimate.converged

    @property
    def penalty(self) -> float:
        """The penalty η, as given or as chosen.

        For the default fit it is the weight of curvature in the first factor's prior.
        """
        return self.estimate.penalty

    @property
    def engine(self) -> str:
        """The engine that computed the fit: moments, features, low-rank, sweep, blocks, tiles or likelihood."""
        return self.estimate.engine

    @property
    def rank(self) -> int:
        """The number of positive eigenvalues."""
        return self._spectrum.rank

    @property
    def history(self) -> pd.DataFrame:
        """A table with a row for each iteration."""
        import pandas as pd

        return pd.DataFrame(self.estimate.history)

    @property
    def noise_variance(self) -> float:
        """The variance σ² of an observation about its curve.

        If the variance is not constant, this is its average over the observations.
        """
        return self._noise.average

    @cached_property
    def _noise(self) -> Noise:
        if isinstance(self.estimate.noise, Noise):
            return self.estimate.noise
        return Noise(average=likeliest_noise(self.estimate, self._spectrum.factor, self.estimate.noise))

    @cached_property
    def _spectrum(self) -> Spectrum:
        if self.box.low.size > PRODUCT_RULE_AXES:  # only a kernel takes so many dimensions
            centres = self.surface.basis.arrays["centres"]
            return decompose(self.surface, rule=self._rule(centres[:SCATTERED_NODES], None))
        return in_l2(self.surface)

    @cached_property
    def prior(self) -> Prior:
        """The distribution of a new curve: the mean, the positive part of the covariance, and the noise."""
        return (
            Prior.of(self.estimate)
            if self.estimate.levels
            else Prior(self.estimate, self._spectrum.factor, self._noise)
        )

    @property
    def has_bands(self) -> bool:
        """Whether the mean, the eigenpairs and the scores have bands.

        There are none if the model was fitted by `Krylov` or saved without their standard errors.
        """
        return self.evidence is not None

    @cached_property
    def uncertainty(self) -> tuple[Array, Uncertainties]:
        """A square root of the covariance of the mean's coefficients, and the uncertainty of the covariance."""
        if self.evidence is None or self.estimate.mean_error is None:
            cause = "Krylov has no" if self.engine != "likelihood" else "this model was saved by release 0.1, without"
            missing = "bands for the mean, the eigenpairs or the scores, nor fpca('auto')"
            raise DataError(f"{cause} {missing}: fit with trek.Likelihood()")
        found = Uncertainties.of(self.prior, self.evidence) if isinstance(self.evidence, Curves) else self.evidence
        return found.fixed_errors(self.prior)[0] if self.estimate.inexact else self.estimate.mean_error(), found

    @property
    def family(self) -> str | dict[Hashable, str]:
        """The name of the family, or a dict of the names if the outcomes have different families."""
        names = {name: self.family_of(name).name for name in self.outcomes or [None]}
        return names if len(set(names.values())) > 1 else next(iter(names.values()))

    def family_of(self, outcome: Hashable) -> Family:
        """The family of an outcome."""
        return self.estimate.families[outcome_number(self.outcomes, outcome) if self.outcomes else 0]

    def reported(self, outcome: Hashable, latent: bool, derivative: int = 0) -> Family:
        """The family in whose units a result is given. It is the Gaussian one for the latent scale."""
        family = self.family_of(outcome)
        if derivative and not latent and family != Gaussian():
            message = f"derivatives are on the {family.link.name} scale; latent=True or --latent ends this warning"
            warnings.warn(message, FitWarning, stacklevel=3)
        return Gaussian() if latent or derivative else family

    def admit(self, t: ArrayLike, outside: str = "error") -> Array:
        """Check times at which to evaluate. A kernel's estimate exists everywhere, and a dictionary's on its domain."""
        anywhere = outside == "error" and self.surface.basis.of_kernel
        numbers = self.clock.numbers(t)
        times = self.box.points(numbers) if anywhere else self.box.admit(numbers, outside)
        self._warn_beyond_data(times)
        return times

    def _warn_beyond_data(self, times: Array) -> None:
        """Warn of times that lie beyond the data by more than a chance gap and a fraction of the knot spacing."""
        low, high = self.extent.low, self.extent.high
        if self.box.periodic and high - low > (1 - WIDE_GAP) * (self.box.high - self.box.low):
            return
        splines = END_SPLINES + bool(self.columns.cut)  # a piece of a recording ends one step before the next begins
        slack = (high - low) * max(END_GAPS / self.extent.points, splines / self.surface.basis.single.size)
        if times.ndim == 1 and ((times < low - slack) | (times > high + slack)).any():
            message = f"the data run from {low:.6g} to {high:.6g}, and results beyond those times are extrapolated"
            warnings.warn(message, FitWarning, stacklevel=4)

    def points(self, t: ArrayLike, outcome: Hashable, outside: str) -> Array:
        """The points at which the basis is evaluated, for the times of one outcome."""
        return self._of_outcome(self.admit(t, outside), outcome)

    def _of_outcome(self, times: Array, outcome: Hashable) -> Array:
        if outcome is None and not self.outcomes:
            return times
        return with_outcome(times, outcome_number(self.outcomes, outcome))

    def curves_of(self, data: Curves | pd.DataFrame) -> Curves:
        """Read a long frame as the fitted one was read. Copied rows count once if they did in the fit."""
        given = as_curves(data, Provenance(clock=self.clock, columns=self.columns, legend=self.legend))
        curves = without_copies(given) if self.estimate.copies else given
        if copies := len(given.values) - len(curves.values):
            warnings.warn(f"{copies:,} rows are exact copies of others, and count once", FitWarning, stacklevel=3)
        return curves

    def grid(self, size: int | None = None) -> Array:
        """Make times for tables and plots.

        Parameters
        ----------
        size : int, optional
            The number of times along each axis: by default 101 on a line, 21 for a surface and 9 for a volume.

        Returns
        -------
        (size,) or (size ** d, d) array
            Equally spaced times over the domain, with the last coordinate varying fastest.
        """
        if self.box.low.ndim and self.surface.basis.of_kernel:
            raise DataError(f"this model lives in {len(self.box.low)} dimensions: give the points yourself")
        return self.box.grid(GRID_SIZES[self.box.low.size] if size is None else check_count("the grid size", size, 2))

    @property
    def fitted_effects(self) -> Effects:
        """The coefficients of the covariates' effects, with their errors."""
        if self.estimate.effects is None:
            raise DataError("this model has no covariates; name them with covariates= where the curves are made")
        if not self.estimate.inexact:
            return self.estimate.effects
        return replace(self.estimate.effects, error=np.array(self.uncertainty[1].fixed_errors(self.prior)[1:]))

    def standing(self, part: str = "total") -> int:
        """The number of components that stand out from the noise, or in a sum of levels are as large as such a one."""
        levels = self.uncertainty[1].of_part(part if self.prior.shared else "total").levels
        if len(levels) == 1:
            return levels[0].significant
        least = [
            in_l2(surface).values[: level.significant]
            for surface, level in zip(self.estimate.levels, levels, strict=True)
        ]
        clear = np.concatenate(least)
        return min(len(clear), int((self._spectrum.values >= clear.min(initial=np.inf)).sum()))

    def _rule(self, points: ArrayLike, weights: ArrayLike | None) -> Rule:
        nodes = self.admit(points).copy()
        if not len(nodes):
            raise DataError("points must hold at least one time")
        if weights is None:
            sides = self.box.high - self.box.low
            return nodes, np.full(len(nodes), np.prod(np.where(sides > 0, sides, 1)) / len(nodes))
        masses = as_floats("weights", weights).astype(float)
        if masses.shape != (len(nodes),) or not (np.isfinite(masses) & (masses >= 0)).all() or not masses.any():
            raise DataError(f"weights must be {len(nodes)} non-negative numbers, one for each point, and not all zero")
        return nodes, masses
