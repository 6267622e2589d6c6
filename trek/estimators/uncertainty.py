"""The uncertainty of the fitted covariance, and so of its eigenpairs.

Write the truth as W(I + S)Wᵀ, with WWᵀ the estimate and the columns of W its scaled eigenfunctions. With
B_i = I − Cov[ξ_i | y_i], Fisher's information on the symmetric S is ½ Σ tr(B_i dS B_i dS). So S is nearly Gaussian,
with a variance that is 1/n where curves are seen whole and grows as they are sparser.

Counts and censored values tie the mean to the covariance: for binary values, a given proportion of ones needs a
larger mean if the variance is larger. Their joint information is then the outer product of the curves' gradients.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from operator import add

import numpy as np
from scipy.linalg import block_diag

from trek._util import stacks
from trek._util.arrays import Array
from trek._util.records import Additive, total
from trek.data.curves import Curves
from trek.data.sources import Source
from trek.estimators.conditioning import Posterior
from trek.estimators.prior import Prior

JOINT = 12  # leading components whose entries of S are treated jointly; the others count as independent
# The prior variance of an entry of S; without data, an eigenfunction may be off by as much as the curves vary.
PRIOR_VARIANCE = 1.0
TIED = 4  # leading components whose entries of S may move the mean and the effects; more would add only noise
# A component is significant at this many standard errors; it is high because components are the largest of many.
STANDS_OUT = 4.0
DRAWS = 500  # Monte Carlo draws, enough to estimate a standard error to 3 %


@dataclass(frozen=True, eq=False)
class Information(Additive):
    """The information on the covariance, as sums over curves."""

    joint: Array  # Fisher's information on the leading entries of S on and below its diagonal, and last on log σ²
    single: Array  # the information on each entry by itself, (k, k)
    observed: Array  # the squares of the curves' gradients in each entry; for Gaussian curves about the same
    reliability: Array  # the diagonal of Σ B_i
    fixed: Array  # Σ x_i x_iᵀ ⊗ B_i, the information on shifts of the mean and the effects along the leading components
    crossed: Array  # the information between those shifts and the `TIED` entries


@dataclass(frozen=True, eq=False)
class _Levels:
    """The information of each level, in a record that adds."""

    each: list[Information]

    def __add__(self, other: "_Levels") -> "_Levels":
        return _Levels(list(map(add, self.each, other.each)))


def _chunk_information(prior: Prior, curves: Curves) -> _Levels:
    def levels(posterior: Posterior) -> _Levels:
        return _Levels([_information(posterior, shared) for shared in (False, True)[: 1 + bool(prior.shared)]])

    return total(part for _, part in prior.map(levels, curves))


def _information(posterior: Posterior, shared: bool) -> Information:
    """The information on the covariance within subjects, or if `shared` between them, counting each subject once."""
    batch = posterior.batch
    own = np.flatnonzero(posterior.latent.shared == shared)
    weights = batch.shares if shared else np.ones(len(batch.counts))
    copies = batch.by_design(weights)
    means = posterior.scores[own].T
    rank = len(own)
    roots = posterior.root[:, own] if batch.nesting else posterior.root
    covariance = np.ascontiguousarray(stacks.square(roots).transpose(2, 0, 1))
    seen = np.eye(rank) - covariance  # B of each design
    summed = seen * copies[:, None, None]  # B times the curves that have it
    halves = 1 - np.eye(rank) / 2  # an entry off the diagonal occurs twice in S

    rows, columns = np.tril_indices(min(rank, JOINT))
    products = np.tensordot(summed[:, :JOINT, :JOINT], seen[:, :JOINT, :JOINT], (0, 0))  # Σ B_ac B_bd at [a, c, b, d]
    a, b, c, d = rows[:, None], columns[:, None], rows, columns
    entries = (products[a, c, b, d] + products[a, d, b, c]) * halves[a, b] * halves[c, d]
    with_noise = (
        (summed[:, :JOINT] @ covariance[:, :, :JOINT]).sum(axis=0)[rows, columns] * halves[rows, columns] * (not shared)
    )
    noise = batch.copies @ (batch.design_counts - rank + np.square(covariance).sum(axis=(1, 2))) / 2
    noise = max(noise, 0)  # for repeats it ignores the other level, so it is only approximate
    joint = np.block([[entries, with_noise[:, None]], [with_noise, noise]])

    squares = (summed * seen).sum(axis=0)
    if len(seen) == 1:
        crossed = seen[0] * (weights * means.T @ means)
    else:
        crossed = np.einsum("nab,na,nb->ab", seen.repeat(batch.copies, axis=0), means * weights[:, None], means)
    observed = weights * np.square(means).T @ np.square(means) - 2 * crossed + squares
    x = batch.regressors
    if shared and batch.nesting:
        x = batch.by_subject(x * weights)[:, batch.nesting.subjects]
    tied = np.tril_indices(min(rank, TIED))
    gradients = (means[:, tied[0]] * means[:, tied[1]] - seen[:, *tied].repeat(batch.copies, axis=0)) * halves[tied]
    products = batch.by_design(x[:, None] * x * weights)
    shifts = len(x) * min(rank, JOINT)
    return Information(
        fixed=np.einsum("xyn,nab->xayb", products, seen[:, :JOINT, :JOINT], optimize=True).reshape(shifts, shifts),
        crossed=(x[:, None] * means.T[:JOINT] * weights).reshape(shifts, len(means)) @ gradients,
        joint=joint,
        single=(summed.diagonal(0, 1, 2).T @ seen.diagonal(0, 1, 2) + squares) * halves**2,
        observed=observed * halves**2,
        reliability=summed.sum(axis=0).diagonal(),
    )


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The Gaussian distribution of S."""

    root: Array  # a root of the covariance of the leading entries
    sd: Array  # the sd of each entry, (k, k); it is used outside the leading block
    reliability: Array  # for each score, the share of its variance that a curve's points reveal, on average
    shifts: Array | None = None  # (1 + terms, k, len(root)): how the mean and the effects follow the errors in `root`
    standing: int | None = None  # the `significant` components, as counted before `shifts` widened the errors

    @classmethod
    def of(cls, sums: Information, count: int, inexact: bool) -> "Uncertainty":
        """Build it from the information of `count` curves, with a sandwich correction for heavy-tailed scores."""
        single = sums.single + 1 / PRIOR_VARIANCE
        sandwich = np.sqrt(np.maximum((sums.observed + 1 / PRIOR_VARIANCE) / single, 1))
        covariance = np.linalg.inv(sums.joint + np.eye(len(sums.joint)) / PRIOR_VARIANCE)
        root = np.linalg.cholesky(covariance[:-1, :-1])
        leading = np.tril_indices(min(len(single), JOINT))

        def widened(factors: Array) -> Uncertainty:
            return cls(factors[leading][:, None] * root, factors / np.sqrt(single), sums.reliability / count)

        found = widened(sandwich)
        if not inexact or not len(root):
            return found
        response = -np.linalg.pinv(sums.fixed, hermitian=True) @ sums.crossed
        information = sums.observed.copy()
        information[np.tril_indices(min(len(single), TIED))] += (sums.crossed * response).sum(axis=0)
        tied = widened(np.maximum(sandwich, np.sqrt(single / (np.maximum(information, 0) + 1 / PRIOR_VARIANCE))))
        shifts = (response @ tied.root[: response.shape[1]]).reshape(-1, min(len(single), JOINT), len(root))
        return replace(tied, shifts=shifts, standing=found.significant)

    def fixed_errors(self, factor: Array, fixed: int) -> Array:
        """The errors of the mean and of each effect, as multiples of the standard normal numbers of `root`."""
        shifts = np.zeros((fixed, 0, len(self.root))) if self.shifts is None else self.shifts
        return np.asarray(factor[:, : shifts.shape[1]] @ shifts)

    def variance_errors(self, loadings: Array) -> Array:
        """The error of Var f where f is `loadings` times ξ, as a multiple of the standard normal numbers of `root`."""
        rows, columns = np.tril_indices(min(len(self.sd), JOINT if self.shifts is None else TIED))
        return np.asarray(loadings[:, rows] * loadings[:, columns] * (1 + (rows != columns)) @ self.root[: len(rows)])

    @property
    def significant(self) -> int:
        """The number of leading components that stand out from the noise.

        Were a component absent, its eigenvalue's standard error would be 1 − reliability times as large as it is.
        """
        if self.standing is not None:
            return self.standing
        sd = self.sd.diagonal().copy()
        rows, columns = np.tril_indices(min(len(sd), JOINT))
        sd[:JOINT] = np.linalg.norm(self.root[rows == columns], axis=1)
        return int(np.cumprod(STANDS_OUT * sd * (1 - self.reliability) < 1).sum())

    def draws(self, count: int, seed: int) -> Iterator[Array]:
        """Seeded draws of the first `count` columns of the triangular T, with TTᵀ = I + S to first order."""
        random = np.random.default_rng(seed)
        rank = len(self.sd)
        leading = np.tril_indices(min(rank, JOINT))
        for _ in range(DRAWS):
            draw = np.tril(self.sd[:, :count] * random.standard_normal((rank, count)))
            draw[leading] = self.root @ random.standard_normal(len(self.root))
            np.fill_diagonal(draw, np.exp(draw.diagonal() / 2))
            yield draw


