"""Pictures of curves and models."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from trek._util.arrays import Array
from trek._util.errors import DataError, check_count
from trek.data.curves import Curves, as_curves
from trek.fpca.components import Components
from trek.fpca.model import Model

if TYPE_CHECKING:
    import pandas as pd

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")  # Okabe and Ito's
SHADED = 3  # eigenfunctions whose bands are drawn; more would hide them all
BARRED = 200  # subjects up to which their scores get error bars


def _axes(ax: Axes | None, x: str, y: str, title: str) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    ax.set_title(title, parse_math=False)
    return ax


def _expect(**arguments: tuple[object, type]) -> None:
    for name, (given, kind) in arguments.items():
        if not isinstance(given, kind):
            raise DataError(f"{name} must be a trek.{kind.__name__}, not a {type(given).__name__}")


def _curves(model: Model, data: Curves | pd.DataFrame) -> Curves:
    _expect(model=(model, Model))
    return model.curves_of(data)


def _colour(k: int) -> str:
    return COLOURS[k % len(COLOURS)]


def _components(given: Components | Model, least: int = 1) -> Components:
    if isinstance(given, Components):
        return given
    _expect(components=(given, Model))
    components = given.fpca(0.95)
    return components if len(components) >= least else given.fpca(least)


def _shade(ax: Axes, t: Array, lower: Array, upper: Array, colour: str) -> None:
    ax.fill_between(t, lower, upper, color=colour, alpha=0.15, linewidth=0)


def _mark_outliers(ax: Axes, model: Model, data: Curves, times: Array) -> None:
    doubted = model.prior.doubted(data)
    if doubted.any():
        ax.scatter(times[doubted], data.values[doubted], marker="x", color="black", s=40, zorder=3, label="outlier")


def _some(data: Curves, most: int) -> Curves:
    if data.times.ndim != 1:
        raise DataError("these plots need times on a line")
    seen = np.flatnonzero(data.counts)
    return data[seen[:: -(-len(seen) // most)]]


def curves(data: Curves | pd.DataFrame, model: Model | None = None, *, most: int = 200, ax: Axes | None = None) -> Axes:
    """At most `most` of the curves, evenly picked, with the model's mean, its 95 % band and the outliers.

    Parameters
    ----------
    data : Curves or a long DataFrame
        The curves.
    model : Model, optional
        The fit.
    most : int
        The most to draw.
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    data = as_curves(data) if model is None else _curves(model, data)
    shown = _some(data, most)
    ax = _axes(
        ax, str(data.clock), "value", "Curves" if len(shown) == len(data) else f"{len(shown)} of {len(data):,} curves"
    )
    lines = [np.c_[t, y][np.argsort(t)] for t, y in shown]
    ax.add_collection(LineCollection(lines, colors="0.35", linewidths=0.6, alpha=0.35))
    alone = shown.offsets[:-1][shown.counts == 1]
    ax.plot(shown.times[alone], shown.values[alone], ".", color="0.35", markersize=2)
    if model is not None:
        t = data.clock.convert(model.grid(), model.clock)
        ax.plot(t, model.mean(model.grid()), color=COLOURS[1], linewidth=2.2, label="mean")
        if model.has_bands:
            ax.fill_between(t, *model.mean_band(model.grid()), color=COLOURS[1], alpha=0.35, linewidth=0, zorder=2)
        _mark_outliers(ax, model, shown, shown.times)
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
    shown = _some(data, 100_000)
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
    ax = _axes(ax, str(data.clock), str(data.clock), "Observed pairs")
    return _scaled(ax, ax.pcolormesh(edges, edges, pairs, cmap="viridis", rasterized=True))


def _scaled(ax: Axes, image: ScalarMappable) -> Axes:
    ax.set_aspect("equal")
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.05, 1)))
    return ax


def _surface(model: Model, values: Array, title: str, ax: Axes | None, reach: float) -> Axes:
    ax = _axes(ax, str(model.clock), str(model.clock), title)
    signed = np.nanmin(values, initial=0) < -0.05 * reach
    ends = float(model.box.low), float(model.box.high)
    image = ax.imshow(values, origin="lower", extent=(*ends, *ends), cmap="RdBu_r" if signed else "viridis")
    if signed:
        image.set_clim(-reach, reach)
    return _scaled(ax, image)


