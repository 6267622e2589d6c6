"""The fitted model: an immutable object that computes the mean, the covariance, the components and predictions."""

from __future__ import annotations

import html
import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from trek._util import archive
from trek._util.arrays import Array
from trek._util.errors import DataError, check_choice, check_count, check_number, is_count
from trek._util.memory import require_memory
from trek._util.progress import progress
from trek.data.covariates import design_matrix
from trek.data.curves import Curves, time_columns
from trek.estimators.families.gaussian import Gaussian
from trek.estimators.paths import are_banded, expected
from trek.estimators.spectrum import decompose, in_l2, leading
from trek.fpca import diagnostics, effects, records, subjects, summary
from trek.fpca.averages import Average
from trek.fpca.bands import gaussian_band
from trek.fpca.components import Components
from trek.fpca.fitted import GRID_SIZES, Fitted
from trek.fpca.prediction import Prediction
from trek.operators.moments.pooling import Moments
from trek.spaces.basis import differentiated
from trek.spaces.stacked import outcome_number

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class Model(Fitted):
    """The result of `trek.fit`. Times and values are in the user's units throughout.

    Attributes
    ----------
    space, method, mean_mode
        The settings of the fit. `space` includes every choice that was made from the data.
    extent
        The numbers of curves and points that were fitted.
    notes : tuple of str
        The warnings of the fit.
    candidates : tuple
        If `fit` was given a list of spaces, each space with its cross-validation loss.
    """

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
            The outcome to evaluate, if the model has several.
        derivative : 0, 1 or 2
            The order of the derivative with respect to time.
        outside : "error" or "clip"
            With "clip", times beyond the domain count as its nearest end.
        latent : bool
            Give μ̂(t) at the average covariates on the latent (log or logit) scale. Derivatives always use that scale.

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
            The confidence level of the band.
        simultaneous : bool
            Whether the band covers the mean at all of `t` at once, rather than pointwise.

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
            By default all outcomes are tabulated, and a further column, outcome, names them.

        Returns
        -------
        DataFrame
            Columns term, time, estimate, sd, lower and upper. The term "age" is the effect of one unit of age, and
            "arm[drug]" the difference from the reference level of the arm.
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
            By default all outcomes are tested jointly.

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
            A pair applies to (s, t): ``outcome=("hb", "crp")`` gives a cross-covariance. One value applies to both.
        outside : "error" or "clip"
            As for `mean`.
        part : "total", "between" or "within"
            For repeats, the covariance of a curve, of its subject's own path, or of the curve's deviation from that.

        Returns
        -------
        (len(s), len(t)) array
            Σ̂(s_j, t_k). The estimate of `Krylov` can be indefinite.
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
            As for `mean`. Without `t` and an outcome, several outcomes are weighted as in their joint components.

        Returns
        -------
        float or (len(t),) array
            The share is computed on the latent scale, and excludes the noise and what the covariates explain.
        """
        surfaces = self.surface_of("between"), self.surface
        basis = self.surface.basis
        if t is None:
            own = (
                np.ones(basis.size)
                if outcome is None
                else np.arange(basis.size) // basis.single.size == outcome_number(self.outcomes, outcome)
            )
            between, total = (own @ (each.matrix * basis.gram).sum(axis=1) for each in surfaces)
            return float(between / (total or np.nan))
        rows = basis(self.points(t, outcome, outside))
        between, total = ((rows @ each.matrix * rows).sum(axis=1) for each in surfaces)
        return np.asarray(np.clip(between / np.where(total > 0, total, np.nan), 0, 1))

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
    ) -> Components[Model]:
        """Find the leading principal components.

        Parameters
        ----------
        k : int, float or "auto"
            The number of components, or a float in (0, 1] for the share of variance to explain. "auto" takes those
            that stand out from the noise, which may be none.
        inner : "l2" or "rkhs"
            The inner product: that of L² on the domain, or that of a kernel's RKHS, which gives the paper's kernel PCA.
        solver : "dense" or "lanczos"
            A dense eigensolver or the paper's G-Lanczos. Kernel PCA with a section for each point is always Lanczos.
        points, weights : arrays, optional
            A quadrature rule for L², say over a part of the domain. By default the weights are equal and sum to
            the volume of the domain.
        scale : bool
            Whether several outcomes are each divided by their average sd over the domain, to give them equal weight.
        part : "total", "between" or "within"
            For repeats, as for `covariance`. The scores between subjects have a row for each subject.

        Returns
        -------
        Components
            The eigenvalues and the eigenfunctions, with methods that compute the scores.

        References
        ----------
        Yun and Panaretos, arXiv:2501.08265, section 3.3.
        """
        inner = inner.lower() if isinstance(inner, str) else inner
        check_choice("inner", inner, ("l2", "rkhs"))
        check_choice("solver", solver, ("dense", "lanczos"))
        if inner == "rkhs" and not self.surface.basis.of_kernel:
            raise DataError("inner='rkhs' needs a model fitted with a kernel")
        automatic = isinstance(k, str) and k == "auto"
        if not (automatic or is_count(k)) and (isinstance(k, str) or check_number("k", k) > 1):
            raise DataError(f"k must be a whole number of components, a share of at most 1 or 'auto', not {k!r}")
        count = check_count("k", k) if is_count(k) else 1
        if points is None and weights is not None:
            raise DataError("weights are those of a quadrature rule, so they need its points")
        rule = None if points is None else self._rule(points, weights)
        rule = self.surface.basis.rule_for_outcomes(rule, scaled=scale)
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
            The curves may be those of the fit or new ones.
        t : array, optional
            Times, dates or points; by default those of `grid`.
        outcome, derivative, latent
            As for `mean`. Each outcome is predicted from all of the subject's outcomes, even if it was not observed.
        outside : "error" or "clip"
            As for `mean`. It applies to the times in `t` and to those of the curves.
        part : "between" or "within", optional
            For repeats, each curve is predicted with the help of its subject's other ones among `curves`. "between"
            gives a row for each subject, with its own path; "within" gives each curve less that, on the latent scale.

        Returns
        -------
        Prediction
            The predicted paths, with a method that computes their bands.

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
            _averaged=(prior.typical_noise(inside) + within) * (not derivative),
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
            Columns id; `distance`, the Mahalanobis distance over √(number of points), about 1 in a typical
            curve; `score`, the largest standardized score on the components that explain 95 %; and the `p_value`
            of the more extreme of the two, assuming Gaussian curves. The most unusual come first.
        """
        import pandas as pd

        table = pd.DataFrame(
            diagnostics.unusual(self.prior.singly, subjects.usable(self, curves, outside), len(self.fpca()))
        )
        return table.sort_values(["p_value", "distance"], ascending=[True, False], ignore_index=True)

    def summary(self, components: Components[Model] | None = None) -> str:
        """Summarize the data, the choices of the fit, the leading components and any warnings.

        Parameters
        ----------
        components : Components, optional
            The components to list; by default those that explain 99 % of the variance.

        Returns
        -------
        str
            A few lines of text.
        """
        parts = ("between", "within") if self.estimate.levels else ("total",) * self.has_bands
        results = summary.Results(
            components=self.fpca(0.99) if components is None else components,
            tests={} if self.estimate.effects is None else dict(self.effect_tests()[["covariate", "p_value"]].values),
            icc=float(self.icc()) if self.estimate.levels else None,
            standing={part: len(self.fpca("auto", part=part)) for part in parts},
            shares={part: self.fpca(0.95, part=part).explained for part in parts if part != "total"},
        )
        return summary.summary(self, results)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a versioned .npz file, atomically and without pickle, for `trek.load`.

        Parameters
        ----------
        path : str or path
            The file, whose folder must exist.
        """
        archive.write(path, "model", *records.describe(self))

    def _repr_html_(self) -> str:
        """Show the summary in a notebook."""
        return f"<pre>{html.escape(self.summary())}</pre>"

    def __repr__(self) -> str:
        data = f"{self.extent.curves:,} curves on {self.box}"
        return f"Model({self.surface.basis.single.name}, {self.method!r}, {data}, {self.iterations} iterations)"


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
        The object that the file holds.
    """

    def model(header: archive.Header, arrays: dict[str, Array]) -> Model | Moments:
        return Model(**records.rebuild(header, arrays))

    return archive.read(path, {"model": model, "moments": Moments.restore})
