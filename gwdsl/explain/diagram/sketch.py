"""Build the diagram. An arrow is a path between two named nodes with no other name on it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

from gwdsl.compiler.core.values import Quantity
from gwdsl.explain.outline import Outline
from gwdsl.graph.nodes import Axes, Node, ordered, variable
from gwdsl.plots.graph.diagram import Box, Diagram
from gwdsl.syntax import tree
from gwdsl.syntax.excerpts import one_line


@dataclass(eq=False)
class Sketch:
    """A diagram under construction. A name's box is added when something first needs it."""

    outline: Outline
    boxes: dict[str, Box] = field(default_factory=dict)
    arrows: dict[tuple[str, str], None] = field(default_factory=dict)

    @property
    def diagram(self) -> Diagram:
        # In the order of the text, from which the layout starts.
        order = {name: i for i, name in enumerate(self.outline.declarations)}
        keys = sorted(self.boxes, key=lambda key: order.get(key, len(order)))
        return Diagram({key: self.boxes[key] for key in keys}, _without_cycles(self.arrows))

    def add(self, key: str, box: Box, sources: Iterable[str] = ()) -> str:
        self.boxes[key] = box
        self.arrows |= {(source, key): None for source in sources if source != key}
        return key

    def sources(self, *nodes: Node) -> list[str]:
        """The boxes that `nodes` depend on directly. An event's variable is left to the caller."""
        reached = ordered(nodes, stop=self._names.__contains__)
        named = (n for n in reached if n in self._names or n.op == "input")
        names = [self._names.get(n) or n.detail for n in named]
        return [self.named(n) for n in dict.fromkeys(names) if not n.startswith(("#", "@"))]

    def named(self, name: str) -> str:
        """The key of the box for a parameter, a derived quantity or a table's column."""
        whole = name if name in self.outline.checked.named else name.split("[")[0]
        if whole in self.boxes:
            return whole
        if whole not in self.outline.checked.named:  # a coordinate that absorbs the distance
            sources = self.sources(self.outline.checked.columns[whole].node)
            return self.add(whole, Box("derived", whole, "", plate_of(())), sources)
        quantity, statement = self.outline.checked.named[whole], self.outline.declaration(whole)
        assert isinstance(quantity, Quantity)
        node = quantity.node
        if isinstance(statement, tree.Prior):
            return self._parameter(whole, statement, node)
        detail = one_line(statement.value.place) if isinstance(statement, tree.Binding) else ""
        box = Box("derived" if node.inputs else "data", whole, detail, plate_of(node.axes))
        self.add(whole, box)  # first, in case its sources lead back to it
        below = node.args if self._names.get(node) == whole else [node]  # otherwise it is an alias
        return self.add(whole, box, self.sources(*below))

    def _parameter(self, name: str, statement: tree.Prior, node: Node) -> str:
        checked = self.outline.checked
        free = [each for each in checked.prior.parameters if each.name.split("[")[0] == name]
        kind = "hyper-parameter" if statement.keyword == "hyper" else "parameter"
        kind = "marginalized" if name in checked.marginalized else kind if free else "derived"
        box = Box(kind, name, f"~ {one_line(statement.distribution.place)}", plate_of(node.axes))
        self.add(name, box)  # first, since a vector's element may depend on another
        densities = [each.distribution.log_density(variable("#x")) for each in free]
        return self.add(name, box, self.sources(*densities or node.args))

    @cached_property
    def _names(self) -> dict[Node, str]:
        """The names of data columns and of nodes that vary. A parameter's name has priority."""
        found, events = {}, self.outline.checked.events
        for name, value in self.outline.checked.named.items():
            if not isinstance(value, Quantity) or name.partition(".")[0] in events:
                continue
            node, statement = value.node, self.outline.declaration(name)
            varies = any(not each.startswith(("#", "@")) for each in node.inputs)
            if isinstance(statement, tree.Prior) and varies:
                found[node] = name
            elif "." in name or (varies and not any(n.startswith("@") for n in node.inputs)):
                found.setdefault(node, name)
        return found


def _without_cycles(arrows: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
    """A cycle arises if one element of a vector depends on another through a derived name."""
    kept = list(arrows)
    while True:
        order: TopologicalSorter[str] = TopologicalSorter()
        for start, end in kept:
            order.add(end, start)
        try:
            order.prepare()
        except CycleError as exc:
            kept.remove(tuple(exc.args[1][:2]))
        else:
            return kept


def plate_of(axes: Axes) -> str:
    if not axes:
        return ""
    if len(axes) > 1:
        return f"{' × '.join(str(axis.size) for axis in axes)} elements"
    name, size = axes[0]
    return f"{size:,} elements" if name.startswith("#") else f"{size:,} rows of {name}"
