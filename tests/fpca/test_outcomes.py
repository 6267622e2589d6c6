"""Several outcomes a subject."""

import numpy as np
import pandas as pd
import pytest

import trek
from experiments.multivariate import NOISE, UNITS, Outcomes

T = np.linspace(0, 1, 21)


@pytest.fixture(scope="module")
def study():
    return Outcomes.draw(np.random.default_rng(1))


@pytest.fixture(scope="module")
def model(study):
    return trek.fit(study.frame, outcome="test", domain=(0, 1))


def paths(model, frame):
    return {name: model.predict(frame, T, outcome=name).mean for name in model.outcomes}


def test_joint_paths_are_near_the_ideal_and_beat_separate_fits(study, model):
    ideal = study.error({name: study.paths(name, T, study.ideal_scores()) for name in UNITS}, T)
    apart = {name: trek.fit(part, domain=(0, 1)).predict(part, T).mean for name, part in study.frame.groupby("test")}
    assert study.error(paths(model, study.frame), T) < 1.25 * ideal < 0.8 * study.error(apart, T)


def test_each_outcome_has_its_own_mean_noise_and_cross_covariances(model):
    assert model.outcomes == tuple(UNITS)
    for name, unit in UNITS.items():
        assert abs(model.mean(T, outcome=name) - Outcomes.mean(name, T)).max() < 0.4 * unit
        assert np.sqrt(model.noise(T, outcome=name)) == pytest.approx(NOISE * unit, rel=0.2)
    cross = model.covariance(T, T[:5], outcome=("crp", "platelets"))
    truth = Outcomes.loadings("crp", T) @ Outcomes.loadings("platelets", T[:5]).T
    assert np.linalg.norm(cross - truth) < 0.25 * np.linalg.norm(truth)
    np.testing.assert_allclose(cross.T, model.covariance(T[:5], T, outcome=("platelets", "crp")), atol=1e-9)


def test_a_prediction_is_the_conditional_law_of_the_explicit_system(study, model):
    own = study.frame[(study.frame.id == 3) & (study.frame.test != "crp")]
    parts = [(name, part.time.to_numpy(), part.value.to_numpy()) for name, part in own.groupby("test")]
    within = np.block([[model.covariance(s, t, outcome=(a, b)) for b, t, _ in parts] for a, s, _ in parts])
    within += np.diag(np.concatenate([model.noise(t, outcome=name) for name, t, _ in parts]))
    between = np.hstack([model.covariance(T, t, outcome=("crp", name)) for name, t, _ in parts])
    centred = np.concatenate([values - model.mean(t, outcome=name) for name, t, values in parts])
    gain = np.linalg.solve(within, between.T).T
    lacking = model.predict(own, T, outcome="crp")
    np.testing.assert_allclose(lacking.mean[0], model.mean(T, outcome="crp") + gain @ centred, atol=1e-6)
    variances = (model.covariance(T, outcome="crp") - gain @ between.T).diagonal()
    np.testing.assert_allclose(lacking.sd[0] ** 2, variances, atol=1e-6)


@pytest.mark.parametrize("scale", [True, False])
def test_joint_components_are_those_of_the_stacked_covariance(model, scale):
    nodes = (np.arange(300) + 0.5) / 300
    pcs = model.fpca(3, scale=scale)
    sds = {name: np.sqrt(model.covariance(nodes, outcome=name).trace() / 300) if scale else 1 for name in UNITS}
    assert pcs.scales == pytest.approx(sds, rel=1e-3)
    stacked = np.block([[model.covariance(nodes, outcome=(a, b)) / sds[a] / sds[b] for b in UNITS] for a in UNITS])
    values, vectors = np.linalg.eigh(stacked / 300)
    np.testing.assert_allclose(pcs.eigenvalues, values[:-4:-1], rtol=2e-3)
    functions = np.vstack([pcs.eigenfunctions(nodes, outcome=name) for name in UNITS])
    np.testing.assert_allclose(abs(functions.T @ vectors[:, :-4:-1]) / np.sqrt(300), np.eye(3), atol=5e-3)


def test_all_the_scores_reconstruct_the_paths(study, model):
    pcs = model.fpca(1.0)
    for name, expected in paths(model, study.frame).items():
        found = pcs.reconstruct(pcs.scores(study.frame), T, outcome=name)
        np.testing.assert_allclose(found, expected, atol=1e-4 * UNITS[name])
    with pytest.raises(trek.DataError, match="one for each component"):
        model.fpca(2).reconstruct(np.zeros((4, 3)), outcome="crp")


