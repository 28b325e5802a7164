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
    """Only the first signal raises. Compiled code may swallow or replace that exception, so it is
    raised again by the yielded function, and in place of any later error.
    """
    caught: list[BaseException] = []

    def stop(number: int, frame: object) -> None:
        if not caught:
            caught.append(_STOPS[signal.Signals(number)]())
            check()

    def check() -> None:
        if caught:
            raise caught[0] from None

    usual = signal.SIG_DFL, signal.default_int_handler  # a program's own handlers are left alone
    with _handled_by(stop, lambda old: old in usual):
        try:
            yield check
        except Exception:
            check()
            raise


@contextmanager
def deferred() -> Iterator[None]:
    """Defer Ctrl-C and SIGTERM until the end of work that must not be interrupted."""
    held: list[int] = []
    try:
        with _handled_by(lambda number, frame: held.append(number), callable):
            yield
    finally:
        for each in held:
            signal.raise_signal(each)


@contextmanager
def _handled_by(
    handler: Callable[[int, object], None], replaces: Callable[[object], bool]
) -> Iterator[None]:
    """Outside the main thread, which alone may set handlers, nothing changes."""
    own = threading.current_thread() is threading.main_thread()
    before = {n: signal.signal(n, handler) for n in _STOPS if own and replaces(signal.getsignal(n))}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)
