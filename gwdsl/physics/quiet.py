"""Keep LAL from printing or crashing: its failures reach the user as gwdsl's own errors."""

import io
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any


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


class Crashed(Exception):
    pass


class Subprocess:
    """Runs functions in another process, which starts when it is first needed, or after a crash."""

    def __init__(self) -> None:
        self._child: Any = None

    def __call__(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if not self._child:
            command = [sys.executable, "-c", f"from {__name__} import _serve; _serve()"]
            paths = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            streams: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            self._child = subprocess.Popen(command, env=paths, stderr=subprocess.DEVNULL, **streams)
        try:
            pickle.dump((function, arguments), self._child.stdin)
            self._child.stdin.flush()
            outcome = pickle.load(self._child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.close()
            raise Crashed from None
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def close(self) -> None:
        if child := self._child:
            self._child = None
            child.kill()
            child.communicate()


def _serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # LAL prints there too
    with suppress(EOFError):
        while True:
            function, arguments = pickle.load(sys.stdin.buffer)
            try:
                outcome = function(*arguments)
            except Exception as exc:
                outcome = exc
            pickle.dump(outcome, answers)
            answers.flush()
