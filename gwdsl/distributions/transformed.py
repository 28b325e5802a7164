"""Truncated and scaled distributions."""

from dataclasses import dataclass
from functools import cached_property

from gwdsl.distributions.base import Conditions, Univariate
from gwdsl.distributions.families.unbounded import Normal
from gwdsl.distributions.mixture import Mixture
from gwdsl.graph.functions import exp, expm1, floor, log, log_sum_exp, maximum, minimum, where
from gwdsl.graph.nodes import Node, special


@dataclass(frozen=True, eq=False)
class Truncated(Univariate):
    """p(x) = base(x) / P(low <= X <= high)."""

    base: Univariate
    low: Node
    high: Node

    @property
    def discrete(self) -> bool:
        return self.base.discrete

    @property
    def gaps(self) -> bool:
        return self.base.gaps

    def support(self) -> tuple[Node, Node]:
        low, high = self.base.support()
        low, high = maximum(low, self.low), minimum(high, self.high)
        return (-floor(-low), floor(high)) if self.discrete else (low, high)

    def exists(self) -> Node:
        return self.base.exists() & (self.kept > 0 if self.base.gaps else super().exists())

    def conditions(self) -> Conditions:
        message = "the interval must hold over 1e-300 of the probability"
        yield (self.kept > 0) | ~self.exists(), message

    def breakpoints(self) -> list[Node]:
        return [*self.support(), *self.base.breakpoints()]

    @cached_property
    def _cuts(self) -> tuple[Node, Node]:
        low, high = self.support()
        return low - 1 if self.discrete else low, high

    @cached_property
    def kept(self) -> Node:
        """The base's probability inside the interval."""
        return self.base.between(*self._cuts)

    def _log_density(self, x: Node) -> Node:
        return self.base.log_shape(x)

    @property
    def log_scale(self) -> Node:
        return self.base.log_scale + log(self.kept)

    def split_points(self) -> list[Node]:
        return self.base.split_points()

    def _cdf(self, x: Node) -> Node:
        return self.base.between(self._cuts[0], x) / self.kept

    def _sf(self, x: Node) -> Node:
        return self.base.between(x, self._cuts[1]) / self.kept

    @cached_property
    def mixture(self) -> Mixture | None:
        """If the base is a mixture, the same distribution with each component truncated."""
        base = self.base.mixture if isinstance(self.base, Truncated) else self.base
        if not isinstance(base, Mixture):
            return None
        cuts = tuple(Truncated(each, self.low, self.high) for each in base.components)
        pairs = zip(base.fractions, cuts, strict=True)
        return Mixture(tuple(where(w > 0, w * cut.kept, 0) for w, cut in pairs), cuts)

    def _quantile(self, p: Node, q: Node) -> Node:
        if self.mixture:  # for the same precision as in `Mixture.between`
            return self.mixture.quantile(p, q)
        before, after = self.base.cdf(self._cuts[0]), self.base.sf(self._cuts[1])
        return self.base.quantile(before + p * self.kept, after + q * self.kept)


@dataclass(frozen=True, eq=False)
class TruncatedNormal(Univariate):
    """`Truncated` in logarithms, since a narrow normal may lie thousands of widths outside."""

    base: Normal
    low: Node
    high: Node

    def support(self) -> tuple[Node, Node]:
        return self.low, self.high

    def _score(self, x: Node) -> Node:
        return (x - self.base.location) / self.base.scale

    def _log_between(self, low: Node, high: Node) -> Node:
        a, b = self._score(low), self._score(high)
        less = special("log_ndtr", where(a > 0, -b, a))
        more = special("log_ndtr", where(a > 0, -a, b))
        return more + log(-expm1(less - more))

    @cached_property
    def _log_kept(self) -> Node:
        return self._log_between(self.low, self.high)

    def _log_density(self, x: Node) -> Node:
        return self.base.log_shape(x)

    @property
    def log_scale(self) -> Node:
        return self.base.log_scale + self._log_kept

    def split_points(self) -> list[Node]:
        return self.base.split_points()

    def _cdf(self, x: Node) -> Node:
        return exp(self._log_between(self.low, x) - self._log_kept)

    def _sf(self, x: Node) -> Node:
        return exp(self._log_between(x, self.high) - self._log_kept)

    def _quantile(self, p: Node, q: Node) -> Node:
        a, b = self._score(self.low), self._score(self.high)
        log_cdf = log_sum_exp([special("log_ndtr", a), log(p) + self._log_kept])
        log_sf = log_sum_exp([special("log_ndtr", -b), log(q) + self._log_kept])
        score = where(log_cdf < log_sf, 1, -1) * special("ndtri_exp", minimum(log_cdf, log_sf))
        return self.base.location + self.base.scale * score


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

    def split_points(self) -> list[Node]:
        return [point * self.factor for point in self.base.split_points()]

    def _log_density(self, x: Node) -> Node:
        return self.base.log_density(x / self.factor) - log(self.factor)

    def _cdf(self, x: Node) -> Node:
        return self.base.cdf(x / self.factor)

    def _sf(self, x: Node) -> Node:
        return self.base.sf(x / self.factor)

    def _quantile(self, p: Node, q: Node) -> Node:
        return self.base.quantile(p, q) * self.factor
