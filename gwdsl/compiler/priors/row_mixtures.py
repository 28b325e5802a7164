"""The variables of `Mixture(weight: D, over = table)`, whose arguments are the table's columns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from gwdsl.compiler.core.shapes import is_table
from gwdsl.compiler.priors.families import Variable
from gwdsl.errors import Place
from gwdsl.graph.nodes import Axis, Node, constant
from gwdsl.graph.passes.rewriting import picked


@dataclass(frozen=True, eq=False)
class InRows(Variable):
    """The rows get an axis of their own, since the variable may run along the table's too."""

    outer: Variable = field(kw_only=True)
    table: Axis = field(kw_only=True)

    @classmethod
    def of(cls, outer: Variable, table: Axis) -> "InRows":
        own = {each.name: getattr(outer, each.name) for each in fields(Variable)}
        return cls(**own, outer=outer, table=table)

    @property
    def axis(self) -> Axis:
        return Axis(f"#row of {self.table.name}", self.table.size)

    def fitted(self, nodes: Sequence[Node], place: Place) -> list[Node]:
        rows = constant(np.arange(self.table.size), self.axis, kind="int")

        def fitted(node: Node) -> Node:
            own = node.shape == (self.table.size,)
            if own and (node.axes[0] == self.table or not is_table(node.axes[0])):
                return picked(node, node.axes[0], rows)
            return self.outer.fitted([node], place)[0]

        return [*map(fitted, nodes)]
