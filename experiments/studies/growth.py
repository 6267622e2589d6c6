"""Figure 7: how the block operators' time and the block engine's memory grow, against the paper's tables."""

import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import trek
from experiments import jobs
from experiments.designs import Settings, draw, paper_fit
from experiments.measuring import with_threads
from trek.operators import KernelKhatriRao, KhatriRao

KERNEL = trek.LaplacianKernel(3)
SERIES = {  # the sizes (n, r, p) at which one of them is doubled and doubled again
    "dictionary": {"n": (100, 200, 10), "r": (200, 100, 10), "p": (1000, 20, 50)},
    "kernel": {"n": (50, 20, 0), "r": (20, 40, 0)},
}


def _seconds(call: Callable[[], Any]) -> float:
    """The least of five, which is the least disturbed."""
    marks = [time.perf_counter()]
    for _ in range(5):
        call()
        marks.append(time.perf_counter())
    return float(np.diff(marks).min())


def _allocated(call: Callable[[], Any]) -> float:
    """On one thread: with more, the peak depends on how their temporaries happen to overlap."""
    tracemalloc.start()
    with_threads(1, call)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def cases(settings: Settings) -> Iterator[tuple[Settings, trek.Curves, Any]]:
    """Each row's sizes, curves and space.

    `operations` is the paper's count for one action, and `table_mb` its table of memory, with Φ or K.
    """
    for method, series in SERIES.items():
        for (varied, first), factor in product(series.items(), (1, 2, 4)):
            size = dict(zip("nrp", first, strict=True))
            size["n"] = max(2, round(size["n"] * settings["scale"]))
            size[varied] *= factor
            n, r, p = size.values()
            pairs = n * r * r
            if method == "dictionary":
                operations, numbers = n * r * p * p + pairs * p, 5 * pairs + 2 * p * p + r * p + n * r * p
            else:
                operations, numbers = n * r * pairs, 7 * pairs + r * r + (n * r) ** 2
            row = {"method": method, "varied": varied, **size, "operations": operations, "table_mb": 8 * numbers / 1e6}
            space = trek.BSpline(p, domain=(0, 1)) if method == "dictionary" else KERNEL
            yield row, draw("growth", {"process": "brownian-motion", "n": n, "points": r}), space


def _measured(curves: trek.Curves, space: Any) -> dict[str, float]:
    pairs = int((curves.counts**2).sum())
    if space is KERNEL:
        action: Any = partial(KernelKhatriRao(KERNEL, curves.offsets, curves.times).matvec, np.ones(pairs))
    else:
        operator = KhatriRao(space(curves.times), curves.offsets)
        action = partial(operator.update, np.ones(space.size**2), np.zeros(pairs), 0.0)
    return {"seconds": _seconds(action)} | {
        name: _allocated(partial(paper_fit, curves, k, space, engine="blocks"))
        for name, k in (("memory_mb", 2), ("later_mb", 8))
    }


def run(settings: Settings) -> pd.DataFrame:
    warnings.simplefilter("ignore")
    for space in (trek.BSpline(5, domain=(0, 1)), KERNEL):
        _measured(draw("warm-up", {"process": "brownian-motion", "n": 5, "points": 5}), space)
    return pd.DataFrame(row | _measured(curves, space) for row, curves, space in cases(settings))


if __name__ == "__main__":
    jobs.run(run)
