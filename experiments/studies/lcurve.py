"""Figure 2: the corner of the L-curve against running on, for Brownian motion."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import pandas as pd

import trek
from experiments import authors, jobs
from experiments.designs import PICTURE, PROCESSES, Settings, aligned, draw, error_of

Models = dict[str, trek.Model]


def _fits(curves: trek.Curves, solver: str, size: int, iterations: int) -> Models:
    fit = partial(authors.SOLVERS[solver], curves, space=trek.BSpline(size))
    return {"corner": fit("lcurve"), "full": fit(iterations)}


def _results(models: Models, error: Callable[[trek.Model], float]) -> Settings:
    row: Settings = {}
    for name, model in models.items():
        row |= {name: model.iterations, f"{name}_mise": error(model)}
    return row


def _picture(process: trek.Process, by_size: dict[int, Models]) -> dict[str, Any]:
    """The L-curve of each size, and the estimates of the size that the authors' examples use."""
    functions = process.eigenfunctions(PICTURE, 3)
    picture = {"truth": process.covariance(PICTURE), "truth_functions": functions}
    for size, models in by_size.items():
        picture[f"path {size}"] = models["corner"].history[["gradient_norm", "solution_norm"]].to_numpy()
    for name, model in by_size[authors.EXAMPLE_SIZE].items():
        picture[name] = model.covariance(PICTURE)
        picture[f"{name}_functions"] = aligned(model.fpca(3).eigenfunctions(PICTURE), functions)
    return picture


def run(settings: Settings, recorded: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, Any]]:
    """The results on our draws and on the authors' `recorded` one, and the pictures of the latter."""
    design, iterations = settings["design"], settings["iterations"]
    process = PROCESSES[design["process"]]
    ours, theirs, pictured = [], [], {}
    for size, solver in product((authors.PAPER_SIZE, authors.EXAMPLE_SIZE), authors.SOLVERS):
        setting = {"size": size, "solver": solver, "asked": iterations}
        for seed in range(settings["seeds"]):
            models = _fits(draw("lcurve", design, seed), solver, size, iterations)
            ours.append(setting | {"seed": seed} | _results(models, partial(error_of, design=design)))
        models = _fits(authors.curves_of(recorded), solver, size, iterations)
        theirs.append(setting | _results(models, partial(authors.error_of, process=process)))
        if solver == "package":
            pictured[size] = models
    return pd.DataFrame(ours), pd.DataFrame(theirs), _picture(process, pictured)


if __name__ == "__main__":
    jobs.run(run)
