"""Keep LAL from printing: its failures reach the user as gwdsl's own errors."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def quiet_lal() -> Iterator[None]:
    import lal

    level = lal.GetDebugLevel()
    lal.ClobberDebugLevel(0)
    try:
        yield
    finally:
        lal.ClobberDebugLevel(level)
