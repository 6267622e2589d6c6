"""Several outcomes as one function: a copy of a basis for each, side by side.

A point is a time, or its coordinates, with the number of the outcome after them.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek._util.rows import Rows
from trek.data.selection import level_name
from trek.spaces.basis import Basis
from trek.spaces.domain import Rule


@dataclass(frozen=True, eq=False)
class Stacked(Basis):
    """Outcome o has the functions of `base` times `units[o]`. Inner products divide by those units."""

    base: Basis
    names: tuple[Hashable, ...]
    units: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", len(self.names) * self.base.size)

    def __call__(self, times: ArrayLike) -> Array:
        return self.rows(np.asarray(times)).dense()

    def rows(self, times: Array) -> Rows:
        return self._placed(self.base.rows(times_of(times)), times)

    def derivatives(self, times: Array, order: int) -> Array:
        values = self.base.derivatives(times_of(times), order)
        return self._placed(Rows.single(np.zeros(len(times)), values, self.base.size), times).dense()

    def _placed(self, rows: Rows, points: Array) -> Rows:
        first = rows.first + self.base.size * outcome_of(points)
        return replace(rows, first=first, values=self.units_at(points)[:, None] * rows.values, size=self.size)

    def units_at(self, times: Array) -> Array:
        return np.asarray(self.units[outcome_of(times)])

    def rule_for_outcomes(self, rule: Rule | None, scaled: bool) -> Rule | None:
        """If `scaled`, the rule integrates each outcome's values divided by its unit."""
        return None if rule is None and scaled else self._extended(*(rule or self.base.quadrature()), scaled)

    def _extended(self, nodes: Array, weights: Array, scaled: bool) -> Rule:
        points = np.vstack([with_outcome(nodes, number) for number in range(len(self.names))])
        return points, np.outer(self.units ** (-2.0 * scaled), weights).ravel()

    def quadrature(self) -> tuple[Array, Array]:
        return self._extended(*self.base.quadrature(), scaled=True)

    @cached_property
    def gram(self) -> Array:
        return np.kron(np.eye(len(self.names)), self.base.gram)

    @cached_property
    def lines(self) -> Array:
        return np.kron(np.eye(len(self.names)), self.base.lines)

    @cached_property
    def roughness(self) -> Array:
        return np.kron(np.eye(len(self.names)), self.base.curvature)

    @property
    def outcomes(self) -> tuple[Hashable, ...]:
        return self.names

    @property
    def single(self) -> Basis:
        return self.base

    @property
    def arrays(self) -> dict[str, Array]:
        return {"units": self.units}

    @property
    def width(self) -> int:
        return self.base.width


def with_outcome(times: Array, number: int) -> Array:
    return np.column_stack([times, np.full(len(times), float(number))])


def times_of(points: Array) -> Array:
    return points[:, 0] if points.shape[1] == 2 else points[:, :-1]


def outcome_of(points: Array) -> Array:
    return points[:, -1].astype(np.int64)


def outcome_number(names: tuple[Hashable, ...], name: Hashable) -> int:
    """The position of an outcome among a model's. A number and its text are the same name."""
    texts = list(map(level_name, names))
    if name is None and len(names) == 1:
        return 0
    if name is None or level_name(name) not in texts:
        have = f"the outcomes {list(names)}" if names else "one outcome, without a name"
        raise DataError(
            f"the model has {have}: " + ("say which with outcome=" if name is None else f"{name!r} is not known")
        )
    return texts.index(level_name(name))
