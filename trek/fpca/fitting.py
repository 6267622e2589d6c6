"""`fit`, which checks the curves, the space and the method, finds the domain, and hands over to the method."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np

from trek._util.errors import DataError, FitWarning, check_choice
from trek._util.progress import progress
from trek._util.threads import serial_blas
from trek.data.copies import Census
from trek.data.covariates import code_notes, terms_of
from trek.data.curves import Curves
from trek.data.frames import Columns, Reference
from trek.data.legend import Legend
from trek.data.periods import Length
from trek.data.selection import Where
from trek.data.sources import Filtered, Source
from trek.estimators.estimate import Estimate
from trek.estimators.families.advice import advice
from trek.estimators.families.outcomes import Choice, Families, naming_rows
from trek.estimators.fitting import Plan, estimate, held_out_losses, informative
from trek.estimators.krylov import dictionary
from trek.estimators.methods import Krylov, Likelihood, Method
from trek.estimators.outliers.screening import inliers
from trek.estimators.prior import Prior
from trek.estimators.settings import MEANS
from trek.estimators.uncertainty import Uncertainties
from trek.fpca.model import Model
from trek.fpca.periods import one_period, wrapped
from trek.operators.moments.pooling import Moments
from trek.spaces import DictionarySpace, KernelSpace, Space
from trek.spaces.domain import Box, Domain
from trek.spaces.periodic import periodic_space
from trek.spaces.tensors import in_dimensions

if TYPE_CHECKING:
    import dask.dataframe as dd
    import pandas as pd

FEW_SUBJECTS = 5  # repeated curves of fewer subjects get a warning
SHORT_SPAN = 0.7  # if no curve covers this share of the domain, the covariance's corners are extrapolated


def fit(
    curves: Source | Moments | pd.DataFrame,
    space: Space | Sequence[Space | None] | None = None,
    method: Method | None = None,
    mean: str = "center",
    *,
    family: Choice = None,
    period: Length | None = None,
    domain: Domain | None = None,
    id: str = "id",
    time: str | Sequence[str] = "time",
    value: str | Sequence[str] = "value",
    weight: str | None = None,
    outcome: str | None = None,
    covariates: Sequence[str] = (),
    censored: str | None = None,
    trials: str | float | None = None,
    exposure: str | float | None = None,
    repeat: str | None = None,
    cut: Length | None = None,
    where: Where | None = None,
    reference: Reference | None = None,
) -> Model:
    """Estimate the mean, the covariance and the noise variance of curves.

    Parameters
    ----------
    curves : Curves, Moments, a stream from `trek.stream`, or a long pandas or Dask DataFrame
        The data.
    space : a space or a list of them, optional
        From a list, five-fold cross-validation over curves chooses one. The default is cubic B-splines: on knots that
        follow the visits with `Likelihood`, and 10 with `Krylov`. For points in two or three dimensions, a `BSpline`
        stands for its tensor product over the axes.
    method : Likelihood or Krylov, optional
        By default ``Likelihood()`` for dictionaries, ``Krylov(stop="cv")`` for kernels, ``Krylov()`` for Moments.
    mean : "center", "plugin" or "zero"
        Subtract the fitted mean from the values; subtract μ ⊗ μ from the fitted second moment; or take μ = 0.
        `Likelihood` estimates the mean jointly for both of the first two.
    family : "gaussian", "lognormal", "poisson" or "binomial", or a dict of them by outcome
        The distribution of a value given its curve. The default is "gaussian", with a note if another may suit better.
    period : number or duration, optional
        The length of the period, such as 24 or "24h". Times wrap around, and every function of time is periodic.
    domain : (low, high), optional
        The domain of the default space, and of any other space that has none of its own.
    id, time, value, weight, outcome, covariates, censored, trials, exposure, repeat, cut, where, reference
        The columns and the rows of a DataFrame, as for `Curves.from_long`. The frame gets the checks of a file.

    Returns
    -------
    Model
        The fit. Its `notes` are also issued as `FitWarning`.

    References
    ----------
    Yun and Panaretos, Fast and cheap Krylov-based covariance smoothing, arXiv:2501.08265.

    Examples
    --------
    >>> import trek
    >>> curves = trek.simulate(trek.BrownianMotion(), n=200, seed=1)
    >>> model = trek.fit(curves, trek.BSpline(10, domain=(0, 1)), trek.Krylov(stop=5), mean="zero")
    >>> model.covariance([0.25, 0.5]).shape
    (2, 2)
    """
    check_choice("mean", mean, MEANS)
    if not isinstance(method, Method | None):
        raise DataError(f"method must be trek.Likelihood(...) or trek.Krylov(...), not {method!r}")
    roles = id, time, value, weight, outcome, covariates, censored, trials, exposure, repeat
    source, cautions = _as_source(curves, Columns.of(*roles, cut, where, reference))
    _require_pairs(source)
    with serial_blas(), progress("fitting"), naming_rows(curves, source):
        if isinstance(source, Moments):
            _refuse_families("Moments", family)
            if period is not None:
                raise DataError("Moments have their space already; for a period, compute them in trek.Fourier")
            model = _fit_moments(source, space, method or Krylov(), mean)
        else:
            model = _fit_curves(source, space, method, mean, domain, family, period)
    notes = cautions + model.notes + _reservations(model)
    for note in notes:
        warnings.warn(note, FitWarning, stacklevel=2)
    return replace(model, notes=notes, legend=getattr(source, "legend", Legend()))


def _as_source(data: Source | Moments | pd.DataFrame, columns: Columns) -> tuple[Source | Moments, tuple[str, ...]]:
    """Convert the data to a source. Also returns the warnings about a frame."""
    own = getattr(data, "columns", Columns())
    if isinstance(data, Curves):
        if columns.reference:
            data = replace(data, columns=own._replace(reference=tuple(dict(own.reference + columns.reference).items())))
        data = data.cut(columns.cut) if columns.cut else data
        columns = columns._replace(cut=None, reference=())
    for name in Columns._fields[3:] if isinstance(own, Columns) else ():
        if getattr(columns, name) not in (None, (), getattr(own, name)):
            raise DataError(f"{name}= applies to a DataFrame; give it where the curves are made or read")
    if isinstance(data, Curves | Moments):
        return data, ()
    if "dask" in sys.modules and hasattr(data, "npartitions"):
        from trek.data.cluster import Partitions

        partitions = Partitions(cast("dd.DataFrame", data), columns)
        return partitions, partitions.cautions
    if isinstance(data, Source):
        return data, ()
    if not hasattr(data, "columns"):
        raise DataError(f"fit needs Curves, Moments or a DataFrame, not {type(data).__name__}; trek.read reads files")
    from trek.io.checks.frames import checked  # the reader's checks, which arrays and streams do without

    return checked(data, columns.within(set(data.columns)) if columns == Columns() else columns)


def _require_pairs(source: Source | Moments) -> None:
    extent = source.extent
    if not extent.paired:
        raise DataError("no curve has two points, so nothing shows how values covary; check the id column")
    if extent.paired > 1:
        return
    seen = extent.curves if isinstance(source, Moments) else source.reduce(_count_seen)
    if seen == 1 and extent.span:  # with no span, the cause to name is that all times are the same
        advice = "it takes two repeats or more" if extent.subjects else "check the id column, or cut it into repeats"
        raise DataError(f"there is only one curve, and one curve has no covariance; {advice}")


def _refuse_families(user: str, family: Choice) -> None:
    for name in family.values() if isinstance(family, Mapping) else [family]:
        if name not in (None, "gaussian"):
            raise DataError(f"{user} cannot fit the family {name!r}: give the curves and method=trek.Likelihood()")


def _count_seen(curves: Curves) -> int:
    return int(np.count_nonzero(curves.counts))


def _fit_curves(
    source: Source,
    space: object,
    method: Method | None,
    mean: str,
    domain: Domain | None,
    family: Choice,
    period: Length | None,
) -> Model:
    spaces = list(space) if isinstance(space, list | tuple) else [space]
    methods = [method or (Krylov(stop="cv") if isinstance(each, KernelSpace) else Likelihood()) for each in spaces]
    if any(isinstance(each, Krylov) for each in methods):
        _refuse_families("Krylov", family)
        source.columns.refuse_extras("Krylov")
    families = Families.of(family, source)
    census = Census.of(source)
    used = informative(source, census) if all(isinstance(each, Likelihood) for each in methods) else source
    copies = source.extent.points - used.extent.points
    used, levels = _with_levels(used)
    if period is not None:
        domain = one_period(source, period, domain)
        used = wrapped(used, Box.of(domain, periodic=True))
        spaces = [periodic_space(each, domain) for each in spaces]
    plans = [
        _settle(used, *choice, mean, domain, families, period is not None)
        for choice in zip(spaces, methods, strict=True)
    ]
    losses = held_out_losses(used, plans).tolist() if isinstance(space, list | tuple) else []
    plan = plans[int(np.argmin(losses or [0]))]
    used = wrapped(used, plan.box)
    fitted = replace(estimate(used, plan), copies=copies)
    hints = code_notes(used) + advice(used, families, family) if isinstance(plan.method, Likelihood) else ()
    return Model(
        estimate=fitted,
        space=cast(Space, fitted.surface.basis.single) if plan.default else plan.space,
        method=plan.method,
        mean_mode=mean,
        box=plan.box,
        extent=replace(source.extent, low=used.extent.low, high=used.extent.high)
        if plan.box.periodic
        else source.extent,
        clock=source.clock,
        notes=census.notes(source.extent.points, copies) + levels + hints + fitted.notes,
        candidates=tuple(zip(map(repr, spaces), losses, strict=False)),
        columns=source.columns,
        evidence=None if fitted.mean_error is None else _evidence(fitted, used),
    )


def _with_levels(source: Source) -> tuple[Source, tuple[str, ...]]:
    """Drop the repeats if they cannot show two levels. Also returns a note on that, or on too few subjects."""
    subjects, curves = source.extent.subjects, source.extent.curves
    if not subjects or FEW_SUBJECTS <= subjects < curves:
        return source, ()
    if 1 < subjects < curves:
        return source, (f"there are only {subjects} subjects, so all that lies between subjects is very uncertain",)
    note = (
        "there is only one subject, so only the level within it is fitted: the mean, the bands and the tests are of "
        "that subject, not of a population"
        if subjects == 1
        else "no subject has two curves, so the levels within and between subjects cannot be told apart, and only "
        "their total is fitted"
    )
    return Filtered.of(source, partial(replace, repeats=None)), (note,)


def _settle(
    source: Source, space: object, method: Method, mean: str, domain: Domain | None, families: Families, periodic: bool
) -> Plan:
    """Fill in the space and the domain wherever they were left to the data."""
    if not isinstance(space, Space | None):
        raise DataError(f"space must be one such as trek.BSpline(10) or trek.GaussianKernel(2), not {space!r}")
    chosen = space or method.default_space(source, domain, families, periodic)
    settled, box = in_dimensions(chosen, source.bounds[0].size).settle(source, domain)
    return Plan(
        space=settled,
        box=box,
        method=method,
        mean=mean,
        default=space is None,
        terms=terms_of(source),
        families=families,
    )


def _evidence(fitted: Estimate, source: Source) -> Uncertainties | Curves:
    """The uncertainty of the covariance. If the curves are in memory, a copy of them is kept to compute it later."""
    source = inliers(source, fitted.screen.left_out) if fitted.screen else source
    return source.copy() if isinstance(source, Curves) else Uncertainties.of(Prior.of(fitted), source)


def _fit_moments(moments: Moments, space: object, method: Method, mean: str) -> Model:
    if not isinstance(method, Krylov) or method.engine != "auto":
        raise DataError("Moments hold sums, not curves: they can be fitted by Krylov with engine='auto' only")
    if isinstance(space, DictionarySpace) and space.domain is None:
        space = space.on(moments.space.ends)
    if space not in (None, moments.space):
        raise DataError(f"these Moments were computed in {moments.space}, not in {space}")
    return Model(
        estimate=dictionary.from_sums(moments.sums, moments.extent.points, method, mean),
        space=moments.space,
        method=method,
        mean_mode=mean,
        box=moments.box,
        extent=moments.extent,
        clock=moments.clock,
    )


def _reservations(model: Model) -> tuple[str, ...]:
    notes = []
    if model.estimate.stop == "stalled":
        notes.append(
            f"the fit stalled after {model.iterations} iterations: no step would improve it, so it may be poor"
        )
    elif not model.converged:
        notes.append(f"the fit did not converge in {model.iterations} iterations; raise max_iter, or add a penalty")
    length = model.box.high - model.box.low
    if model.box.periodic and model.box.margin:
        notes.append(
            f"the period was read off the data as {length:.6g}, so that the first and the last time count as the same; "
            "if they are not, as the hours 0 and 23 are not, give it with period= or --period"
        )
    if not length.ndim and not model.box.periodic and model.extent.span < SHORT_SPAN * length:
        notes.append(
            f"no curve spans more than {model.extent.span:.4g} of the domain's {length:.4g}: "
            "the covariance between times farther apart is extrapolated"
        )
    return tuple(notes)
