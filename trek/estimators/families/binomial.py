"""y ~ Binomial(trials, 1 / (1 + exp(−z))): yes or no, successes among trials, or a score up to a top one."""

from collections.abc import Iterator

import numpy as np
from scipy.special import betainc, betaln

from trek._util.arrays import Array
from trek.estimators.families.base import Observed
from trek.estimators.families.counts import Counts
from trek.estimators.families.links import Logit


class Binomial(Counts):
    """Successes, whose log odds are z."""

    name = "binomial"
    link = Logit()
    takes = ("trials",)

    def faults(self, observed: Observed) -> Iterator[tuple[Array, str]]:
        values, trials, _ = observed
        yield ~(np.isfinite(trials) & (trials >= 1) & (np.floor(trials) == trials)), "its trials must be 1, 2, 3, …"
        advice = "Recode it, make it missing if it is a code, or give the trials or the top score with trials="
        yield (trials == 1) & (values != 0) & (values != 1), f"yes and no must be 1 and 0. {advice}"
        yield from super().faults(observed)
        yield values > trials, "it has more successes than trials. Correct it, or if it is a code, make it missing"

    def sides(self, observed: Observed) -> Array:
        return np.asarray(1 * (observed.values >= observed.sizes) - (observed.values == 0))

    def alone(self, values: Array, sizes: Array) -> tuple[Array, Array]:
        successes, failures = values + 0.5, np.maximum(sizes - values, 0) + 0.5
        return np.log(successes / failures), 1 / successes + 1 / failures

    def log_probability(self, values: Array, sizes: Array, latent: Array) -> Array:
        logs = values * latent - sizes * (np.maximum(latent, 0) + np.log(1 + np.exp(-abs(latent))))
        if sizes.max() > 1:
            logs -= np.log1p(sizes) + betaln(values + 1, sizes - values + 1)
        return np.asarray(logs)

    def slopes(self, values: Array, sizes: Array, latent: Array) -> tuple[Array, Array]:
        chance = self.link.inverse(latent)
        return values - sizes * chance, sizes * chance * (1 - chance)

    def cdf(self, values: Array, sizes: Array, latent: Array) -> Array:
        return np.asarray(betainc(np.maximum(sizes - values, 1), values + 1, self.link.inverse(-latent)))
