"""What the command writes: tables that are safe to open in a spreadsheet, all at once or not at all."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

import pyarrow as pa
from pyarrow import csv

from trek._util.archive import atomic
from trek._util.arrays import Array
from trek._util.errors import DataError


def check_folder(folder: Path, names: Iterable[str], inputs: Iterable[str]) -> None:
    """Refuse, before any work, a folder that cannot take the outputs or in which one would replace an input."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise DataError(f"{existing} is a file, but --out needs a folder")
    for target in (folder / name for name in names):
        if target.is_dir():
            raise DataError(f"{target} is a folder, in the way of an output; choose another --out")
        for given in map(Path, inputs):
            if target.exists() and given.exists() and target.samefile(given):
                raise DataError(f"the output {target} would overwrite the input; choose another --out")


@contextmanager
def staged(folder: Path, names: Iterable[str]) -> Iterator[dict[str, Path]]:
    """Temporary paths that take their names only once every one has been written."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        yield {name: stack.enter_context(atomic(folder / name)) for name in names}


def as_text(ids: Array) -> pa.Array:
    """Ids as an Arrow column; an apostrophe goes before any that a spreadsheet would run as a formula."""
    if ids.dtype.kind in "iu":
        return pa.array(ids)
    return pa.array([re.sub(r"^(?=[=+@\t\r-])(?!-\d+$)", "'", str(label)) for label in ids], pa.string())


def append(file: IO[bytes], columns: Mapping[str, Array | pa.Array], first: bool = True, sep: str = ",") -> None:
    """Write rows of a CSV file, with the header if they are the `first`."""
    if first:
        file.write((sep.join(columns) + "\n").encode())
    csv.write_csv(pa.table(dict(columns)), file, csv.WriteOptions(include_header=False, delimiter=sep))
