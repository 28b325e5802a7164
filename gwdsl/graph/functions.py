"""Mathematical functions of nodes."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from math import inf, isnan, nan

import numpy as np

from gwdsl.graph.linear import recurrence
from gwdsl.graph.nodes import Axis, Node, Operand, apply, as_node, constant, search, take, total

_DENSE_KNOTS = 4000, 40  # the most for a matrix product, with constant and with varying values

exp = partial(apply, "exp")
expm1 = partial(apply, "expm1")
log = partial(apply, "log")
log1p = partial(apply, "log1p")
sqrt = partial(apply, "sqrt")
sin = partial(apply, "sin")
cos = partial(apply, "cos")
tan = partial(apply, "tan")
arcsin = partial(apply, "arcsin")
arccos = partial(apply, "arccos")
arctan2 = partial(apply, "arctan2")
floor = partial(apply, "floor")
erfc = partial(apply, "erfc")
lgamma = partial(apply, "lgamma")
minimum = partial(apply, "minimum")
maximum = partial(apply, "maximum")
equal = partial(apply, "equal")
where = partial(apply, "where")
real = partial(apply, "real")
imag = partial(apply, "imag")
conjugate = partial(apply, "conjugate")
# The identity. It marks a costly value that may be interpolated between samples.
smooth = partial(apply, "smooth")
cis = partial(apply, "cis")  # exp(ix)


def smooth_in_log(x: Node) -> Node:
    """`smooth`, for a value of any size, whose interpolation must keep its relative precision."""
    return smooth(smooth(x))


def clip(x: Operand, low: Operand, high: Operand) -> Node:
    return minimum(maximum(x, low), high)


def add_all(terms: Iterable[Node]) -> Node:
    return reduce(Node.__add__, terms, constant(0.0))


def all_of(conditions: Iterable[Node]) -> Node:
    """True where every element of every condition is."""
    whole = (total(~each, *each.axes) < 0.5 if each.axes else each for each in conditions)
    return reduce(Node.__and__, whole, constant(True))


def log_sum_exp(terms: Iterable[Node]) -> Node:
    return reduce(partial(apply, "logaddexp"), terms)


def reduced(
    join: Callable[[Node, Node], Node], node: Node, axis: Axis, neutral: float = nan
) -> Node:
    """The elements along `axis`, joined in pairs. Without a `neutral` one, some are taken twice."""
    while axis in node.axes:
        if axis.size == 1:
            return take(node, axis, 0)
        half = Axis(f"#half of {axis.name}", (axis.size + 1) // 2)
        places = np.arange(2 * half.size).reshape(2, -1)
        indices = (constant(each.clip(max=axis.size - 1), half, kind="int") for each in places)
        first, second = (take(node, axis, index) for index in indices)
        if axis.size % 2 and not isnan(neutral):
            second = where(constant(places[1] < axis.size, half), second, neutral)
        node, axis = join(first, second), half
    return node


def log_total(logs: Node, axis: Axis) -> Node:
    """ln Σ exp(logs) along `axis`."""
    return reduced(partial(apply, "logaddexp"), logs, axis, -inf)


def squared_modulus(z: Node) -> Node:
    return real(z) * real(z) + imag(z) * imag(z)


def angle(z: Node) -> Node:
    return arctan2(imag(z), real(z))


def x_log_y(x: Node, y: Node) -> Node:
    """x ln y, which is zero where x is."""
    return where(equal(x, 0), 0, x * log(y))


def stack(elements: Sequence[Operand], axis: Axis) -> Node:
    """One node with the given elements along `axis`."""
    nodes = [as_node(element) for element in elements]
    if all(node.op == "constant" and not node.axes for node in nodes):
        return constant([node.detail for node in nodes], axis)
    position = constant(np.arange(axis.size), axis)

    def between(low: int, high: int) -> Node:
        middle = (low + high) // 2
        if middle == low:
            return nodes[low]
        return where(position < middle, between(low, middle), between(middle, high))

    return between(0, axis.size) if axis.size > 1 else where(position < 1, nodes[0], nodes[0])


def taper(u: Node) -> Node:
    """1 / (1 + exp(1/u - 1/(1 - u))) for 0 < u < 1, rising from 0 below to 1 above.

    It is 0 for the NaN that a taper of no width has at its start.
    """
    return where(u >= 1, 1, where(u > 0, 1 / (1 + exp((1 - 2 * u) / (u * (1 - u)))), 0))


def interpolate(x: Node, knots: np.ndarray, values: Node, axis: Axis, cubic: bool = False) -> Node:
    """Linear or natural cubic spline interpolation of `values`; constant beyond the end knots."""
    x = clip(x, knots[0], knots[-1])
    left = search(knots, x)
    right = apply("as_int", left + 1)
    start, end = (take(constant(knots, axis), axis, index) for index in (left, right))
    t = (x - start) / (end - start)
    line = (1 - t) * take(values, axis, left) + t * take(values, axis, right)
    if not cubic:
        return line
    if len(knots) > _DENSE_KNOTS[bool(values.inputs)]:
        other, curvature = axis, _banded_curvature(knots, values, axis)
    else:
        other = Axis(f"{axis.name} again", axis.size)
        curvature = total(constant(_spline_curvature(knots), other, axis) * values, axis)
    bend = (2 - t) * take(curvature, other, left) + (1 + t) * take(curvature, other, right)
    return line - (end - start) ** 2 * t * (1 - t) * bend / 6


def _spline_curvature(knots: np.ndarray) -> np.ndarray:
    """The matrix that takes a natural spline's values to its second derivatives."""
    from scipy.interpolate import CubicSpline

    return CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(knots, 2)


def _banded_curvature(knots: np.ndarray, values: Node, axis: Axis) -> Node:
    """h₋ M₋ + 2 (h₋ + h₊) M + h₊ M₊ = 6 Δ slope, with M = 0 at the ends, by Thomas's algorithm."""
    gaps, places = np.diff(knots), np.arange(len(knots))
    before, after = np.r_[1, gaps], np.r_[gaps, 1]
    inverses, ratios = np.zeros((2, len(knots)))  # of each pivot; and the next element over it
    for i in places[1:-1]:
        inverses[i] = 1 / (2 * (before[i] + after[i]) - before[i] * ratios[i - 1])
        ratios[i] = after[i] * inverses[i]
    sides = ((places + step).clip(0, places[-1]) for step in (-1, 1))
    left, right = (take(values, axis, constant(side, axis, kind="int")) for side in sides)
    kinks = (right - values) / constant(after, axis) - (values - left) / constant(before, axis)
    swept = recurrence(
        constant(-before * inverses, axis), constant(6 * inverses, axis) * kinks, axis
    )
    return recurrence(constant(-ratios, axis), swept, axis, backwards=True)
