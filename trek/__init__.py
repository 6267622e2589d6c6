"""Covariance smoothing and functional PCA for curves seen at irregular times with noise.

>>> import trek
>>> curves = trek.simulate(trek.BrownianMotion(), n=100, points=(5, 15), noise=0.1, seed=0)
>>> trek.fit(curves).fpca(2).scores(curves).shape
(100, 2)
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.3.0"

if TYPE_CHECKING:
    from trek import operators as operators
    from trek import plot as plot
    from trek import solvers as solvers
    from trek._util.errors import DataError as DataError
    from trek._util.errors import FitWarning as FitWarning
    from trek._util.errors import TooLargeError as TooLargeError
    from trek.data.curves import Curves as Curves
    from trek.estimators.methods import Krylov as Krylov
    from trek.estimators.methods import Likelihood as Likelihood
    from trek.fpca.components import Components as Components
    from trek.fpca.fitting import fit as fit
    from trek.fpca.model import Model as Model
    from trek.fpca.model import load as load
    from trek.fpca.prediction import Prediction as Prediction
    from trek.io.reading import read as read
    from trek.io.streaming import stream as stream
    from trek.operators.moments.pooling import Moments as Moments
    from trek.processes import BrownianBridge as BrownianBridge
    from trek.processes import BrownianMotion as BrownianMotion
    from trek.processes import GaussianProcess as GaussianProcess
    from trek.processes import IntegratedBrownianMotion as IntegratedBrownianMotion
    from trek.processes import OrnsteinUhlenbeck as OrnsteinUhlenbeck
    from trek.processes import Process as Process
    from trek.processes import simulate as simulate
    from trek.spaces.bsplines import BSpline as BSpline
    from trek.spaces.dictionaries import Dictionary as Dictionary
    from trek.spaces.dictionaries import Fourier as Fourier
    from trek.spaces.kernels import GaussianKernel as GaussianKernel
    from trek.spaces.kernels import Kernel as Kernel
    from trek.spaces.kernels import LaplacianKernel as LaplacianKernel
    from trek.spaces.kernels import MaternKernel as MaternKernel
    from trek.spaces.tensors import TensorSpline as TensorSpline

# Names are imported on first use, so that `import trek` and `trek --help` cost nothing.
_MODULES = {
    "fpca.components": "Components",
    "data.curves": "Curves",
    "_util.errors": "DataError FitWarning TooLargeError",
    "io.reading": "read",
    "io.streaming": "stream",
    "fpca.fitting": "fit",
    "estimators.methods": "Krylov Likelihood",
    "fpca.model": "Model load",
    "operators.moments.pooling": "Moments",
    "fpca.prediction": "Prediction",
    "processes": (
        "BrownianBridge BrownianMotion GaussianProcess IntegratedBrownianMotion OrnsteinUhlenbeck Process simulate"
    ),
    "spaces.bsplines": "BSpline",
    "spaces.dictionaries": "Dictionary Fourier",
    "spaces.kernels": "GaussianKernel Kernel LaplacianKernel MaternKernel",
    "spaces.tensors": "TensorSpline",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name in ("operators", "plot", "sklearn", "solvers"):
        return import_module(f".{name}", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'trek' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "operators", "plot", "solvers", "__version__"]
