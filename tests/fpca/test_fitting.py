"""What `fit` and the model take and refuse, whatever the method."""

import datetime
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from explicit import GRID, SPLINES, brownian, gap, smooth

import trek
from trek import BSpline, Curves, DataError, Krylov, Moments
from trek.cli.main import main

CHOICES = [(None, None), (SPLINES, Krylov()), (trek.GaussianKernel(8), None), (trek.LaplacianKernel(2), None)]


@pytest.mark.parametrize(("space", "method"), CHOICES)
@pytest.mark.parametrize("solver", ["dense", "lanczos"])
def test_scores_on_a_part_of_the_domain_are_projections_of_the_paths(space, method, solver):
    curves, t, weights = smooth(80)[0], np.linspace(0.05, 0.4, 50), np.linspace(0.005, 0.01, 50)
    model = trek.fit(curves, space, method, domain=(0, 1))
    pcs, paths = model.fpca(2, points=t, weights=weights, solver=solver), model.predict(curves, t).mean - model.mean(t)
    assert gap(pcs.scores(curves), paths * weights @ pcs.eigenfunctions(t)) < 1e-8
    assert (
        gap(model.covariance(GRID, t) * weights @ pcs.eigenfunctions(t), pcs.eigenfunctions(GRID) * pcs.eigenvalues)
        < 1e-6
    )


def test_the_command_finds_components_on_a_region(tmp_path):
    curves = smooth(60)[0]
    curves.to_frame().to_csv(tmp_path / "a.csv", index=False)
    fit = ["fit", str(tmp_path / "a.csv"), "-o", str(tmp_path), "-k", "2", "--noise", "constant", "--region"]
    assert main([*fit, "0.1", "0.5"]) == 0
    t = 0.1 + 0.4 * (np.arange(500) + 0.5) / 500
    expected = trek.load(tmp_path / "model.npz").fpca(2, points=t, weights=np.full(500, 0.4 / 500)).scores(curves)
    assert gap(pd.read_csv(tmp_path / "scores.csv", index_col="id"), expected) < 1e-4
    assert main([*fit, "0.5", "0.1"]) == main([*fit, "0.5", "7"]) == 1


def test_moments_have_the_margin_of_their_curves(tmp_path):
    curves = brownian(100)
    Moments(curves, BSpline(8)).save(tmp_path / "moments.npz")
    for moments in (Moments(curves, BSpline(8)), trek.load(tmp_path / "moments.npz")):
        assert (
            gap(trek.fit(moments, BSpline(8)).mean([0, 1]), trek.fit(curves, BSpline(8), Krylov()).mean([0, 1])) < 1e-9
        )
    with pytest.raises(DataError, match="outside"):
        trek.fit(Moments(curves, SPLINES)).mean([1.005])


@pytest.mark.parametrize("method", [None, Krylov("converged")])
def test_a_list_may_mix_given_knots_own_domains_and_neither(method):
    spaces = [BSpline(knots=[0, 0.3, 0.6, 1]), BSpline(4), BSpline(4, domain=(-1, 2)), BSpline(knots=[0.5])]
    model = trek.fit(smooth(80)[0], spaces, method)
    assert [name for name, _ in model.candidates] == list(map(repr, spaces)) and model.space.knots == (0, 0.3, 0.6, 1)


@pytest.mark.parametrize("limit", [7, 49, 50, 51])
def test_an_explicit_limit_holds_whatever_its_value(limit, tmp_path):
    curves, space = brownian(100), BSpline(20)
    with pytest.warns(trek.FitWarning, match="did not converge"):
        model = trek.fit(curves, space, Krylov("converged", max_iter=limit))
    assert model.iterations == trek.fit(curves, space, Krylov(80, max_iter=limit)).iterations == limit
    model.save(tmp_path / "model.npz")
    assert trek.load(tmp_path / "model.npz").method.steps == limit


def test_the_default_limit_reads_as_50_and_holds_nothing_back(tmp_path):
    model = trek.fit(brownian(100), BSpline(20), replace(Krylov(), stop="converged"))
    model.save(tmp_path / "model.npz")
    assert model.iterations > 50 == Krylov().max_iter and Krylov(80).steps == 80
    assert trek.load(tmp_path / "model.npz").method.steps == pickle.loads(pickle.dumps(model.method)).steps == 2000


