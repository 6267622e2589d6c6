import os
import signal
import subprocess
import sys

import pytest

from trek._util import progress
from trek._util.threads import threaded

ENDLESS = """
import trek
trek.fit(trek.simulate(trek.BrownianMotion(), 300, 20), trek.LaplacianKernel(3), trek.Krylov(5000, penalty="cv"))
"""


def test_a_long_fit_shows_its_progress_on_a_terminal_and_stops_at_an_interrupt():
    pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    process = subprocess.Popen(
        [sys.executable, "-c", ENDLESS],
        stderr=terminal,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(terminal)
    try:
        shown = b""
        while b"iteration" not in shown:
            shown += os.read(screen, 1000)
        process.send_signal(signal.SIGINT)
        assert b"trek: fitting" in shown and process.wait(60) == -signal.SIGINT
    finally:
        process.kill()
        os.close(screen)


@pytest.mark.parametrize(
    ("options", "shown"), [({}, False), ({"logs": True}, True), ({"logs": True, "quiet": True}, False)]
)
def test_off_a_terminal_only_the_command_writes_and_only_its_outer_stage(options, shown, monkeypatch, capsys):
    monkeypatch.setattr(progress, "LOG_WAITS", (0.0, 60.0))
    with progress.progress("outer", **options), progress.progress("inner", logs=True) as stage:
        stage.finished.wait(0.5)
    assert capsys.readouterr().err == "trek: outer ...\n" * shown


def test_threads_may_ask_for_threads():
    assert list(threaded(lambda n: sum(threaded(abs, range(n))), range(20))) == [n * (n - 1) // 2 for n in range(20)]
