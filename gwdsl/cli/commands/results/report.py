"""Write one HTML page with a result's tables, plots, model, diagnostics and provenance."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from gwdsl.cli import display, shared
from gwdsl.plots.report.page import report
from gwdsl.results.files import refuse_replacing
from gwdsl.results.result import load


def arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT")
    described = "an .html file, or a folder; default: the result's name with .html, here"
    parser.add_argument("-o", "--output", metavar="OUT", help=described)
    shared.add_level(parser, "intervals, regions and bands")
    shared.add_force(parser)


def main(options: Namespace) -> None:
    result = load(options.result)
    output = shared.output_file(options.output, f"{options.result.stem}.html")
    refuse_replacing(output, [options.result])
    report(result, output, level=options.level, overwrite=options.force)
    display.convergence(result)
    display.note(f"Wrote {output}")
