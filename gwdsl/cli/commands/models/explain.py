"""Explain the compiler's choices, draw the likelihood's graph, or write the model as LaTeX."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from gwdsl.cli import display, shared
from gwdsl.explain.explanation import ENDINGS
from gwdsl.model import Model
from gwdsl.results.files import check_writable, make_folder, refuse_replacing

_FORMATS = {"text": "txt", "json": "json", "latex": "tex", "dot": "dot", "svg": "svg"}


def arguments(parser: ArgumentParser) -> None:
    shared.add_model(parser)
    either = parser.add_mutually_exclusive_group()
    described = "the graph (.svg, .png, .pdf, .dot), the LaTeX (.tex) or the choices (.txt, .json)"
    either.add_argument("-o", "--output", metavar="OUT", help=f"{described}; a folder gets all")
    either.add_argument("--format", choices=_FORMATS, help="what to print; by default, text")
    either.add_argument("--json", action="store_true", help="print the choices as strict JSON")
    shared.add_force(parser)


def main(options: Namespace) -> None:
    model = shared.compiled(options)
    explanation = Model(model).explain()
    if options.output is None:
        suffix = "json" if options.json else _FORMATS[options.format or "text"]
        sys.stdout.write(explanation._content(suffix).decode())
        return
    paths = [output := Path(options.output)]
    if shared.names_folder(options.output) or not output.suffix:
        make_folder(output)
        paths = [output / f"{options.model.stem}.{suffix}" for suffix in ENDINGS]
    for path in paths:
        refuse_replacing(path, model.files)
        check_writable(path, options.force)
    for path in paths:
        explanation.save(path, overwrite=options.force)
        display.note(f"Wrote {path}")
