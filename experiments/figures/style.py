"""The one style of all figures: Okabe and Ito's colour-blind-safe colours, and viridis for surfaces."""

from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from trek._util.arrays import Array
from trek.plot import COLOURS

BLUE, RED, GREEN, PINK, ORANGE, SKY, BLACK = COLOURS
WIDTH = 7.2  # inches: a journal's full text width
BOXES: dict[str, Any] = {"whis": (5, 95), "showfliers": False, "linewidth": 0.6, "gap": 0.15, "saturation": 1}
BOXES_LEGEND = "boxes span the quartiles, whiskers the 5th to 95th percentile"
NAMES = {
    "trek-default": "trek, default fit",
    "trek-lcurve": "trek, paper's L-curve",
    "trek-ridge": "trek, cross-validated η",
    "trek-moments": "trek, moments",
    "trek-blocks": "trek, blocks",
    "CovIterSolvers": "CovIterSolvers, by the authors",
    "fpca.sc-1": "fpca.sc, method 1",
    "fpca.sc-2": "fpca.sc, method 2",
    "lines": "straight lines",
}
PROCESS_NAMES = {
    "monte-carlo": "Monte Carlo Σ",
    "brownian-motion": "Brownian motion",
    "brownian-bridge": "Brownian bridge",
    "ornstein-uhlenbeck": "Ornstein–Uhlenbeck",
}


def canvas(height: float) -> Any:
    """A Figure in the common style."""
    settings: Any = matplotlib.rcParams
    settings.update(
        {"font.size": 8, "axes.titlesize": 8, "xtick.labelsize": 7, "ytick.labelsize": 7, "legend.fontsize": 7}
        | {"axes.spines.top": False, "axes.spines.right": False, "axes.linewidth": 0.6, "lines.linewidth": 1.2}
        | {
            "legend.frameon": False,
            "figure.constrained_layout.h_pad": 0.06,
            "pdf.fonttype": 42,
            "image.cmap": "viridis",
        }
    )
    return Figure(figsize=(WIDTH, height), layout="constrained")


def surface(ax: Axes, values: Array, title: str, *like: Array) -> Any:
    """A covariance on the unit square, on the colour scale that covers all of `like`."""
    ax.set(title=title, xlabel="$s$", ylabel="$t$", xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
    low, high = float(np.min(like or values)), float(np.max(like or values))
    return ax.imshow(values, origin="lower", extent=(0, 1, 0, 1), vmin=low, vmax=high)


def paths(ax: Axes, picture: Mapping[str, Array], title: str, alpha: float) -> None:
    lines = np.split(np.c_[picture["times"], picture["values"]], picture["offsets"][1:-1])
    ax.add_collection(LineCollection(lines, colors="0.6", linewidths=0.3, alpha=alpha, rasterized=True))
    for line, colour in zip(lines, (BLUE, RED, GREEN), strict=False):
        ax.plot(*line.T, color=colour, linewidth=0.8)
    ax.set(title=title, xlabel="$t$", ylabel="$y$", xlim=(0, 1))


def name(estimator: str, rows: pd.DataFrame) -> str:
    return NAMES.get(estimator, estimator) + " †" * bool((rows.source == "recorded").any())


def mark_recorded(figure: Figure, table: pd.DataFrame, caveat: str = "") -> None:
    """Say where the rows that were not measured in this run come from."""
    from textwrap import fill

    if len(rows := table[table.source == "recorded"]):
        versions = dict.fromkeys(part for text in rows.versions.dropna() for part in text.split("; "))
        text = f"† Recorded earlier on {' and '.join(rows.hardware.unique())} ({', '.join(versions)}). {caveat}"
        figure.supxlabel(fill(text, 150), fontsize=6)


def duration(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def size(megabytes: float) -> str:
    return (
        f"{megabytes / 1000:.3g} GB"
        if megabytes >= 999.5
        else f"{max(megabytes, 0):.{2 if megabytes < 99.5 else 3}g} MB"
    )
