import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, interpolate, special

import trek
from trek.spaces.domain import Box
from trek.spaces.sections import factor


@given(st.integers(0, 6), st.lists(st.integers(1, 19), max_size=6))
def test_splines_are_scipys(degree, places):
    inner = sorted(2 + place / 10 for place in places if places.count(place) <= degree + 1)
    space = trek.BSpline(degree=degree, knots=[2, *inner, 4], domain=(2, 4))
    t = np.r_[2, np.random.default_rng(0).uniform(2, 4, 50), 4]
    expected = interpolate.BSpline.design_matrix(t, [2] * (degree + 1) + inner + [4] * (degree + 1), degree)
    np.testing.assert_allclose(space(t), expected.toarray(), atol=1e-11)


@pytest.mark.parametrize(
    "space",
    [
        trek.BSpline(7, domain=(1, 3), penalty="curvature"),
        trek.Fourier(6, domain=(1, 3)),
        trek.Dictionary([lambda t: 1, np.sin, np.exp], (1, 3)),
    ],
)
def test_galerkin_and_curvature_matrices_are_the_integrals(space):
    t = np.linspace(1, 3, 4001)
    values = space(t)
    second = np.gradient(np.gradient(values, t, axis=0, edge_order=2), t, axis=0, edge_order=2)
    for matrix, f, tolerance in ((space.gram, values, 1e-9), (space.roughness, second, 2e-2)):
        expected = integrate.simpson(f[:, :, None] * f[:, None, :], x=t, axis=0)
        np.testing.assert_allclose(matrix, expected, atol=tolerance * abs(expected).max())
    np.testing.assert_allclose(values @ space.constant, 1)


@pytest.mark.parametrize("nu", [0.3, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 7.3])
def test_matern_is_the_bessel_form(nu):
    x = np.sqrt(2 * nu) * 3 * np.array([0.01, 0.3, 2.0])
    expected = 2 ** (1 - nu) / special.gamma(nu) * x**nu * special.kv(nu, x)
    np.testing.assert_allclose(trek.MaternKernel(nu, 3)([0.0], [0, 0.01, 0.3, 2.0])[0], [1, *expected])


@pytest.mark.parametrize("gamma", [0.1, 30, 1e6])
def test_laplacian_product_needs_no_matrix(gamma):
    random, kernel = np.random.default_rng(0), trek.LaplacianKernel(gamma)
    s, t, weights = random.random(40).round(2), random.random(60).round(2), random.standard_normal((60, 3))
    np.testing.assert_allclose(kernel.apply(s, t, weights), kernel(s, t) @ weights, atol=1e-12)


@pytest.mark.parametrize(("gamma", "most"), [(0.1, 9), (2, 14), (10, 21), (100, 48), (2000, 190)])
def test_gaussian_factor_is_small_and_exact(gamma, most):
    t, kernel = np.random.default_rng(0).random(3000), trek.GaussianKernel(gamma)
    basis, exact = factor(kernel, t, Box.of((0, 1), 3000), 400)
    assert exact and basis.size <= most
    np.testing.assert_allclose(basis(t[:500]) @ basis(t).T, kernel(t[:500], t), atol=1e-13)


def test_own_kernels_may_be_elementwise_or_make_the_matrix():
    s, t = np.array([0.1, 0.5]), np.array([0.2, 0.3, 0.9])
    for function in (np.minimum, np.minimum.outer, lambda a, b: np.minimum(a[:, None], b[None, :])):
        np.testing.assert_array_equal(trek.Kernel(function)(s, t), [[0.1, 0.1, 0.1], [0.2, 0.3, 0.5]])


@pytest.mark.parametrize("extra", [-1, 1])
def test_a_new_basis_of_the_wrong_shape_is_refused(extra):
    class Wrong(trek.Fourier):
        def __call__(self, times):
            return np.ones((len(times), self.size + extra))

    with pytest.raises(trek.DataError, match="5 columns"):
        trek.fit(trek.simulate(trek.BrownianMotion()), Wrong(5), trek.Krylov())
