"""Repeats on their ways in and out: files, streams, Dask, saved models, the transformer, the command and plots."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from explicit import ROOT, gap

import trek
from experiments.multilevel import DESIGNS, GRID, Study, paired_strides, strides_of_two_groups
from trek.cli.main import main
from trek.sklearn import FPCA

pytestmark = pytest.mark.filterwarnings("ignore::trek.FitWarning")
CASES = ROOT / "tests" / "io" / "cases"
FRAME = Study.draw(DESIGNS["7 to 12 points"], np.random.default_rng(0), 40).frame.sample(frac=1, random_state=0)


@pytest.fixture(scope="module")
def model():
    return trek.fit(FRAME, repeat="day")


def same_levels(first, second):
    return all(
        gap(first.covariance(GRID, part=p), second.covariance(GRID, part=p)) < 1e-5 for p in ("between", "within")
    )


def test_files_streams_and_dask_keep_a_subject_whole(model, tmp_path):
    FRAME.to_csv(tmp_path / "days.csv", index=False)
    assert same_levels(trek.fit(trek.read(tmp_path / "days.csv", repeat="day")), model)
    with trek.stream(tmp_path / "days.csv", repeat="day", chunk_rows=200) as chunks:
        assert same_levels(trek.fit(chunks), model)
    assert same_levels(trek.fit(dd.from_pandas(FRAME, npartitions=3), repeat="day"), model)


def test_a_wide_table_has_a_row_for_each_curve(tmp_path):
    frame = paired_strides(np.random.default_rng(0))
    frame.pivot_table("value", ["id", "group"], "time").to_csv(tmp_path / "wide.csv")
    curves = trek.read(tmp_path / "wide.csv", repeat="group", covariates=["group"])
    assert (curves.extent.subjects, len(curves)) == (17, 34)
    assert curves.repeats.tolist() == curves.covariates["group"].tolist() == ["a", "b"] * 17
    with pytest.raises(trek.DataError, match="repeat='group'"):
        trek.read(tmp_path / "wide.csv")


@pytest.mark.parametrize("options", [{"repeat": "day"}, {"repeat": "day", "period": 1}])
def test_a_saved_model_opens_whole(options, tmp_path):
    model = trek.fit(FRAME, **options)
    model.save(tmp_path / "model.npz")
    loaded = trek.load(tmp_path / "model.npz")
    assert loaded.summary() == model.summary()
    for part in "between", "within", "total":
        assert gap(loaded.predict(FRAME, part=part).band()[0], model.predict(FRAME, part=part).band()[0]) < 1e-9
        assert gap(loaded.fpca(2, part=part).eigenvalue_band(), model.fpca(2, part=part).eigenvalue_band()) < 1e-9


def test_the_transformer_gives_a_row_for_each_curve(model):
    assert gap(FPCA(2, repeat="day").fit_transform(FRAME), model.fpca(2).scores(FRAME)) < 1e-9


def test_the_reader_offers_repeat(tmp_path):
    frame = strides_of_two_groups(np.random.default_rng(0)).rename(columns={"id": "subject", "day": "stride"})
    frame.to_csv(tmp_path / "strides.csv", index=False)
    with pytest.warns(trek.FitWarning, match="repeat='stride'"):
        trek.read(tmp_path / "strides.csv")
    frame.eval("stride = 5 * subject + stride").to_csv(tmp_path / "numbered.csv", index=False)
    with pytest.warns(trek.FitWarning, match="id='subject'.*repeat='stride'"):
        trek.read(tmp_path / "numbered.csv", id="stride")
    with pytest.raises(trek.DataError, match="repeat='day'"):
        trek.read(CASES / "actigraphy_subject_day.csv")


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda: trek.fit(FRAME, repeat="time"), "named twice"),
        (lambda: trek.fit(FRAME.assign(day=FRAME.day.where(FRAME.index != 3)), repeat="day"), "row 3"),
        (lambda: trek.fit(FRAME, repeat="day", method=trek.Krylov()), "Krylov takes no repeated curves"),
        (lambda: trek.fit(FRAME.query("id == 0 and day == 0"), repeat="day"), "two repeats or more"),
        (lambda: trek.fit(FRAME, repeat="day").fpca(2, part="across"), "'between'"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(trek.DataError, match=words):
        call()


def test_the_command_writes_both_levels(model, tmp_path):
    FRAME.to_csv(tmp_path / "days.csv", index=False)
    assert main(["fit", str(tmp_path / "days.csv"), "--repeat", "day", "--out", str(tmp_path), "--quiet"]) == 0
    assert gap(pd.read_csv(tmp_path / "icc.csv").icc, model.icc(GRID)) < 1e-4
    between = pd.read_csv(tmp_path / "scores_between.csv", index_col="id")
    assert gap(between.pc1, model.fpca(1, part="between").scores_frame(FRAME).pc1[between.index]) < 1e-4
    assert list(pd.read_csv(tmp_path / "fitted.csv"))[:3] == ["id", "repeat", "time"]
    assert "Between and within subjects" in (tmp_path / "report.html").read_text()

    words = ["predict", str(tmp_path / "model.npz"), str(tmp_path / "days.csv"), "--out", str(tmp_path / "new")]
    assert main([*words, "--quiet"]) == 0
    assert gap(pd.read_csv(tmp_path / "new" / "scores_between.csv", index_col="id").pc1, between.pc1) < 1e-6


def test_the_command_cuts_one_long_recording(tmp_path, capsys):
    times = pd.date_range("2026-03-01 15:00", periods=24 * 12, freq="h")
    values = np.random.default_rng(0).normal(100 + 20 * np.sin(2 * np.pi * times.hour / 24), 3)
    pd.DataFrame({"timestamp": times, "value": values}).to_csv(tmp_path / "one.csv", index=False)
    words = ["fit", str(tmp_path / "one.csv"), "--out", str(tmp_path), "--no-report"]
    assert main(words) == 1 and "--cut 24h" in capsys.readouterr().err
    assert main([*words, "--cut", "24h", "--period", "24h", "--at", "6", "18"]) == 0
    assert "only one subject" in capsys.readouterr().err
    assert np.allclose(pd.read_csv(tmp_path / "mean.csv")["mean"], [120, 80], atol=2)


def test_plots_draw_each_level(model):
    assert gap(trek.plot.icc(model).lines[0].get_ydata()[[0, -1]], model.icc([0, 1])) < 1e-9
    assert trek.plot.covariance(model, part="within").get_title().endswith("within subjects")
    scores = model.fpca(2, part="between").scores(FRAME)
    assert gap(trek.plot.scores(model.fpca(2, part="between"), FRAME).collections[0].get_offsets(), scores) < 1e-9