def covariance(model: Model, *, ax: Axes | None = None) -> Axes:
    """The covariance surface.

    Parameters
    ----------
    model : Model
        The fit.
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    _expect(model=(model, Model))
    values = model.covariance(model.grid())
    return _surface(model, values, "Covariance", ax, abs(values).max())


def correlation(model: Model, *, ax: Axes | None = None) -> Axes:
    """The correlation surface of the covariance's positive part; blank where the variance is zero.

    Parameters
    ----------
    model : Model
        The fit.
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    _expect(model=(model, Model))
    loadings = model.surface.basis.combine(model.grid(), model.prior.factor)
    sd = np.linalg.norm(loadings, axis=1, keepdims=True)
    unit = loadings / np.where(sd > 0, sd, np.nan)
    return _surface(model, unit @ unit.T, "Correlation", ax, 1.0)


def scree(components: Components | Model, *, ax: Axes | None = None) -> Axes:
    """The share of the variance that each component explains, with its 95 % interval, and the running total.

    Parameters
    ----------
    components : Components or Model
        A model stands for the components that explain 95 %.
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    pcs = _components(components)
    shares = 100 * pcs.explained
    ax = _axes(ax, "component", "variance explained, %", "Scree")
    numbers = np.arange(1, len(shares) + 1)
    ax.bar(numbers, shares, color=COLOURS[0], label="each")
    if pcs.model.has_bands and shares[0]:
        ax.vlines(numbers, *np.multiply(pcs.eigenvalue_band(), shares[0] / pcs.eigenvalues[0]), color="black")
    ax.plot(numbers, np.cumsum(shares), "o-", color=COLOURS[1], label="cumulative")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set_ylim(0, 105)
    ax.legend(frameon=False, loc="center right")
    return ax


def eigenfunctions(components: Components | Model, *, most: int = 5, ax: Axes | None = None) -> Axes:
    """The first `most` eigenfunctions, with 95 % bands for the first three.

    Parameters
    ----------
    components : Components or Model
        A model stands for the components that explain 95 %.
    most : int
        The most to draw.
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    pcs = _components(components)
    ax = _axes(ax, str(pcs.model.clock), "", "Eigenfunctions")
    t = pcs.model.grid()
    ax.axhline(0, color="0.8", linewidth=0.8)
    for k, values in enumerate(pcs.eigenfunctions(t).T[:most]):
        ax.plot(t, values, color=_colour(k), label=f"{k + 1}: {pcs.explained[k]:.1%}")
    if pcs.model.has_bands:
        lower, upper = pcs.eigenfunction_band(t)
        for k in range(min(len(pcs), most, SHADED)):
            _shade(ax, t, lower[:, k], upper[:, k], _colour(k))
    ax.legend(frameon=False, fontsize="small")
    return ax


