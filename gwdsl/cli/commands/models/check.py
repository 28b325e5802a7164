"""Find a model's errors, and list what it samples, marginalizes and derives."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from gwdsl.cli import display, shared
from gwdsl.parallel.pool import Pool


def arguments(parser: ArgumentParser) -> None:
    shared.add_model(parser)
    shared.add_each(parser)


def main(options: Namespace) -> None:
    if not options.each:
        display.model(shared.compiled(options, ready=False))
        return
    template, rows = shared.rows_of(options, options.model, Path(), Pool())
    display.model(template.compiled(rows[0]))
    every = f"all {len(rows)} rows" if rows[1:] else "the one row"
    display.lines([f"That is for {rows[0].name}. It is valid for {every} of {options.each}."])
