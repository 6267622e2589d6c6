import numpy as np
import pytest
from explicit import GRID, SPLINES, brownian, dictionary_surface, dictionary_system, gap, mise, ragged_curves, smooth
from hypothesis import given
from scipy import linalg
from scipy.sparse.linalg import cg, lsmr, lsqr

import trek
from trek import Krylov
from trek.solvers import corner, g_lanczos

pytestmark = pytest.mark.filterwarnings("ignore::trek.FitWarning")
ENGINES = ["auto", "blocks"]
SPACES = [
    SPLINES,
    trek.BSpline(9, degree=5, domain=(0, 1)),
    trek.Fourier(7, domain=(0, 1)),
    trek.Fourier(41, domain=(0, 1)),
]


def tensor_penalty(space):
    return (np.kron(space.roughness, np.eye(space.size)) + np.kron(np.eye(space.size), space.roughness)) / 2


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("space", SPACES)
def test_iterates_and_their_norms_are_lsqrs(space, engine):
    curves = brownian(60)
    forward, data = dictionary_system(curves, space)
    for k in range(1, 9):
        model = trek.fit(curves, space, Krylov(k, engine=engine), "zero")
        x = lsqr(forward, data, iter_lim=k, atol=0, btol=0, conlim=0)[0]
        assert model.iterations == k and gap(model.covariance(GRID), dictionary_surface(space, x)) < 1e-8
    scaled, residual = x.reshape(space.size, -1) @ space.gram, data - forward @ x
    norms = [k, linalg.norm(residual), linalg.norm(forward.T @ residual), np.sqrt(np.trace(scaled @ scaled))]
    np.testing.assert_allclose(model.history.iloc[-1], norms, rtol=1e-6)


@pytest.mark.parametrize("engine", ENGINES)
def test_other_solvers_are_scipys(engine):
    curves = brownian(60)
    forward, data = dictionary_system(curves, SPLINES)
    minimal, galerkin = (
        lsmr(forward, data, maxiter=6, atol=0, btol=0)[0],
        cg(forward.T @ forward, data @ forward, maxiter=6)[0],
    )
    for solver, x in {"lsmr": minimal, "gmres": minimal, "minres": minimal, "cg": galerkin, "cgls": galerkin}.items():
        model = trek.fit(curves, SPLINES, Krylov(6, solver=solver, engine=engine), "zero")
        assert gap(model.covariance(GRID), dictionary_surface(SPLINES, x)) < 1e-8


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("penalty", [0.0, 1e-3, 1.0, 1e3])
def test_the_penalized_fit_is_the_direct_solution(penalty, engine):
    curves = brownian(150)
    forward, data = dictionary_system(curves, SPLINES)
    x = linalg.solve(forward.T @ forward + penalty * tensor_penalty(SPLINES), data @ forward)
    model = trek.fit(curves, SPLINES, Krylov("converged", penalty=penalty, engine=engine), "zero")
    assert model.converged and gap(model.covariance(GRID), dictionary_surface(SPLINES, x)) < 1e-8
    assert model.history.residual_norm.iloc[-1] == pytest.approx(linalg.norm(data - forward @ x))


def test_a_singular_system_gives_the_least_norm_solution():
    curves = brownian(40, (2, 4), grid=5)
    model = trek.fit(curves, SPLINES, Krylov(100), "zero")
    assert (
        gap(
            model.covariance(GRID),
            dictionary_surface(SPLINES, linalg.lstsq(*dictionary_system(curves, SPLINES), cond=1e-9)[0]),
        )
        < 1e-8
    )


@given(ragged_curves())
def test_engines_agree_on_any_design(curves):
    for mean in ("center", "plugin"):
        one, other = (trek.fit(curves, SPLINES, Krylov(2, engine=engine), mean) for engine in ENGINES)
        np.testing.assert_allclose(one.covariance(GRID), other.covariance(GRID), atol=1e-5, rtol=1e-5)


def test_blocks_run_in_float32():
    curves = brownian(60)
    single = trek.Curves(curves.times.astype(np.float32), curves.values.astype(np.float32), curves.offsets)
    for space in (SPLINES, trek.LaplacianKernel(3)):
        low, high = (trek.fit(data, space, Krylov(4, engine="blocks")).covariance(GRID) for data in (single, curves))
        assert 0 < gap(low, high) < 1e-3


