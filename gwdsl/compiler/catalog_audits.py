"""Checks of populations and catalogues, on draws from the hyper-prior."""

from dataclasses import replace

import numpy as np

from gwdsl.compiler.draws import UNDEFINED, Draws, check_condition
from gwdsl.compiler.scope import Scope
from gwdsl.distributions.prior import Prior, Values
from gwdsl.errors import Place, fault, listing
from gwdsl.graph.integrals import is_integral
from gwdsl.graph.interpreter import rows_of
from gwdsl.graph.nodes import ordered
from gwdsl.graph.sweep import SampleEvaluator
from gwdsl.likelihoods.population import rate
from gwdsl.likelihoods.population.catalog import Catalog
from gwdsl.likelihoods.population.coordinates import names_in
from gwdsl.likelihoods.population.coverage import overreach
from gwdsl.likelihoods.population.drawing import draw_roughly, evaluate, unnormalized
from gwdsl.likelihoods.population.term import CatalogTerm

_COSTLY_DRAWS = 8  # for a condition that holds an integral
_FIRST_SAMPLES = 16  # of each event, which are enough to show that most are possible
_LAST_TRIES = 50_000


def try_populations(draws: Draws, trusted: set[str], scope: Scope) -> set[str]:
    """Try the conditions of each population. Return the parameters that are in no failed one."""
    for population, conditions in scope.populations.values():
        if not {n for n in population.log_density.inputs if not n.startswith("@")} <= trusted:
            continue
        drawn: Values = {}
        for condition in conditions:
            holds = population.expanded(condition.holds)
            own = {name for name in holds.inputs if not name.startswith("@")}
            if not own <= trusted:
                continue
            rows = np.arange(draws.count)
            if names_in(holds):
                rng = np.random.default_rng(0)
                drawn = drawn or draw_roughly(population, draws.values, draws.count, rng, 1e-6)
                rows = np.flatnonzero(np.isfinite([drawn[f"@{n}"] for n in names_in(holds)]).all(0))
            if any(map(is_integral, ordered([holds]))):
                rows = rows[:: max(1, len(rows) // _COSTLY_DRAWS)]
            tried = Draws(rows_of(draws.values | drawn, rows), len(rows))
            if len(rows) and not scope.passes(
                condition.place, check_condition, condition._replace(holds=holds), tried
            ):
                trusted = trusted - own
    return trusted


def check_catalog(
    term: CatalogTerm, prior: Prior, draws: Draws, scope: Scope, place: Place
) -> CatalogTerm:
    """The term learns the hyper-prior's draws, and whether a rate has a meaning."""
    catalog = replace(term.catalog, draws=draws.values)
    _refuse_unexplained(catalog, prior, draws)
    for message in overreach(catalog):
        mend = "events there count as undetectable; narrow the population, or cover more"
        scope.warn(message, mend, scope.directives["selection"].value.place)
    term, reason = replace(term, catalog=catalog), _why_no_rate(term, draws)
    if reason and term.rate is not None:
        raise fault(f"rate has no meaning here: {reason[0]}", reason[1])
    if reason and term.log_volume is not None:
        scope.warn(f"no rate will be given: {reason[0]}", reason[1], place)
        return replace(term, log_volume=None)
    return term


def _why_no_rate(term: CatalogTerm, draws: Draws) -> tuple[str, str] | None:
    further = rate.log_volume(term.catalog.population, 10 * rate.HERE)
    if further is None:
        return "the population has no redshift of its own", "give it a line for redshift"
    if term.log_volume is None:
        return "the observing time is not known", "write Catalog(..., time = 1 yr)"
    # Integrals cancel, unless the redshifts depend on another variable.
    change = further - term.log_volume
    tries = (unnormalized(change), draws.count), (change, min(_COSTLY_DRAWS, draws.count))
    if not any((abs(draws.of(node, count)) < 1e-3).all() for node, count in tries):
        mend = "build the redshifts on UniformSourceFrame(0, ...)"
        return "the density of sources has no limit at redshift 0", mend
    return None


def _refuse_unexplained(catalog: Catalog, prior: Prior, draws: Draws) -> None:
    events, node = catalog.events, unnormalized(catalog.log_weight)
    log_weight = SampleEvaluator([node], frozenset(events.columns))
    sizes, left = np.diff(events.bounds), np.arange(len(catalog.names))

    def samples_of(groups: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
        counts = np.minimum(sizes[groups], most)
        rows = [events.bounds[g] + np.arange(n) for g, n in zip(groups, counts, strict=True)]
        return np.concatenate(rows), np.repeat(groups, counts)

    for row in [*range(min(8, draws.count)), *range(0, draws.count, 4)]:
        rows, owners = samples_of(left, _FIRST_SAMPLES if row < 8 else sizes.max())
        (logs,) = log_weight(
            rows_of(events.columns, rows), rows_of(draws.values, slice(row, row + 1))
        )
        if not (logs < np.inf).all():
            name = catalog.names[owners[np.argmin(logs < np.inf)]]
            where = draws.describe(row, node.inputs & draws.values.keys())
            raise fault(
                f"the population's density is infinite or no number for {name} {where}", UNDEFINED
            )
        if not len(left := np.setdiff1d(left, owners[logs > -np.inf])):
            return
    rng = np.random.default_rng(0)
    points = prior.draw(_LAST_TRIES, rng)
    for group in left:
        rows = rng.integers(events.bounds[group], events.bounds[group + 1], _LAST_TRIES)
        if not (
            evaluate(node, points | rows_of(events.columns, rows), _LAST_TRIES) > -np.inf
        ).any():
            columns = rows_of(events.columns, slice(*events.bounds[group : group + 2]))
            spans = [
                f"{n} {columns[f'@{n}'].min():.3g} to {columns[f'@{n}'].max():.3g}"
                for n in catalog.frame
            ]
            raise fault(
                f"no point of the hyper-prior can explain {catalog.origins[group]}: the "
                f"population is zero at all its samples, which have {listing(spans)}",
                "widen the population or its hyper-priors, or leave this event out",
            )
