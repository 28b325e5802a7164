"""A joint distribution times a weight, normalized one variable at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from math import inf

from gwdsl.distributions.algebra import reweight
from gwdsl.distributions.base import Distribution, Univariate
from gwdsl.distributions.mixture import JointMixture, Mixture
from gwdsl.distributions.reweighting.binned import split
from gwdsl.distributions.reweighting.reweighted import Reweighted
from gwdsl.graph.functions import add_all, equal, log, smooth, where
from gwdsl.graph.nodes import Node
from gwdsl.graph.passes.rewriting import bind


def reweight_jointly(
    base: Distribution, weight: Node, variables: Sequence[Node]
) -> tuple[Distribution, Node]:
    """`base * weight`, and the mean of the weight under `base`."""
    if isinstance(base, JointMixture):
        parts, means = zip(
            *(reweight_jointly(each, weight, variables) for each in base.components), strict=True
        )
        pairs = zip(base.present, means, strict=True)
        weights = tuple(where(w > 0, w * mean, 0) for w, mean in pairs)
        return JointMixture(weights, parts), add_all(weights) / add_all(base.present)
    if isinstance(base, ReweightedJoint):
        made = ReweightedJoint(base.base, base.weight * weight, base.variables)
        return made, where(base.normalization <= 0, 0, made.normalization / base.normalization)
    made = ReweightedJoint(base, weight, tuple(variables))
    return made, made.normalization


def _depends(name: str, factor: Node) -> bool:
    return name in factor.inputs


@dataclass(frozen=True, eq=False)
class ReweightedJoint(Distribution):
    """p(x, y) ∝ base(x, y) w(x, y), so p(x) ∝ base(x) ∫ base(y | x) w(x, y) dy, and so on.

    Each integral takes only the factors of the weight that depend on its variable.
    """

    base: Distribution
    weight: Node
    variables: tuple[Node, ...]

    @property
    def size(self) -> int:
        return len(self.variables)

    @property
    def normalization(self) -> Node:
        return self._eliminated[2]

    def joint_log_density(self, values: Sequence[Node]) -> Node:
        if len(values) < self.size:
            return super().joint_log_density(values)
        weight = bind(self.weight, self._given(values))
        base, whole = self.base.joint_log_density(values), smooth(log(self.normalization))
        nothing = equal(base, -inf) | equal(weight, inf) | equal(whole, -inf)
        return where(nothing, -inf, base + log(weight) - whole)

    def conditional(self, previous: Sequence[Node]) -> Univariate:
        count, (conditionals, weights, _) = len(previous), self._eliminated
        given = self._given(previous)
        if all(x.op == "input" and x.detail == name for name, x in given.items()):
            return conditionals[count]  # whose integrals are shared with the normalization
        weight = bind(weights[count], given)
        return reweight(self.base.conditional(previous), weight, self.variables[count].detail)

    def _given(self, values: Sequence[Node]) -> dict[str, Node]:
        return {each.detail: x for each, x in zip(self.variables, values, strict=False)}

    @cached_property
    def _eliminated(self) -> tuple[list[Univariate], list[Node], Node]:
        """Each variable's conditional and its weight; and the mean of the whole weight."""
        conditionals: list[Univariate] = []
        weights: list[Node] = []
        left = self.weight
        for count, name in reversed([*enumerate(each.detail for each in self.variables)]):
            own, left = split(left, partial(_depends, name))
            base = self.base.conditional(self.variables[:count])
            conditionals.insert(0, reweight(base, own, name))
            weights.insert(0, own)
            left = left * self._mean(base, conditionals[0])
        return conditionals, weights, left

    def _mean(self, base: Univariate, reweighted: Univariate) -> Node:
        if isinstance(reweighted, Mixture):
            return add_all(reweighted.weights)
        assert isinstance(reweighted, Reweighted)
        if not isinstance(base, Reweighted) or reweighted.base is base:
            return reweighted.normalization
        whole = base.normalization
        return reweighted.normalization * where(equal(whole, 0), 0, 1 / whole)