def test_units_and_layout_change_nothing(study, model):
    frame = study.frame.assign(
        value=np.where(study.frame.test == "crp", 1e5 * study.frame.value - 7, study.frame.value)
    )
    columns = frame.pivot(index=["id", "time"], columns="test", values="value").reset_index()
    other = trek.fit(columns, value=list(UNITS), domain=(0, 1))
    np.testing.assert_allclose(other.fpca(3).scores(columns), model.fpca(3).scores(study.frame), atol=1e-4)
    np.testing.assert_allclose((other.mean(T, outcome="crp") + 7) / 1e5, model.mean(T, outcome="crp"), atol=1e-4)


def test_a_gross_error_is_judged_in_its_outcomes_units(study, model):
    frame = study.frame.copy()
    row = frame[(frame.test == "albumin") & (frame.id == 2)].time.idxmin()
    frame.loc[row, "value"] += 30  # a small step for the platelets
    dirty = trek.fit(frame, outcome="test", domain=(0, 1))
    assert dirty.outliers(frame)[["outcome", "value"]].values.tolist() == [["albumin", frame.value[row]]]
    assert study.error(paths(dirty, frame), T) < 1.05 * study.error(paths(model, study.frame), T)


def test_a_saved_model_gives_the_same(study, model, tmp_path):
    model.save(tmp_path / "model.npz")
    opened = trek.load(tmp_path / "model.npz")
    assert opened.outcomes == model.outcomes and opened.summary() == model.summary()
    for name in UNITS:
        tables = [each.predict(study.frame[:40], T, outcome=name).to_frame() for each in (opened, model)]
        pd.testing.assert_frame_equal(*tables)
        bands = [each.fpca(2).eigenfunction_band(T, outcome=name) for each in (opened, model)]
        np.testing.assert_allclose(*bands, atol=1e-8)


def test_what_cannot_be_done_is_refused_by_name(study, model):
    curves = trek.Curves.from_long(study.frame, outcome="test")
    flat = study.frame.assign(value=study.frame.value.where(study.frame.test != "crp", 1.0))
    for call, words in [
        (lambda: model.mean(T), "say which with outcome="),
        (lambda: model.mean(T, outcome="hb"), "'hb' is not known"),
        (lambda: model.predict(study.frame.assign(test="hb"), T, outcome="crp"), "'hb' is not known"),
        (lambda: model.predict(trek.Curves.from_long(study.frame), T, outcome="crp"), "these curves name none"),
        (lambda: trek.fit(curves, method=trek.Krylov()), "Krylov takes no outcomes"),
        (lambda: trek.fit(curves, trek.GaussianKernel(2), trek.Likelihood()), "kernel is not supported with outcomes"),
        (lambda: trek.Moments(curves, trek.BSpline(domain=(0, 1))), "takes no outcomes"),
        (lambda: trek.fit(flat, outcome="test"), "'crp' is constant"),
    ]:
        with pytest.raises(trek.DataError, match=words):
            call()


def test_noise_that_two_outcomes_share_and_an_outcome_seen_at_baseline_get_warnings(study, model):
    crp = study.frame[study.frame.test == "crp"]
    echo = crp.assign(echo=-crp.value + 0.1 * np.random.default_rng(0).standard_normal(len(crp)))
    with pytest.warns(trek.FitWarning, match="residuals of 'value' and 'echo' are correlated"):
        trek.fit(echo, value=["value", "echo"])
    baseline = crp.drop_duplicates("id").assign(time=0.0, test="height", value=lambda f: np.cos(f.id))
    with pytest.warns(trek.FitWarning, match="'height' is seen only from 0 to 0.*make it a covariate"):
        trek.fit(pd.concat([crp, baseline]), outcome="test")
    assert not model.notes


def test_rare_events_are_not_outliers_but_an_error_beside_them_is(tmp_path):
    frame = trek.simulate(trek.BrownianMotion(), 300, 6, seed=1).to_frame().eval("event = 1.0 * (value > 1.4)")
    frame.loc[5, "value"] = 90
    trek.fit(frame, value=["value", "event"]).save(tmp_path / "model.npz")
    model = trek.load(tmp_path / "model.npz")
    assert model.outliers(frame).value.tolist() == [90]
    assert model.mean(frame.time, outcome="event").mean() == pytest.approx(frame.event.mean(), rel=0.2)
