import numpy as np
import pytest

import trek

KNOWN = [trek.BrownianMotion(), trek.BrownianBridge(), trek.IntegratedBrownianMotion(), trek.OrnsteinUhlenbeck(3, 2)]


@pytest.mark.parametrize("process", [*KNOWN, trek.GaussianProcess(lambda s, t: 1 + s * t, mean=np.sin)])
def test_paths_have_the_stated_law(process):
    t = np.array([0.1, 0.35, 0.4, 0.9])
    paths = trek.simulate(process, 8000, 4, noise=0, grid=t).values.reshape(-1, 4)
    sd = np.sqrt(process.covariance(t).diagonal())
    assert (abs(np.cov(paths.T) - process.covariance(t)) < 0.06 * np.outer(sd, sd)).all()
    assert (abs(paths.mean(axis=0) - process.mean(t)) < 0.05 * sd).all()


@pytest.mark.parametrize("process", KNOWN)
def test_eigenpairs_solve_the_integral_equation(process):
    t = (np.arange(600) + 0.5) / 600
    functions, operator = process.eigenfunctions(t, 6), process.covariance(t) / len(t)
    np.testing.assert_allclose(np.linalg.eigvalsh(operator)[:-7:-1], process.eigenvalues(6), rtol=1e-3)
    np.testing.assert_allclose(operator @ functions, functions * process.eigenvalues(6), atol=1e-5)
    np.testing.assert_allclose(functions.T @ functions / len(t), np.eye(6), atol=1e-3)


def test_the_seed_and_the_range_of_points_are_obeyed():
    one, same, other = (trek.simulate(KNOWN[0], 300, (5, 7), seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(one.values, same.values) and one.values[0] != other.values[0]
    assert set(one.counts) == {5, 6, 7}
