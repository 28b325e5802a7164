"""Compiles `observe events ~ Catalog(population)` into its likelihood term."""

from dataclasses import replace

from gwdsl.compiler.core.builtins import TermBuilder
from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.scope import Condition
from gwdsl.compiler.core.standard_names import cosmology_of, declared_standard, standard_node
from gwdsl.compiler.core.values import Expr
from gwdsl.compiler.population.populations import population as lowered
from gwdsl.compiler.population.samples import factors, observing_time
from gwdsl.compiler.population.selections import selection
from gwdsl.errors import error
from gwdsl.likelihoods.population import rate
from gwdsl.likelihoods.population.catalog import assemble
from gwdsl.likelihoods.population.model.coordinates import DISTANCES
from gwdsl.likelihoods.population.model.truncation import restricted
from gwdsl.likelihoods.population.recycling.samples import Injections, Posteriors
from gwdsl.likelihoods.population.selection.coverage import covered_ranges
from gwdsl.likelihoods.population.selection.detection_probability import (
    DetectionProbability,
    Volumes,
)
from gwdsl.likelihoods.population.term import CatalogTerm
from gwdsl.syntax.units import RATE_DENSITY


def catalog_term(
    call: CallSite,
    observed: Expr,
    population: Expr,
    *,
    max_variance: Expr | None = None,
    others: Expr | None = None,
    time: Expr | None = None,
) -> CatalogTerm:
    scope, posteriors = call.scope, observed.of(Posteriors)
    made = lowered(population, scope, cosmology_of(scope, call.place))
    if all(name in scope.drawn or name.startswith("@") for name in made.log_density.inputs):
        with scope.recording(population.place):
            made = restricted(made, scope.drawn)
    limit = float(max_variance.fixed(max_variance.scalar().real())) if max_variance else 1.0
    if max_variance and limit <= 0:
        hint = "write, say, 1; or inf for no cut"
        raise max_variance.error("max_variance must be positive", hint)
    selected = selection(scope, made)
    place = scope.directives["selection"].value.place
    if time and not isinstance(selected, DetectionProbability):
        raise time.error("the observing time belongs to the selection", "give it there")
    if isinstance(selected, DetectionProbability):
        selected = replace(selected, time=observing_time(time) if time else None)
        holds = (selected.probability >= 0) & (selected.probability <= 1 + 1e-9)
        message = "a detection probability must be from 0 to 1"
        scope.populations[call.syntax, 0] = made, [Condition(holds, message, "rescale it", place)]
    if isinstance(selected, Injections) and not selected.time and {*DISTANCES} & {*made.names}:
        message = "these injections do not say how long the search ran, so they give no rate"
        raise error(message, "add, say, time = 1 yr to injections(...)", place)
    if isinstance(selected, Volumes):
        near, *further = (rate.log_volume(made, z) for z in (rate.Z_LOCAL, 1e-3, 0.03))
        if near is not None:
            steady = [abs(each - near) < 1e-5 for each in further if each is not None]
            message = "under a table of volumes the rate must be the same at every redshift"
            hint = "write redshift ~ UniformSourceFrame(0, ...), or select by injections"
            conditions = [Condition(test, message, hint, place) for test in steady]
            scope.populations[call.syntax, 0] = made, conditions

    kept = factors(others, scope, posteriors.datasets[0].cosmology) if others else ()
    catalog = assemble(made, posteriors, kept, selected)
    if others and not {*kept} & {*catalog.partition.kept, *catalog.partition.unsampled}:
        message = "others has no effect: the population itself has all of its variables"
        hint = "remove it, or leave those variables out of the population"
        scope.warn(message, hint, others.place)
    declared = "rate" in declared_standard(scope)
    scope.imply("rate")
    return CatalogTerm(
        replace(catalog, covered=covered_ranges(selected, catalog)),
        limit,
        place,
        rate.log_volume(made, rate.Z_LOCAL) if catalog.time else None,
        standard_node("rate", scope, call.place) / RATE_DENSITY.scale if declared else None,
    )


CATALOG = TermBuilder(
    "Catalog",
    catalog_term,
    "The likelihood of a catalogue of events, under a population and its selection.",
    term=CatalogTerm,
    data="posterior samples",
    example="observe events ~ Catalog(population)",
    data_types=(Posteriors,),
)
