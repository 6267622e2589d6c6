"""What a user should look at: the warnings of the default fit."""

from itertools import combinations

import numpy as np

from trek.data.covariates import Terms
from trek.data.curves import Curves
from trek.estimators.estimate import Surface
from trek.estimators.likelihood.objective import Evaluation
from trek.estimators.likelihood.residuals import ResidualSums, correlation
from trek.estimators.spectrum import in_l2
from trek.spaces.stacked import times_of

OVERSHOOT = 0.1  # of the data's range: a mean that leaves it by more is worth a warning
NEGLIGIBLE = 1e-7  # of the variance: so small a noise is that of the arithmetic, whatever its pattern
SHORT_RANGE = 0.5  # of all the times' range: an outcome that is seen over less is mostly extrapolated
FEW_VISITS = 3  # up to which the lines and the remainder can explain any covariance without noise
LARGE_COMPONENT = 0.05  # of the variance
FEW_DATA = 0.05  # of the observations
FEW_SUBJECTS = 6  # at a level of a category, below which its standard error is mostly the other levels'


def notes(now: Evaluation, residuals: ResidualSums, surface: Surface, curves: Curves) -> tuple[str, ...]:
    """`curves` are the sample."""
    return (
        *(_visit_notes(curves) if now.structure.remainder else ()),
        *_residual_notes(residuals, now.sums.noise.sum() / now.data.points),
        *(_range_notes(surface, curves) if now.structure.has_mean else ()),
        *_component_notes(surface, curves),
        *_outcome_notes(residuals, curves),
        *_level_notes(now.structure.terms, now.sums.curves),
    )


def _visit_notes(curves: Curves) -> list[str]:
    """Warn of two or three visits, unless replicates at a visit show the noise."""
    longest = curves.counts.max() / (len(curves.outcomes) or 1)
    if longest > FEW_VISITS:  # the times of long curves need not be sorted to see that
        return []
    visits = len(np.unique(curves.times, axis=0))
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


def _range_notes(surface: Surface, curves: Curves) -> tuple[str, ...]:
    every = surface.mean(surface.basis.quadrature()[0]).reshape(len(curves.outcomes) or 1, -1)
    names = [f" of {name!r}" for name in curves.outcomes] or [""]
    found = []
    for name, means, (_, part) in zip(names, every, curves.by_outcome(), strict=True):
        low = float(part.values.min())
        high = float(part.values.max())
        farthest = means[np.argmax(abs(means - (low + high) / 2))]
        if abs(farthest - np.clip(farthest, low, high)) > OVERSHOOT * (high - low):
            found.append(
                f"the mean{name} reaches {farthest:.4g}, which leaves the data's range of {low:.4g} to {high:.4g}: "
                "look at it where there are few observations"
            )
    return tuple(found)


def _component_notes(surface: Surface, curves: Curves) -> list[str]:
    """Name the first large component that has most of its square at an end of the domain with few of the data."""
    if curves.times.ndim > 1:
        return []
    spectrum = in_l2(surface)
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
        if term.level is not None:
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
