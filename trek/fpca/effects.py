"""The effects of covariates in the user's units: their bands, and the test that they are zero."""

from typing import NamedTuple

import numpy as np

from trek._util.arrays import Array
from trek.estimators.estimate import Effects
from trek.fpca.bands import gaussian_band, largest_errors
from trek.spaces.basis import Basis


class Effect(NamedTuple):
    """The effect of one unit of a term, at some points."""

    estimate: Array
    loadings: Array  # the error of the estimate is loadings · N(0, I)
    freedom: float


def evaluated(effects: Effects, basis: Basis, points: Array) -> list[Effect]:
    """Evaluate the effect of each term."""
    return [
        Effect(basis.combine(points, column) / term.sd, basis.combine(points, error) / term.sd, float(freedom))
        for term, column, error, freedom in zip(
            effects.terms, effects.coefficients.T, effects.error, effects.freedom, strict=True
        )
    ]


def limits(effect: Effect, level: float, simultaneous: bool) -> dict[str, Array]:
    """The last columns of `Model.effects`."""
    lower, upper = gaussian_band(effect.estimate, effect.loadings, level, simultaneous, effect.freedom)
    return {"estimate": effect.estimate, "sd": np.linalg.norm(effect.loadings, axis=1), "lower": lower, "upper": upper}


def tests(effects: Effects, basis: Basis, points: Array) -> dict[str, Array]:
    """Test each covariate by the largest |estimate| / sd of its terms over the points.

    The p-value comes from the draws of the simultaneous band, or from Bonferroni's bound if that is smaller.
    """
    from scipy.special import stdtr

    every = evaluated(effects, basis, points)
    names = list(dict.fromkeys(term.covariate for term in effects.terms))
    statistics = np.zeros(len(names))
    chances = np.zeros(len(names))
    for k, name in enumerate(names):
        own = [effect for effect, term in zip(every, effects.terms, strict=True) if term.covariate == name]
        estimates = np.concatenate([effect.estimate for effect in own])
        loadings = np.vstack([effect.loadings for effect in own])
        sd = np.linalg.norm(loadings, axis=1)
        statistics[k] = np.max(abs(estimates) / np.where(sd > 0, sd, 1))
        freedom = min(effect.freedom for effect in own)
        draws = largest_errors(loadings, freedom)
        bound = 2 * len(estimates) * stdtr(freedom, -statistics[k])
        chances[k] = min((1 + np.sum(draws >= statistics[k])) / (1 + len(draws)), bound)
    return {"covariate": np.array(list(map(str, names)), dtype=object), "statistic": statistics, "p_value": chances}
