"""`Moments`: the sums of a site or a chunk, to be saved and added."""

from __future__ import annotations

import os
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from trek._util import archive
from trek._util.archive import Header
from trek._util.arrays import Array, frozen
from trek._util.errors import DataError
from trek.data.clock import Clock
from trek.data.curves import Curves
from trek.data.new_data import as_curves
from trek.data.scan import FOLDS, Extent
from trek.operators.moments.summing import Centre
from trek.operators.moments.sums import MomentSums
from trek.spaces import records
from trek.spaces.basis import DictionarySpace
from trek.spaces.domain import Box

if TYPE_CHECKING:
    import pandas as pd


class Moments:
    """All that `Krylov` needs of a set of curves, in a size that does not depend on their number.

    Moments of disjoint sets of subjects add with ``+``, and `trek.fit` takes the sum in place of the curves.

    Parameters
    ----------
    curves : Curves or a long DataFrame
        Whole subjects: one that is split over two Moments counts as two.
    space : BSpline, Fourier or Dictionary
        Moments can be added only if they have the same space, so give its domain.

    Examples
    --------
    >>> import trek
    >>> space = trek.BSpline(10, domain=(0, 1))
    >>> sites = [trek.simulate(trek.BrownianMotion(), n=50, seed=seed) for seed in (1, 2)]
    >>> pooled = Moments(sites[0], space) + Moments(sites[1], space)
    >>> trek.fit(pooled).extent.curves
    100
    """

    __slots__ = ("_sums", "_extent", "_clock", "_inferred")

    def __init__(self, curves: Curves | pd.DataFrame, space: DictionarySpace) -> None:
        if not isinstance(space, DictionarySpace):
            raise DataError("Moments needs Curves and a dictionary space: BSpline, Fourier or Dictionary")
        curves = as_curves(curves)
        curves.columns.refuse_extras("Moments")
        if curves.times.ndim > 1:
            raise DataError("Moments needs times on a line; fit surfaces and volumes from their curves")
        self._inferred = space.domain is None
        space, _ = space.settle(curves)
        self._sums = MomentSums.of(curves, space, curves.folds(*space.ends))
        self._extent = curves.extent
        self._clock = curves.clock

    @classmethod
    def from_curves(cls, curves: Curves | pd.DataFrame, space: DictionarySpace) -> Moments:
        """Compute the moments, as ``Moments(curves, space)`` does."""
        return cls(curves, space)

    @classmethod
    def _of(cls, sums: MomentSums, extent: Extent, clock: Clock, inferred: bool) -> Moments:
        moments = object.__new__(cls)
        moments._sums = sums
        moments._extent = extent
        moments._clock = clock
        moments._inferred = inferred
        return moments

    @property
    def sums(self) -> MomentSums:
        """The sums themselves."""
        return self._sums

    @property
    def extent(self) -> Extent:
        """The numbers of curves and points, and the range of the times."""
        return self._extent

    @property
    def clock(self) -> Clock:
        """The unit and the origin of the times."""
        return self._clock

    @property
    def space(self) -> DictionarySpace:
        """The space, with its domain settled."""
        assert isinstance(self.sums.basis, DictionarySpace)
        return self.sums.basis

    @property
    def box(self) -> Box:
        """The domain, with a margin if it was read off the data."""
        return Box.of(self.space.ends, self.extent.points if self._inferred else None, self.space.periodic)

    def __add__(self, other: Moments) -> Moments:
        if not isinstance(other, Moments):
            return NotImplemented
        if self.space != other.space:
            raise DataError(
                f"Moments add only in one space with one given domain, not in {self.space} and {other.space}"
            )
        clock = self.clock.shared(other.clock)
        if clock is None:
            raise DataError(
                f"these Moments count {self.clock} and {other.clock}; read all data with one unit and origin"
            )
        inferred = self._inferred and other._inferred
        return Moments._of(self.sums + other.sums, self.extent + other.extent, clock, inferred)

    def __radd__(self, other: int) -> Moments:
        return self if other == 0 else NotImplemented  # lets `sum` start

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a versioned .npz file, which `Moments.load` and `trek.load` read."""
        sums = self.sums
        header: Header = {
            "space": records.describe(self.space),
            "extent": asdict(self.extent),
            "clock": asdict(self.clock),
        }
        header |= {"centre": {"level": sums.centre.level, "scale": sums.centre.scale}, "inferred": self._inferred}
        arrays = {"centre": sums.centre.coefficients, "first": sums.first, "second": sums.second, "within": sums.within}
        archive.write(path, "moments", header, arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Moments:
        """The moments that were saved in a file."""
        return archive.read(path, {"moments": cls.restore})

    @classmethod
    def restore(cls, header: Header, arrays: dict[str, Array]) -> Moments:
        """Rebuild moments from the parts of their file."""
        centre = Centre(**header["centre"], coefficients=arrays["centre"])
        basis = records.rebuild(header["space"])
        if not isinstance(basis, DictionarySpace):
            raise ValueError("moments need a dictionary")
        within = np.pad(arrays["within"], (0, 3 + basis.size - len(arrays["within"])))  # all but two are optional
        sums = MomentSums(basis, centre, frozen(arrays["first"]), frozen(arrays["second"]), frozen(within))
        if sums.second.shape != (FOLDS, 2, sums.layout.length, sums.layout.length):
            raise ValueError("the sums do not fit the space")
        extent = Extent(**header["extent"])
        # Format 1 does not say whether the domain was given; one that is the data's very range was most likely not.
        inferred = header["inferred"] if header["format"] > 1 else basis.ends == (extent.low, extent.high)
        return cls._of(sums, extent, Clock(**header["clock"]), inferred)

    def __repr__(self) -> str:
        return f"Moments({self.extent.curves:,} curves, {self.extent.points:,} points, {self.space!r})"
