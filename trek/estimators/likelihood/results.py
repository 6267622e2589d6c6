"""Building the `Estimate` from the optimum: conversion to the user's units, and the record of the fit."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from trek._util import banded
from trek._util.arrays import Array
from trek._util.deferred import Deferred
from trek.data.covariates import Terms
from trek.data.curves import Curves
from trek.estimators.estimate import Effects, Estimate, Noise, Surface
from trek.estimators.latent import Covariance, Remainder
from trek.estimators.likelihood.iteration import Iteration
from trek.estimators.likelihood.notes import NEGLIGIBLE, notes
from trek.estimators.likelihood.objective import Evaluation
from trek.estimators.likelihood.optimum import Optimum
from trek.estimators.likelihood.parameters import Structure
from trek.estimators.likelihood.priors import LEAST_VARIANCE
from trek.estimators.likelihood.regression import Regression
from trek.spaces.basis import Basis
from trek.spaces.contrasts import ORDERS
from trek.spaces.stacked import Stacked

BELOW_KNOTS = 0.16  # for a Brownian path, the variance that cubic splines miss / that of their second differences
MANY_SUBJECTS = 100  # with fewer, a new curve must be judged with the errors of the fitted functions
MOST_NUGGET = 4.0  # the largest nugget, in units of the noise variance


def result(iteration: Iteration, optimum: Optimum, curves: Curves) -> Estimate:
    """The estimate in the user's units. `curves` are the sample."""
    now = iteration.now
    structure = now.structure
    residuals = optimum.totals.residuals
    covariances = optimum.covariances()
    covariance = sum(covariances[1:], covariances[0])
    basis, to_user = _user_basis(structure, covariance)
    fixed = Regression(optimum)
    coefficients = to_user @ fixed.coefficients
    optimism = _optimism(now)
    inflated = np.sqrt(optimism) * to_user  # least squares took the estimated covariance as known
    errors = Deferred(lambda: np.array([inflated @ each for each in fixed.errors()]))
    surface = Surface(
        basis=basis,
        level=structure.level if basis.outcomes else float(structure.level[0]),
        coefficients=coefficients[:, 0] * structure.has_mean,
        matrix=to_user @ (to_user @ covariance).T,
    )
    effects = None
    if structure.terms:
        effects = Effects(
            terms=structure.terms, coefficients=coefficients[:, 1:], error=errors()[1:], freedom=fixed.freedom[1:]
        )
    levels = [replace(surface, matrix=to_user @ (to_user @ each).T) for each in covariances if structure.nested]
    share, between = _nugget(now, curves)
    shares = between / (now.sums.noise / now.sums.points)[:, None]
    return Estimate(
        surface=surface,
        levels=tuple(levels),
        noise=_noise(now, share, between),
        history=_history(iteration),
        iterations=len(iteration.history),
        stop=iteration.stop,
        penalty=_penalty(now),
        engine="likelihood",
        subjects=now.sums.subjects,
        families=structure.families,
        weight=structure.weight,
        inexact=now.sums.inexact,
        censored=now.sums.censored,
        rank=now.at.rank,
        lines=structure.lines.shape[1],
        remainder=optimum.variances[1] / sum(optimum.variances) if structure.remainder else None,
        kurtosis=now.sums.kurtosis,
        optimism=optimism,
        mean_error=Deferred(partial(_mean_error, errors, structure)),
        effects=effects,
        mixed=_mixed(optimum, to_user),
        largest_residual=max(residuals.largest),
        nugget=float(min(share + np.median(shares), MOST_NUGGET)) / structure.weight,
        notes=notes(now, residuals, surface, curves),
    )


def _mean_error(errors: Deferred[Array], structure: Structure) -> Array:
    """A root of the covariance of the mean's error.

    It is made square, unless it must stay aligned with the effects'.
    """
    root = errors()[0] * structure.has_mean
    compact = structure.families.gaussian and root.shape[1] > len(root)
    return np.asarray(np.linalg.qr(root.T, mode="r")).T if compact else root


def _mixed(optimum: Optimum, to_user: sparse.csr_array) -> Covariance | None:
    """For splines, the mixed model's own covariance in the user's units, where it can stand in for the estimate."""
    structure = optimum.now.structure
    basis = structure.basis
    if structure.remainder is None or basis.single.original[1] is not None:
        return None
    if structure.width > basis.width or not (basis.large or optimum.now.sums.subjects >= MANY_SUBJECTS):
        return None
    latent = optimum.latent
    precision = latent.remainder.precision
    size, width, _ = precision.shape
    units = np.pad(to_user.diagonal(), (0, width), "edge")
    products = units[:size, None] * sliding_window_view(units, width)[:size]
    order = np.argsort(latent.shared, kind="stable")
    return Covariance(
        to_user @ latent.factors[:, order], Remainder(precision / products[:, :, None]), latent.shared[order]
    )


