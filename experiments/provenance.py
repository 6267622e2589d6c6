"""Where a measurement comes from, and what stands in for a peer that cannot run here."""

import os
import platform
import re
import subprocess
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[1]
RECORDED = ROOT / "results" / "recorded"


def _output(*command: str) -> str | None:
    with suppress(OSError, subprocess.SubprocessError):
        return subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT, timeout=120).stdout.strip()
    return None


def _julia_version(package: str) -> str | None:
    """With the package's commit, if it is a clone."""
    found = _output(
        "julia", "-e", f'using {package}; print(pkgversion({package}), " ", VERSION, " ", pkgdir({package}))'
    )
    if found is None:
        return None
    number, julia, folder = found.split(" ", 2)
    commit = Path(folder, ".git").exists() and _output("git", "-C", folder, "rev-parse", "--short=7", "HEAD")
    return number + f" at commit {commit}" * bool(commit) + f" on Julia {julia}"


@cache
def version(need: str) -> str | None:
    """The version of a Python distribution, or of a package "R:name" or "Julia:name"; None if it does not load."""
    if need.startswith("Julia:"):
        return _julia_version(need.removeprefix("Julia:"))
    if need.startswith("R:"):
        code = f'cat(getNamespaceVersion("{need[2:]}"), "on R", format(getRversion()))'
        return _output("Rscript", "-e", code)
    if need == "rpy2" and _output(sys.executable, "-c", "import rpy2.robjects") is None:
        return None
    with suppress(metadata.PackageNotFoundError):
        return metadata.version(need)
    return None


def hardware() -> str:
    name = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        name = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{name}, {cpus} cores, {os.sysconf('SC_PHYS_PAGES') * os.sysconf('SC_PAGE_SIZE') / 2**30:.0f} GiB"


def describe() -> pd.DataFrame:
    """The machine, the commit and the versions of this run."""
    rows = {"hardware": hardware(), "system": platform.system(), "python": platform.python_version()}
    rows["commit"] = _output("git", "rev-parse", "--short", "HEAD") or "unknown"
    rows |= {name: version(name) or "missing" for name in ("trek-fda", "numpy", "scipy", "numba", "snakemake")}
    return pd.DataFrame({"item": list(rows), "value": list(rows.values())})


def runnable(needs: Iterable[str], peers: str) -> bool:
    """Whether to run something that has these needs, under the setting `peers`."""
    needs = list(needs)
    if needs and peers == "recorded":
        return False
    missing = [need for need in needs if version(need) is None]
    if missing and peers == "required":
        raise RuntimeError(f"{', '.join(missing)} is missing, and the setting peers is 'required'; see envs/peers.yaml")
    return not missing


def measured_or_recorded(
    name: str, needs: Iterable[str], peers: str, measure: Callable[[], pd.DataFrame]
) -> pd.DataFrame:
    """The table of `measure`, with its source, hardware and versions; or else the committed table `name`."""
    if runnable(needs := list(needs), peers):
        versions = "; ".join(f"{need.rpartition(':')[2]} {version(need)}" for need in needs)
        return measure().assign(source="measured", hardware=hardware(), versions=versions)
    if not (path := RECORDED / f"{name}.csv").exists():
        return pd.DataFrame(columns=["source"])
    return pd.read_csv(path).assign(source="recorded")
