"""Curves as arrays for conditioning, a batch at a time, with the curves of one design side by side.

Curves have the same design if they have the same times, outcomes and weights. Whatever does not depend on the values
is then computed once for all of them, so that a complete table costs little more than reading it. Counts and
censored values have precisions that depend on the values, so curves with any of those share nothing. Repeated
curves have the same design only if their subjects' other curves agree too, and a batch holds whole subjects.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from trek._util.arrays import Array, offsets_of, ranges, runs
from trek._util.rows import RepeatedRows, Rows
from trek._util.threads import cached_property
from trek.data import scan
from trek.data.covariates import Terms, design_matrix
from trek.data.curves import Curves
from trek.estimators.families.base import Family, Observed
from trek.estimators.families.outcomes import Families
from trek.spaces.basis import Basis

BATCH = 1_000_000  # the matrix entries and points in a batch; with fewer, threads wait for each other
OWN_BATCH = 125_000  # matrix entries that the curves of one design must save to get a batch of their own


@dataclass(frozen=True, eq=False, kw_only=True)
class Layout:
    """The basis, the families, the covariates' terms, and the working units: (latent value − level) / scale."""

    basis: Basis
    level: Array  # for each outcome
    scale: Array
    terms: Terms = ()
    families: Families = Families()
    nested: bool = False  # whether a subject's curves share a part of their deviation from the mean
    weight: float = 1.0  # the known weights are divided by this typical weight

    @property
    def width(self) -> int:
        """The width of every banded matrix."""
        return self.basis.width

    def designs(self, curves: Curves, places: Array) -> tuple[Array, Array, Array]:
        """For each curve at `places`, the index of its design, of its subject's set of designs, and of its subject."""
        subjects = np.unique(curves.subjects[places], return_inverse=True)[1] if self.nested else places
        if not self.families.all_exact(curves):
            return places, subjects, subjects
        own = curves.designs[places]
        return own, scan.hashes_of_groups(own, subjects)[subjects] if self.nested else own, subjects


def batch_places(layout: Layout, curves: Curves, vector: int, matrix: int, entries: int = 0) -> list[Array]:
    """The positions of each batch's curves, sorted by their subjects' design.

    A curve takes `matrix` entries of memory beside its points, or only `vector` if its batch has a single design.
    A batch takes about `BATCH` entries in all, or `entries` if that is more.
    """
    own, kin, subjects = layout.designs(curves, np.arange(len(curves)))
    places = np.lexsort((subjects, kin)) if layout.nested else np.argsort(own, kind="stable")
    firsts = np.flatnonzero(_changes(kin[places]))
    copies = np.diff(firsts, append=len(places))
    single = np.add.reduceat(_changes(kin[places], own[places]), firsts, dtype=np.int64) == 1
    common = single & (copies > 1) & (copies * matrix > OWN_BATCH)
    groups = [(places[first : first + count], vector) for first, count in np.c_[firsts, copies][common]]
    groups.append((places[~common.repeat(copies)], matrix))
    counts, entries = curves.counts, max(entries, BATCH)
    return [batch for group, cost in groups for batch in _split(group, counts[group] + cost, subjects[group], entries)]


def fitting_places(layout: Layout, curves: Curves, entries: int = 0) -> list[Array]:
    """The `batch_places` of a fit, whose matrices are bands."""
    return batch_places(layout, curves, layout.basis.size, layout.basis.size * layout.width, entries)


def batches_of(layout: Layout, curves: Curves) -> list["Batch"]:
    """All the curves, in the batches of a fit."""
    return [Batch(layout, curves, places) for places in fitting_places(layout, curves)]


def _split(places: Array, costs: Array, subjects: Array, entries: int) -> list[Array]:
    ends = np.r_[np.flatnonzero(_changes(subjects)), len(places)]
    total = offsets_of(costs)[ends]
    count = 2 * np.ceil(total[-1] / entries / 2) if total[-1] > entries / 2 else 1  # even, for two threads
    return [places[ends[start] : ends[stop]] for start, stop in runs(total, total[-1] / count + 1) if stop > start]


def _changes(*columns: Array) -> Array:
    """Find where each run of equal rows begins."""
    changes = np.ones(len(columns[0]), dtype=bool)
    changes[1:] = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    return changes


