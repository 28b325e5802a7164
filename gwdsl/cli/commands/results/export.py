"""Write a result's equal-weight samples."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from gwdsl.cli import display, shared
from gwdsl.errors import error
from gwdsl.results.export.samples import export
from gwdsl.results.foreign import read


def arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT")
    described = (
        "a file ending in .csv, .tsv, .dat, .txt or .json; .nc for ArviZ; or .h5 for popsummary"
    )
    parser.add_argument("output", metavar="OUT", help=described)
    described = "write the .json as a bilby result, which PESummary also opens"
    parser.add_argument("--bilby", action="store_true", help=described)
    shared.add_analysis(parser)
    shared.add_force(parser)


def main(options: Namespace) -> None:
    result, output = read(options.result, options.analysis), Path(options.output)
    if shared.names_folder(options.output):
        raise error(f"{options.output} is a folder", "name a file, whose ending gives the format")
    shared.refuse_replacing(output, [options.result])
    export(result, output, options.force, options.bilby)
    display.convergence(result)
    display.note(f"Wrote {len(result.equal_weight_rows)} samples to {output}")
