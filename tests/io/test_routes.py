"""A table means the same as a file, a frame, a Dask frame and the transformer's input."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import trek
from trek.cli.main import main
from trek.sklearn import FPCA

FRAME = trek.simulate(trek.BrownianMotion(), n=30, points=6, noise=0.1, seed=0).to_frame()
POSITIVE = FRAME.assign(value=np.exp(FRAME.value).round(4))
LOW = POSITIVE.value < 0.7


def read(frame, folder, **options):
    frame.to_csv(folder / "table.csv", index=False)
    return trek.read(folder / "table.csv", **options)


ROUTES = {
    "curves": lambda frame: trek.fit(trek.Curves.from_long(frame)),
    "frame": trek.fit,
    "dask": lambda frame: trek.fit(dd.from_pandas(frame, npartitions=3)),
    "transformer": lambda frame: FPCA(2).fit(frame).model_,
}


@pytest.mark.parametrize("route", ROUTES)
def test_doses_are_left_out_with_a_warning(route):
    doses = (FRAME.index % 6 == 0).astype(int)
    with pytest.warns(trek.FitWarning, match="dropped 30 rows with EVID"):
        assert ROUTES[route](FRAME.assign(EVID=doses, MDV=doses)).extent.points == 150


def test_doses_are_left_out_of_new_data_too():
    model = trek.fit(FRAME)
    doses = (FRAME.index % 6 == 0).astype(int)
    with pytest.warns(trek.FitWarning, match="dropped 30 rows with EVID"):
        paths = model.predict(FRAME.assign(EVID=doses, MDV=doses))
    assert np.allclose(paths.mean, model.predict(FRAME[doses == 0]).mean)


@pytest.mark.parametrize("route", ["frame", "dask", "transformer"])
def test_missing_values_are_counted_in_a_warning(route):
    with pytest.warns(trek.FitWarning, match="dropped 60 rows with a missing"):
        ROUTES[route](FRAME.assign(value=FRAME.value.where(FRAME.index % 3 > 0)))


def test_the_transformer_puts_a_list_of_curves_on_one_clock():
    frame = FRAME.assign(time=pd.Timestamp("2024-03-08") + pd.to_timedelta(30 * FRAME.time, unit="D"))
    fpca = FPCA(2).fit(frame)
    each = [trek.Curves.from_long(rows) for _, rows in frame.groupby("id")]
    assert np.allclose(fpca.transform(each), fpca.transform(frame))
    with pytest.raises(trek.DataError, match="the same columns"):
        fpca.transform([each[0], trek.Curves.from_long(frame.assign(w=2), weight="w")])


def test_the_transformer_takes_covariates_and_weights():
    frame = FRAME.assign(arm=FRAME.id % 2, w=1 + FRAME.index % 3)
    options = {"covariates": ["arm"], "weight": "w", "reference": {"arm": 1}}
    assert np.allclose(FPCA(2, **options).fit_transform(frame), trek.fit(frame, **options).fpca(2).scores(frame))


def test_a_comma_lists_values_unless_the_cells_have_decimal_commas(tmp_path):
    doses = np.array([2, 5, 2.5])[FRAME.id % 3]
    assert set(read(FRAME.assign(dose=doses), tmp_path, where={"dose": "2,5"}).ids % 3) == {0, 1}
    FRAME.assign(dose=doses).to_csv(tmp_path / "commas.csv", index=False, sep=";", decimal=",")
    assert set(trek.read(tmp_path / "commas.csv", where={"dose": "2,5"}).ids % 3) == {2}


def test_where_matches_single_precision_and_warns_of_codes_that_are_one_number():
    frame = FRAME.assign(dose=np.float32([0.1, 0.2])[FRAME.id % 2], site=np.array(["1.1", "1.10"])[FRAME.id % 2])
    assert len(trek.Curves.from_long(frame, where={"dose": 0.1})) == 15
    with pytest.warns(trek.FitWarning, match="are the same number"):
        trek.Curves.from_long(frame, where={"site": "1.10"})


def test_a_censored_row_without_a_value_takes_its_limit_or_is_refused(tmp_path):
    frame = POSITIVE.assign(value=POSITIVE.value.where(~LOW), flag=-1 * LOW)
    expected = trek.Curves.from_long(frame.fillna(0.7), censored="flag")
    assert np.array_equal(read(frame, tmp_path, censored="flag", lower_limit=0.7).values, expected.values)
    with pytest.raises(trek.DataError, match="lower_limit"):
        read(frame, tmp_path, censored="flag")
    with pytest.raises(trek.DataError, match="is censored, but has no value"):
        trek.Curves.from_long(frame, censored="flag")


def test_a_limit_that_censors_nothing_gets_a_warning(tmp_path):
    with pytest.warns(trek.FitWarning, match=f"the {LOW.sum()} values at or beyond it count as exact"):
        read(POSITIVE.assign(value=POSITIVE.value.clip(lower=0.7)), tmp_path, lower_limit=0.7)


def test_replicates_below_a_limit_are_no_copies_and_new_data_need_their_marks():
    twice = pd.concat([POSITIVE, POSITIVE.assign(value=POSITIVE.value * 1.1)])
    frame = twice.assign(flag=-1 * (twice.value < 0.7), value=twice.value.clip(lower=0.7))
    model = trek.fit(frame, family="lognormal", censored="flag")
    assert not any("copies" in note for note in model.notes)
    with pytest.warns(trek.FitWarning, match="lack the model's column 'flag'"):
        model.predict(frame.drop(columns="flag"))


def test_expected_values_do_not_depend_on_the_scale_of_the_weights(tmp_path):
    def results(weight):
        frame = POSITIVE.assign(w=weight * (1 + POSITIVE.index % 3))
        trek.fit(frame, weight="w", family="lognormal").save(tmp_path / "model.npz")
        model = trek.load(tmp_path / "model.npz")
        paths = model.predict(frame)
        return np.vstack([model.mean(paths.times), paths.mean, paths.sd, *paths.band(), model.fpca(1).reconstruct([1])])

    assert np.allclose(results(1), results(10_000), rtol=1e-4)


def test_exposures_of_the_wrong_shape_are_refused():
    counts = FRAME.assign(value=np.random.default_rng(0).poisson(3 * POSITIVE.value))
    paths = trek.fit(counts, family="poisson").predict(counts, [0.2, 0.8])
    assert paths.band(noise=True, exposure=np.ones((30, 1)))[0].shape == (30, 2)
    with pytest.raises(trek.DataError, match=r"a column \(30, 1\)"):
        paths.band(noise=True, exposure=np.ones(30))


@pytest.mark.parametrize("signal", [0, 3])
def test_the_command_writes_the_components_that_stand_out(tmp_path, capsys, signal):
    random = np.random.default_rng(0)
    frame = FRAME.assign(value=random.normal(signal * random.normal(size=30)[FRAME.id]))
    frame.to_csv(tmp_path / "table.csv", index=False)
    assert main(["fit", str(tmp_path / "table.csv"), "--components", "auto", "--out", str(tmp_path / "out")]) == 0
    assert list(pd.read_csv(tmp_path / "out" / "scores.csv").filter(regex=r"^pc\d$")) == ["pc1"]
    assert ("no component stands out" in capsys.readouterr().err) == (not signal)
