"""Write a result's equal-weight samples."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from gwdsl.cli import display, shared
from gwdsl.results.export import export
from gwdsl.results.foreign import read


def arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT")
    parser.add_argument(
        "output",
        type=Path,
        metavar="OUT",
        help="ending in .csv, .tsv, .dat, .txt, .json or, for ArviZ, .nc",
    )
    described = "write the .json as a result of bilby, which PESummary also opens"
    parser.add_argument("--bilby", action="store_true", help=described)
    shared.add_analysis(parser)
    shared.add_force(parser)


def main(options: Namespace) -> None:
    result = read(options.result, options.analysis)
    shared.refuse_replacing(options.output, [options.result])
    export(result, options.output, options.force, options.bilby)
    display.convergence(result)
    display.note(f"Wrote {len(result.equal_weight_rows)} samples to {options.output}")
