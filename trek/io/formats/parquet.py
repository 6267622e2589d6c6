"""Arrow's formats: a Parquet file or a folder of them, and a Feather file."""

from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from trek._util.errors import DataError
from trek.io.formats.packages import MemoryTable
from trek.io.formats.tables import RowBatch, Typed

_RANGE = "__index_level_range__"  # a name for pandas's RangeIndex, which no column holds


class Parquet(Typed):
    """A Parquet file or folder.

    Each part is read with its own types, since one may hold integers and the next floats.
    """

    about = "Parquet"

    def __init__(self, path: Path) -> None:
        from pyarrow import parquet

        try:
            dataset = parquet.ParquetDataset(path, partitioning=_partitioning(path))
            self.parts = dataset.fragments
            schemas = [dataset.schema, *(part.physical_schema for part in self.parts)]
        except (pa.ArrowException, OSError) as error:
            raise DataError(f"this is not a readable Parquet file: {error}") from None
        self.fields = {field.name: field for schema in schemas for field in schema}
        described = (dataset.schema.pandas_metadata or {}).get("columns", [])
        self.categories = {column["name"] for column in described if column["pandas_type"] == "categorical"}
        index = [name for name in _index(dataset.schema) if isinstance(name, str) and name in self.fields]
        self.names = list(dict.fromkeys([*index, *self.fields]))
        titles = ["" if name.startswith("__index_level_") else name for name in self.names]
        name, numbers = _range(self.parts[0])
        if numbers and name not in self.fields and (name or numbers != range(len(numbers))):
            self.names.insert(0, _RANGE)
            titles.insert(0, name)
        self.show(titles)

    def batches(self, header: int, width: int, wanted: list[int]) -> Iterator[RowBatch]:
        done = 0
        names = [self.names[k] for k in wanted]
        stored = [name for name in dict.fromkeys(names) if name != _RANGE]
        size = max(1, 1_500_000 // len(wanted))
        options = {"batch_size": size, "batch_readahead": 1, "fragment_readahead": 1, "use_threads": False}
        try:
            for part in self.parts:
                schema = pa.schema((self.fields | {field.name: field for field in part.physical_schema}).values())
                numbers = _range(part)[1]
                for group in part.split_by_row_group():
                    for batch in group.to_batches(schema, columns=stored, **options):
                        index = _array(numbers[: len(batch)], len(batch)) if _RANGE in names else None
                        columns = [index if name == _RANGE else batch[name] for name in names]
                        yield RowBatch(done + 1 + np.arange(len(batch)), columns)
                        done += len(batch)
                        numbers = numbers[len(batch) :]
        except (pa.ArrowException, OSError) as error:
            raise DataError(f"the Parquet file is damaged after row {done}: {error}") from None


def _partitioning(path: Path) -> "pa.dataset.Partitioning | None":
    """Read folders such as id=01 as columns of text. Arrow would take them for numbers, and merge 01 with 001."""
    from pyarrow import dataset

    folders = (each for each in (path.rglob("*=*") if path.is_dir() else ()) if each.is_dir())
    keys = dict.fromkeys(unquote(folder.name.partition("=")[0]) for folder in folders)
    return dataset.partitioning(pa.schema([(key, pa.string()) for key in keys]), flavor="hive") if keys else None


def feather(path: Path) -> MemoryTable:
    """A Feather or Arrow file, which is held in memory whole."""
    from pyarrow import feather

    try:
        table = feather.read_table(path).unify_dictionaries()
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"this is not a readable Feather file: {error}") from None
    names = [name if not name.startswith("__index_level_") else "" for name in table.column_names]
    if len(set(names)) < len(names):
        raise DataError("two columns have the same name; rename one")
    return MemoryTable(
        "Feather", {name: cells.combine_chunks() for name, cells in zip(names, table.columns, strict=True)}, {}, {}
    )


def _index(schema: pa.Schema) -> list[str | dict[str, int]]:
    return list((schema.pandas_metadata or {}).get("index_columns", []))


def _range(part: "pa.dataset.ParquetFileFragment") -> tuple[str, range]:
    """The name and the numbers of a part's RangeIndex. They are empty if it has none that matches its rows."""
    for index in _index(part.physical_schema):
        if isinstance(index, dict):
            numbers = range(index["start"], index["stop"], index["step"])
            if len(numbers) == part.metadata.num_rows:
                return str(index["name"] or ""), numbers
    return "", range(0)


def _array(numbers: range, count: int) -> pa.Array:
    return pa.array(np.arange(numbers.start, numbers.stop, numbers.step)) if numbers else pa.nulls(count, pa.int64())
