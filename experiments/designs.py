"""The processes that settings may name, the data drawn from them, and the error of an estimate."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

import trek
from trek._util.arrays import Array

Settings = dict[str, Any]
NODES = (np.arange(200) + 0.5) / 200  # of the midpoint rule for all integrals
PICTURE = np.linspace(0, 1, 101)


@dataclass(frozen=True)
class MonteCarlo(trek.Process):
    """The Σ of the paper's Monte Carlo study, as printed. Its three functions are not orthonormal."""

    weights = (1.0, 0.5, 0.25)

    @staticmethod
    def printed(t: Array) -> Array:
        return np.sqrt(2) * np.stack([np.sin(np.pi * t), np.cos(2 * np.pi * t), np.sin(3 * np.pi * t)], axis=-1)

    def _covariance(self, s: Array, t: Array) -> Array:
        return (self.printed(s) * self.weights * self.printed(t)).sum(axis=-1)

    def _eigenpairs(self) -> tuple[Array, Array]:
        near, far, roots = -4 / (3 * np.pi), 12 / (5 * np.pi), np.sqrt(self.weights)
        values, vectors = np.linalg.eigh(roots[:, None] * np.array([[1, near, 0], [near, 1, far], [0, far, 1]]) * roots)
        return values[::-1], (roots[:, None] * vectors / np.sqrt(values))[:, ::-1]

    def eigenvalues(self, count: int) -> Array:
        return self._eigenpairs()[0][:count]

    def eigenfunctions(self, t: Any, count: int) -> Array:
        return self.printed(np.asarray(t)) @ self._eigenpairs()[1][:, :count]

    def sample(self, times: Array, offsets: Array, random: np.random.Generator) -> Array:
        scores = random.standard_normal((len(offsets) - 1, 3)) * np.sqrt(self.weights)
        return (self.printed(times) * np.repeat(scores, np.diff(offsets), axis=0)).sum(axis=1)


PROCESSES: dict[str, trek.Process] = {
    "brownian-motion": trek.BrownianMotion(),
    "brownian-bridge": trek.BrownianBridge(),
    "integrated-brownian-motion": trek.IntegratedBrownianMotion(),
    "ornstein-uhlenbeck": trek.OrnsteinUhlenbeck(3),
    "monte-carlo": MonteCarlo(),
}


def generator(*names: Any) -> np.random.Generator:
    """Random numbers that depend on the names (study, setting, repetition) and on nothing else."""
    return np.random.default_rng(list(hashlib.sha256(json.dumps(names, sort_keys=True).encode()).digest()))


def draw(study: str, design: Settings, repetition: int = 0) -> trek.Curves:
    """One data set. Figures of a single draw show repetition 0."""
    options = {name: value for name, value in design.items() if name != "process"}
    return trek.simulate(PROCESSES[design["process"]], **options, seed=generator(study, design, repetition))


def trend(t: Array) -> Array:
    """The mean of `observed_paths`."""
    return t + np.sin(2 * np.pi * t)


def observed_paths(design: Settings, random: np.random.Generator) -> tuple[Array, Array, trek.Curves]:
    """The design's grid, whole paths on it, and the points of them that are seen, as yet without noise."""
    size = design["grid"]
    whole = trek.simulate(PROCESSES[design["process"]], design["n"], size, 0.0, random, grid=size)
    grid = whole.times[:size]
    paths = trend(grid) + whole.values.reshape(-1, size)
    fewest, most = design["points"]
    seen = random.random(paths.shape).argsort(axis=1) < random.integers(fewest, most + 1, (len(paths), 1))
    return grid, paths, trek.Curves.from_wide(np.where(seen, paths, np.nan), grid)


def label(design: Settings) -> str:
    points = "–".join(map(str, np.atleast_1d(design["points"])))
    return f"{design['process']}, n {design['n']}, r {points}, σ {design['noise']}"


def relative_mise(estimate: Array, truth: Array) -> float:
    """In per cent, from values at `NODES`."""
    return float(100 * np.square(estimate - truth).sum() / np.square(truth).sum())


def error_of(model: trek.Model, design: Settings) -> float:
    return relative_mise(model.covariance(NODES), PROCESSES[design["process"]].covariance(NODES))


def aligned(functions: Array, truth: Array) -> Array:
    """Each column with the sign that brings it closer to the truth's."""
    return functions * np.where((functions * truth).sum(axis=0) < 0, -1, 1)


def paper_fit(curves: trek.Curves, stop: str | int = "lcurve", space: Any = None, **options: Any) -> trek.Model:
    """The paper's set-up: a zero mean, no penalty, and by default ten cubic B-splines on [0, 1]."""
    return trek.fit(curves, space or trek.BSpline(10), trek.Krylov(stop, **options), "zero", domain=(0, 1))
