"""A distribution times a weight, renormalized for each value of whatever else it depends on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from gwdsl.distributions.base import Distribution, Univariate
from gwdsl.distributions.families.unbounded import Normal
from gwdsl.distributions.normalization import Normalization
from gwdsl.distributions.quadrature import FINE_EDGES
from gwdsl.graph.closure import Closure
from gwdsl.graph.functions import equal, exp, log, smooth, where
from gwdsl.graph.integrals import VARIABLE, Integral, peaks, switches
from gwdsl.graph.nodes import Node, axes_of, call, constant, ordered, variable
from gwdsl.graph.passes.rewriting import bind

_UNIT_NORMAL = Normal(constant(0.0), constant(1.0))


@dataclass(frozen=True, eq=False)
class Reweighted(Univariate):
    """p(x) = base(x) w(x) / Z. The weight is a graph in which x is the input named `variable`."""

    base: Univariate
    weight: Node
    variable: str

    @property
    def discrete(self) -> bool:
        return self.base.discrete

    def support(self) -> tuple[Node, Node]:
        return self.base.support()

    def breakpoints(self) -> list[Node]:
        return self.base.breakpoints()

    def split_points(self) -> list[Node]:
        return [*self.base.split_points(), *switches(self.weight, self.variable)[0]]

    def exists(self) -> Node:
        return self.base.exists() & ~equal(self._smooth_log_scale, -inf)

    @cached_property
    def normalization(self) -> Node:
        """Z = ∫ base(x) w(x) dx."""
        if self.discrete:
            return where(self.base.exists(), self._query(self._integral, constant(0.0)), 0)
        x = variable(VARIABLE)
        integrand = exp(self.base.log_density(x) + log(self._weight_at(x)))
        edges = (*self.support(), *(each for each in self.base.split_points() if not each.axes))
        inputs = {n.detail: n for n in ordered([integrand, *edges]) if n.op == "input"}
        del inputs[VARIABLE]
        integral = Integral(self._integral, integrand, edges, tuple(inputs))
        closure = self._integral.closure
        node = integral.of([constant(0.0), *closure.arguments, *inputs.values()], closure.axes)
        return where(self.base.exists(), node, 0)

    @cached_property
    def log_scale(self) -> Node:
        return where(self.base.exists(), self.base.log_scale + log(self.normalization), -inf)

    @cached_property
    def _smooth_log_scale(self) -> Node:
        return smooth(self.log_scale)

    @cached_property
    def _integral(self) -> Normalization:
        # Two comparisons may bound a window so narrow that the quadrature would miss it.
        places, hidden = ([], False) if self.discrete else switches(self.weight, self.variable)
        places = [*(places if len(places) > 1 else []), *self._peaks]
        cuts = [*map(self._to_normal, places), *(constant(s) for s in FINE_EDGES if hidden)]
        return Normalization(Closure(lambda s: [self._weight_at(self._from_normal(s)), *cuts]))

    @cached_property
    def _peaks(self) -> list[Node]:
        return [] if self.discrete else peaks(self.weight, self.variable)

    def _query(self, query: Callable[..., np.ndarray], argument: Node) -> Node:
        closure = self._integral.closure
        loop = tuple(sorted({*closure.axes, *axes_of(argument)}))
        return call(query, [argument, *closure.arguments], loop=loop)

    def _weight_at(self, x: Node) -> Node:
        return bind(self.weight, {self.variable: x})

    def _to_normal(self, x: Node) -> Node:
        return _UNIT_NORMAL.quantile(self.base.cdf(x), self.base.sf(x))

    def _from_normal(self, s: Node) -> Node:
        return self.base.quantile(_UNIT_NORMAL.cdf(s), _UNIT_NORMAL.sf(s))

    def _log_density(self, x: Node) -> Node:
        base, weight = self.base.log_shape(x), self._weight_at(x)
        # A weight overflows only where the integral has shown the probability to be negligible.
        nothing = equal(base, -inf) | equal(weight, inf)
        return where(nothing, -inf, base + log(weight))

    def _cdf(self, x: Node) -> Node:
        return self._query(self._integral.cdf, self._to_normal(x))

    def _quantile(self, p: Node, q: Node) -> Node:
        return self._from_normal(self._query(self._integral.quantile, p))


@dataclass(frozen=True, eq=False)
class ReweightedPair(Distribution):
    """p(x, y) ∝ base(x, y) w(x, y), so p(x) ∝ base(x) ∫ base(y | x) w(x, y) dy."""

    base: Distribution
    weight: Node
    variables: tuple[Node, Node]
    size = 2

    def completed(self, free: Sequence[Node]) -> list[Node]:
        return self.base.completed(free)

    def joint_log_density(self, values: Sequence[Node]) -> Node:
        if len(values) < 2:
            return super().joint_log_density(values)
        given = {v.detail: x for v, x in zip(self.variables, values, strict=True)}
        weight = bind(self.weight, given)
        base, whole = self.base.joint_log_density(values), smooth(log(self._first.normalization))
        nothing = equal(base, -inf) | equal(weight, inf) | equal(whole, -inf)
        return where(nothing, -inf, base + log(weight) - whole)

    def conditional(self, previous: Sequence[Node]) -> Univariate:
        if not previous:
            return self._first
        x, y = self.variables
        weight = bind(self.weight, {x.detail: previous[0]})
        return Reweighted(self.base.conditional(previous), weight, y.detail)

    @cached_property
    def _first(self) -> Reweighted:
        x, y = self.variables
        inner = Reweighted(self.base.conditional([x]), self.weight, y.detail)
        return Reweighted(self.base.conditional([]), inner.normalization, x.detail)
