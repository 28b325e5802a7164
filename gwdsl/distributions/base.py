"""The interfaces of joint and univariate distributions (see docs/extending.md)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce
from math import inf

from gwdsl.graph.functions import add_all, clip, equal, floor, smooth, where
from gwdsl.graph.nodes import Node, constant, variable

Conditions = Iterator[tuple[Node, str]]


class Distribution:
    """p(x1, ..., xn) = p(x1) p(x2 | x1) ..., which gives both density and prior transform."""

    @property
    def size(self) -> int:
        """The number of free variables."""
        raise NotImplementedError

    def conditional(self, previous: Sequence[Node]) -> Univariate:
        """The distribution of the next variable."""
        raise NotImplementedError

    def completed(self, free: Sequence[Node]) -> list[Node]:
        """The free variables, followed by any that they determine."""
        return list(free)

    def conditions(self) -> Conditions:
        """The conditions on its arguments, each with its error message."""
        return iter(())

    def possible(self) -> Node:
        """False where bounds have crossed whatever the values of its own variables."""
        own = [variable(f"#own{position}") for position in range(self.size)]
        tests = (self.conditional(own[:count]).exists() for count in range(self.size))
        return reduce(
            Node.__and__, (t for t in tests if t.inputs.isdisjoint(x.detail for x in own))
        )

    def joint_log_density(self, values: Sequence[Node]) -> Node:
        """ln p of the first len(values) variables."""
        density = constant(0.0)
        for count, value in enumerate(values):
            # Once the density is zero, the later conditionals need not make sense.
            term = self.conditional(values[:count]).log_density(value)
            density = where(equal(density, -inf), -inf, add_all([density, term]))
        return density


class Univariate(Distribution):
    """A subclass defines `support`, and the underscored methods for x inside the support."""

    size = 1

    @property
    def discrete(self) -> bool:
        return False

    @property
    def gaps(self) -> bool:
        """Whether an interval of its support may have zero probability."""
        return self.discrete

    def conditional(self, previous: Sequence[Node]) -> Univariate:
        return self

    def support(self) -> tuple[Node, Node]:
        return constant(-inf), constant(inf)

    def exists(self) -> Node:
        """False where bounds have crossed. The density is then zero everywhere."""
        low, high = self.support()
        return ~(low > high if self.discrete else low >= high)  # a NaN is an error, not a crossing

    def breakpoints(self) -> list[Node]:
        """Where the density or its slope is known to be discontinuous."""
        return list(self.support())

    def split_points(self) -> list[Node]:
        """Where a quadrature must split its range, so as not to miss a narrow peak."""
        return self.breakpoints()

    def log_density(self, x: Node) -> Node:
        return where(self._outside(x), -inf, self._log_density(x) - smooth(self.log_scale))

    def log_shape(self, x: Node) -> Node:
        """The unnormalized log density: `log_density` plus `log_scale`."""
        return where(self._outside(x), -inf, self._log_density(x))

    @property
    def log_scale(self) -> Node:
        """ln ∫ exp(`_log_density`) dx. Truncation changes this, and not `_log_density`."""
        return constant(0.0)

    def _outside(self, x: Node) -> Node:
        low, high = self.support()
        outside = (x < low) | (x > high) | equal(abs(x), inf) | ~self.exists()
        return outside | (floor(x) < x) if self.discrete else outside

    def cdf(self, x: Node) -> Node:
        """P(X <= x)."""
        low, high = self.support()
        return where(x >= high, 1, where(self._under(x, low), 0, self._cdf(x)))

    def sf(self, x: Node) -> Node:
        """P(X > x), precise in the upper tail."""
        low, high = self.support()
        return where(x >= high, 0, where(self._under(x, low), 1, self._sf(x)))

    def between(self, low: Node, high: Node) -> Node:
        """P(low < X <= high), from the cdf or the sf, whichever is more precise."""
        before = self.cdf(low)
        return where(before < 0.5, self.cdf(high) - before, self.sf(low) - self.sf(high))

    def quantile(self, p: Node, q: Node) -> Node:
        """The x with cdf(x) = p and sf(x) = q. Having both keeps both tails precise."""
        return clip(self._quantile(p, q), *self.support())

    def _under(self, x: Node, low: Node) -> Node:
        return x < low if self.discrete else x <= low

    def _log_density(self, x: Node) -> Node:
        raise NotImplementedError

    def _cdf(self, x: Node) -> Node:
        raise NotImplementedError

    def _sf(self, x: Node) -> Node:
        return 1 - self._cdf(x)

    def _quantile(self, p: Node, q: Node) -> Node:
        raise NotImplementedError


def tail_points(distribution: Univariate) -> list[Node]:
    tails = [(constant(tail), constant(1 - tail)) for tail in (1e-15, 1e-3, 0.5)]
    pairs = [*tails, *(pair[::-1] for pair in tails[:-1])]
    return [*distribution.breakpoints(), *(distribution.quantile(*pair) for pair in pairs)]


def positive(value: Node, name: str) -> tuple[Node, str]:
    return (value > 0) & (value < inf), f"{name} must be positive and finite"


def finite(value: Node, name: str) -> tuple[Node, str]:
    return abs(value) < inf, f"{name} must be finite"