def modes(components: Components | Model, component: int = 1, *, ax: Axes | None = None) -> Axes:
    """The mean, and the mean plus and minus two standard deviations of one component.

    Parameters
    ----------
    components : Components or Model
        A model stands for the components that explain 95 %.
    component : int
        Which one, counted from 1.
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    pcs = _components(components, component)
    k = check_count("component", component) - 1
    if k >= len(pcs):
        raise DataError(f"there are only {len(pcs)} components")
    ax = _axes(ax, str(pcs.model.clock), "value", f"Mode of variation {component}")
    t = pcs.model.grid()
    mean = pcs.model.mean(t)
    swing = 2 * np.sqrt(pcs.eigenvalues[k]) * pcs.eigenfunctions(t)[:, k]
    ax.plot(t, mean + swing, "--", color=COLOURS[1], label="+2 sd")
    ax.plot(t, mean, color="black", label="mean")
    ax.plot(t, mean - swing, ":", color=COLOURS[0], label="−2 sd")
    ax.legend(frameon=False)
    return ax


def scores(
    components: Components | Model,
    data: Curves | pd.DataFrame,
    pair: tuple[int, int] = (1, 2),
    *,
    ax: Axes | None = None,
) -> Axes:
    """The scores of two components against each other; in a small study, each with its standard errors.

    Parameters
    ----------
    components : Components or Model
        A model stands for the components that explain 95 %.
    data : Curves or a long DataFrame
        The curves.
    pair : (int, int)
        Which two, counted from 1.
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    pcs = _components(components, max(pair))
    if not 1 <= min(pair) <= max(pair) <= len(pcs):
        raise DataError(f"cannot plot components {pair} of {len(pcs)}")
    data = _curves(pcs.model, data)
    values = pcs.scores(data if len(data) <= 5000 else data[:: len(data) // 5000 + 1])
    ax = _axes(ax, f"score {pair[0]}", f"score {pair[1]}", "Scores")
    chosen = np.subtract(pair, 1)
    x, y = values[:, chosen].T
    ax.scatter(x, y, s=10, color=COLOURS[0], alpha=0.6, linewidths=0)
    if pcs.model.has_bands and len(data) <= BARRED:
        across, up = pcs.score_sd(data)[:, chosen].T
        ax.hlines(y, x - across, x + across, color=COLOURS[0], alpha=0.25, linewidth=0.6)
        ax.vlines(x, y - up, y + up, color=COLOURS[0], alpha=0.25, linewidth=0.6)
    return ax


def noise(model: Model, *, ax: Axes | None = None) -> Axes:
    """The standard deviation of the noise over time.

    Parameters
    ----------
    model : Model
        The fit.
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    _expect(model=(model, Model))
    ax = _axes(ax, str(model.clock), "sd", "Noise")
    ax.plot(model.grid(), np.sqrt(model.noise(model.grid())), color=COLOURS[0])
    ax.set_ylim(bottom=0)
    return ax


def lcurve(model: Model, *, ax: Axes | None = None) -> Axes:
    """The L-curve of a `Krylov` fit, with the iterate that was chosen.

    Parameters
    ----------
    model : Model
        The fit.
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    history = model.estimate.history
    if "solution_norm" not in history or not model.iterations:
        raise DataError("only a Krylov fit that has iterated has an L-curve")
    name = "gradient_norm" if model.space is model.surface.basis else "residual_norm"
    x = history[name]
    y = history["solution_norm"]
    k = model.iterations - 1
    ax = _axes(ax, "gradient-residual norm" if name == "gradient_norm" else "residual norm", "solution norm", "L-curve")
    ax.loglog(x, y, ".-", color=COLOURS[0], linewidth=0.8)
    ax.loglog(x[k], y[k], "o", color=COLOURS[1], markersize=8, label=f"iteration {k + 1}")
    ax.legend(frameon=False)
    return ax


def subjects(
    model: Model,
    data: Curves | pd.DataFrame,
    ids: Sequence[Hashable] | None = None,
    *,
    level: float = 0.95,
    simultaneous: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Some subjects' points, predicted trajectories and bands. Outliers are crossed out.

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
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    data = _curves(model, data)
    places = {str(label): place for place, label in enumerate(data.ids)}
    wanted = list(places)[:3] if ids is None else list(map(str, [ids] if np.isscalar(ids) else ids))
    unknown = [label for label in wanted if label not in places]
    if unknown:
        raise DataError(f"there is no subject {unknown[0]!r}")
    chosen = data[[places[label] for label in wanted]]
    path = model.predict(chosen)
    (lower, upper) = path.band(level, simultaneous)
    handles = []
    ax = _axes(ax, str(model.clock), "value", f"Subjects with {100 * level:g} % bands")
    for k, (t, y) in enumerate(chosen):
        _shade(ax, path.times, lower[k], upper[k], _colour(k))
        handles += ax.plot(path.times, path.mean[k], color=_colour(k))
        ax.plot(model.clock.convert(t, data.clock), y, "o", color=_colour(k), markersize=4)
    _mark_outliers(ax, model, chosen, model.clock.convert(chosen.times, data.clock))
    legend = ax.legend(handles, ["id"] * len(wanted), frameon=False, fontsize="small")
    for text, label in zip(legend.get_texts(), wanted, strict=True):  # so that $ and a leading _ stay as they are
        text.set(text=label, parse_math=False)
    return ax


def summary(model: Model, data: Curves | pd.DataFrame, components: Components | None = None) -> Figure:
    """Six panels: the curves, the design, the covariance, the scree plot, the eigenfunctions and three subjects.

    Parameters
    ----------
    model : Model
        The fit.
    data : Curves or a long DataFrame
        The curves.
    components : Components, optional
        By default those that explain 95 %.

    Returns
    -------
    Figure
        It belongs to no window; save it with `savefig`.
    """
    data = _curves(model, data)
    figure = Figure(figsize=(13, 7.6))
    axes = figure.subplots(
        2, 3, gridspec_kw={"left": 0.06, "right": 0.92, "top": 0.95, "bottom": 0.07, "wspace": 0.42, "hspace": 0.3}
    )
    pcs = components or _components(model)
    curves(data, model, ax=axes[0, 0])
    design(data, ax=axes[0, 1])
    covariance(model, ax=axes[0, 2])
    scree(pcs, ax=axes[1, 0])
    eigenfunctions(pcs, ax=axes[1, 1])
    subjects(model, _some(data, 3), ax=axes[1, 2])
    return figure
