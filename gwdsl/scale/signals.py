"""Ctrl-C and SIGTERM as exceptions, so that work can be saved on the way out."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Terminated(SystemExit):
    """SIGTERM's counterpart to KeyboardInterrupt."""

    def __init__(self) -> None:
        super().__init__(128 + signal.SIGTERM)


_STOPS = {signal.SIGINT: KeyboardInterrupt, signal.SIGTERM: Terminated}


@contextmanager
def stoppable() -> Iterator[Callable[[], None]]:
    """Only the first signal raises. Compiled code may swallow or disguise that exception, so the
    function that this gives raises it again, and so does any other error that follows it.
    """
    caught: list[BaseException] = []

    def stop(number: int, frame: object) -> None:
        if not caught:
            caught.append(_STOPS[signal.Signals(number)]())
            check()

    def check() -> None:
        if caught:
            raise caught[0] from None

    own = threading.current_thread() is threading.main_thread()
    usual = signal.SIG_DFL, signal.default_int_handler  # a program's own handlers are left alone
    before = {n: signal.signal(n, stop) for n in _STOPS if own and signal.getsignal(n) in usual}
    try:
        yield check
    except Exception:
        check()
        raise
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def deferred() -> Iterator[None]:
    """Hold Ctrl-C and SIGTERM until the end of work that cannot be left cleanly."""
    held: list[int] = []
    own = threading.current_thread() is threading.main_thread()
    handled = [number for number in _STOPS if own and callable(signal.getsignal(number))]
    before = {n: signal.signal(n, lambda number, frame: held.append(number)) for n in handled}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        for each in held:
            signal.raise_signal(each)
