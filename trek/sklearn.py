"""A scikit-learn transformer. It needs the extra: ``pip install ".[sklearn]"``."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

try:
    from sklearn import get_config
    from sklearn.base import BaseEstimator, TransformerMixin
    from sklearn.utils import Tags
    from sklearn.utils.validation import check_array, check_is_fitted
except ImportError as error:
    raise ImportError("trek.sklearn needs scikit-learn: install trek-fda with its extra [sklearn]") from error

from typing import TypeAlias, cast

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek.data.curves import Curves, joined
from trek.data.frames import SIZES, Columns, Reference, size_of
from trek.data.periods import Length
from trek.data.selection import Where
from trek.estimators.families.outcomes import Choice
from trek.estimators.methods import Method
from trek.fpca.fitting import fit
from trek.fpca.subjects import placed
from trek.spaces import Space
from trek.spaces.domain import Domain

COLUMNS = ("weight", "outcome", "covariates", "censored", "repeat", "where")  # the options that need a long frame
Samples: TypeAlias = Curves | pd.DataFrame | Array | Sequence[tuple[ArrayLike, ArrayLike]]


def _header_times(frame: pd.DataFrame) -> Array:
    """Read the times from headers such as 12 or week_12."""
    from trek.io.cells.labels import Labels
    from trek.io.options import Options

    try:
        return Labels(Options(), headers=True).read(list(map(str, frame.columns)), lambda _: "a header")
    except DataError as error:
        raise DataError(
            f"{str(error).partition(';')[0]}: X needs a row for each curve and only columns of times. "
            "Move ids to the index, give times=, or turn a long table into Curves.from_long(frame)"
        ) from None


def _is_long(X: Samples) -> bool:
    return isinstance(X, pd.DataFrame) and set(Columns().names) <= set(X.columns)


def _checked(X: ArrayLike, fitting: bool) -> Array:
    """Check a matrix, with scikit-learn's own errors."""
    least = 2 if fitting else 1
    given = np.ma.filled(X.astype(float), np.nan) if isinstance(X, np.ma.MaskedArray) else X
    try:
        return check_array(
            given,
            dtype=(float, np.float32),
            ensure_all_finite=False,
            ensure_min_samples=least,
            ensure_min_features=least,
        )
    except ValueError as error:
        raise DataError(
            f"X must be a matrix with a row for each curve, a list of (times, values), or Curves. {error}"
        ) from None


