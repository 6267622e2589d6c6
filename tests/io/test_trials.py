"""Files of trials and devices, and the choice of their rows. Those in cases/ are made up."""

import bz2
import lzma
import warnings
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet

import trek
from trek.cli.main import main

CASES = Path(__file__).with_name("cases")
pytestmark = pytest.mark.filterwarnings("error::trek.FitWarning")


def trial(n=12, seed=0):
    """Two laboratory tests at five visits, in three arms."""
    rng = np.random.default_rng(seed)
    frame = pd.MultiIndex.from_product([range(1, n + 1), ["ALT", "HB"], [0, 4, 8, 12, 24]]).to_frame(index=False)
    frame.columns = ["id", "PARAMCD", "time"]
    level = np.where(frame.PARAMCD == "ALT", 30, 130) + rng.normal(0, 2, n)[frame.id - 1]
    return frame.assign(value=(level + rng.normal(0, 1, len(frame))).round(2), arm=frame.id % 3 + 1)


def same(curves, frame, id="id", time="time", value="value"):
    found = curves.to_frame().iloc[:, :3].to_numpy().tolist()
    return sorted(found) == sorted(frame[[id, time, value]].to_numpy().tolist())


@given(
    arms=st.sets(st.integers(1, 3), min_size=1),
    test=st.sampled_from(["ALT", "HB"]),
    suffix=st.sampled_from(["csv", "pq"]),
)
def test_where_chooses_the_rows_that_pandas_does(tmp_path, arms, test, suffix):
    frame, path = trial(), tmp_path / f"data.{suffix}"
    frame.to_csv(path, index=False) if suffix == "csv" else frame.to_parquet(path)
    where = {"PARAMCD": test, "arm": sorted(arms)}
    expected = frame[(test == frame.PARAMCD) & frame.arm.isin(arms)]
    assert same(trek.read(path, where=where), expected) and same(trek.Curves.from_long(frame, where=where), expected)
    with trek.stream(path, chunk_rows=20, where=where) as chunks:
        assert sorted(np.concatenate([chunk.values for chunk in chunks])) == sorted(expected.value)


def test_a_choice_that_leaves_nothing_lists_the_values(tmp_path):
    trial().to_csv(tmp_path / "a.csv", index=False)
    for choose in (
        lambda where: trek.read(tmp_path / "a.csv", where=where),
        lambda where: trek.fit(trial(), where=where),
        lambda where: trek.fit(dd.from_pandas(trial(), npartitions=2), where=where),
    ):
        with pytest.raises(trek.DataError, match=r"no row is left.*'ALT', 'HB'"):
            choose({"PARAMCD": "alt"})
    with pytest.warns(trek.FitWarning, match="no row has arm '4'"):
        trek.read(tmp_path / "a.csv", where={"PARAMCD": "HB", "arm": [1, 4]})


def test_a_model_remembers_its_rows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = trial()
    frame.to_csv("a.csv", index=False)
    assert main(["fit", "a.csv", "--where", "PARAMCD=ALT", "--no-report", "-q"]) == 0
    assert main(["predict", "out/model.npz", "a.csv", "-q"]) == 0
    pd.testing.assert_frame_equal(pd.read_csv("predicted/fitted.csv"), pd.read_csv("out/fitted.csv"))
    model = trek.load("out/model.npz")
    alone = model.predict(frame[frame.PARAMCD == "ALT"].drop(columns="PARAMCD")).mean
    np.testing.assert_allclose(model.predict(frame).mean, alone)
    np.testing.assert_allclose(model.predict(dd.from_pandas(frame, npartitions=2)).mean, alone)
    assert abs(alone.mean() - 30) < 2


