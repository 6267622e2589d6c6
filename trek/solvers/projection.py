"""The projected problem of a Krylov method: A V_k = V_{k+1} T̄_k, with V orthonormal and T tridiagonal.

An iterate is V_k s. Conjugate gradients, and on normal equations LSQR, solve T_k s = ‖b‖e₁. MINRES, and on normal
equations LSMR, minimize ‖T̄_k s − ‖b‖e₁‖.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from trek._util.arrays import Array
from trek.solvers.stopping import LIMIT, OUT_OF_RANK, SINGULAR, SMALL_RESIDUAL, TOLERANCE


@dataclass(frozen=True, eq=False)
class Projection:
    """The outcome of k steps of the Lanczos process.

    Attributes
    ----------
    vectors : (k, n) array
        v_1 … v_k, as rows.
    alpha, beta : (k,) arrays
        The diagonal and the subdiagonal of T̄.
    norm : float
        ‖b‖.
    status : str
        Why the process ended, in words.
    """

    vectors: Array
    alpha: Array
    beta: Array
    norm: float
    status: str

    def matrix(self, shift: float = 0.0) -> Array:
        """T̄ + shift · I, of shape (k + 1, k). Its first k rows are T."""
        k = len(self.alpha)
        out = np.zeros((k + 1, k))
        flat = out.ravel()
        flat[0 :: k + 1] = self.alpha + shift
        flat[k :: k + 1] = self.beta
        flat[1 : k * k : k + 1] = self.beta[:-1]
        return out

    def energies(self, weights: Array) -> Array:
        """sᵀTs for each row s, through T's Cholesky factor if it exists, since s can be huge where T is small."""
        roots = np.sqrt(_pivots(self.alpha, self.beta))
        if weights[:, len(roots) :].any():
            return (weights @ self.matrix()[:-1] * weights).sum(axis=1)
        following = np.pad(weights, ((0, 0), (0, 1)))[:, 1 : len(roots) + 1]
        return np.square(weights[:, : len(roots)] * roots + following * self.beta[: len(roots)] / roots).sum(axis=1)

    def solve(
        self, steps: int, *, minimal: bool, shift: float = 0.0, definite: bool = True
    ) -> tuple[Array, Array, str]:
        """The s of each iterate for A + shift · I as rows, their residuals in the basis V_{k+1}, and the status.

        There are fewer than `steps` rows if the iteration converges, or the operator runs out of rank, before.
        `definite` says that the operator is positive semi-definite. It may be False only with `minimal=True`.
        """
        size = len(self.alpha)
        full = self.matrix(shift)
        if definite:
            pivots = _pivots(self.alpha[:steps] + shift, self.beta)
            k = len(pivots)
        else:
            diagonal = abs(np.linalg.qr(full[:, :steps])[1].diagonal())
            k = int(np.cumprod(diagonal > SINGULAR * abs(full).max(initial=0)).sum())
        status = OUT_OF_RANK if k < min(steps, size) else self.status
        if not k:
            return np.zeros((0, size)), np.zeros((0, size + 1)), status
        if minimal:
            rotation, upper = np.linalg.qr(full[: k + 1, :k])
            inverse = lapack.dtrtri(upper)[0]
            gains = rotation[0]
        else:
            roots = np.sqrt(pivots)
            inverse = lapack.dtrtri(np.diag(roots) + np.diag(self.beta[: k - 1] / roots[:-1], 1))[0]
            gains = inverse[0]
        weights = np.zeros((k, size))
        weights[:, :k] = np.cumsum(inverse * (self.norm * gains), axis=1).T
        residuals = -weights @ full.T
        residuals[:, 0] += self.norm
        solved = np.flatnonzero(np.square(residuals).sum(axis=1) <= (TOLERANCE * self.norm) ** 2)
        if len(solved) and (solved[0] + 1 < size or not status.startswith("converged")):
            return weights[: solved[0] + 1], residuals[: solved[0] + 1], SMALL_RESIDUAL
        return weights, residuals, status if k == size or status == OUT_OF_RANK else LIMIT


def _pivots(alpha: Array, beta: Array) -> list[float]:
    """The pivots of T's LDLᵀ, for as long as they are clearly positive."""
    pivots: list[float] = []
    carried = 0.0
    floor = SINGULAR * alpha.max(initial=0)
    for entry, link in zip(alpha.tolist(), beta.tolist(), strict=False):
        if entry - carried <= floor:
            break
        pivots.append(entry - carried)
        carried = link * link / pivots[-1]
    return pivots
