"""Stacks of symmetric banded matrices.

A band has the shape (p, width, members): ``band[j, d, i]`` is entry (j + d, j) of matrix i, and 0 where j + d ≥ p.
Dense operands have the shape (p, m, members). A stack of one is used for every member of the other operand.

The innermost loop of each kernel runs over the members, so that the recurrences of different curves run side by side.
"""

from functools import cache, lru_cache

import numpy as np
from numba.extending import overload

from trek._util.arrays import VECTOR, Array, slices
from trek._util.compiling import MOST_UNROLLED, TERMS, Run, lean, plain, unrolled
from trek._util.records import total

SHORTEST_REACH = 8  # the first distance from the diagonal, in bandwidths, at which an inverse is tested
NEGLIGIBLE = 1e-10  # an entry of an inverse is negligible below this share of its diagonal


@lru_cache(maxsize=16)
def _entries(size: int, width: int) -> tuple[Array, ...]:
    """The row j and the diagonal d of each entry of a band."""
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
    """The trace tr AB of each pair of members. Only the entries of B within the band of A are needed."""
    products = one * other
    return 2 * products.sum(axis=(0, 1)) - products[:, 0].sum(axis=0)


def cholesky(band: Array) -> Array:
    """The bands of L with LLᵀ = M, but with the reciprocals of its diagonal. NaN if M is not positive definite."""
    root = np.zeros(band.shape)
    _cholesky(plain(band), root)
    return root


def log_determinant(root: Array) -> Array:
    """log det M, from its `cholesky`."""
    return -2 * np.log(root[:, 0]).sum(axis=0)


def whiten(root: Array, columns: Array) -> Array:
    """Z = L⁻¹X, so that ZᵀZ = XᵀM⁻¹X."""
    out = np.empty((*columns.shape[:2], max(root.shape[2], columns.shape[2])))
    out[:] = columns
    _forward(*_operands(root, out))
    return out


def solve(root: Array, columns: Array) -> Array:
    """M⁻¹X, from the `cholesky` of M."""
    out = whiten(root, columns)
    _backward(*_operands(root, out))
    return out


def multiply(band: Array, columns: Array) -> Array:
    """The product MX, for the `band` of M."""
    out = np.empty((*columns.shape[:2], max(band.shape[2], columns.shape[2])))
    band, flat, narrow = _operands(band, out)
    columns = plain(columns[:, :, 0]) if columns.shape[2] < out.shape[2] else plain(columns).reshape(flat.shape)
    _multiply(band, columns, narrow, flat)
    return out


def solve_product(root: Array, band: Array, columns: Array) -> Array:
    """M⁻¹GX, for the `band` of G."""
    out = multiply(band, columns)
    operands = _operands(root, out)
    _forward(*operands)
    _backward(*operands)
    return out


def _operands(band: Array, columns: Array) -> tuple[Array, Array, Run]:
    """Arrange the operands of a kernel. If one band serves all members, their columns are put side by side."""
    size, width, members = band.shape
    if members == 1:
        return plain(band[:, :, 0]), columns.reshape(size, 1, -1), _narrow(width)
    return plain(band), columns, _narrow(width)


@cache
def _narrow(width: int) -> Run:
    """The diagonals that a kernel takes in one unrolled pass. For a wide band, that is the main one only."""
    return unrolled(width if width <= MOST_UNROLLED else 1)


def inverse_band(root: Array, width: int | None = None) -> Array:
    """The bands of M⁻¹, of any width from M's own up, from its `cholesky` (Takahashi, Fagan and Chen 1973)."""
    out = np.zeros((len(root), max(width or 0, root.shape[1]), root.shape[2]))
    _invert(plain(root), out, _narrow(root.shape[1]))
    return out


def reach(root: Array) -> int:
    """A distance from the diagonal beyond which every M⁻¹ is negligible, or else p.

    Where the points of a curve are dense, each one screens off those beyond it, and the entries fall off quickly.
    """
    size, width, members = root.shape
    distance = SHORTEST_REACH * width
    while 2 * distance < size:
        for part in slices(members, size * distance, least=VECTOR):
            band = abs(inverse_band(root[:, :, part], distance))
            if (band[:, -width:].max(axis=1) > NEGLIGIBLE * band[:, 0]).any():
                break
        else:
            return distance
        distance += distance // 2
    return size


def summed_inverse(root: Array, weights: Array, width: int) -> Array:
    """The band of Σ w_i M_i⁻¹ that has this `width`, from the `cholesky` of M."""
    size = len(root)
    if len(weights) == 1 and width == size:  # the columns then run side by side
        return band_of(solve(root, weights[0] * np.eye(size)[:, :, None]).T, size)
    parts = slices(len(weights), size * width, least=VECTOR)
    return total(inverse_band(root[:, :, part], width) @ weights[part, None] for part in parts)


def probes(size: int, width: int) -> Array:
    """Sums of distant columns of I, whose products with a matrix hold its band (Curtis, Powell and Reid 1974)."""
    count = min(2 * width - 1, size)
    return 1.0 * (np.arange(size)[:, None] % count == np.arange(count))


def probed(products: Array, width: int) -> Array:
    """The bands of symmetric matrices, from their `products` with the `probes`."""
    j, d = _entries(len(products), width)
    count = products.shape[1]
    band = np.zeros((len(products), width, products.shape[2]))
    band[j, d] = (products[j, (j + d) % count] + products[j + d, j % count]) / 2
    return band


