"""The plain estimators that a statistician would use on a scenario's table in place of the default fit."""

import warnings

import numpy as np
import pandas as pd
from scipy import optimize

import trek
from experiments.scenarios import Scenario
from trek._util.arrays import Array

FEW_VISITS = 10  # up to which the mixed model has a free mean at each planned visit, and past which it has splines


def estimates(scenario: Scenario, table: pd.DataFrame) -> dict[str, Array]:
    """The mean, the effect, the covariance and the paths at the scenario's probes.

    A complete table gets column means and PCA. Any other gets a mixed model and the paper's estimator. The paths are
    straight lines through each subject's points.
    """
    complete = scenario.times == "fixed" and not scenario.dropout
    found = _of_columns(scenario, table) if complete else _of_points(scenario, table)
    subjects = trek.Curves.from_long(table)[:2000]
    return found | {"paths": np.array([np.interp(scenario.probes, *points) for points in subjects])}


def _regressors(scenario: Scenario, arm: Array) -> Array:
    """An intercept, and the arm less the share of the subjects that are in it."""
    share = round(scenario.treated * scenario.subjects) / scenario.subjects
    return np.c_[np.ones(len(arm)), arm - share][:, : 1 + scenario.arms]


def _of_columns(scenario: Scenario, table: pd.DataFrame) -> dict[str, Array]:
    """The noise variance is taken to be the average of the smaller half of the eigenvalues."""
    columns = np.searchsorted(scenario.schedule, scenario.probes)
    values = table.value.to_numpy().reshape(scenario.subjects, -1)[:, columns]
    regressors = _regressors(scenario, table.arm.to_numpy()[:: scenario.visits])
    coefficients = np.linalg.lstsq(regressors, values, rcond=None)[0]
    covariance = np.cov((values - regressors @ coefficients).T, ddof=len(coefficients))
    noise = np.linalg.eigvalsh(covariance)[: len(columns) // 2].mean()
    return {
        "mean": coefficients[0],
        "effect": coefficients[-1],
        "covariance": covariance - noise * np.eye(len(columns)),
    }


def _of_points(scenario: Scenario, table: pd.DataFrame) -> dict[str, Array]:
    planned = scenario.times != "random" and scenario.visits <= FEW_VISITS
    splines = trek.BSpline(scenario.visits if planned else 12, degree=1 if planned else 3, domain=(0, 1))
    arms = _regressors(scenario, table.arm.to_numpy())
    fixed = (arms[:, :, None] * splines(table.time)[:, None]).reshape(len(table), -1)
    coefficients = mixed_model(table, fixed)
    functions = coefficients.reshape(-1, splines.size) @ splines(scenario.probes).T
    residuals = trek.Curves.from_long(table.assign(value=table.value - fixed @ coefficients))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", trek.FitWarning)
        model = trek.fit(residuals, trek.BSpline(14, domain=(0, 1)), trek.Krylov("converged", penalty="cv"), "zero")
    return {"mean": functions[0], "effect": functions[-1], "covariance": model.covariance(scenario.probes)}


def mixed_model(table: pd.DataFrame, fixed: Array) -> Array:
    """The coefficients of the `fixed` columns by maximum likelihood, with a random intercept and slope."""
    lines = np.c_[np.ones(len(table)), table.time]
    columns = np.c_[lines, fixed, table.value]
    starts = np.flatnonzero(np.diff(table.id, prepend=-1))
    crossed = np.stack([np.add.reduceat(line[:, None] * columns, starts) for line in lines.T], axis=1)
    squares = columns[:, 2:].T @ columns[:, 2:]

    def profile(entries: Array) -> tuple[float, Array]:
        root = np.array([[entries[0], 0], entries[1:]])
        inner = np.linalg.cholesky(np.eye(2) + root.T @ crossed[:, :, :2] @ root)
        explained = (np.linalg.inv(inner) @ root.T @ crossed[:, :, 2:]).reshape(-1, len(squares))
        left = squares - explained.T @ explained
        coefficients = np.linalg.lstsq(left[:-1, :-1], left[:-1, -1], rcond=1e-10)[0]
        residual = left[-1, -1] - coefficients @ left[:-1, -1]
        return len(table) * np.log(residual) + 2 * np.log(inner.diagonal(0, 1, 2)).sum(), coefficients

    best = optimize.minimize(lambda entries: profile(entries)[0] / len(table), [1.0, 0.0, 1.0], method="L-BFGS-B")
    return profile(best.x)[1]
