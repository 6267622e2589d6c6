"""Held-out error on the data that the R packages ship: a fifth of each curve is predicted from the rest.

Estimators can differ by less than their ratio moves from one random split to the next, so there are several splits.
"""

import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import trek

from ..designs import Settings, generator
from ..estimators import ESTIMATORS, r
from ..provenance import measured_or_recorded

SETS = {  # the package, its object, and the columns id, time and value
    "cd4": ("refund", "cd4", "cbind(c(row(cd4)), as.numeric(colnames(cd4))[col(cd4)], c(cd4))"),
    "content": ("refund", "content", "with(content, cbind(id, agedays, zlen))"),
    "medfly": ("fdapace", "medfly25", "with(medfly25, cbind(ID, Days, nEggs))"),
}


def load(name: str, split: int = 0) -> pd.DataFrame:
    """The long table, with `held_out` marking a fifth of each curve of three points or more."""
    package, symbol, columns = SETS[name]
    matrix = np.array(r(f'local({{data({symbol}, package = "{package}", envir = environment()); {columns}}})'))
    frame = pd.DataFrame(matrix, columns=["id", "time", "value"]).dropna().sort_values(["id", "time"])
    counts = frame.groupby("id").id.transform("size")
    order = frame.assign(key=generator("realdata", name, split).random(len(frame))).groupby("id").key.rank()
    return frame.assign(held_out=(counts >= 3) & (order <= np.maximum((counts / 5).round(), 1)))


def _errors(settings: Settings, name: str) -> pd.DataFrame:
    warnings.simplefilter("ignore")
    estimator, rows = ESTIMATORS[name], []
    for data, split in product(settings["sets"], range(settings.get("splits", 1))):
        frame = load(data, split)
        curves, held = trek.Curves.from_long(frame[~frame.held_out]), frame[frame.held_out]
        row = {"estimator": name, "data": data, "split": split, "held_out": len(held), "rmse": np.nan, "failed": True}
        try:
            fitted = estimator.predict(
                estimator.prepare(curves)(), curves, pd.Index(curves.ids).get_indexer(held.id), held.time.to_numpy()
            )
            row |= {"rmse": np.sqrt(np.mean((fitted - held.value.to_numpy()) ** 2)), "failed": False}
        except Exception as error:  # an estimator's own failure is a result
            print(row, error)
        rows.append(row)
    return pd.DataFrame(rows)


def run(settings: Settings, peers: str, estimator: str) -> pd.DataFrame:
    needs = dict.fromkeys(["rpy2", *(f"R:{SETS[name][0]}" for name in settings["sets"]), *ESTIMATORS[estimator].needs])
    return measured_or_recorded(f"realdata-{estimator}", needs, peers, partial(_errors, settings, estimator))
