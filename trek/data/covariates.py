"""Subjects' covariates as the centred columns of a design matrix."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from trek._util.arrays import Array, offsets_of
from trek._util.errors import DataError, TooLargeError
from trek._util.text import give, quoted
from trek.data.curves import Curves
from trek.data.selection import level_name, spelling
from trek.data.sources import Source

MAX_TERMS = 30  # each is a function to fit; more are mostly a sign of numbers that were read as text
COLLINEAR = 1e-8  # the share of a term's variance that the earlier terms must leave unexplained
MOST_PROFILES = 300
FINEST_STEP = 0.05  # the width, in sds of a term, within which a normal law describes a group
CODES = range(3, 8)  # a covariate with this many distinct whole numbers may hold the codes of a category
SPARE_CURVES = 2  # the number of curves that are needed beyond the mean and the terms, to leave a covariance


@dataclass(frozen=True)
class Term:
    """One column of the design matrix: a numeric covariate, or the indicator of one `level` of a category."""

    covariate: Hashable
    level: str | None = None
    first: str | None = None  # the level with which the others are compared
    centre: float = 0.0
    sd: float = 1.0
    within: bool = False  # whether it differs between the curves of some subject

    @property
    def name(self) -> str:
        return str(self.covariate) if self.level is None else f"{self.covariate}[{self.level}]"


Terms = tuple[Term, ...]


def terms_of(source: Source) -> Terms:
    """Make a term for each numeric covariate, and for each level of a category but the reference (default: first)."""
    if not source.columns.covariates:
        return ()
    chunks, numbers = zip(*source.reduce(_columns), strict=True)
    starts = offsets_of([each.max() + 1 for each in numbers])
    subjects = np.concatenate([start + each for start, each in zip(starts, numbers, strict=False)])
    columns = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in source.columns.covariates}
    terms = []
    for name, column in columns.items():
        levels = np.unique(column)
        if len(levels) == 1:
            raise DataError(f"the covariate {name!r} is constant ({level_name(levels[0])}), so it has no effect to fit")
        if column.dtype == object:
            first = _reference(name, levels.tolist(), dict(source.columns.reference).get(name))
            terms += [Term(name, level, first) for level in levels if level != first]
        else:
            terms.append(Term(name))
        if len(terms) > MAX_TERMS:
            raise TooLargeError(
                f"the covariate {name!r} brings the terms to {len(terms):,}, past the limit of {MAX_TERMS}"
            )
    matrix = np.stack([_values(term, columns[term.covariate]) for term in terms], axis=1)
    within = (matrix != matrix[np.unique(subjects, return_index=True)[1]][subjects]).any(axis=0)
    if starts[-1] < 1 + (~within).sum() + SPARE_CURVES or len(matrix) < 1 + len(terms) + SPARE_CURVES:
        raise DataError(f"{starts[-1]} subjects are too few for covariates with {len(terms)} terms")
    shares = 1 / np.bincount(subjects)[subjects] / starts[-1]  # every subject counts alike
    centres = shares @ matrix
    sds = np.sqrt(shares @ (matrix - centres) ** 2)
    left = np.linalg.qr(np.sqrt(shares[:, None]) * (matrix - centres) / sds)[1].diagonal() ** 2
    for k in np.flatnonzero(left < COLLINEAR)[:1]:
        earlier = ", ".join(term.name for term in terms[:k])
        raise DataError(f"the covariate {terms[k].name!r} is collinear with {earlier}; leave one of them out")
    return tuple(
        replace(term, centre=float(centre), sd=float(sd), within=bool(varies))
        for term, centre, sd, varies in zip(terms, centres, sds, within, strict=True)
    )


def _reference(name: Hashable, levels: list[str], given: str | None) -> str:
    """Find the level that a user named, by its spelling or else as the same number."""
    if given is None or given in levels:
        return levels[0] if given is None else given
    for level in levels:
        if spelling(level) == spelling(re.sub(r"^0+(?=\d)", "", given)):
            return level
    raise DataError(f"the covariate {name!r} has no level {given!r} to compare with; its levels are {quoted(levels)}")


def code_notes(source: Source) -> tuple[str, ...]:
    """Warn of each covariate that holds a few whole numbers, and is fitted as one slope."""
    notes = []
    for name in source.columns.covariates:
        codes = sorted(set(source.reduce(partial(_distinct_numbers, name))))
        if len(codes) in CODES and all(code.is_integer() for code in codes):
            texts = list(map(level_name, codes))
            notes.append(
                f"the covariate {name!r} has only the values {', '.join(texts)}, and is fitted as one slope, which "
                "misses a middle value that differs from both ends; if they are codes, give "
                f"{give('reference', {str(name): texts[0]})}"
            )
    return tuple(notes)


def _distinct_numbers(name: Hashable, curves: Curves) -> list[float]:
    column = curves.covariates[name]
    return [] if column.dtype == object else np.unique(column)[: CODES.stop].tolist()


class Profiles(NamedTuple):
    """The distribution of the terms among subjects, as groups of subjects with similar terms."""

    shares: Array
    terms: Array  # the average of each group, as a row
    within: Array  # the covariance within the groups


def profiles_of(terms: Terms, source: Source) -> Profiles:
    """Group the subjects whose terms are equal after rounding that is coarsened until the groups are few enough."""
    table = np.vstack(source.reduce(partial(_design_matrices, terms)))
    shares, matrix = table[:, 0] / table[:, 0].sum(), table[:, 1:]
    step = FINEST_STEP
    while (groups := np.unique(np.round(matrix / step), axis=0, return_inverse=True)[1].ravel()).max() >= MOST_PROFILES:
        step *= 2
    totals = np.bincount(groups, shares)
    means = np.column_stack([np.bincount(groups, shares * column) / totals for column in matrix.T])
    deviations = matrix - means[groups]
    return Profiles(totals, means, shares * deviations.T @ deviations)


def _design_matrices(terms: Terms, curves: Curves) -> list[Array]:
    """A row for each curve: one over its subject's number of curves, and then its terms."""
    return [np.c_[1 / np.bincount(curves.subjects)[curves.subjects], design_matrix(terms, curves)]]


