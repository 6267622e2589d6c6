import time

import numpy as np
import pandas as pd
import pytest
import yaml
from explicit import ROOT, brownian

import trek
from experiments import comparing, package, provenance
from experiments.authors import package_fit
from experiments.claims import cost, paper
from experiments.designs import NODES, MonteCarlo, draw, label, relative_mise
from experiments.estimators import ESTIMATORS, needs_of
from experiments.measuring import measure
from experiments.studies import realdata

TIMING = {"repeats": 2, "seconds": 30, "memory_gb": 2}


def test_the_monte_carlo_eigenpairs_are_the_true_ones():
    process = MonteCarlo()
    np.testing.assert_allclose(process.eigenvalues(3), [1.156387, 0.546917, 0.046696], atol=1e-6)
    functions = process.eigenfunctions(NODES, 3)
    np.testing.assert_allclose(functions.T @ functions / len(NODES), np.eye(3), atol=1e-3)
    np.testing.assert_allclose(functions * process.eigenvalues(3) @ functions.T, process.covariance(NODES), atol=1e-12)


def test_draws_depend_on_the_study_the_setting_and_the_repetition():
    design = {"process": "brownian-motion", "n": 3}
    keys = [
        ("a", design, 0),
        ("a", dict(reversed(design.items())), 0),
        ("b", design, 0),
        ("a", design, 1),
        ("a", design | {"noise": 0}, 0),
    ]
    firsts = [draw(*key).times[0] for key in keys]
    assert firsts[0] == firsts[1] and len(set(firsts)) == 4


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    ["trek-default", "fdars", "fdapace", "fpca.sc-2", "face.sparse", "face.sparse-2"],
)
def test_an_adapter_returns_its_packages_estimate(name):
    estimator, curves = ESTIMATORS[name], brownian(50, 5, grid=11)
    if not provenance.runnable(estimator.needs, "auto"):
        pytest.skip(f"{name} is not installed")
    result = estimator.prepare(curves)()
    assert relative_mise(estimator.covariance(result, NODES), np.minimum.outer(NODES, NODES)) < 30
    assert np.std(estimator.predict(result, curves, np.repeat(np.arange(50), 5), curves.times) - curves.values) < 0.35


def test_the_adapter_of_the_authors_package_returns_what_our_recurrence_does():
    estimator, curves = ESTIMATORS["CovIterSolvers"], brownian(50, 8)
    if not provenance.runnable(estimator.needs, "auto"):
        pytest.skip("CovIterSolvers.jl is not installed")
    expected = package_fit(curves, 50).covariance(package.GRID)
    np.testing.assert_allclose(estimator.covariance(estimator.prepare(curves)(), package.GRID), expected, atol=1e-3)
    assert package.session().iteration_seconds() > 0


def test_fpca_face_is_given_the_complete_table():
    estimator, curves = ESTIMATORS["fpca.face"], brownian(80, 41, grid=41)
    if not provenance.runnable(estimator.needs, "auto"):
        pytest.skip("refund is not installed")
    assert relative_mise(estimator.covariance(estimator.prepare(curves)(), NODES), np.minimum.outer(NODES, NODES)) < 15


def test_fpca_face_fills_the_gaps_of_a_table_with_one_component():
    estimator = ESTIMATORS["fpca.face"]
    if not provenance.runnable(estimator.needs, "auto"):
        pytest.skip("refund is not installed")
    times = np.linspace(0, 1, 12)
    whole = np.outer(np.arange(20.0), 1 + times)
    table = np.where(np.arange(12) == 5 + np.arange(20)[:, None] % 2, np.nan, whole)
    paths = estimator.part(estimator.prepare(trek.Curves.from_wide(table, times))(), "paths")
    np.testing.assert_allclose(paths, whole, atol=0.1)


