"""What is sampled, marginalized, derived and set."""

from collections.abc import Iterator, Sequence

from gwdsl.compiler.checked import Checked
from gwdsl.errors import ModelError, Place
from gwdsl.explain.choices.choice import Choice
from gwdsl.explain.outline import Outline, sized_name, stated_priors
from gwdsl.likelihoods.evaluation import Evaluation
from gwdsl.syntax import tree
from gwdsl.syntax.excerpts import one_line

SAMPLED, MARGINALIZED, LEFT = "Sampled", "Marginalized", "Not marginalized"
_COLUMNS = "Columns of the result"


def sampled(outline: Outline, restated: Sequence[Choice]) -> Iterator[Choice]:
    """`restated` tell of parameters that a term has put in place of declared ones."""
    checked = outline.checked
    stated, replaced = stated_priors(checked), {name for each in restated for name in each.names}
    groups: dict[Place, list[str]] = {}
    for each in checked.sampled.parameters:
        if each.name not in replaced:
            groups.setdefault(each.place, []).append(sized_name(each))
    for place, names in groups.items():
        yield Choice(SAMPLED, names, stated[place])
    yield from restated
    fraction, error = outline.allowed
    if fraction < 1:
        causes = [
            f"require {one_line(r.value.place)}" for r in checked.document.directives("require")
        ]
        yield Choice(
            SAMPLED,
            [],
            f"the prior is renormalized to the share {fraction:.4g} ± {error:.1g} that is allowed",
            f"The rest is ruled out by {'; '.join(causes) or 'bounds that cross'}.",
        )


def not_marginalized(checked: Checked) -> Iterator[Choice]:
    """Each reason is the compiler's own, from trying the integral."""
    model = checked.marginalization
    if unused := model.unused():
        yield Choice(
            LEFT,
            unused,
            "could be marginalized",
            f"The model does not ask for it; add: marginalize {', '.join(unused)}",
        )
    kinds = {*model.candidates(), *(name for term in checked.terms for name in term.scalars())}
    rest = [each.name for each in checked.sampled.parameters if each.name not in unused]
    for name in filter(kinds.__contains__, rest):
        try:
            model.over([name])
        except ModelError as exc:
            reason = exc.diagnostics[0].message.partition(": ")[2]
            yield Choice(LEFT, [name], "cannot be marginalized", f"That is because {reason}.")
        else:
            yield Choice(LEFT, [name], "could be marginalized, though not with all the others")
    if others := [name for name in rest if name not in kinds]:
        reason = f"gwdsl integrates over {checked.library.marginalizable}."
        yield Choice(LEFT, others, "no such integral", reason)


def reconstructed(evaluations: Sequence[Evaluation]) -> Iterator[Choice]:
    if names := [name for each in evaluations for name in each.reconstructed]:
        yield Choice(
            _COLUMNS,
            names,
            "reconstructed",
            "Each posterior sample gets a draw from their distribution given that sample.",
        )


def derived(outline: Outline) -> Iterator[Choice]:
    checked, names, topic = outline.checked, outline.derived, _COLUMNS
    for name in names:
        if isinstance(let := outline.declarations.get(name), tree.Binding):
            yield Choice(topic, [name], f"derived, as {one_line(let.value.place)}")
    declared = [n for n in names if n.split("[")[0] in outline.declarations]
    if tied := [n for n in declared if not isinstance(outline.declarations.get(n), tree.Binding)]:
        yield Choice(topic, tied, "derived, since the others of a joint prior fix it")
    if standard := [name for name in names if name not in declared]:
        yield Choice(topic, standard, "derived", "These standard names follow from the parameters.")
    for name, value in checked.constants.items():
        yield Choice("Set from outside", [name], value)
