"""A mixture with one component for each row of a table, or for each of one event's rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

from gwdsl.distributions.base import Distribution, Univariate
from gwdsl.distributions.families.normal_grids import CELLS, NormalGrid, normal_grids
from gwdsl.distributions.inversion import invert
from gwdsl.distributions.reweighting.reweighted import Reweighted
from gwdsl.graph.functions import add_all, clip, exp, log, maximum, minimum, reduced, where
from gwdsl.graph.groups import Groups
from gwdsl.graph.linear import recurrence
from gwdsl.graph.nodes import Axis, Node, constant, spread, take, total
from gwdsl.graph.passes.rewriting import picked

_FEW = 8  # rows in a group, which cost less to sum than to put on a grid


@dataclass(frozen=True, eq=False)
class JointRows(Distribution):
    """p(x) = Σ w_j p_j(x) / Σ w_j, over the rows j of a group."""

    weights: Node
    component: Distribution  # whose arguments run along the rows
    groups: Groups

    @property
    def size(self) -> int:
        return self.component.size

    def conditional(self, previous: Sequence[Node]) -> Univariate:
        weights = self.weights * exp(self.component.joint_log_density(previous))
        return Rows(weights, self.component.conditional(previous), self.groups)

    def possible(self) -> Node:
        return self.groups.total(self._present) > 0

    @cached_property
    def _present(self) -> Node:
        return where(self.component.possible(), self.weights, 0)

    def joint_log_density(self, values: Sequence[Node]) -> Node:
        terms = self._present * exp(self.component.joint_log_density(values))
        whole = self.groups.total(self._present)
        return where(
            whole > 0, log(self.groups.total(where(self._present > 0, terms, 0)) / whole), -inf
        )


@dataclass(frozen=True, eq=False)
class Rows(Univariate):
    """`JointRows`, of one variable."""

    weights: Node
    component: Univariate
    groups: Groups

    gaps = True

    @property
    def discrete(self) -> bool:
        return self.component.discrete

    @cached_property
    def present(self) -> Node:
        return spread(where(self.component.exists(), self.weights, 0), (self.groups.axis,))

    @cached_property
    def _whole(self) -> Node:
        return self.groups.total(self.present)

    @cached_property
    def grids(self) -> list[NormalGrid]:
        """The same density on grids, if the rows are many, fixed and normal."""
        if self.groups.largest <= _FEW:
            return []
        return normal_grids(self.present, self.component, self.groups)

    def mean(self, value: Node) -> Node:
        """Of a value for each row."""
        return self.groups.total(where(self.present > 0, self.present * value, 0)) / self._whole

    def exists(self) -> Node:
        return self._whole > 0

    def support(self) -> tuple[Node, Node]:
        low, high = self.component.support()
        return reduced(minimum, low, self.groups.axis), reduced(maximum, high, self.groups.axis)

    def breakpoints(self) -> list[Node]:
        return self.component.breakpoints()

    def split_points(self) -> list[Node]:
        return self.component.split_points()

    def _log_density(self, x: Node) -> Node:
        # A catalogue has many samples, and can afford only a few operations on each.
        if any(name.startswith("@") for name in x.inputs) and self.grids:
            return log(maximum(add_all(grid.density(x) for grid in self.grids), 0))
        return log(self.mean(exp(self.component.log_density(x))))

    def _cdf(self, x: Node) -> Node:
        return self.mean(self.component.cdf(x))

    def _sf(self, x: Node) -> Node:
        return self.mean(self.component.sf(x))

    def between(self, low: Node, high: Node) -> Node:
        return self.mean(self.component.between(low, high))

    def _quantile(self, p: Node, q: Node) -> Node:
        own, axis = self.component.quantile(p, q), self.groups.own_axis
        ends = (
            reduced(join, self.groups.own(where(self.present > 0, own, absent), absent), axis)
            for join, absent in ((minimum, inf), (maximum, -inf))
        )
        return invert(self, p, q, *ends)

    def drawn(self, pick: Node, of_component: Callable[[Univariate], Node]) -> Node:
        """`of_component`, at the row that the uniform variate `pick` selects."""
        place = _selected(self.groups.own(self.present, 0), self.groups.own_axis, pick)[0]
        return picked(of_component(self.component), self.groups.axis, self.groups.row(place))


def _selected(masses: Node, axis: Axis, share: Node) -> tuple[Node, Node]:
    """The place at which the masses reach this share of their sum, and how far into it."""
    reached, goal = recurrence(1.0, masses, axis), share * total(masses, axis)
    place = clip(total((reached < goal) | (reached <= 0), axis), 0, axis.size - 1)
    return place, clip(1 - (take(reached, axis, place) - goal) / take(masses, axis, place), 0, 1)


@dataclass(frozen=True, eq=False)
class ReweightedRows(Reweighted):
    """Z is a sum over the rows' own integrals, or else over the cells of the grids."""

    base: Rows

    @cached_property
    def _each(self) -> Reweighted:
        return Reweighted(self.base.component, self.weight, self.variable)

    @cached_property
    def _masses(self) -> list[Node]:
        return [grid.masses(self._weight_at) for grid in self.base.grids]

    @cached_property
    def normalization(self) -> Node:
        if self.base.grids:
            return add_all(total(each, *each.axes[-1:]) for each in self._masses)
        return where(self.base.exists(), self.base.mean(self._each.normalization), 0)

    @cached_property
    def as_rows(self) -> Rows:
        weights = self.base.present * self._each.normalization
        return replace(self.base, weights=weights, component=self._each)

    def _cdf(self, x: Node) -> Node:
        if not self.base.grids:
            return self.as_rows.cdf(x)
        pairs = zip(self.base.grids, self._masses, strict=True)
        below = (total(masses * grid.share_below(x), grid.cells) for grid, masses in pairs)
        return add_all(below) / self.normalization

    def _quantile(self, p: Node, q: Node) -> Node:
        if not (grids := self.base.grids):
            return self.as_rows.quantile(p, q)
        ends = min(each.edges[0] for each in grids), max(each.edges[-1] for each in grids)
        return invert(self, p, q, *map(constant, ends))


def is_mean_over_cells(node: Node) -> bool:
    """Whether it is a normalization of `ReweightedRows`, or a part of one."""
    return node.op == "sum" and node.detail.name == CELLS and bool(node.inputs)
