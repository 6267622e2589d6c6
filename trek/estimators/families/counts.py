"""The base of the families of whole numbers, which integrate over z by quadrature."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.special import ndtr, roots_legendre

from trek._util.arrays import Array, slices
from trek.estimators.families.base import Family, Observed, Tilted
from trek.estimators.families.quadrature import NARROW, RULES, Integrand

CACHED = 16  # batches are so many times smaller than usual, so that they stay in the cache
GUESS_VARIANCE = 4.0  # the prior variance of z about its pooled value, for a first guess
NEWTON_STEPS = 500  # the most steps; from a start above the mode, each moves z by less than 1
NEAR_MODE = 0.1  # Newton's method stops when step² ≤ NEAR_MODE · min(sd, NEAR_MODE)
CDF_NODES = 24
CDF_REACH = (6.0, 8.0)  # beyond so many sds of z, and of a count's guess, their distribution functions are 0 or 1
LARGEST = 2.0**53  # the largest whole number that a float holds exactly


class Counts(Family):
    """A family of the values 0, 1, 2, …, whose log-probability is concave in z."""

    reach = 1.5

    @abstractmethod
    def log_probability(self, values: Array, sizes: Array, latent: Array) -> Array:
        """log p(y | z). `latent` may have a row for each node of a quadrature rule."""

    @abstractmethod
    def slopes(self, values: Array, sizes: Array, latent: Array) -> tuple[Array, Array]:
        """The first derivative of log p(y | z) in z, and minus the second."""

    @abstractmethod
    def cdf(self, values: Array, sizes: Array, latent: Array) -> Array:
        """P(Y ≤ y | z)."""

    @abstractmethod
    def alone(self, values: Array, sizes: Array) -> tuple[Array, Array]:
        """The z that a value suggests by itself, and its variance. Both must be finite for any value."""

    def faults(self, observed: Observed) -> Iterator[tuple[Array, str]]:
        yield observed.values < 0, "a count cannot be negative. Correct it, or if it is a code, make it missing"
        yield observed.values % 1 != 0, "a count is a whole number. Give the counts themselves, not rates or shares"
        yield observed.values > LARGEST, "so large a count cannot be held exactly. Use the family 'lognormal'"

    def exact(self, observed: Observed) -> Array:
        return np.zeros(len(observed.values), dtype=bool)

    def guess(self, observed: Observed) -> Array:
        """The posterior mode of z, under a wide prior about the z of all the values pooled."""
        values, sizes, _ = observed
        pooled = self.alone(values.sum(keepdims=True), sizes.sum(keepdims=True))[0]
        return self._mode(observed, pooled.repeat(len(values)), np.full(len(values), GUESS_VARIANCE))[0]

    def _mode(self, observed: Observed, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The mode of z given y and Laplace's sd, by Newton's method, damped as Sun and Tran-Dinh (2019) do."""
        mode = mean.copy()
        sd = np.empty(len(mode))
        moving: Array | slice = slice(None)
        for _ in range(NEWTON_STEPS):
            slope, curvature = self.slopes(observed.values[moving], observed.sizes[moving], mode[moving])
            local = 1 / (curvature + 1 / variance[moving])
            step = local * (slope + (mean[moving] - mode[moving]) / variance[moving])
            far = np.flatnonzero(abs(step) > NEAR_MODE)
            step[far] = np.copysign(np.log1p(abs(step[far])), step[far])
            mode[moving] += step
            sd[moving] = np.sqrt(local)
            far = np.flatnonzero(step**2 > NEAR_MODE * np.minimum(sd[moving], NEAR_MODE))
            moving = far if isinstance(moving, slice) else moving[far]
            if not len(far):
                break
        return mode, sd

    def tilted(self, observed: Observed, mean: Array, variance: Array) -> Tilted:
        """Integrate numerically, with more nodes where z is less certain."""
        mode, sd = self._mode(observed, mean, variance)
        found = np.full((3, len(mode)), np.nan)
        widths = np.where(variance < NARROW**2, 0, np.maximum(sd, NARROW))
        for low, high, count, rule in RULES:
            members = np.flatnonzero((low <= widths) & (widths < high))
            for some in slices(len(members), CACHED * count) if len(members) else ():
                rows = some if len(members) == len(mode) else members[some]
                seen = observed.values[rows], observed.sizes[rows]
                integrand = Integrand(
                    partial(self.log_probability, *seen),
                    partial(self.slopes, *seen),
                    partial(self.alone, *seen),
                    mean[rows],
                    variance[rows],
                    mode[rows],
                    sd[rows],
                )
                found[0, rows], found[1, rows], found[2, rows] = rule(integrand, count)
        return Tilted(*found)

    def ranks(self, observed: Observed, mean: Array, variance: Array) -> tuple[Array, Array]:
        values, sizes, _ = observed
        below = self._marginal_cdf(np.maximum(values - 1, 0), sizes, mean, variance)
        return below * (values > 0), self._marginal_cdf(values, sizes, mean, variance)

    def _marginal_cdf(self, values: Array, sizes: Array, mean: Array, variance: Array) -> Array:
        """Integrate over the z that are likely, and at which the conditional `cdf` is neither 0 nor 1."""
        sd = np.sqrt(variance) + np.finfo(float).tiny ** 0.25
        centre, spread = self.alone(values, sizes)
        ends = ((centre + side * CDF_REACH[1] * np.sqrt(spread) - mean) / sd for side in (-1, 1))
        low, high = (np.clip(end, -CDF_REACH[0], CDF_REACH[0]) for end in ends)
        total = ndtr(low)
        for node, weight in zip(*roots_legendre(CDF_NODES), strict=True):
            x = (low + high + node * (high - low)) / 2
            total += (
                weight * (high - low) / np.sqrt(8 * np.pi) * np.exp(-x * x / 2) * self.cdf(values, sizes, mean + x * sd)
            )
        return np.where(self.sides(Observed(values, sizes, 0 * values)) > 0, 1, np.minimum(total, 1))

    def quantile(self, deviate: Array, sizes: Array, mean: Array, variance: Array) -> Array:
        """The least count whose distribution function reaches Φ(deviate), by bisection."""
        shape = np.broadcast(deviate, sizes, mean, variance).shape
        deviate, sizes, mean, variance = (each.ravel() for each in np.broadcast_arrays(deviate, sizes, mean, variance))
        expected = sizes * self.link.inverse(mean + (np.maximum(deviate, 0) + 1) * np.sqrt(variance))
        high = np.minimum(np.ceil((np.sqrt(expected) + np.maximum(deviate, 0) + 1) ** 2), LARGEST)
        low = np.zeros(len(high))
        while len(rows := np.flatnonzero(low < high)):
            middle = low[rows] + (high[rows] - low[rows]) // 2
            reached = self._marginal_cdf(middle, sizes[rows], mean[rows], variance[rows]) >= ndtr(deviate[rows])
            high[rows[reached]] = middle[reached]
            low[rows[~reached]] = middle[~reached] + 1
        return low.reshape(shape)
