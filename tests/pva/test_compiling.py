import os
import subprocess
import sys

import pytest

from bayescoho.pva.engine.compiling import compiling_aside, kernel_folder

# One small function stands for all, since they are cached alike.
EXP = """
import numpy as np
from bayescoho.pva.engine import kernel, randomness
value = randomness.exponentiate(np.ones((1, 1), np.float32)).item()
print(round(value, 4), "compiled" if kernel.exponentiate.compiled.stats.cache_misses else "loaded")
"""


def run(cache, code=EXP):
    settings = os.environ | {"BAYESCOHO_CACHE": str(cache), "NUMBA_NUM_THREADS": "2"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=settings, capture_output=True, text=True, check=False
    )
    assert done.stderr == ""
    return done.stdout.split()


def test_damaged_compiled_code_is_made_again_and_sound_code_is_kept(tmp_path):
    assert run(tmp_path) == ["2.7183", "compiled"]
    (index,), (code,) = (tmp_path.glob(f"kernel/**/*.{kind}") for kind in ("nbi", "nbc"))
    index.write_bytes(index.read_bytes()[:50])
    assert run(tmp_path) == ["2.7183", "compiled"]
    sound = code.read_bytes()
    code.write_bytes(sound[:2000] + bytes(500) + sound[2500:])
    assert run(tmp_path) == ["2.7183", "compiled"]
    assert run(tmp_path) == ["2.7183", "loaded"]


@pytest.mark.slow
def test_after_compiling_aside_a_projection_compiles_nothing(tmp_path):
    code = """
import sys, bayescoho
from bayescoho.pva.engine import compiling
with compiling.compiling_aside():
    pass
print("numba" in sys.modules)
bayescoho.project("soncc", paths=4)
from bayescoho.pva.engine import kernel
entries = [each.compiled for each in vars(kernel).values() if isinstance(each, compiling.Sealed)]
print(sum(len(each.stats.cache_misses) for each in entries), all(each.signatures for each in entries))
"""
    assert run(tmp_path, code) == ["False", "0", "True"]


def test_a_failed_fit_stops_the_compiling(tmp_path, monkeypatch):
    started = []

    class Watched(subprocess.Popen):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            started.append(self)

    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    monkeypatch.setattr(subprocess, "Popen", Watched)
    empty = tmp_path / "kernel" / kernel_folder().name
    monkeypatch.setattr("bayescoho.pva.engine.compiling.kernel_folder", lambda: empty)
    with pytest.raises(KeyboardInterrupt), compiling_aside():
        raise KeyboardInterrupt
    assert [process.returncode not in (None, 0) for process in started] == [True]
