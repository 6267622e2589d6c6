"""Sufficient statistics of a long table, which make the cost of a step independent of its number of rows.

For curves of one design, the objective and its gradient depend only on the mean and the covariance of their
covariates and values. If each curve has d such numbers, d + 1 artificial curves have the same mean and covariance, and
each of them then stands for n / (d + 1) real ones.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import lapack

from trek._util.arrays import Array
from trek._util.records import Additive, total
from trek._util.threads import serial_blas, threaded
from trek.data.curves import Curves, joined
from trek.data.sources import Source
from trek.estimators.batches import Batch, Layout, batch_places, batches_of

LONG = 4  # a table is summarized only if it has at least this many rows per column
COMMON = 0.95  # the share of the curves that must have its design; the others are kept as they are


@dataclass(frozen=True, eq=False)
class Products(Additive):
    """Sums over the rows of a table, with z a row's covariates and values less a fixed centre."""

    count: int
    sums: Array  # Σ z
    squares: Array  # Σ z zᵀ
    log_jacobian: float
    others: list[Curves]  # the curves that do not have the table's design


def summary(layout: Layout, source: Source, sample: Curves) -> list[tuple[Batch, float]]:
    """Make weighted batches that have the source's sums.

    Returns an empty list if the sample shows that the source is not a long table.
    """
    _, firsts, copies = np.unique(sample.designs, return_index=True, return_counts=True)
    row = sample[firsts[copies.argmax()]]
    size = len(layout.terms) + len(row.values)
    if layout.nested or not layout.families.all_exact(sample) or source.columns.censored is not None:
        return []
    if copies.max() < COMMON * len(sample) or source.extent.curves < LONG * size:
        return []
    centre = _columns(Batch(layout, row, np.arange(1)))[0]
    found = source.reduce(partial(_products, layout, row.designs[0], centre))
    points = centre + _sigma_points(found.sums / found.count, found.squares / found.count)
    weighted = []
    for batch in batches_of(layout, row[[0] * len(points)]):
        batch.regressors[1:], values = np.split(points[batch.places].T, [len(layout.terms)])
        batch.values, batch.log_jacobian = values.T.ravel(), found.log_jacobian * len(batch.places) / found.count
        weighted.append((batch, found.count / len(points)))
    return weighted + [(batch, 1.0) for batch in (batches_of(layout, joined(found.others)) if found.others else ())]


def _columns(batch: Batch) -> Array:
    return np.hstack([batch.regressors[1:].T, batch.values.reshape(len(batch.places), -1)])


def _products(layout: Layout, design: int, centre: Array, curves: Curves) -> Products:
    def part(places: Array) -> Products:
        batch = Batch(layout, table, places)
        rows = _columns(batch) - centre
        return Products(len(rows), rows.sum(axis=0), rows.T @ rows, batch.log_jacobian, [])

    same = curves.designs == design
    others = Products(0, 0 * centre, np.zeros((len(centre),) * 2), 0.0, [] if same.all() else [curves[~same]])
    if not same.any():
        return others
    table = curves if same.all() else curves[same]
    with serial_blas():
        return others + total(threaded(part, batch_places(layout, table, 0, 0, len(centre) ** 2)))


def _sigma_points(mean: Array, second: Array) -> Array:
    """d + 1 rows that have this mean and these second moments."""
    size = len(mean)
    factor, pivots, rank, _ = lapack.dpstrf(second - np.outer(mean, mean))  # Cholesky's, of any rank
    root = np.zeros((size + 1, size))
    root[1 : rank + 1, pivots - 1] = np.triu(factor[:rank])
    # Householder's reflection takes the first axis, along which the columns are 0, to the direction of the ones.
    normal = np.full(size + 1, 1 / np.sqrt(size + 1)) - np.eye(size + 1, 1)[:, 0]
    return np.asarray(mean + np.sqrt(size + 1) * (root - np.outer(2 * normal / (normal @ normal), normal @ root)))
