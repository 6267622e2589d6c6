"""Square roots of one positive semi-definite matrix, which may be singular or slightly indefinite from rounding."""

from contextlib import suppress

import numpy as np

from trek._util.arrays import Array
from trek._util.stacks import SMALL, inverse_root

ROUNDING = 1e-14  # rounding error, relative to a matrix's diagonal or to its largest eigenvalue
CLEARLY = 1e3  # a matrix clearly has full rank if its eigenvalues are so many times the tolerance


def whitener(matrix: Array, tolerance: float = 1e-13) -> Array:
    """Find B with BᵀMB = I, whose columns span the numerical range of M, whatever the scales of its rows.

    A large matrix that clearly has full rank is factored by Cholesky's method, which is faster than the eigenpairs.
    """
    diagonal = matrix.diagonal()
    if len(matrix) > SMALL:
        with suppress(np.linalg.LinAlgError):
            white = inverse_root(matrix[:, :, None])[:, :, 0].T
            if CLEARLY * tolerance * diagonal @ np.square(white).sum(axis=1) < 1:
                return white
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    values, vectors = np.linalg.eigh(matrix * scale * scale[:, None])
    keep = values > tolerance * max(values[-1], 0)
    return scale[:, None] * vectors[:, keep] / np.sqrt(values[keep])


def positive_root(matrix: Array) -> Array:
    """Find R such that RRᵀ is the matrix without its negative eigenvalues."""
    matrix = (matrix + matrix.T) / 2
    with suppress(np.linalg.LinAlgError):
        return np.linalg.cholesky(matrix + ROUNDING * np.diag(matrix.diagonal()))
    values, vectors = np.linalg.eigh(matrix)
    keep = values > ROUNDING * values[-1]
    return np.asarray(vectors[:, keep] * np.sqrt(values[keep]))


def diagonalized(metric: Array, matrix: Array, tolerance: float = 1e-13) -> tuple[Array, Array]:
    """Solve Av = λMv in the range of the `metric` M. Returns λ in rising order, and V with VᵀMV = I."""
    white = whitener(metric, tolerance)
    values, rotation = np.linalg.eigh(white.T @ matrix @ white)
    return values, white @ rotation
