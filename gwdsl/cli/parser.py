"""The arguments of every command."""

import importlib
import pkgutil
from argparse import ArgumentParser

from gwdsl.cli import commands
from gwdsl.version import __version__


def parsers() -> tuple[ArgumentParser, list[ArgumentParser]]:
    """The whole command line's, and each command's."""
    whole = ArgumentParser(
        prog="gwdsl",
        description="Bayesian inference for gravitational-wave astronomy.",
        allow_abbrev=False,
    )
    whole.add_argument("--version", action="version", version=f"gwdsl {__version__}")
    subparsers = whole.add_subparsers(required=True, metavar="COMMAND")
    modules = pkgutil.walk_packages(commands.__path__, f"{commands.__name__}.")
    found = {each.name.rpartition(".")[2]: each.name for each in modules if not each.ispkg}
    for name in sorted(found):
        command = importlib.import_module(found[name])
        sub = subparsers.add_parser(
            name, help=command.__doc__, description=command.__doc__, allow_abbrev=False
        )
        sub.set_defaults(command=command.main)
        command.arguments(sub)
    return whole, list(subparsers.choices.values())
