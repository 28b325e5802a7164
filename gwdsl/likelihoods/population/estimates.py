"""The Monte Carlo integrals of a catalogue's likelihood, and their variances."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.graph.functions import add_all, exp, log_sum_exp, maximum, sqrt, where
from gwdsl.graph.linear import renamed
from gwdsl.graph.nodes import Axis, Node, constant, spread, take, total
from gwdsl.graph.sample_sum import SAMPLE_WEIGHT, SampleSum
from gwdsl.likelihoods.population.catalog import DRAWN_SAMPLES, Catalog
from gwdsl.likelihoods.population.model.draws import count_of
from gwdsl.likelihoods.population.recycling.sample_weights import Recycled

_CORRELATED_AT = 3  # draws of the hyper-prior


class Estimates(NamedTuple):
    """Monte Carlo integrals, and their relative variances."""

    log_events: Node  # for each event
    event_variances: Node
    event_counts: Node  # effective sample sizes
    log_detectable: Node  # for each event too, if each has its own
    detectable_variance: Node  # then of the mean of their logarithms
    log_volume: Node | None
    # ln of a factor that the events' integrals and μ both lack, since it cancels between them.
    log_cancelled: Node


@dataclass(frozen=True, eq=False)
class Estimator:
    catalog: Catalog
    log_volume: Node | None

    @cached_property
    def sums(self) -> list[SampleSum]:
        """Over the events and each run's found injections; and any further one for p_det."""
        catalog, detectable = self.catalog, self.catalog.log_detectable
        injected = (catalog.for_each(catalog.completed(each)) for each in catalog.sampled.values())
        samples = Recycled.joined([catalog.events, *injected])
        scalars = tuple(node for node in (self.log_volume, detectable) if isinstance(node, Node))
        sums = SampleSum(catalog.log_weight, samples.columns, samples.bounds, scalars)
        return [sums, detectable] if isinstance(detectable, SampleSum) else [sums]

    def of(self, sums: Sequence[SampleSum]) -> Estimates:
        """From `sums`, or from compiled forms of them."""
        nodes = [each.node() for each in sums]
        return self.of_nodes(nodes, sums[0].scalars_in(nodes[0]), constant(0.0))

    def of_nodes(
        self, nodes: Sequence[Node], scalars: Sequence[Node], cancelled: Node
    ) -> Estimates:
        """`nodes` and `scalars` are the values of `sums`."""
        catalog, samples, each = self.catalog, self.sums[0], self.catalog.axis
        logs, squares, shared = _entries(nodes[0], samples, 0, each)
        # Σ a² (w / mean - 1)², the variance of a weighted mean; it is Σw²/(Σw)² - 1/n for equal a.
        own = np.add.reduceat(catalog.events.base_weights**2, samples.bounds[: each.size])
        even = constant(own, each)
        weighted = SAMPLE_WEIGHT in samples.columns
        variances = maximum(squares - 2 * shared + even if weighted else squares - even, 0)
        counts = where(logs > -inf, 1 / squares, 0)
        log_volume = None if self.log_volume is None or not scalars else scalars[0]
        return Estimates(
            logs, variances, counts, *self._selection(nodes, scalars), log_volume, cancelled
        )

    def _selection(self, nodes: Sequence[Node], scalars: Sequence[Node]) -> tuple[Node, Node]:
        """ln μ and its variance. The runs' variances add, with the squares of their parts of μ."""
        catalog, count = self.catalog, len(self.catalog.names)
        axis, step = (catalog.axis, count) if catalog.is_conditional else (None, 1)
        sampled = [
            (0, count + i * step, run.generated or 1) for i, run in enumerate(catalog.sampled)
        ]
        sampled += [(1, 0, DRAWN_SAMPLES)] * (len(nodes) > 1)
        parts = [
            _entries(nodes[which], self.sums[which], first, axis) for which, first, _ in sampled
        ]
        exact = scalars[-1:] if isinstance(catalog.log_detectable, Node) else []
        log_mu, terms = log_sum_exp([*(part[0] for part in parts), *exact]), []
        for (which, first, generated), (own, squares, _) in zip(sampled, parts, strict=True):
            share = constant(1.0) if own is log_mu else where(own > -inf, exp(own - log_mu), 0)
            if axis is None:
                terms.append(share**2 * (squares - 1 / generated))
                continue
            # The events' μ share their injections, which correlates them.
            other, errors = Axis("#other event", count), share * sqrt(squares)
            overlaps = constant(self._overlaps[which, first], axis, other)
            together = total(errors * total(overlaps * renamed(errors, axis, other), other), axis)
            terms.append(
                (together - total(spread(share, (axis,)), axis) ** 2 / generated) / count**2
            )
        return log_mu, maximum(add_all(terms), 0)

    @cached_property
    def _overlaps(self) -> dict[tuple[int, int], np.ndarray]:
        """Σ w w' / √(Σw² Σw'²) for each pair of events, over each set of injections.

        It changes little with the hyper-parameters, so it is averaged over a few draws of them.
        """
        draws, count, found = self.catalog.draws, len(self.catalog.names), {}
        points = [
            rows_of(draws, slice(i, i + 1)) for i in range(min(_CORRELATED_AT, count_of(draws)))
        ]
        for which, each in enumerate(self.sums):
            for first in range(0 if which else count, each.groups, count):
                start, end = each.bounds[[first, first + count]]
                part = SampleSum(
                    each.log_weight, rows_of(each.columns, slice(start, end)), each.bounds
                )
                with np.errstate(all="ignore"):
                    logs = [part.log_weights(point).reshape(count, -1) for point in points]
                    rows = [np.exp(x - x.max(axis=1, keepdims=True)) for x in logs]
                    units = [x / np.linalg.norm(x, axis=1, keepdims=True) for x in rows]
                products = np.ma.masked_invalid([x @ x.T for x in units])
                found[which, first] = products.mean(axis=0).filled(1)
        return found


def _entries(node: Node, sums: SampleSum, first: int, axis: Axis | None) -> list[Node]:
    """The three sums of the group `first`, or of as many groups from it as `axis` has places."""
    rows = first + (np.arange(axis.size) if axis else np.array(0))
    places = (constant(rows + k * sums.groups, *filter(None, [axis]), kind="int") for k in range(3))
    return [take(node, node.axes[0], each) for each in places]
