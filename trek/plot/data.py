"""Pictures of the observations."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek.data.curves import Curves
from trek.data.new_data import as_curves
from trek.estimators.conditioning import Posterior
from trek.estimators.outliers.deletion import Judge
from trek.estimators.prior import Prior
from trek.estimators.propagation import quantile_residuals
from trek.fpca.model import Model
from trek.fpca.subjects import errors, placed
from trek.plot.common import (
    COLOURS,
    chosen,
    colour,
    curves_of,
    draw_map,
    draw_points,
    grid,
    heights,
    map_axes,
    mark_outliers,
    points_of,
    quantity,
    require_line,
    scale_for,
    shade,
    some,
    square_axes,
    time_axes,
    with_colours,
)

if TYPE_CHECKING:
    import pandas as pd

MOST_RESIDUALS = 20_000
MOST_PATHS = 3  # the most repeats that are drawn of a single subject
CROWDED = 100  # a subject's points are drawn small from this number on
USUAL = 1.96  # 95 % of Gaussian residuals lie within so many sds


def curves(
    data: Curves | pd.DataFrame,
    model: Model | None = None,
    *,
    most: int = 200,
    outcome: Hashable = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot at most `most` of the curves, evenly picked, with the model's mean, its 95 % band and the outliers.

    Points in the plane are drawn as a map of their values.

    Parameters
    ----------
    data : Curves or a long DataFrame
        The curves.
    model : Model, optional
        The fit.
    most : int
        The largest number of curves to draw.
    outcome : name, optional
        The outcome to draw; by default the first.
    ax : Axes, optional
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes of the plot.
    """
    data = as_curves(data) if model is None else curves_of(model, data)
    name = chosen(data.outcomes or (model.outcomes if model else ()), outcome)
    picked = some(data, most)
    own = points_of(picked, name)
    shown = picked.without(~own)
    shown = shown.with_values(heights(model, shown, name))
    title = "Curves" if len(shown) == len(data) else f"{len(shown)} of {len(data):,} curves"
    if data.times.ndim > 1:
        ax = map_axes(ax, data.columns, title)
        return with_colours(ax, ax.scatter(shown.times[:, 0], shown.times[:, 1], c=shown.values, s=6, linewidths=0))
    named = model or data
    ax = time_axes(ax, named, quantity(named, name), title)
    shown = replace(
        shown, times=named.clock.convert(shown.times, data.clock) if model is None else _times(model, shown)
    )
    gross = errors(model, picked)[own] if model else np.zeros(len(shown.values), dtype=bool)
    inliers = shown if gross.all() else shown.without(gross)
    lines = [np.c_[t, y][np.argsort(t)] for t, y in inliers if len(t)]
    ax.add_collection(LineCollection(lines, colors="0.35", linewidths=0.6, alpha=0.35))
    alone = inliers.offsets[:-1][inliers.counts == 1]
    ax.plot(inliers.times[alone], inliers.values[alone], ".", color="0.35", markersize=2)
    draw_points(ax, shown.times, shown.values, shown.censored, exact=False, color=COLOURS[0], alpha=0.6)
    scale_for(ax, model, name)
    if model is not None:
        t = model.grid()
        ax.plot(t, model.mean(t, outcome=name), color=COLOURS[1], linewidth=2.2, label="mean")
        if model.has_bands:
            ax.fill_between(t, *model.mean_band(t, outcome=name), color=COLOURS[1], alpha=0.35, linewidth=0, zorder=2)
        mark_outliers(ax, shown.times, shown.values, gross)
    if model is not None or np.any(shown.censored):
        ax.legend(frameon=False)
    ax.autoscale_view()
    return ax


def design(data: Curves | pd.DataFrame, *, bins: int = 50, ax: Axes | None = None) -> Axes:
    """Plot how many pairs of points of one curve fall in each cell. The covariance is extrapolated over empty cells.

    Parameters
    ----------
    data : Curves or a long DataFrame
        The curves.
    bins : int
        The number of cells along each axis, unless the times lie on a coarse grid.
    ax : Axes, optional
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes of the plot.
    """
    data = as_curves(data)
    require_line(data.times.ndim > 1, "the design plot")
    shown = some(data, 100_000)
    extent = data.extent
    distinct = np.unique(shown.times)
    if 1 < len(distinct) <= 2 * bins:
        edges = np.r_[
            1.5 * distinct[0] - distinct[1] / 2,
            (distinct[1:] + distinct[:-1]) / 2,
            1.5 * distinct[-1] - distinct[-2] / 2,
        ]
    else:
        edges = np.linspace(extent.low, extent.high, bins + 1)
    counts = np.zeros((len(shown), len(edges) - 1))
    np.add.at(counts, (np.repeat(np.arange(len(shown)), shown.counts), np.searchsorted(edges[1:-1], shown.times)), 1)
    pairs = np.ma.masked_equal(counts.T @ counts - np.diag(counts.sum(axis=0)), 0)
    ax = square_axes(ax, data, "Observed pairs", (None, None))
    return with_colours(ax, ax.pcolormesh(edges, edges, pairs, cmap="viridis", rasterized=True))


