"""`param` and `hyper`: from a statement to its parameters."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter

import numpy as np

from gwdsl.compiler.core.expressions import evaluate, evaluate_each
from gwdsl.compiler.core.scope import Reported, Scope
from gwdsl.compiler.core.shapes import array_axes
from gwdsl.compiler.core.values import Quantity, Table, refuse_event_variables
from gwdsl.compiler.priors.distributions import MAX_JOINT, JointOverVector, Lowering
from gwdsl.compiler.priors.families import Variable
from gwdsl.distributions.base import Distribution, Univariate
from gwdsl.distributions.families.fields import GaussianField
from gwdsl.distributions.prior import Parameter, Prior, Values
from gwdsl.distributions.transformed import Scaled
from gwdsl.errors import Diagnostic, error
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.functions import stack
from gwdsl.graph.nodes import Axes, Node, constant, variable
from gwdsl.physics.names import STANDARD, unit_of
from gwdsl.syntax import tree
from gwdsl.syntax.imports import Document
from gwdsl.syntax.units import Dimension

STATEMENT = "#~"  # with its first name, the key under which a scope holds a `Declared`
_MAX_ELEMENTS = 100_000  # of all parameters
_TOO_MANY = f"a model has at most {_MAX_ELEMENTS:,} parameters, counting each element"


@dataclass(frozen=True)
class Declared:
    """A statement's variables. They are lowered before its weights, which may refer to them."""

    variables: list[Variable]
    dimensions: list[Dimension | None]
    quantities: dict[str, Quantity]


def declare(statement: tree.Prior, scope: Scope) -> Declared:
    names = [target.name.text for target in statement.targets]
    axes = {_axes(target, scope) for target in statement.targets}
    if len(axes) > 1:
        raise error("these do not have one length", "declare them separately", statement.place)
    (shared,) = axes
    known = {name: STANDARD[name].dimension for name in names if name in STANDARD}
    variables = [Variable(name, variable(name, shared), known.get(name)) for name in names]
    lowering = Lowering(scope, variables, weighted=False)
    try:
        distribution, dimensions = lowering.lower(statement.distribution, {})
    except JointOverVector:
        return _declare_elements(statement, scope, variables[0])
    dimensions = [v.dimension or found for v, found in zip(variables, dimensions, strict=True)]
    values = _values(distribution, variables, dimensions)
    quantities = dict(zip(names, map(_quantity, values, dimensions), strict=True))
    return Declared(variables, dimensions, quantities)


def declared_by(statement: tree.Prior, scope: Scope) -> Declared:
    names = [target.name.text for target in statement.targets]
    if len({name for name in names if scope.declarations[name] is statement}) < len(names):
        raise Reported  # a name is declared twice
    declared = scope.look_up(STATEMENT + names[0], statement.place)
    assert isinstance(declared, Declared)
    return declared


def _declare_elements(statement: tree.Prior, scope: Scope, vector: Variable) -> Declared:
    (axis, *others), place = vector.node.axes, statement.distribution.place
    if others or axis.size > MAX_JOINT or len(statement.targets) > 1:
        hint = "declare independent elements, and combine them with let"
        raise error(f"a joint distribution spans one vector of at most {MAX_JOINT}", hint, place)
    names = [f"{vector.name}[{index}]" for index in range(axis.size)]
    variables = [Variable(name, variable(name), None) for name in names]
    lowering = Lowering(scope, variables, weighted=False)
    distribution, dimensions = lowering.lower(statement.distribution, {})
    if len(units := set(dimensions) - {None}) > 1:
        raise error("a vector's elements must have one dimension", "declare them by name", place)
    values = _values(distribution, variables, dimensions)
    quantities = dict(zip(names, map(_quantity, values, dimensions), strict=True))
    quantities[vector.name] = _quantity(stack(values, axis), units.pop() if units else None)
    return Declared(variables, dimensions, quantities)


def _quantity(node: Node, dimension: Dimension | None) -> Quantity:
    """A prior with no unit depends on data alone, so its parameter is `plain` as data are."""
    return Quantity(node, dimension, plain=dimension is None)


def _axes(target: tree.Target, scope: Scope) -> Axes:
    if not target.shape:
        return ()
    if target.name.text in STANDARD:
        message = f"{target.name.text} is a standard name, and stands for one number"
        raise error(message, "choose another name", target.place)
    sizes = evaluate_each(target.shape, scope, {}, target.place)
    shape = [s.value.axis.size if isinstance(s.value, Table) else s.whole(1) for s in sizes]
    if math.prod(shape) > _MAX_ELEMENTS:
        raise error(_TOO_MANY, "shorten its vectors", target.place)
    if len(sizes) == 1 and isinstance(table := sizes[0].value, Table):
        return (table.axis,)
    with scope.recording(target.place):
        return array_axes(shape)


def _values(
    distribution: Distribution,
    variables: Sequence[Variable],
    dimensions: Sequence[Dimension | None],
) -> list[Node]:
    """Convert the inputs from the field's units to internal units."""
    nodes = []
    for each, dimension in zip(variables, dimensions, strict=True):
        scale = unit_of(each.name, dimension)[1]
        nodes.append(each.node if scale == 1 else each.node * scale)
    return distribution.completed(nodes[: distribution.size])


