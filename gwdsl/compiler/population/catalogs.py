"""Compiles `observe events ~ Catalog(population)` into its likelihood term."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gwdsl.compiler.core.builtins import TermBuilder
from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.scope import Condition
from gwdsl.compiler.core.standard_names import cosmology_of, declared_standard, standard_node
from gwdsl.compiler.core.values import Expr, Table, refuse_event_variables
from gwdsl.compiler.population.event_tables import tables_of
from gwdsl.compiler.population.noise_events import noise_events
from gwdsl.compiler.population.populations import population as lowered
from gwdsl.compiler.population.samples import factors, observing_time
from gwdsl.compiler.population.selections import runs
from gwdsl.errors import error
from gwdsl.graph.groups import keys_in
from gwdsl.graph.nodes import Node
from gwdsl.likelihoods.population import rate as rates
from gwdsl.likelihoods.population.assembly import assemble
from gwdsl.likelihoods.population.model.coordinates import DISTANCES
from gwdsl.likelihoods.population.model.density import Population
from gwdsl.likelihoods.population.model.truncation import restricted
from gwdsl.likelihoods.population.recycling.samples import Injections, Posteriors
from gwdsl.likelihoods.population.selection.detection_probability import (
    DetectionProbability,
    Volumes,
)
from gwdsl.likelihoods.population.selection.runs import Selection
from gwdsl.likelihoods.population.term import CatalogTerm
from gwdsl.syntax import tree
from gwdsl.syntax.units import RATE_DENSITY


def catalog_term(
    call: CallSite,
    observed: Expr,
    population: Expr,
    *,
    max_variance: Expr | None = None,
    others: Expr | None = None,
    time: Expr | None = None,
    each: Expr | None = None,
    p_astro: Expr | None = None,
    reference: Expr | None = None,
    reference_count: Expr | None = None,
    selection: Expr | None = None,
    rate: Expr | None = None,
) -> CatalogTerm:
    scope, posteriors = call.scope, observed.of(Posteriors)
    made = written = lowered(population, scope, cosmology_of(scope, call.place))
    if all(name in scope.drawn or name.startswith("@") for name in made.log_density.inputs):
        with scope.recording(population.place):
            made = restricted(made, scope.drawn)
    limit = float(max_variance.fixed(max_variance.scalar().real())) if max_variance else 1.0
    if max_variance and limit <= 0:
        hint = "write, say, 1; or inf for no cut"
        raise max_variance.error("max_variance must be positive", hint)

    selected = _timed(runs(selection, scope, made), time)
    _check_runs(selected, made, call)
    kept = factors(others, scope, posteriors.datasets[0].cosmology) if others else ()
    stated = [x.probability for x in selected.values() if isinstance(x, DetectionProbability)]
    keys = _keys(each, [*made.graphs, *stated], posteriors, call)
    catalog = assemble(made, posteriors, kept, selected, keys)
    if others and not {*kept} & {*catalog.partition.kept, *catalog.partition.unsampled}:
        message = "others has no effect: the population itself has all of its variables"
        hint = "remove it, or leave those variables out of the population"
        scope.warn(message, hint, others.place)
    if not p_astro and (spare := reference or reference_count):
        raise spare.error("this says what p_astro assumes, and there is none", "add p_astro = ...")

    def assembled(other: Population) -> CatalogTerm:
        return CatalogTerm(assemble(other, posteriors, kept, selected, keys), np.inf, None)

    has_volume = catalog.time and not catalog.is_conditional
    return CatalogTerm(
        catalog,
        limit,
        rates.log_volume(made, rates.Z_LOCAL) if has_volume else None,
        *_rate(rate, written, call),
        noise_events(p_astro, reference, reference_count, catalog, assembled, scope)
        if p_astro
        else None,
    )


def _timed(
    selected: dict[tree.Syntax, Selection], time: Expr | None
) -> dict[tree.Syntax, Selection]:
    (syntax, first), *others = selected.items()
    if time and (others or first.time or not isinstance(first, DetectionProbability)):
        raise time.error("the observing time belongs to the selection", "give it there")
    return {syntax: replace(first, time=observing_time(time))} if time else selected


def _check_runs(
    selected: Mapping[tree.Syntax, Selection], made: Population, call: CallSite
) -> None:
    conditions = []
    for syntax, run in selected.items():
        place, injected = syntax.place, isinstance(run, Injections)
        hint = "add, say, time = 1 yr to injections(...)"
        if not run.time and len(selected) > 1:
            hint = hint if injected else "write observing_run(probability, time = 1 yr)"
            raise error("this run has no observing time, by which to weight it", hint, place)
        if injected and not run.time and {*DISTANCES} & {*made.names}:
            message = "these injections do not say how long the search ran, so they give no rate"
            raise error(message, hint, place)
        if isinstance(run, DetectionProbability):
            holds = (run.probability >= 0) & (run.probability <= 1 + 1e-9)
            message = "a detection probability must be from 0 to 1"
            conditions.append(Condition(holds, message, "rescale it", place))
        if isinstance(run, Volumes):
            near, *further = (rates.log_volume(made, z) for z in (rates.Z_LOCAL, 1e-3, 0.03))
            steady = [abs(x - near) < 1e-5 for x in further if x is not None and near is not None]
            message = "under a table of volumes the rate must be the same at every redshift"
            hint = "write redshift ~ UniformSourceFrame(0, ...), or select by injections"
            conditions += [Condition(test, message, hint, place) for test in steady]
    call.scope.populations[call.syntax, 0] = made, conditions


def _keys(
    each: Expr | None, graphs: list[Node], posteriors: Posteriors, call: CallSite
) -> dict[str, np.ndarray]:
    """Each event's group of rows, in each of the tables."""
    known, names = tables_of(call.scope, call.place), [file.name for file in posteriors.files]
    used, found = keys_in(graphs), {}
    for given in each.listed() if each else ():
        table = known[given.of(Table).axis]
        with call.scope.recording(given.place):
            found[table.groups.key.detail] = table.match(names)
        if table.groups.key.detail not in used and "p_astro" not in (
            w.text for w, _ in call.keywords
        ):
            message = f"the population uses no column of {given.place.text}, so it has no effect"
            call.scope.warn(message, "use one, or remove each", given.place)
    for table in known.values():
        if table.groups.key.detail in used.keys() - found:
            name = table.table.axis.name
            raise error(
                f"the population uses the rows of {name} for each event", f"add each = {name}"
            )
    return {key: groups for key, groups in found.items() if key in used}


