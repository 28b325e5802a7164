"""Importance-sampling sums over groups of samples: the NumPy reference implementation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from gwdsl.graph.backends.interpreter import Interpreter, rows_of
from gwdsl.graph.integrals import directly
from gwdsl.graph.lookup_table import tabulate
from gwdsl.graph.nodes import Axes, Axis, Node, RowOperation, constant, ordered, take
from gwdsl.graph.passes.rewriting import separate, simplify

SAMPLE_WEIGHT = "@#share"  # an optional column: each sample's own weight in its group, a
MIN_SUM = 1e-140  # below it, one sample is taken to hold all of a group's weight
_SAMPLES_AT_ONCE = 2**20

Columns = Mapping[str, np.ndarray]


def on_samples(outputs: Sequence[Node], columns: Columns, point: Columns) -> list[np.ndarray]:
    """Each output at every sample. `point` holds the other inputs, as arrays of one row."""
    return SampleEvaluator(outputs, frozenset(columns))(columns, point)


class SampleEvaluator:
    """`on_samples`, for many points."""

    def __init__(self, outputs: Sequence[Node], varying: frozenset[str]) -> None:
        simple = tabulate(simplify(outputs), varying)
        simple = directly(simple, varying)  # any integral that is left, one for each sample
        inner, arguments = separate(simple, {name: name for name in varying})
        self._outer, self._inner = Interpreter(arguments), Interpreter(inner)

    def __call__(self, columns: Columns, point: Columns) -> list[np.ndarray]:
        fixed = {str(position): array for position, array in enumerate(self._outer(point, 1))}
        count, parts = len(next(iter(columns.values()))), []
        for start in range(0, max(count, 1), _SAMPLES_AT_ONCE):
            part = rows_of(columns, slice(start, start + _SAMPLES_AT_ONCE))
            parts.append(self._inner(fixed | part, min(_SAMPLES_AT_ONCE, count - start)))
        return [np.concatenate(each) for each in zip(*parts, strict=True)]


@dataclass(eq=False)
class SampleSum(RowOperation):
    """ln Σw, Σw²/(Σw)² and Σaw/Σw for each group of samples, with w = exp(log_weight).

    Its node gives the three one after another for all groups, and then the `scalars`.
    """

    op = "sample_sum"
    log_weight: Node  # of the columns and of parameters
    columns: Columns
    bounds: np.ndarray  # where each group starts, and where the last one ends
    scalars: tuple[Node, ...] = ()  # of parameters alone; they may share its normalizations

    @cached_property
    def parameters(self) -> list[Node]:
        nodes = ordered([self.log_weight, *self.scalars])
        found = {n.detail: n for n in nodes if n.op == "input" and n.detail not in self.columns}
        return [found[name] for name in sorted(found)]

    @property
    def groups(self) -> int:
        return len(self.bounds) - 1

    @cached_property
    def axis(self) -> Axis:
        return Axis("#sums", 3 * self.groups + sum(each.size for each in self.scalars))

    @property
    def core(self) -> Axes:
        return (self.axis,)

    def node(self) -> Node:
        return self.of(self.parameters)

    def scalars_in(self, node: Node) -> list[Node]:
        """The `scalars`, as parts of its node."""
        starts = accumulate((each.size for each in self.scalars), initial=3 * self.groups)
        places = (
            constant(start + np.arange(each.size).reshape(each.shape), *each.axes, kind="int")
            for start, each in zip(starts, self.scalars, strict=False)
        )
        return [take(node, self.axis, each) for each in places]

    @cached_property
    def _evaluators(self) -> tuple[SampleEvaluator, Interpreter]:
        weights = SampleEvaluator([self.log_weight], frozenset(self.columns))
        return weights, Interpreter(self.scalars)

    def log_weights(self, point: Columns) -> np.ndarray:
        """For every sample, at parameters that are arrays of one row."""
        return self._evaluators[0](self.columns, point)[0]

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        starts, rows = self.bounds[:-1], []
        inputs = {node.detail: a for node, a in zip(self.parameters, arrays, strict=True)}
        for row in range(max(map(len, arrays), default=1)):
            point = rows_of(inputs, slice(row, row + 1))
            log_weights = self.log_weights(point)
            shifts = np.maximum.reduceat(log_weights, starts)
            shifts = np.where(shifts == -np.inf, 0, shifts)
            w = np.exp(log_weights - np.repeat(shifts, np.diff(self.bounds)))
            terms = w, w * w, w * self.columns.get(SAMPLE_WEIGHT, 0)
            whole, squares, shared = (np.add.reduceat(each, starts) for each in terms)
            sums = (
                np.log(whole) + shifts,
                np.where(whole > MIN_SUM, squares / whole**2, 1),
                np.where(whole > MIN_SUM, shared / whole, 0),
            )
            rows.append(np.concatenate([*sums, *map(np.ravel, self._evaluators[1](point, 1))]))
        return np.array(rows)
