"""One fit in words: a paragraph for the methods section of a paper, and the technical details."""

import numpy as np

from trek import __version__
from trek.cli.description import when
from trek.data.clock import Clock
from trek.data.frames import SIZES
from trek.data.selection import describe
from trek.estimators.families.gaussian import Gaussian
from trek.estimators.methods import Krylov
from trek.estimators.uncertainty import STANDS_OUT
from trek.fpca.bands import DRAWS
from trek.fpca.components import Components
from trek.fpca.model import Model
from trek.fpca.summary import UNEQUAL_SCALES


def paragraph(pcs: Components[Model]) -> str:
    """Say what was modelled and how it was tested. The paragraph states no finding."""
    model = pcs.model
    kept = "The first component, which explains" if len(pcs) == 1 else f"The first {len(pcs)} components, which explain"
    units = "Curves" if model.extent.subjects == 1 else "Subjects"
    extent = model.extent
    subjects = f"{extent.subjects or extent.curves:,} subjects'" if extent.subjects != 1 else "subject's"
    sentences = [
        f"The {subjects} {extent.points:,} measurements{span(model)} were analysed by functional principal component "
        f"analysis, with trek {__version__}.{rows(model)}",
        _krylov(model) if isinstance(model.method, Krylov) else _likelihood(model),
        *_extras(pcs),
        *_covariates(model),
        f"{kept} {pcs.explained.sum():.1%} of the variance, {'was' if len(pcs) == 1 else 'were'} kept.",
        *_inference(model),
        "Scores and trajectories are conditional expectations given each subject's observations "
        "(Yao, Müller and Wang, 2005, JASA 100, 577–590).",
        f"{units} were taken as independent, and the times of observation and of dropping out as unrelated to "
        + ("any values." if isinstance(model.method, Krylov) else "values that were not observed."),
    ]
    return " ".join(sentences)


def span(model: Model) -> str:
    """The range of the times, as a part of a sentence."""
    if model.box.low.ndim:
        return ""
    extent, clock = model.extent, model.clock
    unit = "" if clock == Clock() or clock.dated else f" {clock}"
    return f" from {'time ' * (clock == Clock())}{when(extent.low, clock)} to {when(extent.high, clock)}{unit}"


def rows(model: Model) -> str:
    """A sentence, with a leading space, on which rows were selected. It is empty if all were used."""
    return f" Only rows where {describe(model.columns.where)} were used." * bool(model.columns.where)


def _covariates(model: Model) -> list[str]:
    if model.estimate.effects is None:
        return []
    firsts = {term.covariate: term.first for term in model.estimate.effects.terms}
    names = [
        f"{name} ({'as a number' if first is None else f'with {first} as the reference level'})"
        for name, first in firsts.items()
    ]
    several = len(names) > 1
    return [
        f"The model for the mean included {', '.join(names[:-1]) + ' and ' * several + names[-1]}"
        + (", each with an additive effect" if several else ", with an effect")
        + " that could vary smoothly over time.",
        f"{'For each covariate, the' if several else 'The'} hypothesis of no effect at any time was tested by the "
        "largest absolute ratio of the estimate to its standard error, over a grid of times and all of the "
        f"covariate's levels{', for each outcome' * bool(model.outcomes)}; the p-value came from {DRAWS:,} simulations "
        "of that maximum under the null hypothesis, with an allowance for the degrees of freedom."
        + " The p-values were not adjusted for the number of tests."
        * (several or bool(model.outcomes)),
    ]


def _inference(model: Model) -> list[str]:
    if not model.has_bands:
        return []
    return [
        f"A component was said to stand out from the noise if its eigenvalue was over {STANDS_OUT:g} times the "
        "standard error that it would have if it were absent.",
        f"Standard errors of the mean{' and the effects' * bool(model.estimate.effects)} combined the sandwich "
        "estimator over subjects with the model's own, and allowed for the bias of smoothing; confidence bands have "
        "the level 95 %.",
    ]


