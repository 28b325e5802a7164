"""Check a whole model, finding every independent fault in one pass."""

from collections.abc import Mapping, Sequence
from itertools import chain

from gwdsl.compiler import audits, coordinates, declarations, marginalization, priors, settings
from gwdsl.compiler.calibrations import CALIBRATIONS
from gwdsl.compiler.catalog_audits import try_populations
from gwdsl.compiler.checked import Checked
from gwdsl.compiler.distributions import DISTRIBUTIONS
from gwdsl.compiler.draws import draw, try_conditions
from gwdsl.compiler.mathematics import MATHEMATICS, Builtin
from gwdsl.compiler.normalizations import unresolved
from gwdsl.compiler.observations import observe
from gwdsl.compiler.origins import origins
from gwdsl.compiler.outputs import columns, named
from gwdsl.compiler.overflow import overflows
from gwdsl.compiler.populations import population
from gwdsl.compiler.repeats import warn_of_repeats
from gwdsl.compiler.samples import SAMPLES
from gwdsl.compiler.scope import Extras, Scope
from gwdsl.compiler.selections import SELECTIONS
from gwdsl.compiler.signals import SIGNALS
from gwdsl.compiler.sources import SOURCES
from gwdsl.compiler.standard import cosmology_of
from gwdsl.compiler.strains import STRAINS
from gwdsl.compiler.truths import TRUTHS, truths
from gwdsl.compiler.unused import warn_of_unused
from gwdsl.compiler.values import Given
from gwdsl.errors import Diagnostic, ModelError, Place, nearest
from gwdsl.likelihoods.population.term import CatalogTerm
from gwdsl.likelihoods.term import Term
from gwdsl.syntax import tree
from gwdsl.syntax.imports import Document

BUILTINS: dict[str, Builtin] = {
    **MATHEMATICS,
    **SOURCES,
    **STRAINS,
    **SIGNALS,
    **CALIBRATIONS,
    **SAMPLES,
    **SELECTIONS,
    **TRUTHS,
    **settings.COSMOLOGY_FUNCTIONS,
}


def check(document: Document, extras: Extras) -> Checked:
    scope = Scope(extras, declarations.lower_name, BUILTINS, DISTRIBUTIONS)
    scope.complete, top = document.complete, Place(document.sources[0], 0, 0)
    scope.diagnostics += document.errors
    if not (document.statements or document.errors):
        scope.report(
            Diagnostic("this model is empty", "start with, say, param x ~ Normal(0, 1)", top)
        )
    declarations.enter(document.statements, scope)
    _check_selection(document, scope)

    # Each statement on its own.
    _check_names(document, scope)
    coordinates.check_declarations(scope, top)
    prior, whole = priors.joint(document, scope)
    place = next((each.place for each in document.directives("require")), top)
    if draws := scope.attempt(place, draw, prior, place):
        scope.drawn = draws.values
    terms = {
        each: scope.attempt(each.place, observe, each, scope) for each in document.of(tree.Observe)
    }
    _refuse_second_catalog(terms, scope)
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
    integrals = None
    conditions = chain(scope.conditions, *(each for _, each in scope.populations.values()))
    out_of_range = overflows(prior, (each.holds for each in conditions))
    if draws:
        draws = draws.without(out_of_range)
        trusted = try_populations(draws, try_conditions(prior, draws, scope), scope)
        if not scope.failed:
            coordinates.check_values(draws, scope, top)
        tried = [
            scope.attempt(
                statement.place, audits.check_term, term, prior, draws, scope, statement.place
            )
            for statement, term in terms.items()
            if term and term.inputs <= trusted
        ]
        sound = [term for term in tried if term]
        if cosmology and len(sound) == len(terms):
            if not scope.failed:
                observed, where = dict(zip(terms, sound, strict=True)), "in part of the prior"
                scope.diagnostics += unresolved(prior, observed, draws.values, where, refine=True)
            integrals = marginalization.Integrals(prior, tuple(sound), cosmology, draws.values)
            integrals = scope.attempt(top, marginalization.marginalize, valid, integrals, scope)
    known = truths(outputs or (), scope)
    if not (scope.failed or extras.spare):
        _refuse_unused_extras(scope)
    if sound and outputs is not None and not scope.failed:
        warn_of_unused(document, sound, outputs, scope)
        warn_of_repeats(dict(zip(terms, sound, strict=True)), scope)
    if scope.failed:
        raise ModelError(_in_order(scope.diagnostics, document))

    assert outputs is not None and integrals and sampler
    return Checked(
        prior,
        integrals,
        outputs,
        named(scope),
        sampler,
        document,
        {name: str(value) for name, value in extras.constants.items()},
        scope.data_hashes,
        tuple(_in_order(scope.diagnostics, document)),
        tuple(sorted(extras.functions)),
        known,
        origins(document, dict(zip(terms, sound, strict=True)), scope),
        out_of_range,
    )


def _check_names(document: Document, scope: Scope) -> None:
    for definition in document.of(tree.Definition):
        declarations.check_definition(definition, scope)
    for name, statement in scope.declarations.items():
        if isinstance(statement, tree.Binding | tree.Prior):
            scope.attempt(statement.place, scope.look_up, name, statement.place)
    for name, statement in scope.declarations.items():
        if (
            isinstance(statement, tree.Population)
            or getattr(statement, "keyword", "") == "population"
        ):
            scope.attempt(statement.place, _check_population, name, statement, scope)


def _check_population(name: str, statement: tree.Syntax, scope: Scope) -> None:
    given = Given(scope.look_up(name, statement.place), statement)
    population(given, scope, cosmology_of(scope, statement.place))


def _check_selection(document: Document, scope: Scope) -> None:
    catalogs = [
        each
        for statement in document.statements
        for each in statement.walk()
        if isinstance(each, tree.Call) and each.function.text == "Catalog"
    ]
    directive = scope.directives.get("selection")
    if directive and not catalogs and not document.errors:
        message = "selection effects belong to a population, not to a single event or a table"
        scope.report(Diagnostic(message, "remove this statement", directive.place))


def _refuse_second_catalog(terms: Mapping[tree.Observe, Term | None], scope: Scope) -> None:
    for statement in [each for each, term in terms.items() if isinstance(term, CatalogTerm)][1:]:
        mend = "join the events with +, or mix the populations"
        scope.report(Diagnostic("a model has one catalogue", mend, statement.place))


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
