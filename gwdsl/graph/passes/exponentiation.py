"""Rewrite exp(log density) to minimize the work for each sample.

A sum of densities needs the exponentials of their logarithms. Here exp cancels log, powers merge
into one exponential of a sum, and the terms of that sum are grouped by what they depend on, so that
those of the data alone, or of the parameters alone, can be hoisted out of the loop.

The result may be infinite or NaN where the original is not. The caller must then use the original.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, reduce
from math import inf
from typing import NamedTuple

from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.functions import add_all, equal, exp, log, maximum, where
from gwdsl.graph.lookup_table import logarithm_of
from gwdsl.graph.nodes import Node, constant, ordered, rebuild, variable
from gwdsl.graph.passes.rewriting import merge_duplicates

SCALE = variable("#scale")
_COSTLY = ("special", "exp", "log", "power")
_ONE = constant(1.0)
_LOG_OF_ZERO = -1e290  # finite, so that a power of zero is one


@dataclass(frozen=True, eq=False)
class _Product:
    """exp(Σ c t) Π factors Π sums / Π divisors, or zero where any test in `zero_if` holds.

    No c varies with the sample.
    """

    terms: tuple[tuple[Node, Node], ...] = ()
    factors: tuple[Node, ...] = ()
    divisors: tuple[Node, ...] = ()
    zero_if: tuple[Node, ...] = ()
    sums: tuple[tuple[_Product, ...], ...] = ()

    def __mul__(self, other: _Product) -> _Product:
        return _Product(
            self.terms + other.terms,
            self.factors + other.factors,
            self.divisors + other.divisors,
            tuple(dict.fromkeys(self.zero_if + other.zero_if)),
            self.sums + other.sums,
        )

    @property
    def pure(self) -> bool:
        return not (self.factors or self.divisors or self.zero_if or self.sums)

    def raised(self, power: Node) -> _Product:
        return replace(self, terms=tuple((power * c, t) for c, t in self.terms))


def exponential(node: Node, data: frozenset[str], lowest: Callable[[Node], float] | None) -> Node:
    """exp(node). The inputs in `data` vary with the sample.

    `lowest` gives the minimum of a function of the data, if the data are known in advance.
    """
    return _Rewriter(data, lowest).exponential(node)


class Factors(NamedTuple):
    weight: Node  # in which the input `SCALE` stands for `log_scale`
    log_weight: Node  # up to terms of the data or the parameters alone, and where `weight` is not 0
    log_scale: Node  # of the parameters alone
    empty: Node  # of the parameters alone: where it holds, all weights are zero instead
    excluded: Node  # of the data alone: the samples whose weight is always zero


def factorize(node: Node, data: frozenset[str], lowest: Callable[[Node], float]) -> Factors:
    """`exponential`, with the factors that all samples share set apart."""
    return _Rewriter(data, lowest).factorize(node)


class _Rewriter:
    def __init__(self, data: frozenset[str], lowest: Callable[[Node], float] | None) -> None:
        self._data, self._lowest = data, cache(lowest) if lowest else None
        self._of_log, self._of_factor = cache(self._split_log), cache(self._split_factor)
        self._kept = cache(self._keep)

    def exponential(self, node: Node) -> Node:
        return self._value(self._split(node))

    def factorize(self, node: Node) -> Factors:
        whole, never = self._split(node), constant(False)
        own = replace(
            whole,
            terms=(*((c, t) for c, t in whole.terms if t is not _ONE), (SCALE, _ONE)),
            zero_if=tuple(filter(self._varies, whole.zero_if)),
        )
        logs = [
            *map(log, (*own.factors, *map(self._sum, own.sums))),
            *(-log(d) for d in own.divisors),
        ]
        return Factors(
            self._value(own),
            self._exponent(own) + add_all(logs),
            add_all(c for c, t in whole.terms if t is _ONE),
            reduce(Node.__or__, (t for t in whole.zero_if if not self._varies(t)), never),
            reduce(Node.__or__, (t for t in own.zero_if if not self._mixed(t)), never),
        )

    def _split(self, node: Node) -> _Product:
        for each in ordered([node], stop=lambda n: not self._mixed(n)):
            self._kept(each)  # from the leaves up, which keeps the recursion shallow
        return self._of_log(node)

    def _varies(self, node: Node) -> bool:
        return not node.inputs.isdisjoint(self._data)

    def _mixed(self, node: Node) -> bool:
        """Whether it must be computed for each sample at each point."""
        return self._varies(node) and not (self._lowest and node.inputs <= self._data)

    def _positive(self, node: Node) -> bool:
        """Whether it is data, and nowhere negative."""
        known = node.inputs <= self._data and not node.axes
        return bool(known and self._lowest and self._lowest(node) >= 0)

    def _keep(self, node: Node) -> Node:
        """An equal node that is cheaper to evaluate."""
        if not self._mixed(node):
            return node
        if node.op == "equal" and _is(node.args[1], -inf):
            return self._vanishes(self._of_log(node.args[0]))
        if node.op == "equal" and _is(node.args[1], inf):
            return constant(False)
        if node.op in ("less", "less_equal", "equal") and self._may_become_nan(node):
            return node  # a comparison would hide the NaN that triggers the fallback
        if node.op == "power" and (product := self._split_power(*node.args)):
            return self._value(product)
        if node.op == "not" and node.args[0].op == "not":
            return self._kept(node.args[0].args[0])
        if node.op == "divide" and not self._mixed(node.args[1]):
            return self._kept(node.args[0]) * (1 / node.args[1])
        return rebuild(node, [self._kept(arg) for arg in node.args])

    def _may_become_nan(self, node: Node) -> bool:
        """Whether it holds a power that is split by the logarithm of a parameter of either sign."""
        inside = ordered([node], stop=lambda each: not self._mixed(each))
        return any(
            each.op == "power" and self._mixed(each.args[0]) and self._split_power(*each.args)
            for each in inside
        )

    def _split_log(self, node: Node) -> _Product:
        """exp(node)."""
        if not self._varies(node):
            return _Product(((node, _ONE),))
        if not self._mixed(node) and node.op != "log":
            return _Product(((_ONE, node),))
        first, last = node.args[:1], node.args[-1:]
        match node.op:
            case "add":
                return self._of_log(*first) * self._of_log(*last)
            case "subtract" | "negative" if not self._of_log(*last).zero_if:
                inverse = self._inverse(self._of_log(*last))
                return self._of_log(*first) * inverse if node.op == "subtract" else inverse
            case "smooth":
                return self._of_log(*first)
            case "log":
                return self._of_factor(*first)
            case "logaddexp" if self._mixed(node):
                parts = [self._of_log(arg) for arg in node.args]
                nested = node.args[0].op == "logaddexp" and parts[0].sums
                return _Product(sums=((*(parts[0].sums[0] if nested else parts[:1]), parts[1]),))
            case "multiply" if not all(map(self._varies, node.args)):
                power, base = sorted(node.args, key=self._varies)
                split = self._logarithm(base.args[0]) if base.op == "log" else None
                if split or (split := self._of_log(base)).pure:
                    return split.raised(power)
            case "divide" if not self._varies(*last) and self._of_log(*first).pure:
                return self._of_log(*first).raised(1 / node.args[1])
            case "multiply" if self._mixed(node) and all(map(self._is_scaled_data, node.args)):
                ((c, t),), ((d, u),) = (self._of_log(arg).terms for arg in node.args)
                return _Product(((c * d, t * u),))
            case "where" if _is(node.args[1], -inf):
                return _Product(zero_if=self._any(node.args[0])) * self._of_log(*last)
            case "where" if _is(node.args[2], -inf):
                return _Product(zero_if=self._any(~node.args[0])) * self._of_log(node.args[1])
            case "where" if self._is_x_log_y(node):
                return self._of_log(*last)
        return _Product(((_ONE, self._kept(node)),))

    def _is_scaled_data(self, node: Node) -> bool:
        split = self._of_log(node)
        return split.pure and len(split.terms) == 1 and not self._mixed(split.terms[0][1])

    def _is_x_log_y(self, node: Node) -> bool:
        """Whether this only guards 0 ln 0, which `_logarithm` makes harmless."""
        test, then, otherwise = node.args
        if not (test.op == "equal" and _is(test.args[1], 0) and _is(then, 0)):
            return False
        logs = [arg for arg in otherwise.args if arg.op == "log" and self._logarithm(arg.args[0])]
        return otherwise.op == "multiply" and test.args[0] in otherwise.args and bool(logs)

    def _split_factor(self, node: Node) -> _Product:
        """`node` itself, which should not be negative."""
        if self._positive(node):
            return _Product(((_ONE, maximum(log(node), _LOG_OF_ZERO)),), zero_if=(node <= 0,))
        if self._mixed(node):
            match node.op:
                case "multiply":
                    return self._of_factor(node.args[0]) * self._of_factor(node.args[1])
                case "divide":
                    numerator, denominator = map(self._of_factor, node.args)
                    return numerator * self._inverse(denominator)
                case "exp":
                    return self._of_log(node.args[0])
                case "where" if (table := logarithm_of(node)) is not None:
                    return self._of_log(table)
                case "power" if product := self._split_power(*node.args):
                    return product
        return _Product(factors=(self._kept(node),))

    def _split_power(self, base: Node, power: Node) -> _Product | None:
        if not self._varies(power):
            return split.raised(power) if (split := self._logarithm(base)) else None
        if self._positive(base):
            return _Product(((_ONE, self._kept(power) * maximum(log(base), _LOG_OF_ZERO)),))
        return None

    def _logarithm(self, node: Node) -> _Product | None:
        """`node` as a pure exponential, if it is positive data times something of parameters."""
        if self._positive(node):
            return replace(self._of_factor(node), zero_if=())
        if not self._varies(node):
            return _Product(((log(node), _ONE),))
        if node.op in ("multiply", "divide") and any(map(self._positive, node.args)):
            first, second = map(self._logarithm, node.args)
            if first and second:
                return first * (second if node.op == "multiply" else self._inverse(second))
        return None

    def _inverse(self, product: _Product) -> _Product:
        terms = tuple((-c, t) for c, t in product.terms)
        return _Product(terms, product.divisors, (*product.factors, *map(self._sum, product.sums)))

    def _sum(self, parts: Iterable[_Product]) -> Node:
        return add_all(map(self._value, parts))

    def _any(self, test: Node) -> tuple[Node, ...]:
        """Split `test` into tests whose disjunction equals it."""
        if test.op == "or":
            return self._any(test.args[0]) + self._any(test.args[1])
        if test.op == "equal" and self._mixed(test) and _is(test.args[1], -inf):
            return self._zero_tests(self._of_log(test.args[0]))
        return (self._kept(test),)

    def _zero_tests(self, product: _Product) -> tuple[Node, ...]:
        """Tests, any of which makes the product zero."""
        terms = [c * t for c, t in product.terms if t is _ONE or self._may_vanish(c, t)]
        zeros = [equal(term, -inf) for term in terms] + [equal(f, 0) for f in product.factors]
        empty = (reduce(Node.__and__, map(self._vanishes, parts)) for parts in product.sums)
        return (*product.zero_if, *zeros, *empty)

    def _may_vanish(self, c: Node, t: Node) -> bool:
        """Whether exp(c t) can be exactly zero, other than by underflow."""
        if c.inputs or value_of(c) < 0:
            return False
        return not self._mixed(t) or t.op not in ("add", "subtract", "multiply")

    def _vanishes(self, product: _Product) -> Node:
        tests = dict.fromkeys(merge_duplicates(self._zero_tests(product)))
        return self._joined(tests, Node.__or__, constant(False))

    def _value(self, product: _Product) -> Node:
        all_factors = [*product.factors, *self._exponentials(product)]
        value = self._joined(all_factors, Node.__mul__, _ONE)
        value = value / self._joined(product.divisors, Node.__mul__, _ONE)
        # The cheap tests go outside, so that a whole block of samples can skip the rest.
        zero_if = dict.fromkeys(merge_duplicates(product.zero_if))
        cheap = [test for test in zero_if if not _costly(test, self._mixed)]
        for tests in ([test for test in zero_if if test not in cheap], cheap):
            value = where(self._joined(tests, Node.__or__, constant(False)), 0, value)
        return value

    def _exponentials(self, product: _Product) -> list[Node]:
        """The product's exponential and sums. A sum of exponentials absorbs the first for free."""
        for parts in product.sums:
            if all(any(t is not _ONE for _, t in part.terms) for part in parts):
                common = _Product(((_ONE, self._exponent(product)),))
                others = (self._sum(each) for each in product.sums if each is not parts)
                return [self._sum(part * common for part in parts), *others]
        return [exp(self._exponent(product)), *map(self._sum, product.sums)]

    def _exponent(self, product: _Product) -> Node:
        fixed = add_all(c for c, t in product.terms if t is _ONE)
        columns: dict[Node, list[Node]] = {}
        coefficients = merge_duplicates([c for c, _ in product.terms])
        for c, (_, t) in zip(coefficients, product.terms, strict=True):
            if t is not _ONE:
                key, t = (c, t) if c.inputs else (_ONE, c * t)
                columns.setdefault(key, []).append(t)
        sums = [c * self._joined(ts, Node.__add__, constant(0.0)) for c, ts in columns.items()]
        return fixed + add_all(sums)

    def _joined(self, nodes: Iterable[Node], join: Callable[..., Node], start: Node) -> Node:
        """Combine data with data and parameters with parameters first, so that they hoist."""
        groups: dict[tuple[bool, bool], list[Node]] = {}
        for node in nodes:
            groups.setdefault((self._mixed(node), self._varies(node)), []).append(node)
        return reduce(join, (reduce(join, groups[key]) for key in sorted(groups)), start)


def _is(node: Node, value: float) -> bool:
    return node.op == "constant" and not node.axes and bool(node.detail == value)


def _costly(node: Node, mixed: Callable[[Node], bool]) -> bool:
    inside = ordered([node], stop=lambda each: not mixed(each))
    return any(mixed(each) and (each.by_rows or each.op in _COSTLY) for each in inside)
