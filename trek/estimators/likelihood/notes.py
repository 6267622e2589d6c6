"""The warnings of the default fit."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from trek.data.covariates import Terms
from trek.data.curves import Curves
from trek.estimators.estimate import Surface
from trek.estimators.families.links import Log
from trek.estimators.families.outcomes import Families
from trek.estimators.likelihood.objective import Evaluation
from trek.estimators.likelihood.residuals import ResidualSums, correlation
from trek.estimators.spectrum import leading
from trek.spaces.stacked import times_of

OVERSHOOT = 0.1  # a mean that leaves the data's range by more than this share of it gets a warning
NEGLIGIBLE = 1e-7  # a noise of this share of the variance is rounding error, whatever its pattern
SHORT_RANGE = 0.5  # an outcome that is seen over less than this share of the time is mostly extrapolated
FEW_VISITS = 3  # with so few visits, the lines and the remainder can explain any covariance without noise
LARGE_COMPONENT = 0.05  # the share of the variance from which a component is checked
FEW_DATA = 0.05  # an end of the domain has few data if it has under this share of the observations
EXAMINED = 1000  # the most points at which the latent variance is checked
TAIL_RATIO = 2.0
DECIDED = 5.0  # the sd of the log odds from which most subjects' probabilities are under 5 % or over 95 %
FEW_SUBJECTS = 6  # with fewer subjects at a level of a category, its standard error comes mostly from the other levels


def notes(now: Evaluation, residuals: ResidualSums, surface: Surface, curves: Curves) -> tuple[str, ...]:
    """Collect the warnings about a fit. `curves` are the fit's first sample."""
    return (
        *(_visit_notes(curves) if now.structure.remainder and now.structure.noise.present.any() else ()),
        *_residual_notes(residuals, now.sums.noise.sum() / now.data.points),
        *(_range_notes(surface, curves, now.structure.families) if now.structure.has_mean else ()),
        *_scale_notes(now, surface, curves),
        *_component_notes(surface, curves),
        *_outcome_notes(residuals, curves),
        *_level_notes(now.structure.terms, now.sums.subjects),
    )


def _visit_notes(curves: Curves) -> list[str]:
    """Warn of two or three visits, unless replicates at a visit show the noise."""
    longest = curves.counts.max() / (len(curves.outcomes) or 1)
    if longest > FEW_VISITS:  # the times of long curves need not be sorted to see that
        return []
    visits = len(curves.distinct_times)
    if not longest <= visits <= FEW_VISITS:
        return []
    return [
        f"with {visits} visits the data hardly tell noise from the curves' own variation, so the noise variance, the "
        "later components and the smoothing of the paths rest on the prior; the bands allow for that"
    ]


def _residual_notes(residuals: ResidualSums, noise_share: float) -> tuple[str, ...]:
    found = correlation(residuals.neighbours)
    if noise_share < NEGLIGIBLE or not found:
        return ()
    return (
        f"the residuals are still correlated ({found:.2f} between successive points of a curve), so the bands "
        "are too narrow: the curves have more detail than the space or the rank allows, "
        "or the noise is not independent",
    )


def _range_notes(surface: Surface, curves: Curves, families: Families) -> tuple[str, ...]:
    """Warn of a mean outside the data's range. An outcome with counts or censored values has no such range."""
    exact = families.exact(curves)
    every = surface.mean(surface.basis.quadrature()[0]).reshape(len(curves.outcomes) or 1, -1)
    names = [f" of {name!r}" for name in curves.outcomes] or [""]
    found = []
    for k, (name, means, (own, part)) in enumerate(zip(names, every, curves.by_outcome(), strict=True)):
        if not exact[own].all():
            continue
        link = families[k].link
        least, most = float(part.values.min()), float(part.values.max())
        low, high = link(np.array([least, most]))
        farthest = means[np.argmax(abs(means - (low + high) / 2))]
        if abs(farthest - np.clip(farthest, low, high)) > OVERSHOOT * (high - low):
            found.append(
                f"the mean{name} reaches {link.inverse(farthest):.4g}, which leaves the data's range of {least:.4g} to "
                f"{most:.4g}: look at it where there are few observations"
            )
    return tuple(found)


