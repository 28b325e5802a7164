"""Run the language server: errors as you type, hover, completion, definitions and formatting."""

from argparse import ArgumentParser, Namespace
from importlib.util import find_spec

from gwdsl.errors import error


def arguments(parser: ArgumentParser) -> None:
    described = "use standard input and output (always the case); some editors pass this flag"
    parser.add_argument("--stdio", action="store_true", help=described)


def main(options: Namespace) -> None:
    if not find_spec("pygls"):
        raise error("the language server needs pygls", "install it: pip install pygls")
    from gwdsl.editing.server import serve

    serve()
