"""Lay out a sum's samples in blocks, with whatever depends on the data alone computed once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.graph.backends.llvm.lowering import at_fixed_row, in_rows
from gwdsl.graph.backends.llvm.program import on_a_cache_line
from gwdsl.graph.backends.llvm.summation import WIDTH
from gwdsl.graph.backends.llvm.surfaces import with_surfaces
from gwdsl.graph.functions import exp, log
from gwdsl.graph.lookup_table import LookupTable, is_table, tabulate
from gwdsl.graph.nodes import Node, constant, ordered, variable
from gwdsl.graph.passes.exponentiation import Factors, factorize
from gwdsl.graph.passes.real_parts import in_real_parts
from gwdsl.graph.passes.rewriting import bind, rewrite, simplify
from gwdsl.graph.sample_sum import SAMPLE_WEIGHT, Columns, SampleSum, on_samples

_SHIFT = "@#shift"
_STRIP = 2  # blocks in a strip, over the root of their number


@dataclass(frozen=True, eq=False)
class Packed:
    factors: Factors  # of the columns below, and of parameters
    shared: list[Node]  # each sample's own weight, if it has one
    ranges: dict[Node, tuple[float, float]]  # of the variable of each table
    columns: dict[Node, np.ndarray]  # views of `data`, each of shape (blocks, WIDTH)
    data: np.ndarray
    rows: np.ndarray  # the sample in each lane of each block, or -1 for padding
    blocks: np.ndarray  # where each group starts, and where the last one ends
    counts: np.ndarray  # of the samples that each group keeps
    shifts: np.ndarray  # ln of the unit of each group's weights


def pack(plain: SampleSum, typical: Columns) -> Packed:
    """`typical` holds a few points. The first of them orders the samples."""
    data = frozenset([*plain.columns, _SHIFT])
    shifts, columns = _shifted(plain)

    def lowest(node: Node) -> float:
        return float(on_samples([node], columns, {})[0].min())

    (log_weight,) = tabulate(simplify(in_real_parts([plain.log_weight - variable(_SHIFT)])), data)
    log_weight = with_surfaces(log_weight, columns, typical)
    (log_weight,) = rewrite([log_weight], lambda new, _: _by_logarithm(new, data, lowest))
    factors = Factors(*simplify(factorize(log_weight, data, lowest)))
    kept = ~on_samples([factors.excluded], columns, {})[0]
    kept[plain.bounds[:-1]] |= ~np.logical_or.reduceat(kept, plain.bounds[:-1])
    columns, bounds = rows_of(columns, kept), np.r_[0, kept.cumsum()][plain.bounds]

    shared = [variable(SAMPLE_WEIGHT)] if SAMPLE_WEIGHT in columns else []
    terms = [*in_rows([factors.weight, factors.log_weight], data), *shared]
    nodes = ordered(terms, stop=lambda node: node.inputs <= data)
    places = [*dict.fromkeys(n.args[0] for n in nodes if is_table(n) and not n.inputs <= data)]
    spans = on_samples(places, columns, rows_of(typical, slice(1)))
    arrays, leaves = _hoisted(nodes, columns, places)
    # Neighbours in a table's argument read one panel, and mostly branch alike.
    order, blocks = _in_blocks(bounds, spans if places else [next(iter(columns.values()))])
    weight, log_weight, *rest = rewrite(
        [*terms, *places], lambda new, old: leaves.get(old, at_fixed_row(new))
    )
    padding = np.r_[False, order[1:] == order[:-1]]
    return Packed(
        factors._replace(weight=weight, log_weight=log_weight),
        rest[: len(shared)],
        dict(zip(rest[len(shared) :], map(_range, spans), strict=True)),
        *_interleaved(arrays, order),
        np.where(padding, -1, np.flatnonzero(kept)[order]),
        blocks,
        np.diff(bounds).astype(float),
        shifts,
    )


def _shifted(plain: SampleSum) -> tuple[np.ndarray, Columns]:
    """A scale for each group that keeps its weights near one, whatever their units."""
    node, terms = plain.log_weight, []
    while node.op == "add":
        node, last = node.args
        terms += [last] if last.inputs and last.inputs <= plain.columns.keys() else []
    offsets = sum(on_samples(terms, plain.columns, {}), np.zeros(plain.bounds[-1]))
    shifts = np.nan_to_num(np.maximum.reduceat(offsets, plain.bounds[:-1]), neginf=0)
    return shifts, {**plain.columns, _SHIFT: np.repeat(shifts, np.diff(plain.bounds))}


def _by_logarithm(node: Node, data: frozenset[str], lowest: Callable[[Node], float]) -> Node:
    """A table over positive data needs fewer panels in ln x, which is computed only once."""
    if not is_table(node) or node.inputs <= data:
        return node
    place, *arguments = node.args
    if not (place.inputs <= data and lowest(place) > 0):
        return node
    body = bind(node.detail.body, {"x": exp(variable("x"))})
    return LookupTable(body).of([log(place), *arguments])


def _hoisted(
    nodes: list[Node], columns: Columns, places: list[Node]
) -> tuple[dict[Node, np.ndarray], dict[Node, Node]]:
    """The columns to store; and for each node of the data, its column, or its one value."""
    hoisted = [node for node in nodes if node.inputs and node.inputs <= columns.keys()]
    hoisted = [n for n in ordered(hoisted, stop=lambda n: not n.axes) if n.inputs and not n.axes]
    arrays: dict[Node, np.ndarray] = {}
    leaves: dict[Node, Node] = {}
    for node in hoisted:
        varying = [arg for arg in node.args if arg.inputs]
        if node.op in ("add", "subtract") and len(varying) == 1 and varying[0] in hoisted:
            continue  # as with t and 1 - t, an addition costs less than a load
        (array,) = on_samples([node], columns, {})
        if (array == array[0]).all() and node not in places:
            leaves[node] = constant(array[0], kind=node.kind)
            continue
        alike = (c for c, a in arrays.items() if c.kind == node.kind and a[0] == array[0])
        new = variable(f"@{len(arrays)}", kind=node.kind)
        leaves[node] = next((each for each in alike if (arrays[each] == array).all()), new)
        arrays.setdefault(leaves[node], array)
    return arrays, leaves


def _in_blocks(bounds: np.ndarray, keys: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The sample in each lane, and each group's first block. A last sample pads its block.

    Samples are in the order of the last key, within strips of any other that is independent of it.
    """
    sizes, key = np.diff(bounds), keys[-1]
    blocks = np.r_[0, np.cumsum(-(-sizes // WIDTH))]
    some = np.argsort(key[:1000], kind="stable")
    steps = ((each, np.diff(each[some])) for each in keys)
    other = next((each for each, step in steps if (step > 0).any() and (step < 0).any()), None)

    def order(start: int, end: int) -> np.ndarray:
        if other is None:
            return np.argsort(key[start:end], kind="stable")
        strip = WIDTH * int(_STRIP * np.sqrt((end - start) / WIDTH) + 1)
        return np.lexsort((key[start:end], np.argsort(np.argsort(other[start:end])) // strip))

    groups = zip(bounds[:-1], bounds[1:], np.diff(blocks) * WIDTH - sizes, strict=True)
    return np.concatenate([np.pad(a + order(a, b), (0, n), "edge") for a, b, n in groups]), blocks


def _interleaved(
    arrays: dict[Node, np.ndarray], rows: np.ndarray
) -> tuple[dict[Node, np.ndarray], np.ndarray]:
    """As `Writer.select_block` reads them."""
    kinds = [(node.detail, np.int32 if node.kind == "int" else float, WIDTH) for node in arrays]
    block = np.dtype(kinds or [("", float, WIDTH)])
    data = on_a_cache_line(len(rows) // WIDTH * block.itemsize // 8)
    for node, array in arrays.items():
        data.view(block)[node.detail] = array[rows].reshape(-1, WIDTH)
    return {node: data.view(block)[node.detail] for node in arrays}, data


def _range(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    return low, high + 1e-9 * (high - low + abs(high)) + (low == high == 0)
