"""The support of each column of a result."""

from collections.abc import Iterable
from math import inf
from typing import Any

import numpy as np

from gwdsl.distributions.prior import Prior, Values
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.nodes import Node, spread
from gwdsl.physics.names import STANDARD, standard_support


def supports(prior: Prior, columns: Values) -> dict[str, dict[str, Any]]:
    """A parameter's bounds are its prior's or, where those vary, those of its standard name."""
    found = {name: standard_support(name, columns[name]) for name in columns if name in STANDARD}
    for each in prior.parameters:
        lows, highs = (_fixed(bound, each.node) for bound in each.distribution.support())
        for name, low, high in zip(each.columns, lows, highs, strict=True):
            own = {key: x for key, x in (("lower", low), ("upper", high)) if abs(x) < inf}
            named = {} if found.get(name, {}).get("periodic") else found.get(name, {})
            flags = {"periodic": each.period, "discrete": each.distribution.discrete}
            found[name] = named | own | {key: True for key, holds in flags.items() if holds}
    return {name: found[name] for name in columns if found.get(name)}


def _fixed(bound: Node, parameter: Node) -> Iterable[float]:
    if bound.inputs:
        return [inf] * parameter.size
    return np.ravel(value_of(spread(bound, parameter.axes))).astype(float).tolist()
