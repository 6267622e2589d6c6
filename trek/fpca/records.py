"""A model as plain data: format 1 of the saved file. A change here needs a new version and a migration."""

from dataclasses import asdict
from typing import Any

import numpy as np

from trek._util.arrays import Array
from trek.data.clock import Clock
from trek.data.scan import Extent
from trek.estimators.estimate import Estimate, Surface
from trek.estimators.methods import Krylov, Likelihood
from trek.spaces import records
from trek.spaces.domain import Box
from trek.spaces.sections import Sections

_METHODS = {"Krylov": Krylov, "Likelihood": Likelihood}
_RECORD = ("iterations", "converged", "penalty", "engine", "rank")


def describe(model: Any) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays of a model."""
    estimate, surface = model.estimate, model.surface
    header = {
        "space": records.describe(model.space),
        "method": {"type": type(model.method).__name__, "settings": asdict(model.method)},
        "mean": model.mean_mode,
        "domain": [*model.domain, model.box.margin],
        "extent": asdict(model.extent),
        "clock": asdict(model.clock),
        "notes": model.notes,
        "candidates": model.candidates,
        "fit": {name: getattr(estimate, name) for name in _RECORD} | {"noise": model.noise_variance},
        "history": list(estimate.history),
        "level": surface.level,
        "plugin": surface.plugin,
    }
    arrays = {"mean": surface.coefficients} | {f"history_{name}": column for name, column in estimate.history.items()}
    if surface.dense:
        arrays["matrix"] = surface.matrix
    else:
        arrays |= {name: getattr(surface.matrix, name) for name in ("data", "indices", "indptr")}
    if isinstance(surface.basis, Sections):
        arrays["centres"] = surface.basis.centres
        if surface.basis.root is not None:
            arrays["root"] = surface.basis.root
    return header, arrays


def rebuild(header: dict[str, Any], arrays: dict[str, Array]) -> dict[str, Any]:
    """The fields of a model. Whatever does not fit together raises."""
    space, (low, high, margin) = records.rebuild(header["space"]), header["domain"]
    box = Box(np.array(low, dtype=float), np.array(high, dtype=float), margin)
    basis = Sections(space, arrays["centres"], box, arrays.get("root")) if "centres" in arrays else space
    shape = (basis.size, basis.size)
    if "matrix" in arrays:
        matrix = arrays["matrix"]
    else:
        from scipy import sparse

        matrix = sparse.csr_array((arrays["data"], arrays["indices"], arrays["indptr"]), shape=shape)
        matrix.check_format()
    if matrix.shape != shape or arrays["mean"].shape != shape[:1] or arrays.get("root", matrix).shape != shape:
        raise ValueError("the coefficients do not fit the space")
    if not all(np.isfinite(array).all() for name, array in arrays.items() if not name.startswith("history")):
        raise ValueError("a coefficient is not finite")
    surface = Surface(basis, header["level"], arrays["mean"], matrix, header["plugin"])
    history = {name: arrays[f"history_{name}"] for name in header["history"]}
    return {
        "estimate": Estimate(surface, history=history, **header["fit"]),
        "space": space,
        "method": _METHODS[header["method"]["type"]](**header["method"]["settings"]),
        "mean_mode": header["mean"],
        "box": box,
        "extent": Extent(**header["extent"]),
        "clock": Clock(**header["clock"]),
        "notes": tuple(header["notes"]),
        "candidates": tuple((name, loss) for name, loss in header["candidates"]),
    }
