"""`fit`: checks the three choices (curves, space, method), and hands them to their estimator."""

import sys
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from trek._util.errors import DataError, FitWarning, check_choice
from trek._util.threads import serial_blas
from trek.data.curves import Curves
from trek.data.scan import FOLDS
from trek.data.sources import Source, sample
from trek.estimators.estimate import Estimate
from trek.estimators.krylov import dictionary
from trek.estimators.likelihood import estimation
from trek.estimators.methods import MEANS, Krylov, Likelihood
from trek.fpca.model import Model
from trek.operators.moments.sums import Moments, Sums, folds_of
from trek.spaces.basis import DictionarySpace
from trek.spaces.bsplines import BSpline
from trek.spaces.domain import Box
from trek.spaces.kernels import KernelSpace
from trek.spaces.sections import factor

Method = Krylov | Likelihood
SHORT_SPAN = 0.7  # of the domain: where no curve covers more, the covariance's corners are extrapolated


def fit(
    curves: Any,
    space: Any = None,
    method: Method | None = None,
    mean: str = "center",
    *,
    domain: tuple[float, float] | None = None,
    id: str = "id",
    time: str = "time",
    value: str = "value",
) -> Model:
    """Estimate the mean, the covariance and the noise variance of curves.

    Parameters
    ----------
    curves : Curves, Moments, a stream from `trek.stream`, or a long pandas or Dask DataFrame
    space : a space or a list of them, optional
        A list is chosen among by five-fold cross-validation over curves. By default cubic B-splines: as many as
        the data ask for with `Likelihood`, and 10 with `Krylov`.
    method : Likelihood or Krylov, optional
        By default ``Likelihood()`` for dictionaries, ``Krylov(stop="cv")`` for kernels, ``Krylov()`` for Moments.
    mean : "center", "plugin" or "zero"
        Subtract the fitted mean from the values; subtract μ ⊗ μ from the fitted second moment; or take μ = 0.
        `Likelihood` estimates the mean jointly for both of the first two.
    domain : (low, high), optional
        For the default space, and for any other that has none of its own.
    id, time, value : str
        The columns of a DataFrame.

    Examples
    --------
    >>> import trek
    >>> curves = trek.simulate(trek.BrownianMotion(), n=200, seed=1)
    >>> model = trek.fit(curves, trek.BSpline(10, domain=(0, 1)), trek.Krylov(stop=5), mean="zero")
    >>> model.covariance([0.25, 0.5]).shape
    (2, 2)
    """
    check_choice("mean", mean, MEANS)
    if not isinstance(method, Krylov | Likelihood | None):
        raise DataError(f"method must be trek.Likelihood(...) or trek.Krylov(...), not {method!r}")
    source = _as_source(curves, id, time, value)
    if not source.extent.paired:
        raise DataError("no curve has two points, so nothing shows how values covary; check the id column")
    with serial_blas():
        if isinstance(source, Moments):
            model = _fit_moments(source, space, method or Krylov(), mean)
        elif isinstance(space, list | tuple):
            model = _fit_best(source, space, method, mean, domain)
        else:
            model = _fit_one(source, space, method, mean, domain)
    notes = _reservations(model)
    for note in notes:
        warnings.warn(note, FitWarning, stacklevel=2)
    return replace(model, notes=notes)


def _as_source(data: Any, id: str, time: str, value: str) -> Source | Moments:
    if isinstance(data, Curves | Moments | Source):
        return data
    if "dask" in sys.modules and hasattr(data, "npartitions"):
        from trek.data.cluster import Partitions

        return Partitions(data, id, time, value)
    if hasattr(data, "columns"):
        return Curves.from_long(data, id, time, value)
    raise DataError(f"fit needs Curves, Moments or a DataFrame, not {type(data).__name__}; trek.read reads files")


def _fit_moments(moments: Moments, space: Any, method: Method, mean: str) -> Model:
    if not isinstance(method, Krylov) or method.engine != "auto":
        raise DataError("Moments hold sums, not curves: they can be fitted by Krylov with engine='auto' only")
    if space is not None and (not isinstance(space, DictionarySpace) or space.on(moments.extent) != moments.space):
        raise DataError(f"these Moments were computed in {moments.space}, not in {space}")
    estimate = dictionary.from_sums(moments.sums, moments.extent.points, method, mean)
    return Model(estimate, moments.space, method, mean, Box.of(moments.space.ends), moments.extent, moments.clock)


