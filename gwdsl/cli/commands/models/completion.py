"""Print a shell script that completes gwdsl's commands, flags and file names."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from gwdsl.cli.parser import parsers

# These paths are parsed as strings, since some commands need them exactly as typed.
_OTHER_PATHS = ("RESULT", "MODEL", "OUT", "POINTS")


def arguments(parser: ArgumentParser) -> None:
    parser.add_argument("shell", choices=("bash", "zsh", "fish"))


def main(options: Namespace) -> None:
    import shtab

    root, commands = parsers()
    for action in (each for command in commands for each in command._actions):
        if action.type is Path or action.metavar in _OTHER_PATHS:
            vars(action)["complete"] = shtab.FILE
    print(shtab.complete(root, options.shell))
