"""Replace a costly function of one variable, and of nothing else, by its Chebyshev series."""

import numpy as np
from numpy.polynomial import Chebyshev

from gwdsl.graph.backends.interpreter import Interpreter
from gwdsl.graph.functions import smooth
from gwdsl.graph.nodes import Node, constant, ordered
from gwdsl.graph.passes.rewriting import rewrite

_DEGREES = (12, 18, 24, 32, 48)
# Where a series is tested: across the range, and very near its ends.
_PLACES = np.r_[np.geomspace(1e-13, 1e-2, 12), np.linspace(0.01, 1 - 1e-13, 487)]


def with_series(node: Node, x: Node, low: float, high: float, tolerance: float = 1e-12) -> Node:
    """`node` for x from `low` to `high`, with each `smooth` sum over x alone as a series.

    The `tolerance` is relative, and holds at every place.
    """

    def is_costly(each: Node) -> bool:
        alone = each.op == "smooth" and each.inputs == x.inputs and not each.axes
        return alone and any(part.op == "sum" for part in ordered([each]))

    found = filter(is_costly, ordered([node], stop=is_costly)) if 0 < high - low < np.inf else ()
    series = {each: _series(each, x, low, high, tolerance) for each in found}
    return rewrite([node], lambda new, old: series.get(old, new))[0]


def _series(node: Node, x: Node, low: float, high: float, tolerance: float) -> Node:
    """(x - low)^k Σ c_n T_n, where k is 1 if `node` starts from zero; or `node`, if none fits."""
    evaluate = Interpreter([node])
    from_zero = evaluate({x.detail: np.array([low])}, 1)[0][0] == 0

    def reduced(at: np.ndarray) -> np.ndarray:
        return evaluate({x.detail: at}, len(at))[0] / (at - low if from_zero else 1)

    places = low + (high - low) * _PLACES
    with np.errstate(all="ignore"):
        expected = reduced(places)
        for degree in _DEGREES:
            fit = Chebyshev.interpolate(reduced, degree, [low, high])
            if (abs(fit(places) / expected - 1) < tolerance).all():
                value = _clenshaw(fit.coef, (2 * x - (low + high)) / (high - low))
                return smooth(value * (x - low) if from_zero else value)
    return node


def _clenshaw(coefficients: np.ndarray, t: Node) -> Node:
    twice, last, before = 2 * t, constant(0.0), constant(0.0)
    for coefficient in coefficients[:0:-1]:
        last, before = twice * last + (float(coefficient) - before), last
    return t * last + (float(coefficients[0]) - before)
