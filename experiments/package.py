"""Calls the authors' package, CovIterSolvers.jl, in a Julia process that stays open, so that it compiles only once."""

import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

import trek
from trek._util.arrays import Array

GRID = np.linspace(0, 1, 101)


class Session:
    """A Julia process that runs package.jl. Each request is a line of Julia, and is answered by a line."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory()
        command = ["julia", "--threads=1", str(Path(__file__).with_suffix(".jl"))]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, cwd=self._folder.name
        )

    def _ask(self, request: str) -> str:
        assert self._process.stdin and self._process.stdout
        print(request, file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline()
        if not answer:
            raise RuntimeError(f"Julia ended during {request}")
        return answer

    def prepare(
        self,
        curves: trek.Curves,
        space: trek.BSpline | trek.GaussianKernel | trek.LaplacianKernel,
        iterations: int,
        whole: bool = True,
    ) -> Callable[[], float]:
        """Hand the curves over. The call that is returned fits them, and gives the bytes that Julia allocated.

        The call also makes the matrix Φ or K if it is `whole`, and otherwise that is made now.
        """
        for name, array in {"times": curves.times, "values": curves.values, "counts": curves.counts}.items():
            array.astype(float).tofile(Path(self._folder.name, name))
        self._ask("load()")
        if isinstance(space, trek.BSpline):
            basis = f"splines({space.size})"
        else:
            basis = f"{type(space).__name__}({float(space.gamma)})"  # the package's kernels have the same names
        if not whole:
            self._ask(f"build({basis})")
        return lambda: float(self._ask(f"build({basis}) + " * whole + f"fit({iterations})"))

    def iteration_seconds(self) -> float:
        """The least time that an iteration of the last fit took."""
        return float(self._ask("minimum(diff(marks))"))

    def release(self) -> None:
        """Collect Julia's garbage, so that the next fit's resident memory is its own. This takes a while."""
        self._ask("release()")

    def covariance(self) -> Array:
        """The covariance of the last fit, on the `GRID`."""
        self._ask(f"save({len(GRID)})")
        return np.fromfile(Path(self._folder.name, "covariance")).reshape(len(GRID), len(GRID))


@cache
def session() -> Session:
    """The Julia session of this process. Julia ends when the process does, since its input is then closed."""
    return Session()
