"""Known weights: the noise variance of an observation is σ²(t) / w."""

import numpy as np
import pytest
from explicit import GRID, gap, smooth

import trek
from trek import Curves


@pytest.fixture(scope="module")
def study():
    exact, paths, _ = smooth(150, 8, noise=0.0)
    random = np.random.default_rng(0)
    weights = random.choice([0.02, 1, 9], 1200)
    frame = exact.to_frame().assign(w=weights)
    return frame.assign(value=frame.value + 0.3 * random.standard_normal(1200) / np.sqrt(weights)), paths


def test_weights_give_the_noise_and_better_paths_whatever_their_unit(study):
    frame, paths = study
    model, scaled = (trek.fit(each, weight="w", domain=(0, 1)) for each in (frame, frame.assign(w=1e4 * frame.w)))
    errors = [
        np.linalg.norm(each.predict(frame, GRID).mean - paths(GRID)) for each in (model, trek.fit(frame, domain=(0, 1)))
    ]
    assert model.noise_variance == pytest.approx(0.09, rel=0.15) and errors[0] < 0.6 * errors[1]
    assert scaled.noise_variance == pytest.approx(1e4 * model.noise_variance, rel=1e-5)
    assert gap(scaled.covariance(GRID), model.covariance(GRID)) < 1e-5 and not model.estimate.outliers


def test_paths_equal_explicit_conditioning(study):
    model = trek.fit(study[0], weight="w", domain=(0, 1))
    t, values, weights = np.array([0.1, 0.5, 0.7]), np.array([[1.0, 0.2, -0.3]] * 2), np.array([[1, 4, 0.1], [2, 1, 1]])
    paths = model.predict(Curves(np.tile(t, 2), values.ravel(), [0, 3, 6], weights=weights.ravel()), GRID).mean
    for path, y, w in zip(paths, values, weights, strict=True):
        pulls = np.linalg.solve(model.covariance(t) + np.diag(model.noise(t) / w), y - model.mean(t))
        assert gap(path, model.mean(GRID) + model.covariance(GRID, t) @ pulls) < 1e-6


def test_a_weight_of_zero_leaves_the_row_out(study):
    frame = study[0].assign(w=np.r_[0, 0, np.ones(1198)])
    curves = Curves.from_long(frame, weight="w")
    assert curves.dropped == 2 and curves[:3].to_frame().equals(frame[2:24].reset_index(drop=True))


@pytest.mark.parametrize(("weight", "fault"), [(-1, "negative"), (np.nan, "missing"), (np.inf, "infinite")])
def test_other_weights_are_refused_by_row(study, weight, fault, tmp_path):
    frame = study[0].assign(w=np.r_[1, weight, np.ones(1198)])
    with pytest.raises(trek.DataError, match=f"row 1, column 'w': the weight is {fault}"):
        Curves.from_long(frame, weight="w")
    frame.to_csv(tmp_path / "w.csv", index=False)
    with pytest.raises(trek.DataError, match="line 3, column 'w'"):
        trek.read(tmp_path / "w.csv", weight="w")


def test_files_streams_and_dask_carry_the_weights(study, tmp_path):
    import dask.dataframe as dd

    frame = study[0]
    frame.to_csv(tmp_path / "w.csv", index=False)
    expected = trek.fit(frame, weight="w").noise_variance
    with trek.stream(tmp_path / "w.csv", chunk_rows=400, weight="w") as stream:
        for source in (stream, trek.read(tmp_path / "w.csv", weight="w"), dd.from_pandas(frame, npartitions=2)):
            assert trek.fit(source, weight="w").noise_variance == pytest.approx(expected, rel=1e-6)


def test_what_cannot_use_weights_says_so(study):
    curves = Curves.from_long(study[0], weight="w")
    for call in (lambda: trek.fit(curves, method=trek.Krylov()), lambda: trek.Moments(curves, trek.BSpline(5))):
        with pytest.raises(trek.DataError, match="takes no weights"):
            call()
    with pytest.raises(trek.DataError, match="where the curves are made"):
        trek.fit(Curves.from_long(study[0]), weight="w")
