"""Array types and the few helpers on them that every stage shares."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trek._util.errors import DataError

Array = NDArray[Any]
VECTOR = 8  # the most numbers that a processor works on at once
TILE = 1 << 20  # entries of a temporary array


def frozen(array: Array) -> Array:
    """A read-only view; the owner of `array` can still write to it."""
    view = array.view()
    view.flags.writeable = False
    return view


def as_floats(name: str, data: object) -> Array:
    """`data` as contiguous float32 or float64, copied only if it is neither. Missing entries become NaN."""
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(float), np.nan)
    try:
        array = np.asarray(data)
        if array.dtype == object:
            import pandas as pd

            array = np.where(pd.isna(array), np.nan, array)
        if array.dtype.kind in "cmM":
            raise TypeError(f"they are of type {array.dtype}")
        return np.ascontiguousarray(array, dtype=np.float32 if array.dtype == np.float32 else np.float64)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be real numbers: {error}") from None


def offsets_of(counts: ArrayLike) -> Array:
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def ranges(starts: Array, counts: Array) -> Array:
    """Concatenate the runs start, start + 1, …, start + count − 1, for each start and its count."""
    offsets = offsets_of(counts)
    return (starts - offsets[:-1]).repeat(counts) + np.arange(offsets[-1])


def slices(rows: int, width: int, least: int = 1) -> Iterator[slice]:
    """Cut `rows` rows into slices of about one tile each, for rows of `width` entries.

    Lengths are multiples of `least`.
    """
    step = max(1, TILE // max(width, 1) // least) * least
    return (slice(start, start + step) for start in range(0, max(rows, 1), step))


def runs(cost: Array, limit: float) -> list[tuple[int, int]]:
    """Cut items into consecutive (start, stop) runs of about `limit`, given their cumulative `cost` from 0."""
    count = len(cost) - 1
    if cost[-1] <= limit:
        return [(0, count)]
    cuts = np.unique(np.r_[0, np.searchsorted(cost, np.arange(limit, cost[-1], limit)), count]).tolist()
    return list(zip(cuts[:-1], cuts[1:], strict=True))