def _rate(given: Expr | None, made: Population, call: CallSite) -> tuple[Node | None, str]:
    """The rate in Gpc^-3 yr^-1, if it is declared; and the name of its column."""
    scope, number = call.scope, len(call.scope.catalogs) + 1
    scope.catalogs.append(made if not given else None)
    if given:
        node = given.without_frequency().scalar().real(RATE_DENSITY)
        refuse_event_variables(node.inputs, given.place)
        scope.demand(node >= 0, "a rate must not be negative", "change it", given.place)
        return node / RATE_DENSITY.scale, "rate" * (given.place.text == "rate")
    scope.imply("rate")
    if "rate" in declared_standard(scope):
        if any(other not in (None, made) for other in scope.catalogs):
            message = "this catalogue has another population than an earlier one, and the same rate"
            raise error(message, "give it its own, as in Catalog(..., rate = second_rate)")
        return standard_node("rate", scope, call.place) / RATE_DENSITY.scale, "rate"
    while number > 1 and f"rate_{number}" in scope.declarations:
        number += 100
    return None, "rate" + f"_{number}" * (number > 1)


CATALOG = TermBuilder(
    "Catalog",
    catalog_term,
    "The likelihood of a catalogue of events, under a population and its selection.",
    term=CatalogTerm,
    data="posterior samples",
    example="observe events ~ Catalog(population)",
    data_types=(Posteriors,),
)
