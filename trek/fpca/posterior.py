"""What a curve's own points say about it, under the fitted mean, positive part of the covariance, and noise."""

from dataclasses import dataclass

import numpy as np

from trek._util.arrays import TILE, Array, runs
from trek._util.errors import DataError
from trek._util.threads import threaded
from trek.data.clock import Clock
from trek.data.curves import Curves
from trek.estimators.conditioning import curve_products, whiten
from trek.estimators.estimate import Surface
from trek.spaces.domain import Box


@dataclass(frozen=True, eq=False)
class Prior:
    """X(t) = μ(t) + φ(t)ᵀ W ξ with ξ ~ N(0, I), seen with noise."""

    surface: Surface
    factor: Array  # W
    noise: float
    box: Box
    clock: Clock

    def products(self, curves: Curves, outside: str) -> Array:
        """ΨᵀΨ for Ψ = (Φ_i W, y_i − μ), of shape (n, k + 1, k + 1)."""
        if not isinstance(curves, Curves):
            raise DataError(f"expected trek.Curves, not {type(curves).__name__}; see Curves.from_long and trek.read")
        times = self.box.admit(self.clock.convert(curves.times, curves.clock), outside, curves)
        columns, surface = np.c_[self.factor, self.surface.coefficients], self.surface

        def part(run: tuple[int, int]) -> Array:
            offsets = curves.offsets[run[0] : run[1] + 1]
            rows = slice(offsets[0], offsets[-1])
            values = np.ascontiguousarray(surface.basis.combine(times[rows], columns))
            return curve_products(
                values[:, :-1].copy(), curves.values[rows].astype(float) - surface.level - values[:, -1], offsets
            )

        limit = TILE // columns.shape[1] if surface.dense else np.inf
        return np.concatenate(list(threaded(part, runs(curves.offsets, limit))))

    def condition(self, curves: Curves, outside: str) -> tuple[Array, Array]:
        """The mean of ξ_i, (n, k), and a root R_i of its covariance R_iᵀR_i, (n, k, k)."""
        return self._solve(self.products(curves, outside))[:2]

    def deviance(self, curves: Curves) -> float:
        """−2 log-likelihood, up to a constant."""
        return self._solve(self.products(curves, "clip"))[2] + len(curves.values) * np.log(self.noise or 1e-300)

    def _solve(self, products: Array) -> tuple[Array, Array, float]:
        count, rank = len(products), self.factor.shape[1]
        means, roots, deviance = np.empty((count, rank)), np.empty((count, rank, rank)), 0.0
        for start in range(0, count, 512):
            part = slice(start, start + 512)
            scaled = np.moveaxis(products[part], 0, -1) / (self.noise or 1e-300)
            sides = np.zeros((rank, rank + 1, scaled.shape[2]))
            sides[:, :rank], sides[:, rank] = np.eye(rank)[:, :, None], scaled[:rank, rank]
            logs = whiten(np.array(scaled[:rank, :rank], order="C"), 1.0, sides)
            means[part], roots[part] = (
                np.einsum("kan,kn->na", sides[:, :rank], sides[:, rank]),
                np.moveaxis(sides[:, :rank], -1, 0),
            )
            deviance += logs.sum() + scaled[rank, rank].sum() - np.square(sides[:, rank]).sum()
        return means, roots, deviance

    def _about_zero(self, residuals: Curves) -> tuple[Array, Array]:
        features = np.ascontiguousarray(self.surface.basis.combine(residuals.times.astype(float), self.factor))
        return features, curve_products(features, residuals.values, residuals.offsets)

    def product_loss(self, residuals: Curves) -> float:
        """Σ (y_ij y_ik − Σ(t_ij, t_ik))² over j ≠ k, less the same for Σ = 0, for curves less their mean."""
        features, products = self._about_zero(residuals)
        variances = np.square(features).sum(axis=1)
        every = np.square(products[:, :-1, :-1]).sum() - 2 * np.square(products[:, -1, :-1]).sum()
        return float(every - variances @ (variances - 2 * residuals.values**2))

    def likeliest_noise(self, residuals: Curves) -> float:
        """The σ² of greatest likelihood for curves whose mean has been taken off."""
        from scipy.optimize import minimize_scalar

        products = self._about_zero(residuals)[1]
        points, squares = len(residuals.values), float(products[:, -1, -1].sum())
        if not squares:
            return 0.0
        products /= squares / points
        spectra, axes = np.linalg.eigh(products[:, :-1, :-1])
        spectra, along = np.maximum(spectra, 0), np.square(products[:, -1:, :-1] @ axes)[:, 0]

        def deviance(share: float) -> float:
            noise = np.exp(share)
            return (
                points * share + np.log1p(spectra / noise).sum() + (points - (along / (spectra + noise)).sum()) / noise
            )

        return float(np.exp(minimize_scalar(deviance, bounds=(-18, 0), options={"xatol": 1e-8}).x) * squares / points)
