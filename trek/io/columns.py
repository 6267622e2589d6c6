"""Which row is the header, whether the table is long or wide, and which columns hold what."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

from trek._util.errors import DataError, TooLargeError
from trek.data.frames import listed
from trek.io.labels import names_a_unit, split_label
from trek.io.numerals import MISSING, NUMBER
from trek.io.options import Options, give, shown
from trek.io.tables import Table
from trek.io.times import as_typed, is_date, is_duration, shape

MAX_COLUMNS = 20_000
WORDS = {  # the first of each is preferred to the others
    "id": (
        "id subject subj patient participant person individual curve animal "
        "child sample usubjid subjid pid mouse rat plant proband"
    ),
    "time": "time t times day days week weeks month months year years hour hours minute minutes second seconds age "
    "agedays date datetime timestamp timepoint visit argvals x",
    "value": "value y values val response outcome measurement measure result observation",
}
_BASELINE = {"baseline", "base", "bl", "screening", "pre"}
_ROW_NAMES = re.compile(r"|x|x1|1|unnamed ?0|index|row ?names?|row")


@dataclass(frozen=True)
class Plan:
    """Positions in a row. A wide table has no time column, and a value column for each time."""

    header: int
    names: list[str]
    id: int | None
    times: list[int]
    values: list[int]
    weight: int | None = None
    outcome: int | None = None
    covariates: tuple[int, ...] = ()
    several: bool = False  # whether each value column of a long table is an outcome

    @property
    def wanted(self) -> list[int]:
        """The columns to read, the id's first."""
        extras = [k for k in (self.weight, self.outcome, *self.covariates) if k is not None]
        return [self.values[0] if self.id is None else self.id, *self.times, *self.values, *extras]

    def describe(self) -> str:
        names = self.names
        subject = "a subject for each row" if self.id is None else f"id {shown(names[self.id] or 'row names')}"
        if self.times:
            text = (
                f"long: {subject}, time {', '.join(shown(names[k]) for k in self.times)}, "
                f"value {_listed([names[k] for k in self.values])}"
            )
        else:
            text = (
                f"wide: {subject}, {len(self.values)} times from "
                f"{shown(names[self.values[0]])} to {shown(names[self.values[-1]])}"
            )
        for role, ks in (
            ("weight", listed(self.weight)),
            ("outcome", listed(self.outcome)),
            ("covariates", self.covariates),
        ):
            text += f", {role} {_listed([names[k] for k in ks])}" if ks else ""
        used = set(self.wanted)
        rest = [name for k, name in enumerate(names) if k not in used and name]
        return text + (f"; not used: {_listed(rest)}" if rest else "")


def _listed(names: list[str]) -> str:
    return ", ".join(map(shown, names[:12])) + (f" and {len(names) - 12} more" if len(names) > 12 else "")


