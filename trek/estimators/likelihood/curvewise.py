"""The E-step for curves: the law of each one's scores ξ_i, remainder u_i and scale τ_i.

With D the noise precisions, G = ΦᵀDΦ and M = G + Q are banded. The covariance of remainder and noise,
V = ΦQ⁻¹Φᵀ + D⁻¹, is never formed: ΦᵀV⁻¹ = QM⁻¹ΦᵀD, and det V = det M / (det Q det D).

The last axis of an array runs over a batch's n curves, or over its d designs.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trek._util import banded, stacks
from trek._util.arrays import Array, slices
from trek._util.lanes import LANES
from trek._util.records import Additive, total
from trek.estimators.conditioning import Conditional
from trek.estimators.likelihood.batches import Batch
from trek.estimators.likelihood.parameters import Parameters, Structure

SCALE_PRIOR = 4  # points' worth of belief that a curve's scale τ is 1
SCALE_ROUNDS = 3  # of alternating between scores and scale; each at least halves the error


class Remainder:
    """The prior of every u_i, at its θ."""

    def __init__(self, structure: Structure, theta: Array) -> None:
        self.precision = structure.remainder_precision(theta)  # Q
        self.root = banded.cholesky(self.precision)

    def times(self, columns: Array) -> Array:
        """Q times a matrix."""
        return banded.multiply(self.precision, columns[:, :, None])[:, :, 0]

    def solve(self, columns: Array) -> Array:
        """Q⁻¹ times a matrix."""
        return banded.solve(self.root, columns[:, :, None])[:, :, 0]


class Design:
    """What depends on a batch's times and on θ, but not on its values."""

    def __init__(self, structure: Structure, batch: Batch, remainder: Remainder, noise: Array) -> None:
        self.structure = structure
        self.batch = batch
        self.remainder = remainder
        features = batch.noise_features(structure.noise)
        above_floor = np.exp(noise @ features)
        self.variances = structure.noise.floors[batch.outcome] + above_floor  # σ²(t)
        self.weights = batch.weights / self.variances  # D
        self.gram = batch.design_rows.gram(self.weights, structure.width)
        self.root = banded.cholesky(self.gram + remainder.precision)  # of M
        self.noise_slopes = features * (above_floor / self.variances)  # ∂ log σ² / ∂θ
        self.copies = batch.copies.repeat(batch.design_counts)  # the curves that have each point

    @property
    def log_determinant(self) -> float:
        """Σ log det V_i."""
        excess = banded.log_determinant(self.root) - banded.log_determinant(self.remainder.root)
        return float(self.batch.copies @ excess - self.copies @ np.log(self.weights))

    def absorb(self, functions: Array) -> Array:
        """M⁻¹G times a stack: what a remainder absorbs of those functions. ΦᵀV⁻¹Φ is QM⁻¹G."""
        return banded.solve(self.root, banded.multiply(self.gram, functions))

    def smoothers(self, some: slice = slice(None)) -> Array:
        """M⁻¹G of `some` designs, written out."""
        return banded.solve(self.root[:, :, some], banded.dense(self.gram[:, :, some]))

    def weighted_information(self, weights: Array) -> Array:
        """Σ w ΦᵀV⁻¹Φ over the designs, for each row w of `weights`: (len(weights), p, p)."""
        size = self.structure.basis.size
        parts = slices(weights.shape[1], size**2, least=LANES)
        summed = total(self.smoothers(part).reshape(size**2, -1) @ weights[:, part].T for part in parts)
        information = banded.multiply(self.remainder.precision, summed.reshape(size, size, -1))
        return np.add(information.transpose(2, 0, 1), information.T, order="C") / 2


@dataclass(frozen=True, eq=False)
class Sums(Additive):
    """Sums over curves: the data's part of the objective, and its derivatives."""

    curves: int
    deviance: float
    function_slopes: Array  # half the gradient in μ and W, (p, k + 1)
    remainder_second: Array  # the band of Σ E[u_i u_iᵀ] / τ_i
    noise_slopes: Array  # the gradient in the noise's θ
    noise: Array  # Σ σ²(t_ij) of each outcome
    points: Array  # of each outcome
    gains: Array  # for each factor, how much the deviance would rise without it
    moments: Array  # Σ E[ξ̃ξ̃ᵀ]
    exposure: Array  # Σ r_i E[ξ̃ξ̃ᵀ] / τ_i


