"""Several curves a subject: the accuracy of the two levels, and how often the test of an effect rejects."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import trek
from experiments import jobs
from experiments.designs import Settings, generator
from experiments.estimators import multilevel_face, needs_of
from experiments.multilevel import DESIGNS, GRID, TRIALS, Study
from experiments.provenance import measured_or_recorded
from trek._util.arrays import Array

Row = tuple[str, str, str, float]  # the part, the case, the quantity and its value
LEVELS = ("between", "within")
LEVEL = 0.05  # of the tests


def _coverage(paths: trek.Prediction, truth: Array) -> float:
    low, high = paths.band()
    return float(100 * np.mean((low < truth) & (truth < high)))


def _accuracy(settings: Settings, estimator: str) -> Iterator[Row]:
    for name, design in DESIGNS.items():
        for seed in range(settings["seeds"]):
            study = Study.draw(design, generator("repeats", name, seed), settings["n"])
            if estimator == "mfpca.face":
                found = multilevel_face(study.table)()
                yield "errors", name, "share that failed", float(not found)
            else:
                model = trek.fit(study.frame, repeat="day", domain=(0, 1))
                subjects = model.predict(study.frame, GRID, part="between")
                found = {part: model.covariance(GRID, part=part) for part in LEVELS} | {"subjects": subjects.mean}
                yield "bands", name, "subjects' paths", _coverage(subjects, study.subjects)
                yield "bands", name, "curves' paths", _coverage(model.predict(study.frame, GRID), study.curves)
            if found:
                yield from (("errors", name, part, study.covariance_error(part, found[part])) for part in LEVELS)
                yield "errors", name, "subjects' paths", study.paths_error(found["subjects"])


def _tests(settings: Settings) -> Iterator[Row]:
    for name, trial in TRIALS.items():
        frames = [trial(generator("repeats", name, seed)) for seed in range(settings["trials"])]
        alone = [frame.assign(id=frame.groupby(["id", "day"]).ngroup()) for frame in frames]
        for quantity, draws, repeat in (("with repeat", frames, "day"), ("curves taken for subjects", alone, None)):
            tests = [trek.fit(frame, repeat=repeat, covariates=["group"]).effect_tests() for frame in draws]
            yield "tests", name, quantity, float(100 * np.mean(pd.concat(tests).p_value < LEVEL))


def _measure(settings: Settings, estimator: str) -> pd.DataFrame:
    warnings.simplefilter("ignore")
    rows = [*_accuracy(settings, estimator), *(() if estimator == "mfpca.face" else _tests(settings))]
    return pd.DataFrame(rows, columns=["part", "case", "quantity", "value"]).assign(estimator=estimator)


def run(settings: Settings, peers: str, estimator: str) -> pd.DataFrame:
    measure = partial(_measure, settings, estimator)
    return measured_or_recorded(f"repeats-{estimator}", needs_of(estimator), peers, measure)


if __name__ == "__main__":
    jobs.run(run)
