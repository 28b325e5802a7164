"""The normalization of a reweighted distribution, in NumPy, with a check of its accuracy.

Adaptive quadrature can miss a narrow feature entirely. So the result is compared with a second
integral, which starts from many more panels and shares none of its nodes.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from gwdsl.distributions.reweighting.quadrature import Cumulative, integrate
from gwdsl.graph.backends.interpreter import Inputs, Interpreter
from gwdsl.graph.closure import Closure
from gwdsl.graph.integrals import VARIABLE, Integral, Rule, is_integral, is_normalization, nesting
from gwdsl.graph.nodes import Node, call, ordered
from gwdsl.graph.passes.rewriting import merge_duplicates, rewrite

TOLERANCE = 1e-3  # the relative error above which a normalization is reported
_GOAL = 1e-4  # the relative error above which it is refined
_CHUNK_ROWS, _KEPT = 256, 8  # rows in one table; tables in the cache
_PANELS = 64, 256, 1024  # of equal probability, with which a refined integral may start
_MIN_CHECKING, _MAX_CHECKING = 48, 2048  # panels of the second integral
_EFFORT = 3e5  # operations on each point of its panels, for all the rows that are checked
_NESTED = 600  # the cost of an inner integral, in evaluations of its integrand
_MAX_ROWS = 8
_MAX_PIECES = 256  # with which a `Rule` may start
_NEGLIGIBLE = 1e-200
_PROBES = np.array([0.0, -2, 2, -5, 5])


class Normalization:
    """Z = ∫ φ(s) w(s) ds, where φ is the standard normal. A constant table is computed once.

    The closure gives the weight at s, and then each s at which a panel should start. If the
    integral is `limited`, the first two of those are its ends. The weight may have `jumps` there.
    """

    def __init__(self, closure: Closure, limited: bool = False, jumps: bool = False) -> None:
        self.closure, self.limited, self._jumps = closure, limited, jumps
        self._panels = 0  # raised by `error`, before the model is used
        self._kept: deque[tuple[Cumulative, dict[bytes, int]]] = deque(maxlen=_KEPT)

    @property
    def refined(self) -> bool:
        return self._panels > 0

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        """Z. The first array only gives the number of rows."""
        return self._lookup(lambda table, _, rows: table.totals[rows], arrays[0], arrays[1:])

    def cdf(self, s: np.ndarray, *arguments: np.ndarray) -> np.ndarray:
        """Root finding for a mixture's quantile calls this many times, so tables are cached."""
        return self._lookup(Cumulative.cdf, s, arguments, keep=True)

    def quantile(self, p: np.ndarray, *arguments: np.ndarray) -> np.ndarray:
        return self._lookup(Cumulative.quantile, p, arguments)

    def sign(self, *arrays: np.ndarray) -> np.ndarray:
        """Positive where Z is. One positive value of the weight proves that without integrating."""
        arguments = arrays[1 : 1 + len(self.closure.arguments)]
        signs, left = np.ones(len(arrays[0])), np.arange(len(arrays[0]))
        for s in () if self.limited else _PROBES:
            left = left[~(self.closure.first(np.full(len(left), s), arguments, left) > _NEGLIGIBLE)]
            if not left.size:
                return signs
        signs[left] = self(signs[left], *(array[left] for array in arguments))
        return signs

    def error(self, arguments: Sequence[np.ndarray], refine: bool) -> float:
        """The largest relative error, at a few rows that include each argument's extremes."""
        if not arguments:
            return 0.0  # its only table checks itself
        rows = _extreme_rows(arguments)
        s = np.random.default_rng(0).standard_normal(len(rows))
        given = {str(position): array[rows] for position, array in enumerate(arguments)}
        inner = largest_error(self.closure.outputs[:1], given | {"x": s}, len(rows), refine)
        rows = rows[: max(1, int(_EFFORT / (self._cost * _MIN_CHECKING)))]
        return max(inner, self._compare([array[rows] for array in arguments], len(rows), refine))

    def _compare(self, arguments: Sequence[np.ndarray], count: int, refine: bool) -> float:
        affordable = int(np.clip(_EFFORT / (self._cost * count), _MIN_CHECKING, _MAX_CHECKING))
        while True:
            ours = self._table(arguments, count).totals
            cuts = _even_cuts(max(affordable, 4 * self._panels), 0.382)
            theirs = self._table(arguments, count, cuts).totals
            # A NaN is reported where it arises.
            errors = np.nan_to_num(abs(ours - theirs) / (np.maximum(ours, theirs) + _NEGLIGIBLE))
            if errors.max() < _GOAL or not refine or self._panels == _PANELS[-1]:
                return float(errors.max())
            self._panels = min(each for each in _PANELS if each > self._panels)
            self._kept.clear()

    @cached_property
    def _cost(self) -> float:
        """The number of operations in one evaluation of the weight."""
        nodes = [node for node in ordered(self.closure.outputs[:1]) if "x" in node.inputs]
        return sum(node.size for node in nodes) * _NESTED ** any(map(is_integral, nodes)) + 1

    @cached_property
    def _only_table(self) -> Cumulative:
        error, table = self._compare([], 1, refine=True), self._table([], 1)
        table.totals[error > TOLERANCE] = np.nan
        return table

    def _table(
        self, arguments: Sequence[np.ndarray], count: int, more: np.ndarray | None = None
    ) -> Cumulative:
        _, *cuts = self.closure(np.zeros(count), arguments, np.arange(count))
        more = _even_cuts(self._panels, 0.5) if more is None else more
        places = np.column_stack([*cuts, np.tile(more, (count, 1))])
        limits = places[:, :2] if self.limited else None
        return integrate(
            lambda s, rows: self.closure.first(s, arguments, rows), places, limits, self._jumps
        )

    def _lookup(
        self, query: Callable, x: np.ndarray, arguments: Sequence[np.ndarray], keep: bool = False
    ) -> np.ndarray:
        if not arguments:
            return query(self._only_table, x, np.zeros(len(x), int))
        distinct, first, rows = np.unique(
            _flat(arguments), axis=0, return_index=True, return_inverse=True
        )
        answers, rows = np.empty(len(x)), rows.ravel()
        for table, places in self._tables(distinct, [each[first] for each in arguments], keep):
            part = places[rows] >= 0
            answers[part] = query(table, x[part], places[rows[part]])
        return answers

    def _tables(
        self, distinct: np.ndarray, arguments: Sequence[np.ndarray], keep: bool
    ) -> Iterator[tuple[Cumulative, np.ndarray]]:
        """Tables, each with its row for each row of the arguments, or -1."""
        keys = [row.tobytes() for row in distinct] if keep else []
        left = np.ones(len(distinct), bool)
        for table, known in list(self._kept) if keep else ():
            places = np.where(left, [known.get(key, -1) for key in keys], -1)
            if (places >= 0).any():
                left &= places < 0
                yield table, places
        step = _CHUNK_ROWS * (8 if self.limited else 1)
        for start in range(0, len(new := np.flatnonzero(left)), step):
            chosen, places = new[start : start + step], np.full(len(left), -1)
            places[chosen] = np.arange(len(chosen))
            table = self._table([array[chosen] for array in arguments], len(chosen))
            if keep:
                self._kept.append((table, {keys[row]: places[row] for row in chosen}))
            yield table, places

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": deque(maxlen=_KEPT)}


