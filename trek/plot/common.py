"""The code that the plots share: axes, colours, maps, and the checks of their arguments."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from trek._util.arrays import Array
from trek._util.errors import DataError
from trek.data.curves import Curves
from trek.data.frames import SIZES, Columns
from trek.estimators.families.gaussian import Gaussian
from trek.fpca.components import Components
from trek.fpca.model import Model
from trek.plot.calendar import show_dates
from trek.spaces.domain import Box
from trek.spaces.stacked import outcome_number

if TYPE_CHECKING:
    import pandas as pd

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")  # Okabe and Ito's palette
OFF_SCALE = 0.5  # outliers are drawn at most this share of the other values' range beyond that range
MAP_SIZE = 41  # points along each side of a map


def axes(ax: Axes | None, x: str, y: str, title: str) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    ax.set_title(title, parse_math=False)
    return ax


def time_title(source: Curves | Model) -> str:
    return source.legend.time_title(source.columns, source.clock)


def time_axes(ax: Axes | None, source: Curves | Model, y: str, title: str) -> Axes:
    """Make axes with time on the x-axis, labelled as in the file."""
    ax = axes(ax, time_title(source), y, title)
    show_dates(ax.xaxis, source.clock)
    return ax


def square_axes(ax: Axes | None, source: Curves | Model, title: str, pair: tuple[Hashable, Hashable]) -> Axes:
    """Make axes with time on both the x-axis and the y-axis, for a pair of outcomes."""
    up, across = (time_title(source) + ("" if name is None else f", {name}") for name in pair)
    ax = axes(ax, across, up, title)
    for axis in (ax.xaxis, ax.yaxis):
        show_dates(axis, source.clock)
    return ax


def expect(**arguments: tuple[object, type]) -> None:
    for name, (given, kind) in arguments.items():
        if not isinstance(given, kind):
            raise DataError(f"{name} must be a trek.{kind.__name__}, not a {type(given).__name__}")


def curves_of(model: Model, data: Curves | pd.DataFrame) -> Curves:
    expect(model=(model, Model))
    return model.curves_of(data)


def colour(k: int) -> str:
    return COLOURS[k % len(COLOURS)]


def components_of(given: Components[Model] | Model, least: int = 1) -> Components[Model]:
    if isinstance(given, Components):
        if not len(given):
            raise DataError("there is no component to draw; ask fpca for a number of them")
        return given
    expect(components=(given, Model))
    components = given.fpca(0.95)
    return components if len(components) >= least else given.fpca(least)


def shade(ax: Axes, t: Array, lower: Array, upper: Array, colour: str) -> None:
    ax.fill_between(t, lower, upper, color=colour, alpha=0.15, linewidth=0)


def some(data: Curves, most: int) -> Curves:
    seen = np.flatnonzero(data.counts)
    return data[seen[:: -(-len(seen) // most)]]


def some_subjects(data: Curves, most: int) -> Curves:
    """Pick up to `most` subjects evenly, as `some` picks curves, and keep all the curves of each."""
    seen = np.unique(data.subjects[data.counts > 0])
    return data[np.isin(data.subjects, seen[:: -(-len(seen) // most)])]


def chosen(names: tuple[Hashable, ...], outcome: Hashable) -> Hashable:
    """The outcome that was asked for, or else the first; None if there are no names."""
    if outcome is None:
        return names[0] if names else None
    return names[outcome_number(names, outcome)]


def points_of(data: Curves, name: Hashable) -> Array:
    """A mask of the points of this outcome."""
    if data.outcome is None:
        return np.ones(len(data.values), dtype=bool)
    return np.array([str(each) == str(name) for each in data.outcomes])[data.outcome]


def quantity(source: Curves | Model, name: Hashable, derivative: int = 0, latent: bool = False) -> str:
    """The title of an axis of values. Derivatives are always `latent`."""
    title = source.legend.value_title(source.columns) if name is None else str(name)
    if isinstance(source, Model) and (family := source.family_of(name)) != Gaussian():
        sizes = [getattr(source.columns, role) for role in SIZES if role in family.takes]
        if latent or derivative:
            title += f", {family.link.name} scale"
        elif family.unit == 1 and sizes and sizes[0] not in (None, 1):
            title += f" / {sizes[0]}"
    return title + ("", ", first derivative", ", second derivative")[derivative]


def heights(model: Model | None, data: Curves, name: Hashable) -> Array:
    """The values in the units of the model's mean: divided by their exposures, or by trials that vary."""
    family = model.family_of(name) if model else Gaussian()
    for role in SIZES:
        if role in family.takes and getattr(data, role) is not None:
            with np.errstate(all="ignore"):  # the points of other outcomes need have none
                return np.asarray(data.values * family.unit / getattr(data, role))
    return data.values


