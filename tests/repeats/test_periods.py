"""Periodic splines, periodic fits, and recordings that are cut into repeats."""

import numpy as np
import pandas as pd
import pytest
from explicit import gap
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

import trek
from trek.spaces.periodic import PeriodicSpline

HOURS = np.linspace(0, 24, 49)


def daily(n=150, points=8, days=3, seed=0):
    """Curves with the period 24, seen over several days, whose noise is largest at midnight."""
    random = np.random.default_rng(seed)
    ids, t = np.arange(n).repeat(points), random.uniform(0, 24 * days, n * points)
    angles = 2 * np.pi * t / 24
    scores = random.normal(size=(2, n))[:, ids]
    values = np.cos(angles) + scores[0] + scores[1] * np.sin(angles)
    return pd.DataFrame({"id": ids, "time": t, "value": random.normal(values, 0.2 * np.exp(np.cos(angles)))})


@given(st.integers(4, 30), st.integers(0, 99), st.integers(0, 2))
def test_periodic_splines_interpolate_as_scipy_does(size, seed, order):
    random = np.random.default_rng(seed)
    knots = 24 * (np.arange(size) + random.uniform(0.1, 0.9, size)) / size
    values = random.normal(size=size)
    space = PeriodicSpline(knots=knots, domain=(0, 24))
    expected = CubicSpline(np.r_[knots, knots[0] + 24], np.r_[values, values[0]], bc_type="periodic")
    assert gap(space.derivatives(HOURS, order) @ np.linalg.solve(space(knots), values), expected(HOURS, order)) < 1e-8
    assert not np.tril(space(HOURS).T @ space(HOURS), -space.width).any() and space.width <= 7


@pytest.mark.parametrize("space", [None, trek.BSpline(8), trek.Fourier(5)])
def test_every_function_of_time_is_periodic(space, no_warnings):
    frame = daily()
    model = trek.fit(frame, space, trek.Likelihood(outliers=False), period=24)
    pcs = model.fpca(2)
    functions = [
        model.mean,
        model.noise,
        lambda t: model.mean(t, derivative=1),
        lambda t: model.mean_band(t)[0],
        lambda t: model.covariance(t, [5.0]),
        pcs.eigenfunctions,
        lambda t: model.predict(frame, t).band()[0],
    ]
    for function in functions:
        assert gap(function([24 - 1e-9, 31.0, -1.0]), function([0.0, 7.0, 23.0])) < 1e-4
    angles = 2 * np.pi * HOURS / 24
    assert gap(model.covariance(HOURS), 1 + np.outer(np.sin(angles), np.sin(angles))) < 0.3
    assert model.noise([0.0])[0] > 10 * model.noise([12.0])[0]
    assert gap(pcs.scores(frame.assign(time=frame.time % 24 + 48)), pcs.scores(frame)) < 1e-8


def test_fourier_wraps_and_warns_of_a_period_that_it_read_off_the_data():
    frame = daily(days=1).eval("time = floor(time)")
    with pytest.warns(trek.FitWarning, match="read off the data as 23"):
        trek.fit(frame, trek.Fourier(5))
    model = trek.fit(frame, trek.Fourier(5, domain=(0, 24)))
    assert not any("read off" in note for note in model.notes)
    assert gap(model.mean([25.0]), model.mean([1.0])) < 1e-9


def test_dates_wrap_from_midnight():
    frame = daily()
    dated = frame.assign(time=pd.Timestamp("2026-03-01") + pd.to_timedelta(frame.time, "h"))
    model = trek.fit(dated, period="24h")
    assert gap(model.mean(["2030-01-01 06:00", "2020-01-01 12:00"]), trek.fit(frame, period=24).mean([6, 12])) < 1e-3


@pytest.mark.parametrize(
    "options, words",
    [
        ({"period": 0}, "period"),
        ({"period": "daily"}, "such as '24h'"),
        ({"period": "24h"}, "the times have none"),
        ({"period": 24, "domain": (0, 72)}, "one period long"),
        ({"period": 24, "space": trek.GaussianKernel(1)}, "cannot be made periodic"),
        ({"cut": -1}, "cut"),
    ],
)
def test_a_wrong_length_is_refused(options, words):
    with pytest.raises(trek.DataError, match=words):
        trek.fit(daily(10), **options)


@given(st.integers(0, 99), st.sampled_from([0.1, 7, 24]))
def test_cutting_loses_no_point(seed, length):
    frame = daily(3, 20, seed=seed).eval("time = time.round(1) - 30").assign(arm=lambda rows: rows.id % 2)
    pieces = trek.Curves.from_long(frame, covariates=["arm"]).cut(length).to_frame()
    assert pieces.time.between(0, length, inclusive="left").all()
    joined = pieces.assign(time=pieces.time + length * pieces.repeat)[frame.columns]
    assert np.allclose(joined.sort_values("value"), frame.sort_values("value"))


def test_dates_are_cut_at_midnight():
    times = pd.date_range("2026-03-01 22:00", periods=28, freq="h")
    pieces = trek.Curves.from_long(pd.DataFrame({"id": "a", "time": times, "value": 1.0})).cut("24h")
    assert pieces.repeats.tolist() == ["2026-03-01", "2026-03-02", "2026-03-03"]
    assert pieces.times.tolist() == times.hour.tolist()


def test_a_model_cuts_new_recordings_as_it_did_its_own():
    frame = daily(40, 30)
    model = trek.fit(frame, cut=24)
    paths = model.predict(frame, HOURS[1:-1])
    assert len(paths.ids) == 120
    assert gap(paths.mean, model.predict(trek.Curves.from_long(frame).cut(24), HOURS[1:-1]).mean) < 1e-12
