"""A wide table, with a row for each subject: which headers are times, and which column holds the id."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import combinations

import numpy as np

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek._util.text import give, quoted, shown
from trek.io.cells.dates import as_typed, is_date
from trek.io.cells.labels import Label, parse
from trek.io.cells.names import is_summary, named, names_a_condition, names_an_axis, names_rows, shape, words
from trek.io.cells.numerals import NUMBER
from trek.io.layouts.plans import Head, HeaderError, TablePlan, is_datum
from trek.io.options import Options

_EARLY = {"screening", "screen", "pre"}  # visits that have no time of their own
JUDGED = 50  # the most columns that are examined to judge the whole table
ALIKE = (3, 0.7)  # a column resembles its neighbour if within this many typical steps and above this correlation
SMOOTH, ROUGH = 0.7, 1.4  # von Neumann's ratio is near 0 along a curve, and near 2 from one subject to the next


def series(head: Head, given: TablePlan, options: Options) -> list[list[int]]:
    """The sets of two or more columns whose headers are times, each set worded alike."""
    word = (options.series or "").lower()
    taken = {given.id, *given.others}
    groups = defaultdict[tuple[str, bool], dict[int, Label]](dict)
    numbers = sum(map(is_datum, head.names))
    free = {}  # these fit any series
    for k, name in enumerate(head.names):
        text = as_typed(options.relabel(name))
        label = Label("", None, "date") if is_date(text) else parse(text)
        if label is None or k in taken or name.lower().startswith(("unnamed", "...")):
            continue
        if label.start or (label.wording == "#" and (options.relabel(name) != name or (name == "0" and numbers == 1))):
            free[k] = label
        elif word in name.lower():
            groups[label.wording, bool(label.unit)][k] = label
    parts = [(wording, part) for (wording, _), group in groups.items() for part in _by_letter(group)]
    longest = max((part for _, part in parts), key=len, default=[])
    found = []
    for wording, part in parts or [("#", longest)]:
        joining = [k for k, label in free.items() if label.joins(wording) or (not label.start and part is longest)]
        if len(part) > 1 or part is longest:
            found.append(sorted([*part, *(k for k in joining if not free[k].start or _is_visit(head, k, part))]))
    return [columns for columns in found if len(columns) > 1]


def _by_letter(group: dict[int, Label]) -> list[list[int]]:
    """Split a group of headers by letter if the letters are no units.

    D1, W2, M3 are one series, but h1, h2, w1, w2 are two.
    """
    letters = defaultdict[str, dict[str, int]](dict)
    for k, label in group.items():
        letters[label.letter][label.number] = k
    lettered = [numbers for letter, numbers in letters.items() if letter]
    if any(len(one.keys() & other.keys()) > 1 for one, other in combinations(lettered, 2)):
        return [[k for k in group if group[k].letter == letter] for letter in letters]
    return [list(group)]


def _is_visit(head: Head, k: int, columns: list[int]) -> bool:
    """Whether a column called baseline or birth holds measurements, and not words, dates or years."""
    years = "birth" in head.names[k].lower() and all(
        re.fullmatch(r"(19|20)\d\d", cell) for cell in head.cells(k) or "?"
    )
    return head.is_numeric(k) and not years


def plan(head: Head, given: TablePlan, found: list[list[int]], options: Options) -> TablePlan:
    names = head.names
    if options.series and "time" not in options.series.lower():
        timed = [name for name in names if re.fullmatch(r"(?i)time\W*_?\d+", name)]
        if len(timed) > 1:
            raise HeaderError("each visit has its own time column; reshape the table to a row for each observation")
    if not found:
        raise DataError(
            f"no columns are headed by times, such as 12 or week_12; the columns are {quoted(names)}; "
            f"give their times with {give('labels', {'NAME': 'TIME'})}"
        )
    word = _letters(options.series or "")
    found = [columns for columns in found if word and _letters(names[columns[-1]]) == word] or found
    if len(found) > 1:
        raise HeaderError(
            f"the headers {quoted([names[columns[-1]] for columns in found])} start different series of times; "
            f"word all headers alike, or pick one series by its wording with {give('value', 'WORD')}"
        )
    values = found[0]
    rest = sorted(set(range(len(names))) - {*values, given.id, *given.others})
    if options.series is None:
        _refuse_strays(head, values, rest)
    id = _id(head, values, given.without(rest), options) if given.id is None else given.id
    last = parse(names[values[-1]])
    layout = replace(
        given,
        layout="wide",
        id=id,
        values=values,
        unused=tuple(k for k in rest if k != id and k < values[0] and names[k])[:1],
        time_row=(head.line, names),
        value_name=options.series or (last.wording if last and last.unit and not last.period else ""),
        cautions=(*_left_out(head, values, [k for k in rest if k != id]), *_on_its_side(head, values, options)),
    )
    return _without_conditions(_with_row_of_times(layout, head), head)


def _without_conditions(layout: TablePlan, head: Head) -> TablePlan:
    """Pass over a row such as a plate's temperature, among rows whose ids are numbered alike."""
    ids = [] if layout.id is None else head.column(layout.id)[layout.header :]
    shapes = Counter(map(shape, ids))
    skipped = tuple(id for id in ids if names_a_condition(id) and shapes[shape(id)] == 1 < max(shapes.values()))
    notes = (f"the row {shown(id)} is passed over, as no subject" for id in skipped)
    return replace(layout, skipped=skipped, notes=(*layout.notes, *notes))


