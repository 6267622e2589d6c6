"""Checks for signs that a table was misread, made on a sample of its points."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from trek._util.arrays import Array
from trek._util.text import give
from trek.data.clock import Clock
from trek.io.cells.times import Times
from trek.io.checks import groupings, units
from trek.io.layouts.plans import TablePlan
from trek.io.options import Options

FIRST_POINTS = 20_000  # the sample includes this many points from the start of the file
FIRST_SUBJECTS = 100  # and all points of this many first subjects, wherever they stand in the file
MOST_POINTS = 60_000
_CODE = re.compile(r"-?(9{2,}(\.9+)?|9{2,}[6-8]|8{2,}|7{2,}|6{3,})|-[1-9]|-9[6-8]|-?3276[78]|65535")
_AGAIN = (
    "the times start again within a subject, as at a new year, month or noon, so its last points are put first; "
    "if that is right, sort the rows, and otherwise write dates, or count on in the file"
)
FAR = 0.5  # a code that lies this many ranges beyond the other values is no measurement
VERY_FAR = 3  # nor is any number that lies this many ranges beyond them and occurs again and again
STANDS_OUT = 5  # a code stands out at this many times the gaps between its neighbours, or their counts
NEIGHBOURS = 10
FAMILY = 3  # a questionnaire's codes lie this close to one that ends in 9: 97, 98, 99, or -7, -8, -9
SCHEDULED = 0.8  # a small time that this share of the subjects have is no code


class Sample:
    """A sample of the points in the file's order, with each batch's extremes and the unused columns' cells."""

    def __init__(self) -> None:
        self.count = 0
        self.is_all = True
        self.parts = defaultdict[str, list[Array]](list)
        self.cells = defaultdict[str, list[Array]](list)

    def add(self, points: dict[str, Array], cells: dict[str, pa.Array], rows: Array) -> None:
        """Add points from a batch. `rows` gives the position of each point among the `cells`."""
        chosen = (points["codes"] < FIRST_SUBJECTS) & (self.count < MOST_POINTS)
        chosen[: max(FIRST_POINTS - self.count, 0)] = True
        chosen[np.flatnonzero(chosen)[MOST_POINTS:]] = False
        for column in (points["values"], points["times"]):
            chosen[np.r_[column.argmin(axis=0), column.argmax(axis=0)]] = True
        self.count += int(chosen.sum())
        self.is_all &= bool(chosen.all())
        for name, column in points.items():
            self.parts[name].append(column[chosen])
        for name, texts in cells.items():
            coded = texts.take(rows[chosen]).dictionary_encode(null_encoding="encode")
            levels = np.array([str(level).strip()[:100] for level in coded.dictionary.to_pylist()])
            self.cells[name].append(levels[coded.indices.to_numpy()])

    def cautions(
        self, times: Times, clock: Clock, layout: TablePlan, options: Options, of_file: bool = True
    ) -> Iterator[str]:
        """Return the warnings. Anything that would surely mix several curves into one is an error."""
        points = {name: np.concatenate(parts) for name, parts in self.parts.items()}
        t, y = points["times"], points["values"]
        outcome = points.get("outcome", np.zeros(len(y), dtype=np.int64))
        for own in ((outcome == number) & (points["censored"] == 0) for number in np.unique(outcome)):
            for code in _codes(y[own], t[own])[:3]:
                yield _code_warning("value", f"{code:.15g}", of_file)
        if t.ndim > 1:
            return
        yield from (_code_warning(kind, code, of_file) for kind, code in _time_codes(t, points["codes"], times))
        curves = points.get("curves", points["codes"]) * (outcome.max() + 1) + outcome
        if times.kind != "M" and layout.layout != "wide" and not clock.daily:
            yield from _wraps(curves, t, times)
        if layout.layout == "long":
            order = np.lexsort((t, curves))
            order = order[self.is_all | (points["codes"][order] < FIRST_SUBJECTS)]  # whole subjects
            rows = groupings.Sampled(curves[order], t[order], y[order], places=order)
            columns = {name: np.concatenate(parts)[order] for name, parts in self.cells.items()}
            yield from units.cautions(columns, outcome[order], y[order], times.form == "numbers")
            yield from groupings.cautions(rows, columns, layout.names[layout.id or 0], options)
            if layout.id is not None and not (options.repeat or options.cut):
                yield from groupings.larger_units(points["codes"][order], columns, layout.names[layout.id])


def _code_warning(kind: str, code: str, of_file: bool) -> str:
    also = ", which drops such values too" * (kind == "time")
    advice = f"give {give('na', code)}{also}" if of_file else "replace it with NaN"
    return f"the {kind} {code} counts as data; if it marks a missing one, {advice}"


def _families(distinct: Array) -> Iterator[tuple[float, Array]]:
    """Group each code that ends in 9 with the whole numbers just below it, if no other values are near."""
    for code in distinct[(abs(distinct) % 10 == 9) & (abs(distinct) < 1e9)]:
        if _CODE.fullmatch(f"{code:.15g}"):
            near = distinct[abs(distinct - code) <= 2 * FAMILY]
            if np.isin(abs(code) - abs(near), range(FAMILY + 1)).all():
                yield float(code), near


