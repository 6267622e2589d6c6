"""A whole fit on one page."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from itertools import product
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trek.data.curves import Curves
from trek.fpca.components import Components
from trek.fpca.model import Model
from trek.plot.common import (
    components_of,
    curves_of,
    some_subjects,
)
from trek.plot.components import eigenfunctions, scree
from trek.plot.data import curves, design, subjects
from trek.plot.functions import correlation, covariance, effects, icc, mean

if TYPE_CHECKING:
    import pandas as pd

Panel = Callable[..., Axes]
ROW_HEIGHT = 3.8  # inches
MOST_OUTCOMES = 6  # the most outcomes that get a row
MOST_EFFECTS = 6  # the most effects that get a panel


def summary(model: Model, data: Curves | pd.DataFrame, components: Components[Model] | None = None) -> Figure:
    """Draw six panels: the curves, the design, the covariance, the scree plot, the eigenfunctions and three subjects.

    Surfaces are drawn as maps. Each of several outcomes gets its own row, and repeats and covariates add panels.

    Parameters
    ----------
    model : Model
        The fit.
    data : Curves or a long DataFrame
        The curves.
    components : Components, optional
        The components to draw; by default those that explain 95 % of the variance.

    Returns
    -------
    Figure
        The figure is not attached to a window; save it with `savefig`.
    """
    data = curves_of(model, data)
    pcs = components or components_of(model)
    return page(_panels(model, data, pcs))


def page(panels: Sequence[Panel], across: int = 3) -> Figure:
    """Lay panels out in rows. The margins are fixed, since finding them takes as long as drawing."""
    rows = -(-len(panels) // across)
    height = ROW_HEIGHT * rows
    figure = Figure(figsize=(13, height))
    margins = {"left": 0.06, "right": 0.92, "top": 1 - 0.38 / height, "bottom": 0.53 / height}
    layout = figure.add_gridspec(rows, across, **margins, wspace=0.14 * across, hspace=0.3)
    for k, panel in enumerate(panels):
        panel(ax=figure.add_subplot(layout[k]))
    return figure


def observed(data: Curves) -> Figure:
    """The curves of each outcome, and the design."""
    panels: list[Panel] = [partial(curves, data, outcome=name) for name in data.outcomes[:MOST_OUTCOMES] or [None]]
    panels += [partial(design, data)] * (data.times.ndim == 1)
    return page(panels, min(max(len(panels), 2), 3))


def effect_panels(model: Model) -> list[Panel]:
    """Make a panel for each term and outcome."""
    terms = model.estimate.effects.terms if model.estimate.effects else ()
    pairs = list(product(terms, model.outcomes[:MOST_OUTCOMES] or [None]))[:MOST_EFFECTS]
    return [partial(effects, model, term.name, outcome=name) for term, name in pairs]


def level_panels(model: Model, outcome: Hashable) -> list[Panel]:
    """For repeats, make panels of each level's eigenfunctions and of the intraclass correlation."""
    if not model.estimate.levels:
        return []
    parts = [model.fpca(0.95, part=part) for part in ("between", "within")]
    return [
        *(partial(eigenfunctions, pcs, most=3, outcome=outcome) for pcs in parts),
        partial(icc, model, outcome=outcome),
    ]


def _panels(model: Model, data: Curves, pcs: Components[Model]) -> list[Panel]:
    first = some_subjects(data, 3)
    names = model.outcomes[:MOST_OUTCOMES]
    panels: list[Panel] = []
    if model.box.low.ndim:
        panels += [
            partial(mean, model),
            partial(covariance, model),
            partial(subjects, model, first),
            partial(scree, pcs),
        ]
        panels += [partial(eigenfunctions, pcs, component=k + 1) for k in range(min(len(pcs), 2))]
    elif len(names) > 1:
        for name in names:
            panels.append(partial(curves, data, model, outcome=name))
            panels.append(partial(eigenfunctions, pcs, most=3, outcome=name))
            panels.append(partial(subjects, model, first, outcome=name))
        panels += [partial(scree, pcs), *(partial(correlation, model, outcome=(names[0], name)) for name in names[1:3])]
    else:
        panels += [partial(curves, data, model), partial(design, data), partial(covariance, model)]
        panels += [partial(scree, pcs), partial(eigenfunctions, pcs), partial(subjects, model, first)]
    return panels + level_panels(model, names[0] if names else None) + effect_panels(model)
