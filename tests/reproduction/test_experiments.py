import time

import numpy as np
import pandas as pd
import pytest
from explicit import brownian

from experiments import provenance
from experiments.claims import paper
from experiments.designs import NODES, MonteCarlo, draw, paper_fit, relative_mise
from experiments.estimators import ESTIMATORS
from experiments.measuring import measure
from experiments.studies.limits import numpy_blocks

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


def test_the_numpy_baseline_is_the_same_algorithm():
    curves = brownian(30, 12)
    np.testing.assert_allclose(numpy_blocks(curves, 8), paper_fit(curves, 8).surface.matrix, atol=1e-9)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["trek-default", "fdars", "fdapace", "fpca.sc-2", "face.sparse", "face.sparse-2"])
def test_an_adapter_returns_its_packages_estimate(name):
    estimator, curves = ESTIMATORS[name], brownian(50, 5, grid=11)
    if not provenance.runnable(estimator.needs, "auto"):
        pytest.skip(f"{name} is not installed")
    result = estimator.prepare(curves)()
    assert relative_mise(estimator.covariance(result, NODES), np.minimum.outer(NODES, NODES)) < 30
    assert np.std(estimator.predict(result, curves, np.repeat(np.arange(50), 5), curves.times) - curves.values) < 0.35


def test_fpca_face_is_given_the_complete_table():
    estimator, curves = ESTIMATORS["fpca.face"], brownian(80, 41, grid=41)
    if not provenance.runnable(estimator.needs, "auto"):
        pytest.skip("refund is not installed")
    assert relative_mise(estimator.covariance(estimator.prepare(curves)(), NODES), np.minimum.outer(NODES, NODES)) < 15


def test_a_missing_peer_is_recorded_or_an_error():
    table = provenance.measured_or_recorded("benchmark-fdapace", ["R:nosuchpackage"], "auto", lambda: 1 / 0)
    assert len(table) and (table.source == "recorded").all() and table.hardware.notna().all()
    ours = table.assign(estimator="trek-blocks", source="measured")
    assert next(paper.benchmark(pd.concat([ours, table]))).verdict == paper.NOT_RUN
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
    assert measure(calls(divmod, 1, 0), TIMING).status[0] == "failed"
