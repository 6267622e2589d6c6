"""Pictures of a model's functions."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
from matplotlib.axes import Axes

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek.fpca.model import Model
from trek.plot.common import (
    COLOURS,
    axes,
    chosen,
    draw_map,
    expect,
    grid,
    image,
    part_title,
    quantity,
    require_line,
    shade,
    square_axes,
    time_axes,
)


def mean(model: Model, *, outcome: Hashable = None, derivative: int = 0, ax: Axes | None = None) -> Axes:
    """Plot the mean with its 95 % band, or in the plane as a map.

    Parameters
    ----------
    model : Model
        The fit.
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
    expect(model=(model, Model))
    name = chosen(model.outcomes, outcome)
    t = grid(model)
    values = model.mean(t, outcome=name, derivative=derivative, latent=bool(derivative))
    if model.box.low.ndim:
        return draw_map(model, values, "Mean", ax)
    ax = time_axes(ax, model, quantity(model, name, derivative), "Mean")
    ax.plot(t, values, color=COLOURS[1])
    if model.has_bands:
        shade(ax, t, *model.mean_band(t, outcome=name, derivative=derivative, latent=bool(derivative)), COLOURS[1])
    return ax


def effects(model: Model, term: str | None = None, *, outcome: Hashable = None, ax: Axes | None = None) -> Axes:
    """Plot the effect of one term with its pointwise and its lighter simultaneous 95 % band, or in the plane as a map.

    Parameters
    ----------
    model : Model
        A fit with covariates.
    term : str, optional
        The term to draw, such as "arm[drug]"; by default the first.
    outcome : name, optional
        The outcome to draw; by default the first.
    ax : Axes, optional
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes of the plot.
    """
    expect(model=(model, Model))
    name = chosen(model.outcomes, outcome)
    t = grid(model)
    table = model.effects(t, outcome=name)
    term = table.term[0] if term is None else term
    rows = table.term == term
    if not rows.any():
        raise DataError(f"there is no term {term!r}; the terms are {list(table.term.unique())}")
    if model.box.low.ndim:
        return draw_map(model, table.estimate[rows].to_numpy(), f"Effect of {term}", ax, signed=True)
    ax = time_axes(ax, model, quantity(model, name, latent=True), f"Effect of {term}")
    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.plot(t, table.estimate[rows], color=COLOURS[0])
    for each in (table, model.effects(t, simultaneous=True, outcome=name)):
        shade(ax, t, each.lower[rows].to_numpy(), each.upper[rows].to_numpy(), COLOURS[0])
    return ax


def covariance(model: Model, *, outcome: Hashable = None, part: str = "total", ax: Axes | None = None) -> Axes:
    """Plot the covariance surface, or for points in the plane a map of the variance.

    Parameters
    ----------
    model : Model
        The fit.
    outcome : name or pair of names, optional
        The outcome to draw; by default the first. Of a pair, the first outcome is on the y-axis.
    part : "total", "between" or "within"
        For repeats, the level whose covariance is drawn, as for `Model.covariance`.
    ax : Axes, optional
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes of the plot.
    """
    expect(model=(model, Model))
    model.surface_of(part)  # refuses a part that the model lacks
    pair = _pair(model, outcome)
    if model.box.low.ndim:
        t = grid(model)
        rows, columns = (_loadings(model, t, name) for name in pair)
        return draw_map(model, (rows * columns) @ model.prior.columns(part), "Variance" + part_title(part), ax)
    values = model.covariance(model.grid(), outcome=pair, part=part)
    return _surface(model, values, "Covariance" + part_title(part), pair, ax)


