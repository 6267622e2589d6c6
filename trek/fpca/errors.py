"""The errors of the eigenpairs, from draws of the covariance."""

from dataclasses import dataclass

import numpy as np

from trek._util.arrays import Array, slices
from trek._util.memory import require_memory
from trek.estimators.spectrum import ZERO
from trek.estimators.uncertainty import DRAWS, Uncertainties

FURTHER = 30  # the number of further components that may change places with the requested ones in a draw


@dataclass(frozen=True, eq=False)
class Errors:
    """Draws of the errors of the leading eigenpairs. Past the rank of the covariance they are zero."""

    log_eigenvalue_sd: Array  # (count,)
    functions: Array  # (count, DRAWS, k), as coefficients of the columns of W

    @classmethod
    def of(cls, uncertainty: Uncertainties, factor: Array, gram: Array, count: int) -> "Errors":
        """Decompose each draw of the covariance in the inner product `gram`, so that close eigenpairs mix."""
        rank = factor.shape[1]
        require_memory(8.0 * DRAWS * rank * count, f"the bands of {count} components", "ask for fewer")
        metric = factor.T @ gram @ factor
        values, functions = _eigenpairs(np.eye(rank), metric, count)
        found = len(values)
        duals = metric @ functions
        squares = np.zeros(count)
        errors = np.zeros((count, DRAWS, rank))
        for draw, triangle in enumerate(uncertainty.draws(count + FURTHER)):
            drawn_values, drawn = _eigenpairs(triangle, metric, found)
            signs = np.where((drawn * duals).sum(axis=0) < 0, -1, 1)
            squares[:found] += np.log(drawn_values / values) ** 2
            errors[:found, draw] = (signs * drawn - functions).T
        return cls(log_eigenvalue_sd=np.sqrt(squares / DRAWS), functions=errors)

    def quantile(self, functionals: Array, level: float) -> Array:
        """The quantile of the absolute error of each functional of each eigenfunction, as (len(functionals), count)."""
        count = len(self.functions)
        parts = [functionals[some] for some in slices(len(functionals), DRAWS)]
        return np.vstack(
            [
                np.reshape(
                    [np.quantile(abs(part @ each.T), level, axis=1) for each in self.functions], (count, len(part))
                ).T
                for part in parts
            ]
        )

    def sd_of(self, functionals: Array) -> Array:
        """The standard error of each functional of each eigenfunction, as (len(functionals), count)."""
        squares = [((functionals @ (each.T @ each)) * functionals).sum(axis=1) for each in self.functions]
        return np.sqrt(np.maximum(np.reshape(squares, (len(squares), len(functionals))), 0).T / DRAWS)


def _eigenpairs(triangle: Array, metric: Array, count: int) -> tuple[Array, Array]:
    """The eigenpairs of WTTᵀWᵀ, where WᵀGW is `metric`."""
    values, axes = np.linalg.eigh(triangle.T @ metric @ triangle)
    values = np.maximum(values[::-1][:count], ZERO * values.max(initial=0))
    return values, triangle @ axes[:, ::-1][:, :count] / np.sqrt(values)
