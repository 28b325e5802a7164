"""Keep LAL from printing: its failures reach the user as gwdsl's own errors."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout


@contextmanager
def quiet_lal() -> Iterator[None]:
    import lal

    level = lal.GetDebugLevel()
    lal.ClobberDebugLevel(0)
    try:
        yield
    finally:
        lal.ClobberDebugLevel(level)


@contextmanager
def lal_messages() -> Iterator[io.StringIO]:
    """Collect what LAL prints. This slows each of its calls."""
    import lal

    level, redirected = lal.GetDebugLevel(), lal.swig_redirect_standard_output_error(True)
    lal.ClobberDebugLevel(lal.LALERROR)
    try:
        with redirect_stdout(printed := io.StringIO()), redirect_stderr(printed):
            yield printed
    finally:
        lal.ClobberDebugLevel(level)
        lal.swig_redirect_standard_output_error(redirected)
