"""The normal equations F*F A = F*(y ⊙ y) of a finite basis (Theorem 3.1), with three ways to act by F*F.

F*F A    = Σ_i G_i A G_i − Σ_ij (φ_ijᵀ A φ_ij) φ_ij φ_ijᵀ
F*(y ⊙ y) = Σ_i b_i b_iᵀ  − Σ_ij y_ij² φ_ij φ_ijᵀ
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.sparse.linalg import LinearOperator

from trek._util.arrays import Array, offsets_of, runs
from trek._util.compiling import jit
from trek._util.records import total
from trek._util.threads import threaded
from trek.operators.blocks import Elimination, KhatriRao
from trek.operators.moments.layout import MomentLayout


class System(ABC):
    """The normal equations. Their matrices A are symmetric and flattened."""

    rhs: Array  # F*(y ⊙ y)
    total: float  # ‖𝒪(y ⊙ y)‖²

    @abstractmethod
    def apply(self, flat: Array) -> Array:
        """F*F A."""

    def split(self, fold: int) -> tuple["System", "System"] | None:
        """Split the system into that without a fold and that of the fold.

        Returns None unless both have pairs of points.
        """
        training = self._part(fold, held=False)
        held = self._part(fold, held=True)
        return (training, held) if training.total > 0 and held.total > 0 else None

    @abstractmethod
    def _part(self, fold: int, held: bool) -> "System":
        """The system of one fold, or of all the others."""


class MomentSystem(System):
    """The system from each fold's Σ zzᵀ over pairs of distinct points. An action's cost does not depend on n or r."""

    def __init__(self, layout: MomentLayout, pairs: Array) -> None:
        self.layout = layout
        self.by_fold = pairs
        self.pairs = pairs.sum(axis=0)
        self.rhs = _symmetric(self.pairs[layout.products, layout.products])
        self.total = max(float(self.pairs[-1, -1]), 0.0)

    def apply(self, flat: Array) -> Array:
        layout = self.layout
        return _contract(
            self.pairs, layout.rows, layout.columns, layout.band, layout.width, flat.reshape(layout.size, layout.size)
        )

    def _part(self, fold: int, held: bool) -> System:
        return MomentSystem(self.layout, self.by_fold[(np.arange(len(self.by_fold)) == fold) == held])


def _symmetric(square: Array) -> Array:
    return (square + square.T).ravel() / 2


@jit
def _contract(pairs: Array, rows: Array, columns: Array, band: int, reach: int, square: Array) -> Array:
    """Σ G A G from the products pairs[e, f] of band entries e = (a, b) and f = (c, d) of G."""
    size = len(square)
    half = np.zeros((size, size))
    for e in range(band):
        a = rows[e]
        b = columns[e]
        weight = 0.5 if a == b else 1.0
        f = 0
        while f < band:  # one row c of the band at a time; its columns c … c + width − 1 are contiguous
            c = rows[f]
            width = min(reach, size - c)
            at_a = weight * square[a, c]
            at_b = weight * square[b, c]
            into_a = pairs[e, f] * at_b
            into_b = pairs[e, f] * at_a
            for step in range(np.uint64(1), np.uint64(width)):
                product = pairs[e, np.uint64(f) + step]
                d = np.uint64(c) + step
                half[a, d] += product * at_b
                half[b, d] += product * at_a
                into_a += product * weight * square[b, d]
                into_b += product * weight * square[a, d]
            half[a, c] += into_a
            half[b, c] += into_b
            f += width
    return ((half + half.T) / 2).ravel()


class FeatureSystem(System):
    """The system from Φ itself, curve by curve, for bases that are too wide for moments. Nothing of size r² is kept."""

    def __init__(self, features: Array, values: Array, counts: Array, folds: Array | None) -> None:
        self.features = features
        self.values = values
        self.counts = counts
        self.fold_of = folds
        self.offsets = offsets_of(counts)
        starts = self.offsets[:-1][counts > 0]
        squares = np.square(values, dtype=float)
        weighted = features * values[:, None]
        sums = np.add.reduceat(weighted, starts) if len(starts) else weighted
        self.rhs = _symmetric(sums.T @ sums - weighted.T @ weighted)
        self.total = (
            float(np.square(np.add.reduceat(squares, starts)).sum() - squares @ squares) if len(starts) else 0.0
        )

    def apply(self, flat: Array) -> Array:
        size = self.features.shape[1]
        flat = flat.astype(self.features.dtype)
        cost = self.offsets * size * size
        parts = runs(cost, max(4_000_000, int(cost[-1]) // 16 + 1))
        sums = threaded(
            lambda run: _stream(self.features, self.offsets[run[0] : run[1] + 1], flat.reshape(size, size)), parts
        )
        return _symmetric(total(sums))

    def _part(self, fold: int, held: bool) -> System:
        chosen = np.asarray(self.fold_of == fold) == held
        rows = np.repeat(chosen, self.counts)
        return type(self)(self.features[rows], self.values[rows], self.counts[chosen], None)


@jit
def _stream(features: Array, offsets: Array, square: Array) -> Array:
    mine = features[offsets[0] : offsets[-1]]
    work = mine @ square
    for i in range(len(offsets) - 1):
        start = offsets[i] - offsets[0]
        stop = offsets[i + 1] - offsets[0]
        block = mine[start:stop]
        image = work[start:stop]
        if len(block) == 0:
            continue
        # Row j of the result is Σ_{k ≠ j} (φ_jᵀ A φ_k) φ_k, in whichever order of products is cheaper.
        result = (image @ block.T) @ block if len(block) < len(square) else image @ (block.T @ block)
        for j in range(len(block)):
            own = 0.0
            for column in range(len(square)):
                own += image[j, column] * block[j, column]
            for column in range(len(square)):
                image[j, column] = result[j, column] - own * block[j, column]
    return mine.T @ work


class BlockSystem(FeatureSystem):
    """The published system: LSQR on 𝒪(Φ ⊙ Φ), with an r_i × r_i block for each curve, in the precision of Φ."""

    def published(self) -> tuple["Forward", Array]:
        """F and 𝒪(y ⊙ y). Held-out losses, which the paper does not compute, use `FeatureSystem.apply`."""
        product = KhatriRao(self.features, self.offsets)
        return Forward(product), Elimination(self.offsets).in_place(product.blocks.outer(self.values))


class Forward(LinearOperator):
    """F = 𝒪(Φ ⊙ Φ), between symmetric matrices, with the step of LSQR that needs no second long vector."""

    def __init__(self, product: KhatriRao) -> None:
        self.product = product
        self.accumulate = product.update
        super().__init__(product.dtype, product.shape)

    def _matvec(self, flat: Array) -> Array:
        return Elimination(self.product.blocks.offsets).in_place(self.product.matvec(flat))

    def _rmatvec(self, blocks: Array) -> Array:
        """The adjoint on the range of 𝒪, where LSQR's vectors lie."""
        size = self.product.features.shape[1]
        return _symmetric(self.product.rmatvec(blocks).reshape(size, size))
