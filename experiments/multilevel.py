"""Simulated subjects with several curves each, and their paths as the true model predicts them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from trek._util.arrays import Array

GRID = np.linspace(0, 1, 51)
VARIANCES = np.array([1, 0.5, 0.25, 0.125])
FINE = np.linspace(0, 1, 201)  # on which the rough processes are drawn; all times lie on it
Factor = Callable[[Array], Array]  # F(t), with the covariance F(s)F(t)ᵀ


def waves(t: Array) -> Array:
    angles = 2 * np.pi * np.outer(t, [1, 1, 2, 2])
    return np.sqrt(2 * VARIANCES) * np.where([True, False, True, False], np.sin(angles), np.cos(angles))


def polynomials(t: Array) -> Array:
    return np.polynomial.legendre.legvander(2 * t - 1, 3) * np.sqrt(VARIANCES * np.array([1, 3, 5, 7]))


def ornstein_uhlenbeck(rate: float, variance: float) -> Factor:
    root = np.linalg.cholesky(variance * np.exp(-rate * abs(FINE[:, None] - FINE)))
    return lambda t: root[np.round((len(FINE) - 1) * t).astype(int)]


class Design(NamedTuple):
    between: Factor = waves
    within: Factor = polynomials
    points: tuple[int, int] | None = None  # of a curve; by default it is seen on the whole grid
    repeats: tuple[int, int] = (1, 5)
    noise: float = 0.5


ROUGH = ornstein_uhlenbeck(2, 1), ornstein_uhlenbeck(5, 0.5)
DESIGNS = {
    "3 to 9 points": Design(points=(3, 9)),
    "7 to 12 points": Design(points=(7, 12)),
    "a grid of 51": Design(),
    "rough, 7 to 12 points": Design(*ROUGH, points=(7, 12)),
    "rough, a grid of 51": Design(*ROUGH),
}


def mean(t: Array) -> Array:
    return np.sin(3 * t)


@dataclass(frozen=True)
class Study:
    design: Design
    frame: pd.DataFrame  # id, day, time and value
    subjects: Array  # their paths on the `GRID`
    curves: Array

    @classmethod
    def draw(cls, design: Design, random: np.random.Generator, n: int, grid: Array = GRID) -> "Study":
        repeats = random.integers(design.repeats[0], design.repeats[1] + 1, n)
        ids = np.arange(n).repeat(repeats)
        between, within = design.between(grid), design.within(grid)
        subjects = mean(grid) + random.standard_normal((n, between.shape[1])) @ between.T
        curves = subjects[ids] + random.standard_normal((len(ids), within.shape[1])) @ within.T
        seen = np.ones(curves.shape, dtype=bool)
        if design.points:
            counts = random.integers(design.points[0], design.points[1] + 1, (len(ids), 1))
            seen = random.random(curves.shape).argsort(axis=1) < counts
        rows, columns = np.nonzero(seen)
        days = np.arange(len(ids)) - np.searchsorted(ids, ids)
        values = curves[seen] + design.noise * random.standard_normal(len(rows))
        frame = pd.DataFrame({"id": ids[rows], "day": days[rows], "time": grid[columns], "value": values})
        return cls(design, frame, subjects, curves)

    def covariance(self, part: str) -> Array:
        factor = getattr(self.design, part)(GRID)
        return factor @ factor.T

    def covariance_error(self, part: str, estimate: Array) -> float:
        """The relative squared error."""
        return float(np.square(estimate - self.covariance(part)).sum() / np.square(self.covariance(part)).sum())

    def ideal_subjects(self) -> Array:
        """Each subject's path given all its points, by explicit Gaussian conditioning under the true model."""
        design = self.design
        paths = []
        for _, rows in self.frame.groupby("id"):
            t, day = rows.time.to_numpy(), rows.day.to_numpy()
            between, within = design.between(t), design.within(t)
            covariance = (
                between @ between.T + within @ within.T * (day[:, None] == day) + design.noise**2 * np.eye(len(t))
            )
            paths.append(design.between(GRID) @ (between.T @ np.linalg.solve(covariance, rows.value - mean(t))))
        return mean(GRID) + np.array(paths)

    def paths_error(self, subjects: Array) -> float:
        """The root mean squared error of the subjects' paths, over that under the true model."""
        errors = [np.mean((paths - self.subjects) ** 2) for paths in (subjects, self.ideal_subjects())]
        return float(np.sqrt(errors[0] / errors[1]))

    @property
    def table(self) -> pd.DataFrame:
        """A row for each id and day, and a column for each time of the `GRID`."""
        return self.frame.pivot_table("value", ["id", "day"], "time").reindex(columns=GRID)


def _trial(times: Array, table: Array, repeats: int, groups: Array) -> pd.DataFrame:
    ids, days = np.divmod(np.arange(len(table)), repeats)
    curves = {"id": ids, "day": days, "group": np.where(groups, "b", "a")}
    frame = pd.DataFrame({name: column.repeat(len(times)) for name, column in curves.items()})
    return frame.assign(time=np.tile(times, len(table)), value=table.ravel())


def days_of_two_arms(random: np.random.Generator) -> pd.DataFrame:
    """30 subjects with seven days of eight points. The arms do not differ."""
    t = np.linspace(0, 1, 8)
    between, within = (np.linalg.cholesky(np.exp(-rate * abs(t - t[:, None]))).T for rate in (1, 3))
    table = (random.normal(size=(30, 8)) @ between).repeat(7, axis=0) + 0.6 * random.normal(size=(210, 8)) @ within
    return _trial(t, table + random.normal(0, 0.4, table.shape), 7, np.arange(210) // 7 % 2)


def _strides(random: np.random.Generator, subjects: int, repeats: int) -> tuple[Array, Array]:
    t = np.linspace(0, 100, 26)
    angles = 2 * np.pi * t / 100
    shapes = np.array([np.ones(len(t)), np.sin(angles), np.cos(angles), np.sin(2 * angles)])
    scores = random.normal(0, [4, 3, 2, 1], (subjects, 4)).repeat(repeats, axis=0)
    table = 30 - 25 * np.cos(angles) + random.normal(scores, [1, 1, 1, 0.7]) @ shapes
    return t, random.normal(table, 0.3)


def strides_of_two_groups(random: np.random.Generator) -> pd.DataFrame:
    """16 subjects with five strides each. The groups do not differ."""
    return _trial(*_strides(random, 16, 5), 5, np.arange(80) >= 40)


def paired_strides(random: np.random.Generator) -> pd.DataFrame:
    """17 subjects without and with a device, which adds a bump of half the sd between subjects."""
    t, table = _strides(random, 17, 2)
    table[1::2] += 2.5 * np.exp(-0.5 * ((t - 55) / 10) ** 2)
    return _trial(t, table, 2, np.arange(34) % 2)


TRIALS = {
    "30 subjects of 7 days, no effect": days_of_two_arms,
    "16 subjects of 5 strides, no effect": strides_of_two_groups,
    "17 subjects in two conditions, with an effect": paired_strides,
}
