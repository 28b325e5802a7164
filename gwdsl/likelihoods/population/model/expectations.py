"""The mean of any expression over a population, with as few nested integrals as it allows."""

from collections.abc import Iterator
from functools import partial, reduce
from itertools import product

from gwdsl.distributions.algebra import expectation as weighted_mean
from gwdsl.distributions.base import Univariate
from gwdsl.distributions.families.bounded import Beta
from gwdsl.distributions.families.rows import Rows
from gwdsl.distributions.mixture import Mixture
from gwdsl.distributions.probabilities import UNIT_NORMAL
from gwdsl.graph.functions import add_all, all_of, equal, exp, maximum, where
from gwdsl.graph.integrals import integral
from gwdsl.graph.nodes import Node, apply, constant
from gwdsl.graph.passes.rewriting import bind
from gwdsl.likelihoods.population.model.coordinates import event, names_in
from gwdsl.likelihoods.population.model.density import Factorized, Population, Subpopulations
from gwdsl.physics.names import STANDARD

_MAX_TERMS = 8  # into which a product of sums is multiplied out
_FARTHEST = 8.0  # normal score

Term = list[Node]  # its factors


def expectation(population: Population, value: Node) -> Node:
    """∫ value π dθ. The value may have either sign, and axes."""
    if isinstance(population, Subpopulations):
        pairs = zip(population.fractions, population.parts, strict=True)
        return add_all(where(f > 0, f * expectation(part, value), 0) for f, part in pairs)
    assert isinstance(population, Factorized)
    tests = population.marginal(names_in(value)).restrictions
    if not tests:
        return _mean(population, value, [])
    # Where a restriction fails, the value may be undefined.
    return _mean(population, value, [*tests]) / _mean(population, constant(1.0), [*tests])


def _mean(block: Factorized, value: Node, tests: Term) -> Node:
    means, cuts = [], [apply("as_real", block.expanded(all_of([test]))) for test in tests]
    for term in _terms(block.expanded(value)):
        factors = [*cuts, *term]
        for name, conditional in reversed(block.conditionals.items()):
            if own := [each for each in factors if name in names_in(each)]:
                mean = block.expanded(_over(conditional, _product(own, cuts), name))
                factors = [*(each for each in factors if each not in own), mean]
        means.append(_product(factors, cuts))
    return add_all(means)


def _product(factors: Term, cuts: Term) -> Node:
    whole = reduce(Node.__mul__, factors, constant(1.0))
    return reduce(lambda x, cut: where(cut > 0, x, 0), (c for c in cuts if c in factors), whole)


def _terms(node: Node) -> list[Term]:
    """`node` as a sum of products, so that each integral takes only the factors that it must."""
    if len(names_in(node)) < 2:
        return [[node if node.kind == "real" else apply("as_real", node)]]
    found: list[Term] = []
    match node.op:
        case "as_real":
            found = _terms(node.args[0])
        case "negative":
            found = [[constant(-1.0), *term] for term in _terms(node.args[0])]
        case "add" | "subtract":
            found = _terms(node.args[0]) + _terms(
                node.args[1] if node.op == "add" else -node.args[1]
            )
        case "multiply" | "and":
            found = [a + b for a, b in product(*map(_terms, node.args))]
        case "divide":
            found = [
                [*term, *_raised(node.args[1], constant(-1.0))] for term in _terms(node.args[0])
            ]
        case "sqrt":
            found = [[*_raised(node.args[0], constant(0.5))]]
        case "power" if not names_in(node.args[1]):
            found = [[*_raised(*node.args)]]
    whole = node if node.kind == "real" else apply("as_real", node)
    return found if 0 < len(found) <= _MAX_TERMS else [[whole]]


def _raised(base: Node, power: Node) -> Iterator[Node]:
    """The factors of base^power. Under a root, two negative ones would make NaN where none is."""
    first, *others = _terms(base)
    whole = power.op == "constant" and not power.axes and float(power.detail).is_integer()
    if others or len(first) == 1 or not (whole or all(map(_is_positive, first))):
        yield base**power
    else:
        yield from (each**power for each in first)


def _is_positive(node: Node) -> bool:
    match node.op:
        case "constant":
            return bool((node.detail >= 0).all())
        case "input":
            name = node.detail[1:]
            return node.detail[0] == "@" and name in STANDARD and STANDARD[name].low >= 0
        case "power":
            return _is_positive(node.args[0])
        case "add" | "multiply" | "divide" | "smooth":
            return all(map(_is_positive, node.args))
    return node.op in ("exp", "sqrt", "abs")


def _over(distribution: Univariate, value: Node, name: str) -> Node:
    at = partial(_at, value, event(name).detail)
    if isinstance(distribution, Mixture):
        pairs = zip(distribution.fractions, distribution.components, strict=True)
        return add_all(where(f > 0, f * _over(each, value, name), 0) for f, each in pairs)
    if distribution.discrete or isinstance(getattr(distribution, "base", distribution), Rows):
        up, down = (
            weighted_mean(distribution, maximum(x, 0), event(name).detail) for x in (value, -value)
        )
        return up - down
    if isinstance(distribution, Beta):  # its density may be singular, and its quantile is not

        def at_score(s: Node) -> Node:
            x = distribution.quantile(UNIT_NORMAL.cdf(s), UNIT_NORMAL.sf(s))
            return exp(UNIT_NORMAL.log_density(s)) * at(x)

        return integral(at_score, constant(-_FARTHEST), constant(_FARTHEST))

    def weighted(x: Node) -> Node:
        density = exp(distribution.log_density(x))
        return where(equal(density, 0), 0, density * at(x))

    mean = integral(weighted, *distribution.support(), distribution.split_points())
    return where(distribution.exists(), mean, 0)


def _at(value: Node, name: str, x: Node) -> Node:
    return bind(value, {name: x})
