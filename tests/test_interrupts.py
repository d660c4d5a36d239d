import signal
import time
from contextlib import suppress

import pytest

from bayescoho.runtime.progress import insistent_interrupts


@pytest.fixture(autouse=True)
def _as_on_a_terminal():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def work(steps):
    for _ in range(steps):
        time.sleep(0.01)


def test_an_interrupt_that_a_library_drops_comes_again():
    with pytest.raises(KeyboardInterrupt), insistent_interrupts():
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        work(3000)


def test_tidying_up_after_an_interrupt_is_left_to_finish():
    tidied = False
    with pytest.raises(KeyboardInterrupt), insistent_interrupts():
        try:
            signal.raise_signal(signal.SIGINT)
        finally:
            work(30)
            tidied = True
    assert tidied
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_job_that_ignores_interrupts_still_does():
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with insistent_interrupts():
        assert signal.getsignal(signal.SIGINT) is signal.SIG_IGN
