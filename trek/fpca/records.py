"""A model as plain data: the saved file. A change here needs a new `archive.FORMAT` and a migration."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

import numpy as np
from scipy import sparse

from trek._util.archive import Header
from trek._util.arrays import Array
from trek._util.deferred import Deferred
from trek.data.clock import Clock
from trek.data.covariates import Profiles, Term
from trek.data.frames import Columns
from trek.data.legend import Legend
from trek.data.scan import Extent
from trek.estimators.contamination import Contamination, Screen
from trek.estimators.estimate import Effects, Estimate, Noise, Surface
from trek.estimators.families.base import FAMILIES, Family
from trek.estimators.families.outcomes import Families
from trek.estimators.latent import Covariance, Remainder
from trek.estimators.methods import Krylov, Likelihood
from trek.estimators.settings import Unset
from trek.estimators.uncertainty import Uncertainties, Uncertainty
from trek.fpca.fitted import Fitted
from trek.spaces import records
from trek.spaces.basis import Basis
from trek.spaces.domain import Box
from trek.spaces.kernels import KernelSpace
from trek.spaces.sections import Sections
from trek.spaces.stacked import Stacked

_METHODS = {"Krylov": Krylov, "Likelihood": Likelihood}
_PARTS = ("within", "between")
_LEVELS = ("", "_between")  # the suffix of the names of each level's uncertainty arrays
_RECORD = (
    "iterations",
    "stop",
    "penalty",
    "engine",
    "subjects",
    "weight",
    "inexact",
    "censored",
    "rank",
    "lines",
    "remainder",
    "kurtosis",
    "optimism",
    "nugget",
    "outliers",
    "suspects",
    "copies",
)


def describe(model: Fitted) -> tuple[Header, dict[str, Array]]:
    """The header and the arrays of a model."""
    estimate = model.estimate
    surface = model.surface
    noise = model.prior.noise
    settings = {name: value for name, value in asdict(model.method).items() if not isinstance(value, Unset)}
    header = {
        "space": records.describe(model.space),
        "method": {"type": type(model.method).__name__, "settings": settings},
        "mean": model.mean_mode,
        "domain": [*model.domain, model.box.margin],
        "extent": asdict(model.extent),
        "clock": asdict(model.clock),
        "columns": model.columns,
        "legend": asdict(model.legend),
        "notes": model.notes,
        "candidates": model.candidates,
        "fit": {name: getattr(estimate, name) for name in _RECORD} | {"noise": noise.average},
        "history": list(estimate.history),
        "level": np.asarray(surface.level).tolist(),
        "plugin": surface.plugin,
        "families": [{"name": family.name, **asdict(family)} for family in estimate.families.each],
    }
    arrays = {"mean": surface.coefficients} | {f"history_{name}": column for name, column in estimate.history.items()}
    arrays |= surface.basis.arrays | _noise_table(noise, "")
    if surface.outcomes:
        header["outcomes"] = {"names": surface.outcomes, "noise": [each.average for each in noise.outcomes]}
        for number, each in enumerate(noise.outcomes):
            arrays |= _noise_table(each, f"_{number}")
    if estimate.effects is not None:
        header["terms"] = list(map(asdict, estimate.effects.terms))
        arrays |= {"effects": estimate.effects.coefficients, "effects_error": estimate.effects.error}
        header["freedom"] = estimate.effects.freedom.tolist()
        if estimate.effects.profiles:
            arrays |= {f"profile_{name}": array for name, array in estimate.effects.profiles._asdict().items()}
    if screen := estimate.screen:
        header["screen"] = {"law": asdict(screen.law), "rare": screen.rare, "scales": screen.scales}
        arrays |= {"left_out": screen.left_out, "kept": screen.kept}
    if model.has_bands and estimate.mean_error is not None:
        arrays["mean_error"] = estimate.mean_error()
        for suffix, uncertainty in zip(_LEVELS, model.uncertainty[1].levels, strict=False):
            own = {"error_root": uncertainty.root, "error_sd": uncertainty.sd, "reliability": uncertainty.reliability}
            if uncertainty.shifts is not None:
                own |= {"error_shifts": uncertainty.shifts, "standing": np.array(uncertainty.significant)}
            arrays |= {name + suffix: array for name, array in own.items()}
    if mixed := estimate.mixed:
        arrays |= {"factors": mixed.factors, "shared": mixed.shared, "remainder": mixed.remainder.precision}
    arrays |= {f"matrix_{part}": level.matrix for part, level in zip(_PARTS, estimate.levels, strict=False)}
    if surface.dense:
        arrays["matrix"] = surface.matrix
    else:
        arrays |= {name: getattr(surface.matrix, name) for name in ("data", "indices", "indptr")}
    return header, arrays


def _noise_table(noise: Noise, suffix: str) -> dict[str, Array]:
    if noise.times is None or noise.variances is None:
        return {}
    columns = {"times": noise.times, "variances": noise.variances, "details": noise.nuggets}
    return {f"noise_{name}{suffix}": column for name, column in columns.items() if column is not None}


def _from_format_1(header: Header) -> Header:
    """Format 1 had one noise variance and no column names, and its `Krylov` took max_iter=50 for "not given"."""
    settings = dict(header["method"]["settings"])
    if header["method"]["type"] == "Krylov" and settings["max_iter"] == Krylov.max_iter:
        del settings["max_iter"]
    return header | {"method": header["method"] | {"settings": settings}, "columns": Columns()}


def _from_format_2(header: Header) -> Header:
    """Format 2 left out frequent errors too, exempted every value of a rating scale's outcome, and named no stop."""
    record = dict(header["fit"])
    record["stop"] = "converged" if record.pop("converged") else "max_iter"
    record["nugget"] = record.pop("unresolved", 0.0)
    record["subjects"] = header["extent"]["curves"]
    if "contamination" not in header:
        return header | {"fit": record}
    law = dict(header["contamination"])
    scales = [(outcome, -np.inf, np.inf) for outcome in law.pop("spared")]
    return header | {"fit": record, "screen": {"law": law, "rare": False, "scales": scales}}