def scale_for(ax: Axes, model: Model | None, name: Hashable) -> None:
    """Give positive and skewed values a logarithmic axis."""
    if model and model.family_of(name).name == "lognormal":
        ax.set_yscale("log")


def draw_points(
    ax: Axes, times: Array, values: Array, censored: Array | None, exact: bool = True, **style: object
) -> None:
    """Draw any `exact` values as dots, and censored ones as triangles that point to where they lie."""
    sides = np.zeros(len(values)) if censored is None else censored
    options: dict[str, Any] = dict(style)
    if exact:
        ax.plot(times[sides == 0], values[sides == 0], "o", **options)
    options |= {"markerfacecolor": "none", "markeredgewidth": 0.8, "markersize": 5}
    for side, marker, label in ((-1, "v", "below a limit"), (1, "^", "above a limit")):
        if (sides == side).any():
            ax.plot(times[sides == side], values[sides == side], marker, label=label, **options)


def part_title(part: str) -> str:
    return "" if part == "total" else f" {part} subjects"


def require_line(dimensions: bool, what: str) -> None:
    if dimensions:
        raise DataError(f"{what} needs times on a line")


def mark_outliers(ax: Axes, times: Array, values: Array, gross: Array) -> None:
    """Mark outliers by crosses, or by triangles at the edge if they are so far out that they would flatten the plot."""
    low, high = ax.dataLim.intervaly
    heights = np.clip(values, low - OFF_SCALE * (high - low), high + OFF_SCALE * (high - low))
    kinds = {"x": "outlier", "^": "outlier, higher still", "v": "outlier, lower still"}
    for (marker, label), side in zip(kinds.items(), (0, 1, -1), strict=True):
        own = gross & (np.sign(values - heights) == side)
        if own.any():
            ax.scatter(times[own], heights[own], marker=marker, color="black", s=40, zorder=3, label=label)


def with_colours(ax: Axes, drawn: ScalarMappable) -> Axes:
    """Make the axes square, whatever the units, and add a colour bar."""
    ax.set_box_aspect(1)
    ax.figure.colorbar(drawn, cax=ax.inset_axes((1.03, 0, 0.05, 1)))
    return ax


def image(
    ax: Axes, values: Array, extent: tuple[float, float, float, float], reach: float | None, signed: bool = False
) -> Axes:
    """Draw a matrix. Colours diverge from zero, as far as `reach`, if the values are `signed` or clearly negative."""
    reach = reach or float(abs(values).max())
    signed = signed or np.nanmin(values, initial=0) < -0.05 * reach
    drawn = ax.imshow(values, origin="lower", extent=extent, aspect="auto", cmap="RdBu_r" if signed else "viridis")
    if signed:
        drawn.set_clim(-reach, reach)
    return with_colours(ax, drawn)


def grid(model: Model) -> Array:
    """Times to draw at: the model's own on a line, and else a plane through the middle of any further axes."""
    if not model.box.low.ndim:
        return model.grid()
    plane = Box(low=model.box.low[:2], high=model.box.high[:2]).grid(MAP_SIZE)
    return np.c_[plane, np.tile((model.box.low + model.box.high)[2:] / 2, (len(plane), 1))]


def map_axes(ax: Axes | None, columns: Columns, title: str) -> Axes:
    across, up = columns.time[:2] if isinstance(columns.time, tuple) else ("time_1", "time_2")
    return axes(ax, str(across), str(up), title)


def draw_map(model: Model, values: Array, title: str, ax: Axes | None, signed: bool = False) -> Axes:
    """Draw the values at the points of `grid` as a map."""
    low = model.box.low
    high = model.box.high
    ax = map_axes(ax, model.columns, title + ", middle slice" * (len(low) > 2))
    return image(ax, values.reshape(MAP_SIZE, MAP_SIZE).T, (low[0], high[0], low[1], high[1]), None, signed)
