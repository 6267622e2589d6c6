"""`read`: the observations of a file, batch by batch, with an account of what was chosen and dropped."""

import os
import re
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyarrow as pa

from trek._util.arrays import Array
from trek._util.errors import DataError, FitWarning
from trek._util.progress import progress
from trek._util.text import give, quoted, shown
from trek.data.clock import SECONDS
from trek.data.curves import Curves, group
from trek.data.frames import SIZES, Columns, Observations, check_weights, listed, references, side_by_side
from trek.data.legend import Legend, titled
from trek.io.cells.attributes import Covariate, Outcomes, label_of, reference_notes
from trek.io.cells.censoring import SIDES, Censored
from trek.io.cells.dates import as_typed
from trek.io.cells.names import unit_in
from trek.io.cells.numerals import ISO_DATE, Numerals, Where, is_text
from trek.io.cells.repeats import Repeats
from trek.io.cells.subjects import Subjects, twins
from trek.io.cells.times import Times, unwrapped
from trek.io.checks.sample import Sample
from trek.io.formats.opening import files_of, open_tables, subject_of
from trek.io.formats.tables import RowBatch, Table
from trek.io.layouts.choosing import plan
from trek.io.layouts.plans import TablePlan
from trek.io.layouts.rows import RowFilter, is_flat
from trek.io.options import Options

Points = dict[str, Array]  # the `codes` of their subjects (positions in the labels), and fields of `Curves`


@progress("reading")
def read(path: str | os.PathLike[str], **options: object) -> Curves:
    """Read curves from a text file, a workbook, Parquet, Feather, or a file of SAS, SPSS, Stata or R.

    The layout and the columns are found where they are clear, and ``curves.notes`` says what was chosen. Anything
    suspicious is a `FitWarning`, and what is ambiguous raises `DataError`; both name the option that settles it.

    Parameters
    ----------
    path : str or path
        The file, or a folder with a file for each subject.
    **options
        Any of the following.

    Other Parameters
    ----------------
    id, time, value : str
        The columns. `time` may list d columns of coordinates, or a date and its time of day. In a wide file, `value`
        picks a series of headers; in a long one it may list a column for each of several outcomes.
    outcome : str
        The column that names the outcome of each row's value; "" says that there is only one outcome.
    covariates : list of str
        Numeric or categorical columns, each with one value per curve.
    weight : str
        A column of known precisions, as `Curves` describes them. It is never guessed.
    censored : str
        A column that marks censored values, as for `Curves.from_long`. Cells such as <50 and >750000 need none.
    lower_limit, upper_limit : number or str
        The limit for cells such as BLQ, <LOD, Low and High, or its column. A column LLOQ, LOD or ULOQ is detected.
    trials, exposure : number or str
        One number for all rows, or the name of a column, as for `Curves.from_long`.
    repeat : str
        The column that distinguishes a subject's curves, in a long or a wide table.
    cut : number or str
        Cut long recordings into repeats of this length, such as "24h"; see `Curves.cut`. One recording needs no id.
    where : mapping
        Keep only the matching rows, as in ``{"PARAMCD": "ALT", "EVID": 0}``. It maps each column to a value, a list
        of values, or None for an empty cell.
    reference : mapping
        For a covariate, the level with which the others are compared. It makes a column of codes a category.
    layout : "long", "wide" or "columns"
        A row for each observation, a row for each subject, or a column for each subject.
    labels : mapping
        Times for labels in cells or headers, as in ``{"Screening": -2, "Final": "Week 52"}``.
    like : Model
        Read the file as the model's own was read: with its columns, rows, labels, outcomes and covariates.
    unit : "seconds", "minutes", "hours", "days", "weeks", "months" or "years"
        The unit to which times with a unit are converted; by default days for dates, and else the unit that they name.
    origin : date, time of day or "subject"
        The zero of time: for dates, by default the earliest. With "subject" it is each curve's first visit.
    dates : "dmy", "mdy", "ymd" or "serial"
        The order of day, month and year in dates such as 01/02/2024; "serial" reads numbers as a spreadsheet's dates.
    decimal : "." or ","
    sep, encoding : str
    sheet : str or int
        A workbook's sheet or an .RData file's table, by name or by number from 1.
    na : str or list of str
        Further marks of a missing value, such as "-999".

    Returns
    -------
    Curves
        The curves, with the file's ids, and with `notes` on how the file was read.
    """
    with naming(path):
        reader = Reader(path, Options.of(options))
        batches = list(reader)
        points = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
        curves = reader.curves(points, slice(0, len(reader.labels)))
        reader.check(curves)
    reader.warn()
    return replace(curves, notes=reader.notes, cautions=tuple(reader.cautions))


