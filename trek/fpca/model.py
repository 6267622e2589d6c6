"""The fitted model: one immutable object that leads to the surfaces, the components and the predictions."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from trek._util import archive
from trek._util.arrays import Array, as_floats, frozen
from trek._util.errors import DataError, check_choice, check_count, check_number, is_count
from trek._util.memory import require_memory
from trek.data.clock import Clock
from trek.data.curves import Curves
from trek.data.scan import Extent
from trek.estimators.estimate import Estimate, Surface
from trek.estimators.methods import Krylov, Likelihood
from trek.fpca import records as model_records
from trek.fpca.components import Components
from trek.fpca.posterior import Prior
from trek.fpca.prediction import Prediction
from trek.fpca.spectrum import Spectrum, decompose
from trek.operators.moments.sums import Moments
from trek.spaces.domain import Box
from trek.spaces.sections import Sections

if TYPE_CHECKING:
    import pandas as pd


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
    """

    estimate: Estimate
    space: Any
    method: Krylov | Likelihood
    mean_mode: str
    box: Box
    extent: Extent
    clock: Clock
    notes: tuple[str, ...] = ()
    candidates: tuple[tuple[str, float], ...] = ()  # each space of a list, with its held-out loss

    @property
    def surface(self) -> Surface:
        return self.estimate.surface

    @property
    def domain(self) -> tuple[Any, Any]:
        """(low, high): numbers, or the corners of the bounding box."""
        return self.box.low.tolist(), self.box.high.tolist()

    @property
    def iterations(self) -> int:
        """The iterate chosen by `Krylov`, or the scoring steps that `Likelihood` took for its chosen model."""
        return self.estimate.iterations

    @property
    def converged(self) -> bool:
        """False if the iteration was meant to converge and did not."""
        return self.estimate.converged

    @property
    def penalty(self) -> float:
        """η, as given or as chosen."""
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

    @cached_property
    def noise_variance(self) -> float:
        """σ², the variance of an observation about its curve."""
        if self.estimate.noise is not None:
            return self.estimate.noise
        prior = Prior(self.surface, self._spectrum.factor, 0.0, self.box, self.clock)
        return prior.likeliest_noise(self.estimate.residuals)

    @cached_property
    def _spectrum(self) -> Spectrum:
        rule = None
        if isinstance(self.surface.basis, Sections) and self.box.low.size > 12:  # too many axes for a product rule
            rule = self._rule(self.surface.basis.centres[:1000], None)
        return decompose(self.surface, rule=rule)

    @property
    def prior(self) -> Prior:
        return Prior(self.surface, self._spectrum.factor, self.noise_variance, self.box, self.clock)

    def admit(self, t: Any, outside: str = "error") -> Array:
        """Checked times at which to evaluate. A kernel's estimate exists everywhere, a dictionary's on its domain."""
        t = self.clock.tell(t)
        if outside == "error" and isinstance(self.surface.basis, Sections):
            return self.box.points(t)
        return self.box.admit(t, outside)

    def grid(self, size: int = 101) -> Array:
        """Equidistant times over the domain."""
        if self.box.low.ndim:
            raise DataError(f"this model lives in {len(self.box.low)} dimensions: give the points yourself")
        return np.linspace(self.box.low, self.box.high, check_count("the grid size", size, 2))

    def mean(self, t: Any, *, outside: str = "error") -> Array:
        """μ̂(t), of shape (len(t),). With ``outside="clip"``, times beyond the domain count as its nearest end."""
        return self.surface.mean(self.admit(t, outside))

    def covariance(self, s: Any, t: Any = None, *, outside: str = "error") -> Array:
        """Σ̂(s_j, t_k), of shape (len(s), len(t)), without the noise. `Krylov`'s can be indefinite."""
        rows = self.admit(s, outside)
        columns = rows if t is None else self.admit(t, outside)
        require_memory(
            24.0 * len(rows) * len(columns), f"a {len(rows):,} × {len(columns):,} covariance", "use a coarser grid"
        )
        values = self.surface.covariance(rows, columns)
        return (values + values.T) / 2 if t is None else values

    def fpca(
        self,
        k: int | float = 0.95,
        *,
        inner: str = "l2",
        solver: str = "dense",
        points: Any = None,
        weights: Any = None,
    ) -> Components:
        """The leading principal components.

        Parameters
        ----------
        k : int or float
            Their number, or as a float in (0, 1] the share of the variance that they must explain.
        inner : "l2" or "rkhs"
            The inner product: that of L² of the domain, or for a kernel its own, which is the paper's kernel PCA.
        solver : "dense" or "lanczos"
            A dense eigensolver or the paper's G-Lanczos. Kernel PCA with a section for each point is always Lanczos.
        points, weights : arrays, optional
            A quadrature rule for L², say over a region that is not a box. By default the weights are equal and sum
            to the volume of the domain.
        """
        inner = inner.lower() if isinstance(inner, str) else inner
        check_choice("inner", inner, ("l2", "rkhs"))
        check_choice("solver", solver, ("dense", "lanczos"))
        if inner == "rkhs" and not isinstance(self.surface.basis, Sections):
            raise DataError("inner='rkhs' needs a model fitted with a kernel")
        if not is_count(k) and check_number("k", k) > 1:
            raise DataError(f"k must be a whole number of components or a share of at most 1, not {k!r}")
        count = check_count("k", k) if is_count(k) else 1
        if inner == "l2" and solver == "dense" and points is None:
            spectrum = self._spectrum
        else:
            lanczos = count if solver == "lanczos" or not self.surface.dense else None
            spectrum = decompose(self.surface, inner, None if points is None else self._rule(points, weights), lanczos)
        if not is_count(k):
            enough = int(np.searchsorted(np.cumsum(spectrum.values), k * spectrum.total * (1 - 1e-12))) + 1
            count = int(min(enough, max(spectrum.rank, 1), len(spectrum.values)))
        if count > len(spectrum.values):
            raise DataError(f"{count} components were asked for, but this model has only {len(spectrum.values)}")
        return Components(spectrum, count, self)

    def _rule(self, points: Any, weights: Any) -> tuple[Array, Array]:
        nodes = self.admit(points)
        if weights is None:
            sides = self.box.high - self.box.low
            return nodes, np.full(len(nodes), np.prod(np.where(sides > 0, sides, 1)) / len(nodes))
        weights = as_floats("weights", weights).astype(float)
        if weights.shape != (len(nodes),) or not (np.isfinite(weights) & (weights >= 0)).all():
            raise DataError(f"weights must be {len(nodes)} non-negative numbers, one for each point")
        return nodes, weights

    def predict(self, curves: Curves, t: Any = None, *, outside: str = "error") -> Prediction:
        """The trajectories of seen or new curves at times `t` (by default 101 over the domain), given their points.

        A time outside the domain, in `t` or in the curves, is an error unless ``outside="clip"``.
        """
        times, prior = self.grid() if t is None else self.box.points(self.clock.tell(t)), self.prior
        inside = self.box.admit(times, outside)
        scores, roots = prior.condition(curves, outside)
        require_memory(
            32.0 * len(scores) * len(times),
            f"predicting {len(scores):,} curves at {len(times):,} times",
            "ask for fewer at once",
        )
        loadings = self.surface.basis.combine(inside, prior.factor)
        return Prediction(curves.ids, times, frozen(self.surface.mean(inside) + scores @ loadings.T), loadings, roots)

    def summary(self, components: Components | None = None) -> str:
        """A few lines on the data, the choices and the leading components."""
        pcs, extent, estimate = components or self.fpca(0.99), self.extent, self.estimate
        if isinstance(self.method, Likelihood):
            state = "converged" if self.converged else "NOT converged"
            how = f"Likelihood, rank {estimate.rank}, penalty {self.penalty:.3g}, {state} in {self.iterations} steps"
        else:
            how = (
                f"Krylov, stop {self.method.stop} at iteration {self.iterations}, "
                f"penalty {self.penalty:.3g}, engine {self.engine}"
            )
        unit = "" if self.clock == Clock() else f" in {self.clock}"
        lines = [
            f"data        {extent.curves:,} curves, {extent.points:,} observations, times {self.box}{unit}",
            f"space       {self._space_name}",
            f"method      {how}",
            f"noise       variance {self.noise_variance:.4g}, sd {np.sqrt(self.noise_variance):.4g}",
            "component   eigenvalue   explained   cumulative",
        ]
        rows = zip(pcs.eigenvalues[:8], pcs.explained, np.cumsum(pcs.explained), strict=False)
        lines += [
            f"{k:<12}{value:>10.4g}{share:>12.1%}{total:>13.1%}" for k, (value, share, total) in enumerate(rows, 1)
        ]
        return "\n".join(lines + [f"note        {note}" for note in self.notes])

    @property
    def _space_name(self) -> str:
        basis = self.surface.basis
        return repr(self.space) if isinstance(basis, Sections) else f"{type(basis).__name__}({basis.size})"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a versioned .npz file, atomically and without pickle, for `trek.load`."""
        archive.write(path, "model", *model_records.describe(self))

    def __repr__(self) -> str:
        return (
            f"Model({self._space_name}, {self.method!r}, {self.extent.curves:,} "
            f"curves on {self.box}, {self.iterations} iterations)"
        )


def load(path: str | os.PathLike[str]) -> Any:
    """The `Model`, or the `Moments`, saved in a file."""
    return archive.read(
        path, {"model": lambda *parts: Model(**model_records.rebuild(*parts)), "moments": Moments.restore}
    )
