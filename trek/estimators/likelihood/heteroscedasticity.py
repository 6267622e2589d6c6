"""Wald's test of a noise variance that changes over time."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from trek.estimators.likelihood.objective import Evaluation

LEVEL = 0.01


def with_tested_noise(now: Evaluation) -> Evaluation:
    """Make the noise variance constant in each outcome for which the test does not reject a constant variance.

    From residuals of kurtosis κ, a variance is estimated (κ − 1) / 2 times less precisely than from Gaussian ones, so
    the statistic is divided by that (Koenker 1981).
    """
    noise = now.structure.noise
    if not any(shape.terms for shape in noise.shapes):
        return now
    split = len(now.at.remainder)
    covariance = 2 * np.linalg.pinv(now.hessian, hermitian=True)[split:, split:]
    squares, fourths = now.sums.powers
    dispersions = np.maximum((now.sums.points * fourths / (squares**2 + np.finfo(float).tiny) - 1) / 2, 1)

    def changes(block: slice, dispersion: float) -> bool:
        own = covariance[block, block][1:, 1:]
        shape = now.at.noise[block][1:]
        freedom = len(shape) - own.trace()  # the prior of each term is standard normal
        return bool(shape @ np.linalg.solve(own, shape) > dispersion * chdtri(max(freedom, 1), LEVEL))

    changing = list(map(changes, noise.blocks, dispersions))
    if all(change or not shape.terms for change, shape in zip(changing, noise.shapes, strict=True)):
        return now
    noise, theta = noise.keeping(changing, now.at.noise, now.sums.noise / now.sums.points)
    return Evaluation(replace(now.structure, noise=noise), now.data, replace(now.at, noise=theta))
