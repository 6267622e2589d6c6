"""results/claims.md and results/provenance.csv."""

from collections import Counter
from collections.abc import Iterable

import pandas as pd

from experiments import jobs, markup, provenance
from experiments.claims import cost, paper
from experiments.claims.paper import Claim

Judged = list[tuple[Claim, list[str]]]  # each claim with the names of the tables that it is judged on

FIGURES = {  # in which a table is drawn
    "intro": "fig1_dense_curves",
    "intro_cost": "fig1_dense_curves",
    "lcurve": "fig2_early_stopping",
    "bases": "fig3_bases",
    "benchmark": "fig4_benchmark",
    "montecarlo": "fig5_monte_carlo",
    "montecarlo_cost": "fig5_monte_carlo",
    "accuracy": "fig6_accuracy",
    "growth": "fig7_growth",
}
PLURALS = {paper.HOLDS: "hold", paper.PARTLY: "hold in part", paper.FAILS: "do not hold", paper.NOT_RUN: "were not run"}


def _on(claims: Iterable[Claim], *tables: str) -> Judged:
    return [(claim, list(tables)) for claim in claims]


def _by_solver(t: dict[str, pd.DataFrame], solver: str) -> Judged:
    return [
        *_on(paper.intro(t["intro"], solver), "intro"),
        *_on(paper.lcurve(t["lcurve"], t["lcurve_authors"], solver), "lcurve", "lcurve_authors"),
        *_on(paper.bases(t["bases"], t["bases_authors"], solver), "bases", "bases_authors"),
        *_on(paper.montecarlo(t["montecarlo"], solver), "montecarlo"),
        *_on(paper.accuracy(t["solver_accuracy"], t["accuracy"], solver), "solver_accuracy", "accuracy"),
    ]


def _independent(t: dict[str, pd.DataFrame]) -> Judged:
    return [
        *_on(cost.intro(t["package_cost"], t["intro_cost"]), "package_cost", "intro_cost"),
        *_on(paper.storage()),
        *_on(cost.benchmark(t["benchmark"]), "benchmark"),
        *_on(paper.eigenpairs(), "montecarlo"),
        *_on(cost.montecarlo(t["package_cost"], t["montecarlo_cost"]), "package_cost", "montecarlo_cost"),
        *_on(cost.growth(t["package_cost"], t["growth"]), "package_cost", "growth"),
        *_on(cost.sandwich(t["sandwich"]), "sandwich"),
    ]


def _tally(judged: Judged) -> str:
    counts = Counter(claim.verdict for claim, _ in judged)
    *others, last = (
        f"{counts[verdict]} {verdict if counts[verdict] == 1 else plural}"
        for verdict, plural in PLURALS.items()
        if counts[verdict] or verdict != paper.NOT_RUN
    )
    return f"{', '.join(others)} and {last}"


def _quotes(judged: Judged) -> dict[str, Claim]:
    return {claim.key: claim for claim, _ in judged if claim.key}


def _cell(claim: Claim) -> str:
    return f"{claim.label}: " + "; ".join(filter(None, [claim.ours, claim.detail]))


def _verdicts(figures: str, columns: dict[str, Judged]) -> str:
    """A table of the same claims, with a column for each way of judging them."""
    rows = []
    for ways in zip(*columns.values(), strict=True):
        claim, tables = ways[0]
        links = [f"[figure]({figures}/{FIGURES[name]}.png)" for name in tables if name in FIGURES]
        links += [f"[{name}.csv]({name}.csv)" for name in tables]
        evidence = ", ".join(links) or "arithmetic"
        rows.append([claim.source, claim.statement, evidence, *(_cell(each) for each, _ in ways)])
    return markup.table(["Where", "The paper's claim", "Evidence", *columns], rows)


def _on_their_draws(lcurve: pd.DataFrame, bases: pd.DataFrame) -> dict[str, str]:
    """What the package's recurrence gives on the authors' own draws, and whether that is what the paper prints."""
    corners = lcurve[lcurve.solver == "package"].set_index("size").corner
    splines = bases.query("rule == 'package' and family == 'BSpline' and parameter == 10").iloc[0]
    bridge = f"{splines.mise:.2f} % at iteration {splines.iteration}"
    return {
        "bridge": bridge,
        "bridge verdict": "reproduced exactly" if bridge == "3.45 % at iteration 3" else "not reproduced",
        "motion": f"{corners[12]} with the twelve B-splines of the package's examples, and {corners[10]} with ten",
        "motion verdict": "probably reproduced" if corners[12] == 7 else "not reproduced",
    }


def _source(table: pd.DataFrame) -> str:
    row = table.iloc[0]
    return f"{row.versions}, {'measured in this run' if row.source == 'measured' else 'as recorded'} on {row.hardware}"


def write(template: str, figures: str, **t: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """`figures` is the path from the tables' folder to that of the figures."""
    common = _independent(t)
    printed = _by_solver(t, "printed")
    package = _by_solver(t, "package")
    example = _by_solver(t, "example")
    differing = [ours for ours, other in zip(example, package, strict=True) if ours[0].verdict != other[0].verdict]
    text = template.format(
        theirs=_on_their_draws(t["lcurve_authors"], t["bases_authors"]),
        package_source=_source(t["package_cost"]),
        count=len(common + printed),
        common=_quotes(common),
        printed=_quotes(printed),
        package=_quotes(package),
        printed_tally=_tally(common + printed),
        package_tally=_tally(common + package),
        example_tally=_tally(common + example),
        by_solver=_verdicts(figures, {"As printed": printed, "As their package runs": package}),
        example=_verdicts(figures, {"With the example's norm": differing}),
        independent=_verdicts(figures, {"Verdict": common}),
    )
    return text, provenance.describe()


if __name__ == "__main__":
    jobs.run(write)