def _codes(numbers: Array, times: Array | None = None) -> list[float]:
    """Find numbers that may stand for "missing".

    Given the values' `times`, it also finds those that merely stand out.
    """
    families = dict(_families(np.unique(numbers)))
    for code, members in families.items():
        numbers = np.where(np.isin(numbers, members), code, numbers)
    distinct, counts = np.unique(numbers, return_counts=True)
    whole = np.flatnonzero((distinct % 1 == 0) | (np.floor(abs(distinct)) % 10 == 9))
    coded = [k for k in whole.tolist() if _CODE.fullmatch(f"{distinct[k]:.15g}")]
    plain = np.delete(np.arange(len(distinct)), coded)
    if not len(plain):
        return []
    found = []
    for k in {*coded, 0, len(distinct) - 1}:
        number = distinct[k]
        # Small codes are ordinary numbers too, so they count among the others.
        others = np.setdiff1d([*plain, *(j for j in coded if abs(distinct[j]) < 10)], [k]).astype(int)
        if len(others) < 2:
            continue
        rest = distinct[others]
        nearest = np.sort(others[np.argsort(abs(rest - number))[:NEIGHBOURS]])
        beyond = max(number - rest[-1], rest[0] - number)
        if k not in coded:
            scattered = times is not None and len(np.unique(times[numbers == number], axis=0)) > 1
            suspect = scattered and len(rest) >= NEIGHBOURS and beyond > VERY_FAR * np.ptp(rest)
        elif times is None:
            suspect = abs(number) >= 9 and beyond > 2 * FAR * np.ptp(rest)
        else:
            gap = np.diff(distinct[nearest]).mean()
            alone = counts[k] > 2 and beyond > STANDS_OUT * gap
            ceiling = 0 < beyond <= 2 * gap
            piled = abs(number) > 90 and counts[k] >= STANDS_OUT * counts[nearest].max() and not ceiling
            suspect = alone or piled or (beyond > FAR * np.ptp(rest) and (abs(number) > 90 or len(rest) > 4))
        if suspect:
            found += list(families.get(number, [number]))
    return sorted(found)


def _time_codes(t: Array, subjects: Array, times: Times) -> Iterator[tuple[str, str]]:
    for code in _codes(t)[:3] if times.kind == "f" else ():
        if abs(code) > 90 or len(np.unique(subjects[t == code])) < SCHEDULED * len(np.unique(subjects)):
            yield "time", f"{code:.15g}"
    distinct = np.unique(t)
    if times.kind == "M" and len(distinct) > 2:
        for date, rest in ((distinct[0], distinct[1:]), (distinct[-1], distinct[:-1])):
            day = str(np.datetime64(int(date), "s").astype("datetime64[D]"))
            if day.endswith(("01-01", "12-30", "12-31", "09-09")) and abs(rest - date).min() > VERY_FAR * np.ptp(rest):
                yield "date", day


def _wraps(curves: Array, t: Array, times: Times) -> Iterator[str]:
    """Warn if the curves run on past midnight, the new year or the like, where their times start again."""
    if times.period and t.min() >= 0 and t.max() <= times.period and (message := _past_the_period(curves, t, times)):
        yield message
    elif _most_start_again(curves, t):
        yield _AGAIN


def _most_start_again(curves: Array, t: Array) -> bool:
    """Whether the times of most curves start again, in the order of the file."""
    ids = np.unique(curves)[:FIRST_SUBJECTS]
    return 2 * sum(_starts_again(t[curves == each]) for each in ids) > len(ids) > 1


def _starts_again(t: Array) -> bool:
    """Whether one curve's times rise, fall once, and rise again to short of where they began."""
    falls = np.flatnonzero(np.diff(t) < 0)
    if not (len(falls) == 1 and 1 <= falls[0] < len(t) - 2 and len(t) > 4 and t[-1] < t[0]):
        return False
    texts = [f"{time:g}" for time in t]
    return texts != sorted(texts)  # 12, 24, 4, 8 are merely sorted as text


def _past_the_period(curves: Array, t: Array, times: Times) -> str | None:
    period = times.period
    order = np.argsort(curves, kind="stable")
    owners = np.unique(curves, return_inverse=True)[1][order]
    steps = np.where(np.diff(owners) == 0, np.diff(t[order]), 0)
    rises, falls, leaps = (np.bincount(owners[1:], step) for step in (steps > 0, steps < 0, steps < -period / 2))
    wrapping = (leaps > 0) & (falls == leaps) & (rises >= 2 * leaps)
    in_order = 2 * (wrapping | (falls == 0)).sum() > len(falls) and 4 * wrapping.sum() >= len(falls)
    distinct = np.unique(t)
    gaps = np.diff(distinct, append=distinct[0] + period)
    # In any order of the rows, a long stretch with no point shows where the day begins.
    parted = times.form != "numbers" and gaps[:-1].max(initial=0) > period / 2 and 0 < gaps.argmax() < len(gaps) - 2
    if not ((wrapping.any() and in_order) or parted):
        return None
    if times.unit != "hours":
        names = times.form == "labels" and times.unit == "months"
        return _AGAIN + f", or with {give('labels', {'Jan': '13', 'Feb': '14'})}" * names
    start = distinct[(gaps.argmax() + 1) % len(gaps)] if parted else t[order][owners == wrapping.argmax()][0]
    hours, minutes = divmod(int(start / period * 24 * 60 + 1e-6), 60)
    return (
        "the times seem to run past midnight, so those after it are put first; to count from the evening, "
        f"give {give('origin', f'{hours % 24:02}:{minutes:02}')}, or for more than a day write dates with the times"
    )
