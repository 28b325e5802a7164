"""The checker's diagnostics, each at a place in the text that is open."""

from dataclasses import replace

from gwdsl.compiler.checked import Checked
from gwdsl.compiler.checker import check
from gwdsl.compiler.core.scope import Extras
from gwdsl.editing.draft import Draft
from gwdsl.errors import Diagnostic, ModelError, Place
from gwdsl.syntax import tree
from gwdsl.syntax.imports import locate
from gwdsl.syntax.parser import parse


def findings(draft: Draft) -> tuple[list[Diagnostic], Checked | None]:
    try:
        checked = check(draft.document, Extras(offline=True))
    except ModelError as exc:
        return [_in_open_file(each, draft) for each in exc.diagnostics], None
    return [_in_open_file(each, draft) for each in checked.warnings], checked


def _in_open_file(diagnostic: Diagnostic, draft: Draft) -> Diagnostic:
    """An error in another file is shown at the import that leads to it."""
    place, home = diagnostic.place, Place(draft.source, 0, 0)
    if place is None or place.source is draft.source:
        return replace(diagnostic, place=place or home)
    imports = [each for each in parse(draft.source)[0] if isinstance(each, tree.Import)]
    direct = {str(locate(each.path.text, draft.source)): each.place for each in imports}
    for source in draft.document.sources:  # in depth-first order
        home = direct.get(source.name, home)
        if source is place.source:
            break
    return replace(diagnostic, message=f"{place}: {diagnostic.message}", place=home)
