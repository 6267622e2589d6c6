"""The M-step for the functions, and the pruning of factors."""

from dataclasses import replace

import numpy as np

from trek._util.arrays import Array
from trek.estimators.likelihood.functions import Functions
from trek.estimators.likelihood.objective import Evaluation
from trek.estimators.likelihood.parameters import Parameters

NEGLIGIBLE = 1.0  # a factor w is pruned at once if n_k wᵀĀw is below this, in units of the deviance
CG_STEPS = 4  # the functions need not be solved for exactly while the scores still move
CG_SHARE = 0.003  # conjugate gradients stop when only this share of their first predicted gain is left


def update_functions(now: Evaluation, adapt: bool) -> Parameters:
    """Minimize the objective over the functions, given the scores. With `adapt`, their priors take a step first."""
    columns = now.at.functions
    functions = now.functions
    if adapt:
        projections = now.per_point.times(functions.departures(columns)) * now.at.sizes - now.sums.function_slopes
        functions = functions.adapted(projections[:, : len(now.at.priors)])
    return _standardized(now, functions, columns + _newton_change(now, functions))


def pruned(now: Evaluation, at: Parameters, settled: bool) -> tuple[Parameters, float]:
    """Prune the negligible factors, and once they have `settled`, those whose drop in deviance is under their KL term.

    Curves of very unequal scale overstate the evidence for a factor, so their kurtosis κ discounts it by κ², much as
    in QAIC. The objective may then rise, as it may under BIC, by up to the number that is returned.
    """
    if now.structure.rank is not None:
        return at, 0.0
    factors = slice(at.fixed, len(at.priors))
    keep = np.ones(len(at.sizes), dtype=bool)
    keep[factors] = (at.sizes * (at.functions * now.per_point.times(at.functions)).sum(axis=0))[factors] > NEGLIGIBLE
    rise = 0.0
    if settled:
        complexities = now.functions.complexities(now.at.functions, now.data.points)[factors]
        drops = now.sums.drops[: at.rank]
        keep[factors] &= drops > complexities * now.sums.kurtosis**2
        divergences = now.functions.divergences(now.at.functions)[factors]
        rise = 2 * float(np.maximum(drops - divergences, 0) @ ~keep[factors])  # twice, since drops do not quite add
    return at.keeping(keep), rise


def _newton_change(now: Evaluation, functions: Functions) -> Array:
    """Conjugate gradients on the normal equations, preconditioned by the functions' posterior covariances.

    The straight part of a function has no prior, and is solved for separately. Columns of L stay straight lines.
    """
    smooth = len(functions.thetas)
    lines = now.structure.lines
    informed = now.per_point.times(lines)
    projection = np.linalg.pinv(lines.T @ informed, hermitian=True) @ lines.T
    free = np.zeros((len(projection), len(now.at.sizes)))  # which lines each function may take up without a penalty
    free[:, : now.at.fixed] = functions.empirical[: now.at.fixed]
    free[:, smooth:] = now.structure.unpenalized[0]

    def precondition(residual: Array) -> Array:
        straight = projection @ residual * free
        curved = np.zeros(residual.shape)
        curved[:, :smooth] = functions.solve((residual - informed @ straight)[:, :smooth])
        return np.asarray(curved + lines @ (straight / now.at.sizes - projection @ now.per_point.times(curved) * free))

    residual = -(now.sums.function_slopes + functions.prior_times(now.at.functions))
    change = np.zeros_like(residual)
    direction = precondition(residual)
    size = first_size = np.vdot(residual, direction)
    for _ in range(CG_STEPS):
        if size <= CG_SHARE * first_size:
            break
        image = now.hessian_times(direction) + functions.prior_times(direction)
        length = size / np.vdot(direction, image)
        change += length * direction
        residual -= length * image
        preconditioned = precondition(residual)
        last_size = size
        size = np.vdot(residual, preconditioned)
        direction = preconditioned + size / last_size * direction
    return change


def _standardized(now: Evaluation, functions: Functions, columns: Array) -> Parameters:
    """Parameter expansion (Liu, Rubin and Wu 1998): transform scores and functions so that no path changes.

    This centres the scores, decorrelates them and scales them to unit variance, as far as the priors allow.
    EM alone moves very slowly in these directions.
    """
    fixed = now.at.fixed
    shared = now.at.shared
    smooth = len(functions.thetas)
    size = columns.shape[1]
    moments = np.array([now.sums.moments, now.sums.subject_moments, now.sums.sizes])
    levels = shared.astype(int)  # which of the first two each score's prior counts
    priors = functions.thetas.copy()
    roughness = np.zeros((size, size, size))  # [k] holds the inner products of the columns under P_k
    roughness[:smooth] = functions.inner_products(columns)
    mixable = (np.arange(size) >= fixed) & ~np.eye(size, dtype=bool)  # [k, l]: whether f_l may be added to f_k
    mixable[smooth:, :smooth] = False
    mixable[smooth:, smooth:] &= now.structure.unpenalized[1].T
    constant = shared.copy()  # a shared score may mix only with scores that are constant within a subject
    constant[:fixed] = [True, *(not term.within for term in now.structure.terms)]
    mixable &= ~shared | constant[:, None]
    mixing = np.eye(size)  # the functions become `columns` times this
    for k, others in enumerate(mixable):
        # For each other function l: f_k += a_l f_l and z_l −= a_l z_k.
        count = now.sums.count(shared[k])
        squares = moments[levels, k, np.arange(size)] + now.traces * moments[2, k]
        own = moments[levels, k, k] + now.traces * moments[2, k, k]
        products = mixing.T @ roughness[k] @ mixing
        shear = np.linalg.solve((products + np.diag(own))[others][:, others], (squares - products[k])[others])
        mixing[:, k] += mixing[:, others] @ shear
        change = np.eye(size)
        change[others, k] = -shear
        if k >= fixed:
            if k < smooth and functions.empirical[k]:  # the prior grows with the factor, at no cost
                variance = moments[levels[k], k, k] / count
                priors[k] -= np.log(variance) * now.structure.functions.level
            else:
                cost = max(mixing[:, k] @ roughness[k] @ mixing[:, k], 0)
                variance = 2 * own[k] / (count + np.sqrt(count**2 + 4 * cost * own[k]))
            mixing[:, k] *= np.sqrt(variance)
            change[k, k] = 1 / np.sqrt(variance)
        moments = change @ moments @ change.T
    return replace(now.at, functions=columns @ mixing, priors=priors, sizes=moments[2].diagonal())
