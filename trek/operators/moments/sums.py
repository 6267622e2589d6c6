"""Sums over curves that determine the least-squares fit exactly."""

from __future__ import annotations

import os
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from trek._util import archive
from trek._util.arrays import Array, frozen
from trek._util.errors import DataError
from trek._util.memory import require_memory
from trek._util.threads import serial_blas, thread_count
from trek.data.clock import Clock
from trek.data.curves import Curves
from trek.data.scan import FOLDS, Extent
from trek.operators.moments.layout import Layout, layout_of
from trek.operators.moments.summing import Centre, Summer
from trek.operators.moments.within import recentred, within_curves
from trek.spaces import records
from trek.spaces.basis import Basis, DictionarySpace


@dataclass(frozen=True, eq=False)
class Sums:
    """Σ z and Σ zzᵀ about a centre, for each cross-validation fold. See `layout` for z."""

    basis: Basis
    centre: Centre
    first: Array  # (folds, length)
    second: Array  # (folds, 2, length, length): over curves, and over points; pairs are the difference
    within: Array  # the residual sum of squares within curves, its degrees of freedom, and more: see `within_curves`

    @classmethod
    def of(cls, curves: Curves, basis: Basis, folds: Array | None = None, centre: Centre | None = None) -> Sums:
        """One pass over the curves; `folds` gives each its fold."""
        layout = layout_of(basis.size, basis.width)
        length, count = layout.length, 1 if folds is None else FOLDS
        needed = 16 * length**2 * (3 * count + 4 * thread_count())
        require_memory(needed, f"the moments of {basis.size} functions", "use a smaller basis, or B-splines")
        with serial_blas():
            summer = Summer(basis, centre or Centre.rough(curves, basis))
            groups = [None] if folds is None else [np.flatnonzero(folds == fold) for fold in range(FOLDS)]
            flat = np.stack([summer.total(curves, partial(_sum_part, summer, curves), group) for group in groups])
        if not np.isfinite(flat).all():
            raise DataError("the values span too many orders of magnitude: their fourth powers overflow")
        first, second, within = np.split(flat, [length, length + 2 * length**2], axis=1)
        return cls(basis, summer.centre, first, second.reshape(count, 2, length, length), within.sum(axis=0))

    @property
    def layout(self) -> Layout:
        return layout_of(self.basis.size, self.basis.width)

    @property
    def weight(self) -> float:
        """tr ΦᵀΦ, which grows with the number of points."""
        return float(self.first[:, self.layout.index.diagonal()[:-1]].sum())

    def about(self, centre: Centre) -> Sums:
        """The same data summed about another centre; z changes linearly, so no pass is needed."""
        gain = self.centre.scale / centre.scale
        gap = Centre(
            centre.level - self.centre.level, centre.scale, centre.coefficients - gain * self.centre.coefficients
        )
        step = gap.mean(self.basis)
        change, within = self.layout.recentring(step, gain), recentred(self.within, self.basis, step, gain)
        return Sums(self.basis, centre, self.first @ change.T, change @ self.second @ change.T, within)

    def __add__(self, other: Sums) -> Sums:
        if other.weight > self.weight:  # the larger set has the better centre
            return other + self
        other = other.about(self.centre)
        return Sums(
            self.basis, self.centre, self.first + other.first, self.second + other.second, self.within + other.within
        )


def _sum_part(summer: Summer, curves: Curves, part: Array) -> Array:
    """`first`, `second` and `within` of some curves, in one flat array so that parts add."""
    length = summer.layout.length
    end = length + 2 * length**2
    flat = np.zeros(end + 3 + summer.basis.size)
    over_curves, over_points = flat[length:end].reshape(2, length, length)
    for chosen, z in summer.tiles(curves, part, over_points):
        points = (curves.offsets[chosen + 1] - curves.offsets[chosen]).sum()
        flat[end:] += within_curves(z, points, summer.layout, summer.basis)
        flat[:length] += np.ones(len(z)) @ z
        over_curves += z.T @ z
    return flat