def rebuild(header: Header, arrays: dict[str, Array]) -> Header:
    """Rebuild the fields of a model. An error is raised if the parts do not fit together."""
    for migration in (_from_format_1, _from_format_2)[header["format"] - 1 :]:
        header = migration(header)
    if not all(np.isfinite(array).all() for name, array in arrays.items() if not name.startswith("history")):
        raise ValueError("a coefficient is not finite")
    space = records.rebuild(header["space"])
    low, high, margin = header["domain"]
    box = Box(
        low=np.array(low, dtype=float),
        high=np.array(high, dtype=float),
        margin=margin,
        periodic=getattr(space, "periodic", False),
    )
    basis: Basis = (
        Sections(space, arrays["centres"], box, arrays.get("root")) if isinstance(space, KernelSpace) else space
    )
    record = dict(header["fit"])
    noise = _noise(record.pop("noise"), arrays, "")
    if "outcomes" in header:
        outcomes = header["outcomes"]
        basis = Stacked(basis, tuple(outcomes["names"]), arrays["units"].reshape(len(outcomes["names"])))
        noise = replace(
            noise, outcomes=tuple(_noise(each, arrays, f"_{k}") for k, each in enumerate(outcomes["noise"]))
        )
    estimate = Estimate(
        surface=_surface(basis, header, arrays),
        levels=tuple(
            _surface(basis, header, arrays | {"matrix": arrays[f"matrix_{part}"]})
            for part in _PARTS
            if "matrix_within" in arrays
        ),
        noise=noise,
        effects=_effects(basis, header, arrays),
        history={name: arrays[f"history_{name}"] for name in header["history"]},
        screen=_screen(header, arrays),
        families=Families(tuple(_family(**each) for each in header.get("families", [{"name": "gaussian"}]))),
        mean_error=Deferred.of(arrays["mean_error"]) if "mean_error" in arrays else None,
        mixed=_mixed(basis, arrays),
        **record,
    )
    return {
        "estimate": estimate,
        "evidence": _uncertainty(basis, arrays, estimate.subjects),
        "space": space,
        "method": _METHODS[header["method"]["type"]](**header["method"]["settings"]),
        "mean_mode": header["mean"],
        "box": box,
        "extent": Extent(**header["extent"]),
        "clock": Clock(**header["clock"]),
        "notes": tuple(header["notes"]),
        "candidates": tuple((name, loss) for name, loss in header["candidates"]),
        "columns": Columns(*map(_names, header["columns"])),
        "legend": Legend(**{name: _names(each) for name, each in header.get("legend", {}).items()}),
    }


