"""Name resolution: enter a model's declarations, and lower a name to its value."""

import math
import re
import unicodedata
from functools import partial

from gwdsl.compiler.core import overrides
from gwdsl.compiler.core.expressions import evaluate, unknown_function
from gwdsl.compiler.core.scope import Reported, Scope
from gwdsl.compiler.core.standard_names import (
    COSMOLOGY,
    apply_rule,
    declare_hint,
    declared_standard,
    missing_names,
    standard_node,
)
from gwdsl.compiler.core.values import PendingPopulation, PublicStrain, Quantity, Runs, Table, unify
from gwdsl.compiler.population.event_tables import EVENT_TABLES, event_tables
from gwdsl.compiler.population.populations import event_variable
from gwdsl.compiler.priors.parameters import STATEMENT, declare, declared_by
from gwdsl.compiler.settings import cosmology
from gwdsl.compiler.strain.members import model_remnant
from gwdsl.errors import Diagnostic, ModelError, Place, error, nearest
from gwdsl.graph.nodes import constant
from gwdsl.likelihoods.population.recycling.samples import Injections, Posteriors
from gwdsl.likelihoods.population.selection.detection_probability import (
    DetectionProbability,
    Volumes,
)
from gwdsl.likelihoods.strain.model.network import Network, Strain
from gwdsl.likelihoods.strain.model.sources import FREQUENCY
from gwdsl.physics.constants import NEWTON_CONSTANT, SPEED_OF_LIGHT
from gwdsl.physics.conversions import plan
from gwdsl.physics.cosmology import COSMOLOGIES
from gwdsl.physics.names import HYPERPARAMETERS, STANDARD
from gwdsl.physics.remnants import REMNANT
from gwdsl.syntax import tree, units
from gwdsl.syntax.pasted import SUPERSCRIPT, pasted_error
from gwdsl.syntax.units import LENGTH, MASS, TIME

_DATA = Table, Strain, PublicStrain, Network, Posteriors, Injections, Volumes, Runs
_SOURCES = "table, strain, gwosc, segment, simulate, posteriors, results, injections or volumes"
_AFTER_A_UNIT = re.compile(rf"\d\s*({'|'.join(units.UNITS)})\s*/\s*$")

# A model's own names shadow these, so that adding one here can break no model.
CONSTANTS: dict[str, object] = {
    **COSMOLOGIES,
    "pi": Quantity(constant(math.pi)),
    "inf": Quantity(constant(math.inf), None),
    "true": Quantity(constant(True)),
    "false": Quantity(constant(False)),
    "none": DetectionProbability(constant(1.0)),
    "frequency": Quantity(FREQUENCY, units.FREQUENCY),
    "speed_of_light": Quantity(constant(SPEED_OF_LIGHT), LENGTH / TIME),
    "newton_constant": Quantity(constant(NEWTON_CONSTANT), LENGTH**3 / MASS / TIME**2),
}


def declared_words(statement: tree.Syntax) -> tuple[tree.Word, ...]:
    match statement:
        case tree.Binding() | tree.Definition() | tree.Population():
            return (statement.name,)
        case tree.Prior():
            return tuple(target.name for target in statement.targets)
        case tree.Unreadable():
            return statement.names
    return ()


def enter(statements: tuple[tree.Syntax, ...], scope: Scope) -> None:
    """Note which statement declares each name, and how the standard names follow from them."""
    for statement in statements:
        unreadable = isinstance(statement, tree.Unreadable)
        if getattr(statement, "keyword", "") == "event":
            (word,) = declared_words(statement)
            if word.text in STANDARD:
                message = f"{word.text} is a standard name, and stands for one number"
                scope.report(Diagnostic(message, "choose another name", word.place))
        for word in declared_words(statement):
            earlier = scope.declarations.get(word.text)
            if earlier is None or isinstance(earlier, tree.Unreadable):
                scope.declarations[word.text] = statement
            elif not unreadable:
                message = f"{word.text} is already declared, at {earlier.place}"
                scope.report(Diagnostic(message, "remove or rename one of the two", word.place))
        if isinstance(statement, tree.Population):
            for line in statement.lines:
                for target in line.targets:
                    scope.event_lines.setdefault(target.name.text, (statement, line))
            for relation in statement.relations:
                scope.event_lines.setdefault(relation.name.text, (statement, relation))
        scope.has_events |= isinstance(statement, tree.Population)
        for call in (part for part in statement.walk() if isinstance(part, tree.Call)):
            scope.has_events |= call.function.text != "Mixture" and bool(tree.keyword(call, "over"))
            if call.function.text == "Catalog" and (tables := tree.keyword(call, "each")):
                scope.each_arguments.append(tables)
        if isinstance(statement, tree.Directive) and statement.keyword != "require":
            first = scope.directives.setdefault(statement.keyword, statement)
            if first is not statement:
                message = f"the {statement.keyword} is already chosen, at {first.place}"
                scope.report(Diagnostic(message, "keep one of the two", statement.place))
    known = declared_standard(scope)
    sampled = [name for name in known if isinstance(scope.declarations.get(name), tree.Prior)]
    scope.derivations = plan(known, sampled)


