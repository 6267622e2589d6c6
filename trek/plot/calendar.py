"""Dates on an axis whose numbers count from a clock's origin."""

from collections.abc import Sequence

import numpy as np
from matplotlib import dates
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, Locator

from trek._util.arrays import Array
from trek.data.clock import SECONDS, Clock

DRAWABLE = dates.date2num(np.array(["0002-01-01", "9998-01-01"], dtype="datetime64[D]"))


class _Calendar(Locator, Formatter):
    def __init__(self, clock: Clock) -> None:
        self.origin = dates.date2num(np.datetime64(clock.origin))
        self.days = SECONDS[clock.unit or "days"] / SECONDS["days"]
        self.locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        self.formatter = dates.ConciseDateFormatter(self.locator)

    def _dates(self, times: Sequence[float] | Array) -> Array:
        return np.clip(self.origin + self.days * np.asarray(times), *DRAWABLE)

    def __call__(self, time: float | None = None, position: int | None = None) -> Array | str:  # type: ignore[override]
        """Format a time as a date, or with no time return the positions of the ticks."""
        if time is not None:
            return dates.num2date(self._dates([time]))[0].strftime("%Y-%m-%d %H:%M")
        assert self.axis is not None
        ends = dates.num2date(self._dates(sorted(self.axis.get_view_interval())))
        return (np.asarray(self.locator.tick_values(*ends)) - self.origin) / self.days

    def format_ticks(self, values: list[float]) -> list[str]:
        return self.formatter.format_ticks(list(self._dates(values)))

    def get_offset(self) -> str:
        return self.formatter.get_offset()


def show_dates(axis: Axis, clock: Clock) -> None:
    """Label an axis with dates, if the clock counts from a date."""
    if clock.dated:
        calendar = _Calendar(clock)
        axis.set_major_locator(calendar)
        axis.set_major_formatter(calendar)
