"""A description of a file's curves, so that the user can check that the file was read correctly."""

import numpy as np

from trek._util.arrays import Array
from trek._util.text import quoted, shown
from trek.data.clock import Clock
from trek.data.curves import Curves
from trek.io.streaming import Stream

LISTED = 6  # the most ids, times or points that a line lists


def facts(data: Curves | Stream, some: Curves) -> list[tuple[str, str]]:
    """Describe the data in lines with headings. The totals cover all curves, and the rest the sample `some`."""
    extent = data.extent
    counts = some.counts
    sampled = f" (in a sample of {len(some):,})" * (len(some) < extent.curves)
    each = "curve" if extent.subjects else "subject"
    points = f"{extent.points:,} observations, {_range(counts)} a {each}, median {np.median(counts):g}{sampled}"
    ids = some.ids[some.first_curves[: LISTED + 1]]
    lines = [("subjects", f"{extent.subjects or extent.curves:,}: {_first(list(map(str, ids)))}"), ("points", points)]
    if some.repeats is not None:
        names = _first(list(map(str, some.repeats[some.subjects == 0][: LISTED + 1])))
        lines.insert(
            1, ("curves", f"{extent.curves:,}, {_range(np.bincount(some.subjects))} a subject; the first has {names}")
        )
    lines.append(("times", _times(some, *data.bounds)))
    for own, part in some.by_outcome():
        name = some.outcome_column(np.flatnonzero(own)[:1]).get("outcome", [some.legend.value_title(some.columns)])[0]
        lines.append(("values", f"{shown(name)} from {_range(part.values)}, median {np.median(part.values):.6g}"))
    if some.censored is not None:
        below, above = (np.mean(some.censored == side) for side in (-1, 1))
        lines.append(("censored", f"{below:.1%} of the values lie below their limit, and {above:.1%} above"))
    for name, column in some.covariates.items():
        levels = quoted(sorted(set(filter(None, column)))) if column.dtype == object else _range(column)
        lines.append(("covariate", f"{shown(name)}: {levels}"))
    first = next(some[int(np.flatnonzero(counts)[0])].by_outcome())[1]
    if some.times.ndim == 1:
        order = np.argsort(first.times, kind="stable")[: LISTED + 1]
        pairs = [f"{first.values[k]:.6g} at {when(first.times[k], some.clock)}" for k in order]
        lines.append(("example", f"{shown(first.ids[0])} has {_first(pairs)}"))
    return lines


def when(time: float, clock: Clock) -> str:
    """A time as a number, or as the date that it was."""
    return str(clock.dates(np.array([time]))[0]) if clock.dated else f"{time:.6g}"


def _times(some: Curves, low: Array, high: Array) -> str:
    if some.times.ndim > 1:
        return " × ".join(f"{start:.6g} to {end:.6g}" for start, end in zip(low, high, strict=True))
    clock = some.clock
    distinct = np.unique(some.times)
    span = f"from {when(float(low), clock)} to {when(float(high), clock)}"
    listed = _first([when(time, clock) for time in distinct[: LISTED + 1]])
    return f"{shown(some.legend.time_title(some.columns, clock))} {span}; {len(distinct):,} distinct: {listed}"


def _first(texts: list[str]) -> str:
    return ", ".join(" ".join(text.split())[:40] for text in texts[:LISTED]) + ", …" * (len(texts) > LISTED)


def _range(numbers: Array) -> str:
    low, high = np.nanmin(numbers), np.nanmax(numbers)
    return f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"