def design_matrix(terms: Terms, curves: Curves, some: slice | Array = slice(None)) -> Array:
    """The terms of `some` curves, centred and of unit variance among the fitted ones: (n, len(terms))."""
    columns = {}
    for name in dict.fromkeys(term.covariate for term in terms):
        if name not in curves.covariates:
            raise DataError(
                f"the model has the covariate {name!r}, but these curves do not; make them with covariates="
            )
        levels = {level for term in terms if term.covariate == name for level in (term.first, term.level)} - {None}
        columns[name] = _complete(name, curves, some)
        if levels:
            columns[name] = np.array([level_name(cell) for cell in columns[name]], dtype=object)
            for unseen in sorted(set(columns[name]) - levels):
                known = ", ".join(sorted(map(repr, levels)))
                raise DataError(f"the covariate {name!r} has the unseen level {unseen!r}; the fitted ones are {known}")
        elif columns[name].dtype == object:
            raise DataError(f"the covariate {name!r} was fitted as a number, but here it is text")
    matrix = np.zeros((len(curves.ids[some]), len(terms)))
    for k, term in enumerate(terms):
        matrix[:, k] = (_values(term, columns[term.covariate]) - term.centre) / term.sd
    return matrix


def _values(term: Term, column: Array) -> Array:
    return column if term.level is None else 1.0 * (column == term.level)


def _columns(curves: Curves) -> list[tuple[Mapping[Hashable, Array], Array]]:
    return [({name: _complete(name, curves, slice(None)) for name in curves.covariates}, curves.subjects)]


def _complete(name: Hashable, curves: Curves, some: slice | Array) -> Array:
    column = curves.covariates[name][some]
    missing = np.array([cell is None for cell in column]) if column.dtype == object else ~np.isfinite(column)
    for row in np.flatnonzero(missing)[:1]:
        raise DataError(
            f"the covariate {name!r} is missing for subject {curves.ids[some][row]}; "
            "fill it in, or leave those subjects out"
        )
    return column
