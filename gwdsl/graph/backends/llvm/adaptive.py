"""Run-time routines: adaptive Gauss-Lobatto quadrature, and lazy Chebyshev interpolation.

Each takes the address of a compiled `function(given, x, out, count)`, which works on one block.
Their adjoints also take `backward(given, x, weights, count)`, which adds the gradient of
Σ weights × function(x) to sums that follow `given`.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.polynomial import chebyshev, legendre

from gwdsl.graph.backends.jit import helper, routine
from gwdsl.graph.backends.quadrature import SCALES

NODES = 16  # of a quadrature rule, of a panel, and of a block
_ARRAY = numba.types.CPointer(numba.float64)

# Lobatto's rule includes the endpoints, so it cannot miss a discontinuity next to an edge.
_LOBATTO = np.r_[-1, legendre.Legendre.basis(NODES - 1).deriv().roots().real, 1]
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_LOBATTO, NODES - 1))
_MEAN, _LAST, _NEXT_TO_LAST = (np.ascontiguousarray(_TO_LEGENDRE[row]) for row in (0, -1, -2))
_ROUGHNESS = 1e-5  # of the last coefficients; a smooth integral is then good to about its square
_MAX_PIECES = 300  # in addition to those between the given edges
_PIECE = 7  # doubles that describe one piece

_CHEBYSHEV = chebyshev.chebpts2(NODES)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_CHEBYSHEV, NODES - 1))
_TO_POWERS = np.column_stack(
    [np.r_[chebyshev.cheb2poly(row), np.zeros(NODES)][:NODES] for row in np.eye(NODES)]
)
_VALUES_TO_POWERS = _TO_POWERS @ _TO_CHEBYSHEV
_TOLERANCE = 2e-7  # of a table: absolute, or relative for values above one
_FIT_AFTER = NODES // 2  # values computed directly in a panel, before it is worth fitting
_MAX_PANELS = 200

# A table is its count of panels, the first panel's ends, and where the last one read starts. Then
# come the panels: their ends, their centre and inverse half-width, their state, their polynomial.
COUNT, FIRST_LOW, FIRST_HIGH, RECENT, _HEADER = range(5)
LOW, HIGH, CENTRE, SCALE, _STATE, SERIES = range(6)
_PANEL = SERIES + NODES
_READY = -1.0  # any other state is the number of lookups so far
_SCRATCH = _HEADER + _MAX_PANELS * _PANEL
TABLE_SIZE = _SCRATCH + 3 * NODES + 2  # it ends with an empty panel, to be the first RECENT
MOMENTS_SIZE = _MAX_PANELS * NODES


@intrinsic
def evaluate(_: Any, function: Any, given: Any, x: Any, out: Any, count: Any) -> Any:
    """Call the function at an address, with the arrays x and out."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, *args = arguments
        for index, array in ((1, x), (2, out)):
            args[index] = context.make_array(array)(context, builder, args[index]).data
        kind = ir.FunctionType(ir.VoidType(), [arg.type for arg in args])
        builder.call(builder.inttoptr(address, kind.as_pointer()), args)

    return numba.void(function, given, x, out, numba.int64), code


@helper
def _place_nodes(piece: np.ndarray, x: np.ndarray) -> None:
    """`piece` is its ends, an origin and a scale; then ∫ f, its roughness, and ∫ |f|.

    With a scale, it is a piece of an infinite tail: x = origin + scale t / (1 - t).
    """
    low, high, origin, scale = piece[0], piece[1], piece[2], piece[3]
    half, middle = (high - low) / 2, (high + low) / 2
    # Move the endpoints inwards by more than the rounding error of an edge.
    inset = min(1e-12 * abs(middle) + 1e-13 * half, 1e-3 * half)
    for i in range(len(x)):  # a loop of known length is unrolled instead of vectorized
        x[i] = min(max(middle + half * _LOBATTO[i], low + inset), high - inset)
    if scale:
        for i in range(NODES):
            x[i] = origin + scale * x[i] / (1 - x[i])


