"""G-Lanczos: the leading eigenpairs of ÃG, which is symmetric in the inner product of G.

Yun and Panaretos, arXiv:2501.08265, section 3.3 and Algorithm 3, whose notation is used. As printed, its last step
should read u_{i+1} ← r_i / β_i. The test against the tolerance, the reorthogonalization and the restarts are added.
"""

import math

import numpy as np
from scipy.linalg import eigh_tridiagonal

from trek._util.arrays import Array
from trek.solvers.operands import Symmetric, as_action

NULL = 1e-14  # a ⟨r, r⟩_G under this share of ‖G‖‖r‖² is rounding error
TESTED = 4  # steps between tests of convergence, which cost more than a step
SPENT = 1e-7  # if under this share of a restart's length is left after orthogonalizing, the range of G is exhausted


def g_lanczos(
    matrix: Symmetric, gram: Symmetric, size: int, count: int, *, max_iter: int = 300, tolerance: float = 1e-11
) -> tuple[Array, Array]:
    """Solve ÃGv = λv with VᵀGV = I, from the actions of Ã and G.

    It restarts in the G-orthogonal complement whenever a subspace is exhausted, which finds repeated eigenvalues.

    Parameters
    ----------
    matrix, gram : LinearOperator, matrix or function
        The symmetric Ã and the positive semi-definite G, of shape (size, size).
    size, count : int
        The order of both, and the number of eigenpairs that must converge.
    max_iter : int
        The most steps, but at least 4 × `count`.
    tolerance : float
        The tolerance of a pair's residual, relative to the largest eigenvalue.

    Returns
    -------
    values, vectors : arrays
        All Ritz values, largest first, and their vectors as columns. Fewer than `count`, if the rank of G is lower.

    References
    ----------
    Yun and Panaretos, arXiv:2501.08265, Algorithm 3.
    """
    apply_a = as_action(matrix, np.zeros(size))
    apply_g = as_action(gram, np.zeros(size))
    random = np.random.default_rng(0)  # any start that is not orthogonal to an eigenvector gives the same pairs
    steps = min(size, max(max_iter, 4 * count))
    u = np.empty((steps, size))
    g_u = np.empty((steps, size))
    alphas: list[float] = []
    betas: list[float] = []
    start = apply_g(random.standard_normal(size))
    g_norm = float(np.linalg.norm(apply_g(start)) / (np.linalg.norm(start) or 1))

    def orthogonalized(w: Array) -> tuple[Array, Array, float]:
        """r, Gr and β = ‖r‖_G, for w less its parts along all u_i so far."""
        for _ in range(2):
            w = w - (g_u[: len(alphas)] @ w) @ u[: len(alphas)]
        g_w = apply_g(w)
        square = float(w @ g_w)
        return w, g_w, math.sqrt(square) if square > NULL * g_norm * (w @ w) else 0.0

    def ritz_pairs() -> tuple[Array, Array]:
        return eigh_tridiagonal(np.array(alphas), np.array(betas[:-1])) if alphas else (np.zeros(0), np.zeros((0, 0)))

    r, g_r, beta = orthogonalized(start)
    before_restart = np.full(count, np.inf)
    while beta and len(alphas) < steps:
        i = len(alphas)
        u[i] = r / beta
        g_u[i] = g_r / beta
        w = apply_a(g_u[i])
        alphas.append(float(w @ g_u[i]))
        r, g_r, beta = orthogonalized(w)
        floor = tolerance * max(map(abs, alphas))
        exhausted = beta <= floor
        betas.append(0.0 if exhausted else beta)
        if i + 1 >= count and (exhausted or i % TESTED == 0):
            values, s = ritz_pairs()
            if (beta * abs(s[-1, -count:])).max() <= floor:
                if not exhausted or abs(values[-count:] - before_restart).max() <= floor:
                    break
                before_restart = values[-count:]
        if exhausted:
            start = apply_g(random.standard_normal(size))
            r, g_r, beta = orthogonalized(start)
            if beta <= SPENT * math.sqrt(g_norm * (start @ start)):
                break
    values, s = ritz_pairs()
    return values[::-1], u[: len(alphas)].T @ s[:, ::-1]
