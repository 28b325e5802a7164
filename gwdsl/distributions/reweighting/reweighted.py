"""A distribution times a weight, renormalized for each value of whatever else it depends on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from gwdsl.distributions.base import Univariate
from gwdsl.distributions.families.unbounded import Normal
from gwdsl.distributions.reweighting.normalization import Normalization
from gwdsl.distributions.reweighting.quadrature import FINE_EDGES
from gwdsl.graph.closure import Closure
from gwdsl.graph.functions import equal, exp, log, smooth, where
from gwdsl.graph.integrals import VARIABLE, Integral, Rule, peaks, switches
from gwdsl.graph.nodes import Node, axes_of, call, constant, ordered, variable
from gwdsl.graph.passes.rewriting import bind
from gwdsl.graph.piecewise import all_knots

_UNIT_NORMAL = Normal(constant(0.0), constant(1.0))


@dataclass(frozen=True, eq=False)
class Reweighted(Univariate):
    """p(x) = base(x) w(x) / Z. The weight is a graph in which x is the input named `variable`."""

    base: Univariate
    weight: Node
    variable: str
    within: tuple[Node, ...] = ()  # the ends of the integral, if it is over part of the support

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
        edges = (
            *(self.within or self.support()),
            *(each for each in self.base.split_points() if not each.axes),
        )
        inputs = {n.detail: n for n in ordered([integrand, *edges]) if n.op == "input"}
        del inputs[VARIABLE]
        rule, closure = Rule(integrand, edges, tuple(inputs), signed=False), self._integral.closure
        integral = Integral(rule, self._integral, direct=rule.nested and not closure.axes)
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
        found = [] if self.discrete else all_knots(self.weight, self.variable)
        knots = [self._to_normal(each) for each in found]
        fixed = [*map(self._to_normal, self.within), *cuts, *knots]
        closure = Closure(
            lambda s: [self._weight_at(self._from_normal(s)), *fixed], kept=axes_of(*found)
        )
        return Normalization(closure, limited=bool(self.within), jumps=bool(knots))

    @cached_property
    def _peaks(self) -> list[Node]:
        return [] if self.discrete else peaks(self.weight, self.variable)

    def _query(self, query: Callable[..., np.ndarray], argument: Node) -> Node:
        closure = self._integral.closure
        loop = tuple(sorted({*closure.axes, *axes_of(argument)}))
        return call(query, [argument, *closure.arguments], loop=loop, differentiable=True)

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
