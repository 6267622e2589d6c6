"""The paper's two least-squares problems, each solved along its whole path of iterates.

Dictionaries (Theorem 3.1):  (F*F + ηP) A = F*(y ⊙ y),  F = 𝒪(Φ ⊙ Φ),    by LSQR.
Kernels (Theorem 3.2):       (F + ηI) A = 𝒪(y ⊙ y),     F = 𝒪(K ⊙ K)𝒪,  by MINRES.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from trek._util.arrays import Array
from trek.data.scan import FOLDS
from trek.operators.normal import System
from trek.solvers.projection import Action, Projection, lanczos
from trek.spaces.basis import Basis

MINIMAL = {"lsqr": False, "cg": False, "cgls": False, "lsmr": True, "minres": True, "gmres": True}
NORMAL = ("lsqr", "cgls", "lsmr")  # on a kernel's F, these work with F²


@dataclass(frozen=True)
class Path:
    """Iterate j + 1 is ``weights[j] @ vectors``, with these norms."""

    weights: Array
    vectors: Array
    residual: Array  # ‖𝒪(y ⊙ y) − F A‖
    gradient: Array  # of the objective that the solver minimizes
    solution: Array  # ‖Σ̂‖, in L² for dictionaries and in the RKHS for kernels

    def __len__(self) -> int:
        return len(self.weights)

    def iterate(self, count: int) -> Array:
        """Iterate 0 is zero."""
        weights = self.weights[count - 1] if count else np.zeros(len(self.vectors))
        return np.asarray(weights.astype(self.vectors.dtype) @ self.vectors, dtype=float)


class Problem(ABC):
    kernel = False

    @abstractmethod
    def paths(self, penalties: Sequence[float], steps: int) -> Iterator[Path]:
        """The path of at most `steps` iterates for each η."""

    @abstractmethod
    def validate(self, penalties: Sequence[float], steps: int) -> Iterator[list[Array]]:
        """For each fold and each η, the held-out loss of every iterate, less that of the zero estimate."""

    @abstractmethod
    def penalty_scale(self) -> float:
        """The η at which the penalty is as strong as the data."""


class BasisProblem(Problem):
    """A dictionary's problem. With `mean`, the solution norm is that of A − aaᵀ."""

    def __init__(self, system: System, basis: Basis, solver: str, mean: Array | None = None) -> None:
        self.system, self.basis, self.solver, self.mean = system, basis, solver, mean

    def _penalized(self, flat: Array) -> Array:
        """(PA + AP) / 2 for flattened symmetric matrices along the last axis."""
        product = flat.reshape(*flat.shape[:-1], self.basis.size, self.basis.size) @ self.basis.roughness
        return ((product + product.swapaxes(-1, -2)) / 2).reshape(flat.shape).astype(flat.dtype, copy=False)

    def paths(self, penalties: Sequence[float], steps: int) -> Iterator[Path]:
        for penalty in penalties:
            yield self._path(penalty, steps)

    def _path(self, penalty: float, steps: int) -> Path:
        krylov = self.system.project(steps, (lambda flat: penalty * self._penalized(flat)) if penalty else None)
        weights, gradients = krylov.solve(steps, MINIMAL[self.solver])
        iterates = weights @ krylov.vectors
        fitted = ((gradients[:, :-1] + krylov.norm * np.eye(1, weights.shape[1])) * weights).sum(axis=1)
        if penalty:
            fitted += penalty * (iterates * self._penalized(iterates)).sum(axis=1)
        squares = iterates.reshape(len(weights), self.basis.size, self.basis.size)
        scaled = (squares if self.mean is None else squares - np.outer(self.mean, self.mean)) @ self.basis.gram
        norms = np.einsum("kab,kba->k", scaled, scaled)
        return Path(weights, krylov.vectors, _root(self.system.total - fitted), _lengths(gradients), _root(norms))

    def validate(self, penalties: Sequence[float], steps: int) -> Iterator[list[Array]]:
        for training, held in self.system.folds():
            if training.total > 0 and held.total > 0:
                paths = type(self)(training, self.basis, self.solver).paths(penalties, steps)
                yield self._losses(paths, held)

    def _losses(self, paths: Iterator[Path], held: System) -> list[Array]:
        losses, known, images = [], None, np.zeros(0)
        for path in paths:
            if path.vectors is not known:  # a kernel's paths share their vectors
                known = path.vectors
                images = np.array([held.apply(vector) for vector in known]).reshape(known.shape) @ known.T
            losses.append(((path.weights @ images - 2 * (known @ held.rhs)) * path.weights).sum(axis=1))
        return losses

    def penalty_scale(self) -> float:
        probe = np.eye(self.basis.size, dtype=self.system.rhs.dtype).ravel()
        return float(probe @ self.system.apply(probe) / (self.basis.roughness.trace() or 1))


