"""A fitted model as the prior of a curve, and what the curve's own points then say about it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from trek._util.arrays import Array, slices
from trek._util.errors import DataError
from trek._util.progress import progress, report
from trek._util.threads import threaded
from trek.data.clock import Clock
from trek.data.covariates import design_matrix
from trek.data.curves import Curves
from trek.estimators.conditioning import Conditional
from trek.estimators.contamination import Contamination
from trek.estimators.estimate import Effects, Noise, Surface
from trek.fpca.deletion import Deletions
from trek.spaces.domain import Box
from trek.spaces.stacked import outcome_number

T = TypeVar("T")
LEAST_NOISE = 1e-300  # stands in for a variance of zero
DOUBTED = 0.5  # the probability of a gross error above which a point gets no weight
NO_WEIGHT = 1e-100
MOST_LEVERAGE = 0.8  # a curve that makes a factor by itself, or a new one beyond all others, counts as this
GROUP_COST = 2e6  # in multiplications: the least that curves of one design must save to be a group of their own
NOISE_SHARES = (-18, 0)  # the range of log(σ² / total variance) that is searched


@dataclass(frozen=True, eq=False)
class Group:
    """Curves with equally many points, r, less their mean and divided by the noise's sd."""

    places: Array  # (n,), among all the curves
    loadings: Array  # F = ΦW: (n, r, k), or (1, r, k) if all have the same times
    values: Array  # (n, r)
    log_noise: float  # Σ log σ²(t_ij)

    @property
    def information(self) -> Array:
        return self.loadings.transpose(0, 2, 1) @ self.loadings

    @property
    def projections(self) -> Array:
        if len(self.loadings) == 1:
            return self.values @ self.loadings[0]
        return (self.values[:, None] @ self.loadings)[:, 0]

    def condition(self) -> Conditional:
        return Conditional(self.information.transpose(1, 2, 0), self.projections.T)

    def roots(self) -> Array:
        """R, with RᵀR the covariance of a curve's scores: (n, k, k) or (1, k, k)."""
        return np.ascontiguousarray(self.condition().root.transpose(2, 0, 1))

    def distances(self, scores: Conditional) -> Array:
        """Each curve's squared Mahalanobis distance from the mean."""
        return np.maximum(np.square(self.values).sum(axis=1) - scores.explained, 0)

    def deletions(self) -> Deletions:
        return Deletions(self.loadings, self.values)