def _letters(name: str) -> str:
    return re.sub(r"[\W\d_]", "", name.lower())


def _refuse_strays(head: Head, values: list[int], rest: list[int]) -> None:
    """Refuse a leftover column that may be a visit, since leaving it out would lose data."""
    example = head.names[values[-1]]
    for k in rest:
        name = head.names[k]
        own = set(words(name))
        way_out = f"give its time with {give('labels', {name[:40]: 'TIME'})}, or remove the column"
        if own & _EARLY and own - _EARLY <= set(words(example)):
            raise HeaderError(f"the header {shown(name)} has no time; {way_out}")
        kindred = (k or not names_rows(head.names)) and (is_datum(name) or shape(name) == shape(example))
        if parse(name) and (values[0] < k < values[-1] or kindred):
            raise HeaderError(
                f"the header {shown(name)} is not worded like the other times, such as {shown(example)}; {way_out}"
            )


def _id(head: Head, values: list[int], rest: list[int], options: Options) -> int | None:
    """The column called id, or else the one column before the times; None if rows are to be numbered."""
    names = head.names
    found = named("id", names, set(values))
    sure = bool(found) or options.layout == "wide"
    before = [k for k in rest if k < values[0]]
    row_names = names_rows(names) and 0 in before
    found = found or [k for k in before[row_names:] if names[k]] or before[:1]
    if not sure and re.fullmatch(NUMBER, names[values[-1]]) and not row_names:
        # Bare numbers could be a row of data, unless they are several increasing whole ones after a plain word.
        times = [int(names[k]) for k in values if re.fullmatch(r"-?\d+", names[k])]
        regular = len(times) == len(values) >= 4 and times == sorted(set(times))
        ambiguous = not (regular and found) or bool(re.search(r"\d", names[found[0]]))
    else:
        ambiguous = not sure and names[0].rstrip().endswith(":")  # Period: 2024-01-01, 2024-06-30
    if len(found) > 1 or ambiguous:
        raise (DataError if ambiguous else HeaderError)(
            f"cannot tell which column is the id; the columns are {quoted(names)}: give {give('id', 'NAME')}"
            + f", or {give('layout', 'wide')} if these are times and each row is a subject" * ambiguous
        )
    return found[0] if found else None


