"""The tables that the command writes: a function for each file, which returns its columns."""

from argparse import Namespace
from collections.abc import Callable, Hashable, Mapping
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from trek._util.arrays import Array
from trek.cli.output import as_text
from trek.data.curves import Curves, time_columns
from trek.fpca import diagnostics
from trek.fpca.components import Components
from trek.fpca.model import Model
from trek.fpca.subjects import usable

if TYPE_CHECKING:
    import pandas as pd

Table = dict[str, Array | pa.Array]
LEVELS = ("between", "within")


class Request(NamedTuple):
    """The components, the times and the flags from which a table is made."""

    pcs: Components[Model]
    times: Array
    flags: Namespace
    outcome: Hashable = None

    @property
    def options(self) -> dict[str, Any]:
        """The keyword arguments for evaluating a function of time."""
        return {"outcome": self.outcome, "derivative": self.flags.derivative, "outside": self.flags.outside}

    @property
    def in_units(self) -> dict[str, Any]:
        """The keyword arguments for evaluating a mean or a path, which include `latent`."""
        return self.options | {"latent": self.flags.latent}


def _joined(tables: list[Table]) -> Table:
    return {name: pa.concat_arrays([pa.array(table[name]) for table in tables]) for name in tables[0]}


def _label(name: Hashable, rows: int) -> pa.Array:
    return as_text(np.array([name], dtype=object)).take(np.zeros(rows, dtype=np.int64))


def _for_each_outcome(function: Callable[..., Table]) -> Callable[..., Table]:
    """Turn a function that tabulates one outcome into one that tabulates all, with a last column that names them."""

    def every(request: Request, *arguments: Curves) -> Table:
        tables = []
        for name in request.pcs.model.outcomes:
            table = function(request._replace(outcome=name), *arguments)
            tables.append(table | {"outcome": _label(name, len(next(iter(table.values()))))})
        return _joined(tables) if tables else function(request, *arguments)

    return every


@_for_each_outcome
def _mean(request: Request) -> Table:
    return {**time_columns(request.times), "mean": request.pcs.model.mean(request.times, **request.in_units)}


@_for_each_outcome
def _noise(request: Request) -> Table:
    variances = request.pcs.model.noise(request.times, outcome=request.outcome, outside=request.flags.outside)
    return {**time_columns(request.times), "variance": variances}


def _covariance(request: Request) -> Table:
    model = request.pcs.model
    times = request.times
    places = time_columns(np.repeat(times, len(times), axis=0), "s") | time_columns(
        np.concatenate([times] * len(times)), "t"
    )
    tables: list[Table] = []
    for pair in product(model.outcomes or [None], repeat=2):
        values = model.covariance(times, part=request.pcs.part, **request._replace(outcome=pair).options).ravel()
        names = {"outcome_s": _label(pair[0], len(values)), "outcome_t": _label(pair[1], len(values))}
        tables.append({**places, "covariance": values, **(names if model.outcomes else {})})
    return _joined(tables)


def _eigenvalues(request: Request) -> Table:
    return dict(request.pcs.columns())


@_for_each_outcome
def _eigenfunctions(request: Request) -> Table:
    functions = request.pcs.eigenfunctions(request.times, **request.options)
    return {**time_columns(request.times), **dict(zip(request.pcs.names, functions.T, strict=True))}


def _band_rows(quantity: str, components: Array, times: Array, estimate: Array, band: tuple[Array, Array]) -> Table:
    """Make a row for each component and time. A component of 0 and a time of NaN are written as empty cells."""
    rows = len(components) * len(times)
    numbers = np.repeat(components, len(times))
    places = time_columns(np.concatenate([times] * len(components)))
    return {
        "quantity": _label(quantity, rows),
        "component": pa.array(numbers, mask=numbers == 0),
        **{name: pa.array(axis, mask=np.isnan(axis)) for name, axis in places.items()},
        **{name: each.T.ravel() for name, each in zip(("estimate", "lower", "upper"), (estimate, *band), strict=True)},
    }


@_for_each_outcome
def _function_bands(request: Request) -> Table:
    pcs, times, flags, _ = request
    mean = pcs.model.mean(times, **request.in_units)
    mean_band = pcs.model.mean_band(times, flags.level, flags.simultaneous, **request.in_units)
    functions = pcs.eigenfunctions(times, **request.options)
    bands = pcs.eigenfunction_band(times, flags.level, **request.options)
    means = _band_rows("mean", np.zeros(1, dtype=int), times, mean, mean_band)
    return _joined([means, _band_rows("eigenfunction", np.arange(1, len(pcs) + 1), times, functions, bands)])


