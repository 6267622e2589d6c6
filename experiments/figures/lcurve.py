"""Figure 2."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator, NullFormatter, ScalarFormatter

from experiments import jobs
from experiments.authors import EXAMPLE_SIZE, PAPER_SIZE
from experiments.figures import style
from trek._util.arrays import Array

SOLVERS = {"printed": ("as printed", style.SKY), "package": ("as their package runs", style.ORANGE)}
LATEST = 15  # corners after this iteration are counted together


def _estimates(figure: SubFigure, row: pd.Series, picture: Mapping[str, Array]) -> None:
    titles = {
        "truth": "True covariance of Brownian motion",
        "full": f"{row.asked} iterations: {row.full_mise:.2f} %",
        "corner": f"Stopped at the corner, $k$ = {row.corner}: {row.corner_mise:.2f} %",
    }
    surfaces, functions = figure.subplots(2, 3, height_ratios=[1.25, 1])
    t = np.linspace(0, 1, len(picture["truth"]))
    for above, below, (name, title) in zip(surfaces, functions, titles.items(), strict=True):
        image = style.surface(above, picture[name], title, *(picture[each] for each in titles))
        for k, colour in enumerate(style.COLOURS[:3]):
            below.plot(t, picture[f"{name}_functions"][:, k], color=colour, label=f"PC {k + 1}")
            below.plot(t, picture["truth_functions"][:, k], ":", color=colour, linewidth=0.9)
        below.set(xlabel="$t$", xlim=(0, 1), ylim=(-2.6, 2.2))
    figure.colorbar(image, cax=surfaces[-1].inset_axes((1.04, 0, 0.05, 1)))
    functions[0].set_ylabel("eigenfunctions; dotted are true")
    functions[0].legend(ncols=3, loc="lower center", columnspacing=1, handlelength=1.2)
    figure.suptitle(f"The authors' draw, as their package runs with {row['size']} B-splines, and the relative MISE")


def _l_curve(ax: Axes, row: pd.Series, path: Array) -> None:
    ax.loglog(*path[[0, -1]].T, "--", color="0.6", linewidth=0.8, label="chord")
    ax.loglog(*path.T, ".-", color=style.BLUE, markersize=4, linewidth=0.8, label=f"iterates 1 to {len(path)}")
    ax.loglog(*path[row.corner - 1], "o", color=style.RED, label=f"corner, $k$ = {row.corner}")
    title = f"L-curve of the authors' draw, {row['size']} B-splines"
    ax.set(title=title, xlabel="gradient-residual norm", ylabel="solution norm")
    ax.yaxis.set(major_locator=MaxNLocator(4), major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    ax.legend(loc="lower left")


def _corners(ax: Axes, table: pd.DataFrame) -> None:
    for shift, (solver, (name, colour)) in zip((-0.2, 0.2), SOLVERS.items(), strict=True):
        rows = table[table.solver == solver]
        shares = 100 * rows.corner.clip(upper=LATEST).value_counts(normalize=True)
        better = 100 * (rows.corner_mise < rows.full_mise).mean()
        ax.bar(shares.index + shift, shares, 0.4, color=colour, label=f"{name}: stopping wins in {better:.0f} %")
    ax.axvline(7, color="0.4", linestyle=":", linewidth=0.8, label="the paper's corner")
    ax.set(title=f"Corners of {table.seed.nunique()} other draws", ylabel="% of draws", xlim=(0.5, LATEST + 0.5))
    ax.set(xlabel=f"iteration $k$; the last is {LATEST} or more", xticks=range(1, LATEST + 1, 2))
    ax.margins(y=0.6)
    ax.legend(loc="upper right", frameon=True, framealpha=1, edgecolor="none")


def draw(table: pd.DataFrame, theirs: pd.DataFrame, picture: Mapping[str, Array]) -> Figure:
    figure = style.canvas(8.2)
    top, bottom = figure.subfigures(2)
    rows = theirs[theirs.solver == "package"].set_index("size", drop=False)
    _estimates(top, rows.loc[EXAMPLE_SIZE], picture)
    for (left, right), size in zip(bottom.subplots(2, 2), (EXAMPLE_SIZE, PAPER_SIZE), strict=True):
        _l_curve(left, rows.loc[size], picture[f"path {size}"])
        _corners(right, table[table["size"] == size])
    return figure


if __name__ == "__main__":
    jobs.run(draw)
