"""Covariance smoothing and functional PCA for curves seen at irregular times with noise.

>>> import trek
>>> curves = trek.simulate(trek.BrownianMotion(), n=100, points=(5, 15), noise=0.1, seed=0)
>>> trek.fit(curves).fpca(2).scores(curves).shape
(100, 2)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from . import operators as operators
    from . import plot as plot
    from .components import Components as Components
    from .curves import Curves as Curves
    from .errors import DataError as DataError
    from .errors import FitWarning as FitWarning
    from .errors import TooLargeError as TooLargeError
    from .files.reading import read as read
    from .files.streaming import stream as stream
    from .fitting import fit as fit
    from .methods import Krylov as Krylov
    from .methods import Likelihood as Likelihood
    from .model import Model as Model
    from .model import load as load
    from .moments.moments import Moments as Moments
    from .prediction import Prediction as Prediction
    from .processes import BrownianBridge as BrownianBridge
    from .processes import BrownianMotion as BrownianMotion
    from .processes import GaussianProcess as GaussianProcess
    from .processes import IntegratedBrownianMotion as IntegratedBrownianMotion
    from .processes import OrnsteinUhlenbeck as OrnsteinUhlenbeck
    from .processes import Process as Process
    from .processes import simulate as simulate
    from .spaces.bsplines import BSpline as BSpline
    from .spaces.dictionaries import Dictionary as Dictionary
    from .spaces.dictionaries import Fourier as Fourier
    from .spaces.kernels import GaussianKernel as GaussianKernel
    from .spaces.kernels import Kernel as Kernel
    from .spaces.kernels import LaplacianKernel as LaplacianKernel
    from .spaces.kernels import MaternKernel as MaternKernel

# Names are imported on first use, so that `import trek` and `trek --help` cost nothing.
_MODULES = {
    "components": "Components",
    "curves": "Curves",
    "errors": "DataError FitWarning TooLargeError",
    "files.reading": "read",
    "files.streaming": "stream",
    "fitting": "fit",
    "methods": "Krylov Likelihood",
    "model": "Model load",
    "moments.moments": "Moments",
    "prediction": "Prediction",
    "processes": (
        "BrownianBridge BrownianMotion GaussianProcess IntegratedBrownianMotion OrnsteinUhlenbeck Process simulate"
    ),
    "spaces.bsplines": "BSpline",
    "spaces.dictionaries": "Dictionary Fourier",
    "spaces.kernels": "GaussianKernel Kernel LaplacianKernel MaternKernel",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("operators", "plot", "sklearn"):
        return import_module(f".{name}", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'trek' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "operators", "plot", "__version__"]
