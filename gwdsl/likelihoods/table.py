"""`observe column ~ D`: any distribution, over the rows of a table or over plain numbers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwdsl.distributions.base import Distribution
from gwdsl.distributions.prior import Values
from gwdsl.errors import Place
from gwdsl.graph.interpreter import Interpreter
from gwdsl.graph.nodes import Axes, Node, spread, variable
from gwdsl.likelihoods.term import GraphTerm


@dataclass(frozen=True, eq=False)
class Observed:
    """A column, a vector or a number, on the left of the `~`."""

    place: Place
    stated: Node  # the expression there
    node: Node  # its values in `unit`
    unit: str


@dataclass(frozen=True, eq=False)
class TableTerm(GraphTerm):
    """If the distribution is joint over one vector's elements, `observed` holds that vector."""

    observed: tuple[Observed, ...]
    distribution: Distribution
    axes: Axes  # of each variable
    scales: tuple[float, ...]  # for each variable, the size of its unit

    @property
    def discrete(self) -> bool:
        """Whether any of its variables is."""
        own = [variable(f"#own{i}", self.axes) for i in range(self.distribution.size)]
        return any(self.distribution.conditional(own[:i]).discrete for i in range(len(own)))

    @cached_property
    def quantiles(self) -> list[Node]:
        """The free variables and then the rest, at the shares given by inputs '#draw0', ...."""
        free: list[Node] = []
        for position in range(self.distribution.size):
            u = variable(f"#draw{position}", self.axes)
            free.append(self.distribution.conditional(free).quantile(u, 1 - u))
        pairs = zip(self.distribution.completed(free), self.scales, strict=True)
        return [spread(node / scale, self.axes) for node, scale in pairs]

    def draw(
        self,
        values: Values,
        points: int,
        rng: np.random.Generator,
        quantiles: list[Node] | None = None,
    ) -> list[np.ndarray]:
        """Fresh data at each point: for each of `observed`, of shape (points, *its own)."""
        shape = (points, *(axis.size for axis in self.axes))
        shares = {f"#draw{i}": rng.random(shape) for i in range(self.distribution.size)}
        drawn = Interpreter(quantiles or self.quantiles)(values | shares, points)
        if len(drawn) > len(self.observed):
            return [np.stack(drawn, axis=-1)]
        return [np.array(each) for each in drawn]
