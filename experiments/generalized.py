"""Simulated curves that are seen as counts, as yes or no, or only above a limit; and exact answers for them."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, logsumexp, roots_hermitenorm

import trek
from trek._util.arrays import Array
from trek.estimators.estimate import Noise
from trek.estimators.prior import Prior

GRID = np.linspace(0, 1, 51)
VARIANCES = np.array([1, 0.5, 0.25, 0.125])  # of the four components, times a kind's `size`


class Kind(NamedTuple):
    family: str
    points: tuple[int, int] = (4, 10)
    size: float = 1.0
    level: float = 0.0
    noise: float = 0.3  # the sd on the latent scale
    trials: int | None = None
    censored: float = 0.0  # the share of the values below the limit


KINDS = {
    "yes or no": Kind("binomial", points=(10, 30), size=2, noise=0),
    "rare yes": Kind("binomial", points=(10, 30), size=2, level=-4, noise=0),
    "scores out of 30": Kind("binomial", trials=30),
    "counts": Kind("poisson", size=0.6, level=1),
    "counts, mostly 0": Kind("poisson", size=0.6, level=-1.5),
    "counts of about 100,000": Kind("poisson", size=0.6, level=11),
    "log-normal": Kind("lognormal"),
    "40 % below a limit": Kind("gaussian", censored=0.4),
    "80 % below a limit": Kind("gaussian", censored=0.8),
}


def components(t: Array) -> Array:
    angles = 2 * np.pi * np.outer(t, [1, 1, 2, 2])
    return np.sqrt(2) * np.where([True, False, True, False], np.sin(angles), np.cos(angles))


@dataclass(frozen=True)
class Study:
    kind: Kind
    frame: pd.DataFrame  # id, time, value, censored and latent
    scores: Array

    @classmethod
    def draw(cls, kind: Kind, random: np.random.Generator, n: int, grid: int = 0) -> "Study":
        """With a `grid`, every curve is seen at so many equidistant times."""
        counts = np.full(n, grid) if grid else random.integers(kind.points[0], kind.points[1] + 1, n)
        ids = np.arange(n).repeat(counts)
        times = np.tile(np.linspace(0, 1, grid), n) if grid else random.random(len(ids))
        study = cls(kind, pd.DataFrame(), random.standard_normal((n, 4)) * np.sqrt(kind.size * VARIANCES))
        latent = study.mean(times) + (components(times) * study.scores[ids]).sum(axis=1)
        latent += kind.noise * random.standard_normal(len(ids))
        limit = np.quantile(latent, kind.censored) if kind.censored else -np.inf
        if kind.family == "binomial":
            values = random.binomial(kind.trials or 1, expit(latent))
        elif kind.family == "poisson":
            values = random.poisson(np.exp(latent))
        else:
            values = (np.exp if kind.family == "lognormal" else np.asarray)(np.maximum(latent, limit))
        columns = {"id": ids, "time": times, "value": 1.0 * values, "censored": -1 * (latent < limit), "latent": latent}
        return replace(study, frame=pd.DataFrame(columns))

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that `trek.fit` needs for this kind of data."""
        kind = self.kind
        return {"family": kind.family, "trials": kind.trials, "censored": "censored" if kind.censored else None}

    def fit(self, **options: Any) -> trek.Model:
        return trek.fit(self.frame, **{"domain": (0, 1), **self.options, **options})

    def mean(self, t: Array) -> Array:
        return np.sin(3 * t) - 0.6 + self.kind.level

    @property
    def paths(self) -> Array:
        return self.mean(GRID) + self.scores @ components(GRID).T

    def ideal_paths(self, model: trek.Model) -> Array:
        """The latent paths as predicted under the true mean, covariance and noise, in the basis of a fitted model."""
        fine = np.linspace(0, 1, 400)
        sds = np.sqrt(self.kind.size * VARIANCES)
        functions = np.c_[self.mean(fine), components(fine) * sds]
        coefficients = np.linalg.lstsq(model.surface.basis(fine), functions, rcond=None)[0]
        estimate = replace(model.estimate, surface=replace(model.surface, level=0.0, coefficients=coefficients[:, 0]))
        prior = Prior(estimate, coefficients[:, 1:], Noise(self.kind.noise**2))
        scores = prior.by_curve(lambda posterior: posterior.scores.T, model.curves_of(self.frame), len(sds))
        return self.mean(GRID) + scores @ (components(GRID) * sds).T

    def error(self, paths: Array) -> float:
        return float(np.sqrt(np.mean((paths - self.paths) ** 2)))


def random_intercepts(random: np.random.Generator, n: int, points: int, variance: float) -> tuple[Array, Array]:
    """Yes or no with the log odds t − ½ + b_i: a table with a row for each subject, and its times."""
    times = np.linspace(0, 1, points)
    odds = times - 0.5 + np.sqrt(variance) * random.standard_normal((n, 1))
    return 1.0 * (random.random((n, points)) < expit(odds)), times


def exact_variance(table: Array, times: Array) -> float:
    """The maximum-likelihood variance of such intercepts, by Gauss–Hermite quadrature with 80 nodes."""
    nodes, weights = roots_hermitenorm(80)
    patterns, counts = np.unique(table, axis=0, return_counts=True)

    def deviance(theta: Array) -> float:
        odds = (theta[0] + theta[1] * times)[:, None] + np.exp(theta[2] / 2) * nodes
        return float(-counts @ logsumexp(patterns @ odds - np.logaddexp(0, odds).sum(axis=0), b=weights, axis=1))

    return float(np.exp(minimize(deviance, np.zeros(3)).x[2]))
