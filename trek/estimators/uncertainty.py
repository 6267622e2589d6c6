"""How well the data fix the covariance, and so its eigenpairs.

Write the truth as W(I + S)Wᵀ, with WWᵀ the estimate and the columns of W its scaled eigenfunctions. With
B_i = I − Cov[ξ_i | y_i], Fisher's information on the symmetric S is ½ Σ tr(B_i dS B_i dS). So S is nearly Gaussian,
with a variance that is 1/n where curves are seen whole and grows as they are sparser.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from trek._util.arrays import Array
from trek._util.records import Additive, total
from trek.data.curves import Curves
from trek.data.sources import Source
from trek.estimators.conditioning import Posterior
from trek.estimators.prior import Prior

JOINT = 12  # leading components whose entries of S are treated jointly; the others count as independent
PRIOR_VARIANCE = 1.0  # of an entry of S: unseen, an eigenfunction may be off by as much as the curves vary
STANDS_OUT = 4.0  # standard errors; more than for one test, since the components are the largest of many
DRAWS = 500  # they fix a standard error to 3 %


@dataclass(frozen=True, eq=False)
class Information(Additive):
    """Sums over curves."""

    joint: Array  # Fisher's, of the leading entries of S on and below its diagonal, and last of log σ²
    single: Array  # that of each entry by itself, (k, k)
    observed: Array  # the squares of the curves' gradients in each entry; for Gaussian curves about the same
    reliability: Array  # the diagonal of Σ B_i


def _chunk_information(prior: Prior, curves: Curves) -> Information:
    return total(part for _, part in prior.map(_information, curves))


def _information(posterior: Posterior) -> Information:
    batch = posterior.batch
    means = posterior.scores.T
    rank = means.shape[1]
    covariance = np.ascontiguousarray(posterior.score_covariance.transpose(2, 0, 1))
    seen = np.eye(rank) - covariance  # B of each design
    summed = seen * batch.copies[:, None, None]  # B times the curves that have it
    halves = 1 - np.eye(rank) / 2  # an entry off the diagonal occurs twice in S

    rows, columns = np.tril_indices(min(rank, JOINT))
    products = np.tensordot(summed[:, :JOINT, :JOINT], seen[:, :JOINT, :JOINT], (0, 0))  # Σ B_ac B_bd at [a, c, b, d]
    a, b, c, d = rows[:, None], columns[:, None], rows, columns
    entries = (products[a, c, b, d] + products[a, d, b, c]) * halves[a, b] * halves[c, d]
    with_noise = (summed[:, :JOINT] @ covariance[:, :, :JOINT]).sum(axis=0)[rows, columns] * halves[rows, columns]
    noise = batch.copies @ (batch.design_counts - rank + np.square(covariance).sum(axis=(1, 2))) / 2
    joint = np.block([[entries, with_noise[:, None]], [with_noise, noise]])

    squares = (summed * seen).sum(axis=0)
    if len(seen) == 1:
        crossed = seen[0] * (means.T @ means)
    else:
        crossed = np.einsum("nab,na,nb->ab", seen.repeat(batch.copies, axis=0), means, means)
    observed = np.square(means).T @ np.square(means) - 2 * crossed + squares
    return Information(
        joint=joint,
        single=(summed.diagonal(0, 1, 2).T @ seen.diagonal(0, 1, 2) + squares) * halves**2,
        observed=observed * halves**2,
        reliability=summed.sum(axis=0).diagonal(),
    )


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The Gaussian law of S."""

    root: Array  # of the covariance of the leading entries
    sd: Array  # of each entry, (k, k); it is used outside the leading block
    reliability: Array  # of each score: the share of its variance that a curve's points reveal, on average

    @classmethod
    def of(cls, prior: Prior, fitted: Source) -> "Uncertainty":
        """Sum the information of the `fitted` curves. Heavy tails of their scores widen the law."""
        sums = fitted.reduce(partial(_chunk_information, prior))
        single = sums.single + 1 / PRIOR_VARIANCE
        sandwich = np.sqrt(np.maximum((sums.observed + 1 / PRIOR_VARIANCE) / single, 1))
        covariance = np.linalg.inv(sums.joint + np.eye(len(sums.joint)) / PRIOR_VARIANCE)
        leading = np.tril_indices(min(len(single), JOINT))
        root = sandwich[leading][:, None] * np.linalg.cholesky(covariance[:-1, :-1])
        return cls(root=root, sd=sandwich / np.sqrt(single), reliability=sums.reliability / fitted.extent.curves)

    @property
    def significant(self) -> int:
        """The number of leading components that stand out from the noise.

        Were a component absent, its eigenvalue's standard error would be 1 − reliability times as large as it is.
        """
        sd = self.sd.diagonal().copy()
        rows, columns = np.tril_indices(min(len(sd), JOINT))
        sd[:JOINT] = np.linalg.norm(self.root[rows == columns], axis=1)
        return int(np.cumprod(STANDS_OUT * sd * (1 - self.reliability) < 1).sum())

    def draws(self, count: int) -> Iterator[Array]:
        """Seeded draws of the first `count` columns of the triangular T, with TTᵀ = I + S to first order."""
        random = np.random.default_rng(0)
        rank = len(self.sd)
        leading = np.tril_indices(min(rank, JOINT))
        for _ in range(DRAWS):
            draw = np.tril(self.sd[:, :count] * random.standard_normal((rank, count)))
            draw[leading] = self.root @ random.standard_normal(len(self.root))
            np.fill_diagonal(draw, np.exp(draw.diagonal() / 2))
            yield draw
