"""The entry point: runs a command, and turns whatever goes wrong into one line and a status."""

import json
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from typing import Any

from ..errors import DataError, FitWarning
from .arguments import parser


def _say(kind: str, message: Any) -> None:
    print(f"trek: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Status 0 on success, 1 on an error, 2 on wrong flags, 130 on an interrupt."""
    arguments = parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a narrow console must not fail a finished fit
    if argv is None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that temporary files are removed
    try:
        from . import commands

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", FitWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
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