def _words(name: str) -> list[str]:
    """Lower-case words, without a unit in brackets."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"(?<=.)[(\[].*", "", name)).lower())


def _is_datum(cell: str) -> bool:
    return bool(re.fullmatch(NUMBER, cell.strip()) or is_date(cell.strip()))


def plan(table: Table, options: Options) -> Plan:
    """The row above the data that works best as a header; rows above that are titles and notes."""
    if not table.top:
        raise DataError("the file is empty")
    found = None
    problems = list[tuple[int, DataError]]()
    widest = 0
    for header, (line, cells) in enumerate(table.top[: 1 if table.declared else 100]):
        names = [cell.strip().strip("\"'\ufeff").strip() for cell in cells]
        below = [row for _, row in table.top[header + 1 : header + 30]]
        while names and not names[-1]:
            names.pop()
        if len(names) > MAX_COLUMNS:
            raise TooLargeError(f"{len(names):,} columns are past the limit of {MAX_COLUMNS:,}; save the data long")
        named = sum(map(bool, names))
        data = sum(map(_is_datum, names))
        leading = list(takewhile(lambda name: not _is_datum(name), names))
        has_id = any(_is_called("id", _words(name)) or name.lower() == (options.id or "\0").lower() for name in leading)
        if data and not has_id and (found or (widest >= max(named, 3) and names[0])):
            if not names[0].endswith(":"):  # as a note does: Exported:, 2024-06-30
                break  # the data have begun, and a row of them must not pass for a header of times
            continue
        if _has_row_names(below, names):
            names.insert(0, "")  # R's write.table gives its row names no header
        try:
            candidate = replace(_interpret(names, below, options), header=header)
            if has_id:
                return candidate
            found = found or candidate  # a title with commas may look like a header, so look on
        except DataError as problem:
            if data >= max(2, named - 1) and not has_id and not isinstance(problem, _Specific) and len(names) <= 4:
                problem = DataError(f"{table.word} {line} holds data, not names; add a header such as id,time,value")
            problems.append((named + 100 * isinstance(problem, _Specific), problem))
            widest = max(widest, named if data < 2 or has_id else 0)
    if found is None:
        raise max(problems, key=lambda problem: problem[0])[1]
    return found


class _Specific(DataError):
    """A fault of a row that is surely the header."""


def _has_row_names(below: list[list[str]], names: list[str]) -> bool:
    if not all(len(row) == len(names) + 1 for row in below) or not any(row[-1].strip() for row in below):
        return False
    firsts = [row[0].strip() for row in below]
    numbered = firsts[0] == "1" and all(map(str.isdigit, firsts))
    return len(set(firsts)) == len(firsts) and (numbered or not _named("id", names[:1], set()))


def _cells(below: list[list[str]], column: int) -> list[str]:
    """The first cells of a column that are not missing."""
    cells = [cell.strip() for row in below for cell in row[column : column + 1]]
    return [cell for cell in cells if cell.lower() not in MISSING]


def _interpret(names: list[str], below: list[list[str]], options: Options) -> Plan:
    if sum(map(bool, names)) < 2:
        raise DataError(
            f"no table of three columns or more was found; if the separator is unusual, give {give('sep', 'X')}"
        )
    options = replace(
        options,
        time=_split(options.time, names),
        value=_split(options.value, names),
        covariates=_split(options.covariates, names) or (),
    )
    unnamed = not names[0] or (len(names) > 3 and names[0] != "x" and _ROW_NAMES.fullmatch(" ".join(_words(names[0]))))
    row_names = {0} if unnamed else set[int]()
    id = None if options.id is None else _find(names, options.id, "id")
    times = [_find(names, name, "time") for name in options.times]
    weight = _find(names, options.weight, "weight") if options.weight else None
    outcome = _find(names, options.outcome, "outcome") if options.outcome else None
    covariates = tuple(_find(names, name, "covariate") for name in listed(options.covariates))
    extras = [k for k in (weight, outcome, *covariates) if k is not None]
    several = options.value is not None and options.series is None
    needs_long = several or weight is not None or outcome is not None
    free = ["" if k in extras else name for k, name in enumerate(names)]
    series = _series(free)
    guesses = {role: _named(role, names, row_names | {id, *times, *extras}) for role in WORDS}
    if options.layout is None and series and not times:
        longest = max(map(len, series.values()))
        called_time = any(_words(names[k]) == ["time"] for k in guesses["time"])
        has_value = any(name.lower() == str(each).lower() for name in names if name for each in listed(options.value))
        wide = not has_value and (not guesses["time"] or (longest >= 3 and not called_time))
    else:
        wide = options.layout == "wide"
    if wide and needs_long:
        raise _Specific("weights and outcomes need a long table, with a row for each observation")
    if wide:
        return replace(_wide(free, series, id, row_names, options), names=names, covariates=covariates)

    values = [_find(names, name, "value") for name in listed(options.value)]
    chosen = {"id": [] if id is None else [id], "time": times, "value": values}
    for role, found in chosen.items():
        left = [k for k in guesses[role] if all(k not in ks for ks in chosen.values())]
        if not found and len(left) == 1:
            found += left
    missing = [role for role, found in chosen.items() if not found]
    rest = [
        k
        for k, name in enumerate(names)
        if name and k not in {*row_names, *extras} and all(k not in ks for ks in chosen.values())
    ]
    if missing == ["value"] and len(rest) > 1 and below and not guesses["value"]:
        rest = [k for k in rest if not _cells(below, k) or not all(cell[0].isalpha() for cell in _cells(below, k))]
    if len(missing) == 1 and len(rest) == 1:
        chosen[missing.pop()] += rest
    if missing:
        flags = " ".join(f"--{role} NAME" for role in missing)
        raise (_Specific if len(missing) < 3 else DataError)(
            f"cannot tell which column is the {' or the '.join(missing)}; "
            f"the columns are {_listed(list(filter(None, names)))}: "
            f"give {flags} (in Python, {', '.join(f'{role}=' for role in missing)})"
            + (f", or {give('layout', 'wide')} if the headers are times" if series else "")
        )
    if len({k for ks in chosen.values() for k in ks}) < sum(map(len, chosen.values())):
        raise _Specific("the id, the time and the value must be different columns")
    if len({*extras, *(k for ks in chosen.values() for k in ks)}) < len(extras) + sum(map(len, chosen.values())):
        raise _Specific("a weight, an outcome or a covariate must be a column that plays no other part")
    clock = _cells(below, chosen["time"][0])
    days = [name for name in names if {"date", "day"} & set(_words(name)) and name != names[chosen["time"][0]]]
    if days and not options.times and clock and all(re.fullmatch(r"\d\d?:\d\d.*", cell) for cell in clock):
        raise _Specific(
            f"{shown(days[0])} and {shown(names[chosen['time'][0]])} each hold a part of the time; "
            f"join them in one column, or pick one with {give('time', 'NAME')}"
        )
    return Plan(0, names, chosen["id"][0], chosen["time"], chosen["value"], weight, outcome, covariates, several)


def _split(given: str | Sequence[str] | None, names: list[str]) -> str | Sequence[str] | None:
    """A text such as x,y as the list of its parts, if those are columns and it is none itself."""
    known = {name.lower() for name in names}
    if not isinstance(given, str) or given.lower() in known:
        return given
    parts = [part.strip() for part in given.split(",")]
    return parts if len(parts) > 1 and parts[0].lower() in known else given


def _find(names: list[str], wanted: str, role: str) -> int:
    wanted = str(wanted).strip()
    found = [k for k, name in enumerate(names) if name == wanted]
    found = found or [k for k, name in enumerate(names) if name.lower().split() == wanted.lower().split()]
    if len(found) > 1:
        raise _Specific(f"{len(found)} columns are named {shown(wanted)}; rename all but one")
    if not found:
        raise DataError(
            f"there is no column {shown(wanted)} for the {role}; the columns are {_listed(list(filter(None, names)))}"
        )
    return found[0]


def _is_called(role: str, words: list[str]) -> bool:
    """Whether a whole name is a word for the role, as are subject, PatientID, animal_no and obstime."""
    name = "".join(words)
    known = WORDS[role].split()
    stem = re.sub("(id|no|nr|number|code)$", "", name) if role == "id" else name
    return name in known or stem in known or (role == "time" and name.endswith("time") and len(words) == 1)


def _named(role: str, names: list[str], taken: set[int | None] | set[int]) -> list[int]:
    """The columns whose names suggest a role, at the best of three levels of likeness that any reaches."""
    known = WORDS[role].split()
    words = {k: _words(name) for k, name in enumerate(names) if k not in taken and not re.search(r"\d", name)}
    others = {word for other, text in WORDS.items() if other != role for word in text.split()}
    for likeness in (
        lambda parts: parts == known[:1],
        lambda parts: _is_called(role, parts),
        lambda parts: len(parts) <= 4 and any(len(p) > 1 and p in known for p in parts) and not others & {*parts},
    ):
        found = [k for k, parts in words.items() if likeness(parts)]
        if found:
            return found
    return []


def _series(names: list[str]) -> dict[str, list[int]]:
    """Columns whose headers are times, grouped by their wording. There is no series unless one has two columns."""
    groups = defaultdict[str, list[int]](list)
    for k, name in enumerate(names):
        if is_date(as_typed(name)) or re.fullmatch(r"\d+:\d\d(:\d\d)?", name):
            groups["date"].append(k)
        elif (found := split_label(name)) and not name.lower().startswith(("unnamed", "...")):
            groups[found[0]].append(k)
    units = [wording for wording, ks in groups.items() if all(is_duration(names[k]) or names[k] == "0" for k in ks)]
    if len(units) > 1:  # 0, 30min, 1h
        groups["duration"] = sorted(k for wording in units for k in groups.pop(wording))
    return dict(groups) if any(len(columns) > 1 for columns in groups.values()) else {}


def _wide(
    names: list[str], series: dict[str, list[int]], id: int | None, row_names: set[int], options: Options
) -> Plan:
    series = {wording: [k for k in columns if k != id] for wording, columns in series.items()}
    if options.series is not None:
        if len(series.get("time#", [])) > 1 and "time" not in options.series.lower():
            raise _Specific("each visit has its own time column; reshape the table to a row for each observation")
        start = options.series.lower()
        series["duration"] = [k for k in series.get("duration", []) if start in names[k].lower()]
        series = {w: ks for w, ks in series.items() if all(start in names[k].lower() for k in ks)}
    rivals = [columns for wording, columns in series.items() if len(columns) > 1 or names_a_unit(wording)]
    if not rivals or len(max(rivals, key=len)) < 2:
        raise DataError(f"no columns are headed by times, such as 12 or week_12; the columns are {_listed(names)}")
    if len(rivals) > 1:
        raise _Specific(
            f"the headers {_listed([names[columns[0]] for columns in rivals])} "
            "start different series of times; word all "
            f"headers alike, or pick one series by its wording with {give('value', 'WORD')}"
        )
    values = rivals[0]
    rest = sorted(set(range(len(names))) - set(values) - {id})
    example = shown(names[values[0]])
    for k in rest:
        words = set(_words(names[k]))
        if words & _BASELINE and words - _BASELINE <= set(_words(names[values[0]])):
            raise _Specific(f"the header {shown(names[k])} has no time; rename it like {example}")
        kindred = k not in row_names and (_is_datum(names[k]) or shape(names[k]) == shape(names[values[0]]))
        if options.series is None and split_label(names[k]) and (values[0] < k < values[-1] or kindred):
            raise _Specific(
                f"the header {shown(names[k])} is not worded like the other times, such as {example}; "
                "rename or remove it"
            )
    return Plan(0, names, _wide_id(names, values, rest, row_names, options) if id is None else id, [], values)


def _wide_id(names: list[str], values: list[int], rest: list[int], row_names: set[int], options: Options) -> int | None:
    """The column called id, or else the one column before the times; None if rows are to be numbered."""
    found = _named("id", names, set(values))
    sure = bool(found) or options.layout == "wide"
    before = [k for k in rest if k < values[0]]
    if not found and before:
        if _is_called("time", _words(names[0])) and not sure and 0 not in row_names:
            raise _Specific(
                f"the first column, {shown(names[0])}, seems to hold times, with a column for each subject; "
                f"transpose the table or, if it holds ids, give {give('id', names[0])}"
            )
        found = [k for k in before if k not in row_names and names[k]] or before[:1]
    if not sure and re.fullmatch(NUMBER, names[values[0]]) and not row_names & set(before):
        # Bare numbers could be a row of data, unless they are several increasing whole ones after a plain word.
        times = [int(names[k]) for k in values if re.fullmatch(r"-?\d+", names[k])]
        regular = len(times) == len(values) >= 4 and times == sorted(set(times))
        doubtful = not (regular and found) or bool(re.search(r"\d", names[found[0]]))
    else:
        doubtful = not sure and names[0].rstrip().endswith(":")  # Period: 2024-01-01, 2024-06-30
    if len(found) > 1 or doubtful:
        raise (DataError if doubtful else _Specific)(
            f"cannot tell which column is the id; the columns are {_listed(names)}: give {give('id', 'NAME')}"
            + (f", or {give('layout', 'wide')} if these are times and each row is a subject" if doubtful else "")
        )
    return found[0] if found else None