def _user_basis(structure: Structure, covariance: Array) -> tuple[Basis, sparse.csr_array]:
    """The basis of the estimate, and the matrix that takes working coefficients to its own, in the user's units.

    Each outcome's unit is the root of its average variance over the domain.
    """
    working = structure.basis.single
    base, matrix = working.original
    transform = sparse.eye_array(working.size, format="csr") if matrix is None else sparse.csr_array(matrix)
    if not structure.basis.outcomes:
        return base, structure.scale[0] * transform
    variances = (covariance * structure.basis.gram).reshape(len(structure.scale), -1).sum(axis=1) / working.measure
    sds = np.sqrt(np.maximum(variances, NEGLIGIBLE))
    return Stacked(base, structure.basis.outcomes, structure.scale * sds), sparse.kron(
        np.diag(1 / sds), transform, "csr"
    )


def _noise(now: Evaluation, share: float, between: Array) -> Noise:
    structure = now.structure
    units = structure.scale**2 * structure.weight
    averages = units * now.sums.noise / now.sums.points * structure.noise.present
    noises = []
    for k, (shape, block) in enumerate(zip(structure.noise.shapes, structure.noise.blocks, strict=True)):
        noises.append(Noise(average=float(averages[k])))
        if shape.terms:
            times, variances = shape.table(now.at.noise[block])
            local = np.interp(shape.basis.warp(times), np.linspace(0, 1, between.shape[1]), between[k])
            nuggets = np.minimum(local + share * np.minimum(variances, np.median(variances)), MOST_NUGGET * variances)
            noises[k] = replace(
                noises[k],
                times=times,
                variances=units[k] * variances,
                nuggets=structure.scale[k] ** 2 * (nuggets + LEAST_VARIANCE),
            )
    if not structure.basis.outcomes:
        return noises[0]
    return Noise(average=float(np.average(averages, weights=now.sums.points)), outcomes=tuple(noises))


def _history(iteration: Iteration) -> dict[str, Array]:
    """The history of the iteration.

    With several outcomes, the unit of the noise is the geometric mean of their units.
    """
    now = iteration.now
    log_unit = np.average(np.log(now.structure.scale**2), weights=now.sums.points)
    deviance, penalty, noises = np.reshape(iteration.history, (-1, 3)).T
    return {
        "iteration": np.arange(1, len(deviance) + 1),
        "log_likelihood": -now.data.points * (deviance + np.log(2 * np.pi) + log_unit) / 2,
        "roughness_penalty": penalty / 2,
        "noise_variance": np.exp(log_unit) * now.structure.weight * noises,
    }


def _penalty(now: Evaluation) -> float:
    """The weight of curvature that was given, or else the first factor's own (the mean's, if there is no factor)."""
    if now.structure.penalty is not None:
        return now.structure.penalty
    orders = min(now.structure.basis.single.size, ORDERS)
    return float(np.exp(now.at.priors[now.at.fixed if now.at.rank else 0][orders - 1]))


def _optimism(now: Evaluation) -> float:
    """Akaike's final prediction error factor, 1 + 2 df / points: squared error at new points / at fitted ones."""
    freedom = np.trace(np.linalg.pinv(now.hessian, hermitian=True) @ now.information)
    freedom += now.traces @ now.at.sizes + np.triu(now.structure.same_outcome).sum() * (1 + now.structure.nested)
    return float(1 + 2 * freedom / now.data.points)


def _nugget(now: Evaluation, curves: Curves) -> tuple[float, Array]:
    """The paths' variance that is confounded with noise: a share of σ², and a variance per knot and outcome.

    Sparse curves hardly separate roughness from noise. So σ² may be exp(s) times its estimate, where s is the part of
    the standard error of log σ² that is due to the remainder. And a rough remainder has detail between the knots.
    """
    structure = now.structure
    outcomes = len(structure.scale)
    between = np.zeros((outcomes, 1))
    if structure.remainder is None:
        return 0.0, between
    split = len(now.at.remainder)
    joint = np.linalg.pinv(now.hessian / 2, hermitian=True)[split:, split:]
    alone = np.linalg.pinv(now.hessian[split:, split:] / 2, hermitian=True)
    confounded = np.sqrt(max(np.average((joint - alone).diagonal(), weights=structure.noise.level), 0))
    base = structure.basis.single
    if base.bends is not None and 2 < base.size < len(curves.distinct_times):
        bands = np.split(banded.inverse_band(now.remainder.root), outcomes)
        between = BELOW_KNOTS * np.array([base.bends.quadratic(band) for band in bands])
    return min(float(np.expm1(confounded)), MOST_NUGGET), between


def constant(basis: Basis, level: float, penalty: float | None, terms: Terms, subjects: int) -> Estimate:
    """The fit of values that are all the same."""
    basis = basis.original[0]
    none = Effects(
        terms=terms,
        coefficients=np.zeros((basis.size, len(terms))),
        error=np.zeros((len(terms), basis.size, 0)),
        freedom=np.ones(len(terms)),
    )
    columns = ("iteration", "log_likelihood", "roughness_penalty", "noise_variance")
    return Estimate(
        surface=Surface(basis, level, np.zeros(basis.size), np.zeros((basis.size, basis.size))),
        noise=Noise(average=0.0),
        history={name: np.zeros(0) for name in columns},
        iterations=0,
        stop="converged",
        subjects=subjects,
        penalty=penalty or 0.0,
        engine="likelihood",
        rank=0,
        largest_residual=0.0,
        mean_error=Deferred.of(np.zeros((basis.size, 0))),
        effects=none if terms else None,
    )
