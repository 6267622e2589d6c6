"""Quasi-Newton acceleration of EM (Jamshidian and Jennrich 1997): L-BFGS, with the plain step as its preconditioner.

Where curves are sparse, EM moves a weak factor by a few per cent of the way in each step, and it overshoots where the
factors and the noise compete for the same residuals. The last few gradients reveal both problems.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from trek._util.arrays import Array
from trek.estimators.likelihood.objective import Evaluation
from trek.estimators.likelihood.parameters import Parameters
from trek.estimators.likelihood.priors import LONGEST_STEP


class Point(NamedTuple):
    """One point of the iteration: the functions and the θ of the remainder and the noise, as one vector."""

    place: Array
    gradient: Array  # the gradient of the objective
    step: Array  # the step that plain EM would take from there

    @classmethod
    def of(cls, now: Evaluation, plain: Parameters) -> "Point":
        slopes = 2 * (now.sums.function_slopes + now.functions.prior_times(now.at.functions))
        return cls(_flat(now.at), np.r_[slopes.ravel(), now.gradient], _flat(plain) - _flat(now.at))


def accelerated(path: list[Point], plain: Parameters, level: Array) -> Parameters | None:
    """Correct the `plain` step from the last point of the path. `level` is the functions' `Smoothness.level`."""
    changes = [Point(*np.subtract(later, earlier)) for earlier, later in pairwise(path)]
    changes = [each for each in changes if each.place @ each.gradient > 0]
    if not changes:
        return None
    _, gradient, step = path[-1]
    shares = []
    for change in reversed(changes):
        shares.append(change.place @ gradient / (change.place @ change.gradient))
        gradient = gradient - shares[-1] * change.gradient
        step = step - shares[-1] * change.step
    for change, share in zip(changes, reversed(shares), strict=True):
        step = step - change.place * (share + change.gradient @ step / (change.place @ change.gradient))

    size = plain.functions.size
    extra = step - path[-1].step
    extra /= max(abs(extra[size:]).max() / LONGEST_STEP, 1)
    flat, remainder, noise = np.split(_flat(plain) + extra, [size, size + len(plain.remainder)])
    functions = flat.reshape(plain.functions.shape)
    factors = slice(plain.fixed, len(plain.priors))
    growth = np.square(functions[:, factors]).sum(axis=0) / np.square(plain.functions[:, factors]).sum(axis=0)
    priors = plain.priors.copy()
    priors[factors] -= np.outer(np.log(growth), level)  # a factor's prior grows with it
    return replace(plain, functions=functions, priors=priors, remainder=remainder, noise=noise)


def _flat(at: Parameters) -> Array:
    return np.concatenate([at.functions.ravel(), at.remainder, at.noise])
