"""`read`: the observations of a file, batch by batch, with an account of what was chosen and dropped."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trek._util.arrays import Array
from trek._util.errors import DataError, FitWarning
from trek._util.progress import progress
from trek.data.clock import Clock
from trek.data.curves import Curves, group
from trek.data.frames import Columns, Observations, check_weights, side_by_side
from trek.io.attributes import Covariate, Outcomes, label_of
from trek.io.columns import Plan, plan
from trek.io.formats import open_tables
from trek.io.labels import Labels, split_label
from trek.io.numerals import ISO_DATE, Numerals, Where, flags, is_text, matches, plain
from trek.io.options import Options, give, shown
from trek.io.tables import Batch, Table
from trek.io.times import Times, as_typed, is_duration

Points = dict[str, Array]  # the `codes` of their subjects (positions in the labels), and fields of `Curves`
SUMMARIES = (
    "total",
    "totals",
    "sum",
    "mean",
    "average",
    "median",
    "avg",
    "stdev",
    "mittelwert",
    "summe",
    "subtotal",
    "grand total",
)
STATISTICS = ("sd", "se", "sem", "std", "n", "count", "min", "max")  # these could be initials too


@progress("reading")
def read(path: str | os.PathLike[str], **options: object) -> Curves:
    """Curves from a CSV, TSV, xlsx or Parquet file, long (a row an observation) or wide (a row a subject).

    What is plain is found; what is ambiguous raises `DataError` with the line, the column and the option that
    settles it. ``curves.notes`` says what was chosen, and dropped rows are also counted in a warning.

    Parameters
    ----------
    path : str or path
        The file.
    **options
        Any of the following.

    Other Parameters
    ----------------
    id, time, value : str
        The columns. `time` may list d columns of coordinates. In a wide file, `value` picks a series of headers;
        in a long one it may list a column for each of several outcomes.
    outcome : str
        A column that says which of several outcomes each row's value is.
    covariates : list of str
        Columns of numbers or categories, each with one value for a subject.
    weight : str
        A column of known precisions, as `Curves` describes them. It is never guessed.
    layout : "long" or "wide"
    unit : "seconds", "minutes", "hours", "days", "weeks", "months" or "years"
        In which dates and durations are counted; days by default.
    origin : date or "subject"
        From which times are counted: for dates, by default the earliest. "subject" is each one's first visit.
    dates : "dmy" or "mdy"
        The order in dates such as 01/02/2024.
    decimal : "." or ","
    sep, encoding : str
    sheet : str or int
        A workbook's sheet, by name or by number from 1.
    na : str or list of str
        Further marks of a missing value, such as "-999".

    Returns
    -------
    Curves
        With the file's ids, and `notes` on how it was read.
    """
    with naming(path):
        reader = Reader(path, Options.of(options))
        batches = list(reader)
        points = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
        curves = reader.curves(points, slice(0, len(reader.labels)))
        reader.check(curves)
    reader.warn()
    return replace(curves, notes=reader.notes)


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Begin errors with the file's name."""
    try:
        yield
    except DataError as error:
        kind = type(error) if isinstance(error, MemoryError) else DataError
        raise kind(f"{os.path.basename(path) or path}: {error}") from None


def _choose(tables: list[Table], options: Options) -> tuple[Table, Plan]:
    plans = []
    problems = []
    for table in tables:
        try:
            plans.append((table, plan(table, options)))
        except DataError as problem:
            problems.append((len(table.top), DataError(f"{table.about}: {problem}") if len(tables) > 1 else problem))
    if len(plans) > 1:
        raise DataError(
            f"{' and '.join(table.about for table, _ in plans)} each hold data; give {give('sheet', 'NAME')}"
        )
    if not plans:
        raise max(problems, key=lambda problem: problem[0], default=(0, DataError("there is no visible sheet")))[1]
    return plans[0]


