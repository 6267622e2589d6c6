"""Stacks of dense matrices, of the shape (rows, columns, members). A stack of one is used for every member."""

import numpy as np
from scipy.linalg import lapack

from trek._util.arrays import VECTOR, Array
from trek._util.compiling import TERMS, lean, plain

SMALL = 48  # rows up to which working on many members side by side beats LAPACK; for a few members, a third as many


def times(matrix: Array, columns: Array) -> Array:
    """One matrix times each member."""
    return (matrix @ columns.reshape(len(columns), columns.shape[1] * columns.shape[2])).reshape(
        len(matrix), *columns.shape[1:]
    )


def product(left: Array, right: Array) -> Array:
    """Multiply each member of `left` by the matching member of `right`."""
    if left.shape[2] == 1:
        return times(left[:, :, 0], right)
    out = np.zeros((len(left), right.shape[1], left.shape[2]))
    _product(plain(left), plain(right) if right.shape[2] > 1 else right.repeat(left.shape[2], axis=2), out)
    return out


def inner(left: Array, right: Array) -> Array:
    """Σ_i X_iᵀY_i."""
    return (plain(left) @ plain(right).transpose(0, 2, 1)).sum(axis=0)


def outer(left: Array, right: Array) -> Array:
    """Σ_i X_iY_iᵀ."""
    columns = left.shape[1] * left.shape[2]
    return np.asarray(left.reshape(len(left), columns) @ right.reshape(len(right), columns).T)


def inverse_root(matrices: Array, least: float = 0.0) -> Array:
    """The triangular L⁻¹ for each matrix LLᵀ. `least` is a known lower bound on the pivots, against rounding.

    Raises
    ------
    LinAlgError
        If a matrix is not positive definite.
    """
    size, _, members = matrices.shape
    if size <= (SMALL if members > VECTOR else SMALL // 3):
        out = np.zeros(matrices.shape)
        _inverse_root(plain(matrices), least, np.empty((size, members)), out)
        if not (least or np.isfinite(out[-1:, -1:]).all()):
            raise np.linalg.LinAlgError("a matrix is not positive definite")
        return out
    out = np.array(matrices.transpose(2, 0, 1), order="C")
    for member in out:  # its transpose is in LAPACK's order, and is overwritten
        if lapack.dpotrf(member.T, overwrite_a=1)[1]:
            raise np.linalg.LinAlgError("a matrix is not positive definite")
        _invert_triangle(member)
    return out.transpose(1, 2, 0)


def _invert_triangle(lower: Array) -> None:
    """Invert a triangular matrix in place, by halves. This is faster than LAPACK's inverse, and releases the GIL."""
    if len(lower) <= 2 * SMALL:
        lower[:] = lapack.dtrtri(lower, lower=1)[0]
        return
    half = len(lower) // 2
    _invert_triangle(lower[:half, :half])
    _invert_triangle(lower[half:, half:])
    lower[half:, :half] = -lower[half:, half:] @ lower[half:, :half] @ lower[:half, :half]


def square(root: Array) -> Array:
    """RᵀR for each R."""
    if root.shape[1] <= SMALL // 3:
        return product(root.transpose(1, 0, 2), root)
    each_root = np.ascontiguousarray(root.transpose(2, 0, 1))
    return (each_root.transpose(0, 2, 1) @ each_root).transpose(1, 2, 0)


@lean
def _product(left: Array, right: Array, out: Array) -> None:
    rows, columns, members = out.shape
    for a in range(rows):
        for c in range(columns):
            for start in range(0, len(right), TERMS):
                for i in range(members):
                    entry = out[a, c, i]
                    for b in range(start, start + TERMS):
                        if b < len(right):
                            entry += left[a, b, i] * right[b, c, i]
                    out[a, c, i] = entry


@lean
def _inverse_root(matrices: Array, least: float, row: Array, out: Array) -> None:
    """Build L⁻¹ row by row. If l is the new `row` of L, then the new row of L⁻¹ is (−lᵀL⁻¹, 1) / pivot."""
    size, _, members = out.shape
    for j in range(size):
        row[:] = 0.0
        for a in range(j):
            for b in range(a + 1):
                for i in range(members):
                    row[a, i] += out[a, b, i] * matrices[j, b, i]
            for i in range(members):
                row[j, i] += row[a, i] ** 2
        for i in range(members):
            pivot = matrices[j, j, i] - row[j, i]
            out[j, j, i] = 1 / np.sqrt(least if pivot < least else pivot)
        for a in range(j):
            for i in range(members):
                row[a, i] *= out[j, j, i]
            for b in range(a + 1):
                for i in range(members):
                    out[j, b, i] -= row[a, i] * out[a, b, i]
