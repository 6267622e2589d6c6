"""Eigenpairs of a fitted covariance: Ã G V = V Λ with VᵀGV = I (arXiv:2501.08265, section 3.3)."""

from dataclasses import dataclass

import numpy as np

from trek._util.arrays import Array, frozen, whitener
from trek.estimators.estimate import Surface
from trek.solvers.g_lanczos import eigenpairs
from trek.spaces.sections import Sections

MOST_FROM_SECTIONS = 60  # components kept of an estimate that has a section for every observation


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The positive part: eigenvalues, largest first and cut off at zero, and the eigenfunctions' coefficients."""

    values: Array
    vectors: Array
    total: float  # the sum of all positive eigenvalues, kept or not

    @property
    def rank(self) -> int:
        return int((self.values > 0).sum())

    @property
    def factor(self) -> Array:
        """W with WWᵀ the positive part."""
        return self.vectors[:, : self.rank] * np.sqrt(self.values[: self.rank])


def decompose(
    surface: Surface, inner: str = "l2", rule: tuple[Array, Array] | None = None, lanczos: int | None = None
) -> Spectrum:
    """In L² (by `rule`, nodes and weights, if given) or in the RKHS; by G-Lanczos if a count is given for it."""
    basis = surface.basis
    nodes, weights = basis.quadrature() if rule is None else rule
    if surface.dense:
        gram = (
            basis.roughness
            if inner == "rkhs"
            else basis.gram
            if rule is None
            else basis(nodes).T * weights @ basis(nodes)
        )
        if lanczos:
            values, vectors = eigenpairs(surface.apply, gram.__matmul__, basis.size, basis.size)
        else:
            white = whitener(gram)
            values, rotation = np.linalg.eigh(white.T @ gram @ surface.matrix @ gram @ white)
            values, vectors = values[::-1], white @ rotation[:, ::-1]
    elif inner == "rkhs":
        assert isinstance(basis, Sections)
        gram_action = lambda v: basis.combine(basis.centres, v)  # noqa: E731
        values, vectors = eigenpairs(surface.apply, gram_action, basis.size, max(lanczos or 0, 20))
    else:  # Nyström's method: solve at the nodes, then extend by f = Σ f / λ
        roots = np.sqrt(weights)
        values, rotation = np.linalg.eigh(roots[:, None] * surface.covariance(nodes, nodes) * roots)
        values, rotation = values[::-1], rotation[:, ::-1]
        kept = min(int((values > 1e-9 * abs(values).max()).sum()), MOST_FROM_SECTIONS)
        assert isinstance(basis, Sections)
        vectors = surface.apply(
            basis.kernel.apply(basis.centres, nodes, roots[:, None] * rotation[:, :kept] / values[:kept])
        )
    values = np.where(values > 1e-12 * abs(values).max(initial=0), values, 0.0)
    at_nodes = basis.combine(nodes, vectors)
    peaks = (abs(at_nodes) >= (1 - 1e-6) * abs(at_nodes).max(axis=0)).argmax(axis=0)
    signs = np.where(at_nodes[peaks, np.arange(len(peaks))] < 0, -1.0, 1.0)
    return Spectrum(frozen(values[: vectors.shape[1]]), frozen(vectors * signs), float(values.sum()))
