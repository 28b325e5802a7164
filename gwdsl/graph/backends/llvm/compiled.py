"""A graph with integrals as one compiled call, since NumPy takes them one round at a time."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from gwdsl.graph.backends.interpreter import Inputs, Interpreter, rows_of
from gwdsl.graph.backends.llvm.lowering import Unsupported, lowered
from gwdsl.graph.backends.llvm.program import Program
from gwdsl.graph.nodes import Node, ordered

_TOLERANCE = 1e-4


class CompiledGraph:
    """Called like an `Interpreter`. That one serves any point at which the compiled code fails."""

    def __init__(self, outputs: Sequence[Node]) -> None:
        self._outputs, self._plain = outputs, Interpreter(outputs)
        self.inputs = [*{n.detail: n for n in ordered(outputs) if n.op == "input"}.values()]
        self._program: Program | None
        try:
            self._program = Program(self.inputs, lowered(outputs))
        except (Unsupported, RecursionError):
            self._program = None

    def __reduce__(self) -> tuple[Any, ...]:
        return CompiledGraph, (self._outputs,)

    def __call__(self, inputs: Inputs, points: int) -> list[np.ndarray]:
        if not self._program:
            return self._plain(inputs, points)
        given = {
            n.detail: np.broadcast_to(inputs[n.detail], (points, *n.shape)) for n in self.inputs
        }
        flat = self._program(np.hstack([each.reshape(points, -1) for each in given.values()]))
        starts = [*accumulate(each.size for each in self._outputs)]
        if (failed := np.isnan(flat).any(axis=1)).any():
            plain = self._plain(rows_of(given, failed), int(failed.sum()))
            flat[failed] = np.hstack([each.reshape(len(each), -1) for each in plain])
        parts = zip(np.split(flat, starts[:-1], axis=1), self._outputs, strict=True)
        return [part.reshape(points, *node.shape) for part, node in parts]

    def checked(self, inputs: Inputs, points: int) -> list[np.ndarray]:
        """Its values, if they agree with NumPy's at the first point; or else NumPy's."""
        found, first = self(inputs, points), self._plain(rows_of(inputs, slice(1)), 1)
        pairs = zip(found, first, strict=True)
        scaled = ((a[:1], b, _TOLERANCE * np.nan_to_num(abs(a)).max()) for a, b in pairs)
        agree = all(np.allclose(a, b, _TOLERANCE, tolerance, True) for a, b, tolerance in scaled)
        return found if agree else self._plain(inputs, points)

    def first(self, *arrays: np.ndarray) -> np.ndarray:
        """The first output, as the function of a `call` whose arguments are the `inputs`."""
        given = {node.detail: array for node, array in zip(self.inputs, arrays, strict=True)}
        return self(given, len(arrays[0]))[0]
