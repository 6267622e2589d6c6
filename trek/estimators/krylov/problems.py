"""The paper's two least-squares problems (arXiv:2501.08265, section 3.2), each solved along its whole path.

Dictionaries (Theorem 3.1, equation 14):  (F*F + ηP) A = F*(y ⊙ y),  F = 𝒪(Φ ⊙ Φ),    by LSQR.
Kernels (Theorem 3.2, as equation 18):    (F + ηI) A = 𝒪(y ⊙ y),     F = 𝒪(K ⊙ K)𝒪,  by MINRES.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from trek._util.arrays import Array
from trek.operators.normal import BlockSystem, MomentSystem, System
from trek.solvers.lanczos import lanczos
from trek.solvers.lsqr import lsqr, lsqr_normal
from trek.solvers.minres import minres_projected
from trek.solvers.operands import Action
from trek.solvers.path import Path, row_norms, safe_root
from trek.solvers.projection import Projection
from trek.solvers.stopping import TOLERANCE, ConjugateGradientTest, reachable
from trek.spaces.basis import Basis

MINIMAL = ("lsmr", "minres", "gmres")  # these minimize the residual of their system; the others, its energy
NORMAL = ("lsqr", "cgls", "lsmr")  # on a kernel's F, these work with F²
# A ridge, relative to the normal equations' trace, that determines what neither the data nor the penalty do.
RIDGE = 1e-14
SHIFTED_TOLERANCE = 1e-24  # for a factor's small system, whose residual understates that of the shifted large one


@dataclass(frozen=True, eq=False)
class LCurve:
    """A solver's path, with ‖Σ̂‖ of each iterate: in L² for dictionaries, and in the RKHS for kernels."""

    path: Path
    solution_norms: Array


class Problem(ABC):
    """A least-squares problem for the coefficients A, flattened."""

    kernel = False

    @property
    @abstractmethod
    def is_zero(self) -> bool:
        """Whether the right-hand side is zero, and with it every iterate."""

    @abstractmethod
    def solve(self, penalties: Sequence[float], steps: int) -> Iterator[LCurve]:
        """At most `steps` iterates for each η."""

    @abstractmethod
    def held_out_losses(self, fold: int, penalties: Sequence[float], steps: int) -> list[Array] | None:
        """For each η, each iterate's loss on a held-out fold, less the loss of A = 0.

        It is None if the fold has no pairs.
        """

    def final_losses(self, fold: int, penalties: Sequence[float], steps: int) -> list[Array] | None:
        """Compute `held_out_losses` where only the last iterate's loss is needed."""
        return self.held_out_losses(fold, penalties, steps)

    @abstractmethod
    def penalty_scale(self) -> float:
        """The η at which the penalty is as strong as the data."""


