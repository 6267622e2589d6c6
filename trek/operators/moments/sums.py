"""Sums over curves that determine the least-squares fit exactly."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek._util.memory import require_memory
from trek._util.progress import progress
from trek._util.threads import serial_blas, thread_count
from trek.data.curves import Curves
from trek.data.scan import FOLDS
from trek.operators.moments.layout import MomentLayout, layout_of
from trek.operators.moments.summing import Centre, Summarizer
from trek.operators.moments.within import recentred, within_curves
from trek.spaces.basis import Basis


@dataclass(frozen=True, eq=False)
class MomentSums:
    """Σ z and Σ zzᵀ about a centre, for each cross-validation fold. See `layout` for z."""

    basis: Basis
    centre: Centre
    first: Array  # (folds, length)
    second: Array  # (folds, 2, length, length): over curves, and over points; pairs are the difference
    within: Array  # the residual sum of squares within curves, its degrees of freedom, and more: see `within_curves`

    @classmethod
    def of(cls, curves: Curves, basis: Basis, folds: Array | None = None, centre: Centre | None = None) -> MomentSums:
        """Sum the curves in one pass. `folds` gives the fold of each."""
        layout = layout_of(basis.size, basis.width)
        length = layout.length
        count = 1 if folds is None else FOLDS
        needed = 16 * length**2 * (3 * count + 4 * thread_count())
        require_memory(needed, f"the moments of {basis.size} functions", "use a smaller basis, or B-splines")
        with serial_blas(), progress("summing"):
            summarizer = Summarizer(basis, centre or Centre.rough(curves, basis))
            groups = [None] if folds is None else [np.flatnonzero(folds == fold) for fold in range(FOLDS)]
            flat = np.stack(
                [summarizer.total(curves, partial(_sum_part, summarizer, curves), group) for group in groups]
            )
        if not np.isfinite(flat).all():
            raise DataError("the values span too many orders of magnitude: their fourth powers overflow")
        first, second, within = np.split(flat, [length, length + 2 * length**2], axis=1)
        return cls(basis, summarizer.centre, first, second.reshape(count, 2, length, length), within.sum(axis=0))

    @property
    def layout(self) -> MomentLayout:
        return layout_of(self.basis.size, self.basis.width)

    @property
    def weight(self) -> float:
        """tr ΦᵀΦ, which grows with the number of points."""
        return float(self.first[:, self.layout.index.diagonal()[:-1]].sum())

    def about(self, centre: Centre) -> MomentSums:
        """Move the sums to another centre. Since z changes linearly, no pass over the data is needed."""
        gain = self.centre.scale / centre.scale
        gap = Centre(
            centre.level - self.centre.level, centre.scale, centre.coefficients - gain * self.centre.coefficients
        )
        step = gap.mean(self.basis)
        change = self.layout.recentring(step, gain)
        within = recentred(self.within, self.basis, step, gain)
        return MomentSums(self.basis, centre, self.first @ change.T, change @ self.second @ change.T, within)

    def __add__(self, other: MomentSums) -> MomentSums:
        if other.weight > self.weight:  # the larger set has the better centre
            return other + self
        other = other.about(self.centre)
        return MomentSums(
            self.basis, self.centre, self.first + other.first, self.second + other.second, self.within + other.within
        )


def _sum_part(summarizer: Summarizer, curves: Curves, part: Array) -> Array:
    """`first`, `second` and `within` of some curves, in one flat array so that parts add."""
    length = summarizer.layout.length
    end = length + 2 * length**2
    flat = np.zeros(end + 3 + summarizer.basis.size)
    over_curves, over_points = flat[length:end].reshape(2, length, length)
    for chosen, z in summarizer.tiles(curves, part, over_points):
        points = (curves.offsets[chosen + 1] - curves.offsets[chosen]).sum()
        flat[end:] += within_curves(z, points, summarizer.layout, summarizer.basis)
        flat[:length] += np.ones(len(z)) @ z
        over_curves += z.T @ z
    return flat
