"""Reweight a result to another prior or likelihood, without sampling again."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from gwdsl.cli import display, shared
from gwdsl.results.files import check_writable, locked, refuse_replacing
from gwdsl.results.result import load


def arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT")
    shared.add_model(parser)
    shared.add_json(parser)
    shared.add_force(parser)
    described = "a file, or a folder; default: the result's name, with _reweighted"
    parser.add_argument("-o", "--output", metavar="OUT", help=described)


def main(options: Namespace) -> int:
    from gwdsl.inference.reweighting.reweight import reweight

    old, checked = load(options.result), shared.compiled(options)
    output = shared.output_file(options.output, f"{options.result.stem}_reweighted.h5")
    refuse_replacing(output, [options.result, *checked.files])
    check_writable(output, options.force)
    with locked(output):
        result = reweight(checked, old)
        result.save(output, overwrite=options.force)
    display.summary(result, options.json)
    display.note(f"Saved {output}")
    return 0 if result.converged else 1
