"""Eigenpairs of a fitted covariance: Ã G V = V Λ with VᵀGV = I (arXiv:2501.08265, section 3.3).

G holds the basis's inner products: in L² for Proposition 3.3, and in the RKHS for Proposition 3.4.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from trek._util import banded
from trek._util.arrays import Array, frozen
from trek._util.roots import diagonalized, whitener
from trek.estimators.estimate import Surface
from trek.solvers.g_lanczos import g_lanczos
from trek.spaces.basis import Basis
from trek.spaces.domain import Rule

MOST_FROM_SECTIONS = 60  # L² components that are kept of an estimate with a section for every observation
FEWEST_RITZ_PAIRS = 20  # the fewest pairs of such an estimate in the RKHS, so that `explained` has a total
ZERO = 1e-12  # an eigenvalue under this share of the largest is rounding error
NYSTROM_ZERO = 1e-9  # the same share where an eigenfunction is divided by its eigenvalue
FIRST_PAIRS = 4  # the number of pairs that Lanczos's method seeks first, if the number needed is not known
LANCZOS_SHARE = 24  # Lanczos's method beats a full decomposition if p exceeds this many times the pairs sought
ROUNDING = 1e-14  # a pair is exact if its residual is under this share of the largest eigenvalue


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The positive part: eigenvalues, largest first and cut off at zero, and the eigenfunctions' coefficients."""

    values: Array
    vectors: Array
    total: float  # the sum of all positive eigenvalues, kept or not
    gram: Array | None = None  # the basis's inner products, where they are written out

    @property
    def rank(self) -> int:
        return int((self.values > 0).sum())

    @property
    def factor(self) -> Array:
        """W with WWᵀ the positive part."""
        return self.vectors[:, : self.rank] * np.sqrt(self.values[: self.rank])


_known: WeakKeyDictionary[Surface, Spectrum] = WeakKeyDictionary()


def in_l2(surface: Surface) -> Spectrum:
    """Decompose a surface in L². The result is shared by all the models that have that surface."""
    if surface not in _known:
        _known[surface] = decompose(surface)
    return _known[surface]


def leading(surface: Surface, enough: Callable[[Spectrum], bool], count: int = 1) -> Spectrum:
    """The first pairs of `in_l2` for a positive semi-definite surface: at least `count`, and until they are `enough`.

    Those of a large basis cost p² each, where all of them cost p³.
    """
    basis, count = surface.basis, max(count, FIRST_PAIRS)
    while _few_of(count, basis.size):
        values, vectors = leading_pairs(surface.apply, basis.gram_band, count, ROUNDING)
        total = float(banded.trace(banded.band_of(surface.matrix[None], basis.width), basis.gram_band)[0])
        found = replace(_spectrum(basis, values, vectors, basis.quadrature()[0], basis.gram), total=total)
        if enough(found):
            return found
        count *= 4
    return in_l2(surface)


def _few_of(count: int, size: int) -> bool:
    return LANCZOS_SHARE * max(count, FIRST_PAIRS) < size


def leading_pairs(matrix: Callable[[Array], Array], gram: Array, count: int, tolerance: float) -> tuple[Array, Array]:
    """The first `count` solutions of ÃGv = λv, for the action of Ã on columns and the band of G."""

    def gram_times(vector: Array) -> Array:
        return banded.multiply(gram, vector[:, None, None]).ravel()

    if _few_of(count, len(gram)):
        values, vectors = g_lanczos(
            lambda vector: matrix(vector[:, None]).ravel(), gram_times, len(gram), count, tolerance=tolerance
        )
    else:
        values, vectors = _all_pairs(matrix, banded.dense(gram)[:, :, 0])
    return values[:count], vectors[:, :count]


def ritz_pairs(matrix: Callable[[Array], Array], gram: Array, space: Array) -> tuple[Array, Array]:
    """The solutions of the same problem within the span of the columns of `space` (Rayleigh and Ritz)."""
    duals = banded.multiply(gram, space[:, :, None])[:, :, 0]
    values, vectors = diagonalized(space.T @ duals, duals.T @ matrix(duals))
    return values[::-1], space @ vectors[:, ::-1]


def decompose(surface: Surface, inner: str = "l2", rule: Rule | None = None, lanczos: int | None = None) -> Spectrum:
    """Find the eigenpairs in L², by the quadrature `rule` if one is given, or in the RKHS.

    A count for `lanczos` asks for that many by G-Lanczos.
    """
    basis = surface.basis
    nodes, weights = rule or basis.quadrature()
    gram = None
    if not surface.dense:
        if inner == "rkhs":
            count = max(lanczos or 0, FEWEST_RITZ_PAIRS)
            values, vectors = g_lanczos(surface.apply, basis.penalized, basis.size, count)
        else:
            values, vectors = _nystrom(surface, nodes, weights)
    elif inner == "rkhs" or rule is None:
        gram = basis.roughness if inner == "rkhs" else basis.gram
        values, vectors = _dense(surface, gram, bool(lanczos))
    else:
        gram = basis(nodes).T * weights @ basis(nodes)
        values, vectors = _dense(surface, gram, bool(lanczos))
        clear = values > NYSTROM_ZERO * abs(values).max(initial=0)  # f = Σf / λ extends them beyond the nodes
        vectors[:, clear] = surface.apply(gram @ vectors[:, clear]) / values[clear]
    return _spectrum(basis, values, vectors, nodes, gram)


def _spectrum(basis: Basis, values: Array, vectors: Array, nodes: Array, gram: Array | None) -> Spectrum:
    values = np.where(values > ZERO * abs(values).max(initial=0), values, 0.0)
    vectors = vectors * _signs(basis.combine(nodes, vectors) / basis.units_at(nodes)[:, None])
    return Spectrum(
        values=frozen(values[: vectors.shape[1]]), vectors=frozen(vectors), total=float(values.sum()), gram=gram
    )


def _dense(surface: Surface, gram: Array, by_lanczos: bool) -> tuple[Array, Array]:
    if by_lanczos:
        return g_lanczos(surface.apply, gram, len(gram), len(gram))
    return _all_pairs(surface.apply, gram)


def _all_pairs(matrix: Callable[[Array], Array], gram: Array) -> tuple[Array, Array]:
    white = whitener(gram)
    root = gram @ white
    values, rotation = np.linalg.eigh(root.T @ matrix(root))
    return values[::-1], white @ rotation[:, ::-1]


def _nystrom(surface: Surface, nodes: Array, weights: Array) -> tuple[Array, Array]:
    """Nyström's method: solve at the nodes, then extend by f = Σf / λ."""
    roots = np.sqrt(weights)
    values, rotation = np.linalg.eigh(roots[:, None] * surface.covariance(nodes, nodes) * roots)
    values = values[::-1]
    kept = min(int((values > NYSTROM_ZERO * abs(values).max()).sum()), MOST_FROM_SECTIONS)
    at_nodes = roots[:, None] * rotation[:, ::-1][:, :kept] / values[:kept]
    return values, surface.apply(surface.basis.summed(nodes, at_nodes))


def _signs(functions: Array) -> Array:
    """The sign of each column's value of largest magnitude; the earliest, where rounding could decide."""
    peaks = (abs(functions) >= (1 - 1e-6) * abs(functions).max(axis=0)).argmax(axis=0)
    return np.where(functions[peaks, np.arange(len(peaks))] < 0, -1.0, 1.0)
