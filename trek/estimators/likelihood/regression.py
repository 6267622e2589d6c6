"""Generalized least squares for the mean and the covariates' effects, with the scores unknown, and its error."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from trek._util import banded, stacks
from trek._util.arrays import Array
from trek._util.records import Additive
from trek.estimators.estimate import Effects
from trek.estimators.likelihood.curvewise import Posterior
from trek.estimators.likelihood.functions import Functions
from trek.estimators.likelihood.objective import Evaluation
from trek.estimators.likelihood.priors import NUGGET

ROUNDING = 1e-14  # of a matrix's diagonal, or of its largest eigenvalue
UNDERSMOOTHING = 10  # the mean's band allows so much more prior variance, since its smoothness is only estimated
EFFECT_LOG_WEIGHTS = (-2.0, -2.0, -1.0)  # of an effect's least prior: a line is nearly free, and so is one bend
MOST_LEVERAGE = 0.25  # up to which the residuals alone are trusted: that of a group of four
SANDWICH_CURVES = 5  # for each term, at which the curves' own residuals count as much as the model for its error


@dataclass(frozen=True, eq=False)
class Information(Additive):
    """That of the curves on the functions, each curve with its own design rather than the average one.

    The two differ where a factor rests on a few curves: it is then unknown wherever those were not seen.
    """

    joint: Array  # Σ x̃_i x̃_iᵀ ⊗ Φ_iᵀΩ_i⁻¹Φ_i, with x̃_i a 1 and the covariates: of the mean and then each effect
    own: Array  # Σ E[ξ̃_ik²] Φ_iᵀV_i⁻¹Φ_i / τ_i of each function, given the scores


def information_of(now: Evaluation) -> Information:
    sample = now.sample_total(_information)
    root = positive_root(now.data.growth * sample.joint)
    return Information(joint=root @ root.T, own=now.data.growth * sample.own)


def _information(posterior: Posterior) -> Information:
    design = posterior.design
    batch = posterior.batch
    size = design.structure.basis.size
    terms = len(posterior.known)
    products = (posterior.known[:, None] * posterior.known).reshape(terms**2, -1)
    both = design.weighted_information(np.vstack([batch.by_design(products), posterior.weighted_moments.diagonal().T]))
    joint = both[: terms**2].reshape(terms, terms, size, size)
    pulls = banded.multiply(design.remainder.precision, posterior.absorbed)  # ΦᵀV⁻¹ΦW
    for a, b in combinations_with_replacement(range(terms), 2):
        spread = stacks.product(pulls, batch.by_design(posterior.score_covariance * products[a * terms + b]))
        joint[b, a] = joint[a, b] = joint[a, b] - spread.reshape(size, -1) @ pulls.reshape(size, -1).T
    return Information(joint=joint.transpose(0, 2, 1, 3).reshape(terms * size, -1), own=both[terms**2 :])


def mean_error(now: Evaluation, information: Array) -> Array:
    """The posterior covariance of the mean, from its `information`."""
    looser = now.at.priors[:1] - np.log(UNDERSMOOTHING) * now.structure.functions.level
    posterior = Functions(now.structure, looser, information[None]).posteriors
    return posterior.solve(np.eye(len(information))[:, :, None])[:, :, 0]


def effects(now: Evaluation, information: Array) -> Effects:
    """The effects of the covariates, in working units.

    A prior that is learnt shrinks a weak effect to zero, and its band with it. So each effect gets the variance of a
    fixed smooth prior on top. Its error is then the sampling error, plus the bias that the learnt part allows.
    """
    known = now.at.known
    size = now.structure.basis.size
    family = now.structure.functions
    fixed = banded.dense(family.precision(family.centre(EFFECT_LOG_WEIGHTS)))[:, :, 0]
    mean_prior, *learnt = banded.dense(now.functions.prior[:, :, :known]).T
    shares = [np.linalg.solve(prior + fixed, fixed) for prior in learnt]
    priors = block_diag(mean_prior, *(prior @ share for prior, share in zip(learnt, shares, strict=True)))
    biases = block_diag(mean_prior, *(share.T @ prior @ share for prior, share in zip(learnt, shares, strict=True)))

    covariance = np.linalg.inv(priors + information + NUGGET * np.diag(information.diagonal()))[size:]
    current = now.at.functions[:, :known].T.ravel()
    slopes = now.sums.function_slopes[:, :known].T.ravel() + priors @ current
    coefficients = current[size:] - covariance @ slopes

    sandwich, freedom = _sandwich(now, information)
    root = positive_root(covariance @ (sandwich + biases) @ covariance.T)
    return Effects(
        terms=now.structure.terms,
        coefficients=coefficients.reshape(known - 1, size).T,
        error=root.reshape(known - 1, size, -1),
        freedom=freedom,
    )


def _sandwich(now: Evaluation, information: Array) -> tuple[Array, Array]:
    """The variance of the gradient, and Satterthwaite's degrees of freedom for each term.

    A curve of leverage h keeps only 1 − h of its variance in its residuals. They are scaled up for that
    (MacKinnon and White 1985), and where they are too few the model supplies the rest.
    """
    size = now.structure.basis.size
    growth = now.data.growth
    gradients = np.concatenate(now.sample_total(lambda posterior: [_gradients(posterior)]))
    known = np.hstack(now.sample_total(lambda posterior: [posterior.known]))
    terms, count = known.shape
    influence = np.linalg.pinv(known.T)
    leverages = (known * influence).sum(axis=0) / growth
    trust = count / (count + SANDWICH_CURVES * terms)
    inflation = 1 / (1 - np.minimum(leverages, MOST_LEVERAGE))
    seen = (1 - leverages) * inflation
    hidden = np.kron(known * (1 - seen) @ known.T, information[:size, :size] / count)
    variance = trust * (growth * gradients.T * inflation @ gradients + hidden) + (1 - trust) * information
    scales = np.concatenate(now.sample_total(lambda posterior: [posterior.distances / posterior.batch.counts]))
    shares = influence[1:] ** 2 * scales
    shares /= shares.sum(axis=1, keepdims=True) + np.finfo(float).tiny
    noise = np.square(trust * seen * shares) @ inflation
    return variance, 1 / np.maximum(noise, 1 / (now.sums.curves - terms))


def _gradients(posterior: Posterior) -> Array:
    """x̃_i ⊗ Φ_iᵀΩ_i⁻¹(y_i − its mean) of each curve."""
    pulls = posterior.design.remainder.times(posterior.remainders)
    return (posterior.known[:, None] * pulls).reshape(-1, pulls.shape[1]).T


def positive_root(matrix: Array, root: Array | None = None) -> Array:
    """R, with RRᵀ the positive part of a matrix; in the inner product of the triangular `root` `root`ᵀ, if given."""
    matrix = (matrix + matrix.T) / 2
    with suppress(np.linalg.LinAlgError):
        return np.linalg.cholesky(matrix + ROUNDING * np.diag(matrix.diagonal()))
    values, vectors = np.linalg.eigh(matrix if root is None else root.T @ matrix @ root)
    keep = values > ROUNDING * values[-1]
    columns = vectors[:, keep] * np.sqrt(values[keep])
    return columns if root is None else np.asarray(solve_triangular(root.T, columns))
