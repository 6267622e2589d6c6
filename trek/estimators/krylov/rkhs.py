"""`Krylov` in a reproducing kernel Hilbert space, on the cheapest action of K ⊙ K that is exact to rounding."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg

from trek._util.arrays import Array
from trek._util.memory import available_memory, require_memory
from trek._util.threads import thread_count
from trek.data.curves import Curves
from trek.estimators.estimate import Estimate, Surface
from trek.estimators.krylov.dictionary import dense_estimate, mean_of_features, moments_pay, run
from trek.estimators.krylov.problems import NORMAL, FactorProblem, PairProblem
from trek.estimators.methods import Krylov
from trek.operators import Blocks, KernelKhatriRao, LaplacianKhatriRao
from trek.operators.moments.summing import Centre
from trek.operators.moments.sums import Sums
from trek.operators.normal import FeatureSystem, MomentSystem, System
from trek.spaces.domain import Box
from trek.spaces.kernels import KernelSpace, LaplacianKernel, MaternKernel
from trek.spaces.sections import Sections, factor

MEAN_GRID = 10.0 ** np.arange(-5, 4.1, 0.25)
INSTEAD = "B-splines (or, with engine='auto', a Gaussian kernel of moderate gamma) need little, or fit fewer curves"


def estimate(curves: Curves, kernel: KernelSpace, box: Box, folds: Array | None, method: Krylov, mean: str) -> Estimate:
    times, solver = curves.times.astype(float), method.solver or "minres"
    if isinstance(kernel, MaternKernel) and kernel.nu == 0.5:
        kernel = LaplacianKernel(kernel.gamma)
    sweeps = isinstance(kernel, LaplacianKernel) and times.ndim == 1
    if method.engine == "blocks":
        _require_pairs(curves, method)
    basis, exact = factor(kernel, times, box, 64 if sweeps else 400)
    points, pairs = float(len(times)), np.square(curves.counts, dtype=float).sum()
    by_factor = points * basis.size * (basis.size + min(basis.size, pairs / points))  # multiplications an action
    by_pairs = 200 * pairs if sweeps else points * pairs
    low_rank = exact and method.engine == "auto" and solver not in NORMAL and (basis.size <= 64 or by_factor < by_pairs)
    if not low_rank:
        _require_pairs(curves, method)
    if not exact:
        basis = basis.leading(min(basis.size, 64 * times.ndim))
    require_memory(24 * points * basis.size, f"a factor of rank {basis.size} at {points:,.0f} points", INSTEAD)

    # The mean is the same for every engine. The constant is free of the penalty, unless μ ⊗ μ must lie in the RKHS.
    features = basis(times)
    level = float(curves.values.mean(dtype=float)) if mean == "center" and np.ptp(curves.values) else 0.0
    level = float(curves.values[0]) if mean == "center" and not np.ptp(curves.values) else level
    scale = float(2.0 ** np.frexp(abs(curves.values.astype(float) - level).max() or 1.0)[1])
    fitted = nothing = Centre(level, scale, np.zeros(basis.size))
    values = residuals = nothing.residuals(curves.values, features)
    weights = np.zeros(len(times))  # of the mean, on the sections at every observation
    if mean != "zero":
        fitted, penalty = mean_of_features(features, curves, basis.roughness, nothing, MEAN_GRID)
        residuals = fitted.residuals(curves.values, features)
        weights = residuals / penalty
        if not exact:
            weights = _ridge(kernel, times, values, penalty, features)
            residuals = values - kernel.apply(times, times, weights)
    data = values if mean == "plugin" else residuals

    if low_rank:
        problem = FactorProblem(
            _system(curves.with_values(data), basis, features, folds, method),
            basis,
            solver,
            fitted.coefficients if mean == "plugin" else None,
        )
        result = dense_estimate(problem, basis, fitted, method, mean, "low-rank")
    else:
        pairing = Pairs(curves.offsets)
        operator, engine = _operator(kernel, curves, times, sweeps and method.engine == "auto", method)
        plugin = (
            (pairing.products(values - residuals), float(weights @ (values - residuals))) if mean == "plugin" else None
        )
        by_pair = None if folds is None else folds[pairing.blocks.owner[pairing.rows]]
        products = pairing.products(data).astype(operator.dtype)
        action = PairProblem(
            lambda x: operator.matvec(pairing.unpack(x))[pairing.upper], products, by_pair, solver, plugin
        )
        surface = Surface(Sections(kernel, times, box), level, scale * weights, None, mean == "plugin")
        result, packed = run(action, method, scale, engine, surface)
        result = replace(result, surface=replace(surface, matrix=pairing.matrix(packed / np.sqrt(2))))
    return replace(result, residuals=Curves(times, scale * residuals, curves.offsets.copy()))


class Pairs:
    """Symmetric block-diagonal matrices with a zero diagonal, packed as their entries above it."""

    def __init__(self, offsets: Array) -> None:
        self.blocks = Blocks(offsets)
        rows, columns = self.blocks.entries()
        self.upper = np.flatnonzero(rows < columns)
        self.rows, self.columns = rows[self.upper], columns[self.upper]
        self.lower = self.blocks.diagonal[self.columns] + self.rows - self.columns

    def products(self, values: Array) -> Array:
        """𝒪(y ⊙ y), times √2 so that packing keeps its norm."""
        return np.sqrt(2) * values[self.rows] * values[self.columns]

    def unpack(self, packed: Array) -> Array:
        flat = np.zeros(self.blocks.size, packed.dtype)
        flat[self.upper] = flat[self.lower] = packed
        return flat

    def matrix(self, packed: Array) -> Any:
        half = sparse.csr_array((packed, (self.rows, self.columns)), shape=(self.blocks.rows, self.blocks.rows))
        return half + half.T


def _pair_bytes(curves: Curves, method: Krylov) -> float:
    """The Lanczos basis, half a block-diagonal matrix a step, and the indices and work vectors."""
    return 8 * np.square(curves.counts, dtype=float).sum() * (0.6 * min(method.steps, 200) + 10)


def _require_pairs(curves: Curves, method: Krylov) -> None:
    pairs = np.square(curves.counts, dtype=float).sum()
    panels = 16 * thread_count() * len(curves.values) * float(curves.counts.max())
    require_memory(_pair_bytes(curves, method) + panels, f"this kernel on {pairs:,.0f} pairs of points", INSTEAD)


def _operator(kernel: Any, curves: Curves, times: Array, sweep: bool, method: Krylov) -> tuple[LinearOperator, str]:
    if sweep:
        return LaplacianKhatriRao(kernel.gamma, curves.offsets, times), "sweep"
    dtype = curves.values.dtype if method.engine == "blocks" else np.dtype(float)
    store = dtype.itemsize * float(len(times)) ** 2 + _pair_bytes(curves, method) < available_memory() / 2
    return KernelKhatriRao(kernel, curves.offsets, times, store=store, dtype=dtype), "blocks" if store else "tiles"


def _system(curves: Curves, basis: Sections, features: Array, folds: Array | None, method: Krylov) -> System:
    if not moments_pay(basis, curves, method):
        return FeatureSystem(np.ascontiguousarray(features), curves.values, curves.counts, folds)
    sums = Sums.of(curves, basis, folds, Centre(0.0, 1.0, np.zeros(basis.size)))
    return MomentSystem(sums.layout, sums.second[:, 0] - sums.second[:, 1])


def _ridge(kernel: KernelSpace, times: Array, values: Array, penalty: float, features: Array) -> Array:
    """Solve (K + ηI) a = y by conjugate gradients, preconditioned by the truncated factor."""
    core = linalg.cho_factor(features.T @ features + penalty * np.eye(features.shape[1]))
    shape = (len(times), len(times))
    system = LinearOperator(shape, lambda a: kernel.apply(times, times, a) + penalty * a, dtype=float)
    inverse = LinearOperator(shape, lambda r: r - features @ linalg.cho_solve(core, r @ features), dtype=float)
    return cg(system, values, rtol=1e-12, maxiter=500, M=inverse)[0]
