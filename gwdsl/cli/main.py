"""Arguments, and exit statuses: 2 for a fault in a model, data or arguments; 1 for a failed run."""

import argparse
import io
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from gwdsl.cli import commands, display
from gwdsl.errors import Diagnostic, ModelError, RunError
from gwdsl.samplers.settings import SAMPLERS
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
    except KeyboardInterrupt:
        display.diagnostics([Diagnostic("interrupted")])
        return 130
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

    def command(
        name: str, function: Callable[..., int | None], takes: str
    ) -> argparse.ArgumentParser:
        sub = subparsers.add_parser(
            name, help=function.__doc__, description=function.__doc__, allow_abbrev=False
        )
        sub.set_defaults(command=function)
        sub.add_argument(takes, type=Path, metavar=takes.upper())
        if takes == "model":
            described = "replace a let, or pin a parameter"
            sub.add_argument(
                "--set", action="append", default=[], metavar="NAME=VALUE", help=described
            )
        if name in ("eval", "run", "summary"):
            sub.add_argument(
                "--json", action="store_true", help="print strict JSON and nothing else"
            )
        if name in ("run", "export"):
            sub.add_argument("--force", action="store_true", help="replace the output if it exists")
        return sub

    command("check", commands.check, "model")

    sub = command("eval", commands.evaluate, "model")
    described = "a table of points, or NAME=VALUE for each sampled parameter"
    sub.add_argument(
        "--at", nargs="+", action="extend", default=[], metavar="POINTS", help=described
    )
    sub.add_argument("--exact", action="store_true", help="take the slow reference path")
    sub.add_argument(
        "--seed", type=int, help="for Monte Carlo integrals; default: the model's, or else 0"
    )

    sub = command("run", commands.run, "model")
    sub.add_argument(
        "-o", "--output", type=Path, metavar="RESULT", help="default: the model's name, with .h5"
    )
    sub.add_argument(
        "--seed", type=int, help="default: the model's, or else a fresh one that is recorded"
    )
    sub.add_argument("--sampler", choices=SAMPLERS, help="default: the model's, or else dynesty")
    sub.add_argument("--workers", type=int, default=1, help="the number of processes")

    sub = command("summary", commands.summary, "result")
    sub.add_argument(
        "--level", type=float, default=0.9, help="of the credible intervals; default 0.9"
    )
    sub.add_argument(
        "--distance-likelihood", action="store_true", help="print the curve L(d | D_L) instead"
    )

    sub = command("predict", commands.predict, "model")
    sub.add_argument("result", type=Path, metavar="RESULT")
    what = sub.add_mutually_exclusive_group(required=True).add_argument
    what("--density", metavar="NAME", help="a variable's predictive density, with its band")
    what("--draws", type=int, metavar="N", help="that many predicted events")
    what("--events", type=int, metavar="N", help="that many reweighted samples of each event")
    what("--rate-at", type=float, nargs="+", metavar="Z", help="the merger rate at redshifts")
    sub.add_argument("--detected", action="store_true", help="for --density and --draws")
    sub.add_argument("--level", type=float, default=0.9, help="of the band; default 0.9")
    sub.add_argument("--bins", type=int, default=100, help="for --density; default 100")
    sub.add_argument("--seed", type=int, help="for --draws and --events")

    sub = command("export", commands.export, "result")
    sub.add_argument(
        "output", type=Path, metavar="OUT", help="ending in .csv, .tsv, .dat, .txt or .json"
    )
    return parser