@pytest.mark.parametrize("name", ["nonmem_dose_rows.csv", "nonmem_table.txt"])
def test_doses_are_no_observations(name):
    frame = pd.read_csv(CASES / name, **({"sep": r"\s+", "skiprows": 1} if name.endswith("txt") else {}))
    with pytest.warns(trek.FitWarning, match="dropped 12 rows with EVID"):
        curves = trek.read(CASES / name, value="DV")
    assert same(curves, frame.query("EVID == 0"), "ID", "TIME", "DV") and curves.ids.tolist() == list(range(1, 13))
    assert len(trek.read(CASES / name, value="DV", where={"EVID": [0, 1], "MDV": [0, 1]}).values) == len(frame)


def test_imputed_rows_are_no_observations():
    frame = pd.read_csv(CASES / "adam_locf.csv")
    with pytest.warns(trek.FitWarning, match="DTYPE 'LOCF'.*--where"):
        curves = trek.read(CASES / "adam_locf.csv")
    assert sorted(curves.values) == sorted(frame.AVAL[frame.DTYPE.isna()])
    assert sorted(trek.read(CASES / "adam_locf.csv", where={"DTYPE": None}).values) == sorted(curves.values)


def test_a_column_of_parameters_is_found_however_far_right():
    with pytest.raises(trek.DataError, match=r"'PARAMCD' splits.*--where PARAMCD="):
        trek.read(CASES / "adam_paramcd_after_40_columns.csv")


@pytest.mark.parametrize("name", ["adam_base_and_two_flags.csv", "adam_three_anl_flags.csv"])
def test_named_columns_make_a_table_long(tmp_path, name):
    assert same(trek.read(CASES / name), pd.read_csv(CASES / name), "USUBJID", "ADY", "AVAL")
    frame = trial().query("PARAMCD == 'HB'")[["id", "time", "value"]].rename(columns={"time": "day"})
    frame.assign(x1=1.5, x2=2.5, x3=3.5).to_csv(tmp_path / "a.csv", index=False)
    assert same(trek.read(tmp_path / "a.csv"), frame, time="day")


@pytest.mark.parametrize("name", ["tecan_temperature_row.csv", "tecan_wells_in_rows.csv"])
def test_a_plate_has_only_its_wells(name):
    curves = trek.read(CASES / name)
    assert list(curves.ids) == [f"A{k}" for k in range(1, 13)] and curves.values.max() < 2


def test_a_second_table_is_named_by_its_line():
    with pytest.raises(trek.DataError, match=r"a second table begins.*line 72"):
        trek.read(CASES / "plate_two_reads.txt")


def test_a_date_and_a_time_of_day_are_one_time():
    frame = pd.read_csv(CASES / "cgm_date_and_time.csv")
    stamps = pd.to_datetime(frame.Date + " " + frame.Time)
    curves = trek.read(CASES / "cgm_date_and_time.csv", value="glucose", unit="hours")
    np.testing.assert_allclose(curves.times, (stamps - stamps.min()).dt.total_seconds() / 3600, atol=1e-9)


def test_a_folder_has_a_file_for_each_subject(tmp_path):
    frame = trial().query("PARAMCD == 'HB'").assign(id=lambda rows: "P" + rows.id.astype(str))
    for name, rows in frame.groupby("id"):
        rows[["time", "value"]].to_csv(tmp_path / f"{name}.csv", index=False)
    assert same(trek.read(tmp_path), frame)
    (tmp_path / "P3.csv").write_text("time,value\n0,1\n4,oops\n")
    with pytest.raises(trek.DataError, match=r"P3\.csv.*line 3"):
        trek.read(tmp_path)


def test_the_names_of_parquet_folders_stay_text(tmp_path):
    frame = pd.DataFrame({"id": np.repeat(["01", "001", "2"], 3), "time": [0.0, 1, 2] * 3, "value": np.arange(9.0)})
    parquet.write_to_dataset(pa.table(frame), tmp_path, partition_cols=["id"])
    with pytest.warns(trek.FitWarning, match="alike"):
        assert same(trek.read(tmp_path), frame)


