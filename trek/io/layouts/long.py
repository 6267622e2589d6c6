"""A long table, with a row for each observation: which columns hold the id, the time and the value."""

import re
from dataclasses import replace

from trek._util.errors import DataError
from trek._util.text import give, quoted, shown
from trek.data.frames import listed
from trek.io.cells.censoring import SIDES, names_limits
from trek.io.cells.dates import is_date
from trek.io.cells.labels import are_times
from trek.io.cells.names import is_bookkeeping, is_called, is_telling, named, names_rows, suggested, unit_in, words
from trek.io.layouts.plans import Head, HeaderError, TablePlan
from trek.io.options import Options

MOST_UNUSED = 60  # the most unused columns that are examined, besides those with a telling name
_CLOCK = re.compile(r"\d\d?:\d\d.*")


def plan(head: Head, given: TablePlan, options: Options, may_be_wide: bool) -> TablePlan:
    """Plan the reading. The names suggest the columns, and the first rows decide among those that they suggest."""
    names = head.names
    extras = given.others
    chosen = {
        "id": listed(given.id),
        "time": list(given.times),
        "value": [head.find(name, "value") for name in listed(options.value)],
    }

    def taken() -> set[int]:
        return {*extras, *[0][: names_rows(names)], *(k for ks in chosen.values() for k in ks)}

    ids = [k for k in named("id", names, taken()) if not head.single or is_called("id", names[k])]
    chosen["id"] = chosen["id"] or _only(_distinct(head, ids))
    chosen["value"] = chosen["value"] or _only(_filled(head, named("value", names, taken())))
    chosen["time"] = chosen["time"] or _only(_times(head, chosen["id"], chosen["value"], taken()))
    missing = [role for role, found in chosen.items() if not found]
    pieces = (options.cut or options.repeat) and _has_one_subject(head, taken(), chosen["time"])
    if "id" in missing and (head.single or pieces):
        missing.remove("id")
    clock = _date_and_time(head, chosen["time"], taken(), guessed=not options.times)
    if clock:
        chosen["time"], extras = clock[:1], [*extras, clock[1]]
    rest = given.without(k for k, name in enumerate(names) if name and k not in taken())
    if missing == ["value"] and len(rest) > 1 and head.rows and not named("value", names, taken()):
        rest = _measurements(head, rest, chosen["time"][0])
    if len(missing) == 1 and len(rest) == 1:
        chosen[missing.pop()] += rest
    if missing:
        may_be_by_columns = "value" in missing and all(map(head.is_numeric, rest[1:50]))
        may_be_by_columns &= len(set(head.column(0))) == len(head.rows) and not names_rows(names)
        flags = " ".join(f"--{role} NAME" for role in missing)
        raise (HeaderError if len(missing) < 3 else DataError)(
            f"cannot tell which column is the {' or the '.join(missing)}; the columns are {quoted(names)}: "
            f"give {flags} (in Python, {', '.join(f'{role}=' for role in missing)})"
            + f", or {give('cut', '24h')} if it is one subject's long recording" * (missing[0] == "id")
            + f", or {give('layout', 'wide')} if the headers are times" * may_be_wide
            + f", or {give('layout', 'columns')} if they are subjects" * (may_be_by_columns and "id" in missing)
        )
    parts = [k for ks in chosen.values() for k in ks]
    if len(set(parts)) < len(parts):
        raise HeaderError("the id, the time and the value must be different columns")
    if len({*extras, *parts}) < len(extras) + len(parts):
        raise HeaderError("a weight, an outcome, a covariate or the like must be a column that plays no other part")
    unused = [k for k, name in enumerate(names) if name and k not in taken()]
    limits = {
        option: k
        for side, option in SIDES.items()
        for k in _only([k for k in unused if names_limits(names[k]) == side])
        if getattr(options, option) is None and not given.several
    }
    return replace(
        given,
        extras=given.extras | limits | ({"time_of_day": clock[1]} if clock else {}),
        id=chosen["id"][0] if chosen["id"] else None,
        times=chosen["time"],
        values=chosen["value"],
        unused=unused_to_check(head, unused, chosen["id"]),
        time_name=names[chosen["time"][0]],
        value_name=names[chosen["value"][0]],
    )


def _has_one_subject(head: Head, taken: set[int], time: list[int]) -> bool:
    """Whether no column that is named like an id differs between the rows that have a time."""
    timed = head.column(time[0]) if time else []
    columns = (head.column(k) for level in suggested("id", head.names, taken) for k in level)
    return all(len({cell for cell, when in zip(column, timed, strict=False) if when}) < 2 for column in columns)


def _only(found: list[int]) -> list[int]:
    return found if len(found) == 1 else []


def _filled(head: Head, columns: list[int]) -> list[int]:
    """Keep the columns that are not empty. A device often writes empty ones."""
    return [k for k in columns if head.cells(k)] or columns


