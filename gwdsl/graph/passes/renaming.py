"""Graphs and values under other names, for a model that stands within another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from gwdsl.graph.nodes import Node, variable
from gwdsl.graph.passes.rewriting import rewrite

T = TypeVar("T")


def with_names(nodes: Sequence[Node], names: Mapping[str, str]) -> list[Node]:
    """An input keeps its name if it is not among the `names`."""

    def rule(node: Node, _: Node) -> Node:
        renamed = node.op == "input" and node.detail in names
        return variable(names[node.detail], node.axes, node.kind) if renamed else node

    return rewrite(nodes, rule)


@dataclass(frozen=True, eq=False)
class Namespace:
    """The inner model's own `x` is `prefix.x` outside. Those that it is given have their names."""

    prefix: str
    given: Mapping[str, str]  # the outer names, by the inner ones

    def outer(self, name: str) -> str:
        if name.startswith("@"):
            return name
        if name.startswith("#"):  # the quantile at which a parameter is reconstructed
            return f"#{self.outer(name[1:])}"
        stem, bracket, index = name.partition("[")
        whole = self.given.get(stem, f"{self.prefix}.{stem}") + bracket + index
        return self.given.get(name, whole)

    def outward(self, *nodes: Node) -> list[Node]:
        return with_names(nodes, {name: self.outer(name) for x in nodes for name in x.inputs})

    def inward(self, values: Mapping[str, T]) -> dict[str, T]:
        """Those of the outer `values` that the inner model knows."""
        start = f"{self.prefix}."
        own = {name.removeprefix(start): x for name, x in values.items() if name.startswith(start)}
        return own | {inner: values[name] for inner, name in self.given.items() if name in values}
