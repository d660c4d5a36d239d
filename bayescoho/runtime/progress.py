"""Waiting on a terminal: progress bars on stderr, and one Ctrl-C that is enough."""

import _thread
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, NoReturn

if TYPE_CHECKING:
    from rich.progress import Progress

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


_display: ContextVar["Progress | None"] = ContextVar("display", default=None)


@contextmanager
def progress(description: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Show a bar, and yield a function that takes the amount done so far.

    With no `total` the bar only shows that work goes on. A step inside another shows below it.
    """
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    with _opened_display() as display:
        task = display.add_task(description, total=total)
        try:
            yield lambda done: display.update(task, completed=done)
        finally:
            display.remove_task(task)


@contextmanager
def _opened_display() -> Iterator["Progress"]:
    if display := _display.get():
        yield display
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    display = Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    )
    token = _display.set(display)
    try:
        with display:
            yield display
    finally:
        _display.reset(token)