def _even_cuts(count: int, offset: float) -> np.ndarray:
    return ndtri((np.arange(count) + offset) / max(count, 1))


def _flat(arguments: Sequence[np.ndarray]) -> np.ndarray:
    return np.column_stack([array.reshape(len(array), -1) for array in arguments])


def _extreme_rows(arguments: Sequence[np.ndarray]) -> np.ndarray:
    """The first row, and those that hold the minimum or maximum of the most arguments."""
    flat = np.nan_to_num(_flat(arguments))
    rows, counts = np.unique([0, *flat.argmin(axis=0), *flat.argmax(axis=0)], return_counts=True)
    middling = np.linspace(0, len(flat) - 1, _MAX_ROWS).astype(int)
    chosen = dict.fromkeys([*rows[np.argsort(-counts, kind="stable")], *middling])
    return np.array([*chosen][:_MAX_ROWS])


def signs_only(condition: Node) -> Node:
    """A cheaper form of a condition that tests only whether its integrals are zero."""

    def rule(node: Node, _: Node) -> Node:
        if not (is_normalization(node) and node.inputs):
            return node
        return call(node.detail.reference.sign, node.args, loop=node.loop)

    return rewrite([condition], rule)[0]


def largest_error(nodes: Sequence[Node], inputs: Inputs, count: int, refine: bool) -> float:
    """The largest relative error of the integrals in `nodes`, after refining if `refine`."""
    errors = [0.0]

    def check(integral: Integral, *arrays: np.ndarray) -> np.ndarray:
        if isinstance(integral.reference, Normalization) and not integral.direct:
            arguments = arrays[1 : 1 + len(integral.reference.closure.arguments)]
            errors.append(integral.reference.error(arguments, refine))
        elif integral.inputs:
            errors.append(_rule_error(integral.rule, arrays[-len(integral.inputs) :], refine))
        return np.zeros(len(arrays[0]))

    checks = [
        call(partial(check, node.detail), node.args, loop=node.loop)
        for node in filter(is_integral, ordered(merge_duplicates(nodes)))
        if (node.inputs or node.axes) and node.args and node.inputs <= inputs.keys()
    ]
    if checks:  # together, since their arguments share much
        Interpreter(checks)(inputs, count)
    return max(errors)


def _rule_error(rule: Rule, arrays: Sequence[np.ndarray], refine: bool) -> float:
    """As `Normalization.error`."""
    rows, inner = _extreme_rows(arrays), 0.0
    arrays = [each[rows] for each in arrays]
    if rule.nested:
        edges = rule.edges_at(arrays)
        known = np.ma.masked_invalid(edges.clip(edges[:, :1], edges[:, 1:2]))
        x = known.min(axis=1) + known.ptp(axis=1) * np.random.default_rng(0).random(len(rows))
        given = dict(zip(rule.inputs, arrays, strict=True)) | {VARIABLE: x.filled(0)}
        inner = largest_error([rule.body], given, len(rows), refine)
        arrays = [each[:1] for each in arrays]
    fewest = 256 // 16 ** min(2, nesting(rule.integrand))
    while True:
        ours, theirs = rule(arrays), rule(arrays, max(fewest, 4 * rule.pieces), 0.382)
        gaps, scales = abs(ours - theirs), np.maximum(abs(ours), abs(theirs))
        if rule.signed and (gaps > _GOAL * scales).any():  # its parts may cancel
            modulus = replace(rule, integrand=abs(rule.integrand))
            scales = np.fmax(scales, modulus(arrays))
        error = float(np.nan_to_num(gaps / (scales + _NEGLIGIBLE)).max())
        if error < _GOAL or not refine or rule.pieces >= _MAX_PIECES:
            return max(inner, error)
        rule.refinement = min(_MAX_PIECES, 8 * rule.pieces)
