"""Exit statuses: 2 for an error in a model, data or arguments; 1 for a failed run."""

import errno
import io
import os
import sys
from collections.abc import Sequence

from gwdsl.cli import display
from gwdsl.cli.parser import parsers
from gwdsl.errors import Diagnostic, ModelError, RunError
from gwdsl.parallel.signals import Terminated


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    options = parsers()[0].parse_args(arguments)
    try:
        status = options.command(options)
        sys.stdout.flush()
        return status or 0
    except ModelError as exc:
        display.diagnostics(exc.diagnostics)
        return 2
    except RunError as exc:
        display.diagnostics([Diagnostic(str(exc))])
        return 1
    except MemoryError:
        display.diagnostics([Diagnostic("out of memory", "use less data, or a larger machine")])
        return 1
    except (KeyboardInterrupt, Terminated) as stop:
        display.diagnostics([Diagnostic("interrupted", "; ".join(getattr(stop, "__notes__", [])))])
        return getattr(stop, "code", 130)
    except BrokenPipeError:  # the reader has gone, as `head` does
        _abandon_output()
        return 1
    except OSError as exc:
        if exc.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        _abandon_output()
        display.diagnostics([Diagnostic(f"cannot write: {exc.strerror}", "make room on the disk")])
        return 1


def _abandon_output() -> None:
    """Send standard output to the null device, so that the flush at exit does not fail again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
