"""`Krylov` in a reproducing kernel Hilbert space (arXiv:2501.08265, section 3.2).

It runs on the cheapest action of K ⊙ K that is exact to rounding: through a factor of K, or on the pairs of points.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg

from trek._util.arrays import Array
from trek._util.memory import available_memory, require_memory
from trek._util.threads import thread_count
from trek.data.curves import Curves
from trek.data.sources import Source
from trek.estimators.estimate import Estimate, Surface
from trek.estimators.krylov.dictionary import dense_surface, moments_pay
from trek.estimators.krylov.mean import mean_of_features
from trek.estimators.krylov.problems import NORMAL, FactorProblem, KernelProblem
from trek.estimators.krylov.selection import choose
from trek.estimators.settings import KrylovSettings
from trek.operators import Blocks, KernelKhatriRao
from trek.operators.moments.summing import Centre
from trek.operators.moments.sums import MomentSums
from trek.operators.normal import FeatureSystem, MomentSystem, System
from trek.operators.sweep import MaternKhatriRao
from trek.spaces.domain import Box
from trek.spaces.kernels import KernelSpace
from trek.spaces.sections import Sections, factor

MEAN_GRID = 10.0 ** np.arange(-5, 4.1, 0.25)  # the values of the mean's η that are tried, in units of its scale
SMALL_FACTOR = 64  # up to this rank a factor of K counts as cheapest; so many columns precondition the mean
LARGEST_FACTOR = 400  # columns after which the search for an exact factor is given up
SWEEP_COST = 200  # the multiplications in a sweep, per pair of points and per term of the kernel
SWEEP_REACH = 200  # length scales in the range of the times, past which a Matérn kernel's sweep would lose digits
INSTEAD = "B-splines (or, with engine='auto', a Gaussian kernel of moderate gamma) need little, or fit fewer curves"


@dataclass(frozen=True, eq=False)
class Mean:
    """The fitted mean, in units of `centre.scale`."""

    centre: Centre  # the mean in the factor of K
    weights: Array  # the mean on the sections at every observation, which is the a of (K + ηI) a = y
    values: Array  # y, less the level
    residuals: Array  # y − μ̂


def estimate(curves: Source, kernel: KernelSpace, box: Box, method: KrylovSettings, mean: str) -> Estimate:
    """Fit on the engine that `method` names, or else on the cheapest."""
    assert isinstance(curves, Curves)  # as `KernelSpace.settle` has seen to
    times = curves.times.astype(float)
    solver = method.solver or "minres"
    folds = curves.folds(curves.extent.low, curves.extent.high) if "cv" in (method.stop, method.penalty) else None
    kernel = kernel.simplified
    basis, exact, low_rank = _factor(curves, times, kernel, box, method)
    features = basis(times)
    fitted = _mean(curves, times, basis, features, exact, mean)
    scale = fitted.centre.scale
    data = fitted.values if mean == "plugin" else fitted.residuals
    residuals = Curves(times, scale * fitted.residuals, curves.offsets.copy())

    if low_rank:
        system = _system(curves.with_values(data), basis, features, folds, method)
        coefficients = fitted.centre.coefficients if mean == "plugin" else None
        choice = choose(FactorProblem(system, basis, solver, coefficients), method, scale)
        return choice.estimate(dense_surface(choice, basis, fitted.centre, mean), residuals, "low-rank")

    pairs = Pairs(curves.offsets)
    operator, engine = _operator(kernel, curves, times, method)
    at_points = fitted.values - fitted.residuals
    problem = KernelProblem(
        action=lambda packed: operator.matvec(pairs.unpack(packed))[pairs.upper],
        data=pairs.products(data).astype(operator.dtype),
        folds=None if folds is None else folds[pairs.blocks.owner[pairs.rows]],
        solver=solver,
        mean=(pairs.products(at_points), float(fitted.weights @ at_points)) if mean == "plugin" else None,
    )
    choice = choose(problem, method, scale)
    surface = Surface(
        basis=Sections(kernel, times, box),
        level=fitted.centre.level,
        coefficients=scale * fitted.weights,
        matrix=pairs.matrix(choice.coefficients / np.sqrt(2)),
        plugin=mean == "plugin",
    )
    return choice.estimate(surface, residuals, engine)


def _sweep_of(kernel: KernelSpace, times: Array) -> tuple[list[float], float] | None:
    """The P and the γ of a kernel P(γd) exp(−γd), if sweeping is exact and cheaper than the blocks."""
    if times.ndim > 1 or kernel.exponential_form is None:
        return None
    polynomial, rate = kernel.exponential_form
    pays = rate * np.ptp(times) < SWEEP_REACH and SWEEP_COST * len(polynomial) < len(times)
    return (polynomial, rate) if pays or len(polynomial) == 1 else None


def _factor(
    curves: Curves, times: Array, kernel: KernelSpace, box: Box, method: KrylovSettings
) -> tuple[Sections, bool, bool]:
    """A factor of K, whether it is exact, and whether the covariance is to be fitted through it."""
    sweep = _sweep_of(kernel, times)
    if method.engine == "blocks":
        _require_pairs(curves, method)
    basis, exact = factor(kernel, times, box, SMALL_FACTOR if sweep and len(sweep[0]) == 1 else LARGEST_FACTOR)
    points = float(len(times))
    pairs = np.square(curves.counts, dtype=float).sum()
    by_factor = points * basis.size * (basis.size + min(basis.size, pairs / points))  # multiplications per action
    by_pairs = pairs * (SWEEP_COST * len(sweep[0]) if sweep else points)
    allowed = exact and method.engine == "auto" and method.solver not in NORMAL
    low_rank = allowed and (basis.size <= SMALL_FACTOR or by_factor < by_pairs)
    if not low_rank:
        _require_pairs(curves, method)
    if not exact:
        basis = basis.leading(min(basis.size, SMALL_FACTOR * times.ndim))
    require_memory(24 * points * basis.size, f"a factor of rank {basis.size} at {points:,.0f} points", INSTEAD)
    return basis, exact, bool(low_rank)


def _mean(curves: Curves, times: Array, basis: Sections, features: Array, exact: bool, mean: str) -> Mean:
    """Kernel ridge regression. The constant is free of the penalty, unless μ ⊗ μ must lie in the RKHS."""
    level = 0.0
    if mean == "center":
        level = float(curves.values.mean(dtype=float) if np.ptp(curves.values) else curves.values[0])
    scale = float(2.0 ** np.frexp(abs(curves.values.astype(float) - level).max() or 1.0)[1])
    centre = Centre(level=level, scale=scale, coefficients=np.zeros(basis.size))
    values = centre.residuals(curves.values, features)
    if mean == "zero":
        return Mean(centre=centre, weights=np.zeros(len(times)), values=values, residuals=values)
    centre, penalty = mean_of_features(features, curves, basis.roughness, centre, MEAN_GRID)
    if exact:
        residuals = centre.residuals(curves.values, features)
        weights = residuals / penalty
    else:
        weights = _ridge(basis.kernel, times, values, penalty, features)
        residuals = values - basis.kernel.apply(times, times, weights)
    return Mean(centre=centre, weights=weights, values=values, residuals=residuals)


class Pairs:
    """Symmetric block-diagonal matrices with a zero diagonal, packed as their entries above it."""

    def __init__(self, offsets: Array) -> None:
        self.blocks = Blocks(offsets)
        rows, columns = self.blocks.entries()
        self.upper = np.flatnonzero(rows < columns)
        self.rows = rows[self.upper]
        self.columns = columns[self.upper]
        self.lower = self.blocks.diagonal[self.columns] + self.rows - self.columns

    def products(self, values: Array) -> Array:
        """𝒪(y ⊙ y), times √2 so that packing keeps its norm."""
        return np.sqrt(2) * values[self.rows] * values[self.columns]

    def unpack(self, packed: Array) -> Array:
        flat = np.zeros(self.blocks.size, packed.dtype)
        flat[self.upper] = flat[self.lower] = packed
        return flat

    def matrix(self, packed: Array) -> sparse.csr_array:
        half = sparse.csr_array((packed, (self.rows, self.columns)), shape=(self.blocks.rows, self.blocks.rows))
        return half + half.T


def _pair_bytes(curves: Curves, method: KrylovSettings) -> float:
    """The memory for the Lanczos basis, which takes half a block-diagonal matrix a step, and for the work vectors."""
    return 8 * np.square(curves.counts, dtype=float).sum() * (0.6 * min(method.steps, 200) + 10)


def _require_pairs(curves: Curves, method: KrylovSettings) -> None:
    pairs = np.square(curves.counts, dtype=float).sum()
    panels = 16 * thread_count() * len(curves.values) * float(curves.counts.max())
    require_memory(_pair_bytes(curves, method) + panels, f"this kernel on {pairs:,.0f} pairs of points", INSTEAD)


def _operator(kernel: KernelSpace, curves: Curves, times: Array, method: KrylovSettings) -> tuple[LinearOperator, str]:
    sweep = _sweep_of(kernel, times)
    if sweep and method.engine == "auto":
        return MaternKhatriRao(*sweep, curves.offsets, times), "sweep"
    dtype = curves.values.dtype if method.engine == "blocks" else np.dtype(float)
    store = dtype.itemsize * float(len(times)) ** 2 + _pair_bytes(curves, method) < available_memory() / 2
    return KernelKhatriRao(kernel, curves.offsets, times, store=store, dtype=dtype), "blocks" if store else "tiles"


def _system(curves: Curves, basis: Sections, features: Array, folds: Array | None, method: KrylovSettings) -> System:
    if not moments_pay(basis, curves, method):
        return FeatureSystem(np.ascontiguousarray(features), curves.values, curves.counts, folds)
    sums = MomentSums.of(curves, basis, folds, Centre(0.0, 1.0, np.zeros(basis.size)))
    return MomentSystem(sums.layout, sums.second[:, 0] - sums.second[:, 1])


def _ridge(kernel: KernelSpace, times: Array, values: Array, penalty: float, features: Array) -> Array:
    """Solve (K + ηI) a = y by conjugate gradients, preconditioned by the truncated factor."""
    core = linalg.cho_factor(features.T @ features + penalty * np.eye(features.shape[1]))
    shape = (len(times), len(times))
    system = LinearOperator(shape, lambda a: kernel.apply(times, times, a) + penalty * a, dtype=float)
    inverse = LinearOperator(shape, lambda r: r - features @ linalg.cho_solve(core, r @ features), dtype=float)
    return cg(system, values, rtol=1e-12, maxiter=500, M=inverse)[0]