@dataclass(frozen=True, eq=False)
class Prior:
    """X(t) = μ(t) + φ(t)ᵀ(Bx + Wξ) with covariates x and ξ ~ N(0, I), seen with noise."""

    surface: Surface
    factor: Array  # W
    noise: Noise
    box: Box
    clock: Clock
    effects: Effects | None
    contamination: Contamination | None
    leading: int  # the number of components that were fitted freely
    curves: int  # to which they were fitted

    def leverages(self, scores: Array) -> Array:
        """The say that curves with these scores have on the mean and the leading components."""
        return np.minimum((1 + np.square(scores[:, : self.leading]).sum(axis=1)) / self.curves, MOST_LEVERAGE)

    def residuals(self, curves: Curves, outside: str) -> Curves:
        """The `centred` curves without their doubted points."""
        centred = self.centred(curves, outside)
        doubted = self.doubts(centred) > DOUBTED
        if doubted.all():  # curves need some point, so these stay, with no weight to speak of
            return replace(centred, values=np.zeros(len(doubted)), weights=np.full(len(doubted), NO_WEIGHT))
        return centred.without(doubted)

    def doubts(self, centred: Curves) -> Array:
        """For each point, the probability that it is a gross error."""
        probabilities = np.zeros(len(centred.values))
        if self.contamination is not None:
            sizes, aside = self.studentized(centred, self.contamination)
            probabilities[aside] = self.contamination.probability(sizes[aside])
        return probabilities

    def studentized(self, centred: Curves, law: Contamination) -> tuple[Array, Array]:
        """The size of each point's deletion residual, and whether the others of its curve contradict it."""

        def part(group: Group) -> Array:
            return np.stack(group.deletions().studentized(law, self.leverages), axis=2)

        sizes, aside = self.scatter(part, centred, 2).T
        return sizes, (aside > 0) & ~np.isin(0 if centred.outcome is None else centred.outcome, law.spared)

    def doubted(self, curves: Curves) -> Array:
        """Which points get no weight."""
        return self.doubts(self.centred(curves, "clip")) > DOUBTED

    def centred(self, curves: Curves, outside: str) -> Curves:
        """Curves on the model's clock and within its domain, less its mean. The methods below take these."""
        times = self.box.admit(self.clock.convert(curves.times, curves.clock), outside, curves).copy()
        placed = Curves(
            times,
            curves.values,
            curves.offsets.copy(),
            curves.ids,
            weights=None if curves.weights is None else curves.weights.copy(),
            outcome=self._outcome_numbers(curves),
            covariates=curves.covariates,
        )
        owners = curves.owners
        covariates = self.covariates(curves)

        def means(part: slice) -> Array:
            return self.mean(placed.points[part], covariates[owners[part]])

        return placed.with_values(curves.values - np.concatenate([*threaded(means, [*slices(len(times), 16)])]))

    def covariates(self, curves: Curves) -> Array:
        """x of each curve."""
        return design_matrix(self.effects.terms if self.effects else (), curves)

    def mean(self, points: Array, covariates: Array) -> Array:
        """At each point, with its own row of the covariates' terms."""
        mean = self.surface.mean(points)
        if self.effects is None:
            return mean
        return np.asarray(
            mean + (self.surface.basis.combine(points, self.effects.coefficients) * covariates).sum(axis=1)
        )

    def _outcome_numbers(self, curves: Curves) -> Array | None:
        """The outcome of each point, as the model counts them."""
        names = self.surface.outcomes
        if curves.outcome is None:
            if len(names) > 1:
                raise DataError(f"the model has the outcomes {list(names)}, but these curves name none")
            return np.zeros(len(curves.values), dtype=np.int64) if names else None
        numbers = np.zeros(len(curves.outcomes), dtype=np.int64)
        for own in np.unique(curves.outcome):
            numbers[own] = outcome_number(names, curves.outcomes[own])
        return numbers[curves.outcome]

    def map(self, function: Callable[[Group], T], residuals: Curves) -> Iterator[tuple[Array, T]]:
        """The places of one group of curves after another, with `function` of it, computed on threads."""

        def work(part: tuple[Array, bool]) -> tuple[Array, T]:
            return part[0], function(self._group(residuals, *part))

        with progress("conditioning", len(residuals)) as stage:
            for places, result in threaded(work, list(self._parts(residuals))):
                stage.done += len(places)
                report(f"curve {stage.done:,} of {stage.total:,}")
                yield places, result

    def gather(self, function: Callable[[Group], Array], residuals: Curves, *shape: int) -> Array:
        """The same as one array, with an entry of `shape` for each curve."""
        out = np.empty((len(residuals), *shape))
        for places, result in self.map(function, residuals):
            out[places] = result
        return out

    def scatter(self, function: Callable[[Group], Array], residuals: Curves, *shape: int) -> Array:
        """The same with an entry of `shape` for each point."""
        out = np.empty((len(residuals.values), *shape))
        for places, result in self.map(function, residuals):
            out[residuals.offsets[places, None] + np.arange(result.shape[1])] = result
        return out

    def _parts(self, curves: Curves) -> Iterator[tuple[Array, bool]]:
        """The places of the curves of each group, and whether they share their times and weights."""
        counts = curves.counts
        rank = self.factor.shape[1]
        _, design, copies = np.unique(curves.designs, return_inverse=True, return_counts=True)
        savings = (copies[design] - 1) * (counts + rank) * rank**2.0
        shared = (savings > GROUP_COST) | (len(copies) == 1)
        labels = np.where(shared, -1 - design, counts)
        order = np.argsort(labels, kind="stable")
        for places in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
            same = bool(shared[places[0]])
            width = (counts[places[0]] + rank) * (1 if same else rank)
            yield from ((places[part], same) for part in slices(len(places), width))

    def _group(self, curves: Curves, places: Array, shared: bool) -> Group:
        count = int(curves.offsets[places[0] + 1] - curves.offsets[places[0]])
        rows = curves.offsets[places, None] + np.arange(count)
        designs = rows[:1] if shared else rows
        times = curves.points[designs.ravel()]
        variances = np.maximum(self.noise(times), LEAST_NOISE).reshape(designs.shape)
        if curves.weights is not None:
            variances = variances / curves.weights[designs]
        loadings = self.surface.basis.combine(times, self.factor).reshape(*designs.shape, self.factor.shape[1])
        return Group(
            places=places,
            loadings=loadings / np.sqrt(variances)[:, :, None],
            values=curves.values[rows] / np.sqrt(variances),
            log_noise=float(np.log(variances).sum() * len(rows) / len(designs)),
        )

    def deviance(self, curves: Curves) -> float:
        """−2 log-likelihood, up to a constant."""

        def part(group: Group) -> float:
            scores = group.condition()
            return float(group.distances(scores).sum() + scores.log_determinant.sum() + group.log_noise)

        return sum(value for _, value in self.map(part, self.centred(curves, "clip")))

    def product_loss(self, residuals: Curves) -> float:
        """Σ (y_ij y_ik − Σ(t_ij, t_ik))² over j ≠ k, less the same for Σ = 0."""

        def part(group: Group) -> float:
            copies = len(group.values) / len(group.loadings)
            every = copies * np.square(group.information).sum() - 2 * np.square(group.projections).sum()
            variances = np.square(group.loadings).sum(axis=2)
            return float(every - (variances * (variances - 2 * group.values**2)).sum())

        return sum(value for _, value in self._unweighted().map(part, residuals))

    def likeliest_noise(self, residuals: Curves) -> float:
        """The constant σ² of greatest likelihood. In the eigenvectors of each FᵀF, a trial of σ² costs O(k) a curve."""
        from scipy.optimize import minimize_scalar

        points = len(residuals.values)
        variance = float(residuals.values @ residuals.values) / points
        if not variance:
            return 0.0

        def diagonalized(group: Group) -> Array:
            spectra, axes = np.linalg.eigh(group.information / variance)
            along = np.square(group.projections[:, None] / variance @ axes)[:, 0]
            return np.stack(np.broadcast_arrays(np.maximum(spectra, 0), along), axis=1)

        spectra, along = self._unweighted().gather(diagonalized, residuals, 2, self.factor.shape[1]).swapaxes(0, 1)

        def deviance(log_share: float) -> float:
            share = np.exp(log_share)
            misfit = points - (along / (spectra + share)).sum()
            return float(points * log_share + np.log1p(spectra / share).sum() + misfit / share)

        return float(np.exp(minimize_scalar(deviance, bounds=NOISE_SHARES, options={"xatol": 1e-8}).x) * variance)

    def _unweighted(self) -> "Prior":
        return replace(self, noise=Noise(average=1.0))
