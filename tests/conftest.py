import os
import shutil

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_configure(config):
    os.environ.setdefault("MPLBACKEND", "agg")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers already fill the cores
    # One cache for the run and its workers, and never the user's own. Compiled code is keyed by
    # its content, so it stays between runs; results do not.
    if not hasattr(config, "workerinput"):
        cache = config.rootpath / ".pytest_cache" / "bayescoho"
        for results in ("fits", "refits"):
            shutil.rmtree(cache / results, ignore_errors=True)
        os.environ["BAYESCOHO_CACHE"] = str(cache)


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path
