import numpy as np
import pandas as pd
import pytest
from explicit import brownian, ragged_curves
from hypothesis import given

import trek
from trek import Curves, DataError


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_flat_arrays_are_not_copied_and_stay_the_callers(dtype):
    t, y = np.arange(4, dtype=dtype), np.ones(4, dtype)
    curves = Curves(t, y, [0, 2, 4])
    assert np.shares_memory(curves.times, t) and np.shares_memory(curves.values, y)
    assert t.flags.writeable and not curves.times.flags.writeable
    with pytest.raises(AttributeError):
        curves.times = t


def test_constructors_agree():
    frame = pd.DataFrame({"id": ["b", "a", "b", "a", "b"], "time": [0, 1, 1, 0, 2], "value": [1, 5, 2, None, 3]})
    wide = pd.DataFrame([[1, 2, 3], [np.nan, 5, np.nan]], index=["b", "a"], columns=[0, 1, 2])
    for curves in (
        Curves.from_long(frame),
        Curves.from_long(frame.convert_dtypes()),
        Curves.from_wide(wide),
        Curves.from_lists([[0, 1, 2], [1, 0]], [[1, 2, 3], [5, None]], ids=["b", "a"]),
    ):
        assert list(curves.ids) == ["b", "a"]
        assert [(t.tolist(), y.tolist()) for t, y in curves] == [([0, 1, 2], [1, 2, 3]), ([1], [5])]


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Curves([], [], [0]), "empty"),
        (lambda: Curves.from_lists([], []), "empty"),
        (lambda: Curves.from_long(pd.DataFrame(columns=["id", "time", "value"])), "empty"),
        (lambda: Curves([0, 1], [np.nan, np.nan], [0, 2]), "missing"),
        (lambda: Curves([0, 1, 2], [1, 2, np.inf], [0, 2, 3]), r"value is infinite at row 2 \(curve 1\)"),
        (lambda: Curves([0, -np.inf, 2], [1, 2, 3], [0, 3]), "time is infinite at row 1"),
        (lambda: Curves([0, 1], [1], [0, 2]), "2 times but 1 values"),
        (lambda: Curves([0, 1], [1, 2], [0, 3]), "offsets must run"),
        (lambda: Curves([0, 1], [1, 2], [0, 2, 1, 2]), "decrease"),
        (lambda: Curves([0, 1], ["a", "b"], [0, 2]), "real numbers"),
        (lambda: Curves.from_lists([[0, 1], [0]], [[1, 2], [1, 2]]), "curve 1"),
        (lambda: Curves.from_wide(np.ones((2, 3)), [0, 1]), "3 columns"),
        (lambda: Curves.from_long({"id": [1], "t": [1], "value": [1]}), "no column 'time'"),
        (lambda: Curves.from_long({"id": [1, None], "time": [1, 2], "value": [1, 2]}), "empty in row 1"),
        (lambda: trek.fit(Curves([0, 1], [1, 2], [0, 1, 2])), "two points"),
        (lambda: trek.fit(Curves([1, 1], [1, 2], [0, 2])), "same time"),
        (lambda: trek.fit(brownian(), trek.BSpline(domain=(0, 0.5))), r"curve 0\) is outside the domain"),
        (lambda: trek.fit(brownian(), mean="centre"), "mean must be"),
        (lambda: trek.Krylov(stop="corner"), "stop must be"),
        (lambda: trek.Krylov(penalty=-1), "non-negative"),
        (lambda: trek.BSpline(3), "at least 4"),
        (lambda: trek.BSpline(10**6), "limit"),
        (lambda: trek.GaussianKernel(0), "positive"),
        (lambda: trek.fit(brownian(), trek.Kernel(lambda s, t: -abs(s - t))), "positive semi-definite"),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises(DataError, match=cause):
        build()


@given(ragged_curves())
def test_extent_is_that_of_the_arrays(curves):
    extent, filled = curves.extent, [t for t, _ in curves if len(t)]
    assert (extent.low, extent.high) == (curves.times.min(), curves.times.max())
    assert extent.span == max(map(np.ptp, filled)) and extent.paired == sum(len(t) > 1 for t in filled)
    assert curves.sorted == all((np.diff(t) >= 0).all() for t in filled)


@pytest.mark.parametrize("design", [{"points": (2, 9)}, {"points": 12, "grid": 12}])
def test_keys_are_even_and_survive_order_and_units(design):
    curves = brownian(2000, **design)
    keys = curves.keys(0, 1)
    assert abs(np.bincount((5 * keys).astype(int)) - 400).max() < 70
    moved = Curves(5 + 3 * curves.times, 7 - 2 * curves.values, curves.offsets)[::-1]
    np.testing.assert_allclose(moved.keys(5, 8)[::-1], keys, atol=1e-7)


def test_dates_are_counted_in_a_unit_from_an_origin():
    days = pd.to_datetime(["2024-01-01", "2024-01-15", "2024-02-05", "2024-01-29"])
    frame = pd.DataFrame({"id": [1, 1, 2, 2], "time": days, "value": 1.0})
    assert Curves.from_long(frame).times.tolist() == [0, 14, 35, 28]
    assert Curves.from_long(frame, unit="weeks", origin="subject").times.tolist() == [0, 2, 1, 0]
    assert Curves.from_long(frame, origin="2023-12-31").times[0] == 1
