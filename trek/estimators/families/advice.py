"""Notes that name a family to try, where the values clearly do not suit the one that was fitted."""

from collections.abc import Mapping

import numpy as np

from trek._util.arrays import Array
from trek.data.curves import Curves
from trek.data.frames import CENSORING
from trek.data.sources import Source, sample
from trek.estimators.families.gaussian import Gaussian
from trek.estimators.families.outcomes import Choice, Families

EXAMINED = (50, 20_000)  # about 20,000 points are examined, but at least 50 curves
FEWEST_VALUES = 40
SMALL_COUNT = 10  # the median up to which counts from 0 are small
SKEWED = 4.0  # the upper tail's length over the lower's; a log-normal law reaches this at an sd of 0.7
TAILS = (0.025, 0.5, 0.975)
PILED = (0.05, 5)  # a pile holds this share of the values, and so many times more than any value near it
CEILING = 0.25  # the highest whole number looks like a top score if it has this share of the commonest one's count
NEAR = 3  # the number of distinct values that count as near an end


def advice(source: Source, families: Families, choice: Choice) -> tuple[str, ...]:
    """Make the notes for each outcome. If the user named its family, it is only checked for censoring."""
    extent = source.extent
    curves = sample(source, max(EXAMINED[0], EXAMINED[1] * extent.curves // extent.points))
    notes = []
    for own, part in curves.by_outcome():
        k = 0 if curves.outcome is None else int(curves.outcome[own][0])
        subject = f"the values of {curves.outcomes[k]!r}" if curves.outcomes else "the values"
        named = curves.outcomes[k] in choice if isinstance(choice, Mapping) else choice is not None
        found = None
        if part.censored is not None and part.censored.any():
            found = _wrong_side(part.values, part.censored)
        elif len(part.values) >= FEWEST_VALUES and not (named and families[k] == Gaussian()):
            found = None if named else _counts(part.values)
            found = found or (_piled(part) if isinstance(families[k], Gaussian) else None)
        if not (found or named) and len(part.values) >= FEWEST_VALUES:
            found = _skewed(part.values)
        notes += [f"{subject} {found}"] if found else []
    return tuple(notes)


def _try(family: str) -> str:
    return f"try family={family!r} or --family {family}"


SILENCE = "; family='gaussian' ends this note"


def _counts(values: Array) -> str | None:
    if values.min() or not values.any() or (values % 1).any():
        return None
    if values.max() == 1:
        return f"are all 0 or 1, but the fit may leave that range: {_try('binomial')}{SILENCE}"
    if np.median(values) <= SMALL_COUNT:
        bounded = "or if they have a top score, 'binomial' with that as trials"
        return f"are small counts, but the fit may fall below 0: {_try('poisson')}, {bounded}{SILENCE}"
    return None


def _piled(curves: Curves) -> str | None:
    """Find whether values pile up at a limit.

    A pile at a single time is a baseline, as for changes from a first visit.
    """
    distinct, counts = np.unique(curves.values, return_counts=True)
    common = (counts > PILED[0] * len(curves.values)) & (len(distinct) > NEAR)
    for end, near, side in ((0, counts[1 : 1 + NEAR], "lowest"), (-1, counts[-1 - NEAR : -1], "highest")):
        piled = common[end] and counts[end] > PILED[1] * near.max()
        if piled and len(np.unique(curves.times[curves.values == distinct[end]], axis=0)) > 1:
            return (
                f"are piled at their {side}, {distinct[end]:.6g} ({counts[end] / len(curves.values):.0%} of them): if "
                f"that is a limit of detection, mark them with censored= or --censored{SILENCE}"
            )
    if common[-1] and counts[-1] >= CEILING * counts.max() and distinct[0] >= 0 and not (distinct % 1).any():
        top = f"{distinct[-1]:.6g}"
        return f"are often {top}, their highest: if that is a top score, {_try('binomial')}, with trials={top}{SILENCE}"
    return None


def _skewed(values: Array) -> str | None:
    low, middle, high = np.quantile(values, TAILS)
    if values.min() > 0 and high - middle > SKEWED * (middle - low) > 0:
        return f"are positive and strongly skewed, but the fit may fall below 0: {_try('lognormal')}{SILENCE}"
    return None


def _wrong_side(values: Array, censored: Array) -> str | None:
    """Find whether censored values are marked on the wrong side.

    Many files mark every censored value with 1, even one that is below its limit.
    """
    exact = values[censored == 0]
    for side, marked, lies in ((1, "above", "below"), (-1, "below", "above")):
        limits = values[censored == side]
        if len(limits) and len(exact) and np.mean(side * exact >= np.median(side * limits)) > 1 - PILED[0]:
            return f"that are marked as {marked} a limit lie {lies} nearly all the others. Check the marks: {CENSORING}"
    return None
