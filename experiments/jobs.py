"""The bridge from a rule to a function: inputs are loaded, and results stored, according to their kind."""

import ast
from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
SIMULATION = ["trek/processes.py"]  # all of the library that a peer's result depends on


def sources(call: str, library: bool = True) -> list[str]:
    """The files on which the function "module.name" of this package depends, so that editing one reruns it."""
    found, waiting = set[Path](), [Path("experiments", *call.split(".")[:-1]).with_suffix(".py")]
    while waiting:
        if (path := waiting.pop()) not in found and (ROOT / path).is_file():
            found.add(path)
            for node in ast.walk(ast.parse((ROOT / path).read_text(encoding="utf-8"))):
                if isinstance(node, ast.ImportFrom) and node.level:
                    base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                    waiting += [each.with_suffix(".py") for each in (base, *(base / name.name for name in node.names))]
    everything = [str(path.relative_to(ROOT)) for path in (ROOT / "trek").rglob("*.py")]
    return sorted([*map(str, found), *(everything if library else SIMULATION)])


def _load(paths: str | Sequence[str]) -> Any:
    import numpy as np
    import pandas as pd

    if isinstance(paths, str) and paths.endswith(".md"):
        return Path(paths).read_text(encoding="utf-8")
    if isinstance(paths, str):
        return dict(np.load(paths)) if paths.endswith(".npz") else pd.read_csv(paths)
    tables = [_load(path) for path in paths]
    return pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)


def _store(result: Any, path: str) -> None:
    import numpy as np

    from trek._util.archive import atomic

    with atomic(path) as temporary:
        if path.endswith(".csv"):
            result.to_csv(temporary, index=False, float_format="%.5g")  # the digits past these are the machine's
        elif path.endswith(".npz"):
            np.savez(temporary, **result)
        elif path.endswith(".md"):
            temporary.write_text(result, encoding="utf-8")
        else:
            result.savefig(temporary, dpi=200, metadata={"CreationDate": None} if path.endswith(".pdf") else None)


def run(call: str, arguments: Mapping[str, Any], inputs: Mapping[str, Any], outputs: Sequence[str]) -> None:
    """Call "module.name" with the arguments and the loaded inputs. A figure's PNG and PDF are one result."""
    module, name = call.rsplit(".", 1)
    loaded = {key: _load(paths) for key, paths in inputs.items() if key != "code"}
    results = getattr(import_module(f"experiments.{module}"), name)(**arguments, **loaded)
    stems = list(dict.fromkeys(Path(path).with_suffix("") for path in outputs))
    by_stem = dict(zip(stems, results if isinstance(results, tuple) else (results,), strict=True))
    for path in outputs:
        _store(by_stem[Path(path).with_suffix("")], path)


def joined(parts: Any) -> Any:
    """The tables of several jobs, which loading has already joined."""
    return parts
