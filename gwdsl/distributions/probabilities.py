"""The cdf and the quantiles of any distribution, in forms that compile and keep both tails.

`Univariate.cdf` and `Univariate.quantile` may call routines that only NumPy can run.
"""

from gwdsl.distributions.base import Univariate
from gwdsl.distributions.families.rows import ReweightedRows, Rows
from gwdsl.distributions.families.unbounded import Normal
from gwdsl.distributions.mixture import Mixture
from gwdsl.distributions.reweighting.binned import Binned
from gwdsl.distributions.reweighting.reweighted import Reweighted
from gwdsl.distributions.transformed import Scaled, Truncated
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.functions import add_all, clip, exp, log, smooth, smooth_in_log, where
from gwdsl.graph.integrals import integral
from gwdsl.graph.nodes import Node, constant, ordered
from gwdsl.graph.passes.chebyshev import with_series
from gwdsl.graph.passes.rewriting import simplify
from gwdsl.graph.roots import root

UNIT_NORMAL = Normal(constant(0.0), constant(1.0))


def cdf(distribution: Univariate, x: Node) -> Node:
    """P(X ≤ x), as a node from which `tails_of` recovers P(X > x) too."""
    below, above = _tails(distribution, x)
    own = (node for node in ordered([below]) if x.inputs & node.inputs)
    if not distribution.discrete and any(n.op in ("integral", "special", "erfc") for n in own):
        # One table gives both. The second is computed only where the first leaves too few digits.
        log_odds = smooth(log(below) - log(where(below < 0.99, 1 - below, above)))
        below, above = 1 / (1 + exp(-log_odds)), 1 / (1 + exp(log_odds))
    return joined(below, above)


def joined(below: Node, above: Node) -> Node:
    return where(below < 0.999, below, 1 - above)


def tails_of(probability: Node) -> tuple[Node, Node]:
    """p and 1 - p. If p is from `cdf`, the second stays precise where p rounds to one."""
    if probability.op == "where":
        test, below, rest = probability.args
        ones = [
            each for each in rest.args[:1] if each.op == "constant" and (each.detail == 1).all()
        ]
        if test.op == "less" and test.args[0] is below and rest.op == "subtract" and ones:
            return probability, where(test, 1 - below, rest.args[1])
    return probability, 1 - probability


def quantile(distribution: Univariate, probability: Node) -> Node:
    p, q = tails_of(probability)
    if isinstance(distribution, Normal):
        return distribution.location + distribution.scale * normal_score(p, q)
    known = distribution.quantile(p, q)
    if distribution.discrete or not _calls(known):
        return known

    def excess(x: Node) -> Node:
        below, above = _tails(distribution, x)
        return where(p < q, below - p, q - above)

    found = root(excess, lambda x: exp(distribution.log_density(x)), *distribution.support(), known)
    return smooth_in_log(where((p > 0) & (q > 0), found, _end(distribution, p)))


def normal_score(p: Node, q: Node) -> Node:
    return smooth(UNIT_NORMAL.quantile(p, q))


def _end(distribution: Univariate, p: Node) -> Node:
    return where(p > 0, *distribution.support()[::-1])


def _calls(node: Node) -> bool:
    return any(each.op == "call" and each.inputs for each in ordered([node]))


def _tails(distribution: Univariate, x: Node) -> tuple[Node, Node]:
    """P(X ≤ x) and P(X > x)."""
    plain = distribution.cdf(x), distribution.sf(x)
    if distribution.discrete or not any(each.op == "call" for each in ordered(plain)):
        return plain
    if isinstance(distribution, Mixture):
        pairs = zip(distribution.fractions, distribution.components, strict=True)
        parts = [[where(w > 0, w * tail, 0) for tail in _tails(each, x)] for w, each in pairs]
        return add_all(part[0] for part in parts), add_all(part[1] for part in parts)
    if isinstance(distribution, ReweightedRows):  # it has a call, and so no grid
        return _tails(distribution.as_rows, x)
    if isinstance(distribution, Rows):
        below, above = map(distribution.mean, _tails(distribution.component, x))
        return below, above
    if not isinstance(distribution, Reweighted | Binned | Truncated | Scaled):
        return plain
    (low, high), points = distribution.support(), distribution.split_points()
    inside = clip(x, low, high)

    def density(at: Node) -> Node:
        whole = exp(distribution.log_density(at))
        if low.inputs or high.inputs or low.axes or high.axes:
            return whole
        return with_series(simplify([whole])[0], at, float(value_of(low)), float(value_of(high)))

    below, above = (integral(density, *ends, points) for ends in ((low, inside), (inside, high)))
    return below, above
