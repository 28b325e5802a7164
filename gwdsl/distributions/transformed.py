"""A distribution cut to an interval, or stretched."""

from dataclasses import dataclass
from functools import cached_property

from gwdsl.distributions.base import Univariate
from gwdsl.graph.functions import floor, log, maximum, minimum, where
from gwdsl.graph.nodes import Node


@dataclass(frozen=True, eq=False)
class Truncated(Univariate):
    """p(x) = base(x) / P(low <= X <= high)."""

    base: Univariate
    low: Node
    high: Node

    @property
    def discrete(self) -> bool:
        return self.base.discrete

    def support(self) -> tuple[Node, Node]:
        low, high = self.base.support()
        low, high = maximum(low, self.low), minimum(high, self.high)
        return (-floor(-low), floor(high)) if self.discrete else (low, high)

    def exists(self) -> Node:
        return self.base.exists() & (self.kept > 0)

    def breakpoints(self) -> list[Node]:
        return [*self.support(), *self.base.breakpoints()]

    @cached_property
    def _cuts(self) -> tuple[Node, Node]:
        low, high = self.support()
        return low - 1 if self.discrete else low, high

    @cached_property
    def kept(self) -> Node:
        """The base's probability inside the interval."""
        return self._between(*self._cuts)

    def _between(self, low: Node, high: Node) -> Node:
        """The base's P(low < X <= high), taken from the tail that holds it precisely."""
        before = self.base.below(low)
        from_above = self.base.above(low) - self.base.above(high)
        return where(before < 0.5, self.base.below(high) - before, from_above)

    def _log_density(self, x: Node) -> Node:
        return self.base.log_density(x) - log(self.kept)

    def _below(self, x: Node) -> Node:
        return self._between(self._cuts[0], x) / self.kept

    def _above(self, x: Node) -> Node:
        return self._between(x, self._cuts[1]) / self.kept

    def _quantile(self, p: Node, q: Node) -> Node:
        before, after = self.base.below(self._cuts[0]), self.base.above(self._cuts[1])
        return self.base.quantile(before + p * self.kept, after + q * self.kept)


@dataclass(frozen=True, eq=False)
class Scaled(Univariate):
    """The distribution of factor × X, for a continuous X and a positive factor."""

    base: Univariate
    factor: Node

    def support(self) -> tuple[Node, Node]:
        low, high = self.base.support()
        return low * self.factor, high * self.factor

    def exists(self) -> Node:
        return self.base.exists() & (self.factor > 0)

    def breakpoints(self) -> list[Node]:
        return [point * self.factor for point in self.base.breakpoints()]

    def _log_density(self, x: Node) -> Node:
        return self.base.log_density(x / self.factor) - log(self.factor)

    def _below(self, x: Node) -> Node:
        return self.base.below(x / self.factor)

    def _above(self, x: Node) -> Node:
        return self.base.above(x / self.factor)

    def _quantile(self, p: Node, q: Node) -> Node:
        return self.base.quantile(p, q) * self.factor
