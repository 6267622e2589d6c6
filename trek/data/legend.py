"""The names that a file gave to its times and values, for plots and for reading more files like it."""

from dataclasses import dataclass

from trek.data.clock import Clock
from trek.data.frames import Columns


@dataclass(frozen=True)
class Legend:
    """The titles of the times and the values, if not the columns' names, and the times that labels stand for."""

    time: str = ""
    value: str = ""
    labels: tuple[tuple[str, str], ...] = ()
    unit: str | None = None  # the unit that the name of a column of plain numbers stated
    in_utc: bool = False  # whether the times had another time zone, and were converted

    def time_title(self, columns: Columns, clock: Clock) -> str:
        return self.time or titled(columns.time if isinstance(columns.time, str) else "time", clock)

    def value_title(self, columns: Columns) -> str:
        return self.value or (columns.value if isinstance(columns.value, str) else "value")


def titled(name: str, clock: Clock) -> str:
    """The name of the times with their unit, unless they are dates."""
    if clock.dated:
        return "date" if name == "time" else name
    if name == "time":
        return str(clock)
    return name if clock == Clock() else f"{name} ({clock})"
