"""Metadata on the table that curves came from. It affects the estimate only through the domain."""

from dataclasses import dataclass

from trek.data.clock import Clock
from trek.data.frames import Columns
from trek.data.legend import Legend


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Provenance:
    """The fields of `Curves` that the reader fills in."""

    clock: Clock = Clock()  # the unit and the origin of the times
    columns: Columns = Columns()  # the table's columns, which a model looks for in new tables
    legend: Legend = Legend()  # the titles for plots
    planned: tuple[float, ...] = ()  # the first and the last time of a table's grid, even if no value is there
    notes: tuple[str, ...] = ()  # what `trek.read` chose and dropped
    cautions: tuple[str, ...] = ()  # the notes that were also warnings