class DictionaryProblem(Problem):
    """The problem of Theorem 3.1.

    If a `mean` with the coefficients a is given, the solution norm is that of A − aaᵀ.
    """

    def __init__(self, system: System, basis: Basis, solver: str, mean: Array | None = None) -> None:
        self.system = system
        self.basis = basis
        self.solver = solver
        self.mean = mean

    @property
    def is_zero(self) -> bool:
        return not self.system.rhs.any()

    def solve(self, penalties: Sequence[float], steps: int) -> Iterator[LCurve]:
        system = self.system
        size = self.basis.size
        minimal = self.solver in MINIMAL
        for eta in penalties:
            penalty = self._penalty(eta) if eta else None
            if isinstance(system, BlockSystem):
                path = lsqr(*system.published(), steps, penalty=penalty, minimal=minimal, overwrite_y=True)
            else:
                path = lsqr_normal(system.apply, system.rhs, system.total, steps, penalty=penalty, minimal=minimal)
            matrices = path.iterates.reshape(len(path), size, size)
            if self.mean is not None:
                matrices = matrices - np.outer(self.mean, self.mean)
            times_gram = matrices @ self.basis.gram
            yield LCurve(path, safe_root(np.einsum("kab,kba->k", times_gram, times_gram)))  # tr(ÃGÃG)

    def _penalty(self, eta: float) -> Action:
        """A ↦ η(PA + AP) / 2, for a symmetric A."""

        def action(flat: Array) -> Array:
            product = flat.reshape(self.basis.size, self.basis.size) @ self.basis.roughness
            return eta * ((product + product.T) / 2).ravel().astype(flat.dtype, copy=False)

        return action

    def held_out_losses(self, fold: int, penalties: Sequence[float], steps: int) -> list[Array] | None:
        systems = self.system.split(fold)
        if systems is None:
            return None
        training, held = systems
        losses = []
        vectors: Array = np.zeros(0)
        images: Array = np.zeros(0)
        for curve in type(self)(training, self.basis, self.solver).solve(penalties, steps):
            path = curve.path
            if path.vectors is not vectors:  # a kernel's paths share their vectors
                vectors = path.vectors
                images = np.array([held.apply(vector) for vector in vectors]).reshape(vectors.shape) @ vectors.T
            losses.append(((path.weights @ images - 2 * (vectors @ held.rhs)) * path.weights).sum(axis=1))
        return losses

    def final_losses(self, fold: int, penalties: Sequence[float], steps: int) -> list[Array] | None:
        """Solve directly where there are no more unknowns than steps, since the last iterate is then the solution."""
        size = self.basis.size
        rows, columns = np.triu_indices(size)
        if self.kernel or len(rows) > steps or not isinstance(self.system, MomentSystem):
            return self.held_out_losses(fold, penalties, steps)
        systems = self.system.split(fold)
        if systems is None:
            return None
        training, held = systems
        units = np.eye(size**2)[rows * size + columns] + np.eye(size**2)[columns * size + rows]
        units /= row_norms(units)[:, None]  # an orthonormal basis of the symmetric matrices
        normal, roughness, held_normal = (
            np.array(list(map(action, units))) @ units.T for action in (training.apply, self._penalty(1.0), held.apply)
        )
        normal += RIDGE * normal.trace() * np.eye(len(units))
        solutions = [np.linalg.solve(normal + eta * roughness, units @ training.rhs) for eta in penalties]
        return [np.array([x @ (held_normal @ x - 2 * units @ held.rhs)]) for x in solutions]

    def penalty_scale(self) -> float:
        identity = np.eye(self.basis.size, dtype=self.system.rhs.dtype).ravel()
        return float(identity @ self.system.apply(identity) / (self.basis.roughness.trace() or 1))


class KernelProblem(Problem):
    """The problem of Theorem 3.2, on the pairs j < k of each curve. Vectors hold √2 times their entries.

    `action` is F. With `mean`, the pair (𝒪(μ ⊙ μ), ‖μ‖²), the solution norm is that of Γ − μ ⊗ μ.
    """

    kernel = True

    def __init__(
        self, action: Action, data: Array, folds: Array | None, solver: str, mean: tuple[Array, float] | None = None
    ) -> None:
        self.action = action
        self.data = data
        self.folds = folds
        self.solver = solver
        self.mean = mean

    @property
    def is_zero(self) -> bool:
        return not self.data.any()

    def solve(self, penalties: Sequence[float], steps: int) -> Iterator[LCurve]:
        if self.solver in NORMAL:
            yield from (self._by_normal_equations(eta, steps) for eta in penalties)
            return
        test = ConjugateGradientTest(min(penalties), reachable(TOLERANCE, self.data))
        krylov = lanczos(self.action, self.data, steps + 1, test=test)
        mean = None if self.mean is None else (krylov.vectors @ self.mean[0], self.mean[1])
        for eta in penalties:
            path = minres_projected(krylov, steps, eta, minimal=self.solver in MINIMAL)
            yield LCurve(path, _rkhs_norms(krylov.energies(path.weights), path.weights, mean))

    def _by_normal_equations(self, eta: float, steps: int) -> LCurve:
        images = []

        def squared(vector: Array) -> Array:
            images.append(self.action(vector))
            shifted = images[-1] + eta * vector
            return self.action(shifted) + eta * shifted

        rhs = self.action(self.data) + eta * self.data
        path = lsqr_normal(squared, rhs, float(self.data @ self.data), steps, minimal=self.solver in MINIMAL)
        iterates = path.iterates
        fitted = path.weights @ np.reshape(images, path.vectors.shape)
        path = replace(path, residual_norms=row_norms(self.data - fitted))
        return LCurve(path, _rkhs_norms((iterates * fitted).sum(axis=1), iterates, self.mean))

    def held_out_losses(self, fold: int, penalties: Sequence[float], steps: int) -> list[Array] | None:
        held = np.asarray(self.folds == fold)
        if not self.data[held].any() or not self.data[~held].any():
            return None
        predictions: list[Array] = []  # acting on the training pairs predicts the held-out ones at no cost

        def action(vector: Array) -> Array:
            image = self.action(vector)
            predictions.append(image[held])
            image[held] = 0
            return image

        losses = []
        training = KernelProblem(action, np.where(held, 0, self.data), None, self.solver)
        for curve in training.solve(penalties, steps):
            count = len(curve.path.vectors)
            images = predictions[-2 * count :: 2] if self.solver in NORMAL else predictions
            predicted = curve.path.weights @ np.reshape(images[:count], (count, held.sum()))
            losses.append((predicted * (predicted - 2 * self.data[held])).sum(axis=1))
        return losses

    def penalty_scale(self) -> float:
        image = self.action(self.data)
        return float(image @ image / (image @ self.data)) if image @ self.data > 0 else 1.0


