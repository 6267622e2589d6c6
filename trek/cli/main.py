"""The entry point: runs a command, and turns whatever goes wrong into one line and a status."""

import atexit
import gc
import json
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from functools import cache, partial

from trek._util.errors import DataError, FitWarning
from trek._util.progress import progress
from trek.cli.arguments import parser


def _say(kind: str, message: object) -> None:
    print(f"trek: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _own_the_process() -> None:
    """Change process-wide settings, which a library must leave alone. They shorten the command's start-up."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that temporary files are removed
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(2_000_000)
    atexit.register(gc.freeze)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 on success, 1 on an error, 2 on wrong flags and 130 on an interrupt."""
    arguments = parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a narrow console must not fail a finished fit
    try:
        if argv is None:
            _own_the_process()
        from trek.cli import commands

        with warnings.catch_warnings(), progress(arguments.command, quiet=True) if arguments.quiet else nullcontext():
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", FitWarning)
            warn = cache(partial(_say, "warning"))  # each text once, however many tables it concerns
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            text, record = getattr(commands, arguments.command)(arguments)
        if text and (arguments.json or not arguments.quiet):
            print(json.dumps(record, indent=2) if arguments.json else text, flush=True)
        return 0
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        if os.environ.get("TREK_DEBUG"):
            raise
        if isinstance(error, OSError):
            _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        elif isinstance(error, DataError):
            _say("error", error)
        elif isinstance(error, MemoryError):
            _say("error", "out of memory; try --stream, or a smaller --size or --grid")
        else:
            _say("error", f"unexpected {type(error).__name__}: {error} (TREK_DEBUG=1 shows where)")
        return 1
