"""Subjects' covariates as the centred columns of a design matrix."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from trek._util.arrays import Array
from trek._util.errors import DataError, TooLargeError
from trek.data.curves import Curves
from trek.data.frames import level_name
from trek.data.sources import Source

MAX_TERMS = 30  # each is a function to fit; more are mostly a sign of numbers that were read as text
COLLINEAR = 1e-8  # the share of a term's variance that the earlier ones must leave
MOST_PROFILES = 300
FINEST_STEP = 0.05  # sds of a term, within which a normal law describes a group
SPARE_CURVES = 2  # beyond the mean and the terms, to leave a covariance


@dataclass(frozen=True)
class Term:
    """A number, or whether a category is at one `level`."""

    covariate: Hashable
    level: str | None = None
    first: str | None = None  # the level with which the others are compared
    centre: float = 0.0
    sd: float = 1.0

    @property
    def name(self) -> str:
        return str(self.covariate) if self.level is None else f"{self.covariate}[{self.level}]"


Terms = tuple[Term, ...]


def terms_of(source: Source) -> Terms:
    """A term for each number, and for each level of a category but its first in sorted order."""
    if not source.columns.covariates:
        return ()
    chunks = source.reduce(_columns)
    columns = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in source.columns.covariates}
    terms = []
    for name, column in columns.items():
        levels = np.unique(column)
        if len(levels) == 1:
            raise DataError(f"the covariate {name!r} is constant ({level_name(levels[0])}), so it has no effect to fit")
        terms += [Term(name, level, levels[0]) for level in levels[1:]] if column.dtype == object else [Term(name)]
        if len(terms) > MAX_TERMS:
            raise TooLargeError(
                f"the covariate {name!r} brings the terms to {len(terms):,}, past the limit of {MAX_TERMS}"
            )
    matrix = np.stack([_values(term, columns[term.covariate]) for term in terms], axis=1)
    if len(matrix) < 1 + len(terms) + SPARE_CURVES:
        raise DataError(f"{len(matrix)} subjects are too few for covariates with {len(terms)} terms")
    centres = matrix.mean(axis=0)
    sds = matrix.std(axis=0)
    left = np.linalg.qr((matrix - centres) / sds)[1].diagonal() ** 2 / len(matrix)
    for k in np.flatnonzero(left < COLLINEAR)[:1]:
        earlier = ", ".join(term.name for term in terms[:k])
        raise DataError(f"the covariate {terms[k].name!r} is collinear with {earlier}; leave one of them out")
    return tuple(replace(term, centre=float(c), sd=float(s)) for term, c, s in zip(terms, centres, sds, strict=True))


class Profiles(NamedTuple):
    """The distribution of the terms among subjects, as groups that are alike."""

    shares: Array
    terms: Array  # the average of each group, as a row
    within: Array  # the covariance within the groups


def profiles_of(terms: Terms, source: Source) -> Profiles:
    """Group the subjects whose terms are equal, or if they are too many, equal when rounded ever more coarsely."""
    matrix = np.vstack(source.reduce(partial(_design_matrices, terms)))
    step = FINEST_STEP
    while (groups := np.unique(np.round(matrix / step), axis=0, return_inverse=True)[1].ravel()).max() >= MOST_PROFILES:
        step *= 2
    counts = np.bincount(groups)
    means = np.column_stack([np.bincount(groups, column) / counts for column in matrix.T])
    deviations = matrix - means[groups]
    return Profiles(counts / len(matrix), means, deviations.T @ deviations / len(matrix))


def _design_matrices(terms: Terms, curves: Curves) -> list[Array]:
    return [design_matrix(terms, curves)]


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


def _columns(curves: Curves) -> list[Mapping[Hashable, Array]]:
    return [{name: _complete(name, curves, slice(None)) for name in curves.covariates}]


def _complete(name: Hashable, curves: Curves, some: slice | Array) -> Array:
    column = curves.covariates[name][some]
    missing = np.array([cell is None for cell in column]) if column.dtype == object else ~np.isfinite(column)
    for row in np.flatnonzero(missing)[:1]:
        raise DataError(
            f"the covariate {name!r} is missing for subject {curves.ids[some][row]}; "
            "fill it in, or leave those subjects out"
        )
    return column