class FPCA(TransformerMixin, BaseEstimator):
    """A transformer that turns each curve into its principal component scores.

    X has one sample for each curve: a matrix or DataFrame with a column for each time and NaN where a curve was not
    seen; a list of (times, values) pairs; or `trek.Curves`. A long frame with the columns id, time and value is taken
    as its curves, in the order in which their ids first appear.

    Parameters
    ----------
    n_components : int or float
        The number of components, or the share of the variance to explain.
    space, method, mean, domain, family, period
        As for `trek.fit`.
    weight, outcome, covariates, censored, trials, exposure, repeat, cut, where, reference : optional
        For a long frame, as for `trek.fit`. Trials and exposure may be one number, for X in any form.
    part : "total", "between" or "within"
        For repeats, as for `Model.fpca`. With "between", the result has a row for each subject.
    times : array, optional
        The times of a matrix's columns: by default a DataFrame's headers, such as 12 or week_12, or 0, 1, 2, …
    outside : "clip" or "error"
        How to treat new times beyond the fitted domain, which a validation fold may have; see `Model.mean`.

    Attributes
    ----------
    model_, components_
        The `trek.Model` and its `trek.Components`.

    Examples
    --------
    >>> import trek
    >>> FPCA(2).fit_transform(trek.simulate(trek.BrownianMotion(), n=30)).shape
    (30, 2)
    """

    def __init__(
        self,
        n_components: int | float = 0.95,
        *,
        space: Space | None = None,
        method: Method | None = None,
        mean: str = "center",
        domain: Domain | None = None,
        times: ArrayLike | None = None,
        outside: str = "clip",
        family: Choice = None,
        censored: str | None = None,
        trials: str | float | None = None,
        exposure: str | float | None = None,
        repeat: str | None = None,
        part: str = "total",
        period: float | str | None = None,
        where: Where | None = None,
        cut: Length | None = None,
        weight: str | None = None,
        outcome: str | None = None,
        covariates: Sequence[str] = (),
        reference: Reference | None = None,
    ) -> None:
        self.n_components = n_components
        self.space = space
        self.method = method
        self.mean = mean
        self.domain = domain
        self.times = times
        self.outside = outside
        self.family = family
        self.censored = censored
        self.trials = trials
        self.exposure = exposure
        self.repeat = repeat
        self.part = part
        self.period = period
        self.where = where
        self.cut = cut
        self.weight = weight
        self.outcome = outcome
        self.covariates = covariates
        self.reference = reference

    def _curves(self, X: Samples, fitting: bool) -> Curves:
        if _is_long(X):  # `fit` reads a frame itself, with its checks
            return self.model_.curves_of(cast(pd.DataFrame, X))
        curves = self._of_samples(X, fitting)
        sizes = {role: size_of(role, getattr(self, role)) for role in SIZES}
        for role, given in ({role: getattr(self, role) for role in COLUMNS} | sizes).items():
            if not isinstance(given, float | None) and given != () and getattr(curves.columns, role) in (None, ()):
                raise DataError(f"{role}= names a column, so X must be a long frame, or Curves that were made with it")
        return curves.with_sizes(sizes)

    def _of_samples(self, X: Samples, fitting: bool) -> Curves:
        if isinstance(X, Curves):
            return X
        if isinstance(X, list | tuple) and len(X) and all(isinstance(item, Curves) for item in X):
            return joined(cast("Sequence[Curves]", X))
        if isinstance(X, list | tuple) and len(X) and len(X[0]) == 2 and np.ndim(X[0][0]):
            return Curves.from_lists(*zip(*X, strict=True))
        return self._from_matrix(X, fitting)

    def _from_matrix(self, X: pd.DataFrame | Array, fitting: bool) -> Curves:
        if not isinstance(X, pd.DataFrame):
            X = _checked(X, fitting)
        width = X.shape[1]
        frame: pd.DataFrame = X
        labelled = hasattr(X, "columns") and list(frame.columns) != list(range(width))
        known = getattr(self, "columns_", None)
        if fitting:
            self.columns_ = list(frame.columns) if labelled else None
            self.n_features_in_ = width
            if labelled and all(isinstance(name, str) for name in frame.columns):
                self.feature_names_in_ = np.array(frame.columns, dtype=object)
            self.times_ = self.times
            if self.times is None:
                self.times_ = _header_times(frame) if labelled else np.arange(width)
        elif labelled and known is not None:
            others = list(set(frame.columns) ^ set(known))
            if others:
                raise DataError(f"the columns {others[:5]} are not those that were fitted")
            X = frame[known]
        elif width != getattr(self, "n_features_in_", width):
            raise DataError(f"X has {width} features, but FPCA is expecting {self.n_features_in_} features as input")
        return Curves.from_wide(X, self.times_ if hasattr(self, "times_") else self.times)

    def fit(self, X: Samples, y: object = None) -> "FPCA":
        """Fit the model and its components.

        Parameters
        ----------
        X : curves
            The curves, in any of the forms that the class describes.
        y : ignored
            It is accepted for compatibility with pipelines.

        Returns
        -------
        FPCA
            This transformer.
        """
        # These belong to an earlier fit to a matrix.
        for name in ("times_", "columns_", "n_features_in_", "feature_names_in_"):
            if hasattr(self, name):
                delattr(self, name)
        roles = {role: getattr(self, role) for role in ("cut", "reference", *(COLUMNS + SIZES) * _is_long(X))}
        self.model_ = fit(
            cast(pd.DataFrame, X) if _is_long(X) else self._curves(X, True),
            self.space,
            self.method,
            self.mean,
            family=self.family,
            period=self.period,
            domain=self.domain,
            **roles,
        )
        self.components_ = self.model_.fpca(self.n_components, part=self.part)
        self.n_components_ = len(self.components_)
        self.explained_variance_ = self.components_.eigenvalues
        self.explained_variance_ratio_ = self.components_.explained
        return self

    def transform(self, X: Samples) -> Array:
        """Score curves.

        Parameters
        ----------
        X : curves
            The curves may be those of the fit or new ones.

        Returns
        -------
        (n, n_components_) array
            The conditional expectations of the scores.
        """
        check_is_fitted(self)
        curves = self._curves(X, False)
        output = getattr(self, "_sklearn_output_config", {}).get("transform", get_config()["transform_output"])
        if output == "pandas" and _is_long(X):  # a long frame's rows are not those of the result
            return cast(Array, self.components_.scores_frame(curves, outside=self.outside))
        return self.components_.scores(curves, outside=self.outside)

    def inverse_transform(self, X: ArrayLike, times: ArrayLike | None = None) -> Array:
        """Reconstruct curves from their scores.

        Parameters
        ----------
        X : (n, n_components_) array
            The scores.
        times : array, optional
            By default those of the fitted matrix's columns, or else the model's `grid`.

        Returns
        -------
        (n, len(times)) array
            The curves. With several outcomes, their blocks of columns stand side by side.
        """
        check_is_fitted(self)
        t = getattr(self, "times_", None) if times is None else times
        names = self.model_.outcomes or [None]
        return np.hstack([self.components_.reconstruct(X, t, outcome=name, outside=self.outside) for name in names])

    def score(self, X: Samples, y: object = None) -> float:
        """The mean log-likelihood of an observation, so that a parameter search needs no labels."""
        check_is_fitted(self)
        curves = self._curves(X, False)
        prior = self.model_.prior.singly
        kept = replace(prior, factor=prior.factor[:, : self.n_components_])
        return float(-(kept.deviance(placed(self.model_, curves, "clip")) / len(curves.values) + np.log(2 * np.pi)) / 2)

    def get_feature_names_out(self, input_features: object = None) -> Array:
        """Name the outputs pc1 … pck."""
        check_is_fitted(self)
        return np.array(self.components_.names, dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
