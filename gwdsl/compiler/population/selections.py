"""Compiles selection effects: the `selection` statement, `volumes` and `snr_threshold`."""

from dataclasses import replace

import numpy as np

from gwdsl.compiler.core.builtins import Function
from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.expressions import evaluate
from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.core.tables import as_table, from_file, hdf5_named, strings, table
from gwdsl.compiler.core.values import SELECTIONS, Expr, Quantity, Runs, unify
from gwdsl.compiler.population.event_tables import at_event
from gwdsl.compiler.population.samples import coordinates, observing_time
from gwdsl.compiler.strain.detectors import listed_sites
from gwdsl.compiler.strain.segments import band_of, spectra_for
from gwdsl.errors import error, listing
from gwdsl.graph.nodes import apply
from gwdsl.io.volumes import read_grid
from gwdsl.likelihoods.population.model.coordinates import DISTANCES, names_in
from gwdsl.likelihoods.population.model.density import Population
from gwdsl.likelihoods.population.recycling.samples import Injections
from gwdsl.likelihoods.population.selection.detection_probability import (
    DetectionProbability,
    Volumes,
    on_grid,
)
from gwdsl.likelihoods.population.selection.runs import Selection
from gwdsl.likelihoods.population.selection.snr_threshold import SPACING, Threshold, sparse
from gwdsl.likelihoods.strain.model import network
from gwdsl.physics import waveforms
from gwdsl.syntax import tree, units

_GPC3_YR = 1 / units.RATE_DENSITY.scale
_DRAWS = 2**16
_MAX_DRAWS = 2**24


def volumes(
    call: CallSite, path: Expr | None = None, *, over: Expr, time: Expr, column: Expr | None = None
) -> Volumes:
    in_hdf5, names = hdf5_named(call, path), coordinates(over)
    if in_hdf5:
        rows = as_table(from_file(call, path, lambda file, _: read_grid(file)))
    else:
        rows = table(call, path)
    if distances := [name for name in DISTANCES if name in names]:
        hint = "for a detection probability that depends on it, write an expression"
        raise over.error(f"a sensitive volume is already summed over {distances[0]}", hint)
    values = np.prod([rows.read(title) for title in strings(column) or ["vt"]], axis=0)
    if values.min() < 0:
        message = f"{rows.locate(int(values.argmin()))}: the sensitive volume is negative"
        raise error(message, "write 0 where nothing is detected")
    knots, grid = on_grid(rows.origin, {name: rows.read(name) for name in names}, values)
    return Volumes(rows.origin, knots, grid * _GPC3_YR, observing_time(time))


def snr_threshold(
    call: CallSite,
    detectors: Expr,
    approximant: Expr,
    *,
    snr: Expr,
    band: Expr,
    time: Expr,
    psd: Expr | None = None,
    asd: Expr | None = None,
    label: Expr | None = None,
    draws: Expr | None = None,
    seed: Expr | None = None,
) -> Threshold:
    sites = listed_sites(call, detectors)
    with call.scope.recording(approximant.place):
        model = waveforms.approximant(approximant.of(str))
    grid = network.band_grid(1 / SPACING, band_of(band))
    if waveforms.trial(model, sparse(grid)) is None:
        raise approximant.error(
            f"LALSimulation cannot make {model.name} at chosen frequencies, as a threshold needs",
            "name one such as IMRPhenomXAS or IMRPhenomXPHM"
            + "; or put its data files in LAL_DATA_PATH" * ("ROM" in model.name),
        )
    if snr.number() <= 0:
        raise snr.error("the threshold must be positive", "write, say, snr = 10")
    if draws and draws.whole(1000) > _MAX_DRAWS:
        raise draws.error(f"there can be at most {_MAX_DRAWS} draws", "lower it")
    array = network.distinct_array([site for each in sites for site in each], 0)
    noise = np.array([each.on(grid) for each in spectra_for(call, sites, psd, asd, label)])
    duration, count = observing_time(time), draws.whole(1000) if draws else _DRAWS
    return Threshold(
        array, model, grid, noise, snr.number(), duration, count, seed.whole(0) if seed else 0
    )


def observing_run(call: CallSite, probability: Expr, *, time: Expr) -> DetectionProbability:
    if isinstance(probability.value, SELECTIONS) and not isinstance(
        probability.value, DetectionProbability
    ):
        raise probability.error("this selection takes its own time", "give time = ... there")
    return replace(_probability(probability, call.scope), time=observing_time(time))


def _probability(given: Expr, scope: Scope) -> DetectionProbability:
    if isinstance(given.value, DetectionProbability):
        return given.value
    if not isinstance(given.value, Quantity):
        hint = "give injections(...), volumes(...), snr_threshold(...), a probability, or none"
        raise given.error("this does not say how events were selected", hint)
    own = replace(given.value, node=at_event(given.value.node, scope, given.place))
    kinds, given = ("real", "bool"), replace(given, value=own)
    (p_det,) = unify([given.without_frequency().scalar(*kinds)], units.NUMBER, kinds)
    return DetectionProbability(apply("as_real", p_det.node))


def runs(given: Expr | None, scope: Scope, population: Population) -> dict[tree.Syntax, Selection]:
    """The selection of each observing run: those `given`, or else those of the statement."""
    if not given and "selection" not in scope.directives:
        hint = "add selection with found injections, or selection none if no event could be missed"
        raise error("a catalogue needs a selection statement", hint)
    given = given or evaluate(scope.directives["selection"].value, scope, {})
    found: dict[tree.Syntax, Selection] = {}
    for part in given.value.parts if isinstance(given.value, Runs) else [given]:
        run = (
            part.value
            if isinstance(part.value, Injections | Threshold | Volumes)
            else _probability(part, scope)
        )
        if part.syntax in found or run in found.values():
            raise part.error("this run is listed twice", "keep one")
        used = names_in(run.probability) if isinstance(run, DetectionProbability) else set()
        if lacking := sorted({*used, *getattr(run, "knots", ())} - population.derivable):
            message = (
                f"the selection depends on {listing(lacking)}, which the population leaves out"
            )
            raise part.error(message, "give the population a line for each")
        found[part.syntax] = run
    return found


FUNCTIONS = [
    Function(
        "observing_run", observing_run, "A detection probability, with its own observing time."
    ),
    Function("volumes", volumes, "Sensitive volume times time, in Gpc³ yr, on a grid."),
    Function(
        "snr_threshold",
        snr_threshold,
        "Selection by a threshold on the network's signal-to-noise ratio.",
    ),
]
