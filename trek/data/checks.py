"""Checks of the arrays that a user gives to `Curves`."""

from collections.abc import Hashable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek.data.selection import level_name


def checked_offsets(times: Array, values: Array, given: ArrayLike) -> Array:
    if values.ndim != 1 or times.ndim > 2:
        raise DataError(f"times must have shape (N,) or (N, d) and values (N,), not {times.shape} and {values.shape}")
    if len(times) != len(values):
        raise DataError(f"mismatched lengths: {len(times)} times but {len(values)} values")
    if not times.size:
        raise DataError("there are no observations: the input is empty")
    offsets = np.asarray(given)
    whole = offsets.dtype.kind in "iu" or (offsets.dtype.kind == "f" and (offsets == np.floor(offsets)).all())
    if offsets.ndim != 1 or len(offsets) < 2 or not whole:
        raise DataError("offsets must be a flat array of whole numbers, one more than there are curves")
    if offsets[0] != 0 or offsets[-1] != len(values):
        raise DataError(f"offsets must run from 0 to the length {len(values)}, not from {offsets[0]} to {offsets[-1]}")
    falls = offsets[1:] < offsets[:-1]
    if falls.any():
        raise DataError(f"offsets must not decrease, as they do at curve {falls.argmax()}")
    return np.ascontiguousarray(offsets, dtype=np.int64)


def checked_covariate(name: Hashable, given: ArrayLike, count: int, category: bool) -> Array:
    """Check that a covariate has a number or a text for each curve. The numbers of a `category` become text."""
    column = np.asarray(given)
    if column.shape != (count,):
        raise DataError(f"mismatched lengths: the covariate {name!r} has the shape {column.shape}, for {count} curves")
    if category and column.dtype.kind in "biuf":
        return np.array([level_name(code) if code == code else None for code in column.astype(float)], dtype=object)
    return column.astype(float if column.dtype.kind in "biuf" else object, copy=False)


def checked_labels(ids: Iterable[Hashable] | None, count: int, name: str = "ids") -> Array:
    if ids is None:
        return np.arange(count)
    labels = np.asarray(ids) if hasattr(ids, "dtype") else np.fromiter(ids, dtype=object)
    if labels.shape != (count,):
        raise DataError(f"mismatched lengths: {len(labels)} {name} for {count} curves")
    return labels
