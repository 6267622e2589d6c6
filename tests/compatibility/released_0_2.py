"""What a program written against release 0.2 can see, through public names alone.

Run against that release (commit a4fec98), this file writes released_0_2.json and the folder format2.
"""

import inspect
import json
import warnings

import numpy as np
import pandas as pd
from compatibility.released import FOLDER, TIMES, arguments, flags

import trek

SAVED = ["plain", "dirty", "covariates", "outcomes", "surface", "low-rank", "krylov"]
CLASSES = [trek.Curves, trek.Model, trek.Components, trek.Prediction, trek.Moments]


def frame(name):
    """Forty curves of seven points, whose noise grows over time."""
    random = np.random.default_rng(SAVED.index(name))
    ids, t = np.arange(40).repeat(7), np.sort(random.random((40, 7))).ravel()
    scores = random.standard_normal((3, 40))[:, ids]
    noise = 0.05 * np.exp(2 * t) * random.standard_normal(len(t))
    table = pd.DataFrame({"id": ids, "time": t, "value": t + scores[0] + scores[1] * np.sin(3 * t) + noise})
    if name == "dirty":
        table.loc[[10, 55, 131, 132, 200], "value"] += [40, -35, 50, 45, 60]
    return table.assign(
        age=50 + 10 * scores[2],
        arm=np.where(ids % 2, "drug", "placebo"),
        w=random.uniform(1, 9, len(t)),
        other=scores[0] * t + 0.2 * random.standard_normal(len(t)),
        place=random.random(len(t)),
    )


def fitted(name):
    options = {
        "covariates": {"covariates": ["age", "arm"], "weight": "w"},
        "outcomes": {"value": ["value", "other"], "space": trek.BSpline(8)},
        "surface": {"time": ["time", "place"], "space": trek.BSpline(4), "domain": ([0, 0], [1, 1])},
        "low-rank": {"method": trek.Likelihood(2, outliers=False), "space": trek.Fourier(5)},
        "krylov": {"method": trek.Krylov("cv")},
    }
    return trek.fit(frame(name), **{"domain": (0, 1)} | options.get(name, {}))


def saved(name):
    """All that a saved model reports."""
    model, table = trek.load(FOLDER / "format2" / f"{name}.npz"), frame(name)
    t = np.c_[TIMES, TIMES[::-1]] if name == "surface" else TIMES
    one = {"outcome": "other"} if name == "outcomes" else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", trek.FitWarning)
        pcs, path = model.fpca(2), model.predict(table, t, **one)
        parts = {
            "mean": model.mean(t, **one),
            "covariance": model.covariance(t, **one),
            "noise": model.noise(t, **one),
            "record": [model.iterations, model.penalty, model.converged, model.rank, model.noise_variance],
            "eigenvalues": pcs.eigenvalues,
            "eigenfunctions": pcs.eigenfunctions(t, **one),
            "scores": pcs.scores(table),
            "paths": [path.mean, path.sd, *path.band(0.9), *path.band(0.9, noise=True)],
            "unusual": model.unusual(table).sort_values("id").to_numpy(),
        }
        if model.has_bands:
            parts |= {
                "mean band": model.mean_band(t, simultaneous=True, **one),
                "eigenvalue band": pcs.eigenvalue_band(),
                "eigenfunction band": pcs.eigenfunction_band(t, **one),
                "score sd": pcs.score_sd(table),
                "outliers": model.outliers(table)[["id", "value", "fitted", "probability"]].to_numpy(),
            }
        if name == "covariates":
            parts |= {"effects": model.effects(t).iloc[:, 1:].to_numpy(), "tests": model.effect_tests().p_value}
    return {part: [float(f"{x:.9g}") for x in np.ravel(values)] for part, values in parts.items()}


def public(owner):
    return [name for name in dir(owner) if not name.startswith("_")]


if __name__ == "__main__":
    (FOLDER / "format2").mkdir(exist_ok=True)
    for each in SAVED:
        fitted(each).save(FOLDER / "format2" / f"{each}.npz")
    members = [(owner, name) for owner in CLASSES for name in public(owner)]
    names = [name for name in trek.__all__ if inspect.isfunction(getattr(trek, name))]
    names += ["Likelihood", "Krylov", "BSpline", "Fourier", "Curves", "sklearn.FPCA"]
    names += [f"{owner.__name__}.{name}" for owner, name in members if callable(getattr(owner, name))]
    record = {
        "names": trek.__all__ + [f"{owner.__name__}.{name}" for owner, name in members],
        "arguments": {name: arguments(name) for name in names},
        "flags": {command: flags(command) for command in ("fit", "predict", "simulate")},
        "saved": {name: saved(name) for name in SAVED},
    }
    (FOLDER / "released_0_2.json").write_text(json.dumps(record) + "\n")
