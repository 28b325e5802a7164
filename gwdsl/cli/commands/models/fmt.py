"""Format models in one style, keeping comments and line breaks."""

import os
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from gwdsl.cli import display
from gwdsl.errors import ModelError, Place, Source, error
from gwdsl.results.files import write_atomic
from gwdsl.syntax.formatting import formatted
from gwdsl.text import decoded, read_bytes, tidy


def arguments(parser: ArgumentParser) -> None:
    described = "a model, a folder of them, or - to filter standard input"
    parser.add_argument("paths", type=Path, nargs="+", metavar="PATH", help=described)
    described = "write nothing, and exit with 1 if anything would change"
    parser.add_argument("--check", action="store_true", help=described)


def main(options: Namespace) -> int:
    status = 0
    for path in [file for each in options.paths for file in _models(each)]:
        try:
            status = max(status, _format(path, options.check))
        except ModelError as exc:
            display.diagnostics(exc.diagnostics)
            status = 2
    return status


def _models(path: Path) -> list[Path]:
    if not os.path.isdir(path):
        return [path]
    files = filter(Path.is_file, sorted(path.rglob("*.gw")))
    found = [f for f in files if not any(part[0] == "." for part in f.relative_to(path).parts)]
    if not found:
        raise error(f"there is no .gw file in {path}", "name a model, or a folder that has some")
    return found


def _format(path: Path, check: bool) -> int:
    piped = str(path) == "-"
    name = "standard input" if piped else str(path)
    old = sys.stdin.buffer.read() if piped else read_bytes(path)
    new = _formatted(decoded(old, name), name)
    if check:
        if new != old:
            display.note(f"Would format {name}")
        return int(new != old)
    if piped:
        sys.stdout.buffer.write(new)
    elif new != old:
        if not os.access(path, os.W_OK):
            raise error(f"{path} is read-only", "make it writable, or use --check")
        write_atomic(path.resolve(), new, overwrite=True, like=path)
        display.note(f"Formatted {name}")
    return 0


def _formatted(text: str, name: str) -> bytes:
    source = Source(name, tidy(text), Path())
    if (lost := source.text.find("\ufffd")) >= 0:  # writing it back would lose the character
        place = Place(source, lost, lost + 1)
        raise error("this is not UTF-8 text", "save the file as UTF-8", place)
    return formatted(source).replace("\n", "\r\n" if "\r\n" in text else "\n").encode()
