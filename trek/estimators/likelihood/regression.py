"""Generalized least squares for the mean and the covariates' effects under the fitted covariance, and their error."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, lapack

from trek._util import banded
from trek._util.arrays import Array
from trek._util.roots import ROUNDING, positive_root
from trek.estimators.likelihood.functions import Functions
from trek.estimators.likelihood.objective import Evaluation
from trek.estimators.likelihood.optimum import Optimum
from trek.estimators.likelihood.priors import NUGGET

# The log weights of the fixed part of a prior, under which one bend is nearly free.
SMOOTH_LOG_WEIGHTS = (-2.0, -2.0, -1.0)
REFERENCE_STEPS = 6  # the number of steps on the prior of a reference level
SANDWICH_CURVES = 5  # with so many curves for each fixed effect, the sandwich counts as much as the model's own error


class Regression:
    """The estimates of the mean and the effects, in working units, from the exact normal equations of all the curves.

    The mean is then replaced by the average of the predicted paths. An empirical Bayes prior shrinks a weak
    function and its confidence band to zero, so a fixed covariance is added to each prior.

    Attributes
    ----------
    coefficients : (p, fixed) array
    freedom : (fixed,) array
        The degrees of freedom of each function's standard error.
    """

    def __init__(self, optimum: Optimum) -> None:
        now = optimum.now
        totals = self._totals = optimum.totals
        fixed = now.at.fixed
        size = now.structure.basis.size
        self._latent = optimum.latent if now.functions.empirical[0] else None
        self._counts = now.sums.curves, now.sums.subjects
        self._priors = [_prior(now, k) for k in range(fixed)]
        priors = block_diag(*(precision for precision, _ in self._priors))
        self._references = []
        for name in dict.fromkeys(term.covariate for term in now.structure.terms):
            sds = np.array([0, *(term.sd * (term.covariate == name) for term in now.structure.terms)])
            if np.count_nonzero(sds) > 1:
                self._references.append(_reference(optimum, sds / np.linalg.norm(sds), priors))
                priors = self._references[-1][0] @ priors
        self._information = _positive_part(totals.information)
        self._system = priors + self._information
        self._system[np.diag_indices(fixed * size)] += NUGGET * self._information.diagonal()

        current = now.at.functions[:, :fixed].T.ravel()
        change = np.linalg.solve(self._system, totals.gradient - priors @ current)
        change[:size] += self._average((totals.gradient - self._information @ change)[:size, None])[:, 0]
        self.coefficients = (current + change).reshape(fixed, size).T

        curves, subjects = self._counts
        self._trust = subjects / (subjects + SANDWICH_CURVES * fixed)
        parts, squares = totals.satterthwaite
        imprecision = self._trust**2 * squares / (parts**2 + np.finfo(float).tiny)
        within = np.array([False, *(term.within for term in now.structure.terms)])
        most = np.where(within, curves - subjects - within.sum(), subjects - (~within).sum())
        self.freedom = 1 / np.maximum(imprecision, 1 / np.maximum(most, 1))

    def _average(self, gradients: Array) -> Array:
        """The average path less the mean, C Σa_i / n, for each column Σa_i; or 0 under a fixed penalty."""
        if self._latent is None:
            return np.zeros(gradients.shape)
        return self._latent.within(gradients) / self._counts[0] + self._latent.between(gradients) / self._counts[1]

    def errors(self) -> Array:
        """An array (fixed, p, r), whose product with r standard normal numbers gives the errors of the coefficients.

        They are the sampling error, plus the bias that the estimated part of the priors allows.
        """
        size, fixed = self.coefficients.shape
        information = self._information
        biases = block_diag(*(precision.T @ share for precision, share in self._priors))
        for kept, added in self._references:
            biases = kept @ biases @ kept.T + added
        to_bias = np.linalg.inv(self._system)
        to_bias[:size] -= self._average(information[:size] @ to_bias)
        to_error = to_bias.copy()  # how the estimate follows the gradient
        to_error[:size, :size] += self._average(np.eye(size))
        observed = self._totals.sandwich + np.kron(self._totals.hidden, information[:size, :size] / self._counts[1])
        variance = self._trust * observed + (1 - self._trust) * information
        return positive_root(to_error @ variance @ to_error.T + to_bias @ biases @ to_bias.T).reshape(fixed, size, -1)


def _prior(now: Evaluation, k: int) -> tuple[Array, Array]:
    """The precision P of function k's prior, with a fixed variance added and lines left free. Also returns KP.

    K is the estimated variance, so PKP is the variance of the penalty's gradient at the true function.
    """
    estimated = now.functions.prior[:, :, k : k + 1]
    if not now.functions.empirical[k]:
        return banded.dense(estimated)[:, :, 0], np.eye(len(estimated))
    smooth = now.structure.functions.precision(now.structure.functions.centre(SMOOTH_LOG_WEIGHTS))
    share = banded.solve(banded.cholesky(estimated + smooth), banded.dense(smooth))
    precision, share = banded.multiply(estimated, share)[:, :, 0], share[:, :, 0]
    lines = now.structure.lines
    duals = lines.T @ precision
    line = np.linalg.solve(duals @ lines, duals)
    precision -= precision @ lines @ line
    share -= share @ lines @ line
    return (precision + precision.T) / 2, share


def _reference(optimum: Optimum, direction: Array, priors: Array) -> tuple[Array, Array]:
    """Give a category's reference level a variance of its own.

    That turns P into TP, and PKP into TPKPTᵀ + S. Returns T and S.

    If the reference level differs from the rest, all the category's effects share that difference, along `direction`.
    Their separate priors would each see too little of it, and smooth it away.
    """
    now = optimum.now
    common = np.kron(direction[:, None], np.eye(now.structure.basis.size))
    departures = now.functions.departures(now.at.functions)[:, : now.at.fixed] * (direction > 0)
    projection = common.T @ (optimum.totals.gradient + optimum.totals.information @ departures.T.ravel())
    information = common.T @ optimum.totals.information @ common
    functions = Functions(
        replace(now.structure, has_mean=True), now.structure.mean_centre[None], information[None, None]
    )
    for _ in range(REFERENCE_STEPS):
        functions = functions.adapted(projection[:, None])
    own = banded.dense(functions.prior)[:, :, 0]
    shares = np.linalg.solve(own + common.T @ priors @ common, common.T @ priors).T  # Woodbury's identity
    return np.eye(len(priors)) - shares @ common.T, shares @ own @ shares.T


def _positive_part(matrix: Array) -> Array:
    """A symmetric matrix without the negative eigenvalues that rounding may have given it."""
    ridged = matrix + np.diag(ROUNDING * matrix.diagonal())
    if not lapack.dpotrf(ridged.T, clean=0)[1]:
        return ridged
    root = positive_root(matrix)
    return np.asarray(root @ root.T)
