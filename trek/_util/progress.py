"""A line on standard error for any job that lasts. A thread draws it, so the job need only count."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

TERMINAL_WAITS = (1.0, 0.2)  # seconds before the line appears, and between its updates
LOG_WAITS = (5.0, 60.0)


@dataclass(eq=False)
class Stage:
    """What is being done, and how far it is."""

    what: str
    total: int | None  # the number of curves
    done: int = 0
    detail: str = ""
    finished: threading.Event = field(default_factory=threading.Event)


_stages: list[Stage] = []  # those that are open; only the first is shown


def report(detail: str) -> None:
    """Show the progress of an iteration."""
    for stage in _stages[:1]:
        stage.detail = detail


@contextmanager
def progress(what: str, total: int | None = None, *, quiet: bool = False, logs: bool = False) -> Iterator[Stage]:
    """Show a stage on a terminal once it has lasted a while. With `logs`, it is also written to a file or a pipe."""
    stage = Stage(what, total)
    terminal = getattr(sys.stderr, "isatty", bool)()
    watcher = None
    if (terminal or logs) and not (quiet or _stages or os.environ.get("TREK_PROGRESS") == "0"):
        watcher = threading.Thread(target=_draw if terminal else _log, args=(stage,), daemon=True)
        watcher.start()
    _stages.append(stage)
    try:
        yield stage
    finally:
        _stages.remove(stage)
        stage.finished.set()
        if watcher:
            watcher.join()


def _log(stage: Stage) -> None:
    pause = LOG_WAITS[0]
    while not stage.finished.wait(pause):
        print(
            f"trek: {stage.what}" + (f": {stage.done:,} of {stage.total:,}" if stage.total else " ..."), file=sys.stderr
        )
        pause = LOG_WAITS[1]


def _draw(stage: Stage) -> None:
    if stage.finished.wait(TERMINAL_WAITS[0]):
        return
    from tqdm import tqdm

    layout = None if stage.total else "{desc} {elapsed}{postfix}"
    with tqdm(desc=f"trek: {stage.what}", total=stage.total, leave=False, unit=" curves", bar_format=layout) as bar:
        while not stage.finished.wait(TERMINAL_WAITS[1]):
            bar.update(stage.done - bar.n)
            bar.set_postfix_str(stage.detail)
