"""A table with a row for each time and a column for each subject, as spectrometers and plate readers write."""

import re
from collections import Counter
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pyarrow as pa

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek._util.text import give, quoted, shown
from trek.io.cells.dates import as_typed, is_date
from trek.io.cells.labels import has_a_sure_unit, parse
from trek.io.cells.names import is_called, is_summary, named, names_a_condition, names_an_axis, names_rows, shape
from trek.io.cells.numerals import Numerals
from trek.io.cells.times import Times, unwrapped
from trek.io.layouts.plans import Head, HeaderError, TablePlan, is_datum
from trek.io.options import Options

JUDGED = 50  # the most columns that are examined to judge the whole table
FEWEST = 3  # the fewest subjects for which this layout is chosen without being asked for
SERIES = 0.75  # the layout is clear if this share of the headers are numbered like another
FAR = 5  # a column that lies this many ranges from the subjects' values holds something else


def _counts_rows(head: Head) -> bool:
    return bool((np.diff(head.numbers(0)[1:]) == 1).all()) and not re.search(r"\d", head.names[0])


def _time_column(head: Head, given: TablePlan) -> int:
    """The column of the times.

    It is the first, unless the one after row names or cycle numbers, or the last, is named like a time.
    """
    if given.times:
        return given.times[0]
    called = [names_an_axis(name) and not re.search(r"\d", name) for name in (head.names[1], head.names[-1])]
    if _counts_rows(head) and called[0]:
        return 1
    return len(head.names) - 1 if called[1] and re.search(r"\d", head.names[0]) else 0


def _others(head: Head, time: int) -> list[int]:
    """The columns that may be subjects."""
    return [k for k, name in enumerate(head.names) if name and k != time and not (k == 0 and _counts_rows(head))]


def _ordered_times(head: Head, k: int) -> tuple[Array, bool] | None:
    """The times of a column if they run one way, and whether they are written as only times would be."""
    rows = zip(head.column(k), (sum(bool(cell.strip()) for cell in row) for _, row in head.rows), strict=True)
    first_table = list(takewhile(lambda row: row[0] != head.names[k] or not row[0], rows))
    while len(first_table) < len(head.rows) and first_table and first_table[-1][1] <= 2:
        first_table.pop()  # a title of the second table
    cells = [cell for cell, _ in first_table if cell]
    if head.is_numeric(k):  # a unit, a total or a typing error is dealt with where it is read
        cells = list(filter(is_datum, cells))
    timed = [cell for cell in cells if is_date(cell) or parse(cell)]
    cells = timed if 2 * len(timed) > len(cells) else []
    if all(map(is_date, cells)):
        return (np.arange(len(cells)), True) if len(set(cells)) == len(cells) >= FEWEST else None
    options = Options(decimal="," if any("," in cell for cell in cells) else ".")
    reader = Times(options, Numerals(options, False), headers=True)
    try:
        times = unwrapped(reader.read(pa.array(cells, pa.string()), str), reader.period)
    except DataError:
        return None
    steps = np.diff(times)
    worded = reader.form == "labels"
    if len(times) < FEWEST or not ((steps > 0).all() or (steps < 0).all()) or (worded and not reader.unit):
        return None
    return times, worded or bool((times % 1).any())


def is_plain(head: Head, given: TablePlan, series: list[list[int]]) -> bool:
    """Whether the columns are surely subjects. If that is ambiguous, an error asks for the layout."""
    names = head.names
    time = _time_column(head, given)
    others = _others(head, time)
    numeric = [k for k in others[:JUDGED] if head.is_numeric(k)]
    if len(numeric) < max(FEWEST, SERIES * len(others[:JUDGED])) or named("id", names):
        return False
    headers = [names[k] for k in others]
    stems = [re.sub(r"[\W\d_]+$", "", name) for name in headers]
    subjects = 2 * sum(is_called("id", stem) for stem in stems) > len(headers)
    ordered = _ordered_times(head, time)
    if ordered is None:
        if subjects:
            raise _question(head, time, headers)
        return False
    times, timelike = ordered
    called = names_an_axis(names[time]) and not (time == 0 and names_rows(names))
    spaced = times[0] == 0 and abs(np.diff(times)).min() > 1  # ids do not run 0, 5, 10
    if is_datum(names[time]) or not (called or timelike or spaced or subjects):
        return False
    labels = [label for label in map(parse, headers[:JUDGED]) if label]
    if series and labels and all(label.period for label in labels):
        return False  # years of months, or days of hours
    timed = has_a_sure_unit([label for label in labels if not label.letter]) or len({*stems} - {"D", "W", "M"}) == 0
    timed |= 2 * sum(not stem or names_an_axis(stem) or stem.lower() == "v" for stem in stems) > len(stems)
    timed |= is_date(as_typed(headers[-1]))
    if timed and not called:
        return False
    shapes = Counter(map(shape, headers))
    numbered = sum(count for count in shapes.values() if count > 1) >= SERIES * len(headers)
    if numbered and not timed and (called or timelike or spaced) and shape(names[time]) not in shapes:
        return True
    if series or not named("value", names):
        raise _question(head, time, headers)
    return False


def _question(head: Head, time: int, headers: list[str]) -> HeaderError:
    return HeaderError(
        f"the first column, {shown(head.names[time])}, may hold times, with a column for each subject "
        f"({quoted(headers[:3])}): if so give {give('layout', 'columns')}; if each row is a subject, give "
        f"{give('layout', 'wide')}; for a row an observation, name the columns with --id, --time and --value"
    )


def plan(head: Head, given: TablePlan, options: Options) -> TablePlan:
    names = head.names
    if given.id is not None or given.covariates or len(given.times) > 1:
        raise HeaderError("with a column for each subject the headers are the ids, and there are no covariates")
    time = _time_column(head, given)
    word = (options.series or "").lower()
    values = [k for k in given.without(_others(head, time)) if word in names[k].lower()]
    if is_datum(names[time]) or len(values) < 1:
        raise DataError(f"no header names a column of times and then the subjects; the columns are {quoted(names)}")
    for name, count in Counter(names[k] for k in values).most_common(1):
        if count > 1:
            raise HeaderError(f"{count} columns are named {shown(name)}; each subject needs a name of its own")
    values = _subjects(head, values)
    return replace(
        given, layout="columns", times=[time], values=values, time_name=names[time], value_name=options.series or ""
    )


def _subjects(head: Head, columns: list[int]) -> list[int]:
    """Drop summaries from the columns, and any column, such as a temperature, that is unlike the numbered ones."""
    columns = [k for k in columns if not is_summary(head.names[k])] or columns
    shapes = Counter(shape(head.names[k]) for k in columns)
    usual = [k for k in columns if shapes[shape(head.names[k])] > 1]
    values = np.array([head.numbers(k) for k in usual[:JUDGED]])
    if 2 * len(usual) < len(columns) or not np.isfinite(values).any():
        return columns
    low, high = np.nanmin(values), np.nanmax(values)

    def is_odd(k: int) -> bool:
        own = head.numbers(k)
        far = (own < low - FAR * (high - low)) | (own > high + FAR * (high - low))
        named_apart = names_an_axis(head.names[k]) or names_a_condition(head.names[k])
        return not head.is_numeric(k) or named_apart or 2 * far.sum() > np.isfinite(own).sum()

    return [k for k in columns if shapes[shape(head.names[k])] > 1 or not is_odd(k)]
