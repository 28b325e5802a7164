"""A subgraph as a function of one variable, for integrators and root finders to call."""

from collections.abc import Callable, Sequence

import numpy as np

from gwdsl.graph.backends.interpreter import Interpreter
from gwdsl.graph.nodes import Axes, Node, axes_of, ordered, rebuild, spread, variable
from gwdsl.graph.passes.rewriting import optimize


class Closure:
    """`body(x)`, cut off from the rest of the graph.

    `arguments` are the nodes that it needs from outside. Pass them to a `call` that loops over
    `axes`, and pass the arrays that the call receives on to the closure.
    """

    def __init__(self, body: Callable[[Node], Sequence[Node]], *beside: Node) -> None:
        # The name differs from that of any closure around this one, whose x may be an argument.
        name = f"#{id(self)}"
        outputs = optimize(body(variable(name)))
        self.axes: Axes = axes_of(*outputs, *beside)
        outside = ordered(outputs, stop=lambda node: name not in node.inputs)
        self.arguments = [
            node
            for node in outside
            if name not in node.inputs and (node.inputs or set(node.axes) & set(self.axes))
        ]
        inside = {node: variable("x") for node in outside if node.op == "input"}
        for position, node in enumerate(self.arguments):
            own = tuple(axis for axis in node.axes if axis not in self.axes)
            inside[node] = variable(str(position), own, node.kind)
        for node in outside:
            if node not in inside:
                args = [inside[arg] for arg in node.args] if name in node.inputs else None
                inside[node] = self._on_rows(node, args) if args else node
        self.outputs = [inside[node] for node in outputs]  # of the inputs "x", "0", "1", ...
        self._evaluate = Interpreter(self.outputs)

    def _on_rows(self, node: Node, args: Sequence[Node]) -> Node:
        """`axes` have become rows, so a call within loops over them no more."""
        if not node.by_rows:
            return rebuild(node, args)
        loop, pairs = node.loop, zip(args, node.args, strict=True)
        args = [spread(new, tuple(a for a in old.axes if a not in loop)) for new, old in pairs]
        loop = tuple(axis for axis in loop if axis not in self.axes)
        return node.detail.of(args, loop, node.kind)

    def __call__(
        self, x: np.ndarray, arguments: Sequence[np.ndarray], rows: np.ndarray
    ) -> list[np.ndarray]:
        """The outputs at each x, with the arguments of its entry in `rows`. All are flat."""
        inputs = {str(position): array[rows] for position, array in enumerate(arguments)}
        return self._evaluate({**inputs, "x": x}, len(x))