def folds_of(curves: Curves, low: float, high: float) -> Array:
    """The cross-validation fold of each curve."""
    return np.minimum((curves.keys(low, high) * FOLDS).astype(np.int64), FOLDS - 1)


class Moments:
    """All that `Krylov` needs of a set of curves, in a size that does not depend on their number.

    Moments of disjoint sets of subjects add with ``+``, and `trek.fit` takes the sum in place of the curves.

    Parameters
    ----------
    curves : Curves
        Whole subjects: one that is split over two Moments counts as two.
    space : BSpline, Fourier or Dictionary
        To be added, Moments must share it, and so its domain must be given.

    Examples
    --------
    >>> import trek
    >>> space = trek.BSpline(10, domain=(0, 1))
    >>> sites = [trek.simulate(trek.BrownianMotion(), n=50, seed=seed) for seed in (1, 2)]
    >>> pooled = Moments(sites[0], space) + Moments(sites[1], space)
    >>> trek.fit(pooled).extent.curves
    100
    """

    __slots__ = ("_state",)
    _state: tuple[Sums, Extent, Clock]

    def __init__(self, curves: Curves, space: DictionarySpace) -> None:
        if not isinstance(curves, Curves) or not isinstance(space, DictionarySpace):
            raise DataError("Moments needs Curves and a dictionary space: BSpline, Fourier or Dictionary")
        space = space.on(curves.extent)
        space.check(curves)
        self._state = Sums.of(curves, space, folds_of(curves, *space.ends)), curves.extent, curves.clock

    @classmethod
    def from_curves(cls, curves: Curves, space: DictionarySpace) -> Moments:
        """The same as ``Moments(curves, space)``."""
        return cls(curves, space)

    @classmethod
    def _of(cls, sums: Sums, extent: Extent, clock: Clock) -> Moments:
        moments = object.__new__(cls)
        moments._state = sums, extent, clock
        return moments

    @property
    def sums(self) -> Sums:
        return self._state[0]

    @property
    def extent(self) -> Extent:
        """The numbers of curves and points, and the range of the times."""
        return self._state[1]

    @property
    def clock(self) -> Clock:
        return self._state[2]

    @property
    def space(self) -> Any:
        return self.sums.basis

    def __add__(self, other: Moments) -> Moments:
        if not isinstance(other, Moments):
            return NotImplemented
        if self.space != other.space:
            raise DataError(
                f"Moments add only in one space with one given domain, not in {self.space} and {other.space}"
            )
        if self.clock != other.clock:
            raise DataError(
                f"these Moments count {self.clock} and {other.clock}; read all data with one unit and origin"
            )
        return Moments._of(self.sums + other.sums, self.extent + other.extent, self.clock)

    def __radd__(self, other: int) -> Moments:
        return self if other == 0 else NotImplemented  # lets `sum` start

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a versioned .npz file, which `Moments.load` and `trek.load` read."""
        sums = self.sums
        header = {"space": records.describe(self.space), "extent": asdict(self.extent), "clock": asdict(self.clock)}
        header |= {"centre": {"level": sums.centre.level, "scale": sums.centre.scale}}
        arrays = {"centre": sums.centre.coefficients, "first": sums.first, "second": sums.second, "within": sums.within}
        archive.write(path, "moments", header, arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Moments:
        return archive.read(path, {"moments": cls.restore})

    @classmethod
    def restore(cls, header: dict[str, Any], arrays: dict[str, Array]) -> Moments:
        centre = Centre(**header["centre"], coefficients=arrays["centre"])
        basis = records.rebuild(header["space"])
        within = np.pad(arrays["within"], (0, 3 + basis.size - len(arrays["within"])))  # all but two are optional
        sums = Sums(basis, centre, frozen(arrays["first"]), frozen(arrays["second"]), frozen(within))
        if sums.second.shape != (FOLDS, 2, sums.layout.length, sums.layout.length):
            raise ValueError("the sums do not fit the space")
        return cls._of(sums, Extent(**header["extent"]), Clock(**header["clock"]))

    def __repr__(self) -> str:
        return f"Moments({self.extent.curves:,} curves, {self.extent.points:,} points, {self.space!r})"
