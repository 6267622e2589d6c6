"""Preparing curves for a model: putting them on its clock and in its domain, and removing their gross errors."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from trek._util.arrays import Array
from trek._util.errors import DataError, FitWarning
from trek.data.curves import Curves
from trek.data.frames import SIZES
from trek.estimators.conditioning import NO_WEIGHT
from trek.estimators.families.outcomes import naming_rows
from trek.estimators.outliers.verdicts import Verdicts
from trek.fpca.fitted import Fitted
from trek.spaces.stacked import outcome_number

if TYPE_CHECKING:
    import pandas as pd


def placed(model: Fitted, data: Curves | pd.DataFrame, outside: str) -> Curves:
    """The curves with their times on the model's clock, and their outcomes numbered as in the model."""
    curves = model.curves_of(data)
    times = model.box.admit(model.clock.convert(curves.times, curves.clock), outside, curves)
    outcome = _outcome_numbers(model, curves)
    sizes = {role: getattr(model.columns, role) for role in SIZES}
    own = replace(curves, times=times, clock=model.clock, outcome=outcome, outcomes=model.outcomes).with_sizes(sizes)
    for role, name in sizes.items():
        if name is not None and getattr(own, role) is None:
            raise DataError(f"the model has the {role} {name!r}, but these curves do not; make them with {role}=")
    with naming_rows(data, own):
        model.estimate.families.check(own)
    return own


def errors(model: Fitted, curves: Curves) -> Array:
    """A mask of the points that `Model.outliers` lists, for curves from `Model.curves_of`."""
    return Verdicts.of(model.estimate, placed(model, curves, "clip")).errors


def usable(model: Fitted, data: Curves | pd.DataFrame, outside: str) -> Curves:
    """The `placed` curves without the outliers that a prediction discards. A warning reports those."""
    curves = placed(model, data, outside)
    clean = not (model.estimate.suspects or model.estimate.outliers)
    if clean and isinstance(model.evidence, Curves) and model.evidence.equals(curves):  # the fit has searched these
        return curves
    verdicts = Verdicts.of(model.estimate, curves)
    for note in _notes(verdicts):
        warnings.warn(note, FitWarning, stacklevel=4)
    if verdicts.discarded.all():  # `Curves` needs a point, so these stay with negligible weight
        return replace(curves, weights=np.full(len(curves.values), NO_WEIGHT))
    return curves.without(verdicts.discarded)


def _notes(verdicts: Verdicts) -> list[str]:
    def some(points: Array) -> str:
        count = int(points.sum())
        example = verdicts.curves.describe(int(points.argmax()))
        return f"the value {example} was" if count == 1 else f"{count:,} values, such as {example}, were"

    notes = []
    if verdicts.discarded.any():
        notes.append(f"{some(verdicts.discarded)} left out as far from the curve; model.outliers(curves) has the list")
    kept = (verdicts.errors | verdicts.suspects) & ~verdicts.discarded
    if kept.any():
        notes.append(f"{some(kept)} far from the curve, but used: a last value or a run of values may be a real change")
    return notes


def _outcome_numbers(model: Fitted, curves: Curves) -> Array | None:
    """The number of each point's outcome among the model's outcomes."""
    names = model.outcomes
    if curves.outcome is None:
        if len(names) > 1:
            raise DataError(f"the model has the outcomes {list(names)}, but these curves name none")
        return np.zeros(len(curves.values), dtype=np.int64) if names else None
    numbers = np.zeros(len(curves.outcomes), dtype=np.int64)
    for own in np.unique(curves.outcome):
        numbers[own] = outcome_number(names, curves.outcomes[own])
    return numbers[curves.outcome]
