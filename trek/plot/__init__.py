"""Pictures of curves and models. Points in the plane are drawn as maps, and volumes by their middle slice."""

from trek.plot.common import COLOURS
from trek.plot.components import eigenfunctions, modes, scores, scree
from trek.plot.data import curves, design, residuals, subjects
from trek.plot.functions import correlation, covariance, effects, icc, lcurve, mean, noise
from trek.plot.overview import summary

__all__ = [
    "COLOURS",
    "correlation",
    "covariance",
    "curves",
    "design",
    "effects",
    "icc",
    "eigenfunctions",
    "lcurve",
    "mean",
    "modes",
    "noise",
    "residuals",
    "scores",
    "scree",
    "subjects",
    "summary",
]
