"""Checks of whether the rows of one id make one curve. The unused columns may show that they make several."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek._util.text import give, quoted, shown
from trek.io.cells.names import is_called, names_an_id, names_quantities, names_replicates
from trek.io.options import Options

REPEATED = 0.3  # if this share of the points repeat a time of their subject, that is the design and no accident
WOVEN = 1.5  # groups run side by side if a curve changes group this many times more often than it must
APART = 5  # groups are different quantities if a step between them is this many times a step within one
APART_IF_NAMED = 1.5  # that ratio for a column with a name such as test or parameter
SUBSTANTIAL = 0.1  # a column merely flags odd points if under this share lie outside its largest group
CONTIGUOUS = 10  # groups are ranges of one quantity if they are no more than this many typical gaps apart
PERSISTENT = (0.5, 8)  # the autocorrelation at which repeats differ lastingly, and the fewest pairs that show it


def _numbered(*columns: Array) -> Array:
    """Number the distinct rows from 0."""
    key = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        codes = np.unique(column, return_inverse=True)[1]
        key = np.unique(key * len(key) + codes, return_inverse=True)[1]
    return key


def _count(*columns: Array) -> int:
    return int(_numbered(*columns).max()) + 1


@dataclass(frozen=True)
class Sampled:
    """The sampled points, in order of curve and time."""

    curves: Array
    times: Array
    values: Array
    places: Array  # the points' positions in the order of the file

    @cached_property
    def visits(self) -> Array:
        return _numbered(self.curves, self.times)

    @cached_property
    def repeats(self) -> int:
        """The number of points that repeat a time of their curve, if that is common."""
        count = len(self.visits) - _count(self.visits)
        return count if count >= REPEATED * len(self.visits) else 0

    @property
    def differ_lastingly(self) -> bool:
        """Whether the first point at each visit stays above or below the second, as a replicate would not."""
        first = np.flatnonzero((np.diff(self.visits, prepend=-1) > 0)[:-1] & (np.diff(self.visits) == 0))
        gaps = self.values[first + 1] - self.values[first]
        same = np.diff(self.curves[first]) == 0
        before, after = gaps[:-1][same], gaps[1:][same]
        scale = np.linalg.norm(before) * np.linalg.norm(after)
        return bool(same.sum() >= PERSISTENT[1] and before @ after > max(PERSISTENT[0], 3 / same.sum() ** 0.5) * scale)


@dataclass(frozen=True)
class Grouping:
    """The groups into which one unused column divides the points of each curve."""

    name: str
    texts: Array
    rows: Sampled

    @cached_property
    def groups(self) -> Array:
        return _numbered(self.texts)

    @cached_property
    def strands(self) -> Array:
        """The points of one curve and one group."""
        return _numbered(self.rows.curves, self.groups)

    @cached_property
    def _changes(self) -> Array:
        return (np.diff(self.groups) != 0) & (np.diff(self.rows.curves) == 0)

    @property
    def is_woven(self) -> bool:
        """Whether the groups run side by side in time, each with several points."""
        strands = _count(self.strands)
        fewest = strands - _count(self.rows.curves)
        return bool(fewest and 2 * strands <= len(self.strands) and self._changes.sum() >= WOVEN * fewest)

    @property
    def explains_repeats(self) -> bool:
        left = len(self.groups) - _count(self.rows.visits, self.groups)
        return bool(self.rows.repeats and left <= self.rows.repeats / 4)

    @property
    def is_nested(self) -> bool:
        """Whether each group lies in one curve, as patients do in sites."""
        worded = names_an_id(self.name) or any(any(map(str.isalpha, text)) for text in self.texts[:100])
        telling = self.explains_repeats or (worded and _count(self.rows.curves) > 1)
        return telling and _count(self.groups) == _count(self.strands) and _count(self.rows.curves) > 1

    @property
    def follows_time(self) -> bool:
        """Whether the time determines the group in every curve, as it determines day and night."""
        times = _count(self.rows.times)
        return 2 * times <= len(self.groups) and _count(self.rows.times, self.groups) == times

    @property
    def _steps(self) -> tuple[float, float]:
        """The usual step of the values within a group, and from one group to another."""
        values = self.rows.values
        order = np.argsort(self.strands, kind="stable")
        within = np.median(abs(np.diff(values[order]))[np.diff(self.strands[order]) == 0])
        return float(within), float(np.median(abs(np.diff(values))[self._changes]))

    @property
    def holds_subjects(self) -> bool:
        """Whether the file has each group of a curve in one piece, at a level of its own, as when sites reuse ids."""
        strands = self.strands[np.lexsort((self.rows.places, self.rows.curves))]
        within, across = self._steps
        return bool((np.diff(strands) != 0).sum() < _count(strands) and across > APART_IF_NAMED * within)

    @property
    def holds_quantities(self) -> bool:
        """Whether the values jump whenever the group changes."""
        values = self.rows.values
        within, across = self._steps
        if names_quantities(self.name):
            return self.explains_repeats or bool(across > APART_IF_NAMED * within and not self._cuts_values)
        substantial = np.bincount(self.groups).max() <= (1 - SUBSTANTIAL) * len(values)
        return bool(substantial and across > APART * within and not self._cuts_values)

    @property
    def _cuts_values(self) -> bool:
        """Whether the groups are made from the values, as low and high are."""
        order = np.argsort(self.rows.values, kind="stable")
        gaps = np.diff(self.rows.values[order])
        borders = np.diff(self.groups[order]) != 0
        inner = gaps[~borders & (gaps > 0)]
        close = not len(inner) or gaps[borders].max() <= CONTIGUOUS * np.median(inner)
        return bool(borders.sum() < _count(self.groups) and close)


def cautions(rows: Sampled, columns: dict[str, Array], id: str, options: Options) -> Iterator[str]:
    """Warn of unused columns that divide the curves. If a guess would surely mix several curves, it is an error."""
    within = np.diff(rows.curves) == 0
    groupings = [
        Grouping(name, texts, rows) for name, texts in columns.items() if (texts[1:] != texts[:-1])[within].any()
    ]
    woven = sorted((each for each in groupings if each.is_woven), key=lambda each: not names_an_id(each.name))
    for each in (each for each in woven if each.is_nested):
        message = (
            f"each {shown(id)} holds several curves, which the column {shown(each.name)} tells apart; "
            f"if they are one subject's, give {give('repeat', each.name)}; if they are the subjects, give "
            f"{give('id', each.name)}"
        )
        if options.id is None:
            raise DataError(f"{message}, and otherwise {give('id', id)}")
        yield message
        return
    if options.outcome == "":
        return
    for each in sorted(woven, key=lambda each: not names_quantities(each.name)):
        if each.holds_quantities:
            message = (
                f"the column {shown(each.name)} splits each subject's values into different quantities "
                f"({quoted(np.unique(each.texts).tolist())}); give {give('outcome', each.name)} to fit them as "
                f"several outcomes, {give('where', {each.name: str(each.texts[0])})} to keep the rows of one, or "
                f"{give('outcome', '')} if they are one curve"
            )
            sure = names_quantities(each.name) or not each.follows_time
            if sure and options.outcome is None and options.series == options.value:
                raise DataError(message)
            yield message
            return
    telling = [each.name for each in woven if each.explains_repeats]
    for each in (each for each in woven if not rows.repeats and each.holds_subjects):
        yield (
            f"the column {shown(each.name)} tells apart curves that share an id; give {give('repeat', each.name)} if "
            "they are one subject's, make it part of the id if they are different subjects, give "
            f"{give('outcome', each.name)} if they are different outcomes, or give {give('outcome', '')} if all is well"
        )
        return
    if not rows.repeats or (any(map(names_replicates, telling)) and not rows.differ_lastingly):
        return
    if telling:
        yield (
            f"most times occur twice or more within a subject, and the column {shown(telling[0])} tells them apart; "
            f"they count as replicates: give {give('repeat', telling[0])} if they are a subject's several curves, "
            f"give {give('outcome', telling[0])} if they are different outcomes, make the "
            f"column part of the id if they are different subjects, or give {give('outcome', '')} if all is well"
        )
    elif rows.differ_lastingly:
        yield (
            "most times occur twice or more within a subject, and the repeats differ as separate curves do; "
            f"check the id ({give('id', 'NAME')}), or name a column of repeats ({give('repeat', 'NAME')}) or of "
            f"outcomes ({give('outcome', 'NAME')})"
        )


def larger_units(curves: Array, columns: dict[str, Array], id: str) -> Iterator[str]:
    """Warn of a column that is named like a subject, and that puts the ids into groups."""
    for name in (name for name in columns if is_called("id", name)):
        if 1 < _count(columns[name]) < _count(curves) == _count(curves, columns[name]):
            yield (
                f"each {shown(name)} has several values of {shown(id)}, which count as independent subjects, so bands "
                f"and tests may be far too sure; if they are its repeated curves, give {give('id', name)} and "
                f"{give('repeat', id)}"
            )
            return
