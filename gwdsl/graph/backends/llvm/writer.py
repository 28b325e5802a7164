"""Generate LLVM IR for a graph of real numbers. No name from the model reaches the IR."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir

from gwdsl.graph.backends.llvm import adaptive
from gwdsl.graph.backends.llvm.lowering import Quadrature, Unsupported, slots
from gwdsl.graph.backends.llvm.simd import INT, POINTER, REAL, Lanes, Value, is_block
from gwdsl.graph.nodes import Axis, Node, ordered

_COSTLY = frozenset("exp expm1 log log1p power special table quadrature bisection sum take".split())
_FEW_KNOTS = 40
_THOROUGH = 24  # initial pieces, to find spikes, if edges are hidden or it runs once a point
_INDEX = ir.IntType(32)  # a column of whole numbers takes half the room of a real one


class Writer(Lanes):
    """The body of one function. A vector's value is its address, except in a loop over it."""

    def __init__(self, module: ir.Module, width: int, *arguments: ir.Type) -> None:
        kind = ir.FunctionType(ir.VoidType(), arguments)
        self.function = ir.Function(module, kind, module.get_unique_name("function"))
        self._entry = ir.IRBuilder(self.function.append_basic_block())
        super().__init__(ir.IRBuilder(self.function.append_basic_block()), width)
        self._entry.position_before(self._entry.branch(self.builder.block))
        self.inputs: dict[str, Value] = {}
        self._columns: dict[str, Value] = {}  # addresses of blocks, which are loaded where used
        self.ahead = 0  # how many numbers further on the data are prefetched
        self.lanes_in_use: Value = INT(self.width)
        self._tables: dict[Node, tuple[Value, Value, Value]] = {}
        self._values: dict[Any, Value] = {}
        self._indices: dict[Axis, Value] = {}
        self._uses: Counter[Node] = Counter()

    def reserve(self, count: int) -> Value:
        """Allocate `count` doubles on the stack."""
        room = self._entry.alloca(REAL, count)
        room.type, room.align = POINTER, 64
        return room

    def at(self, address: Value, index: Value | int) -> Value:
        return self.builder.gep(address, [_as_int(index)], source_etype=REAL)

    def load(self, address: Value, index: Value | int = 0, kind: ir.Type = REAL) -> Value:
        return self.builder.load(self.at(address, index), typ=kind, align=8)

    def store(self, value: Value, address: Value, index: Value | int = 0) -> None:
        self.builder.store(self._real(value), self.at(address, index), align=8)

    def increase(self, address: Value, value: Value) -> None:
        self.builder.store(self.add(self.load(address, 0, value.type), value), address, align=8)

    def clear(self, address: Value, count: int) -> None:
        arguments = address, ir.IntType(8)(0), INT(8 * count), ir.IntType(1)(0)
        self.external("llvm.memset.p0.i64", ir.VoidType(), *arguments)

    def copy(self, source: Value, target: Value, count: int) -> None:
        arguments = target, source, INT(8 * count), ir.IntType(1)(0)
        self.external("llvm.memcpy.p0.p0.i64", ir.VoidType(), *arguments)

    def read(self, address: Value, nodes: Sequence[Node]) -> None:
        """Take the inputs "0", "1", ..., which stand for `nodes`, one after another."""
        start = 0
        for position, node in enumerate(nodes):
            place = self.at(address, start)
            self.inputs[str(position)] = place if node.axes else self.load(place)
            start += node.size

    def select_block(self, address: Value, columns: Sequence[Node], block: Value) -> None:
        """Take the inputs `columns` from blocks that hold `width` values of each in turn."""
        sizes = [self.width // (2 if each.kind == "int" else 1) for each in columns]
        start, self._columns = self.at(address, self.builder.mul(block, INT(sum(sizes)))), {}
        for position, each in enumerate(columns):
            self._columns[each.detail] = self.at(start, sum(sizes[:position]))

    def _column(self, node: Node) -> Value:
        """A block's address. A later one is prefetched here, since many at once are dropped."""
        address = self._columns[node.detail]
        for line in range(0, self.width, 16 if node.kind == "int" else 8):
            later, for_reading = self.at(address, self.ahead + line), map(ir.IntType(32), (0, 3, 1))
            self.external("llvm.prefetch.p0", ir.VoidType(), later, *for_reading)
        return address

    def _is_column(self, node: Node) -> bool:
        return node.op == "input" and node.detail in self._columns

    @contextmanager
    def scope(self) -> Iterator[None]:
        """Values made in a branch or a loop are forgotten after it."""
        before = dict(self._values)
        yield
        self._values = before

    @contextmanager
    def loop(self, start: Value | int, end: Value | int) -> Iterator[Value]:
        b = self.builder
        before, (head, body, after) = b.block, (b.append_basic_block() for _ in range(3))
        b.branch(head)
        b.position_at_end(head)
        index = b.phi(INT)
        index.add_incoming(_as_int(start), before)
        b.cbranch(b.icmp_signed("<", index, _as_int(end)), body, after)
        b.position_at_end(body)
        with self.scope():
            yield index
        index.add_incoming(b.add(index, INT(1)), b.block)
        b.branch(head)
        b.position_at_end(after)

    @contextmanager
    def along(self, *axes: Axis) -> Iterator[None]:
        """Nested loops over `axes`."""
        if not axes:
            yield
            return
        if axes[0] in self._indices:
            raise Unsupported
        with self.loop(0, axes[0].size) as self._indices[axes[0]], self.along(*axes[1:]):
            yield
        del self._indices[axes[0]]

    def hoist(self, nodes: Sequence[Node], *axes: Axis) -> None:
        """Compute now whatever `nodes` need that is the same along `axes`."""
        for each in ordered(nodes, stop=lambda each: {*axes}.isdisjoint(each.axes)):
            if {*axes}.isdisjoint(each.axes):
                self.prepare(each)

    def prepare(self, node: Node) -> None:
        if not node.axes:
            self.value(node)

    def count_uses(self, outputs: Sequence[Node]) -> None:
        self._uses = Counter([*outputs, *(arg for node in ordered(outputs) for arg in node.args)])

    def values(self, outputs: Sequence[Node]) -> list[Value]:
        self.count_uses(outputs)
        return [self.value(node) for node in outputs]

    def branch(self, test: Value, then: Node, otherwise: Node) -> Value:
        """A block from `then` or from `otherwise`. The branches share no subexpressions."""
        if then is otherwise:
            return self.spread(*self.values([then]))
        found = []
        with self.builder.if_else(test) as sides:
            for side, node in zip(sides, (then, otherwise), strict=True):
                with side, self.scope():
                    found += [self.spread(*self.values([node])), self.builder.block]
        return self._phi(*found)

    def value(self, node: Node) -> Value:
        if node not in self._values:
            if node.kind == "complex" or not set(node.axes) <= self._indices.keys():
                raise Unsupported
            self._values[node] = self._compute(node)
        return self._values[node]

    def _compute(self, node: Node) -> Value:
        match node.op:
            case "constant" | "input":
                if node.axes:
                    value = self.load(self._address(node), self._indices[node.axes[0]])
                elif self._is_column(node) and node.kind == "int":
                    whole = self.load(self._column(node), 0, ir.VectorType(_INDEX, self.width))
                    value = self.builder.sitofp(whole, self.block)
                elif self._is_column(node):
                    value = self.load(self._column(node), 0, self.block)
                else:
                    value = self.inputs[node.detail] if node.inputs else REAL(float(node.detail))
                return self.truth(self._when(value, "!=", 0)) if node.kind == "bool" else value
            case "where":
                return self._where(node)
            case "sum":
                return self._sum(node)
            case "take":
                value = self._take(self._address(node.args[0]), self.value(node.args[1]))
                return self.truth(self._when(value, "!=", 0)) if node.kind == "bool" else value
            case "entry":
                return self.rows(node.args[0], node.args[1], node.detail.width)[
                    node.detail.position
                ]
            case "search":
                return self._search(node.detail, self.value(node.args[0]))
            case "table" if not node.axes:
                return self._look_up(node)
            case "quadrature":
                return self._integrate(node, node.detail)
            case "bisection":
                return self._bisect(node)
            case "special":
                return self._special(node)
            case _ if node.by_rows or node.along_axes:
                raise Unsupported
            case "power" if (power := _small_integer(node.args[1])) is not None:
                value, base = REAL(1), self.value(node.args[0])
                for _ in range(abs(power)):
                    value = self.apply("multiply", [value, base])
                return value if power >= 0 else self.apply("divide", [REAL(1), value])
        return self.apply(node.op, [self.value(arg) for arg in node.args])

    def _address(self, node: Node) -> Value:
        if len(node.axes) != 1 or node.op not in ("input", "constant"):
            raise Unsupported
        return self.inputs[node.detail] if node.inputs else self._stored(node.detail)

    def _stored(self, array: np.ndarray) -> Value:
        kind, module = ir.ArrayType(REAL, len(array)), self.builder.module
        stored = ir.GlobalVariable(module, kind, module.get_unique_name("numbers"))
        stored.initializer = kind(array.astype(float).tolist())
        stored.global_constant, stored.linkage, stored.type = True, "private", POINTER
        return stored

    def _where(self, node: Node) -> Value:
        """A costly branch is computed only for blocks in which some lane selects it."""
        b, test, sides = self.builder, self.value(node.args[0]), []
        for position, side in enumerate(node.args[1:]):
            own = self._only_for(side)
            if not any(each.op in _COSTLY for each in own):
                sides.append(self.value(side))
                continue
            for arg in (arg for each in own for arg in each.args):
                if arg not in own:
                    self.prepare(arg)
            needed, skipped = self.any(self.apply("not", [test]) if position else test), b.block
            with b.if_then(needed), self.scope():
                value, computed = self.value(side), b.block
            sides.append(b.phi(value.type))
            sides[-1].add_incoming(value, computed)
            sides[-1].add_incoming(ir.Constant(value.type, None), skipped)
        return self.apply("where", [test, *sides])

    def _only_for(self, side: Node) -> dict[Node, None]:
        """The uncomputed nodes that only this use of `side` needs."""
        own: dict[Node, None] = {}
        seen = Counter([side])
        for node in reversed(ordered([side], stop=self._values.__contains__)):
            if seen[node] == self._uses[node] and node not in self._values:
                own[node] = None
                seen.update(node.args)
        return own

    def _sum(self, node: Node) -> Value:
        axis, (term,) = node.detail, node.args
        self.hoist([term], axis)
        room = self.reserve(self.width)
        self.store(ir.Constant(self.block, None), room)
        with self.along(axis):
            self.increase(room, value := self._real(self.value(term)))
        return self.load(room, 0, value.type)

    def _take(self, address: Value, index: Value) -> Value:
        b = self.builder
        whole = b.fptosi(index, self.like(index, 0, INT).type)
        if not is_block(index):
            return self.load(address, whole)
        # Samples are sorted, so that a block's indices are often all the same.
        first = b.extract_element(whole, INT(0))
        common, before = self.spread(self.load(address, first)), b.block
        with b.if_then(self.any(self.truth(b.icmp_signed("!=", whole, self.spread(first))))):
            separate, block = self.by_lane(lambda i: self.load(address, i), [whole]), b.block
        return self._phi(common, before, separate, block)

    def lanes_of(self, index: Node) -> list[Value]:
        """An index in each lane, as an integer."""
        b = self.builder
        if self._is_column(index):
            address = self._column(index)
            places = (b.gep(address, [INT(i)], source_etype=_INDEX) for i in range(self.width))
            return [b.zext(b.load(place, typ=_INDEX), INT) for place in places]
        whole = b.fptosi(self.spread(self.value(index)), ir.VectorType(INT, self.width))
        return [b.extract_element(whole, INT(lane)) for lane in range(self.width)]

    def rows(self, table: Node, index: Node, width: int) -> list[Value]:
        """For each position in a table's rows of `width`, the block of the entries at `index`."""
        if (table, index) not in self._values:
            address, kind = self._address(table), ir.VectorType(REAL, width)
            starts = (self.builder.mul(row, INT(width)) for row in self.lanes_of(index))
            joined = self.concatenated([self.load(address, start, kind) for start in starts])
            places = (range(position, width * self.width, width) for position in range(width))
            self._values[table, index] = [self.picked(joined, each) for each in places]
        return self._values[table, index]

    def _phi(self, first: Value, first_from: Value, second: Value, second_from: Value) -> Value:
        value = self.builder.phi(first.type)
        value.add_incoming(first, first_from)
        value.add_incoming(second, second_from)
        return value

    def _search(self, knots: np.ndarray, x: Value) -> Value:
        count = self.like(x, 0)
        if len(knots) <= _FEW_KNOTS:
            for knot in knots:
                count = self.add(count, self._real(self.truth(self._when(x, ">=", knot))))
            return count
        steps = 2 ** np.arange(len(knots).bit_length())[::-1]
        padded = self._stored(np.r_[0, knots, np.full(len(knots), np.nan)])
        for step in steps:
            further = self.add(count, self.like(x, float(step)))
            passed = self.apply("less_equal", [self._take(padded, further), x])
            count = self.select(passed, further, count)
        return count

    def _special(self, node: Node) -> Value:
        name, flag = f"scipy.{node.detail}", ir.IntType(32)(0)
        args = [self._real(self.value(arg)) for arg in node.args]
        return self.by_lane(lambda *each: self.external(name, REAL, *each, flag), args)

    def _inner(self) -> Writer:
        return Writer(self.builder.module, adaptive.NODES, POINTER, POINTER, POINTER, INT)

    def _function_of_x(self, body: Node, arguments: Sequence[Node]) -> Value:
        """`body` as a function(given, x, out, count) of its own."""
        inner = self._inner()
        given, x, out, inner.lanes_in_use = inner.function.args
        inner.read(given, arguments)
        inner.inputs["x"] = inner.load(x, 0, inner.block)
        inner.store(inner.spread(*inner.values([body])), out)
        inner.builder.ret_void()
        return inner.function

    def _gather(self, node: Node, part: slice, lane: Value = None, spare: int = 0) -> Value:
        """Store `part` of a node's arguments, as they are in one lane, for `read` to find."""
        inputs, start = slots(node)[part], 0
        room = self.reserve(1 + spare + sum(each.size for each in inputs))
        for arg, own in zip(node.args[part], inputs, strict=True):
            if own.axes:
                self._copy_vector(arg, own, self.at(room, start))
            else:
                value = self.value(arg)
                value = self.builder.extract_element(value, lane) if is_block(value) else value
                self.store(value, room, start)
            start += own.size
        return room

    def _copy_vector(self, node: Node, own: Node, target: Value) -> None:
        """Store the elements of `node` along the axes of `own`."""
        self.copy(self._address(node), target, own.size)

    def _in_lanes(self, node: Node) -> bool:
        """Whether a node's arguments differ between lanes."""
        pairs = zip(node.args, slots(node), strict=True)
        return any([is_block(self.value(arg)) for arg, own in pairs if not own.axes])  # noqa: C419

    def _integrate(self, node: Node, quadrature: Quadrature) -> Value:
        arguments = slice(-quadrature.edges)
        function = self._function_of_x(quadrature.body, slots(node)[arguments])
        in_lanes, room = self._in_lanes(node), self.reserve(self.width)
        self.clear(room, self.width)
        with self.loop(0, self.lanes_in_use if in_lanes else 1) as lane:
            given = self._gather(node, arguments, lane)
            self.store(
                self._adapt(node, quadrature, function, given, lane, in_lanes)[0], room, lane
            )
        return self.load(room, 0, self.block if in_lanes else REAL)

    def _adapt(
        self,
        node: Node,
        quadrature: Quadrature,
        function: Value,
        given: Value,
        lane: Value,
        in_lanes: bool,
    ) -> tuple[Value, Value]:
        """One lane's integral, and the workspace that holds its rule."""
        edges = slice(-quadrature.edges, None)
        count = sum(each.size for each in slots(node)[edges])
        nested = any(each.op == "quadrature" for each in ordered([quadrature.body]))
        quick = (in_lanes or nested or node.loop) and not quadrature.hidden
        work = self.reserve(adaptive.workspace_size(count))
        start = max(quadrature.pieces, 1 + quadrature.signed if quick else _THOROUGH)
        rest = self._gather(node, edges, lane), *map(INT, (count, start, int(quadrature.signed)))
        return self.external("gwdsl.integrate", REAL, function, given, *rest, work), work

    def _bisect(self, node: Node) -> Value:
        function = self._function_of_x(node.detail.body, slots(node)[:-2])
        in_lanes, room = self._in_lanes(node), self.reserve(self.width)
        self.clear(room, self.width)
        with self.loop(0, self.lanes_in_use if in_lanes else 1) as lane:
            given, ends = (self._gather(node, part, lane) for part in (slice(-2), slice(-2, None)))
            rest = self.load(ends), self.load(ends, 1), self.reserve(2 * adaptive.NODES)
            self.store(self.external("gwdsl.find_root", REAL, function, given, *rest), room, lane)
        return self.load(room, 0, self.block if in_lanes else REAL)

    def start_tables(self, ranges: Mapping[Node, tuple[float, float]]) -> None:
        """Give each `LookupTable` an empty table, whose first panel will span its range."""
        for node, (low, high) in ranges.items():
            table, empty = self.reserve(adaptive.TABLE_SIZE), adaptive.TABLE_SIZE - 2
            for place, number in enumerate([0, low, high, empty]):
                self.store(REAL(number), table, place)
            for place in (adaptive.LOW, adaptive.HIGH):
                self.store(REAL(0), table, empty + place)
            function = self._function_of_x(node.detail.body, node.args[1:])
            self._tables[node] = function, self._gather(node, slice(1, None)), table

    def _look_up(self, node: Node) -> Value:
        """Inline, if the panel last read holds the whole block; otherwise call `look_up`."""
        b, x, (function, given, table) = self.builder, self.value(node.args[0]), self._tables[node]
        x = self.spread(x)
        panel = self.at(table, b.fptosi(self.load(table, adaptive.RECENT), INT))

        def field(place: int) -> Value:
            return self.spread(self.load(panel, place))

        low, high = field(adaptive.LOW), field(adaptive.HIGH)
        outside = b.or_(
            *(self.truth(b.fcmp_unordered(*test)) for test in (("<", x, low), (">=", x, high)))
        )
        with b.if_else(self.any(outside), likely=False) as (elsewhere, within):
            with elsewhere:
                room = self.reserve(2 * self.width)
                self.store(x, room)
                for start in range(0, self.width, adaptive.NODES):
                    arrays = given, table, self.at(room, start), self.at(room, self.width + start)
                    self.external("gwdsl.look_up", ir.VoidType(), function, *arrays)
                found, found_in = self.load(room, self.width, self.block), b.block
            with within:
                t = self.multiply(self.subtract(x, field(adaptive.CENTRE)), field(adaptive.SCALE))
                series = [field(adaptive.SERIES + power) for power in range(adaptive.NODES)]
                fitted, fitted_in = self.polynomial(series, t), b.block
        return self._phi(found, found_in, fitted, fitted_in)


def _as_int(index: Value | int) -> Value:
    return INT(index) if isinstance(index, int) else index


def _small_integer(node: Node) -> int | None:
    known = node.op == "constant" and not node.axes and float(node.detail).is_integer()
    return int(node.detail) if known and abs(node.detail) <= 16 else None
