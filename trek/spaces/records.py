"""Spaces as plain data, for saving."""

from dataclasses import asdict, is_dataclass

from trek._util.archive import Header
from trek._util.errors import DataError
from trek.spaces.basis import DictionarySpace
from trek.spaces.bsplines import BSpline
from trek.spaces.dictionaries import Fourier
from trek.spaces.kernels import GaussianKernel, KernelSpace, LaplacianKernel, MaternKernel
from trek.spaces.periodic import PeriodicSpline
from trek.spaces.tensors import TensorSpline

SAVED: dict[str, type[DictionarySpace | KernelSpace]] = {
    kind.__name__: kind
    for kind in (BSpline, PeriodicSpline, TensorSpline, Fourier, GaussianKernel, LaplacianKernel, MaternKernel)
}


def describe(space: DictionarySpace | KernelSpace) -> Header:
    if not is_dataclass(space) or type(space) not in SAVED.values():
        raise DataError(
            f"a {type(space).__name__} holds your own function, which cannot be stored without pickle; to save, fit "
            f"with one of {', '.join(SAVED)}, or add a class that is only numbers to trek.spaces.records.SAVED"
        )
    if isinstance(space, TensorSpline):
        return {"type": "TensorSpline", "settings": {"axes": list(map(asdict, space.axes))}}
    return {"type": type(space).__name__, "settings": asdict(space)}


def rebuild(record: Header) -> DictionarySpace | KernelSpace:
    if record["type"] not in SAVED:
        raise LookupError(f"its space {record['type']!r} is not in trek.spaces.records.SAVED")
    if record["type"] == "TensorSpline":
        return TensorSpline([BSpline(**axis) for axis in record["settings"]["axes"]])
    return SAVED[record["type"]](**record["settings"])