def correlation(model: Model, *, outcome: Hashable = None, ax: Axes | None = None) -> Axes:
    """Plot the correlation surface of the covariance's positive part. It is blank where the variance is zero.

    Parameters
    ----------
    model : Model
        The fit.
    outcome : name or pair of names, optional
        The outcome to draw; by default the first. Of a pair, the first outcome is on the y-axis.
    ax : Axes, optional
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes of the plot.
    """
    expect(model=(model, Model))
    require_line(model.box.low.ndim > 0, "the correlation plot")
    pair = _pair(model, outcome)
    loadings = np.array([_loadings(model, model.grid(), name) for name in pair])
    sd = np.linalg.norm(loadings, axis=2, keepdims=True)
    rows, columns = loadings / np.where(sd > 0, sd, np.nan)
    return _surface(model, rows @ columns.T, "Correlation", pair, ax, reach=1.0)


def noise(model: Model, *, outcome: Hashable = None, ax: Axes | None = None) -> Axes:
    """Plot the standard deviation of the noise over time.

    Parameters
    ----------
    model : Model
        The fit.
    outcome : name, optional
        The outcome to draw; by default the first.
    ax : Axes, optional
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes of the plot.
    """
    expect(model=(model, Model))
    require_line(model.box.low.ndim > 0, "the noise plot")
    name = chosen(model.outcomes, outcome)
    ax = time_axes(ax, model, f"sd of {quantity(model, name, latent=True)}", "Noise")
    ax.plot(model.grid(), np.sqrt(model.noise(model.grid(), outcome=name)), color=COLOURS[0])
    ax.set_ylim(bottom=0)
    return ax


def icc(model: Model, *, outcome: Hashable = None, ax: Axes | None = None) -> Axes:
    """Plot the intraclass correlation over time, with the overall one as a dashed line, or in the plane as a map.

    Parameters
    ----------
    model : Model
        A fit of repeats.
    outcome : name, optional
        The outcome to draw; by default the first.
    ax : Axes, optional
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes of the plot.
    """
    expect(model=(model, Model))
    name = chosen(model.outcomes, outcome)
    shares = np.asarray(model.icc(grid(model), outcome=name))
    if model.box.low.ndim:
        return draw_map(model, shares, "Intraclass correlation", ax)
    ax = time_axes(ax, model, "share between subjects", "Intraclass correlation")
    ax.plot(grid(model), shares, color=COLOURS[0])
    ax.axhline(float(model.icc(outcome=name)), color="0.3", linewidth=0.8, linestyle="--")
    ax.set_ylim(0, 1)
    return ax


def lcurve(model: Model, *, ax: Axes | None = None) -> Axes:
    """Plot the L-curve of a `Krylov` fit, with the iterate that was chosen.

    Parameters
    ----------
    model : Model
        The fit.
    ax : Axes, optional
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes of the plot.
    """
    history = model.estimate.history
    if "solution_norm" not in history or not model.iterations:
        raise DataError("only a Krylov fit that has iterated has an L-curve")
    name = "gradient_norm" if model.space is model.surface.basis else "residual_norm"
    x = history[name]
    y = history["solution_norm"]
    k = model.iterations - 1
    ax = axes(ax, "gradient-residual norm" if name == "gradient_norm" else "residual norm", "solution norm", "L-curve")
    ax.loglog(x, y, ".-", color=COLOURS[0], linewidth=0.8)
    ax.loglog(x[k], y[k], "o", color=COLOURS[1], markersize=8, label=f"iteration {k + 1}")
    ax.legend(frameon=False)
    return ax


def _pair(model: Model, outcome: Hashable) -> tuple[Hashable, Hashable]:
    first, second = outcome if isinstance(outcome, tuple | list) else (outcome, outcome)
    return chosen(model.outcomes, first), chosen(model.outcomes, second)


def _loadings(model: Model, t: Array, name: Hashable) -> Array:
    return model.surface.basis.combine(model.points(t, name, "error"), model.prior.factor)


def _surface(
    model: Model,
    values: Array,
    title: str,
    pair: tuple[Hashable, Hashable],
    ax: Axes | None,
    reach: float | None = None,
) -> Axes:
    ends = float(model.box.low), float(model.box.high)
    return image(square_axes(ax, model, title, pair), values, (*ends, *ends), reach)
