"""Finding the header, and choosing the layout: long, wide, or a column for each subject."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

from trek._util.errors import DataError, TooLargeError
from trek._util.text import give, shown
from trek.data.frames import listed
from trek.data.selection import conditions
from trek.io.cells.labels import parse
from trek.io.cells.names import is_called, named, names_rows, words
from trek.io.formats.tables import Row, Table
from trek.io.layouts import columns, long, wide
from trek.io.layouts.plans import Head, HeaderError, TablePlan, is_datum
from trek.io.options import Options

MAX_COLUMNS = 20_000
TITLES = 100  # the most rows above the header
EXTRAS = ("censored", "trials", "exposure", "lower_limit", "upper_limit", "repeat")  # options that may name a column
SUBHEADS = 3  # the most rows of units or descriptions below the header


def plan(table: Table, options: Options) -> TablePlan:
    """Plan the reading from the row that works best as a header. The rows above it are titles and notes."""
    if not table.top:
        raise DataError("the file is empty")
    found = None
    problems = list[tuple[int, DataError]]()
    widest = 0
    for header, (line, cells) in enumerate(table.top[: 1 if table.declared else TITLES]):
        names = _names(cells)
        filled = sum(map(bool, names))
        data = sum(map(is_datum, names))
        leading = takewhile(lambda name: not is_datum(name), names)
        has_id = any(is_called("id", name) or name.lower() == (options.id or "\0").lower() for name in leading)
        if data and not has_id and (found or (widest >= max(filled, 3) and names[0])):
            if not names[0].endswith(":"):  # as a note does: Exported:, 2024-06-30
                break  # the data have begun, and a row of them must not pass for a header of times
            continue
        below = table.top[header + 1 :]
        if _has_row_names(below[:30], names, padded=len(cells) > len(names)):
            names.insert(0, "")  # R's write.table gives its row names no header
        try:
            head = Head(line, names, below, tuple(options.na), single=table.subject is not None)
            candidate = _interpret(head, options)
            candidate = candidate if table.declared else _below_subheads(candidate, head, table.word)
            candidate = replace(candidate, header=header + candidate.header)
            if has_id or candidate.layout == "columns":
                return candidate
            found = found or candidate  # a title with commas may look like a header, so look on
        except DataError as problem:
            sure = isinstance(problem, HeaderError)
            if data >= max(2, filled - 1) and not has_id and not sure and len(names) <= 4:
                problem = DataError(f"{table.word} {line} holds data, not names; add a header such as id,time,value")
            problems.append((filled + 100 * sure, problem))
            if data < 2 or has_id or sure:
                widest = max(widest, filled + (names[:1] == [""]))
    if found is None:
        raise max(problems, key=lambda problem: problem[0])[1]
    return found


def _names(cells: list[str]) -> list[str]:
    names = [cell.strip().strip("\"'\ufeff").strip() for cell in cells]
    while names and not names[-1]:
        names.pop()
    if len(names) > MAX_COLUMNS:
        raise TooLargeError(f"{len(names):,} columns are past the limit of {MAX_COLUMNS:,}; save the data long")
    return names


def _has_row_names(below: list[Row], names: list[str], padded: bool) -> bool:
    """Whether the header lacks its first name. One that ends in an empty cell may lack its last instead."""
    rows = [row for _, row in below]
    if not all(len(row) == len(names) + 1 for row in rows) or not any(row[-1].strip() for row in rows):
        return False
    firsts = [row[0].strip() for row in rows]
    numbered = firsts[0] == "1" and all(map(str.isdigit, firsts))
    measured = padded and all(map(is_datum, firsts))
    return len(set(firsts)) == len(firsts) and (numbered or not (measured or named("id", names[:1])))


def _interpret(head: Head, options: Options) -> TablePlan:
    if sum(map(bool, head.names)) < 2:
        raise DataError(
            f"no table of three columns or more was found; if the separator is unusual, give {give('sep', 'X')}"
        )
    options = _as_columns(options, head)
    given = TablePlan(
        layout="long",
        names=head.names,
        id=None if options.id is None else head.find(options.id, "id"),
        times=[head.find(name, "time") for name in options.times],
        weight=head.find(options.weight, "weight") if options.weight else None,
        outcome=head.find(options.outcome, "outcome") if options.outcome else None,
        covariates=tuple(head.find(name, "covariate") for name in listed(options.covariates)),
        extras={role: head.find(name, role) for role in EXTRAS if isinstance(name := getattr(options, role), str)},
        where=_where(head, options),
        several=options.value is not None and options.series is None,
    )
    series = wide.series(head, given, options)
    layout = options.layout or _layout(head, given, series, options)
    if layout != "long" and (given.several or given.weight is not None or given.outcome is not None):
        raise HeaderError("weights and outcomes need a long table, with a row for each observation")
    for role in sorted(given.extras.keys() - ({"repeat"} if layout == "wide" else set())) if layout != "long" else ():
        raise HeaderError(f"a column for {role} needs a long table, with a row for each observation")
    if layout == "columns":
        return columns.plan(head, given, options)
    if layout == "wide":
        return wide.plan(head, given, series, options)
    return long.plan(head, given, options, may_be_wide=bool(series))


def _where(head: Head, options: Options) -> dict[int, tuple[str, ...]]:
    """A model's conditions on the columns that this table has, followed by the conditions that were given."""
    remembered = {
        head.find(str(name), "choice of rows"): texts for name, texts in options.expected.where if head.has(name)
    }
    return remembered | {head.find(str(name), "choice of rows"): texts for name, texts in conditions(options.where)}