@pytest.mark.parametrize("space", [None, BSpline(6), trek.GaussianKernel(2), [trek.GaussianKernel(2), BSpline(6)]])
@pytest.mark.parametrize("domain", [(0, np.inf), (np.nan, 1), (1, 0), (0, 1, 2), 1, ("a", "b")])
def test_a_domain_must_be_a_finite_interval(space, domain):
    with pytest.raises(DataError, match="domain"):
        trek.fit(brownian(), space, domain=domain)


def test_a_box_must_have_finite_corners():
    process = trek.GaussianProcess(lambda s, t: np.exp(-np.square(s - t).sum(axis=-1)))
    curves = trek.simulate(process, 20, dimension=2)
    for domain in ([0, 0], [1, np.inf]), (0, 1):
        with pytest.raises(DataError, match="corners"):
            trek.fit(curves, trek.GaussianKernel(1), domain=domain)
    model = trek.fit(curves.to_frame(), trek.GaussianKernel(1), trek.Likelihood(), domain=([0, 0], [1, 1]))
    assert np.array_equal(model.fpca(2).scores(curves.to_frame()), model.fpca(2).scores(curves))


@pytest.mark.parametrize(("space", "method"), CHOICES)
def test_one_curve_has_no_covariance(space, method):
    one = brownian(1, 20)
    for data in (one, Curves(one.times, one.values, [0, 0, 20, 20]), Moments(one, SPLINES)):
        with pytest.raises(DataError, match="one curve"):
            trek.fit(data, space, method)


def dated_frame():
    frame = brownian(40).to_frame()
    return frame.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta((300 * frame.time).round(), "D"))


@pytest.mark.parametrize(
    "convert",
    [
        lambda times: times.dt.date,
        lambda times: times.astype(object),
        lambda times: times.dt.date.astype("date32[pyarrow]"),
        lambda times: times.dt.date.astype("category"),
        lambda times: times.dt.to_period("D"),
        lambda times: times.dt.strftime("%Y-%m-%d"),
        lambda times: times.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo").astype(object),
    ],
)
def test_dates_are_dates_however_they_are_held(convert):
    frame = dated_frame()
    frame.loc[0, "time"] = pd.NaT
    plain, other = Curves.from_long(frame), Curves.from_long(frame.assign(time=convert(frame.time)))
    assert other.clock == plain.clock and other.dropped == 1
    np.testing.assert_array_equal(other.times, plain.times)


def test_python_durations_and_dates_serve_as_times():
    days = [datetime.timedelta(days=k) for k in (0, 2, 0, 7)]
    frame = pd.DataFrame({"id": [1, 1, 2, 2], "time": pd.Series(days, dtype=object), "value": [1, 2, 3, 5]})
    assert Curves.from_long(frame).times.tolist() == [0, 2, 0, 7]
    model = trek.fit(dated_frame(), method=Krylov())
    assert model.mean([datetime.date(2024, 3, 1)]) == model.mean(["2024-03-01"])
    with pytest.raises(DataError, match="mix"):
        Curves.from_long(frame.assign(time=[datetime.date(2024, 1, 1), 3, 4, 5]))


def test_dates_in_dask_partitions_share_one_origin():
    dd = pytest.importorskip("dask.dataframe")
    frame = dated_frame().assign(time=lambda f: f.time.dt.date)
    one, other = trek.fit(frame, method=Krylov(3)), trek.fit(dd.from_pandas(frame, npartitions=3), method=Krylov(3))
    assert one.clock == other.clock and gap(other.covariance(one.grid()), one.covariance(one.grid())) < 1e-8


@pytest.mark.parametrize("origin", [None, "subject"])
def test_a_long_frame_works_wherever_curves_do(origin, tmp_path):
    plain = dated_frame()
    frame = plain.rename(columns={"id": "patient", "time": "seen", "value": "hb"})
    curves = Curves.from_long(frame, "patient", "seen", "hb", origin=origin)
    trek.fit(curves).save(tmp_path / "model.npz")
    model = trek.load(tmp_path / "model.npz")
    pcs = model.fpca(2)
    for same in (frame, plain):
        np.testing.assert_allclose(model.predict(same).mean, model.predict(curves).mean)
        pd.testing.assert_frame_equal(pcs.scores_frame(same), pcs.scores_frame(curves))
    assert len(trek.plot.summary(model, frame).axes) >= 6 and trek.plot.scores(pcs, frame).collections
    assert Moments(plain, BSpline(6)).extent.curves == len(trek.sklearn.FPCA(2).fit_transform(plain)) == 40
    with pytest.raises(DataError, match="no column 'hb'"):
        model.predict(frame.drop(columns="hb"))
