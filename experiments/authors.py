"""The solver of the authors' package, CovIterSolvers.jl, written again so that it runs without Julia.

The tests compare its iterates with the package's own, in results/recorded/authors. It differs in two ways from the LSQR
and MINRES of the paper's text. Its right-hand side y ⊙ y keeps the diagonal, and its operators zero the diagonal of
their input, in place. So the first Krylov vector is divided by β₁ = ‖y ⊙ y‖ with the diagonal, and is then left shorter
than 1. And it does not reorthogonalize, so that no later vector is orthogonal to the first, and every iterate changes.

The recurrences are otherwise Paige and Saunders's (SIAM J. Numer. Anal. 12, 1975; ACM TOMS 8, 1982). They solve their
tridiagonal system as if its basis were orthonormal, and the gradient norms of the L-curve are that system's.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

import trek
from experiments.designs import paper_fit, relative_mise
from trek._util.arrays import Array
from trek.estimators.estimate import Surface
from trek.operators import Blocks, Elimination, KhatriRao, LaplacianKhatriRao
from trek.operators.moments.summing import Centre
from trek.operators.moments.sums import MomentSums
from trek.operators.normal import MomentSystem, System
from trek.solvers import Projection, corner
from trek.solvers.minres import minres_projected
from trek.solvers.operands import Action
from trek.solvers.path import row_norms
from trek.solvers.stopping import LIMIT
from trek.spaces import Space
from trek.spaces.basis import Basis
from trek.spaces.sections import Sections

MAX_ITER = 50  # the paper's limit, and the example's
PAPER_SIZE = 10  # B-splines, wherever the paper gives their number
EXAMPLE_SIZE = 12  # B-splines in the package's examples
EXAMPLE_GRID = np.arange(500) / 500  # on which those examples take the error


def curves_of(recorded: pd.DataFrame) -> trek.Curves:
    """Read one of the draws in results/recorded/authors."""
    return trek.Curves.from_long(recorded, id="curve")


def error_of(model: trek.Model, process: trek.Process) -> float:
    """The relative MISE in per cent, as the package's examples compute it."""
    return relative_mise(model.covariance(EXAMPLE_GRID), process.covariance(EXAMPLE_GRID))


class Run(NamedTuple):
    """The iterates of one solve, with the axes of their L-curve."""

    surface: Callable[[int], Surface]  # of iterate k, from 1
    gradient_norms: Array
    solution_norms: Array


def golub_kahan(system: System, beta_1: float, steps: int) -> Projection:
    """LSQR's bidiagonalization B from u₁ = 𝒪(y ⊙ y) / β₁, as T = BᵀB. A long vector u enters only as F*u and ‖u‖²."""
    adjoint_u = system.rhs / beta_1
    u_squared = system.total / beta_1**2
    alpha = np.empty(steps + 1)
    beta = np.empty(steps)
    v = np.empty((steps + 1, len(adjoint_u)))
    alpha[0] = np.linalg.norm(adjoint_u)
    v[0] = adjoint_u / alpha[0]
    for k in range(steps):
        normal_v = system.apply(v[k])
        beta[k] = np.sqrt(v[k] @ normal_v - 2 * alpha[k] * (v[k] @ adjoint_u) + alpha[k] ** 2 * u_squared)  # ‖Fv − αu‖
        adjoint_u = (normal_v - alpha[k] * adjoint_u) / beta[k]
        u_squared = 1.0
        direction = adjoint_u - beta[k] * v[k]
        alpha[k + 1] = np.linalg.norm(direction)
        v[k + 1] = direction / alpha[k + 1]
    diagonal = alpha[:-1] ** 2 + beta**2
    return Projection(vectors=v[:-1], alpha=diagonal, beta=alpha[1:] * beta, norm=alpha[0] * beta_1, status=LIMIT)


def lanczos(action: Action, data: Array, beta_1: float, steps: int) -> tuple[Projection, Array]:
    """MINRES's tridiagonalization from v₁ = 𝒪(y ⊙ y) / β₁, and the images F v_k as rows."""
    alpha = np.empty(steps)
    beta = np.empty(steps)
    v = np.empty((steps + 1, len(data)))
    images = np.empty((steps, len(data)))
    v[0] = data / beta_1
    for k in range(steps):
        images[k] = action(v[k])
        direction = images[k] - (beta[k - 1] * v[k - 1] if k else 0)
        alpha[k] = v[k] @ direction
        direction -= alpha[k] * v[k]
        beta[k] = np.linalg.norm(direction)
        v[k + 1] = direction / beta[k]
    return Projection(vectors=v[:-1], alpha=alpha, beta=beta, norm=beta_1, status=LIMIT), images


