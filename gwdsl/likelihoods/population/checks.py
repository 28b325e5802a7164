"""Checks of the hierarchical likelihood, on draws from the hyper-prior."""

import numpy as np

from gwdsl.distributions.draws import UNDEFINED, Draws, affordable
from gwdsl.distributions.prior import Prior, Values
from gwdsl.errors import error, listing
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.graph.costs import affordable_points
from gwdsl.graph.nodes import Node
from gwdsl.graph.sample_sum import SampleEvaluator
from gwdsl.likelihoods.population import rate
from gwdsl.likelihoods.population.catalog import Catalog
from gwdsl.likelihoods.population.model.draws import cycled, evaluate, unnormalized

COSTLY_DRAWS = 8  # for a condition that contains an integral
_FIRST_SAMPLES = 16  # of each event: enough to show that most events are possible
_LAST_TRIES = 50_000


def why_no_rate(catalog: Catalog, log_volume: Node | None, draws: Draws) -> tuple[str, str] | None:
    if catalog.is_conditional:
        hint = (
            "to measure a rate, observe the data in a line such as hosts.z ~ Normal(redshift, 0.01)"
        )
        return "each event has a population or a selection of its own", hint
    further = rate.log_volume(catalog.population, 10 * rate.Z_LOCAL)
    if further is None:
        return "the population has no redshift of its own", "give it a line for redshift"
    if log_volume is None:
        return "the observing time is not known", "write Catalog(..., time = 1 yr)"
    # Integrals cancel, unless the redshifts depend on another variable.
    change = further - log_volume
    few = min(COSTLY_DRAWS, draws.count, affordable_points(change))
    tries = (unnormalized(change), draws.count), (change, few)
    if not any((abs(draws.of(node, count)) < 1e-3).all() for node, count in tries):
        hint = "build the redshifts on UniformSourceFrame(0, ...)"
        return "the density of sources has no limit at redshift 0", hint
    return None


def refuse_unexplained(catalog: Catalog, prior: Prior, draws: Draws, certain: np.ndarray) -> None:
    """The events that are `certain` to be signals must be possible under the population."""
    events, node = catalog.events, unnormalized(catalog.log_weight)
    log_weight = SampleEvaluator([node], frozenset(events.columns))
    sizes, left = np.diff(events.bounds), np.arange(len(catalog.names))

    def samples_of(groups: np.ndarray, limit: int) -> tuple[np.ndarray, np.ndarray]:
        counts = np.minimum(sizes[groups], limit)
        rows = [events.bounds[g] + np.arange(n) for g, n in zip(groups, counts, strict=True)]
        return np.concatenate(rows), np.repeat(groups, counts)

    for row in [*range(min(8, draws.count)), *range(0, draws.count, 4)]:
        rows, owners = samples_of(left, _FIRST_SAMPLES if row < 8 else sizes.max())
        point = rows_of(draws.values, slice(row, row + 1))
        (logs,) = log_weight(rows_of(events.columns, rows), point)
        if not (logs < np.inf).all():
            name = catalog.names[owners[np.argmin(logs < np.inf)]]
            where = draws.describe(row, node.inputs & draws.values.keys())
            message = f"the population's density is infinite or NaN for {name} {where}"
            raise error(message, UNDEFINED)
        if not len(left := np.setdiff1d(left[certain[left]], owners[logs > -np.inf])):
            return
    rng = np.random.default_rng(0)
    points = cycled(prior.draw(affordable(prior.graphs, _LAST_TRIES, 2**23), rng), _LAST_TRIES)
    for group in left.tolist():
        rows = rng.integers(events.bounds[group], events.bounds[group + 1], _LAST_TRIES)
        logs = evaluate(node, points | rows_of(events.columns, rows), _LAST_TRIES)
        if not (logs > -np.inf).any():
            if (related := catalog.population.related) and _has_density(catalog, points, rows):
                ends = _spans(catalog, group, related)
                raise error(
                    f"no sample of {catalog.origins[group]} supports the relation for "
                    f"{listing(related)}, anywhere in the hyper-prior: they have {ends}",
                    "check the relation and its units, or widen its hyper-priors",
                )
            spans = _spans(catalog, group, catalog.frame)
            raise error(
                f"no point of the hyper-prior can explain {catalog.origins[group]}: the "
                f"population is zero at all its samples, which have {spans}",
                "widen the population or its hyper-priors, or leave this event out",
            )


def _spans(catalog: Catalog, group: int, names: tuple[str, ...]) -> str:
    """The range of each variable, in one event's samples."""
    own = slice(*catalog.events.bounds[group : group + 2])
    columns = {name: catalog.events.columns[f"@{name}"][own] for name in names}
    return listing([f"{name} {x.min():.3g} to {x.max():.3g}" for name, x in columns.items()])


def _has_density(catalog: Catalog, points: Values, rows: np.ndarray) -> bool:
    """Whether the population alone, without its relations, allows any of these samples."""
    node = unnormalized(catalog.population.log_density_over(catalog.frame))
    logs = evaluate(node, points | rows_of(catalog.events.columns, rows), len(rows))
    return bool((logs > -np.inf).any())
