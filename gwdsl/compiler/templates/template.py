"""Read a template, and word its diagnostics for the model or the table that uses it."""

import os
from dataclasses import replace
from pathlib import Path

from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.core.values import Expr
from gwdsl.errors import Diagnostic, Place
from gwdsl.syntax.imports import Document, gather, locate, read_source

_MAX_DEPTH = 8


def read_template(path: Expr, scope: Scope) -> tuple[Document, tuple[str, ...]]:
    """Its statements; and the real paths of the models around it, ending with its own."""
    file, outer = locate(path.of(str), path.place.source), scope.extras.enclosing.files
    chain = (*(outer or [os.path.realpath(scope.document.sources[0].name)]), os.path.realpath(file))
    if chain[-1] in chain[:-1]:
        cycle = " -> ".join(Path(each).name for each in chain[chain.index(chain[-1]) :])
        raise path.error(f"{file.name} includes itself: {cycle}", "name the model of one event")
    if len(chain) > _MAX_DEPTH:
        raise path.error(f"models are nested over {_MAX_DEPTH} deep", "join some of them")
    with scope.recording(path.place):
        return gather(read_source(file), file), chain


def within(found: Diagnostic, where: str, place: Place | None) -> Diagnostic:
    """A value that is set from outside has no place in any file."""
    placed = found.place and found.place.source.name not in ("--set", "constants")
    quoted = (
        "" if placed or not found.place else f", in {found.place.whole_line.removeprefix('let ')}"
    )
    return replace(
        found, message=f"{where}: {found.message}{quoted}", place=found.place if placed else place
    )
