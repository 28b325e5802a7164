"""Posterior predictive distributions of future events, and population-informed posteriors."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from gwdsl.distributions.prior import Values
from gwdsl.errors import error
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.graph.groups import by_group
from gwdsl.graph.nodes import Node
from gwdsl.graph.sample_sum import SampleEvaluator, SampleSum
from gwdsl.likelihoods.population.catalog import Catalog
from gwdsl.likelihoods.population.model.coordinates import event, events, expand, names_in, reach
from gwdsl.likelihoods.population.recycling.sample_weights import OFFSET, Recycled
from gwdsl.likelihoods.population.selection.proposal import importance_of, propose

_SAMPLES = 2**18
_TAIL = 1e-4  # of the predictive distribution, beyond the bins at each end


@dataclass(frozen=True, eq=False)
class Weighted:
    """Samples of event variables, and their weights at any point of the hyper-parameters."""

    sample_sum: SampleSum
    node_of: Callable[[str], Node]  # a variable, from the samples' columns

    def weights(self, point: Values) -> np.ndarray:
        """The weights at one point, normalized in each group."""
        logs, bounds = self.sample_sum.log_weights(point), self.sample_sum.bounds
        sizes = np.diff(bounds)
        weights = np.exp(logs - np.repeat(np.maximum.reduceat(logs, bounds[:-1]), sizes))
        return weights / np.repeat(np.add.reduceat(weights, bounds[:-1]), sizes)

    def values(self, name: str) -> Callable[[Values], np.ndarray]:
        node, columns = self.node_of(name), self.sample_sum.columns
        evaluate = SampleEvaluator([node], frozenset(columns))
        if node.inputs <= columns.keys():
            (fixed,) = evaluate(columns, {})
            return lambda point: fixed
        return lambda point: evaluate(columns, point)[0]


def one_by_one(points: Values, count: int) -> Iterator[Values]:
    return (rows_of(points, slice(row, row + 1)) for row in range(count))


def as_recycled(catalog: Catalog, samples: Recycled) -> Weighted:
    """The events' own samples, or found injections, weighted by the population."""
    sample_sum = SampleSum(catalog.log_weight, samples.columns, samples.bounds)
    return in_frame(catalog, catalog.fused(sample_sum))


def in_frame(catalog: Catalog, sample_sum: SampleSum) -> Weighted:
    """For a sum over samples that are in the catalogue's own coordinates."""
    population, known = catalog.population, reach(catalog.frame)

    def node_of(name: str) -> Node:
        node = event(name) if name in known else population.expanded(event(name))
        return expand(node, events(catalog.frame), population.cosmology)

    return Weighted(sample_sum, node_of)


def predictive_samples(
    catalog: Catalog, names: list[str], points: Values, detected: bool
) -> Weighted:
    """Weighted samples of the population of `names`, or of its detected part."""
    probability = catalog.probability
    if detected and (catalog.is_conditional or catalog.found and probability is not None):
        message = "the detected population is known only if all events share one kind of selection"
        raise error(message, "leave out detected, or predict for one run at a time")
    if detected and catalog.found:
        return as_recycled(catalog, catalog.found)
    importance, rng = None, np.random.default_rng(0)
    if detected and probability is not None:
        population = catalog.population.marginal({*names, *names_in(probability)})
        log_weight = population.log_density_times(probability)
        importance = importance_of(population.expanded(probability), points)
    else:
        population = catalog.population.marginal({*names})
        log_weight = population.log_density
    proposal = propose(population, population.names, points, rng, importance)
    columns, log_density = proposal.draw(_SAMPLES, rng)
    order = np.argsort(next(iter(columns.values())))
    columns = rows_of(columns | {OFFSET.detail: -log_density}, order)
    sample_sum = catalog.fused(
        SampleSum(by_group(log_weight) + OFFSET, columns, np.array([0, _SAMPLES]))
    )
    return Weighted(sample_sum, lambda name: population.expanded(event(name)))


def typical_range(samples: Weighted, name: str, points: Values, count: int) -> tuple[float, float]:
    values, ends = samples.values(name), []
    for point in one_by_one(points, min(count, 16)):
        weights, x = samples.weights(point), values(point)
        ends += [x[weights > 0].min(), x[weights > 0].max()]
        inner = np.quantile(x, [_TAIL, 1 - _TAIL], weights=weights, method="inverted_cdf")
        # A bound that lies just beyond the bulk is worth including.
        ends[-2:] = np.clip(ends[-2:], *(inner + np.diff(inner) * [-0.25, 0.25]))
    return float(min(ends)), float(max(ends))


def densities(
    samples: Weighted, name: str, edges: np.ndarray, points: Values, count: int
) -> np.ndarray:
    """p(name | Λ), averaged over each bin, of shape (points, bins)."""
    values, rows, last = samples.values(name), [], None
    for point in one_by_one(points, count):
        if (own := values(point)) is not last:
            bins, last = np.searchsorted(edges[:-1], own, "right") + (own > edges[-1]), own
        rows.append(np.bincount(bins, samples.weights(point), len(edges) + 1)[1:-1])
    return np.array(rows) / np.diff(edges)


def resampled(
    samples: Weighted, names: list[str], points: Values, counts: np.ndarray, rng: Generator
) -> Values:
    """Draws of shape (groups, all counts): for each point, its count from every group.

    For an event, p(θ | all data) = ∫ p(θ | its data, Λ) p(Λ | all data) dΛ. Normalizing its weights
    at each Λ is what keeps its own data from counting twice.
    """
    values = {name: samples.values(name) for name in names}
    parts: dict[str, list[np.ndarray]] = {name: [] for name in names}
    groups = np.arange(samples.sample_sum.groups)[:, None]
    for point, count in zip(one_by_one(points, len(counts)), counts, strict=True):
        cdf = np.cumsum(samples.weights(point))
        rows = np.searchsorted(cdf, groups + rng.uniform(1e-9, 1 - 1e-9, (len(groups), count)))
        for name in names:
            parts[name].append(values[name](point)[rows])
    order = rng.permutation(counts.sum())
    return {name: np.hstack(each)[:, order] for name, each in parts.items()}
