"""Stacks of symmetric banded matrices.

A band has the shape (p, width, members): ``band[j, d, i]`` is entry (j + d, j) of matrix i. Dense operands have the
shape (p, m, members). A stack of one is used for every member of the other operand.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from trek._util.arrays import Array, slices
from trek._util.compiling import lean
from trek._util.lanes import LANES, each, load, sqrt, stack, store
from trek._util.records import total


@lru_cache(maxsize=16)
def _entries(size: int, width: int) -> tuple[Array, ...]:
    """The j and the d of a band's entries."""
    return np.nonzero(np.add.outer(np.arange(size), np.arange(width)) < size)


def band_of(matrices: Array, width: int) -> Array:
    """The bands of dense matrices, which come as (members, p, p)."""
    j, d = _entries(matrices.shape[-1], width)
    band = np.zeros((matrices.shape[-1], width, len(matrices)))
    band[j, d] = matrices[:, j, j + d].T
    return band


def add_to(matrices: Array, band: Array) -> Array:
    """Add the bands to a symmetric dense stack, in place."""
    j, d = _entries(*band.shape[:2])
    matrices[j, j + d] = matrices[j + d, j] = matrices[j, j + d] + band[j, d]
    return matrices


def dense(band: Array) -> Array:
    """The matrices written out, (p, p, members)."""
    return add_to(np.zeros((len(band), len(band), band.shape[2])), band)


def trace(one: Array, other: Array) -> Array:
    """Each tr AB, which needs of B only A's band."""
    products = one * other
    return 2 * products.sum(axis=(0, 1)) - products[:, 0].sum(axis=0)


def cholesky(band: Array) -> Array:
    """The bands of L with LLᵀ = M, but with the reciprocals of its diagonal. NaN if M is not positive definite."""
    root = np.zeros(band.shape)
    _cholesky(stack(band), root)
    return root


def log_determinant(root: Array) -> Array:
    """log det M, from its `cholesky`."""
    return -2 * np.log(root[:, 0]).sum(axis=0)


def solve(root: Array, columns: Array) -> Array:
    """M⁻¹X, from the `cholesky` of M."""
    return _apply(_solve, root, columns)


def multiply(band: Array, columns: Array) -> Array:
    """MX."""
    return _apply(_multiply, band, columns)


def _apply(kernel: Callable[[Array, Array, Array], None], band: Array, columns: Array) -> Array:
    shape = (*columns.shape[:2], max(band.shape[2], columns.shape[2]))
    out = np.empty(shape)
    if band.shape[2] == 1:  # the lanes then run over all the columns of all the members
        flat = (shape[0], 1, shape[1] * shape[2])
        kernel(stack(band), stack(columns.reshape(flat)), out.reshape(flat))
    else:
        kernel(stack(band), stack(columns), out)
    return out


def inverse_band(root: Array, width: int | None = None) -> Array:
    """The bands of M⁻¹, of any width from M's own up, from its `cholesky` (Takahashi, Fagan and Chen 1973)."""
    out = np.zeros((len(root), max(width or 0, root.shape[1]), root.shape[2]))
    _invert(stack(root), out)
    return out


def summed_inverse(root: Array, weights: Array) -> Array:
    """Σ w_i M_i⁻¹, written out, from the `cholesky` of M."""
    size = len(root)
    if len(weights) == 1:
        return solve(root, weights[0] * np.eye(size)[:, :, None])[:, :, 0]
    parts = slices(len(weights), size**2, least=LANES)
    return dense(total(inverse_band(root[:, :, part], size) @ weights[part, None] for part in parts))[:, :, 0]


def outer_band(left: Array, right: Array, width: int) -> Array:
    """The bands of XYᵀ, which must be symmetric."""
    out = np.zeros((len(left), width, max(left.shape[2], right.shape[2])))
    if out.shape[2] == 1:  # one member would leave the lanes idle
        for offset in range(min(width, len(left))):
            out[: len(left) - offset, offset] = np.einsum("jci,jci->ji", left[: len(left) - offset], right[offset:])
    else:
        _outer(stack(left), stack(right), out)
    return out


@lean
def _cholesky(band: Array, root: Array) -> None:
    size, width, members = root.shape
    for j in range(size):
        for i in range(0, members, LANES):
            reciprocal = each(1.0)
            for d in range(min(width, size - j)):
                entry = load(band, j, d, i)
                for e in range(1, min(width - d, j + 1)):
                    entry -= load(root, j - e, e, i) * load(root, j - e, e + d, i)
                if d == 0:
                    reciprocal /= sqrt(entry)
                    entry = each(1.0)
                store(root, j, d, i, entry * reciprocal)


@lean
def _solve(root: Array, columns: Array, out: Array) -> None:
    size, length, members = out.shape
    width = root.shape[1]
    for j in range(size):
        for c in range(length):
            for i in range(0, members, LANES):
                entry = load(columns, j, c, i)
                for d in range(1, min(width, j + 1)):
                    entry -= load(root, j - d, d, i) * load(out, j - d, c, i)
                store(out, j, c, i, entry * load(root, j, 0, i))
    for j in range(size - 1, -1, -1):
        for c in range(length):
            for i in range(0, members, LANES):
                entry = load(out, j, c, i)
                for d in range(1, min(width, size - j)):
                    entry -= load(root, j, d, i) * load(out, j + d, c, i)
                store(out, j, c, i, entry * load(root, j, 0, i))


@lean
def _multiply(band: Array, columns: Array, out: Array) -> None:
    size, length, members = out.shape
    width = band.shape[1]
    for j in range(size):
        for c in range(length):
            for i in range(0, members, LANES):
                entry = each(0.0)
                for d in range(1, min(width, j + 1)):
                    entry += load(band, j - d, d, i) * load(columns, j - d, c, i)
                for d in range(min(width, size - j)):
                    entry += load(band, j, d, i) * load(columns, j + d, c, i)
                store(out, j, c, i, entry)


@lean
def _invert(root: Array, out: Array) -> None:
    size, wanted, members = out.shape
    for j in range(size - 1, -1, -1):
        for i in range(0, members, LANES):
            reciprocal = load(root, j, 0, i)
            for d in range(min(wanted, size - j) - 1, -1, -1):
                entry = reciprocal if d == 0 else each(0.0)
                for e in range(1, min(root.shape[1], size - j)):
                    entry -= load(root, j, e, i) * load(out, j + min(d, e), abs(d - e), i)
                store(out, j, d, i, entry * reciprocal)


@lean
def _outer(left: Array, right: Array, out: Array) -> None:
    size, width, members = out.shape
    for j in range(size):
        for d in range(min(width, size - j)):
            for i in range(0, members, LANES):
                entry = each(0.0)
                for c in range(left.shape[1]):
                    entry += load(left, j, c, i) * load(right, j + d, c, i)
                store(out, j, d, i, entry)
