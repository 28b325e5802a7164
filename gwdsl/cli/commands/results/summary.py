"""Show a result's evidence, medians and credible intervals."""

from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gwdsl.cli import display, shared
from gwdsl.errors import error, listing
from gwdsl.results.export.samples import strict_json
from gwdsl.results.foreign import read
from gwdsl.results.intervals import KINDS
from gwdsl.results.text import tables

_FORMATS = ("text", "json", "markdown", "latex")


def arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT")
    shared.add_analysis(parser)
    shared.add_json(parser)
    parser.add_argument("--format", choices=_FORMATS, help="the table's format; default text")
    described = "symmetric (the default), a lower or upper limit, or highest density"
    parser.add_argument("--interval", choices=KINDS, default="symmetric", help=described)
    described = "columns, or arrays to list in full; default: all, with one row for a long array"
    parser.add_argument("--parameters", nargs="+", metavar="NAME", help=described)
    shared.add_level(parser, "the intervals")
    described = "print the curve L(d | D_L) instead"
    instead = parser.add_mutually_exclusive_group().add_argument
    instead("--distance-likelihood", action="store_true", help=described)
    described = "print each event's ln L, leave-one-out value and membership instead"
    instead("--events", action="store_true", help=described)
    shared.add_catalog(parser)


def main(options: Namespace) -> None:
    if options.json and options.format not in (None, "json"):
        raise error(f"--json and --format {options.format} ask for two formats", "keep one")
    result = read(options.result, options.analysis)
    form = "json" if options.json else options.format or "text"
    if options.distance_likelihood:
        _columns(result.distance_likelihood(), form, "the likelihood of the distance")
    elif options.events:
        _columns(events := result.events(options.catalog), form, "the table of events")
        if doubtful := events["event"][events["pareto_k"] > 0.7].tolist():
            message = f"the leave-one-out value is unreliable for {listing(doubtful)}"
            display.warn(f"{message}: the posterior depends much on it, so run without it")
    else:
        summary = result.summary(options.level, options.interval, options.parameters)
        named = bool(options.parameters)
        if form == "text":
            display.result(result, summary, named)
        elif form == "json":
            print(strict_json(summary))
        else:
            print((tables.latex if form == "latex" else tables.markdown)(result, summary, named))
    display.convergence(result)


def _columns(table: Mapping[str, np.ndarray], form: str, what: str) -> None:
    if form not in ("text", "json"):
        raise error(f"{what} has no {form} form", "remove --format")
    if form == "json":
        print(strict_json({name: column.tolist() for name, column in table.items()}))
    else:
        display.columns(table)
