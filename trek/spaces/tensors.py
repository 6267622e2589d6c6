"""Products of B-splines, for surfaces and volumes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import product
from math import prod
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from trek._util.arrays import Array, frozen
from trek._util.errors import DataError
from trek._util.rows import Rows
from trek.data.sources import Source
from trek.spaces import Space
from trek.spaces.basis import DictionarySpace, check_size
from trek.spaces.bsplines import BSpline
from trek.spaces.contrasts import ORDERS, Contrasts, differences
from trek.spaces.domain import Box, Domain, Interval, product_rule, settle_domain

MOST_AXES = 3


@dataclass(frozen=True)
class TensorSpline(DictionarySpace):
    """All products of one B-spline from each axis. Each axis has its own domain, so their units need not be alike.

    Parameters
    ----------
    axes : sequence of two or three BSpline
        Together they may have at most 500 products.

    Examples
    --------
    >>> TensorSpline([BSpline(8), BSpline(5)]).size
    40
    """

    axes: Sequence[BSpline]
    size: int = field(init=False)

    def __post_init__(self) -> None:
        axes = tuple(self.axes) if np.iterable(self.axes) else ()
        if not 2 <= len(axes) <= MOST_AXES or not all(isinstance(axis, BSpline) for axis in axes):
            raise DataError("a TensorSpline needs a list of two or three BSpline, one for each coordinate")
        object.__setattr__(self, "axes", axes)
        object.__setattr__(self, "size", check_size(prod(self.shape)))

    @property
    def shape(self) -> list[int]:
        """The number of splines along each axis."""
        return [axis.size for axis in self.axes]

    def settle(self, source: Source, domain: Domain | None = None) -> tuple[Self, Box]:
        """Fix each axis's domain: its own, or else its side of `domain`, or else the range of the data."""
        if np.size(source.bounds[0]) != len(self.axes):
            raise DataError(f"this space has {len(self.axes)} axes, but the times have {np.size(source.bounds[0])}")
        box = settle_domain(source, domain)
        for k in np.flatnonzero(box.low == box.high):
            raise DataError(f"coordinate {k + 1} is {box.low[k]:g} in every observation; leave that column out")
        sides = zip(self.axes, box.low.tolist(), box.high.tolist(), strict=True)
        settled = replace(self, axes=[axis if axis.domain else axis.on((low, high)) for axis, low, high in sides])
        if any(axis.domain for axis in self.axes):
            box = settle_domain(source, tuple(np.transpose([axis.ends for axis in settled.axes])))
        return settled, box

    @property
    def ends(self) -> Interval:
        """The ends of the first axis."""
        return self.axes[0].ends

    def rows(self, times: Array) -> Rows:
        """The products that are non-zero at each point, with the zeros between them."""
        return kronecker([axis.rows(t) for axis, t in zip(self.axes, times.T, strict=True)])

    def __call__(self, times: ArrayLike) -> Array:
        """Φ, of shape (len(times), size)."""
        return self.rows(np.asarray(times, dtype=float).reshape(-1, len(self.axes))).dense()

    def derivatives(self, times: Array, order: int) -> Array:
        """Refuse derivatives, since a surface has no single direction of time."""
        raise DataError("derivatives need times on a line; those of surfaces and volumes are not supported")

    def quadrature(self) -> tuple[Array, Array]:
        """The product of the axes' rules."""
        return product_rule([axis.quadrature() for axis in self.axes])

    @property
    def working(self) -> Self:
        """Splines need no other form."""
        return self

    def contrasts(self, pinned: bool = False) -> Contrasts:
        """Each product of the values, slopes or curvatures along the axes, with at most two axes differenced."""
        rows, kinds = [], []
        for orders in product(*(range(min(ORDERS, axis.degree + 1)) for axis in self.axes)):
            if np.count_nonzero(orders) <= 2:
                tables = [differences(axis.sites, order) for axis, order in zip(self.axes, orders, strict=True)]
                firsts = np.indices([len(table) for table in tables]).reshape(len(tables), -1)
                sides = zip(firsts, tables, self.shape, strict=True)
                rows.append(kronecker([Rows.single(first, table[first], size) for first, table, size in sides]))
                kinds.append([order for order in orders if order] or [0])
        return Contrasts(rows, kinds)

    @property
    def narrow(self) -> bool:
        """False, since the band of a tensor product is too wide for its moments to be cheap."""
        return False

    @property
    def name(self) -> str:
        """A short description, with the number of splines along each axis."""
        return f"TensorSpline({' × '.join(map(str, self.shape))})"

    @cached_property
    def gram(self) -> Array:
        """The Kronecker product of the axes' Gram matrices."""
        return reduce(np.kron, [axis.gram for axis in self.axes])

    @cached_property
    def roughness(self) -> Array:
        """The sum of the curvatures along each axis, on the unit square or cube."""
        grams = [axis.gram / axis.length for axis in self.axes]
        terms = [[*grams[:k], axis.curvature, *grams[k + 1 :]] for k, axis in enumerate(self.axes)]
        return np.asarray(sum(reduce(np.kron, term) for term in terms))

    @property
    def curvature(self) -> Array:
        """The roughness, which is already free of units."""
        return self.roughness

    @property
    def width(self) -> int:
        """The distance from the first product that is non-zero at a point to the last."""
        return 1 + int(np.ravel_multi_index([axis.degree for axis in self.axes], self.shape))

    @cached_property
    def constant(self) -> Array:
        """The coefficients of the function 1, which is the sum of the products."""
        return frozen(np.ones(self.size))


def in_dimensions(space: Space, dimensions: int) -> Space:
    """For points in two or three dimensions, a `BSpline` stands for its products along the axes."""
    return TensorSpline([space] * dimensions) if isinstance(space, BSpline) and 1 < dimensions <= MOST_AXES else space


def kronecker(factors: Sequence[Rows]) -> Rows:
    """Row j is the Kronecker product of the rows j of the factors."""
    result = factors[0]
    for factor in factors[1:]:
        count, width = factor.values.shape
        values = np.zeros((count, result.values.shape[1], factor.size))
        values[:, :, :width] = result.values[:, :, None] * factor.values[:, None]
        values = values.reshape(count, values.shape[1] * factor.size)[:, : (values.shape[1] - 1) * factor.size + width]
        result = Rows.single(result.first * factor.size + factor.first, values, result.size * factor.size)
    return result