def lower_name(scope: Scope, name: str, place: Place) -> object:
    if name == COSMOLOGY:
        return cosmology(scope)
    if name == EVENT_TABLES:
        return event_tables(scope, place)
    if name.startswith(STATEMENT):
        statement = scope.declarations[name.removeprefix(STATEMENT)]
        assert isinstance(statement, tree.Prior)
        return declare(statement, scope)
    if name in scope.extras.constants:
        original = _declared_value(scope, name, place) if name in scope.declarations else None
        return overrides.replacement(name, original, scope)
    if name in scope.declarations:
        return _declared_value(scope, name, place)
    if name in scope.derivations:
        node_of = partial(standard_node, scope=scope, place=place)
        node = apply_rule(scope.derivations[name], node_of, scope, place)
        return Quantity(node, STANDARD[name].dimension)
    if scope.has_events and name in {*scope.event_lines, *STANDARD} - {*HYPERPARAMETERS}:
        return event_variable(name, scope)
    if name in CONSTANTS:
        return CONSTANTS[name]
    if not scope.complete:
        raise Reported
    if name in REMNANT:
        return model_remnant(name, scope, place)
    raise _unknown_name(name, scope, place)


def _declared_value(scope: Scope, name: str, place: Place) -> object:
    match statement := scope.declarations[name]:
        case tree.Prior():
            return declared_by(statement, scope).quantities[name]
        case tree.Definition():
            raise error(f"{name} needs its arguments", f"write {name}(...)", place)
        case tree.Population() | tree.Binding(keyword="population"):
            return PendingPopulation(statement)
        case tree.Binding(keyword="event") if scope.templates:
            return scope.templates.event(statement, scope)
        case tree.Binding():
            given = evaluate(statement.value, scope, {})
            listed = [x.value for x in given.value] if isinstance(given.value, tuple) else []
            strains = listed and all(isinstance(x, Strain | PublicStrain) for x in listed)
            if statement.keyword == "data" and not (strains or isinstance(given.value, _DATA)):
                raise given.error(f"data come from {_SOURCES}", "for other values, use let")
            if name in STANDARD:
                scalar, why = given.without_frequency().scalar(), f": {name} is a standard name"
                return unify([scalar], STANDARD[name].dimension, why=why)[0]
            return given.value
    raise Reported


def _unknown_name(name: str, scope: Scope, place: Place) -> ModelError:
    if name in STANDARD:
        needed = missing_names(name, declared_standard(scope))
        message = f"{name} is not declared, and does not follow from what is"
        return error(message, declare_hint(needed), place)
    if name in scope.library.builtins:
        return error(f"{name} needs its arguments", f"write {name}(...)", place)
    if name in units.UNITS and _AFTER_A_UNIT.search(place.source.text[: place.start][-40:]):
        return error("units do not divide", f"write {name}^-1, as in 3 km s^-1", place)
    if name in units.UNITS and len(name) > 1:
        return error(f"the unit {name} may follow only a number", f"write 1 {name}", place)
    if SUPERSCRIPT.search(name) and (found := pasted_error(place)):
        return ModelError([found])
    choices = [*scope.declarations, *scope.derivations, *scope.event_lines, *CONSTANTS]
    if alike_in_print := [each for each in choices if _as_printed(each) == _as_printed(name)]:
        return error(f"{name} is not declared", f"write {alike_in_print[0]}", place)
    return error(f"{name} is not declared", nearest(name, choices, declare_hint([name])), place)


def _as_printed(name: str) -> str:
    return unicodedata.normalize("NFKC", name).replace("π", "pi")


def check_definition(definition: tree.Definition, scope: Scope) -> None:
    """Check the names in a def or dist, whether or not it is ever called."""
    words = (*definition.arguments, *definition.variables)
    own = [word.text for word in words]
    for position, word in enumerate(words):
        if word.text in own[:position]:
            scope.report(Diagnostic(f"{word.text} is named twice", "rename one", word.place))
    functions = {each.function for each in definition.body.walk() if isinstance(each, tree.Call)}
    kinds = tree.Definition, tree.Unreadable
    defined = (name for name, each in scope.declarations.items() if isinstance(each, kinds))
    callable_names = {*scope.library.builtins, *scope.extras.functions, *defined}
    bound = {*tree.bound_names(definition)}
    for each in definition.body.walk():
        # A population's variables are known only once the population is.
        if isinstance(each, tree.Call) and each.function.text == "expectation":
            bound |= {name for name in each.walk() if isinstance(name, tree.Name)} - functions
    for each in definition.body.walk():
        if not isinstance(each, tree.Name) or each in bound:
            continue
        if each not in functions:
            if each.text not in own:
                scope.attempt(each.place, scope.look_up, each.text, each.place)
        elif definition.name.text in _reachable(each.text, scope):
            scope.recursive.add(definition.name.text)
            message = f"{definition.name.text} calls itself"
            scope.report(Diagnostic(message, "write it without recursion", each.place))
        elif scope.complete and each.text not in callable_names:
            scope.report(*unknown_function(each, scope).diagnostics)


def _reachable(function: str, scope: Scope) -> set[str]:
    """The function, and all that it calls, directly or indirectly."""
    found, pending = {function}, [function]
    while pending:
        if isinstance(definition := scope.declarations.get(pending.pop()), tree.Definition):
            calls = (each for each in definition.body.walk() if isinstance(each, tree.Call))
            new = {call.function.text for call in calls} - found
            found, pending = found | new, [*pending, *new]
    return found