def _with_row_of_times(layout: TablePlan, head: Head) -> TablePlan:
    """Take the times from the row below the header, where headers such as V1, V2 have them there."""
    if layout.id is None or len(head.rows) < 2 or not head.line:
        return layout
    units = int(not any(re.search(r"\d", "".join(head.rows[0][1][k : k + 1])) for k in layout.values))
    first = replace(head, rows=head.rows[units : units + 1])
    title, *ids = head.column(layout.id)[units:]
    timed = names_an_axis(title) and not re.search(r"\d", title)
    if title and not timed and (is_datum(title) or not all(map(str.isdigit, ids))):
        return layout
    texts = [first.column(k)[0] for k in layout.values]
    numbers = np.array([first.numbers(k)[0] for k in layout.values])
    rising = (np.diff(numbers) > 0).all() or (timed and (np.diff(numbers) < 0).all())
    line, cells = first.rows[0]
    grouped = (
        timed and all(re.fullmatch(r"\d[\d.,\s']*", text) for text in texts) and np.isnan(numbers).any()
    )  # 1,800.5
    if (timed or not title) and (rising or grouped or (np.isnan(numbers).all() and all(map(_is_time, texts)))):
        note = f"the times are those of the row below the header, {shown(', '.join(texts))}"
        return replace(layout, header=units + 1, time_row=(line, cells), time_name=title, notes=(note,))
    if timed and all(map(str.isdigit, ids)) or (rising and not re.search(r"\d", title) and not (numbers % 1).any()):
        raise HeaderError(
            f"the first row, {shown(title)}, is unlike the numbered subjects below it; if it holds times, "
            "make it the header, and otherwise number or remove it"
        )
    return layout


def _is_time(text: str) -> bool:
    label = parse(text)
    return is_date(text) or bool(label and (label.unit or label.start))


def _matrix(head: Head, columns: list[int]) -> Array:
    return np.column_stack([head.numbers(k) for k in columns[:JUDGED]])


def _left_out(head: Head, values: list[int], rest: list[int]) -> list[str]:
    """Warn of a column beside the visits that has no time in its header but holds values like theirs."""
    cautions = []
    for k in rest:
        beside = min(values, key=lambda column: abs(column - k))
        if abs(beside - k) > 1 or is_summary(head.names[k]) or not head.names[k]:
            continue
        pair = _matrix(head, [k, beside])
        pair = pair[np.isfinite(pair).all(axis=1)]
        steps = abs(np.diff(_matrix(head, values)))
        if len(pair) < 3 or not pair.std(axis=0).all() or np.isnan(steps).all():
            continue
        if np.median(abs(np.diff(pair))) <= ALIKE[0] * np.nanmedian(steps) and np.corrcoef(pair.T)[0, 1] > ALIKE[1]:
            name = head.names[k]
            cautions.append(
                f"the column {shown(name)} holds values like those of {shown(head.names[beside])} but has no time, "
                f"and is left out; if it is a visit, give {give('labels', {name[:40]: 'TIME'})}"
            )
    return cautions


def _on_its_side(head: Head, values: list[int], options: Options) -> list[str]:
    """Warn if the values are smooth down the columns and rough along the rows."""
    table = _matrix(head, values)
    table = table[np.isfinite(table).all(axis=1)]
    label = parse(head.names[values[-1]])
    if options.layout or options.id or min(table.shape) < 6 or (label and label.unit and not label.letter):
        return []
    if _von_neumann(table) < SMOOTH and _von_neumann(table.T) > ROUGH:
        return [
            "the values are smooth down the columns and not along the rows; if each column is a subject, "
            f"give {give('layout', 'columns')}, and otherwise {give('layout', 'wide')}"
        ]
    return []


def _von_neumann(table: Array) -> float:
    """The mean squared step down the columns, over the variance within them."""
    return float(np.mean(np.diff(table, axis=0) ** 2) / (table.var(axis=0).mean() or np.nan))
