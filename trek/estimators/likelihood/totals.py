"""One pass over all the curves at the optimum. It gives the standard errors, the checks, and any missing factor.

Here a_i = Φ_iᵀΩ_i⁻¹r_i is curve i's gradient of the log-likelihood in the mean, and A_i = Φ_iᵀΩ_i⁻¹Φ_i its information.
The fitted covariance is taken as known, so there are no trace terms.
"""

from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from trek._util import banded, stacks
from trek._util.arrays import Array, slices
from trek._util.lanes import LANES
from trek._util.records import Additive, total
from trek.estimators.likelihood.objective import Evaluation
from trek.estimators.likelihood.residuals import ResidualSums, residual_sums
from trek.estimators.likelihood.sums import Design, Expectations

MOST_LEVERAGE = 0.25  # up to which a curve's residuals are scaled up for it: that of a group of four


@dataclass(frozen=True, eq=False)
class Totals(Additive):
    """Sums over curves. x_i is a 1 and the covariates, h_i its leverage, and c_i the coefficients less their mean.

    For repeats, the first five are sums over subjects, and c_i is a curve's deviation from its subject's.
    """

    gradient: Array  # Σ x_i ⊗ a_i
    information: Array  # Σ x_i x_iᵀ ⊗ A_i
    sandwich: Array  # Σ x_i x_iᵀ ⊗ a_i a_iᵀ / (1 − h_i), with h_i at most `MOST_LEVERAGE`
    hidden: Array  # Σ x_i x_iᵀ times the share of curve i's variance that this leaves out
    satterthwaite: Array  # for each fixed effect, the sum of the curves' parts of its variance, and of their squares
    within: Array  # Σ A_i and Σ a_i a_iᵀ over repeats, each by itself; empty if there are none
    own: Array  # Σ E[z_ik²] Φ_iᵀV_i⁻¹Φ_i for each function with a prior
    first: Array  # Σ E[c_i] x_iᵀ
    second: Array  # Σ E[c_i c_iᵀ]
    residuals: ResidualSums

    def of_level(self, shared: bool) -> tuple[Array, Array]:
        """Σ A_i and Σ a_i a_iᵀ, over the curves or over the subjects whose scores are `shared`."""
        size = len(self.second)
        if shared or not len(self.within):
            return self.information[:size, :size], self.sandwich[:size, :size]
        return self.within[0], self.within[1]


def totals_of(now: Evaluation) -> Totals:
    fixed = now.at.fixed
    inverse = np.linalg.pinv(now.sums.subject_moments[:fixed, :fixed], hermitian=True)
    return now.total(partial(_totals, inverse), traces=False)


def _totals(inverse: Array, posterior: Expectations) -> Totals:
    """`inverse` is (Σ x_i x_iᵀ)⁻¹, with each subject's curves averaged."""
    batch = posterior.batch
    size = batch.layout.basis.size
    x = batch.regressors
    influence = inverse @ x
    leverages = (batch.by_subject(x * batch.shares) * batch.by_subject(influence * batch.shares)).sum(axis=0)
    inflation = 1 / (1 - np.minimum(leverages, MOST_LEVERAGE))
    seen = np.maximum(1 - leverages, 0) * inflation
    alone = posterior.latent.remainder.times(posterior.remainders)  # a_i
    gradients = batch.by_subject((x[:, None] * alone).reshape(-1, len(batch.counts)))
    parts = batch.by_subject(influence**2 * batch.shares * posterior.distances / batch.counts)
    unseen = batch.shares * (1 - seen)[batch.nesting.subjects] if batch.nesting else 1 - seen

    own = ~posterior.latent.shared
    deviations = posterior.latent.factors @ (posterior.scores * own[:, None]) + posterior.remainders
    spread = posterior.spread
    if batch.nesting:
        spread = spread - stacks.times(posterior.latent.factors * ~own, posterior.root.transpose(1, 0, 2))
    spread = (spread * np.sqrt(batch.copies)).reshape(size, -1)
    second = deviations @ deviations.T + spread @ spread.T
    information, singly, weighted = _information(posterior)
    return Totals(
        information=information,
        gradient=gradients.sum(axis=1),
        sandwich=gradients * inflation @ gradients.T,
        hidden=x * unseen @ x.T,
        satterthwaite=np.array([parts.sum(axis=1), np.square(seen * parts) @ inflation]),
        within=np.array([singly, alone @ alone.T]) if batch.nesting else np.zeros(0),
        own=weighted,
        first=deviations @ x.T,
        second=second + banded.summed_inverse(posterior.design.root, batch.copies.astype(float)),
        residuals=residual_sums(posterior),
    )


def _information(posterior: Expectations) -> tuple[Array, Array, Array]:
    """The `information` of `Totals`, the first of its `within`, and its `own`."""
    batch = posterior.batch
    fixed = posterior.at.fixed
    size = batch.layout.basis.size
    shared = posterior.latent.shared
    products = posterior.moments[:fixed, :fixed]
    squares = posterior.moments.diagonal().T[: len(posterior.at.priors)]
    both = _weighted_information(posterior.design, np.vstack([products.reshape(fixed**2, -1), squares]))
    joint = both[: fixed**2].reshape(fixed, fixed, size, size)
    duals = banded.multiply(posterior.latent.remainder.precision, posterior.smoothed_factors)  # ΦᵀV⁻¹ΦW
    whitened = stacks.product(duals, posterior.root.transpose(1, 0, 2))
    own, common = whitened[:, ~shared], whitened[:, shared]
    for a, b in combinations_with_replacement(range(fixed), 2):
        joint[b, a] = joint[a, b] = joint[a, b] - (own * products[a, b]).reshape(size, -1) @ own.reshape(size, -1).T
    singly = (
        joint[0, 0] - (common * batch.copies).reshape(size, -1) @ common.reshape(size, -1).T
        if batch.nesting
        else joint[0, 0]
    )
    information = joint.transpose(0, 2, 1, 3).reshape(fixed * size, -1)
    if batch.nesting:
        x = batch.regressors[:fixed]
        if len(batch.copies) == 1:  # the subjects then differ only in their sums of x
            pooled = np.asarray(np.linalg.qr(batch.by_subject(x).T, mode="r")).T[:, None, None] * common
        else:
            pooled = np.array([batch.by_subject(each * batch.at_curves(common)) for each in x])
        pooled = pooled.reshape(fixed * size, -1)
        information = information - pooled @ pooled.T
    return information, singly, both[fixed**2 :]


def _weighted_information(design: Design, weights: Array) -> Array:
    """Σ w ΦᵀV⁻¹Φ over the designs, for each row w of `weights`: (len(weights), p, p)."""
    size = design.structure.basis.size
    parts = slices(weights.shape[1], size**2, least=LANES)
    summed = total(design.matrices(part).reshape(size**2, -1) @ weights[:, part].T for part in parts)
    information = banded.multiply(design.remainder.precision, summed.reshape(size, size, -1))
    return np.add(information.transpose(2, 0, 1), information.T, order="C") / 2
