"""Generalized least squares for the mean and the covariates' effects, with the scores unknown, and its error."""

import numpy as np
from scipy.linalg import block_diag

from trek._util import banded
from trek._util.arrays import Array, slices
from trek._util.records import total
from trek.estimators.likelihood.curvewise import Posterior
from trek.estimators.likelihood.functions import Function
from trek.estimators.likelihood.objective import Evaluation
from trek.estimators.likelihood.priors import NUGGET, smoothness

ROUNDING = 1e-16  # of a matrix's largest eigenvalue
UNDERSMOOTHING = 10  # the mean's band allows so much more prior variance, since its smoothness is only estimated
EFFECT_LOG_WEIGHTS = (-2.0, -2.0, -1.0)  # of an effect's least prior: a line is nearly free, and so is one bend
SANDWICH_CURVES = 20  # for each term, at which the curves' own residuals count as much as the model for its error


def mean_error(now: Evaluation, information: Array) -> Array:
    """The posterior covariance of the mean, from its `information`."""
    looser = now.at.priors[0] - np.log(UNDERSMOOTHING) * now.structure.mean.level
    return Function(now.structure, 0, looser, information).solve(np.eye(len(information)))


def joint_information(now: Evaluation) -> Array:
    """H = Σ x̃_i x̃_iᵀ ⊗ Φ_iᵀΩ_i⁻¹Φ_i, with x̃_i a 1 and the covariates: that of the mean and then each effect."""
    information = now.data.growth * total(map(_information, now.posteriors))
    root = positive_root(information, np.eye(len(information)))
    return root @ root.T


def _information(posterior: Posterior) -> Array:
    design = posterior.design
    known = posterior.scores[:, : posterior.at.known]
    products = (known[:, :, None] * known[:, None]).reshape(len(known), -1)
    given_scores = design.weighted_information(products)
    size = given_scores.shape[-1]
    terms = known.shape[1]
    information = given_scores.reshape(terms, terms, size, size).transpose(0, 2, 1, 3).reshape(terms * size, -1)
    pulls = banded.multiply(design.prior, posterior.absorbed)  # ΦᵀV⁻¹ΦW, after the mean's column
    for part in slices(len(known), terms * pulls[0].size):
        each = (known[part, :, None, None] * pulls[part, None]).reshape(len(pulls[part]), terms * size, -1)
        information -= np.tensordot(each @ posterior.score_covariance[part], each, ((0, 2), (0, 2)))
    return information


def effects(now: Evaluation, information: Array) -> tuple[Array, Array]:
    """The effects' coefficients, (p, terms), and a root of the covariance of their errors, (terms, p, …).

    A prior that is learnt shrinks a weak effect to zero, and its band with it. So each effect gets the variance of a
    fixed smooth prior on top. Its error is then the sampling error, plus the bias that the learnt part allows.
    """
    known = now.at.known
    size = now.structure.basis.size
    family = smoothness(now.structure.basis, EFFECT_LOG_WEIGHTS)
    fixed = banded.dense(family.precision(family.hyperprior.centre))[0]
    mean_prior, *learnt = (banded.dense(function.prior)[0] for function in now.functions[:known])
    shares = [np.linalg.solve(prior + fixed, fixed) for prior in learnt]
    priors = block_diag(mean_prior, *(prior @ share for prior, share in zip(learnt, shares, strict=True)))
    biases = block_diag(mean_prior, *(share.T @ prior @ share for prior, share in zip(learnt, shares, strict=True)))

    covariance = np.linalg.inv(priors + information + NUGGET * np.diag(information.diagonal()))[size:]
    current = now.at.functions[:, :known].T.ravel()
    slopes = now.sums.function_slopes[:, :known].T.ravel() + priors @ current
    coefficients = current[size:] - covariance @ slopes

    count = now.sums.curves
    gradients = np.concatenate(list(map(_gradients, now.posteriors)))
    observed = now.data.growth * gradients.T @ gradients * count / (count - known)
    trust = len(gradients) / (len(gradients) + SANDWICH_CURVES * known)
    error = covariance @ (trust * observed + (1 - trust) * information + biases) @ covariance.T
    root = positive_root(error, np.eye(len(error)))
    return coefficients.reshape(known - 1, size).T, root.reshape(known - 1, size, -1)


def _gradients(posterior: Posterior) -> Array:
    """x̃_i ⊗ Φ_iᵀΩ_i⁻¹(y_i − its mean) of each curve, but for the sign."""
    pulls = banded.multiply(posterior.design.prior, posterior.absorbed @ posterior.scores[:, :, None])[:, :, 0]
    return (posterior.scores[:, : posterior.at.known, None] * pulls[:, None]).reshape(len(pulls), -1)


def positive_root(matrix: Array, root: Array) -> Array:
    """R, with RRᵀ the positive part of a matrix in the inner product of `root` `root`ᵀ."""
    values, vectors = np.linalg.eigh(root.T @ (matrix + matrix.T) @ root / 2)
    keep = values > ROUNDING * values[-1]
    return np.linalg.solve(root.T, vectors[:, keep] * np.sqrt(values[keep]))
