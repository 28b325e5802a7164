"""`observe column ~ D`: any distribution, over the rows of a table or over plain numbers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gwdsl.distributions.base import Distribution
from gwdsl.distributions.prior import Values
from gwdsl.errors import Place, WarnAt
from gwdsl.graph.backends.interpreter import Interpreter, value_of
from gwdsl.graph.digests import READ, digest
from gwdsl.graph.nodes import Axes, Node, spread, variable
from gwdsl.likelihoods.evaluation import Evaluation
from gwdsl.likelihoods.posterior import PlotData
from gwdsl.likelihoods.term import COUNTED_TWICE, Fingerprint, GraphTerm
from gwdsl.syntax.excerpts import one_line

_REPLICAS, _REPLICATED_VALUES = (60, 400), 20_000  # minimum and maximum; values in all
_MAX_ROWS = 200  # that are plotted


@dataclass(frozen=True, eq=False)
class Observed:
    """A column, a vector or a number, on the left of the `~`."""

    place: Place
    stated: Node  # the expression as written
    node: Node  # its values in `unit`
    unit: str
    identities: tuple[object, ...]  # two observations that share one are of the same data


@dataclass(frozen=True, eq=False)
class TableTerm(GraphTerm):
    """If the distribution is joint over one vector's elements, `observed` holds that vector."""

    kind = "table"
    observed: tuple[Observed, ...]
    distribution: Distribution
    axes: Axes  # of each variable
    scales: tuple[float, ...]  # for each variable, the size of its unit

    @property
    def discrete(self) -> bool:
        """Whether any of its variables is discrete."""
        own = [variable(f"#own{i}", self.axes) for i in range(self.distribution.size)]
        return any(self.distribution.conditional(own[:i]).discrete for i in range(len(own)))

    @cached_property
    def quantiles(self) -> list[Node]:
        """The free variables and then the rest, at the cdf values in the inputs '#draw0', ...."""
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
        """Replicated data at each point: for each of `observed`, of shape (points, *its shape)."""
        shape = (points, *(axis.size for axis in self.axes))
        uniforms = {f"#draw{i}": rng.random(shape) for i in range(self.distribution.size)}
        drawn = Interpreter(quantiles or self.quantiles)(values | uniforms, points)
        if len(drawn) > len(self.observed):
            return [np.stack(drawn, axis=-1)]
        return [np.array(each) for each in drawn]

    def fingerprints(self) -> Iterator[Fingerprint]:
        for each in self.observed:
            values = np.ravel(value_of(each.node))
            yield {
                "kind": "table",
                "what": f"{one_line(each.place)[:60]} (length {len(values)})",
                "values": digest(values, READ),
                "pooled": values,
                "discrete": self.discrete,
            }

    def warn_of_repeats(self, place: Place, earlier: Mapping[Place, Any], warn: WarnAt) -> None:
        seen = [each for term in earlier.values() for each in term.observed]
        for each in self.observed:
            if same := [other for other in seen if {*other.identities} & {*each.identities}]:
                hint = "observe them once; to combine two models of them, use a Mixture"
                warn(f"this is also observed at {same[0].place}, {COUNTED_TWICE}", hint, each.place)
            seen.append(each)

    def add_plot_data(self, plots: PlotData, evaluation: Evaluation, number: int) -> None:
        """A posterior predictive check of each row, or of evenly spaced rows if there are many."""
        with plots.trying("check"):
            size = max(each.node.size for each in self.observed)
            points, count = plots.posterior(int(np.clip(_REPLICATED_VALUES // size, *_REPLICAS)))
            drawn = self.draw(points, count, plots.rng)
            for position, (each, values) in enumerate(zip(self.observed, drawn, strict=True)):
                observed = np.broadcast_to(value_of(each.node), values.shape[1:]).ravel()
                rows = np.unique(np.linspace(0, len(observed) - 1, _MAX_ROWS).round().astype(int))
                predicted = values.reshape(count, -1)[:, rows]
                arrays = {"row": rows, "observed": observed[rows], "predicted": predicted}
                plots.add(f"table {number} {position}", arrays, one_line(each.place), each.unit)
