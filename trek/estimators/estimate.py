"""What an estimator returns: the fitted mean and covariance as functions, and a record of the fit."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from trek._util.arrays import Array, frozen, slices
from trek.spaces.basis import Basis


@dataclass(frozen=True, eq=False)
class Surface:
    """μ(t) = level + φ(t)ᵀa and Σ(s, t) = φ(s)ᵀ Ã φ(t), in the user's units.

    Ã is `matrix`, dense or (for a kernel's sections) sparse block-diagonal; with `plugin` it is `matrix` − aaᵀ,
    which is never formed.
    """

    basis: Basis
    level: float
    coefficients: Array
    matrix: Any
    plugin: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "coefficients", frozen(self.coefficients))
        if self.dense:
            object.__setattr__(self, "matrix", frozen(self.matrix))

    @property
    def dense(self) -> bool:
        return isinstance(self.matrix, np.ndarray)

    def apply(self, vectors: Array) -> Array:
        """Ã @ vectors."""
        image = self.matrix @ vectors
        return image - np.multiply.outer(self.coefficients, self.coefficients @ vectors) if self.plugin else image

    def mean(self, t: Array) -> Array:
        return self.level + self.basis.combine(t, self.coefficients)

    def covariance(self, s: Array, t: Array) -> Array:
        if not len(s) or not len(t):
            return np.zeros((len(s), len(t)))
        parts = slices(len(t), self.basis.size // 8)
        return np.hstack([self.basis.combine(s, self.apply(self.basis(t[part]).T)) for part in parts])


@dataclass(frozen=True, eq=False)
class Estimate:
    surface: Surface
    noise: float | None  # None where it is left to the likelihood of `residuals`
    history: dict[str, Array]
    iterations: int
    converged: bool
    penalty: float
    engine: str
    rank: int | None = None
    residuals: Any = field(default=None, repr=False)
