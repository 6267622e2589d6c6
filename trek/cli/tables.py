"""The tables that the command writes: a function for each file, which returns its columns."""

from argparse import Namespace
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from trek._util.arrays import Array
from trek.cli.output import as_text
from trek.data.curves import Curves
from trek.fpca import diagnostics
from trek.fpca.components import Components

Table = dict[str, Array | pa.Array]


class Request(NamedTuple):
    """What to tabulate, and how."""

    pcs: Components
    times: Array
    flags: Namespace


def _mean(request: Request) -> Table:
    pcs, times, flags = request
    return {"time": times, "mean": pcs.model.mean(times, outside=flags.outside)}


def _noise(request: Request) -> Table:
    pcs, times, flags = request
    return {"time": times, "variance": pcs.model.noise(times, outside=flags.outside)}


def _covariance(request: Request) -> Table:
    pcs, times, flags = request
    values = pcs.model.covariance(times, outside=flags.outside)
    return {"s": np.repeat(times, len(times)), "t": np.tile(times, len(times)), "covariance": values.ravel()}


def _eigenvalues(request: Request) -> Table:
    return dict(request.pcs.columns())


def _eigenfunctions(request: Request) -> Table:
    pcs, times, flags = request
    return {"time": times, **dict(zip(pcs.names, pcs.eigenfunctions(times, outside=flags.outside).T, strict=True))}


def _bands(request: Request) -> Table:
    """A row for the mean at each time, for each eigenvalue, and for each eigenfunction at each time."""
    pcs, times, flags = request
    outside = {"outside": flags.outside}
    mean = pcs.model.mean(times, **outside), *pcs.model.mean_band(times, flags.level, flags.simultaneous, **outside)
    values = pcs.eigenvalues, *pcs.eigenvalue_band(flags.level)
    functions = pcs.eigenfunctions(times, **outside), *pcs.eigenfunction_band(times, flags.level, **outside)
    estimate, lower, upper = (np.r_[a, b, c.T.ravel()] for a, b, c in zip(mean, values, functions, strict=True))
    numbers = np.arange(1, len(pcs) + 1)
    components = np.r_[np.zeros(len(times), dtype=int), numbers, np.repeat(numbers, len(times))]
    return {
        "quantity": np.repeat(["mean", "eigenvalue", "eigenfunction"], [len(times), len(pcs), len(pcs) * len(times)]),
        "component": pa.array(components, mask=components == 0),
        "time": pa.array(np.r_[times, np.full(len(pcs), np.nan), np.tile(times, len(pcs))], from_pandas=True),
        "estimate": estimate,
        "lower": lower,
        "upper": upper,
    }


def _by_component(request: Request, curves: Curves, values: Array) -> Table:
    return {"id": as_text(curves.ids), **dict(zip(request.pcs.names, values.T, strict=True))}


def _scores(request: Request, curves: Curves) -> Table:
    return _by_component(request, curves, request.pcs.scores(curves, outside=request.flags.outside))


def _score_sd(request: Request, curves: Curves) -> Table:
    return _by_component(request, curves, request.pcs.score_sd(curves, outside=request.flags.outside))


def _fitted(request: Request, curves: Curves) -> Table:
    pcs, times, flags = request
    columns = pcs.model.predict(curves, times, outside=flags.outside).columns(flags.level, flags.simultaneous)
    return {"id": as_text(curves.ids).take(np.repeat(np.arange(len(curves)), len(times))), **columns}


def _outliers(request: Request, curves: Curves) -> Table:
    columns = diagnostics.outliers(request.pcs.model.prior, curves, request.flags.outside)
    return {**columns, "id": as_text(columns["id"])}


def _unusual(request: Request, curves: Curves) -> Table:
    model = request.pcs.model
    columns = diagnostics.unusual(model.prior, curves, len(model.fpca()), request.flags.outside)
    return {**columns, "id": as_text(curves.ids)}


MODEL_FILES: dict[str, Callable[[Request], Table]] = {
    "mean.csv": _mean,
    "covariance.csv": _covariance,
    "eigenvalues.csv": _eigenvalues,
    "eigenfunctions.csv": _eigenfunctions,
    "noise.csv": _noise,
    "bands.csv": _bands,
}
SUBJECT_FILES: dict[str, Callable[[Request, Curves], Table]] = {
    "scores.csv": _scores,
    "fitted.csv": _fitted,
    "score_sd.csv": _score_sd,
    "outliers.csv": _outliers,
    "unusual.csv": _unusual,
}
DEFAULT_ONLY = ("bands.csv", "score_sd.csv", "outliers.csv", "unusual.csv")  # `Krylov` has none of these
