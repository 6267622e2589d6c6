"""Functional principal components."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from trek._util.arrays import Array, frozen
from trek.data.curves import Curves
from trek.fpca.posterior import Prior
from trek.fpca.spectrum import Spectrum

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Components:
    """The leading k components of a model, from `Model.fpca`.

    Each eigenfunction has the sign that makes its value of largest magnitude positive (the earliest, in a tie).
    Components past the rank of the covariance have the eigenvalue 0 and scores of 0.
    """

    _spectrum: Spectrum
    _count: int
    model: Any  # the `Model` that they belong to

    def __len__(self) -> int:
        return self._count

    @property
    def eigenvalues(self) -> Array:
        """(k,), largest first."""
        return self._spectrum.values[: self._count]

    @property
    def explained(self) -> Array:
        """(k,): each component's share of the sum of all positive eigenvalues."""
        return frozen(self.eigenvalues / (self._spectrum.total or 1))

    def eigenfunctions(self, t: Any, *, outside: str = "error") -> Array:
        """(len(t), k), orthonormal in the inner product that was asked for."""
        return self.model.surface.basis.combine(self.model.admit(t, outside), self._spectrum.vectors[:, : self._count])

    def scores(self, curves: Curves, *, outside: str = "error") -> Array:
        """(n, k): the conditional expectation of each score given the curve's points, for seen or new curves.

        All positive components take part in the conditioning, so a score does not depend on k.
        """
        model, spectrum = self.model, self._spectrum
        prior = Prior(model.surface, spectrum.factor, model.noise_variance, model.box, model.clock)
        scores = prior.condition(curves, outside)[0] * np.sqrt(spectrum.values[: spectrum.rank])
        return np.pad(scores[:, : self._count], ((0, 0), (0, max(self._count - spectrum.rank, 0))))

    @property
    def names(self) -> list[str]:
        return [f"pc{k + 1}" for k in range(self._count)]

    def scores_frame(self, curves: Curves, *, outside: str = "error") -> pd.DataFrame:
        """The scores with columns pc1 … pck, indexed by id."""
        import pandas as pd

        return pd.DataFrame(self.scores(curves, outside=outside), pd.Index(curves.ids, name="id"), self.names)

    def columns(self) -> dict[str, Array]:
        return {"component": np.arange(1, len(self) + 1), "eigenvalue": self.eigenvalues, "explained": self.explained}

    def to_frame(self) -> pd.DataFrame:
        """Columns component, eigenvalue and explained."""
        import pandas as pd

        return pd.DataFrame(self.columns())

    def __repr__(self) -> str:
        values = ", ".join(f"{value:.4g}" for value in self.eigenvalues)
        return f"Components({len(self)}, eigenvalues [{values}], explaining {self.explained.sum():.1%})"
