"""Distributions of counts."""

from dataclasses import dataclass
from math import inf

from gwdsl.distributions.base import Conditions, Univariate
from gwdsl.distributions.inversion import invert
from gwdsl.graph.functions import equal, floor, lgamma, sqrt, x_log_y
from gwdsl.graph.nodes import Node, constant, special


@dataclass(frozen=True, eq=False)
class Poisson(Univariate):
    """P(k) = mean^k exp(-mean) / k!."""

    mean: Node
    discrete = True

    def conditions(self) -> Conditions:
        yield (self.mean >= 0) & (self.mean < inf), "the mean must be finite and not negative"

    def support(self) -> tuple[Node, Node]:
        return constant(0.0), constant(inf)

    def _log_density(self, x: Node) -> Node:
        return x_log_y(x, self.mean) - self.mean - lgamma(x + 1)

    def _cdf(self, x: Node) -> Node:
        return special("gammaincc", floor(x) + 1, self.mean)

    def _sf(self, x: Node) -> Node:
        return special("gammainc", floor(x) + 1, self.mean)

    def _quantile(self, p: Node, q: Node) -> Node:
        past_any_tail = floor(self.mean + 40 * sqrt(self.mean) + 800)
        return invert(self, p, q, constant(0.0), past_any_tail)


@dataclass(frozen=True, eq=False)
class Binomial(Univariate):
    """P(k) = C(n, k) p^k (1-p)^(n-k)."""

    trials: Node
    p: Node
    discrete = True

    def conditions(self) -> Conditions:
        whole = equal(floor(self.trials), self.trials) & (self.trials >= 0) & (self.trials < inf)
        yield whole, "n must be a whole number"
        yield (self.p >= 0) & (self.p <= 1), "p must be between 0 and 1"

    def support(self) -> tuple[Node, Node]:
        return constant(0.0), self.trials

    def _log_density(self, x: Node) -> Node:
        misses = self.trials - x
        ways = lgamma(self.trials + 1) - lgamma(x + 1) - lgamma(misses + 1)
        return ways + x_log_y(x, self.p) + x_log_y(misses, 1 - self.p)

    def _cdf(self, x: Node) -> Node:
        return special("betaincc", floor(x) + 1, self.trials - floor(x), self.p)

    def _sf(self, x: Node) -> Node:
        return special("betainc", floor(x) + 1, self.trials - floor(x), self.p)

    def _quantile(self, p: Node, q: Node) -> Node:
        return invert(self, p, q, *self.support())
