"""What a program written against release 0.1 can see, through public names alone.

Run against that release (commit d8ee997), this file writes released.json and format1/likelihood.npz.
"""

import inspect
import json
import re
import subprocess
import sys
from operator import attrgetter
from pathlib import Path

import numpy as np

import trek

FOLDER = Path(__file__).parent
TIMES = [0.1, 0.5, 0.9]
SAVED = ["splines", "gaussian", "laplacian", "moments", "likelihood"]
KRYLOV = {
    "l-curve": (trek.BSpline(10), trek.Krylov(), "zero"),
    "cv": (trek.BSpline(8), trek.Krylov("cv", penalty="cv"), "center"),
    "converged": (trek.BSpline(6, degree=2), trek.Krylov("converged", penalty=0.1), "plugin"),
    "blocks": (trek.BSpline(10), trek.Krylov(6, engine="blocks", penalty=0.01), "center"),
    "lsmr": (trek.Fourier(5), trek.Krylov(4, solver="lsmr"), "center"),
    "features": (trek.Fourier(61), trek.Krylov("cv", max_iter=8), "center"),
    "low-rank": (trek.GaussianKernel(4), trek.Krylov("cv"), "center"),
    "low-rank plugin": (trek.GaussianKernel(4), trek.Krylov(5, penalty=0.1), "plugin"),
    "sweep": (trek.LaplacianKernel(2), trek.Krylov(), "plugin"),
    "sweep cv": (trek.LaplacianKernel(2), trek.Krylov("cv", penalty="cv", max_iter=10), "center"),
    "squared": (trek.MaternKernel(1.5, 2), trek.Krylov("cv", solver="lsqr", max_iter=6), "zero"),
    "list": ([trek.BSpline(5), trek.BSpline(12)], trek.Krylov("converged"), "center"),
}
OPERATORS = "Blocks Elimination KernelKhatriRao KhatriRao LaplacianKhatriRao Penalty"
PLOTS = "curves design covariance correlation scree eigenfunctions modes scores lcurve subjects summary"
METHODS = {
    "Curves": "from_lists from_long from_wide to_frame",
    "Model": "mean covariance fpca predict grid summary save",
    "Components": "eigenfunctions scores scores_frame to_frame",
    "Prediction": "band to_frame",
    "Moments": "from_curves save load",
    "sklearn.FPCA": "fit transform score get_feature_names_out",
}


def curves():
    return trek.simulate(trek.BrownianMotion(), n=60, points=(3, 8), noise=0.2, seed=0)


def numbers(model):
    new = trek.Curves([0.2, 0.6, 0.4], [1.0, -0.5, 0.3], [0, 2, 3])
    pcs, path = model.fpca(2), model.predict(new, TIMES)
    parts = {
        "mean": model.mean(TIMES),
        "covariance": model.covariance(TIMES),
        "record": [model.iterations, model.penalty, model.converged, model.rank],
        "noise": model.noise_variance,
        "history": model.history.to_numpy()[:3],
        "eigenvalues": [pcs.eigenvalues, pcs.explained],
        "eigenfunctions": pcs.eigenfunctions(TIMES),
        "scores": pcs.scores(new),
        "paths": [path.mean, path.sd, *path.band(0.9)],
        "simultaneous": path.band(0.9, simultaneous=True),
    }
    return {name: np.ravel(part).astype(float).tolist() for name, part in parts.items()}


def krylov(name):
    return numbers(trek.fit(curves(), *KRYLOV[name], domain=(0, 1)))


def saved(name):
    opened = trek.load(FOLDER / "format1" / f"{name}.npz")
    return numbers(trek.fit(opened) if name == "moments" else opened)


def arguments(name):
    """The names that may be given by position, in order, and those that may only be given by keyword."""
    parameters = inspect.signature(attrgetter(name)(trek)).parameters.values()
    return [[each.name for each in parameters if each.kind == kind] for kind in (1, 3)]


def flags(command):
    text = subprocess.run([sys.executable, "-m", "trek", command, "--help"], capture_output=True, text=True).stdout
    return sorted(set(re.findall(r"(?<![\w-])(--[a-z][a-z-]*[a-z]|--?[a-z])\b", text)))


if __name__ == "__main__":
    trek.fit(curves(), domain=(0, 1)).save(FOLDER / "format1" / "likelihood.npz")
    made_for_users = ("Error", "Warning", "Model", "Components", "Prediction", "Process")
    names = [name for name in trek.__all__ if not name.endswith(made_for_users)] + ["GaussianProcess", "sklearn.FPCA"]
    names += [f"operators.{name}" for name in OPERATORS.split()] + [f"plot.{name}" for name in PLOTS.split()]
    names += [f"{owner}.{name}" for owner, methods in METHODS.items() for name in methods.split()]
    record = {
        "names": trek.__all__,
        "arguments": {name: arguments(name) for name in names},
        "flags": {command: flags(command) for command in ("fit", "predict", "simulate")},
        "krylov": {name: krylov(name) for name in KRYLOV},
        "saved": {name: saved(name) for name in SAVED},
    }
    (FOLDER / "released.json").write_text(json.dumps(record) + "\n")
