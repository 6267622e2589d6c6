"""One pass over all the curves at the optimum. It gives the standard errors, the checks, and any missing factor.

Here a_i = Φ_iᵀΩ_i⁻¹r_i is curve i's gradient of the log-likelihood in the mean, and A_i = Φ_iᵀΩ_i⁻¹Φ_i its information.
The fitted covariance is taken as known, so there are no trace terms.
"""

from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from trek._util import banded, stacks
from trek._util.arrays import VECTOR, Array, slices
from trek._util.records import Additive, total
from trek.estimators.likelihood.objective import Evaluation
from trek.estimators.likelihood.residuals import ResidualSums, residual_sums
from trek.estimators.likelihood.sums import Design, Expectations

# A batch has at least this many times p² entries; with smaller batches, adding their p × p matrices dominates the time.
ENTRIES = 2
MOST_LEVERAGE = 0.25  # the largest leverage for which residuals are scaled up, which is that in a group of four


@dataclass(frozen=True, eq=False)
class Totals(Additive):
    """Sums over curves. x_i is a 1 and the covariates, h_i its leverage, and c_i the coefficients less their mean.

    For repeats, the first five are sums over subjects, and c_i is a curve's deviation from its subject's.
    """

    gradient: Array  # Σ x_i ⊗ a_i
    information: Array  # Σ x_i x_iᵀ ⊗ A_i
    sandwich: Array  # Σ x_i x_iᵀ ⊗ a_i a_iᵀ / (1 − h_i), with h_i at most `MOST_LEVERAGE`
    hidden: Array  # Σ x_i x_iᵀ times the share of curve i's variance that `sandwich` misses because of that cap
    satterthwaite: Array  # for each fixed effect, the sum of the curves' parts of its variance, and of their squares
    within: Array  # Σ A_i and Σ a_i a_iᵀ over repeats, each by itself; empty if there are none
    own: (
        Array  # Σ E[z_ik²] Φ_iᵀV_i⁻¹Φ_i for each function with a prior; for balanced curves, the band of Σ E[z_ik²] G_i
    )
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
    return now.total(
        partial(_totals, inverse, now.data.balanced), traces=False, entries=ENTRIES * now.structure.basis.size**2
    )


def _totals(inverse: Array, balanced: bool, posterior: Expectations) -> Totals:
    """Sum over one batch. `inverse` is (Σ x_i x_iᵀ)⁻¹, in which each subject's curves are averaged."""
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
    width = min(banded.reach(posterior.design.root) + 2 * batch.layout.width, size)
    remainders = banded.summed_inverse(posterior.design.root, batch.copies.astype(float), width)
    squares = posterior.moments.diagonal()[:, : len(posterior.at.priors)]
    pairs = np.triu_indices(len(x))
    weights = np.c_[posterior.moments[pairs].T, squares[:, : 0 if balanced else None]]
    bands, weighted = np.split(_weighted_information(posterior.design, weights, width), [len(pairs[0])], axis=2)
    information, singly = _information(posterior, bands)
    return Totals(
        information=information,
        gradient=gradients.sum(axis=1),
        sandwich=_square(gradients * np.sqrt(inflation)),
        hidden=x * unseen @ x.T,
        satterthwaite=np.array([parts.sum(axis=1), np.square(seen * parts) @ inflation]),
        within=np.array([singly, alone @ alone.T]) if batch.nesting else np.zeros(0),
        own=(posterior.design.gram @ squares).transpose(2, 0, 1)
        if balanced
        else _blocks(weighted, len(batch.layout.level)),
        first=deviations @ x.T,
        second=banded.add_to(_square(np.c_[deviations, spread])[:, :, None], remainders)[:, :, 0],
        residuals=residual_sums(posterior),
    )


def _blocks(bands: Array, outcomes: int) -> Array:
    """Matrices that are block-diagonal in the outcomes, as `Dense` takes them."""
    return np.stack([banded.dense(each[:, : len(each)]).T for each in np.split(bands, outcomes)], axis=1)


def _square(root: Array) -> Array:
    """RRᵀ, summed over any members. NumPy computes only half of such a product."""
    flat = root.reshape(len(root), -1)
    return np.asarray(flat @ flat.T)


def _information(posterior: Expectations, bands: Array) -> tuple[Array, Array]:
    """The `information` of `Totals`, and the first of its `within`, from the `bands` of Σ x_a x_b ΦᵀV⁻¹Φ for a ≤ b."""
    batch = posterior.batch
    fixed = posterior.at.fixed
    size = batch.layout.basis.size
    shared = posterior.latent.shared
    products = posterior.moments[:fixed, :fixed]
    duals = banded.multiply(posterior.latent.remainder.precision, posterior.smoothed_factors)  # ΦᵀV⁻¹ΦW
    whitened = stacks.product(duals, posterior.root.transpose(1, 0, 2))
    own, common = whitened[:, ~shared], whitened[:, shared]
    joint = np.empty((fixed, size, fixed, size))
    for k, (a, b) in enumerate(combinations_with_replacement(range(fixed), 2)):
        block = joint[a, :, b]
        if a == b:
            np.negative(_square(own * np.sqrt(products[a, a])), out=block)
        else:
            block[:] = (own * -products[a, b]).reshape(size, -1) @ own.reshape(size, -1).T
        banded.add_to(block[:, :, None], bands[:, :, k : k + 1])
        if a != b:
            joint[b, :, a] = block
    information = joint.reshape(fixed * size, -1)
    if not batch.nesting:
        return information, information[:size, :size]
    x = batch.regressors[:fixed]
    if len(batch.copies) == 1:  # the subjects then differ only in their sums of x
        pooled = np.asarray(np.linalg.qr(batch.by_subject(x).T, mode="r")).T[:, None, None] * common
    else:
        pooled = np.array([batch.by_subject(each * batch.at_curves(common)) for each in x])
    singly = information[:size, :size] - _square(common * np.sqrt(batch.copies))
    return information - _square(pooled.reshape(fixed * size, -1)), singly


def _weighted_information(design: Design, weights: Array, width: int) -> Array:
    """The bands of Σ w ΦᵀV⁻¹Φ over the designs, for each column w of `weights`."""
    probes = banded.probes(len(design.gram), width)[:, :, None]
    parts = slices(len(weights), probes.size, least=VECTOR)
    summed = total(design.fit(probes, part).reshape(probes.size, -1) @ weights[part] for part in parts)
    return banded.probed(banded.multiply(design.remainder.precision, summed.reshape(*probes.shape[:2], -1)), width)
