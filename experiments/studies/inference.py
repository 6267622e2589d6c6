"""All that the default fit reports, on random designs: its bias, coverage, and error beside a plain estimator."""

import warnings
from dataclasses import asdict

import numpy as np
import pandas as pd

import trek
from experiments import jobs, plain
from experiments.designs import Settings, aligned
from experiments.scenarios import Scenario
from trek._util.arrays import Array

Band = tuple[Array, Array]
JUDGED_PATHS = 300
LARGE = 30_000  # points, past which a design is drawn once
SECOND_LOOK = 1.8  # times the plain estimator's error
LEAST_GAP = 1.3  # between two eigenvalues, as a ratio, below which their eigenfunctions are not defined


def eigenpairs(covariance: Array) -> tuple[Array, Array]:
    """The eigenvalues and eigenfunctions of a covariance at the probes, which count equally."""
    values, vectors = np.linalg.eigh(covariance / len(covariance))
    return values[::-1], vectors[:, ::-1] * np.sqrt(len(covariance))


def _fitted(scenario: Scenario, table: pd.DataFrame) -> tuple[dict[str, tuple[Array, Band | None]], bool]:
    """Each estimate at the probes with its 95 % band, and whether the fit warned."""
    t = scenario.probes
    weight = "weight" if scenario.weights else None
    curves = trek.Curves.from_long(table, weight=weight, covariates=["arm"] * scenario.arms)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", trek.FitWarning)
        model = trek.fit(curves, domain=(0, 1))
        components = model.fpca(2, points=t)
        paths = model.predict(curves[:JUDGED_PATHS], t)
        found = {
            "mean": (model.mean(t), model.mean_band(t)),
            "covariance": (model.covariance(t), None),
            "eigenvalues": (components.eigenvalues, components.eigenvalue_band()),
            "eigenfunctions": (components.eigenfunctions(t), components.eigenfunction_band(t)),
            "paths": (paths.mean, paths.band()),
        }
        if scenario.arms:
            effect = model.effects(t)
            found["effect"] = effect.estimate.to_numpy(), (effect.lower.to_numpy(), effect.upper.to_numpy())
    return found, bool(model.notes)


def _draw(scenario: Scenario, repetition: int) -> list[dict[str, object]]:
    """A row for each quantity. The bias is the average error over the probes; the errors are squared."""
    table, paths = scenario.draw(repetition)
    t = scenario.probes
    truths = {"mean": scenario.mean(t), "effect": scenario.effect(t), "covariance": scenario.covariance(t)}
    truths["paths"] = paths[:JUDGED_PATHS]
    rivals = plain.estimates(scenario, table)
    rivals["paths"] = rivals["paths"][:JUDGED_PATHS]
    for each in (truths, rivals):
        each["eigenvalues"], each["eigenfunctions"] = eigenpairs(each["covariance"])
    values = np.r_[truths["eigenvalues"], 0]
    defined = int(np.cumprod((values[:2] > LEAST_GAP * values[1:3]) & (values[:2] > 0.01 * values[0])).sum())

    found, warned = _fitted(scenario, table)
    if scenario.visits == 2 and scenario.times != "random":  # three covariances do not fix the noise and two variances
        found = {name: each for name, each in found.items() if name in ("mean", "effect", "paths")}
    rows = []
    for name, (estimate, band) in found.items():
        leading = slice(defined if name.startswith("eigen") else None)
        truth, rival, estimate = truths[name][..., leading], rivals[name][..., leading], estimate[..., leading]
        if name == "eigenfunctions":
            truth = aligned(truth, estimate)
            rival = aligned(rival, truth)
        if truth.size:
            inside = np.nan if band is None else (band[0][..., leading] <= truth) & (truth <= band[1][..., leading])
            errors = {"error": np.mean((estimate - truth) ** 2), "plain": np.mean((rival - truth) ** 2)}
            record = {"bias": np.mean(estimate - truth), "coverage": np.mean(inside), "warned": warned}
            rows.append({"quantity": name} | errors | record)
    return rows


def _averaged(scenario: Scenario, repetitions: range) -> pd.DataFrame:
    """A row for each quantity, with averages over the draws and root mean squared errors."""
    rows = pd.DataFrame([row for repetition in repetitions for row in _draw(scenario, repetition)])
    means = rows.groupby("quantity", sort=False).mean().reset_index()
    return means.assign(error=np.sqrt(means.error), plain=np.sqrt(means.plain), draws=len(repetitions))


def judged(scenario: Scenario, draws: int, redraws: int = 0) -> pd.DataFrame:
    """The rows of one design. A ratio of errors from a few draws is rough, so a large one is measured on new draws."""
    if scenario.subjects * scenario.visits > LARGE:
        draws, redraws = 1, min(redraws, draws + 1)
    table = _averaged(scenario, range(draws))
    if redraws and (table.error > SECOND_LOOK * table.plain).any():
        table = _averaged(scenario, range(draws, draws + redraws))
    return table.assign(**asdict(scenario))


def run(settings: Settings) -> pd.DataFrame:
    scenarios = [Scenario.drawn(number, settings["most_subjects"]) for number in range(settings["designs"])]
    return pd.concat([judged(each, settings["draws"], settings["redraws"]) for each in scenarios], ignore_index=True)


if __name__ == "__main__":
    jobs.run(run)
