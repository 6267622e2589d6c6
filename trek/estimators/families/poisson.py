"""y ~ Poisson(exposure × exp z). The noise in z is the overdispersion."""

from collections.abc import Iterator

import numpy as np
from scipy.special import gammaln, pdtr, xlogy

from trek._util.arrays import Array
from trek.estimators.families.base import Observed
from trek.estimators.families.counts import Counts
from trek.estimators.families.links import Log

STIRLING = 1e6  # the count from which log y! is taken from Stirling's formula, since its terms would cancel


class Poisson(Counts):
    """Counts of events, whose rate is exp z."""

    name = "poisson"
    link = Log()
    takes = ("exposure",)

    def faults(self, observed: Observed) -> Iterator[tuple[Array, str]]:
        yield from super().faults(observed)
        yield ~(np.isfinite(observed.sizes) & (observed.sizes > 0)), "its exposure must be a positive number"

    def sides(self, observed: Observed) -> Array:
        return -1 * (observed.values == 0)

    def alone(self, values: Array, sizes: Array) -> tuple[Array, Array]:
        return np.log((values + 0.5) / sizes), 1 / (values + 0.5)

    def log_probability(self, values: Array, sizes: Array, latent: Array) -> Array:
        """log p(y | z), expanded about its peak so that a very large count keeps its digits."""
        typical = np.maximum(values, 1)
        peak = xlogy(values, typical) - typical - gammaln(values + 1)
        peak = np.where(values < STIRLING, peak, -np.log(2 * np.pi * typical) / 2)
        excess = latent - np.log(typical / sizes)
        return np.asarray(values * excess - typical * np.expm1(excess) + peak)

    def slopes(self, values: Array, sizes: Array, latent: Array) -> tuple[Array, Array]:
        expected = sizes * self.link.inverse(latent)
        return values - expected, expected

    def cdf(self, values: Array, sizes: Array, latent: Array) -> Array:
        return np.asarray(pdtr(values, sizes * self.link.inverse(latent)))
