"""Show a result's evidence, medians and credible intervals."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from gwdsl.cli import display, shared
from gwdsl.results import export as exporting
from gwdsl.results.result import load


def arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT")
    shared.add_json(parser)
    parser.add_argument(
        "--level", type=float, default=0.9, help="of the credible intervals; default 0.9"
    )
    parser.add_argument(
        "--distance-likelihood", action="store_true", help="print the curve L(d | D_L) instead"
    )


def main(options: Namespace) -> None:
    result = load(options.result)
    if not options.distance_likelihood:
        display.summary(result, options.level, options.json)
        return
    curve = result.distance_likelihood()
    if options.json:
        print(exporting.strict_json({name: column.tolist() for name, column in curve.items()}))
    else:
        display.columns(curve)
    display.convergence(result)
