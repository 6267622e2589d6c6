"""Figure 4: time and memory of one estimator over (n, r), on continuous times and on a grid."""

from functools import partial
from itertools import product

import pandas as pd

from experiments import jobs
from experiments.designs import Settings, draw
from experiments.estimators import ESTIMATORS
from experiments.measuring import Calls, measure
from experiments.provenance import measured_or_recorded


def _calls(estimator: str, times: str, n: int, r: int, toy: bool) -> Calls:
    design: Settings = {"process": "brownian-motion", "n": n, "points": r, "noise": 0.01}
    if times == "grid":
        design["grid"] = max(101, r + 1)
    if toy:  # trek's long and short curves take different kernels, so it warms up on both
        design |= {"n": 20} | (
            {"points": [3, 200], "grid": None} if estimator.startswith("trek") else {"points": 5, "grid": 21}
        )
    return {estimator: ESTIMATORS[estimator].prepare(draw("benchmark", design))}


def _cells(settings: Settings, estimator: str) -> pd.DataFrame:
    rows = []
    timing = settings["timing"] | {"seconds": settings.get("caps", {}).get(estimator, settings["timing"]["seconds"])}
    for times in ("continuous", "grid"):
        capped = list[tuple[int, int]]()
        for n, r in product(sorted(settings["n"]), sorted(settings["r"])):
            row: Settings = {
                "estimator": estimator,
                "times": times,
                "n": n,
                "r": r,
                "seconds": None,
                "memory_mb": None,
                "status": "skipped",
            }
            if not any(n >= fewer and r >= shorter for fewer, shorter in capped):
                measured = measure(partial(_calls, estimator, times, n, r), timing).iloc[0]
                row |= {name: measured[name] for name in ("seconds", "memory_mb", "status")}
                capped += [(n, r)] * row["status"].endswith("cap")
            print(row, flush=True)
            rows.append(row | {"cap_seconds": timing["seconds"], "cap_gb": timing["memory_gb"]})
    return pd.DataFrame(rows).astype({"seconds": float, "memory_mb": float})


def run(settings: Settings, peers: str, estimator: str) -> pd.DataFrame:
    return measured_or_recorded(
        f"benchmark-{estimator}", ESTIMATORS[estimator].needs, peers, partial(_cells, settings, estimator)
    )


if __name__ == "__main__":
    jobs.run(run)
