"""The E-step: the sums over curves that give the objective and its derivatives."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from trek._util import banded, stacks
from trek._util.arrays import Array
from trek._util.records import Additive
from trek._util.threads import cached_property
from trek.estimators.batches import Batch
from trek.estimators.conditioning import LEAST_FREEDOM, Posterior, Sites, Smoother
from trek.estimators.latent import Remainder
from trek.estimators.likelihood.parameters import Parameters, Structure
from trek.estimators.propagation import propagate

SLACK = 1e-6  # the tolerance of the sites' average discrepancy; at 1e-4, binary data's variance is 5 % too low


class Design(Smoother):
    """A batch's smoother at some θ, with the derivatives of its noise."""

    def __init__(
        self, structure: Structure, batch: Batch, remainder: Remainder, noise: Array, sites: Sites | None
    ) -> None:
        self.structure = structure
        if structure.noise not in batch.cache:
            batch.cache[structure.noise] = structure.noise.features(batch.times, batch.outcome)
        features = batch.cache[structure.noise]
        above_floor = np.exp(noise @ features) * structure.noise.present[batch.outcome]
        self.variances = structure.noise.floors[batch.outcome] + above_floor  # σ²(t)
        super().__init__(batch, self.variances, remainder, sites)
        self._noise_slopes = features, above_floor

    @cached_property
    def noise_slopes(self) -> Array:
        """The derivatives in θ of the log of each point's variance about its curve."""
        features, above_floor = self._noise_slopes
        return np.asarray(features * (above_floor * self.precisions / self.batch.weights))


@dataclass(frozen=True, eq=False)
class Sums(Additive):
    """The data's part of the objective, and its derivatives."""

    curves: int
    subjects: int
    inexact: int  # the number of counts and censored values
    censored: int
    deviance: float
    function_slopes: Array  # half the gradient in the functions
    remainder_second: Array  # the band of Σ E[u_i u_iᵀ]
    noise_slopes: Array  # the gradient in the noise's θ
    noise: Array  # Σ σ²(t_ij) of each outcome
    points: Array  # the number of points of each outcome
    powers: Array  # Σ z² and Σ z⁴ of each outcome's deletion residuals z
    drops: Array  # for each random score, how much the deviance would rise without it
    distances: Array  # Σ 1, Σ d_i / r_i and Σ d_i² / r_i(r_i + 2) over exact curves, for squared Mahalanobis distances
    moments: Array  # Σ E[z zᵀ]
    subject_moments: Array  # Σ E[z zᵀ] with each subject's curves averaged
    sizes: Array  # Σ r_i E[z zᵀ]

    def count(self, shared: bool) -> int:
        """The number of independent scores on a factor."""
        return self.subjects if shared else self.curves

    @property
    def kurtosis(self) -> float:
        """E[τ²] / E[τ]², if each curve's covariance is τ_i times the model's. It is 1 for Gaussian curves."""
        return max(float(self.distances[0] * self.distances[2] / (self.distances[1] ** 2 or 1)), 1.0)


