"""A weight that depends on its variable only through the distribution's own cdf, as a copula does.

Its mean is ∫ w(u) du whatever the distribution. That is taken over the normal score s = Φ⁻¹(u).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from math import inf

from gwdsl.distributions.base import Univariate
from gwdsl.distributions.probabilities import UNIT_NORMAL, cdf, normal_score, tails_of
from gwdsl.distributions.reweighting.reweighted import Reweighted
from gwdsl.graph.digests import READ, digests
from gwdsl.graph.functions import where
from gwdsl.graph.nodes import Node, ordered, variable
from gwdsl.graph.passes.rewriting import bind, separate, simplify, substitute

_SCORE = variable("#score")
_FAR = 7.0  # beyond this score lies 10⁻¹² of the distribution


@dataclass(frozen=True, eq=False)
class Coupled(Reweighted):
    scores: Reweighted = field(kw_only=True)  # the distribution of s
    arguments: dict[str, Node] = field(kw_only=True)  # for the other inputs of its weight

    @classmethod
    def of(cls, base: Univariate, weight: Node, name: str) -> Coupled | None:
        """None unless the weight has that form."""
        chosen = (node for node in ordered([weight]) if node.op == "where" and name in node.inputs)
        if base.discrete or weight.axes or not any(tails_of(n)[1].op == "where" for n in chosen):
            return None
        p, q = tails_of(cdf(base, variable(name)))
        below, above = UNIT_NORMAL.cdf(_SCORE), UNIT_NORMAL.sf(_SCORE)
        # Two statements of one distribution give different nodes, so they are compared by content.
        simple, *own = simplify([weight, p, q, normal_score(p, q)])
        found = digests([simple, *own], READ)
        new = dict(zip(map(found.get, own), (below, above, _SCORE), strict=True))
        simple = substitute(simple, {node: new[key] for node, key in found.items() if key in new})
        if name in simple.inputs or _SCORE.detail not in simple.inputs:
            return None
        (inner,), arguments = separate([simple], {_SCORE.detail: _SCORE.detail})
        if any(map(_may_overflow, ordered([inner]))):  # in tails that hold nothing
            inner = where((abs(inner) < inf) | (abs(_SCORE) < _FAR), inner, 0)
        scores = Reweighted(UNIT_NORMAL, inner, _SCORE.detail)
        given = {str(position): each for position, each in enumerate(arguments)}
        return cls(base, weight, name, scores=scores, arguments=given)

    @cached_property
    def normalization(self) -> Node:
        return bind(self.scores.normalization, self.arguments)

    def _cdf(self, x: Node) -> Node:
        return self._of_scores(self.scores.cdf, self._to_normal(x))

    def _quantile(self, p: Node, q: Node) -> Node:
        return self._from_normal(self._of_scores(lambda u: self.scores.quantile(u, 1 - u), p))

    def _of_scores(self, function: Callable[[Node], Node], at: Node) -> Node:
        slot = variable("#at", at.axes)
        return bind(function(slot), self.arguments | {slot.detail: at})


def _may_overflow(node: Node) -> bool:
    """Whether it is a logarithm, or a negative power, of what may be a probability."""
    if node.op == "power" and node.args[1].op == "constant" and (node.args[1].detail > 0).all():
        return False
    return node.op in ("power", "log") and _SCORE.detail in node.args[0].inputs
