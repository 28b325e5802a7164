"""Inline the overrides from `--set` into a model's text, so that the file needs no flag."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from gwdsl.errors import ModelError, error
from gwdsl.simulation.rewriting import Rewriting, quoted
from gwdsl.simulation.simulate import recompiled
from gwdsl.syntax import tree

_HINT = "make that change in the model's own file; or choose a true value with --at"


def inline_overrides(rewriting: Rewriting, path_of: Callable[[Path], str]) -> Rewriting:
    """`path_of` gives the path to write for a file that an override names."""
    if not rewriting.checked.origins.restated:
        return rewriting
    try:
        recompiled(_with_lets(rewriting, Path.as_posix), constants={})
    except ModelError as exc:
        message = f"what is set cannot be written into the model: {exc.diagnostics[0].message}"
        raise error(message, _HINT) from None
    return _with_lets(rewriting, path_of)


def _with_lets(rewriting: Rewriting, path_of: Callable[[Path], str]) -> Rewriting:
    checked, declared = rewriting.checked, rewriting.declarations
    paths = {name: quoted(path_of(file)) for name, file in rewriting.set_files().items()}
    values = {**checked.origins.restated, **paths}
    lets = {n: f"let {n} = {text}" for n, text in values.items() if n not in rewriting.names}
    edits = {
        each.place: lets[name]
        for name, each in declared.items()
        if name in lets and isinstance(each, tree.Binding)
    }
    for prior in checked.document.of(tree.Prior):
        if pinned := [each.name.text for each in prior.targets if each.name.text in lets]:
            statements = [*(lets[name] for name in pinned), *_rest(prior, pinned)]
            edits[prior.place] = "\n".join(statements)
    for statement in checked.document.of(tree.Marginalize):
        left = [word.text for word in statement.names if word.text not in lets]
        if len(left) < len(statement.names):
            edits[statement.place] = f"marginalize {', '.join(left)}" * bool(left)
    added = [text for name, text in lets.items() if name not in declared]
    return replace(rewriting, edits=rewriting.edits | edits, added=[*rewriting.added, *added])


def _rest(prior: tree.Prior, pinned: list[str]) -> list[str]:
    """The prior statement for the parameters that are not pinned, if any."""
    if not (free := [each.place.text for each in prior.targets if each.name.text not in pinned]):
        return []
    joint = prior.distribution
    if not (isinstance(joint, tree.Call) and joint.function.text == "iid"):
        raise error(f"{pinned[0]} is pinned within a joint prior")
    return [f"{prior.keyword} {', '.join(free)} ~ {joint.place.text}"]
