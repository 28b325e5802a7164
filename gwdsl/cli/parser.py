"""The arguments of every command."""

import importlib
import pkgutil
from argparse import ArgumentParser

from gwdsl.cli import commands
from gwdsl.version import __version__


def parsers() -> tuple[ArgumentParser, list[ArgumentParser]]:
    """The top-level parser, and each command's."""
    description = "Bayesian inference for gravitational-wave astronomy."
    root = ArgumentParser(prog="gwdsl", description=description, allow_abbrev=False)
    root.add_argument("--version", action="version", version=f"gwdsl {__version__}")
    subparsers = root.add_subparsers(required=True, metavar="COMMAND")
    modules = pkgutil.walk_packages(commands.__path__, f"{commands.__name__}.")
    found = {each.name.rpartition(".")[2]: each.name for each in modules if not each.ispkg}
    for name in sorted(found):
        command = importlib.import_module(found[name])
        text = command.__doc__
        sub = subparsers.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(command=command.main)
        command.arguments(sub)
    return root, list(subparsers.choices.values())
