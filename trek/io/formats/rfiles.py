"""R's .rds and .RData files, through the package rdata: their data frames and matrices."""

import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
import pyarrow as pa

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek._util.text import shown
from trek.data.clock import SECONDS
from trek.io.cells.labels import UNITS
from trek.io.formats.packages import MemoryTable, as_array, as_clock, library
from trek.io.formats.tables import Table, choose
from trek.io.options import Options

if TYPE_CHECKING:
    import rdata
    import xarray

Attributes = Mapping[str, Any]


class Labelled(NamedTuple):
    """A column that haven brought from another package."""

    cells: pa.Array
    title: str
    words: Mapping[object, str]


class RFrame(dict[str, object]):
    """An R data frame."""


def _floats(column: Array) -> Array:
    return np.ma.filled(np.ma.asarray(column).astype(float), np.nan)


def _stamps(seconds: float, column: Array, _: Attributes) -> pa.Array:
    return as_array(np.round(_floats(column) * seconds * 1e6).astype("datetime64[us]"))


def _difftime(column: Array, attributes: Attributes) -> pa.Array:
    unit = UNITS[str(attributes["units"][0])]
    return pa.array([f"{time!r} {unit}" if time == time else None for time in _floats(column).tolist()], pa.string())


def _integer64(column: Array, _: Attributes) -> pa.Array:
    """Read bit64's integers. It keeps the bits of each in a double, and the lowest integer stands for NA."""
    integers = np.ma.getdata(column).astype(float).view(np.int64)
    return pa.array(integers, mask=integers == np.iinfo(np.int64).min)


def _labelled(column: Array, attributes: Attributes) -> Labelled:
    codes = attributes.get("labels", ())
    words = dict(zip(np.asarray(codes).tolist(), _names(codes, 0), strict=True)) if hasattr(codes, "dims") else {}
    missing = np.isin(column, attributes.get("na_values", []))
    if "na_range" in attributes:
        missing |= (column >= attributes["na_range"][0]) & (column <= attributes["na_range"][1])
    cells = _cells(np.ma.masked_where(missing, column))
    return Labelled(cells, str(attributes.get("label", [""])[0]), words)


def _frame(columns: Mapping[str, object], attributes: Attributes) -> RFrame:
    rows = np.asarray(attributes.get("row.names", []))
    named = {"": rows} if rows.dtype.kind in "UO" else {}
    return RFrame(named | {str(name): column for name, column in dict(columns).items()})


CLASSES = {
    "Date": partial(_stamps, SECONDS["days"]),
    "POSIXct": partial(_stamps, 1.0),
    "difftime": _difftime,
    "hms": lambda column, _: as_clock(_floats(column)),
    "ITime": lambda column, _: as_clock(_floats(column)),
    "integer64": _integer64,
    "haven_labelled": _labelled,
    "data.frame": _frame,
}


def tables(path: Path, options: Options) -> list[Table]:
    """The chosen data frame or matrix of a file, or else all of them."""
    rdata = library("rdata", "R")
    try:
        with warnings.catch_warnings(action="ignore"):  # about classes, such as tibbles, that are read as their parents
            content = rdata.conversion.convert(
                _without_functions(rdata.parser.parse_data(path.read_bytes())),
                {**rdata.conversion.DEFAULT_CLASS_MAP, **CLASSES},
                default_encoding=options.encoding or "utf-8",
            )
    except Exception as error:  # the parser lets through whatever its decompressors and NumPy raise
        raise DataError(
            f"this is not a readable file of R ({error!r}); in R, save the table alone with saveRDS"
        ) from None
    objects = content if type(content) is dict else {path.stem: content}
    found = {str(name): each for name, each in objects.items() if isinstance(each, RFrame) or _is_matrix(each)}
    if not found:
        raise DataError("it holds no data frame and no matrix; in R, save one with saveRDS(frame, file)")
    names = list(found) if options.sheet is None else [choose(found, options.sheet, "table")]
    return [_table(name, found[name]) for name in names]


def _without_functions(parsed: "rdata.parser.RData") -> "rdata.parser.RData":
    """Replace the functions of a saved workspace by their names, since they may fail to convert."""
    entry = parsed.object
    while entry.info.type.name == "LIST":
        content, rest = entry.value
        entry.value = (entry.tag if content.info.type.name == "CLO" else content, rest)
        entry = rest
    return parsed


def _is_matrix(content: object) -> bool:
    return getattr(content, "ndim", 0) == 2


def _names(array: "Array | xarray.DataArray", axis: int) -> list[str]:
    """The names along an axis of an array, or else the numbers from 1."""
    if not isinstance(array, np.ndarray) and array.dims[axis] in array.coords:
        return list(map(str, array.coords[array.dims[axis]].to_numpy()))
    return [str(k + 1) for k in range(array.shape[axis])]


def _split(matrix: Array, prefix: str) -> dict[str, object]:
    columns = [prefix + name for name in _names(matrix, 1)]
    if len(set(columns)) < len(columns):
        raise DataError("two columns of a matrix have the same name; rename one")
    return dict(zip(columns, np.asanyarray(getattr(matrix, "values", matrix)).T, strict=True))


def _cells(column: object) -> pa.Array:
    if isinstance(column, pa.Array):
        return column
    if isinstance(column, np.ma.MaskedArray):
        return pa.array(column.data, mask=np.ma.getmaskarray(column), from_pandas=True)
    return as_array(np.asarray(column) if hasattr(column, "dims") else column)


def _table(name: str, content: "RFrame | Array") -> MemoryTable:
    given = content if isinstance(content, RFrame) else {"": _names(content, 0), **_split(content, "")}
    flat: dict[str, object] = {}
    for title, column in given.items():
        if isinstance(column, dict) and {"sec", "mday", "year"} <= set(map(str, column)):
            raise DataError(f"the column {shown(title)} is of R's class POSIXlt; convert it with as.POSIXct")
        flat |= _split(cast(Array, column), f"{title}_") if _is_matrix(column) else {title: column}
    labelled = {title: column for title, column in flat.items() if isinstance(column, Labelled)}
    flat |= {title: column.cells for title, column in labelled.items()}
    return MemoryTable(
        f"R's table {shown(name)}",
        {title: _cells(column) for title, column in flat.items() if not isinstance(column, list | dict) or not title},
        {title: column.title for title, column in labelled.items() if column.title},
        {title: column.words for title, column in labelled.items()},
    )