@helper
def _measure(function: int, given: Any, piece: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    """Set the piece's two integrals and its roughness."""
    half, origin, scale = (piece[1] - piece[0]) / 2, piece[2], piece[3]
    _place_nodes(piece, x)
    evaluate(function, given, x, y, NODES)
    if scale:
        for i in range(NODES):
            y[i] *= abs(scale) * (1 + (x[i] - origin) / scale) ** 2
    for i in (0, NODES - 1):
        if not abs(y[i]) < np.inf:
            y[i] = 0.0
    mean = last = next_to_last = modulus = 0.0
    for i in range(len(y)):
        mean += _MEAN[i] * y[i]
        last += _LAST[i] * y[i]
        next_to_last += _NEXT_TO_LAST[i] * y[i]
        modulus += _MEAN[i] * abs(y[i])
    piece[4], piece[6] = 2 * half * mean, 2 * half * modulus
    piece[5] = half * (abs(last) + abs(next_to_last))


@helper
def _extent(piece: np.ndarray) -> float:
    return 0.0 if piece[3] else piece[1] - piece[0]


@helper
def _bisect(piece: np.ndarray, upper: np.ndarray) -> None:
    low, high = piece[0], piece[1]
    cut = np.sqrt(low * high) if 0 < 4 * low < high else (low + high) / 2
    piece[1], upper[0], upper[1], upper[2], upper[3] = cut, cut, high, piece[2], piece[3]


@helper
def _sort_inside(edges: np.ndarray) -> int:
    """Put the distinct edges from the first to the second in order, and count them."""
    low, high, count = edges[0], edges[1], 1
    for index in range(2, len(edges)):
        edge, place = edges[index], count
        if low < edge < high and high - edge > 1e-12 * abs(edge):
            while edges[place - 1] > edge:
                place -= 1
            after = edges[place] if place < count else high
            if min(edge - edges[place - 1], after - edge) > 1e-12 * abs(edge):
                for moved in range(count, place, -1):
                    edges[moved] = edges[moved - 1]
                edges[place], count = edge, count + 1
    edges[count] = high
    return count + 1


@helper
def _tail_scale(
    function: int, given: Any, origin: float, usual: float, x: np.ndarray, y: np.ndarray
) -> float:
    """The length from the origin, signed as `usual`, where |f| is largest per unit of its log."""
    scale, highest = usual, 0.0
    for start in range(0, len(SCALES), NODES):
        for i in range(NODES):
            x[i] = origin + np.sign(usual) * SCALES[start + i]
        evaluate(function, given, x, y, NODES)
        for i in range(NODES):
            if highest < abs(y[i]) * SCALES[start + i] < np.inf:
                scale, highest = np.sign(usual) * SCALES[start + i], abs(y[i]) * SCALES[start + i]
    return scale


def workspace_size(edges: int) -> int:
    """The doubles that `integrate` needs. The caller's stack is faster than the heap."""
    return 2 * NODES + (edges + _MAX_PIECES) * _PIECE


@routine(numba.float64(numba.int64, _ARRAY, _ARRAY, *[numba.int64] * 3, _ARRAY))
def integrate(
    function: int, given: Any, listed: Any, length: int, start: int, signed: int, workspace: Any
) -> float:
    """∫ function, bisecting the roughest piece. NaN for no convergence, or if it is negative and
    not `signed`.

    The pieces start from the `listed` edges, and are first bisected until they number `start`.
    The workspace is left with their number and `signed` first, and with the pieces themselves.
    """
    workspace[0] = 0.0
    edges = numba.carray(listed, length)
    if not edges[0] < edges[1]:
        return 0.0 if edges[0] >= edges[1] else np.nan
    count = _sort_inside(edges) - 1
    if count == 1 and edges[0] == -np.inf and edges[1] == np.inf:
        return np.nan
    work = numba.carray(workspace, 2 * NODES + (length + _MAX_PIECES) * _PIECE)
    x, y, pieces = work[:NODES], work[NODES : 2 * NODES], work[2 * NODES :].reshape(-1, _PIECE)
    for i in range(count):
        low, high, origin, scale = edges[i], edges[i + 1], 0.0, 0.0
        if low == -np.inf:
            origin, scale = high, high - edges[2] if count > 2 else -abs(high) - (high == 0)
        elif high == np.inf:
            beside = i > 0 and edges[i - 1] > -np.inf
            origin, scale = low, max(low - edges[i - 1], 0.0) if beside else abs(low) + (low == 0)
        if scale and signed:
            scale = _tail_scale(function, given, origin, scale, x, y)
        pieces[i, 0], pieces[i, 1] = (0.0, 1.0) if scale else (low, high)
        pieces[i, 2], pieces[i, 3] = origin, scale
    while count < start:
        widest = 0
        for i in range(count):
            widest = i if _extent(pieces[i]) > _extent(pieces[widest]) else widest
        _bisect(pieces[widest], pieces[count])
        count += 1
    for i in range(count):
        _measure(function, given, pieces[i], x, y)
    while count < len(pieces):
        whole, roughness, modulus, worst = 0.0, 0.0, 0.0, 0
        for i in range(count):
            whole, roughness = whole + pieces[i, 4], roughness + pieces[i, 5]
            modulus += pieces[i, 6]
            worst = i if pieces[i, 5] > pieces[worst, 5] else worst
        if not roughness > _ROUGHNESS * modulus + 1e-305:
            work[0], work[1] = count, signed
            valid = modulus < np.inf and (signed or whole > modulus * (1 - 1e-14) - 1e-305)
            return whole if valid else np.nan
        _bisect(pieces[worst], pieces[count])
        for i in (worst, count):
            _measure(function, given, pieces[i], x, y)
        count += 1
    return np.nan


@routine(numba.void(numba.int64, numba.int64, _ARRAY, _ARRAY))
def integrate_adjoint(function: int, backward: int, given: Any, workspace: Any) -> None:
    """The gradient of the integrand, by the rule that `integrate` left in the workspace."""
    count, signed = int(workspace[0]), workspace[1] != 0
    work = numba.carray(workspace, 2 * NODES + count * _PIECE)
    x, y, pieces = work[:NODES], work[NODES : 2 * NODES], work[2 * NODES :].reshape(-1, _PIECE)
    for piece in pieces:
        if signed or piece[4] > 0:
            width, origin, scale = piece[1] - piece[0], piece[2], piece[3]
            _place_nodes(piece, x)
            evaluate(function, given, x, y, NODES)
            for i in range(NODES):
                stretch = abs(scale) * (1 + (x[i] - origin) / scale) ** 2 if scale else 1.0
                counts = abs(y[i]) < np.inf and (signed or y[i] > 0)
                y[i] = width * _MEAN[i] * stretch if counts else 0.0
            evaluate(backward, given, x, y, NODES)


@routine(numba.void(numba.int64, _ARRAY, _ARRAY, numba.int64, _ARRAY, _ARRAY))
def jumps(function: int, given: Any, listed: Any, length: int, slopes: Any, workspace: Any) -> None:
    """∂/∂e ∫ f = f(e-) - f(e+) at each edge e, with f zero beyond the limits (Leibniz's rule).

    Edges that coincide are one edge, and the first of them takes the jump.
    """
    edges, work = numba.carray(listed, length), numba.carray(workspace, 2 * NODES)
    x, y, low, high = work[:NODES], work[NODES:], edges[0], edges[1]
    floor, widest = 1e-13 * (high - low) if high - low < np.inf else 1e-300, (high - low) / 2
    for start in range(0, length, NODES // 2):
        for i in range(NODES):
            edge = edges[min(start + i // 2, length - 1)]
            x[i] = edge + (2 * (i % 2) - 1) * min(2e-12 * abs(edge) + floor, widest)
        evaluate(function, given, x, y, NODES)
        for i in range(NODES):
            y[i] = y[i] if low < x[i] < high and y[i] < np.inf else 0.0
        for j in range(start, min(start + NODES // 2, length)):
            slopes[j] = y[2 * (j - start)] - y[2 * (j - start) + 1]
            for earlier in range(j if slopes[j] else 0):
                if abs(edges[earlier] - edges[j]) <= min(2e-12 * abs(edges[j]) + floor, widest):
                    slopes[j] = 0.0


@helper
def _rank(x: float) -> int:
    bits: Any = np.float64(abs(x)).view(np.int64)
    return -bits if x < 0 else bits


@helper
def _double(rank: int) -> float:
    size: Any = np.int64(abs(rank)).view(np.float64)
    return -size if rank < 0 else size


@routine(numba.float64(numba.int64, _ARRAY, numba.float64, numba.float64, _ARRAY))
def find_root(function: int, given: Any, low: float, high: float, workspace: Any) -> float:
    """Where an increasing function passes zero. It divides the doubles, in their order, in 17."""
    work = numba.carray(workspace, 2 * NODES)
    x, y = work[:NODES], work[NODES:]
    left, right = _rank(low), _rank(high)
    while left < right - 1:
        start, step = left, max(1, right // (NODES + 1) - left // (NODES + 1) - 1)
        for i in range(NODES):
            x[i] = _double(min(start + step * (i + 1), right))
        evaluate(function, given, x, y, NODES)
        for i in range(NODES):
            if y[i] != y[i]:
                return np.nan
            if y[i] >= 0:
                right = _rank(x[i])
                break
            left = _rank(x[i])
    return _double(right) if low <= high else np.nan


@helper
def _add_panel(table: np.ndarray, low: float, high: float) -> int:
    start = _HEADER + int(table[COUNT]) * _PANEL
    table[start + LOW], table[start + HIGH], table[start + _STATE] = low, high, 0.0
    table[COUNT] += 1
    return start


@helper
def _find(table: np.ndarray, x: float) -> int:
    """The offset of the panel that holds x, or -1 if none can be added."""
    for start in range(_HEADER, _HEADER + int(table[COUNT]) * _PANEL, _PANEL):
        if table[start + LOW] <= x < table[start + HIGH]:
            return start
    while table[COUNT] < _MAX_PANELS and abs(x) < np.inf:
        low, high = table[FIRST_LOW], table[FIRST_HIGH]
        if table[COUNT]:  # double the range that is covered
            low, high = (2 * low - high, low) if x < low else (high, 2 * high - low)
        table[FIRST_LOW], table[FIRST_HIGH] = (
            min(low, table[FIRST_LOW]),
            max(high, table[FIRST_HIGH]),
        )
        start = _add_panel(table, low, high)
        if low <= x < high:
            return start
    return -1


@helper
def _fit(function: int, given: Any, table: np.ndarray, start: int) -> None:
    """Fit the panel's polynomial, or bisect the panel if the fit is too inaccurate."""
    low, high = table[start + LOW], table[start + HIGH]
    x, y = table[_SCRATCH:], table[_SCRATCH + NODES :]
    for i in range(NODES):
        x[i] = (low + high) / 2 + (high - low) / 2 * _CHEBYSHEV[i]
    evaluate(function, given, x, y, NODES)
    flat, lowest = True, np.inf
    for i in range(NODES):
        flat &= y[i] == y[0] or (y[i] != y[i] and y[0] != y[0])
        lowest, x[i] = min(lowest, abs(y[i])), 0.0
        for j in range(NODES):
            x[i] += _TO_CHEBYSHEV[i, j] * y[j]
    if flat or abs(x[NODES - 1]) + abs(x[NODES - 2]) < _TOLERANCE * max(1.0, lowest):
        for i in range(NODES):
            table[start + SERIES + i] = y[0] if flat and not i else 0.0
            for j in range(0 if flat else NODES):
                table[start + SERIES + i] += _TO_POWERS[i, j] * x[j]
        table[start + CENTRE], table[start + SCALE] = (low + high) / 2, 2 / (high - low)
        table[start + _STATE] = _READY
    elif table[COUNT] < _MAX_PANELS and high - low > 1e-9 * abs(high):
        table[start + HIGH], table[start + _STATE] = (low + high) / 2, 0.0
        _add_panel(table, (low + high) / 2, high)
    else:
        table[start + _STATE] = -np.inf


@routine(numba.void(numba.int64, _ARRAY, _ARRAY, _ARRAY, _ARRAY))
def look_up(function: int, given: Any, stored: Any, places: Any, values: Any) -> None:
    """`function` at a block of points. A panel is fitted only after several lookups."""
    table = numba.carray(stored, TABLE_SIZE)
    x, out = numba.carray(places, NODES), numba.carray(values, NODES)
    work, done, lane = table[_SCRATCH + 2 * NODES :], 0, 0
    while lane < NODES:
        start, inside, count = _find(table, x[lane]), 1 << lane, 1
        low, high = (table[start + LOW], table[start + HIGH]) if start >= 0 else (0.0, 0.0)
        for i in range(lane + 1, NODES):
            within = (low <= x[i]) & (x[i] < high) & (done >> i & 1 == 0)
            inside, count = inside | within << i, count + within
        if start >= 0 and table[start + _STATE] == _READY:
            table[RECENT] = start
            for i in range(NODES):
                t, value = (x[i] - table[start + CENTRE]) * table[start + SCALE], 0.0
                for power in range(NODES - 1, -1, -1):
                    value = value * t + table[start + SERIES + power]
                out[i] = value if inside >> i & 1 else out[i]
        elif start >= 0 and table[start + _STATE] + count > _FIT_AFTER:
            _fit(function, given, table, start)
            continue
        else:
            if start >= 0:
                table[start + _STATE] += count
            count = 0
            for i in range(NODES):
                work[i] = x[lane]
                if inside >> i & 1:
                    work[count], count = x[i], count + 1
            evaluate(function, given, work, work, count)
            for i in range(NODES - 1, -1, -1):
                if inside >> i & 1:
                    count -= 1
                    out[i] = work[count]
        done |= inside
        while done >> lane & 1:
            lane += 1


@routine(numba.void(numba.int64, _ARRAY, _ARRAY, _ARRAY, _ARRAY, _ARRAY))
def look_up_adjoint(
    backward: int, given: Any, stored: Any, sums: Any, places: Any, seeds: Any
) -> None:
    """After `look_up`, add Σ seed tᵏ to each panel's moments. Direct values go to `backward`."""
    table, moments = numba.carray(stored, TABLE_SIZE), numba.carray(sums, MOMENTS_SIZE)
    x, u = numba.carray(places, NODES), numba.carray(seeds, NODES)
    t, powers = table[_SCRATCH : _SCRATCH + NODES], table[_SCRATCH + NODES : _SCRATCH + 2 * NODES]
    for lane in range(NODES):
        if u[lane] == 0:
            continue
        start = int(table[RECENT])
        if not table[start + LOW] <= x[lane] < table[start + HIGH]:
            start = _find(table, x[lane])
        low, high = (table[start + LOW], table[start + HIGH]) if start >= 0 else (0.0, 0.0)
        if start < 0 or table[start + _STATE] != _READY:
            count = 0
            for i in range(NODES):
                t[i], powers[i] = x[lane], 0.0
                if u[i] != 0 and (i == lane or low <= x[i] < high):
                    t[count], powers[count], u[i], count = x[i], u[i], 0.0, count + 1
            evaluate(backward, given, t, powers, count)
            continue
        centre, scale = table[start + CENTRE], table[start + SCALE]
        for i in range(len(x)):
            inside = (low <= x[i]) & (x[i] < high)
            t[i], powers[i] = (x[i] - centre) * scale if inside else 0.0, u[i] if inside else 0.0
            u[i] -= powers[i]
        first = (start - _HEADER) // _PANEL * NODES
        for power in range(NODES):
            moment = 0.0
            for i in range(len(t)):
                moment += powers[i]
                powers[i] *= t[i]
            moments[first + power] += moment


@routine(numba.void(numba.int64, _ARRAY, _ARRAY, _ARRAY))
def table_adjoint(backward: int, given: Any, stored: Any, sums: Any) -> None:
    """A panel is linear in the values at its nodes, so its moments give their weights."""
    table, moments = numba.carray(stored, TABLE_SIZE), numba.carray(sums, MOMENTS_SIZE)
    x, weights = table[_SCRATCH:], table[_SCRATCH + NODES :]
    for panel in range(int(table[COUNT])):
        start, own, used = _HEADER + panel * _PANEL, moments[panel * NODES :], False
        low, high = table[start + LOW], table[start + HIGH]
        for i in range(NODES):
            x[i], weights[i] = (low + high) / 2 + (high - low) / 2 * _CHEBYSHEV[i], 0.0
            used |= own[i] != 0
            for power in range(NODES):
                weights[i] += own[power] * _VALUES_TO_POWERS[power, i]
        if used:
            evaluate(backward, given, x, weights, NODES)
