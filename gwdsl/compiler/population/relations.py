"""The lines of a population that add no free variable: relations, and observed columns."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from math import inf

from gwdsl.compiler.core.expressions import Names, evaluate
from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.core.values import Expr, Quantity, unify
from gwdsl.compiler.population.event_tables import OfEvent, at_event, tables_of
from gwdsl.compiler.priors.distributions import Lowering
from gwdsl.errors import ModelError, error, listing, nearest
from gwdsl.graph.nodes import Node, variable
from gwdsl.likelihoods.population.model.coordinates import DISTANCES, expand, names_in, reach
from gwdsl.likelihoods.population.model.density import Measurement
from gwdsl.likelihoods.population.recycling.conditional_density import MAX_VARIABLES
from gwdsl.physics.cosmology import Cosmology
from gwdsl.physics.names import STANDARD
from gwdsl.syntax import tree


def relation(
    name: str, given: Expr, values: Mapping[str, Node], scope: Scope, cosmology: Cosmology
) -> Node:
    """`name = given`, in terms of the free variables. `values` has those and earlier relations."""
    if name in STANDARD and ("mass" in name or name in (*DISTANCES, "comoving_distance")):
        message = f"{name} decides what is detected, and cannot follow exactly from other variables"
        raise error(message, f"give it a line, as in {name} ~ Normal(value, a_small_width)")
    own = Expr(scope.look_up(name, given.place), given.syntax).of(Quantity)
    dimension = STANDARD[name].dimension if name in STANDARD else own.dimension
    node = unify([given], dimension)[0].node
    _refuse_foreign(name, node, reach(values), given)
    low, high = (STANDARD[name].low, STANDARD[name].high) if name in STANDARD else (-inf, inf)
    within = f" from {low:g} to {high:g}" * (low > -inf)
    hint = "narrow the hyper-priors or the population, or bound it with max() or min()"
    node = expand(node, values, cosmology)
    holds = (node >= low) & (node <= high) & (abs(node) < inf)
    scope.demand(holds, f"{name} must be a finite number{within}", hint, given.place)
    return node


def _refuse_foreign(name: str, node: Node, known: Collection[str], given: Expr) -> None:
    if foreign := sorted(names_in(node) - {*known}):
        message = (
            f"{name} depends on {foreign[0]}, which has no line here, or only a later relation"
        )
        raise given.error(
            message, nearest(foreign[0], known, f"give {foreign[0]} a line above this")
        )


def measurement(
    line: tree.Observe, lowering: Lowering, names: Names, known: Collection[str]
) -> Measurement:
    """`table.column ~ D`."""
    scope, column = lowering.scope, line.observed
    assert isinstance(column, tree.Member)
    given, table = evaluate(column, scope, {}), column.owner.place.text
    if given.quantity().node.axes[0] not in tables_of(scope, line.place):
        raise given.error(
            f"the rows of {table} are not matched to events", f"write Catalog(..., each = {table})"
        )
    value = at_event(given.quantity().node, scope, column.place)
    own = OfEvent(column.place.text, variable("#observed"), None, observed=True, scope=scope)
    distribution, (dimension,) = replace(lowering, variables=[own]).lower(line.distribution, names)
    try:
        unify([given], dimension)
    except ModelError as refusal:  # its usual hint, to multiply the column, does not apply here
        hint = "divide the distribution's arguments by the column's unit, as in (v / 1 km s^-1)"
        raise given.error(refusal.diagnostics[0].message, hint) from None
    made = Measurement(
        table,
        column.member.text,
        distribution.conditional([]),
        value,
        dimension.scale if dimension else 1.0,
    )
    _refuse_foreign(made.name, made.log_density, known, Expr(None, line.distribution))
    return made


def check_beside(block: tree.Population) -> None:
    if len(block.relations) > MAX_VARIABLES:
        names = listing([each.name.text for each in block.relations])
        message = (
            f"a density estimate spans at most {MAX_VARIABLES} variables, and this needs {names}"
        )
        raise error(message, "for a mere abbreviation, write def or let", block.relations[-1].place)
    observed = [line.observed.place.text for line in block.measurements]
    for position, line in enumerate(block.measurements):
        if observed[position] in observed[:position]:
            raise error(f"{observed[position]} is observed twice", "keep one line", line.place)
        for other in (*block.lines, *block.relations, line.distribution):
            for part in other.walk():
                if isinstance(part, tree.Member) and part.place.text == observed[position]:
                    message = (
                        f"{part.place.text} is observed in this population, and so counts twice"
                    )
                    raise error(message, "write the events' variables without it", part.place)
