"""Checks of an unused column of units, which may show that the times or the values are in several units."""

from collections.abc import Iterator

import numpy as np

from trek._util.arrays import Array
from trek._util.text import quoted, shown
from trek.io.cells.labels import UNITS
from trek.io.cells.names import names_units
from trek.io.cells.numerals import MISSING

FACTOR = 1.5  # the least ratio between the values in two units; a mile is 1.6 km, and a kilogram 2.2 lb


def cautions(columns: dict[str, Array], outcome: Array, values: Array, bare_times: bool) -> Iterator[str]:
    """Return the warnings. A column called unit may also name a ward, so its name alone is not enough."""
    for name, texts in columns.items():
        if not names_units(name):
            continue
        for own in (outcome == number for number in np.unique(outcome)):
            levels = [level for level in np.unique(texts[own]).tolist() if level.lower() not in MISSING]
            of_time = {UNITS.get(level.lower()) for level in levels}
            if bare_times and len(of_time) > 1 and None not in of_time:
                yield (
                    f"the column {shown(name)} names several units ({quoted(levels)}), but is not used; "
                    "if they are those of the times, write each time with its unit, as in '3 days'"
                )
                break
            if len(levels) > 1 and _differ_in_scale([values[own & (texts == level)] for level in levels[:20]]):
                yield (
                    f"the column {shown(name)} names several units ({quoted(levels)}), and the values differ in "
                    "scale with it; convert them to one unit"
                )
                break


def _differ_in_scale(groups: list[Array]) -> bool:
    """Whether the lower quartile of one group lies well above the upper quartile of another."""
    lower, upper = np.transpose([np.quantile(abs(values), [0.25, 0.75]) for values in groups])
    return bool(lower.max() > FACTOR * upper.min())