def _distinct(head: Head, ids: list[int]) -> list[int]:
    """Keep one of any columns that group the rows alike. Of USUBJID and SUBJID, that is the one with the longer ids."""
    if len(ids) < 2 or len({head.names[k].lower() for k in ids}) < len(ids):
        return ids
    columns = [head.column(k) for k in ids]
    groups = len(set(zip(*columns, strict=True)))
    if groups < 2 or any(len(set(column)) != groups for column in columns):
        return ids
    return [max(ids, key=lambda k: len("".join(head.column(k))))]


def _times(head: Head, id: list[int], values: list[int], taken: set[int]) -> list[int]:
    """The best-named columns that could be the time; if none has such a name, those that hold dates or labels."""
    levels = list(suggested("time", head.names, taken))
    if not levels:
        levels = [[k for k in range(len(head.names)) if k not in taken and _holds_times(head.cells(k))]]
    subjects = head.column(id[0]) if id else range(len(head.rows))
    measured = head.column(values[0]) if values else subjects

    def is_usable(k: int) -> bool:
        rows = [(subject, time) for subject, time, y in zip(subjects, head.column(k), measured, strict=True) if y]
        timed = [row for row in rows if row[1]]
        seen = len({subject for subject, _ in timed})
        return len(set(timed)) > seen or (seen == len(timed) and len(timed) == len(rows))

    # A column that is plainly called time is never passed over for another.
    if [words(head.names[k]) for k in levels[0]] == [["time"]]:
        return levels[0]
    found = next(filter(None, (list(filter(is_usable, level)) for level in levels)), levels[0])
    # Beside its week or its day, a visit is merely numbered.
    others = [k for k in found if words(head.names[k]) != ["visit"]]
    return others if len(others) == 1 and unit_in(head.names[others[0]]) else found


def _holds_times(cells: list[str]) -> bool:
    distinct = set(cells[:50])
    return are_times(distinct) or 2 * sum(map(is_date, distinct)) > len(distinct) > 1


def _measurements(head: Head, columns: list[int], time: int) -> list[int]:
    """The columns that could hold the values. They are not words or bookkeeping, and are filled in rows with a time."""
    timed = head.column(time)

    def could(k: int) -> bool:
        cells = [cell for cell, when in zip(head.column(k), timed, strict=True) if cell and when]
        return not head.cells(k) or not all(cell[0].isalpha() for cell in cells)

    return [k for k in columns if not (is_bookkeeping(head.names[k]) or names_limits(head.names[k])) and could(k)]


def unused_to_check(head: Head, unused: list[int], id: list[int]) -> tuple[int, ...]:
    """The unused columns that could name groups of rows. A column of measurements with decimals could not.

    Those with a telling name come first. Then come those that change within a subject, those that have not changed
    so far, and last the subjects' own traits.
    """
    subjects = head.column(id[0]) if id else [""] * len(head.rows)

    def rank(k: int) -> int:
        cells = head.column(k)
        return 0 if len(set(zip(subjects, cells, strict=True))) > len(set(subjects)) else 1 + (len(set(cells)) > 1)

    whole = [k for k in unused if not any(re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", cell) for cell in head.cells(k)[:30])]
    telling = [k for k in whole if is_telling(head.names[k])]
    others = sorted((k for k in whole if k not in telling), key=rank)
    return tuple(sorted(telling[:MOST_UNUSED] + others[:MOST_UNUSED]))


def _date_and_time(head: Head, times: list[int], taken: set[int], guessed: bool) -> list[int]:
    """The columns of the dates and of the times of day, if the time is one or both of them.

    Otherwise there are none.
    """

    def holds_days(k: int) -> bool:
        cells = head.cells(k)
        return bool(cells) and all(is_date(cell) and not re.search(r"\d:(?!00(:00)?$)", cell) for cell in cells)

    def holds_clock(k: int) -> bool:
        return bool(head.cells(k)) and all(map(_CLOCK.fullmatch, head.cells(k)))

    if len(times) == 2:
        return next(([a, b] for a, b in (times, times[::-1]) if holds_days(a) and holds_clock(b)), [])
    if len(times) != 1 or not guessed:
        return []
    free = {k: set(words(name)) for k, name in enumerate(head.names) if k not in taken}
    if holds_days(times[0]):
        clocks = [k for k in free if free[k] & {"time", "clock", "hour"} and holds_clock(k)]
        return [*times, *clocks] if len(clocks) == 1 and len(head.cells(clocks[0])) >= len(head.cells(times[0])) else []
    days = [k for k in free if free[k] & {"date", "day"} and holds_clock(times[0])]
    dates = list(filter(holds_days, days))
    if days and len(dates) != 1:
        raise HeaderError(
            f"{shown(head.names[days[0]])} and {shown(head.names[times[0]])} each hold a part of the time; give "
            f"{give('time', 'DATE,TIME')} for a date and its time of day, {give('repeat', head.names[days[0]])} for "
            f"a curve each day, or pick one with {give('time', 'NAME')}"
        )
    return [*dates, *times] if dates else []
