"""How well the data fix the covariance, and so its eigenpairs.

Write the truth as W(I + S)Wᵀ, with WWᵀ the estimate and the columns of W its scaled eigenfunctions. With
B_i = I − Cov[ξ_i | y_i], Fisher's information on the symmetric S is ½ Σ tr(B_i dS B_i dS). So S is nearly Gaussian,
with a variance that is 1/n where curves are seen whole and grows as they are sparser.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from trek._util.arrays import Array, slices
from trek._util.memory import require_memory
from trek._util.records import Additive, total
from trek.data.curves import Curves
from trek.fpca.prior import Group, Prior
from trek.fpca.spectrum import ZERO

JOINT = 12  # leading components whose entries of S are treated jointly; the others count as independent
PRIOR_VARIANCE = 1.0  # of an entry of S: unseen, an eigenfunction may be off by as much as the curves vary
FURTHER = 30  # components past those asked for that may take their places
DRAWS = 500  # they fix a standard error to 3 %


@dataclass(frozen=True, eq=False)
class Information(Additive):
    """Sums over curves."""

    joint: Array  # Fisher's, of the leading entries of S on and below its diagonal, and last of log σ²
    single: Array  # that of each entry by itself, (k, k)
    observed: Array  # the squares of the curves' gradients in each entry; for Gaussian curves about the same


def _information(group: Group) -> Information:
    scores = group.condition()
    count, points = group.values.shape
    means = scores.mean.T
    rank = means.shape[1]
    covariance = np.ascontiguousarray(scores.covariance.transpose(2, 0, 1))
    seen = np.eye(rank) - covariance  # B
    copies = count / len(seen)
    halves = 1 - np.eye(rank) / 2  # an entry off the diagonal occurs twice in S

    rows, columns = np.tril_indices(min(rank, JOINT))
    leading = seen[:, :JOINT, :JOINT]
    products = np.tensordot(leading, leading, (0, 0))  # Σ B_ac B_bd at [a, c, b, d]
    a, b, c, d = rows[:, None], columns[:, None], rows, columns
    entries = (products[a, c, b, d] + products[a, d, b, c]) * halves[a, b] * halves[c, d]
    with_noise = (seen[:, :JOINT] @ covariance[:, :, :JOINT]).sum(axis=0)[rows, columns] * halves[rows, columns]
    noise = (len(seen) * (points - rank) + np.square(covariance).sum()) / 2
    joint = np.block([[entries, with_noise[:, None]], [with_noise, noise]])

    diagonals = seen.diagonal(axis1=1, axis2=2)
    squares = np.square(seen).sum(axis=0)
    crossed = seen[0] * (means.T @ means) if len(seen) == 1 else np.einsum("nab,na,nb->ab", seen, means, means)
    observed = np.square(means).T @ np.square(means) - 2 * crossed + copies * squares
    return Information(
        joint=copies * joint,
        single=copies * (diagonals.T @ diagonals + squares) * halves**2,
        observed=observed * halves**2,
    )


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The Gaussian law of S."""

    root: Array  # of the covariance of the leading entries
    sd: Array  # of each entry, (k, k); it is used outside the leading block

    @classmethod
    def of(cls, prior: Prior, curves: Curves) -> "Uncertainty":
        """From a sample of the fitted curves. Where their scores have heavy tails, the sandwich widens the law."""
        sums = total(part for _, part in prior.map(_information, prior.residuals(curves, "clip")))
        growth = prior.curves / len(curves)
        single = growth * sums.single + 1 / PRIOR_VARIANCE
        sandwich = np.sqrt(np.maximum((growth * sums.observed + 1 / PRIOR_VARIANCE) / single, 1))
        covariance = np.linalg.inv(growth * sums.joint + np.eye(len(sums.joint)) / PRIOR_VARIANCE)
        leading = np.tril_indices(min(len(single), JOINT))
        root = sandwich[leading][:, None] * np.linalg.cholesky(covariance[:-1, :-1])
        return cls(root=root, sd=sandwich / np.sqrt(single))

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


@dataclass(frozen=True, eq=False)
class Errors:
    """Draws of the errors of the leading eigenpairs. Past the rank of the covariance they are zero."""

    log_eigenvalue_sd: Array  # (count,)
    functions: Array  # (count, DRAWS, k), as coefficients of the columns of W

    @classmethod
    def of(cls, uncertainty: Uncertainty, factor: Array, gram: Array, count: int) -> "Errors":
        """Decompose each draw of the covariance in the inner product `gram`, so that close eigenpairs mix."""
        rank = factor.shape[1]
        require_memory(8.0 * DRAWS * rank * count, f"the bands of {count} components", "ask for fewer")
        metric = factor.T @ gram @ factor
        values, functions = _eigenpairs(np.eye(rank), metric, count)
        found = len(values)
        duals = metric @ functions
        squares = np.zeros(count)
        errors = np.zeros((count, DRAWS, rank))
        for draw, triangle in enumerate(uncertainty.draws(min(count + FURTHER, rank))):
            drawn_values, drawn = _eigenpairs(triangle, metric, found)
            signs = np.where((drawn * duals).sum(axis=0) < 0, -1, 1)
            squares[:found] += np.log(drawn_values / values) ** 2
            errors[:found, draw] = (signs * drawn - functions).T
        return cls(log_eigenvalue_sd=np.sqrt(squares / DRAWS), functions=errors)

    def quantile(self, functionals: Array, level: float) -> Array:
        """That of the size of each row times each eigenfunction's error: (len(functionals), count)."""
        parts = [functionals[some] for some in slices(len(functionals), DRAWS)]
        return np.vstack(
            [
                np.transpose([np.quantile(abs(part @ each.T), level, axis=1) for each in self.functions])
                for part in parts
            ]
        )

    def sd_of(self, functionals: Array) -> Array:
        """The root mean square of each row times each eigenfunction's error: (len(functionals), count)."""
        squares = [((functionals @ (each.T @ each)) * functionals).sum(axis=1) for each in self.functions]
        return np.sqrt(np.maximum(squares, 0).T / DRAWS)


def _eigenpairs(triangle: Array, metric: Array, count: int) -> tuple[Array, Array]:
    """Those of WTTᵀWᵀ, where WᵀGW is `metric`."""
    values, axes = np.linalg.eigh(triangle.T @ metric @ triangle)
    values = np.maximum(values[::-1][:count], ZERO * values.max(initial=0))
    return values, triangle @ axes[:, ::-1][:, :count] / np.sqrt(values)
