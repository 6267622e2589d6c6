import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from trek._util import banded, stacks
from trek._util.roots import whitener
from trek._util.rows import Rows


def last(matrices):
    """NumPy's stack as ours."""
    return matrices.transpose(1, 2, 0)


@given(st.integers(1, 9), st.integers(1, 9), st.sampled_from([1, 3, 8, 19]), st.integers(0, 2**32 - 1))
def test_every_operation_equals_its_dense_twin(size, width, count, seed):
    random, width = np.random.default_rng(seed), min(width, size)
    owner, first = np.repeat(np.arange(count), 5), random.integers(0, size - width + 1, 5 * count)
    rows = Rows(first=first, values=random.standard_normal((5 * count, width)), size=size, owner=owner, count=count)
    phi = np.zeros((5 * count, size))
    np.put_along_axis(phi, first[:, None] + np.arange(width), rows.values, axis=1)
    np.testing.assert_array_equal([rows.dense(), rows.sparse().toarray()], [phi, phi])
    phi, weights, x = phi.reshape(count, 5, size), random.random((count, 5)), random.standard_normal((count, size, 2))
    turned = phi.transpose(0, 2, 1)
    gram = rows.gram(weights.ravel(), width) + banded.band_of(np.eye(size)[None], width)
    matrices, root = turned * weights[:, None] @ phi + np.eye(size), banded.cholesky(gram)
    for actual, expected in [
        (banded.dense(gram), last(matrices)),
        (rows.times(x[:, :, 0].T), (phi @ x)[:, :, 0].ravel()),
        (rows.times(x[:1, :, 0].T), (phi @ x[0])[:, :, 0].ravel()),
        (rows.transposed_times((phi @ x).reshape(-1, 2).T), last(turned @ phi @ x)),
        (rows.quadratic(gram), (phi @ matrices * phi).sum(axis=2).ravel()),
        (banded.multiply(gram, last(x)), last(matrices @ x)),
        (banded.multiply(gram, last(x[:1])), last(matrices @ x[0])),
        (banded.solve(root, last(x)), last(np.linalg.solve(matrices, x))),
        (banded.solve(root[:, :, :1], last(x)), last(np.linalg.inv(matrices[0]) @ x)),
        (banded.inverse_band(root), banded.band_of(np.linalg.inv(matrices), width)),
        (banded.whiten(root, last(x)), last(np.linalg.solve(np.linalg.cholesky(matrices), x))),
        (
            banded.dense(banded.summed_inverse(root, weights[:, 0], size))[:, :, 0],
            last(np.linalg.inv(matrices)) @ weights[:, 0],
        ),
        (banded.probed(banded.multiply(gram, banded.probes(size, width)[:, :, None]), width), gram),
        (banded.log_determinant(root), np.linalg.slogdet(matrices)[1]),
        (banded.trace(gram, gram), np.trace(matrices @ matrices, axis1=1, axis2=2)),
        (banded.outer_band(last(x), last(x), width), banded.band_of(x @ x.transpose(0, 2, 1), width)),
        (stacks.product(last(phi), last(x)), last(phi @ x)),
        (stacks.product(last(phi), last(x[:1])), last(phi @ x[0])),
        (stacks.inner(last(x), last(turned)), (x.transpose(0, 2, 1) @ turned).sum(axis=0)),
    ]:
        np.testing.assert_allclose(actual, expected, atol=1e-9)


@pytest.mark.parametrize(("size", "count"), [(0, 2), (5, 1), (30, 11), (70, 9), (70, 2), (205, 2)])
def test_inverse_roots_of_every_size(size, count):
    x = np.random.default_rng(0).standard_normal((count, size, size))
    matrices = x @ x.transpose(0, 2, 1) + np.eye(size)
    root = stacks.inverse_root(last(matrices))
    np.testing.assert_allclose(root, last(np.linalg.inv(np.linalg.cholesky(matrices))), atol=1e-10)
    np.testing.assert_allclose(stacks.square(root), last(np.linalg.inv(matrices)), atol=1e-10)
    if size:
        with pytest.raises(np.linalg.LinAlgError):
            stacks.inverse_root(last(matrices - 2 * size * np.eye(size)))


@pytest.mark.parametrize("rank", [60, 50])
def test_the_whitener_spans_the_range(rank):
    x = np.random.default_rng(0).standard_normal((60, rank))
    white = whitener(x @ x.T)
    np.testing.assert_allclose(white.T @ x @ x.T @ white, np.eye(rank), atol=1e-8)
