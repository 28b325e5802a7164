"""Copy an example model and its data, as a starting point."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path
from shlex import quote

from gwdsl.cli import display, shared
from gwdsl.resources import shipped
from gwdsl.results.files import check_writable, make_folder, write_atomic
from gwdsl.syntax import tree
from gwdsl.syntax.imports import gather, read_source

_TEMPLATES = {
    "binary": "a binary black hole in simulated strain",
    "neutron_stars": "a binary neutron star, with tides",
    "burst": "a signal written in the language",
    "population": "masses and a merger rate, from a catalogue with selection",
    "sirens": "the Hubble constant, from a catalogue",
    "line": "a fit to a table",
    "gw150914": "the first detection; it downloads public strain",
    "gwtc3": "the black holes of GWTC-3; it says which public files to fetch",
}


def arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("template", nargs="?", choices=list(_TEMPLATES), help="omit it to list the templates")
    add("-o", "--output", type=Path, default=Path(), metavar="FOLDER", help="default: here")
    shared.add_force(parser)


def main(options: Namespace) -> None:
    if options.template is None:
        display.table(["template", "model"], [list(_TEMPLATES.items())])
        return
    (model,) = shipped("models").rglob(f"{options.template}.gw")
    folder = options.output
    copies = {folder / each.relative_to(model.parent): each.read_bytes() for each in _files(model)}
    # Two templates may share their data.
    new = {path: content for path, content in copies.items() if not _holds(path, content)}
    for path in filter(os.path.lexists, new):
        check_writable(path, options.force)
    for path, content in new.items():
        make_folder(path.parent)
        write_atomic(path, content, options.force)
    display.note(f"Edit it, or try it as it is: gwdsl run {quote(str(folder / model.name))}")


def _files(model: Path) -> list[Path]:
    """The model, its imports other than the standard library, and the files that they name."""
    document, library = gather(read_source(model), model), shipped("models") / "std"
    files = [Path(each.name) for each in document.sources if each.folder != library]
    for statement in document.of(tree.Binding):
        for each in statement.walk():
            if statement.keyword == "data" and isinstance(each, tree.String):
                files += sorted(each.place.source.folder.glob(each.text))
    return files


def _holds(path: Path, content: bytes) -> bool:
    return os.path.isfile(path) and os.access(path, os.R_OK) and path.read_bytes() == content
