"""Short chains and few paths, for tests that ask only whether an example runs."""

from contextlib import contextmanager
from unittest.mock import patch

import pytest

from bayescoho.inference.checks import checks
from bayescoho.inference.sampler import convergence
from bayescoho.study.flags import with_flags
from bayescoho.workflows import sources

# No other test has these chains, so none meets one of these fits in the cache.
CHAINS = {"chains": 2, "tune": 210, "draws": 110}
SETTINGS = {
    **{
        f"{section}.{key}": value
        for section in ("model.sampler", "backtest", "calibrate")
        for key, value in CHAINS.items()
    },
    "model.sampler.thin": 1,
    "projection.paths": 880,
    "backtest.paths": 880,
    "backtest.workers": 1,
    "calibrate.paths": 1000,
    "calibrate.workers": 1,
}
LOW_BAR = convergence.Bar(most_r_hat=2.0, least_ess=2, most_diverging=0)
LENGTHS = [pytest.param(True, id="short"), pytest.param(False, id="full", marks=pytest.mark.slow)]


@contextmanager
def short_runs():
    """Shorten every study that is loaded, and lower the bar of convergence to suit."""

    def shortened(study, flags):
        return with_flags(with_flags(study, {"settings": SETTINGS}), flags)

    with (
        patch.object(sources, "with_flags", shortened),
        patch.object(convergence, "STRICT", LOW_BAR),
        patch.multiple(checks, MOST_R_HAT=LOW_BAR.most_r_hat, LEAST_ESS=LOW_BAR.least_ess),
    ):
        yield
