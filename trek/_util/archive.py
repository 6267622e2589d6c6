"""Writing files atomically, and the versioned .npz container of saved models and moments."""

import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from trek._util.arrays import Array
from trek._util.errors import DataError

FORMAT = 3
Header = dict[str, Any]  # parsed JSON
T = TypeVar("T")
_DAMAGE = (
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    EOFError,
    OSError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path to write to, which replaces `path` only if the block succeeds."""
    path = Path(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {path.parent}")
    temporary = path.with_name(f".{uuid.uuid4().hex[:12]}.{path.name}")
    try:
        yield temporary
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def write(path: str | os.PathLike[str], kind: str, header: Header, arrays: Mapping[str, Array]) -> None:
    text = json.dumps({"kind": kind, **header}, default=str)  # a column may be named by any object
    with atomic(path) as temporary, temporary.open("wb") as file:
        np.savez(file, format=np.array(FORMAT), header=np.array(text), **arrays)  # type: ignore[arg-type]


def read(path: str | os.PathLike[str], builders: Mapping[str, Callable[[Header, dict[str, Array]], T]]) -> T:
    """Open a file, never through pickle, and hand its header and arrays to the builder of its kind."""
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            raise DataError(f"{path} is damaged or was not saved by trek: it is not an .npz file")
        file.seek(0)
        try:
            arrays = dict(np.load(file, allow_pickle=False))
            version = int(arrays.pop("format"))
            if version > FORMAT:
                raise DataError(
                    f"{path} has the newer format version {version}; this trek reads up to {FORMAT}: upgrade it"
                )
            header = json.loads(str(arrays.pop("header")))
            if header["kind"] not in builders:
                raise DataError(f"{path} holds {header['kind']}, not {' or '.join(builders)}")
            return builders[header["kind"]](header | {"format": version}, arrays)
        except _DAMAGE as error:
            if isinstance(error, DataError) and str(error).startswith(str(path)):
                raise
            raise DataError(f"{path} is damaged or was not saved by trek ({type(error).__name__}: {error})") from None