def _bands(request: Request) -> Table:
    pcs = request.pcs
    never = np.full_like(request.times[:1], np.nan)
    band = pcs.eigenvalue_band(request.flags.level)
    values = _band_rows("eigenvalue", np.arange(1, len(pcs) + 1), never, pcs.eigenvalues, band)
    return _joined([_function_bands(request), values | {"outcome": pa.nulls(len(pcs), pa.string())}])


def _with_text(columns: Mapping[str, Array]) -> Table:
    return {name: as_text(column) if column.dtype.kind in "OU" else column for name, column in columns.items()}


def _of_frame(frame: "pd.DataFrame") -> Table:
    return _with_text({name: frame[name].to_numpy() for name in frame})


@_for_each_outcome
def _effects(request: Request) -> Table:
    pcs, times, flags, _ = request
    return _of_frame(pcs.model.effects(times, flags.level, flags.simultaneous, **request.options))


def _effect_tests(request: Request) -> Table:
    return _of_frame(request.pcs.model.effect_tests())


@_for_each_outcome
def _icc(request: Request) -> Table:
    shares = request.pcs.model.icc(request.times, outcome=request.outcome, outside=request.flags.outside)
    return {**time_columns(request.times), "icc": np.asarray(shares)}


def _labels(columns: Mapping[str, Array]) -> Table:
    return {name: as_text(column) for name, column in columns.items()}


def _by_component(request: Request, curves: Curves, values: Array) -> Table:
    return {**_labels(request.pcs.labels(curves)), **dict(zip(request.pcs.names, values.T, strict=True))}


def _scores(request: Request, curves: Curves) -> Table:
    return _by_component(request, curves, request.pcs.scores(curves, outside=request.flags.outside))


def _score_sd(request: Request, curves: Curves) -> Table:
    return _by_component(request, curves, request.pcs.score_sd(curves, outside=request.flags.outside))


@_for_each_outcome
def _fitted(request: Request, curves: Curves) -> Table:
    pcs, times, flags, _ = request
    paths = pcs.model.predict(curves, times, part=pcs.part, **request.in_units)
    rows = np.repeat(np.arange(len(paths.ids)), len(times))
    labels: Table = {name: as_text(column).take(rows) for name, column in paths.labels.items()}
    return labels | paths.columns(flags.level, flags.simultaneous)


def _outliers(request: Request, curves: Curves) -> Table:
    model = request.pcs.model
    return _with_text(diagnostics.outliers(model, model.curves_of(curves), request.flags.outside))


def _unusual(request: Request, curves: Curves) -> Table:
    model = request.pcs.model
    return _with_text(
        diagnostics.unusual(model.prior.singly, usable(model, curves, request.flags.outside), len(model.fpca()))
    )


MODEL_FILES: dict[str, Callable[[Request], Table]] = {
    "mean.csv": _mean,
    "covariance.csv": _covariance,
    "eigenvalues.csv": _eigenvalues,
    "eigenfunctions.csv": _eigenfunctions,
    "noise.csv": _noise,
    "bands.csv": _bands,
    "effects.csv": _effects,
    "effect_tests.csv": _effect_tests,
    "icc.csv": _icc,
}
SUBJECT_FILES: dict[str, Callable[[Request, Curves], Table]] = {
    "scores.csv": _scores,
    "fitted.csv": _fitted,
    "score_sd.csv": _score_sd,
    "outliers.csv": _outliers,
    "unusual.csv": _unusual,
}


def _for_levels(files: dict[str, Callable[..., Table]], parts: tuple[str, ...], *stems: str) -> None:
    files |= {f"{stem}_{part}.csv": files[f"{stem}.csv"] for part in parts for stem in stems}


_for_levels(MODEL_FILES, LEVELS, "covariance", "eigenvalues", "eigenfunctions", "bands")
_for_levels(SUBJECT_FILES, LEVELS, "scores", "score_sd")
_for_levels(SUBJECT_FILES, ("between",), "fitted")


def part_of(name: str) -> str:
    """The part of the covariance that a file is about."""
    return next((part for part in LEVELS if name.endswith(f"_{part}.csv")), "total")


def applies(name: str, model: Model) -> bool:
    """Whether a model has what this file holds."""
    if name == "icc.csv" or part_of(name) != "total":
        return bool(model.estimate.levels)
    if name in ("effects.csv", "effect_tests.csv"):
        return model.estimate.effects is not None
    return model.has_bands or name not in ("bands.csv", "score_sd.csv", "outliers.csv", "unusual.csv")
