"""The files of SAS, SPSS and Stata, which ReadStat reads, and the code that they share with R's files."""

import re
from collections.abc import Iterator, Mapping
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from trek._util.errors import DataError
from trek._util.text import give
from trek.data.clock import SECONDS
from trek.io.cells.labels import are_times
from trek.io.formats.tables import RowBatch, Typed
from trek.io.options import Options

if TYPE_CHECKING:
    import pandas as pd

KINDS = {  # by pyreadstat's name for a format: our name, its first bytes, and a suffix that also identifies it
    "sas7bdat": ("SAS", (bytes(12) + b"\xc2\xea\x81\x60",), None),
    "xport": ("SAS transport", (b"HEADER RECORD*******LIB",), None),
    "sav": ("SPSS", (b"$FL2", b"$FL3"), None),
    "por": ("SPSS portable", (), ".por"),
    "dta": ("Stata", (b"<stata_dta>",), ".dta"),
}
EPOCHS = {"SAS": "1960-01-01", "SPSS": "1582-10-14", "Stata": "1960-01-01"}
# What the numbers of each family of display formats count. pyreadstat converts only some members of each family.
COUNTS = {
    "SAS": {
        r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|"
        r"(E|B|IS)8601(D[TNZX]|LX)|NLDATM[A-Z]*|EURDFDT": "seconds",
        r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(E|B|IS)8601(T[MZX]|LZ)|NLTIM(E|AP)": "clock",
        r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|(E|B|IS)8601DA|WEEKDAT[EX]|WORDDAT[EX]"
        r"|WEEK[UVW]|JULIAN|MINGUO|NENGO|NLDATE[A-Z]*|EURDF(DD|DE|MY|WDX|WKX)": "days",
    },
    "SPSS": {r"[AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR": "seconds", r"[DM]?TIME": "clock"},
    "Stata": {
        r"%-?t[cC](?=.*[Hh]H?)[^DNdnYyMm]*(MM|mm)?[^DNdnYy]*": "clock of milliseconds",
        r"%-?t[cC].*": "milliseconds",
        r"%-?t?d.*": "days",
        r"%-?tw.*": "weeks",
        r"%-?tm.*": "months",
        r"%-?tq.*": "quarters",
        r"%-?th.*": "half years",
    },
}
MONTHS = {"months": 1, "quarters": 3, "half years": 6}
WEEKS_A_YEAR = 52  # in Stata, whose last week has the odd days


class MemoryTable(Typed):
    """A table in memory. A column whose codes all have value labels is read as those labels, if they are times."""

    def __init__(
        self,
        about: str,
        columns: Mapping[str, pa.Array],
        titles: Mapping[str, str],
        value_labels: Mapping[str, Mapping[object, str]],
    ) -> None:
        self.about = about
        self.titles = titles
        self.value_labels = {}
        self.first_levels = {}
        columns = dict(columns)
        for name, words in value_labels.items():
            codes = [code for code in columns[name].unique().to_pylist() if code not in (None, "")]
            if not all(code in words for code in codes):
                continue
            if are_times({words[code] for code in codes}):
                columns[name] = pa.array(map(words.get, columns[name].to_pylist()), pa.string())
            else:
                self.value_labels[name] = words
                self.first_levels |= {name: words[min(codes)]} if codes else {}
        factors = [name for name, cells in columns.items() if pa.types.is_dictionary(cells.type)]
        self.categories = {*factors, *self.value_labels}
        self.columns = list(columns.values())
        self.show(list(columns))

    def batches(self, header: int, width: int, wanted: list[int]) -> Iterator[RowBatch]:
        if len(self.columns[wanted[0]]):
            yield RowBatch(1 + np.arange(len(self.columns[0])), [self.columns[k] for k in wanted])


def library(name: str, formats: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError:
        raise DataError(
            f"files of {formats} need the package {name}: run pip install {name}, "
            "or install trek-fda with its extra [formats]"
        ) from None


def as_array(column: object) -> pa.Array:
    """Convert a NumPy or pandas column to Arrow, with NaN as missing."""
    cells = pa.array(column, from_pandas=True)
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells


def kind_of(path: Path, magic: bytes) -> str | None:
    found = (kind for kind, (_, starts, end) in KINDS.items() if magic.startswith(starts) or path.suffix.lower() == end)
    return next(found, None)


def table(path: Path, kind: str, options: Options) -> MemoryTable:
    """Read a file. The values that it declares as missing become NaN."""
    about = KINDS[kind][0]
    readstat = library("pyreadstat", about)
    read = getattr(readstat, f"read_{kind}")
    encoding = {"encoding": options.encoding} if options.encoding else {}
    try:
        frame, meta = read(str(path), disable_datetime_conversion=True, **encoding)
        words = dict(meta.variable_value_labels)
        catalogs = [
            each for each in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")) if each.exists()
        ]
        if kind == "sas7bdat" and catalogs:
            catalog = readstat.read_sas7bcat(str(catalogs[0]))[1].value_labels
            words = {name: catalog[each] for name, each in meta.variable_to_label.items() if each in catalog}
        formats = meta.original_variable_types
        columns = {name: _column(frame[name], KINDS[kind][0].split()[0], formats.get(name) or "") for name in frame}
    except (readstat.ReadstatError, readstat.PyreadstatError, ValueError, OverflowError) as error:
        advice = f"; give {give('encoding', 'NAME')}, such as cp1252" * ("encod" in str(error) or "codec" in str(error))
        raise DataError(f"this is not a readable {about} file ({error}){advice}") from None
    titles = {name: title for name, title in meta.column_names_to_labels.items() if title}
    return MemoryTable(about, columns, titles, words)


def _column(cells: "pd.Series", package: str, shape: str) -> pa.Array:
    """A column as dates or as times of day, if its display format, the `shape`, says that it is one."""
    family = shape if package == "Stata" else re.sub(r"[\d.]+$", "", shape.upper())
    unit = next((unit for pattern, unit in COUNTS[package].items() if re.fullmatch(pattern, family)), None)
    if unit is None or cells.dtype.kind not in "iuf":
        return as_array(cells)
    counts, epoch = cells.to_numpy(dtype=float), np.datetime64(EPOCHS[package])
    if unit.startswith("clock"):
        return as_clock(counts if unit == "clock" else counts / 1000 % SECONDS["days"])
    if unit in MONTHS:
        stamps = epoch.astype("datetime64[M]") + (counts * MONTHS[unit]).astype("timedelta64[M]")
    elif unit == "weeks":
        years, weeks = np.divmod(counts, WEEKS_A_YEAR)
        stamps = epoch.astype("datetime64[Y]") + years.astype("timedelta64[Y]") + (7 * weeks).astype("timedelta64[D]")
    else:
        stamps = epoch + np.round(counts * 1e6 * SECONDS.get(unit, 1e-3)).astype("timedelta64[us]")
    return as_array(stamps.astype("datetime64[D]" if unit == "days" else "datetime64[us]"))


def as_clock(seconds: np.ndarray) -> pa.Array:
    """Seconds as hours:minutes:seconds, which may run past a day."""

    def text(time: float) -> str:
        minutes, rest = divmod(round(abs(time), 6), 60)
        return f"{'-' * bool(time < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{rest:09.6f}".removesuffix(".000000")

    distinct, positions = np.unique(seconds, return_inverse=True)
    return pa.array([text(time) if np.isfinite(time) else None for time in distinct], pa.string()).take(positions)
