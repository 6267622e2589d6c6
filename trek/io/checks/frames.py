"""The checks of a file, applied to a DataFrame that is to be fitted. Here they only warn, and never raise."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from trek._util.arrays import as_floats
from trek._util.errors import DataError
from trek.data.curves import Curves, of_table
from trek.data.frames import Columns, chosen_table, listed, observations
from trek.data.selection import level_name
from trek.io.cells.attributes import reference_notes
from trek.io.cells.numerals import Numerals
from trek.io.cells.subjects import twins
from trek.io.cells.times import Times
from trek.io.checks.sample import FIRST_POINTS, FIRST_SUBJECTS, MOST_POINTS, Sample
from trek.io.formats.packages import as_array
from trek.io.formats.tables import TOP
from trek.io.layouts.long import unused_to_check
from trek.io.layouts.plans import Head, TablePlan
from trek.io.options import Options

if TYPE_CHECKING:
    import pandas as pd

_ROW = "\0row"  # a column of row numbers, which is passed as the weight so that each point keeps its number


def checked(frame: pd.DataFrame, columns: Columns) -> tuple[Curves, tuple[str, ...]]:
    """Make the curves of a frame, and the warnings about it.

    As for a file, the outcome "" says that there is only one.
    """
    pooled = columns.outcome == ""
    columns = columns._replace(outcome=None) if pooled else columns
    frame, columns, cautions = chosen_table(frame, columns)
    curves = of_table(frame, columns)

    numbered = frame.reset_index(drop=True)
    missing = numbered[listed(columns.time)].isna().any(axis=1) | numbered[listed(columns.value)].isna().all(axis=1)
    weightless = ~missing & (False if columns.weight is None else numbered[columns.weight] == 0)
    for why, rows in {"with a missing time or value": missing, "of weight 0": weightless}.items():
        if count := int(rows.sum()):
            cautions.append(
                f"dropped {count:,} row{'s' * (count > 1)} {why}, the first at row {frame.index[rows.argmax()]}"
            )
    declared = {
        name: level_name(frame[name].cat.remove_unused_categories().cat.categories[0])
        for name in columns.covariates
        if frame[name].dtype == "category" and frame[name].notna().any()
    }
    cautions += reference_notes(declared, curves.covariates, dict(columns.reference))
    cautions += twins(np.array([label for label in curves.ids[:FIRST_POINTS] if isinstance(label, str)], dtype=object))
    return curves, (*cautions, *_cautions(numbered[~missing & ~weightless], columns, curves, pooled))


def _cautions(frame: pd.DataFrame, columns: Columns, curves: Curves, pooled: bool) -> list[str]:
    """Make the checks of `Sample`, treating the frame as a long table."""
    import pandas as pd

    subjects = pd.factorize(frame[columns.id])[0]
    chosen = (np.arange(len(frame)) < FIRST_POINTS) | (subjects < FIRST_SUBJECTS)
    chosen[np.flatnonzero(chosen)[MOST_POINTS:]] = False
    for name in listed(columns.value):
        values = as_floats(f"column {name!r}", frame[name])
        chosen |= np.isin(
            np.arange(len(frame)), [np.argmax(np.nan_to_num(sign * values, nan=-np.inf)) for sign in (1, -1)]
        )
    some = frame[chosen].copy()
    some[_ROW] = np.arange(len(some))
    found = observations(some, columns._replace(weight=_ROW, where=(), covariates=(), trials=None, exposure=None))
    rows = found.points["weights"].astype(np.int64)
    points = {"censored": 0 * rows, **found.points, "codes": subjects[chosen][rows], "curves": found.codes}

    names = list(map(str, frame.columns))
    texts = frame[:TOP].astype(str).fillna("").to_numpy().tolist()
    unused = [k for k, name in enumerate(frame.columns) if name not in columns._replace(where=()).names]
    id = list(frame.columns).index(columns.id)
    cells = {
        names[k]: as_array(some.iloc[:, k].astype(str))
        for k in unused_to_check(Head(0, names, list(enumerate(texts))), unused, [id])
    }
    sample = Sample()
    sample.add(points, cells, rows)
    sample.is_all &= bool(chosen.all())
    repeat = None if columns.repeat is None else str(columns.repeat)
    options = Options(id=names[id], outcome="" if pooled else None, repeat=repeat, cut=columns.cut)
    times = Times(options, Numerals(options, False), str(columns.time))
    times.form = {"M": "dates", "m": "durations"}.get(found.kind, "numbers")
    cautions: list[str] = []
    try:
        cautions.extend(sample.cautions(times, curves.clock, TablePlan("long", names, id), options, of_file=False))
    except DataError as refusal:
        cautions.append(str(refusal))
    return cautions
