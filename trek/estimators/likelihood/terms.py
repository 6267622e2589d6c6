"""The deviance of a set of curves with its gradient and Fisher information, from each curve's G, b, yᵀy and r.

With V = ΦWWᵀΦᵀ + σ²I, M = σ²I + WᵀGW = LLᵀ, R = L⁻¹WᵀG, h = L⁻¹Wᵀb, and y and b taken about the mean:

    deviance = (r − k) log σ² + log det M + (yᵀy − hᵀh) / σ²
    A = ΦᵀV⁻¹Φ = (G − RᵀR) / σ²        e = ΦᵀV⁻¹y = (b − Rᵀh) / σ²        AW = GWM⁻¹        WᵀAW = I − σ²M⁻¹
"""

from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from trek._util.arrays import Array
from trek._util.compiling import jit
from trek.estimators.conditioning import cross, whiten
from trek.operators.moments.layout import Layout, layout_of


@dataclass(frozen=True, eq=False)
class Parameters:
    mean: Array  # a, (p,)
    factor: Array  # W, (p, k)
    noise: float  # σ²


@dataclass(frozen=True, eq=False)
class Terms:
    """Sums over curves. Derivatives in the noise are by σ² relative to its value."""

    deviance: float
    mean_score: Array  # Σ e: the gradient in a is −2 times this
    mean_information: Array  # Σ A: the Hessian in a is 2 times this
    slope: Array  # Σ A − eeᵀ: the gradient in WWᵀ
    noise_slope: float
    information: Any = 0.0  # the expected Hessian in (Wᵀ flattened, noise), where it was asked for
    scatter: Any = 0.0  # with it, half the sum of ggᵀ over the curves' gradients g in W

    def __add__(self, other: "Terms") -> "Terms":
        return Terms(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


class Panel:
    """A few hundred curves, along the last axis of each array."""

    def __init__(self, z: Array, counts: Array, layout: Layout) -> None:
        columns = np.concatenate([z.T, np.zeros((1, len(z)))])
        self.grams, self.products = columns[layout.index[:-1, :-1]], columns[layout.products].copy()
        self.gram, self.squares, self.points = self.grams.sum(axis=2), z[:, -1].sum(), int(counts.sum())

    @cached_property
    def triangles(self) -> Array:
        wide = layout_of(len(self.gram) - 1, len(self.gram))
        return self.grams[wide.rows, wide.columns]

    def terms(self, at: Parameters, information: bool) -> Terms:
        (size, rank), count, noise = at.factor.shape, self.products.shape[1], at.noise
        images = (np.c_[at.factor, at.mean].T @ self.grams.reshape(size, -1)).reshape(rank + 1, size, count)
        products = self.products - images[rank]
        squares = self.squares - at.mean @ (self.products + products).sum(axis=1)
        sides = np.zeros((rank, size + 1 + rank, count))
        sides[:, :size], sides[:, size] = images[:rank], at.factor.T @ products
        sides[np.arange(rank), size + 1 + np.arange(rank)] = 1
        logs = whiten(at.factor.T @ images[:rank], noise, sides)  # sides is now (R, h, L⁻¹)

        pulled = np.einsum("kan,kn->an", sides, sides[:, size])  # (Rᵀh, hᵀh, the scores M⁻¹Wᵀb)
        errors, left = (products - pulled[:size]) / noise, squares - pulled[size].sum()
        overlap = (sides @ sides.transpose(0, 2, 1)).sum(axis=0)
        precision = (self.gram - overlap[:size, :size]) / noise
        # `left` is a sum of squares; where W is so large that rounding makes it negative, the point is ruled out.
        spare = self.points - rank * count
        extra = self._information(sides, errors, pulled[size + 1 :], noise, spare) if information else (0.0, 0.0)
        return Terms(
            deviance=spare * np.log(noise) + logs.sum() + (left if left > -1e-10 * squares else np.inf) / noise,
            mean_score=errors.sum(axis=1),
            mean_information=precision,
            slope=precision - errors @ errors.T,
            noise_slope=spare
            + noise * overlap.diagonal()[size + 1 :].sum()
            - left / noise
            + np.square(pulled[size + 1 :]).sum(),
            information=extra[0],
            scatter=extra[1],
        )

    def _information(self, sides: Array, errors: Array, scores: Array, noise: float, spare: int) -> tuple[Array, Array]:
        """Σ tr(V⁻¹ ∂V V⁻¹ ∂V), whose entry for (W_ak, W_bl) is 2 Σ [A_ab (WᵀAW)_kl + (AW)_al (AW)_bk]."""
        rank, size = len(sides), len(self.gram)
        wide, narrow, entries = _entries(size, rank)
        reduced, mixed, inverses = np.split(cross(sides, sides, *entries), [wide.length, wide.length + size * rank])
        precisions = np.subtract(self.triangles, reduced, out=reduced)  # σ²A
        inverses *= noise  # σ²M⁻¹
        direct = (2 / noise * ((narrow.rows == narrow.columns)[:, None] - inverses)) @ precisions.T
        out = np.zeros((size * rank + 1, size * rank + 1))
        assemble(direct, mixed @ mixed.T, narrow.index, wide.index, out)
        full = inverses[narrow.index]
        coupling = (full @ mixed.reshape(rank, size, -1).transpose(0, 2, 1)).sum(axis=0)
        out[-1, :-1] = out[:-1, -1] = 2 * coupling.ravel()
        out[-1, -1] = spare + np.square(full).sum()
        gradients = np.zeros((size * rank + 1, sides.shape[2]))
        np.multiply(scores[:, None], errors, out=gradients[:-1].reshape(rank, size, -1))
        gradients[:-1] -= mixed
        gradients *= np.sqrt(2)
        return out, gradients @ gradients.T


@lru_cache(maxsize=64)
def _entries(size: int, rank: int) -> tuple[Layout, Layout, tuple[Array, Array]]:
    """Triangles of order p and k, and the entries of (R, h, L⁻¹)ᵀ(R, h, L⁻¹) that hold RᵀR, (AW)ᵀ and M⁻¹."""
    wide, narrow, past = layout_of(size - 1, size), layout_of(rank - 1, rank), size + 1
    rows = np.r_[wide.rows, past + np.repeat(np.arange(rank), size), past + narrow.rows]
    return wide, narrow, (rows, np.r_[wide.columns, np.tile(np.arange(size), rank), past + narrow.columns])


@jit
def assemble(direct: Array, swapped: Array, narrow: Array, wide: Array, out: Array) -> None:
    """out[(k, a), (m, b)] += direct[(k, m), (a, b)] + 2 swapped[(m, a), (k, b)]; `direct` is indexed by triangles."""
    rank, size = len(narrow), len(wide)
    for k in range(rank):
        for m in range(rank):
            pair = narrow[k, m]
            for a in range(size):
                row, other = np.uint64(k * size + a), np.uint64(m * size + a)
                for b in range(size):
                    term = direct[pair, np.uint64(wide[a, b])] + 2 * swapped[other, np.uint64(k * size + b)]
                    out[row, np.uint64(m * size + b)] += term
