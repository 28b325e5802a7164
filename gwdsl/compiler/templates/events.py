"""`event name = model(...)`: check another model, and take its parameters and terms into this one.

That model keeps its own names, so that its terms work as they do alone. The parameters that it is
given join its prior, and it may not marginalize them.
"""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from gwdsl.compiler.checked import Checked
from gwdsl.compiler.columns import Column
from gwdsl.compiler.core.expressions import arguments, evaluate
from gwdsl.compiler.core.scope import Enclosing, Extras, Reported, Scope
from gwdsl.compiler.core.values import (
    Expr,
    Members,
    Pending,
    PendingPopulation,
    Quantity,
    refuse_event_variables,
)
from gwdsl.compiler.priors.parameters import ancestors
from gwdsl.compiler.templates.template import read_template, within
from gwdsl.compiler.unused import reached
from gwdsl.distributions.prior import Prior
from gwdsl.distributions.renamed import renamed
from gwdsl.errors import ModelError, Place, error
from gwdsl.graph.nodes import Node
from gwdsl.graph.passes.renaming import Namespace, with_names
from gwdsl.likelihoods.event import EventTerm
from gwdsl.likelihoods.marginalization import Marginalization
from gwdsl.likelihoods.strain.model.signal import Signal
from gwdsl.likelihoods.term import Term
from gwdsl.physics.names import STANDARD, unit_of
from gwdsl.syntax import tree
from gwdsl.syntax.imports import Document

_FORM = 'write event first = model("event.gw", chirp_mass = chirp_mass)'
Check = Callable[[Document, Extras], tuple[Checked, Scope]]


@dataclass(frozen=True, eq=False)
class Event:
    """A model that has been checked within another."""

    statement: tree.Binding
    checked: Checked
    names: Namespace

    def own(self, prior: Prior) -> Prior:
        """One of its priors under the outer names, without what it was given."""
        given = self.checked.origins.extras.enclosing.prior
        parameters = (each for each in prior.parameters if each.name not in self.names.given)
        requirements = (each for each in prior.requirements if each not in given.requirements)
        return renamed(Prior((*parameters,), (*requirements,)), self.names.outer)

    @cached_property
    def declared(self) -> Prior:
        return self.own(self.checked.prior)

    def term(self, inner: Term) -> EventTerm:
        return EventTerm(
            inner, self.names, self.checked.marginalization.context.prior, self.checked.sampled
        )

    @property
    def unmarginalized(self) -> dict[tree.Observe, Term]:
        prior, terms = self.checked.prior, self.checked.origins.terms
        return {key: EventTerm(term, self.names, prior, prior) for key, term in terms.items()}

    @property
    def columns(self) -> dict[str, Column]:
        """With the parameters that it has pinned to functions of those it was given."""
        found = dict(self.checked.columns)
        for name in (x for x in self.checked.constants if x not in {*self.names.given, *found}):
            value = self.checked.named.get(name)
            if isinstance(value, Quantity) and value.node.inputs and not value.node.axes:
                unit, scale = unit_of(name, value.dimension)
                found[name] = Column(value.node / scale, unit, "")
        names = list(found)
        nodes = self.names.outward(*(found[name].array for name in names))
        return {
            f"{self.names.prefix}.{name}": replace(found[name], array=node, label="")
            for name, node in zip(names, nodes, strict=True)
        }

    @property
    def named(self) -> dict[str, Quantity | str]:
        return {
            f"{self.names.prefix}.{name}": replace(x, node=self.names.outward(x.node)[0])
            if isinstance(x, Quantity)
            else x
            for name, x in self.checked.named.items()
            if not name.startswith("#")
        }


