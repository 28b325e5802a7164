"""A `SampleSum` as one compiled pass over its samples, and its gradient as a second."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from gwdsl.graph.backends.interpreter import Interpreter, rows_of
from gwdsl.graph.backends.llvm import machine
from gwdsl.graph.backends.llvm.adjoints import AdjointWriter, reverse_pass
from gwdsl.graph.backends.llvm.lowering import Unsupported, lowered, part_of, partials_axis
from gwdsl.graph.backends.llvm.packing import Packed, pack
from gwdsl.graph.backends.llvm.program import Native, Program
from gwdsl.graph.backends.llvm.simd import in_lines
from gwdsl.graph.backends.llvm.summation import WIDTH, adjoint_function, summing_function
from gwdsl.graph.functions import where
from gwdsl.graph.integrals import is_integral
from gwdsl.graph.nodes import Axes, Axis, Node, ordered, spread, variable
from gwdsl.graph.passes.exponentiation import SCALE
from gwdsl.graph.passes.interval_analysis import specialize
from gwdsl.graph.passes.rewriting import bind, separate
from gwdsl.graph.sample_sum import Columns, SampleSum

_EMPTY = variable("#empty", kind="bool")
_EMBEDDED = 2000  # elements of the largest constant that is written into the code
_COMPARED = 4  # points at which the compiled and the plain sums must agree
_TOLERANCE, _TINY = 1e-3, -200.0  # in ln Σw; below the second, a compiled sum may underflow


def fuse(plain: SampleSum, typical: Columns) -> SampleSum:
    """The same sums, faster. `typical` holds a few points, for which the pass is tuned."""
    try:
        fused = FusedSum(plain, typical)
    except (Unsupported, RecursionError):
        return plain
    return fused if _agree(fused, plain, typical) else plain


def _agree(fused: SampleSum, plain: SampleSum, typical: Columns) -> bool:
    """Compare them on the smallest group. Their quadratures differ, so each checks the other."""
    if not any(map(is_integral, ordered([plain.log_weight, *plain.scalars]))):
        return True
    group = int(np.diff(plain.bounds).argmin())
    start, end = plain.bounds[group : group + 2]
    columns = rows_of(plain.columns, slice(start, end))
    small = SampleSum(plain.log_weight, columns, np.array([0, end - start]), plain.scalars)
    points = rows_of(typical, slice(_COMPARED))
    count = max(map(len, points.values()), default=1)
    scalars = np.arange(sum(each.size for each in plain.scalars))
    with np.errstate(all="ignore"):
        ours, exact = Interpreter([fused.node(), small.node()])(points, count)
        ours, exact = ours[:, [group, *3 * plain.groups + scalars]], exact[:, [0, *3 + scalars]]
        comparable = np.isfinite(ours + exact) & (exact > _TINY)
        return not (abs(ours - exact)[comparable] > _TOLERANCE).any()


class FusedSum(SampleSum):
    def __init__(self, plain: SampleSum, typical: Columns) -> None:
        super().__init__(plain.log_weight, plain.columns, plain.bounds, plain.scalars)
        self._plain = plain
        self._recipe: tuple[Any, ...] = FusedSum, (plain, typical)
        self._packed = pack(plain, typical)
        self.factors, self._pass = self._packed.factors, _Pass(self._packed, typical)
        sums = self.sums(self.factors.log_scale, self.factors.empty)
        self._program = Program(self.parameters, lowered([sums, *self.scalars]))

    def __reduce__(self) -> tuple[Any, ...]:
        return self._recipe

    def sums(self, log_scale: Node, empty: Node) -> Node:
        """The sums without the scalars, for a `Program`, with these two of the `factors`."""
        given = {SCALE.detail: log_scale, _EMPTY.detail: empty}
        return self._pass.of([bind(each, given) for each in self._pass.arguments])

    def rescaled(self, log_scale: Node, empty: Node) -> FusedSum:
        """The same pass as `sums` has it, to be called from Python."""
        made, whole = FusedSum.__new__(FusedSum), self._plain
        SampleSum.__init__(made, whole.log_weight, whole.columns, whole.bounds)
        made._plain = SampleSum(whole.log_weight, whole.columns, whole.bounds)
        made._packed, made.factors, made._pass = self._packed, self.factors, self._pass
        made._program = Program(made.parameters, lowered([self.sums(log_scale, empty)]))
        made._recipe = FusedSum.rescaled, (self, log_scale, empty)
        return made

    def _rows(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        points = max(map(len, arrays), default=1)
        flat = (
            np.broadcast_to(each.reshape(len(each), -1), (points, each[0].size)) for each in arrays
        )
        return np.hstack([np.empty((points, 0)), *flat])

    def weights(self, point: Columns) -> np.ndarray:
        """For every sample, in its group's unit, as the machine code gives it."""
        if self._pass not in self._program.places:  # it is constant, and was folded
            shifts = np.repeat(self._packed.shifts, np.diff(self.bounds))
            return np.exp(self._plain.log_weights(point) - shifts)
        rows = self._rows([np.asarray(point[each.detail]) for each in self.parameters])
        start = self._program.places[self._pass] + in_lines(3 * self.groups)
        weights = np.zeros(self.bounds[-1] + 1)
        with self._program.workspace() as numbers:
            self._program.run(numbers, rows)
            weights[self._packed.rows] = numbers[start : start + len(self._packed.rows)]
        return weights[:-1]

    def log_weights(self, point: Columns) -> np.ndarray:
        weights = self.weights(point)
        if not ((weights >= 0) & (weights < inf)).all():
            return self._plain.log_weights(point)
        with np.errstate(divide="ignore"):
            return np.log(weights) + np.repeat(self._packed.shifts, np.diff(self.bounds))

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        out = self._program(self._rows(arrays))
        if (failed := np.isnan(out).any(axis=1)).any():
            out[failed] = self._plain(*(array[failed] for array in arrays))
        return out


