"""A mixture model for the largest standardized residuals, which tells gross errors from a heavy tail.

Above a threshold, inliers' residuals are generalized Pareto, as almost any distribution's excesses are (Pickands 1975).
The size of a gross error is log-uniform, but the errors of one study often also cluster about a common size.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from trek._util.arrays import Array

TAIL = 0.2  # the share of the residuals that counts as the tail; gross errors must be far fewer
MOST_GROSS = 0.12  # the largest share of gross errors
PRIOR_POINTS = 500  # the least share of gross errors is 1 / (this + the number of points), even if none is seen
GROSS_RANGE = np.log(1000)  # the range over which the log of a gross error is spread
CLUSTERED = 0.7  # the share of the gross errors in their cluster, if they have one
CLUSTER_SD = 0.45  # the sd of the log sizes within the cluster
# The log-likelihood that a cluster must gain, which is more than it gains by chance in a heavy tail.
CLUSTER_PENALTY = 4.0
CLUSTERS = np.geomspace(10, 640, 13)  # the possible centres of a cluster; smaller ones cannot be told from a tail
SHAPES = np.r_[
    -0.08, np.linspace(0, 0.8, 9)
]  # the tail's shapes, from nearly Gaussian through exponential to one that barely has a mean
SHAPE_PRIOR = 5.0  # the rate of their exponential prior: it takes several points to show that a tail is heavy
SCALES = np.geomspace(0.4, 6, 15)  # the tail's scales; a Gaussian's is about 0.5
SHARES = 12  # the number of shares of gross errors that are tried
RESOLUTION = 20  # bins in a unit of log size, into which the residuals are counted
CREDIBILITY = 8  # the weight, in points, with which a curve's own scale is shrunk to the common scale
FLAGGED = 0.5  # the probability of a gross error above which a point is a suspect
Grid = Array | float


def gross_density(sizes: Grid, cluster: Grid = 0.0) -> Array:
    """The density of the absolute size of a gross error. A `cluster` of 0 means that the errors have no common size."""
    standardized = np.log(sizes / np.maximum(cluster, 1)) / CLUSTER_SD
    normal = np.exp(-(standardized**2) / 2) / (CLUSTER_SD * np.sqrt(2 * np.pi))
    clustered = CLUSTERED * (np.asarray(cluster) > 0)
    return np.asarray((clustered * normal + (1 - clustered) / GROSS_RANGE) / sizes)


def _tail_density(excess: Array, scale: Grid, shape: Grid) -> Array:
    shape = np.where(shape, shape, 1e-9)
    return np.asarray(np.maximum(1 + shape * excess / scale, 0) ** (-1 - 1 / shape) / scale)


@dataclass(frozen=True, kw_only=True)
class Contamination:
    """The distribution of |residual| / `spread` above `threshold`. The defaults are those of Gaussian residuals."""

    spread: float  # a robust sd of the standardized residuals: 1 for Gaussian curves under the right model
    threshold: float = 1.28
    scale: float = 0.5
    shape: float = 0.0
    share: float = 1 / PRIOR_POINTS  # the share of all the points that are gross errors
    cluster: float = 0.0

    def probability(self, sizes: Array) -> Array:
        """The probability that a residual of each size is a gross error."""
        sizes = np.maximum(sizes, self.threshold)
        right = (TAIL - self.share) * _tail_density(sizes - self.threshold, self.scale, self.shape)
        gross = self.share * gross_density(sizes, self.cluster)
        return gross / (gross + right)

    @cached_property
    def critical(self) -> float:
        """A size below which no residual is flagged."""
        sizes = np.geomspace(self.threshold, np.exp(GROSS_RANGE), round(RESOLUTION * GROSS_RANGE))
        return float(sizes[np.argmax(np.r_[self.probability(sizes[1:]) > FLAGGED, True])])

    def fitted(self, sizes: Array, points: int = 0) -> "Contamination":
        """Fit the mixture to these sizes by a search over a grid. They may be a sample from more `points`."""
        if not len(sizes):
            return self
        threshold = max(float(np.quantile(sizes, 1 - TAIL)), self.threshold)
        bins, counts = np.unique(np.ceil(RESOLUTION * np.log(sizes[sizes > threshold])), return_counts=True)
        peaks = np.exp(bins / RESOLUTION)
        axes = {
            "shape": SHAPES,
            "scale": SCALES,
            "share": np.geomspace(1 / (max(len(sizes), points) + PRIOR_POINTS), MOST_GROSS, SHARES),
            "cluster": np.r_[0, CLUSTERS[peaks.max(initial=0) > CLUSTERS]],
        }
        shape, scale, share, cluster = (axis[..., None] for axis in np.ix_(*axes.values()))
        right = (TAIL - share) * _tail_density(peaks - threshold, scale, shape)
        likelihood = np.log(right + share * gross_density(peaks, cluster)) @ counts
        prior = -SHAPE_PRIOR * abs(shape) - np.log(share * scale) - CLUSTER_PENALTY * (cluster > 0)
        best = np.unravel_index((likelihood + prior[..., 0]).argmax(), likelihood.shape)
        chosen: dict[str, Any] = {name: float(axis[k]) for (name, axis), k in zip(axes.items(), best, strict=True)}
        return replace(self, threshold=threshold, **chosen)


def no_keys() -> Array:
    return np.zeros(0, dtype=np.uint64)


@dataclass(frozen=True, eq=False, kw_only=True)
class Screen:
    """The rule by which a fitted model judges points.

    Points that the fit has seen are recognized by their keys, and keep the verdict that it gave them.
    """

    law: Contamination
    rare: bool  # whether runs of neighbours, and in a prediction last values, are exempt
    scales: Sequence[Sequence[float]] = ()  # (outcome, lowest, highest) of each rating scale, whose values are exempt
    left_out: Array = field(default_factory=no_keys)  # the points that the fit left out
    kept: Array = field(default_factory=no_keys)  # the points that it kept, although `law` flags them
