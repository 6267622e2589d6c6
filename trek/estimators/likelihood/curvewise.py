"""The E-step for curves: the law of each one's scores ξ_i, remainder u_i and scale τ_i.

With D the noise precisions, G = ΦᵀDΦ and M = G + Q are banded. The covariance of remainder and noise,
V = ΦQ⁻¹Φᵀ + D⁻¹, is never formed: ΦᵀV⁻¹ = QM⁻¹ΦᵀD, and det V = det M / (det Q det D).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trek._util import banded
from trek._util.arrays import Array, runs, slices
from trek._util.records import Additive, total
from trek.data.covariates import design_matrix
from trek.data.curves import Curves
from trek.estimators.conditioning import Conditional
from trek.estimators.likelihood.parameters import Parameters, Structure

SCALE_PRIOR = 4  # points' worth of belief that a curve's scale τ is 1
SCALE_ROUNDS = 3  # of alternating between scores and scale; each at least halves the error
BATCH = 60_000  # band entries and points that are worked on at a time, to stay in the cache


class Batch:
    """A run of curves in working units, with the basis at their times. Empty curves are left out."""

    def __init__(self, structure: Structure, curves: Curves, run: tuple[int, int]) -> None:
        offsets = curves.offsets[run[0] : run[1] + 1]
        points = slice(offsets[0], offsets[-1])
        counts = np.diff(offsets)
        self.counts = counts[counts > 0]
        self.times = curves.times[points].astype(float)
        self.outcome = np.zeros(len(self.times), dtype=np.int64) if curves.outcome is None else curves.outcome[points]
        self.weights = np.ones(len(self.times)) if curves.weights is None else curves.weights[points] / structure.weight
        self.owner = np.repeat(np.arange(len(self.counts)), self.counts)
        rows = structure.basis.rows(curves.points[points].astype(float))
        self.rows = replace(rows, owner=self.owner, count=len(self.counts))
        self.values = (curves.values[points].astype(float) - structure.level[self.outcome]) / structure.scale[
            self.outcome
        ]
        self.noise_features = structure.noise.features(self.times, self.outcome)
        self.covariates = design_matrix(structure.terms, curves, slice(*run))[counts > 0]
        self.outcomes = len(structure.level)

    def by_curve(self, values: Array) -> Array:
        """Sums of a value for each point."""
        return np.bincount(self.owner, values, len(self.counts))

    def by_outcome(self, values: Array) -> Array:
        """The same for each outcome."""
        return np.bincount(self.outcome, values, self.outcomes)


def batch_ranges(structure: Structure, curves: Curves) -> list[tuple[int, int]]:
    """Runs of curves, none without points, that each make a batch."""
    cost = curves.offsets + np.arange(len(curves) + 1) * structure.basis.size * structure.width
    return [(start, stop) for start, stop in runs(cost, BATCH) if curves.offsets[stop] > curves.offsets[start]]


class Design:
    """What depends on a batch's times and on θ, but not on its values."""

    def __init__(self, structure: Structure, batch: Batch, at: Parameters) -> None:
        self.structure = structure
        self.batch = batch
        features = batch.noise_features[:, structure.noise.in_use]
        above_floor = np.exp(features @ at.noise)
        self.variances = structure.noise.floors[batch.outcome] + above_floor  # σ²(t)
        self.weights = batch.weights / self.variances  # D
        self.prior = structure.remainder_precision(at.remainder)  # Q
        self.prior_root = banded.cholesky(self.prior)
        self.gram = batch.rows.gram(self.weights, structure.width)
        self.root = banded.cholesky(self.gram + self.prior)  # of M
        self.noise_slopes = features * (above_floor / self.variances)[:, None]  # ∂ log σ² / ∂θ

    @property
    def log_determinant(self) -> float:
        """Σ log det V_i."""
        excess = banded.log_determinant(self.root) - banded.log_determinant(self.prior_root)
        return float(excess.sum() - np.log(self.weights).sum())

    def smoothers(self, chosen: Array) -> Array:
        """B_i = M_i⁻¹G_i of some curves, dense: what a remainder absorbs of a function. Φ_iᵀV_i⁻¹Φ_i is QB_i."""
        return banded.solve(self.root[chosen], banded.dense(self.gram[chosen]))

    def weighted_information(self, weights: Array) -> Array:
        """Σ_i w_i Φ_iᵀV_i⁻¹Φ_i for each column w of `weights`."""
        chosen, which = self.distinct
        size = self.structure.basis.size
        summed = np.array([np.bincount(which, column) for column in weights.T])
        parts = (
            np.tensordot(summed[:, part], self.smoothers(chosen[part]), 1) for part in slices(len(chosen), size**2)
        )
        information = banded.multiply(self.prior, total(parts))
        return np.asarray(information + information.transpose(0, 2, 1)) / 2

    @cached_property
    def distinct(self) -> tuple[Array, Array]:
        """One curve of each distinct G_i, and for each curve the number of its G_i among them."""
        probe = np.cos(np.arange(self.gram[0].size)).reshape(self.gram[0].shape)  # its product with G_i is a hash
        _, chosen, which = np.unique((self.gram * probe).sum(axis=(1, 2)), return_index=True, return_inverse=True)
        return chosen, which


