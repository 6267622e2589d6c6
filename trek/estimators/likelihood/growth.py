"""Adding factors where the curves contradict the fitted covariance."""

from dataclasses import replace

import numpy as np

from trek._util import banded
from trek._util.arrays import Array
from trek._util.roots import diagonalized, whitener
from trek.estimators.likelihood.optimum import SUBSPACE, Optimum
from trek.estimators.likelihood.parameters import Parameters
from trek.estimators.likelihood.start import START_REMAINDER, suited_priors, typical_priors
from trek.estimators.spectrum import leading_pairs

SEARCHED = (4, 8, 16, 32, 64, SUBSPACE)  # numbers m of leading eigenfunctions, in whose span a misfit is sought
CHANCE = (10, 4)  # a misfit of 10 + 4m in the deviance is about twice the largest that chance gives in m dimensions
CONSEQUENT = 2  # a misfit under so many times tr C / √n hardly changes the covariance
MOST_MISSING = 8  # factors that are added at a time for the directions of a misfit
# The most wᵀPw for each coefficient under a new factor's prior; a tighter prior would smooth its peaks away.
MOST_PENALTY = 0.3
CONVERTED = 3  # the number of the remainder's leading components that also become factors
CONVERTED_TOLERANCE = 1e-4  # the tolerance of those components, which are only a start


def missing_factors(optimum: Optimum, least: float) -> list[Array] | None:
    """Find, for each level, the factors that would supply missing variance.

    Returns None if no factor would lower the deviance by `least` more than chance does.
    """
    now = optimum.now
    found = [_missing(optimum, shared, least) for shared in (False, True)[: 1 + now.structure.nested]]
    if all(each is None for each in found):
        return None
    return [np.zeros((now.structure.basis.size, 0)) if each is None else each for each in found]


def _missing(optimum: Optimum, shared: bool, least: float) -> Array | None:
    """Along v, the gradients a_i vary 1 + γ = Σ (vᵀa_i)² / Σ vᵀA_i v times as much as the model expects.

    The a_i are per curve, or per subject for `shared` factors. A factor in that direction lowers the
    deviance by about n (γ − log(1 + γ)). A negative γ, which counts as nγ² / 2, shows a remainder that holds a factor's
    variance and so has too much elsewhere.

    With very many curves, even a misfit that is of no consequence is significant. So beyond the sample, its variance
    must also be well above tr C / √n, the error that the covariance C would have if the curves were seen whole.
    """
    now = optimum.now
    count = now.sums.count(shared)
    information, sandwich = optimum.totals.of_level(shared)
    smooth = slice(now.at.fixed, len(now.at.priors))
    factors = now.at.functions[:, smooth][:, now.at.shared[smooth] == shared]
    present = factors @ whitener(factors.T @ information @ factors, 1e-8) if factors.size else factors
    space = optimum.eigenfunctions[:, : SEARCHED[-1]]
    space = space - present @ (present.T @ information @ space)
    expected = space.T @ information @ space
    observed = space.T @ sandwich @ space
    gram = space.T @ optimum.duals(space)
    smallest = CONSEQUENT * sum(optimum.variances) / np.sqrt(count) if now.data.everything and not shared else 0.0

    best, missing = 0.0, None
    for m in np.unique(np.minimum(SEARCHED, space.shape[1])):
        ratios, axes = diagonalized(expected[:m, :m], observed[:m, :m], 1e-8)
        excess = np.maximum(ratios - 1, 0)
        misfits = count * (excess - np.log1p(excess) + np.minimum(ratios - 1, 0) ** 2 / 2)
        directions = axes * np.sqrt(count * abs(ratios - 1))
        misfits *= (directions * (gram[:m, :m] @ directions)).sum(axis=0) >= smallest
        gains = misfits / now.sums.kurtosis - CHANCE[0] - CHANCE[1] * m - least
        if gains[gains > 0].sum() > best:
            best = gains[gains > 0].sum()
            missing = space[:, :m] @ directions[:, (gains > 0) & (excess > 0)][:, -MOST_MISSING:]
    return missing


def grown(optimum: Optimum, missing: list[Array] | None, converted: int = CONVERTED) -> Parameters:
    """The parameters with the `missing` factors, and with the leading components of the remainder as factors too.

    The remainder shrinks to the share that it had at the start. EM would hardly ever make that trade by itself.
    """
    now = optimum.now
    structure = now.structure
    at = now.at
    size = structure.basis.size
    added, *shared = missing or [np.zeros((size, 0))]
    if structure.remainder is not None:
        information, sandwich = optimum.totals.of_level(shared=False)
        excess = (sandwich - information) / now.sums.curves

        def covariance(columns: Array) -> Array:
            """Σ E[u_i u_iᵀ] / n times some columns."""
            return now.remainder.solve(columns + excess @ now.remainder.solve(columns))

        variances, components = leading_pairs(covariance, optimum.gram, converted, CONVERTED_TOLERANCE)
        added = np.c_[added, (components * np.sqrt((1 - START_REMAINDER) * abs(variances)))[:, ::-1]]
        at = replace(at, remainder=at.remainder - np.log(START_REMAINDER) * structure.remainder.level)

    own = added.shape[1]
    added = np.hstack([added, *shared])
    old = len(at.priors)
    squares = (added * optimum.duals(added)).sum(axis=0) / structure.basis.measure
    typical = typical_priors(structure, squares)
    penalties = (added * banded.multiply(structure.functions.precision(typical), added[:, None])[:, 0]).sum(axis=0)
    priors = np.vstack([at.priors, typical_priors(structure, squares * np.maximum(penalties / size / MOST_PENALTY, 1))])
    functions = np.insert(at.functions, [old], added, axis=1)
    priors[old:] = suited_priors(structure, now.per_point, now.data.points, priors, functions[:, : len(priors)])[old:]
    sizes = np.insert(at.sizes, old, np.full(len(squares), now.data.points))
    return replace(
        at,
        functions=functions,
        priors=priors,
        sizes=sizes,
        shared=np.insert(at.shared, old, np.arange(len(squares)) >= own),
    )
