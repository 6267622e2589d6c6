"""Tables of the outlying points and the unusual subjects."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from trek._util.arrays import Array
from trek.data.curves import Curves, time_columns
from trek.estimators.conditioning import NO_WEIGHT, Posterior
from trek.estimators.outliers.verdicts import Verdicts
from trek.estimators.prior import Prior
from trek.estimators.propagation import quantile_residuals
from trek.fpca.fitted import Fitted
from trek.fpca.subjects import placed


def outliers(model: Fitted, curves: Curves, outside: str) -> dict[str, Array]:
    """The columns of `Model.outliers`."""
    own = placed(model, curves, outside)
    verdicts = Verdicts.of(model.estimate, own)
    errors = verdicts.errors
    rows = np.flatnonzero(errors)
    fitted = np.zeros(0)
    if len(rows):
        affected = np.bincount(own.owners, errors, len(own)) > 0
        weights = np.where(errors, NO_WEIGHT, 1 if own.weights is None else own.weights)
        blanked = replace(own, values=np.where(errors, 1, own.values), weights=weights)[affected]
        fitted = model.prior.singly.by_point(_fitted, blanked)[errors[affected[own.owners]]]
        for family, some, _ in model.estimate.families.groups(own, rows):
            fitted[some] = family.link.inverse(fitted[some])
    return {
        **curves.labels(curves.owners[rows]),
        **time_columns(curves.times[rows]),
        **curves.outcome_column(rows),
        "value": curves.values[rows],
        "fitted": fitted,
        "probability": verdicts.probabilities[rows],
    }


def _fitted(posterior: Posterior) -> Array:
    batch = posterior.batch
    return posterior.fitted + batch.at_points(batch.layout.level[batch.outcome])


def unusual(prior: Prior, curves: Curves, leading: int) -> dict[str, Array]:
    """The columns of `Model.unusual`, in the curves' order.

    In a long curve one extreme score hardly moves the distance, so both are tested, with Bonferroni's bound.
    For a curve with counts or censored values, the sum of its squared quantile residuals replaces the distance.
    """
    from scipy.special import chdtrc

    def part(posterior: Posterior) -> Array:
        variances = np.maximum(1 - posterior.score_variances[:leading], 1e-12)  # the variances of E[ξ | y]
        distances = posterior.distances
        if len(posterior.batch.inexact):
            distances = np.where(
                posterior.batch.exact, distances, posterior.batch.by_curve(quantile_residuals(posterior) ** 2)
            )
        return np.c_[distances, (posterior.scores[:leading] ** 2 / variances).max(axis=0, initial=0)]

    distances, squares = prior.by_curve(part, curves, 2).T
    counts = np.maximum(curves.counts, 1)
    least = np.minimum(chdtrc(counts, distances), leading * chdtrc(1, squares))
    return {
        **curves.labels(),
        "distance": np.sqrt(distances / counts),
        "score": np.sqrt(squares),
        "p_value": np.minimum(2 * least, 1),
    }
