"""The largest inputs that are accepted, and the refusal of work that memory cannot hold."""

import os

from bayescoho.errors import InputError

MAX_POPULATIONS = 500
MAX_DATA_YEARS = 300
MAX_PROJECTED_YEARS = 1000
MAX_RULES = 200
MAX_FILE_BYTES = 50_000_000

_ASSUMED_MEMORY = 16e9


def require_memory(needed: float, job: str, cure: str) -> None:
    """Refuse a job that needs more bytes than the machine has, naming the setting to lower."""
    try:
        available = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf
        available = _ASSUMED_MEMORY
    if needed > 0.8 * available:
        raise InputError(
            f"{job} needs about {needed / 1e9:,.0f} GB of memory, and this machine has "
            f"{available / 1e9:,.0f} GB. {cure}"
        )
