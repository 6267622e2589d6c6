"""Opening files that may be compressed. Compression is detected from the first bytes."""

import bz2
import gzip
import lzma
import zlib
from pathlib import Path
from typing import IO, cast

from trek._util.errors import DataError

OPENERS = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\x00": lzma.open}
OPENERS |= {b"BZh%d1AY" % level: bz2.open for level in range(1, 10)}
OTHERS = {b"\x28\xb5\x2f\xfd": "Zstandard", b"7z\xbc\xaf": "7-Zip", b"Rar!\x1a": "RAR", b"\x04\x22\x4d\x18": "LZ4"}
DAMAGED = (EOFError, OSError, zlib.error, lzma.LZMAError)  # what reading a damaged file raises


def opened(path: Path) -> IO[bytes]:
    """The bytes of a file, unpacked if gzip, bzip2 or xz has packed them."""
    with path.open("rb") as file:
        start = file.read(8)
    for name in (name for magic, name in OTHERS.items() if start.startswith(magic)):
        raise DataError(f"this file is compressed by {name}; unpack it, or compress it with gzip, bzip2 or xz")
    opener = next((opener for magic, opener in OPENERS.items() if start.startswith(magic)), open)
    return cast("IO[bytes]", opener(path, "rb"))  # type: ignore[operator]
