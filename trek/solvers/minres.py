"""MINRES: for a symmetric A, minimize ‖b − (A + ηI)x‖ over the Krylov spaces of (A, b).

Paige and Saunders, Solution of sparse indefinite systems of linear equations, SIAM J. Numer. Anal. 12 (1975).
The paper solves its kernel problem with it (arXiv:2501.08265, Theorem 3.2). The Lanczos process gives
(A + ηI)V_k = V_{k+1}(T̄_k + ηI) for every η at once, so iterate k is V_k s for the s that minimizes
‖(T̄_k + ηI)s − ‖b‖e₁‖.
"""

from numpy.typing import ArrayLike

from trek._util.errors import check_count
from trek.solvers.lanczos import lanczos
from trek.solvers.operands import Symmetric, as_vector
from trek.solvers.path import Path, row_norms
from trek.solvers.projection import Projection
from trek.solvers.stopping import TOLERANCE, MinimalResidualTest, reachable


def minres(
    operator: Symmetric, b: ArrayLike, max_iter: int = 50, *, penalty: float = 0.0, tolerance: float = TOLERANCE
) -> Path:
    """Solve a symmetric system, keeping every iterate.

    Parameters
    ----------
    operator : LinearOperator, matrix or function
        The symmetric A, of shape (n, n). It may be indefinite or singular.
    b : (n,) array
        The right-hand side.
    max_iter : int
        The most iterations. Each keeps one vector of length n.
    penalty : float
        The η that is added to A's diagonal.
    tolerance : float
        The residual, relative to ‖b‖, at which to stop.

    Returns
    -------
    Path
        The iterates, their norms and the status.

    References
    ----------
    Paige and Saunders (1975), SIAM J. Numer. Anal. 12, 617–629.
    """
    start = as_vector("b", b)
    test = MinimalResidualTest(penalty, reachable(tolerance, start))
    steps = check_count("max_iter", max_iter)
    krylov = lanczos(operator, start, steps + 1, test=test)  # the gradient of iterate k needs step k + 1
    return minres_projected(krylov, steps, penalty, definite=False)


def minres_projected(
    krylov: Projection, max_iter: int, penalty: float, *, minimal: bool = True, definite: bool = True
) -> Path:
    """The path for one η, from a Lanczos process shared by all η. With `minimal=False` it is the path of CG."""
    weights, residuals, status = krylov.solve(max_iter, minimal=minimal, shift=penalty, definite=definite)
    gradients = residuals[:, :-1] @ krylov.matrix(penalty).T
    residuals[:, :-1] += penalty * weights
    return Path(
        weights=weights,
        vectors=krylov.vectors,
        residual_norms=row_norms(residuals),
        gradient_norms=row_norms(gradients),
        status=status,
    )
