"""Curves in working units, a batch at a time, with the curves of one design side by side.

Curves have the same design if they have the same times, outcomes and weights. All that does not depend on the values
is then computed once for all of them, so that a complete table costs little more than reading it.
"""

from dataclasses import replace

import numpy as np

from trek._util.arrays import Array, offsets_of, ranges, runs
from trek.data.covariates import design_matrix
from trek.data.curves import Curves
from trek.estimators.likelihood.noise import NoiseFamily
from trek.estimators.likelihood.parameters import Structure

BATCH = 250_000  # band entries and points that are worked on at a time; with fewer, threads wait for each other
SHARED_COST = 0.25  # of a curve whose design another has paid for


def batch_places(structure: Structure, curves: Curves) -> list[Array]:
    """The positions of each batch's curves. Empty curves are left out."""
    seen = np.flatnonzero(curves.counts)
    places = seen[np.argsort(curves.designs[seen], kind="stable")]
    new = _first_of_design(curves.designs[places])
    cost = (curves.counts[places] + structure.basis.size * structure.width) * np.where(new, 1, SHARED_COST)
    total = np.r_[0, np.cumsum(cost)]
    count = 2 * np.ceil(total[-1] / BATCH / 2) if total[-1] > BATCH / 2 else 1  # even, for two threads
    return [places[start:stop] for start, stop in runs(total, total[-1] / count + 1) if stop > start]


def _first_of_design(designs: Array) -> Array:
    return np.concatenate([[True], designs[1:] != designs[:-1]])


class Batch:
    """The curves at some `places`, which are sorted by design.

    `rows` and `values` run over the curves' points. `design_rows`, `times`, `outcome` and `weights` run over those
    of one curve of each design.
    """

    def __init__(self, structure: Structure, curves: Curves, places: Array) -> None:
        self.places = places
        self.counts = curves.offsets[places + 1] - curves.offsets[places]
        self.covariates = design_matrix(structure.terms, curves, places).T
        self._firsts = np.flatnonzero(_first_of_design(curves.designs[places]))
        self.copies = np.diff(self._firsts, append=len(places))  # the curves of each design
        self.design_counts = self.counts[self._firsts]

        points = ranges(curves.offsets[places[self._firsts]], self.design_counts)
        self.times = curves.times[points].astype(float, copy=False)
        self.outcome = np.zeros(len(points), dtype=np.int64) if curves.outcome is None else curves.outcome[points]
        self.weights = np.ones(len(points)) if curves.weights is None else curves.weights[points] / structure.weight
        rows = structure.basis.rows(curves.points[points].astype(float, copy=False))
        designs = len(self.copies)
        self.design_rows = replace(rows, owner=np.arange(designs).repeat(self.design_counts), count=designs)

        self.rows = self.design_rows
        self._spots: Array | None = None  # of each point among those of the designs
        if designs < len(places):
            spots = ranges(offsets_of(self.design_counts)[:-1].repeat(self.copies), self.counts)
            owner = np.arange(len(places)).repeat(self.counts)
            first, values = (array.take(spots, axis=0) for array in (rows.first, rows.values))
            self.rows = replace(rows, first=first, values=values, owner=owner, count=len(places))
            self._spots = spots
            points = ranges(curves.offsets[places], self.counts)
        level, scale = (self.at_points(each[self.outcome]) for each in (structure.level, structure.scale))
        self.values = (curves.values[points] - level) / scale
        self.starts = offsets_of(self.counts)[:-1]
        self._outcomes = len(structure.level)
        self._features: dict[NoiseFamily, Array] = {}

    def noise_features(self, family: NoiseFamily) -> Array:
        """At the designs' points."""
        if family not in self._features:
            self._features[family] = family.features(self.times, self.outcome)
        return self._features[family]

    def at_curves(self, values: Array) -> Array:
        """A stack over the designs as one over the curves; that of a single design stays a stack of one."""
        return values if len(self.copies) in (1, len(self.counts)) else values.repeat(self.copies, axis=-1)

    def by_design(self, values: Array) -> Array:
        """Sums of a stack over the curves."""
        return values if self._spots is None else np.add.reduceat(values, self._firsts, axis=-1)

    def at_points(self, values: Array) -> Array:
        """Values at the designs' points as those at the curves'."""
        return values if self._spots is None else values.take(self._spots, axis=-1)

    def by_design_point(self, values: Array) -> Array:
        """Sums of a value for each of the curves' points."""
        return values if self._spots is None else np.bincount(self._spots, values)

    def by_curve(self, values: Array) -> Array:
        """Sums of a value for each of the curves' points."""
        return np.add.reduceat(values, self.starts)

    def by_outcome(self, values: Array) -> Array:
        """Sums of a value for each of the designs' points."""
        return np.bincount(self.outcome, values, self._outcomes)
