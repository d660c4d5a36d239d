"""Keep the compiled kernel between runs, and compile it while the model is being fitted.

Nothing here imports numba, so the process that fits does not wait for it.
"""

import os
import subprocess
import sys
import sysconfig
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from bayescoho.runtime.cache import cache_folder, checksum_of_files, text_digest
from bayescoho.runtime.limits import thread_count

_SOURCE = Path(__file__).with_name("kernel.py")
# Any projection compiles every function, and this is the last that it reaches.
_LAST_COMPILED = "count_failures"
_SMALL_PROJECTION = """
import sys; sys.path.insert(0, sys.argv[1])
import bayescoho, bayescoho.study.schema as schema
given = {"productivity": 3.0, "capacity": 500.0, "sigma": 0.5}
bayescoho.project(schema.Study(populations={"A": {"given": given}}), paths=4)
"""


@cache
def kernel_folder() -> Path:
    """Return the folder for this installation. numba keeps each processor's code apart within it."""
    place = text_digest(_SOURCE, sysconfig.get_platform(), sys.version, version("numba"))
    return cache_folder(f"kernel/{place[:16]}")


class Sealed:
    """A compiled function whose cached files are used only if they are as they were written.

    numba would run damaged machine code, or stop at a truncated file on every run. So a checksum of
    the files and of the kernel's source stands beside them, and without it they are made again.
    """

    def __init__(self, compiled: Any) -> None:
        self.compiled, self._lock = compiled, threading.Lock()
        self._checked, self._compilations = False, 0
        self._misses = compiled.stats.cache_misses  # numba counts into it

    def __call__(self, *arguments: Any) -> None:
        """Run the function, compiling it if need be."""
        name = self.compiled.__name__
        with self._lock:
            if not self._checked and not _is_sealed(name):
                for file in _files(name):
                    file.unlink(missing_ok=True)
            self._checked = True
        self.compiled(*arguments)
        if (compilations := len(self._misses)) != self._compilations:
            with self._lock, suppress(OSError):  # without a seal it is compiled again next time
                self._compilations = compilations
                _seal(name).write_bytes(_checksum(name))


def _files(name: str) -> list[Path]:
    return sorted(kernel_folder().glob(f"*/kernel.{name}-*.nb[ic]"))


def _seal(name: str) -> Path:
    return kernel_folder() / f"{name}.checksum"


def _checksum(name: str) -> bytes:
    return checksum_of_files([_SOURCE, *_files(name)])


def _is_sealed(name: str) -> bool:
    try:
        return _seal(name).read_bytes() == _checksum(name)
    except OSError:
        return False


@contextmanager
def compiling_aside() -> Iterator[None]:
    """Compile the kernel in another process during the block, unless it is cached or cores are few.

    A thread would not do, since numba compiles one function at a time. If the process fails, the
    first projection compiles the kernel itself.
    """
    process = None
    if thread_count() > 1 and not _is_sealed(_LAST_COMPILED):
        with suppress(OSError):
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", _SMALL_PROJECTION, str(_SOURCE.parents[3])],
                env=os.environ | {"BAYESCOHO_CACHE": str(kernel_folder().parents[1])},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
    try:
        yield
        if process:
            process.wait()
    finally:
        if process:
            process.kill()
            process.wait()
