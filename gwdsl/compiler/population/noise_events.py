"""Compiles `Catalog(..., p_astro = ..., reference = ...)`."""

from collections.abc import Callable

import numpy as np

from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.core.shapes import is_table
from gwdsl.compiler.core.standard_names import cosmology_of
from gwdsl.compiler.core.values import Expr, Table
from gwdsl.compiler.population.event_tables import EventTable, tables_of
from gwdsl.compiler.population.populations import population
from gwdsl.errors import listing
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.nodes import ordered
from gwdsl.likelihoods.population.catalog import Catalog
from gwdsl.likelihoods.population.model.coordinates import interconvertible
from gwdsl.likelihoods.population.model.density import Population
from gwdsl.likelihoods.population.model.truncation import restricted
from gwdsl.likelihoods.population.noise_events import NoiseEvents
from gwdsl.likelihoods.population.term import CatalogTerm


def noise_events(
    p_astro: Expr,
    reference: Expr | None,
    count: Expr | None,
    catalog: Catalog,
    assembled: Callable[[Population], CatalogTerm],
    scope: Scope,
) -> NoiseEvents | None:
    """None if every event is certain."""
    values = _for_each_event(p_astro, catalog, scope)
    if not (valid := (values >= 0) & (values <= 1)).all():
        message = f"p_astro is {values[~valid][0]:g} for {catalog.names[valid.argmin()]}"
        raise p_astro.error(message, "give a probability, from 0 to 1")
    if not values.any():
        raise p_astro.error("p_astro is zero for every event", "check the column")
    expected = count.number() if count else float(values.sum())
    if count and expected <= 0:
        raise count.error("reference_count must be positive", "change it")
    if (values == 1).all():
        return None
    if reference:
        term = assembled(_fixed(reference, catalog, scope))
        return NoiseEvents(values, expected, _log_ratios(term, values, reference), term.catalog)
    p_det = catalog.probability
    if catalog.sampled or p_det is None or p_det.inputs or value_of(p_det) != 1:
        raise p_astro.error(
            "p_astro depends on the population that the search assumed, which is not stated",
            "declare that population with fixed numbers, and add reference = its_name",
        )
    return NoiseEvents(values, expected, np.zeros(len(values)), None)


def _for_each_event(given: Expr, catalog: Catalog, scope: Scope) -> np.ndarray:
    node, count = given.real(), len(catalog.names)
    values = given.fixed(node)
    if len(node.axes) == 1 and is_table(axis := node.axes[0]):
        tables = (x for x in scope.values.values() if isinstance(x, Table) and x.axis == axis)
        if table := next(tables, None):
            with scope.recording(given.place):
                rows = tables_of(scope, given.place).get(axis) or EventTable.of(table)
                columns = (n for n in ordered([node]) if n.op == "constant" and n.axes == node.axes)
                rows.read_singly |= dict.fromkeys(columns, given.place)
                firsts = np.unique(rows.groups.of_row, return_index=True)[1]
                return values[firsts[rows.match(catalog.names)]]
    if values.shape not in ((), (count,)) or (node.axes and is_table(node.axes[0])):
        message = f"there are {count} events, and {values.size} values of p_astro"
        raise given.error(message, "give a column of a named table, which has a column event too")
    return np.array(np.broadcast_to(values, count))


def _fixed(reference: Expr, catalog: Catalog, scope: Scope) -> Population:
    made, own = (
        population(reference, scope, cosmology_of(scope, reference.place)),
        catalog.population,
    )
    if made.cosmology.varies:
        made = population(reference, scope, catalog.assumed)
    if free := sorted(n for each in made.graphs for n in each.inputs if not n.startswith("@")):
        message = f"the reference population must be fixed, and this depends on {listing({*free})}"
        raise reference.error(message, "give it the numbers that the search assumed")
    observed = ({each.name for each in p.blocks[0].measurements} for p in (made, own))
    if not interconvertible([*made.names, *made.related], [*own.names, *own.related]) or set.__ne__(
        *observed
    ):
        message = (
            f"this is over {listing(made.names)}, and the population over {listing(own.names)}"
        )
        raise reference.error(message, "give both the same variables and the same observed columns")
    with scope.recording(reference.place):
        return restricted(made, {})


def _log_ratios(term: CatalogTerm, p_astro: np.ndarray, reference: Expr) -> np.ndarray:
    if term.inputs:
        message = f"the selection depends on {listing(sorted(term.inputs))}, and p_astro cannot"
        raise reference.error(message, "select by fixed numbers, or by injections")
    estimates = term.estimator.of(term.estimator.sums)
    ratios = np.array(value_of(estimates.log_events - estimates.log_detectable))
    if not (known := np.isfinite(ratios) | (p_astro == 1)).all():
        message = f"the reference population cannot explain {term.catalog.origins[known.argmin()]}"
        raise reference.error(message, "widen it, as the search's own population must have been")
    return np.where(p_astro == 1, 0, ratios)
