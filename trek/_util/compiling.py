"""Compiling inner loops with Numba, and keeping them on disk."""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

_REORDER = {"reassoc", "contract", "nsz"}


def jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use and cache on disk. The GIL is released; sums may be reordered, NaN is still NaN."""
    return _compile(function, _REORDER)


def lean(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `jit`, for a kernel that allocates nothing: it skips reference counting, which can cost more than its work."""
    return _compile(function, _REORDER, _nrt=False)


def exact(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `jit`, with the arithmetic kept as written."""
    return _compile(function, False)


def _compile(function: Callable[..., Any], fastmath: Any, **options: Any) -> Callable[..., Any]:
    options |= {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    with suppress(RuntimeError):  # raised when neither the package nor the home directory is writable
        return numba.njit(cache=True, **options)(function)
    config: Any = numba.config
    before = config.CACHE_DIR
    try:
        config.CACHE_DIR = _private_folder()
        return numba.njit(cache=True, **options)(function)
    except (OSError, RuntimeError, AttributeError):
        return numba.njit(**options)(function)
    finally:
        config.CACHE_DIR = before


def _prefetch(typing: Any, array: Any, index: Any) -> Any:
    """In a kernel, start loading entry `index` of a contiguous array, counted flat. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        hints = [cgutils.int32_t(hint) for hint in (0, 3, 1)]  # to read, into every cache, data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(hint.type for hint in hints)])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, *hints])

    return numba.void(array, numba.int64), generate


prefetch: Any = intrinsic(_prefetch)


def _private_folder() -> str:
    folder = Path(tempfile.gettempdir(), f"trek-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:  # cached kernels are code: trust only our own
        raise PermissionError(folder)
    return str(folder)