def _names(saved: object) -> Any:  # noqa: ANN401
    return tuple(map(_names, saved)) if isinstance(saved, list) else saved


def _family(name: str, unit: float = 1.0, noisy: bool = True) -> Family:
    if name not in FAMILIES:
        raise ValueError(f"the family {name!r} is unknown; import the code that defines it first")
    return FAMILIES[name](unit=float(unit), noisy=bool(noisy))


def _surface(basis: Basis, header: Header, arrays: dict[str, Array]) -> Surface:
    shape = (basis.size, basis.size)
    if "matrix" in arrays:
        matrix = arrays["matrix"]
    else:
        blocks = sparse.csr_array((arrays["data"], arrays["indices"], arrays["indptr"]), shape=shape)
        blocks.check_format()
        matrix = blocks
    if matrix.shape != shape or arrays["mean"].shape != shape[:1] or arrays.get("root", matrix).shape != shape:
        raise ValueError("the coefficients do not fit the space")
    level = np.reshape(header["level"], len(basis.outcomes)) if basis.outcomes else header["level"]
    return Surface(basis=basis, level=level, coefficients=arrays["mean"], matrix=matrix, plugin=header["plugin"])


def _effects(basis: Basis, header: Header, arrays: dict[str, Array]) -> Effects | None:
    if "terms" not in header:
        return None
    terms = tuple(Term(**term) for term in header["terms"])
    if arrays["effects"].shape != (basis.size, len(terms)) or arrays["effects_error"].shape[:2] != (
        len(terms),
        basis.size,
    ):
        raise ValueError("the effects do not fit the space")
    return Effects(
        terms=terms,
        coefficients=arrays["effects"],
        error=arrays["effects_error"],
        freedom=np.array(header["freedom"], dtype=float).reshape(len(terms)),
        profiles=Profiles(*(arrays[f"profile_{name}"] for name in Profiles._fields))
        if "profile_terms" in arrays
        else None,
    )


def _mixed(basis: Basis, arrays: dict[str, Array]) -> Covariance | None:
    if "factors" not in arrays:
        return None
    factors, shared, precision = arrays["factors"], arrays["shared"].astype(bool), arrays["remainder"].astype(float)
    if factors.shape != (basis.size, *shared.shape) or precision.shape != (basis.size, basis.width, 1):
        raise ValueError("the factors or the remainder do not fit the space")
    return Covariance(factors, Remainder(precision), shared)


def _screen(header: Header, arrays: dict[str, Array]) -> Screen | None:
    if "screen" not in header:
        return None
    keys: Header = {name: arrays[name] for name in ("left_out", "kept") if name in arrays}
    return Screen(**header["screen"] | {"law": Contamination(**header["screen"]["law"])}, **keys)


def _uncertainty(basis: Basis, arrays: dict[str, Array], subjects: int) -> Uncertainties | None:
    if "mean_error" not in arrays:
        return None
    if arrays["mean_error"].ndim != 2 or len(arrays["mean_error"]) != basis.size:
        raise ValueError("the mean's error does not fit the space")

    def level(suffix: str) -> Uncertainty:
        sd = arrays[f"error_sd{suffix}"]
        implied = np.minimum(np.sqrt(2 / subjects) / sd.diagonal(), 1)  # format 2 has no reliability
        return Uncertainty(
            root=arrays[f"error_root{suffix}"],
            sd=sd,
            reliability=arrays.get(f"reliability{suffix}", implied),
            shifts=arrays.get(f"error_shifts{suffix}"),
            standing=int(arrays[f"standing{suffix}"]) if f"standing{suffix}" in arrays else None,
        )

    return Uncertainties(tuple(level(suffix) for suffix in _LEVELS if not suffix or f"error_sd{suffix}" in arrays))


def _noise(average: float, arrays: dict[str, Array], suffix: str) -> Noise:
    if f"noise_times{suffix}" not in arrays:
        return Noise(average=average)
    times = arrays[f"noise_times{suffix}"]
    variances = arrays[f"noise_variances{suffix}"]
    details = arrays.get(f"noise_details{suffix}")
    tables = [variances] if details is None else [variances, details]
    if times.ndim != 1 or not all(table.shape == times.shape and (table > 0).all() for table in tables):
        raise ValueError("the noise variances do not fit their times")
    return Noise(average=average, times=times, variances=variances, nuggets=details)
