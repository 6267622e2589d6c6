"""`read`: the observations of a file, batch by batch, with an account of what was chosen and dropped."""

import os
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trek._util.arrays import Array
from trek._util.errors import DataError, FitWarning
from trek.data.clock import Clock
from trek.data.curves import Columns, Curves, check_weights, group
from trek.io.columns import Plan, plan
from trek.io.formats import open_tables
from trek.io.labels import Labels, split_label
from trek.io.numerals import Numerals, flags, is_text, matches, plain
from trek.io.options import Options, give, shown
from trek.io.tables import Batch, Table
from trek.io.times import Times, as_typed, is_duration

Observations = dict[str, Array]  # the `codes` of their subjects (positions in the labels), and fields of `Curves`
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
        The columns. `time` may list d columns of coordinates. In a wide file, `value` picks a series of headers.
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
        curves = group(points.pop("codes"), reader.labels, points, reader.clock, seconds=reader.in_seconds)
        reader.check(curves)
    reader.warn()
    return replace(curves, notes=reader.notes, columns=reader.columns)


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
        self.dropped = Counter[str]()
        self.first_dropped: dict[str, int] = {}
        self.earliest = np.inf
        self.lowest = np.inf
        self.header_times = np.zeros(0) if self.plan.times else self._header_times()

    @property
    def columns(self) -> Columns:
        """The names under which a frame of the same file would hold the observations."""
        names = self.plan.names
        if not self.plan.times or self.plan.id is None:
            return Columns()
        axes = tuple(names[k] for k in self.plan.times)
        return Columns(
            id=names[self.plan.id],
            time=axes if len(axes) > 1 else axes[0],
            value=names[self.plan.values[0]],
            weight=None if self.plan.weight is None else names[self.plan.weight],
        )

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

    def __iter__(self) -> Iterator[Observations]:
        layout = self.plan
        count = 0
        wanted = [layout.values[0] if layout.id is None else layout.id, *layout.times, *layout.values]
        wanted += [] if layout.weight is None else [layout.weight]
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

    def _long(self, batch: Batch) -> Observations:
        ids, *stamps, cells = batch.columns[: len(self.plan.times) + 2]
        if not self.numerals.marks:
            for column in (*stamps, cells):
                self.numerals.learn_marks(column[:20_000])
        read_time = self.times.read if len(stamps) == 1 else self.numerals.read
        axes = [read_time(c, partial(self._where, batch, [k])) for c, k in zip(stamps, self.plan.times, strict=True)]
        values = self.numerals.read(cells, partial(self._where, batch, self.plan.values))
        keep = ~np.isnan(values) & ~np.isnan(axes).any(axis=0)
        self._drop("with a missing time or value", batch.lines[~keep])
        points = {"times": axes[0] if len(axes) == 1 else np.stack(axes, axis=1), "values": values}
        if self.plan.weight is not None:
            where = partial(self._where, batch, [self.plan.weight])
            points["weights"] = self.numerals.read(batch.columns[-1], where)
            check_weights(points["weights"], np.where(keep, values, np.nan), where)
            self._drop("of weight 0", batch.lines[keep & (points["weights"] == 0)])
            keep &= points["weights"] > 0
        return {"codes": self._subjects(ids, batch.lines, keep)} | {name: rows[keep] for name, rows in points.items()}

    def _wide(self, batch: Batch) -> Observations:
        ids, *columns = batch.columns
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
        for position, label in enumerate(map(_label, coded.dictionary.to_pylist())):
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
        self.in_seconds = kind != "f"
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
        distinct = sum(len(np.unique(times)) for times, _ in some)
        if distinct <= 0.6 * len(some.values) and len(self.plan.names) > len(self.columns.names):
            self.cautions.append(
                "most times occur twice or more within a subject; check that the values are one variable"
            )
            self.notes += (self.cautions[-1],)

    def warn(self) -> None:
        for caution in self.cautions:
            warnings.warn(caution, FitWarning, stacklevel=3)


def _label(cell: object) -> str:
    if isinstance(cell, float):
        return "" if cell != cell else repr(cell).removesuffix(".0")
    text = "" if cell is None else str(cell).strip()
    if not text.isascii():  # é has two spellings, and some spaces are invisible
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ").strip("\u200b\ufeff ")
    if text[:1] in "\"'=":  # quotes after a padded separator, and the two ways of keeping text as text in a spreadsheet
        text = re.sub(
            r'^=?"(.*)"$|^\'([=+@-].*|\d+)$|^\'(.*)\'$', lambda found: found[found.lastindex or 0], text
        ).strip()
    return text
