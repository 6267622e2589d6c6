"""Figure 5: early stopping against 50 iterations, scored against the true eigenpairs and against the printed ones."""

import time
from itertools import product

import numpy as np
import pandas as pd

import trek
from experiments import jobs
from experiments.authors import SOLVERS
from experiments.designs import NODES, MonteCarlo, Settings, aligned, draw, paper_fit, relative_mise

STOPS = {"full": 50, "early": "lcurve"}
SETTING = ["solver", "n", "noise", "strategy"]


def curves_of(n: int, noise: float, seed: int) -> trek.Curves:
    return draw("montecarlo", {"process": "monte-carlo", "n": n, "points": [5, 15], "noise": noise}, seed)


def run(settings: Settings) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Every fit, their summary, and the time that the fits by the printed solver took."""
    process = MonteCarlo()
    rows = []
    seconds = []
    truth = process.covariance(NODES)
    targets = {
        "": (process.eigenvalues(3), process.eigenfunctions(NODES, 3)),
        "printed_": (np.array(process.weights), process.printed(NODES)),
    }
    paper_fit(draw("warm-up", {"process": "monte-carlo"})).fpca(3)
    for n, noise, seed in product(settings["n"], settings["noise"], range(settings["seeds"])):
        curves = curves_of(n, noise, seed)
        for (solver, fit), (strategy, stop) in product(SOLVERS.items(), STOPS.items()):
            start = time.perf_counter()
            pcs = fit(curves, stop).fpca(3)
            if solver == "printed":
                seconds.append(time.perf_counter() - start)
            row = {"solver": solver, "n": n, "noise": noise, "seed": seed, "strategy": strategy}
            row["iteration"] = pcs.model.iterations
            row["covariance"] = relative_mise(pcs.model.covariance(NODES), truth) / 100
            for prefix, (values, functions) in targets.items():
                errors = np.square(aligned(pcs.eigenfunctions(NODES), functions) - functions).mean(axis=0)
                row |= {f"{prefix}value{k + 1}": (pcs.eigenvalues[k] / values[k] - 1) ** 2 for k in range(3)}
                row |= {f"{prefix}function{k + 1}": errors[k] for k in range(3)}
            rows.append(row)
    table = pd.DataFrame(rows)
    return table, summarize(table), pd.DataFrame([{"fits": len(seconds), "seconds": sum(seconds)}])


def summarize(table: pd.DataFrame) -> pd.DataFrame:
    """The spread of each metric over the repetitions."""
    groups = table.drop(columns="seed").melt(SETTING, var_name="metric").groupby(["metric", *SETTING]).value
    columns = {f"p{share}": groups.quantile(share / 100) for share in (5, 25, 50, 75, 95)}
    return pd.DataFrame(columns | {"mean": groups.mean(), "variance": groups.var()}).reset_index()


if __name__ == "__main__":
    jobs.run(run)
