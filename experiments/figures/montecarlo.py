"""Figure 5."""

import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from experiments import jobs
from experiments.figures import style

FITS = {
    "printed full": "as printed, 50 iterations",
    "printed early": "as printed, at the corner",
    "package full": "as their package runs, 50 iterations",
    "package early": "as their package runs, at the corner",
}
PALETTE = [style.BLUE, style.SKY, style.RED, style.ORANGE]
TITLES = {
    "covariance": "Relative MISE of $\\Sigma$",
    **{f"value{k}": f"Relative MSE of $\\lambda_{k}$" for k in (1, 2, 3)},
    **{f"function{k}": f"MISE of $f_{k}$" for k in (1, 2, 3)},
}
DODGE = 0.6  # between the centres of the first and the last of four boxes that share a width of 0.8
CROSSES = {"palette": [style.BLACK] * len(FITS), "marker": "x", "markersize": 4, "linewidth": 0.7, "linestyle": "none"}


def draw(table: pd.DataFrame) -> Figure:
    table = table.assign(
        fit=(table.solver + " " + table.strategy).map(FITS),
        setting="$n$ " + table.n.astype(str) + "\n$\\sigma$ " + table.noise.astype(str),
    ).dropna(subset="fit")
    figure = style.canvas(7.2)
    metrics = list(TITLES)
    axes = figure.subplot_mosaic([metrics[:1] * 3, metrics[1:4], metrics[4:]])
    for metric, ax in axes.items():
        groups = {"data": table, "x": "setting", "hue": "fit", "legend": metric == "covariance", "ax": ax}
        sns.boxplot(y=metric, palette=PALETTE, **groups, **style.BOXES)
        if f"printed_{metric}" in table:
            sns.pointplot(y=f"printed_{metric}", estimator="median", errorbar=None, dodge=DODGE, **groups, **CROSSES)
        ax.set(yscale="log", title=TITLES[metric], xlabel="", ylabel="")
    axes["covariance"].get_legend().remove()
    title = f"{table.seed.nunique()} repetitions; {style.BOXES_LEGEND}; × is the median against the printed eigenpairs"
    figure.legend(loc="outside upper center", ncols=2, title=title, title_fontsize=7)
    return figure


if __name__ == "__main__":
    jobs.run(draw)
