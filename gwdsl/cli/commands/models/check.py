"""Find a model's errors, and list what it samples, marginalizes and derives."""

from argparse import ArgumentParser, Namespace

from gwdsl.cli import display, shared


def arguments(parser: ArgumentParser) -> None:
    shared.add_model(parser)


def main(options: Namespace) -> None:
    display.model(shared.compiled(options))