def outer_band(left: Array, right: Array, width: int) -> Array:
    """The bands of XYᵀ, which must be symmetric."""
    out = np.zeros((len(left), width, left.shape[2]))
    if out.shape[2] == 1:
        _single_outer(plain(left[:, :, 0]), plain(right[:, :, 0]), out)
    else:
        _outer(plain(left), plain(right), out)
    return out


def _entry(band: Array, j: int, d: int, member: int) -> float:
    """Inside a kernel, read an entry of one member of a stack. A stack of one matrix serves all members."""
    return float(band[j, d] if band.ndim == 2 else band[j, d, member])


@overload(_entry, jit_options={"_nrt": False})  # type: ignore[typeddict-unknown-key]
def _compiled_entry(band, j, d, member):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    if band.ndim == 2:
        return lambda band, j, d, member: band[j, d]
    return lambda band, j, d, member: band[j, d, member]


# A row before the first is counted from the end, where the band holds zeros. So the kernels need no case for the edges.


@lean
def _cholesky(band: Array, root: Array) -> None:
    size, width, members = root.shape
    for j in range(size):
        for d in range(min(width, size - j)):
            for i in range(members):
                root[j, d, i] = band[j, d, i]
            for e in range(1, min(width - d, j + 1)):
                above = np.uint64(j - e)
                for i in range(members):
                    root[j, d, i] -= root[above, e, i] * root[above, np.uint64(e + d), i]
            for i in range(members):
                root[j, d, i] = root[j, d, i] * root[j, 0, i] if d else 1 / np.sqrt(root[j, 0, i])


@lean
def _forward(root: Array, columns: Array, narrow: Run) -> None:
    size, length, members = columns.shape
    wide = root.shape[1] if len(narrow) == 1 else 0
    for j in range(size):
        for c in range(length):
            for d in range(1, min(wide, j + 1)):
                for i in range(members):
                    columns[j, c, i] -= _entry(root, j - d, d, i) * columns[j - d, c, i]
            for i in range(members):
                entry = columns[j, c, i]
                for d in range(1, len(narrow)):
                    entry -= _entry(root, j - d, d, i) * columns[j - d, c, i]
                columns[j, c, i] = entry * _entry(root, j, 0, i)


@lean
def _backward(root: Array, columns: Array, narrow: Run) -> None:
    size, length, members = columns.shape
    wide = root.shape[1] if len(narrow) == 1 else 0
    for j in range(size - 1, -1, -1):
        for c in range(length):
            for d in range(1, min(wide, size - j)):
                for i in range(members):
                    columns[j, c, i] -= _entry(root, j, d, i) * columns[j + d, c, i]
            for i in range(members):
                entry = columns[j, c, i]
                for d in range(1, len(narrow)):
                    entry -= _entry(root, j, d, i) * columns[j + d - size, c, i]
                columns[j, c, i] = entry * _entry(root, j, 0, i)


@lean
def _multiply(band: Array, columns: Array, narrow: Run, out: Array) -> None:
    size, length, members = out.shape
    wide = band.shape[1] if len(narrow) == 1 else 0
    for j in range(size):
        for c in range(length):
            for i in range(members):
                entry = _entry(band, j, 0, i) * _entry(columns, j, c, i)
                for d in range(1, len(narrow)):
                    entry += _entry(band, j - d, d, i) * _entry(columns, j - d, c, i)
                    entry += _entry(band, j, d, i) * _entry(columns, j + d - size, c, i)
                out[j, c, i] = entry
            for k in range(max(j - wide + 1, 0), min(j + wide, size)):
                if k != j:
                    for i in range(members):
                        out[j, c, i] += _entry(band, min(j, k), abs(j - k), i) * _entry(columns, k, c, i)


@lean
def _invert(root: Array, out: Array, narrow: Run) -> None:
    size, wanted, members = out.shape
    wide = root.shape[1] if len(narrow) == 1 else 0
    for j in range(size - 1, -1, -1):
        for d in range(min(wanted, size - j) - 1, -1, -1):
            for e in range(1, min(wide, size - j)):
                for i in range(members):
                    out[j, d, i] -= root[j, e, i] * out[j + min(d, e), abs(d - e), i]
            for i in range(members):
                entry = out[j, d, i] if d else out[j, d, i] + root[j, 0, i]
                for e in range(1, len(narrow)):
                    entry -= root[j, e, i] * out[j + min(d, e), abs(d - e), i]
                out[j, d, i] = entry * root[j, 0, i]


@lean
def _outer(left: Array, right: Array, out: Array) -> None:
    size, width, members = out.shape
    length = left.shape[1]
    for j in range(size):
        for d in range(min(width, size - j)):
            for start in range(0, length, TERMS):
                for i in range(members):
                    entry = out[j, d, i]
                    for c in range(start, start + TERMS):
                        if c < length:
                            entry += left[j, c, i] * right[j + d, c, i]
                    out[j, d, i] = entry


@lean
def _single_outer(left: Array, right: Array, out: Array) -> None:
    size, width, _ = out.shape
    for j in range(size):
        for d in range(min(width, size - j)):
            entry = 0.0
            for c in range(left.shape[1]):
                entry += left[j, c] * right[j + d, c]
            out[j, d, 0] = entry
