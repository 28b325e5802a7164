"""The rows of a table in groups, one for each event. A sample names its group by a key."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwdsl.graph.functions import minimum, where
from gwdsl.graph.linear import scatter
from gwdsl.graph.nodes import Axis, Node, constant, ordered, take, total, variable
from gwdsl.graph.passes.rewriting import bind, picked, substitute

KEY = "@:"  # the name of a key is this, the table's name, a colon, and the number of groups


@dataclass(frozen=True, eq=False)
class Groups:
    axis: Axis  # of the rows
    of_row: np.ndarray  # the group of each, from zero
    key: Node

    @classmethod
    def keyed(cls, name: str, axis: Axis, of_row: np.ndarray) -> Groups:
        return cls(axis, of_row, variable(f"{KEY}{name}:{of_row.max() + 1}"))

    @classmethod
    def single(cls, axis: Axis) -> Groups:
        return cls(axis, np.zeros(axis.size, int), constant(0.0))

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.of_row)

    @property
    def count(self) -> int:
        return len(self.sizes)

    @property
    def largest(self) -> int:
        return int(self.sizes.max())

    @property
    def own_axis(self) -> Axis:
        """It runs over the rows of one group."""
        return Axis(f"#own {self.axis.name}", self.largest) if self.key.inputs else self.axis

    @cached_property
    def _tables(self) -> tuple[Node, Node, Node]:
        """The rows in order of group; and for the key's group, its start there and its size."""
        axis, order = Axis("#group", self.count), np.argsort(self.of_row, kind="stable")
        both = (self.sizes.cumsum() - self.sizes, self.sizes)
        start, size = (take(constant(each, axis), axis, self.key) for each in both)
        return constant(order, Axis("#sorted", len(order))), start, size

    def row(self, place: Node) -> Node:
        """The row at this place in the key's group, or its last one."""
        order, start, size = self._tables
        return take(order, order.axes[0], start + minimum(place, size - 1))

    def own(self, node: Node, absent: float) -> Node:
        """`node` on the rows of the key's group. Past the last of those it is `absent`."""
        if not self.key.inputs:
            return where(constant(np.ones(self.axis.size, bool), self.axis), node, absent)
        places = constant(np.arange(self.largest), self.own_axis)
        return where(places < self._tables[2], picked(node, self.axis, self.row(places)), absent)

    def total(self, node: Node) -> Node:
        """The sum over the rows of the key's group."""
        if not self.key.inputs:
            return total(node, self.axis)
        if any(name[0] in "@#" for name in node.inputs):
            return total(self.own(node, 0), self.own_axis)
        axis, groups = Axis("#group", self.count), constant(self.of_row, self.axis, kind="int")
        return take(scatter(node, groups, axis), axis, self.key)


def keys_in(nodes: Iterable[Node]) -> dict[str, int]:
    """The keys that they depend on, each with its number of groups."""
    names = sorted({name for node in nodes for name in node.inputs if name.startswith(KEY)})
    return {name: int(name.rpartition(":")[2]) for name in names}


def by_group(node: Node) -> Node:
    """Compute once for each group, and not for each sample, whatever has only a key from those."""

    def key_of(each: Node) -> str | None:
        own = [name for name in each.inputs if name.startswith("@")]
        return own[0] if len(own) == 1 and own[0].startswith(KEY) and not each.axes else None

    new = {}
    for each in ordered([node], stop=lambda n: bool(key_of(n))) if keys_in([node]) else ():
        if (key := key_of(each)) and each.args and each.kind != "int":
            axis = Axis("#each group", keys_in([each])[key])
            every = bind(each, {key: constant(np.arange(axis.size), axis)})
            new[each] = take(every, axis, variable(key))
    return substitute(node, new) if new else node
