"""The limits of memory, and the cache of compiled kernels."""

import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import trek


def python(code, **environment):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.skipif(sys.platform != "linux", reason="the address space is read from /proc")
def test_a_limit_on_the_address_space_counts():
    code = (
        "import resource; from trek._util.memory import available_memory\n"
        "resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9)); print(available_memory())"
    )
    assert 0 < float(python(code)) < 1e9


def test_an_emptied_cache_is_begun_anew(tmp_path):
    (tmp_path / "doubling.py").write_text(
        "from trek._util.compiling import jit\n\n@jit\ndef double(x):\n    return 2 * x\n"
    )
    environment = {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for ending in ("nbi", "nbc"):
        python("import doubling; doubling.double(1)", **environment)
        (file,) = (tmp_path / "cache").rglob(f"*.{ending}")
        file.write_bytes(b"")
        assert python("import doubling; print(doubling.double(21))", **environment) == "42\n"


def test_a_simultaneous_band_at_many_times_takes_little_memory():
    model = trek.fit(trek.simulate(trek.BrownianMotion(), n=40, points=6))
    times = np.linspace(*model.domain, 30_000)
    tracemalloc.start()
    lower, _ = model.mean_band(times, simultaneous=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e8
    np.testing.assert_allclose(lower[::100], model.mean_band(times[::100], simultaneous=True)[0], atol=0.01)
