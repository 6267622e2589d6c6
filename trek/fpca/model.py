"""The fitted model: one immutable object that leads to the surfaces, the components and the predictions."""

from __future__ import annotations

import html
import os
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from trek._util import archive
from trek._util.arrays import Array, as_floats
from trek._util.errors import DataError, FitWarning, check_choice, check_count, check_number, is_count
from trek._util.memory import require_memory
from trek._util.progress import progress
from trek.data.clock import Clock
from trek.data.copies import without_copies
from trek.data.covariates import design_matrix
from trek.data.curves import Curves, as_curves, time_columns
from trek.data.frames import Columns
from trek.data.legend import Legend
from trek.data.scan import Extent
from trek.estimators.estimate import Effects, Estimate, Noise, Surface
from trek.estimators.families.base import Family
from trek.estimators.families.gaussian import Gaussian
from trek.estimators.krylov.noise import likeliest_noise
from trek.estimators.methods import Method
from trek.estimators.paths import are_banded, expected
from trek.estimators.prior import Prior
from trek.estimators.spectrum import Rule, Spectrum, decompose, in_l2, leading
from trek.estimators.uncertainty import Uncertainties
from trek.fpca import diagnostics, effects, records, subjects, summary
from trek.fpca.averages import Average
from trek.fpca.bands import gaussian_band
from trek.fpca.components import Components
from trek.fpca.prediction import Prediction
from trek.operators.moments.pooling import Moments
from trek.spaces import Space
from trek.spaces.basis import differentiated
from trek.spaces.domain import Box
from trek.spaces.sections import Sections
from trek.spaces.stacked import Stacked, base_of, outcome_number, with_outcome

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")
PRODUCT_RULE_AXES = 12  # past so many dimensions, some of the observed points serve as the quadrature
SCATTERED_NODES = 1000
END_GAPS = 7  # average gaps between the times; uniform ones leave more at an end once in a thousand studies
END_SPLINES = 0.25  # of the average distance between knots
PARTS = ("within", "between", "total")
WIDE_GAP = 0.25  # of a period: where the data leave less of it unseen, they have no ends
GRID_SIZES = {1: 101, 2: 21, 3: 9}  # along each axis, by dimension


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """The result of `trek.fit`. Times and values are in the user's units throughout.

    Attributes
    ----------
    space, method, mean_mode
        What was fitted, with every choice that was left to the data filled into `space`.
    extent
        The numbers of curves and points that were fitted.
    notes : tuple of str
        The warnings of the fit.
    candidates : tuple
        Each space of a list, with its held-out loss.
    """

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
    evidence: Uncertainties | Curves | None = None  # or the fitted curves, until it is asked for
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
        """(low, high): numbers, or the corners of the bounding box."""
        return self.box.low.tolist(), self.box.high.tolist()

    @property
    def outcomes(self) -> tuple[Hashable, ...]:
        """Their names; empty for one without a name."""
        return self.surface.outcomes

    @property
    def freedom(self) -> int:
        """The degrees of freedom of the bands: the subjects, less the mean and the terms that differ between them."""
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
        """η, as given or as chosen. For the default fit, the weight of curvature that its first factor chose."""
        return self.estimate.penalty

    @property
    def engine(self) -> str:
        """What computed the fit: moments, features, low-rank, sweep, blocks, tiles or likelihood."""
        return self.estimate.engine

    @property
    def rank(self) -> int:
        """The number of positive eigenvalues."""
        return self._spectrum.rank

    @property
    def history(self) -> pd.DataFrame:
        """A row for each iteration."""
        import pandas as pd

        return pd.DataFrame(self.estimate.history)

    @property
    def noise_variance(self) -> float:
        """σ², the variance of an observation about its curve; its average over them, if it is not one."""
        return self._noise.average

    @cached_property
    def _noise(self) -> Noise:
        if isinstance(self.estimate.noise, Noise):
            return self.estimate.noise
        return Noise(average=likeliest_noise(self.estimate, self._spectrum.factor, self.estimate.noise))

    @cached_property
    def _spectrum(self) -> Spectrum:
        basis = self.surface.basis
        if isinstance(basis, Sections) and self.box.low.size > PRODUCT_RULE_AXES:
            return decompose(self.surface, rule=self._rule(basis.centres[:SCATTERED_NODES], None))
        return in_l2(self.surface)

    @cached_property
    def prior(self) -> Prior:
        """The law of a new curve: the mean, the positive part of the covariance, and the noise."""
        return (
            Prior.of(self.estimate)
            if self.estimate.levels
            else Prior(self.estimate, self._spectrum.factor, self._noise)
        )

    @property
    def has_bands(self) -> bool:
        """Whether the mean, the eigenpairs and the scores have bands: not by `Krylov`, nor if saved by release 0.1."""
        return self.evidence is not None

    @cached_property
    def uncertainty(self) -> tuple[Array, Uncertainties]:
        """That of the mean's coefficients, as a root of their covariance, and that of the covariance."""
        if self.evidence is None or self.estimate.mean_error is None:
            cause = "Krylov has no" if self.engine != "likelihood" else "this model was saved by release 0.1, without"
            missing = "bands for the mean, the eigenpairs or the scores, nor fpca('auto')"
            raise DataError(f"{cause} {missing}: fit with trek.Likelihood()")
        found = Uncertainties.of(self.prior, self.evidence) if isinstance(self.evidence, Curves) else self.evidence
        return found.fixed_errors(self.prior)[0] if self.estimate.inexact else self.estimate.mean_error(), found

    @property
    def family(self) -> str | dict[Hashable, str]:
        """The name of the family; with several outcomes that differ in it, that of each."""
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
        """Checked times at which to evaluate. A kernel's estimate exists everywhere, a dictionary's on its domain."""
        anywhere = outside == "error" and isinstance(self.surface.basis, Sections)
        numbers = self.clock.numbers(t)
        times = self.box.points(numbers) if anywhere else self.box.admit(numbers, outside)
        self._warn_beyond_data(times)
        return times

    def _warn_beyond_data(self, times: Array) -> None:
        """Warn of times beyond the data, unless by no more than a chance gap or a part of the knots' spacing."""
        low, high = self.extent.low, self.extent.high
        if self.box.periodic and high - low > (1 - WIDE_GAP) * (self.box.high - self.box.low):
            return
        splines = END_SPLINES + bool(self.columns.cut)  # a piece of a recording ends one step before the next begins
        slack = (high - low) * max(END_GAPS / self.extent.points, splines / base_of(self.surface.basis).size)
        if times.ndim == 1 and ((times < low - slack) | (times > high + slack)).any():
            message = f"the data run from {low:.6g} to {high:.6g}, and results beyond those times are extrapolated"
            warnings.warn(message, FitWarning, stacklevel=4)

    def points(self, t: ArrayLike, outcome: Hashable, outside: str) -> Array:
        """Where the basis is evaluated, for the times of one outcome."""
        return self._of_outcome(self.admit(t, outside), outcome)

    def _of_outcome(self, times: Array, outcome: Hashable) -> Array:
        if outcome is None and not self.outcomes:
            return times
        return with_outcome(times, outcome_number(self.outcomes, outcome))

    def curves_of(self, data: Curves | pd.DataFrame) -> Curves:
        """Curves, or those of a long frame, read as the fitted ones were. Copied rows count once if they did there."""
        given = as_curves(data, self.columns, self.clock)
        curves = without_copies(given) if self.estimate.copies else given
        if copies := len(given.values) - len(curves.values):
            warnings.warn(f"{copies:,} rows are exact copies of others, and count once", FitWarning, stacklevel=3)
        return curves

    def grid(self, size: int | None = None) -> Array:
        """Make times for tables and plots.

        Parameters
        ----------
        size : int, optional
            Their number along each axis: by default 101 on a line, 21 for a surface and 9 for a volume.

        Returns
        -------
        (size,) or (size ** d, d) array
            Equidistant over the domain, the last coordinate varying fastest.
        """
        if self.box.low.ndim and isinstance(self.surface.basis, Sections):
            raise DataError(f"this model lives in {len(self.box.low)} dimensions: give the points yourself")
        return self.box.grid(GRID_SIZES[self.box.low.size] if size is None else check_count("the grid size", size, 2))

    def mean(
        self,
        t: ArrayLike,
        *,
        outcome: Hashable = None,
        derivative: int = 0,
        outside: str = "error",
        latent: bool = False,
    ) -> Array:
        """Evaluate the mean of the population, in the values' units.

        Parameters
        ----------
        t : array
            Times, dates or points.
        outcome : name, optional
            Which one, if there are several.
        derivative : 0, 1 or 2
            Its order, in the units of the times.
        outside : "error" or "clip"
            With "clip", times beyond the domain count as its nearest end.
        latent : bool
            Give μ̂(t) on the log or logit scale of the family, at the average covariates. Derivatives are always on it.

        Returns
        -------
        (len(t),) array
            An average value, a rate for a unit of exposure, a probability, or a score out of a fixed number of trials.
        """
        points = self.points(t, outcome, outside)
        family = self.reported(outcome, latent, derivative)
        return (
            self.surface.mean(points, derivative) if family == Gaussian() else Average(self.prior, family, points).at()
        )

    def mean_band(
        self,
        t: ArrayLike,
        level: float = 0.95,
        simultaneous: bool = False,
        *,
        outcome: Hashable = None,
        derivative: int = 0,
        outside: str = "error",
        latent: bool = False,
    ) -> tuple[Array, Array]:
        """Find confidence limits for the mean.

        Parameters
        ----------
        t, outcome, derivative, outside, latent
            As for `mean`.
        level : float
            The probability that the band holds.
        simultaneous : bool
            Hold at all of `t` at once, rather than at each by itself.

        Returns
        -------
        lower, upper : (len(t),) arrays
        """
        points = self.points(t, outcome, outside)
        family = self.reported(outcome, latent, derivative)
        if family != Gaussian():
            return Average(self.prior, family, points).band(self.uncertainty[1], level, simultaneous, self.freedom)
        loadings = differentiated(self.surface.basis, derivative).combine(points, self.uncertainty[0])
        return gaussian_band(self.surface.mean(points, derivative), loadings, level, simultaneous, self.freedom)

    def effects(
        self,
        t: ArrayLike | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        *,
        outcome: Hashable = None,
        derivative: int = 0,
        outside: str = "error",
    ) -> pd.DataFrame:
        """Tabulate how the mean changes with each covariate over time, on the latent scale.

        Parameters
        ----------
        t, level, simultaneous, derivative, outside
            As for `mean_band`; by default the times of `grid`. A simultaneous band holds for one term.
        outcome : name, optional
            By default every one, in a column of its own.

        Returns
        -------
        DataFrame
            Columns term, time, estimate, sd, lower and upper. The term "age" is the effect of one unit of age, and
            "arm[drug]" the difference from the first arm in sorted order.
        """
        import pandas as pd

        fitted = self.fitted_effects
        t = self.grid() if t is None else t
        times = time_columns(self.box.points(self.clock.numbers(t)))
        basis = differentiated(self.surface.basis, derivative)
        every = outcome is None and len(self.outcomes) > 1
        tables = []
        for name in self.outcomes if every else [outcome]:
            found = effects.evaluated(fitted, basis, self.points(t, name, outside))
            for term, effect in zip(fitted.terms, found, strict=True):
                labels = {"outcome": name} if every else {}
                limits = effects.limits(effect, level, simultaneous)
                tables.append(pd.DataFrame({**labels, "term": term.name, **times, **limits}))
        return pd.concat(tables, ignore_index=True)

    def effect_tests(self, *, outcome: Hashable = None) -> pd.DataFrame:
        """Test, for each covariate, that it has no effect at any time.

        Parameters
        ----------
        outcome : name, optional
            By default the test is of all at once.

        Returns
        -------
        DataFrame
            Columns covariate; statistic, the largest |estimate| / sd of its terms over `grid`; and p_value.
        """
        import pandas as pd

        grid = self.box.grid(GRID_SIZES.get(self.box.low.size, 2))
        names = self.outcomes if outcome is None and self.outcomes else [outcome]
        points = np.concatenate([self._of_outcome(grid, name) for name in names])
        return pd.DataFrame(effects.tests(self.fitted_effects, self.surface.basis, points))

    @property
    def fitted_effects(self) -> Effects:
        """The coefficients of the covariates' effects, with their errors."""
        if self.estimate.effects is None:
            raise DataError("this model has no covariates; name them with covariates= where the curves are made")
        if not self.estimate.inexact:
            return self.estimate.effects
        return replace(self.estimate.effects, error=np.array(self.uncertainty[1].fixed_errors(self.prior)[1:]))

    def noise(self, t: ArrayLike, *, outcome: Hashable = None, outside: str = "error") -> Array:
        """Evaluate the variance of the noise, on the latent scale.

        Parameters
        ----------
        t, outcome, outside
            As for `mean`.

        Returns
        -------
        (len(t),) array
            σ²(t), which is `noise_variance` throughout unless the fit found that it changes.
        """
        return self._noise(self.points(t, outcome, outside))

    def covariance(
        self,
        s: ArrayLike,
        t: ArrayLike | None = None,
        *,
        outcome: Hashable | Sequence[Hashable] = None,
        derivative: int | Sequence[int] = 0,
        outside: str = "error",
        part: str = "total",
    ) -> Array:
        """Evaluate the covariance on the latent scale, without the noise.

        Parameters
        ----------
        s, t : arrays
            Times, dates or points; `t` is `s` by default.
        outcome, derivative : as for `mean`, or pairs
            A pair has that of `s` first: ``outcome=("hb", "crp")`` is a cross-covariance. One alone is for both.
        outside : "error" or "clip"
            As for `mean`.
        part : "total", "between" or "within"
            For repeats: that of a curve, of its subject's own path, or of the curve about that path.

        Returns
        -------
        (len(s), len(t)) array
            Σ̂(s_j, t_k). `Krylov`'s can be indefinite.
        """
        names = _pair("outcome", outcome)
        orders = _pair("derivative", derivative)
        rows = self.points(s, names[0], outside)
        columns = self.points(s if t is None else t, names[1], outside)
        job = f"a {len(rows):,} × {len(columns):,} covariance"
        require_memory(24.0 * len(rows) * len(columns), job, "use a coarser grid")
        values = self.surface_of(part).covariance(rows, columns, orders)
        symmetric = t is None and names[0] == names[1] and orders[0] == orders[1]
        return (values + values.T) / 2 if symmetric else values

    def icc(self, t: ArrayLike | None = None, *, outcome: Hashable = None, outside: str = "error") -> Array | float:
        """Find the intraclass correlation: the share of the curves' variance that lies between subjects.

        Parameters
        ----------
        t : array, optional
            By default the variances are integrated over the domain.
        outcome, outside
            As for `mean`. Without `t` and an outcome, several outcomes count as they do in their joint components.

        Returns
        -------
        float or (len(t),) array
            It is on the latent scale, and leaves out the noise and what the covariates explain.
        """
        surfaces = self.surface_of("between"), self.surface
        basis = self.surface.basis
        if t is None:
            own = (
                np.ones(basis.size)
                if outcome is None
                else np.arange(basis.size) // base_of(basis).size == outcome_number(self.outcomes, outcome)
            )
            between, total = (own @ (each.matrix * basis.gram).sum(axis=1) for each in surfaces)
            return float(between / (total or np.nan))
        rows = basis(self.points(t, outcome, outside))
        between, total = ((rows @ each.matrix * rows).sum(axis=1) for each in surfaces)
        return np.asarray(np.clip(between / np.where(total > 0, total, np.nan), 0, 1))

    def standing(self, part: str = "total") -> int:
        """The number of components that stand out from the noise; in the total, those as large as one that does."""
        levels = self.uncertainty[1].of_part(part if self.prior.shared else "total").levels
        if len(levels) == 1:
            return levels[0].significant
        least = [
            in_l2(surface).values[: level.significant]
            for surface, level in zip(self.estimate.levels, levels, strict=True)
        ]
        clear = np.concatenate(least)
        return min(len(clear), int((self._spectrum.values >= clear.min(initial=np.inf)).sum()))

    @progress("finding components")
    def fpca(
        self,
        k: int | float | str = 0.95,
        *,
        inner: str = "l2",
        solver: str = "dense",
        points: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        scale: bool = True,
        part: str = "total",
    ) -> Components:
        """Find the leading principal components.

        Parameters
        ----------
        k : int, float or "auto"
            Their number, or as a float in (0, 1] the share of the variance that they must explain. "auto" takes those
            that stand out from the noise, which may be none.
        inner : "l2" or "rkhs"
            The inner product: that of L² of the domain, or for a kernel its own, which is the paper's kernel PCA.
        solver : "dense" or "lanczos"
            A dense eigensolver or the paper's G-Lanczos. Kernel PCA with a section for each point is always Lanczos.
        points, weights : arrays, optional
            A quadrature rule for L², say over a part of the domain. By default the weights are equal and sum to
            the volume of the domain.
        scale : bool
            Whether several outcomes are each divided by their average sd over the domain, so that they count alike.
        part : "total", "between" or "within"
            For repeats, as for `covariance`. The scores between subjects have a row for each subject.

        Returns
        -------
        Components
            The eigenvalues, the eigenfunctions, and the way to the scores.

        References
        ----------
        Yun and Panaretos, arXiv:2501.08265, section 3.3.
        """
        inner = inner.lower() if isinstance(inner, str) else inner
        check_choice("inner", inner, ("l2", "rkhs"))
        check_choice("solver", solver, ("dense", "lanczos"))
        if inner == "rkhs" and not isinstance(self.surface.basis, Sections):
            raise DataError("inner='rkhs' needs a model fitted with a kernel")
        automatic = isinstance(k, str) and k == "auto"
        if not (automatic or is_count(k)) and (isinstance(k, str) or check_number("k", k) > 1):
            raise DataError(f"k must be a whole number of components, a share of at most 1 or 'auto', not {k!r}")
        count = check_count("k", k) if is_count(k) else 1
        if points is None and weights is not None:
            raise DataError("weights are those of a quadrature rule, so they need its points")
        rule = None if points is None else self._rule(points, weights)
        basis = self.surface.basis
        if isinstance(basis, Stacked) and (rule or not scale):
            rule = basis.rule(*(rule or basis.base.quadrature()), scaled=scale)
        surface = self.surface_of(part)
        part = "total" if surface is self.surface else part
        whole = inner == "l2" and solver == "dense" and rule is None
        if whole and self.estimate.mixed and not automatic:
            share = 0 if is_count(k) else float(k)
            spectrum = leading(surface, lambda found: found.values.sum() >= share * found.total, count)
        elif whole:
            spectrum = self._spectrum if part == "total" else in_l2(surface)
        else:
            lanczos = count if solver == "lanczos" or not self.surface.dense else None
            spectrum = decompose(surface, inner, rule, lanczos)
        if automatic:
            count = min(self.standing(part), spectrum.rank)
        elif not is_count(k):
            enough = int(np.searchsorted(np.cumsum(spectrum.values), float(k) * spectrum.total * (1 - 1e-12))) + 1
            count = int(min(enough, max(spectrum.rank, 1), len(spectrum.values)))
        if count > len(spectrum.values):
            raise DataError(f"{count} components were asked for, but this model has only {len(spectrum.values)}")
        return Components(
            _spectrum=spectrum,
            _count=count,
            model=self,
            _rule=rule if inner == "l2" else None,
            _scaled=scale,
            part=part,
        )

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

    @progress("predicting")
    def predict(
        self,
        curves: Curves | pd.DataFrame,
        t: ArrayLike | None = None,
        *,
        outcome: Hashable = None,
        derivative: int = 0,
        outside: str = "error",
        latent: bool = False,
        part: str | None = None,
    ) -> Prediction:
        """Predict the trajectories of curves from their points.

        Parameters
        ----------
        curves : Curves or a long DataFrame
            Seen or new.
        t : array, optional
            Times, dates or points; by default those of `grid`.
        outcome, derivative, latent
            As for `mean`. All of a subject's outcomes inform each, even one that it lacks.
        outside : "error" or "clip"
            For times beyond the domain, in `t` or in the curves.
        part : "between" or "within", optional
            For repeats, each curve is predicted with the help of its subject's other ones among `curves`. "between"
            gives a row for each subject, with its own path; "within" gives each curve less that, on the latent scale.

        Returns
        -------
        Prediction
            The paths, and the way to their bands.

        References
        ----------
        Yao, Müller and Wang (2005), Functional data analysis for sparse longitudinal data, JASA 100, 577–590.
        """
        times = self.grid() if t is None else self.box.points(self.clock.numbers(t))
        inside = self.points(self.box.admit(times, outside), outcome, outside)
        basis = differentiated(self.surface.basis, derivative)
        prior = self.prior
        used = subjects.usable(self, curves, outside)
        job = f"predicting {len(used):,} curves at {len(times):,} times"
        require_memory(32.0 * len(used) * len(times), job, "ask for fewer at once")
        self.surface_of(part)  # refuses a part that the model lacks
        part = part or "total"
        every = basis.combine(inside, prior.factor)
        loadings = every * prior.columns(part)
        if are_banded(self.estimate, used):
            paths = expected(self.estimate, used, basis(inside), part)
        else:
            paths = prior.by_curve(lambda posterior: posterior.scores.T @ loadings.T, used, len(times))
        rows = used.first_curves if part == "between" else np.arange(len(used))
        if part != "within":
            paths += self.surface.mean(inside, derivative)
        if part != "within" and (fitted := self.estimate.effects):
            terms = design_matrix(fitted.terms, used)
            if part == "between":  # a subject's path is at the average of its curves' covariates
                terms = np.array([np.bincount(used.subjects, each) / np.bincount(used.subjects) for each in terms.T]).T[
                    used.subjects
                ]
            paths += terms @ basis.combine(inside, fitted.coefficients).T
        within = np.square(every - loadings).sum(axis=1) * (part == "between")
        return Prediction(
            ids=used.ids[rows],
            repeats=None if part == "between" else used.repeats,
            times=times,
            _latent=paths[rows] if part == "between" else paths,
            _family=self.reported(outcome, latent or part == "within", derivative),
            _outcome=outcome_number(self.outcomes, outcome) if self.outcomes else 0,
            _loadings=loadings,
            _noise=None if derivative else prior.noise(inside) + within,
            _nugget=prior.noise.nugget(self.estimate.nugget)(inside) * (not derivative and part != "between"),
            _prior=prior,
            _curves=used.copy(),
            _by_subject=part == "between",
        )

    def outliers(self, curves: Curves | pd.DataFrame, *, outside: str = "error") -> pd.DataFrame:
        """List the gross errors: those that the fit left out, and in new curves those that a prediction leaves out.

        Parameters
        ----------
        curves, outside
            As for `predict`.

        Returns
        -------
        DataFrame
            Columns id, time, any outcome, value, fitted (from the curve's other points) and probability.
            It is empty for a model that was fitted with ``outliers=False``.
        """
        import pandas as pd

        if self.engine != "likelihood":
            raise DataError("Krylov does not look for outliers: fit with trek.Likelihood()")
        return pd.DataFrame(diagnostics.outliers(self, self.curves_of(curves), outside))

    def unusual(self, curves: Curves | pd.DataFrame, *, outside: str = "error") -> pd.DataFrame:
        """Rank subjects, or each of their repeats, by how unusual they are as a whole, without their outliers.

        Parameters
        ----------
        curves, outside
            As for `predict`.

        Returns
        -------
        DataFrame
            The most unusual first. Beside the id: `distance`, Mahalanobis's for each point, about 1 in a usual
            curve; `score`, the largest standardized score on the components that explain 95 %; and the `p_value`
            of the more extreme of the two, were the curves Gaussian.
        """
        import pandas as pd

        table = pd.DataFrame(
            diagnostics.unusual(self.prior.singly, subjects.usable(self, curves, outside), len(self.fpca()))
        )
        return table.sort_values(["p_value", "distance"], ascending=[True, False], ignore_index=True)

    def summary(self, components: Components | None = None) -> str:
        """Say what was fitted, what was chosen, and what deserves a look.

        Parameters
        ----------
        components : Components, optional
            Those to list; by default the ones that explain 99 %.

        Returns
        -------
        str
            A few lines.
        """
        return summary.summary(self, self.fpca(0.99) if components is None else components)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a versioned .npz file, atomically and without pickle, for `trek.load`.

        Parameters
        ----------
        path : str or path
            The file, whose folder must exist.
        """
        archive.write(path, "model", *records.describe(self))

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        return f"<pre>{html.escape(self.summary())}</pre>"

    def __repr__(self) -> str:
        data = f"{self.extent.curves:,} curves on {self.box}"
        return f"Model({summary.space_name(self)}, {self.method!r}, {data}, {self.iterations} iterations)"


def _pair(name: str, given: T | Sequence[T]) -> tuple[T, T]:
    both = tuple(given) if isinstance(given, list | tuple) else (given, given)
    if len(both) != 2:
        raise DataError(f"{name} must be one, or a pair, not {given!r}")
    return cast(tuple[T, T], both)


def load(path: str | os.PathLike[str]) -> Model | Moments:
    """Open a file that this or any earlier release saved.

    Parameters
    ----------
    path : str or path
        The .npz file.

    Returns
    -------
    Model or Moments
        Whichever it holds.
    """

    def model(header: archive.Header, arrays: dict[str, Array]) -> Model | Moments:
        return Model(**records.rebuild(header, arrays))

    return archive.read(path, {"model": model, "moments": Moments.restore})
