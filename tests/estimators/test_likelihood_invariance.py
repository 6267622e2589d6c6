"""What should not matter to the default fit changes nothing that it reports."""

import numpy as np
import pandas as pd
import pytest
from explicit import GRID, gap, smooth
from hypothesis import given, settings
from hypothesis import strategies as st

import trek

pytestmark = pytest.mark.filterwarnings("ignore::trek.FitWarning")
few = settings(max_examples=3)


@st.composite
def studies(draw):
    """A long table with weights and two arms, at random times or at five visits."""
    seed = draw(st.integers(0, 10**6))
    visits = draw(st.sampled_from([None, lambda t: np.round(4 * t) / 4]))
    frame = smooth(draw(st.integers(20, 60)), seed=seed, warp=visits, mean=np.exp)[0].to_frame()
    return frame.assign(w=np.random.default_rng(seed).uniform(1, 4, len(frame)), arm=frame.id % 2)


def reported(frame, start=0.0, length=1.0, level=0.0, unit=1.0):
    """Every estimate with its band, taken back to the original units."""
    t = start + length * GRID
    model = trek.fit(frame, weight="w", covariates=["arm"], domain=(start, start + length))
    pcs, first = model.fpca(2), frame[frame.id == 0]
    return [
        (np.array(model.mean_band(t)) - level) / unit,
        (np.array(model.predict(first, t).band()) - level) / unit,
        model.effects(t)[["lower", "upper"]].to_numpy() / unit,
        model.covariance(t) / unit**2,
        np.array(pcs.eigenvalue_band()) / unit**2 / length,
        pcs.score_sd(first) / unit / np.sqrt(length),
    ]


def assert_same(one, other):
    assert max(map(gap, one, other)) < 1e-4


@few
@given(studies(), st.floats(-4, 6))
def test_the_unit_of_the_weights(frame, power):
    assert_same(reported(frame.assign(w=frame.w * 10**power)), reported(frame))


@few
@given(studies(), st.floats(-6, 6), st.floats(-3, 6))
def test_the_units_of_times_and_values_and_the_order_of_the_rows(frame, value_power, time_power):
    unit, length = 10**value_power, 10**time_power
    other = frame.sample(frac=1, random_state=0).assign(time=length * (3 + frame.time), value=unit * (frame.value - 50))
    assert_same(reported(other, 3 * length, length, -50 * unit, unit), reported(frame))


@few
@given(studies(), st.integers(1, 500))
def test_subjects_without_a_value(frame, count):
    empty = pd.DataFrame({"id": -1 - np.arange(count), "time": 0.5, "value": np.nan, "w": 1.0, "arm": 1})
    assert_same(reported(pd.concat([empty, frame])), reported(frame))


@few
@given(studies(), st.floats(0.05, 3))
def test_copied_rows(frame, share):
    assert_same(reported(pd.concat([frame, frame.sample(frac=share, replace=True, random_state=0)])), reported(frame))


@pytest.mark.parametrize("unit", [1e-120, 1e120])
def test_extreme_units_do_not_reach_the_floors_of_the_arithmetic(unit):
    curves = smooth(30)[0]
    one, other = (trek.fit(each).predict(each) for each in (curves, curves.with_values(unit * curves.values)))
    assert gap(other.sd / unit, one.sd) < 1e-4


def test_copies_of_rounded_values_count_once_but_replicates_that_happen_to_agree_do_not():
    frame = smooth(100, points=5)[0].to_frame()
    again = frame.assign(value=frame.value + np.random.default_rng(0).normal(0, 0.3, 500))
    counts = [trek.fit(pd.concat([frame, each]).round({"value": 1})).estimate.copies for each in (frame, again)]
    assert counts == [500, 0]
