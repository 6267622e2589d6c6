"""Independent references: the paper's flattened systems written out, and data with a known covariance."""

from pathlib import Path

import numpy as np
from hypothesis import strategies as st

import trek

ROOT = Path(__file__).parents[1]
GRID = np.linspace(0, 1, 21)
SPLINES = trek.BSpline(10, domain=(0, 1))


def pairs(curves):
    """The rows j and k of all pairs j ≠ k within a curve."""
    spans = zip(curves.offsets[:-1], curves.offsets[1:], strict=True)
    return np.array([(j, k) for a, b in spans for j in range(a, b) for k in range(a, b) if j != k]).T


def dictionary_system(curves, space, values=None):
    (j, k), phi, y = pairs(curves), space(curves.times), curves.values if values is None else values
    return (phi[j, :, None] * phi[k, None, :]).reshape(len(j), -1), y[j] * y[k]


def dictionary_surface(space, flat, t=GRID):
    return space(t) @ flat.reshape(space.size, -1) @ space(t).T


def kernel_system(curves, kernel, values=None):
    (j, k), gram, y = pairs(curves), kernel(curves.times), curves.values if values is None else values
    return gram[np.ix_(j, j)] * gram[np.ix_(k, k)], y[j] * y[k]


def kernel_surface(curves, kernel, flat, t=GRID):
    (j, k), sections = pairs(curves), kernel(t, curves.times)
    return sections[:, j] * flat @ sections[:, k].T


def gap(actual, expected):
    return np.abs(np.asarray(actual) - expected).max() / np.abs(expected).max()


def mise(model, truth):
    """The relative integrated squared error of the covariance."""
    t = (np.arange(100) + 0.5) / 100
    return np.square(model.covariance(t) - truth(t)).sum() / np.square(truth(t)).sum()


def brownian(n=30, points=(3, 8), noise=0.1, seed=0, **options):
    return trek.simulate(trek.BrownianMotion(), n, points, noise, seed, **options)


def waves(t):
    return np.sqrt(2) * np.c_[np.sin(2 * np.pi * t), np.cos(2 * np.pi * t), np.sqrt(0.5) + 0 * t]


def smooth(n, points=(4, 9), noise=0.3, seed=0, variances=(1.0, 0.5, 0.25), draw=None, mean=np.zeros_like, warp=None):
    """Curves from three orthonormal functions, with each one's path and the covariance as functions."""
    random = np.random.default_rng(seed)
    design = brownian(n, points, seed=random)
    t = design.times if warp is None else warp(design.times)
    scores = (draw(random, (n, 3)) if draw else random.standard_normal((n, 3))) * np.sqrt(variances)
    y = (
        mean(t)
        + (waves(t) * np.repeat(scores, design.counts, axis=0)).sum(axis=1)
        + noise * random.standard_normal(len(t))
    )
    curves = trek.Curves(t, y, design.offsets)
    return curves, lambda s: mean(s) + scores @ waves(s).T, lambda s: waves(s) * variances @ waves(s).T


@st.composite
def ragged_curves(draw, longest=9):
    """Unsorted and repeated times, empty and one-point curves, and the domain's ends."""
    counts = [3, 1, *draw(st.lists(st.integers(0, longest), min_size=2, max_size=8))]
    random = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    times = [random.random(count).round(draw(st.sampled_from([1, 8]))) for count in counts]
    if draw(st.booleans()):
        times = [np.sort(t) for t in times]
    return trek.Curves.from_lists(times, [random.standard_normal(count) for count in counts])
