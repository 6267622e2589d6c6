"""Time and memory of calls, in a fresh process, after a warm-up, under a cap on both.

Memory is the peak resident size less that before the first call: the larger of memory_profiler's samples, taken
from outside, and of the process's own high-water mark, which also sees a call too short to sample.
"""

import ctypes
import gc
import math
import multiprocessing
import os
import re
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from unittest import mock

import pandas as pd
import psutil
from memory_profiler import memory_usage

from experiments.designs import Settings

Calls = dict[str, Callable[[], Any]]
MIB = 2**20 / 1e6
SETTING_UP = 600  # seconds for loading, compiling and making the data


def with_threads(count: int, call: Callable[[], Any]) -> None:
    """Make the call with trek held to so many threads."""
    with mock.patch.dict(os.environ, OMP_NUM_THREADS=str(count)):
        call()


def _family(pid: int | None = None) -> list[psutil.Process]:
    """A process with those that it has started, as it does for a peer in Julia."""
    return [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]


def _high_water(process: psutil.Process) -> float:
    with suppress(OSError):
        return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[0]) * 1024 / 1e6
    return float(process.memory_info().rss / 1e6)


def _work(pipe: Any, build: Callable[[bool], Calls], timing: Settings) -> None:
    warnings.simplefilter("ignore")
    try:
        for call in build(True).values():
            with suppress(Exception):  # a peer may fail on a toy data set and yet be warm
                call()
        calls = build(False)
        gc.collect()
        with suppress(OSError, AttributeError):
            ctypes.CDLL("libc.so.6").malloc_trim(0)  # freed memory would otherwise hide the call's own
        family = _family()
        resting = sum(each.memory_info().rss for each in family) / 1e6
        enough = time.monotonic() + timing.get("enough", math.inf)
        for _ in range(timing["repeats"]):
            for name, call in calls.items():  # in turns, so that a slow spell of the machine hits all alike
                with suppress(OSError):
                    for each in family:
                        Path(f"/proc/{each.pid}/clear_refs").write_text("5")
                pipe.send(("start", resting))
                start = time.perf_counter()
                call()
                pipe.send(("done", name, time.perf_counter() - start, sum(map(_high_water, family))))
            if time.monotonic() > enough:
                break
        pipe.send(("end", "ok"))
    except Exception as error:
        pipe.send(("end", "failed", repr(error)))


def measure(build: Callable[[bool], Calls], timing: Settings) -> pd.DataFrame:
    """A row for each call: median `seconds` and `memory_mb`, and a `status` of ok, time cap, memory cap or failed.

    ``build(True)`` gives the calls on a toy problem, for the warm-up, and ``build(False)`` the real ones.
    """
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["trek.fpca.fitting", "trek.processes", "experiments.estimators", __name__])
    pipe, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_work, args=(theirs, build, timing))
    process.start()
    theirs.close()
    rows, status, resting, sampled, deadline = [], "", 0.0, 0.0, time.monotonic() + SETTING_UP
    try:
        while not status:
            if not pipe.poll(0.25):
                sizes = memory_usage(process.pid, 0.001, 0.001, include_children=True)
                sampled = max([sampled, *(MIB * size for size in sizes if size)])
                status = (
                    "memory cap" if sampled > 1000 * timing["memory_gb"] else "time cap" * (time.monotonic() > deadline)
                )
                continue
            match pipe.recv():
                case ("start", resting):
                    sampled, deadline = 0.0, time.monotonic() + timing["seconds"]
                case ("done", name, seconds, peak):
                    rows.append({"call": name, "seconds": seconds, "memory_mb": max(peak, sampled, resting) - resting})
                case ("end", status, *reason):
                    print(*reason, end="\n" * len(reason))
    except (EOFError, psutil.Error):
        status = "failed"
    finally:
        with suppress(psutil.Error):
            for each in _family(process.pid):
                each.kill()
        process.join()
    if status != "ok":
        return pd.DataFrame([{"call": "", "seconds": None, "memory_mb": None, "status": status}])
    return pd.DataFrame(rows).groupby("call", sort=False, as_index=False).median().assign(status=status)
