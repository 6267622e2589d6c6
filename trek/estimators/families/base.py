"""The interface of a family, which the fit and the predictions use."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from trek._util.arrays import Array
from trek.estimators.families.links import Link

FLAT = 1e100  # the variance of an uninformative site
FAMILIES: dict[str, type["Family"]] = {}  # by name


class Observed(NamedTuple):
    """The values of some points of one family, with their sizes and their marks of censoring."""

    values: Array
    sizes: Array  # the trials or the exposures; 1 if the family has neither
    censored: Array  # −1 where the truth is below the value, 1 where it is above, and else 0

    def at(self, rows: Array | slice) -> "Observed":
        return Observed(*(column[rows] for column in self))


class Tilted(NamedTuple):
    """The tilted distribution of expectation propagation: that of z given y, where the prior of z is normal."""

    log_mass: Array  # log p(y)
    mean: Array
    variance: Array


@dataclass(frozen=True)
class Family(ABC):
    """The law of a value y given its latent value z = f(t) + ε. A subclass with a `name` can be fitted and saved.

    Wherever a method takes a `mean` and a `variance`, they are those of a normal z.
    """

    name: ClassVar[str]
    link: ClassVar[Link]
    takes: ClassVar[tuple[str, ...]]  # which of "weights", "censored", "trials" and "exposure" it allows
    reach: ClassVar[float] = np.inf  # the change of z over which a quadratic describes log p(y | z) well enough

    unit: float = 1.0  # the trials or the exposure for which means and paths are reported
    noisy: bool = True  # whether there is an ε; it is not identifiable from binary values

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            FAMILIES[cls.name] = cls

    @abstractmethod
    def faults(self, observed: Observed) -> Iterator[tuple[Array, str]]:
        """Masks of the values that this family cannot give, each with the cause and the way out."""

    @abstractmethod
    def exact(self, observed: Observed) -> Array:
        """A mask of the values that determine their latent value, as z = g(y)."""

    @abstractmethod
    def sides(self, observed: Observed) -> Array:
        """−1 for a value that only says that z is low, as a count of 0 does; 1 if it says that z is high; else 0."""

    def alone(self, values: Array, sizes: Array) -> tuple[Array, Array]:
        """The z that each value suggests by itself, and its variance. Conditioning begins with these as its sites."""
        return self.link(values), np.full(len(values), FLAT)

    @abstractmethod
    def guess(self, observed: Observed) -> Array:
        """A rough z for each value, from which the fit takes its knots, its units and its first mean."""

    @abstractmethod
    def tilted(self, observed: Observed, mean: Array, variance: Array) -> Tilted:
        """Condition z on values that are not `exact`."""

    @abstractmethod
    def ranks(self, observed: Observed, mean: Array, variance: Array) -> tuple[Array, Array]:
        """P(Y < y) and P(Y ≤ y), for the observed y."""

    @abstractmethod
    def quantile(self, deviate: Array, sizes: Array, mean: Array, variance: Array) -> Array:
        """The quantile of y at the probability Φ(deviate)."""

    def log_slopes(self, values: Array) -> float:
        """Σ log g′(y) of exact values, which turns the density of z into that of y."""
        return 0.0
