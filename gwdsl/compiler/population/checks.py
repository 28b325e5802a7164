"""Checks of a model's populations, and of the statements that go with a catalogue."""

import numpy as np

from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.priors.conditions import check_condition
from gwdsl.distributions.draws import Draws
from gwdsl.distributions.families.rows import is_mean_over_cells
from gwdsl.distributions.prior import Values
from gwdsl.errors import Diagnostic
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.graph.groups import keys_in
from gwdsl.graph.integrals import is_integral
from gwdsl.graph.nodes import ordered
from gwdsl.likelihoods.population.checks import COSTLY_DRAWS
from gwdsl.likelihoods.population.model.coordinates import names_in
from gwdsl.likelihoods.population.model.draws import draw_roughly
from gwdsl.syntax import tree
from gwdsl.syntax.imports import Document


def check_populations(draws: Draws, trusted: set[str], scope: Scope) -> set[str]:
    """Test each population's conditions. Return the parameters that are in no failed condition."""
    for population, conditions in scope.populations.values():
        if (
            not {n for each in population.graphs for n in each.inputs if not n.startswith("@")}
            <= trusted
        ):
            continue
        drawn: Values = {}
        for condition in conditions:
            holds = population.expanded(condition.holds)
            own = {name for name in holds.inputs if not name.startswith("@")}
            if not own <= trusted or names_in(holds) - {*population.names}:
                continue
            rows = np.arange(draws.count)
            if own != holds.inputs:
                rng = np.random.default_rng(0)
                drawn = drawn or draw_roughly(population, draws.values, draws.count, rng, 1e-6)
                drawn |= {k: 0.0 * rows for k in keys_in([holds]) if k not in drawn}
                rows = np.flatnonzero(np.isfinite([drawn[n] for n in holds.inputs - own]).all(0))
            if any(is_integral(n) or is_mean_over_cells(n) for n in ordered([holds])):
                rows = rows[:: max(1, len(rows) // COSTLY_DRAWS)]
            tried = Draws(rows_of(draws.values | drawn, rows), len(rows))
            test = condition._replace(holds=holds)
            if len(rows) and not scope.passes(condition.place, check_condition, test, tried):
                trusted = trusted - own
    return trusted


def check_selection(document: Document, scope: Scope) -> None:
    nodes = (each for statement in document.statements for each in statement.walk())
    catalogs = [n for n in nodes if isinstance(n, tree.Call) and n.function.text == "Catalog"]
    directive = scope.directives.get("selection")
    if directive and not catalogs and not document.errors:
        message = "selection effects belong to a population, not to a single event or a table"
        scope.report(Diagnostic(message, "remove this statement", directive.place))
    elif directive and catalogs and all(tree.keyword(each, "selection") for each in catalogs):
        message = "every catalogue has a selection of its own, so this one has no effect"
        scope.warn(message, "remove this statement", directive.place)
