"""Fitting a `Plan` to a source of curves, and choosing among several plans by cross-validation."""

from functools import partial
from typing import NamedTuple

import numpy as np

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek.data.copies import Census, without_copies
from trek.data.covariates import Terms
from trek.data.curves import Curves
from trek.data.sources import Filtered, Source, sample
from trek.estimators.conditioning import Posterior
from trek.estimators.estimate import Estimate
from trek.estimators.families.outcomes import Families
from trek.estimators.methods import Likelihood, Method
from trek.estimators.outliers.screening import screened
from trek.estimators.outliers.verdicts import Verdicts
from trek.estimators.prior import Prior
from trek.estimators.spectrum import in_l2
from trek.estimators.validation import cross_validate
from trek.spaces import Space
from trek.spaces.domain import Box

VALIDATED_CURVES = 20_000  # the number of curves that is enough to choose among spaces


class Plan(NamedTuple):
    """The choices of a fit, with every default filled in."""

    space: Space
    box: Box
    method: Method
    mean: str
    default: bool  # whether the method chose the space
    terms: Terms  # the terms of the covariates
    families: Families


def informative(source: Source, census: Census) -> Source:
    """The source as `Likelihood` takes it: without subjects that have no value, or rows that are accidental copies."""
    if not (census.empty or census.accidental):
        return source
    return Filtered.of(source, partial(_informative, census.accidental))


def _informative(deduplicate: bool, curves: Curves) -> Curves:
    return (without_copies(curves) if deduplicate else curves).observed()


def estimate(source: Source, plan: Plan) -> Estimate:
    """Fit the plan, without gross errors if its method looks for them."""
    method = plan.method

    def fit(part: Source) -> Estimate:
        space = plan.space
        part = part.observed() if isinstance(part, Curves) and isinstance(method, Likelihood) else part
        if plan.default and part.extent != source.extent:  # gross errors may have misled the choice of the knots
            ends = plan.box.low, plan.box.high
            space = method.default_space(part, ends, plan.families, plan.box.periodic).settle(part, ends)[0]
        return method.fit(part, space, plan.box, plan.mean, plan.terms, plan.families)

    if isinstance(method, Likelihood) and method.screens and plan.families.any_exact:
        return screened(fit, source, rare=method.outliers == "rare")
    return fit(source)


def held_out_losses(source: Source, plans: list[Plan]) -> Array:
    """Refit each plan without each fold of curves, and sum its losses on the held-out ones."""
    if not plans:
        raise DataError("the list of spaces is empty")
    curves = sample(source, VALIDATED_CURVES)
    folds = curves.folds(source.extent.low, source.extent.high)
    paired = curves.counts > 1

    def losses(fold: int) -> Array | None:
        held = folds == fold
        if not paired[held].any() or not paired[~held].any():
            return None
        test = curves[held]
        estimates = [estimate(curves[~held], plan) for plan in plans]
        if all(isinstance(plan.method, Likelihood) for plan in plans):
            priors = list(map(Prior.of, estimates))
            errors = np.all([Verdicts.of(each, test).suspects for each in estimates], axis=0)
            inliers = test if errors.all() else test.without(errors)
            return np.array([prior.deviance(inliers) for prior in priors])
        # Products are taken about one mean for all, so that the losses differ by the covariances alone.
        residuals = min((test.values - each.surface.mean(test.points) for each in estimates), key=lambda r: r @ r)
        return np.array([_product_loss(each, test.with_values(residuals)) for each in estimates])

    return cross_validate(losses, "give one space")


def _product_loss(fitted: Estimate, residuals: Curves) -> float:
    """Σ (y_ij y_ik − Σ(t_ij, t_ik))² over j ≠ k, less the same for Σ = 0."""
    prior = Prior.of_residuals(fitted, in_l2(fitted.surface).factor, 1.0)

    def with_diagonal(posterior: Posterior) -> float:
        squares = np.square(posterior.information).sum(axis=(0, 1)) @ posterior.batch.copies
        return float(squares - 2 * np.square(posterior.projections).sum())

    variances = prior.variances(residuals.points)
    diagonal = variances @ (variances - 2 * residuals.values**2)
    return float(sum(value for _, value in prior.map(with_diagonal, residuals)) - diagonal)