def subjects(
    model: Model,
    data: Curves | pd.DataFrame,
    ids: Sequence[Hashable] | None = None,
    *,
    level: float = 0.95,
    simultaneous: bool = False,
    outcome: Hashable = None,
    derivative: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Plot some subjects' points, predicted trajectories and bands. Outliers are crosses.

    For repeats the path and the band are the subject's own, and its curves are thin lines. For points in the plane,
    the first subject's prediction is drawn as a map.

    Parameters
    ----------
    model : Model
        The fit.
    data : Curves or a long DataFrame
        The curves.
    ids : labels, optional
        The subjects; by default the first three.
    level : float
        The coverage probability of the bands.
    simultaneous : bool
        Whether the bands cover all times at once, rather than pointwise.
    outcome : name, optional
        The outcome to draw; by default the first.
    derivative : 0, 1 or 2
        The order of the derivative with respect to time.
    ax : Axes, optional
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes of the plot.
    """
    data = curves_of(model, data)
    places = dict(zip(map(str, data.ids), data.subjects, strict=True))
    wanted = list(places)[:3] if ids is None else list(map(str, [ids] if np.isscalar(ids) else ids))
    unknown = [label for label in wanted if label not in places]
    if unknown:
        raise DataError(f"there is no subject {unknown[0]!r}")
    picked = data[np.concatenate([np.flatnonzero(data.subjects == places[label]) for label in wanted])]
    name = chosen(model.outcomes, outcome)
    own = points_of(picked, name)
    times = _times(model, picked)
    predict = partial(model.predict, picked, grid(model), outcome=name, derivative=derivative, latent=bool(derivative))
    path = predict(part="between" if model.estimate.levels else None)
    values = heights(model, picked, name)
    rows = picked.subjects if model.estimate.levels else np.arange(len(picked))  # the row of each curve's path
    owners = rows[picked.owners]
    if model.box.low.ndim:
        ax = draw_map(model, path.mean[0], f"Subject {wanted[0]}", ax)
        ax.plot(*times[own & (owners == 0)].T[:2], ".", color="white", markeredgecolor="black", markeredgewidth=0.4)
        return ax
    lower, upper = path.band(level, simultaneous)
    own &= not derivative  # the points are not on that scale
    gross = errors(model, picked)
    handles = []
    ax = time_axes(ax, model, quantity(model, name, derivative), f"Subjects with {100 * level:g} % bands")
    for k, each in zip(rows.tolist(), predict().mean, strict=True) if model.estimate.levels else ():
        ax.plot(path.times, each, color=colour(k), linewidth=0.5, alpha=0.6)
    for k in range(min(len(path.ids), MOST_PATHS if len(path.ids) > len(wanted) else len(wanted))):
        shade(ax, path.times, lower[k], upper[k], colour(k))
        handles += ax.plot(path.times, path.mean[k], color=colour(k))
        inliers = own & (owners == k) & ~gross
        sides = None if picked.censored is None else picked.censored[inliers]
        draw_points(
            ax, times[inliers], values[inliers], sides, color=colour(k), markersize=4 if inliers.sum() < CROWDED else 1
        )
    scale_for(ax, None if derivative else model, name)
    mark_outliers(ax, times, values, own & gross)
    legend = ax.legend(handles, ["id"] * len(handles), frameon=False, fontsize="small")
    for text, label in zip(
        legend.get_texts(), map(str, path.ids if path.repeats is None else path.repeats), strict=False
    ):  # so that $ and a leading _ stay as they are
        text.set(text=label, parse_math=False)
    return ax


def residuals(model: Model, data: Curves | pd.DataFrame, *, outcome: Hashable = None, ax: Axes | None = None) -> Axes:
    """Plot the standardized residual of each point from its prediction by the curve's other points, without outliers.

    If the model holds, about 95 % lie between the dashed lines at every time. Points in the plane are drawn as a map.
    Counts and censored values have randomized quantile residuals, and the censored ones are triangles.

    Parameters
    ----------
    model : Model
        The fit.
    data : Curves or a long DataFrame
        The curves. If they have more than 20,000 points, about that many are drawn.
    outcome : name, optional
        The outcome to draw; by default the first.
    ax : Axes, optional
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes of the plot.
    """
    data = curves_of(model, data)
    name = chosen(model.outcomes, outcome)
    picked = some(data, max(1, MOST_RESIDUALS * len(data) // len(data.values)))
    gross = errors(model, picked)
    shown = placed(model, picked if gross.all() else picked.without(gross), "clip")
    own = np.full(len(shown.values), True) if name is None else shown.outcome == model.outcomes.index(name)
    z = _residuals(model.prior, shown)[own]
    t = shown.times[own]
    title = f"Residuals: {np.mean(abs(z) < USUAL):.0%} within ±{USUAL}" if len(z) else "Residuals"
    if t.ndim > 1:
        ax = map_axes(ax, model.columns, title)
        return with_colours(ax, ax.scatter(t[:, 0], t[:, 1], c=z, s=6, linewidths=0, cmap="RdBu_r", vmin=-4, vmax=4))
    ax = time_axes(ax, model, f"residual of {quantity(model, name)}, in sd", title)
    style = {"color": COLOURS[0], "markersize": 1.5, "markeredgewidth": 0, "alpha": min(0.9, 25 / (1 + len(z)) ** 0.5)}
    draw_points(ax, t, z, None if shown.censored is None else shown.censored[own], True, **style)
    for height in (-USUAL, 0, USUAL):
        ax.axhline(height, color="0.3", linewidth=0.8, linestyle="--" if height else "-")
    return ax


def _residuals(prior: Prior, curves: Curves) -> Array:
    if prior.estimate.families.all_exact(curves):
        return Judge(prior).residuals(curves)

    def randomized(posterior: Posterior) -> Array:
        random = np.random.default_rng(posterior.batch.places[0])
        return quantile_residuals(posterior, random.random(len(posterior.batch.values)))

    return prior.by_point(randomized, curves)


def _times(model: Model, curves: Curves) -> Array:
    """The curves' times on the model's clock, and within its period."""
    times = model.clock.convert(curves.times, curves.clock)
    return model.box.wrap(times) if model.box.periodic else times
