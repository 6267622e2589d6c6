"""A paragraph for the methods section of a paper, true of one fit."""

import numpy as np

from trek import __version__
from trek.cli.description import when
from trek.data.clock import Clock
from trek.data.frames import SIZES
from trek.estimators.families.gaussian import Gaussian
from trek.estimators.methods import Krylov
from trek.fpca.components import Components
from trek.fpca.model import Model
from trek.fpca.summary import space_name
from trek.spaces.bsplines import BSpline
from trek.spaces.periodic import PeriodicSpline


def paragraph(pcs: Components) -> str:
    model = pcs.model
    shares = ", ".join(f"{share:.1%}" for share in pcs.explained[:5]) + ", …" * (len(pcs) > 5)
    kept = "The first component explains" if len(pcs) == 1 else f"The first {len(pcs)} components explain"
    units = "Curves" if model.extent.subjects == 1 else "Subjects"
    sentences = [
        _data(model),
        _krylov(model) if isinstance(model.method, Krylov) else _likelihood(model),
        *_extras(pcs),
        f"{kept} {pcs.explained.sum():.1%} of the variance" + f" ({shares})" * (len(pcs) > 1) + ".",
        "Scores and trajectories are conditional expectations given each subject's observations "
        "(Yao, Müller and Wang, 2005, JASA 100, 577–590).",
        f"{units} were taken as independent, and the times of observation as unrelated to unobserved values.",
    ]
    return " ".join(sentences)


def _data(model: Model) -> str:
    extent = model.extent
    clock = model.clock
    subjects = f"{extent.subjects or extent.curves:,} subjects'" if extent.subjects != 1 else "subject's"
    span = ""
    if not model.box.low.ndim:
        unit = "" if clock == Clock() or clock.dated else f" {clock}"
        span = f", observed from {when(extent.low, clock)} to {when(extent.high, clock)}{unit},"
    return (
        f"The {subjects} {extent.points:,} measurements{span} were analysed by functional "
        f"principal component analysis, with trek {__version__}."
    )


def _basis(model: Model) -> str:
    space = model.space
    if isinstance(space, BSpline | PeriodicSpline):
        return f"a basis of {space.size} {'periodic ' * space.periodic}B-splines of degree {space.degree}"
    return f"the space {space_name(model)}"


def _krylov(model: Model) -> str:
    penalty = f" and the penalty {model.penalty:.3g}" * bool(model.penalty)
    rules = {"lcurve": "at the corner of the L-curve", "cv": "by cross-validation", "converged": "at convergence"}
    rule = rules.get(str(getattr(model.method, "stop", "")), "as set in advance")
    return (
        f"The covariance was fitted to the products of each subject's distinct observations by least squares in "
        f"{_basis(model)}, with a Krylov solver{penalty} (Yun and Panaretos, arXiv:2501.08265), stopped {rule} "
        f"after {model.iterations} iterations."
    )


def _likelihood(model: Model) -> str:
    estimate = model.estimate
    parts = f"{estimate.rank} smooth factor{'s' * (estimate.rank != 1)}"
    how = "penalized maximum likelihood"
    if estimate.remainder is not None:
        parts = f"{parts} and a Gaussian-process remainder" if estimate.rank else "a smooth Gaussian process"
        parts = ("a random intercept, " if model.box.periodic else "a random intercept and slope, ") * bool(
            estimate.lines
        ) + parts
        how = "maximizing a variational bound on the marginal likelihood, which also chose the smoothness"
    return f"Each curve was modelled as a mean plus {parts}, in {_basis(model)}, and these were fitted by {how}."


def _families(model: Model) -> list[str]:
    sentences = []
    for name in model.outcomes or [None]:
        family = model.family_of(name)
        if family != Gaussian():
            values = "The values" if name is None else f"The values of {name}"
            given = [(role, getattr(model.columns, role)) for role in SIZES if role in family.takes]
            sizes = "".join(
                f", with the {role} {size:g}" if isinstance(size, float) else f", with the {role} {size}"
                for role, size in given
                if size is not None
            )
            sentences.append(
                f"{values} were modelled by the {family.name} family{sizes}, so that the curves, their errors, the "
                f"effects and the components are on the {family.link.name} scale."
            )
    if model.estimate.censored:
        sentences.append(
            f"{model.estimate.censored:,} censored values counted by the probability of lying beyond their limits."
        )
    if model.estimate.inexact:
        sentences.append(
            "The likelihood was approximated by expectation propagation (Minka, 2001, Proc. UAI, 362–369)."
        )
    return sentences


def _extras(pcs: Components) -> list[str]:
    model = pcs.model
    noise = model.prior.noise
    sentences = _families(model)
    if model.estimate.levels:
        sentences.append(
            f"The {model.extent.curves:,} curves were nested in the subjects, with one such random function for each "
            "subject and one for each curve (Di, Crainiceanu, Caffo and Punjabi, 2009, Ann. Appl. Stat. 3, 458–488); "
            f"the intraclass correlation was {model.icc():.2f}."
        )
    if model.box.periodic:
        sentences.append(f"Every function of time had the period {float(model.box.high - model.box.low):.6g}.")
    if model.outcomes:
        scaled = ", each divided by its average standard deviation" * bool(np.ptp(list(pcs.scales.values())))
        sentences.append(f"The outcomes {', '.join(map(str, model.outcomes))} were modelled jointly{scaled}.")
    elif model.family_of(None).noisy:
        changing = " on average; it changed over time" * (noise.variances is not None)
        sentences.append(f"The standard deviation of the independent errors was {noise.average**0.5:.3g}{changing}.")
    if model.columns.weight is not None:
        sentences.append(f"Each error variance was divided by the known weight {model.columns.weight}.")
    if model.columns.covariates:
        names = ", ".join(map(str, model.columns.covariates))
        sentences.append(f"The mean depended on {names}, with effects that vary smoothly over time.")
    if model.estimate.screen or model.estimate.suspects:
        count = model.estimate.outliers
        found = f"{count:,} were left out" if count else "none was left out"
        sentences.append(f"Observations were screened for gross errors by their deletion residuals; {found}.")
    return sentences