class _Pass(Native):
    """The pass over the samples. Its `arguments` are all that depends on parameters alone."""

    op = "compiled_sum"

    def __init__(self, packed: Packed, typical: Columns) -> None:
        factors, blocks = packed.factors, {n.detail: x for n, x in packed.columns.items()}
        short = specialize(factors.weight, blocks, typical)
        weights = (where(_EMPTY, 0, each) for each in (short.weight, factors.weight))
        terms = [short.applies, *weights, *packed.shared]
        names = {name: name for name in (*blocks, *short.extremes)}
        nodes, self.arguments = separate(
            lowered([factors.log_weight, *terms, *packed.ranges]), names, largest=_EMBEDDED
        )
        self.packed, (self.log_weight, *terms), places = packed, *_split(nodes, 1 + len(terms))
        self.shared, self.ranges = terms[3:], dict(zip(places, packed.ranges.values(), strict=True))
        if any(len(each.axes) > 1 or each.kind == "complex" for each in self.arguments):
            raise Unsupported
        extremes = [variable(name) for name in short.extremes]
        self.function = machine.load(
            summing_function(terms, self.arguments, [*packed.columns], extremes, self.ranges)
        )
        self.blocks = np.r_[len(packed.counts), packed.blocks]
        ends = _in_blocks(short.extremes)
        self.arrays = packed.data, self.blocks, ends, packed.counts, packed.shifts
        self.scratch = 8 + len(packed.rows)

    @property
    def core(self) -> Axes:
        return (Axis("#sums", 3 * len(self.packed.counts)),)

    @cached_property
    def _adjoint(self) -> _AdjointPass:
        return _AdjointPass(self)

    def pullback(self, node: Node, position: int, adjoint: Node) -> Node:
        partials = self._adjoint.of([*node.args, node, spread(adjoint, node.axes)])
        return part_of(partials, self.arguments, position)


class _AdjointPass(Native):
    op = "compiled_sum_adjoint"

    def __init__(self, forward: _Pass) -> None:
        self._arguments, packed = forward.arguments, forward.packed
        finite = {node.detail for node, x in packed.columns.items() if np.isfinite(x).all()}

        def is_finite(node: Node) -> bool:
            if node.op in ("add", "subtract"):
                return all(map(is_finite, node.args))
            return node.op == "constant" or (node.op == "input" and node.detail in finite)

        names = [str(position) for position in range(len(self._arguments))]
        leaves = reverse_pass(forward.log_weight, names, is_finite)
        rest = self._arguments, [*packed.columns], forward.ranges
        self.function = machine.load(adjoint_function(leaves, forward.shared, *rest))
        self.arrays = packed.data, forward.blocks, packed.shifts
        self.scratch = 8 + AdjointWriter.sums_size(self._arguments)

    @property
    def core(self) -> Axes:
        return (partials_axis(self._arguments),)


def _split(nodes: list[Node], count: int) -> tuple[list[Node], list[Node]]:
    return nodes[:count], nodes[count:]


def _in_blocks(columns: Columns) -> np.ndarray:
    """Of shape (blocks, columns, WIDTH)."""
    padded = [np.pad(each, (0, -len(each) % WIDTH)).reshape(-1, WIDTH) for each in columns.values()]
    return np.stack(padded, axis=1, dtype=float) if padded else np.empty(0)