@pytest.mark.parametrize("suffix", ["feather", "csv.xz", "csv.bz2"])
def test_packed_files(tmp_path, suffix):
    frame, path = trial().query("PARAMCD == 'HB'").reset_index(drop=True), tmp_path / f"a.{suffix}"
    if suffix == "feather":
        frame.to_feather(path)
    else:
        path.write_bytes((lzma if suffix.endswith("xz") else bz2).compress(frame.to_csv(index=False).encode()))
    assert same(trek.read(path), frame)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(trek.DataError, match="damaged|cut short|readable"):
        trek.read(path)


def test_rs_long_integers():
    curves = trek.read(CASES / "r_integer64_id.rds")
    assert curves.ids.tolist() == list(range(3_000_000_001, 3_000_000_013))


@pytest.mark.parametrize(
    ("suffix", "shape", "counts", "dates"),
    [
        ("dta", "%tdDD/NN/CCYY", [23376, 23407], ["2024-01-01", "2024-02-01"]),
        ("dta", "%tcCCYY-NN-DD_HH:MM", [23376 * 864e5, 23377 * 864e5], ["2024-01-01", "2024-01-02"]),
        ("dta", "%tw", [64 * 52, 65 * 52 + 1], ["2024-01-01", "2025-01-08"]),
        ("xpt", "MONYY7", [23376, 23407], ["2024-01-01", "2024-02-01"]),
        ("sav", "MOYR8", [161151 * 86400, 161182 * 86400], ["2024-01-01", "2024-02-01"]),
        ("sav", "QYR8", [161151 * 86400, 161242 * 86400], ["2024-01-01", "2024-04-01"]),
    ],
)
def test_every_display_format_of_a_date_gives_dates(tmp_path, suffix, shape, counts, dates):
    epoch = np.datetime64("1582-10-14" if suffix == "sav" else "1960-01-01")
    assert (np.datetime64("2024-01-01") - epoch).astype(int) in (23376, 161151)
    frame = pd.DataFrame({"id": [1.0, 1, 2, 2], "time": np.array(counts * 2, float), "value": [1.0, 2, 3, 4]})
    write = getattr(pyreadstat, "write_" + {"xpt": "xport"}.get(suffix, suffix))
    write(frame, tmp_path / f"a.{suffix}", variable_format={"time": shape})
    curves = trek.read(tmp_path / f"a.{suffix}")
    assert list(map(str, curves.clock.dates(curves.times[:2]))) == dates


def test_the_reference_level_changes_the_contrasts_alone():
    frame = trial(60).query("PARAMCD == 'HB'")
    frame = frame.assign(value=frame.value + 6 * (frame.arm == 2))
    with pytest.warns(trek.FitWarning, match="one slope.*--reference arm=1"):
        slope = trek.fit(frame, covariates=["arm"])
    model = trek.fit(frame, covariates=["arm"], reference={"arm": 2})
    effects = model.effects().groupby("term").estimate.mean()
    plain = frame.groupby("arm").value.mean()
    np.testing.assert_allclose(effects, plain[[1, 3]] - plain[2], atol=0.6)
    assert model.effect_tests().p_value[0] < 0.001 < slope.effect_tests().p_value[0]
    with pytest.raises(trek.DataError, match=r"no level '4'.*'1', '2', '3'"):
        trek.fit(frame, covariates=["arm"], reference={"arm": 4})


def test_a_declared_first_level_gets_a_note():
    notes = trek.read(CASES / "r_factor_reference.rds", covariates="arm").notes
    assert any("--reference arm=Placebo" in note for note in notes)
    notes = trek.read(CASES / "r_factor_reference.rds", covariates="arm", reference={"arm": "Placebo"}).notes
    assert not any("--reference" in note for note in notes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame, "'PARAMCD' splits"),
        (lambda frame: frame.assign(value=frame.value.mask(frame.index == 7)), "dropped 1 row with a missing"),
        (lambda frame: frame[frame.PARAMCD == "ALT"].assign(value=lambda f: f.value.mask(f.time == 8, -999)), "-999"),
    ],
)
def test_a_frame_gets_the_checks_of_a_file(change, message):
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = trek.fit(change(trial()))
    assert any(message in str(each.message) for each in caught) and any(message in note for note in model.notes)
