"""Check a whole model, finding every independent fault in one pass."""

from collections.abc import Sequence

from gwdsl.compiler import audits, coordinates, declarations, marginalization, priors, settings
from gwdsl.compiler.checked import Checked
from gwdsl.compiler.distributions import DISTRIBUTIONS
from gwdsl.compiler.draws import draw, try_conditions
from gwdsl.compiler.expressions import evaluate
from gwdsl.compiler.mathematics import MATHEMATICS, Builtin
from gwdsl.compiler.observations import observe
from gwdsl.compiler.outputs import columns
from gwdsl.compiler.scope import Extras, Reported, Scope
from gwdsl.compiler.signals import SIGNALS
from gwdsl.compiler.sources import SOURCES
from gwdsl.compiler.standard import cosmology_of
from gwdsl.distributions.prior import Parameter, Prior
from gwdsl.errors import Diagnostic, ModelError, Place, nearest
from gwdsl.graph.nodes import Node
from gwdsl.syntax import tree
from gwdsl.syntax.imports import Document

_BUILTINS: dict[str, Builtin] = {**MATHEMATICS, **SOURCES, **SIGNALS}
_NOT_YET = {
    **dict.fromkeys(("posteriors", "injections", "Catalog"), "it fits single events and tables"),
    "gwosc": 'download the strain, and name it with strain("file.hdf5")',
}


def check(document: Document, extras: Extras) -> Checked:
    scope = Scope(extras, declarations.lower_name, _BUILTINS, DISTRIBUTIONS)
    scope.complete, top = document.complete, Place(document.sources[0], 0, 0)
    scope.diagnostics += document.errors
    if not (document.statements or document.errors):
        scope.report(
            Diagnostic("this model is empty", "start with, say, param x ~ Normal(0, 1)", top)
        )
    declarations.enter(document.statements, scope)
    if _beyond_this_release(document, scope):
        raise ModelError(_in_order(scope.diagnostics, document))

    # Each statement on its own.
    _check_names(document, scope)
    coordinates.check_declarations(scope, top)
    prior, whole = _prior(document, scope)
    terms = {
        each: scope.attempt(each.place, observe, each, scope) for each in document.of(tree.Observe)
    }
    words = {word.text: word for each in document.of(tree.Marginalize) for word in each.names}
    valid = [
        w for w in words.values() if scope.passes(w.place, marginalization.check_name, w, scope)
    ]
    cosmology = scope.attempt(top, cosmology_of, scope, top)
    sampler = scope.attempt(top, settings.sampler, scope)

    # The statements together, as far as those that they need are sound.
    outputs = scope.attempt(top, columns, prior, scope, top) if whole else None
    sound = [term for term in terms.values() if term]
    if outputs is not None and sound and len(sound) == len(terms):
        audits.refuse_unused(prior, sound, outputs, scope)
    place = next((each.place for each in document.directives("require")), top)
    if draws := scope.attempt(place, draw, prior, place):
        trusted = try_conditions(prior, draws, scope)
        if not scope.failed:
            coordinates.check_values(draws, scope, top)
        tried = [
            scope.attempt(statement.place, audits.check_term, term, draws)
            for statement, term in terms.items()
            if term and term.log_likelihood.inputs <= trusted
        ]
        sound = [term for term in tried if term]
        for word in valid if len(sound) == len(terms) else ():
            if word.text in draws.values:
                scope.attempt(
                    word.place, marginalization.marginalize, word, prior, sound, draws.values, scope
                )
    if not scope.failed:
        _refuse_unused_extras(scope)
    if scope.failed:
        raise ModelError(_in_order(scope.diagnostics, document))

    assert outputs is not None and cosmology and sampler
    return Checked(
        prior,
        tuple(each.name for each in prior.parameters if each.name in words),
        tuple(sound),
        outputs,
        cosmology,
        sampler,
        document.sources,
        {name: str(value) for name, value in extras.constants.items()},
        scope.data_hashes,
        tuple(_in_order(scope.diagnostics, document)),
    )


def _check_names(document: Document, scope: Scope) -> None:
    for definition in document.of(tree.Definition):
        declarations.check_definition(definition, scope)
    for name, statement in scope.declarations.items():
        if isinstance(statement, tree.Binding | tree.Prior):
            scope.attempt(statement.place, scope.look_up, name, statement.place)


def _prior(document: Document, scope: Scope) -> tuple[Prior, bool]:
    """The part of the prior that is sound, and whether that is all of it."""

    def lower(statement: tree.Prior) -> list[Parameter]:
        own = {
            t.name.text for t in statement.targets if scope.declarations[t.name.text] is statement
        }
        if len(own) < len(statement.targets):
            raise Reported
        return priors.parameters(statement, declarations.declared_by(statement, scope), scope)

    def requirement(statement: tree.Directive) -> Node:
        holds = evaluate(statement.value, scope, {}).without_frequency().condition()
        if not holds.inputs:
            scope.demand(holds, "this is never true", "change the values in it", statement.place)
        return holds

    groups = [scope.attempt(each.place, lower, each) for each in document.of(tree.Prior)]
    requirements = [
        scope.attempt(each.place, requirement, each) for each in document.directives("require")
    ]
    parameters = priors.rooted([each for group in groups for each in group or ()], scope)
    names = {each.name for each in parameters}
    sound = tuple(each for each in requirements if each is not None and each.inputs <= names)
    lost = [each.place.text for each in document.of(tree.Unreadable)]
    if len(sound) < len(requirements) or any(text.startswith("require") for text in lost):
        return Prior((), ()), False  # a lost requirement may be all that keeps the rest valid
    whole = document.complete and not lost and len(names) == sum(len(g or ()) for g in groups)
    return Prior(tuple(parameters), sound), whole and None not in groups


def _beyond_this_release(document: Document, scope: Scope) -> bool:
    """Populations parse, and are refused by name."""
    found = {each.place: "populations" for each in document.of(tree.Population)}
    found |= {
        each.place: "populations"
        for each in document.of(tree.Binding)
        if each.keyword == "population"
    }
    for each in (part for statement in document.statements for part in statement.walk()):
        name = each.function.text if isinstance(each, tree.Call) else ""
        if (
            name in _NOT_YET
            and name not in scope.declarations
            and name not in scope.extras.functions
        ):
            found[each.place] = name
    for place, what in found.items():
        mend = _NOT_YET.get(what, _NOT_YET["Catalog"])
        scope.report(Diagnostic(f"this release of gwdsl does not offer {what}", mend, place))
    for each in () if found else document.directives("selection"):
        message = "selection effects belong to a population, not to a single event or a table"
        scope.report(Diagnostic(message, "remove this statement", each.place))
    return bool(found)


def _refuse_unused_extras(scope: Scope) -> None:
    for name in sorted(scope.extras.constants.keys() - scope.used_extras):
        settable = [
            key for key, each in scope.declarations.items() if not isinstance(each, tree.Definition)
        ]
        mend = nearest(name, settable, "set the name of a let or a param")
        scope.report(Diagnostic(f"{name} is set, and the model has no such name", mend))
    for name in sorted(scope.extras.data.keys() - scope.used_extras):
        mend = nearest(
            name, scope.declarations, "use the name of a data statement, or a path as it is written"
        )
        scope.report(Diagnostic(f"data= holds {name!r}, which the model does not read", mend))


def _in_order(diagnostics: Sequence[Diagnostic], document: Document) -> list[Diagnostic]:
    order = {source: index for index, source in enumerate(document.sources)}
    return sorted(
        diagnostics,
        key=lambda d: (order.get(d.place.source, -1), d.place.start) if d.place else (-1, 0),
    )
