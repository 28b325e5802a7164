"""The columns of a result: the parameters, and what follows from them."""

import re
from contextlib import suppress
from dataclasses import dataclass

from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.core.values import Expr, Quantity, Table
from gwdsl.compiler.priors.parameters import declared_by
from gwdsl.compiler.strain.members import remnant_columns
from gwdsl.distributions.prior import Prior, column_names
from gwdsl.errors import ModelError, Place, error
from gwdsl.graph.linear import flattened
from gwdsl.graph.nodes import Node, take
from gwdsl.physics.names import STANDARD, label_of, unit_of
from gwdsl.syntax import tree

_LARGEST_DERIVED = 100  # elements of an array
_RESERVED = r"log_(likelihood(_error)?|prior)"


@dataclass(frozen=True)
class Column:
    """The elements of an array share its node, so that a long one adds nothing to the graph."""

    array: Node  # in `unit`
    unit: str
    label: str  # LaTeX; empty unless the name is standard
    position: int = 0  # in row-major order

    @property
    def node(self) -> Node:
        flat = flattened(self.array, self.array.axes)
        return take(flat, flat.axes[0], self.position) if flat.axes else flat


def columns(prior: Prior, scope: Scope, place: Place) -> dict[str, Column]:
    """Parameters as declared, then the model's own derived values, then standard ones."""
    quantities: dict[str, object] = {}
    for name, statement in scope.declarations.items():
        if isinstance(statement, tree.Prior) and name not in scope.extras.constants:
            declared = declared_by(statement, scope).quantities
            quantities |= {key: each for key, each in declared.items() if key.split("[")[0] == name}
    lets = [name for name, each in scope.declarations.items() if isinstance(each, tree.Binding)]
    derived = [name for name in STANDARD if name in scope.derivations]
    for name in [*lets, *derived, *remnant_columns(scope)]:
        quantities[name] = _as_array(scope.look_up(name, place))

    parameters, result = {each.name: each for each in prior.parameters}, {}
    for name, quantity in quantities.items():
        if not isinstance(quantity, Quantity):
            continue
        node, (unit, scale) = quantity.node, unit_of(name, quantity.dimension)
        label = label_of(name)
        own = isinstance(scope.declarations.get(name), tree.Prior)
        # A vector with a joint prior has been listed element by element.
        small = node.size <= _LARGEST_DERIVED and not (own and node.axes) and node.kind != "complex"
        if name in parameters:
            node = parameters[name].node
        elif small and node.inputs and node.inputs <= parameters.keys():
            node = node / scale
        else:
            continue
        for position, column in enumerate(column_names(name, node.shape)):
            result[column] = Column(node, unit, label, position)
    patterns = [_RESERVED, *(kind.reserved for kind in scope.library.terms if kind.reserved)]
    reserved = re.compile("|".join(patterns))
    for name in filter(reserved.fullmatch, result):
        message = f"{name} is a column that gwdsl adds to results"
        raise error(message, "choose another name", scope.declarations[name].place)
    return result


def _as_array(value: object) -> object:
    """A list of numbers as an array. Any other value is returned as it is."""
    if isinstance(value, tuple) and 0 < len(value) <= _LARGEST_DERIVED:
        with suppress(ModelError):
            if all(item.quantity().node.size <= _LARGEST_DERIVED for item in value):
                return Expr(value, value[0].syntax).quantity()
    return value


def named(scope: Scope) -> dict[str, Quantity | str]:
    """The numbers and strings that have names, and each `table.column` that was read."""
    found: dict[str, Quantity | str] = {}
    for name, value in scope.values.items():
        if isinstance(value, Table):
            found |= {f"{name}.{key}": column for key, column in value.used.items()}
        elif isinstance(value := _as_array(value), Quantity | str):
            found[name] = value
    return found
