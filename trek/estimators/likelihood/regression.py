"""Generalized least squares for the mean and the covariates' effects under the fitted covariance, and their error."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from trek._util import banded
from trek._util.arrays import Array
from trek.estimators.likelihood.functions import Functions
from trek.estimators.likelihood.objective import Evaluation
from trek.estimators.likelihood.optimum import Optimum
from trek.estimators.likelihood.priors import NUGGET

ROUNDING = 1e-14  # of a matrix's diagonal, or of its largest eigenvalue
SMOOTH_LOG_WEIGHTS = (-2.0, -2.0, -1.0)  # of the fixed part of a prior, under which one bend is nearly free
REFERENCE_STEPS = 6  # on the prior of a reference level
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
    count = now.sums.subjects
    priors, biases = (block_diag(*each) for each in zip(*(_prior(now, k) for k in range(fixed)), strict=True))
    root = _positive_root(totals.information)
    information = root @ root.T
    current = now.at.functions[:, :fixed].T.ravel()
    for name in dict.fromkeys(term.covariate for term in now.structure.terms):
        sds = np.array([0, *(term.sd * (term.covariate == name) for term in now.structure.terms)])
        if np.count_nonzero(sds) > 1:
            priors, biases = _with_reference(optimum, sds / np.linalg.norm(sds), priors, biases)
    to_bias = np.linalg.inv(priors + information + NUGGET * np.diag(information.diagonal()))
    to_error = to_bias.copy()  # how the estimate follows the gradient
    change = to_bias @ (totals.gradient - priors @ current)
    if now.functions.empirical[0]:  # the paths' average less the mean is C Σa_i / n
        average = optimum.average_response
        response = average @ information[:size]
        change[:size] += average @ totals.gradient[:size] - response @ change
        to_bias[:size] -= response @ to_error
        to_error[:size] = to_bias[:size]
        to_error[:size, :size] += average

    trust = count / (count + SANDWICH_CURVES * fixed)
    observed = totals.sandwich + np.kron(totals.hidden, information[:size, :size] / count)
    variance = trust * observed + (1 - trust) * information
    error = _positive_root(to_error @ variance @ to_error.T + to_bias @ biases @ to_bias.T)
    parts, squares = totals.satterthwaite
    imprecision = trust**2 * squares / (parts**2 + np.finfo(float).tiny)
    within = np.array([False, *(term.within for term in now.structure.terms)])
    most = np.where(within, now.sums.curves - count - within.sum(), count - (~within).sum())
    return Regression(
        coefficients=(current + change).reshape(fixed, size).T,
        error=error.reshape(fixed, size, -1),
        freedom=1 / np.maximum(imprecision, 1 / np.maximum(most, 1)),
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


def _with_reference(optimum: Optimum, direction: Array, priors: Array, biases: Array) -> tuple[Array, Array]:
    """P and PKP as in `_prior`, for all functions, after the reference level of a category gets a variance of its own.

    Where that level differs from the rest, all the category's effects share the difference, along the `direction`.
    Their separate priors would each see too little of it, and smooth it away.
    """
    now = optimum.now
    common = np.kron(direction[:, None], np.eye(now.structure.basis.size))
    departures = now.functions.departures(now.at.functions)[:, : now.at.fixed] * (direction > 0)
    projection = common.T @ (optimum.totals.gradient + optimum.totals.information @ departures.T.ravel())
    information = common.T @ optimum.totals.information @ common
    functions = Functions(replace(now.structure, has_mean=True), now.structure.mean_centre[None], information[None])
    for _ in range(REFERENCE_STEPS):
        functions = functions.adapted(projection[:, None])
    own = banded.dense(functions.prior)[:, :, 0]
    shares = np.linalg.solve(own + common.T @ priors @ common, common.T @ priors).T  # Woodbury's identity
    kept = np.eye(len(priors)) - shares @ common.T
    return kept @ priors, kept @ biases @ kept.T + shares @ own @ shares.T


def _positive_root(matrix: Array) -> Array:
    """R, with RRᵀ the positive part of a matrix."""
    matrix = (matrix + matrix.T) / 2
    with suppress(np.linalg.LinAlgError):
        return np.linalg.cholesky(matrix + ROUNDING * np.diag(matrix.diagonal()))
    values, vectors = np.linalg.eigh(matrix)
    keep = values > ROUNDING * values[-1]
    return np.asarray(vectors[:, keep] * np.sqrt(values[keep]))
