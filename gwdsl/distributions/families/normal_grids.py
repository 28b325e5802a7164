"""A sum of many fixed normal densities, such as a galaxy catalogue, on uniform grids.

A grid's step is a quarter of its narrowest width, and eight-point Lagrange interpolation on it is
good to 2e-6 of a component's peak. A component is dropped beyond seven widths.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate

import numpy as np

from gwdsl.distributions.base import Univariate
from gwdsl.distributions.families.unbounded import Normal
from gwdsl.distributions.transformed import TruncatedNormal
from gwdsl.graph.backends.interpreter import Interpreter, value_of
from gwdsl.graph.functions import add_all, clip, exp, floor, where
from gwdsl.graph.groups import Groups
from gwdsl.graph.nodes import Axis, Node, constant, ordered, spread, take, variable
from gwdsl.graph.passes.rewriting import bind, simplify

CELLS = "~cell"  # it sorts after other axes, so that the compiled loop over it is the inner one
_STEPS, _REACH = 4, 7  # in one width; and the widths to which a component reaches
_RATIO = 3  # of the widest component on a grid to the narrowest
_STENCIL = range(-3, 5)
_MIN_CELLS, _MAX_NUMBERS, _AT_ONCE = 4096, 2**25, 2**18


def normal_grids(weights: Node, component: Univariate, groups: Groups) -> list[NormalGrid]:
    """One for each range of widths; or none, if the components are not of that kind."""
    normal = component.base if isinstance(component, TruncatedNormal) else component
    if not isinstance(normal, Normal):
        return []
    low, high = component.support()
    heights = where(weights > 0, weights * exp(-component.log_scale), 0) / math.sqrt(2 * math.pi)
    nodes = [weights, heights, normal.location, normal.scale]
    if any(n.inputs or {*n.axes} - {groups.axis} for n in nodes) or low.axes or high.axes:
        return []
    shares, peaks, means, widths = (value_of(spread(n, (groups.axis,))) for n in nodes)
    if not np.isfinite(peaks).all() or not (used := shares > 0).any():
        return []
    peaks = peaks / np.maximum(np.bincount(groups.of_row, shares), 1e-300)[groups.of_row]
    levels = np.floor(np.log(widths / widths[used].min()) / math.log(_RATIO))
    bounds, grids = (float(value_of(low)), float(value_of(high))), []
    for level in np.unique(levels[used]):
        rows = np.flatnonzero(used & (levels == level))
        grids.append(NormalGrid(groups, rows, peaks[rows], means[rows], widths[rows], bounds))
    # A component whose mean is far outside its bounds has its probability past the grid's reach.
    outside = (np.maximum(bounds[0] - means, means - bounds[1]) > 2 * widths) & used
    large = sum(each.size for each in grids) * groups.count > _MAX_NUMBERS
    return [] if large or outside.any() else grids


@dataclass(frozen=True, eq=False)
class NormalGrid:
    groups: Groups
    rows: np.ndarray
    peaks: np.ndarray  # the densities at the means
    means: np.ndarray
    widths: np.ndarray
    bounds: tuple[float, float]

    @cached_property
    def _step(self) -> float:
        return self.widths.min() / _STEPS

    @cached_property
    def _reach(self) -> int:
        return math.ceil(_REACH * self.widths.max() / self._step)

    @cached_property
    def _start(self) -> float:
        return self.means.min() - (self._reach + len(_STENCIL) + 1) * self._step

    @cached_property
    def size(self) -> int:
        return int(np.ptp(self.means) / self._step) + 2 * (self._reach + len(_STENCIL) + 2)

    @cached_property
    def _values(self) -> Node:
        """The density at each node, for one group after another."""
        offsets, sums = (
            np.arange(-self._reach, self._reach + 1),
            np.zeros(self.groups.count * self.size),
        )
        places = (self.means - self._start) / self._step
        first = self.groups.of_row[self.rows] * self.size + (nearest := places.round().astype(int))
        order = np.argsort(first)  # so that each part adds to a short stretch
        for part in np.array_split(order, 1 + len(order) * len(offsets) // _AT_ONCE):
            if part.size:
                z = ((nearest - places)[part, None] + offsets) * (
                    self._step / self.widths[part, None]
                )
                start = first[part[0]] - self._reach
                terms = self.peaks[part, None] * np.exp(-0.5 * z * z)
                added = np.bincount((first[part, None] + offsets - start).ravel(), terms.ravel())
                sums[start : start + len(added)] += added
        return constant(sums, Axis("#grid", len(sums)))

    def density(self, x: Node, key: Node | None = None) -> Node:
        """These components' part of the density of the group `key`."""
        key = self.groups.key if key is None else key
        place = (x - self._start) / self._step
        # A NaN fails the comparison, so no index can leave the array.
        place = where(place > -_STENCIL[0], clip(place, 0, self.size - len(_STENCIL)), -_STENCIL[0])
        cell = floor(place)
        gaps = [place - cell - each for each in _STENCIL]
        before = [*accumulate(gaps, Node.__mul__, initial=constant(1.0))]
        after = [*accumulate(gaps[:0:-1], Node.__mul__, initial=constant(1.0))][::-1]
        first, (axis,) = key * self.size + cell, self._values.axes
        return add_all(
            take(self._values, axis, first + own) * (left * right)
            * (1 / math.prod(own - other for other in _STENCIL if other != own))
            for own, left, right in zip(_STENCIL, before, after, strict=False)
        )  # fmt: skip

    @cached_property
    def edges(self) -> np.ndarray:
        """Of the cells for integrals."""
        low = max(self.bounds[0], (self.means - _REACH * self.widths).min())
        high = min(self.bounds[1], (self.means + _REACH * self.widths).max())
        return np.linspace(low, high, max(_MIN_CELLS, int((high - low) / self._step)) + 1)

    @cached_property
    def cells(self) -> Axis:
        return Axis(CELLS, len(self.edges) - 1)

    @cached_property
    def _masses(self) -> Node:
        """Of each group's cells."""
        middles, key = constant((self.edges[1:] + self.edges[:-1]) / 2, self.cells), variable("key")
        keys, axis = np.arange(count := self.groups.count, dtype=float), Axis("#group", count)
        (densities,) = Interpreter(simplify([self.density(middles, key)]))({"key": keys}, count)
        table = constant(densities.clip(0) * (self.edges[1] - self.edges[0]), axis, self.cells)
        return take(table, axis, self.groups.key)

    def masses(self, weight: Callable[[Node], Node]) -> Node:
        """∫ density × weight over each cell, from the weight at the cell's two edges.

        Where a comparison in the weight changes its outcome, each edge stands for its own side.
        """
        axis = Axis("~edge", len(self.edges))
        x = variable(f"#edge{id(self)}")
        whole, at_edges = weight(x), {x.detail: constant(self.edges, axis)}

        def sides(node: Node) -> list[Node]:
            places, values = np.arange(self.cells.size), bind(node, at_edges)
            return [
                take(values, axis, constant(places + i, self.cells, kind="int")) for i in (0, 1)
            ]

        tests = (n for n in ordered([whole]) if n.op in ("less", "less_equal") and not n.axes)
        gaps = (sides(n.args[0] - n.args[1]) for n in tests if x.detail in n.inputs)
        share = reduce(
            lambda rest, gap: where(_crosses(*gap), gap[0] / (gap[0] - gap[1]), rest),
            gaps,
            constant(0.5),
        )
        left, right = sides(whole)
        # The weight may be singular on the outermost edges, as a power of the redshift is at zero.
        left, right = (
            where(abs(left) < math.inf, left, right),
            where(abs(right) < math.inf, right, left),
        )
        mean = where((left < 0) | (right < 0), math.nan, share * left + (1 - share) * right)
        return where(self._masses > 0, self._masses * mean, 0)

    def share_below(self, x: Node) -> Node:
        """The part of each cell that lies below x."""
        return clip(
            (x - constant(self.edges[:-1], self.cells)) / (self.edges[1] - self.edges[0]), 0, 1
        )


def _crosses(left: Node, right: Node) -> Node:
    return (left * right < 0) & (abs(left - right) < math.inf)
