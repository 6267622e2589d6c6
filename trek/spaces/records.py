"""Spaces as plain data, for saving."""

from dataclasses import asdict
from typing import Any

from trek._util.errors import DataError
from trek.spaces.bsplines import BSpline
from trek.spaces.dictionaries import Fourier
from trek.spaces.kernels import GaussianKernel, LaplacianKernel, MaternKernel

_SAVED = {kind.__name__: kind for kind in (BSpline, Fourier, GaussianKernel, LaplacianKernel, MaternKernel)}


def describe(space: Any) -> dict[str, Any]:
    if type(space) not in _SAVED.values():
        raise DataError(
            f"a {type(space).__name__} holds your own function, which cannot be stored without pickle; "
            f"to save, fit with one of {', '.join(_SAVED)}"
        )
    return {"type": type(space).__name__, "settings": asdict(space)}


def rebuild(record: dict[str, Any]) -> Any:
    return _SAVED[record["type"]](**record["settings"])
