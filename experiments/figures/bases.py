"""Figure 3."""

from collections.abc import Mapping

import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import LogLocator, StrMethodFormatter

from experiments import jobs
from experiments.figures import style
from trek._util.arrays import Array

RULES = {
    "printed": "as printed",
    "package": "as their package runs",
    "lcurve": "trek's L-curve",
    "cv": "trek's cross-validation",
}
PALETTE = [style.SKY, style.ORANGE, style.GREEN, style.PINK]
PANELS = {"mise": ("relative MISE, %", 3.45), "iteration": ("iteration $k$", 3)}  # with the paper's value for p = 10
SCALE = (-0.25, 1.5)  # of the colours, in the truth's maximum: a wild estimate would otherwise flatten the others


def _title(family: str, parameter: float) -> str:
    symbol = "\\gamma" if family.endswith("Kernel") else "p"
    return f"{family.removesuffix('Kernel').replace('BSpline', 'B-splines')}, ${symbol}$ = {parameter:g}"


def _estimates(figure: SubFigure, first: pd.DataFrame, picture: Mapping[str, Array]) -> None:
    """The authors' draw: a row of the bases for each solver, beside the data and the truth."""
    axes = figure.subplots(2, 1 + first.space.nunique())
    limits = [share * picture["truth"].max() for share in SCALE]
    style.paths(axes[0, 0], picture, "Brownian bridge", 0.35)
    axes[0, 0].set_box_aspect(1)
    image = style.surface(axes[1, 0], picture["truth"], "True covariance", *limits)
    for ax in axes[:, 0]:
        ax.set(xlabel="", ylabel="", xticks=[], yticks=[])
    for rule, panels in zip(("printed", "package"), axes[:, 1:], strict=True):
        for ax, row in zip(panels, first[first.rule == rule].itertuples(), strict=True):
            style.surface(ax, picture[f"{rule} {row.family} {row.parameter:g}"], str(row.space), *limits)
            ax.set(xlabel=f"$k$ = {row.iteration}, {row.mise:.2f} %", ylabel="", xticks=[], yticks=[])
        panels[0].set_ylabel(RULES[rule], fontsize=7, fontweight="bold")
    for ax in axes.flat:
        ax.title.set_fontsize(7)
    figure.suptitle("The authors' draw, with the corner $k$ and the relative MISE", fontsize=8)
    figure.colorbar(image, ax=axes, shrink=0.8, pad=0.01, extend="both")


def _distributions(figure: SubFigure, table: pd.DataFrame) -> None:
    table = table.assign(rule=table.rule.map(RULES))
    axes = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    for ax, (column, (label, value)) in zip(axes, PANELS.items(), strict=True):
        sns.boxplot(table, x="space", y=column, hue="rule", palette=PALETTE, legend=ax is axes[0], ax=ax, **style.BOXES)
        medians = table.groupby(["space", "rule"], sort=False)[column].median().reset_index()
        marks = {"dodge": True, "jitter": False, "size": 3.5, "linewidth": 0.5, "legend": False}
        sns.stripplot(medians, x="space", y=column, hue="rule", palette=PALETTE, ax=ax, **marks)  # a box can be flat
        ax.axhline(value, color="0.4", linestyle=":", linewidth=0.8, zorder=0, label="the paper's ten B-splines")
        ax.set(yscale="log", xlabel="", ylabel=label)
        ax.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter=StrMethodFormatter("{x:g}"))
    axes[0].set_title(f"{table.seed.nunique()} other draws; {style.BOXES_LEGEND}")
    axes[0].get_legend().remove()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)


def draw(table: pd.DataFrame, theirs: pd.DataFrame, picture: Mapping[str, Array]) -> Figure:
    table = table[table.rule.isin(list(RULES))]
    table, theirs = (each.assign(space=list(map(_title, each.family, each.parameter))) for each in (table, theirs))
    figure = style.canvas(7.0)
    top, bottom = figure.subfigures(2, height_ratios=[2.9, 4.1])
    _estimates(top, theirs, picture)
    _distributions(bottom, table)
    return figure


if __name__ == "__main__":
    jobs.run(draw)
