"""A prior that is sampled in other coordinates than it was declared in, by way of a proposal."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from gwdsl.distributions.prior import Prior, Values, seeded_by
from gwdsl.graph.backends.interpreter import Interpreter
from gwdsl.graph.nodes import Node
from gwdsl.graph.passes.rewriting import optimize


@dataclass(frozen=True, eq=False)
class Restated(Prior):
    """The unit cube maps to the proposal, and `log_excess` is ln(marginal prior / proposal)."""

    declared: Prior
    coordinates: Mapping[str, Node]  # the new ones, as functions of the declared parameters
    log_ratios: tuple[Callable[[Values, int], np.ndarray], ...]  # with no regard to requirements
    declared_fraction: float

    def log_excess(self, values: Mapping[str, np.ndarray], points: int) -> np.ndarray:
        ratio = np.sum([each(dict(values), points) for each in self.log_ratios], axis=0)
        return ratio - np.log(self.declared_fraction / self.fraction[0])

    def log_density(self, values: Mapping[str, np.ndarray], points: int) -> np.ndarray:
        return super().log_density(values, points) + self.log_excess(values, points)

    def at(self, cube: np.ndarray) -> Values:
        """A maximal coupling: the fewest points move to where the proposal is below the prior."""
        values = {name: np.array(x) for name, x in super().at(cube).items()}
        excess = np.exp(self.log_excess(values, len(cube)))
        for row in range(len(cube)):
            rng = seeded_by(1 - cube[row])
            accepted = rng.random() < excess[row]
            while not accepted:
                others = converted(self.coordinates, self.declared.draw(32, rng))
                short = np.flatnonzero(self.log_excess(others, 32) > rng.exponential(size=32))
                if accepted := bool(short.size):
                    for name in values:
                        values[name][row] = others[name][short[0]]
        return values


def converted(nodes: Mapping[str, Node], values: Values) -> Values:
    arrays = Interpreter(optimize(list(nodes.values())))(values, len(next(iter(values.values()))))
    return values | dict(zip(nodes, arrays, strict=True))
