"""Convert a bilby .prior file or a bilby_pipe .ini file into a model."""

import re
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from gwdsl.cli import display, shared
from gwdsl.conversion import priors
from gwdsl.conversion.bilby_pipe.model import add_analysis
from gwdsl.conversion.converted import Converted
from gwdsl.errors import ModelError, error
from gwdsl.results.files import refuse_replacing, write_atomic
from gwdsl.results.text.escaping import printable
from gwdsl.syntax.imports import read_source


def arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    described = "a file, or a folder; default: the file's name with .gw, here"
    parser.add_argument("-o", "--output", metavar="MODEL", help=described)
    shared.add_force(parser)


def main(options: Namespace) -> None:
    source, model = read_source(options.file), Converted()
    output = shared.output_file(options.output, f"{options.file.stem}.gw")
    refuse_replacing(output, [options.file])
    if options.file.suffix.lower() == ".ini" or re.search(r"(?mi)^\s*detectors\b", source.text):
        add_analysis(source, output.parent, model)
    else:
        priors.add_file(source, model)
        if model.lacks:  # the remaining lines would define a different prior
            hint = "start that line with #, convert again, and add its statement by hand"
            raise ModelError(replace(each, mend=hint) for each in model.lacks)
        if not model.lines:
            raise error(f"{options.file} holds no priors", "give lines of the form name = prior")
    write_atomic(output, model.text(options.file).encode(), options.force)
    display.diagnostics(model.warnings)
    if lacks := dict.fromkeys(printable(each.message) for each in model.lacks):
        display.note("\n  ".join([f"Wrote {output}. It is not yet that analysis:", *lacks]))
    else:
        display.note(f"Wrote {output}. Read it, and run gwdsl check on it.")
