"""The claims of arXiv:2501.08265 about its estimates, our values, and the rules that give the verdicts.

A function whose claims depend on the solver takes its name: a key of `SOLVERS` in experiments/authors.py.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from experiments import comparing
from experiments.authors import EXAMPLE_SIZE, PAPER_SIZE
from experiments.designs import MonteCarlo

HOLDS, PARTLY, FAILS, NOT_RUN = "holds", "holds in part", "does not hold", "not run"
SPLINES = "BSpline 10"
MOSTLY = 0.75  # the share of draws in which a comparison holds
AT_TIMES = 0.25  # and that in which it holds in part
REDRAWN = 1.05  # the factor by which a median error may differ on other draws or another machine


class Claim(NamedTuple):
    source: str
    statement: str
    ours: str
    verdict: str = NOT_RUN
    detail: str = ""
    key: str = ""  # by which template.md quotes the claim
    borderline: bool = False  # whether measuring again could change the verdict

    @property
    def label(self) -> str:
        return f"**{self.verdict}**" + " (borderline)" * self.borderline


def spread(values: Any) -> str:
    return " / ".join(f"{value:.3g}" for value in np.quantile(values, [0.05, 0.5, 0.95]))


def of_cases(passed: Any) -> str:
    """The verdict on a claim about several cases."""
    passed = np.asarray(passed)
    return NOT_RUN if not passed.size else HOLDS if passed.all() else PARTLY if passed.any() else FAILS


def at_most(claim: Claim, values: Any, limit: Any, margin: float) -> Claim:
    """Judge that no value is over its limit. It is borderline if scaling them by the `margin` changes the verdict."""
    low, verdict, high = (of_cases(np.asarray(values) * factor <= limit) for factor in (1 / margin, 1, margin))
    return claim._replace(verdict=verdict, borderline=low != high)


def single_draw(source: str, statement: str, values: pd.Series, printed: float, theirs: float = np.nan) -> Claim:
    """`theirs` is the value on the authors' own draw, where we have that."""
    rank = 100 * ((values < printed).mean() + (values == printed).mean() / 2)
    low, high = values.quantile([0.05, 0.95])
    usual = low <= printed <= high or float(f"{theirs:.3g}") == printed
    verdict = HOLDS if usual else PARTLY if values.min() <= printed <= values.max() else FAILS
    ours = f"{theirs:.3g} on the authors' draw, and " * bool(np.isfinite(theirs))
    ours += f"{spread(values)} over {len(values)} draws"
    return Claim(source, statement, ours, verdict, f"{printed:g} is at percentile {rank:.0f}")


def usually(source: str, statement: str, won: Any, detail: str, key: str = "") -> Claim:
    share = float(np.mean(won))
    verdict = HOLDS if share >= MOSTLY else PARTLY if share >= AT_TIMES else FAILS
    standard_error = np.sqrt(share * (1 - share) / len(won))
    close = bool(min(abs(share - MOSTLY), abs(share - AT_TIMES)) < standard_error)
    return Claim(source, statement, f"in {100 * share:.0f} % of draws", verdict, detail, key, close)


def intro(table: pd.DataFrame, solver: str) -> Iterator[Claim]:
    corners = table.corner[table.solver == solver]
    yield single_draw("Fig. 1", "The fit at n 1000, r 400 stops after 8 iterations.", corners, 8)._replace(key="eight")


def storage() -> Iterator[Claim]:
    for source, what, printed, needed in (
        ("Fig. 1", "The explicit F at that size", 120, 1000 * 400**2 * 100),
        ("§2.4", "The explicit kernel F at n 20, r 100", 300, (20 * 100**2) ** 2),
    ):
        yield Claim(
            source,
            f"{what} takes about {printed} GB.",
            f"{8 * needed / 1e9:.0f} GB: {needed:,} entries of 8 bytes",
            of_cases([abs(8 * needed / 1e9 / printed - 1) < 0.1]),
        )


def lcurve(table: pd.DataFrame, theirs: pd.DataFrame, solver: str) -> Iterator[Claim]:
    """The paper does not say how many B-splines this figure has. It is judged with those of the package's examples."""

    def claims(size: int) -> tuple[Claim, Claim]:
        rows, own = (each[(each.solver == solver) & (each["size"] == size)] for each in (table, theirs))
        statement = "The L-curve's corner for Brownian motion is at iteration 7."
        corner = single_draw("Fig. 2", statement, rows.corner, 7, own.corner.item())
        statement = "Stopping at the corner gives a lower error than 100 iterations."
        detail = f"relative MISE {spread(rows.corner_mise)} % against {spread(rows.full_mise)} %"
        return corner._replace(key="corner"), usually("Fig. 2", statement, rows.corner_mise < rows.full_mise, detail)

    for claim, other in zip(claims(EXAMPLE_SIZE), claims(PAPER_SIZE), strict=True):
        yield claim._replace(
            ours=f"with twelve B-splines, {claim.ours}",
            detail=f"{claim.detail}. With ten it {other.verdict}: {other.ours}",
        )


