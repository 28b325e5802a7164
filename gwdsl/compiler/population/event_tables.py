"""Tables whose rows belong to events by name, as `Catalog(..., each = table)` makes them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.core.shapes import extent, is_table
from gwdsl.compiler.core.values import Expr, Table
from gwdsl.compiler.priors.families import Variable
from gwdsl.errors import Place, error, listing, nearest
from gwdsl.graph.groups import Groups
from gwdsl.graph.nodes import Axis, Node, constant, ordered
from gwdsl.graph.passes.rewriting import picked
from gwdsl.likelihoods.population.assembly import DESIGNATION
from gwdsl.syntax import tree

EVENT_TABLES = "#each"  # their key in a scope
_TITLES = ("event", "name", "event_name", "commonName")


@dataclass(eq=False)
class EventTable:
    table: Table
    names: list[str]  # of the groups
    groups: Groups
    is_long: bool = False  # whether a mixture runs over each event's rows
    read_singly: dict[Node, Place] = field(default_factory=dict)  # columns, for one value each

    @classmethod
    def of(cls, table: Table) -> EventTable:
        if not (title := next(filter(table.has, _TITLES), None)):
            message = f"{table.origin} has no column of the events' names"
            raise error(message, "add one, and call it event")
        cells = [each.strip() for each in table.text(title)]
        if "" in cells:
            raise error(f"{table.locate(cells.index(''))}: {title} is empty", "name its event")
        numbers = {name: number for number, name in enumerate(dict.fromkeys(cells))}
        of_row = np.array([numbers[each] for each in cells])
        return cls(table, list(numbers), Groups.keyed(table.axis.name, table.axis, of_row))

    def match(self, events: Sequence[str]) -> np.ndarray:
        """The group of each event. A file's name may hold more than the event's own."""
        known = {name: group for group, name in enumerate(self.names)}
        matched: list[int] = []
        for name in events:
            found = [known[name]] if name in known else self._similar(name)
            if not found:
                hint = nearest(name, known, "add one, or leave the event out")
                raise error(f"{self.table.origin} has no row for the event {name}", hint)
            if len(found) > 1:
                both = listing(self.names[each] for each in found)
                message = f"in {self.table.origin}, {both} could each be the event {name}"
                raise error(message, "write its name as its file has it")
            if found[0] in matched:
                both = f"{events[matched.index(found[0])]} and {name}"
                message = f"in {self.table.origin}, {self.names[found[0]]} could be both {both}"
                raise error(message, "write their names as their files have them")
            matched += found
        self._refuse_second_rows(matched)
        return np.array(matched)

    def _similar(self, name: str) -> list[int]:
        found = DESIGNATION.search(name)
        own = found[0].upper() if found else re.sub(r".*/", "", name).upper()
        same = [group for group, each in enumerate(self.names) if _designation(each) == own]
        # GW150914 is short for GW150914_095045.
        pairs = ((group, _designation(each)) for group, each in enumerate(self.names))
        return same or [
            group
            for group, each in pairs
            if found and own[:8] == each[:8] and own[:8] in (own, each)
        ]

    def _refuse_second_rows(self, matched: Sequence[int]) -> None:
        for group in (each for each in matched if self.groups.sizes[each] > 1):
            rows, name = np.flatnonzero(self.groups.of_row == group), self.names[group]
            for column, place in self.read_singly.items() if self.is_long else [(None, None)]:
                differ = column is None or (column.detail[rows] != column.detail[rows[0]])
                if np.any(differ):
                    second = self.table.locate(rows[max(1, int(np.argmax(differ)))])
                    message = (
                        f"{second}: the event {name} has a second row, where one value is needed"
                    )
                    hint = "keep one; or mix over its rows, as in Mixture(1: D, over = table)"
                    raise error(message, hint, place)

    def at_event(self, node: Node, place: Place) -> Node:
        """`node` in the row of a sample's event."""
        axis, nodes = self.table.axis, ordered([node])
        if self.groups.largest > 1 and any(n.op == "sum" and n.detail == axis for n in nodes):
            message = f"this sums over all of {axis.name}, and not over one event's rows"
            raise error(message, f"write Mixture(weight: D, over = {axis.name})", place)
        for each in nodes if axis in node.axes else ():
            if each.op == "constant" and each.axes == (axis,):
                self.read_singly.setdefault(each, place)
        return picked(node, axis, self.groups.row(constant(0.0)))


def _designation(name: str) -> str:
    return (found[0] if (found := DESIGNATION.search(name)) else name).upper()


def event_tables(scope: Scope, place: Place) -> dict[Axis, EventTable]:
    """Those that any catalogue of the model names."""
    found: dict[Axis, EventTable] = {}
    for syntax in scope.each_arguments:
        with scope.recording(syntax.place):
            for item in syntax.items if isinstance(syntax, tree.Items) else [syntax]:
                if not isinstance(item, tree.Name):
                    hint = 'declare data hosts = table("hosts.csv"), and write each = hosts'
                    raise error("each takes the name of a table", hint, item.place)
                table = Expr(scope.look_up(item.text, item.place), item).of(Table)
                if table.axis not in found:
                    found[table.axis] = EventTable.of(table)
    return found


def tables_of(scope: Scope, place: Place) -> dict[Axis, EventTable]:
    found = scope.look_up(EVENT_TABLES, place)
    assert isinstance(found, dict)
    return found


def at_event(node: Node, scope: Scope, place: Place) -> Node:
    """`node`, with the columns of such tables taken in the row of a sample's event."""
    for each in tables_of(scope, place).values():
        node = each.at_event(node, place)
    return node


def groups_of(table: Axis, rows: Axis, scope: Scope) -> Groups:
    """For a mixture over a table, whose `rows` have their own axis: each event's own, if it has."""
    if not scope.each_arguments or not (
        found := tables_of(scope, scope.each_arguments[0].place).get(table)
    ):
        return Groups.single(rows)
    found.is_long = True
    return replace(found.groups, axis=rows)


@dataclass(frozen=True, eq=False)
class OfEvent(Variable):
    """A variable of a population, whose distribution may use the event's rows."""

    scope: Scope = field(kw_only=True)

    def groups(self, table: Axis, rows: Axis) -> Groups:
        return groups_of(table, rows, self.scope)

    def fitted(self, nodes: Sequence[Node], place: Place) -> list[Node]:
        own = [at_event(node, self.scope, place) for node in nodes]
        for axis in (axis for node in own for axis in node.axes if is_table(axis)):
            hint = f"for each event's own row, write Catalog(..., each = {axis.name}); for all "
            hint += f"the rows, Mixture(1: D, over = {axis.name})"
            raise error(f"{self.name} is one number, and this has {extent([axis])}", hint, place)
        return super().fitted(own, place)