def _scale_notes(now: Evaluation, surface: Surface, curves: Curves) -> Iterator[str]:
    """Warn where the latent variance is so large that a result rests on the far tail of its normal law."""
    structure = now.structure
    if structure.families.gaussian:
        return
    noises = structure.scale**2 * now.sums.noise / now.sums.points
    for k, (family, own, observed) in enumerate(structure.families.groups(curves)):
        name = f" of {curves.outcomes[k]!r}" if curves.outcomes else ""
        points = curves.points[own[:: -(-len(own) // EXAMINED)]]
        rows = surface.basis(points)
        variances = (rows @ surface.matrix * rows).sum(axis=1) + noises[k]
        ratio = (
            family.link.average(surface.mean(points), variances).mean() / np.mean(observed.values / observed.sizes)
            if isinstance(family.link, Log)
            else 1
        )
        if ratio > TAIL_RATIO:
            yield (
                f"the fitted average{name} is {ratio:.2g} times the data's, since it rests on the upper tail of a "
                "log-normal law; the latent mean, which is the log of the median, is safer to report"
            )
        if not family.noisy and variances.mean() > DECIDED**2:
            yield (
                f"subjects seldom change between the values{name}, so the size of the {family.link.name} scale (sd "
                f"{np.sqrt(variances.mean()):.2g}) is poorly determined, and with it that of every eigenvalue and "
                "effect; fitted probabilities, shares of variance and tests hold, but the mean's band may be too wide"
            )


def _component_notes(surface: Surface, curves: Curves) -> list[str]:
    """Name the first large component that has most of its squared norm at a sparsely observed end of the domain."""
    if curves.times.ndim > 1 or surface.basis.single.periodic:
        return []
    spectrum = leading(surface, lambda found: found.values[-1] <= LARGE_COMPONENT * found.total)
    nodes, weights = surface.basis.quadrature()
    large = spectrum.vectors[:, spectrum.values > LARGE_COMPONENT * spectrum.total]
    squares = weights[:, None] * surface.basis.combine(nodes, large) ** 2
    times = times_of(nodes) if curves.outcomes else nodes
    early, late = np.quantile(curves.times, [FEW_DATA, 1 - FEW_DATA])
    return [
        f"component {k + 1} lies mostly {where}, where under {FEW_DATA:.0%} of the observations are: read it with "
        "care, or ask for the components of the well-observed times with fpca(points=...) or --region"
        for where, end in ((f"before {early:.4g}", times < early), (f"after {late:.4g}", times > late))
        for k in np.flatnonzero(end @ squares > 0.5)[:1]
    ]


def _outcome_notes(residuals: ResidualSums, curves: Curves) -> list[str]:
    names = curves.outcomes
    found = []
    for name, (_, part) in zip(names, curves.by_outcome(), strict=False):
        seen = part.extent
        if curves.times.ndim == 1 and seen.high - seen.low < SHORT_RANGE * (curves.extent.high - curves.extent.low):
            found.append(
                f"the outcome {name!r} is seen only from {seen.low:.4g} to {seen.high:.4g}; elsewhere it is "
                "extrapolated, in the joint components too" + ": make it a covariate" * (seen.low == seen.high)
            )
    pairs = {(a, b): correlation(abs(residuals.concurrent[:, a, b])) for a, b in combinations(range(len(names)), 2)}
    if any(pairs.values()):
        a, b = max(pairs, key=pairs.__getitem__)
        found.append(
            f"at one visit, the residuals of {names[a]!r} and {names[b]!r} are correlated (by {pairs[a, b]:.2f}), but "
            "the fit takes their noises as independent: its bands are too narrow, and separate fits may predict better"
        )
    return found


def _level_notes(terms: Terms, subjects: int) -> list[str]:
    counts: dict[tuple[object, str | None], float] = {}
    for term in terms:
        if term.level is not None and not term.within:
            counts[term.covariate, term.level] = term.centre * subjects
            counts[term.covariate, term.first] = (
                counts.get((term.covariate, term.first), subjects) - term.centre * subjects
            )
    return [
        f"the level {level!r} of {name!r} has only {round(count)} of the subjects: its bands and tests hold only if "
        "they vary as the others do"
        for (name, level), count in counts.items()
        if round(count) < FEW_SUBJECTS
    ]
