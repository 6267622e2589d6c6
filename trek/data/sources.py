"""Curves that come in chunks: from memory, a file or a cluster. A fit sees them only through `reduce`."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Protocol, TypeVar, runtime_checkable

from trek._util.arrays import Array
from trek.data.clock import Clock
from trek.data.curves import Curves, joined
from trek.data.frames import Columns
from trek.data.scan import Extent

T = TypeVar("T")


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
        """Curves in memory are selected at once."""
        if isinstance(source, Curves):
            return selection(source)
        whole = cls(source, selection, source.extent, source.clock, source.columns, source.outcomes, source.bounds)
        return replace(whole, extent=whole.reduce(attrgetter("extent")))

    def reduce(self, function: Callable[[Curves], T]) -> T:
        return self.source.reduce(partial(_selected, function, self.selection))


def _selected(function: Callable[[Curves], T], selection: Callable[[Curves], Curves], curves: Curves) -> T:
    return function(selection(curves))


def sample(source: Source, most: int) -> Curves:
    """All the curves, or about `most` of them: the same ones however they are ordered, chunked or scaled."""
    extent = source.extent
    if isinstance(source, Curves) and extent.curves <= most:
        return source
    parts = source.reduce(partial(_draw, most / extent.curves, extent))
    if not any(part.extent.paired for part in parts):  # so few curves have pairs that chance missed them all
        parts = source.reduce(partial(_draw, -1.0, extent))
    return joined(parts)


def _draw(share: float, extent: Extent, curves: Curves) -> list[Curves]:
    chosen = curves.counts > 1 if share < 0 else (curves.keys(extent.low, extent.high) < share) & (curves.counts > 0)
    return [curves[chosen]] if chosen.any() else []
