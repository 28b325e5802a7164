"""The Numba back end: fused kernels, with the graph's Python calls between them."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np

from gwdsl.graph.backends.interpreter import Inputs, compute, in_chunks
from gwdsl.graph.backends.jit import jit
from gwdsl.graph.backends.loops import LoopNest, is_external
from gwdsl.graph.nodes import Node, ordered
from gwdsl.graph.operations import DTYPES, NAMESPACE
from gwdsl.graph.passes.rewriting import optimize


class NumbaEvaluator:
    """Called like an `Interpreter`, and gives the same values."""

    def __init__(self, outputs: Sequence[Node]) -> None:
        self._written, self._outputs = outputs, optimize(outputs)
        nodes = ordered(self._outputs)
        self._inputs = [node for node in nodes if node.op == "input"]

        # A stage is one kernel, followed by the external calls whose arguments are then ready.
        stage: dict[Node, int] = {}
        for node in nodes:
            stage[node] = max((stage[arg] + is_external(arg) for arg in node.args), default=0)
        calls = [node for node in nodes if is_external(node)]
        needed = dict.fromkeys([*(arg for node in calls for arg in node.args), *self._outputs])
        self._constants = {node: compute(node, []) for node in needed if node.op == "constant"}
        self._stages = []
        for number in range(max(stage.values()) + 1):
            stored = [n for n in needed if stage[n] == number and n.args and not is_external(n)]
            waiting = [node for node in calls if stage[node] == number]
            self._stages.append((_Kernel(stored) if stored else None, waiting))
        self._widest = max(node.size for node in [*calls, *needed])

    def __reduce__(self) -> tuple[Any, ...]:
        return NumbaEvaluator, (self._written,)  # optimizing twice might round differently

    def __call__(self, inputs: Inputs, points: int) -> list[np.ndarray]:
        return in_chunks(self._evaluate, inputs, points, self._widest)

    def _evaluate(self, inputs: Inputs, points: int) -> list[np.ndarray]:
        values = dict(self._constants)
        for node in self._inputs:
            array = inputs[node.detail]
            if len(array) != points:  # one row for all; a kernel does not check its indices
                array = np.broadcast_to(array, (points, *node.shape))
            values[node] = np.ascontiguousarray(array, DTYPES[node.kind])
        for kernel, calls in self._stages:
            if kernel:
                kernel.run(values, points)
            for node in calls:
                values[node] = np.ascontiguousarray(compute(node, [values[a] for a in node.args]))
        return [
            values[node] if node.inputs else np.broadcast_to(values[node], (points, *node.shape))
            for node in self._outputs
        ]


class _Kernel:
    def __init__(self, outputs: Sequence[Node]) -> None:
        nest = LoopNest(outputs)
        self._given = nest.given
        self._outputs = [(node, DTYPES[node.kind]) for node in outputs]
        self._fixed = (
            np.array(nest.sizes, np.int64),
            np.array([node.detail for node in nest.numbers], complex),
            *(node.detail for node in nest.data),
        )
        # Kernels share one symbol table, so each is named after its content.
        name = "kernel_" + hashlib.sha256(nest.source("").encode()).hexdigest()[:24]
        namespace: dict[str, Any] = {**NAMESPACE, "__name__": __name__}
        exec(nest.source(name), namespace)
        self._function = jit(namespace[name], nest.source(name).encode())
        self._function.compile(
            (
                numba.int64,
                *(_array_type(array.dtype, array.ndim, True) for array in self._fixed),
                *(_array_type(DTYPES[n.kind], 1 + len(n.axes), True) for n in self._given),
                *(_array_type(DTYPES[n.kind], 1 + len(n.axes), False) for n in outputs),
            )
        )
        self._function.disable_compile()

    def run(self, values: dict[Node, np.ndarray], points: int) -> None:
        results: dict[Node, np.ndarray] = {
            node: np.empty((points, *node.shape), dtype) for node, dtype in self._outputs
        }
        given = [values[node] for node in self._given]
        self._function(points, *self._fixed, *given, *results.values())
        values.update(results)


def _array_type(dtype: Any, dimensions: int, readonly: bool) -> Any:
    return numba.types.Array(numba.from_dtype(np.dtype(dtype)), dimensions, "C", readonly)
