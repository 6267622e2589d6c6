"""Pictures of the observations."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from trek._util.errors import DataError
from trek.data.curves import Curves, as_curves
from trek.fpca.model import Model
from trek.plot.common import (
    COLOURS,
    axes,
    chosen,
    colour,
    curves_of,
    draw_map,
    grid,
    map_axes,
    mark_outliers,
    points_of,
    quantity,
    require_line,
    shade,
    some,
    with_colours,
)

if TYPE_CHECKING:
    import pandas as pd


def curves(
    data: Curves | pd.DataFrame,
    model: Model | None = None,
    *,
    most: int = 200,
    outcome: Hashable = None,
    ax: Axes | None = None,
) -> Axes:
    """At most `most` of the curves, evenly picked, with the model's mean, its 95 % band and the outliers.

    Points in the plane are drawn as a map of their values.

    Parameters
    ----------
    data : Curves or a long DataFrame
        The curves.
    model : Model, optional
        The fit.
    most : int
        The most to draw.
    outcome : name, optional
        By default the first.
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    data = as_curves(data) if model is None else curves_of(model, data)
    name = chosen(data.outcomes or (model.outcomes if model else ()), outcome)
    picked = some(data, most)
    own = points_of(picked, name)
    shown = picked.without(~own)
    title = "Curves" if len(shown) == len(data) else f"{len(shown)} of {len(data):,} curves"
    if data.times.ndim > 1:
        ax = map_axes(ax, data.columns, title)
        return with_colours(ax, ax.scatter(shown.times[:, 0], shown.times[:, 1], c=shown.values, s=6, linewidths=0))
    ax = axes(ax, str(data.clock), quantity(name), title)
    lines = [np.c_[t, y][np.argsort(t)] for t, y in shown if len(t)]
    ax.add_collection(LineCollection(lines, colors="0.35", linewidths=0.6, alpha=0.35))
    alone = shown.offsets[:-1][shown.counts == 1]
    ax.plot(shown.times[alone], shown.values[alone], ".", color="0.35", markersize=2)
    if model is not None:
        times = model.grid()
        t = data.clock.convert(times, model.clock)
        ax.plot(t, model.mean(times, outcome=name), color=COLOURS[1], linewidth=2.2, label="mean")
        if model.has_bands:
            ax.fill_between(
                t, *model.mean_band(times, outcome=name), color=COLOURS[1], alpha=0.35, linewidth=0, zorder=2
            )
        mark_outliers(ax, shown.times, shown.values, model.prior.doubted(picked)[own])
        ax.legend(frameon=False)
    ax.autoscale_view()
    return ax


def design(data: Curves | pd.DataFrame, *, bins: int = 50, ax: Axes | None = None) -> Axes:
    """How many pairs of points of one curve fall in each cell; the covariance is extrapolated over empty cells.

    Parameters
    ----------
    data : Curves or a long DataFrame
        The curves.
    bins : int
        The cells along each axis, unless the times lie on a coarse grid.
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.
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
    ax = axes(ax, str(data.clock), str(data.clock), "Observed pairs")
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
    """Some subjects' points, predicted trajectories and bands. Outliers are crossed out.

    In the plane, the map of the first of them.

    Parameters
    ----------
    model : Model
        The fit.
    data : Curves or a long DataFrame
        The curves.
    ids : labels, optional
        The subjects; by default the first three.
    level : float
        Of the bands.
    simultaneous : bool
        Whether they hold at all times at once.
    outcome : name, optional
        By default the first.
    derivative : 0, 1 or 2
        Its order.
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    data = curves_of(model, data)
    places = {str(label): place for place, label in enumerate(data.ids)}
    wanted = list(places)[:3] if ids is None else list(map(str, [ids] if np.isscalar(ids) else ids))
    unknown = [label for label in wanted if label not in places]
    if unknown:
        raise DataError(f"there is no subject {unknown[0]!r}")
    picked = data[[places[label] for label in wanted]]
    name = chosen(model.outcomes, outcome)
    own = points_of(picked, name)
    times = model.clock.convert(picked.times, data.clock)
    path = model.predict(picked, grid(model), outcome=name, derivative=derivative)
    owners = np.repeat(np.arange(len(picked)), picked.counts)
    if model.box.low.ndim:
        ax = draw_map(model, path.mean[0], f"Subject {wanted[0]}", ax)
        ax.plot(*times[own & (owners == 0)].T[:2], ".", color="white", markeredgecolor="black", markeredgewidth=0.4)
        return ax
    lower, upper = path.band(level, simultaneous)
    own &= not derivative  # the points are not on that scale
    handles = []
    ax = axes(ax, str(model.clock), quantity(name, derivative), f"Subjects with {100 * level:g} % bands")
    for k in range(len(picked)):
        shade(ax, path.times, lower[k], upper[k], colour(k))
        handles += ax.plot(path.times, path.mean[k], color=colour(k))
        ax.plot(times[own & (owners == k)], picked.values[own & (owners == k)], "o", color=colour(k), markersize=4)
    mark_outliers(ax, times, picked.values, own & model.prior.doubted(picked))
    legend = ax.legend(handles, ["id"] * len(wanted), frameon=False, fontsize="small")
    for text, label in zip(legend.get_texts(), wanted, strict=True):  # so that $ and a leading _ stay as they are
        text.set(text=label, parse_math=False)
    return ax
