"""Print a script with which a shell completes gwdsl's commands, flags and files."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from gwdsl.cli.parser import parsers

# Some commands need these just as they were typed.
_OTHER_PATHS = ("RESULT", "MODEL", "OUT", "POINTS")


def arguments(parser: ArgumentParser) -> None:
    parser.add_argument("shell", choices=("bash", "zsh", "fish"))


def main(options: Namespace) -> None:
    import shtab

    whole, commands = parsers()
    for action in (each for command in commands for each in command._actions):
        if action.type is Path or action.metavar in _OTHER_PATHS:
            vars(action)["complete"] = shtab.FILE
    print(shtab.complete(whole, options.shell))
