"""The largest inputs that are accepted, and the refusal of work that memory cannot hold."""

import os

import psutil

from bayescoho.errors import InputError

MAX_POPULATIONS = 500
MAX_DATA_YEARS = 300
MAX_PROJECTED_YEARS = 1000
MAX_RULES = 200
MAX_VARIANTS = 200
"""Scenarios and sensitivity runs together."""
MAX_REFITS = 50
"""Those of them that fit the model again."""
MAX_SIMULATED_YEARS = 10**12
"""Years of one population on one path, over all of a study's projections: half an hour of one core."""
MAX_FILE_BYTES = 50_000_000
MAX_DRAWS_BYTES = 2_000_000_000
"""A sampler's CSV file, most of whose columns are usually of no use here."""


def thread_count() -> int:
    """Return the cores that this process may use, or ``$NUMBA_NUM_THREADS`` if that is set."""
    wanted = os.environ.get("NUMBA_NUM_THREADS", "")
    if wanted.isdecimal() and int(wanted) > 0:
        return int(wanted)
    usable = getattr(os, "sched_getaffinity", None)  # Linux alone has it
    return len(usable(0)) if usable else os.cpu_count() or 1


def require_memory(needed: float, job: str, cure: str) -> None:
    """Refuse a job that needs more bytes than the machine has, naming the setting to lower."""
    available = psutil.virtual_memory().total
    if needed > 0.8 * available:
        raise InputError(
            f"{job} needs about {needed / 1e9:,.0f} GB of memory, and this machine has "
            f"{available / 1e9:,.0f} GB. {cure}"
        )
