"""Write what `--set` gave into a model's text, so that the file needs no flag."""

from dataclasses import replace

from gwdsl.errors import ModelError, fault
from gwdsl.simulation.rewriting import Rewriting
from gwdsl.simulation.simulate import restated
from gwdsl.syntax import tree

_MEND = "declare it in a statement of its own, or choose its true value with --at"


def baked(rewriting: Rewriting) -> Rewriting:
    checked, declared = rewriting.checked, rewriting.declarations
    if not (values := checked.origins.restated):
        return rewriting
    lets = {n: f"let {n} = {text}" for n, text in values.items() if n not in rewriting.names}
    edits = {
        each.place: lets[name]
        for name, each in declared.items()
        if name in lets and isinstance(each, tree.Binding)
    }
    for prior in checked.document.of(tree.Prior):
        if pinned := [each.name.text for each in prior.targets if each.name.text in lets]:
            edits[prior.place] = "\n".join(
                [*(lets[name] for name in pinned), *_rest(prior, pinned)]
            )
    for statement in checked.document.of(tree.Marginalize):
        if len(left := [w.text for w in statement.names if w.text not in lets]) < len(
            statement.names
        ):
            edits[statement.place] = f"marginalize {', '.join(left)}" * bool(left)
    added = [text for name, text in lets.items() if name not in declared]
    result = replace(rewriting, edits=rewriting.edits | edits, added=[*rewriting.added, *added])
    try:
        restated(result, constants={})
    except ModelError as error:
        message = f"what is set cannot be written into the model: {error.diagnostics[0].message}"
        raise fault(message, "make that change in the model's own file") from None
    return result


def _rest(prior: tree.Prior, pinned: list[str]) -> list[str]:
    """The statement of its other parameters."""
    if not (free := [each.place.text for each in prior.targets if each.name.text not in pinned]):
        return []
    joint = prior.distribution
    if not (isinstance(joint, tree.Call) and joint.function.text == "iid"):
        message = f"{pinned[0]} is pinned within a joint prior, which no model file can say"
        raise fault(message, _MEND, prior.place)
    return [f"{prior.keyword} {', '.join(free)} ~ {joint.place.text}"]