class FactorProblem(BasisProblem):
    """A kernel's problem through K = LLᵀ, so that F = BBᵀ for the dictionary operator B = 𝒪(L ⊙ L).

    The Lanczos processes on (BᵀB, Bᵀy) and on (BBᵀ, y) are the two sides of one bidiagonalization of B. So the small
    one yields the tridiagonal matrix of the large one, and with it exactly its iterates, as Bᵀ A.
    """

    kernel = True

    def paths(self, penalties: Sequence[float], steps: int) -> Iterator[Path]:
        small = lanczos(
            self.system.apply, self.system.rhs, steps + 1, min(penalties), 1e-24 if min(penalties) else 1e-13
        )
        length = math.sqrt(self.system.total)
        alphas, betas = [small.norm / (length or 1)], list[float]()
        for entry, link in zip(small.diagonal.tolist(), small.below.tolist(), strict=True):
            if (square := entry - alphas[-1] ** 2) <= 1e-15 * entry:
                break
            betas.append(math.sqrt(square))
            alphas.append(link / betas[-1])
        alpha, beta = np.array(alphas), np.array(betas)
        large = Projection(small.vectors, alpha**2 + np.r_[0, beta] ** 2, np.r_[alpha[:-1] * beta, 0], length)
        bridge = np.zeros((len(alpha), len(alpha) + len(small.vectors)))
        bridge[:, : len(alpha)] = np.diag(alpha) + np.diag(beta, -1)
        bridge = bridge[:, : len(small.vectors)]  # Bᵀ U = V bridgeᵀ
        cross = None if self.mean is None else bridge @ (small.vectors @ np.outer(self.mean, self.mean).ravel())
        for penalty in penalties:
            norm = 0.0 if self.mean is None else float(self.mean @ self.mean)
            weights, *norms = _kernel_norms(large, steps, MINIMAL[self.solver], penalty, cross, norm)
            yield Path(weights @ bridge, small.vectors, *norms)

    def penalty_scale(self) -> float:
        rhs = self.system.rhs  # ‖F y‖² / yᵀF y, as for `PairProblem`
        return float(rhs @ self.system.apply(rhs) / (rhs @ rhs)) if rhs.any() else 1.0


class PairProblem(Problem):
    """A kernel's problem as it stands, on the pairs j < k of each curve. Vectors hold √2 times their entries.

    `action` is F. With `mean`, the pair (𝒪(μ ⊙ μ), ‖μ‖²), the solution norm is that of Γ − μ ⊗ μ.
    """

    kernel = True

    def __init__(
        self, action: Action, data: Array, folds: Array | None, solver: str, mean: tuple[Array, float] | None = None
    ) -> None:
        self.action, self.data, self.folds, self.solver, self.mean = action, data, folds, solver, mean

    def paths(self, penalties: Sequence[float], steps: int) -> Iterator[Path]:
        if self.solver in NORMAL:
            yield from (self._squared(penalty, steps) for penalty in penalties)
            return
        krylov = lanczos(self.action, self.data, steps + 1, min(penalties))  # a shift leaves Krylov spaces as they are
        cross, norm = (None, 0.0) if self.mean is None else (krylov.vectors @ self.mean[0], self.mean[1])
        for penalty in penalties:
            weights, *norms = _kernel_norms(krylov, steps, MINIMAL[self.solver], penalty, cross, norm)
            yield Path(weights, krylov.vectors, *norms)

    def _squared(self, penalty: float, steps: int) -> Path:
        images = []

        def squared(vector: Array) -> Array:
            images.append(self.action(vector))
            shifted = images[-1] + penalty * vector
            return self.action(shifted) + penalty * shifted

        krylov = lanczos(squared, self.action(self.data) + penalty * self.data, steps)
        weights, gradients = krylov.solve(steps, MINIMAL[self.solver])
        iterates, fitted = weights @ krylov.vectors, weights @ np.reshape(images, krylov.vectors.shape)
        norms = (iterates * fitted).sum(axis=1)
        if self.mean is not None:
            norms += self.mean[1] ** 2 - 2 * iterates @ self.mean[0]
        return Path(weights, krylov.vectors, _lengths(self.data - fitted), _lengths(gradients), _root(norms))

    def validate(self, penalties: Sequence[float], steps: int) -> Iterator[list[Array]]:
        for fold in range(FOLDS):
            held = np.asarray(self.folds == fold)
            if self.data[held].any() and self.data[~held].any():
                yield self._losses(held, penalties, steps)

    def _losses(self, held: Array, penalties: Sequence[float], steps: int) -> list[Array]:
        spilled: list[Array] = []  # acting on the training pairs predicts the held-out ones at no cost

        def action(vector: Array) -> Array:
            image = self.action(vector)
            spilled.append(image[held])
            image[held] = 0
            return image

        training, losses = PairProblem(action, np.where(held, 0, self.data), None, self.solver), []
        for path in training.paths(penalties, steps):
            count = len(path.vectors)
            images = spilled[-2 * count :: 2] if self.solver in NORMAL else spilled
            predicted = path.weights @ np.reshape(images[:count], (count, held.sum()))
            losses.append((predicted * (predicted - 2 * self.data[held])).sum(axis=1))
        return losses

    def penalty_scale(self) -> float:
        image = self.action(self.data)
        return float(image @ image / (image @ self.data)) if image @ self.data > 0 else 1.0


def _kernel_norms(
    krylov: Projection, steps: int, minimal: bool, penalty: float, cross: Array | None, mean_norm: float
) -> tuple[Array, Array, Array, Array]:
    """The weights and the three norms of the iterates for F + ηI, all from the tridiagonal matrix of F."""
    weights, residuals = krylov.solve(steps, minimal, penalty)
    gradients = residuals[:, :-1] @ krylov.matrix(penalty).T
    residuals[:, :-1] += penalty * weights
    norms = krylov.energies(weights)
    if cross is not None:
        norms += mean_norm**2 - 2 * weights @ cross
    return weights, _lengths(residuals), _lengths(gradients), _root(norms)


def _lengths(rows: Array) -> Array:
    return np.sqrt(np.square(rows).sum(axis=1))


def _root(squares: Array) -> Array:
    return np.sqrt(np.maximum(squares, 0))
