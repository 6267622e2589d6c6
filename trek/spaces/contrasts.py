"""The values, slopes and curvatures of a function as linear forms in its coefficients, which its prior penalizes."""

from typing import NamedTuple

import numpy as np

from trek._util.arrays import Array
from trek._util.rows import Rows

ORDERS = 3  # values, slopes and curvatures


class Contrasts(NamedTuple):
    """Several kinds of linear form. A prior gives each kind a weight of its own."""

    rows: list[Rows]  # the forms of each kind
    orders: list[list[int]]  # the orders of the differences that each kind takes
    places: Array = np.zeros(0)  # where in [0, 1] the first forms act, if their weights may change over time


def spline_differences(sites: Array, greville: Array) -> tuple[list[int], list[Array]]:
    """Divided differences of spline coefficients, in warped time (`sites`) and in original time (`greville`)."""
    orders = list(range(min(ORDERS, len(sites))))
    tables = [differences(sites, order) for order in orders]
    if len(orders) == ORDERS:
        # Slope and curvature in plain time too, so that a Brownian path or a straight line can ignore the warp.
        # Both are scaled to the size of the warped ones: the slopes as a whole, and the curvatures one by one,
        # since the cubes of uneven gaps would differ too much.
        plain = greville + 1e-13 * sites  # a repeated knot can make two of them equal
        bends = differences(plain, 2)
        slopes = differences(plain, 1)
        tables.append(slopes * np.median(tables[1][:, 1] / slopes[:, 1]))
        tables.append(bends * abs(tables[2][:, 1:2] / bends[:, 1:2]))
        orders += [1, 2]
    return orders, tables


def differences(sites: Array, order: int) -> Array:
    """Divided differences, scaled so that their squares sum to the integral of the squared derivative."""
    values = np.ones((len(sites), 1))
    lengths = np.gradient(sites) if len(sites) > 1 and not order else np.ones(1)
    for step in range(1, order + 1):
        lengths = (sites[step:] - sites[:-step]) / step
        zeros = np.zeros((len(lengths), 1))
        values = (np.hstack([zeros, values[1:]]) - np.hstack([values[:-1], zeros])) / lengths[:, None]
    return values * np.sqrt(lengths)[:, None]


def midpoints(values: Array, order: int) -> Array:
    return (values[order:] + values[: len(values) - order]) / 2
