"""The Lanczos process: for a symmetric A, an orthonormal basis V of span(b, Ab, A²b, …) and the tridiagonal VᵀAV.

    β_k v_{k+1} = A v_k − α_k v_k − β_{k−1} v_{k−1},    α_k = v_kᵀA v_k.

Lanczos, An iteration method for the solution of the eigenvalue problem of linear differential and integral
operators, J. Res. Nat. Bur. Standards 45 (1950). The paper uses it within MINRES; g_lanczos.py has Algorithm 3.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import blas

from trek._util.arrays import Array
from trek._util.errors import check_count
from trek._util.progress import report
from trek.solvers.operands import Symmetric, as_action, as_vector
from trek.solvers.projection import Projection
from trek.solvers.stopping import EXHAUSTED, LIMIT, ZERO_START, Test

# Given the array whose row k − 1 holds v_k by the time of step k, it yields α_k and β_k v_{k+1} for each step.
Recurrence = Callable[[Array], Iterator[tuple[float, Array]]]


def lanczos(operator: Symmetric, b: ArrayLike, max_iter: int = 50, *, test: Test | None = None) -> Projection:
    """Tridiagonalize a symmetric operator on the Krylov space of a vector.

    Parameters
    ----------
    operator : LinearOperator, matrix or function
        The symmetric A, of shape (n, n).
    b : (n,) array
        The start. In float32, it sets the precision of the basis.
    max_iter : int
        The most steps. Each keeps one vector of length n.
    test : callable, optional
        Called with each α_k and β_k. It returns a status to end the process, or None to continue.

    Returns
    -------
    Projection
        The basis, the tridiagonal matrix and the status.

    References
    ----------
    Lanczos (1950), J. Res. Nat. Bur. Standards 45, 255–282.
    """
    start = as_vector("b", b)
    action = as_action(operator, start)
    add = blas.saxpy if start.dtype == np.float32 else blas.daxpy  # y ← y + a·x, with no temporary

    def recurrence(vectors: Array) -> Iterator[tuple[float, Array]]:
        for k, vector in enumerate(vectors):
            image = action(vector)
            alpha = float(image @ vector)
            image = add(vector, image, a=-alpha)
            if k:
                image = add(vectors[k - 1], image, a=-float(image @ vectors[k - 1]))
            yield alpha, image

    return tridiagonalize(recurrence, start, max_iter, test)


def tridiagonalize(recurrence: Recurrence, start: Array, max_iter: int, test: Test | None) -> Projection:
    """Run a three-term recurrence from `start`, with full reorthogonalization."""
    norm = math.sqrt(start @ start)
    steps = min(check_count("max_iter", max_iter), len(start)) if norm else 0
    vectors = np.empty((steps + 1, len(start)), start.dtype)  # pages are touched only as they are filled
    vectors[0] = start / (norm or 1)
    rounding = 4 * float(np.finfo(start.dtype).eps)
    alphas: list[float] = []
    betas: list[float] = []
    largest = 0.0
    status = None if norm else ZERO_START
    for k, (alpha, direction) in zip(range(1, steps + 1), recurrence(vectors), strict=False):
        report(f"iteration {k}")
        beta = _reorthogonalize(direction, vectors[:k])
        alphas.append(alpha)
        betas.append(beta)
        largest = max(largest, abs(alpha))
        if beta <= rounding * largest or k == len(start):
            status = EXHAUSTED
        elif test is not None:
            status = test(alpha, beta)
        if status:
            break
        np.divide(direction, beta, out=vectors[k])
    return Projection(
        vectors=vectors[: len(alphas)], alpha=np.array(alphas), beta=np.array(betas), norm=norm, status=status or LIMIT
    )


def _reorthogonalize(direction: Array, basis: Array) -> float:
    """Orthogonalize `direction` to the rows of `basis` in place, and return its norm. Twice is enough (Parlett)."""
    before = direction @ direction
    direction -= (basis @ direction) @ basis
    after = direction @ direction
    if after < before / 2:
        direction -= (basis @ direction) @ basis
        after = direction @ direction
    return math.sqrt(after)