@dataclass(frozen=True, eq=False)
class Sums(Additive):
    """Sums over curves: the data's part of the objective, and its derivatives."""

    curves: int
    deviance: float
    function_slopes: Array  # half the gradient in μ and W, (p, k + 1)
    remainder_excess: Array  # the band of Σ E[u_i u_iᵀ] / τ_i − Q⁻¹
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
        self.at = at
        batch = design.batch
        factors = np.ascontiguousarray(at.functions[:, 1:])

        # The misfit before the remainder is Xξ̃, with X = (Φμ − y, ΦW). The remainder absorbs M⁻¹ΦᵀDXξ̃ of it.
        self.centred = batch.values - batch.rows.times(at.functions[None, :, :1])[:, 0]
        pull = -batch.rows.transposed_times((design.weights * self.centred)[:, None])
        self.absorbed = banded.solve(
            design.root, np.concatenate([pull, banded.multiply(design.gram, factors[None])], 2)
        )
        self.prior_factors = banded.multiply(design.prior, factors[None])[0].T  # WᵀQ
        products = self.prior_factors @ self.absorbed  # the rows of XᵀV⁻¹X that belong to W
        squares = batch.by_curve(design.weights * self.centred**2) - (pull * self.absorbed[:, :, :1]).sum(axis=(1, 2))
        information = (products[:, :, 1:] + products[:, :, 1:].transpose(0, 2, 1)) / 2
        information += batch.counts[:, None, None] * np.diag(doubt[1:])
        projections = -products[:, :, 0]

        # The covariates are scores that are known.
        terms = at.known - 1
        known = batch.covariates[:, :terms]
        left = projections - np.einsum("nab,nb->na", information[:, :, :terms], known)
        squares -= (known * (projections + left)[:, :terms]).sum(axis=1)
        self._condition(
            np.maximum(squares, 0) + batch.counts * doubt[0], information[:, terms:, terms:], left[:, terms:]
        )

    def _condition(self, squares: Array, information: Array, projections: Array) -> None:
        """Find the scores, and each curve's scale τ.

        τ minimizes (ν + misfit) / τ + (ν + r) τ, which is a pseudo-Huber loss on the curve's misfit. That loss is
        convex, so that neither flat curves nor wild ones can take over the fit.
        """
        counts = self.design.batch.counts
        self.scales = np.ones(len(counts))
        scores = Conditional(information, projections)
        self.distances = np.maximum(squares - scores.explained, 0)  # Mahalanobis's, squared, for τ = 1
        for _ in range(SCALE_ROUNDS if self.design.structure.scaled else 0):
            left = squares - (scores.mean * (projections + self.scales[:, None] * scores.mean)).sum(axis=1)
            spread = self.scales * (self.at.rank - scores.variances.sum(axis=1))
            self.scales = np.sqrt((SCALE_PRIOR + np.maximum(left + spread, 0)) / (SCALE_PRIOR + counts))
            scores = Conditional(information / self.scales[:, None, None], projections / self.scales[:, None])
        loss = SCALE_PRIOR * (1 / self.scales - 1) + (SCALE_PRIOR + counts) * (self.scales - 1)
        self.deviances = squares / self.scales - scores.explained + scores.log_determinant + loss
        variances = scores.variances
        self.gains = np.sum(scores.mean**2 / variances + np.log(variances), 0)  # Savage and Dickey's ratio at ξ_k = 0

        known = self.at.known
        self.scores = np.c_[np.ones(len(counts)), self.design.batch.covariates[:, : known - 1], scores.mean]  # E[ξ̃]
        self.score_covariance = np.pad(scores.covariance, ((0, 0), (known, 0), (known, 0)))
        self.moments = self.score_covariance + self.scores[:, :, None] * self.scores[:, None]
        self.weighted_moments = self.moments / self.scales[:, None, None]

    @cached_property
    def loadings(self) -> Array:
        """Given its scores, a curve's expected coefficients are this times ξ̃: (n, p, k + 1)."""
        return self.at.functions - self.absorbed

    @cached_property
    def coefficients(self) -> Array:
        """E[μ + Wξ + u], (n, p)."""
        return (self.loadings @ self.scores[:, :, None])[:, :, 0]

    @cached_property
    def residuals(self) -> Array:
        """E[ε] at each point."""
        batch = self.design.batch
        return batch.values - batch.rows.times(self.coefficients[:, :, None])[:, 0]

    @cached_property
    def _remainder_covariance(self) -> Array:
        return banded.inverse_band(self.design.root)

    @cached_property
    def squared_errors(self) -> Array:
        """E[ε²] / (τσ²) at each point."""
        batch = self.design.batch
        spread = self.loadings @ (self.score_covariance / self.scales[:, None, None])
        band = self._remainder_covariance + banded.outer_band(spread, self.loadings, self.design.structure.width)
        return self.design.weights * (self.residuals**2 / self.scales[batch.owner] + batch.rows.quadratic(band))

    def sums(self) -> Sums:
        design = self.design
        counts = design.batch.counts
        pulled = self.absorbed @ self.weighted_moments
        second = self._remainder_covariance + banded.outer_band(pulled, self.absorbed, design.structure.width)
        return Sums(
            curves=len(counts),
            deviance=design.log_determinant + float(self.deviances.sum()),
            function_slopes=banded.multiply(design.prior, pulled.sum(axis=0, keepdims=True))[0],
            remainder_excess=second.sum(axis=0, keepdims=True) - len(counts) * banded.inverse_band(design.prior_root),
            noise_slopes=(1 - self.squared_errors) @ design.noise_slopes,
            noise=design.batch.by_outcome(design.variances),
            points=design.batch.by_outcome(np.ones(len(design.variances))),
            gains=self.gains,
            moments=self.moments.sum(axis=0),
            exposure=np.tensordot(counts, self.weighted_moments, 1),
        )

    def hessian_times(self, change: Array) -> Array:
        """How `function_slopes` responds to a change of μ and W: Σ ΦᵀV⁻¹Φ change E[ξ̃ξ̃ᵀ] / τ."""
        design = self.design
        absorbed = banded.solve(design.root, banded.multiply(design.gram, change @ self.weighted_moments))
        return banded.multiply(design.prior, absorbed.sum(axis=0, keepdims=True))[0]

    def information(self, multiplicity: Array) -> Array:
        """The average information of θ, remainder's and then noise's (Gilmour, Thompson and Cullis 1995).

        It is Σ vᵀΩ⁻¹v, with v = ∂Ω/∂θ Ω⁻¹(y − Φμ) and Ω the whole covariance of a curve.
        """
        design = self.design
        batch = design.batch
        working = design.noise_slopes * self.residuals[:, None]
        if design.structure.remainder is not None:
            absorbed = (self.absorbed @ self.scores[:, :, None])[:, :, 0]  # −E[u]
            derivatives = design.structure.remainder.derivatives(self.at.remainder, absorbed)
            working = np.c_[batch.rows.times(banded.solve(design.prior_root, derivatives)), working]
        working *= np.sqrt(multiplicity / self.scales)[batch.owner, None]
        weighted = design.weights[:, None] * working
        pull = batch.rows.transposed_times(weighted)
        smoothed = banded.solve(design.root, pull)
        along = self.prior_factors @ smoothed
        spread = self.score_covariance[:, 1:, 1:] / self.scales[:, None, None]
        return working.T @ weighted - _inner(pull, smoothed) - _inner(along, spread @ along)


def _inner(left: Array, right: Array) -> Array:
    """Σ_i X_iᵀY_i."""
    return np.tensordot(left, right, ((0, 1), (0, 1)))
