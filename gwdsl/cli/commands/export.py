"""Write a result's equal-weight samples."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from gwdsl.cli import display, shared
from gwdsl.results import export as exporting
from gwdsl.results.result import load


def arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT")
    parser.add_argument(
        "output", type=Path, metavar="OUT", help="ending in .csv, .tsv, .dat, .txt or .json"
    )
    shared.add_force(parser)


def main(options: Namespace) -> None:
    result = load(options.result)
    shared.refuse_replacing(options.output, [options.result])
    exporting.export(result, options.output, options.force)
    display.convergence(result)
    display.note(f"Wrote {len(result.equal_weight_rows)} samples to {options.output}")
