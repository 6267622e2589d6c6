"""The library's time and memory, from small studies to the largest. Compared calls are timed in the same run."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import trek
from experiments import jobs, minutes
from experiments.designs import Settings, draw, generator, paper_fit
from experiments.estimators import ESTIMATORS, multilevel_face, needs_of
from experiments.measuring import Calls, measure, with_threads
from experiments.provenance import runnable

SPLINES = trek.BSpline(10, domain=(0, 1))
PAPER = trek.Krylov()
PEERS = ("face.sparse", "fdars", "fpca.face", "mfpca.face", "CovIterSolvers")
MINUTES = 1440
SCORED = "default fit, 3 components and scores"
APART = ("table", "minutes", "gaps", "days", "authors")  # groups in which each call has a process, for its own memory


def _data(n: float, r: int, scale: float) -> trek.Curves:
    return draw(
        "limits",
        {"process": "brownian-motion", "n": max(20, round(n * scale)), "points": r, "noise": 0.01 if r > 10 else 0.1},
    )


def _fit(curves: trek.Curves, space: Any = SPLINES, method: Any = PAPER) -> Callable[[], Any]:
    return lambda: trek.fit(trek.Curves(curves.times, curves.values, curves.offsets), space, method)


def _scored(curves: trek.Curves, parts: tuple[str, ...] = ("total",)) -> None:
    own = trek.Curves(curves.times, curves.values, curves.offsets, curves.ids, repeats=curves.repeats)
    model = trek.fit(own)
    for part in parts:
        model.fpca(3, part=part).scores(own)


def _table(kind: str, n: int, r: int) -> trek.Curves:
    if kind == "table":
        return draw("limits", {"process": "brownian-motion", "n": n, "points": r, "grid": r, "noise": 0.1})
    random = generator("limits", n)
    table = minutes.days(random, n, minutes=r)
    table[random.random(table.shape) < 0.1 * (kind == "gaps")] = np.nan
    return trek.Curves.from_wide(table, np.arange(r))


def _days(subjects: int, length: int, with_peer: bool) -> Calls:
    index = pd.MultiIndex.from_product([range(subjects), range(5)], names=["id", "day"])
    table = pd.DataFrame(minutes.days(generator("limits", subjects), subjects, 5, length), index)
    flat = trek.Curves.from_wide(table.to_numpy(), table.columns)
    curves = replace(flat, ids=index.get_level_values("id"), repeats=index.get_level_values("day"))
    ours: Calls = {SCORED: partial(_scored, curves, ("between", "within"))}
    if not with_peer:
        return ours
    peer = multilevel_face(table)
    return {"mfpca.face": lambda: peer()["between"]} | ours  # a failed call has no such entry, and so is not timed


def _pooled(chunks: int, scale: float) -> trek.Model:
    design = {"process": "brownian-motion", "n": max(20, round(1000 * scale)), "points": 1000}
    return trek.fit(sum(trek.Moments(draw("pooled", design, chunk), SPLINES) for chunk in range(chunks)))


def _command(folder: str, *words: str, cold: bool = False) -> None:
    cache = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder)} if cold else {}
    subprocess.run(
        [sys.executable, "-m", "trek", *words], cwd=folder, check=True, capture_output=True, env=os.environ | cache
    )


def _calls(group: str, scale: float, peers: tuple[str, ...], folder: str, toy: bool) -> Calls:
    scale = 0 if toy else scale
    kernels = {"gaussian": trek.GaussianKernel(10), "laplacian": trek.LaplacianKernel(3)}
    match group.split():
        case ["dense"]:
            return {"Krylov": _fit(_data(1000, 400, scale))}
        case ["threads"]:
            fit = _fit(_data(50_000, 1000, scale))
            return {
                "Krylov, one thread": partial(with_threads, 1, fit),
                "Krylov, two threads": partial(with_threads, 2, fit),
            }
        case ["million"]:
            return {"Krylov": _fit(_data(1e6, 10, scale))}
        case ["small"]:
            curves = _data(100, 20, 0 if toy else 1)
            calls = {name: ESTIMATORS[name].prepare(curves) for name in peers if name in ("face.sparse", "fdars")}
            return calls | {"Krylov": _fit(curves), "default fit": _fit(curves, None, None)}
        case ["default", n, r]:
            return {"default fit": _fit(_data(int(n), 10 if toy else int(r), scale), None, None)}
        case ["table" | "minutes" | "gaps" as kind, n, r]:
            curves = _table(kind, max(20, round(int(n) * scale)), int(r) if scale == 1 else 80)
            calls = {name: ESTIMATORS[name].prepare(curves) for name in peers if name == "fpca.face"}
            return calls | {SCORED: partial(_scored, curves)}
        case ["days", n]:
            return _days(
                max(6, round(int(n) * scale)), MINUTES if scale == 1 else 80, "mfpca.face" in peers and n == "400"
            )
        case ["survey"]:
            path = Path(folder, "survey.parquet")
            minutes.write_survey(
                path, generator("survey"), max(6, round(10_000 * scale)), 7, MINUTES if scale == 1 else 80
            )
            return {"reading and the default fit": lambda: trek.fit(trek.stream(path, repeat="day"))}
        case ["long"]:
            shapes = {"700 curves of 20 points": (700, 20), "5 curves of 2,800 points": (5, 2800)}
            design: Settings = {"process": "ornstein-uhlenbeck", "noise": 0.1}
            draws = {
                name: draw("limits", design | {"n": n, "points": r if scale else 80}) for name, (n, r) in shapes.items()
            }
            return {name: partial(_scored, curves) for name, curves in draws.items()}
        case ["outcomes"]:
            return {"default fit": partial(trek.fit, minutes.outcomes(generator("limits"), 80, 10, 10 if scale else 2))}
        case ["authors", n, r]:
            curves = _data(int(n), int(r), scale)
            calls = {name: ESTIMATORS[name].prepare(curves) for name in peers if name == "CovIterSolvers"}
            ours = {name: ESTIMATORS[f"trek-{name}"].prepare(curves) for name in ("blocks", "moments")}
            return calls | {f"Krylov, {name}": partial(with_threads, 1, call) for name, call in ours.items()}
        case ["bands"]:
            curves = _data(1000, 10, scale)
            model = trek.fit(curves)
            return {
                "pointwise": lambda: model.predict(curves).band(),
                "simultaneous": lambda: model.predict(curves).band(simultaneous=True),
            }
        case ["wide"]:
            curves, space = _data(1000, 20, scale), trek.BSpline(100)
            return {"Krylov": _fit(curves, space), "default fit": _fit(curves, space, None)}
        case [kernel, size] if kernel in kernels:
            curves = _data(10_000 if size == "tenfold" else 1000, 20, scale)
            engine = "blocks" if size == "blocks" else "auto"
            return {"Krylov, 8 iterations": partial(paper_fit, curves, 8, kernels[kernel], engine=engine)}
        case ["billion"]:
            return {"Krylov": partial(_pooled, max(2, round(1000 * scale)), scale)}
        case ["reading"]:
            _command(
                folder, "simulate", "--out", "large.csv", "--n", str(max(20, round(1e6 * scale))), "--points", "10"
            )
            return {"trek.read": partial(trek.read, Path(folder, "large.csv"))}
        case _:
            _command(folder, "simulate", "--out", "small.csv")
            return {"trek fit": partial(_command, folder, "fit", "small.csv", cold=group == "compiling" and not toy)}


GROUPS = {
    "small": "100 curves of 20 points",
    "default 1000 40": "1,000 curves of 40 points",
    "default 1000 400": "1,000 curves of 400 points",
    "dense": "1,000 curves of 400 points",
    "default 100000 10": "100,000 curves of 10 points",
    "default 1000000 10": "a million curves of 10 points",
    "million": "a million curves of 10 points",
    "threads": "50,000 curves of 1,000 points",
    "billion": "a billion points in 1,000 chunks, their simulation included",
    "table 100 100": "a complete table of 100 × 100",
    "table 1000 400": "a complete table of 1,000 × 400",
    "minutes 2000 1440": "2,000 days of 1,440 minutes",
    "minutes 20000 1440": "20,000 days of 1,440 minutes",
    "gaps 20000 1440": "20,000 days with 10 % of the minutes missing",
    "days 400": "400 subjects × 5 days × 1,440 minutes",
    "days 4000": "4,000 subjects × 5 days × 1,440 minutes",
    "survey": "10,000 subjects × 7 days × 1,440 minutes, in a Parquet file",
    "long": "14,000 points, with 3 components and scores",
    "outcomes": "ten outcomes of 80 subjects at 10 visits",
    "authors 25 10": "50 iterations on one thread, 25 curves of 10 points",
    "authors 100 100": "50 iterations on one thread, 100 curves of 100 points",
    "authors 1000 400": "50 iterations on one thread, 1,000 curves of 400 points",
    "wide": "100 B-splines, 1,000 curves of 20 points",
    "gaussian auto": "Gaussian kernel, 1,000 curves of 20 points",
    "gaussian blocks": "the same with the paper's block operators",
    "gaussian tenfold": "Gaussian kernel, 10,000 curves of 20 points",
    "laplacian auto": "Laplacian kernel, 1,000 curves of 20 points",
    "laplacian blocks": "the same with the paper's block operators",
    "laplacian tenfold": "Laplacian kernel, 10,000 curves of 20 points",
    "bands": "bands for 1,000 subjects",
    "reading": "ten million rows of CSV",
    "command": "the command on a small file, start to end",
    "compiling": "the same on its first run, which compiles",
}


def _names(group: str, peers: tuple[str, ...]) -> list[str]:
    """The calls of a group that is measured apart, with any peer first."""
    peer = {"authors": "CovIterSolvers", "days": "mfpca.face" * (group == "days 400")}.get(
        group.split()[0], "fpca.face"
    )
    return [peer] * (peer in peers) + (
        ["Krylov, blocks", "Krylov, moments"] if group.startswith("authors") else [SCORED]
    )


def _one_of(calls: Callable[[bool], Calls], name: str, toy: bool) -> Calls:
    return {name: calls(toy)[name]}


def run(settings: Settings, peers: str) -> pd.DataFrame:
    present = tuple(name for name in PEERS if runnable(needs_of(name), peers))
    tables = []
    with tempfile.TemporaryDirectory() as folder:
        for group in settings.get("only", GROUPS):
            calls = partial(_calls, group, settings["scale"], present, folder)
            builds = [calls]
            if group.startswith(APART):
                builds = [partial(_one_of, calls, name) for name in _names(group, present)]
            tables.append(pd.concat(measure(build, settings["timing"]) for build in builds).assign(group=group))
            print(tables[-1], flush=True)
    table = pd.concat(tables).astype({"seconds": float, "memory_mb": float})
    return table[["group", "call", "seconds", "memory_mb", "status"]].assign(scale=settings["scale"])


if __name__ == "__main__":
    jobs.run(run)
