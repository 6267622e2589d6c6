"""Periodic fits: the domain of one period, the periodic form of a space, and times that wrap."""

from dataclasses import replace
from functools import partial

import numpy as np

from trek._util.errors import DataError
from trek.data.curves import Curves
from trek.data.periods import Length, in_units, midnight
from trek.data.sources import Filtered, Source
from trek.spaces import DictionarySpace
from trek.spaces.bsplines import BSpline
from trek.spaces.domain import Box, Domain, Interval, check_interval
from trek.spaces.periodic import PeriodicSpline


def one_period(source: Source, period: Length, domain: Domain | None) -> Interval:
    """The given `domain`, or else the period from 0, or for dates from the first midnight."""
    if np.ndim(source.bounds[0]):
        raise DataError("a period needs times on a line")
    length = in_units("period", period, source.clock)
    start = midnight(source.clock) if domain is None else check_interval(domain)[0]
    if domain is not None and not np.isclose(check_interval(domain)[1] - start, length):
        raise DataError(f"the domain {domain!r} must be one period long, which is {length:g}")
    return start, start + length


def periodic_space(space: object, ends: Interval) -> object:
    """The periodic form of a user's space. The default one, None, is made later."""
    if isinstance(space, DictionarySpace) and space.domain is not None:
        if not np.isclose(space.length, ends[1] - ends[0]):
            raise DataError(f"the domain of {space!r} must be one period long, which is {ends[1] - ends[0]:g}")
        ends = space.ends
    if isinstance(space, BSpline):
        knots = (
            None
            if space.knots is None
            else np.unique(Box.of(ends, periodic=True).wrap(np.array(space.knots), ends=False))
        )
        return PeriodicSpline(space.size, degree=space.degree, domain=ends, knots=knots)
    if space is not None and not (isinstance(space, DictionarySpace) and space.periodic):
        raise DataError(f"{space!r} cannot be made periodic; with a period, use the default space, BSpline or Fourier")
    return space and space.on(ends)


def wrapped(source: Source, box: Box) -> Source:
    """The source with its times in the domain, if that is periodic."""
    if not box.periodic or box.low <= source.extent.low <= source.extent.high <= box.high:
        return source
    return Filtered.of(source, partial(_wrapped, box))


def _wrapped(box: Box, curves: Curves) -> Curves:
    return replace(curves, times=box.wrap(curves.times), planned=())
