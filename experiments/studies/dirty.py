"""The default fit on dirty data: gross errors, one wild value, and a noise that grows thirtyfold."""

import warnings
from itertools import product

import numpy as np
import pandas as pd

import trek
from experiments import jobs
from experiments.designs import Settings, generator, observed_paths
from experiments.hard import gross_errors

WILD = 400  # by which one value is off
GROWTH = 30  # of the noise's sd over the domain
ENDS = 0.1  # the share of the domain that counts as each of its ends


def run(settings: Settings) -> pd.DataFrame:
    warnings.simplefilter("ignore", trek.FitWarning)
    rows = []
    for design, seed in product(settings["designs"], range(settings["seeds"])):
        random = generator("dirty", design, seed)
        row = {name: str(value) for name, value in design.items()} | {"seed": seed}
        rows.append(row | _study(design, random))
    return pd.DataFrame(rows)


def _study(design: Settings, random: np.random.Generator) -> dict[str, float]:
    grid, paths, exact = observed_paths(design, random)
    count = len(exact.values)
    errors = random.standard_normal(count)
    clean = exact.with_values(exact.values + design["noise"] * errors)
    gross = design["noise"] * gross_errors(random, count)
    dirty = clean.with_values(clean.values + gross)
    followed = np.setdiff1d(np.arange(count), clean.offsets[1:] - 1)  # a prediction keeps a last value, however wild
    wild = clean.with_values(clean.values + WILD * (np.arange(count) == random.choice(followed)))

    def predicted(curves: trek.Curves, method: trek.Likelihood | None = None) -> trek.Prediction:
        return trek.fit(curves, method=method, domain=(0, 1)).predict(curves, grid)

    def error(curves: trek.Curves, method: trek.Likelihood | None = None) -> float:
        return float(np.linalg.norm(predicted(curves, method).mean - paths))

    baseline = error(clean)
    low, high = predicted(exact.with_values(exact.values + GROWTH ** (exact.times - 1) * errors)).band()
    inside = 100 * ((low <= paths) & (paths <= high))
    return {
        "gross": error(dirty, trek.Likelihood(outliers="auto")) / baseline,
        "oracle": error(clean.without(gross != 0)) / baseline,
        "unscreened": error(dirty, trek.Likelihood(outliers=False)) / baseline,
        "wild": error(wild) / baseline,
        "quiet_end": inside[:, grid <= ENDS].mean(),
        "noisy_end": inside[:, grid >= 1 - ENDS].mean(),
    }


if __name__ == "__main__":
    jobs.run(run)
