"""The loop over points, groups and blocks of samples that computes a `SampleSum`."""

from collections.abc import Mapping, Sequence
from math import inf, nan

from llvmlite import ir

from gwdsl.graph.backends.llvm.simd import BOOL, INT, POINTER, REAL, Value
from gwdsl.graph.backends.llvm.writer import Writer
from gwdsl.graph.lookup_table import is_table
from gwdsl.graph.nodes import Node, ordered
from gwdsl.graph.sample_sum import MIN_SUM

WIDTH = 16  # samples in a block
_AHEAD = 3  # the prefetch distance, in blocks


def summing_function(
    terms: Sequence[Node],
    scalars: Sequence[Node],
    given: Sequence[Node],
    columns: Sequence[str],
    extremes: Sequence[str],
    ranges: Mapping[Node, tuple[float, float]],
) -> ir.Function:
    """function(points, groups, inputs, out, data, ends, blocks, counts, shifts, weights or null).

    `terms` are a `Specialization`'s guard and weight, the general weight, and any sample weight a.
    `inputs` holds each of `given` for all points in turn. `data` has the shape (blocks, columns,
    WIDTH), and `ends` has (blocks / WIDTH, extremes, WIDTH). A group has its first block, its count
    of samples and its shift. A sum that is negative or not finite gives NaN.
    """
    w = Writer(ir.Module(), WIDTH, INT, INT, *[POINTER] * 8)
    points, groups, inputs, out, data, ends, blocks, counts, shifts, kept = w.function.args
    b, (applies, short, whole, *shared), names = w.builder, terms, {*columns, *extremes}
    flags = w.reserve(WIDTH)
    sums, w.ahead = w.reserve(3 * WIDTH), _AHEAD * len(columns) * WIDTH
    fixed = ordered(terms, stop=lambda node: node.inputs.isdisjoint(names))
    numbers = [node for node in fixed if node.inputs.isdisjoint(names) and not node.axes]
    with w.loop(0, points) as point:
        w.read(inputs, given, point, points)
        row = w.at(out, b.mul(point, b.add(b.mul(groups, INT(3)), INT(len(scalars)))))
        for position, value in enumerate(w.values([*scalars, *numbers])[: len(scalars)]):
            w.store(value, w.at(row, position), b.mul(groups, INT(3)))
        w.start_tables({node: ranges[node.args[0]] for node in fixed if is_table(node)})
        with w.loop(0, groups) as group:
            first, end = (w.load(w.at(blocks, side), group, INT) for side in (0, 1))
            for kind in range(3):
                w.store(ir.Constant(w.block, None), sums, kind * WIDTH)
            with w.loop(first, end) as block:
                lane = b.urem(block, INT(WIDTH))
                with b.if_then(b.icmp_unsigned("==", lane, INT(0))), w.scope():
                    w.select_block(ends, extremes, b.udiv(block, INT(WIDTH)))
                    w.store(w.spread(*w.values([applies])), flags)
                w.select_block(data, columns, block)
                test = b.fcmp_ordered("!=", w.load(flags, lane), REAL(0))
                weight = w.branch(test, short, whole)
                base_weight = [w.spread(each) for each in w.values(shared)]
                with b.if_then(b.icmp_unsigned("!=", kept, POINTER(None)), likely=False):
                    w.store(weight, kept, b.mul(block, INT(WIDTH)))
                done = b.sitofp(b.mul(b.sub(block, first), INT(WIDTH)), REAL)
                _add_block(w, sums, weight, base_weight, b.fsub(w.load(counts, group), done))
            for kind, value in enumerate(_summary(w, sums, w.load(shifts, group))):
                w.store(value, w.at(row, group), b.mul(groups, INT(kind)))
    b.ret_void()
    return w.function


def _add_block(
    w: Writer, sums: Value, weight: Value, base_weight: list[Value], left: Value
) -> None:
    """Add w, w² and a w, lane by lane. Only the first `left` lanes hold samples."""
    real = w.apply("less", [w.block([float(lane) for lane in range(WIDTH)]), left])
    weight = w.apply("where", [real, weight, REAL(0)])
    for kind, term in enumerate([weight, *(w.multiply(weight, x) for x in (weight, *base_weight))]):
        w.store(w.add(w.load(sums, kind * WIDTH, w.block), term), sums, kind * WIDTH)


def _summary(w: Writer, sums: Value, shift: Value) -> list[Value]:
    """ln Σw + shift, Σw²/(Σw)² and Σaw/Σw."""
    b, totals, valid = w.builder, [], BOOL(1)
    for kind in range(3):
        lanes = [w.load(sums, kind * WIDTH + lane) for lane in range(WIDTH)]
        while len(lanes) > 1:
            lanes = list(map(b.fadd, lanes[::2], lanes[1::2]))
        totals += lanes
        for symbol, bound in (">=", 0), ("<", inf):
            valid = b.and_(valid, b.fcmp_ordered(symbol, lanes[0], REAL(bound)))
    whole, squares, shared = totals
    usable = b.fcmp_ordered(">", whole, REAL(MIN_SUM))
    return [
        b.select(valid, b.fadd(w.apply("log", [whole]), shift), REAL(nan)),
        b.select(usable, b.fdiv(squares, b.fmul(whole, whole)), REAL(1)),
        b.select(usable, b.fdiv(shared, whole), REAL(0)),
    ]