class Nesting:
    """The subject of each curve of a batch.

    Subjects of one *kind* have the same set of designs, and are adjacent in the batch.
    """

    def __init__(self, subjects: Array, kin: Array, firsts: Array) -> None:
        self.subjects = np.unique(subjects, return_inverse=True)[1]
        self.sizes = np.bincount(self.subjects)  # the curves of each subject
        self._members = sparse.csr_array((np.ones(len(subjects)), (np.arange(len(subjects)), self.subjects)))
        self.kinds = np.cumsum(_changes(kin[firsts])) - 1  # the kind of each design
        self._first_designs = np.flatnonzero(_changes(kin[firsts]))
        # For each design, 1 / the number of curves of a subject that has it.
        self.shares = 1 / self.sizes[self.subjects[firsts]]
        copies = np.diff(firsts, append=len(subjects))
        self.counts = np.round(np.add.reduceat(copies * self.shares, self._first_designs))  # the subjects of each kind
        self._multiplicities = copies / self.counts[self.kinds]

    def by_subject(self, values: Array) -> Array:
        """Sum a stack over the curves of each subject."""
        sums = values.reshape(-1, values.shape[-1]) @ self._members
        return np.asarray(sums).reshape(*values.shape[:-1], len(self.sizes))

    def by_kind(self, values: Array) -> Array:
        """Sum a stack over the designs that one subject of each kind has."""
        return np.add.reduceat(values * self._multiplicities, self._first_designs, axis=-1)


