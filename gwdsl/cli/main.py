"""Arguments, and exit statuses: 2 for a fault in a model, data or arguments; 1 for a failed run."""

import argparse
import importlib
import io
import os
import pkgutil
import sys
from collections.abc import Sequence

from gwdsl.cli import commands, display
from gwdsl.errors import Diagnostic, ModelError, RunError
from gwdsl.scale.signals import Terminated
from gwdsl.version import __version__


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    options = _parser().parse_args(arguments)
    try:
        status = options.command(options)
        sys.stdout.flush()
        return status or 0
    except ModelError as error:
        display.diagnostics(error.diagnostics)
        return 2
    except RunError as error:
        display.diagnostics([Diagnostic(str(error))])
        return 1
    except MemoryError:
        display.diagnostics([Diagnostic("out of memory", "use less data, or a larger machine")])
        return 1
    except (KeyboardInterrupt, Terminated) as stop:
        display.diagnostics([Diagnostic("interrupted", "; ".join(getattr(stop, "__notes__", [])))])
        return getattr(stop, "code", 130)
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python must not try again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gwdsl",
        description="Bayesian inference for gravitational-wave astronomy.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"gwdsl {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    for found in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{found.name}")
        sub = subparsers.add_parser(
            found.name, help=command.__doc__, description=command.__doc__, allow_abbrev=False
        )
        sub.set_defaults(command=command.main)
        command.arguments(sub)
    return parser
