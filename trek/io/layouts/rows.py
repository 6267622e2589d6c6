"""Choosing a table's rows of data, without blank rows, notes, repeated headers and rows that a condition rejects."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek._util.text import shown
from trek.data.selection import Condition, Conditions, remembered, standards
from trek.io.cells.attributes import coded, label_of
from trek.io.cells.numerals import NUMBER, flags, matches, plain
from trek.io.formats.tables import RowBatch, Table
from trek.io.layouts.plans import TablePlan


def is_flat(cells: pa.Array) -> bool:
    """Whether a column holds numbers, dates or text, and not lists or the like."""
    return not pa.types.is_nested(cells.type) and not isinstance(cells.type, pa.BaseExtensionType)


class RowFilter:
    """A filter of batches, which keeps an account of the rows that it leaves out."""

    def __init__(self, plan: TablePlan) -> None:
        self.plan = plan
        names = plan.names
        marked = standards(names, [names[k] for k in (*plan.used, *plan.where)])
        self.conditions = {k: Condition(names[k], texts) for k, texts in plan.where.items()}
        self.conditions |= {names.index(str(each.name)): each for each in marked}
        self.wanted = [*plan.used, *plan.unused, *self.conditions]  # the columns of a batch
        self.dropped = Counter[str]()
        self.first_dropped: dict[str, str] = {}
        self.notes: list[str] = []

    @property
    def where(self) -> Conditions:
        return remembered(self.conditions.values())

    def drop(self, why: str, table: Table, lines: Array) -> None:
        """Count some rows as dropped."""
        if len(lines):
            self.dropped[why] += len(lines)
            self.first_dropped.setdefault(why, f"{table.word} {lines[0]}")

    def data_rows(self, table: Table, batch: RowBatch) -> RowBatch:
        """The rows of a batch that are to be read."""
        columns = [plain(column) for column in batch.columns]
        for column, k in zip(columns, self.wanted, strict=True):
            if not is_flat(column) and (k in self.plan.used or k in self.conditions):
                raise DataError(f"column {shown(self.plan.names[k])} holds {column.type}, not numbers, dates or text")
        keep = np.ones(len(batch.lines), dtype=bool)
        if not table.declared:
            columns[0] = pc.utf8_trim_whitespace(columns[0])
            keep = self._with_data(table, batch.lines, columns[: len(self.plan.used)])
        if self.plan.skipped:
            keep &= ~flags(pc.is_in(columns[0].cast(pa.string()), pa.array(self.plan.skipped)))
        for (k, condition), cells in zip(
            self.conditions.items(), columns[len(columns) - len(self.conditions) :], strict=True
        ):
            positions, texts = coded(cells)
            words = {label_of(code): word for code, word in table.value_labels.get(self.plan.names[k], {}).items()}
            keep = condition.chooses(positions, texts, keep, [words.get(text, text) for text in texts])
        return RowBatch(batch.lines[keep], columns if keep.all() else [column.filter(keep) for column in columns])

    def _with_data(self, table: Table, lines: Array, columns: list[pa.Array]) -> Array:
        """A mask of the rows that are not blank, a comment, a note such as End Time:, or the header again."""
        names = [self.plan.names[k] for k in self.plan.used]
        first = columns[0]
        odd = flags(pc.is_in(first, pa.array(["", names[0], "\ufeff" + names[0]]))) | flags(pc.starts_with(first, "#"))
        suspects = np.flatnonzero(odd | flags(pc.match_substring(first, ":")))
        keep = np.ones(len(lines), dtype=bool)
        if not len(suspects):
            return keep
        cells = [pc.utf8_trim_whitespace(column.take(suspects)) for column in columns]
        blank = np.all([flags(pc.equal(column, "")) for column in cells], axis=0)
        again = np.all([flags(pc.equal(*pair)) for pair in zip(cells[1:], names[1:], strict=True)], axis=0)
        note = matches(cells[0], r"\pL\.?:")
        for column in cells[1:] if note.any() else ():
            note &= ~matches(column, f"^{NUMBER}$")
        keep[suspects[blank | again | note | matches(cells[0], r"^#(\s+\D|#|$)")]] = False
        self._refuse_second_table(table, lines, first, suspects[again])
        self.drop("repeating the header", table, lines[suspects[again]])
        if note.any() and not self.notes:
            text = shown(cells[0][int(note.argmax())])
            self.notes.append(f"{table.word} {lines[suspects[note][0]]} is passed over, as a note: {text}")
        return keep

    def _refuse_second_table(self, table: Table, lines: Array, first: pa.Array, headers: Array) -> None:
        """Refuse a second table.

        Unless the layout is long, a repeated header begins one if the first row follows again.
        """
        tops = {"".join(cells[self.plan.used[0] :][:1]).strip() for _, cells in table.top[: self.plan.header + 2]}
        for row in headers[headers < len(lines) - 1].tolist() if self.plan.layout != "long" else ():
            if first[row + 1].as_py() in tops - {""} and "repeat" not in self.plan.extras:
                raise DataError(
                    f"a second table begins, with its header on {table.word} {lines[row]}; save each table in a file "
                    "of its own"
                )

    def conclude(self) -> tuple[list[str], list[str]]:
        """Return the notes and the warnings, once all rows are seen."""
        accounts = [each.conclude() for each in self.conditions.values()]
        dropped = [
            f"dropped {count:,} row{'s' * (count > 1)} {why}, the first at {self.first_dropped[why]}"
            for why, count in self.dropped.items()
        ]
        notes = [note for found, _ in accounts for note in found]
        return notes + self.notes, [caution for _, found in accounts for caution in found] + dropped
