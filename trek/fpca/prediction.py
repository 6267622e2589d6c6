"""Predicted trajectories and their bands."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from trek._util.arrays import Array, frozen, slices
from trek._util.errors import DataError, check_number
from trek.data.curves import Curves, time_columns
from trek.estimators.estimate import Estimate
from trek.fpca.prior import Group, Prior

if TYPE_CHECKING:
    import pandas as pd

DRAWS = 4000  # of a curve's conditional law: they fix a simultaneous band's width to about 1 %
MOST_LEVERAGE = 0.8  # a curve that makes a factor by itself, or a new one beyond all others, counts as this


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Prediction:
    """The conditional law of each curve's noise-free path at `times`, from `Model.predict`.

    Attributes
    ----------
    mean, sd : (n, len(times)) arrays
        Given the curve's points, under the fitted mean, covariance and noise.
    ids : (n,) labels
    times : array
    """

    ids: Array
    times: Array
    mean: Array
    _loadings: Array  # ΦW at the times, (len(times), k)
    _noise: Array  # σ² at the times
    _prior: Prior
    _residuals: Curves
    _estimate: Estimate
    _fitted: int  # the number of curves behind it

    @cached_property
    def sd(self) -> Array:
        """The conditional standard deviation of each path."""

        def part(group: Group) -> Array:
            roots = group.condition().root
            parts = slices(len(roots), self._loadings.size)
            return np.concatenate([np.linalg.norm(roots[some] @ self._loadings.T, axis=1) for some in parts])

        return frozen(self._prior.gather(part, self._residuals, len(self.times)))

    @cached_property
    def _widening(self) -> Array:
        """For each curve, the factor on its sd for its own scale and for the optimism of the fit.

        Where curves differ in scale, a curve's own squared distance per point counts as far as Bühlmann's
        credibility allows. The optimism falls on the curves by their leverage h on the mean and the factors,
        as h / (1 − h) does in regression.
        """
        estimate = self._estimate
        if estimate.kurtosis == 1 and estimate.optimism == 1:
            return np.ones(len(self.mean))
        excess = (estimate.kurtosis - 1) / (2 * estimate.kurtosis)  # one over the points' worth of the prior

        def part(group: Group) -> Array:
            scores = group.condition()
            scales = (1 + excess * group.distances(scores)) / (1 + excess * group.values.shape[1])
            leading = scores.mean[:, : estimate.rank]
            leverages = (1 + np.square(leading).sum(axis=1)) / self._fitted
            average = (1 + leading.shape[1]) / self._fitted
            shares = leverages / (1 - np.minimum(leverages, MOST_LEVERAGE)) / average
            return np.sqrt(scales * (1 + (estimate.optimism - 1) * shares))

        return self._prior.gather(part, self._residuals)

    def band(
        self,
        level: float = 0.95,
        simultaneous: bool = False,
        noise: bool = False,
        *,
        seed: int | np.random.Generator | None = 0,
    ) -> tuple[Array, Array]:
        """Limits for each curve's path, or for new observations of it.

        Parameters
        ----------
        level : float
            The probability that the band holds.
        simultaneous : bool
            Hold at all of `times` at once, rather than at each by itself. The width then comes from 4000 draws.
        noise : bool
            Hold a new observation, with its noise, rather than the path.
        seed : int or Generator
            Of the draws.

        Returns
        -------
        lower, upper : (n, len(times)) arrays
        """
        if check_number("level", level) >= 1:
            raise DataError(f"level must lie between 0 and 1, not {level!r}")
        sd = np.sqrt(self.sd**2 + self._noise) if noise else self.sd
        multiples = np.full(len(self.mean), NormalDist().inv_cdf((1 + level) / 2))
        if simultaneous and len(self.times):
            multiples = np.maximum(multiples, self._simultaneous(level, sd, noise, np.random.default_rng(seed)))
        reach = (multiples * self._widening)[:, None] * sd
        return self.mean - reach, self.mean + reach

    def _simultaneous(self, level: float, sd: Array, noise: bool, random: np.random.Generator) -> Array:
        """For each curve, the quantile of the largest error in units of `sd`."""
        draws = random.standard_normal((self._loadings.shape[1], DRAWS), dtype=np.float32)
        errors = np.zeros((1, 1), dtype=np.float32)
        if noise:
            errors = (np.sqrt(self._noise)[:, None] * random.standard_normal((len(self.times), DRAWS))).astype(
                np.float32
            )
        units = np.where(sd > 0, sd, 1)

        def quantile(root: Array, unit: Array) -> float:
            paths = (self._loadings @ root.T / unit[:, None]).astype(np.float32) @ draws
            if noise:
                paths += errors / unit[:, None]
            return float(np.sort(np.maximum(paths.max(axis=0), -paths.min(axis=0)))[int(level * DRAWS)])

        def part(group: Group) -> Array:
            return np.array(list(map(quantile, group.condition().root, units[group.places])))

        return self._prior.gather(part, self._residuals)

    def columns(self, level: float = 0.95, simultaneous: bool = False) -> dict[str, Array]:
        """The columns of `to_frame` but the id."""
        lower, upper = self.band(level, simultaneous)
        times = {name: np.tile(t, len(self.ids)) for name, t in time_columns(self.times).items()}
        values = {"fitted": self.mean, "sd": self.sd, "lower": lower, "upper": upper}
        return times | {name: array.ravel() for name, array in values.items()}

    def to_frame(self, level: float = 0.95, simultaneous: bool = False) -> pd.DataFrame:
        """Tabulate the paths with their bands.

        Parameters
        ----------
        level, simultaneous
            As for `band`.

        Returns
        -------
        DataFrame
            A row for each curve and time, with columns id, time, fitted, sd, lower and upper.
        """
        import pandas as pd

        return pd.DataFrame({"id": np.repeat(self.ids, len(self.times)), **self.columns(level, simultaneous)})

    def __repr__(self) -> str:
        return f"Prediction({len(self.ids):,} curves at {len(self.times):,} times)"
