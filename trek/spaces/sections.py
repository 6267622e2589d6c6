"""Bases made of a kernel's sections K(·, x): at every observation, or at the few that span them to rounding."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import blas

from trek._util.arrays import Array, slices
from trek._util.errors import DataError
from trek.data.curves import Curves
from trek.data.sources import Source
from trek.spaces import Space
from trek.spaces.basis import Basis
from trek.spaces.domain import Box
from trek.spaces.kernels import KernelSpace

SECTIONS = 25  # the number of sections for each dimension that `Likelihood` works with
TOLERANCE = 4e-15  # the residual that rounding leaves, relative to the kernel's diagonal


@dataclass(frozen=True, eq=False)
class Sections(Basis):
    """The sections at `centres`.

    Given the Cholesky factor `root` of their Gram matrix, they are made RKHS-orthonormal.
    """

    kernel: KernelSpace
    centres: Array
    box: Box
    root: Array | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", len(self.centres))

    def __call__(self, times: ArrayLike) -> Array:
        return self._whitened(self.kernel.matrix(self.centres, np.asarray(times)).T)

    def derivatives(self, times: Array, order: int) -> Array:
        if times.ndim > 1:
            raise DataError("derivatives need times on a line; those of surfaces and volumes are not supported")
        return self._whitened(self.kernel.derivatives(self.centres, times, order).T)

    def _whitened(self, values: Array) -> Array:
        if self.root is None or not len(values):
            return values
        return blas.dtrsm(1.0, self.root, values, side=1, lower=1, trans_a=1, overwrite_b=1)

    def combine(self, times: Array, coefficients: Array) -> Array:
        if self.root is None:
            return self.kernel.apply(times, self.centres, coefficients)
        return super().combine(times, coefficients)

    def summed(self, times: Array, weights: Array) -> Array:
        if self.root is None:
            return self.kernel.apply(self.centres, times, weights)
        return super().summed(times, weights)

    def penalized(self, coefficients: Array) -> Array:
        return self.combine(self.centres, coefficients) if self.root is None else coefficients

    def quadrature(self) -> tuple[Array, Array]:
        return self.box.quadrature()

    @cached_property
    def roughness(self) -> Array:
        """The RKHS norm."""
        return np.eye(self.size) if self.root is not None else self(self.centres)

    @property
    def takes_level(self) -> bool:
        """A constant may be added to the mean, since it is free of the kernel's penalty."""
        return True

    @property
    def of_kernel(self) -> bool:
        return True

    @property
    def name(self) -> str:
        return repr(self.kernel)

    @property
    def arrays(self) -> dict[str, Array]:
        return {"centres": self.centres} | ({} if self.root is None else {"root": self.root})

    def leading(self, count: int) -> "Sections":
        assert self.root is not None
        return Sections(self.kernel, self.centres[:count], self.box, self.root[:count, :count])


def factor(kernel: KernelSpace, times: Array, box: Box, limit: int) -> tuple[Sections, bool]:
    """A pivoted Cholesky factor K ≈ LLᵀ of at most `limit` columns, and whether it is exact to rounding.

    Pivots are sought among some thousands of the times and a grid over the domain. The factor is called exact only
    once it has been checked on every observation.
    """
    distinct = np.unique(times, axis=0) if times.ndim > 1 else np.unique(times)
    candidates = distinct[:: len(distinct) // 1500 + 1]
    probe = kernel.matrix(*[candidates[:: len(candidates) // 40 + 1]] * 2)
    size = abs(probe).max()
    if not size > 0 or abs(probe - probe.T).max() > 1e-10 * size or np.linalg.eigvalsh(probe)[0] < -1e-8 * size:
        raise DataError("the kernel is zero, or not symmetric and positive semi-definite, on these times")
    if times.ndim == 1:
        pad = box.margin * (box.high - box.low) if kernel.everywhere else 0
        candidates = np.r_[candidates, np.linspace(box.low - pad, box.high + pad, 257)]
    for _ in range(6):
        sections, floor = _pivot(kernel, candidates, box, limit)
        if floor is None or sections.size > len(distinct):
            break
        parts = (distinct[part] for part in slices(len(distinct), sections.size))
        left = np.concatenate([kernel.diagonal(t) - np.square(sections(t)).sum(axis=1) for t in parts])
        if left.max() <= 4 * floor:
            return sections, True
        candidates = np.concatenate([candidates, distinct[np.argsort(left)[-500:]]])
    if len(distinct) <= limit:  # repeated visit times: their sections span the estimate, however rough the kernel
        return _pivot(kernel, distinct, box, limit)[0], True
    return sections, False


def _pivot(kernel: KernelSpace, points: Array, box: Box, limit: int) -> tuple[Sections, float | None]:
    """The factor on `points`, and the floor that its residual reached; None if it stopped at `limit`."""
    left = kernel.diagonal(points).copy()
    floor = TOLERANCE * left.max()
    columns = np.empty((min(limit, len(points)), len(points)))
    pivots = list[int]()
    while left.max() > floor and len(pivots) < len(columns):
        # The first of the near-largest, so that rounding does not choose between symmetric places.
        pivot = int((left >= (1 - 1e-6) * left.max()).argmax())
        done = len(pivots)
        column = kernel.matrix(points[pivot : pivot + 1], points)[0] - columns[:done, pivot] @ columns[:done]
        column[pivot] = left[pivot]
        columns[done] = column / np.sqrt(left[pivot])
        left -= columns[done] ** 2
        left[pivot] = 0
        pivots.append(pivot)
    root = np.asfortranarray(np.tril(columns[: len(pivots), pivots].T))
    return Sections(kernel, points[pivots], box, root), floor if left.max() <= floor else None


def working_basis(source: Source, space: Space, box: Box) -> Basis:
    """The basis in which `Likelihood` computes. For a kernel it spans some of the sections."""
    if not isinstance(space, KernelSpace):
        return space.working
    assert isinstance(source, Curves)  # `KernelSpace.settle` has checked this
    if source.outcomes:
        raise DataError("a kernel is not supported with outcomes; use the default space, or any dictionary")
    return factor(space, source.times.astype(float), box, SECTIONS * source.times.ndim)[0].working
