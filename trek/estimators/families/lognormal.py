"""y = exp(z), for positive and skewed values such as concentrations."""

from collections.abc import Iterator

from trek._util.arrays import Array
from trek.estimators.families.base import Observed
from trek.estimators.families.gaussian import Gaussian
from trek.estimators.families.links import Log


class LogNormal(Gaussian):
    """The logarithm of a value is Gaussian."""

    name = "lognormal"
    link = Log()

    def faults(self, observed: Observed) -> Iterator[tuple[Array, str]]:
        advice = "If it lies below a detection limit, write that limit and mark it as censored (in a file, as <0.5)"
        yield observed.values <= 0, f"it has no logarithm. {advice}; for counts, use the family 'poisson'"

    def log_slopes(self, values: Array) -> float:
        return -float(self.link(values).sum())
