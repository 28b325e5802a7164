"""Truncation and reweighting, each put where it costs least."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

from gwdsl.distributions.base import Univariate
from gwdsl.distributions.families.bounded import PowerLaw, Uniform
from gwdsl.distributions.families.unbounded import Normal
from gwdsl.distributions.mixture import Mixture
from gwdsl.distributions.reweighted import Reweighted
from gwdsl.distributions.transformed import Truncated, TruncatedNormal
from gwdsl.graph.functions import add_all, all_of, exp, maximum, minimum, smooth, where
from gwdsl.graph.nodes import Node, constant, variable
from gwdsl.graph.passes.rewriting import bind


def truncate(base: Univariate, low: Node, high: Node) -> Univariate:
    """`base in [low, high]`."""
    if isinstance(base, Uniform | PowerLaw | TruncatedNormal):
        return replace(base, low=maximum(base.low, low), high=minimum(base.high, high))
    if isinstance(base, Normal):
        return TruncatedNormal(base, low, high)
    if isinstance(base, Reweighted):
        return replace(base, base=truncate(base.base, low, high))
    if isinstance(base, Mixture) and any(isinstance(c, Reweighted) for c in _flat(base).components):
        # Each part keeps the share of its own integral that lies inside.
        mixture = _flat(base)
        cuts = tuple(truncate(component, low, high) for component in mixture.components)
        weights = (
            where((share > 0) & cut.exists(), share * _ratio(cut, whole), 0)
            for share, cut, whole in zip(mixture.shares, cuts, mixture.components, strict=True)
        )
        return Mixture(tuple(weights), cuts)
    return Truncated(base, low, high)


def reweight(base: Univariate, weight: Node, name: str) -> Univariate:
    """`base * weight`, where the weight's input `name` is the variable."""
    if isinstance(base := _opened(base), Mixture):
        # Integrating each component on its own resolves the narrow ones.
        parts = tuple(_reweighted(component, weight, name) for component in _flat(base).components)
        return Mixture(tuple(_contributions(_flat(base), parts)), parts)
    return _reweighted(base, weight, name)


def normalizable(base: Univariate, reweighted: Univariate) -> Node:
    """Whether each integral that `reweight` gave a distribution is a number."""
    if isinstance(base := _opened(base), Mixture) and isinstance(reweighted, Mixture):
        parts = zip(_flat(base).shares, _flat(base).components, reweighted.components, strict=True)
        return all_of(~(share > 0) | normalizable(old, new) for share, old, new in parts)
    return reweighted.normalization < inf if isinstance(reweighted, Reweighted) else constant(True)


def expectation(distribution: Univariate, weight: Node, name: str) -> Node:
    """∫ p(x) weight dx, where the weight's input `name` is the variable."""
    mixture = _flat(Mixture((constant(1.0),), (distribution,)))
    parts = [_reweighted(component, weight, name) for component in mixture.components]
    return add_all(_contributions(mixture, parts))


def _opened(distribution: Univariate) -> Univariate:
    """A truncated mixture as a mixture. Whole, it would need a root at each node of an integral."""
    return (isinstance(distribution, Truncated) and distribution.mixture) or distribution


def _flat(mixture: Mixture) -> Mixture:
    """With no mixture among its components."""
    components = [_opened(each) for each in mixture.components]
    if not any(isinstance(component, Mixture) for component in components):
        return mixture
    pairs: list[tuple[Node, Univariate]] = []
    for share, component in zip(mixture.shares, components, strict=True):
        if isinstance(component, Mixture):
            inner = zip(_flat(component).shares, _flat(component).components, strict=True)
            pairs += [(where(share > 0, share * own, 0), part) for own, part in inner]
        else:
            pairs.append((share, component))
    return Mixture(*zip(*pairs, strict=True))


def _contributions(mixture: Mixture, parts: Sequence[Reweighted]) -> list[Node]:
    """What each component adds to the mean of the weight that made `parts` of them."""
    return [
        where(share > 0, share * _ratio(part, old), 0)
        for share, part, old in zip(mixture.shares, parts, mixture.components, strict=True)
    ]


def _ratio(new: Univariate, old: Univariate) -> Node:
    """Of their integrals, in the form that their densities have too, so that it is shared."""
    return exp(smooth(new.log_scale) - smooth(old.log_scale))


def _reweighted(base: Univariate, weight: Node, name: str) -> Reweighted:
    if isinstance(base, Reweighted):
        earlier = bind(base.weight, {base.variable: variable(name)})
        return Reweighted(base.base, earlier * weight, name)
    return Reweighted(base, weight, name)
