"""The columns of a result: the parameters, and what follows from them."""

import re
from dataclasses import dataclass

from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.core.values import Quantity, Table
from gwdsl.compiler.priors.parameters import declared_by
from gwdsl.distributions.prior import Prior
from gwdsl.errors import Place, error
from gwdsl.graph.nodes import Node, take
from gwdsl.physics.names import STANDARD, unit_of
from gwdsl.syntax import tree

_RESERVED = r"log_(likelihood(_error)?|prior)"


@dataclass(frozen=True)
class Column:
    node: Node  # in `unit`
    unit: str
    label: str  # LaTeX; empty unless the name is standard


def columns(prior: Prior, scope: Scope, place: Place) -> dict[str, Column]:
    """Parameters as declared, then the model's own derived scalars, then standard ones."""
    quantities: dict[str, object] = {}
    for name, statement in scope.declarations.items():
        if isinstance(statement, tree.Prior) and name not in scope.extras.constants:
            declared = declared_by(statement, scope).quantities
            quantities |= {key: each for key, each in declared.items() if key.split("[")[0] == name}
    lets = [name for name, each in scope.declarations.items() if isinstance(each, tree.Binding)]
    for name in [*lets, *(name for name in STANDARD if name in scope.derivations)]:
        quantities[name] = scope.look_up(name, place)

    parameters, result = {each.name: each for each in prior.parameters}, {}
    for name, quantity in quantities.items():
        if not isinstance(quantity, Quantity):
            continue
        node, (unit, scale) = quantity.node, unit_of(name, quantity.dimension)
        label = STANDARD[name].label if name in STANDARD else ""
        scalar = not node.axes and node.kind != "complex"
        if parameter := parameters.get(name):
            for index, column in enumerate(parameter.columns):
                element = take(parameter.node, node.axes[0], index) if node.axes else parameter.node
                result[column] = Column(element, unit, label)
        elif scalar and node.inputs and node.inputs <= parameters.keys():
            result[name] = Column(node / scale, unit, label)
    patterns = [_RESERVED, *(kind.reserved for kind in scope.library.terms if kind.reserved)]
    reserved = re.compile("|".join(patterns))
    for name in filter(reserved.fullmatch, result):
        message = f"{name} is a column that gwdsl adds to results"
        raise error(message, "choose another name", scope.declarations[name].place)
    return result


def named(scope: Scope) -> dict[str, Quantity | str]:
    """The numbers and strings that have names, and each `table.column` that was read."""
    found: dict[str, Quantity | str] = {}
    for name, value in scope.values.items():
        if isinstance(value, Table):
            found |= {f"{name}.{key}": column for key, column in value.used.items()}
        elif isinstance(value, Quantity | str):
            found[name] = value
    return found