class Expectations(Posterior):
    """A batch's posterior at the parameters `at`, and the sums that the M-step needs of it."""

    def __init__(self, design: Design, at: Parameters, traces: Array | None) -> None:
        self.design = design
        self.at = at
        super().__init__(design, at.latent(design.remainder), traces)
        self.multiples = np.vstack([self.batch.regressors[: at.fixed], self.scores])  # E[z]

    @classmethod
    def of(
        cls,
        structure: Structure,
        batch: Batch,
        remainder: Remainder,
        at: Parameters,
        traces: Array | None,
        sites: Sites | None = None,
        slack: float | None = None,
    ) -> "Expectations":
        """Condition the batch. The search for its sites may begin with those of nearby parameters."""

        def condition(sites: Sites | None) -> Expectations:
            return cls(Design(structure, batch, remainder, at.noise, sites), at, traces)

        return propagate(condition, batch, sites, slack or SLACK)

    @cached_property
    def moments(self) -> Array:
        """Σ E[z zᵀ] for each design."""
        z = self.multiples
        moments = (z @ z.T)[:, :, None] if len(self.batch.copies) == 1 else self.batch.by_design(z[:, None] * z)
        moments[self.at.fixed :, self.at.fixed :] += self.score_covariance * self.batch.copies
        return moments

    @property
    def sizes(self) -> Array:
        """Σ r_i E[z zᵀ], whose diagonal holds the functions' effective sample sizes."""
        return np.asarray(self.moments @ self.batch.design_counts.astype(float))

    def sums(self) -> Sums:
        design = self.design
        batch = self.batch
        width = batch.layout.width
        spread = self.remainder_spread
        roots = (self.root * batch.copies).transpose(1, 0, 2)
        slopes = self.remainders @ -self.multiples.T
        slopes[:, self.at.fixed :] += stacks.outer(spread, roots)
        second = (banded.outer_band(spread, spread, width) + design.covariance) @ batch.copies.astype(float)
        second += banded.outer_band(self.remainders[:, :, None], self.remainders[:, :, None], width)[:, :, 0]
        copies = batch.copies.repeat(batch.design_counts)
        squares = np.square(self.residuals)
        errors = design.precisions * batch.by_design_point(squares)  # with the leverages, Σ E[ε²] / σ²
        freedom = np.maximum(1 - self.leverages, LEAST_FREEDOM)
        fourths = batch.by_design_point(np.square(squares, out=squares)) * np.square(design.precisions / freedom)
        variances = self.score_variances
        drops = self.scores**2 / variances + np.log(variances)  # Savage and Dickey's ratio at ξ_k = 0
        ratios = self.distances / batch.counts * batch.exact
        return Sums(
            curves=len(batch.counts),
            subjects=round(batch.shares.sum()),
            inexact=len(batch.inexact),
            censored=sum(int(np.count_nonzero(observed.censored)) for _, _, observed in batch.observations),
            deviance=self.deviance,
            function_slopes=design.remainder.times(slopes),
            remainder_second=second[:, :, None],
            noise_slopes=design.noise_slopes @ (copies * (1 - self.leverages) - errors),
            noise=batch.by_outcome(copies * design.variances),
            points=batch.by_outcome(copies),
            powers=np.array([batch.by_outcome(errors / freedom), batch.by_outcome(fourths)]),
            drops=np.where(self.latent.shared, drops @ batch.shares, drops.sum(axis=1)),
            distances=np.array([batch.exact.sum(), ratios.sum(), ratios**2 @ (batch.counts / (batch.counts + 2))]),
            moments=self.moments.sum(axis=2),
            subject_moments=self.moments @ batch.nesting.shares if batch.nesting else self.moments.sum(axis=2),
            sizes=self.sizes,
        )

    def hessian_times(self, change: Array) -> Array:
        """The change of `function_slopes` for a change of the functions, which is Σ ΦᵀV⁻¹Φ change E[z zᵀ]."""
        return self.design.remainder.times(self.design.fit(stacks.times(change, self.moments)).sum(axis=2))

    def average_information(self, multiplicity: Array) -> Array:
        """The average information of θ, the remainder's and then the noise's (Gilmour, Thompson and Cullis 1995).

        It is Σ vᵀΩ⁻¹v, with v = ∂Ω/∂θ Ω⁻¹r. Each curve counts `multiplicity` times. V is block-diagonal in the outcomes
        and each v lies in one of them, so the j-th v of every outcome is carried in one column.
        """
        design = self.design
        batch = self.batch
        priors, noise = design.structure.remainder, design.structure.noise
        outcomes = len(noise.shapes)
        shares = np.sqrt(multiplicity)
        slopes = np.eye(noise.positions.max() + 1)[:, noise.positions] @ design.noise_slopes
        working = batch.at_points(slopes) * (self.residuals * shares.repeat(batch.counts))
        weighted = batch.scaled(working, design.precisions)
        moments = batch.rows.transposed_times(weighted)  # ΦᵀDv
        z = moments[:, :0]
        if priors is not None:  # its v are Φz
            derivatives = priors.derivatives(self.at.remainder)
            derivatives = derivatives.reshape(*derivatives.shape[:2], outcomes, -1).sum(axis=2).T
            remainders = (-shares * self.remainders)[:, None]
            z = np.hstack([banded.multiply(band.T[:, :, None], remainders) for band in derivatives])
            z = banded.solve(design.remainder.root, z)
            moments = np.hstack([banded.multiply(batch.at_curves(design.gram), z), moments])
        smoothed = banded.solve(batch.at_curves(design.root), moments)

        split = z.shape[1]
        blocks, projections = [], []
        for k, rows in enumerate(np.split(np.arange(len(z)), outcomes)):
            own = slice(rows[0], rows[-1] + 1)
            points = batch.at_points(batch.outcome == k) if outcomes > 1 else slice(None)
            upper = stacks.inner(z[own], moments[own])
            squares = np.vstack([upper, np.hstack([upper[:, split:].T, weighted[:, points] @ working[:, points].T])])
            blocks.append(squares - stacks.inner(moments[own], smoothed[own]))
            projections.append(stacks.times(self.dual_factors[:, own], smoothed[own]))
        columns = np.arange(outcomes * moments.shape[1]).reshape(outcomes, -1)
        order = np.r_[columns[:, :split].ravel(), columns[noise.owners, split + noise.positions]]
        return (block_diag(*blocks) - self.explained(np.hstack(projections)))[np.ix_(order, order)]
