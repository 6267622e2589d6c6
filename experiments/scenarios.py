"""Random study designs whose true mean, effect, covariance and paths are known."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from experiments.designs import generator
from trek._util.arrays import Array

T = TypeVar("T")
Random = np.random.Generator
SUBJECTS = {15: 3, 30: 4, 60: 4, 150: 4, 400: 3, 2000: 1.5, 10_000: 0.7, 100_000: 0.4}  # with their odds
VISITS = {2: 1, 3: 2, 4: 2, 6: 3, 10: 3, 25: 2, 100: 1.5, 1440: 0.8}
TIMES = {"fixed": 2, "jittered": 1, "random": 2}
MOST_POINTS = 600_000
MEANS = {
    "line": lambda t: 1 + 2 * t,
    "wave": lambda t: t + np.sin(2 * np.pi * t),
    "decay": lambda t: 4 * np.exp(-5 * t),
    "peak": lambda t: 3 * np.exp(-(((t - 0.4) / 0.12) ** 2)),
}
EFFECTS = {"none": lambda t: 0 * t, "shift": lambda t: 0.5 + 0 * t, "growing": lambda t: 1 - np.exp(-3 * t)}
# The smooth part of each process: its functions, each times the standard deviation of its score.
FACTORS = {
    "lines": lambda t: [1 + 0 * t, 1.5 * t],
    "waves": lambda t: [1.2 + 0 * t, np.sin(2 * np.pi * t), 0.6 * np.cos(2 * np.pi * t)],
    "six waves": lambda t: [0.7**k * 2**0.5 * np.sin(np.pi * (2 * (k // 2 + 1) * t + k % 2 / 2)) for k in range(6)],
    "bump": lambda t: [0.4 + 0 * t, 2 * np.exp(-(((t - 0.6) / 0.2) ** 2))],
    "rough": lambda t: [0.5 + 0 * t],
}
ROUGH = (1.0, 1.5)  # the sd and the rate of the Ornstein–Uhlenbeck process that the "rough" paths have in addition
CORRELATED = (0.7, 1 / 8)  # the sd of correlated noise, and its rate for each visit
EPISODES = (0.03, 6.0)  # their chance at a visit, and their average size
TRAITS = {"dropout": 0.25, "correlated": 0.2, "skewed": 0.2, "episodes": 0.12, "weights": 0.15, "arms": 0.4}  # chances


@dataclass(frozen=True)
class Scenario:
    """A kind of study. Correlated noise is a part of the paths, since no design can tell it from them."""

    number: int
    subjects: int
    visits: int
    times: str
    process: str
    trend: str
    noise: float  # its sd
    dropout: bool  # at random: the chance of leaving rises with the last value seen
    correlated: bool
    skewed: bool
    episodes: bool
    weights: bool
    arms: bool
    treated: float  # the share of the subjects
    response: str

    @classmethod
    def drawn(cls, number: int, most_subjects: int) -> "Scenario":
        random = generator("scenario", number)
        subjects = min(int(_choice(random, SUBJECTS)), most_subjects)
        visits = int(
            _choice(random, {count: odds for count, odds in VISITS.items() if count * subjects <= MOST_POINTS})
        )
        traits = {name: bool(random.random() < chance) for name, chance in TRAITS.items()}
        return cls(
            number=number,
            subjects=subjects,
            visits=visits,
            times="fixed" if visits > 100 else str(_choice(random, TIMES)),
            process=str(random.choice(list(FACTORS))),
            trend=str(random.choice(list(MEANS))),
            noise=float(random.choice([0.1, 0.3, 0.7])),
            treated=max(float(random.choice([0.5, 0.2, 0.02])), 7 / subjects) * traits["arms"],
            response=str(random.choice(list(EFFECTS))),
            **traits,
        )

    @property
    def probes(self) -> Array:
        """The times at which estimates are judged: up to 25 of the planned visits, or else an even grid."""
        if self.times == "random":
            return (np.arange(25) + 0.5) / 25
        return self.schedule[np.unique(np.linspace(0, self.visits - 1, 25).round().astype(int))]

    @property
    def schedule(self) -> Array:
        return np.linspace(0, 1, self.visits)

    @property
    def markov(self) -> list[tuple[float, float]]:
        """The sd and the rate of each Ornstein–Uhlenbeck process in the paths."""
        return [ROUGH] * (self.process == "rough") + [(CORRELATED[0], CORRELATED[1] * self.visits)] * self.correlated

    def effect(self, t: Array) -> Array:
        return np.asarray(EFFECTS[self.response](t) * self.arms)

    def mean(self, t: Array) -> Array:
        """The mean of the whole sample of subjects, episodes included."""
        share = round(self.treated * self.subjects) / self.subjects
        return np.asarray(MEANS[self.trend](t) + share * self.effect(t) + self.episodes * np.prod(EPISODES))

    def covariance(self, t: Array) -> Array:
        factors = np.array(FACTORS[self.process](t))
        lags = abs(t - t[:, None])
        return np.asarray(factors.T @ factors + sum(sd**2 * np.exp(-rate * lags) for sd, rate in self.markov))

    def draw(self, repetition: int) -> tuple[pd.DataFrame, Array]:
        """A long table, and each subject's true path at the `probes`."""
        random = generator("scenario", self.number, repetition)
        shape = (self.subjects, self.visits)
        visits = self._visit_times(random)
        t = np.hstack([visits, np.tile(self.probes, (self.subjects, 1))])
        arm = np.arange(self.subjects) < round(self.treated * self.subjects)
        deviations = np.sum([self._errors(random, (len(t), 1)) * each for each in FACTORS[self.process](t)], axis=0)
        deviations = deviations + sum(sd * _ornstein_uhlenbeck(random, t, rate) for sd, rate in self.markov)
        paths = self.mean(t) + (arm - arm.mean())[:, None] * self.effect(t) + deviations

        weights = np.exp(random.standard_normal(shape) * self.weights)
        errors = self.noise * self._errors(random, shape) / np.sqrt(weights)
        if self.episodes:
            errors += (random.random(shape) < EPISODES[0]) * random.gamma(4, EPISODES[1] / 4, shape) - np.prod(EPISODES)
        hazards = 1.6 / self.visits / (1 + np.exp(-1.5 * (deviations[:, : self.visits] + errors)))
        leaves = (random.random(shape) < hazards) & self.dropout
        table = pd.DataFrame(
            {
                "id": np.arange(self.subjects).repeat(self.visits),
                "time": visits.ravel(),
                "value": (paths[:, : self.visits] + errors).ravel(),
                "weight": 100 * weights.ravel(),
                "arm": arm.astype(float).repeat(self.visits),
            }
        )
        return table[(leaves.cumsum(axis=1) - leaves == 0).ravel()], paths[:, self.visits :]

    def _visit_times(self, random: Random) -> Array:
        uniform = random.random((self.subjects, self.visits))
        if self.times == "random":
            return np.sort(uniform, axis=1)
        jitter = 0.3 * (uniform - 0.5) / self.visits * (self.times == "jittered")
        return np.asarray(np.clip(self.schedule + jitter, 0, 1))

    def _errors(self, random: Random, shape: tuple[int, int]) -> Array:
        """Draw errors of mean 0 and variance 1."""
        return random.exponential(size=shape) - 1 if self.skewed else random.standard_normal(shape)


def _choice(random: Random, odds: Mapping[T, float]) -> T:
    chances = np.array(list(odds.values()), dtype=float)
    return list(odds)[random.choice(len(odds), p=chances / chances.sum())]


def _ornstein_uhlenbeck(random: Random, t: Array, rate: float) -> Array:
    """A stationary path of variance 1 for each row of times."""
    order = t.argsort(axis=1)
    kept = np.exp(-rate * np.diff(np.take_along_axis(t, order, axis=1), axis=1))
    ordered = random.standard_normal(t.shape)
    for j, share in enumerate(kept.T):
        ordered[:, j + 1] = share * ordered[:, j] + np.sqrt(1 - share**2) * ordered[:, j + 1]
    return np.take_along_axis(ordered, order.argsort(axis=1), axis=1)