class Batch:
    """The curves at the indices `places`. Curves with the same design must be adjacent.

    `rows` and `values` run over the points of all the curves. `design_rows`, `points`, `times`, `outcome` and
    `weights` run over the points of one curve of each design. `values` are on the latent scale, in working
    units. They are undefined at the `inexact` points (counts, censored values), which `observations` groups by family.
    """

    def __init__(self, layout: Layout, curves: Curves, places: Array) -> None:
        self.layout = layout
        own_designs, kin, subjects = layout.designs(curves, places)
        # The order of the given places.
        self.order = np.lexsort((own_designs, kin)) if layout.nested else np.arange(len(places))
        self.places = places = places[self.order]
        self.counts = curves.offsets[places + 1] - curves.offsets[places]
        self.starts = offsets_of(self.counts)[:-1]
        self.regressors = np.vstack([np.ones(len(places)), design_matrix(layout.terms, curves, places).T])
        self._firsts = np.flatnonzero(_changes(kin[self.order], own_designs[self.order]))
        self.nesting = Nesting(subjects[self.order], kin[self.order], self._firsts) if layout.nested else None
        self.copies = np.diff(self._firsts, append=len(places))  # the number of curves of each design
        self.design_counts = self.counts[self._firsts]

        own = curves.rows_of(places[self._firsts])
        self.points = curves.points[own].astype(float, copy=False)
        self.times = self.points if curves.outcome is None else curves.times[own].astype(float, copy=False)
        self.outcome = np.zeros(len(self.times), dtype=np.int64) if curves.outcome is None else curves.outcome[own]
        self.weights = np.ones(len(self.times)) if curves.weights is None else curves.weights[own] / layout.weight
        rows = layout.basis.rows(self.points)
        designs = len(self.copies)
        self.design_rows = replace(rows, owner=np.arange(designs).repeat(self.design_counts), count=designs)

        self.rows: Rows | RepeatedRows = self.design_rows
        self._table = designs == 1 < len(places)  # whether the points form a matrix, with a row for each curve
        self._spots: Array | None = None  # otherwise, the position of each point among the points of the designs
        if self._table:
            self.rows = RepeatedRows(rows, len(places))
        elif designs < len(places):
            spots = ranges(offsets_of(self.design_counts)[:-1].repeat(self.copies), self.counts)
            owner = np.arange(len(places)).repeat(self.counts)
            first, values = (array.take(spots, axis=0) for array in (rows.first, rows.values))
            self.rows = replace(rows, first=first, values=values, owner=owner, count=len(places))
            self._spots = spots
        own = curves.rows_of(places)
        level, scale = (
            each if len(each) == 1 else self.at_points(each[self.outcome]) for each in (layout.level, layout.scale)
        )
        values = curves.values[own]
        self.inexact = np.zeros(0, dtype=np.int64)
        self.observations: list[tuple[Family, slice, Observed]] = []
        self.log_jacobian = 0.0  # the log Jacobian of the exact latent values with respect to the values
        if not layout.families.plain(curves):
            values = self._latent_values(curves, own)
        self.values = np.subtract(values, level, dtype=float)
        self.values /= scale
        self.cache: dict[object, Array] = {}  # for what a fit computes from the times once, and uses in every step

    def _latent_values(self, curves: Curves, rows: Array | slice) -> Array:
        latent = np.zeros(self.counts.sum())
        inexact = []
        start = 0
        for family, own, observed in self.layout.families.groups(curves, rows):
            exact = family.exact(observed)
            latent[own[exact]] = family.link(observed.values[exact])
            self.log_jacobian += family.log_slopes(observed.values[exact])
            inexact.append(own[~exact])
            self.observations.append((family, slice(start, start + len(inexact[-1])), observed.at(~exact)))
            start += len(inexact[-1])
        self.inexact = np.concatenate([self.inexact, *inexact])
        return latent

    @cached_property
    def exact(self) -> Array:
        """A mask of the curves that have only exact values."""
        return np.diff(np.searchsorted(np.sort(self.inexact), offsets_of(self.counts))) == 0

    def at_curves(self, values: Array) -> Array:
        """Expand a stack from one member per design to one per curve. A stack of one is left as it is."""
        return values if len(self.copies) in (1, len(self.counts)) else values.repeat(self.copies, axis=-1)

    def times_curves(self, matrices: Array, vectors: Array) -> Array:
        """The matrix of each curve's design times that curve's vector."""
        if len(self.copies) == 1:
            return np.asarray(matrices[:, :, 0] @ vectors)
        return np.einsum("abn,bn->an", self.at_curves(matrices), vectors)

    def by_design(self, values: Array) -> Array:
        """Sum a stack over the curves of each design."""
        return values if self.rows is self.design_rows else np.add.reduceat(values, self._firsts, axis=-1)

    def at_points(self, values: Array) -> Array:
        """Repeat values at the designs' points for each of their curves."""
        if self._table:
            return np.tile(values, len(self.counts))
        return values if self._spots is None else values.take(self._spots, axis=-1)

    def scaled(self, values: Array, gains: Array) -> Array:
        """Values at the curves' points, times `gains` at the designs' points."""
        if self._table:
            return np.asarray(values.reshape(*values.shape[:-1], len(self.counts), -1) * gains).reshape(values.shape)
        return np.asarray(values * self.at_points(gains))

    def moments(self, values: Array, means: Array, weights: Array) -> tuple[Array, Array]:
        """`Rows.moments` of values at the curves' points, for `weights` at the designs' points."""
        return self.rows.moments(values, means, weights if self._table else self.at_points(weights))

    def by_design_point(self, values: Array) -> Array:
        """Sum values at the curves' points over the curves of each design."""
        if self._table:
            return np.asarray(values.reshape(len(self.counts), -1).sum(axis=0))
        return values if self._spots is None else np.bincount(self._spots, values)

    def by_curve(self, values: Array) -> Array:
        """Sum values at the curves' points within each curve."""
        if self.counts.all():
            return np.add.reduceat(values, self.starts)
        return np.bincount(self.rows.owner, values, len(self.counts)).astype(float)

    def largest(self, sizes: Array) -> Array:
        """The maximum of `sizes` over each curve's points, or 0 for a curve without points."""
        seen = self.counts > 0
        largest = np.zeros(len(seen))
        largest[seen] = np.maximum.reduceat(sizes, self.starts[seen])
        return largest

    def by_subject(self, values: Array) -> Array:
        """Sum a stack over the curves of each subject."""
        return self.nesting.by_subject(values) if self.nesting else values

    @cached_property
    def shares(self) -> Array:
        """For each curve, one over the number of its subject's curves."""
        return self.nesting.shares.repeat(self.copies) if self.nesting else np.ones(len(self.counts))

    def by_outcome(self, values: Array) -> Array:
        """Sum values at the designs' points within each outcome."""
        count = len(self.layout.level)
        return np.bincount(self.outcome, values, count) if count > 1 else values.sum(keepdims=True, dtype=float)
