"""Compiles a `population` block, or a mixture of blocks, into π(θ | Λ)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from graphlib import CycleError, TopologicalSorter

from gwdsl.compiler.core.expressions import Names, evaluate
from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.core.values import Expr, Pending, PendingPopulation, Quantity, unify
from gwdsl.compiler.population.event_tables import OfEvent, at_event
from gwdsl.compiler.population.relations import check_beside, measurement, relation
from gwdsl.compiler.priors.distributions import Lowering, demand_weights
from gwdsl.compiler.priors.families import Variable
from gwdsl.distributions.families.multivariate import Joint
from gwdsl.errors import error, listing, nearest
from gwdsl.graph.nodes import variable
from gwdsl.likelihoods.population.model.coordinates import (
    event,
    events,
    expand,
    interconvertible,
    names_in,
    reach,
)
from gwdsl.likelihoods.population.model.density import (
    Conditional,
    Factorized,
    Population,
    Subpopulations,
)
from gwdsl.physics.conversions import plan, roots
from gwdsl.physics.cosmology import Cosmology
from gwdsl.physics.names import HYPERPARAMETERS, STANDARD
from gwdsl.syntax import tree
from gwdsl.syntax.excerpts import one_line


def event_variable(name: str, scope: Scope) -> Quantity:
    """A name that stands for a property of each event. Its first line gives its dimension."""
    if name in STANDARD:
        return Quantity(event(name), STANDARD[name].dimension)
    block, line = scope.event_lines[name]
    if isinstance(line, tree.Binding):
        dimension = evaluate(line.value, scope, _own_names(block)).quantity("real").dimension
    else:
        assert isinstance(line, tree.Prior)
        variables = _variables(line, scope)
        lowering = Lowering(scope, variables, weighted=False)
        _, dimensions = lowering.lower(line.distribution, _own_names(block))
        dimension = dimensions[[each.name for each in variables].index(name)]
    if dimension and dimension.scale != 1:
        message = f"an event's variable cannot be in {dimension.unit}"
        raise error(message, f"divide its arguments by 1 {dimension.unit}", line.place)
    return Quantity(event(name), dimension, plain=dimension is None)


def population(given: Expr, scope: Scope, cosmology: Cosmology) -> Population:
    """The population that `given` names, with volumes and conversions under `cosmology`."""
    if isinstance(given.value, Pending):
        return _mixture(given.value.syntax, given.value.names, scope, cosmology)
    statement = given.of(PendingPopulation).statement
    key = statement, id(cosmology)
    if key not in scope.populations:
        before = len(scope.conditions)
        with scope.inside(statement.name.text, given.place), scope.recording(statement.place):
            if isinstance(statement, tree.Population):
                made: Population = _block(statement, scope, cosmology)
            else:
                made = population(evaluate(statement.value, scope, {}), scope, cosmology)
        scope.populations[key] = made, scope.conditions[before:]
        del scope.conditions[before:]
    return scope.populations[key][0]


def _mixture(
    syntax: tree.Syntax, names: Names, scope: Scope, cosmology: Cosmology
) -> Subpopulations:
    is_mixture = isinstance(syntax, tree.Call) and syntax.function.text == "Mixture"
    pairs = [each for each in getattr(syntax, "arguments", ()) if isinstance(each, tree.Weighted)]
    if not (is_mixture and pairs and len(pairs) == len(getattr(syntax, "arguments", ()))):
        hint = "write population name { x ~ ... }, or Mixture(f: a, 1 - f: b) of populations"
        raise error("expected a population, found a distribution", hint, syntax.place)
    givens = scope.each(lambda p: _of_event(p.weight, scope, names), pairs, syntax.place)
    weights = [quantity.node for quantity in unify([each.without_frequency() for each in givens])]
    for weight, given in zip(weights, givens, strict=True):
        if names_in(weight):
            hint = "to let a fraction vary between events, mix distributions within one line"
            raise given.error(f"a population's weight depends on {min(names_in(weight))}", hint)
    demand_weights(weights, givens, scope, syntax.place)
    parts = scope.each(
        lambda pair: population(evaluate(pair.value, scope, names), scope, cosmology),
        pairs,
        syntax.place,
    )
    for part, pair in zip(parts, pairs, strict=True):
        if not interconvertible(part.names, parts[0].names):
            ours, first = listing(part.names), listing(parts[0].names)
            message = f"this is over {ours}, and the first over {first}"
            raise error(message, "give each a line for every variable", pair.value.place)
        if _beside(part) != _beside(parts[0]):
            ours, first = (listing(_beside(each) or ["none"]) for each in (part, parts[0]))
            message = (
                f"the relations and observed columns of this are {ours}, and of the first {first}"
            )
            raise error(message, "give each the same ones, as in lambda_1 = 0", pair.value.place)
    texts = [one_line(pair.value.place) for pair in pairs]
    labels = (text + f" {i}" * (texts.count(text) > 1) for i, text in enumerate(texts, 1))
    return Subpopulations(parts[0].names, cosmology, tuple(weights), tuple(parts), tuple(labels))


def _beside(made: Population) -> list[str]:
    return [*made.related, *sorted(each.name for each in made.blocks[0].measurements)]


def _of_event(syntax: tree.Syntax, scope: Scope, names: Names) -> Expr:
    """One number, which may be in the row of a sample's event."""
    given = evaluate(syntax, scope, names)
    if isinstance(given.value, Quantity):
        node = at_event(given.value.node, scope, syntax.place)
        given = replace(given, value=replace(given.value, node=node))
    return given.scalar()


def _declared(block: tree.Population) -> list[str]:
    return [target.name.text for line in block.lines for target in line.targets]


