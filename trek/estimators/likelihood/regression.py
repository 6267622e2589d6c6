"""Generalized least squares for the mean and the covariates' effects under the fitted covariance, and their error."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from trek._util import banded
from trek._util.arrays import Array
from trek.estimators.likelihood.objective import Evaluation
from trek.estimators.likelihood.optimum import Optimum
from trek.estimators.likelihood.priors import NUGGET

ROUNDING = 1e-14  # of a matrix's diagonal, or of its largest eigenvalue
SMOOTH_LOG_WEIGHTS = (-2.0, -2.0, -1.0)  # of the fixed part of a prior, under which one bend is nearly free
SANDWICH_CURVES = 5  # for each fixed effect, at which the curves' residuals count as much as the model for its error


class Regression(NamedTuple):
    """The mean and then each effect, in working units."""

    coefficients: Array  # (p, fixed)
    error: Array  # (fixed, p, r): the errors of the coefficients are this times r standard normal numbers
    freedom: Array  # the degrees of freedom of each one's standard error


def regression(optimum: Optimum) -> Regression:
    """Solve the normal equations exactly, with all the curves, and then take the average path for the mean.

    A prior that is estimated shrinks a weak function to zero, and its band with it. So each prior gets a fixed
    variance on top. The error is then the sampling error, plus the bias that the estimated part allows.
    """
    now = optimum.now
    totals = optimum.totals
    fixed = now.at.fixed
    size = now.structure.basis.size
    count = now.sums.curves
    priors, biases = (block_diag(*each) for each in zip(*(_prior(now, k) for k in range(fixed)), strict=True))
    root = _positive_root(totals.information)
    information = root @ root.T
    to_bias = np.linalg.inv(priors + information + NUGGET * np.diag(information.diagonal()))
    to_error = to_bias.copy()  # how the estimate follows the gradient
    current = now.at.functions[:, :fixed].T.ravel()
    change = to_bias @ (totals.gradient - priors @ current)
    if now.functions.empirical[0]:  # the paths' average less the mean is C Σa_i / n
        response = optimum.fitted @ information[:size] / count
        change[:size] += totals.first[:, 0] / count - response @ change
        to_bias[:size] -= response @ to_error
        to_error[:size] = to_bias[:size]
        to_error[:size, :size] += optimum.fitted / count

    trust = count / (count + SANDWICH_CURVES * fixed)
    observed = totals.sandwich + np.kron(totals.hidden, information[:size, :size] / count)
    variance = trust * observed + (1 - trust) * information
    error = _positive_root(to_error @ variance @ to_error.T + to_bias @ biases @ to_bias.T)
    parts, squares = totals.satterthwaite
    imprecision = trust**2 * squares / (parts**2 + np.finfo(float).tiny)
    return Regression(
        coefficients=(current + change).reshape(fixed, size).T,
        error=error.reshape(fixed, size, -1),
        freedom=1 / np.maximum(imprecision, 1 / max(count - fixed, 1)),
    )


def _prior(now: Evaluation, k: int) -> tuple[Array, Array]:
    """The precision P of function k's prior, with the fixed variance added and lines left free; and PKP.

    K is the estimated variance, so PKP is the variance of the prior's pull on the true function.
    """
    estimated = now.functions.prior[:, :, k : k + 1]
    if not now.functions.empirical[k]:
        return (banded.dense(estimated)[:, :, 0],) * 2
    smooth = now.structure.functions.precision(now.structure.functions.centre(SMOOTH_LOG_WEIGHTS))
    share = banded.solve(banded.cholesky(estimated + smooth), banded.dense(smooth))  # KP
    precision = banded.multiply(estimated, share)[:, :, 0]
    lines = now.structure.lines
    less_line = np.eye(len(lines)) - lines @ np.linalg.solve(lines.T @ precision @ lines, lines.T @ precision)
    precision = precision @ less_line
    return (precision + precision.T) / 2, precision.T @ share[:, :, 0] @ less_line


def _positive_root(matrix: Array) -> Array:
    """R, with RRᵀ the positive part of a matrix."""
    matrix = (matrix + matrix.T) / 2
    with suppress(np.linalg.LinAlgError):
        return np.linalg.cholesky(matrix + ROUNDING * np.diag(matrix.diagonal()))
    values, vectors = np.linalg.eigh(matrix)
    keep = values > ROUNDING * values[-1]
    return np.asarray(vectors[:, keep] * np.sqrt(values[keep]))
