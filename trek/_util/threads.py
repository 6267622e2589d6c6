"""Threads over curves, with BLAS kept out of their way."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TYPE_CHECKING, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that `serial_blas` finds it)
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")
WORKER = "trek-worker"

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property:  # noqa: N801
        """`functools.cached_property` without its lock, which in Python 3.11 all instances of a class share."""

        def __init__(self, function: Callable[[T], R]) -> None:
            self.func = function
            self.__doc__ = function.__doc__

        def __get__(self, instance: object, owner: type | None = None) -> object:
            if instance is None:
                return self
            return vars(instance).setdefault(self.func.__name__, self.func(instance))


def thread_count() -> int:
    """The CPUs that this process may use, capped by OMP_NUM_THREADS."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return min(cpus, int(asked)) if asked.isdigit() and int(asked) > 0 else cpus


def threaded(function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """`map` on threads. Results come in order, so a sum of them does not depend on the thread count."""
    threads = thread_count() if len(items) > 1 else 1
    if threads == 1 or threading.current_thread().name.startswith(WORKER):  # a worker must not wait for the others
        yield from map(function, items)
        return
    pool = _pool(threads, os.getpid())
    pending: deque[Future[R]] = deque()
    with serial_blas():
        try:
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > 3 * threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:  # after an error or an interrupt
            wait([future for future in pending if not future.cancel()])


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """The pool of threads. It is kept, since starting threads is slow, but a forked process needs its own."""
    return ThreadPoolExecutor(threads, WORKER)


def on_threads(function: Callable[[T], object], items: Sequence[T]) -> None:
    """Call `function` on every item, on threads, for its side effects."""
    deque(threaded(function, items), maxlen=0)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


_lock = threading.Lock()
_limits: list[ExitStack] = []  # one entry for each open `serial_blas`; the first restores the caller's setting


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS on one thread: trek threads over curves, and BLAS's own threads slow its small products down."""
    with _lock:
        limit = ExitStack()
        if not _limits:
            limit.enter_context(_blas().limit(limits=1))
        _limits.append(limit)
    try:
        yield
    finally:
        with _lock:
            _limits.pop().close()