def event(check: Check, statement: tree.Binding, scope: Scope) -> Members:
    syntax, name = statement.value, statement.name.text
    if not (isinstance(syntax, tree.Call) and syntax.function.text == "model"):
        raise error("an event is a model(...)", _FORM, syntax.place)
    call = arguments(syntax, scope, {})
    if len(call.positional) != 1:
        raise error("model takes a path, and then values by name", _FORM, syntax.place)
    settings = replace(call, positional=()).bind([], [], any_name=True)
    template, chain = read_template(call.positional[0], scope)
    outer = _prior_of({n for each in settings.values() for n in _inputs(each)}, scope)
    inner = {each.name: f"^{each.name}" for each in outer.parameters}
    # A parameter that is passed under its own name keeps it, and with it its sampling coordinates.
    for key, each in settings.items():
        if isinstance(each.syntax, tree.Name | tree.Member) and len(inputs := _inputs(each)) == 1:
            inner |= {x: key for x in inputs if each.place.text == x and x.split(".")[-1] == key}
    start, names = f"{name}.", Namespace(name, {new: old for old, new in inner.items()})

    def own(given: Mapping[str, object]) -> dict[str, object]:
        scope.used_extras.update(key for key in given if key.startswith(start))
        return {key.removeprefix(start): x for key, x in given.items() if key.startswith(start)}

    enclosing = Enclosing(chain, renamed(outer, inner.__getitem__), _shared(name, scope))
    constants = {key: _passed(each, inner) for key, each in settings.items()}
    extras = replace(scope.extras, data=own(scope.extras.data), enclosing=enclosing, spare=False)
    try:
        checked, within_it = check(
            template, replace(extras, constants=constants | own(scope.extras.constants))
        )
    except ModelError as exc:
        raise ModelError(
            within(each, f"in {name}", syntax.place) for each in exc.diagnostics
        ) from None
    scope.diagnostics += [within(each, f"in {name}", syntax.place) for each in checked.warnings]
    _warn_of_ignored(checked, statement, scope)

    scope.events[name] = found = Event(statement, checked, names)
    scope.inherited.append(found.declared)
    for source in checked.sources:
        scope.data_hashes[source.name] = hashlib.sha256(source.text.encode()).hexdigest()
    for label, digest in checked.data_hashes.items():
        scope.data_hashes[f"{name}: {label}" if label.startswith("data[") else label] = digest
    scope.used_extras.update(f"{each}()" for each in checked.origins.extras.functions)
    return _members(lambda key, place: _looked_up(key, place, within_it, name), names)


def _looked_up(key: str, place: Place, scope: Scope, event: str) -> object:
    before = len(scope.diagnostics)
    try:
        return scope.look_up(key, place)
    except Reported:
        raise ModelError(
            within(x, f"in {event}", place) for x in scope.diagnostics[before:]
        ) from None


def _members(look_up: Callable[[str, Place], object], names: Namespace) -> Members:
    def member(key: str, place: Place) -> object:
        if isinstance(value := look_up(key, place), Members):
            return _members(value.look_up, names)
        if isinstance(value, Quantity) and not any(n[0] in "#@" for n in value.node.inputs):
            return replace(value, node=names.outward(value.node)[0])
        if isinstance(value, str):
            return value
        hint = "take only numbers, arrays and strings from an event"
        raise error(f"{key} has a meaning only within {names.prefix}", hint, place)

    return Members(member)


def _inputs(given: Expr) -> set[str]:
    """The parameters that an argument depends on."""
    match given.value:
        case Pending() | PendingPopulation() | Members():
            hint = "declare a parameter with that prior here, and pass the parameter"
            raise given.error("an event takes values, and not a distribution or a model", hint)
        case tuple(items):
            return {name for each in items for name in _inputs(each)}
        case Quantity(node=Node(inputs=inputs)) | Signal(inputs=inputs):
            refuse_event_variables(inputs, given.place)
            return {name for name in inputs if not name.startswith("#")}
    return set()


def _passed(given: Expr, names: Mapping[str, str]) -> Expr:
    match value := given.value:
        case tuple():
            value = tuple(_passed(each, names) for each in value)
        case Quantity():
            value = replace(value, node=with_names([value.node], names)[0])
        case Signal():
            value = value.mapped(lambda node: with_names([node], names)[0])
    return Expr(value, given.syntax)


def _prior_of(names: set[str], scope: Scope) -> Prior:
    """Of these parameters, with all those that their priors and requirements involve."""
    tests = [test for each in scope.inherited for test in each.requirements]
    for statement in scope.document.directives("require"):
        if all(each in scope.events for each, _ in _mentioned([statement], scope)):
            tests.append(evaluate(statement.value, scope, {}).without_frequency().condition())
    while True:
        parameters = ancestors(names, scope)
        names = {each.name for each in parameters}
        tied = [
            test
            for test in tests
            if test.inputs & names and not any(n[0] in "#@" for n in test.inputs)
        ]
        if not (more := {name for test in tied for name in test.inputs} - names):
            return Prior(tuple(parameters), tuple(tied))
        names |= more


