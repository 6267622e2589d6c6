"""Outcomes, covariates, derivatives and surfaces, from files to tables and pictures."""

import numpy as np
import pandas as pd
import pytest

import trek
from experiments.multivariate import Outcomes, surfaces, trial
from trek.cli.main import main


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fit_and_predict(frame, flags, chunks="--chunk-rows 100"):
    """Predict reads the file as the model's own was read, in chunks too."""
    frame.to_csv("a.csv", index=False)
    assert main(["fit", "a.csv", "-k", "2", "--grid", "5", *flags.split()]) == 0
    assert main(f"predict out/model.npz a.csv -k 2 --grid 5 {chunks}".split()) == 0
    pd.testing.assert_frame_equal(pd.read_csv("predicted/scores.csv"), pd.read_csv("out/scores.csv"))
    return trek.load("out/model.npz")


def test_outcomes_with_a_covariate_whose_names_stay_text():
    frame = Outcomes.draw(np.random.default_rng(0), n=40).frame.replace({"crp": "=$x^$"})
    frame["arm"] = np.where(frame.id % 2, "$\\oops$", "$")
    saved = fit_and_predict(frame, "--outcome test --covariates arm")
    model = trek.fit(frame, outcome="test", covariates=["arm"])
    assert saved.outcomes == model.outcomes
    means = pd.read_csv("out/mean.csv").groupby("outcome")["mean"].apply(list)
    np.testing.assert_allclose(means["'=$x^$"], model.mean(model.grid(5), outcome="=$x^$"), atol=1e-5)
    covariances = pd.read_csv("out/covariance.csv").query("outcome_s == 'albumin' and outcome_t == 'platelets'")
    expected = model.covariance(model.grid(5), outcome=("albumin", "platelets"))
    np.testing.assert_allclose(covariances.covariance, expected.ravel(), atol=1e-3)
    np.testing.assert_allclose(pd.read_csv("out/effects.csv").upper, model.effects(model.grid(5)).upper, atol=1e-3)
    assert pd.read_csv("out/effect_tests.csv").covariate.tolist() == ["arm"]


def test_a_column_for_each_outcome_and_derivatives():
    frame = Outcomes.draw(np.random.default_rng(0), n=40).frame
    frame = frame.pivot(index=["id", "time"], columns="test", values="value").reset_index()
    model = fit_and_predict(frame, "--value crp,albumin --derivative 1")
    assert model.outcomes == ("crp", "albumin")
    fitted = pd.read_csv("out/fitted.csv").query("outcome == 'albumin'").fitted
    np.testing.assert_allclose(
        fitted, model.predict(frame, model.grid(5), outcome="albumin", derivative=1).mean.ravel()
    )


def test_predict_takes_the_models_own_columns_or_some_of_its_outcomes(capsys):
    frame = trial(np.random.default_rng(0), 1.0, n=30).rename(columns={"time": "when", "value": "hb"})
    frame["value"] = np.cos(frame.id) + frame.when + 0.1 * np.cos(np.arange(len(frame)) ** 2)
    fit_and_predict(frame, "--time when --value hb")
    frame[["id", "when", "hb"]].set_axis(["id", "time", "y"], axis=1).to_csv("b.csv", index=False)
    assert main(["predict", "out/model.npz", "b.csv", "-k", "2"]) == 0
    pd.testing.assert_frame_equal(pd.read_csv("predicted/scores.csv"), pd.read_csv("out/scores.csv"))
    model = fit_and_predict(frame, "--time when --value hb,value")
    assert main(["predict", "out/model.npz", "a.csv", "-k", "2", "--value", "hb"]) == 0
    expected = model.fpca(2).scores(frame.drop(columns="value"))
    np.testing.assert_allclose(pd.read_csv("predicted/scores.csv", index_col="id"), expected, atol=1e-9)
    frame.assign(date="2024-01-02").to_csv("c.csv", index=False)
    assert main(["fit", "c.csv", "--time", "date,when"]) == 1 and "this is a date" in capsys.readouterr().err


def test_surfaces():
    frame = surfaces(np.random.default_rng(0), n=40).to_frame().rename(columns={"time_1": "east", "time_2": "north"})
    model = fit_and_predict(frame, "--time east,north", chunks="")
    table = pd.read_csv("out/mean.csv")
    np.testing.assert_allclose(table["mean"], model.mean(table[["time_1", "time_2"]]), atol=1e-9)
    ax = trek.plot.mean(model)
    assert ax.get_xlabel() == "east" and ax.images[0].get_array()[0, -1] == pytest.approx(table["mean"][20])


def test_covariates_of_a_wide_file_and_of_a_stream():
    frame = trial(np.random.default_rng(0), 1.0, n=40).assign(time=lambda f: (10 * f.time).round())
    frame = frame.drop_duplicates(["id", "time"]).sort_values(["id", "time"])
    frame.pivot(index=["id", "arm", "age"], columns="time", values="value").add_prefix("week_").to_csv("wide.csv")
    frame.sample(frac=1, random_state=0).to_csv("long.csv", index=False)
    expected = trek.fit(frame, covariates=["arm", "age"]).effects()
    with trek.stream("long.csv", chunk_rows=50, covariates=["arm", "age"]) as chunks:
        for source in (chunks, trek.read("wide.csv", covariates=["arm", "age"])):
            pd.testing.assert_frame_equal(trek.fit(source).effects(), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ("a,x,a,x,b,X,b,X", "'X' and 'x' of 'arm' differ only in case"),
        ("a,x,A,x,a,y,a,y", "differ only in case"),
        ("a,x,,x,a,y,a,y", "the outcome is empty"),
        ("a,x,a,y,a,y,a,y", "varies within subject 1"),
    ],
)
def test_doubtful_names_in_a_file_are_refused(tmp_path, cells, words):
    table = pd.DataFrame(np.reshape(cells.split(","), (4, 2)), columns=["test", "arm"])
    table.assign(id=[1, 1, 2, 2], time=[0, 1, 0, 1], value=[1, 2, 3, 5]).to_csv("a.csv", index=False)
    with pytest.raises(trek.DataError, match=words):
        trek.read("a.csv", outcome="test", covariates=["arm"])