def _beta_1(curves: trek.Curves) -> float:
    """‖y ⊙ y‖ with its diagonal: block i has the norm ‖y_i‖²."""
    return float(np.linalg.norm(np.bincount(Blocks(curves.offsets).owner, curves.values**2)))


def _zero_mean(basis: Basis, matrix: Array | sparse.csr_array) -> Surface:
    return Surface(basis=basis, level=0.0, coefficients=np.zeros(basis.size), matrix=matrix)


def _lsqr(curves: trek.Curves, basis: Basis, steps: int, example: bool) -> Run:
    sums = MomentSums.of(curves, basis, centre=Centre(level=0.0, scale=1.0, coefficients=np.zeros(basis.size)))
    over_curves, over_points = sums.second.swapaxes(0, 1)
    krylov = golub_kahan(MomentSystem(sums.layout, over_curves - over_points), _beta_1(curves), steps)
    weights, gradients, _ = krylov.solve(steps, minimal=False)
    matrices = (weights @ krylov.vectors).reshape(-1, basis.size, basis.size)
    product = basis.gram @ matrices
    squares = (product * (product if example else product.swapaxes(1, 2))).sum(axis=(1, 2))
    return Run(lambda k: _zero_mean(basis, matrices[k - 1]), row_norms(gradients), np.sqrt(squares))


def _minres(curves: trek.Curves, sections: Sections, steps: int) -> Run:
    """`sections` are those of an exact fit: at every point for a Laplacian kernel, and else a factor of K."""
    if sections.root is None:
        assert isinstance(sections.kernel, trek.LaplacianKernel), "this kernel has neither a sweep nor a small factor"
        product = LaplacianKhatriRao(sections.kernel.gamma, curves.offsets, curves.times)
    else:
        factor = KhatriRao(sections(curves.times), curves.offsets)
        product = factor @ factor.T
    blocks = Blocks(curves.offsets)
    eliminate = Elimination(curves.offsets)
    data = eliminate @ blocks.outer(curves.values)
    krylov, images = lanczos((eliminate @ product).matvec, data, _beta_1(curves), steps)
    path = minres_projected(krylov, steps, 0.0, definite=False)
    iterates = path.iterates
    squares = (iterates * (path.weights @ images)).sum(axis=1)  # tr(KAKA)
    # MINRES knows an iterate's gradient one step late, and Krylov.jl records it at that step.
    gradient_at_zero = krylov.norm * np.hypot(krylov.alpha[0], krylov.beta[0])
    gradients = np.r_[gradient_at_zero, path.gradient_norms[:-1]]
    basis = Sections(sections.kernel, curves.times, sections.box)
    entries = blocks.entries()
    return Run(lambda k: _zero_mean(basis, sparse.csr_array((iterates[k - 1], entries))), gradients, np.sqrt(squares))


def package_fit(
    curves: trek.Curves, stop: str | int = "lcurve", space: Space | None = None, *, example: bool = False
) -> trek.Model:
    """`paper_fit` by the package's recurrence, stopped at the L-curve's corner or at a count.

    The solution norm is the paper's, tr(GAGA) or tr(KAKA). With `example` that of a dictionary is ‖GA‖_F, as in the
    package's example of an L-curve.
    """
    model = paper_fit(curves, 1, space)  # settles the basis and the domain
    basis = model.surface.basis
    steps = stop if isinstance(stop, int) else MAX_ITER
    run = _minres(curves, basis, steps) if isinstance(basis, Sections) else _lsqr(curves, basis, steps, example)
    count = corner(run.gradient_norms, run.solution_norms) if stop == "lcurve" else len(run.gradient_norms)
    history = {"gradient_norm": run.gradient_norms, "solution_norm": run.solution_norms}
    estimate = replace(model.estimate, surface=run.surface(count), iterations=count, history=history)
    return replace(model, estimate=estimate)


# The ways in which a claim is judged, for B-splines. Each takes the curves and a stop.
SOLVERS: dict[str, Callable[..., trek.Model]] = {
    "printed": paper_fit,
    "package": package_fit,
    "example": partial(package_fit, example=True),
}
