"""How a value depends on its curve f. Conditioning sees a family only through Gaussian pseudo-observations."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from trek._util.arrays import Array
from trek.estimators.batches import Batch


class PseudoObservations(NamedTuple):
    """Values that inform f as the real ones do, if they are taken to be N(f, 1 / precision)."""

    values: Array  # at the points of all the curves
    precisions: Array  # at the points of the designs


class Family(ABC):
    """The law of a value given f."""

    @abstractmethod
    def pseudo_observations(self, batch: Batch, noise: Array) -> PseudoObservations:
        """Translate a batch's values, given the noise variance σ²(t) at the points of its designs."""


@dataclass(frozen=True)
class Gaussian(Family):
    """y ~ N(f, σ²(t) / w), where w is the point's known weight."""

    def pseudo_observations(self, batch: Batch, noise: Array) -> PseudoObservations:
        return PseudoObservations(batch.values, batch.weights / noise)
