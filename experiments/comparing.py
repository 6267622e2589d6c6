"""The errors of a study, with a row for each case and a column for each estimator, and how the default fit ranks."""

import numpy as np
import pandas as pd

DEFAULT = "trek-default"


def method(estimator: str) -> str:
    """A peer's function, whatever its settings. Each of trek's estimators is a method of its own."""
    return estimator if estimator.startswith("trek") else estimator.partition("-")[0]


def _in_order(values: pd.Series, table: pd.DataFrame, case: str) -> pd.DataFrame:
    return values.unstack().reindex(index=table[case].unique(), columns=table.estimator.unique())


def medians(table: pd.DataFrame, column: str = "mise") -> pd.DataFrame:
    """For each simulated design, over the draws on which an estimator did not fail."""
    return _in_order(table.groupby(["design", "estimator"])[column].median(), table, "design")


def pooled(table: pd.DataFrame) -> pd.DataFrame:
    """For each real set, over all its folds. NaN where an estimator was not run, or failed on any fold."""
    folds = table.assign(squares=table.held_out * table.rmse**2).groupby(["data", "estimator"])
    errors = np.sqrt(folds.squares.sum() / folds.held_out.sum()).where(~folds.failed.any())
    return _in_order(errors, table, "data")


def best_settings(errors: pd.DataFrame) -> pd.DataFrame:
    """The `case`, `method`, `estimator` and `error` of each method's best setting for each case."""
    rows = errors.rename_axis(index="case", columns="estimator").stack().dropna().reset_index(name="error")
    rows["method"] = rows.estimator.map(method)
    return rows.loc[rows.groupby(["case", "method"], sort=False).error.idxmin()]


def over_best_peer(errors: pd.DataFrame, estimator: str = DEFAULT) -> pd.Series:
    """The ratio of the estimator's error to the best peer's, for each case. Above 1, trek loses."""
    peers = [name for name in errors if not str(name).startswith("trek")]
    return errors[estimator] / errors[peers].min(axis=1)
