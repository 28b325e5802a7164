"""Check a whole model, finding every independent error in one pass."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import chain

from gwdsl.compiler import declarations, settings
from gwdsl.compiler.checked import Checked
from gwdsl.compiler.columns import Column, columns, named
from gwdsl.compiler.core.overrides import as_text
from gwdsl.compiler.core.scope import Extras, Scope, Templates
from gwdsl.compiler.core.standard_names import cosmology_of
from gwdsl.compiler.core.values import Expr
from gwdsl.compiler.library import library
from gwdsl.compiler.marginalization import check_name, marginalize
from gwdsl.compiler.normalizations import unresolved
from gwdsl.compiler.observations import observe
from gwdsl.compiler.origins import origins
from gwdsl.compiler.population.checks import (
    check_populations,
    check_selection,
)
from gwdsl.compiler.population.populations import population
from gwdsl.compiler.priors import parameters, standard_parameters
from gwdsl.compiler.priors.conditions import draw, try_conditions
from gwdsl.compiler.priors.overflow import overflows
from gwdsl.compiler.templates import events
from gwdsl.compiler.templates.results import results
from gwdsl.compiler.true_values import truths
from gwdsl.compiler.unused import refuse_unused, warn_of_unused
from gwdsl.errors import Diagnostic, ModelError, Place, nearest
from gwdsl.likelihoods.differentiability import obstacle, refusal
from gwdsl.likelihoods.marginalization import Marginalization
from gwdsl.likelihoods.prior_context import PriorContext
from gwdsl.likelihoods.term import Term
from gwdsl.syntax import tree
from gwdsl.syntax.imports import Document


def check(document: Document, extras: Extras) -> Checked:
    return _checked(document, extras)[0]


def _checked(document: Document, extras: Extras) -> tuple[Checked, Scope]:
    templates = Templates(partial(events.event, _checked), partial(results, check))
    scope = Scope(extras, declarations.lower_name, library(extras.extensions), templates, document)
    scope.inherited.append(extras.enclosing.prior)
    scope.complete, top = document.complete, Place(document.sources[0], 0, 0)
    scope.diagnostics += document.errors
    if not (document.statements or document.errors):
        hint = "start with, say, param x ~ Normal(0, 1)"
        scope.report(Diagnostic("this model is empty", hint, top))
    declarations.enter(document.statements, scope)
    check_selection(document, scope)

    # Each statement on its own.
    _check_names(document, scope)
    standard_parameters.check_declarations(scope, top)
    prior, whole = parameters.joint(document, scope)
    place = next((each.place for each in document.directives("require")), top)
    if draws := scope.attempt(place, draw, prior, place):
        scope.drawn = draws.values
    terms = {s: scope.attempt(s.place, observe, s, scope) for s in document.of(tree.Observe)}
    words = {word.text: word for each in document.of(tree.Marginalize) for word in each.names}
    marginalized = [w for w in words.values() if scope.passes(w.place, check_name, w, scope)]
    cosmology = scope.attempt(top, cosmology_of, scope, top)
    sampler = scope.attempt(top, settings.sampler, scope)

    # The statements together, wherever those that they need are valid.
    outputs = scope.attempt(top, columns, prior, scope, top) if whole else None
    stated = [each for each in document.of(tree.Binding) if each.keyword == "event"]
    outputs = outputs if len(stated) == len(scope.events) else None
    included = {key: x for each in scope.events.values() for key, x in each.unmarginalized.items()}
    valid = [term for term in terms.values() if term]
    if outputs is not None:
        outputs |= {key: x for each in scope.events.values() for key, x in each.columns.items()}
        if (valid or included) and len(valid) == len(terms):
            refuse_unused(prior, [*valid, *included.values()], outputs, scope)
    model = None
    conditions = chain(scope.conditions, *(each for _, each in scope.populations.values()))
    tests = [each.holds for each in conditions]
    suspect, out_of_range = overflows(prior, tests)
    if draws:
        draws = draws.thinned(tests).without(out_of_range, suspect)
        trusted = check_populations(draws, try_conditions(prior, draws, scope), scope)
        if not scope.failed:
            standard_parameters.check_values(draws, scope, top)
        tried = [
            scope.attempt(statement.place, term.check, prior, draws, statement.place, scope.warn)
            for statement, term in terms.items()
            if term and term.inputs <= trusted
        ]
        valid = [term for term in tried if term]
        if cosmology and len(valid) == len(terms) and (outputs is not None or not stated):
            if not scope.failed:
                observed, where = dict(zip(terms, valid, strict=True)), "in part of the prior"
                scope.diagnostics += unresolved(prior, observed, draws.values, where, refine=True)
            kept = scope.attempt(top, events.kept, prior, scope, top) or frozenset()
            context = PriorContext(prior, cosmology, draws.values, kept=kept)
            model = events.joined(
                Marginalization(tuple(valid), context, scope.library.terms), scope
            )
            model = scope.attempt(top, marginalize, marginalized, model, scope)
            model = model and events.normalized(model, prior)
    if model and sampler and sampler.needs_gradient:
        scope.attempt(scope.directives["sampler"].place, _demand_gradient, model)
    known = truths(outputs or (), scope)
    if not (scope.failed or extras.spare):
        _refuse_unused_extras(scope)
    if (valid or included) and outputs is not None and not scope.failed:
        warn_of_unused(document, valid, outputs, scope)
        _warn_of_repeats({x.observed.place: t for x, t in zip(terms, valid, strict=True)}, scope)
    if scope.failed:
        raise ModelError(_in_order(scope.diagnostics, document))

    assert outputs is not None and model
    for name, node in (pair for term in model.terms for pair in term.new_coordinates.items()):
        outputs.setdefault(name, Column(node, "", ""))
    checked = Checked(
        prior,
        model,
        outputs,
        named(scope) | {key: x for each in scope.events.values() for key, x in each.named.items()},
        sampler,
        document,
        {name: as_text(value) for name, value in extras.constants.items()},
        scope.data_hashes,
        tuple(_in_order(scope.diagnostics, document)),
        tuple(sorted(extras.functions)),
        {x.names.outer(n): v for x in scope.events.values() for n, v in x.checked.truths.items()}
        | known,
        origins(document, dict(zip(terms, valid, strict=True)) | included, scope),
        out_of_range,
        {name: each.checked for name, each in scope.events.items()},
        tuple(scope.event_sets),
    )
    return checked, scope


def _check_names(document: Document, scope: Scope) -> None:
    for definition in document.of(tree.Definition):
        declarations.check_definition(definition, scope)
    for name, statement in scope.declarations.items():
        if isinstance(statement, tree.Binding | tree.Prior):
            scope.attempt(statement.place, scope.look_up, name, statement.place)
    for name, statement in scope.declarations.items():
        keyword = getattr(statement, "keyword", "")
        if isinstance(statement, tree.Population) or keyword == "population":
            scope.attempt(statement.place, _check_population, name, statement, scope)


def _check_population(name: str, statement: tree.Syntax, scope: Scope) -> None:
    given = Expr(scope.look_up(name, statement.place), statement)
    population(given, scope, cosmology_of(scope, statement.place))


def _demand_gradient(model: Marginalization) -> None:
    if reason := obstacle(model.sampled, model.terms):
        raise refusal(reason)


def _warn_of_repeats(terms: Mapping[Place, Term], scope: Scope) -> None:
    by_kind: dict[str, dict[Place, Term]] = {}
    included = ((x.statement.name.place, t) for x in scope.events.values() for t in x.checked.terms)
    for place, term in [*terms.items(), *included]:
        earlier = by_kind.setdefault(term.kind, {})
        term.warn_of_repeats(
            place, {key: x for key, x in earlier.items() if key != place}, scope.warn
        )
        earlier[place] = term


def _refuse_unused_extras(scope: Scope) -> None:
    for name in sorted(scope.extras.constants.keys() - scope.used_extras):
        settable = [k for k, s in scope.declarations.items() if not isinstance(s, tree.Definition)]
        hint = nearest(name, settable, "set the name of a let or a param")
        place = getattr(scope.extras.constants[name], "place", None)
        scope.report(Diagnostic(f"{name} is set, and the model has no such name", hint, place))
    for name in sorted(scope.extras.data.keys() - scope.used_extras):
        otherwise = "use the name of a data statement, or a path as it is written"
        hint = nearest(name, scope.declarations, otherwise)
        scope.report(Diagnostic(f"data= holds {name!r}, which the model does not read", hint))


def _in_order(diagnostics: Sequence[Diagnostic], document: Document) -> list[Diagnostic]:
    order = {source: index for index, source in enumerate(document.sources)}
    return sorted(
        diagnostics,
        key=lambda d: (order.get(d.place.source, -1), d.place.start) if d.place else (-1, 0),
    )
