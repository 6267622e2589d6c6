"""Delimited text: its encoding, its separator, and its rows through Arrow wherever they are regular."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import dropwhile, islice
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from trek._util.errors import DataError
from trek._util.text import give
from trek.io.formats.compression import DAMAGED, opened
from trek.io.formats.tables import TOP, Row, RowBatch, Table, filled
from trek.io.options import Options

SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
BLOCK = 1 << 22  # characters that are parsed at a time
WESTERN = ("cp1252", "latin-1")
# Four bytes in a row beyond ASCII come from another script, and these pairs from a part of the file that is UTF-8.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]")


class Text(Table):
    def __init__(self, path: Path, options: Options) -> None:
        self.path = path
        try:
            self.encoding = self._encoding(options.encoding)
        except DAMAGED as error:
            raise DataError(f"the compressed file is damaged: {error}") from None
        with self._text() as file:
            lines = list(islice(file, 3 * TOP))
        if any("\0" in line.rstrip("\0") for line in lines):
            raise DataError(
                "it holds NUL bytes, so it is damaged or is not text nor any known format; export it as CSV"
            )
        if lines and re.match(r"(?i)\s*<(!doctype|html|table|\?xml)", lines[0]):
            raise DataError("this is a web page or XML, whatever its name; open it in a spreadsheet and save it as CSV")
        declared = re.match(r'"?sep=(.)"?\s*$', lines[0], re.IGNORECASE) if lines else None
        self.sep = options.sep or (declared[1] if declared else _separator(lines))
        self.top = filled(_rows(lines, self.sep))
        self.about = (
            f"{SEPARATORS.get(self.sep, repr(self.sep))}-separated text in {self.encoding.removesuffix('-sig')}"
        )
        self.point_may_group = self.sep != ","

    def _text(self) -> IO[str]:
        return io.TextIOWrapper(opened(self.path), self.encoding, newline="")

    def _encoding(self, given: str | None) -> str:
        """The first encoding in which the whole file decodes."""
        with opened(self.path) as file:
            head = file.read(4096)
        marked = [name for mark, name in MARKS.items() if head.startswith(mark)][:1]
        if not marked and head.count(0) > len(head) / 4:
            marked = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
        for name in [given] if given else marked or ["utf-8-sig", *WESTERN]:
            try:
                "".encode(name)
                decoder = codecs.getincrementaldecoder(name)()
                with opened(self.path) as file:
                    self.quoted = False
                    while block := file.read(1 << 22):
                        odd = _NOT_WESTERN.search(block) if name in WESTERN and not given else None
                        if odd:
                            line = block.count(b"\n", 0, odd.start()) + 1
                            where = f"line {line}" if file.tell() == len(block) else "a line"
                            raise DataError(
                                f"the file is not UTF-8 throughout, and {where} is not Western European text either; "
                                f"save it as UTF-8, or give {give('encoding', 'NAME')}, such as cp1251, gbk or cp932"
                            )
                        self.quoted |= '"' in decoder.decode(block)
                decoder.decode(b"", final=True)
                return name
            except LookupError:
                raise DataError(f"there is no text encoding {name!r}") from None
            except UnicodeError:
                continue
        raise DataError(f"this is not valid {name} text; if it is text, give {give('encoding', 'NAME')}")

    def batches(self, header: int, width: int, wanted: list[int]) -> Iterator[RowBatch]:
        done = self.top[header][0]
        try:
            for batch in self._regular(done, header, width, wanted):
                yield batch
                done += len(batch.lines)
            return
        except pa.ArrowInvalid:  # ragged rows, or cells of several lines: go on row by row, which can name the fault
            pass
        advice = "; if commas mark decimals, save with semicolons or quote the numbers" if self.sep == "," else ""
        with self._text() as file:
            rows = dropwhile(lambda row: row[0] <= done, _rows(file, self.sep, strict_after=done))
            titles = [cells for _, cells in self.top[:header]]
            yield from self.batches_of(
                _aligned(rows, width, titles) if self.sep == " " else rows, width, wanted, advice
            )

    def _regular(self, done: int, header: int, width: int, wanted: list[int]) -> Iterator[RowBatch]:
        actual = len(self.top[min(header + 1, len(self.top) - 1)][1])  # with any separators that trail
        if self.sep == " " or actual < width:
            raise pa.ArrowInvalid
        names = [str(k) for k in range(actual)]
        reading = arrow_csv.ReadOptions(column_names=names, block_size=1 << 30, use_threads=False)
        parsing = arrow_csv.ParseOptions(delimiter=self.sep, ignore_empty_lines=False, newlines_in_values=self.quoted)
        typing = arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False)
        with self._text() as file:
            for _ in range(done):
                file.readline()
            while block := file.read(BLOCK) + file.readline():
                table = arrow_csv.read_csv(_owned_by_arrow(block), reading, parsing, typing)
                columns = [column.chunk(0) for column in table.combine_chunks().columns]
                spill = any(pc.max(pc.binary_length(column)).as_py() for column in columns[width:])
                if spill or (self.quoted and any(map(_has_line_break, columns))):
                    raise pa.ArrowInvalid
                yield RowBatch(done + 1 + np.arange(len(table)), [columns[k] for k in wanted])
                done += len(table)


def _owned_by_arrow(text: str) -> pa.Buffer:
    """Copy bytes into Arrow's memory.

    A thread of Arrow's that frees a Python object at exit would abort the process.
    """
    sink = pa.BufferOutputStream()
    sink.write(text.encode())
    return sink.getvalue()


def _has_line_break(column: pa.Array) -> bool:
    data = column.buffers()[2].to_pybytes()
    return b"\n" in data or b"\r" in data


def _rows(lines: Iterable[str], sep: str, strict_after: float = np.inf) -> Iterator[Row]:
    """Yield each row with the line on which it ends. An unclosed quote is an error, since it would swallow rows."""
    cleaned = (line.replace("\t", " ").strip() + "\n" if sep == " " else line for line in lines)
    reader = csv.reader((line.rstrip("\0\x1a") for line in cleaned), delimiter=sep, skipinitialspace=sep != "\t")
    last = 0
    try:
        for cells in reader:
            if reader.line_num > max(last + 1, strict_after):
                inner = [part for cell in cells for part in cell.splitlines()[1:]]
                if any(part.count(sep) >= max(2, len(cells) - 1) for part in inner):
                    raise DataError(
                        f"line {last + 1} opens a quote that runs over the rows below it; close or remove it"
                    )
            last = reader.line_num
            yield last, cells
    except csv.Error as error:
        raise DataError(f"line {last + 1} cannot be split into cells; is a quote left open? ({error})") from None


def _aligned(rows: Iterable[Row], width: int, titles: list[list[str]]) -> Iterator[Row]:
    """Read rows whose cells are separated by spaces, without the `titles` that NONMEM writes above each header."""
    for line, cells in (row for row in rows if row[1] not in titles):
        if 1 < len(cells) < width and not cells[0].startswith("#"):
            raise DataError(
                f"line {line} has {len(cells)} of {width} cells; between spaces, write NA for a missing one"
            )
        yield line, cells


def _separator(lines: list[str]) -> str:
    """The separator that cuts the most rows into three cells or more; spaces only if no other cuts half of them."""

    def share(sep: str) -> float:
        try:
            widths = np.array([len(cells) for _, cells in filled(_rows(lines, sep))] or [0])
        except DataError:
            return 0.0
        return float(np.mean(widths >= 3) + np.mean(widths >= 2) / 2)

    shares = {sep: share(sep) for sep in SEPARATORS}
    best = max(list(SEPARATORS)[:-1], key=shares.__getitem__)
    return best if shares[best] >= min(0.75, shares[" "]) else " "
