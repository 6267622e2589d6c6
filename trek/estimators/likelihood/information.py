"""The information Ā = Σ Φ_iᵀV_i⁻¹Φ_i / Σ r_i of an average point, estimated from a small subsample of the curves."""

from abc import ABC, abstractmethod

import numpy as np

from trek._util import banded
from trek._util.arrays import Array, offsets_of
from trek.estimators.batches import Batch
from trek.estimators.likelihood.precisions import Balanced, Banded, Dense
from trek.estimators.likelihood.sums import Design

SUBSAMPLE_ENTRIES = 3e5  # the most entries of the subsample's p × p matrices together
SUBSAMPLE_CURVES = (12, 200)  # the fewest and the most curves in the subsample
SUBSAMPLE_POINTS = 6  # the fewest points for each basis function; with fewer, Ā would miss some functions
SUBSAMPLE_REPEATS = 8  # the most curves of a subject that are taken together
MOST_ENTRIES = 1.5e7  # the most entries that those points may cost
BALANCED = 0.85  # curves are balanced if a typical one sees this share of the functions that any curve sees
SEEN = 0.01  # a function counts as half seen at this share of the average information on a coefficient


def choose(sample: list[Batch]) -> tuple[Array, Array]:
    """Choose the subsample. Returns its curves' positions in the sample, and how many curves each one stands for.

    It is a systematic sample with probability proportional to length, invariant to the curves' order and units.
    Repeats are taken a few of a subject at a time, since one alone cannot tell the two levels apart.
    """
    size = sample[0].layout.basis.size
    counts = np.concatenate([batch.counts for batch in sample])
    needed = min(SUBSAMPLE_POINTS * size / counts.mean(), MOST_ENTRIES / size**2)
    most = int(max(np.clip(SUBSAMPLE_ENTRIES / size**2, *SUBSAMPLE_CURVES), needed))
    if len(counts) <= most:
        return np.arange(len(counts)), np.ones(len(counts))
    ramp = np.sqrt(np.arange(2, size + 2))[:, None]  # any function that rises over the domain
    places = np.concatenate([batch.by_curve(batch.rows.times(ramp)) for batch in sample])
    sizes = np.concatenate([batch.by_curve(batch.values**2) for batch in sample])
    groups = _groups(sample, sizes)
    counts, places, sizes = (np.bincount(groups, each) for each in (counts, places, sizes))
    most = max(most * len(counts) // len(groups), SUBSAMPLE_CURVES[0])
    order = np.lexsort((sizes, places.round(4), counts))
    stride = counts.sum() / most
    hits = order[np.searchsorted(np.cumsum(counts[order]), stride * (np.arange(most) + 0.5))]
    multiplicity = (np.bincount(hits, minlength=len(counts)) * stride / counts)[groups]
    return np.flatnonzero(multiplicity), multiplicity[multiplicity > 0]


def _groups(sample: list[Batch], sizes: Array) -> Array:
    """Number the curves in groups, so that each group is a few curves of one subject."""
    if sample[0].nesting is None:
        return np.arange(len(sizes))
    numbers = [batch.nesting.subjects for batch in sample if batch.nesting]
    subjects = np.concatenate(
        [start + each for start, each in zip(offsets_of(list(map(len, numbers))), numbers, strict=False)]
    )
    order = np.lexsort((sizes, subjects))
    ranks = np.empty(len(order), dtype=np.int64)
    ranks[order] = np.arange(len(order)) - np.searchsorted(subjects[order], subjects[order])
    parts = -(-np.bincount(subjects)[subjects] // SUBSAMPLE_REPEATS)
    return np.unique(subjects * len(order) + ranks % parts, return_inverse=True)[1]


def are_balanced(subsample: Batch, multiplicity: Array, width: int) -> bool:
    """Whether, in a large basis, each curve sees nearly all the functions that the curves see together."""
    if not subsample.layout.basis.large:
        return False
    shares = subsample.by_design(multiplicity) / multiplicity.sum()
    grams = subsample.design_rows.gram(np.minimum(subsample.weights, 1), width)
    grams = np.concatenate([grams @ shares[:, None], grams], axis=2)
    ridged = grams.copy()
    ridged[:, 0] += SEEN * grams[:, 0, 0].mean()
    ranks = banded.trace(banded.inverse_band(banded.cholesky(ridged)), grams)
    return bool(ranks[1:] @ shares > BALANCED * ranks[0])


class PointInformation(ABC):
    """The information Ā of an average point, at one θ."""

    def __init__(self, design: Design, multiplicity: Array) -> None:
        self.design = design
        self.shares = design.batch.by_design(multiplicity) / (multiplicity @ design.batch.counts)

    @abstractmethod
    def times(self, columns: Array) -> Array:
        """Ā times a matrix."""

    @abstractmethod
    def of(self, sizes: Array) -> Array | Balanced:
        """The information n_k Ā of each function, for the effective sample `sizes` n_k."""

    @abstractmethod
    def split(self, posteriors: Dense | Banded, weights: Array) -> tuple[Array, Array]:
        """For S = Σ w_k Σ_k and each design's B = M⁻¹G, the bands of BSBᵀ and of (I − B)S(I − B)ᵀ."""

    def slopes(self, posteriors: Dense | Banded, weights: Array) -> tuple[Array, Array]:
        """The terms that tr(Ā Σ w_k Σ_k) adds to `Sums.remainder_second` and to `Sums.noise_slopes`.

        This is REML's correction for the degrees of freedom of the mean, extended here to those of the factors.
        """
        design = self.design
        smoothed, left = self.split(posteriors, weights)
        errors = design.batch.design_rows.quadratic(left * self.shares)
        return (smoothed * self.shares).sum(axis=2, keepdims=True), -design.noise_slopes @ (design.precisions * errors)


class AverageInformation(PointInformation):
    """Ā as the average of the curves' own information, held as dense matrices.

    Every matrix here is block-diagonal in the outcomes. Its blocks are held one below the other, as (p, p / outcomes).
    """

    def __init__(self, design: Design, multiplicity: Array) -> None:
        super().__init__(design, multiplicity)
        outcomes = len(design.structure.level)
        size = len(design.gram) // outcomes
        self.identity = np.tile(np.eye(size), (outcomes, 1))[:, :, None]
        self.smoothers = design.fit(self.identity)  # M⁻¹G
        blocks = design.remainder.times(self.smoothers @ self.shares).reshape(outcomes, size, size)
        self.blocks = (blocks + blocks.swapaxes(1, 2)) / 2

    def times(self, columns: Array) -> Array:
        return np.asarray(self.blocks @ columns.reshape(*self.blocks.shape[:2], -1)).reshape(columns.shape)

    def of(self, sizes: Array) -> Array:
        return np.multiply.outer(sizes, self.blocks)

    def split(self, posteriors: Dense | Banded, weights: Array) -> tuple[Array, Array]:
        assert isinstance(posteriors, Dense)
        width = self.design.structure.width
        covariance = np.tensordot(weights, posteriors.covariances, 1).reshape(self.identity.shape)
        smoothed = self.design.fit(covariance)
        left = banded.outer_band(covariance - smoothed, self.identity - self.smoothers, width)
        return banded.outer_band(smoothed, self.smoothers, width), left


class AverageDesign(PointInformation):
    """Ā as the information of a curve with the average G, which costs O(p).

    It is exact if all curves share one design.
    """

    def __init__(self, design: Design, multiplicity: Array) -> None:
        super().__init__(design, multiplicity)
        self.curves = self.shares.sum()  # the number of curves divided by the number of points
        self.gram = design.gram @ self.shares[:, None] / self.curves
        self.root = banded.cholesky(self.gram + design.remainder.precision)

    def times(self, columns: Array) -> Array:
        smoothed = banded.solve_product(self.root, self.gram, columns[:, :, None])
        return self.curves * self.design.remainder.times(smoothed[:, :, 0])

    def of(self, sizes: Array) -> Balanced:
        return Balanced(self.gram, self.design.remainder.precision, self.root, self.curves * sizes)

    def split(self, posteriors: Dense | Banded, weights: Array) -> tuple[Array, Array]:
        assert isinstance(posteriors, Banded)
        smoothed, left = posteriors.split()
        return smoothed @ weights[:, None], left @ weights[:, None]
