"""The links between the latent scale and that of the values, with averages over a normal latent value."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.special import expit, logit

from trek._util.arrays import Array

LARGEST_LOG = 300.0  # the square of an exponential is finite up to this exponent
REACH = 7.0  # sds over which a normal law is summed
STEPS = (0.7, 1.2)  # the longest steps of the trapezoid rule, in sds and in latent units; its error is then under 1e-7
MOST_NODES = 200  # on each side


class Link(ABC):
    """An increasing function g, with E[y | z] = g⁻¹(z) for a unit of exposure or one trial."""

    name: str

    @abstractmethod
    def __call__(self, values: Array) -> Array: ...

    @abstractmethod
    def inverse(self, latent: Array) -> Array: ...

    def average(self, mean: Array, variance: Array) -> Array:
        """E g⁻¹(z), for z ~ N(mean, variance)."""
        return _normal_average(self.inverse, mean, variance)

    def sd(self, mean: Array, variance: Array, noise: Array) -> Array:
        """The sd of `average`(f, noise), for f ~ N(mean, variance)."""
        centre = self.average(mean, variance + noise)
        return np.sqrt(_normal_average(lambda f: (self.average(f, noise) - centre) ** 2, mean, variance))


def _normal_average(function: Callable[[Array], Array], mean: Array, variance: Array) -> Array:
    sd = np.sqrt(variance)
    largest = float(np.max(sd, initial=0))
    if not largest:
        return function(mean + sd)
    count = min(int(REACH / min(STEPS[0], STEPS[1] / largest)) + 1, MOST_NODES)
    nodes = np.linspace(-REACH, REACH, 2 * count + 1)
    weights = np.exp(-(nodes**2) / 2)
    return np.asarray(sum(w * function(mean + x * sd) for x, w in zip(nodes, weights, strict=True)) / sum(weights))


class Identity(Link):
    name = "identity"

    def __call__(self, values: Array) -> Array:
        return values

    def inverse(self, latent: Array) -> Array:
        return latent

    def average(self, mean: Array, variance: Array) -> Array:
        return mean

    def sd(self, mean: Array, variance: Array, noise: Array) -> Array:
        return np.sqrt(variance)


class Log(Link):
    name = "log"

    def __call__(self, values: Array) -> Array:
        return np.log(values, dtype=float)

    def inverse(self, latent: Array) -> Array:
        return np.exp(np.minimum(latent, LARGEST_LOG))

    def average(self, mean: Array, variance: Array) -> Array:
        return self.inverse(mean + variance / 2)

    def sd(self, mean: Array, variance: Array, noise: Array) -> Array:
        return self.average(mean, variance + noise) * np.sqrt(np.expm1(np.minimum(variance, LARGEST_LOG)))


class Logit(Link):
    name = "logit"

    def __call__(self, values: Array) -> Array:
        return np.asarray(logit(values))

    def inverse(self, latent: Array) -> Array:
        return np.asarray(expit(latent))
