"""The operators and vectors that the solvers take, checked once."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from trek._util.arrays import Array, as_floats
from trek._util.errors import DataError

Action = Callable[[Array], Array]
Symmetric: TypeAlias = LinearOperator | Array | Action


def as_vector(name: str, data: ArrayLike) -> Array:
    """A finite vector of float32 or float64."""
    vector = as_floats(name, data)
    if vector.ndim != 1 or not np.isfinite(vector.sum()):
        raise DataError(f"{name} must be a flat vector of finite numbers")
    return vector


def as_action(operator: Symmetric, like: Array) -> Action:
    """x ↦ Ax for vectors such as `like`. Each image is a new array, which the solver may overwrite."""
    shape = getattr(operator, "shape", (len(like), len(like)))
    if tuple(shape) != (len(like), len(like)):
        raise DataError(f"an operator of shape {shape} does not fit a vector of length {len(like)}; it must be square")
    apply = operator if callable(operator) else operator.__matmul__
    return lambda vector: np.array(apply(vector), dtype=like.dtype).ravel()
