"""One quick run of every rule, in a copy that has been extended as docs/extending.md says."""

import os
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from explicit import ROOT


def snakemake(folder, *words, check=True):
    command = [sys.executable, "-m", "snakemake", "--profile", "workflow/profiles/quick", *words]
    environment = os.environ | {"XDG_CACHE_HOME": str(folder / "cache"), "PYTHONPATH": ""}
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, env=environment)
    assert not check or done.returncode == 0, done.stderr[-4000:]
    return done.stdout + done.stderr


def planned(folder, *words):
    return set(re.findall(r"^(?:local)?rule (\w+):", snakemake(folder, *words, "--dry-run"), re.MULTILINE))


def replace(path, old, new):
    assert old in path.read_text(encoding="utf-8")
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workflow")
    for name in ("trek", "experiments", "workflow", "envs", "docs", "results/recorded"):
        shutil.copytree(ROOT / name, folder / name)
    shutil.copy(ROOT / "Snakefile", folder)
    additions = re.findall(
        r"`([\w/.]+)`:\n\n```\w+\n(.*?)```", (ROOT / "docs/extending.md").read_text(encoding="utf-8"), re.DOTALL
    )
    assert len(additions) == 4
    for name, code in additions:
        with (folder / name).open("a", encoding="utf-8") as file:
            file.write("\n" + code)
    replace(
        folder / "experiments/settings/quick.yaml", "[trek-default, face.sparse]", "[trek-default, face.sparse, flat]"
    )
    output = snakemake(folder, "all", "performance")
    assert (
        "drawn from results/recorded: CovIterSolvers, bfpca, ccb.fpc, face.sparse, fdapace, fpca.face, mfaces, "
        "mfpca.face" in output
    )
    return folder


def test_every_rule_runs_beside_the_committed_results(copy):
    assert len(list((copy / "scratch/figures").glob("fig*.p[nd][gf]"))) == 14
    assert (copy / "scratch/figures/manual/readme.png").exists()
    assert os.listdir(copy / "results") == ["recorded"]
    claims = (copy / "scratch/results/claims.md").read_text(encoding="utf-8")
    assert "1.156387" in claims and "as recorded on" in claims and "measured in this run" not in claims
    sources = pd.read_csv(copy / "scratch/results/accuracy.csv").groupby("estimator").source.first()
    assert dict(sources) == {"face.sparse": "recorded", "flat": "measured", "trek-default": "measured"}
    assert pd.read_csv(copy / "scratch/results/noise.csv").mise.between(0, 100).all()


def test_the_lint_is_clean_and_the_report_builds(copy):
    assert "Congratulations" in snakemake(copy, "--lint")
    snakemake(copy, "--report", "report.html")
    assert "Six bases on the Brownian bridge" in (copy / "report.html").read_text(encoding="utf-8")


def test_the_long_studies_are_a_target_of_their_own(copy):
    paper, default, long = (planned(copy, target, "--forceall") for target in ("paper", "all", "performance"))
    assert {name for name in paper if name.endswith("figure")} == {
        f"{name}_figure" for name in ("intro", "lcurve", "bases", "benchmark", "montecarlo")
    }
    assert {"limits", "coverage", "performance_report"} <= long - default
    assert default | long | {"paper", "record"} == set(
        re.findall(r"^[a-z]\w*", snakemake(copy, "--list-rules"), re.MULTILINE)
    )


def test_changes_rerun_what_depends_on_them(copy):
    replace(copy / "experiments/settings/quick.yaml", "lcurve: {seeds: 3}", "lcurve: {seeds: 4}")
    assert planned(copy) == {"lcurve", "lcurve_figure", "claims", "all"}
    replace(copy / "trek/estimators/krylov/selection.py", "CV_STEPS = 150", "CV_STEPS = 151")
    assert planned(copy) >= {"intro", "bases", "montecarlo", "noise"}
    replace(copy / "experiments/settings/quick.yaml", "seeds: 4", "seeds: many")
    assert "Error validating" in snakemake(copy, "--dry-run", check=False)
