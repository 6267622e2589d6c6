"""Frames and curves that are given to a fitted model. They are read, counted and cut as the fitted ones were."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

from trek._util.errors import DataError, FitWarning
from trek.data.clock import SECONDS
from trek.data.curves import Curves, of_table
from trek.data.frames import chosen_table
from trek.data.periods import in_units, number_in
from trek.data.provenance import Provenance

if TYPE_CHECKING:
    import pandas as pd


def as_curves(data: Curves | pd.DataFrame, fitted: Provenance | None = None) -> Curves:
    """Convert a long frame to curves, by the `fitted` columns or else by those of `Curves.to_frame`."""
    fitted = fitted or Provenance()
    columns = fitted.columns
    if isinstance(data, Curves):
        length = None if data.columns.cut else _cut_for(data, fitted)
        curves = data.cut(length) if length else data
    else:
        curves = _of_frame(data, fitted)
    lacking = {}
    if columns.repeat is not None and curves.repeats is None and not (curves.increasing or curves.outcomes):
        lacking[columns.repeat] = "each subject's rows count as one curve"
    # Cells such as <50 need no column, so a file without any is complete. Their marks go by the name "censored".
    by_cells = columns.censored == "censored" and isinstance(data, Curves)
    if columns.censored is not None and curves.censored is None and not by_cells:
        lacking[columns.censored] = "all their values count as exact"
    for name, effect in lacking.items():
        warnings.warn(f"these data lack the model's column {name!r}, so {effect}", FitWarning, stacklevel=4)
    return curves


def _of_frame(frame: pd.DataFrame, fitted: Provenance) -> Curves:
    if not hasattr(frame, "columns"):
        raise DataError(f"expected trek.Curves or a long DataFrame, not {type(frame).__name__}; trek.read reads files")
    chosen = fitted.columns.within(set(frame.columns))
    if hasattr(frame, "npartitions"):  # the results have a row for each curve of a Dask frame, so it fits in memory
        frame = frame.reset_index(drop=frame.index.name is None or frame.index.name in frame.columns).compute()
    time = chosen.time
    unit = fitted.legend.unit
    if unit and time == fitted.columns.time != "time" and time in frame and frame[time].dtype.kind in "iuf":
        frame = frame.assign(**{str(time): fitted.clock.count(frame[time].to_numpy(float) * SECONDS[unit])})
    are_pieces = chosen.cut != fitted.columns.cut
    origin = "subject" if fitted.clock.origin == "subject" and not are_pieces else None
    frame, chosen, cautions = chosen_table(frame, chosen)
    for caution in cautions:
        warnings.warn(caution, FitWarning, stacklevel=5)
    if chosen.cut:
        uncut = chosen._replace(cut=None, covariates=(), reference=())
        chosen = chosen._replace(cut=_cut_for(of_table(frame, uncut, origin=origin), fitted))
    return of_table(frame, chosen, origin=origin)


def _cut_for(curves: Curves, fitted: Provenance) -> float | str | None:
    """The length of the pieces into which new recordings are cut, or None if they need no cutting."""
    length = fitted.columns.cut
    if length is None:
        return None
    if fitted.clock.origin == "subject" and curves.clock.dated:
        raise DataError("the model's recordings were cut from each subject's first visit; give these origin='subject'")
    length = length if curves.clock.unit else number_in(length)
    short = 0 <= curves.extent.low <= curves.extent.high <= in_units("cut", length, curves.clock)
    return None if short and not curves.clock.dated else length
