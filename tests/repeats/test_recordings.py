"""Long recordings give the same pieces by every route, and new ones are cut as the fitted ones were."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import trek
from trek.cli.main import main

START = pd.Timestamp("2024-03-08")  # a Friday


def recordings(first=0.0, last=24.0):
    """Twelve subjects over four days. The time is in hours, and the weekend adds 1."""
    random = np.random.default_rng(0)
    ids, days = np.divmod(np.arange(12 * 4 * 8) // 8, 4)
    hours = np.sort(random.uniform(first, last, (48, 8)).round(2), axis=1).ravel()
    weekend = np.isin(days, (1, 2))
    values = random.normal(np.sin(hours / 4) + random.normal(size=12)[ids] + weekend, 0.3).round(3)
    kinds = np.where(weekend, "weekend", "weekday")
    return pd.DataFrame({"id": ids, "time": 24 * days + hours, "value": values, "kind": kinds, "day": days})


def dated(frame):
    return frame.assign(time=(START + pd.to_timedelta(frame.time, unit="h")).dt.round("s"))


def saved(frame, folder):
    frame.to_csv(folder / "table.csv", index=False)
    return folder / "table.csv"


def test_a_covariate_may_change_from_piece_to_piece(tmp_path):
    frame = recordings().sample(frac=1, random_state=0).sort_values("id", kind="stable")
    frame.loc[frame.index[::9], "value"] = np.nan
    path = saved(frame.drop(columns="day"), tmp_path)
    options = {"cut": 24, "covariates": ["kind"]}
    with trek.stream(path, chunk_rows=100, **options) as stream:
        for curves in (trek.Curves.from_long(frame, **options), trek.read(path, **options), *stream):
            assert list(curves.covariates["kind"] == "weekend") == list(np.isin(curves.repeats, (1, 2)))
    model = trek.fit(frame, **options)
    assert model.effects([12]).estimate[0] == pytest.approx(1, abs=0.2)
    assert np.allclose(model.predict(frame).mean, model.predict(trek.read(path, like=model)).mean)


def test_a_covariate_may_not_change_within_a_piece():
    frame = recordings()
    with pytest.raises(trek.DataError, match="varies within subject 0, repeat 0"):
        trek.Curves.from_long(frame.assign(late=frame.time % 24 > 12), cut=24, covariates=["late"])


def test_pieces_that_count_from_the_first_value_do_so_in_new_data_too(tmp_path):
    frame = dated(recordings().eval("time = time + 1.5 * id"))[["id", "time", "value"]]
    path = saved(frame, tmp_path)
    curves = trek.read(path, cut="24h", origin="subject")
    trek.fit(curves).save(tmp_path / "model.npz")
    model = trek.load(tmp_path / "model.npz")
    for data in (frame, trek.read(path, like=model), curves.to_frame()):
        assert np.allclose(model.predict(data).mean, model.predict(curves).mean)
    with pytest.raises(trek.DataError, match="origin='subject'"):
        model.predict(trek.read(path))


@pytest.mark.parametrize("options", [{"cut": "24h"}, {"unit": "hours"}])
def test_a_frame_is_in_the_unit_that_its_column_names(tmp_path, options):
    frame = recordings().eval("minutes = 60 * time")[["id", "minutes", "value"]]
    curves = trek.read(saved(frame, tmp_path), **options)
    trek.fit(curves).save(tmp_path / "model.npz")
    model = trek.load(tmp_path / "model.npz")
    for data in (frame, curves.to_frame()):
        assert np.allclose(model.predict(data, [5, 20]).mean, model.predict(curves, [5, 20]).mean)


def test_zoned_times_are_cut_at_local_midnight(tmp_path):
    local = dated(recordings())[["id", "time", "value"]]
    zoned = local.assign(time=local.time.dt.tz_localize("Asia/Tokyo"))
    zoned.to_parquet(tmp_path / "table.parquet")
    expected = trek.Curves.from_long(local, cut="24h")
    for frame in (zoned, zoned.astype({"time": str})):
        assert trek.Curves.from_long(frame, cut="24h").equals(expected)
        with pytest.warns(trek.FitWarning, match="UTC"):
            trek.Curves.from_long(frame).cut("24h")
    for path in (saved(zoned, tmp_path), tmp_path / "table.parquet"):
        assert np.allclose(trek.read(path, cut="24h").times, expected.times)
        with pytest.warns(trek.FitWarning, match="UTC"):
            trek.fit(trek.read(path), period="24h")


def test_a_period_of_24_days_is_questioned():
    with pytest.warns(trek.FitWarning, match="period=24 is 24 days long"):
        trek.fit(dated(recordings())[["id", "time", "value"]], period=24)


@pytest.mark.parametrize(("hours", "domain"), [((1, 23), (0, 24)), ((8, 20), (8, 20))])
def test_the_domain_is_the_whole_piece_unless_much_is_never_seen(tmp_path, hours, domain):
    frame = recordings(*hours)[["id", "time", "value"]].eval("value = exp(value)")
    with trek.stream(saved(frame, tmp_path), cut=24) as stream:
        models = [trek.fit(data, cut=24, family="lognormal") for data in (frame, dd.from_pandas(frame, npartitions=2))]
        models.append(trek.fit(stream, family="lognormal"))
    assert models[0].domain == pytest.approx(domain, abs=0.2)
    assert len({model.space.size for model in models}) == len({model.domain for model in models}) == 1


def test_new_data_without_the_column_of_repeats_get_a_warning(tmp_path, capsys):
    frame = recordings().eval("time = time % 24")[["id", "day", "time", "value"]]
    model = trek.fit(frame, repeat="day")
    with pytest.warns(trek.FitWarning, match="lack the model's column 'day'"):
        model.predict(frame.drop(columns="day"))
    model.save(tmp_path / "model.npz")
    path = saved(frame.drop(columns="day"), tmp_path)
    assert main(["predict", str(tmp_path / "model.npz"), str(path), "--out", str(tmp_path / "new")]) == 0
    assert "lack the model's column 'day'" in capsys.readouterr().err
