"""Variational EM: the start, one step, and the loop."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from trek._util import banded
from trek._util.arrays import Array, whitener
from trek._util.records import total
from trek.estimators.likelihood.curvewise import Design, Posterior
from trek.estimators.likelihood.functions import Function
from trek.estimators.likelihood.objective import Data, Evaluation, PointInformation
from trek.estimators.likelihood.parameters import Parameters, Structure
from trek.estimators.likelihood.priors import newton_step

START_NOISE = 0.02  # of the variance: so little that the first paths show all that the curves share
START_REMAINDER = 0.3  # of the variance; the factors begin with all of it
START_STEPS = 3  # on the smoothness of each function, before the first iteration
FADED = 1.0  # wᵀHw, in units of the deviance, below which a factor is dropped
SETTLING = 4  # steps in which a factor may find its direction before it must pay for itself
CG_STEPS = 4  # on μ and W; they need not be solved exactly while the scores still move
SLACK = 0.1  # of the tolerance, by which a step may raise the objective: the steps on θ are not exact
SUDDEN = 20  # times the tolerance: a small gain just after so large a one is a step that overshot, not the end
DAMPINGS = 3  # ever shorter steps on θ that are tried before θ is held


def start(structure: Structure, data: Data, theta: Array, coefficients: Array, rank: int) -> Parameters:
    """The effects and the factors begin as the regression and the components of the curves, roughly smoothed."""
    free = replace(structure, remainder=structure.remainder or structure.factors)
    assert free.remainder is not None
    at = Parameters(
        functions=coefficients[:, None],
        priors=[theta],
        exposure=np.array([float(data.points)]),
        remainder=free.remainder.hyperprior.centre,
        noise=np.log(START_NOISE) * structure.noise.level,
    )
    designs = [Design(free, batch, at) for batch in data.sample]
    deviations = np.concatenate([Posterior(design, at, np.zeros(1)).coefficients for design in designs]) - coefficients
    covariates = np.concatenate([batch.covariates for batch in data.sample])
    effects = np.linalg.lstsq(covariates, deviations, rcond=None)[0]
    deviations -= covariates @ effects
    gram = banded.dense(total(design.gram.sum(axis=0, keepdims=True) for design in designs))[0]
    gram *= START_NOISE / data.points
    gram += 1e-6 * structure.basis.gram / structure.basis.measure  # so that it has full rank between the visits
    white = whitener(gram)
    whitened = deviations @ gram @ white
    variances, axes = np.linalg.eigh(whitened.T @ whitened / len(whitened))
    variances = np.maximum(variances[::-1][:rank], 1e-8)  # a factor of zero could never move
    factors = white @ axes[:, ::-1][:, :rank] * np.sqrt(variances)

    if structure.remainder is None:
        at = replace(at, remainder=np.zeros(0))
    else:
        at = replace(at, remainder=at.remainder - np.log(START_REMAINDER) * structure.remainder.level)
    information = data.points * PointInformation(Design(structure, data.pilot, at), data.multiplicity).matrix
    priors = [theta]
    columns = np.c_[coefficients, effects.T, factors]
    for k, variance in enumerate(np.r_[np.ones(len(effects)), variances], 1):
        family = structure.family(k)
        function = Function(structure, k, family.hyperprior.centre - np.log(variance) * family.level, information)
        for _ in range(START_STEPS):
            function = function.adapted(information @ columns[:, k])
        priors.append(function.theta)
    exposure = np.full(len(priors), float(data.points))
    return replace(at, functions=columns, priors=priors, exposure=exposure, known=1 + len(effects))


def update_functions(now: Evaluation, adapt: bool, mean_only: bool = False) -> Parameters:
    """The M-step for μ and W, or for μ and the sizes of W. With `adapt`, each first chooses its smoothness anew."""
    columns = now.at.functions
    slopes = now.sums.function_slopes
    functions = now.functions
    if adapt:
        functions = [
            function.adapted(function.information @ column - slope)
            for function, column, slope in zip(functions, columns.T, slopes.T, strict=True)
        ]
    columns = columns + _newton_change(now, functions, mean_only)
    return _standardized(now, functions, columns)


def pruned(now: Evaluation, at: Parameters, settled: bool) -> Parameters:
    """Without the factors that have faded, and once they are `settled`, those that gain less than they cost."""
    if now.structure.rank is not None:
        return at
    keep = at.exposure * (at.functions * (now.per_point.matrix @ at.functions)).sum(axis=0) > FADED
    if settled:
        prices = [
            function.price(now.at.functions[:, function.k], now.data.points) for function in now.functions[at.known :]
        ]
        keep[at.known :] &= now.sums.gains > prices
    keep[: at.known] = True
    priors = list(compress(at.priors, keep))
    return replace(at, functions=at.functions[:, keep], priors=priors, exposure=at.exposure[keep])


def _newton_change(now: Evaluation, functions: list[Function], mean_only: bool) -> Array:
    """Conjugate gradients on the normal equations of μ and W, preconditioned by the posterior covariances."""
    shape = now.at.functions.shape
    moving = np.array([not mean_only or function.k < now.at.known for function in functions])

    def with_priors(columns: Array) -> Array:
        return np.stack(
            [function.prior_times(column) for function, column in zip(functions, columns.T, strict=True)], 1
        )

    def hessian(flat: Array) -> Array:
        change = flat.reshape(shape)
        return ((now.hessian_times(change) + with_priors(change)) * moving).ravel()

    def preconditioner(flat: Array) -> Array:
        columns = flat.reshape(shape).T
        return np.stack(
            [function.solve(column) for function, column in zip(functions, columns, strict=True)], 1
        ).ravel()

    slopes = ((now.sums.function_slopes + with_priors(now.at.functions)) * moving).ravel()
    operator, inverse = (LinearOperator((len(slopes),) * 2, each, dtype=float) for each in (hessian, preconditioner))
    return np.asarray(cg(operator, -slopes, rtol=1e-8, maxiter=CG_STEPS, M=inverse)[0]).reshape(shape)


def _standardized(now: Evaluation, functions: list[Function], columns: Array) -> Parameters:
    """Parameter expansion (Liu, Rubin and Wu 1998): trade scores against functions, leaving every path as it is.

    This centres the scores, decorrelates them and scales them to unit variance, as far as the priors agree.
    EM alone moves very slowly in these directions.
    """
    structure = now.structure
    count = now.sums.curves
    moments = np.stack([now.sums.moments, now.sums.exposure])
    priors = [function.theta for function in functions]
    for k, function in enumerate(functions):
        # Function k takes up a_l times each other factor l, and score l gives up a_l times score k.
        others = np.flatnonzero((np.arange(len(functions)) != k) & (np.arange(len(functions)) >= now.at.known))
        roughness = columns.T @ function.prior_times(columns)
        cross = moments[0, others, k] + now.doubt[others] * moments[1, others, k]
        own = moments[0, k, k] + now.doubt[others] * moments[1, k, k]
        shear = np.linalg.solve(roughness[np.ix_(others, others)] + np.diag(own), cross - roughness[others, k])
        columns[:, k] += columns[:, others] @ shear
        change = np.eye(len(functions))
        change[others, k] = -shear
        if k >= now.at.known:
            if structure.learns_prior(k):  # the prior grows with the factor, at no cost
                variance = moments[0, k, k] / count
                priors[k] = priors[k] - np.log(variance) * structure.factors.level
            else:
                square = moments[0, k, k] + now.doubt[k] * moments[1, k, k]
                cost = columns[:, k] @ function.prior_times(columns[:, k])
                variance = 2 * square / (count + np.sqrt(count**2 + 4 * cost * square))
            columns[:, k] *= np.sqrt(variance)
            change[k, k] = 1 / np.sqrt(variance)
        moments = change @ moments @ change.T
    return replace(now.at, functions=columns, priors=priors, exposure=moments[1].diagonal())


@dataclass
class Iteration:
    """The state of the loop, and its record."""

    now: Evaluation
    budget: int  # of steps
    damping: float = 0.0  # Levenberg's, for θ
    history: list[tuple[float, float, float]] = field(default_factory=list)  # deviance a point, penalty, noise

    def run(self, tolerance: float, mean_only: bool = False) -> bool:
        """Step until one gains less than `tolerance` and keeps every factor. False if the budget runs out first."""
        gain = 0.0
        while len(self.history) < self.budget:
            last_gain = gain
            before = self.now
            self.now = self._step(SLACK * tolerance, mean_only)
            sums = self.now.sums
            points = self.now.data.points
            self.history.append((sums.deviance / points, self.now.penalty, sums.noise.sum() / points))
            gain = before.objective - self.now.objective
            if gain < tolerance and last_gain < SUDDEN * tolerance and self.now.at.rank == before.at.rank:
                return True
        return False

    def _step(self, slack: float, mean_only: bool) -> Evaluation:
        """A bold step if one lowers the objective, or else one of plain EM, with every θ held.

        EM cannot raise the objective, so if that fails too, the fit is at an optimum as far as rounding can tell.
        """
        now = self.now
        with suppress(np.linalg.LinAlgError):  # a step so wild that a matrix is no longer positive definite
            after = None if mean_only else self._bold_step(slack)
            if after is not None:
                return after
        with suppress(np.linalg.LinAlgError):
            after = Evaluation(now.structure, now.data, update_functions(now, adapt=False, mean_only=mean_only))
            if after.objective < now.objective + slack:
                return after
        return now

    def _bold_step(self, slack: float) -> Evaluation | None:
        """Move everything at once. The damping falls after a success and rises faster after a failure."""
        now = self.now
        split = len(now.at.remainder)
        at = pruned(now, update_functions(now, adapt=True), settled=len(self.history) >= SETTLING)
        for _ in range(DAMPINGS):
            step = newton_step(now.gradient, now.hessian, self.damping)
            trial = replace(at, remainder=at.remainder + step[:split], noise=at.noise + step[split:])
            after = Evaluation(now.structure, now.data, trial)
            if after.objective < now.objective + slack:
                self.damping /= 2
                return after
            curvature_along_step = float(abs(now.gradient @ step) / (step @ step or 1))
            self.damping = 4 * self.damping + curvature_along_step
        return None
