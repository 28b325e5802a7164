"""A graph as a JAX function of one point, including its integrals and sums over samples."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gwdsl.graph.backends.jax import quadrature, tables
from gwdsl.graph.backends.jax.axes import ALONG_AXES, aligned, full, without
from gwdsl.graph.backends.jax.elementwise import FUNCTIONS
from gwdsl.graph.backends.jax.integrands import Integrand, X, invariants
from gwdsl.graph.lookup_table import is_table, tabulate
from gwdsl.graph.nodes import Axes, Node, ordered, variable
from gwdsl.graph.passes.rewriting import rewrite, simplify
from gwdsl.graph.sample_sum import MIN_SUM, SAMPLE_WEIGHT, SampleSum, on_samples

Inputs = Mapping[str, Array]  # each with the shape of its node

_ELEMENTS_AT_ONCE = 2**20
_CROSSINGS = 2  # that are sought of each test with no symbolic solution


class Unconvertible(Exception):
    """Its message names the operation that has no JAX form."""


@dataclass(eq=False)
class JaxEvaluator:
    """`translate` gives the JAX form, for one row, of the Python function in a `call` node."""

    translate: Callable[[JaxEvaluator, Any], Callable[..., Array]]
    resolution: int = 1  # it multiplies the numbers of nodes in quadratures and tables
    _prepared: dict[Node, Any] = field(default_factory=dict)

    def __call__(self, outputs: Sequence[Node], inputs: Inputs) -> list[Array]:
        return self._values(outputs, inputs, {})

    def _values(
        self, outputs: Sequence[Node], inputs: Inputs, known: dict[Node, Array]
    ) -> list[Array]:
        """`known` gains every value that is computed."""
        for node in ordered(outputs, stop=lambda node: node in known or node.op == "integral"):
            if node in known:
                continue
            if node.op == "input":
                known[node] = jnp.asarray(inputs[node.detail])
            elif node.op == "integral":  # most of its arguments serve only the NumPy reference
                integrand = self._once(node, Integrand.of_integral)
                arrays = self._values(integrand.arguments, inputs, known)
                known[node] = self.integral(integrand, arrays)
            else:
                known[node] = self._compute(node, [known[arg] for arg in node.args])
        return [known[node] for node in outputs]

    def _once(self, node: Node, prepare: Callable[[Node], Any]) -> Any:
        if node not in self._prepared:
            self._prepared[node] = prepare(node)
        return self._prepared[node]

    def _compute(self, node: Node, arrays: list[Array]) -> Array:
        if node.op == "constant":
            return node.detail
        if node.op in ALONG_AXES:
            return ALONG_AXES[node.op](node, *arrays)
        if node.op == "sample_sum":
            return _by_rows(node, lambda *given: self._sample_sum(node, given), arrays)
        if node.op == "root":
            return lax.stop_gradient(full(arrays[-1], node.args[-1].axes, node.axes))
        if node.op == "call":
            return _by_rows(node, self.translate(self, node.detail.function), arrays)
        if (name := node.detail if node.op == "special" else node.op) not in FUNCTIONS:
            raise Unconvertible(name)
        arrays = [aligned(x, a.axes, node.axes) for x, a in zip(arrays, node.args, strict=True)]
        if node.op == "special":
            arrays = [x.astype(float) for x in arrays]
        return FUNCTIONS[name](*arrays)

    def integral(self, integrand: Integrand, arrays: Sequence[Array]) -> Array:
        """Its value, given those of its `arguments`."""
        return quadrature.integrate(*self.pieces(integrand, arrays), self.resolution)

    def pieces(
        self, integrand: Integrand, arrays: Sequence[Array]
    ) -> tuple[Callable[[Array], Array], Array]:
        """The integrand as a function, and the sorted edges between which it is smooth."""
        axes = integrand.axes
        fixed: dict[Node, Array] = {}
        self._values([*integrand.edges, *integrand.invariants], numbered(arrays), fixed)

        def rows(nodes: Sequence[Node], x: Array | None = None) -> Array:
            """The nodes' elements along a first axis, for each of the integrals."""
            values = self._values(nodes, {} if x is None else {X: x}, dict(fixed))
            parts = (
                full(value, node.axes, without(node.axes, *axes) + axes)
                for node, value in zip(nodes, values, strict=True)
            )
            return jnp.concatenate([each.reshape(-1, *(a.size for a in axes)) for each in parts])

        edges = rows(integrand.edges)
        if integrand.tests:
            ends = quadrature.sorted_edges(edges[:2])
            hidden = quadrature.crossings(lambda x: rows(integrand.tests, x), ends, _CROSSINGS)
            edges = jnp.concatenate([edges, hidden])
        return lambda x: rows([integrand.body], x)[0], quadrature.sorted_edges(edges)

    def _sample_sum(self, node: Node, arrays: Sequence[Array]) -> Array:
        sums: SampleSum = node.detail
        log_weight, scalars, columns = self._once(node, self._weight)
        point = {each.detail: x for each, x in zip(sums.parameters, arrays, strict=True)}
        fixed: dict[Node, Array] = {}
        self._values([*scalars, *invariants([log_weight], columns)], point, fixed)
        tabulated: list[Node] = []
        values: list[Array] = []

        def on_each(output: Node) -> Array:
            def on_one(row: tuple[Inputs, list[Array]]) -> Array:
                known = fixed | dict(zip(tabulated, row[1], strict=True))
                return self._values([output], row[0], known)[0]

            return _mapped(on_one, (columns, values), self._width(output, columns))

        for table in ordered([log_weight], stop=fixed.__contains__):
            if is_table(table) and table not in fixed:
                given = numbered([fixed[arg] for arg in table.args[1:]])
                values.append(self._table(table.detail.body, on_each(table.args[0]), given))
                tabulated.append(table)
        rest = [jnp.ravel(fixed[each]) for each in scalars]
        return jnp.concatenate([*_group_sums(sums, on_each(log_weight)), *rest])

    def _weight(self, node: Node) -> tuple[Node, list[Node], dict[str, np.ndarray]]:
        """The log weight, the scalars, and a column for whatever depends on the samples alone."""
        sums: SampleSum = node.detail
        outputs, given = simplify([sums.log_weight, *sums.scalars]), frozenset(sums.columns)
        if sums.bounds[-1] > tables.table_size(self.resolution):
            outputs = tabulate(outputs, given)
        frontier = ordered(outputs, stop=lambda each: each.inputs <= given)
        data = [each for each in frontier if each.inputs and each.inputs <= given]
        new = {each: variable(f"#data{i}", each.axes, each.kind) for i, each in enumerate(data)}
        arrays = on_samples(data, sums.columns, {})
        columns = {each.detail: x for each, x in zip(new.values(), arrays, strict=True)}
        weight, *scalars = rewrite(outputs, lambda rebuilt, old: new.get(old, rebuilt))
        return weight, scalars, columns

    def _table(self, body: Node, x: Array, given: Inputs) -> Array:
        fixed: dict[Node, Array] = {}
        self._values(invariants([body], [X]), given, fixed)

        def on_one(place: Array) -> Array:
            return self._values([body], {X: place}, dict(fixed))[0]

        width = self._width(body, [X])
        return tables.interpolated(lambda at: _mapped(on_one, at, width), x, self.resolution)

    def _width(self, output: Node, varying: Collection[str]) -> int:
        """About the most elements that an array holds, for one value of the `varying` inputs."""
        widths = [1]
        for node in ordered([output], stop=lambda n: is_table(n) or n.inputs.isdisjoint(varying)):
            if node.inputs.isdisjoint(varying):
                continue
            widths.append(node.size)
            if node.op == "integral":
                integrand = self._once(node, Integrand.of_integral)
                pieces = sum(max(1, each.size // node.size) for each in integrand.edges)
                pieces += _CROSSINGS * len(integrand.tests)
                nodes = pieces * quadrature.nodes_in_each(pieces, self.resolution)
                widths.append(nodes * self._width(integrand.body, [X]))
        return max(widths)


def _mapped(function: Callable[[Any], Array], rows: Any, width: int) -> Array:
    """`vmap`, in batches whose intermediate values are recomputed, if they would be large."""
    count = len(jax.tree.leaves(rows)[0])
    if count * width <= _ELEMENTS_AT_ONCE or width == 1:
        return jax.vmap(function)(rows)
    batches = min(count, math.ceil(count * width / _ELEMENTS_AT_ONCE))
    index = np.resize(np.arange(count), (batches, math.ceil(count / batches)))
    padded = jax.tree.map(lambda each: each[index], rows)
    return lax.map(jax.checkpoint(jax.vmap(function)), padded).ravel()[:count]


def numbered(arrays: Sequence[Array]) -> dict[str, Array]:
    return {str(position): array for position, array in enumerate(arrays)}


def _by_rows(node: Node, function: Callable[..., Array], arrays: Sequence[Array]) -> Array:
    loop: Axes = node.loop
    rows = [
        full(x, arg.axes, loop + without(arg.axes, *loop))
        for x, arg in zip(arrays, node.args, strict=True)
    ]
    for _ in loop:
        function = jax.vmap(function)
    return aligned(function(*rows), loop + node.detail.core, node.axes)


def _group_sums(sums: SampleSum, log_weights: Array) -> tuple[Array, ...]:
    """ln Σw, Σw²/(Σw)² and Σaw/Σw for each group."""
    group = np.repeat(np.arange(sums.groups), np.diff(sums.bounds))
    options: dict[str, Any] = {"num_segments": sums.groups, "indices_are_sorted": True}
    shifts = jax.ops.segment_max(lax.stop_gradient(log_weights), group, **options)
    shifts = jnp.where(shifts == -jnp.inf, 0, shifts)
    w = jnp.exp(log_weights - shifts[group])
    terms = jnp.stack([w, w * w, w * sums.columns.get(SAMPLE_WEIGHT, 0)], axis=1)
    whole, squares, shared = jax.ops.segment_sum(terms, group, **options).T
    some = whole > MIN_SUM
    divisor = jnp.where(some, whole, 1)
    return (
        FUNCTIONS["log"](whole) + shifts,
        jnp.where(some, squares / divisor**2, 1),
        jnp.where(some, shared / divisor, 0),
    )
