"""The time and memory of the authors' own program, for the paper's claims about those."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import trek
from experiments import jobs, package
from experiments.authors import MAX_ITER, PAPER_SIZE, package_fit
from experiments.designs import Settings, draw
from experiments.estimators import needs_of
from experiments.provenance import measured_or_recorded
from experiments.studies import growth, montecarlo

SPLINES = trek.BSpline(PAPER_SIZE)


def _cost(fit: Callable[[], float], repeats: int = 1) -> tuple[float, float]:
    """The least time of some calls, and the megabytes that one allocates."""
    marks = [time.perf_counter()]
    for _ in range(repeats):
        allocated = fit()
        marks.append(time.perf_counter())
    return float(np.diff(marks).min()), allocated / 1e6


def _intro(settings: Settings) -> Settings:
    """The solver's memory leaves out that of the products y ⊙ y, which are its input."""
    curves = draw("intro", settings["design"])
    seconds, allocated = _cost(package.session().prepare(curves, SPLINES, settings["iterations"]), 3)
    package.session().release()
    products = 8 * float((curves.counts**2).sum()) / 1e6
    return {"seconds": seconds, "memory_mb": allocated - products, "products_mb": products}


def _montecarlo(settings: Settings) -> Settings:
    """Each draw is fitted to the last iteration and to its corner."""
    seconds = []
    for n, noise, seed in product(settings["n"], settings["noise"], range(settings["seeds"])):
        curves = montecarlo.curves_of(n, noise, seed)
        for iterations in (MAX_ITER, package_fit(curves).iterations):
            seconds.append(_cost(package.session().prepare(curves, SPLINES, iterations))[0])
    return {"fits": len(seconds), "seconds": sum(seconds)}


def _growth(settings: Settings) -> Iterator[Settings]:
    """The rows of Figure 7, with the memory of 2 iterations and of 8, and the time of one.

    Φ or K counts by its size, since making it allocates temporary arrays that the paper's table is not about.
    """
    for row, curves, space in growth.cases(settings):
        memory, later = (package.session().prepare(curves, space, k, whole=False)() / 1e6 for k in (2, 8))
        seconds = package.session().iteration_seconds()
        matrix = 8 * len(curves.values) * (row["p"] or len(curves.values)) / 1e6
        yield row | {"seconds": seconds, "memory_mb": memory + matrix, "later_mb": later + matrix}


def _table(settings: Settings, estimator: str) -> pd.DataFrame:
    toy = draw("warm-up", {"process": "brownian-motion", "n": 10, "points": 5})
    for space in (SPLINES, growth.KERNEL):
        package.session().prepare(toy, space, 2)()
    rows = [{"part": "intro"} | _intro(settings["intro"]), {"part": "montecarlo"} | _montecarlo(settings["montecarlo"])]
    rows += [{"part": "growth"} | row for row in _growth(settings["growth"])]
    return pd.DataFrame(rows).assign(estimator=estimator)


def run(settings: Settings, peers: str, estimator: str) -> pd.DataFrame:
    measure = partial(_table, settings, estimator)
    return measured_or_recorded(f"package_cost-{estimator}", needs_of(estimator), peers, measure)


if __name__ == "__main__":
    jobs.run(run)
