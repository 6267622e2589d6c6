"""Families and censoring on their ways in and out: frames, files, streams, Dask, the command and saved models."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from explicit import gap
from sklearn.base import clone

import trek
from experiments.generalized import GRID, KINDS, Kind, Study
from trek.cli.main import main
from trek.sklearn import FPCA

pytestmark = pytest.mark.filterwarnings("ignore::trek.FitWarning")


def small(kind, n=40):
    return Study.draw(KINDS.get(kind, kind), np.random.default_rng(0), n)


@pytest.mark.parametrize(
    "kind, value, words",
    [
        ("counts", -1, "negative"),
        ("counts", 2.5, "whole number"),
        ("yes or no", 2, "1 and 0"),
        ("yes or no", 999, "missing if it is a code"),
        ("scores out of 30", 31, "more successes than trials"),
        ("log-normal", 0, "censored"),
    ],
)
def test_an_impossible_value_is_refused_with_its_row(kind, value, words):
    study = small(kind)
    wrong = study.frame.sample(frac=1, random_state=0)
    wrong.loc[17, "value"] = value
    message = f"row 17: the value {value} of subject {wrong.id[17]} .*{words}"
    with pytest.raises(trek.DataError, match=message):
        trek.fit(wrong, **study.options)
    with pytest.raises(trek.DataError, match=message):
        study.fit().predict(wrong)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"family": "gamma"}, "'binomial', 'gaussian'"),
        ({"family": {"a": "poisson"}}, "name no outcomes"),
        ({"family": "poisson", "method": trek.Krylov()}, "Krylov cannot fit the family 'poisson'"),
        ({"censored": "censored", "method": trek.Krylov()}, "Krylov takes no censored"),
        ({"trials": 30}, "needs the family 'binomial'"),
        ({"family": "binomial", "exposure": "one"}, "needs the family 'poisson'"),
        ({"family": "poisson", "censored": "below"}, "needs the family 'gaussian' or"),
        ({"family": "poisson", "weight": "one"}, "needs the family 'gaussian' or"),
        ({"family": "poisson", "exposure": "censored"}, "exposure must be a positive"),
        ({"family": "binomial", "trials": 99.5}, "trials must be 1, 2"),
        ({"family": "poisson", "value": "censored"}, "every value is censored or the lowest"),
        ({"censored": "below"}, "every value is censored"),
        ({"censored": "yes"}, "not on which side"),
        ({"censored": "two"}, "row 0, column 'two': 2 is no mark"),
    ],
)
def test_what_does_not_go_together_is_refused(options, words):
    with pytest.raises(trek.DataError, match=words):
        trek.fit(small("counts").frame.assign(one=1, two=2, below="<", yes=True), **options)


def test_moments_refuse_a_family():
    moments = trek.Moments(trek.Curves.from_long(small("counts").frame), trek.BSpline(6, domain=(0, 1)))
    with pytest.raises(trek.DataError, match="Moments cannot fit the family 'poisson'"):
        trek.fit(moments, family="poisson")


@pytest.mark.parametrize(
    "kind, words",
    [
        ("yes or no", "family='binomial'"),
        ("counts", "family='poisson'"),
        ("log-normal", "family='lognormal'"),
        ("40 % below a limit", "piled at their lowest"),
        (Kind("binomial", level=3, trials=30), "trials=30"),
    ],
)
def test_the_default_names_a_family_to_try(kind, words):
    frame = small(kind).frame
    assert any(words in note for note in trek.fit(frame).notes)
    assert not any("family" in note for note in trek.fit(frame, family="gaussian").notes)


def test_rounded_values_and_a_baseline_get_no_such_note():
    frame = Study.draw(Kind("gaussian"), np.random.default_rng(0), 60, grid=5).frame
    for values in (np.round(100 + 5 * frame.value), (10 + frame.value) * (frame.time > 0)):
        assert not any("family" in note for note in trek.fit(frame.assign(value=values)).notes)


def test_marks_on_the_wrong_side_are_questioned():
    frame = small("40 % below a limit").frame
    with pytest.warns(trek.FitWarning, match="marked as above a limit lie below"):
        trek.fit(frame.assign(censored=-frame.censored), censored="censored")


@pytest.fixture(scope="module")
def limited():
    frame = small(Kind("lognormal", censored=0.3)).frame.drop(columns="latent")
    frame["value"] = np.where(frame.censored, 0.5, frame.value.round(4))
    frame.loc[frame.value > 9, ["value", "censored"]] = 9, 1
    return frame


def written(frame, below, above):
    cells = np.select([frame.censored < 0, frame.censored > 0], [below, above], frame.value.astype(str))
    return frame.drop(columns="censored").assign(value=cells)


def same(curves, frame):
    return np.array_equal(curves.values, frame.value) and np.array_equal(curves.censored, frame.censored)


@pytest.mark.parametrize(
    "below, above, columns, options",
    [
        ("<0.5", ">9", {}, {}),
        (" < 0.50", "≥9.0", {}, {}),
        ("<=5e-1", ">= 9", {}, {}),
        ("BLQ", "High", {}, {"lower_limit": 0.5, "upper_limit": "9"}),
        ("<LOD", ">ULOQ", {"LLOQ": 0.5, "ULOQ": 9}, {}),
        ("Low", ">9", {"floor": 0.5}, {"lower_limit": "floor"}),
    ],
)
def test_cells_give_limits(tmp_path, limited, below, above, columns, options):
    written(limited, below, above).assign(**columns).to_csv(tmp_path / "a.csv", index=False)
    curves = trek.read(tmp_path / "a.csv", **options)
    assert same(curves, limited) and sum("censored" in note for note in curves.notes) == 2


def test_limits_with_decimal_commas_in_wide_tables_and_in_a_column_of_signs(tmp_path, limited):
    cells = written(limited, "<0.5", ">9")
    cells.assign(value=cells.value.str.replace(".", ",")).to_csv(tmp_path / "a.csv", index=False, sep=";", decimal=",")
    assert same(trek.read(tmp_path / "a.csv"), limited)
    cells.assign(time=cells.groupby("id").cumcount()).pivot(index="id", columns="time", values="value").to_csv(
        tmp_path / "b.csv"
    )
    assert same(trek.read(tmp_path / "b.csv"), limited)
    limited.assign(censored=limited.censored.map({-1: "<", 0: "", 1: ">"})).to_csv(tmp_path / "c.csv", index=False)
    assert same(trek.read(tmp_path / "c.csv", censored="censored"), limited)


def test_a_word_asks_for_its_limit_unless_it_is_declared_missing(tmp_path, limited):
    written(limited, "BLQ", "9").to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(trek.DataError, match=rf"line {limited.censored.argmin() + 2}.*'BLQ'.*--lower-limit"):
        trek.read(tmp_path / "a.csv")
    assert trek.read(tmp_path / "a.csv", na="BLQ").censored is None


def test_a_stream_and_dask_equal_memory(tmp_path, limited):
    written(limited, "<0.5", ">9").to_csv(tmp_path / "a.csv", index=False)
    expected = trek.fit(limited, family="lognormal", censored="censored")
    with trek.stream(tmp_path / "a.csv", chunk_rows=30) as chunks:
        streamed = trek.fit(chunks, family="lognormal")
    spread = trek.fit(dd.from_pandas(limited, 3), family="lognormal", censored="censored")
    for model in (streamed, spread):
        assert gap(model.mean_band(model.grid())[1], expected.mean_band(model.grid())[1]) < 1e-3


def test_more_curves_than_the_sample_are_all_fitted(monkeypatch):
    study = small("counts", 400)
    expected = study.fit()
    monkeypatch.setattr("trek.estimators.likelihood.estimation.SAMPLE_CURVES", (100, 100))
    model = study.fit()
    assert model.estimate.inexact == len(study.frame) and gap(model.covariance(GRID), expected.covariance(GRID)) < 0.15


def test_a_saved_model_gives_the_same(tmp_path):
    frame = small("scores out of 30").frame.eval("arm = id % 2")
    model = trek.fit(frame, family="binomial", trials=30, covariates=["arm"])
    model.save(tmp_path / "a.npz")
    opened = trek.load(tmp_path / "a.npz")
    t = model.grid(5)
    for result in (
        lambda m: m.mean_band(t),
        lambda m: m.mean_band(t, latent=True),
        lambda m: m.effects(t).upper,
        lambda m: m.predict(frame, t).band(noise=True),
        lambda m: m.fpca(1).eigenvalue_band(),
    ):
        assert np.allclose(result(opened), result(model))
    assert opened.summary() == model.summary()


def test_new_curves_need_the_sizes_that_were_a_column():
    frame = small("scores out of 30").frame.assign(n=30)
    bare = trek.Curves.from_long(frame)
    assert trek.fit(frame, family="binomial", trials=30).predict(bare).mean.max() > 10
    shares = trek.fit(frame, family="binomial", trials="n")
    assert 0.5 < shares.predict(frame).band(noise=True)[1].max() <= 1
    with pytest.raises(trek.DataError, match="has the trials 'n'"):
        shares.predict(bare)


def test_the_command_fits_and_predicts(tmp_path, capsys):
    frame = small("counts").frame[["id", "time", "value"]].assign(days=2)
    frame.to_csv(tmp_path / "a.csv", index=False)
    out = str(tmp_path / "out")
    assert not main(["fit", str(tmp_path / "a.csv"), "--family", "poisson", "--exposure", "days", "--out", out])
    means = pd.read_csv(tmp_path / "out" / "mean.csv")
    assert gap(means["mean"], trek.fit(frame, family="poisson", exposure="days").mean(means.time)) < 1e-4
    assert "poisson family, with the exposure days" in (tmp_path / "out" / "report.html").read_text()
    predict = ["predict", f"{out}/model.npz", str(tmp_path / "a.csv"), "--out", out]
    assert not main([*predict, "--latent"]) and pd.read_csv(tmp_path / "out" / "fitted.csv").lower.min() < 0
    frame.loc[17, "value"] = -3
    frame.to_csv(tmp_path / "a.csv", index=False)
    assert main(predict) == 1 and "line 19: the value -3" in capsys.readouterr().err


def test_the_transformer_takes_a_family():
    study = Study.draw(KINDS["scores out of 30"], np.random.default_rng(0), 60, grid=12)
    table = study.frame.value.to_numpy().reshape(60, 12)
    transformer = clone(FPCA(4, family="binomial", trials=30))
    again = transformer.inverse_transform(transformer.fit_transform(table))
    assert again.min() > 0 and again.max() < 30 and abs(again - table).mean() < 2.5
    assert transformer.score(table) > FPCA(4, family="gaussian").fit(table).score(table)


def test_plots_show_censored_points_as_such(limited):
    model = trek.fit(limited, family="lognormal", censored="censored")
    for ax in (trek.plot.curves(limited, model), trek.plot.residuals(model, limited)):
        drawn = {line.get_marker(): len(line.get_xdata()) for line in ax.lines}
        assert (drawn["v"], drawn["^"]) == ((limited.censored < 0).sum(), (limited.censored > 0).sum())