class Posterior:
    """The law of a batch's unknowns.

    `doubt[k]` is what the uncertainty of function k adds to the misfit of one point, for a unit score.
    """

    def __init__(self, design: Design, at: Parameters, doubt: Array) -> None:
        self.design = design
        self.batch = batch = design.batch
        self.at = at
        self.factors = at.functions[:, at.known :]
        self.weights = batch.at_points(design.weights)
        self.root = batch.at_curves(design.root)

        # The remainder absorbs a part of the values, less their known mean, and a part of each factor.
        self.known = np.vstack([np.ones(len(batch.counts)), batch.covariates[: at.known - 1]])
        means = at.functions[:, : at.known] @ self.known if at.known > 1 else at.functions[:, :1]
        centred = batch.values - batch.rows.times(means)
        weighted = self.weights * centred
        pull = batch.rows.transposed_times(weighted[None])
        self.smoothed = banded.solve(self.root, pull)[:, 0]  # (p, n)
        self.absorbed = design.absorb(self.factors[:, :, None])  # (p, rank, d)

        # What is left gives yᵀV⁻¹y, WᵀΦᵀV⁻¹ΦW and WᵀΦᵀV⁻¹y.
        squares = batch.by_curve(weighted * centred) - np.einsum("pn,pn->n", pull[:, 0], self.smoothed)
        squares = np.maximum(squares, 0) + batch.counts * (doubt[: at.known] @ self.known**2)
        self.prior_factors = design.remainder.times(self.factors).T  # WᵀQ
        products = stacks.times(self.prior_factors, self.absorbed)
        information = (products + products.transpose(1, 0, 2)) / 2
        information += np.diag(doubt[at.known :])[:, :, None] * batch.design_counts
        self._condition(squares, batch.at_curves(information), self.prior_factors @ self.smoothed)

    def _condition(self, squares: Array, information: Array, projections: Array) -> None:
        """Find the scores, and each curve's scale τ.

        τ minimizes (ν + misfit) / τ + (ν + r) τ, which is a pseudo-Huber loss on the curve's misfit. That loss is
        convex, so that neither flat curves nor wild ones can take over the fit.
        """
        counts = self.batch.counts
        self.scales = np.ones(len(counts))
        scores = Conditional(information, projections)
        self.distances = np.maximum(squares - scores.explained, 0)  # Mahalanobis's, squared, for τ = 1
        for _ in range(SCALE_ROUNDS if self.design.structure.scaled else 0):
            left = squares - (scores.mean * (projections + self.scales * scores.mean)).sum(axis=0)
            spread = self.scales * (self.at.rank - scores.variances.sum(axis=0))
            self.scales = np.sqrt((SCALE_PRIOR + np.maximum(left + spread, 0)) / (SCALE_PRIOR + counts))
            scores = Conditional(information / self.scales, projections / self.scales)
        loss = SCALE_PRIOR * (1 / self.scales - 1) + (SCALE_PRIOR + counts) * (self.scales - 1)
        self.deviances = squares / self.scales - scores.explained + scores.log_determinant + loss
        variances = scores.variances
        self.gains = np.sum(scores.mean**2 / variances + np.log(variances), 1)  # Savage and Dickey's ratio at ξ_k = 0
        self.scores = np.vstack([self.known, scores.mean])  # E[ξ̃]
        self.score_covariance = np.broadcast_to(scores.covariance, (self.at.rank, self.at.rank, len(counts)))
        self.weighted_covariance = self.score_covariance / self.scales

    @cached_property
    def weighted_moments(self) -> Array:
        """Σ E[ξ̃ξ̃ᵀ] / τ for each design."""
        moments = self.scores[:, None] * (self.scores / self.scales)
        moments[self.at.known :, self.at.known :] += self.weighted_covariance
        return self.batch.by_design(moments)

    @cached_property
    def loadings(self) -> Array:
        """How the expected coefficients follow the scores: (p, rank, d)."""
        return self.factors[:, :, None] - self.absorbed

    @cached_property
    def remainders(self) -> Array:
        """E[u], (p, n)."""
        scores = self.scores[self.at.known :, None]
        return self.smoothed - stacks.product(self.batch.at_curves(self.absorbed), scores)[:, 0]

    @cached_property
    def coefficients(self) -> Array:
        """E[μ + Wξ + u], (p, n)."""
        return self.at.functions @ self.scores + self.remainders

    @cached_property
    def residuals(self) -> Array:
        """E[ε] at each point."""
        return self.batch.values - self.batch.rows.times(self.coefficients)

    @cached_property
    def _remainder_covariance(self) -> Array:
        """The band of M⁻¹: that of u, given the scores and for τ = 1."""
        return banded.inverse_band(self.design.root)

    def leverages(self, shares: Array) -> Array:
        """Σ share · Var[ε] / σ² at each of the designs' points, for a share of each curve."""
        batch = self.batch
        spread = stacks.product(self.loadings, batch.by_design(self.score_covariance * shares))
        band = banded.outer_band(spread, self.loadings, self.design.structure.width)
        band += self._remainder_covariance * batch.by_design(self.scales * shares)
        return self.design.weights * batch.design_rows.quadratic(band)

    def sums(self) -> Sums:
        design = self.design
        batch = self.batch
        known = self.at.known
        width = design.structure.width
        spread = stacks.product(self.absorbed, batch.by_design(self.weighted_covariance))
        weighted = self.remainders / self.scales
        slopes = -weighted @ self.scores.T
        slopes[:, known:] += spread.sum(axis=2)
        second = (banded.outer_band(spread, self.absorbed, width) + self._remainder_covariance * batch.copies).sum(2)
        second += banded.outer_band(weighted[:, :, None], self.remainders[:, :, None], width)[:, :, 0]
        errors = design.weights * batch.by_design_point(self.residuals**2 / self.scales.repeat(batch.counts))
        errors += self.leverages(1 / self.scales)  # Σ E[ε²] / τσ²
        moments = self.scores @ self.scores.T
        moments[known:, known:] += self.score_covariance.sum(axis=2)
        return Sums(
            curves=len(batch.counts),
            deviance=design.log_determinant + float(self.deviances.sum()),
            function_slopes=design.remainder.times(slopes),
            remainder_second=second[:, :, None],
            noise_slopes=design.noise_slopes @ (design.copies - errors),
            noise=batch.by_outcome(design.copies * design.variances),
            points=batch.by_outcome(design.copies),
            gains=self.gains,
            moments=moments,
            exposure=self.weighted_moments @ batch.design_counts.astype(float),
        )

    def hessian_times(self, change: Array) -> Array:
        """How `function_slopes` responds to a change of μ and W: Σ ΦᵀV⁻¹Φ change E[ξ̃ξ̃ᵀ] / τ."""
        return self.design.remainder.times(self.design.absorb(stacks.times(change, self.weighted_moments)).sum(axis=2))

    def information(self, multiplicity: Array) -> Array:
        """The average information of θ, remainder's and then noise's (Gilmour, Thompson and Cullis 1995).

        It is Σ vᵀΩ⁻¹v, with v = ∂Ω/∂θ Ω⁻¹(y − Φμ) and Ω the whole covariance of a curve.
        """
        design = self.design
        batch = self.batch
        shares = np.sqrt(multiplicity / self.scales)
        working = batch.at_points(design.noise_slopes) * (self.residuals * shares.repeat(batch.counts))
        pull = batch.rows.transposed_times(self.weights * working)  # ΦᵀDv
        squares = (self.weights * working) @ working.T  # Σ vᵀDv
        family = design.structure.remainder
        if family is not None:  # its v are Φz
            changes = banded.multiply(family.derivatives(self.at.remainder), (-shares * self.remainders)[:, :, None])
            z = banded.solve(design.remainder.root, changes.transpose(0, 2, 1))
            pull = np.concatenate([banded.multiply(batch.at_curves(design.gram), z), pull], axis=1)
            upper = stacks.inner(z, pull)
            squares = np.vstack([upper, np.hstack([upper[:, len(upper) :].T, squares])])
        smoothed = banded.solve(self.root, pull)
        along = stacks.times(self.prior_factors, smoothed)
        explained = stacks.inner(along, stacks.product(self.weighted_covariance, along))
        return squares - stacks.inner(pull, smoothed) - explained