def details(pcs: Components[Model]) -> list[tuple[str, str]]:
    """The internals of a fit in plain words, each with a heading."""
    model = pcs.model
    estimate = model.estimate
    ending = {"converged": "It converged", "max_iter": "It had not converged", "stalled": "It stalled"}[estimate.stop]
    lines = [("basis", f"Every function of time is built from {model.surface.basis.single.description}.")]
    if isinstance(model.method, Krylov):
        lines.append(("iteration", f"The solver was stopped after {model.iterations} steps."))
    else:
        lines.append(("iteration", f"{ending} after {model.iterations} steps."))
    if estimate.remainder is not None and (estimate.rank or estimate.lines):
        shapes = f"{estimate.rank} smooth shape{'s' * (estimate.rank != 1)}"
        shared = " and ".join(["straight lines"] * bool(estimate.lines) + [shapes] * bool(estimate.rank))
        text = (
            f"The covariance is a sum of two parts. The first comes from {shared}, and has "
            f"{1 - estimate.remainder:.0%} of the variance. The second is a random process with no fixed shape. This "
            "split only serves the fit, and other splits give nearly the same sum. The components are those of the "
            "sum, so their shares need not resemble these."
        )
        lines.append(("covariance", text))
    noise = model.prior.noise
    for name, each in zip(model.outcomes or [None], noise.outcomes or [noise], strict=True):
        if model.family_of(name).noisy:
            text = "The values" + f" of {name}" * (name is not None)
            text += " scatter about their curves with a standard deviation of"
            text += f" {each.average**0.5:.3g}" + f" on the {model.family_of(name).link.name} scale" * (
                model.family_of(name) != Gaussian()
            )
            lines.append(
                ("noise", text + (" on average, which changes over time." if each.variances is not None else "."))
            )
    if estimate.kurtosis > UNEQUAL_SCALES:
        lines.append(("bands", "Some curves are much more erratic than others, so each path's band has its own width."))
    return lines


def _krylov(model: Model) -> str:
    penalty = f" and the penalty {model.penalty:.3g}" * bool(model.penalty)
    rules = {"lcurve": "at the corner of the L-curve", "cv": "by cross-validation", "converged": "at convergence"}
    rule = rules.get(str(getattr(model.method, "stop", "")), "as set in advance")
    return (
        f"The covariance was fitted to the products of each subject's distinct observations by least squares in "
        f"{model.surface.basis.single.description}, with a Krylov solver{penalty} (Yun and Panaretos, "
        f"arXiv:2501.08265), stopped {rule} after {model.iterations} iterations."
    )


def _likelihood(model: Model) -> str:
    estimate = model.estimate
    parts = [f"{estimate.rank} smooth factor{'s' * (estimate.rank != 1)}"] * bool(estimate.rank)
    how = "penalized maximum likelihood"
    if estimate.remainder is not None:
        line = "a random intercept" if model.box.periodic else "a random intercept and slope"
        parts = [*[line] * bool(estimate.lines), *parts, "a Gaussian process"]
        how = "maximizing a variational bound on the marginal likelihood, which also chose the smoothness"
    terms = " plus ".join(["a mean", *parts])
    basis = model.surface.basis.single.description
    return f"Each curve was modelled as {terms}, in {basis}. These were fitted by {how}."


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


def _extras(pcs: Components[Model]) -> list[str]:
    model = pcs.model
    noise = model.prior.noise
    sentences = _families(model)
    if model.estimate.levels:
        sentences.append(
            f"The {model.extent.curves:,} curves were nested in the subjects, with one such random function for each "
            "subject and one for each curve (Di, Crainiceanu, Caffo and Punjabi, 2009, Ann. Appl. Stat. 3, 458–488)."
        )
    if model.box.periodic:
        sentences.append(f"Every function of time had the period {float(model.box.high - model.box.low):.6g}.")
    if model.outcomes:
        scaled = ", each divided by its average standard deviation" * bool(np.ptp(list(pcs.scales.values())))
        sentences.append(f"The outcomes {', '.join(map(str, model.outcomes))} were modelled jointly{scaled}.")
    if any(model.family_of(name).noisy for name in model.outcomes or [None]):
        changing = any(each.variances is not None for each in noise.outcomes or [noise])
        variance = "a variance that could change smoothly over time" if changing else "a constant variance"
        sentences.append(f"The errors about each curve were modelled as independent, with {variance}.")
    if model.columns.weight is not None:
        sentences.append(f"Each error variance was divided by the known weight {model.columns.weight}.")
    if model.estimate.copies:
        sentences.append(f"{model.estimate.copies:,} rows that were exact copies of others were counted once.")
    if model.estimate.screen or model.estimate.suspects:
        count = model.estimate.outliers
        found = f"{count:,} were left out" if count else "none was left out"
        sentences.append(f"Observations were screened for gross errors by their deletion residuals; {found}.")
    return sentences
