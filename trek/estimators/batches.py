"""Curves as arrays for conditioning, a batch at a time, with the curves of one design side by side.

Curves have the same design if they have the same times, outcomes and weights. Whatever does not depend on the values
is then computed once for all of them, so that a complete table costs little more than reading it. Counts and
censored values have precisions that depend on the values, so curves with any of those share nothing.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trek._util.arrays import Array, offsets_of, ranges, runs
from trek.data.covariates import Terms, design_matrix
from trek.data.curves import Curves
from trek.estimators.families.base import Family, Observed
from trek.estimators.families.outcomes import Families
from trek.spaces.basis import Basis

BATCH = 250_000  # matrix entries and points that are worked on at a time; with fewer, threads wait for each other


@dataclass(frozen=True, eq=False, kw_only=True)
class Layout:
    """The basis, the families, the covariates' terms, and the working units: (latent value − level) / scale."""

    basis: Basis
    level: Array  # for each outcome
    scale: Array
    terms: Terms = ()
    families: Families = Families()
    weight: float = 1.0  # the known weights are divided by this typical one

    @property
    def width(self) -> int:
        """The width of every banded matrix."""
        return self.basis.width

    def designs(self, curves: Curves) -> Array:
        """A number for each curve, which those of one design share."""
        return curves.designs if self.families.all_exact(curves) else np.arange(len(curves))


def batch_places(layout: Layout, curves: Curves, vector: int, matrix: int) -> list[Array]:
    """The positions of each batch's curves, sorted by design.

    A curve takes `matrix` entries of memory beside its points, or only `vector` if its batch has a single design.
    """
    designs = layout.designs(curves)
    places = np.argsort(designs, kind="stable")
    firsts = np.flatnonzero(_first_of_design(designs[places]))
    copies = np.diff(firsts, append=len(places))
    common = (copies > 1) & (copies * matrix > BATCH / 2)
    groups = [(places[first : first + count], vector) for first, count in np.c_[firsts, copies][common]]
    groups.append((places[~common.repeat(copies)], matrix))
    counts = curves.counts
    return [batch for group, cost in groups for batch in _split(group, counts[group] + cost)]


def _split(places: Array, costs: Array) -> list[Array]:
    total = offsets_of(costs)
    count = 2 * np.ceil(total[-1] / BATCH / 2) if total[-1] > BATCH / 2 else 1  # even, for two threads
    return [places[start:stop] for start, stop in runs(total, total[-1] / count + 1) if stop > start]


def _first_of_design(designs: Array) -> Array:
    return np.concatenate([[True], designs[1:] != designs[:-1]])


class Batch:
    """The curves at some `places`, among which those of one design are neighbours.

    `rows` and `values` run over the points of all the curves. `design_rows`, `points`, `times`, `outcome` and
    `weights` run over the points of one curve of each design. `values` are latent ones in working units, and mean
    nothing at the positions `inexact`. The `observations` of those are grouped by family.
    """

    def __init__(self, layout: Layout, curves: Curves, places: Array) -> None:
        self.layout = layout
        self.places = places
        self.counts = curves.offsets[places + 1] - curves.offsets[places]
        self.starts = offsets_of(self.counts)[:-1]
        self.regressors = np.vstack([np.ones(len(places)), design_matrix(layout.terms, curves, places).T])
        self._firsts = np.flatnonzero(_first_of_design(layout.designs(curves)[places]))
        self.copies = np.diff(self._firsts, append=len(places))  # the number of curves of each design
        self.design_counts = self.counts[self._firsts]

        own = ranges(curves.offsets[places[self._firsts]], self.design_counts)
        self.points = curves.points[own].astype(float, copy=False)
        self.times = self.points if curves.outcome is None else curves.times[own].astype(float, copy=False)
        self.outcome = np.zeros(len(own), dtype=np.int64) if curves.outcome is None else curves.outcome[own]
        self.weights = np.ones(len(own)) if curves.weights is None else curves.weights[own] / layout.weight
        rows = layout.basis.rows(self.points)
        designs = len(self.copies)
        self.design_rows = replace(rows, owner=np.arange(designs).repeat(self.design_counts), count=designs)

        self.rows = self.design_rows
        self._spots: Array | None = None  # the position of each point among the points of the designs
        if designs < len(places):
            spots = ranges(offsets_of(self.design_counts)[:-1].repeat(self.copies), self.counts)
            owner = np.arange(len(places)).repeat(self.counts)
            first, values = (array.take(spots, axis=0) for array in (rows.first, rows.values))
            self.rows = replace(rows, first=first, values=values, owner=owner, count=len(places))
            self._spots = spots
            own = ranges(curves.offsets[places], self.counts)
        level, scale = (self.at_points(each[self.outcome]) for each in (layout.level, layout.scale))
        values = curves.values[own]
        self.inexact = np.zeros(0, dtype=np.int64)
        self.observations: list[tuple[Family, slice, Observed]] = []
        self.log_jacobian = 0.0  # of the exact latent values with respect to the values
        if not layout.families.plain(curves):
            values = self._latent_values(curves, own)
        self.values = (values - level) / scale
        self.cache: dict[object, Array] = {}  # for what a fit computes from the times once, and uses in every step

    def _latent_values(self, curves: Curves, rows: Array) -> Array:
        latent = np.zeros(len(rows))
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
        """Which curves have only exact values."""
        return np.bincount(self.rows.owner[self.inexact], minlength=len(self.counts)) == 0

    def at_curves(self, values: Array) -> Array:
        """Repeat a stack over the designs for each of their curves. A single design's stays a stack of one."""
        return values if len(self.copies) in (1, len(self.counts)) else values.repeat(self.copies, axis=-1)

    def by_design(self, values: Array) -> Array:
        """Sum a stack over the curves of each design."""
        return values if self._spots is None else np.add.reduceat(values, self._firsts, axis=-1)

    def at_points(self, values: Array) -> Array:
        """Repeat values at the designs' points for each of their curves."""
        return values if self._spots is None else values.take(self._spots, axis=-1)

    def by_design_point(self, values: Array) -> Array:
        """Sum values at the curves' points over the curves of each design."""
        return values if self._spots is None else np.bincount(self._spots, values)

    def by_curve(self, values: Array) -> Array:
        """Sum values at the curves' points within each curve."""
        if self.counts.all():
            return np.add.reduceat(values, self.starts)
        return np.bincount(self.rows.owner, values, len(self.counts)).astype(float)

    def by_outcome(self, values: Array) -> Array:
        """Sum values at the designs' points within each outcome."""
        return np.bincount(self.outcome, values, len(self.layout.level))
