"""The mass, the mean and the variance of p(y | z) N(z; mean, variance), by one of three rules, chosen by its width."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_hermitenorm

from trek._util.arrays import Array
from trek.estimators.families.base import Tilted

REACH = 7.0  # the number of sds of the normal law that are covered on each side of the mode
NARROW = 0.25  # the sd of the normal law below which any integrand is `nearly_normal`
EDGE = 3.0  # the distance in z from a value's own z within which the nodes of `stretched` are nearly even


class Integrand(NamedTuple):
    """The integrand at some points of a family. Its functions are the family's, with the values and sizes filled in."""

    log_probability: Callable[[Array], Array]
    slopes: Callable[[Array], tuple[Array, Array]]
    alone: Callable[[], tuple[Array, Array]]
    mean: Array
    variance: Array
    mode: Array
    sd: Array  # the sd of Laplace's approximation

    def logs(self, latent: Array) -> Array:
        """The logarithm of the integrand, without the constant factor of the normal density."""
        return self.log_probability(latent) - np.square(latent - self.mean) / (2 * self.variance)


def nearly_normal(integrand: Integrand, count: int) -> Tilted:
    """Laplace's method with the slopes averaged over ±1 sd. The mean errs by the order of sd⁴."""
    *_, mean, variance, mode, sd = integrand
    slopes, curvatures = integrand.slopes(mode + _hermite(count)[0] * sd)
    local = 1 / (curvatures.mean(axis=0) + 1 / variance)
    step = local * (slopes.mean(axis=0) + (mean - mode) / variance)
    return Tilted(integrand.logs(mode) + (np.log(local / variance) + step**2 / local) / 2, mode + step, local)


def gauss_hermite(integrand: Integrand, count: int) -> Tilted:
    """The adaptive rule of Liu and Pierce (1994), which is centred and scaled as Laplace's normal law is."""
    *_, variance, mode, sd = integrand
    nodes, powers = _hermite(count)
    logs = integrand.logs(mode + nodes * sd) + nodes**2 / 2
    central = logs[count // 2].copy()
    mass, first, second = powers @ np.exp(logs - central)
    shift = first / mass
    return Tilted(
        central + np.log(mass * sd / np.sqrt(variance)), mode + sd * shift, sd**2 * (second / mass - shift**2)
    )


def stretched(integrand: Integrand, count: int) -> Tilted:
    """The trapezoid rule in u, where z = z₀ + EDGE · sinh u.

    A 0 or a 1 cuts a wide normal law off at an edge z₀, so the nodes must be close there, but only there.
    """
    *_, variance, mode, _ = integrand
    edge = integrand.alone()[0]
    low, high = (np.arcsinh((mode + side * REACH * np.sqrt(variance) - edge) / EDGE) for side in (-1, 1))
    step = (high - low) / (count - 1)
    growth = np.empty((count, len(mode)))  # exp u
    growth[0], growth[1:] = np.exp(low), np.exp(step)
    growth = growth.cumprod(axis=0)
    offsets = edge - mode + EDGE / 2 * (growth - 1 / growth)
    peak = integrand.logs(mode)
    weights = np.exp(integrand.logs(mode + offsets) - peak) * (growth + 1 / growth)
    mass = weights.sum(axis=0)
    shift, second = (np.einsum("kn,kn->n", weights, power) / mass for power in (offsets, offsets**2))
    return Tilted(peak + np.log(mass * step * EDGE / np.sqrt(8 * np.pi * variance)), mode + shift, second - shift**2)


@cache
def _hermite(count: int) -> tuple[Array, Array]:
    """The nodes for a standard normal x as a column, and the weights times 1, x and x² as rows."""
    nodes, weights = roots_hermitenorm(count)
    return nodes[:, None], weights / weights.sum() * nodes ** np.arange(3)[:, None]


# The range of Laplace's sd, and the number of nodes, for which each rule gives the variance to 2 % at the worst.
RULES = (
    (0.0, NARROW, 2, nearly_normal),
    (NARROW, 0.6, 7, gauss_hermite),
    (0.6, 1.2, 14, gauss_hermite),
    (1.2, np.inf, 36, stretched),
)
