"""claims.md: it follows from the committed tables, and its links lead to them."""

import re

import numpy as np
import pandas as pd
import pytest
from explicit import ROOT

from experiments.claims import cost, paper, report
from experiments.studies.sandwich import sandwiches

RESULTS = ROOT / "results"


def written(**changed):
    tables = {path.stem: pd.read_csv(path) for path in RESULTS.glob("*.csv")}
    template = (ROOT / "experiments/claims/template.md").read_text(encoding="utf-8")
    return report.write(template, "../paper_figures", **tables | changed)[0]


def test_every_verdict_links_to_evidence_that_exists():
    rows = [line for line in written().partition("## How")[2].splitlines() if line.startswith("|") and "**" in line]
    assert len(rows) > 30
    for row in rows:
        links = re.findall(r"\]\((.*?)\)", row)
        assert links or "| arithmetic |" in row
        assert all((RESULTS / link).is_file() for link in links), row


def test_the_summary_is_computed_for_each_solver_from_its_own_rows():
    table = pd.read_csv(RESULTS / "bases.csv")
    splines = (table.family == "BSpline") & (table.parameter == 10)
    table.loc[splines, "mise"] = np.where(table.rule[splines] == "package", 0, 1e6)
    row = next(line for line in written(bases=table).splitlines() if "They have the lowest error" in line)
    assert re.search(r"does not hold\*\*: in 0 % of draws.*holds\*\*: in 100 % of draws", row)


@pytest.mark.parametrize("shape", [(7, 3), (3, 7)])
def test_both_sandwiches_are_the_product(shape):
    outer = np.random.default_rng(0).standard_normal(shape)
    symmetric = np.cov(outer.T)
    for call in sandwiches(outer, symmetric).values():
        np.testing.assert_allclose(call(), outer @ symmetric @ outer.T, atol=1e-12)


def test_a_faster_symm_refutes_the_claim():
    verdicts = [next(cost.sandwich(pd.DataFrame({"ratio": ratios}))).verdict for ratios in ([1, 2], [0.5, 1], [0.5])]
    assert verdicts == [paper.HOLDS, paper.PARTLY, paper.FAILS]


def test_a_share_near_a_threshold_is_called_borderline():
    claims = [paper.usually("", "", np.arange(100) < wins, "") for wins in (24, 50, 76, 90)]
    assert [claim.verdict for claim in claims] == [paper.FAILS, paper.PARTLY, paper.HOLDS, paper.HOLDS]
    assert [claim.borderline for claim in claims] == [True, False, True, False]


def test_a_measurement_near_its_limit_is_called_borderline():
    claims = [paper.at_most(paper.Claim("", "", ""), [value], 100, 1.5) for value in (50, 88, 110, 200)]
    assert [claim.verdict for claim in claims] == [paper.HOLDS, paper.HOLDS, paper.FAILS, paper.FAILS]
    assert [claim.borderline for claim in claims] == [False, True, True, False]


def test_the_time_of_their_program_decides_and_treks_does_not():
    package, ours = (pd.read_csv(RESULTS / f"{name}.csv") for name in ("package_cost", "intro_cost"))
    assert next(cost.intro(package.assign(seconds=500), ours.assign(seconds=1))).verdict == paper.FAILS
    assert next(cost.intro(package.assign(seconds=1), ours.assign(seconds=500))).verdict == paper.HOLDS
