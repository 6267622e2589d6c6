"""Seeded studies with several outcomes, with a treatment, of growth and of surfaces, each with its truth."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import trek
from trek._util.arrays import Array

Random = np.random.Generator
UNITS = {"albumin": 0.5, "crp": 1.0, "platelets": 80.0}
SCORE_SDS = np.sqrt([1.0, 0.5, 0.25])
NOISE = 0.2  # its sd, in each outcome's unit
SIDES = np.array([360.0, 0.05])  # of the surfaces' rectangle


def _visits(random: Random, n: int, fewest: int, most: int) -> tuple[Array, Array]:
    ids = np.repeat(np.arange(n), random.integers(fewest, most + 1, n))
    return ids, random.random(len(ids))


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Three outcomes in unlike units that share three scores."""

    frame: pd.DataFrame
    scores: Array

    @classmethod
    def draw(cls, random: Random, n: int = 150, points: tuple[int, int] = (2, 5)) -> "Outcomes":
        scores = random.standard_normal((n, 3))
        parts = []
        for name, unit in UNITS.items():
            ids, t = _visits(random, n, *points)
            values = cls.mean(name, t) + (cls.loadings(name, t) * scores[ids]).sum(axis=1)
            values += NOISE * unit * random.standard_normal(len(t))
            parts.append(pd.DataFrame({"id": ids, "time": t, "test": name, "value": values}))
        return cls(frame=pd.concat(parts).sort_values("id", kind="stable", ignore_index=True), scores=scores)

    @staticmethod
    def mean(name: str, t: Array) -> Array:
        return UNITS[name] * (5 + np.sin(3 * t + list(UNITS).index(name)))

    @staticmethod
    def loadings(name: str, t: Array) -> Array:
        phases = np.pi * (np.outer(t, [1, 2, 3]) + np.array([1, 2, 3]) * list(UNITS).index(name) / 4)
        return UNITS[name] * np.sqrt(2) * np.sin(phases) * SCORE_SDS

    def ideal_scores(self) -> Array:
        """Their conditional expectations under the true model."""
        information = np.tile(np.eye(3), (len(self.scores), 1, 1))
        pulls = np.zeros_like(self.scores)
        for name, unit in UNITS.items():
            ids, t, values = (
                self.frame[self.frame.test == name][column].to_numpy() for column in ("id", "time", "value")
            )
            loadings = self.loadings(name, t) / (NOISE * unit)
            np.add.at(information, ids, loadings[:, :, None] * loadings[:, None])
            np.add.at(pulls, ids, loadings * ((values - self.mean(name, t)) / (NOISE * unit))[:, None])
        return np.linalg.solve(information, pulls[:, :, None])[:, :, 0]

    def paths(self, name: str, t: Array, scores: Array) -> Array:
        return self.mean(name, t) + scores @ self.loadings(name, t).T

    def error(self, predicted: dict[str, Array], t: Array) -> float:
        """The root mean squared error of the paths, each outcome in its unit."""
        errors = [(predicted[name] - self.paths(name, t, self.scores)) / unit for name, unit in UNITS.items()]
        return float(np.sqrt(np.mean(np.square(errors))))


def trial_loadings(t: Array) -> Array:
    return np.c_[np.ones(len(t)), np.sqrt(2) * np.sin(2 * np.pi * t), np.sqrt(2) * np.cos(2 * np.pi * t)] * SCORE_SDS


def trial_effect(t: Array, size: float) -> Array:
    return size * t**2


def trial(random: Random, size: float, n: int = 200) -> pd.DataFrame:
    """Two arms that part over time, and an age with the effect 0.02 a year throughout."""
    ids, t = _visits(random, n, 4, 8)
    treated = (np.arange(n) % 2)[ids]
    age = random.normal(60, 10, n)[ids]
    values = np.sin(3 * t) + treated * trial_effect(t, size) + 0.02 * age + 0.3 * random.standard_normal(len(t))
    values += (trial_loadings(t) * random.standard_normal((n, 3))[ids]).sum(axis=1)
    return pd.DataFrame(
        {"id": ids, "time": t, "value": values, "arm": np.where(treated, "drug", "control"), "age": age}
    )


@dataclass(frozen=True, eq=False)
class Growth:
    """Heights in cm from 2 to 18 years. Each is a sum of waves, so its derivatives are known."""

    curves: trek.Curves
    scores: Array

    @classmethod
    def draw(cls, random: Random, n: int = 100) -> "Growth":
        ids, t = _visits(random, n, 6, 12)
        ages = 2 + 16 * t
        scores = random.standard_normal((n, 3))
        heights = cls.mean(ages) + (cls.loadings(ages) * scores[ids]).sum(axis=1) + random.normal(0, 0.5, len(t))
        return cls(curves=trek.Curves.from_long({"id": ids, "time": ages, "value": heights}), scores=scores)

    @staticmethod
    def waves(t: Array, frequencies: list[float], order: int) -> Array:
        return np.power(frequencies, order) * np.sin(np.outer(t, frequencies) + order * np.pi / 2)

    @classmethod
    def mean(cls, t: Array, order: int = 0) -> Array:
        return 70 * (order == 0) + cls.waves(t, [0.06, 0.5], order) @ [120, 3]

    @classmethod
    def loadings(cls, t: Array, order: int = 0) -> Array:
        return cls.waves(t, [0.1, 0.3, 0.5], order) * [7, 3, 1.5]

    def paths(self, t: Array, order: int = 0) -> Array:
        return self.mean(t, order) + self.scores @ self.loadings(t, order).T


def surface_loadings(points: Array) -> Array:
    x, y = np.pi * (points / SIDES).T
    return 2 * np.c_[np.sin(x) * np.sin(y), np.cos(x) * np.sin(y), np.sin(2 * x) * np.cos(y)] * SCORE_SDS


def surfaces(random: Random, n: int = 400, points: int = 15) -> trek.Curves:
    """Draw surfaces of rank 3, on a rectangle whose sides are in unlike units."""
    places = SIDES * random.random((n * points, 2))
    values = (surface_loadings(places) * np.repeat(random.standard_normal((n, 3)), points, axis=0)).sum(axis=1)
    values += (places / SIDES).prod(axis=1) + NOISE * random.standard_normal(len(values))
    return trek.Curves(places, values, points * np.arange(n + 1))
