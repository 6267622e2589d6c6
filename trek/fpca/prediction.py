"""Predicted trajectories and their bands."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from trek._util.arrays import Array, frozen, slices
from trek._util.errors import DataError, check_number
from trek._util.threads import threaded
from trek.data.curves import time_columns

if TYPE_CHECKING:
    import pandas as pd

DRAWS = 4000


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """The conditional law of each curve's noise-free path at `times`, from `Model.predict`.

    Attributes
    ----------
    mean, sd : (n, len(times)) arrays
        For the sd of a new observation, add the model's `noise_variance` to ``sd**2``.
    ids : (n,) labels
    """

    ids: Array
    times: Array
    mean: Array
    _loadings: Array  # (len(times), k)
    _roots: Array  # (n, k, k)

    @cached_property
    def sd(self) -> Array:
        parts = slices(len(self.mean), self._loadings.size)
        return frozen(np.concatenate([np.linalg.norm(self._roots[part] @ self._loadings.T, axis=1) for part in parts]))

    def band(self, level: float = 0.95, simultaneous: bool = False, *, seed: Any = 0) -> tuple[Array, Array]:
        """The lower and upper limits, each (n, len(times)).

        A pointwise band holds the path at one time with probability `level`. A `simultaneous` one holds it at all of
        `times` at once; its width comes from 4000 draws of each curve's conditional law, made from `seed`.
        """
        if check_number("level", level) >= 1:
            raise DataError(f"level must lie between 0 and 1, not {level!r}")
        reach = np.full(len(self.mean), NormalDist().inv_cdf((1 + level) / 2))
        if simultaneous and self._loadings.size:
            draws = np.random.default_rng(seed).standard_normal((self._loadings.shape[1], DRAWS), dtype=np.float32)
            scales = np.where(self.sd > 0, self.sd, 1)

            def widest(i: int) -> float:
                paths = (self._loadings @ self._roots[i].T / scales[i, :, None]).astype(np.float32) @ draws
                return np.sort(np.maximum(paths.max(axis=0), -paths.min(axis=0)))[int(level * DRAWS)]

            groups = [range(len(reach))[start : start + 64] for start in range(0, len(reach), 64)]
            reach = np.maximum(reach, np.concatenate(list(threaded(lambda group: [widest(i) for i in group], groups))))
        return self.mean - reach[:, None] * self.sd, self.mean + reach[:, None] * self.sd

    def columns(self, level: float = 0.95, simultaneous: bool = False) -> dict[str, Array]:
        """The columns of `to_frame` but the id."""
        lower, upper = self.band(level, simultaneous)
        times = {name: np.tile(t, len(self.ids)) for name, t in time_columns(self.times).items()}
        values = {"fitted": self.mean, "sd": self.sd, "lower": lower, "upper": upper}
        return times | {name: array.ravel() for name, array in values.items()}

    def to_frame(self, level: float = 0.95, simultaneous: bool = False) -> pd.DataFrame:
        """A row for each curve and time, with columns id, time, fitted, sd, lower and upper."""
        import pandas as pd

        return pd.DataFrame({"id": np.repeat(self.ids, len(self.times)), **self.columns(level, simultaneous)})

    def __repr__(self) -> str:
        return f"Prediction({len(self.ids):,} curves at {len(self.times):,} times)"
