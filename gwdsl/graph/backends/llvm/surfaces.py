"""Tables in two dimensions, for an integral that depends on two variables of a sample.

f(x, y) = Σ_j ℓ_j(y) f(x, y_j), a Chebyshev interpolation between tables of one variable. Any sample
at which its last coefficients do not vanish gets the integral itself.
"""

from collections.abc import Sequence
from functools import reduce
from math import inf

import numpy as np
from numpy.polynomial import chebyshev

from gwdsl.graph.backends.interpreter import Interpreter, rows_of
from gwdsl.graph.functions import add_all, equal, exp, log, maximum, where
from gwdsl.graph.integrals import directly
from gwdsl.graph.lookup_table import LookupTable, pairs_of_sources
from gwdsl.graph.nodes import Node, constant, variable
from gwdsl.graph.passes.rewriting import bind, separate, substitute
from gwdsl.graph.sample_sum import Columns, on_samples

_TOLERANCE = 2e-6  # of the last two coefficients, after which the rest are ten times smaller
_TRIAL, _MOST = 28, 24  # nodes in y: of the trial interpolation, and of a table
_POINTS, _PLACES = 6, 5  # of the parameters and of x, at which it is tried
_X, _Y = variable("#first"), variable("#second")


def with_surfaces(node: Node, columns: Columns, typical: Columns) -> Node:
    pairs, new = pairs_of_sources([node], columns), {}
    count = min(_POINTS, max(map(len, typical.values()), default=1))
    points = [rows_of(typical, slice(row, row + 1)) for row in range(count)]
    for smooth, pair in pairs.items():
        if smooth.inputs <= columns.keys():
            continue  # it is computed once
        # As in `tabulate`, a value that needs its relative precision is held as its logarithm.
        in_log = smooth.args[0].op == "smooth"
        values = np.array([on_samples(pair, columns, point) for point in points])
        options: list[tuple[int, Node, Node, Node, float, float]] = []
        for (x, y), (xs, ys) in (
            (pair, values.swapaxes(0, 1)),
            (pair[::-1], values.swapaxes(0, 1)[::-1]),
        ):
            body = substitute(log(smooth) if in_log else smooth, {x: _X, y: _Y})
            low, high = np.nanmin(ys), np.nanmax(ys)
            if not 0 < high - low < inf:
                continue
            forms = [(body, y, low, high)]
            if low > 0:
                forms.append((bind(body, {_Y.detail: exp(_Y)}), log(y), np.log(low), np.log(high)))
            for form, at, start, end in forms:
                needed = _nodes_needed(form, xs, start, end, points)
                options.append((needed, form, x, at, start, end))
        if options and (best := min(options, key=lambda each: each[0]))[0] <= _MOST:
            value, accurate = _surface(*best)
            new[smooth] = where(accurate, exp(value) if in_log else value, smooth)
    return substitute(node, new) if new else node


def _nodes_needed(
    body: Node, xs: np.ndarray, low: float, high: float, points: Sequence[Columns]
) -> int:
    """Enough for nine in ten of some typical places."""
    t, needed = chebyshev.chebpts1(_TRIAL), [3]
    evaluate = Interpreter(directly([body], [_X.detail, _Y.detail]))
    for point, own in zip(points, xs, strict=True):
        x = np.nanquantile(own, np.linspace(0.05, 0.95, _PLACES))
        places = {
            _X.detail: x.repeat(_TRIAL),
            _Y.detail: np.tile(low + (high - low) * (t + 1) / 2, _PLACES),
        }
        values = evaluate({**point, **places}, _PLACES * _TRIAL)[0].reshape(_PLACES, _TRIAL)
        for row in values[np.isfinite(values).any(axis=1)]:
            series = chebyshev.chebfit(t, row, _TRIAL - 1) if np.isfinite(row).all() else t + inf
            large = np.flatnonzero(~(abs(series) < _TOLERANCE / 4 * max(1, abs(row).min())))
            needed.append(int(large.max(initial=0)) + 3)
    return int(np.quantile(needed, 0.9, method="higher"))


def _surface(
    count: int, body: Node, x: Node, y: Node, low: float, high: float
) -> tuple[Node, Node]:
    """The interpolation, and whether it can be trusted."""
    nodes, tables = chebyshev.chebpts1(count), []
    for node in nodes:
        at_node = bind(body, {_Y.detail: constant(low + (high - low) * (node + 1) / 2)})
        (own,), arguments = separate([at_node], {_X.detail: "x"})
        tables.append(LookupTable(own).of([x, *arguments]))
    t = (2 * y - (low + high)) / (high - low)
    weights = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
    polynomials = [constant(1.0), t]
    while len(polynomials) < count:
        polynomials.append(2 * t * polynomials[-1] - polynomials[-2])

    def combined(factors: np.ndarray, terms: list[Node]) -> Node:
        return add_all(float(factor) * term for factor, term in zip(factors, terms, strict=True))

    value = add_all(
        combined(own, polynomials) * table for own, table in zip(weights.T, tables, strict=True)
    )
    error = abs(combined(weights[-1], tables)) + abs(combined(weights[-2], tables))
    empty = equal(reduce(maximum, tables), -inf)
    accurate = (error < _TOLERANCE * maximum(1, abs(value))) | empty
    return where(empty, -inf, value), accurate & (abs(t) < 1 + 1e-9)
