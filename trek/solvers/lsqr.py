"""LSQR: minimize ‖y − Fx‖² + xᵀPx over the Krylov spaces of (F*F + P, F*y).

Paige and Saunders, LSQR: an algorithm for sparse linear equations and sparse least squares, ACM TOMS 8 (1982).
The paper solves its dictionary problem with it (arXiv:2501.08265, Theorem 3.1). The Golub–Kahan process

    β_{k+1} u_{k+1} = F v_k − α_k u_k,    α_{k+1} v_{k+1} = F* u_{k+1} − β_{k+1} v_k

is the Lanczos process on the normal equations, with T_kk = α_k² + β_{k+1}². So the same iterates can be had from
F*F alone, which is how the moments give them.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek.solvers.lanczos import lanczos, tridiagonalize
from trek.solvers.operands import Action, Symmetric, as_action, as_vector
from trek.solvers.path import Path, row_norms, safe_root
from trek.solvers.projection import Projection
from trek.solvers.stopping import TOLERANCE, ConjugateGradientTest, reachable


def lsqr(
    operator: LinearOperator | Array,
    y: ArrayLike,
    max_iter: int = 50,
    *,
    penalty: Symmetric | None = None,
    tolerance: float = TOLERANCE,
    minimal: bool = False,
    overwrite_y: bool = False,
) -> Path:
    """Solve a penalized least-squares problem, keeping every iterate.

    Parameters
    ----------
    operator : LinearOperator or matrix
        F, of shape (m, n). If it has a method ``accumulate(v, u, c)`` that sets u ← c·u + Fv and returns ‖u‖²,
        only one vector of length m is held.
    y : (m,) array
        The data.
    max_iter : int
        The most iterations. Each keeps one vector of length n.
    penalty : LinearOperator, matrix or function, optional
        The positive semi-definite P, its weight η included.
    tolerance : float
        The gradient, relative to the first, at which to stop.
    minimal : bool
        Minimize the gradient in each Krylov space rather than the objective: LSMR in place of LSQR.
    overwrite_y : bool
        Use `y` as the workspace.

    Returns
    -------
    Path
        The iterates, their norms and the status. Residual norms below 10⁻⁸ ‖y‖ are lost to rounding.

    References
    ----------
    Paige and Saunders (1982), ACM TOMS 8, 43–71. Fong and Saunders (2011), SIAM J. Sci. Comput. 33, 2950–2971.
    """
    forward = aslinearoperator(operator)
    u = as_vector("y", y) if overwrite_y else as_vector("y", y).copy()
    if forward.shape[0] != len(u):
        raise DataError(f"an operator of shape {forward.shape} does not fit data of length {len(u)}")
    squares = float(np.einsum("i,i", u, u, dtype=float))
    start = np.array(forward.rmatvec(u), dtype=u.dtype)
    penalize = None if penalty is None else as_action(penalty, start)
    accumulate = getattr(forward, "accumulate", None) or _plain_accumulate(forward)

    def golub_kahan(vectors: Array) -> Iterator[tuple[float, Array]]:
        # u is kept with the length β, and the next v with the length αβ. With P = D*D, the penalty adds the rows D
        # to F; their part of u is D times the vector `short`, so that D itself is never needed.
        short = np.zeros_like(start)
        following = start
        beta_squared = float(u @ u)
        for v in vectors:
            alpha_beta = float(following @ v)
            alpha_squared = alpha_beta**2 / beta_squared
            keep = -alpha_beta / beta_squared
            short = v + keep * short
            penalized = penalize(short) if penalize else 0 * short
            beta_squared = max(accumulate(v, u, keep) + float(short @ penalized), 1e-300)
            following = forward.rmatvec(u) + penalized - beta_squared * v
            yield alpha_squared + beta_squared, following

    test = ConjugateGradientTest(0.0, reachable(tolerance, start))
    return _path(tridiagonalize(golub_kahan, start, max_iter, test), squares, penalize, minimal)


def lsqr_normal(
    normal: Action, rhs: Array, squares: float, max_iter: int, *, penalty: Action | None = None, minimal: bool = False
) -> Path:
    """Compute the path of `lsqr` from the normal equations: the action of F*F, the vector F*y, and ‖y‖²."""
    action = normal if penalty is None else lambda x: normal(x) + penalty(x)
    test = ConjugateGradientTest(0.0, reachable(TOLERANCE, rhs))
    return _path(lanczos(action, rhs, max_iter, test=test), squares, penalty, minimal)


def _plain_accumulate(forward: LinearOperator) -> Callable[[Array, Array, float], float]:
    def accumulate(v: Array, u: Array, keep: float) -> float:
        u *= keep
        u += forward.matvec(v)
        return float(u @ u)

    return accumulate


def _path(krylov: Projection, squares: float, penalty: Action | None, minimal: bool) -> Path:
    """With g = F*y − (F*F + P)x, the squared residual is ‖y‖² − xᵀ(g + F*y) − xᵀPx."""
    weights, gradients, status = krylov.solve(len(krylov.alpha), minimal=minimal)
    explained = ((gradients[:, :-1] + krylov.norm * np.eye(1, weights.shape[1])) * weights).sum(axis=1)
    if penalty is not None:
        explained += np.array([x @ penalty(x) for x in weights @ krylov.vectors])
    return Path(
        weights=weights,
        vectors=krylov.vectors,
        residual_norms=safe_root(squares - explained),
        gradient_norms=row_norms(gradients),
        status=status,
    )