def _mentioned(statements: list[tree.Syntax], scope: Scope) -> Iterator[tuple[str, str]]:
    """Each event that these statements need, with the member that they take; or else with ""."""
    names = (
        part.text for each in statements for part in each.walk() if isinstance(part, tree.Name)
    )
    needed = [scope.declarations[n] for n in reached(names, scope) if n in scope.declarations]
    events = {n for n, x in scope.declarations.items() if getattr(x, "keyword", "") == "event"}
    for statement in [*statements, *needed]:
        owners: dict[tree.Syntax, list[str]] = {}
        for part in statement.walk():
            if isinstance(part, tree.Member):
                owners[part.owner] = [part.member.text, *owners.get(part, [])]
            elif isinstance(part, tree.Name) and part.text in events:
                yield part.text, ".".join(owners.get(part, []))


def _shared(event: str, scope: Scope) -> frozenset[str]:
    """The event's members on which the rest of the model depends, other than in its outputs."""
    acting = [
        each
        for each in scope.document.statements
        if not isinstance(each, tree.Definition)
        # A signal uses a standard name without mentioning it.
        if not isinstance(each, tree.Binding) or each.keyword != "let" or each.name.text in STANDARD
    ]
    found = {member for name, member in _mentioned(acting, scope) if name == event}
    for path in scope.extras.enclosing.shared:
        first, _, rest = path.partition(".")
        if first in (event, ""):
            found.add(rest)
        elif first in scope.declarations:
            uses = _mentioned([scope.declarations[first]], scope)
            found |= {member for name, member in uses if name == event}
    return frozenset(found)


def kept(prior: Prior, scope: Scope, place: Place) -> frozenset[str]:
    """The parameters that the enclosing model needs, so that this one may not marginalize them."""
    enclosing = scope.extras.enclosing
    names = {
        each.name for each in (prior if "" in enclosing.shared else enclosing.prior).parameters
    }
    for name in (x for x in enclosing.shared if x in scope.declarations or x in scope.derivations):
        if isinstance(value := scope.look_up(name, place), Quantity | tuple):
            names |= _inputs(Expr(value, tree.Name(place, name)))
    return frozenset(names)


def _warn_of_ignored(checked: Checked, statement: tree.Binding, scope: Scope) -> None:
    name, place = statement.name.text, statement.name.place
    if checked.sampler and "sampler" not in scope.directives:
        scope.warn(f"the sampler of {name} has no effect here", "state one in this model", place)
    if "cosmology" in scope.directives and not checked.document.directives("cosmology"):
        message = f"{name} keeps the default cosmology, and not this model's"
        scope.warn(message, "state it in the event's model too", place)


def joined(model: Marginalization, scope: Scope) -> Marginalization:
    """`model` has the events' priors as declared, and none of their terms."""
    prior, names, terms = model.context.prior, list(model.names), list(model.terms)
    for each in scope.events.values():
        inner = each.checked.marginalization
        names += map(each.names.outer, inner.names)
        terms += map(each.term, inner.terms)
        if inner.context.prior is not each.checked.prior:
            prior = _replaced(prior, each.declared, each.own(inner.context.prior))
    return replace(
        model, terms=(*terms,), names=(*names,), context=replace(model.context, prior=prior)
    )


def _replaced(prior: Prior, old: Prior, new: Prior) -> Prior:
    swaps = dict(zip(old.parameters, new.parameters, strict=True))
    requirements = (each for each in prior.requirements if each not in old.requirements)
    return Prior(
        (*(swaps.get(x, x) for x in prior.parameters),), (*requirements, *new.requirements)
    )


def normalized(model: Marginalization, declared: Prior) -> Marginalization:
    """Once the prior is final, the last term of each event may restate it."""
    terms = list(model.terms)
    lasts = {x.names: (i, x) for i, x in enumerate(terms) if isinstance(x, EventTerm)}
    for index, term in lasts.values():
        terms[index] = replace(term, joint=(declared, model.context.prior))
    return replace(model, terms=tuple(terms))
