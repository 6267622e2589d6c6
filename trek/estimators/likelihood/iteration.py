"""Variational EM: the start, one step, and the loop."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from trek._util import banded, stacks
from trek._util.arrays import Array
from trek._util.progress import report
from trek._util.records import total
from trek.estimators.likelihood.curvewise import Design, Posterior, Remainder
from trek.estimators.likelihood.functions import Functions
from trek.estimators.likelihood.objective import Data, Evaluation
from trek.estimators.likelihood.parameters import Parameters, Structure
from trek.estimators.likelihood.priors import newton_step

START_NOISE = 0.02  # of the variance: so little that the first paths show all that the curves share
START_REMAINDER = 0.3  # of the variance; the factors begin with all of it
START_STEPS = 3  # on the smoothness of each function, before the first iteration
FADED = 1.0  # wᵀHw, in units of the deviance, below which a factor is dropped
SETTLING = 4  # steps in which a factor may find its direction before it must pay for itself
CG_STEPS = 4  # on μ and W; they need not be solved exactly while the scores still move
CG_SHARE = 0.003  # of the first gain that conjugate gradients foresee: they stop when only so much is left
SLACK = 0.1  # of the tolerance, by which a step may raise the objective: the steps on θ are not exact
SUDDEN = 20  # times the tolerance: a small gain just after so large a one is a step that overshot, not the end
DAMPINGS = 3  # ever shorter steps on θ that are tried before θ is held


def start(
    structure: Structure, data: Data, theta: Array, coefficients: Array, rank: int, roughness: float = 1.0
) -> Parameters:
    """The effects and the factors begin as the regression and the components of the curves, each smoothed by itself.

    The prior under which they are smoothed has `roughness` times the typical variance.
    """
    free = replace(structure, remainder=structure.remainder or structure.functions)
    assert free.remainder is not None
    at = Parameters(
        functions=coefficients[:, None],
        priors=theta[None],
        exposure=np.array([float(data.points)]),
        remainder=free.remainder.hyperprior.centre,
        noise=np.log(START_NOISE) * structure.noise.level,
    )
    remainder = Remainder(free, at.remainder - np.log(roughness) * free.remainder.level)
    designs = [Design(free, batch, remainder, at.noise) for batch in data.sample]
    deviations = np.hstack([Posterior(design, at, np.zeros(1)).remainders for design in designs]).T
    covariates = np.hstack([batch.covariates for batch in data.sample]).T
    effects = np.linalg.lstsq(covariates, deviations, rcond=None)[0]
    deviations -= covariates @ effects
    gram = banded.dense(total(design.gram @ design.batch.copies[:, None] for design in designs))[:, :, 0]
    gram *= START_NOISE / data.points
    gram += 1e-6 * structure.basis.gram / structure.basis.measure  # so that it has full rank between the visits
    white = stacks.whitening(gram)
    whitened = deviations @ gram @ white
    if rank <= len(whitened) < len(gram):
        _, sds, axes = np.linalg.svd(whitened, full_matrices=False)
        variances = sds**2
    else:
        variances, axes = (each.T[::-1] for each in np.linalg.eigh(whitened.T @ whitened))
    variances = np.maximum(variances[:rank] / len(whitened), 1e-8)  # a factor of zero could never move
    factors = white @ axes[:rank].T * np.sqrt(variances)

    if structure.remainder is None:
        at = replace(at, remainder=np.zeros(0))
    else:
        at = replace(at, remainder=at.remainder - np.log(START_REMAINDER) * structure.remainder.level)
    per_point = data.per_point(structure, Remainder(structure, at.remainder), at.noise)
    columns = np.c_[coefficients, effects.T, factors]
    family = structure.functions
    priors = np.vstack(
        [
            theta,
            *[structure.mean_centre] * len(effects),
            family.hyperprior.centre - np.outer(np.log(variances), family.level),
        ]
    )
    exposure = np.full(len(priors), float(data.points))
    functions = Functions(structure, priors, per_point.of(exposure))
    for _ in range(START_STEPS):
        functions = functions.adapted(data.points * per_point.times(columns))
    priors = np.vstack([theta, functions.thetas[1:]])
    return replace(at, functions=columns, priors=priors, exposure=exposure, known=structure.known)


def update_functions(now: Evaluation, adapt: bool, mean_only: bool = False) -> Parameters:
    """The M-step for μ and W, or for μ and the sizes of W. With `adapt`, each first chooses its smoothness anew."""
    columns = now.at.functions
    functions = now.functions
    if adapt:
        functions = functions.adapted(now.per_point.times(columns) * now.at.exposure - now.sums.function_slopes)
    return _standardized(now, functions, columns + _newton_change(now, functions, mean_only))


def pruned(now: Evaluation, at: Parameters, settled: bool) -> Parameters:
    """Without the factors that have faded, and once they are `settled`, those that gain less than they cost."""
    if now.structure.rank is not None:
        return at
    keep = at.exposure * (at.functions * now.per_point.times(at.functions)).sum(axis=0) > FADED
    if settled:
        keep[at.known :] &= now.sums.gains > now.functions.prices(now.at.functions, now.data.points)[at.known :]
    keep[: at.known] = True
    return replace(at, functions=at.functions[:, keep], priors=at.priors[keep], exposure=at.exposure[keep])


def _newton_change(now: Evaluation, functions: Functions, mean_only: bool) -> Array:
    """Conjugate gradients on the normal equations of μ and W, preconditioned by the posterior covariances."""
    moving = np.arange(len(functions.thetas)) < (now.at.known if mean_only else np.inf)
    residual = -(now.sums.function_slopes + functions.prior_times(now.at.functions)) * moving
    change = np.zeros_like(residual)
    direction = functions.solve(residual)
    size = first_size = np.vdot(residual, direction)
    for _ in range(CG_STEPS):
        if size <= CG_SHARE * first_size:
            break
        image = (now.hessian_times(direction) + functions.prior_times(direction)) * moving
        length = size / np.vdot(direction, image)
        change += length * direction
        residual -= length * image
        preconditioned = functions.solve(residual)
        last_size = size
        size = np.vdot(residual, preconditioned)
        direction = preconditioned + size / last_size * direction
    return change


def _standardized(now: Evaluation, functions: Functions, columns: Array) -> Parameters:
    """Parameter expansion (Liu, Rubin and Wu 1998): trade scores against functions, leaving every path as it is.

    This centres the scores, decorrelates them and scales them to unit variance, as far as the priors agree.
    EM alone moves very slowly in these directions.
    """
    count = now.sums.curves
    known = now.at.known
    size = columns.shape[1]
    moments = np.array([now.sums.moments, now.sums.exposure])
    priors = functions.thetas.copy()
    # The functions become `columns` times `mixing`; [k] holds the inner products of the columns under P_k.
    roughness = stacks.times(columns.T, banded.multiply(functions.prior, columns[:, :, None])).transpose(2, 0, 1)
    mixing = np.eye(size)
    numbers = np.arange(size)
    for k in range(size):
        # Function k takes up a_l times each other factor l, and score l gives up a_l times score k.
        others = (numbers >= known) & (numbers != k)
        squares = moments[0, k] + now.doubt * moments[1, k]
        own = moments[0, k, k] + now.doubt * moments[1, k, k]
        products = mixing.T @ roughness[k] @ mixing
        shear = np.linalg.solve((products + np.diag(own))[others][:, others], (squares - products[k])[others])
        mixing[:, k] += mixing[:, others] @ shear
        change = np.eye(size)
        change[others, k] = -shear
        if k >= known:
            if functions.learnt[k]:  # the prior grows with the factor, at no cost
                variance = moments[0, k, k] / count
                priors[k] -= np.log(variance) * now.structure.functions.level
            else:
                cost = max(mixing[:, k] @ roughness[k] @ mixing[:, k], 0)
                variance = 2 * own[k] / (count + np.sqrt(count**2 + 4 * cost * own[k]))
            mixing[:, k] *= np.sqrt(variance)
            change[k, k] = 1 / np.sqrt(variance)
        moments = change @ moments @ change.T
    return replace(now.at, functions=columns @ mixing, priors=priors, exposure=moments[1].diagonal())


@dataclass
class Iteration:
    """The state of the loop, and its record."""

    now: Evaluation
    budget: int  # of steps
    damping: float = 0.0  # Levenberg's, for θ
    gain: float = 0.0  # of the last step
    history: list[tuple[float, float, float]] = field(default_factory=list)  # deviance a point, penalty, noise

    def run(self, tolerance: float, mean_only: bool = False, steps: float = np.inf) -> bool:
        """Step until one gains less than `tolerance` and keeps every factor. False if the `steps` run out first."""
        while len(self.history) < min(self.budget, steps):
            report(f"step {len(self.history) + 1}")
            last_gain = self.gain
            before = self.now
            self.now = self._step(SLACK * tolerance, mean_only)
            sums = self.now.sums
            points = self.now.data.points
            self.history.append((sums.deviance / points, self.now.penalty, sums.noise.sum() / points))
            self.gain = before.objective - self.now.objective
            if self.gain < tolerance and last_gain < SUDDEN * tolerance and self.now.at.rank == before.at.rank:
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
