"""A distribution times a step function, normalized by a sum over its bins."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property, reduce
from math import inf, nan

import numpy as np

from gwdsl.distributions.base import Univariate
from gwdsl.distributions.reweighting.reweighted import Reweighted
from gwdsl.distributions.transformed import Truncated
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.functions import clip, equal, exp, maximum, minimum, smooth, where
from gwdsl.graph.integrals import may_jump
from gwdsl.graph.linear import recurrence
from gwdsl.graph.nodes import Axis, Node, constant, ordered, search, take, total, variable
from gwdsl.graph.passes.rewriting import bind, simplify, substitute
from gwdsl.graph.piecewise import bin_searches, in_bin, knots_of

_LARGEST_TABLE = 2**22


def split(weight: Node, chosen: Callable[[Node], bool]) -> tuple[Node, Node]:
    """The product of its `chosen` factors, and that of the rest. exp(a + b) has two factors."""
    factors = list(_factors(weight))
    first, second = ([each for each in factors if chosen(each) == side] for side in (True, False))
    return _product(first), _product(second)


def _factors(node: Node) -> Iterator[Node]:
    if node.op in ("multiply", "divide") and node.args[0] is not node.args[1]:
        yield from _factors(node.args[0])
        for each in _factors(node.args[1]):
            yield each if node.op == "multiply" else _reciprocal(each)
    elif node.op == "exp" and (inner := node.args[0]).op in ("add", "subtract", "negative"):
        *first, last = (exp(term) for term in inner.args)
        yield from (each for term in first for each in _factors(term))
        yield from _factors(last) if inner.op == "add" else map(_reciprocal, _factors(last))
    else:
        yield node


def _reciprocal(factor: Node) -> Node:
    return exp(-factor.args[0]) if factor.op == "exp" else 1 / factor


def _product(factors: list[Node]) -> Node:
    """With one exponential, whose terms may cancel without overflowing."""
    exponents = [each.args[0] for each in factors if each.op == "exp"]
    joined = [exp(reduce(Node.__add__, exponents))] if exponents else []
    return reduce(Node.__mul__, [f for f in factors if f.op != "exp"] + joined, constant(1.0))


@dataclass(frozen=True, eq=False)
class Steps:
    """weight = outside × heights[piece] × rest(x) within a `window`, and zero beyond it."""

    cuts: np.ndarray  # which divide x into pieces
    axis: Axis  # of the pieces
    outside: Node
    heights: Node
    rest: Node | None
    window: tuple[Node, Node]

    @classmethod
    def of(cls, base: Univariate, weight: Node, name: str) -> Steps | None:
        """None unless the weight has that form, with cuts that are constants."""
        if base.discrete or not any(name in each.inputs for each in bin_searches(weight)):
            return None
        (weight,) = simplify([bind(weight, {name: variable(name)})])
        searches = [each for each in bin_searches(weight) if name in each.inputs]
        if (cuts := _cuts(searches, name, base)) is None:
            return None
        axis = Axis(f"#piece of {name}", len(cuts) + 1)
        inside = constant(_middles(cuts, base), axis)
        found = {s: constant(value_of(bind(s, {name: inside})), axis, kind="int") for s in searches}
        varying, outside = split(weight, lambda factor: name in factor.inputs)
        tests, varying = split(varying, lambda factor: _is_bound(factor, name))
        window = _window(tests, name)
        steps, rest = split(varying, lambda factor: name not in substitute(factor, found).inputs)
        if name not in rest.inputs:
            return cls(cuts, axis, outside * rest, substitute(steps, found), None, window)
        # An array of integrals for each event would cost more than one integral across the bins.
        others = (rest * tests * base.log_density(variable(name))).inputs - {name}
        if axis in substitute(rest, found).axes or any(each.startswith("@") for each in others):
            return None
        return cls(cuts, axis, outside, substitute(steps, found), rest, window)


def _is_bound(factor: Node, name: str) -> bool:
    """Whether it only compares the variable with values that do not depend on that."""
    if factor.op in ("as_real", "and"):
        return all(_is_bound(arg, name) for arg in factor.args)
    own = [arg.op for arg in factor.args if name in arg.inputs]
    return factor.op in ("less", "less_equal") and own == ["input"]


def _window(bounds: Node, name: str) -> tuple[Node, Node]:
    low, high = constant(-inf), constant(inf)
    for test in ordered([bounds], stop=lambda node: name not in node.inputs):
        if test.op in ("less", "less_equal") and name in test.inputs:
            if name in test.args[0].inputs:
                high = minimum(high, test.args[1])
            else:
                low = maximum(low, test.args[0])
    return low, high


def _cuts(searches: list[Node], name: str, base: Univariate) -> np.ndarray | None:
    """In order, and without those that are always beyond the support."""
    places = [knots_of(each, name) for each in searches if not each.axes]
    if len(places) < len(searches) or not all(p is not None and not p.inputs for p in places):
        return None
    cuts = np.unique(np.concatenate([[], *(value_of(p) for p in places if p is not None)]))
    low, high = _widest(base)
    return cuts[(low < cuts) & (cuts < high)]


def _widest(base: Univariate) -> tuple[float, float]:
    low, high = base.support()
    return -inf if low.inputs else value_of(low).min(), inf if high.inputs else value_of(high).max()


def _middles(cuts: np.ndarray, base: Univariate) -> np.ndarray:
    (low, high), room = _widest(base), 1 + abs(cuts).max(initial=0)
    first, last = (cuts[0], cuts[-1]) if len(cuts) else [np.clip(0, low, high)] * 2
    edges = np.r_[max(low, first - room), cuts, min(high, last + room)]
    return (edges[1:] + edges[:-1]) / 2


def _not_negative(factor: Node) -> Node:
    return where(equal(abs(factor), factor), factor, nan)


def _arguments(item: object) -> Iterator[Node]:
    """The nodes that a distribution is made from."""
    if isinstance(item, Node):
        yield item
    elif is_dataclass(item):
        yield from _arguments(tuple(getattr(item, each.name) for each in fields(item)))
    elif isinstance(item, tuple):
        yield from (node for part in item for node in _arguments(part))


@dataclass(frozen=True, eq=False)
class Binned(Reweighted):
    """Z = outside Σ_j heights_j ∫_j base(x) rest(x) dx, over the pieces j."""

    steps: Steps = field(kw_only=True)

    def breakpoints(self) -> list[Node]:
        return [*super().breakpoints(), *self._cuts]

    def split_points(self) -> list[Node]:
        return [*super().split_points(), *self._cuts]

    @property
    def _cuts(self) -> list[Node]:
        cuts = self.steps.cuts
        return [constant(cuts, Axis("#knot", len(cuts)))] if len(cuts) else []

    @cached_property
    def _ends(self) -> tuple[Node, Node]:
        edges, axis = np.r_[-inf, self.steps.cuts, inf], self.steps.axis
        ends = (clip(constant(each, axis), *self.steps.window) for each in (edges[:-1], edges[1:]))
        low, high = (clip(each, *self.support()) for each in ends)
        return low, high

    @cached_property
    def _masses(self) -> Node:
        if (rest := self.steps.rest) is None:
            masses = maximum(self.base.between(*self._ends), 0)
            continuous = not any(map(may_jump, _arguments((self.base, self.steps.window))))
            return smooth(masses) if continuous else masses
        return Reweighted(self.base, rest, self.variable, self._ends).normalization

    def _contributions(self, heights: Node) -> Node:
        """A piece with no mass counts for nothing, whatever its height."""
        return where(equal(self._masses, 0), 0, _not_negative(heights) * self._masses)

    @cached_property
    def normalization(self) -> Node:
        return where(self.base.exists(), _not_negative(self.steps.outside) * self._sum, 0)

    @property
    def _sum(self) -> Node:
        """If it depends on other variables only through their bins, it is a table over those."""
        heights, axis = self.steps.heights, self.steps.axis
        searches = [each for each in bin_searches(heights) if not each.axes]
        axes = [
            Axis(f"#bin {i} for {axis.name}", len(s.detail) + 1) for i, s in enumerate(searches)
        ]
        if searches and math.prod(a.size for a in axes) * heights.size <= _LARGEST_TABLE:
            every = (constant(np.arange(a.size), a, kind="int") for a in axes)
            all_bins = substitute(heights, dict(zip(searches, every, strict=True)))
            table = total(self._contributions(all_bins), axis)
            if all(table.inputs.isdisjoint(each.inputs) for each in searches):
                return in_bin(table, axes, searches)
        return total(self._contributions(heights), axis)

    @cached_property
    def _shares(self) -> tuple[Node, Node, Node]:
        """The probability before each piece, within it, and after it."""
        axis, masses = self.steps.axis, self._contributions(self.steps.heights)
        within = masses / total(masses, axis)
        before, after = (recurrence(1.0, within, axis, back) - within for back in (False, True))
        return before, within, after

    def _piece(self, index: Node) -> tuple[Univariate, Node, Node, Node]:
        """The distribution within one piece, and its `_shares`."""
        low, high, *shares = (take(x, self.steps.axis, index) for x in (*self._ends, *self._shares))
        before, within, after = shares
        if (rest := self.steps.rest) is None:
            return Truncated(self.base, low, high), before, within, after
        return Reweighted(self.base, rest, self.variable, (low, high)), before, within, after

    def _cdf(self, x: Node) -> Node:
        piece, before, within, _ = self._piece(search(np.r_[-inf, self.steps.cuts, inf], x))
        return before + where(within > 0, within * piece.cdf(x), 0)

    def _sf(self, x: Node) -> Node:
        piece, _, within, after = self._piece(search(np.r_[-inf, self.steps.cuts, inf], x))
        return after + where(within > 0, within * piece.sf(x), 0)

    def _quantile(self, p: Node, q: Node) -> Node:
        (before, within, after), axis = self._shares, self.steps.axis
        passed = where(p < q, before + within < p, after > q) | (before + within <= 0)
        piece, before, within, after = self._piece(clip(total(passed, axis), 0, axis.size - 1))
        share = clip(where(p < q, p - before, q - after) / within, 0, 1)
        return piece.quantile(where(p < q, share, 1 - share), where(p < q, 1 - share, share))
