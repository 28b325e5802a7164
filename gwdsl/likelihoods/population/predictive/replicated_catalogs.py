"""Posterior predictive checks: the observed catalogue, and replicas from the fitted population.

For each posterior sample Λ, each event gives one value from its posterior under π(θ | Λ), and as
many values are drawn from the detected part of that population.
"""

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.errors import error
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.graph.nodes import Node, ordered
from gwdsl.graph.sample_sum import SampleSum
from gwdsl.likelihoods.population.catalog import Catalog
from gwdsl.likelihoods.population.model.coordinates import event
from gwdsl.likelihoods.population.model.draws import evaluate
from gwdsl.likelihoods.population.predictive.distributions import (
    Weighted,
    as_recycled,
    in_frame,
    one_by_one,
)
from gwdsl.likelihoods.population.predictive.marginal_densities import AdaptiveGrid
from gwdsl.likelihoods.population.recycling.sample_weights import OFFSET

_LATTICES = (2039, 8191, 32_749, 131_071)  # primes
_MAX_RANKS = 200


def replicas(
    catalog: Catalog,
    log_likelihood: Node,
    grid: AdaptiveGrid,
    points: Values,
    count: int,
    rng: np.random.Generator,
) -> dict[str, Values]:
    """For each variable, `observed` and `predicted` of shape (points, ranks), in rising order.

    `share` is the fraction of the catalogue up to each rank.
    """
    population, size = catalog.population, len(catalog.names)
    own = _likelihood_samples(catalog, log_likelihood)
    if not catalog.found:
        detected = _lattice(catalog, grid, points)
    else:
        detected = own if len(catalog.runs) == 1 else as_recycled(catalog, catalog.found)
    # The events' groups come first, and any injections' last.
    sides = (own, np.arange(size)), (detected, np.full(size, detected.sample_sum.groups - 1))
    chosen, effective = np.empty((2, count, size), int), np.empty(count)
    for row, point in enumerate(one_by_one(points, count)):
        for side, (samples, groups) in enumerate(sides):
            if side == 0 or samples is not own:
                cdf = np.cumsum(weights := samples.weights(point))
            chosen[side, row] = np.searchsorted(cdf, groups + rng.uniform(1e-9, 1 - 1e-9, size))
        effective[row] = 1 / np.sum(weights[detected.sample_sum.bounds[-2] :] ** 2)
    if not np.median(effective) >= size:
        raise error("the detected population has fewer effective samples than there are events")

    ranks = np.unique(np.linspace(0, size - 1, _MAX_RANKS).round().astype(int))
    found = {name: {"share": (ranks + 1) / size} for name in population.names}
    needed = {n for each in (own, detected) for name in found for n in each.node_of(name).inputs}
    repeated = {name: x.repeat(size, axis=0) for name, x in points.items() if name in needed}
    for key, samples, rows in zip(("observed", "predicted"), (own, detected), chosen, strict=True):
        inputs = repeated | rows_of(samples.sample_sum.columns, rows.ravel())
        for name, group in found.items():
            values = evaluate(samples.node_of(name), inputs, rows.size)
            group[key] = np.sort(values.reshape(rows.shape))[:, ranks]
    return found


def _likelihood_samples(catalog: Catalog, log_likelihood: Node) -> Weighted:
    """The likelihood's own sum over the samples, which is already compiled."""
    sums = (node.detail for node in ordered([log_likelihood]) if node.op == "sample_sum")
    return in_frame(catalog, next(s for s in sums if s.log_weight is catalog.log_weight))


def _lattice(catalog: Catalog, grid: AdaptiveGrid, points: Values) -> Weighted:
    """The smallest lattice, weighted by p_det, whose effective size far exceeds the events'."""
    assert catalog.probability is not None
    population = catalog.population
    log_weight = population.log_density_times(catalog.probability)
    for count in _LATTICES:
        columns, volumes = grid.lattice(population.names, count)
        columns[OFFSET.detail] = np.log(volumes)
        samples = Weighted(SampleSum(log_weight + OFFSET, columns, np.array([0, count])), event)
        weights = samples.weights(next(one_by_one(points, 1)))
        if 1 / (weights @ weights) > 10 * len(catalog.names):
            break
    return samples
