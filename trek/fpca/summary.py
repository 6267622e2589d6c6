"""The text of `Model.summary`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from trek._util.arrays import Array
from trek.data.clock import Clock
from trek.estimators.estimate import Noise
from trek.estimators.families.base import Family
from trek.estimators.families.gaussian import Gaussian
from trek.estimators.methods import Krylov
from trek.fpca.components import Components
from trek.fpca.fitted import Fitted

LISTED = 8  # the most components that are listed
UNEVEN_KNOTS = 2  # knot spacing is reported once the widest gap is this many times the narrowest
UNEQUAL_SCALES = 1.25  # the kurtosis from which the curves' scales change their bands visibly


class Results(NamedTuple):
    """The results that a summary lists."""

    components: Components[Fitted]
    tests: dict[str, float]  # the p-value of each covariate
    icc: float | None  # for repeats
    standing: dict[str, int]  # for each part, the number of components that stand out from the noise
    shares: dict[str, Array]  # for each level of repeats, the shares of its variance that its components explain


def summary(model: Fitted, results: Results) -> str:
    """A few lines on the data, the choices and the leading components."""
    extent, components = model.extent, results.components
    unit = "" if model.clock == Clock() else f" in {model.clock}"
    subjects = f" of {extent.subjects:,} subject{'s' * (extent.subjects > 1)}" * bool(extent.subjects)
    times = f"{model.box}{unit}" + ", periodic" * model.box.periodic
    lines = [
        f"data        {extent.curves:,} curves{subjects}, {extent.points:,} observations, times {times}",
        f"space       {model.surface.basis.single.name}{_knots(model)}",
        f"method      {_method(model)}",
    ]
    noise = model.prior.noise
    names = [f"{name}: " for name in model.outcomes] or [""]
    weighted = model.columns.weight is not None
    families = model.estimate.families
    if not families.gaussian:
        lines += [f"family      {name}{_family(families[k])}" for k, name in enumerate(names)]
    if model.estimate.censored:
        lines.append(
            f"censored    {model.estimate.censored:,} of the observations are known only to lie beyond a limit"
        )
    lines += [
        f"noise       {name}{_noise(each, weighted)}"
        for k, (name, each) in enumerate(zip(names, noise.outcomes or [noise], strict=True))
        if families[k].noisy
    ]
    if model.outcomes:
        scales = ", ".join(f"{name} by {scale:.3g}" for name, scale in components.scales.items())
        lines.append(f"outcomes    for the joint components, divided: {scales}")
    lines += [
        f"covariate   {name}: p = {chance:.2g} for no effect at any time" for name, chance in results.tests.items()
    ]
    if model.estimate.screen or model.estimate.suspects:
        lines.append(f"outliers    {_outliers(model)}")
    if model.estimate.kurtosis > UNEQUAL_SCALES:
        lines.append("curves      some are much more erratic than others, so each gets a band of its own width")
    if results.icc is not None:
        lines.append(
            f"levels      {results.icc:.1%} of the variance lies between subjects (the intraclass correlation)"
        )
        for part in ("between", "within"):
            shares = ", ".join(f"{share:.1%}" for share in results.shares[part][:LISTED])
            lines.append(f"{part:<12}components that explain {shares}; {_standing(results.standing[part])}")
    elif model.has_bands:
        lines.append(f"components  {_standing(results.standing['total'])}")
    lines.append("component   eigenvalue   explained   cumulative")
    rows = zip(components.eigenvalues[:LISTED], components.explained, np.cumsum(components.explained), strict=False)
    lines += [f"{k:<12}{value:>10.4g}{share:>12.1%}{total:>13.1%}" for k, (value, share, total) in enumerate(rows, 1)]
    return "\n".join(lines + [f"note        {note}" for note in model.notes])


def _standing(count: int) -> str:
    return {0: "none stands", 1: "1 stands"}.get(count, f"{count} stand") + " out from the noise"


def _family(family: Family) -> str:
    if family == Gaussian():
        return family.name
    top = f" out of {family.unit:g}" * (family.unit > 1)
    return f"{family.name}{top}; the noise, the effects and the components are on the {family.link.name} scale"


def _knots(model: Fitted) -> str:
    gaps = np.diff(np.unique(getattr(model.space, "landmarks", ())))
    if not len(gaps) or gaps.max() < UNEVEN_KNOTS * gaps.min():
        return ""
    return f", with knots from {gaps.min():.3g} to {gaps.max():.3g} apart"


def _method(model: Fitted) -> str:
    estimate = model.estimate
    if isinstance(model.method, Krylov):
        stop = f"stop {model.method.stop} at iteration {model.iterations}"
        return f"Krylov, {stop}, penalty {model.penalty:.3g}, engine {model.engine}"
    state = f"{'converged' if model.converged else 'NOT converged'} in {model.iterations} steps"
    if estimate.remainder is None:
        return f"Likelihood, rank {estimate.rank}, penalty {model.penalty:.3g}, {state}"
    own = "a level" if model.box.periodic else "a line"
    lines = f"{own} for each subject{' and each curve' * bool(estimate.levels)}, " * bool(estimate.lines)
    factors = f"{estimate.rank} smooth factor{'s' * (estimate.rank > 1)}" if estimate.rank else "no factor"
    return f"Likelihood: {lines}{factors}, and a Gaussian process for the rest; {state}"


def _noise(noise: Noise, weighted: bool) -> str:
    text = f"variance {noise.average:.4g}, sd {np.sqrt(noise.average):.4g}"
    text += " at weight 1" * weighted
    variances = noise.variances
    if variances is None:
        return text
    low, high = np.sqrt([variances.min(), variances.max()])
    return f"{text} on average; it changes over time, from sd {low:.3g} to {high:.3g}"


def _outliers(model: Fitted) -> str:
    count = model.estimate.outliers
    suspects = model.estimate.suspects
    if not count:
        return f"none left out; about {suspects:,} observations look suspect" if suspects else "none found"
    share = f"{count:,} of {model.extent.points:,} observations ({100 * count / model.extent.points:.2g}%)"
    return f"{share} were left out as gross errors; model.outliers(curves) or outliers.csv lists them"
