"""The memory that a job may take."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from trek._util.errors import TooLargeError

NEGLIGIBLE = 5e7  # bytes that are not worth asking the system about


def reuse_temporaries() -> None:
    """Make and free one large array, which speeds up the default fit of 100 curves from 0.28 s to 0.22 s.

    Until glibc has seen so large a block freed, it returns each temporary array to the system and asks for it again.
    """
    np.empty(31 << 20, np.uint8)


def available_memory() -> float:
    """The bytes that a job may take. That is TREK_MEMORY_GB if it is set, and otherwise the memory that is free."""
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
    with suppress(ImportError, OSError):
        import resource

        addresses = resource.getrlimit(resource.RLIMIT_AS)[0]  # ulimit -v
        if addresses != resource.RLIM_INFINITY:
            limits.append(addresses - int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize())
    return min(limits, default=8e9)


def require_memory(needed: float, job: str, instead: str) -> None:
    if needed <= NEGLIGIBLE:
        return
    free = available_memory()
    if needed > free:
        raise TooLargeError(
            f"{job} needs about {needed / 1e9:,.1f} GB of memory and {free / 1e9:,.1f} GB is available; {instead}"
        )
