"""The fit without gross errors: fit, flag the points that the others contradict, and fit again until they agree."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from trek._util.arrays import Array
from trek._util.records import Additive
from trek.data.curves import Curves
from trek.data.sources import Filtered, Source, sample
from trek.estimators.conditioning import Posterior
from trek.estimators.contamination import FLAGGED, Contamination, Screen, no_keys
from trek.estimators.estimate import Estimate
from trek.estimators.outliers.deletion import Judge
from trek.estimators.outliers.spikes import is_scale, spikes
from trek.estimators.outliers.verdicts import Verdicts, keys_of, on_a_scale
from trek.estimators.prior import Prior

RARE = (3, 1e-3)  # the most suspects that "rare" takes for errors: so many, or such a share of the values
HOPELESS = 3  # the search stops at this many times the RARE limit; a distorted fit flags fewer inliers than that
ROUNDS = 5  # the most refits; each uncovers the errors that larger ones hid
SAMPLE = (200, 40_000)  # the refits use about 40,000 points, but at least 200 curves
LARGE = 7.0  # a fit whose residuals are all under so many sds may need no closer look
FEW_CURVES = 4  # the first, quick search uses at least this many curves
FEW_PAIRS = 400_000  # it uses more curves if they have fewer pairs of points than this
NEEDLESS_REFITS = 0.05  # the share of clean Gaussian studies in which some point is left out for a refit
HARMLESS = 0.02  # points with under this share of all the squared residuals are not influential
GROSS = 20  # if an error is over so many sds, another may be masked because the fit follows its curve
EXTREME = 7  # a curve may mask an error if its largest score, or its average point, is over so many squared sds
MOST_EXTREME = (3, 0.2)  # the most such curves that one refit leaves out, as a number and as a share
# The least spread of the residuals; where most are nearly zero, their median is no scale for the rest.
LEAST_SPREAD = 0.1
LISTED = 5  # points that a warning names


def screened(fit: Callable[[Source], Estimate], source: Source, rare: bool) -> Estimate:
    """Fit without the gross errors. With `rare`, they are left out only if they are few and isolated.

    Gross errors can distort a fit until they look like a heavy tail. So spikes, and whatever a Gaussian tail cannot
    explain, are left out of a refit, whose residuals decide which of those points are put back.
    """
    plain = fit(source)
    length = source.extent.points / source.extent.curves
    curves = sample(source, max(SAMPLE[0], int(SAMPLE[1] / length)))
    exact = plain.families.exact(curves)
    if not exact.any():
        return plain
    spiking = np.zeros(len(exact), dtype=bool)
    spiking[exact] = spikes(plain.families.guessed(curves.without(~exact)))
    most = max(RARE[0], RARE[1] * source.extent.points) if rare else np.inf

    few = _few(curves, max(FEW_CURVES, int(FEW_PAIRS / length**2)))
    search = Search.of(plain, few, rare, points=source.extent.points)
    if not spiking.any() and search.finds_nothing:
        return search.estimate
    if search.flagged.sum() > HOPELESS * most:
        return _all_kept(plain, search, source)
    if few is not curves:
        search = Search.of(plain, curves, rare, points=source.extent.points)
    first = search
    if spiking.any() or search.influential or search.flagged.any():
        search = _refits(fit, curves, spiking | search.candidates, rare, most)
    if search.flagged.sum() > most:
        return _all_kept(plain, search, source)

    found = Findings.of(search, source)
    if found.suspects > most:
        return _all_kept(plain, search, source)
    if not len(found.keys) and search is first:
        return replace(first.estimate, suspects=found.suspects, notes=_runs_note(found.suspects) + plain.notes)
    if not len(found.keys):
        search = first
    elif curves is not source or not np.array_equal(search.left_out, search.verdicts.isolated):
        search = Search.of(fit(inliers(source, found.keys)), curves, rare, np.isin(keys_of(curves), found.keys))
    assert search.estimate.screen is not None
    screen = replace(
        search.estimate.screen, left_out=found.keys, kept=np.setdiff1d(Findings.of(search, source).keys, found.keys)
    )
    suspects = found.suspects - len(found.keys)
    notes = _left_out_note(found, plain, search.estimate) + _runs_note(suspects)
    return replace(
        search.estimate, screen=screen, outliers=len(found.keys), suspects=suspects, notes=notes + search.estimate.notes
    )


def _few(curves: Curves, count: int) -> Curves:
    """Take exactly `count` curves, which `sample` does not guarantee."""
    if len(curves) <= count:
        return curves
    keys = curves.keys(curves.extent.low, curves.extent.high, singly=True)
    return curves[np.lexsort((keys, curves.counts < 2))[:count]]


def _refits(fit: Callable[[Source], Estimate], curves: Curves, left_out: Array, rare: bool, most: float) -> "Search":
    """Refit until the flagged points are those left out, and each candidate has been left out once."""
    tried = left_out
    for _ in range(ROUNDS):
        search = Search.of(fit(curves.without(left_out)), curves, rare, left_out)
        wanted = search.flagged | (search.candidates & ~tried)
        if not search.flagged.any() or np.array_equal(wanted, left_out) or search.flagged.sum() > HOPELESS * most:
            break
        left_out = wanted
        tried = tried | wanted
    return search


@dataclass(frozen=True, eq=False)
class Search:
    """One search of some curves for gross errors, under one fit."""

    estimate: Estimate
    verdicts: Verdicts
    left_out: Array  # the points that the fit left out
    sizes: Array  # the sizes of the deletion residuals
    candidates: Array  # the points that the next fit leaves out

    @classmethod
    def of(
        cls, fitted: Estimate, curves: Curves, rare: bool, left_out: Array | None = None, points: int = 0
    ) -> "Search":
        """Fit the residuals' distribution, and flag points by it. `curves` may be a sample from more `points`.

        The commonest value is excluded from that fit: if most values are zero, all the others would look like outliers.
        """
        left_out = np.zeros(len(curves.values), dtype=bool) if left_out is None else left_out
        kept = curves.without(left_out)
        counted = np.ones(len(curves.values), dtype=bool)
        for own, part in curves.by_outcome():
            values, counts = np.unique(part.values, return_counts=True)
            if counts.max() > 1 and len(values) > 1:
                counted[own] = part.values != values[counts.argmax()]
        counted &= fitted.families.exact(curves)
        judge = Judge(Prior.banded(fitted))
        residuals = abs(judge.residuals(kept))[counted[~left_out]]
        spread = float(np.median(residuals) / ndtri(0.75)) if len(residuals) else 1.0
        law = Contamination(spread=max(spread, LEAST_SPREAD))
        sizes, deleted = judge.studentized(curves, law)
        screen = Screen(law=law.fitted(sizes[counted], points), rare=rare, scales=_scales(kept))
        deleted &= ~on_a_scale(curves, screen)
        estimate = replace(fitted, screen=screen)

        # The curves with a deleted point are searched once more, under the distribution just fitted.
        verdicts = Verdicts.of(estimate, curves, np.bincount(curves.owners[deleted], minlength=len(curves)) > 0)
        candidates = verdicts.suspects | (deleted & (sizes > -ndtri(NEEDLESS_REFITS / len(sizes) / 2)))
        if (sizes[verdicts.suspects] > GROSS).any():
            candidates |= _extreme(judge.prior, curves.without(verdicts.suspects)).repeat(curves.counts)
        return cls(estimate=estimate, verdicts=verdicts, left_out=left_out, sizes=sizes, candidates=candidates)

    @property
    def flagged(self) -> Array:
        return self.verdicts.suspects

    @property
    def influential(self) -> bool:
        """Whether the candidates are large enough to have influenced the fit."""
        return bool(np.square(self.sizes[self.candidates]).sum() > HARMLESS * len(self.sizes))

    @property
    def finds_nothing(self) -> bool:
        """Whether nothing is flagged here, and the largest residual of the whole fit would not be flagged either."""
        assert self.estimate.screen is not None
        law = self.estimate.screen.law
        largest = self.estimate.largest_residual
        chance = law.probability(np.array([largest / law.spread]))[0]
        return largest < LARGE and chance < FLAGGED and not self.influential and not self.flagged.any()


def _scales(curves: Curves) -> list[tuple[float, float, float]]:
    return [
        (
            0 if curves.outcome is None else int(curves.outcome[own][0]),
            float(part.values.min()),
            float(part.values.max()),
        )
        for own, part in curves.by_outcome()
        if is_scale(part.values)
    ]


def _extreme(prior: Prior, curves: Curves) -> Array:
    """The few curves that are most unusual as a whole."""

    def size(posterior: Posterior) -> Array:
        average = posterior.distances / np.maximum(posterior.batch.counts, 1)
        return np.asarray(np.maximum(np.square(posterior.scores).max(axis=0, initial=0), average))

    sizes = prior.by_curve(size, curves)
    most = min(MOST_EXTREME[0], int(MOST_EXTREME[1] * len(sizes)))
    return np.asarray(sizes > max(EXTREME, np.sort(sizes)[-most - 1]))


@dataclass(frozen=True, eq=False)
class Findings(Additive):
    """The number of suspects in a whole source, the keys of those to leave out, and descriptions of a few."""

    suspects: int
    parts: list[Array]
    examples: list[str]

    @classmethod
    def of(cls, search: Search, source: Source) -> "Findings":
        if source is search.verdicts.curves:
            return _findings(search.verdicts)
        return source.reduce(partial(_chunk_findings, search.estimate))

    @property
    def keys(self) -> Array:
        return np.concatenate(self.parts)


def _chunk_findings(estimate: Estimate, curves: Curves) -> Findings:
    return _findings(Verdicts.of(estimate, curves))


def _findings(verdicts: Verdicts) -> Findings:
    rows = np.flatnonzero(verdicts.isolated)
    keys = keys_of(verdicts.curves)[rows] if len(rows) else no_keys()
    return Findings(int(verdicts.suspects.sum()), [keys], list(map(verdicts.curves.describe, rows[:LISTED])))


def inliers(source: Source, keys: Array) -> Source:
    """The source without the points that have these keys."""
    return Filtered.of(source, partial(_without, keys)) if len(keys) else source


def _without(keys: Array, curves: Curves) -> Curves:
    errors = np.isin(keys_of(curves), keys)
    return curves if errors.all() else curves.without(errors).observed()  # a chunk cannot be empty


def _left_out_note(found: Findings, plain: Estimate, estimate: Estimate) -> tuple[str, ...]:
    count = len(found.keys)
    if not count:
        return ()
    nodes = estimate.surface.basis.quadrature()[0]
    shift = abs(estimate.surface.mean(nodes) - plain.surface.mean(nodes)).max()
    named = "; ".join(found.examples[:LISTED]) + "; …" * (count > LISTED)
    what = "1 value was left out as a gross error" if count == 1 else f"{count:,} values were left out as gross errors"
    return (
        f"{what} ({named}), which moves the mean by up to {shift:.3g}; model.outliers(curves) or outliers.csv has the "
        "list, and Likelihood(outliers=False) or --no-outliers keeps every value",
    )


WAYS_OUT = (
    "If they are errors, correct them, or leave them out with Likelihood(outliers='auto') or --outliers. If they are "
    "real, consider a transformation such as the logarithm; outliers=False or --no-outliers ends this warning"
)


def _runs_note(suspects: int) -> tuple[str, ...]:
    text = f"a run of neighbouring values lies far from its curve, and stays in ({suspects:,} in all). {WAYS_OUT}"
    return (text,) if suspects else ()


def _all_kept(plain: Estimate, search: Search, source: Source) -> Estimate:
    """The fit to all the points, with a warning that the suspects are too many to be taken for errors."""
    curves = search.verdicts.curves
    rows = np.flatnonzero(search.flagged)
    count = max(round(len(rows) * source.extent.points / len(curves.values)), RARE[0] + 1)
    example = "".join(f" (such as {curves.describe(row)})" for row in rows[np.argsort(-search.sizes[rows])[:1]])
    note = (
        f"about {count:,} of {source.extent.points:,} values lie far from their curves{example}. So many may be a "
        f"trait of the population, so all stay in. {WAYS_OUT}"
    )
    return replace(plain, suspects=count, notes=(note, *plain.notes))
