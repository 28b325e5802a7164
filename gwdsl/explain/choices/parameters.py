"""Which parameters are sampled, marginalized, derived or fixed."""

from collections.abc import Iterator, Sequence

from gwdsl.compiler.checked import Checked
from gwdsl.errors import ModelError, Place
from gwdsl.explain.choices.choice import Choice
from gwdsl.explain.outline import Outline, abridged, sized_name, stated_priors
from gwdsl.likelihoods.evaluation import Evaluation
from gwdsl.syntax import tree
from gwdsl.syntax.excerpts import one_line

SAMPLED, MARGINALIZED, _UNMARGINALIZED = "Sampled", "Marginalized", "Not marginalized"
_COLUMNS = "Columns of the result"


def sampled(outline: Outline, restated: Sequence[Choice]) -> Iterator[Choice]:
    """`restated` describes the parameters that a term samples in place of declared ones."""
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
        causes = "; ".join(f"require {each}" for each in outline.requirements)
        choice = f"the prior is renormalized to its allowed fraction, {fraction:.4g} ± {error:.1g}"
        reason = f"The rest is excluded by {causes or 'lower and upper bounds that cross'}."
        yield Choice(SAMPLED, [], choice, reason)


def not_marginalized(checked: Checked) -> Iterator[Choice]:
    """Each reason is the compiler's own, from an attempt to marginalize that parameter."""
    model = checked.marginalization
    if unused := model.unused():
        reason = f"The model does not ask for it; add: marginalize {', '.join(unused)}"
        yield Choice(_UNMARGINALIZED, unused, "could be marginalized", reason)
    kinds = {*model.candidates(), *(name for term in checked.terms for name in term.scalars())}
    rest = [each.name for each in checked.sampled.parameters if each.name not in unused]
    for name in filter(kinds.__contains__, rest):
        try:
            model.over([name])
        except ModelError as exc:
            reason = f"That is because {exc.diagnostics[0].message.partition(': ')[2]}."
            yield Choice(_UNMARGINALIZED, [name], "cannot be marginalized", reason)
        else:
            choice = "could be marginalized, but not together with all the others"
            yield Choice(_UNMARGINALIZED, [name], choice)
    if others := [name for name in rest if name not in kinds]:
        reason = f"gwdsl marginalizes only over {checked.library.marginalizable}."
        yield Choice(_UNMARGINALIZED, others, "not supported", reason)


def reconstructed(evaluations: Sequence[Evaluation]) -> Iterator[Choice]:
    if names := [name for each in evaluations for name in each.reconstructed]:
        reason = "For each posterior sample, they are drawn from their conditional posterior."
        yield Choice(_COLUMNS, names, "reconstructed", reason)


def derived(outline: Outline) -> Iterator[Choice]:
    checked, names, topic = outline.checked, abridged(outline.checked, outline.derived), _COLUMNS
    stated = {name: outline.declaration(name.partition("[")[0]) for name in names}
    for name, let in stated.items():
        if isinstance(let, tree.Binding):
            yield Choice(topic, [name], f"derived, as {one_line(let.value.place)}")
    declared = [n for n in names if stated[n]]
    if tied := [n for n in declared if not isinstance(stated[n], tree.Binding)]:
        yield Choice(topic, tied, "derived from the other variables of a joint prior")
    if standard := [name for name in names if name not in declared]:
        yield Choice(topic, standard, "derived", "These standard names follow from the parameters.")
    for name, value in checked.constants.items():
        yield Choice("Set from outside", [name], value)
