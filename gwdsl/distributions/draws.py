"""Draws from the prior, on which to test conditions that cannot be proved."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.errors import error
from gwdsl.graph.backends.interpreter import Interpreter, rows_of
from gwdsl.graph.functions import equal
from gwdsl.graph.nodes import Node

UNDEFINED = "look for 0/0, or the root or logarithm of a negative; then narrow the priors"


@dataclass(frozen=True)
class Draws:
    """Points that the prior allows: typical ones first, then some at its edges and corners."""

    values: Values
    count: int

    def of(self, node: Node, count: int | None = None) -> np.ndarray:
        values = rows_of(self.values, slice(count))
        return Interpreter([node])(values, count or self.count)[0]

    def without(self, excluded: Node) -> "Draws":
        """The draws at which `excluded` is false; or all of them, if there is no such draw."""
        kept = ~self.of(excluded)
        return Draws(rows_of(self.values, kept), int(kept.sum())) if kept.any() else self

    def describe(self, row: int, names: Iterable[str]) -> str:
        scalars = [name for name in sorted(names) if self.values[name].ndim == 1]
        shown = ", ".join(
            f"{name.lstrip('@')} = {self.values[name][row]:.10g}" for name in scalars[:8]
        )
        return f"at {shown}" if shown else "at some points of the prior"

    def refuse_undefined(self, log_likelihood: Node, limit: int = 16) -> None:
        undefined = self.of(~equal(log_likelihood, log_likelihood), min(limit, self.count))
        if undefined.any():
            where = self.describe(int(undefined.argmax()), log_likelihood.inputs)
            raise error(f"this likelihood is not a number {where}", UNDEFINED)
