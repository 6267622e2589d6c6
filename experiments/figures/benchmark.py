"""Figure 4."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from experiments import jobs
from experiments.figures import style

MEASURES = {"seconds": ("Median runtime, s", LogNorm(1e-3, 30)), "memory_mb": ("Peak memory, MB", LogNorm(0.1, 8000))}
MARKS = {"time cap": ("0.55", "cap"), "memory cap": ("0.55", "mem"), "failed": ("0.55", "fail"), "skipped": ("0.9", "")}


def _number(value: float) -> str:
    return (
        f"{value:.0f}"
        if value >= 9.95
        else f"{value:.1f}"
        if value >= 0.995
        else f"{value:.{2 if value >= 0.0095 else 3}f}".lstrip("0")
    )


def _heatmap(ax: Axes, rows: pd.DataFrame, measure: str, sizes: list[int], lengths: list[int]) -> Any:
    values, norm = np.full((len(sizes), len(lengths)), np.nan), MEASURES[measure][1]
    for _, row in rows.iterrows():
        x, y = lengths.index(row.r), sizes.index(row.n)
        if row.status == "ok":
            values[y, x] = max(row[measure], 1e-4)
            text, dark = (
                "<.1" if measure == "memory_mb" and values[y, x] < 0.1 else _number(values[y, x]),
                norm(values[y, x]) < 0.6,
            )
        else:
            (shade, text), dark = MARKS[row.status], True
            ax.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, facecolor=shade, linewidth=0))
        ax.text(x, y, text, ha="center", va="center", fontsize=6.5, color="white" if dark else "black")
    ax.set_xticks(range(len(lengths)), map(str, lengths))
    ax.set_yticks(range(len(sizes)), map(str, sizes))
    ax.tick_params(length=0, labelsize=6.5)
    ax.spines[:].set_visible(False)
    return ax.imshow(values, norm=norm, origin="lower", aspect="auto")


def draw(table: pd.DataFrame) -> Figure:
    groups, sizes, lengths = (
        list(table.groupby("estimator", sort=False)),
        sorted(table.n.unique()),
        sorted(table.r.unique()),
    )
    figure = style.canvas(1.5 + 0.24 * len(sizes) * len(groups) + 0.1 * len(groups))
    axes = figure.subplots(len(groups), 4, squeeze=False, sharex=True, sharey=True)
    for half, (measure, (title, _)) in enumerate(MEASURES.items()):
        for column, times in enumerate(("continuous", "grid"), 2 * half):
            for ax, (_, rows) in zip(axes[:, column], groups, strict=True):
                image = _heatmap(ax, rows[rows.times == times], measure, sizes, lengths)
            axes[0, column].set_title("continuous times" if times == "continuous" else "times on a grid")
            axes[-1, column].set_xlabel("points a curve, $r$")
        figure.colorbar(
            image, ax=axes[:, 2 * half : 2 * half + 2], location="top", label=title, aspect=35, shrink=0.9, pad=0.01
        )
    for ax, (estimator, rows) in zip(axes[:, 0], groups, strict=True):
        ax.set_ylabel("$n$", rotation=0, va="center")
        ax.text(
            -1.0,
            0.5,
            style.name(str(estimator), rows).replace(", ", ",\n"),
            transform=ax.transAxes,
            va="center",
            weight="bold",
        )
    seconds = " or ".join(f"{each:g}" for each in sorted(table.cap_seconds.dropna().unique()))
    cap = f"past its limit of {seconds} s (cap) or of {table.cap_gb.max():g} GB (mem)"
    cap += ", or an error (fail)" * bool((table.status == "failed").any())
    handles = [Patch(color="0.55", label=cap), Patch(color="0.9", label="skipped: larger than a capped cell")]
    figure.legend(handles=handles, loc="outside upper center", ncols=2)
    style.mark_recorded(figure, table, "Those times are not comparable with this run's.")
    return figure


if __name__ == "__main__":
    jobs.run(draw)
