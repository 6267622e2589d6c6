"""The vector z of sufficient statistics of a point or a curve.

With ψ = (φ(t), y), a point's z lists the entries of ψψᵀ that can differ from zero, once each: the band of φφᵀ, then
yφ, then y². A curve's z is the sum over its points: the band of G_i, then b_i, then y_iᵀy_i.
"""

from functools import lru_cache

import numpy as np

from trek._util.arrays import Array, frozen


class MomentLayout:
    def __init__(self, size: int, width: int) -> None:
        rows, columns = np.triu_indices(size)
        near = columns - rows < width
        self.size = size
        self.width = width
        self.band = int(near.sum())
        self.rows = frozen(np.r_[rows[near], np.arange(size + 1)])
        self.columns = frozen(np.r_[columns[near], np.full(size + 1, size)])
        self.length = len(self.rows)
        index = np.full((size + 1, size + 1), -1)
        index[self.rows, self.columns] = index[self.columns, self.rows] = np.arange(self.length)
        self.index = frozen(index)  # where an entry of ψψᵀ is kept; −1 outside the band
        self.products = slice(self.band, self.band + size)

    def unpack(self, z: Array) -> Array:
        """ψψᵀ, (p + 1, p + 1, …), from z along the first axis."""
        return np.concatenate([z, np.zeros((1, *z.shape[1:]))])[self.index]

    def recentring(self, coefficients: Array, gain: float = 1.0) -> Array:
        """The matrix that takes the z of y to the z of gain · y − φᵀ coefficients."""
        band = np.arange(self.band)
        size = self.size
        rows = self.rows[band]
        columns = self.columns[band]
        change = np.eye(self.length)
        times_gram = change[self.products, : self.band]  # becomes band(G) ↦ −G a
        times_gram[rows, band] = -coefficients[columns]
        times_gram[columns, band] = -coefficients[rows]
        change[self.products, self.products] = gain * np.eye(size)
        change[-1] = np.r_[-coefficients @ times_gram, -2 * gain * coefficients, gain**2]
        return change


layout_of = lru_cache(maxsize=32)(MomentLayout)
