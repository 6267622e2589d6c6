"""Solve A x = b, for a symmetric positive semi-definite A, in the Krylov spaces of (A, b).

The Lanczos process (Lanczos 1950) gives an orthonormal basis V and a tridiagonal T with A V_k = V_{k+1} T̄_k. Each
solver is then a small problem in T. Conjugate gradients, and on normal equations CGLS and LSQR (Paige and Saunders
1982), solve T_k s = ‖b‖e₁. MINRES (Paige and Saunders 1975), GMRES, and on normal equations LSMR (Fong and Saunders
2011), minimize ‖T̄_k s − ‖b‖e₁‖. SciPy's versions neither reorthogonalize nor give every iterate with its norms.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from trek._util.arrays import Array

Action = Callable[[Array], Array]
Step = tuple[float, Array]  # the diagonal entry of T, and the next basis vector before it is normalized
TOLERANCE = 1e-13  # relative residual at which an iteration has converged
SINGULAR = 1e-12  # relative size of a pivot of T at which the operator has run out of rank


@dataclass(frozen=True)
class Projection:
    """The outcome of k steps: V as rows, T's diagonal, the entry below each of those, and ‖b‖."""

    vectors: Array
    diagonal: Array
    below: Array
    norm: float

    def matrix(self, shift: float = 0.0) -> Array:
        """T̄ + shift · I, of shape (k + 1, k)."""
        k = len(self.diagonal)
        out = np.zeros((k + 1, k))
        flat = out.ravel()
        flat[0 :: k + 1], flat[k :: k + 1], flat[1 : k * k : k + 1] = self.diagonal + shift, self.below, self.below[:-1]
        return out

    def energies(self, weights: Array) -> Array:
        """sᵀTs for each row s, through T's Cholesky factor if it exists, since s can be huge where T is small."""
        roots = np.sqrt(_pivots(self.diagonal, self.below))
        if weights[:, len(roots) :].any():
            return (weights @ self.matrix()[:-1] * weights).sum(axis=1)
        following = np.pad(weights, ((0, 0), (0, 1)))[:, 1 : len(roots) + 1]
        return np.square(weights[:, : len(roots)] * roots + following * self.below[: len(roots)] / roots).sum(axis=1)

    def solve(self, steps: int, minimal: bool, shift: float = 0.0) -> tuple[Array, Array]:
        """Row j of the first result is the s of iterate j + 1 for A + shift · I; that of the second its residual.

        There are fewer than `steps` rows if the iteration converges, or the operator runs out of rank, before.
        """
        pivots = _pivots(self.diagonal[:steps] + shift, self.below)
        if not (k := len(pivots)):
            return np.zeros((0, len(self.diagonal))), np.zeros((0, len(self.diagonal) + 1))
        full = self.matrix(shift)
        if minimal:
            rotation, upper = np.linalg.qr(full[: k + 1, :k])
            inverse = lapack.dtrtri(upper)[0]
            gains = rotation[0]
        else:
            roots = np.sqrt(pivots)
            inverse = lapack.dtrtri(np.diag(roots) + np.diag(self.below[: k - 1] / roots[:-1], 1))[0]
            gains = inverse[0]
        weights = np.zeros((k, len(self.diagonal)))
        weights[:, :k] = np.cumsum(inverse * (self.norm * gains), axis=1).T
        residuals = -weights @ full.T
        residuals[:, 0] += self.norm
        done = np.flatnonzero(np.square(residuals).sum(axis=1) <= (TOLERANCE * self.norm) ** 2)
        k = done[0] + 1 if len(done) else k
        return weights[:k], residuals[:k]


def _pivots(diagonal: Array, below: Array) -> list[float]:
    pivots: list[float] = []
    carried, floor = 0.0, SINGULAR * diagonal.max(initial=0)
    for entry, link in zip(diagonal.tolist(), below.tolist(), strict=False):
        if entry - carried <= floor:
            break
        pivots.append(entry - carried)
        carried = link * link / pivots[-1]
    return pivots


def _project(
    steps_of: Callable[[Array], Iterator[Step]], start: Array, steps: int, shift: float, tolerance: float
) -> Projection:
    """Run a three-term recurrence with full reorthogonalization, until A + shift · I is solved to `tolerance`."""
    norm = math.sqrt(start @ start)
    steps = min(steps, len(start)) if norm else 0
    vectors = np.empty((steps + 1, len(start)), start.dtype)  # pages are touched only as they are filled
    vectors[0] = start / (norm or 1)
    rounding = 4 * float(np.finfo(start.dtype).eps)
    diagonal, below = list[float](), list[float]()
    carried, residual, largest = 0.0, 1.0, 0.0
    for k, (entry, direction) in zip(range(1, steps + 1), steps_of(vectors), strict=False):
        before = direction @ direction
        direction -= (vectors[:k] @ direction) @ vectors[:k]
        if (after := direction @ direction) < before / 2:  # twice is enough (Kahan and Parlett)
            direction -= (vectors[:k] @ direction) @ vectors[:k]
            after = direction @ direction
        link, largest, pivot = math.sqrt(after), max(largest, entry), entry + shift - carried
        diagonal.append(entry)
        below.append(link)
        if (
            link <= rounding * largest
            or pivot <= SINGULAR * largest
            or (residual := residual * link / pivot) <= tolerance
        ):
            break
        carried = link * link / pivot
        np.divide(direction, link, out=vectors[k])
    return Projection(vectors[: len(diagonal)], np.array(diagonal), np.array(below), norm)


def lanczos(action: Action, start: Array, steps: int, shift: float = 0.0, tolerance: float = TOLERANCE) -> Projection:
    """At most `steps` steps on the operator `action` from `start`; `shift` bears only on when to stop."""
    add = blas.saxpy if start.dtype == np.float32 else blas.daxpy

    def recurrence(vectors: Array) -> Iterator[Step]:
        for k, vector in enumerate(vectors):
            image = action(vector)
            entry = float(image @ vector)
            image = add(vector, image, a=-entry)
            yield entry, add(vectors[k - 1], image, a=-float(image @ vectors[k - 1])) if k else image

    return _project(recurrence, start, steps, shift, _reachable(tolerance, start))


def bidiagonalize(
    update: Callable[[Array, Array, float], float],
    adjoint: Action,
    left: Array,
    steps: int,
    extra: Action | None = None,
) -> Projection:
    """LSQR's Golub–Kahan process: the projection of (F*F + extra, F* left). `left`, the data, is its one long vector.

    ``update(v, u, c)`` sets u ← c·u + F v and returns ‖u‖². `extra` is the penalty's operator D*D; the part of the
    left vectors that belongs to D is D times a short vector, which is what is carried.
    """
    start = adjoint(left)

    def recurrence(vectors: Array) -> Iterator[Step]:
        short, step = np.zeros_like(start), start  # left and short are kept unnormalized, of squared length `square`
        square = float(left @ left)
        for vector in vectors:
            link = float(step @ vector)
            alpha_squared, keep = link**2 / square, -link / square
            short = vector + keep * short
            pulled = extra(short) if extra else 0 * short
            square = max(update(vector, left, keep) + float(short @ pulled), 1e-300)
            step = adjoint(left) + pulled - square * vector
            yield alpha_squared + square, step

    return _project(recurrence, start, steps, 0.0, _reachable(TOLERANCE, start))


def _reachable(tolerance: float, like: Array) -> float:
    return max(tolerance, 1e-6) if like.dtype == np.float32 else tolerance
