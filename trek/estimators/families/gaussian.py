"""y = z, which may be known only to lie below or above a limit."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr

from trek._util.arrays import Array
from trek.estimators.families.base import Family, Observed, Tilted
from trek.estimators.families.links import Identity, Link

FAR_TAIL = 300.0  # beyond so many sds, rounding would swamp the variance of a normal tail


class Gaussian(Family):
    """The Gaussian family, in which g(y) is the latent value itself."""

    name = "gaussian"
    link: ClassVar[Link] = Identity()
    takes = ("weights", "censored")

    def faults(self, observed: Observed) -> Iterator[tuple[Array, str]]:
        yield from ()

    def exact(self, observed: Observed) -> Array:
        return np.asarray(observed.censored == 0)

    def sides(self, observed: Observed) -> Array:
        return observed.censored

    def guess(self, observed: Observed) -> Array:
        return self.link(observed.values)

    def tilted(self, observed: Observed, mean: Array, variance: Array) -> Tilted:
        """The moments of a truncated normal law."""
        sd = np.sqrt(variance)
        # How far the mean lies within the interval.
        depth = observed.censored * (mean - self.link(observed.values)) / sd
        hazard = np.sqrt(2 / np.pi) / erfcx(-depth / np.sqrt(2))  # φ / Φ
        shrinkage = np.where(depth > -FAR_TAIL, 1 - hazard * (hazard + depth), np.maximum(-depth, 1) ** -2)
        return Tilted(log_ndtr(depth), mean + observed.censored * sd * hazard, variance * shrinkage)

    def ranks(self, observed: Observed, mean: Array, variance: Array) -> tuple[Array, Array]:
        below = ndtr((self.link(observed.values) - mean) / np.sqrt(variance))
        return np.where(observed.censored < 0, 0, below), np.where(observed.censored > 0, 1, below)

    def quantile(self, deviate: Array, sizes: Array, mean: Array, variance: Array) -> Array:
        return self.link.inverse(mean + deviate * np.sqrt(variance))