def parameters(statement: tree.Prior, declared: Declared, scope: Scope) -> list[Parameter]:
    """The free parameters: neither pinned by an override, nor determined by the others."""
    place, names = statement.distribution.place, [each.name for each in declared.variables]
    if all(target.name.text in scope.extras.constants for target in statement.targets):
        return []
    values = [declared.quantities[name].node for name in names]
    variables = [replace(v, stands_for=x) for v, x in zip(declared.variables, values, strict=True)]
    for position, name in enumerate(names):
        if name in scope.extras.constants:
            pinned = scope.look_up(name, place)
            assert isinstance(pinned, Quantity)
            values[position] = pinned.node
    distribution, _ = Lowering(scope, variables).lower(statement.distribution, {})
    result = []
    for position, each in enumerate(declared.variables):
        free = position < distribution.size
        conditional = distribution.conditional(values[:position]) if free else None
        if each.name in scope.extras.constants:
            if not conditional or Parameter(each.node, conditional, place).parents & set(names):
                message = f"{each.name} cannot be pinned: it is joint with earlier parameters"
                raise error(message, "pin those too, or declare it first", place)
        elif conditional:
            if (scale := unit_of(each.name, declared.dimensions[position])[1]) != 1:
                conditional = _scaled(conditional, constant(1 / scale))
            period = _period(each, conditional.support())
            result.append(Parameter(each.node, conditional, place, period))
    return result


def ancestors(names: Collection[str], scope: Scope) -> list[Parameter]:
    """These parameters and all their parents, before the prior is known."""
    found: dict[str, Parameter] = {}
    pending, before = {name for name in names if name[0] not in "@#"}, len(scope.conditions)
    while pending:
        name = pending.pop()
        made = [p for prior in scope.inherited for p in prior.parameters if p.name == name]
        if not made:
            statement = scope.declarations[name.split("[")[0]]
            assert isinstance(statement, tree.Prior)
            with scope.inside(f"#{statement.targets[0].name.text}", statement.place):
                made = parameters(statement, declared_by(statement, scope), scope)
        found |= {each.name: each for each in made}
        pending = {*pending, *(name for each in made for name in each.parents)} - found.keys()
    del scope.conditions[before:]  # which `joint` states again
    if len(ordered := acyclic([found[name] for name in sorted(found)], scope)) < len(found):
        raise Reported
    return ordered


def ancestral_draws(names: Collection[str], scope: Scope, count: int = 256) -> Values:
    """Of the `ancestors`, with no requirements."""
    prior = Prior(tuple(ancestors(names, scope)), ())
    return prior.transform(np.random.default_rng(0).random((count, len(prior.columns))))[0]


def _scaled(distribution: Univariate, factor: Node) -> Univariate:
    if isinstance(distribution, GaussianField):
        return distribution.scaled(factor)
    return Scaled(distribution, factor)


def _period(each: Variable, support: tuple[Node, Node]) -> float | None:
    """A standard angle wraps round only if its prior spans whole periods."""
    period = STANDARD[each.name].period if each.name in STANDARD else None
    width = support[1] - support[0]
    if not period or width.inputs:
        return None
    turns = float(value_of(width)) / period
    return period if 0.5 < turns < 10 and abs(turns - round(turns)) < 1e-4 else None


def acyclic(declared: Sequence[Parameter], scope: Scope) -> list[Parameter]:
    """The parameters whose ancestors are all defined. A cycle among the rest is reported."""
    try:
        TopologicalSorter({each.name: sorted(each.parents) for each in declared}).prepare()
    except CycleError as exc:
        cycle = exc.args[1][::-1]
        place = next(each.place for each in declared if each.name == cycle[0])
        message = f"the prior of {cycle[0]} depends on itself: {' -> '.join(cycle)}"
        hint = "break the cycle; only a weight, as in D * weight, may use the variable itself"
        scope.report(Diagnostic(message, hint, place))
    names: set[str] = set()
    while more := {each.name for each in declared if each.parents <= names} - names:
        names |= more
    return [each for each in declared if each.name in names]


def joint(document: Document, scope: Scope) -> tuple[Prior, bool]:
    """The valid part of the prior, and whether that is all of it."""
    sizes: list[int] = []

    def lower(statement: tree.Prior) -> list[Parameter]:
        made = parameters(statement, declared_by(statement, scope), scope)
        for each in made:
            refuse_event_variables(each.parents, each.place)
        sizes.extend(each.node.size for each in made)
        if sum(sizes) > _MAX_ELEMENTS:
            raise error(_TOO_MANY, "shorten its vectors", statement.place)
        return made

    def requirement(statement: tree.Directive) -> Node:
        holds = evaluate(statement.value, scope, {}).without_frequency().condition()
        refuse_event_variables(holds.inputs, statement.value.place)
        if not holds.inputs:
            scope.demand(holds, "this is never true", "change the values in it", statement.place)
        return holds

    groups = [scope.attempt(each.place, lower, each) for each in document.of(tree.Prior)]
    requirements = [
        scope.attempt(each.place, requirement, each) for each in document.directives("require")
    ]
    groups += [list(each.parameters) for each in scope.inherited]
    requirements += [test for each in scope.inherited for test in each.requirements]
    kept = acyclic([each for group in groups for each in group or ()], scope)
    names = {each.name for each in kept}
    valid = tuple(each for each in requirements if each is not None and each.inputs <= names)
    lost = [each.place.text for each in document.of(tree.Unreadable)]
    if len(valid) < len(requirements) or any(text.startswith("require") for text in lost):
        return Prior((), ()), False  # a lost requirement may be all that keeps the rest valid
    whole = document.complete and not lost and len(names) == sum(len(g or ()) for g in groups)
    return Prior(tuple(kept), valid), whole and None not in groups