class FactorProblem(DictionaryProblem):
    """The problem of Theorem 3.2 through K = LLᵀ, so that F = BBᵀ for the dictionary operator B = 𝒪(L ⊙ L).

    The Lanczos processes on (BᵀB, Bᵀy) and on (BBᵀ, y) are the two sides of one bidiagonalization of B. So the small
    one yields the tridiagonal matrix of the large one, and with it exactly its iterates, as Bᵀ A.
    """

    kernel = True

    def solve(self, penalties: Sequence[float], steps: int) -> Iterator[LCurve]:
        test = ConjugateGradientTest(min(penalties), SHIFTED_TOLERANCE if min(penalties) else TOLERANCE)
        small = lanczos(self.system.apply, self.system.rhs, steps + 1, test=test)
        length = math.sqrt(self.system.total)
        alpha, beta = _bidiagonal(small, length)
        large = replace(small, alpha=alpha**2 + np.r_[0, beta] ** 2, beta=np.r_[alpha[:-1] * beta, 0], norm=length)
        bidiagonal = np.zeros((len(alpha), len(alpha) + len(small.vectors)))
        bidiagonal[:, : len(alpha)] = np.diag(alpha) + np.diag(beta, -1)
        bidiagonal = bidiagonal[:, : len(small.vectors)]  # Bᵀ U = V bidiagonalᵀ
        mean = None
        if self.mean is not None:
            mean = bidiagonal @ (small.vectors @ np.outer(self.mean, self.mean).ravel()), float(self.mean @ self.mean)
        for eta in penalties:
            path = minres_projected(large, steps, eta, minimal=self.solver in MINIMAL)
            norms = _rkhs_norms(large.energies(path.weights), path.weights, mean)
            yield LCurve(replace(path, weights=path.weights @ bidiagonal), norms)

    def penalty_scale(self) -> float:
        rhs = self.system.rhs  # ‖F y‖² / yᵀF y, as for `KernelProblem`
        return float(rhs @ self.system.apply(rhs) / (rhs @ rhs)) if rhs.any() else 1.0


def _bidiagonal(small: Projection, length: float) -> tuple[Array, Array]:
    """Golub and Kahan's α and β, from the tridiagonal matrix of BᵀB and from ‖y‖."""
    alphas = [small.norm / (length or 1)]
    betas: list[float] = []
    for diagonal, below in zip(small.alpha.tolist(), small.beta.tolist(), strict=True):
        square = diagonal - alphas[-1] ** 2
        if square <= 1e-15 * diagonal:
            break
        betas.append(math.sqrt(square))
        alphas.append(below / betas[-1])
    return np.array(alphas), np.array(betas)


def _rkhs_norms(energies: Array, iterates: Array, mean: tuple[Array, float] | None) -> Array:
    """‖Γ − μ ⊗ μ‖ from ‖Γ‖², and from 𝒪(μ ⊙ μ) in the coordinates of the iterates with ‖μ‖²."""
    if mean is None:
        return safe_root(energies)
    return safe_root(energies + mean[1] ** 2 - 2 * iterates @ mean[0])