@dataclass(frozen=True, eq=False)
class Uncertainties:
    """The uncertainty of the covariance. Repeats have one within subjects and one between, taken as independent."""

    levels: tuple[Uncertainty, ...]

    @classmethod
    def of(cls, prior: Prior, fitted: Source) -> "Uncertainties":
        sums = fitted.reduce(partial(_chunk_information, prior)).each
        counts = fitted.extent.curves, fitted.extent.subjects
        return cls(
            tuple(Uncertainty.of(*each, bool(prior.estimate.inexact)) for each in zip(sums, counts, strict=False))
        )

    def of_part(self, part: str) -> "Uncertainties":
        return Uncertainties(self.levels[{"within": slice(1), "between": slice(1, 2), "total": slice(2)}[part]])

    def _split(self, columns: Array) -> Iterator[tuple[Uncertainty, Array]]:
        """Pair each level with its own columns of W."""
        return zip(self.levels, np.hsplit(columns, [len(self.levels[0].sd)]), strict=False)

    def fixed_errors(self, prior: Prior) -> list[Array]:
        """For the mean and each effect, the error of its coefficients as a multiple of standard normal numbers.

        The last of those numbers are the ones of the levels' roots.
        """
        estimate = prior.estimate
        assert estimate.mean_error is not None
        own = [estimate.mean_error(), *(estimate.effects.error if estimate.effects else ())]
        tied = np.concatenate([level.fixed_errors(factor, len(own)) for level, factor in self._split(prior.factor)], 2)
        tied[0] *= own[0].any()  # a mean that is fixed at zero follows nothing
        return [np.c_[error, shift] for error, shift in zip(own, tied, strict=True)]

    def variance_errors(self, loadings: Array) -> Array:
        return np.hstack([level.variance_errors(own) for level, own in self._split(loadings)])

    def draws(self, count: int) -> Iterator[Array]:
        """Draws of T, with at most `count` columns for each level."""
        each = (level.draws(min(count, len(level.sd)), seed) for seed, level in enumerate(self.levels))
        return (block_diag(*triangles) for triangles in zip(*each, strict=True))