class Reader:
    """Iterate once for the observations; `labels`, `clock` and `notes` are then known."""

    def __init__(self, path: str | os.PathLike[str], options: Options) -> None:
        self.options = options
        self.table, self.plan = _choose(open_tables(path, options), options)
        self.numerals = Numerals(options, self.table.point_may_group)
        self.times = Times(self.numerals, options.dates, "".join(self.plan.names[k] for k in self.plan.times))
        self.codes: dict[str, int] = {}
        self.covariates = {k: Covariate(self.plan.names[k], self.numerals) for k in self.plan.covariates}
        self.named_outcomes = Outcomes()
        self.dropped = Counter[str]()
        self.first_dropped: dict[str, int] = {}
        self.earliest = np.inf
        self.lowest = np.inf
        self.header_times = np.zeros(0) if self.plan.times else self._header_times()

    @property
    def columns(self) -> Columns:
        """The names under which a frame of the same file would hold the observations."""
        names = self.plan.names
        layout = self.plan
        covariates = tuple(names[k] for k in layout.covariates)
        if not layout.times or layout.id is None:
            return Columns(covariates=covariates)
        return Columns.of(
            id=names[layout.id],
            time=[names[k] for k in layout.times],
            value=[names[k] for k in layout.values] if layout.several else names[layout.values[0]],
            weight=None if layout.weight is None else names[layout.weight],
            outcome=None if layout.outcome is None else names[layout.outcome],
            covariates=covariates,
        )

    @property
    def outcomes(self) -> tuple[str, ...]:
        """Their names, once all rows are read."""
        return tuple(self.plan.names[k] for k in self.plan.values) if self.plan.several else self.named_outcomes.names

    def curves(self, points: Points, subjects: slice) -> Curves:
        """Those of a range of subjects, from their points, once all rows are read."""
        codes = points.pop("codes") - subjects.start
        if self.plan.outcome is not None:
            points["outcome"] = self.named_outcomes.ranks[points["outcome"]]
        covariates: dict[Hashable, Array] = {name: column[subjects] for name, column in self.subjects.items()}
        rows = Observations(codes, self.labels[subjects], points, self.kind, self.outcomes, covariates)
        return group(rows, self.clock, self.columns)

    def _header_times(self) -> Array:
        names = [as_typed(self.plan.names[k]) for k in self.plan.values]
        line = self.table.top[self.plan.header][0]
        dated = (
            any(re.search(r"\d[:/-]\d|\d\.\d+\.\d", name) for name in names)
            or len({(split_label(n) or "?")[0] for n in names}) > 1
            or all(map(is_duration, names))
        )

        def where(k: int) -> str:
            return f"{self.table.word} {line}, header {shown(names[k])}"

        texts = names if dated else Labels().numbers(names, lambda k: DataError(f"{where(k)} is not a time"))
        self.times.numerals = Numerals(replace(self.options, na=()), False)
        times = self.times.read(pa.array(texts), where)
        if len(set(times)) < len(times):
            twice = next(k for k, time in enumerate(times) if time in times[:k])
            raise DataError(f"two columns are headed by the time {shown(names[twice])}; rename or remove one")
        return times

    def __iter__(self) -> Iterator[Points]:
        layout = self.plan
        count = 0
        wanted = layout.wanted
        for batch in self.table.batches(layout.header, len(layout.names), wanted):
            batch = self._data_rows(batch, wanted)
            if len(batch.lines):
                points = self._long(batch) if layout.times else self._wide(batch)
                if len(points["values"]):
                    count += len(points["values"])
                    self.earliest = min(self.earliest, points["times"].min())
                    self.lowest = min(self.lowest, points["values"].min())
                    yield points
        if not count:
            raise DataError(f"there are no observations below the header ({layout.describe()})")
        self._conclude()

    def _drop(self, why: str, lines: Array) -> None:
        if len(lines):
            self.dropped[why] += len(lines)
            self.first_dropped.setdefault(why, int(lines[0]))

    def _data_rows(self, batch: Batch, wanted: list[int]) -> Batch:
        """Without blank rows, comments and repeats of the header."""
        columns = [plain(column) for column in batch.columns]
        for column, k in zip(columns, wanted, strict=True):
            if pa.types.is_nested(column.type) or isinstance(column.type, pa.BaseExtensionType):
                raise DataError(f"column {shown(self.plan.names[k])} holds {column.type}, not numbers, dates or text")
        if self.table.declared:
            return Batch(batch.lines, columns)
        columns[0] = pc.utf8_trim_whitespace(columns[0])
        name = self.plan.names[wanted[0]]
        suspects = np.flatnonzero(
            flags(pc.is_in(columns[0], pa.array(["", name, "\ufeff" + name]))) | flags(pc.starts_with(columns[0], "#"))
        )
        if not len(suspects):
            return Batch(batch.lines, columns)
        cells = [pc.utf8_trim_whitespace(column.take(suspects)) for column in columns]
        blank = np.all([flags(pc.equal(column, "")) for column in cells], axis=0)
        again = np.all(
            [flags(pc.equal(c, self.plan.names[k])) for c, k in zip(cells[1:], wanted[1:], strict=True)], axis=0
        )
        self._drop("repeating the header", batch.lines[suspects[again]])
        keep = np.ones(len(batch.lines), dtype=bool)
        keep[suspects[blank | again | matches(cells[0], r"^#(\s+\D|#|$)")]] = False
        return Batch(batch.lines[keep], [column.filter(keep) for column in columns])

    def _where(self, batch: Batch, columns: list[int], cell: int) -> str:
        column, row = divmod(cell, len(batch.lines))
        return f"{self.table.word} {batch.lines[row]}, column {shown(self.plan.names[columns[column]])}"

    def _cells(self, batch: Batch, k: int) -> tuple[pa.Array, Where]:
        """The cells of column k, and words for the place of each."""
        return batch.columns[self.plan.wanted.index(k, 1)], partial(self._where, batch, [k])

    def _coordinate(self, cells: pa.Array, where: Where) -> Array:
        if len(cells) and re.match(ISO_DATE, str(cells[0].as_py())):
            raise DataError(f"{where(0)}: this is a date, but the coordinates of a surface or a volume must be numbers")
        return self.numerals.read(cells, where)

    def _long(self, batch: Batch) -> Points:
        layout = self.plan
        if not self.numerals.marks:
            for k in (*layout.times, *layout.values):
                self.numerals.learn_marks(self._cells(batch, k)[0][:20_000])
        read_time = self.times.read if len(layout.times) == 1 else self._coordinate
        axes = [read_time(*self._cells(batch, k)) for k in layout.times]
        values = [self.numerals.read(*self._cells(batch, k)) for k in layout.values]
        keep = np.asarray(~np.isnan(values).all(axis=0) & ~np.isnan(axes).any(axis=0))
        self._drop("with a missing time or value", batch.lines[~keep])
        points = {"times": axes[0] if len(axes) == 1 else np.stack(axes, axis=1), "values": values[0]}
        if layout.weight is not None:
            cells, where = self._cells(batch, layout.weight)
            points["weights"] = self.numerals.read(cells, where)
            check_weights(points["weights"], keep, where)
            self._drop("of weight 0", batch.lines[keep & (points["weights"] == 0)])
            keep &= points["weights"] > 0
        if layout.outcome is not None:
            points["outcome"] = self.named_outcomes.read(*self._cells(batch, layout.outcome), keep)
        self._note_covariates(batch, batch.columns[0])
        points = {name: rows[keep] for name, rows in points.items()}
        points["codes"] = self._subjects(batch.columns[0], batch.lines, keep)
        return side_by_side(points, [each[keep] for each in values]) if layout.several else points

    def _note_covariates(self, batch: Batch, ids: pa.Array) -> None:
        for k, covariate in self.covariates.items():
            covariate.read(*self._cells(batch, k), ids)

    def _wide(self, batch: Batch) -> Points:
        ids, *columns = batch.columns[: 1 + len(self.plan.values)]
        if all(map(is_text, columns)):
            cells = pa.concat_arrays(columns)
            values = self.numerals.read(cells, partial(self._where, batch, self.plan.values))
        else:
            parts = zip(columns, self.plan.values, strict=True)
            values = np.concatenate(
                [self.numerals.read(column, partial(self._where, batch, [k])) for column, k in parts]
            )
        values = values.reshape(len(columns), -1).T
        seen = ~np.isnan(values)
        keep = np.asarray(seen.any(axis=1))
        known = len(self.codes)
        self._drop("with no value", batch.lines[~keep])
        if self.plan.id is None:
            ids = pa.array(self.dropped.total() - (~keep).sum() + known + 1 + np.arange(len(keep)))
        self._note_covariates(batch, ids)
        codes = self._subjects(ids, batch.lines, keep)
        again = codes != known + np.arange(len(codes))
        if again.any():
            row = np.flatnonzero(keep)[again.argmax()]
            raise DataError(
                f"{self.table.word} {batch.lines[row]}: "
                f"the id {shown(ids[row])} has a second row, but a wide table has one "
                f"a subject; merge the rows, or name the id column with {give('id', 'NAME')}"
            )
        rows, places = np.nonzero(seen[keep])
        return {"codes": codes[rows], "times": self.header_times[places], "values": values[seen]}

    def _subjects(self, ids: pa.Array, lines: Array, keep: Array) -> Array:
        """The code of each kept row's subject, in order of first appearance in the file."""
        coded = (ids if keep.all() else ids.filter(keep)).dictionary_encode(null_encoding="encode")
        positions = coded.indices.to_numpy()
        codes = []
        for position, label in enumerate(map(label_of, coded.dictionary.to_pylist())):
            if not label or (label.lower().rstrip(":") in SUMMARIES):
                place = f"{self.table.word} {lines[keep][(positions == position).argmax()]}"
                if label:
                    raise DataError(
                        f"{place}: {shown(label)} looks like a summary, not a subject; remove or rename the row"
                    )
                column = shown(self.plan.names[self.plan.id or 0])
                raise DataError(
                    f"{place}, column {column}: the id is empty; every row needs its subject's id, so fill it in"
                )
            codes.append(self.codes.setdefault(label, len(self.codes)))
        return np.array(codes, dtype=np.int64)[positions]

    def _conclude(self) -> None:
        labels = list(self.codes)
        words = [label for label in labels if not re.fullmatch(r"0|-?[1-9]\d{0,17}", label)]
        if len(words) == 1 < len(labels) - 1 and words[0].lower() in ("na", "nan", "n/a", ".", "null", "#n/a"):
            raise DataError(
                f"the id {shown(words[0])} among numbers marks a missing id; fill it in or remove those rows"
            )
        lettered = [label for label in words if not re.search(r"\d", label)]
        if 0 < len(lettered) < len(labels) - 1 and all(label.lower() in STATISTICS for label in lettered):
            raise DataError(f"{shown(lettered[0])} looks like a summary, not a subject; remove or rename the row")
        for label in filter(re.compile(r"\d\.\d+E\+\d\d").fullmatch, words):
            raise DataError(
                f"a spreadsheet has rounded the id {shown(label)}, which may merge subjects; save ids as text"
            )
        self.labels = np.array(labels, dtype=object) if words else np.array(labels, dtype=np.int64)
        kind = {"M": "M", "digits": "M", "m": "m"}.get(self.times.kind or "", "f")
        self.kind = kind
        self.subjects = {each.name: each.values(labels) for each in self.covariates.values()}
        self.clock = Clock.choose(kind, self.earliest, self.options.unit or self.times.unit, self.options.origin)
        self.cautions = [
            f"dropped {count:,} row{'s' * (count > 1)} {why}, the first at {self.table.word} {self.first_dropped[why]}"
            for why, count in self.dropped.items()
        ]
        alike: dict[str, str] = {}
        for label in labels if words else ():
            twin = alike.setdefault(re.sub(r"^0+|\.0+$|\s", "", label.casefold()), label)
            if twin != label:
                self.cautions.append(f"the ids {shown(twin)} and {shown(label)} are alike but count as two subjects")
                break
        if self.lowest in (-999, -9999, -99999):
            self.cautions.append(
                f"the value {self.lowest:g} counts as data; if it marks a missing one, "
                f"give {give('na', f'{self.lowest:g}')}"
            )
        choices = [
            self.table.about + (" with decimal commas" if "," in self.numerals.marks else ""),
            self.plan.describe(),
        ]
        if self.clock != Clock():
            order = {"dmy": ", day first", "mdy": ", month first", "ymd": ", year first"}.get(
                self.times.order or "", ""
            )
            choices.append(f"times in {self.clock}{order}")
        self.notes = (*choices, *self.cautions)

    def check(self, curves: Curves) -> None:
        """Signs, in (a chunk of) the result, that the wrong columns were taken."""
        if not self.plan.times or curves.times.ndim > 1:
            return
        name = shown(self.plan.names[self.plan.times[0]])
        if curves.extent.paired > 1 and not curves.extent.span and not self.options.times and name != "'time'":
            raise DataError(
                f"{name} never changes within a subject, so it is not the time; give {give('time', 'NAME')}"
            )
        some = curves[:200]
        distinct = sum(len(np.unique(times)) for _, part in some.by_outcome() for times, _ in part)
        if distinct <= 0.6 * len(some.values) and len(self.plan.names) > len(self.columns.names):
            self.cautions.append(
                "most times occur twice or more within a subject; check that the values are one variable, "
                "or name the column of outcomes"
            )
            self.notes += (self.cautions[-1],)

    def warn(self) -> None:
        for caution in self.cautions:
            warnings.warn(caution, FitWarning, stacklevel=4)
