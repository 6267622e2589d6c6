"""Leading eigenpairs of Ã G, which is symmetric in the inner product of G (arXiv:2501.08265, section 3.3)."""

import math

import numpy as np
from scipy.linalg import eigh_tridiagonal

from trek._util.arrays import Array
from trek.solvers.projection import Action


def eigenpairs(
    matrix: Action, gram: Action, size: int, count: int, *, steps: int = 300, tolerance: float = 1e-11
) -> tuple[Array, Array]:
    """The paper's G-Lanczos (Algorithm 3): Ã G v = λ v with VᵀGV = I, from the actions of Ã and of G ⪰ 0.

    Returns all Ritz values, largest first, and their vectors as columns. It runs until the first `count` have a
    residual below `tolerance`, and restarts in the G-orthogonal complement whenever a subspace is exhausted, which
    finds repeated eigenvalues. There are fewer than `count` pairs if the rank of G is lower.
    """
    random = np.random.default_rng(0)  # any start that is not orthogonal to an eigenvector gives the same pairs
    steps = min(size, max(steps, 4 * count))
    basis, images = np.empty((steps, size)), np.empty((steps, size))
    diagonal, below = list[float](), list[float]()

    def orthogonalized(vector: Array) -> tuple[Array, Array, float]:
        for _ in range(2):
            vector = vector - (images[: len(diagonal)] @ vector) @ basis[: len(diagonal)]
        image = gram(vector)
        square = float(vector @ image)
        return vector, image, math.sqrt(square) if square > 1e-14 * reach * (vector @ vector) else 0.0

    probe = gram(random.standard_normal(size))
    reach = float(np.linalg.norm(gram(probe)) / (np.linalg.norm(probe) or 1))  # about ‖G‖
    vector, image, link = orthogonalized(probe)
    values, ritz, settled = np.zeros(0), np.zeros((0, 0)), np.full(count, np.inf)
    while link and len(diagonal) < steps:
        k = len(diagonal)
        basis[k], images[k] = vector / link, image / link
        step = matrix(images[k])
        diagonal.append(float(step @ images[k]))
        vector, image, link = orthogonalized(step)
        values, ritz = eigh_tridiagonal(np.array(diagonal), np.array(below))
        floor = tolerance * abs(values).max()
        below.append(link if link > floor else 0.0)
        if k + 1 >= count and (link * abs(ritz[-1, -count:])).max() <= floor:
            if link > floor or abs(values[-count:] - settled).max() <= floor:
                break
            settled = values[-count:]
        if link <= floor:
            probe = gram(random.standard_normal(size))
            vector, image, link = orthogonalized(probe)
            link = link if link > 1e-7 * math.sqrt(reach * (probe @ probe)) else 0.0
    return values[::-1], basis[: len(diagonal)].T @ ritz[:, ::-1]
