"""Predicted trajectories and their bands."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from trek._util.arrays import Array, as_floats, frozen, slices
from trek._util.compiling import lean
from trek._util.errors import DataError
from trek._util.progress import progress
from trek.data.curves import Curves, time_columns
from trek.estimators.conditioning import Posterior
from trek.estimators.families.base import Family, Observed
from trek.estimators.families.gaussian import Gaussian
from trek.estimators.prior import Prior
from trek.fpca.bands import DRAWS, multiple, widening

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Prediction:
    """The conditional distribution of each curve's noise-free path at `times`, from `Model.predict`.

    A path is the expected value at each time, in the values' units unless the latent scale was asked for.

    Attributes
    ----------
    mean, sd : (n, len(times)) arrays
        The conditional mean and sd given the curve's points, under the fitted mean, covariance and noise.
    ids, repeats : (n,) labels
        `repeats` is None unless the rows are repeated curves of subjects.
    times : array
    """

    ids: Array
    repeats: Array | None = None
    times: Array
    _latent: Array  # E[f | y]
    _family: Family  # the family in whose units the results are
    _outcome: int
    _loadings: Array  # ΦW at the times, (len(times), k)
    _noise: Array | None  # the variance of a new latent value about the path; None for a derivative
    _averaged: Array  # that variance at the median weight, over which an expected value is averaged
    _nugget: Array  # the nugget at the times: the variance of fine detail that may be mistaken for noise
    _prior: Prior
    _curves: Curves
    _by_subject: bool = False  # whether there is a row for each subject, and not for each curve

    def _rows(self, by_curve: Array) -> Array:
        return by_curve[self._curves.first_curves] if self._by_subject else by_curve

    @cached_property
    def mean(self) -> Array:
        """The conditional expectation of each path."""
        if self._family == Gaussian():
            return frozen(self._latent)
        return frozen(self._family.unit * self._family.link.average(self._latent, self._latent_sd**2 + self._averaged))

    @cached_property
    def sd(self) -> Array:
        """The conditional standard deviation of each path."""
        if self._family == Gaussian():
            return self._latent_sd
        return frozen(self._family.unit * self._family.link.sd(self._latent, self._latent_sd**2, self._averaged))

    @cached_property
    def _latent_sd(self) -> Array:
        def part(posterior: Posterior) -> Array:
            roots = np.ascontiguousarray(posterior.root.transpose(2, 0, 1))
            parts = slices(len(roots), self._loadings.size)
            sd = np.concatenate([np.linalg.norm(roots[some] @ self._loadings.T, axis=1) for some in parts])
            return posterior.batch.at_curves(sd.T).T

        return frozen(self._rows(self._prior.by_curve(part, self._curves, len(self.times))))

    @progress("finding bands")
    def band(
        self,
        level: float = 0.95,
        simultaneous: bool = False,
        noise: bool = False,
        *,
        seed: int | np.random.Generator | None = 0,
        trials: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> tuple[Array, Array]:
        """Find limits for each curve's path, or for new observations of it.

        Parameters
        ----------
        level : float
            The coverage probability of the band.
        simultaneous : bool
            Whether the band covers all of `times` at once, rather than pointwise. Its width then comes from 4000 draws.
        noise : bool
            Whether the band covers a new observation, with its noise, rather than the path.
        seed : int or Generator
            The seed of the draws for a simultaneous band.
        trials, exposure : number or array, optional
            The trials or exposure of new counts, with `noise`. By default the limits have the units of `mean`: counts
            per unit of exposure, scores out of the fitted maximum, or proportions of each curve's average trials.

        Returns
        -------
        lower, upper : (n, len(times)) arrays
        """
        if self._noise is None and noise:
            raise DataError("noise=True does not apply to a derivative: noise has none")
        white = self._noise if noise and self._noise is not None else self._nugget
        sizes, divisor = self._sizes(noise, trials=trials, exposure=exposure)
        sd = np.sqrt(self._latent_sd**2 + white)
        multiples = np.full(len(self.ids), multiple(level))
        if simultaneous and len(self.times):
            multiples = np.maximum(multiples, self._simultaneous(level, sd, white, np.random.default_rng(seed)))
        multiples = (multiples * (1 if self._by_subject else widening(self._prior, self._curves)))[:, None]

        def limit(deviates: Array) -> Array:
            family = self._family
            if noise:
                return family.quantile(deviates, sizes, self._latent, sd**2) / divisor
            return family.unit * family.link.average(self._latent + deviates * sd, self._averaged)

        return limit(-multiples), limit(multiples)

    def _sizes(self, noise: bool, **given: ArrayLike | None) -> tuple[Array, Array | float]:
        """The trials or the exposures of new counts, and what those counts are then divided by."""
        for name, size in given.items():
            if size is not None:
                if not noise or name not in self._family.takes:
                    raise DataError(f"{name}= is for new counts: it needs noise=True, and a family that has {name}")
                sizes = as_floats(name, size).astype(float)
                rows, columns = self._latent.shape
                if sizes.size > 1 and sizes.shape not in ((rows, columns), (rows, 1), (1, columns), (columns,)):
                    raise DataError(
                        f"{name} has the shape {sizes.shape}; give one number, {columns} for the times, a column "
                        f"({rows}, 1) for the curves, or a table ({rows}, {columns})"
                    )
                zeros = np.zeros(sizes.size)
                for wrong, cause in self._family.faults(Observed(zeros, sizes.ravel(), zeros)):
                    if wrong.any():
                        raise DataError(f"a new count cannot have the {name} {sizes.ravel()[wrong][0]:g}: {cause}")
                return sizes, 1.0
        curves = self._curves
        if "trials" not in self._family.takes or self._family.unit > 1 or curves.trials is None:
            return np.array(self._family.unit), 1.0
        own = np.full(len(curves.values), True) if curves.outcome is None else curves.outcome == self._outcome
        sums, counts = (np.bincount(curves.owners[own], each, len(curves)) for each in (curves.trials[own], None))
        usual = np.maximum(np.round(sums / np.maximum(counts, 1)), 1)[:, None]
        return self._rows(usual), self._rows(usual)

    def _simultaneous(self, level: float, sd: Array, white: Array, random: np.random.Generator) -> Array:
        """For each curve, the quantile of the largest error in units of `sd`, which includes the variance `white`."""
        draws = random.standard_normal((self._loadings.shape[1], DRAWS), dtype=np.float32)
        errors = (np.sqrt(white)[:, None] * random.standard_normal((len(self.times), DRAWS))).astype(np.float32)
        gains = (1 / np.where(sd > 0, sd, 1)).astype(np.float32)
        gains = gains[self._curves.subjects] if self._by_subject else gains

        def quantile(root: Array, gain: Array) -> float:
            largest = np.zeros(DRAWS, dtype=np.float32)
            _largest((self._loadings @ root.T).astype(np.float32) @ draws, errors, gain, largest)
            return float(np.sort(largest)[int(level * DRAWS)])

        def part(posterior: Posterior) -> Array:
            batch = posterior.batch
            firsts = batch.places[np.cumsum(batch.copies) - batch.copies]
            return batch.at_curves(np.array(list(map(quantile, posterior.root.transpose(2, 0, 1), gains[firsts]))))

        return self._rows(self._prior.by_curve(part, self._curves))

    @property
    def labels(self) -> dict[str, Array]:
        """The id of each row, and any repeat."""
        return {"id": self.ids} | ({} if self.repeats is None else {"repeat": self.repeats})

    def columns(self, level: float = 0.95, simultaneous: bool = False) -> dict[str, Array]:
        """The columns of `to_frame`, except for the `labels`."""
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
            A row for each curve and time, with columns id, any repeat, time, fitted, sd, lower and upper.
        """
        import pandas as pd

        labels = {name: np.repeat(column, len(self.times)) for name, column in self.labels.items()}
        return pd.DataFrame(labels | self.columns(level, simultaneous))

    def __repr__(self) -> str:
        return f"Prediction({len(self.ids):,} curves at {len(self.times):,} times)"


@lean
def _largest(paths: Array, errors: Array, gains: Array, out: Array) -> None:
    """For each draw, the largest |path + error| · gain over the times."""
    for j in range(len(paths)):
        gain = gains[j]
        for draw in range(len(out)):
            size = abs(paths[j, draw] + errors[j, draw]) * gain
            out[draw] = size if size > out[draw] else out[draw]
