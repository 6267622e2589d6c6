"""What precision to expect of the default fit, from how many subjects and visits."""

import warnings
from itertools import product

import numpy as np
import pandas as pd

import trek
from experiments import jobs
from experiments.designs import NODES, Settings, generator
from trek._util.arrays import Array

VARIANCES = np.array([4.0, 2.0, 1.0]) / 7  # of three components, which give the curves the variance 1
NOISE = 0.5  # its sd


def _functions(t: Array) -> Array:
    return np.c_[np.ones(len(t)), np.sqrt(2) * np.cos(np.pi * t), np.sqrt(2) * np.cos(2 * np.pi * t)]


def _rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def _errors(subjects: int, visits: int, seed: int) -> dict[str, float]:
    random = generator("precision", subjects, visits, seed)
    times = random.random((subjects, visits))
    scores = random.standard_normal((subjects, len(VARIANCES))) * np.sqrt(VARIANCES)
    values = [np.sin(np.pi * t) + _functions(t) @ own for t, own in zip(times, scores, strict=True)]
    curves = trek.Curves.from_lists(list(times), list(values + NOISE * random.standard_normal(times.shape)))
    model = trek.fit(curves, domain=(0, 1))
    pcs, truth = model.fpca(2), _functions(NODES)
    functions = pcs.eigenfunctions(NODES)
    cosines = abs((functions * truth[:, :2]).mean(axis=0))
    return {
        "mean": _rms(model.mean(NODES) - np.sin(np.pi * NODES)),
        "first_eigenvalue": abs(pcs.eigenvalues[0] / VARIANCES[0] - 1),
        "first_eigenfunction": np.sqrt(2 * max(1 - cosines[0], 0)),
        "second_eigenfunction": np.sqrt(2 * max(1 - cosines[1], 0)),
        "paths": _rms(model.predict(curves, NODES).mean - np.sin(np.pi * NODES) - scores @ truth.T),
        "components_that_stand_out": len(model.fpca("auto")),
    }


def run(settings: Settings) -> pd.DataFrame:
    warnings.simplefilter("ignore")
    cases = product(settings["subjects"], settings["visits"], range(settings["seeds"]))
    return pd.DataFrame({"subjects": n, "visits": r, "seed": seed} | _errors(n, r, seed) for n, r, seed in cases)


if __name__ == "__main__":
    jobs.run(run)
