"""What trek takes from the machine: compiled kernels, threads and memory."""

import os
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that `serial_blas` finds it)
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from threadpoolctl import ThreadpoolController

from .errors import TooLargeError

T = TypeVar("T")
R = TypeVar("R")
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


def thread_count() -> int:
    """The CPUs that this process may use, capped by OMP_NUM_THREADS."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return min(cpus, int(asked)) if asked.isdigit() and int(asked) > 0 else cpus


def threaded(function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """`map` on threads. Results come in order, so a sum of them does not depend on the thread count."""
    threads = min(thread_count(), len(items)) if len(items) > 1 else 1
    if threads == 1:
        yield from map(function, items)
        return
    with serial_blas(), ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[R]] = deque()
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 3 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def on_threads(function: Callable[[T], object], items: Sequence[T]) -> None:
    """Call `function` on every item for what it writes."""
    deque(threaded(function, items), maxlen=0)


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


_lock = threading.Lock()
_limits: list[Any] = []  # one entry for each open `serial_blas`; the first restores the caller's setting


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS on one thread: trek threads over curves, and BLAS's own threads slow its small products down."""
    with _lock:
        _limits.append(None if _limits else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if (limit := _limits.pop()) is not None:
                limit.restore_original_limits()


def reuse_temporaries() -> None:
    """glibc gives freed megabytes back, only to fault them in again, until it has seen a larger block freed."""
    np.empty(1 << 24, np.uint8)


def available_memory() -> float:
    """Bytes that a job may take: TREK_MEMORY_GB if set, else the free memory within the container's limit."""
    with suppress(KeyError, ValueError):
        return float(os.environ["TREK_MEMORY_GB"]) * 1e9
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, IndexError):
        limits.append(1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits, default=8e9)


def require_memory(needed: float, job: str, instead: str) -> None:
    if needed > 5e7 and needed > (free := available_memory()):
        raise TooLargeError(
            f"{job} needs about {needed / 1e9:,.1f} GB of memory and {free / 1e9:,.1f} GB is available; {instead}"
        )
