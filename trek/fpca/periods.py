"""Periodic fits: the domain of one period, and times that wrap."""

from dataclasses import replace
from functools import partial

import numpy as np

from trek._util.errors import DataError
from trek.data.curves import Curves
from trek.data.legend import Legend
from trek.data.periods import Length, in_units, midnight, warn_of_utc
from trek.data.sources import Filtered, Source
from trek.spaces.domain import Box, Domain, Interval, check_interval


def one_period(source: Source, period: Length, domain: Domain | None) -> Interval:
    """The given `domain`, or else the period from 0, or for dates from the first midnight."""
    if np.ndim(source.bounds[0]):
        raise DataError("a period needs times on a line")
    length = in_units("period", period, source.clock)
    if getattr(source, "legend", Legend()).in_utc:
        warn_of_utc("period")
    start = midnight(source.clock) if domain is None else check_interval(domain)[0]
    if domain is not None and not np.isclose(check_interval(domain)[1] - start, length):
        raise DataError(f"the domain {domain!r} must be one period long, which is {length:g}")
    return start, start + length


def wrapped(source: Source, box: Box) -> Source:
    """The source with its times in the domain, if that is periodic."""
    if not box.periodic or box.low <= source.extent.low <= source.extent.high <= box.high:
        return source
    return Filtered.of(source, partial(_wrapped, box))


def _wrapped(box: Box, curves: Curves) -> Curves:
    return replace(curves, times=box.wrap(curves.times), planned=())
