"""What a run says of each event: its ln L, its leave-one-out value, and where it belongs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.distributions.weights import pareto_k
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.graph.functions import exp, where
from gwdsl.graph.groups import by_group
from gwdsl.graph.nodes import Node
from gwdsl.graph.sample_sum import SampleEvaluator, SampleSum
from gwdsl.likelihoods.population.catalog import Catalog
from gwdsl.likelihoods.population.model.coordinates import events, expand
from gwdsl.likelihoods.population.model.density import Subpopulations
from gwdsl.likelihoods.population.predictive.distributions import in_frame, one_by_one
from gwdsl.likelihoods.population.recycling.relations import with_estimates

_POINTS, _DRAWS = 120, 48  # of the hyper-posterior; and of each event's samples at each
_REFITS, _COMPARED_AT = 3, 4


def leave_one_out(log_factors: np.ndarray) -> dict[str, list[float]]:
    """From ln (L / L without the event), of shape (posterior samples, events).

    ln Z - ln Z_without = -ln ⟨L_without / L⟩ over the posterior, which is reliable only if the
    Pareto k of those ratios is below 0.7 (Vehtari, Gelman & Gabry 2017, arXiv:1507.04544).
    """
    ratios = np.exp((lowest := log_factors.min(axis=0)) - log_factors)
    means = ratios.mean(axis=0)
    # Samples that were drawn twice would look like ties in the tail.
    shapes = [pareto_k(-np.unique(x)) if np.ptp(x) > 1e-9 else 0.0 for x in log_factors.T]
    return {
        "log_likelihood": log_factors.mean(axis=0).tolist(),
        "leave_one_out": (lowest - np.log(means)).tolist(),
        "leave_one_out_error": (ratios.std(axis=0) / means / np.sqrt(len(ratios))).tolist(),
        "pareto_k": np.minimum(shapes, 10).tolist(),
    }


def memberships(
    catalog: Catalog, sums: SampleSum, points: Values, count: int
) -> dict[str, list[float]]:
    """Each event's posterior probability of each component of a mixture, if it is a signal."""
    if not (shares := _shares(catalog)):
        return {}
    samples, size = in_frame(catalog, sums), len(catalog.names)
    evaluate = SampleEvaluator([*shares.values()], frozenset(catalog.events.columns))
    rng, found = np.random.default_rng(0), []
    for point in one_by_one(points, min(count, _POINTS)):
        with np.errstate(invalid="ignore"):
            weights = samples.weights(point)[: catalog.events.bounds[-1]]
        lost = np.isnan(weights[catalog.events.bounds[:-1]])  # which only a noise event may be
        levels = np.arange(size)[:, None] + (np.arange(_DRAWS) + rng.uniform(0.01, 0.99)) / _DRAWS
        cdf = np.where(np.isnan(weights), catalog.events.base_weights, weights).cumsum()
        rows = np.searchsorted(cdf, levels.ravel())
        values = np.reshape(
            evaluate(rows_of(catalog.events.columns, rows), point), (-1, size, _DRAWS)
        )
        found.append(np.where(lost, np.nan, values.mean(axis=2)))
    means = np.ma.masked_invalid(found).mean(axis=0).filled(0)
    return dict(zip(shares, means.tolist(), strict=True))


def _shares(catalog: Catalog) -> dict[str, Node]:
    """Each component's part of the density at a sample."""
    population = catalog.population
    if isinstance(population, Subpopulations):
        logs = [replace(catalog, population=part).log_weight for part in population.parts]
        triples = zip(population.labels, population.fractions, logs, strict=True)
        return {name: where(f > 0, f * exp(x - catalog.log_weight), 0) for name, f, x in triples}
    given, (block,) = events(catalog.frame), population.blocks
    return {
        f"{', '.join(line.names)}: {number}": by_group(
            expand(block.expanded(exp(each)), given, block.cosmology)
        )
        for line in block.lines
        for number, each in enumerate(line.log_shares, 1)
    }


def estimate_errors(catalog: Catalog, points: Values, count: int) -> Mapping[str, Any]:
    """The error in each event's ln L that its density estimate causes, if there are relations.

    It is the r.m.s. change under estimates of the next degree, fitted to bootstrap samples.
    """
    if not (related := catalog.population.related):
        return {}
    chosen = rows_of(points, slice(min(count, _COMPARED_AT)))

    def integrals(samples: Any, raised: int) -> np.ndarray:
        sums = SampleSum(catalog.log_weight_for(raised), samples.columns, samples.bounds)
        return sums(*(chosen[each.detail] for each in sums.parameters))[:, : sums.groups]

    rng, own = np.random.default_rng(0), (catalog.events, catalog.frame, related, catalog.origins)
    with np.errstate(all="ignore"):
        refitted = [integrals(with_estimates(*own, 1, rng), 1) for _ in range(_REFITS)]
        changes = np.ma.masked_invalid(np.concatenate(refitted - integrals(catalog.events, 0)))
    return {"density_estimate_error": np.sqrt((changes**2).mean(axis=0)).filled(0).tolist()}
