"""Seeded small studies that cross awkward designs, shapes and noise, with the true paths."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import trek
from trek._util.arrays import Array

Random = np.random.Generator
Path = Callable[[Array], Array]
SUBJECTS = (10, 20, 50, 100)


def _schedule(random: Random, count: int) -> Array:
    """Visits from 0 to 1 whose gaps differ up to a hundredfold."""
    gaps = np.exp(random.uniform(0, np.log(100), count - 1))
    gaps = np.sort(gaps) if random.random() < 0.5 else gaps
    return np.r_[0, np.cumsum(gaps)] / gaps.sum()


def _jittered(random: Random, visits: Array) -> Array:
    gaps = np.diff(visits)
    room = np.minimum(np.r_[0, gaps], np.r_[gaps, gaps[-1]])
    return np.minimum(visits + 0.15 * room * random.uniform(-1, 1, len(visits)), 1)


def gross_errors(random: Random, count: int) -> Array:
    """In units of the noise: 2 % of them are 30 to 100, of either sign, and the rest 0."""
    return (random.random(count) < 0.02) * random.choice([-1, 1], count) * random.uniform(30, 100, count)


# Each gives one subject's times, from the study's schedule.
DESIGNS: dict[str, Callable[[Random, Array], Array]] = {
    "continuous": lambda random, visits: random.random(len(visits)),
    "fixed": lambda random, visits: visits,
    "jittered": _jittered,
    "crowded": lambda random, visits: random.random(len(visits)) ** 3,
    "windows": lambda random, visits: 0.7 * random.random() + 0.3 * random.random(len(visits)),
    "dropout": lambda random, visits: visits[: random.integers(2, len(visits) + 1)],
}
# Each gives a path from three standard normal numbers.
SHAPES: dict[str, Callable[[Array, Array], Array]] = {
    "lines": lambda z, t: 10 + z[0] + (2 + z[1]) * t,
    "waves": lambda z, t: z[0] + (1 + 0.7 * z[1]) * np.sin(2 * np.pi * t) + 0.5 * z[2] * np.cos(2 * np.pi * t),
    "peaks": lambda z, t: 0.3 * z[0] + (5 + z[1]) * np.exp(-(((t - 0.4 - 0.02 * z[2]) / 0.08) ** 2)),
    "steps": lambda z, t: z[0] + (4 + z[1]) * (t > 0.5),
    "growth": lambda z, t: np.exp(0.3 * z[0] + (4.6 + 0.2 * z[1]) * t),
    "decay": lambda z, t: 1 + 0.2 * z[0] + (10 + 2 * z[1]) * np.exp(-60 * np.exp(0.2 * z[2]) * t),
}
# Each gives the observations from the true values and their sd.
NOISES: dict[str, Callable[[Random, Array, float], Array]] = {
    "none": lambda random, x, sd: x,
    "low": lambda random, x, sd: x + 0.02 * sd * random.standard_normal(len(x)),
    "plain": lambda random, x, sd: x + 0.2 * sd * random.standard_normal(len(x)),
    "huge": lambda random, x, sd: x + 2 * sd * random.standard_normal(len(x)),
    "heavy-tailed": lambda random, x, sd: x + 0.1 * sd * random.standard_t(3, len(x)),
    "proportional": lambda random, x, sd: x * (1 + 0.1 * random.standard_normal(len(x))),
    "rounded": lambda random, x, sd: np.round(2 * x / sd) * sd / 2,
    "gross": lambda random, x, sd: x + 0.1 * sd * (random.standard_normal(len(x)) + gross_errors(random, len(x))),
}


@dataclass(frozen=True, eq=False)
class Study:
    """Curves, and how they were made."""

    design: str
    shape: str
    noise: str
    curves: trek.Curves
    scores: Array

    def errors(self, model: trek.Model) -> tuple[float, float, float]:
        """The root mean squared error of the model's paths, of straight lines and of the grand mean.

        Each path is judged between its own first and last visit.
        """
        grid = model.grid(201)
        fitted = model.predict(self.curves, grid).mean
        errors = []
        for (times, values), z, path in zip(self.curves, self.scores, fitted, strict=True):
            inside = (times[0] <= grid) & (grid <= times[-1])
            guesses = [path, np.interp(grid, times, values), np.full(len(grid), self.curves.values.mean())]
            errors.append((np.array(guesses) - SHAPES[self.shape](z, grid))[:, inside])
        ours, lines, level = np.sqrt(np.square(np.hstack(errors)).mean(axis=1))
        return ours, lines, level


def study(seed: int, design: str | None = None, shape: str | None = None, noise: str | None = None) -> Study:
    """The study of this seed. Whatever is not named is drawn."""
    random = np.random.default_rng(seed)
    design = design or str(random.choice(list(DESIGNS)))
    shape = shape or str(random.choice(list(SHAPES)))
    noise = noise or str(random.choice(list(NOISES)))
    visits = _schedule(random, int(random.integers(4, 11)))
    scores = random.standard_normal((random.choice(SUBJECTS), 3))
    times = [np.sort(DESIGNS[design](random, visits)) for _ in scores]
    exact = trek.Curves.from_lists(times, [SHAPES[shape](z, t) for z, t in zip(scores, times, strict=True)])
    curves = exact.with_values(NOISES[noise](random, exact.values, float(exact.values.std())))
    return Study(design=design, shape=shape, noise=noise, curves=curves, scores=scores)
