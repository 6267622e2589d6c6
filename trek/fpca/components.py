"""Functional principal components."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from trek._util.arrays import Array, as_floats, frozen
from trek._util.errors import DataError
from trek._util.progress import progress
from trek.data.curves import Curves
from trek.estimators.conditioning import Posterior
from trek.estimators.paths import are_banded, expected
from trek.estimators.prior import Prior
from trek.estimators.spectrum import Spectrum
from trek.fpca.bands import multiple, widening
from trek.fpca.errors import Errors
from trek.fpca.fitted import Fitted
from trek.fpca.subjects import usable
from trek.spaces.basis import differentiated
from trek.spaces.domain import Rule

if TYPE_CHECKING:
    import pandas as pd

M = TypeVar("M", bound=Fitted, covariant=True)


@dataclass(frozen=True, eq=False, repr=False)
class Components(Generic[M]):
    """The leading k components of a model, from `Model.fpca`.

    Each eigenfunction has the sign that makes its value of largest magnitude positive (the earliest, in a tie).
    Components past the rank of the covariance have the eigenvalue 0 and scores of 0.
    """

    _spectrum: Spectrum
    _count: int
    model: M
    _rule: Rule | None = None  # the inner product, if it is not that of the whole domain
    _scaled: bool = True  # whether each outcome is divided by its scale in that inner product
    part: str = "total"  # for repeats, the level whose covariance is decomposed

    def __len__(self) -> int:
        return self._count

    @property
    def eigenvalues(self) -> Array:
        """The k eigenvalues, the largest first."""
        return self._spectrum.values[: self._count]

    @property
    def explained(self) -> Array:
        """Each component's share of the sum of all positive eigenvalues."""
        return frozen(self.eigenvalues / (self._spectrum.total or 1))

    @property
    def names(self) -> list[str]:
        """The names pc1 … pck."""
        return [f"pc{k + 1}" for k in range(self._count)]

    @property
    def scales(self) -> dict[Hashable, float]:
        """The number by which each outcome was divided. The eigenfunctions are those of the outcomes so scaled."""
        units = getattr(self.model.surface.basis, "units", ())
        return {
            name: float(unit) if self._scaled else 1.0 for name, unit in zip(self.model.outcomes, units, strict=True)
        }

    def _evaluate(self, coefficients: Array, points: Array, derivative: int) -> Array:
        basis = self.model.surface.basis
        values = differentiated(basis, derivative).combine(points, coefficients)
        return values / basis.units_at(points)[:, None] if self._scaled else values

    def eigenfunctions(
        self, t: ArrayLike, *, outcome: Hashable = None, derivative: int = 0, outside: str = "error"
    ) -> Array:
        """Evaluate the eigenfunctions.

        Parameters
        ----------
        t, outcome, derivative, outside
            As for `Model.mean`.

        Returns
        -------
        (len(t), k) array
            The columns are orthonormal in the inner product that was asked for, summed over the outcomes.
        """
        points = self.model.points(t, outcome, outside)
        return self._evaluate(self._spectrum.vectors[:, : self._count], points, derivative)

    def reconstruct(
        self,
        scores: ArrayLike,
        t: ArrayLike | None = None,
        *,
        outcome: Hashable = None,
        derivative: int = 0,
        outside: str = "error",
        latent: bool = False,
    ) -> Array:
        """Reconstruct curves from scores, as the mean at the average covariates plus the weighted eigenfunctions.

        Parameters
        ----------
        scores : (n, k) or (k,) array
            The scores of each curve, as the method `scores` returns them.
        t, outcome, derivative, outside, latent
            As for `Model.mean`; by default the times of `Model.grid`.

        Returns
        -------
        (n, len(t)) or (len(t),) array
            The curves, in the outcome's own units.
        """
        given = as_floats("scores", scores)
        if given.ndim > 2 or given.shape[-1] != self._count:
            raise DataError(f"scores must have {self._count} columns, one for each component, not shape {given.shape}")
        surface = self.model.surface
        points = self.model.points(self.model.grid() if t is None else t, outcome, outside)
        functions = differentiated(surface.basis, derivative).combine(points, self._spectrum.vectors[:, : self._count])
        paths = np.asarray(surface.mean(points, derivative) + given @ functions.T)
        family = self.model.reported(outcome, latent, derivative)
        return family.unit * family.link.average(paths, self.model.prior.typical_noise(points))

    @progress("scoring")
    def scores(self, curves: Curves | pd.DataFrame, *, outside: str = "error") -> Array:
        """Project each curve's predicted path, less the mean, on the eigenfunctions.

        All of a curve's points and all positive components take part in the prediction, so a score does not
        depend on k.

        Parameters
        ----------
        curves : Curves or a long DataFrame
            The curves may be those of the fit or new ones.
        outside : "error" or "clip"
            With "clip", times beyond the domain count as its nearest end.

        Returns
        -------
        (n, k) array
            The conditional expectation of each score. The part "between" has a row per subject, in order of appearance.

        References
        ----------
        Yao, Müller and Wang (2005), Functional data analysis for sparse longitudinal data, JASA 100, 577–590.
        """
        used = usable(self.model, curves, outside)
        if self._spectrum.gram is not None and are_banded(self.model.estimate, used):
            return expected(self.model.estimate, used, self.functionals, self.part)[self._rows(used)]
        prior, projection = self._projection
        return prior.by_curve(lambda posterior: posterior.scores.T @ projection, used, self._count)[self._rows(used)]

    @property
    def functionals(self) -> Array:
        """The matrix that takes the coefficients of a function in the model's basis to its scores."""
        gram = self.model.surface.basis.gram if self._spectrum.gram is None else self._spectrum.gram
        return np.asarray((self._spectrum.vectors[:, : self._count] * (self.eigenvalues > 0)).T @ gram)

    def _rows(self, curves: Curves) -> Array | slice:
        return curves.first_curves if self.part == "between" else slice(None)

    def labels(self, curves: Curves) -> dict[str, Array]:
        """The id of each row of the scores, and any repeat."""
        return {"id": curves.ids[curves.first_curves]} if self.part == "between" else curves.labels()

    @property
    def _factor(self) -> Array:
        """The columns of the prior's factor that make this part."""
        return np.asarray(self.model.prior.factor[:, self.model.prior.columns(self.part)])

    @cached_property
    def _projection(self) -> tuple[Prior, Array]:
        """The prior distribution of a curve, and the matrix that takes its ξ to its scores."""
        prior = self.model.prior
        if self._spectrum.gram is None:
            if self._rule is None:
                scales = np.eye(self._spectrum.rank, self._count) * np.sqrt(self.eigenvalues)
                return replace(prior, factor=self._spectrum.factor), scales
            nodes, weights = self._rule
            products = self.model.surface.basis.combine(nodes, prior.factor).T * weights @ self.eigenfunctions(nodes)
        else:
            products = prior.factor.T @ self._spectrum.gram @ self._spectrum.vectors[:, : self._count]
        return prior, products * (self.eigenvalues > 0) * prior.columns(self.part)[:, None]

    @cached_property
    def _errors(self) -> Errors:
        uncertainty = self.model.uncertainty[1].of_part(self.part)
        assert self._spectrum.gram is not None
        return Errors.of(uncertainty, self._factor, self._spectrum.gram, self._count)

    @progress("finding bands")
    def eigenvalue_band(self, level: float = 0.95) -> tuple[Array, Array]:
        """Find confidence limits for the eigenvalues.

        Parameters
        ----------
        level : float
            The confidence level of each interval.

        Returns
        -------
        lower, upper : (k,) arrays
            The limits are symmetric about the estimate on the log scale, but the lower is 0 for a component that does
            not stand out from the noise.
        """
        ratio = np.exp(multiple(level, self.model.freedom) * self._errors.log_eigenvalue_sd)
        clear = np.arange(self._count) < self.model.standing(self.part)
        return clear * self.eigenvalues / ratio, self.eigenvalues * ratio

    @progress("finding bands")
    def eigenfunction_band(
        self,
        t: ArrayLike,
        level: float = 0.95,
        *,
        outcome: Hashable = None,
        derivative: int = 0,
        outside: str = "error",
    ) -> tuple[Array, Array]:
        """Find pointwise confidence limits for the eigenfunctions, each with the sign of its estimate.

        Where two eigenvalues are close, their eigenfunctions can mix, and both bands are wide.

        Parameters
        ----------
        t, outcome, derivative, outside
            As for `eigenfunctions`.
        level : float
            The confidence level at each time.

        Returns
        -------
        lower, upper : (len(t), k) arrays
        """
        loadings = self._evaluate(self._factor, self.model.points(t, outcome, outside), derivative)
        student = multiple(level, self.model.freedom) / multiple(level)
        reach = student * self._errors.quantile(loadings, level)
        functions = self.eigenfunctions(t, outcome=outcome, derivative=derivative, outside=outside)
        return functions - reach, functions + reach

    @progress("scoring")
    def score_sd(self, curves: Curves | pd.DataFrame, *, outside: str = "error") -> Array:
        """Find the standard error of each score.

        It combines the conditional variance of the score with the errors of the fitted mean and eigenfunctions.

        Parameters
        ----------
        curves, outside
            As for `scores`.

        Returns
        -------
        (n, k) array
        """
        errors = self._errors
        prior, projection = self._projection
        used = usable(self.model, curves, outside)
        factors = widening(prior, used)
        metric = prior.columns(self.part)[:, None] * prior.factor.T @ self._spectrum.gram @ self._factor

        def part(posterior: Posterior) -> Array:
            batch = posterior.batch
            own = batch.at_curves(np.square(posterior.root.transpose(2, 0, 1) @ projection).sum(axis=1).T).T
            return np.asarray(factors[batch.places, None] ** 2 * own + errors.sd_of(posterior.scores.T @ metric) ** 2)

        shifts = self.model.uncertainty[0].T @ self._spectrum.gram @ self._spectrum.vectors[:, : self._count]
        of_mean = np.square(shifts).sum(axis=0) * (self.eigenvalues > 0) * (self.part != "within")
        return np.sqrt(prior.by_curve(part, used, self._count)[self._rows(used)] + of_mean)

    def scores_frame(self, curves: Curves | pd.DataFrame, *, outside: str = "error") -> pd.DataFrame:
        """Tabulate the scores.

        Parameters
        ----------
        curves, outside
            As for `scores`.

        Returns
        -------
        DataFrame
            Columns pc1 … pck, indexed by id, and also by repeat if subjects have several curves.
        """
        import pandas as pd

        curves = self.model.curves_of(curves)
        labels = self.labels(curves)
        index = pd.MultiIndex.from_frame(pd.DataFrame(labels)) if len(labels) > 1 else pd.Index(labels["id"], name="id")
        return pd.DataFrame(self.scores(curves, outside=outside), index, self.names)

    def columns(self) -> dict[str, Array]:
        """The columns of `to_frame`."""
        return {"component": np.arange(1, len(self) + 1), "eigenvalue": self.eigenvalues, "explained": self.explained}

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the eigenvalues.

        Returns
        -------
        DataFrame
            Columns component, eigenvalue and explained.
        """
        import pandas as pd

        return pd.DataFrame(self.columns())

    def __repr__(self) -> str:
        values = ", ".join(f"{value:.4g}" for value in self.eigenvalues)
        return f"Components({len(self)}, eigenvalues [{values}], explaining {self.explained.sum():.1%})"
