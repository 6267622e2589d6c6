"""Expected paths in a large basis, without factoring a p × p matrix for each design.

The estimated covariance C is dense, but it is close to the mixed model's C₀, under which conditioning is banded. With
Δ = C − C₀, and with a₀ = ΦᵀΩ₀⁻¹r and A₀ = ΦᵀΩ₀⁻¹Φ taken under C₀, the expected coefficients of a curve are

    E[c | y] − mean = Ca,    where (I + A₀Δ) a = a₀.

Conjugate gradients solve this in some ten steps, of p² each (Gratton and Tshimanga 2009). For repeats, C acts on each
curve's a through the covariance within subjects, and on the subject's Σa through the covariance between subjects.
"""

import numpy as np

from trek._util.arrays import Array
from trek.data.curves import Curves
from trek.estimators.batches import Batch
from trek.estimators.conditioning import Posterior
from trek.estimators.estimate import Estimate
from trek.estimators.prior import Prior

TOLERANCE = 1e-7  # the tolerance of the residual, in units of the posterior sds


def are_banded(estimate: Estimate, curves: Curves) -> bool:
    """Whether `expected` applies. It does not for counts and censored values, whose sites must be found under C."""
    return estimate.mixed is not None and estimate.surface.basis.large and estimate.families.all_exact(curves)


def expected(estimate: Estimate, curves: Curves, functionals: Array, part: str) -> Array:
    """Each row of `functionals` times a `part` of each curve's E[c | y] − mean: (curves, functionals)."""
    prior = Prior.banded(estimate)
    known: dict[tuple[int, int], tuple[Array, Array]] = {}  # the `_responses` of each design and number of repeats

    def of_batch(posterior: Posterior) -> Array:
        batch = posterior.batch
        duals = posterior.latent.remainder.times(posterior.remainders)
        subjects = batch.nesting.subjects if batch.nesting else np.arange(len(batch.places))
        if len(batch.copies) > 1 or subjects.max() < 2 * len(functionals):
            return np.asarray((functionals @ _covariance(estimate, batch, _solve(estimate, posterior, duals), part)).T)
        few = batch.places[subjects < max(len(functionals), 1)]
        key = int(curves.designs[few[0]]), len(few)
        if key not in known:
            known[key] = _responses(estimate, prior.posterior(curves, few), functionals, part)
        own, common = known[key]
        return np.asarray(own.T @ duals + _by_subject(batch, common.T @ duals)).T

    return prior.by_curve(of_batch, curves, len(functionals))


def _responses(estimate: Estimate, posterior: Posterior, functionals: Array, part: str) -> tuple[Array, Array]:
    """For curves of one design, the matrices that take a curve's a₀, and its subject's sum of them, to the functionals.

    Since C(I + A₀Δ)⁻¹ = (I + ΔA₀)⁻¹C, it is enough to solve for the functionals. Each takes the place of one subject.
    """
    batch = posterior.batch
    subjects = batch.nesting.subjects if batch.nesting else np.arange(len(batch.places))
    members = np.argsort(subjects, kind="stable").reshape(subjects.max() + 1, -1)[: len(functionals)]
    columns = np.zeros((functionals.shape[1], len(subjects)))
    columns[:, members[:, 0]] = functionals.T
    images = _covariance(estimate, batch, columns, part)
    images -= _excess(estimate, posterior, _solve(estimate, posterior, posterior.information_times(images)))
    return images[:, members[:, 0]] - images[:, members[:, -1]], images[:, members[:, -1]]


def _by_subject(batch: Batch, values: Array) -> Array:
    """Give each curve the sum over its subject's curves."""
    return batch.by_subject(values)[..., batch.nesting.subjects] if batch.nesting else values


def _covariance(estimate: Estimate, batch: Batch, duals: Array, part: str = "total") -> Array:
    """The product Ca, for one `part` of the covariance C."""
    if not batch.nesting:
        return estimate.surface.apply(duals)
    within, between = estimate.levels
    product = np.zeros(duals.shape) if part == "between" else within.apply(duals)
    if part != "within":
        product += between.apply(batch.by_subject(duals))[:, batch.nesting.subjects]
    return product


def _excess(estimate: Estimate, posterior: Posterior, duals: Array) -> Array:
    """The product Δa."""
    latent, batch = posterior.latent, posterior.batch
    excess = _covariance(estimate, batch, duals) - latent.within(duals)
    return excess - latent.between(_by_subject(batch, duals)) if batch.nesting else excess


def _solve(estimate: Estimate, posterior: Posterior, start: Array) -> Array:
    """(I + A₀Δ)⁻¹ times each column, as the solution of (A₀⁻¹ + Δ)(a − a₀) = −Δa₀ with the preconditioner A₀."""

    def inner(one: Array, other: Array) -> Array:
        return _by_subject(posterior.batch, np.einsum("pn,pn->n", one, other))

    solution = start.copy()
    residual = -_excess(estimate, posterior, start)
    direction, preimage = np.zeros((2, *start.shape))  # d and A₀⁻¹d
    last = np.ones(start.shape[1])
    for _ in range(len(start)):
        preconditioned = posterior.information_times(residual)
        size = inner(residual, preconditioned)
        going = size > TOLERANCE**2
        if not going.any():
            break
        direction = preconditioned + size / last * direction
        preimage = residual + size / last * preimage
        image = preimage + _excess(estimate, posterior, direction)
        length = going * size / np.where(going, inner(direction, image), 1)
        solution += length * direction
        residual -= length * image
        last = np.where(going, size, np.inf)
    return solution
