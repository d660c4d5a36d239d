"""Make one Ctrl-C enough."""

import _thread
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

_PAUSE_SECONDS = 0.1


@contextmanager
def insistent_interrupts() -> Iterator[None]:
    """Raise an interrupt again if it is dropped before it leaves the block.

    Python drops one that lands in a finalizer or a callback from C, and some libraries clear it.
    The run would then go on, and replace the results that the user meant to keep.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    left = threading.Event()

    def repeat() -> None:
        if not left.wait(_PAUSE_SECONDS):
            _thread.interrupt_main()

    class Interrupt(KeyboardInterrupt):
        def __del__(self) -> None:
            if not left.is_set():
                threading.Thread(target=repeat, daemon=True).start()

    def interrupt(*_: object) -> NoReturn:
        raise Interrupt

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        left.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)