def _fit_one(source: Source, space: Any, method: Method | None, mean: str, domain: Any) -> Model:
    extent = source.extent
    if isinstance(space, KernelSpace):
        method = method or Krylov(stop="cv")
        estimate, box = _fit_kernel(source, space, method, mean, domain)
        return Model(estimate, space, method, mean, box, extent, source.clock)
    if not isinstance(space, DictionarySpace | None):
        raise DataError(f"space must be one such as trek.BSpline(10) or trek.GaussianKernel(2), not {space!r}")
    method, given = method or Likelihood(), space or BSpline()
    if given.domain is None and domain is not None:
        given = replace(given, domain=domain)  # type: ignore[type-var]
    basis = given.on(extent)
    source.reduce(partial(_check, basis))
    if isinstance(method, Likelihood):
        estimate = estimation.estimate(source, basis, method, mean, resize=space is None)
    elif isinstance(source, Curves):
        estimate = dictionary.from_curves(source, basis, _folds(source, basis.ends, method), method, mean)
    elif method.engine == "auto":
        estimate = dictionary.from_sums(source.reduce(partial(_sums, basis, method)), extent.points, method, mean)
    else:
        raise DataError("engine='blocks' needs the curves in memory")
    box = Box.of(basis.ends, None if given.domain else extent.points)
    return Model(estimate, estimate.surface.basis, method, mean, box, extent, source.clock)


def _check(basis: DictionarySpace, curves: Curves) -> int:
    basis.check(curves)
    return 0


def _folds(curves: Curves, ends: tuple[float, float], method: Krylov) -> Any:
    return folds_of(curves, *ends) if "cv" in (method.stop, method.penalty) else None


def _sums(basis: DictionarySpace, method: Krylov, curves: Curves) -> Sums:
    return Sums.of(curves, basis, _folds(curves, basis.ends, method))


def _fit_kernel(curves: Source, kernel: KernelSpace, method: Method, mean: str, domain: Any) -> tuple[Estimate, Box]:
    from trek.estimators.krylov import rkhs

    if not isinstance(curves, Curves):
        raise DataError("a kernel needs the curves in memory; streams and Dask frames take dictionary spaces")
    box = Box.of((curves.times.min(axis=0), curves.times.max(axis=0)), len(curves.values))
    if domain is not None:
        box = Box.of(domain)
        box.admit(curves.times, "error", curves)
    if (box.low == box.high).all():
        raise DataError("every observation is at the same time: curves need two distinct times")
    if isinstance(method, Likelihood):
        basis = factor(kernel, curves.times.astype(float), box, 25 * curves.times.ndim)[0]
        return estimation.estimate(curves, basis, method, mean), box
    folds = _folds(curves, (curves.extent.low, curves.extent.high), method)
    return rkhs.estimate(curves, kernel, box, folds, method, mean), box


def _fit_best(source: Source, spaces: Any, method: Method | None, mean: str, domain: Any) -> Model:
    """Refit each space without each fold, and keep the one that predicts the held-out curves best."""
    if not spaces:
        raise DataError("the list of spaces is empty")
    curves, extent = sample(source, 20_000), source.extent
    folds, losses = folds_of(curves, extent.low, extent.high), np.zeros(len(spaces))
    paired = curves.counts > 1
    usable = [held for held in (folds == k for k in range(FOLDS)) if paired[held].any() and paired[~held].any()]
    if not usable:
        raise DataError("too few curves with two points to choose among spaces by cross-validation")
    whole = domain or (curves.times.min(axis=0), curves.times.max(axis=0))
    for held in usable:
        training, test = curves[~held], curves[held]
        models = [_fit_one(training, space, method, mean, whole) for space in spaces]
        if all(isinstance(model.method, Likelihood) for model in models):
            losses += [model.prior.deviance(test) for model in models]
            continue
        # Products are taken about one mean for all, so that the losses differ by the covariances alone.
        residuals = min((test.values - model.mean(test.times) for model in models), key=lambda r: r @ r)
        losses += [model.prior.product_loss(test.with_values(residuals)) for model in models]
    model = _fit_one(source, spaces[int(np.argmin(losses))], method, mean, domain)
    return replace(model, candidates=tuple(zip(map(repr, spaces), losses.tolist(), strict=True)))


def _reservations(model: Model) -> tuple[str, ...]:
    notes, extent = [], model.extent
    if not model.converged:
        notes.append(f"the fit did not converge in {model.iterations} iterations; raise max_iter, or add a penalty")
    if not model.box.low.ndim and extent.span < SHORT_SPAN * (length := float(model.box.high - model.box.low)):
        notes.append(
            f"no curve spans more than {extent.span:.4g} of the domain's {length:.4g}: "
            "the covariance between times farther apart is extrapolated"
        )
    return tuple(notes)
