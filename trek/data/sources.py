"""Curves that come in chunks: from memory, a file or a cluster. A fit sees them only through `reduce`."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Protocol, TypeVar, runtime_checkable

import numpy as np

from trek._util.arrays import Array
from trek.data.clock import Clock
from trek.data.curves import Curves, joined
from trek.data.frames import Columns
from trek.data.scan import Extent

T = TypeVar("T")
LEAST_SAMPLE = (100, 4)  # a sample of repeated curves keeps at least this many subjects, and curves of each


@runtime_checkable
class Source(Protocol):
    """Chunks of whole curves. `Curves` is the source with one chunk."""

    @property
    def extent(self) -> Extent: ...

    @property
    def clock(self) -> Clock: ...

    @property
    def columns(self) -> Columns: ...

    @property
    def outcomes(self) -> tuple[Hashable, ...]: ...

    @property
    def bounds(self) -> tuple[Array, Array]: ...

    def reduce(self, function: Callable[[Curves], T]) -> T:
        """The sum, by ``+``, of `function` over the chunks. It may be called many times."""


@dataclass(frozen=True, eq=False)
class Filtered:
    """A source whose chunks pass through a `selection` of their points whenever they are read."""

    source: Source
    selection: Callable[[Curves], Curves]
    extent: Extent
    clock: Clock
    columns: Columns
    outcomes: tuple[Hashable, ...]
    bounds: tuple[Array, Array]

    @classmethod
    def of(cls, source: Source, selection: Callable[[Curves], Curves]) -> Source:
        """Filter a source. Curves that are in memory are filtered at once."""
        if isinstance(source, Curves):
            return selection(source)
        whole = cls(source, selection, source.extent, source.clock, source.columns, source.outcomes, source.bounds)
        extent = whole.reduce(attrgetter("extent"))
        bounds = source.bounds if np.ndim(source.bounds[0]) else (np.array(extent.low), np.array(extent.high))
        return replace(whole, extent=extent, bounds=bounds)

    def reduce(self, function: Callable[[Curves], T]) -> T:
        return self.source.reduce(partial(_selected, function, self.selection))


def _selected(function: Callable[[Curves], T], selection: Callable[[Curves], Curves], curves: Curves) -> T:
    return function(selection(curves))


def sample(source: Source, most: int) -> Curves:
    """Take about `most` curves, or all if there are no more.

    The sample does not depend on their order, chunks or units.

    Of repeated curves it takes whole subjects, unless that leaves few. It then takes only some curves of each.
    """
    extent = source.extent
    if isinstance(source, Curves) and extent.curves <= most:
        return source
    share = thinning = most / extent.curves
    if extent.subjects:
        share = max(share, min(LEAST_SAMPLE[0] / extent.subjects, 1))
        thinning = max(thinning, share * LEAST_SAMPLE[1] * extent.subjects / extent.curves)
    parts = source.reduce(partial(_draw, share, thinning / share, extent))
    if not any(part.extent.paired for part in parts):  # so few curves have pairs that chance missed them all
        parts = source.reduce(partial(_draw, -1.0, 1.0, extent))
    return joined(parts)


def _draw(share: float, thinning: float, extent: Extent, curves: Curves) -> list[Curves]:
    chosen = curves.counts > 1 if share < 0 else (curves.keys(extent.low, extent.high) < share) & (curves.counts > 0)
    if thinning < 1:
        chosen &= curves.keys(extent.low, extent.high, singly=True) < thinning
    return [curves[chosen]] if chosen.any() else []
