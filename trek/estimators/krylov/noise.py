"""The noise variance that goes with a fitted covariance, which the paper's method does not estimate."""

import numpy as np

from trek._util.arrays import Array
from trek.data.curves import Curves
from trek.estimators.conditioning import Posterior
from trek.estimators.estimate import Estimate
from trek.estimators.prior import Prior

NOISE_SHARES = (-18, 0)  # the range of log(σ² / total variance) that is searched


def likeliest_noise(estimate: Estimate, factor: Array, residuals: Curves) -> float:
    """The maximum likelihood estimate of a constant σ², for centred curves under the covariance WWᵀ of `factor`.

    In the eigenvectors of each curve's WᵀΦᵀΦW, a trial of σ² costs O(k) for that curve.
    """
    from scipy.optimize import minimize_scalar

    points = len(residuals.values)
    variance = float(residuals.values @ residuals.values) / points
    if not variance:
        return 0.0

    def diagonalized(posterior: Posterior) -> Array:
        spectra, axes = np.linalg.eigh(posterior.batch.at_curves(posterior.information).T)
        along = np.square(posterior.projections.T[:, None] @ axes)[:, 0]
        return np.stack(np.broadcast_arrays(np.maximum(spectra, 0), along), axis=1)

    found = Prior.of_residuals(estimate, factor, variance).by_curve(diagonalized, residuals, 2, factor.shape[1])
    spectra, along = found.swapaxes(0, 1)

    def deviance(log_share: float) -> float:
        share = np.exp(log_share)
        misfit = points - (along / (spectra + share)).sum()
        return float(points * log_share + np.log1p(spectra / share).sum() + misfit / share)

    return float(np.exp(minimize_scalar(deviance, bounds=NOISE_SHARES, options={"xatol": 1e-8}).x) * variance)
