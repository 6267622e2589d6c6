"""Pictures of principal components."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from trek._util.errors import DataError, check_count
from trek.data.curves import Curves
from trek.fpca.components import Components
from trek.fpca.model import Model
from trek.plot.common import (
    COLOURS,
    axes,
    chosen,
    colour,
    components_of,
    curves_of,
    draw_map,
    grid,
    part_title,
    quantity,
    require_line,
    scale_for,
    shade,
    some_subjects,
    time_axes,
)

if TYPE_CHECKING:
    import pandas as pd

SHADED = 3  # the number of eigenfunctions whose bands are drawn; more bands would hide the lines
MOST_SCORES = 5000  # the most subjects that are drawn
BARRED = 200  # scores get error bars if there are at most this many curves


def scree(components: Components[Model] | Model, *, ax: Axes | None = None) -> Axes:
    """Plot the share of the variance that each component explains, with its 95 % interval, and the running total.

    Parameters
    ----------
    components : Components or Model
        Given a model, its components that explain 95 % of the variance are used.
    ax : Axes, optional
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes of the plot.
    """
    pcs = components_of(components)
    shares = 100 * pcs.explained
    ax = axes(ax, "component", "variance explained, %", "Scree")
    numbers = np.arange(1, len(shares) + 1)
    ax.bar(numbers, shares, color=COLOURS[0], label="each")
    if pcs.model.has_bands and shares[0]:
        limits = np.multiply(pcs.eigenvalue_band(), shares[0] / pcs.eigenvalues[0])
        ax.vlines(
            numbers, *(100 * limits / np.maximum(limits + 100 - shares, 1e-9)), color="black"
        )  # the total moves too
    ax.plot(numbers, np.cumsum(shares), "o-", color=COLOURS[1], label="cumulative")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set_xlim(0.4, max(len(shares), 3) + 0.6)
    ax.set_ylim(0, 105)
    ax.legend(frameon=False, loc="center right")
    return ax


def eigenfunctions(
    components: Components[Model] | Model,
    *,
    most: int = 5,
    outcome: Hashable = None,
    derivative: int = 0,
    component: int = 1,
    ax: Axes | None = None,
) -> Axes:
    """Plot the first `most` eigenfunctions, with 95 % bands for the first three. In the plane, map one of them.

    Parameters
    ----------
    components : Components or Model
        Given a model, its components that explain 95 % of the variance are used.
    most : int
        The largest number of eigenfunctions to draw.
    outcome : name, optional
        The outcome to draw; by default the first.
    derivative : 0, 1 or 2
        The order of the derivative with respect to time.
    component : int
        For points in the plane, the component to map, counted from 1.
    ax : Axes, optional
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes of the plot.
    """
    pcs = components_of(components, component)
    model = pcs.model
    name = chosen(model.outcomes, outcome)
    t = grid(model)
    functions = pcs.eigenfunctions(t, outcome=name, derivative=derivative)
    if model.box.low.ndim:
        k = _position(pcs, component)
        return draw_map(model, functions[:, k], f"Eigenfunction {k + 1}: {pcs.explained[k]:.1%}", ax, signed=True)
    label = quantity(model, name, derivative, latent=True) if model.outcomes or derivative else ""
    ax = time_axes(ax, model, label, "Eigenfunctions" + part_title(pcs.part))
    ax.axhline(0, color="0.8", linewidth=0.8)
    for k, values in enumerate(functions.T[:most]):
        ax.plot(t, values, color=colour(k), label=f"{k + 1}: {pcs.explained[k]:.1%}")
    if model.has_bands:
        lower, upper = pcs.eigenfunction_band(t, outcome=name, derivative=derivative)
        for k in range(min(len(pcs), most, SHADED)):
            shade(ax, t, lower[:, k], upper[:, k], colour(k))
    ax.legend(frameon=False, fontsize="small")
    return ax


def modes(
    components: Components[Model] | Model, component: int = 1, *, outcome: Hashable = None, ax: Axes | None = None
) -> Axes:
    """Plot the mean, and the mean plus and minus two standard deviations of one component.

    Parameters
    ----------
    components : Components or Model
        Given a model, its components that explain 95 % of the variance are used.
    component : int
        The component to draw, counted from 1.
    outcome : name, optional
        The outcome to draw; by default the first.
    ax : Axes, optional
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes of the plot.
    """
    pcs = components_of(components, component)
    require_line(pcs.model.box.low.ndim > 0, "the plot of a mode")
    k = _position(pcs, component)
    name = chosen(pcs.model.outcomes, outcome)
    title = f"Component {component}{part_title(pcs.part)}: {pcs.explained[k]:.0%} of the variance"
    ax = time_axes(ax, pcs.model, quantity(pcs.model, name), title)
    t = pcs.model.grid()
    swing = 2 * np.sqrt(pcs.eigenvalues) * (np.arange(len(pcs)) == k)
    above, mean, below = pcs.reconstruct(np.outer([1, 0, -1], swing), t, outcome=name)
    ax.plot(t, above, "--", color=COLOURS[1], label="+2 sd")
    ax.plot(t, mean, color="black", label="mean")
    ax.plot(t, below, ":", color=COLOURS[0], label="−2 sd")
    scale_for(ax, pcs.model, name)
    ax.legend(frameon=False)
    return ax


def scores(
    components: Components[Model] | Model,
    data: Curves | pd.DataFrame,
    pair: tuple[int, int] = (1, 2),
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot the scores of two components against each other. In a small study, bars show their standard errors.

    Parameters
    ----------
    components : Components or Model
        Given a model, its components that explain 95 % of the variance are used.
    data : Curves or a long DataFrame
        The curves.
    pair : (int, int)
        The two components to draw, counted from 1.
    ax : Axes, optional
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes of the plot.
    """
    pcs = components_of(components, max(pair))
    if not 1 <= min(pair) <= max(pair) <= len(pcs):
        raise DataError(f"cannot plot components {pair} of {len(pcs)}")
    data = curves_of(pcs.model, data)
    values = pcs.scores(data if len(data) <= MOST_SCORES else some_subjects(data, MOST_SCORES))
    ax = axes(ax, f"score {pair[0]}", f"score {pair[1]}", "Scores" + part_title(pcs.part))
    both = np.subtract(pair, 1)
    x, y = values[:, both].T
    ax.scatter(x, y, s=10, color=COLOURS[0], alpha=0.6, linewidths=0)
    if pcs.model.has_bands and len(data) <= BARRED:
        across, up = pcs.score_sd(data)[:, both].T
        ax.hlines(y, x - across, x + across, color=COLOURS[0], alpha=0.25, linewidth=0.6)
        ax.vlines(x, y - up, y + up, color=COLOURS[0], alpha=0.25, linewidth=0.6)
    return ax


def _position(pcs: Components[Model], component: int) -> int:
    if check_count("component", component) > len(pcs):
        raise DataError(f"there are only {len(pcs)} components")
    return component - 1
