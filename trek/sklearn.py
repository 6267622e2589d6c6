"""A scikit-learn transformer. It needs the extra: ``pip install ".[sklearn]"``."""

from dataclasses import replace
from typing import Any

import numpy as np

try:
    from sklearn.base import BaseEstimator, TransformerMixin
    from sklearn.utils.validation import check_is_fitted
except ImportError as error:
    raise ImportError("trek.sklearn needs scikit-learn: install trek-fda with its extra [sklearn]") from error

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek.data.curves import Curves
from trek.fpca.fitting import fit


def _header_times(frame: Any) -> Array:
    """From headers such as 12 or week_12."""
    from trek.io.times import label_numbers, split_label

    labels = list(map(str, frame.columns))
    wordings = [(split_label(label) or (None,))[0] for label in labels]
    for label, wording in zip(labels, wordings, strict=True):
        if wording is None or wording != wordings[-1]:
            raise DataError(
                f"the header {label!r} is not a time like the others: X needs a row for each curve and only columns "
                "of times. Move ids to the index, give times=, or turn a long table into Curves.from_long(frame)"
            )
    return np.array([number.replace(",", ".") for number in label_numbers(labels)], dtype=float)


class FPCA(TransformerMixin, BaseEstimator):
    """Turns each curve into its principal component scores.

    X has one sample for each curve: a matrix or DataFrame with a column for each time and NaN where a curve was not
    seen; a list of (times, values) pairs; or `trek.Curves`.

    Parameters
    ----------
    n_components : int or float
        A number, or the share of the variance to explain.
    space, method, mean, domain
        As for `trek.fit`.
    times : array, optional
        The times of a matrix's columns: by default a DataFrame's headers, such as 12 or week_12, or 0, 1, 2, …
    outside : "clip" or "error"
        For new times beyond the fitted domain, as a validation fold may have.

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
        space: Any = None,
        method: Any = None,
        mean: str = "center",
        domain: Any = None,
        times: Any = None,
        outside: str = "clip",
    ) -> None:
        self.n_components, self.space, self.method, self.mean = n_components, space, method, mean
        self.domain, self.times, self.outside = domain, times, outside

    def _curves(self, X: Any, fitting: bool) -> Curves:
        if isinstance(X, Curves):
            return X
        if isinstance(X, list | tuple) and all(isinstance(item, Curves) for item in X):
            X = [pair for item in X for pair in item]
        if isinstance(X, list | tuple) and len(X) and len(X[0]) == 2 and np.ndim(X[0][0]):
            return Curves.from_lists(*zip(*X, strict=True))
        if np.ndim(X) != 2:
            raise DataError("X must be a matrix with a row for each curve, a list of (times, values), or Curves")
        labelled = hasattr(X, "columns") and list(X.columns) != list(range(X.shape[1]))
        if fitting:
            self.columns_ = list(X.columns) if labelled else None
            self.n_features_in_ = np.shape(X)[1]
            self.times_ = (
                self.times if self.times is not None else _header_times(X) if labelled else np.arange(np.shape(X)[1])
            )
        elif labelled and (known := getattr(self, "columns_", None)) is not None:
            if set(X.columns) != set(known):
                raise DataError(f"the columns {list(set(X.columns) ^ set(known))[:5]} are not those that were fitted")
            X = X[known]
        return Curves.from_wide(X, self.times_ if hasattr(self, "times_") else self.times)

    def fit(self, X: Any, y: Any = None) -> "FPCA":
        self.model_ = fit(self._curves(X, True), self.space, self.method, self.mean, domain=self.domain)
        self.components_ = self.model_.fpca(self.n_components)
        self.n_components_ = len(self.components_)
        self.explained_variance_, self.explained_variance_ratio_ = (
            self.components_.eigenvalues,
            self.components_.explained,
        )
        return self

    def transform(self, X: Any) -> Array:
        check_is_fitted(self)
        return self.components_.scores(self._curves(X, False), outside=self.outside)

    def score(self, X: Any, y: Any = None) -> float:
        """The mean log-likelihood of an observation, so that a search needs no labels."""
        check_is_fitted(self)
        curves, prior = self._curves(X, False), self.model_.prior
        kept = replace(prior, factor=prior.factor[:, : self.n_components_])
        return float(-(kept.deviance(curves) / len(curves.values) + np.log(2 * np.pi)) / 2)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        check_is_fitted(self)
        return np.array(self.components_.names, dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
