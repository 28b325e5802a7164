"""Truncation and reweighting of distributions, each applied where it costs least."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

from gwdsl.distributions.base import Univariate
from gwdsl.distributions.families.bounded import PowerLaw, Uniform
from gwdsl.distributions.families.rows import ReweightedRows, Rows
from gwdsl.distributions.families.unbounded import Normal
from gwdsl.distributions.mixture import Mixture
from gwdsl.distributions.reweighting.binned import Binned, Steps
from gwdsl.distributions.reweighting.copulas import Coupled
from gwdsl.distributions.reweighting.reweighted import Reweighted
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
    if isinstance(base, Reweighted) and not isinstance(base, Coupled):
        return _weighted(truncate(base.base, low, high), base.weight, base.variable)
    if isinstance(base, Mixture) and any(isinstance(c, Reweighted) for c in _flat(base).components):
        # Each component is weighted by the fraction of its integral that lies inside.
        mixture = _flat(base)
        cuts = tuple(truncate(component, low, high) for component in mixture.components)
        pairs = zip(mixture.fractions, cuts, mixture.components, strict=True)
        weights = (where((w > 0) & cut.exists(), w * _ratio(cut, old), 0) for w, cut, old in pairs)
        return Mixture(tuple(weights), cuts)
    if isinstance(base, Rows) and not base.discrete:
        cut, kept = truncate(base.component, low, high), base.component.between(low, high)
        return Rows(where(kept > 1e-300, base.weights * kept, 0), cut, base.groups)
    return Truncated(base, low, high)


def reweight(base: Univariate, weight: Node, name: str) -> Univariate:
    """`base * weight`, where the weight's input `name` is the variable."""
    if coupled := Coupled.of(base, weight, name):
        return coupled
    if isinstance(base := _as_mixture(base), Mixture):
        # Integrating each component on its own resolves the narrow ones.
        parts = tuple(_reweighted(component, weight, name) for component in _flat(base).components)
        return Mixture(tuple(_contributions(_flat(base), parts)), parts)
    return _reweighted(base, weight, name)


def normalizable(base: Univariate, reweighted: Univariate) -> Node:
    """Whether each normalization that `reweight` introduced is finite."""
    if isinstance(base := _as_mixture(base), Mixture) and isinstance(reweighted, Mixture):
        flat = _flat(base)
        parts = zip(flat.fractions, flat.components, reweighted.components, strict=True)
        return all_of(~(fraction > 0) | normalizable(old, new) for fraction, old, new in parts)
    return reweighted.normalization < inf if isinstance(reweighted, Reweighted) else constant(True)


def expectation(distribution: Univariate, weight: Node, name: str) -> Node:
    """∫ p(x) weight dx, where the weight's input `name` is the variable."""
    mixture = _flat(Mixture((constant(1.0),), (distribution,)))
    parts = [_reweighted(component, weight, name) for component in mixture.components]
    return add_all(_contributions(mixture, parts))


def _as_mixture(distribution: Univariate) -> Univariate:
    """A truncated mixture as a mixture, which avoids finding a root at each quadrature node."""
    return (isinstance(distribution, Truncated) and distribution.mixture) or distribution


def _flat(mixture: Mixture) -> Mixture:
    """The same mixture, with nested mixtures expanded."""
    components = [_as_mixture(each) for each in mixture.components]
    if not any(isinstance(component, Mixture) for component in components):
        return mixture
    pairs: list[tuple[Node, Univariate]] = []
    for fraction, component in zip(mixture.fractions, components, strict=True):
        if isinstance(component, Mixture):
            inner = zip(_flat(component).fractions, _flat(component).components, strict=True)
            pairs += [(where(fraction > 0, fraction * own, 0), part) for own, part in inner]
        else:
            pairs.append((fraction, component))
    return Mixture(*zip(*pairs, strict=True))


def _contributions(mixture: Mixture, parts: Sequence[Reweighted]) -> list[Node]:
    """Each component's contribution to the mean of the weight that gave `parts`."""
    pairs = zip(mixture.fractions, parts, mixture.components, strict=True)
    return [where(fraction > 0, fraction * _ratio(part, old), 0) for fraction, part, old in pairs]


def _ratio(new: Univariate, old: Univariate) -> Node:
    """The ratio of their integrals, written as in their densities so that its nodes are shared."""
    return exp(smooth(new.log_scale) - smooth(old.log_scale))


def _reweighted(base: Univariate, weight: Node, name: str) -> Reweighted:
    if isinstance(base, Reweighted):
        whole = bind(base.weight, {base.variable: variable(name)}) * weight
        if isinstance(base, Coupled) and (coupled := Coupled.of(base.base, whole, name)):
            return coupled
        if not isinstance(base.base, Mixture | Reweighted):
            return _weighted(base.base, whole, name)
    return _weighted(base, weight, name)


def _weighted(base: Univariate, weight: Node, name: str) -> Reweighted:
    if isinstance(base, Rows):
        return ReweightedRows(base, weight, name)
    steps = Steps.of(base, weight, name)
    return Binned(base, weight, name, steps=steps) if steps else Reweighted(base, weight, name)
