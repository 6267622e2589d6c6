"""The paper's claims about time and memory.

They are judged on the authors' program, and trek's figures stand beside.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from experiments.claims.paper import Claim, at_most
from experiments.figures.style import duration, size
from experiments.provenance import RECORDED

PACKAGE = "CovIterSolvers"
R_PEERS = ["fdapace", "fpca.sc-1", "fpca.sc-2"]
MARGINS = {"seconds": 2.0, "memory_mb": 1.5, "allocated": 1.05}  # by which a second measurement may differ
LEAST = {"seconds": 0.0, "memory_mb": 0.1}  # that can be measured
LARGE = 4e6  # products, from which they outweigh a fit's other memory


def _exponent(x: Any, y: Any) -> float:
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def intro(package: pd.DataFrame, ours: pd.DataFrame) -> Iterator[Claim]:
    theirs = package[package.part == "intro"].iloc[0]
    moments, blocks = ours.iloc[0], ours.iloc[1]
    claim = Claim(
        "Fig. 1",
        "Eight iterations take a few seconds (6.05 s on six threads of the authors' laptop; here judged as under 20 "
        "s).",
        duration(theirs.seconds),
        detail=f"trek's blocks take {duration(blocks.seconds)}, and its moments {duration(moments.seconds)}",
        key="seconds",
    )
    yield at_most(claim, [theirs.seconds], 20, MARGINS["seconds"])
    claim = Claim(
        "Fig. 1",
        "They take 3.66 GB (here: the solver allocates at most a quarter more, as Julia counts in units of 2³⁰ bytes).",
        f"{theirs.memory_mb * 1e6 / 2**30:.2f} GiB, besides {theirs.products_mb * 1e6 / 2**30:.2f} for the products",
        detail=f"trek's blocks peak at {size(blocks.memory_mb)} in all, and its moments at {size(moments.memory_mb)}",
        key="memory",
    )
    yield at_most(claim, [theirs.memory_mb], 1.25 * 3.66 * 2**30 / 1e6, MARGINS["allocated"])


def _cells(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """A row for each size at continuous times, as in the paper, and a column for each estimator."""
    rows = table[(table.status == "ok") & (table.times == "continuous")]
    cells = rows.pivot(index=["n", "r"], columns="estimator", values=column).clip(lower=LEAST[column])
    return cells.reindex(columns=["trek-blocks", "trek-moments", PACKAGE, *R_PEERS])


def _of_one_run(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of the authors' package and of the R peers: this run's if it has them all, and else the records."""
    names = [PACKAGE, *R_PEERS]
    if set(names) <= set(table.estimator[table.source == "measured"]):
        return table
    return pd.concat(pd.read_csv(RECORDED / f"benchmark-{name}.csv") for name in names)


def _gains(cells: pd.DataFrame, name: str) -> pd.Series:
    return pd.Series(cells[R_PEERS].div(cells[name], axis=0).stack().dropna())


def benchmark(table: pd.DataFrame) -> Iterator[Claim]:
    peers = _of_one_run(table)
    for column, what in (("seconds", "faster"), ("memory_mb", "smaller in memory")):
        gains = _gains(_cells(peers, column), PACKAGE)
        details = [f"over the {len(gains.index.droplevel(-1).unique())} sizes that a peer finished"]
        for engine in ("blocks", "moments"):
            if len(own := _gains(_cells(table[table.source == "measured"], column), f"trek-{engine}")):
                details.append(f"trek's {engine}: {own.min():,.0f} to {own.max():,.0f} times")
        claim = Claim(
            "Fig. 4",
            f"50 iterations are orders of magnitude (100 times) {what} than fdapace and fpca.sc, at every size.",
            f"{gains.min():,.0f} to {gains.max():,.0f} times {what}",
            detail="; ".join(details),
            key=what,
        )
        yield at_most(claim, 1 / gains, 1 / 100, MARGINS[column])

    def slope(rows: pd.DataFrame, name: str) -> float:
        memory = _cells(rows, "memory_mb")[name].dropna()
        products = np.array([n * r**2 for n, r in memory.index])
        large = products >= LARGE
        return _exponent(products[large], memory[large]) if large.sum() > 1 else np.nan

    theirs, ours = slope(peers, PACKAGE), slope(table, "trek-blocks")
    claim = Claim(
        "Fig. 4",
        "Memory grows as n r² (here: with an exponent within 0.2 of 1).",
        f"exponent {theirs:.2f} over the large cells",
        detail=f"trek's blocks: {ours:.2f}" * bool(np.isfinite(ours)),
    )
    yield at_most(claim, [abs(theirs - 1)], 0.2, MARGINS["memory_mb"])


def montecarlo(package: pd.DataFrame, ours: pd.DataFrame) -> Iterator[Claim]:
    theirs, own = package[package.part == "montecarlo"].iloc[0], ours.iloc[0]
    claim = Claim(
        "§4.3",
        "The 1600 fits take under a minute.",
        f"{theirs.fits:.0f} fits in {duration(theirs.seconds)}",
        detail=f"trek: {own.fits:.0f} in {duration(own.seconds)}",
    )
    yield at_most(claim, [theirs.seconds], 60, MARGINS["seconds"])


def _growth(rows: pd.DataFrame, method: str) -> list[Claim]:
    """The three claims on one program with a dictionary, or with a kernel."""
    slopes = pd.DataFrame(
        {
            name: {column: _exponent(part[name], part[column]) for column in ("seconds", "operations")}
            for name, part in rows.groupby("varied")
        }
    ).T
    order = "O(∣r∣p² + ∣r²∣p)" if method == "dictionary" else "O(∣r∣∣r²∣)"
    action = Claim(
        "Table 2",
        f"A {method}'s action costs {order} (here: no exponent more than 0.3 above that).",
        "exponents in "
        + ", ".join(f"{name}: {row.seconds:.2f} against {row.operations:.2f}" for name, row in slopes.iterrows()),
    )
    share, later = rows.memory_mb / rows.table_mb, rows.later_mb / rows.memory_mb
    workspace = Claim(
        "Table 3",
        f"A {method}'s fit needs the tabled workspace, beside Φ or K (here: it allocates at most twice that).",
        f"{share.min():.2f} to {share.max():.2f} times it",
    )
    steady = Claim(
        "§4.2",
        f"A {method}'s memory does not depend on the iteration count (here: within 5 %).",
        f"8 iterations take {later.min():.2f} to {later.max():.2f} times the memory of 2",
    )
    return [
        at_most(action, 4 ** (slopes.seconds - slopes.operations), 4**0.3, MARGINS["seconds"]),  # each size quadruples
        at_most(workspace, share, 2, MARGINS["allocated"]),
        at_most(steady, later, 1.05, 1.0),
    ]


def growth(package: pd.DataFrame, ours: pd.DataFrame) -> Iterator[Claim]:
    for method in ours.method.unique():
        theirs, own = (_growth(table[table.method == method], method) for table in (package, ours))
        for claim, beside in zip(theirs, own, strict=True):
            yield claim._replace(detail=f"trek: {beside.ours}")


def sandwich(table: pd.DataFrame) -> Iterator[Claim]:
    """This claim is about BLAS, and not about any program that calls it. The two calls take turns, so little varies."""
    claim = Claim(
        "App. A",
        "SYMM is no faster than GEMM in the sandwich (here: it saves under 5 %).",
        f"SYMM takes {table.ratio.min():.2f} to {table.ratio.max():.2f} times as long, over {len(table)} shapes",
    )
    yield at_most(claim, 1 / table.ratio, 1 / 0.95, 1.1)