def test_mean_modes_are_their_definitions():
    curves = smooth(200, mean=lambda t: 2 + np.sin(4 * t))[0]
    centred, plugin = (trek.fit(curves, SPLINES, Krylov(6), mean) for mean in ("center", "plugin"))
    assert abs(centred.mean(GRID) - 2 - np.sin(4 * GRID)).max() < 0.35
    for model, values, less in ((centred, curves.values - centred.mean(curves.times), 0), (plugin, curves.values, 1)):
        x = lsqr(*dictionary_system(curves, SPLINES, values), iter_lim=6, atol=0, btol=0)[0]
        expected = dictionary_surface(SPLINES, x) - less * np.outer(model.mean(GRID), model.mean(GRID))
        assert gap(model.covariance(GRID), expected) < 1e-8


@pytest.mark.parametrize("engine", ENGINES)
def test_cross_validation_is_refitting_without_each_fold(engine):
    curves, losses = brownian(80), np.zeros(10)
    folds = curves.folds(0, 1)
    for fold in range(5):
        training, (forward, data) = (
            dictionary_system(curves[folds != fold], SPLINES),
            dictionary_system(curves[folds == fold], SPLINES),
        )
        losses += [
            np.square(data - forward @ lsqr(*training, iter_lim=k, atol=0, btol=0)[0]).sum() for k in range(1, 11)
        ]
    model = trek.fit(curves, SPLINES, Krylov("cv", max_iter=10, engine=engine), "zero")
    assert model.iterations == losses.argmin() + 1
    assert np.corrcoef(model.history.cv_loss, losses)[0, 1] > 1 - 1e-9


def test_a_cross_validated_penalty_beats_none():
    errors = [
        [
            mise(
                trek.fit(brownian(60, seed=seed), SPLINES, Krylov("converged", penalty=penalty), "zero"),
                trek.BrownianMotion().covariance,
            )
            for penalty in ("cv", 0)
        ]
        for seed in range(6)
    ]
    assert np.median(np.divide(*np.transpose(errors))) < 0.6


def test_the_corner_is_farthest_from_the_chord():
    assert corner(np.array([1e4, 1e2, 1.1, 1, 1]), np.array([1, 1, 1.1, 1e2, 1e4])) == 3


@pytest.mark.parametrize(
    ("process", "points", "noise", "corners", "error"),
    [(trek.BrownianMotion(), 20, 0.01, (3, 5), 0.041), (trek.BrownianBridge(), (10, 12), 0.1, (5, 7), 0.082)],
)
def test_corners_and_errors_match_an_independent_prototype(process, points, noise, corners, error):
    models = [
        trek.fit(trek.simulate(process, 100, points, noise, seed), SPLINES, Krylov(), "zero") for seed in range(100)
    ]
    assert corners[0] <= np.median([model.iterations for model in models]) <= corners[1]
    assert np.median([mise(model, process.covariance) for model in models]) == pytest.approx(error, rel=0.2)


def test_stopping_short_of_convergence_is_reported():
    with pytest.warns(trek.FitWarning, match="did not converge"):
        assert not trek.fit(brownian(), SPLINES, Krylov("converged", max_iter=3)).converged


@pytest.mark.parametrize("rank", [30, 12])
@pytest.mark.parametrize("repeated", [False, True])
def test_g_lanczos_is_the_dense_eigensolver(rank, repeated):
    random = np.random.default_rng(0)
    root, noise = random.standard_normal((30, rank)), random.standard_normal((30, 30))
    gram, matrix = root @ root.T, noise + noise.T
    if repeated:
        matrix = linalg.pinv(root.T) @ np.diag([5, 5, 2] + [0] * (rank - 3)) @ linalg.pinv(root)
    values, vectors = g_lanczos(matrix.__matmul__, gram.__matmul__, 30, 3)
    values, vectors = values[:3], vectors[:, :3]
    np.testing.assert_allclose(values, linalg.eigvalsh(root.T @ matrix @ root)[:-4:-1], rtol=1e-8)
    np.testing.assert_allclose(vectors.T @ gram @ vectors, np.eye(3), atol=1e-8)
    assert gap(gram @ matrix @ gram @ vectors, gram @ vectors * values) < 1e-7


@pytest.mark.parametrize("seed", range(3))
def test_the_penalty_found_directly_is_that_of_the_converged_paths(seed):
    curves = trek.simulate(trek.BrownianMotion(), 40, 6, seed=seed)
    methods = [trek.Krylov("converged", penalty="cv", engine=engine) for engine in ("auto", "blocks")]
    direct, iterated = (trek.fit(curves, trek.BSpline(7), method).penalty for method in methods)
    assert direct == pytest.approx(iterated)