def _own_names(block: tree.Population) -> Names:
    """Within a block, its standard names hide any that the model has for a single event."""
    related = (each.name.text for each in block.relations)
    return {
        name: Expr(Quantity(event(name), STANDARD[name].dimension), block)
        for name in reach([*_declared(block), *related]) & STANDARD.keys()
    }


def _variables(line: tree.Prior, scope: Scope) -> list[Variable]:
    names = [target.name.text for target in line.targets]
    dimensions = (STANDARD[name].dimension if name in STANDARD else None for name in names)
    return [OfEvent(n, event(n), d, scope=scope) for n, d in zip(names, dimensions, strict=True)]


def _block(block: tree.Population, scope: Scope, cosmology: Cosmology) -> Factorized:
    if not block.lines:
        raise error("this population is empty", "give it a line, such as x ~ Normal(mu, sigma)")
    names = _declared(block)
    targets = [target for line in block.lines for target in line.targets]
    targets += [tree.Target(each.name.place, each.name, ()) for each in block.relations]
    every = [each.name.text for each in targets]
    scope.each(
        lambda i: _check_target(targets[i], every[:i], scope), range(len(every)), block.place
    )
    values = events(names)
    for stated in block.relations:
        with scope.recording(stated.place):
            given = _of_event(stated.value, scope, _own_names(block)).without_frequency()
            values[stated.name.text] = relation(stated.name.text, given, values, scope, cosmology)
    expanded = partial(expand, values=values, cosmology=cosmology)
    within = Lowering(scope, (), cosmology=cosmology, expanded=expanded)
    groups = scope.each(lambda at: _lines(at, block, within), block.lines, block.place)
    own = partial(measurement, lowering=within, names=_own_names(block), known=reach(values))
    measurements = scope.each(own, block.measurements, block.place)
    check_beside(block)
    lines = {line: at for group, at in zip(groups, block.lines, strict=True) for line in group}

    owners, steps = {name: line for line in lines for name in line.names}, plan(names)
    parents: dict[Conditional, list[Conditional]] = {}
    for line, written in lines.items():
        parents[line] = []
        for position, (name, conditional) in enumerate(line.conditionals.items()):
            density = conditional.log_density(variable("#x"))
            used = names_in(expanded(density) if block.relations else density)
            if foreign := sorted(used - reach(names)):
                raise error(
                    f"{name} depends on {foreign[0]}, which this population does not have",
                    nearest(foreign[0], names, f"give {foreign[0]} a line too"),
                    written.distribution.place,
                )
            origins = {root for each in used for root in roots(each, steps)}
            parents[line] += [owners[root] for root in sorted(origins - {*line.names[:position]})]
    try:
        TopologicalSorter(parents).prepare()
    except CycleError as exc:
        cycle = [line.names[0] for line in exc.args[1][::-1]]
        raise error(
            f"{cycle[0]} depends on itself: {' -> '.join(cycle)}",
            "break the cycle; only a weight, as in D * weight, may use the variable itself",
            lines[exc.args[1][0]].place,
        ) from None
    ordered: list[Conditional] = []
    while waiting := [line for line in lines if line not in ordered]:
        ordered.append(next(line for line in waiting if {*parents[line]} <= {*ordered}))
    free = tuple(name for line in ordered for name in line.names)
    relations = {name: node for name, node in values.items() if name not in free}
    return Factorized(free, cosmology, tuple(ordered), (), relations, tuple(measurements))


def _check_target(target: tree.Target, earlier: Sequence[str], scope: Scope) -> None:
    name, place = target.name.text, target.place
    if target.shape:
        raise error("an event's variable is one number", "give each element a name", place)
    if name in HYPERPARAMETERS:
        raise error(f"{name} is the same for all events", f"declare hyper {name} ~ ...", place)
    if name in earlier:
        raise error(f"{name} is already in this population", "remove one of the two", place)
    if name in (steps := plan(earlier)):
        message = f"{name} follows from {listing(sorted(roots(name, steps)))}"
        raise error(message, "remove one of them, or use it in a weight", place)
    if name not in STANDARD and name in scope.declarations:
        message = f"{name} is already declared, at {scope.declarations[name].place}"
        raise error(message, "remove or rename one of the two", place)


def _lines(line: tree.Prior, block: tree.Population, within: Lowering) -> list[Conditional]:
    """Independent variables get a factor each, so that they can be marginalized one by one."""
    scope = within.scope
    variables = _variables(line, scope)
    custom = [each for each in variables if not each.dimension]
    known = [Expr(scope.look_up(each.name, line.place), line).of(Quantity) for each in custom]
    lowering = replace(within, variables=variables)
    outer, scope.lowering = scope.lowering, lowering
    try:
        distribution, dimensions = lowering.lower(line.distribution, _own_names(block))
    finally:
        scope.lowering = outer
    place, names = line.distribution.place, tuple(each.name for each in variables)
    found = [d for v, d in zip(variables, dimensions, strict=True) if not v.dimension]
    for first, dimension in zip(known, found, strict=True):
        if first.dimension and dimension and first.dimension != dimension:
            message = f"{min(names_in(first.node))} is {first.dimension} in another population"
            raise error(f"{message}, and this gives {dimension}", "give both one unit", place)
    if distribution.size < len(names):
        hint = "give each free variable a line of its own, as with Beta"
        raise error(f"{names[-1]} is fixed by the others here, so it has no density", hint, place)
    if isinstance(distribution, Joint):
        pairs = zip(names, distribution.parts, strict=True)
        return [Conditional((name,), part, line.place) for name, part in pairs]
    return [Conditional(names, distribution, line.place)]
