"""Figure 6."""

from itertools import cycle

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from . import style


def draw(table: pd.DataFrame, real: pd.DataFrame) -> Figure:
    designs = list(table.groupby("design", sort=False))
    estimators = list(dict.fromkeys([*table.estimator, *real.get("estimator", [])]))
    looks = dict(zip(estimators, zip(cycle(style.COLOURS), cycle("oDsv^P<")), strict=False))
    rows = (len(designs) + 2) // 3
    figure = style.canvas(2.4 + 2.1 * rows)
    top, bottom = figure.subfigures(2, height_ratios=[2.1 * rows + 0.4, 2])
    axes = top.subplots(rows, 3, squeeze=False, sharex=True)
    for ax, (design, part) in zip(axes.flat, designs, strict=False):
        for estimator, runs in part.groupby("estimator", sort=False):
            (colour, marker), (low, middle, high) = looks[estimator], runs.mise.quantile([0.25, 0.5, 0.75])
            text = style.name(str(estimator), runs)
            ax.errorbar(
                runs.seconds.median(),
                middle,
                [[middle - low], [high - middle]],
                fmt=marker,
                color=colour,
                markersize=4,
                label=text,
            )
        process, _, rest = str(design).partition(", ")
        ax.set(xscale="log", yscale="log", title=f"{style.PROCESS_NAMES.get(process, process)}\n{rest}")
        ax.yaxis.set(
            major_locator=LogLocator(subs=(1, 2, 5)),
            major_formatter=StrMethodFormatter("{x:g}"),
            minor_formatter=NullFormatter(),
        )
    for ax in axes[:, 0]:
        ax.set_ylabel("relative MISE, %")
    for ax in axes[-1]:
        ax.set_xlabel("processor seconds a fit")
    top.legend(
        *axes[0, 0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=3,
        title=f"Median and quartiles over {table.seed.nunique()} draws",
        title_fontsize=7,
    )

    sets = list(real.groupby("data", sort=False)) if len(real) else []
    for ax, (data, part) in zip(
        bottom.subplots(1, max(len(sets), 1), squeeze=False, sharey=True)[0], sets, strict=False
    ):
        paired = part.rmse - part.groupby("split").rmse.transform("mean")  # less what a split adds for all alike
        groups = list(part.groupby("estimator", sort=False))
        for place, (estimator, runs) in enumerate(groups):
            (colour, marker), error = looks[estimator], 2 * paired[runs.index].sem()
            ax.errorbar(runs.rmse.mean(), -place, xerr=error, fmt=marker, color=colour, markersize=4)
            if runs.failed.all():
                ax.text(0.5, -place, "failed", transform=ax.get_yaxis_transform(), ha="center", va="center", fontsize=7)
        ax.set_yticks([-place for place in range(len(groups))], [style.name(str(each), runs) for each, runs in groups])
        ax.set(title=f"Real data: {data}", xlabel=f"held-out RMSE, {part.split.nunique()} splits, ± 2 s.e.")
        ax.margins(0.12)
        ax.grid(axis="y", color="0.9")
    style.mark_recorded(figure, pd.concat([table, real]))
    return figure