def place_of(path: str | os.PathLike[str], subject: Hashable, value: float, **options: object) -> str | None:
    """Describe the first line of a long table at which a subject has a value. The file is read again for it."""
    reader = Reader(path, Options.of(options))
    for points in reader:
        code = reader.subjects.numbers.get(label_of(subject))
        for row in np.flatnonzero((points["codes"] == code) & (points["values"] == value))[: len(reader.lines)]:
            return f"{reader.table.word} {reader.lines[row]}"
    return None


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Begin errors with the file's name."""
    try:
        yield
    except DataError as error:
        kind = type(error) if isinstance(error, MemoryError) else DataError
        raise kind(f"{os.path.basename(path) or path}: {error}") from None


def _choose(tables: list[Table], options: Options) -> tuple[Table, TablePlan]:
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
        raise max(
            problems, key=lambda problem: problem[0], default=(0, DataError("there is no visible sheet or table in it"))
        )[1]
    return plans[0]


class Reader:
    """A reader of one file. Iterate once for the observations, after which `labels`, `clock` and `notes` are known."""

    def __init__(self, path: str | os.PathLike[str], options: Options) -> None:
        self.options = options
        self.files, self.cautions = files_of(path)
        self._in_folder = self.files[0] != Path(path).expanduser()
        with naming(self.files[0]) if self._in_folder else nullcontext():
            self.table, self.plan = self._open(self.files[0])
        self.rows = RowFilter(self.plan)
        self.numerals = Numerals(options, self.table.point_may_group)
        self.subjects = Subjects(self.plan.names[self.plan.id or 0])
        self.covariates = {
            k: Covariate(self.plan.names[k], self.numerals, self.plan.names[k] in self.table.categories)
            for k in self.plan.covariates
        }
        self.repeats = Repeats() if "repeat" in self.plan.extras else None
        self.named_outcomes = Outcomes()
        self.censored = Censored(self.numerals)
        self.lines = np.zeros(0)  # the line of each point of the last batch, in a long table
        self.sample = Sample()
        self.earliest = np.inf
        self.time_of_day = Times(Options(), self.numerals)
        name = self.table.titles.get(self.plan.time_name, self.plan.time_name)
        self.time_name = name if unit_in(name) or not unit_in(self.plan.time_name) else self.plan.time_name
        if self.plan.layout == "wide":
            options = replace(options, na=())
            self.times = Times(options, Numerals(options, False), self.time_name, headers=True)
            self.header_times = self._header_times()
        else:
            self.times = Times(options, self.numerals, self.time_name if unit_in(name) else self.plan.time_name)

    def _open(self, file: Path) -> tuple[Table, TablePlan]:
        tables = open_tables(file, self.options)
        for table in tables if self._in_folder else ():
            table.subject = subject_of(file)
        return _choose(tables, self.options)

    @property
    def columns(self) -> Columns:
        """The names under which a frame of the same file would hold the observations."""
        names = self.plan.names
        layout = self.plan
        covariates = tuple(names[k] for k in layout.covariates)
        extras: dict[str, Any] = {
            role: names[layout.extras[role]] if role in layout.extras else getattr(self.options, role)
            for role in ("censored", "repeat", "cut", *SIZES)
        }
        given = {name.casefold(): level for name, level in references(self.options.reference) if isinstance(name, str)}
        own = {name.casefold(): name for name in covariates}
        extras |= {"where": self.rows.where, "reference": tuple((own.get(name, name), given[name]) for name in given)}
        if layout.layout != "long":
            return Columns(covariates=covariates, **extras)._replace(censored=self._censored_name)
        times = [names[k] for k in (*layout.times, *listed(layout.extras.get("time_of_day")))]
        return Columns.of(
            id="id" if layout.id is None else names[layout.id],
            time=",".join(times) if "time_of_day" in layout.extras else times,
            value=[names[k] for k in layout.values] if layout.several else names[layout.values[0]],
            weight=None if layout.weight is None else names[layout.weight],
            outcome=None if layout.outcome is None else names[layout.outcome],
            covariates=covariates,
            **extras,
        )._replace(censored=self._censored_name)

    @property
    def _censored_name(self) -> str | None:
        if "censored" in self.plan.extras:
            return self.plan.names[self.plan.extras["censored"]]
        return "censored" if self.censored.counts else None

    @property
    def outcomes(self) -> tuple[str, ...]:
        """The names of the outcomes, once all rows are read."""
        return tuple(self.plan.names[k] for k in self.plan.values) if self.plan.several else self.named_outcomes.names

    def curves(self, points: Points, subjects: slice) -> Curves:
        """Make the curves of a range of subjects from their points, once all rows are read."""
        codes = points.pop("codes") - subjects.start
        labels, repeats, own = self.labels[subjects], None, subjects
        if self.repeats:
            own = slice(*np.searchsorted(self.repeats.subjects, [subjects.start, subjects.stop]))
            codes = self.repeats.ranks[points.pop("curves")] - own.start
            labels, repeats = self.labels[self.repeats.subjects[own]], self.repeats.labels[own]
        if self.plan.outcome is not None:
            points["outcome"] = self.named_outcomes.ranks[points["outcome"]]
        if self._censored_name is None:
            del points["censored"]
        for role in SIZES:
            if isinstance(size := getattr(self.options, role), float):
                points[role] = np.full(len(codes), size)
        kind = self.times.kind
        if kind == "f" and self.times.unit and (self.clock.unit != self.times.unit or self.clock.daily):
            points["times"] = points["times"] * SECONDS[self.times.unit]
            kind = "m"
        covariates: dict[Hashable, Array] = {name: column[own] for name, column in self.attributes.items()}
        numbers = {each: points.pop(f"covariate {k}", None) for k, each in self.covariates.items()}
        changing: dict[Hashable, Array] = {each.name: each.levels[numbers[each]] for each in numbers if each.changes}
        rows = Observations(
            codes, labels, points, kind, self.outcomes, covariates, repeats, changing, self.times.in_utc
        )
        return group(rows, self.clock, self.columns, self.legend)

    @property
    def legend(self) -> Legend:
        name = self.time_name or "time"
        unit = unit_in(name)
        if unit is None or self.clock.dated:
            name = titled(name, self.clock)
        elif unit != self.clock.unit or self.clock.origin:
            name = str(self.clock)
        value = self.table.titles.get(self.plan.value_name, self.plan.value_name)
        stated = self.times.unit if self.times.form == "numbers" and self.plan.layout == "long" else None
        return Legend(name, value, tuple(self.options.labels.items()), stated)

    def _header_times(self) -> Array:
        line, cells = self.plan.time_row
        texts = [as_typed(cells[k].strip()) for k in self.plan.values]

        def where(k: int) -> str:
            return f"{self.table.word} {line}, header {shown(texts[k])}"

        times = self.times.read(pa.array(texts), where)
        times = times if self.options.origin else unwrapped(times, self.times.period)
        if len(set(times)) < len(times):
            twice = next(k for k, time in enumerate(times) if time in times[:k])
            raise DataError(f"two columns are headed by the time {shown(texts[twice])}; rename or remove one")
        if abs(np.sign(np.diff(times)).sum()) < len(times) - 1:  # out of order
            for text in (text for text in texts if f"{text}.1" in texts):
                raise DataError(
                    f"the header {shown(text + '.1')} may be how R or pandas renamed a second {shown(text)}, "
                    "as when a minus sign is lost; correct the headers, or put them in order"
                )
        return times

    def __iter__(self) -> Iterator[Points]:
        for file in self.files:
            with naming(file) if self.table.subject else nullcontext():
                if file != self.files[0]:
                    self.table, other = self._open(file)
                    if other.names != self.plan.names:
                        raise DataError(f"its columns are not those of {self.files[0].name}, but {quoted(other.names)}")
                    self.plan = replace(self.plan, header=other.header)
                yield from self._points()
        account = self.rows.conclude()
        if not self.sample.count:
            raise DataError(f"there are no observations below the header ({self.plan.describe()})")
        self._conclude(*account)

    def _points(self) -> Iterator[Points]:
        """Yield the points of the present table, batch by batch."""
        layout = self.plan
        observations = {"long": self._long, "wide": self._wide, "columns": self._by_columns}[layout.layout]
        for batch in self.table.batches(layout.header, len(layout.names), self.rows.wanted):
            batch = self.rows.data_rows(self.table, batch)
            if not len(batch.lines):
                continue
            points = observations(batch)
            rows = points.pop("rows", np.zeros(0, dtype=np.int64))
            self.lines = batch.lines[rows]
            if len(points["values"]):
                self.earliest = min(self.earliest, points["times"].min())
                unused = zip(layout.unused, batch.columns[len(layout.used) :], strict=False)
                words = {layout.names[k]: self._words(cells, k) for k, cells in unused if is_flat(cells) and len(rows)}
                self.sample.add(points, words, rows)
                yield points

    def _drop(self, why: str, lines: Array) -> None:
        self.rows.drop(why, self.table, lines)

    def _one_subject(self, rows: int) -> pa.Array:
        """The ids of a table that has none: the name of its file in a folder, and else 1."""
        return pa.repeat(self.table.subject or 1, rows)

    def _where(self, batch: RowBatch, columns: list[int], cell: int) -> str:
        column, row = divmod(cell, len(batch.lines))
        return f"{self.table.word} {batch.lines[row]}, column {shown(self.plan.names[columns[column]])}"

    def _cells(self, batch: RowBatch, k: int) -> tuple[pa.Array, Where]:
        """The cells of column k, and a function that describes the position of a cell for a message."""
        return batch.columns[self.rows.wanted.index(k, 1)], partial(self._where, batch, [k])

    def _words(self, cells: pa.Array, k: int) -> pa.Array:
        """The cells of column k, with the file's value labels in place of their codes."""
        words = self.table.value_labels.get(self.plan.names[k])
        return pa.array(map(words.get, cells.to_pylist()), pa.string()) if words else cells

    def _coordinate(self, cells: pa.Array, where: Where) -> Array:
        if len(cells) and re.match(ISO_DATE, str(cells[0].as_py())):
            raise DataError(f"{where(0)}: this is a date, but the coordinates of a surface or a volume must be numbers")
        return self.numerals.read(cells, where)

    def _long(self, batch: RowBatch) -> Points:
        layout = self.plan
        if not self.numerals.marks:
            for k in (*layout.times, *layout.values):
                self.numerals.learn_marks(self._cells(batch, k)[0][:20_000])
        read_time = self.times.read if len(layout.times) == 1 else self._coordinate
        axes = [read_time(*self._cells(batch, k)) for k in layout.times]
        if "time_of_day" in layout.extras:
            clock = self.time_of_day.read(*self._cells(batch, layout.extras["time_of_day"]))
            axes[0] = axes[0] + clock * (
                1 if self.time_of_day.kind == "m" else SECONDS[self.time_of_day.unit or "hours"]
            )
        limits = partial(self._limits, batch)
        read = [self.censored.read(*self._cells(batch, k), limits) for k in layout.values]
        timed = np.asarray(~np.isnan(axes).any(axis=0))
        if "censored" in layout.extras:
            read[0] = self.censored.flagged(*self._cells(batch, layout.extras["censored"]), limits, *read[0], timed)
        values, marks = zip(*read, strict=True)
        for side, option in SIDES.items():
            if getattr(self.options, option) is not None:
                self.censored.count_unmarked(side, limits, values, marks)
        keep = np.asarray(~np.isnan(values).all(axis=0) & timed)
        self._drop("with a missing time or value", batch.lines[~keep])
        points = {"times": axes[0] if len(axes) == 1 else np.stack(axes, axis=1), "values": values[0]}
        points["censored"] = marks[0]
        for role in (role for role in SIZES if role in layout.extras):
            points[role] = self.numerals.read(*self._cells(batch, layout.extras[role]))
        if layout.weight is not None:
            cells, where = self._cells(batch, layout.weight)
            points["weights"] = self.numerals.read(cells, where)
            check_weights(points["weights"], keep, where)
            self._drop("of weight 0", batch.lines[keep & (points["weights"] == 0)])
            keep &= points["weights"] > 0
        if layout.outcome is not None:
            cells, where = self._cells(batch, layout.outcome)
            points["outcome"] = self.named_outcomes.read(self._words(cells, layout.outcome), where, keep)
        ids = self._one_subject(len(keep)) if layout.id is None else batch.columns[0]
        cells_of_rows = self._note_covariates(batch, ids)
        points |= cells_of_rows if self.options.cut else {}
        points["rows"] = np.arange(len(keep))
        if not keep.all():
            points = {name: rows[keep] for name, rows in points.items()}
        points |= self._codes(ids, batch, keep)
        if layout.several:
            points = side_by_side(points, [each[keep] for each in values])
            points["censored"] = np.array(marks)[points["outcome"], points["rows"]]
        return points

    def _limits(self, batch: RowBatch, side: int) -> Array | float | None:
        option = SIDES[side]
        if option in self.plan.extras:
            return self.numerals.read(*self._cells(batch, self.plan.extras[option]))
        return cast("float | None", getattr(self.options, option))

    def _note_covariates(self, batch: RowBatch, ids: pa.Array) -> Points:
        """Read the covariates. Returns the number of each row's cell, since they may change along a recording."""
        repeats = self._repeat_cells(batch)[0] if self.repeats else None
        numbers = {}
        for k, covariate in self.covariates.items():
            cells, where = self._cells(batch, k)
            numbers[f"covariate {k}"] = covariate.read(self._words(cells, k), where, ids, repeats)
        return numbers

    def _matrix(self, batch: RowBatch) -> tuple[Array, Array]:
        """The cells of the value columns as they stand in the table, and their marks of censoring."""
        columns = batch.columns[1 + len(self.plan.times) :][: len(self.plan.values)]
        groups = [(pa.concat_arrays(columns), self.plan.values)] if all(map(is_text, columns)) else None
        parts = [
            self.censored.read(cells, partial(self._where, batch, ks), partial(self._limits, batch))
            for cells, ks in groups or ((column, [k]) for column, k in zip(columns, self.plan.values, strict=True))
        ]
        values, marks = (np.concatenate(each).reshape(len(columns), -1).T for each in zip(*parts, strict=True))
        return values, marks

    def _by_columns(self, batch: RowBatch) -> Points:
        values, marks = self._matrix(batch)
        times = self.times.read(*self._cells(batch, self.plan.times[0]))
        self._drop("with a missing time", batch.lines[np.isnan(times)])
        seen = (~np.isnan(values) & ~np.isnan(times)[:, None]).T
        filled = np.asarray(seen.any(axis=1))
        ids = pa.array([self.plan.names[k] for k in self.plan.values]).filter(filled)
        codes = self.subjects.codes(ids, lambda _: "the header")
        subjects, rows = np.nonzero(seen[filled])
        return {"codes": codes[subjects], "times": times[rows], "values": values.T[seen], "censored": marks.T[seen]}

    def _wide(self, batch: RowBatch) -> Points:
        ids = batch.columns[0]
        values, marks = self._matrix(batch)
        seen = ~np.isnan(values)
        keep = np.asarray(seen.any(axis=1))
        known = len(self.repeats.numbers if self.repeats else self.subjects)
        self._drop("with no value", batch.lines[~keep])
        if self.plan.id is None and (self.repeats or self.table.subject):
            ids = self._one_subject(len(keep))
        elif self.plan.id is None:
            ids = pa.array(self.rows.dropped.total() - (~keep).sum() + known + 1 + np.arange(len(keep)))
        self._note_covariates(batch, ids)
        numbers = self._codes(ids, batch, keep)
        codes = numbers.get("curves", numbers["codes"])
        again = codes < known
        again[np.setdiff1d(np.arange(len(codes)), np.unique(codes, return_index=True)[1])] = True
        if again.any():
            row = np.flatnonzero(keep)[again.argmax()]
            column = next((self.plan.names[k] for k in self.plan.unused), "NAME")
            raise DataError(
                f"{self.table.word} {batch.lines[row]}: "
                f"the id {shown(ids[row])} has a second row, but a wide table has one "
                f"a curve; give {give('repeat', column)} if the rows are a subject's several curves, merge the rows, "
                f"or name the id column with {give('id', 'NAME')}"
            )
        rows, places = np.nonzero(seen[keep])
        return {name: each[rows] for name, each in numbers.items()} | {
            "times": self.header_times[places],
            "values": values[seen],
            "censored": marks[seen],
        }

    def _repeat_cells(self, batch: RowBatch) -> tuple[pa.Array, Where]:
        cells, where = self._cells(batch, self.plan.extras["repeat"])
        return self._words(cells, self.plan.extras["repeat"]), where

    def _codes(self, ids: pa.Array, batch: RowBatch, keep: Array) -> Points:
        """The number of the subject of each row that is kept, and where there are repeats, of its curve."""
        kept = ids if keep.all() else ids.filter(keep)
        codes = self.subjects.codes(kept, lambda row: f"{self.table.word} {batch.lines[keep][row]}")
        return {"codes": codes} | (
            {"curves": self.repeats.codes(codes, *self._repeat_cells(batch), keep)} if self.repeats else {}
        )

    def _conclude(self, chosen: list[str], dropped: list[str]) -> None:
        """Finish what needs all the rows.

        The notes on the `chosen` rows and the warnings on the `dropped` ones are added.
        """
        layout = self.plan
        self.labels = self.subjects.labels()
        ids = list(self.subjects.numbers)
        keys = [(id, "") for id in ids]
        if self.repeats:
            self.repeats.conclude()
            keys = [(ids[subject], name) for subject, name in self.repeats.keys]
        self.attributes = {each.name: each.values(keys, bool(self.options.cut)) for each in self.covariates.values()}
        self.clock = self.times.clock(self.earliest)
        self.cautions += [
            *dropped,
            *twins(self.labels),
            *layout.cautions,
            *self.times.cautions,
            *self.censored.cautions,
        ]
        self.cautions += self.sample.cautions(self.times, self.clock, layout, self.options)
        about = self.table.about + " with decimal commas" * ("," in self.numerals.marks)
        if self._in_folder:
            about += f", in {len(self.files):,} files" + ", whose names are the ids" * (layout.id is None)
        self.notes = (
            about,
            layout.describe(),
            *layout.notes,
            *chosen,
            *reference_notes(self.table.first_levels, self.attributes, dict(self.columns.reference)),
            *self.times.describe(self.clock),
            *self.censored.notes,
            *self.cautions,
        )

    def check(self, curves: Curves) -> None:
        """Refuse a guessed time column that is constant within every curve of the result, or of a chunk of it."""
        if self.plan.layout != "long" or self.options.times:
            return
        name = shown(self.plan.names[self.plan.times[0]])
        if curves.extent.paired > 1 and not curves.extent.span and name != "'time'":
            raise DataError(
                f"{name} never changes within a subject, so it is not the time; give {give('time', 'NAME')}"
            )

    def warn(self) -> None:
        for caution in self.cautions:
            warnings.warn(caution, FitWarning, stacklevel=4)
