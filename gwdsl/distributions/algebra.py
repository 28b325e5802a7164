"""Truncation and reweighting, each put where it costs least."""

from dataclasses import replace

from gwdsl.distributions.base import Univariate
from gwdsl.distributions.bounded import PowerLaw, Uniform
from gwdsl.distributions.mixture import Mixture
from gwdsl.distributions.reweighted import Reweighted
from gwdsl.distributions.transformed import Truncated, TruncatedNormal
from gwdsl.distributions.unbounded import Normal
from gwdsl.graph.functions import maximum, minimum, where
from gwdsl.graph.nodes import Node, variable
from gwdsl.graph.passes import bind


def truncate(base: Univariate, low: Node, high: Node) -> Univariate:
    """`base in [low, high]`."""
    if isinstance(base, Uniform | PowerLaw | TruncatedNormal):
        return replace(base, low=maximum(base.low, low), high=minimum(base.high, high))
    if isinstance(base, Normal):
        return TruncatedNormal(base, low, high)
    if isinstance(base, Reweighted):
        return replace(base, base=truncate(base.base, low, high))
    return Truncated(base, low, high)


def reweight(base: Univariate, weight: Node, name: str) -> Univariate:
    """`base * weight`, where the weight's input `name` is the variable."""
    if isinstance(base, Mixture):
        # Integrating each component on its own resolves the narrow ones.
        parts = tuple(_reweighted(component, weight, name) for component in base.components)
        weights = (
            where(share > 0, share * part.normalization / _normalization(old), 0)
            for share, part, old in zip(base.shares, parts, base.components, strict=True)
        )
        return Mixture(tuple(weights), parts)
    return _reweighted(base, weight, name)


def _reweighted(base: Univariate, weight: Node, name: str) -> Reweighted:
    if isinstance(base, Reweighted):
        earlier = bind(base.weight, {base.variable: variable(name)})
        return Reweighted(base.base, earlier * weight, name)
    return Reweighted(base, weight, name)


def _normalization(distribution: Univariate) -> Node | float:
    return distribution.normalization if isinstance(distribution, Reweighted) else 1.0