def _as_columns(options: Options, head: Head) -> Options:
    """Split the options' lists of names, and fill in the columns of a model that this table has too."""
    expected = options.expected

    def own(name: object) -> str | None:
        return name if isinstance(name, str) and all(map(head.has, listed(_split(name, head)))) else None

    time = options.time if options.time is not None or options.layout == "wide" else own(expected.time)
    value = own(expected.value) if options.value is None and time else options.value
    return replace(
        options,
        id=own(expected.id) if options.id is None else options.id,
        time=_split(time, head),
        value=_split(value, head),
        repeat=own(expected.repeat) if options.repeat is None else options.repeat,
        censored=own(expected.censored) if options.censored is None else options.censored,
        covariates=_split(options.covariates, head) or (),
    )


def _split(given: str | Sequence[str] | None, head: Head) -> str | Sequence[str] | None:
    """Split a text such as x,y into its parts, if those name columns and the whole text does not."""
    if not isinstance(given, str) or head.has(given):
        return given
    parts = [part.strip() for part in given.split(",")]
    return parts if len(parts) > 1 and head.has(parts[0]) else given


def _layout(head: Head, given: TablePlan, series: list[list[int]], options: Options) -> str:
    if any(map(head.has, listed(options.value))):
        return "long"
    if given.id is None and options.value is None and columns.is_plain(head, given, series):
        return "columns"
    if not series or given.times:
        return "long"
    taken = {0} if names_rows(head.names) else set()
    times = named("time", head.names, {*taken, given.id, *given.others})
    if times and _has_long_columns(head, given, options):
        return "long"
    called_time = any(words(head.names[k]) == ["time"] for k in times) and times != [0]
    return "wide" if not times or (max(map(len, series)) >= 3 and not called_time) else "long"


def _has_long_columns(head: Head, given: TablePlan, options: Options) -> bool:
    """Whether there are id and value columns, and either an id has several rows or the name is value or aval."""
    values = named("value", head.names, {given.id, *given.others})
    ids = listed(given.id) or named("id", head.names)
    repeated = any(len(set(head.cells(k))) < len(head.cells(k)) for k in ids) and options.repeat is None
    return bool(ids and values) and (repeated or words(head.names[values[0]]) in (["value"], ["aval"]))


def _below_subheads(layout: TablePlan, head: Head, word: str) -> TablePlan:
    """Pass over rows of units or descriptions under the header, and add the units to the names."""
    times = [head.column(k) for k in layout.times]
    values = [head.column(k) for k in layout.values[:50]]
    ids = [""] * len(head.rows) if layout.id is None else head.column(layout.id)
    for row in range(layout.header, min(SUBHEADS, len(head.rows) - 1)):
        cells = [column[row] for column in (*times, *values) if column[row]]
        timed = any(column[row] and parse(column[row]) and not re.search(r"[(\[]", column[row]) for column in times)
        subject = ids[row] and (ids.count(ids[row]) > 1 or (layout.layout == "wide" and not _is_unit(ids[row])))
        if not cells or timed or subject or any(map(is_datum, cells)) or not any(map(is_datum, values[0][row:])):
            break
        layout = replace(
            layout,
            header=row + 1,
            time_name=_with_unit(layout.time_name, times[0][row] if times else ""),
            value_name=_with_unit(layout.value_name, values[0][row]),
            notes=(*layout.notes, f"{word} {head.rows[row][0]} is passed over, as units: {shown(', '.join(cells))}"),
        )
    return layout


def _is_unit(cell: str) -> bool:
    return bool(re.fullmatch(r"(?i)\W*(units?|einheit|unité|no|nr|#)?\W*", cell)) or is_called("id", cell)


def _with_unit(name: str, unit: str) -> str:
    unit = unit.strip("()[] ")
    return f"{name or 'value'} ({unit})" if 0 < len(unit) <= 20 and not name.endswith(")") else name
