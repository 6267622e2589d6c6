import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from trek._util import banded


@given(st.integers(1, 9), st.integers(1, 9), st.integers(0, 2**32 - 1))
def test_every_operation_equals_its_dense_twin(size, width, seed):
    random, width, count = np.random.default_rng(seed), min(width, size), 3
    owner, first = np.repeat(np.arange(count), 5), random.integers(0, size - width + 1, 15)
    rows = banded.Rows(first=first, values=random.standard_normal((15, width)), size=size, owner=owner, count=count)
    phi = np.zeros((15, size))
    np.put_along_axis(phi, first[:, None] + np.arange(width), rows.values, axis=1)
    phi, weights, x = phi.reshape(count, 5, size), random.random(15), random.standard_normal((count, size, 2))

    def band(matrices):
        return np.concatenate([banded.band_of(matrix, width) for matrix in matrices])

    gram = rows.gram(weights, width) + band([np.eye(size)])
    matrices, root = phi.transpose(0, 2, 1) * weights.reshape(count, 1, 5) @ phi + np.eye(size), banded.cholesky(gram)
    for actual, expected in [
        (banded.dense(gram), matrices),
        (rows.times(x), (phi @ x).reshape(15, 2)),
        (rows.times(x[:1]), (phi @ x[0]).reshape(15, 2)),
        (rows.transposed_times(rows.times(x)), phi.transpose(0, 2, 1) @ phi @ x),
        (rows.quadratic(gram), (phi @ matrices * phi).sum(axis=2).ravel()),
        (banded.multiply(gram, x), matrices @ x),
        (banded.multiply(gram, x[:1]), matrices @ x[0]),
        (banded.solve(root, x), np.linalg.solve(matrices, x)),
        (banded.solve(root[:1], x), np.linalg.inv(matrices[0]) @ x),
        (banded.inverse_band(root), band(np.linalg.inv(matrices))),
        (banded.log_determinant(root), np.linalg.slogdet(matrices)[1]),
        (banded.outer_band(x, x, width), band(x @ x.transpose(0, 2, 1))),
    ]:
        np.testing.assert_allclose(actual, expected, atol=1e-10)
