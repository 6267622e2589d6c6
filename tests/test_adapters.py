import os
import signal
from dataclasses import dataclass

import numpy as np
import pytest
from explicit import GRID, SPLINES, brownian, gap, smooth
from matplotlib.figure import Figure

import trek


def test_every_plot_draws_its_data_on_the_given_axes():
    curves = brownian()
    model, plot = trek.fit(curves, SPLINES, trek.Krylov()), trek.plot
    pcs, t = model.fpca(3), model.grid()
    cases = [
        (plot.curves, (curves, model), lambda ax: ax.lines[-1].get_ydata(), model.mean(t)),
        (plot.design, (curves,), lambda ax: ax.collections[0].get_array().sum(), curves.counts @ (curves.counts - 1)),
        (plot.covariance, (model,), lambda ax: ax.images[0].get_array(), model.covariance(t)),
        (plot.correlation, (model,), lambda ax: ax.images[0].get_array().diagonal(), 1),
        (plot.scree, (pcs,), lambda ax: [bar.get_height() for bar in ax.patches], 100 * pcs.explained),
        (plot.eigenfunctions, (pcs,), lambda ax: ax.lines[-1].get_ydata(), pcs.eigenfunctions(t)[:, 2]),
        (plot.modes, (model, 2), lambda ax: (ax.lines[0].get_ydata() + ax.lines[2].get_ydata()) / 2, model.mean(t)),
        (plot.scores, (pcs, curves), lambda ax: ax.collections[0].get_offsets(), pcs.scores(curves)[:, :2]),
        (plot.lcurve, (model,), lambda ax: ax.lines[0].get_xdata(), model.history.gradient_norm),
        (plot.subjects, (model, curves, [4]), lambda ax: ax.lines[0].get_ydata(), model.predict(curves).mean[4]),
    ]
    for function, arguments, drawn, expected in cases:
        ax = Figure().subplots()
        assert function(*arguments, ax=ax) is ax
        np.testing.assert_allclose(drawn(ax), expected)


@pytest.mark.parametrize("form", ["matrix", "pairs", "curves"])
def test_the_transformer_works_in_a_searched_pipeline(form):
    from sklearn.linear_model import LinearRegression
    from sklearn.model_selection import GridSearchCV
    from sklearn.pipeline import make_pipeline

    from trek.sklearn import FPCA

    curves, paths, _ = smooth(120, 8, warp=lambda t: np.round(20 * t) / 20)
    matrix = curves.to_frame().pivot_table(index="id", columns="time", values="value")
    data, target = {"matrix": matrix, "pairs": list(curves), "curves": curves}[form], paths(GRID).mean(axis=1)
    search = GridSearchCV(
        make_pipeline(FPCA(), LinearRegression()), {"fpca__n_components": [1, 3]}, cv=3, error_score="raise"
    )
    assert search.fit(data, target).best_params_ == {"fpca__n_components": 3} and search.best_score_ > 0.7
    assert (
        GridSearchCV(FPCA(), {"n_components": [1, 3]}, cv=2, error_score="raise").fit(data).best_params_["n_components"]
        == 3
    )


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1, "silence_logs": 50}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        yield client


def scattered(n):
    """Every subject is spread over the partitions."""
    import dask.dataframe as dd

    frame = smooth(n, mean=np.exp)[0].to_frame().sample(frac=1, random_state=0, ignore_index=True)
    frame = frame.assign(id="s" + frame.id.astype(str)).rename(columns={"id": "who"})
    return frame, dd.from_pandas(frame, npartitions=5)


@pytest.mark.parametrize(("method", "n"), [(trek.Krylov("cv"), 300), (trek.Krylov(3), 3), (None, 5000)])
def test_a_cluster_equals_memory(client, method, n):
    one, other = (trek.fit(data, method=method, domain=(0, 1), id="who") for data in scattered(n))
    assert one.extent == other.extent and gap(other.covariance(GRID), one.covariance(GRID)) < 1e-6


def test_a_worker_may_die_in_the_middle(client, tmp_path):
    @dataclass(frozen=True)
    class Fatal:
        """A dictionary function that kills the first worker to call it."""

        home: int = os.getpid()

        def __call__(self, t):
            if os.getpid() != self.home and not (tmp_path / "killed").exists():
                (tmp_path / "killed").touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return t

    space = trek.Dictionary([np.ones_like, Fatal(), np.square], (0, 1))
    one, other = (trek.fit(data, space, trek.Krylov(3), id="who") for data in scattered(300))
    assert (tmp_path / "killed").exists() and gap(other.covariance(GRID), one.covariance(GRID)) < 1e-6


def test_the_transformer_goes_by_a_frames_headers():
    from trek.sklearn import FPCA

    frame = brownian(grid=11).to_frame().pivot(index="id", columns="time", values="value")
    frame.columns = [f"week_{2 * k}" for k in range(11)]
    fpca = FPCA(2).fit(frame)
    assert fpca.model_.domain == (0, 20)
    for same in (frame.iloc[:, ::-1], frame.to_numpy()):
        np.testing.assert_allclose(fpca.transform(same), fpca.transform(frame))
    with pytest.raises(trek.DataError, match="'id' is not a time"):
        fpca.fit(frame.reset_index())


@pytest.mark.filterwarnings("ignore")
def test_the_transformer_passes_scikit_learns_own_checks():
    from sklearn.utils.estimator_checks import check_estimator

    from trek.sklearn import FPCA

    results = check_estimator(FPCA(), on_skip=None)
    # That one runs only where SciPy was started in its array-API mode, which trek does not claim to support.
    assert {each["check_name"] for each in results if each["status"] != "passed"} <= {"check_array_api_input"}


def test_pandas_output_of_a_long_frame_has_a_row_for_each_subject():
    frame = trek.simulate(trek.BrownianMotion(), n=30, points=6).to_frame().assign(id=lambda rows: rows.id + 100)
    table = trek.sklearn.FPCA(2).set_output(transform="pandas").fit_transform(frame)
    assert list(table.index) == list(range(100, 130))
    np.testing.assert_allclose(table, trek.sklearn.FPCA(2).fit_transform(frame))
