"""Compiling inner loops with Numba, and keeping them on disk."""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.caching import FunctionCache
from numba.extending import intrinsic

from trek._util.arrays import Array

Kernel = TypeVar("Kernel", bound=Callable[..., object])
Run = tuple[int, ...] | Array  # from `unrolled`
MOST_UNROLLED = 8
TERMS = 4  # the number of terms of a sum that a kernel adds in one pass over the members of a stack
_REORDER = {"reassoc", "contract", "nsz"}


def jit(function: Kernel) -> Kernel:
    """Compile on first use and cache on disk. The GIL is released; sums may be reordered, NaN is still NaN."""
    return _compile(function, _REORDER)


def lean(function: Kernel) -> Kernel:
    """Compile as `jit` does, for a kernel that allocates nothing. It skips reference counting, which can be costly."""
    return _compile(function, _REORDER, _nrt=False)


def exact(function: Kernel) -> Kernel:
    """Compile as `jit` does, but keep the arithmetic in the order in which it is written."""
    return _compile(function, False)


def plain(array: Array) -> Array:
    """Make an array contiguous and writable, since a kernel is compiled anew for each other kind of array."""
    return array if array.flags.carray else np.array(array, order="C")


def unrolled(count: int) -> Run:
    """A tuple of this length. A kernel that loops over a short tuple is compiled for its length, without a loop.

    The loop around it can then use the processor's vector instructions, which makes the kernel about twice as fast.
    """
    return (0,) * count if 0 < count <= MOST_UNROLLED else np.empty(count)


class _Cache(FunctionCache):
    """Numba's cache on disk, which starts afresh if a full disk or a crash has damaged it."""

    def load_overload(self, signature: object, context: object) -> object:  # type: ignore[override]
        try:
            return super().load_overload(signature, context)
        except (EOFError, UnpicklingError):
            self.flush()
            return None


def _cached(kernel: Kernel, function: Kernel) -> Kernel:
    kernel._cache = _Cache(function)  # type: ignore[attr-defined]  # as Numba's own cache=True does
    return kernel


def _compile(function: Kernel, fastmath: set[str] | bool, **options: object) -> Kernel:
    njit: Callable[..., Callable[[Kernel], Kernel]] = numba.njit
    options |= {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    with suppress(RuntimeError):  # raised when neither the package nor the home directory is writable
        return _cached(njit(**options)(function), function)
    config: Any = numba.config
    before = config.CACHE_DIR
    try:
        config.CACHE_DIR = _private_folder()
        return _cached(njit(**options)(function), function)
    except (OSError, RuntimeError, AttributeError):
        return njit(**options)(function)
    finally:
        config.CACHE_DIR = before


def _prefetch(typing: object, array: numba.types.Array, index: numba.types.Integer) -> tuple[object, object]:
    """In a kernel, start loading entry `index` of a contiguous array, counted flat. Any index is safe."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: object, arguments: list[ir.Value]) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        # The hints ask for a read of data, into every level of the cache.
        hints = [cgutils.int32_t(hint) for hint in (0, 3, 1)]
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(hint.type for hint in hints)])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, *hints])

    return numba.void(array, numba.int64), generate


prefetch = cast(Callable[[Array, int | np.integer], None], intrinsic(_prefetch))


def _private_folder() -> str:
    folder = Path(tempfile.gettempdir(), f"trek-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:  # cached kernels are code: trust only our own
        raise PermissionError(folder)
    return str(folder)