def test_tables_go_to_fpca_face_and_sparse_curves_to_face_sparse():
    studies = brownian(20, 5, grid=41), brownian(20, 41, grid=41), brownian(20, 120, grid=120)
    assert [ESTIMATORS["fpca.face"].suits(curves) for curves in studies] == [False, True, True]
    assert [ESTIMATORS["face.sparse"].suits(curves) for curves in studies] == [True, True, False]


def test_a_peer_counts_at_its_best_setting_and_not_where_it_failed():
    folds = {
        ("a", "trek-default"): [1, 7],
        ("a", "peer"): [10, 10],
        ("a", "peer-tuned"): [4, 4],
        ("b", "trek-default"): [1, 1],
        ("b", "peer"): [2, 2],
        ("b", "peer-tuned"): [0.1, np.nan],
    }
    rows = [(*key, error) for key, errors in folds.items() for error in errors]
    table = pd.DataFrame(rows, columns=["data", "estimator", "rmse"])
    errors = comparing.pooled(table.assign(held_out=3, failed=table.rmse.isna()))
    assert dict(comparing.over_best_peer(errors)) == {"a": 1.25, "b": 0.5}
    assert list(comparing.best_settings(errors).query("method == 'peer'").estimator) == ["peer-tuned", "peer"]


def test_every_r_peer_has_a_record_of_all_that_the_settings_ask_for():
    settings = yaml.safe_load((ROOT / "experiments/settings/paper.yaml").read_text(encoding="utf-8"))
    for study in ("accuracy", "complete", "realdata"):
        for name in filter(needs_of, settings[study]["estimators"]):
            record = pd.read_csv(provenance.RECORDED / f"{study}-{name}.csv")
            if study == "realdata":
                suited = [data for data in settings[study]["sets"] if realdata.suits(ESTIMATORS[name], data)]
                assert sorted(record.data.unique()) == sorted(suited), name
            else:
                wanted = {label(design): settings[study]["seeds"] for design in settings[study]["designs"]}
                assert dict(record.design.value_counts()) == wanted, name


def test_a_missing_peer_is_recorded_or_an_error():
    table = provenance.measured_or_recorded("benchmark-fdapace", ["R:nosuchpackage"], "auto", lambda: 1 / 0)
    assert len(table) and (table.source == "recorded").all() and table.hardware.notna().all()
    ours = table.assign(estimator="trek-blocks", source="measured")
    claim = next(cost.benchmark(pd.concat([ours, table])))  # a ratio is only ever taken within one run
    assert "times faster" in claim.ours and "trek's blocks" not in claim.detail
    with pytest.raises(RuntimeError, match="nosuchpackage"):
        provenance.runnable(["R:nosuchpackage"], "required")


def test_verdicts_follow_the_data():
    draws = pd.Series(np.arange(101))
    assert [paper.single_draw("", "", draws, value).verdict for value in (50, 99, 200)] == [
        paper.HOLDS,
        paper.PARTLY,
        paper.FAILS,
    ]
    assert [paper.of_cases(cases) for cases in ([1, 1], [1, 0], [0], [])] == [
        paper.HOLDS,
        paper.PARTLY,
        paper.FAILS,
        paper.NOT_RUN,
    ]


def test_memory_is_seen_and_caps_are_kept():
    from functools import partial

    def calls(*call):
        return partial(dict.get, {True: {}, False: {"call": partial(*call)}})

    assert 75 < measure(calls(np.ones, 10_000_000), TIMING).memory_mb[0] < 100
    assert measure(calls(time.sleep, 60), TIMING | {"seconds": 0.1}).status[0] == "time cap"
    assert measure(calls(time.sleep, 60), TIMING | {"memory_gb": 0.001}).status[0] == "memory cap"
    assert measure(calls(time.sleep, 0.1), TIMING | {"repeats": 10**6, "enough": 0.2}).seconds[0] >= 0.1
    assert measure(calls(divmod, 1, 0), TIMING).status[0] == "failed"
