"""Tables of the points and the subjects that a model finds hard to believe."""

import numpy as np

from trek._util.arrays import Array
from trek.data.curves import Curves, time_columns
from trek.fpca.prior import DOUBTED, Group, Prior


def outliers(prior: Prior, curves: Curves, outside: str) -> dict[str, Array]:
    """The columns of `Model.outliers`."""
    centred = prior.centred(curves, outside)
    probabilities = prior.doubts(centred)
    rows = np.flatnonzero(probabilities > DOUBTED)
    owners = np.searchsorted(curves.offsets, rows, side="right") - 1
    fitted = np.zeros(0)
    if len(rows):
        places, which = np.unique(owners, return_inverse=True)
        residuals = prior.residuals(curves[places], outside)
        scores = prior.gather(lambda group: group.condition().mean.T, residuals, prior.factor.shape[1])
        loadings = prior.surface.basis.combine(centred.points[rows], prior.factor)
        fitted = prior.mean(centred.points[rows], prior.covariates(curves)[owners]) + (loadings * scores[which]).sum(
            axis=1
        )
    return {
        "id": curves.ids[owners],
        **time_columns(curves.times[rows]),
        **curves.outcome_column(rows),
        "value": curves.values[rows],
        "fitted": fitted,
        "probability": probabilities[rows],
    }


def unusual(prior: Prior, curves: Curves, leading: int, outside: str) -> dict[str, Array]:
    """The columns of `Model.unusual`, in the curves' order.

    In a long curve one extreme score hardly moves the distance, so both are tested, with Bonferroni's bound.
    """
    from scipy.special import chdtrc

    def part(group: Group) -> Array:
        scores = group.condition()
        variances = np.maximum(1 - scores.variances[:leading], 1e-12)  # of E[ξ | y]
        return np.c_[group.distances(scores), (scores.mean[:leading] ** 2 / variances).max(axis=0, initial=0)]

    residuals = prior.residuals(curves, outside)
    distances, squares = prior.gather(part, residuals, 2).T
    counts = np.maximum(residuals.counts, 1)
    least = np.minimum(chdtrc(counts, distances), leading * chdtrc(1, squares))
    return {
        "id": curves.ids,
        "distance": np.sqrt(distances / counts),
        "score": np.sqrt(squares),
        "p_value": np.minimum(2 * least, 1),
    }
