"""Print a population's posterior predictions as CSV: densities, events or merger rates."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from gwdsl.cli import display, shared
from gwdsl.errors import error
from gwdsl.model import Model
from gwdsl.results.intervals import interval_probs
from gwdsl.results.result import load


def arguments(parser: ArgumentParser) -> None:
    shared.add_model(parser)
    parser.add_argument("result", type=Path, metavar="RESULT")
    what = parser.add_mutually_exclusive_group(required=True).add_argument
    what("--density", metavar="NAME", help="a variable's predictive density, with its band")
    what("--draws", type=int, metavar="N", help="draw N predicted events")
    what("--events", type=int, metavar="N", help="draw N reweighted samples of each event")
    what("--rate-at", type=float, nargs="+", metavar="Z", help="the merger rate at redshifts")
    parser.add_argument("--detected", action="store_true", help="for --density and --draws")
    shared.add_level(parser, "the band")
    parser.add_argument("--bins", type=int, default=100, help="for --density; default 100")
    shared.add_catalog(parser)
    parser.add_argument("--seed", type=int, help="for --draws and --events")


def main(options: Namespace) -> None:
    if options.detected and options.density is None and options.draws is None:
        raise error("--detected goes with --density or --draws", "remove it")
    result = load(options.result)
    model, detected = (
        Model(shared.compiled(options, beside=shared.events_beside(options.result))),
        options.detected,
    )
    predictions = model.predictions(result, catalog=options.catalog)
    if options.density is not None:
        name, level = options.density, options.level
        columns = predictions.density(name, detected=detected, level=level, bins=options.bins)
    elif options.draws is not None:
        columns = predictions.draw(options.draws, detected=detected, seed=options.seed)
    elif options.events is not None:
        events = predictions.events(options.events, seed=options.seed)
        title = "#event" if "event" in predictions.variables else "event"
        columns = {title: np.repeat(list(events), options.events)}
        for name in predictions.variables:
            columns[name] = np.concatenate([each[name] for each in events.values()])
    else:
        rates = [predictions.rate(redshift) for redshift in options.rate_at]
        ends = np.quantile(rates, interval_probs(options.level), axis=1)
        columns = {"redshift": np.array(options.rate_at)}
        columns |= zip(("median", "lower", "upper"), ends, strict=True)
    display.columns(columns)
    display.convergence(result)
