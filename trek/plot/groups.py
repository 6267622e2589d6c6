"""Pictures of the groups of a categorical covariate. If `covariate` is None, all curves form one group."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from trek._util.arrays import Array
from trek.data.covariates import design_matrix
from trek.data.curves import Curves
from trek.estimators.families.gaussian import Gaussian
from trek.fpca.components import Components
from trek.fpca.model import Model
from trek.fpca.subjects import placed
from trek.plot.common import axes, colour, heights, part_title, points_of, quantity, some, some_subjects, time_axes

BINS = 12  # the number of bins of time in which a group's values are averaged
FEWEST_AVERAGED = 3
MOST_PROFILES = 500  # subjects over whose other covariates a group's mean is averaged
MOST_SCORES = 2000


def levels(model: Model, covariate: Hashable) -> list[str]:
    """The levels of a categorical covariate, with the reference first. A numeric covariate has none."""
    terms = model.estimate.effects.terms if model.estimate.effects else ()
    named = (level for term in terms if term.covariate == covariate for level in (term.first, term.level))
    return [level for level in dict.fromkeys(named) if level is not None]


def _members(model: Model, data: Curves, covariate: Hashable) -> dict[str, Array]:
    """A mask of the curves of each group."""
    found = {level: data.covariates[covariate] == level for level in levels(model, covariate)}
    return found or {"all": np.ones(len(data), dtype=bool)}


def _legend(ax: Axes, handles: list[Artist], names: list[str]) -> Axes:
    if len(names) > 1:
        legend = ax.legend(handles, ["level"] * len(names), framealpha=0.9, fontsize="small")
        for text, name in zip(legend.get_texts(), names, strict=True):  # so that $ and a leading _ stay as they are
            text.set(text=name, parse_math=False)
    return ax


def group_mean(
    model: Model, data: Curves, covariate: Hashable, level: str, t: Array, outcome: Hashable = None
) -> Array:
    """The mean in the values' units if all these subjects were at one level, with their other covariates unchanged."""
    effects = model.estimate.effects
    if effects is None or covariate is None:
        return model.mean(t, outcome=outcome)
    data = some(data, MOST_PROFILES)
    moved = replace(data, covariates={**data.covariates, covariate: np.full(len(data), level, dtype=object)})
    points = model.points(t, outcome, "clip")
    shifts = design_matrix(effects.terms, moved) @ model.surface.basis.combine(points, effects.coefficients).T
    means, family = model.surface.mean(points) + shifts, model.family_of(outcome)
    if family != Gaussian():
        means = family.unit * family.link.average(
            means, model.prior.variances(points) + model.prior.typical_noise(points)
        )
    return np.asarray(means.mean(axis=0))


def means(model: Model, data: Curves, covariate: Hashable, *, outcome: Hashable = None, ax: Axes | None = None) -> Axes:
    """Each group's fitted mean, and as dots the plain averages of its values."""
    title = "Mean" if covariate is None else f"Mean by {covariate}"
    ax = time_axes(ax, model, quantity(model, outcome), title)
    times, values, t = placed(model, data, "clip").times, heights(model, data, outcome), model.grid()
    own = points_of(data, outcome)
    distinct = np.unique(times[own])
    edges = distinct[1:] if len(distinct) <= 2 * BINS else np.quantile(times[own], np.arange(1, BINS) / BINS)
    bins = np.searchsorted(edges, times, side="right")
    handles: list[Artist] = []
    groups = _members(model, data, covariate)
    for k, (level, members) in enumerate(groups.items()):
        handles += ax.plot(t, group_mean(model, data, covariate, level, t, outcome), color=colour(k), linewidth=2)
        rows = own & members.repeat(data.counts)
        counts, *sums = (np.bincount(bins[rows], each) for each in (None, times[rows], values[rows]))
        enough = counts >= FEWEST_AVERAGED
        ax.plot(*(each[enough] / counts[enough] for each in sums), "o", color=colour(k), markersize=4, alpha=0.7)
    return _legend(ax, handles, list(groups))


def last_times(model: Model, data: Curves) -> Array:
    """The last time of each curve, or −∞ if it has no point."""
    last = np.full(len(data), -np.inf)
    np.maximum.at(last, data.owners, placed(model, data, "clip").times)
    return last


def remaining(model: Model, data: Curves, covariate: Hashable, *, ax: Axes | None = None) -> Axes:
    """Plot how many curves of each group have an observation at each time or later."""
    units = "curves" if model.extent.subjects else "subjects"
    ax = time_axes(ax, model, units, f"{units.title()} that are still observed")
    last = last_times(model, data)
    handles: list[Artist] = []
    groups = _members(model, data, covariate)
    for k, members in enumerate(groups.values()):
        ends = np.sort(last[members & np.isfinite(last)])
        t = np.unique(np.r_[model.extent.low, ends])
        handles += ax.step(t, len(ends) - np.searchsorted(ends, t), where="pre", color=colour(k))
    ax.set_ylim(0, 1.05 * max(members.sum() for members in groups.values()))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return _legend(ax, handles, list(groups))


def scores(pcs: Components[Model], data: Curves, covariate: Hashable, *, ax: Axes | None = None) -> Axes:
    """The first two scores of each curve, with each group's average as a cross.

    A score measures the deviation from the curve's own mean. The covariate's effect is added, or the groups would
    coincide.
    """
    model = pcs.model
    data = some_subjects(data, MOST_SCORES)
    values = pcs.scores(data, outside="clip")[:, :2]
    if (effects := model.estimate.effects) and covariate is not None:
        own = np.array([term.covariate == covariate for term in effects.terms])
        values += design_matrix(effects.terms, data) * own @ effects.coefficients.T @ pcs.functionals[:2].T
    title = "Scores" + part_title(pcs.part) + f" by {covariate}" * (covariate is not None)
    ax = axes(ax, "score on component 1", "score on component 2", title)
    handles: list[Artist] = []
    groups = _members(model, data, covariate)
    for k, members in enumerate(groups.values()):
        handles.append(
            ax.scatter(values[members, 0], values[members, 1], s=12, color=colour(k), alpha=0.6, linewidths=0)
        )
        if len(groups) > 1 and members.any():
            ax.plot(*values[members].mean(axis=0), "P", color=colour(k), markersize=11, markeredgecolor="white")
    return _legend(ax, handles, list(groups))
