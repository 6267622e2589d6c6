"""A fitted model's verdict on each point of some curves: an inlier, a suspect that stays, or a gross error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trek._util.arrays import Array
from trek.data.curves import Curves
from trek.data.scan import point_keys
from trek.estimators.contamination import FLAGGED, Screen
from trek.estimators.estimate import Estimate
from trek.estimators.outliers.deletion import Judge
from trek.estimators.prior import Prior


@dataclass(frozen=True, eq=False)
class Verdicts:
    """The verdicts on the points of some curves. Every mask has an entry for each point."""

    curves: Curves
    screen: Screen | None
    deleted: Array  # whether the other points of its curve contradict it
    chances: Array  # for each point that is deleted, the probability that it is a gross error

    @classmethod
    def of(cls, estimate: Estimate, curves: Curves, searched: Array | None = None) -> "Verdicts":
        """Search the suspicious curves, or those of a mask."""
        screen = estimate.screen
        deleted = np.zeros(len(curves.values), dtype=bool)
        if screen is None:
            return cls(curves, screen, deleted, np.zeros(0))
        judge = Judge(Prior.banded(estimate))
        searched = judge.suspicious(curves, screen.law) if searched is None else searched
        if not searched.any():
            return cls(curves, screen, deleted, np.zeros(0))
        some = curves[searched]
        sizes, found = judge.studentized(some, screen.law)
        found &= ~on_a_scale(some, screen)
        deleted[curves.rows_of(np.flatnonzero(searched))] = found
        return cls(curves, screen, deleted, screen.law.probability(sizes[found]))

    @property
    def probabilities(self) -> Array:
        """The probability that each point is a gross error."""
        probabilities = np.zeros(len(self.deleted))
        probabilities[self.deleted] = self.chances
        return probabilities

    @cached_property
    def suspects(self) -> Array:
        """The points that are more likely gross errors than not."""
        suspects = self.deleted.copy()
        suspects[self.deleted] = self.chances > FLAGGED
        return suspects

    @cached_property
    def isolated(self) -> Array:
        """The suspects whose neighbours in time are not contradicted too; under "auto", all suspects."""
        if not (self.screen and self.screen.rare and self.suspects.any()):
            return self.suspects
        earlier, later = self._successive
        both = self.deleted[earlier] & self.deleted[later]
        isolated = self.suspects.copy()
        isolated[earlier[both]] = isolated[later[both]] = False
        return isolated

    @cached_property
    def errors(self) -> Array:
        """The points that the fit left out, or that a prediction leaves out of a new curve."""
        errors = self._but_last(self.isolated)
        if self.screen and len(self.screen.left_out) + len(self.screen.kept):
            keys = keys_of(self.curves)
            errors = (errors & ~np.isin(keys, self.screen.kept)) | np.isin(keys, self.screen.left_out)
        return errors

    @cached_property
    def discarded(self) -> Array:
        """The points that a prediction leaves out."""
        return self._but_last(self.errors)

    def _but_last(self, points: Array) -> Array:
        """Unflag each curve's last point under "rare", since it could as well be the start of a change."""
        if not (self.screen and self.screen.rare and points.any()) or self.curves.times.ndim > 1:
            return points
        followed = np.zeros(len(points), dtype=bool)
        followed[self._successive[0]] = True
        return points & followed

    @cached_property
    def _successive(self) -> tuple[Array, Array]:
        """Each point that has a successor in its curve and outcome, and that successor."""
        curves = self.curves
        series = curves.owners * len(curves.outcomes or [0]) + (0 if curves.outcome is None else curves.outcome)
        order = np.lexsort((curves.values, *np.atleast_2d(curves.times.T), series))
        same = np.diff(series[order]) == 0
        return order[:-1][same], order[1:][same]


def on_a_scale(curves: Curves, screen: Screen) -> Array:
    """A mask of the values that lie within a rating scale of their outcome."""
    outcome = 0 if curves.outcome is None else curves.outcome
    found = np.zeros(len(curves.values), dtype=bool)
    for number, low, high in screen.scales:
        found |= (outcome == number) & (low <= curves.values) & (curves.values <= high)
    return found


def keys_of(curves: Curves) -> Array:
    return point_keys([curves.points, curves.values], curves.offsets)
