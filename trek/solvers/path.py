"""The result of a solver: all of its iterates, with their norms."""

from dataclasses import dataclass

import numpy as np

from trek._util.arrays import Array


@dataclass(frozen=True, eq=False)
class Path:
    """The iterates x_1 … x_k of a Krylov method, held as combinations of its basis.

    Attributes
    ----------
    weights, vectors : arrays
        Iterate j + 1 is ``weights[j] @ vectors``.
    residual_norms : (k,) array
        ‖b − Ax_j‖, without any penalty or shift.
    gradient_norms : (k,) array
        The norms of the gradient of the least-squares problem that is solved, its penalty or shift included.
    status : str
        Why the iteration ended, in words.
    """

    weights: Array
    vectors: Array
    residual_norms: Array
    gradient_norms: Array
    status: str

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def iterations(self) -> int:
        """The number k of iterations."""
        return len(self)

    @property
    def converged(self) -> bool:
        """Whether the last iterate is the solution."""
        return self.status.startswith("converged")

    @property
    def x(self) -> Array:
        """The last iterate."""
        return self.iterate(len(self))

    @property
    def iterates(self) -> Array:
        """All the iterates, as rows."""
        return self.weights @ self.vectors

    def iterate(self, count: int) -> Array:
        """The iterate after `count` steps. After no step it is zero."""
        weights = self.weights[count - 1] if count else np.zeros(len(self.vectors))
        return np.asarray(weights.astype(self.vectors.dtype) @ self.vectors, dtype=float)


def row_norms(rows: Array) -> Array:
    """The Euclidean length of each row."""
    return np.sqrt(np.square(rows).sum(axis=1))


def safe_root(squares: Array) -> Array:
    """The root of squares that rounding may have made negative."""
    return np.sqrt(np.maximum(squares, 0))
