"""The root of an increasing function, as an operation that can be compiled and differentiated."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gwdsl.graph.functions import where
from gwdsl.graph.nodes import Node, RowOperation, axes_of, variable
from gwdsl.graph.passes.rewriting import bind, separate


@dataclass(frozen=True, eq=False)
class Root(RowOperation):
    """The x at which `body` rises through zero. It passes on no gradient.

    Its arguments are the body's "0", "1", ...; two bounds on x; and the root as NumPy finds it,
    for which compiled code has no use.
    """

    op = "root"

    body: Node

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        return arrays[-1]

    def pullback(self, node: Node, position: int, adjoint: Node) -> None:
        return None


def root(
    excess: Callable[[Node], Node],
    slope: Callable[[Node], Node],
    low: Node,
    high: Node,
    known: Node,
) -> Node:
    """`known`, which is the root of `excess`. One step of Newton's method gives it its gradient."""
    x = variable(f"#root{id(excess)}")
    whole = excess(x)
    loop = axes_of(whole, low, high, known)
    (body,), arguments = separate([whole], {x.detail: "x"}, loop)
    found = Root(body).of([*arguments, low, high, known], loop)
    step = bind(whole, {x.detail: found}) / slope(found)
    # Where the slope vanishes, as at the edge of a gap, the step means nothing.
    return where(abs(step) <= 1e-6 * (abs(found) + 1e-9 / slope(found)), found - step, found)