def _named(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(space=table.family.str.removesuffix("Kernel") + " " + table.parameter.map("{:g}".format))


def bases(table: pd.DataFrame, theirs: pd.DataFrame, solver: str) -> Iterator[Claim]:
    table = _named(table)
    own = _named(theirs).query("rule == @solver").set_index("space")
    solved = table[table.rule == solver]
    errors = solved.pivot(index="seed", columns="space", values="mise")
    counts = solved.pivot(index="seed", columns="space", values="iteration")
    if SPLINES in errors:
        statement = "Ten B-splines reach a relative MISE of 3.45 % on the Brownian bridge."
        yield single_draw("Fig. 3", statement, errors[SPLINES], 3.45, own.mise[SPLINES])._replace(key="error")
        yield single_draw("Fig. 3", "They stop at iteration 3.", counts[SPLINES], 3, own.iteration[SPLINES])
        for what, values, drawn in (("lowest error", errors, own.mise), ("fewest iterations", counts, own.iteration)):
            medians = ", ".join(f"{name}: {value:.3g}" for name, value in values.median().items())
            won = values[SPLINES] == values.min(axis=1)
            alone = (values[SPLINES] < values.drop(columns=SPLINES).min(axis=1)).mean()
            ties = f"a tie counts, and they are alone in {100 * alone:.0f} %; " * int(alone < won.mean())
            statement = f"They have the {what} of the six bases."
            there = f"{'also' if drawn[SPLINES] == drawn.min() else 'not'} on the authors' draw"
            yield usually("Fig. 3", statement, won, f"{there}; {ties}medians {medians}", key=what)
    for family, rows in solved[solved.family.str.endswith("Kernel")].groupby("family"):
        by_gamma = rows.pivot(index="seed", columns="parameter", values="mise")
        detail = ", ".join(f"γ {gamma:g}: {spread(by_gamma[gamma])} %" for gamma in by_gamma)
        yield usually(
            "§4.1",
            f"The error of the {str(family).replace('K', ' k')} grows with γ.",
            by_gamma.iloc[:, -1] > by_gamma.iloc[:, 0],
            detail,
        )
    by_rule = table[table.family.str.endswith("Kernel")].pivot_table("mise", "space", "rule", "median")
    ratios = by_rule[solver] / by_rule.cv
    claim = Claim(
        "§4.1",
        "The L-curve on the gradient residual stops MINRES well (here: "
        "within 1.25 times the median error of exact MINRES stopped by cross-validation).",
        ", ".join(f"{space}: {ratio:.2f}" for space, ratio in ratios.items()) + " times",
    )
    yield at_most(claim, ratios, 1.25, REDRAWN)


def montecarlo(table: pd.DataFrame, solver: str) -> Iterator[Claim]:
    errors = table[(table.solver == solver) & ~table.metric.str.startswith(("printed", "iteration"))]
    ours = errors.set_index(["strategy", "metric", "n", "noise"])
    early, full = ours.xs("early"), ours.xs("full")
    for column, what in (("p50", "median error"), ("variance", "variance of the error")):
        won = pd.Series(early[column] < full[column])
        detail = ", ".join(f"{metric} {count}" for metric, count in won.groupby("metric").sum().items())
        yield Claim(
            "Fig. 5",
            f"Early stopping lowers the {what} in every metric and setting.",
            f"in {won.sum()} of {len(won)} cases ({won.covariance.sum()} of {len(won.covariance)} for Σ itself)",
            of_cases(won),
            f"by metric: {detail}",
            key=what,
        )
    medians = early.p50.xs("covariance").unstack()
    gains = (1 - early.p50 / full.p50).unstack()
    greater = gains.iloc[:, -1] > gains.iloc[:, 0]
    listed = "; ".join(
        f"n {n}: " + ", ".join(f"{100 * gain:.0f} % at σ {noise}" for noise, gain in row.items())
        for n, row in gains.xs("covariance").iterrows()
    )
    yield Claim(
        "Fig. 5",
        "Its gain is greatest at the higher noise (here: in more cases than the half that chance would give).",
        f"in {greater.sum()} of {len(greater)} cases of metric and n",
        of_cases(greater) if greater.mean() > 0.5 else FAILS,
        f"fall of Σ's median error, {listed}",
    )
    rows = early.xs("covariance").reset_index()
    listed = "; ".join(
        f"n {row.n:g}, σ {row.noise}: {100 * row.p5:.2g} / {100 * row.p50:.2g} / {100 * row.p95:.2g} %"
        for _, row in rows.iterrows()
    )
    yield Claim("Fig. 5", "The error falls with more curves.", listed, of_cases(medians.iloc[-1] < medians.iloc[0]))
    change = medians.iloc[:, 0] / medians.iloc[:, -1]
    claim = Claim(
        "Fig. 5",
        "The error falls with less noise (here: by 5 % or more).",
        ", ".join(f"n {n}: ratio {ratio:.2f}" for n, ratio in change.items()),
    )
    yield at_most(claim, change, 0.95, REDRAWN)


def eigenpairs() -> Iterator[Claim]:
    truth = MonteCarlo().eigenvalues(3)
    yield Claim(
        "§4.3",
        "Σ has the eigenvalues 1, ½ and ¼, and the printed eigenfunctions.",
        ", ".join(f"{value:.6f}" for value in truth),
        of_cases(np.isclose(truth, MonteCarlo.weights)),
        "the functions are not orthonormal",
        key="eigenvalues",
    )


def accuracy(table: pd.DataFrame, peers: pd.DataFrame, solver: str) -> Iterator[Claim]:
    medians = comparing.medians(peers)
    best = medians.filter(regex=r"^(fdapace|fpca\.sc)").min(axis=1)  # each at the best of its settings
    ratios = (table[table.solver == solver].groupby("design").mise.median() / best).dropna()
    yield Claim(
        "§4",
        "A comparison of accuracy with fdapace and fpca.sc is announced but not given. "
        "Judged here: TReK's median error is at most the better one's.",
        f"{ratios.min():.2f} to {ratios.max():.2f} times" if len(ratios) else "–",
        of_cases(ratios <= 1),
        f"at most 1 in {(ratios <= 1).sum()} of {len(ratios)} settings",
        key="accuracy",
    )
