"""Mixtures, of one variable and of several."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from math import inf

from gwdsl.distributions.base import Distribution, Univariate
from gwdsl.distributions.inversion import invert
from gwdsl.graph.functions import add_all, exp, log, log_sum_exp, maximum, minimum, where
from gwdsl.graph.nodes import Node


@dataclass(frozen=True, eq=False)
class Mixture(Univariate):
    """p(x) = Σ w_i p_i(x) / Σ w_i, over the components that exist."""

    weights: tuple[Node, ...]
    components: tuple[Univariate, ...]
    gaps = True

    @property
    def discrete(self) -> bool:
        return self.components[0].discrete

    @cached_property
    def present(self) -> list[Node]:
        pairs = zip(self.weights, self.components, strict=True)
        return [where(component.possible(), weight, 0) for weight, component in pairs]

    @cached_property
    def fractions(self) -> list[Node]:
        return [weight / add_all(self.present) for weight in self.present]

    def _each(self, value: Callable[[Node, Univariate], Node], absent: float) -> list[Node]:
        pairs = zip(self.fractions, self.components, strict=True)
        return [where(w > 0, value(w, component), absent) for w, component in pairs]

    def exists(self) -> Node:
        return add_all(self.present) > 0

    def support(self) -> tuple[Node, Node]:
        lows, highs = zip(*(component.support() for component in self.components), strict=True)
        return reduce(minimum, lows), reduce(maximum, highs)

    def breakpoints(self) -> list[Node]:
        return [point for component in self.components for point in component.breakpoints()]

    def split_points(self) -> list[Node]:
        return [point for component in self.components for point in component.split_points()]

    def _log_density(self, x: Node) -> Node:
        return mixed_log_density(self.present, [part.log_density(x) for part in self.components])

    def _cdf(self, x: Node) -> Node:
        return add_all(self._each(lambda w, part: w * part.cdf(x), 0))

    def _sf(self, x: Node) -> Node:
        return add_all(self._each(lambda w, part: w * part.sf(x), 0))

    def between(self, low: Node, high: Node) -> Node:
        # In a gap, an interval is in a tail of each component, but in neither tail of the whole.
        return add_all(self._each(lambda w, part: w * part.between(low, high), 0))

    def _quantile(self, p: Node, q: Node) -> Node:
        # A mixture's quantile lies between those of its components.
        own = {component: component.quantile(p, q) for component in self.components}
        low = reduce(minimum, self._each(lambda _, part: own[part], inf))
        high = reduce(maximum, self._each(lambda _, part: own[part], -inf))
        return invert(self, p, q, low, high)


@dataclass(frozen=True, eq=False)
class JointMixture(Distribution):
    """p(x1, ..., xn) = Σ w_i p_i(x1, ..., xn) / Σ w_i: mixed as a whole, not one by one."""

    weights: tuple[Node, ...]
    components: tuple[Distribution, ...]

    @property
    def size(self) -> int:
        return self.components[0].size

    @cached_property
    def present(self) -> list[Node]:
        pairs = zip(self.weights, self.components, strict=True)
        return [where(component.possible(), weight, 0) for weight, component in pairs]

    def completed(self, free: Sequence[Node]) -> list[Node]:
        return self.components[0].completed(free)

    def joint_log_density(self, values: Sequence[Node]) -> Node:
        parts = [part.joint_log_density(values) for part in self.components]
        return mixed_log_density(self.present, parts)

    def conditional(self, previous: Sequence[Node]) -> Univariate:
        pairs = zip(self.present, self.components, strict=True)
        support = [log(weight) + part.joint_log_density(previous) for weight, part in pairs]
        return Mixture(
            tuple(exp(each - log_sum_exp(support)) for each in support),
            tuple(component.conditional(previous) for component in self.components),
        )


def mixed_log_density(weights: Sequence[Node], log_densities: Sequence[Node]) -> Node:
    """ln (Σ w_i p_i / Σ w_i). A component of zero weight may be undefined."""
    pairs, whole = zip(weights, log_densities, strict=True), add_all(weights)
    return log_sum_exp(where(w > 0, log(w / whole) + part, -inf) for w, part in pairs)
