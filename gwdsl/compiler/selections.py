"""`selection`, with volumes and snr_threshold."""

import numpy as np

from gwdsl.compiler.calls import Call
from gwdsl.compiler.expressions import evaluate
from gwdsl.compiler.mathematics import Builtin
from gwdsl.compiler.samples import coordinates, observing_time
from gwdsl.compiler.scope import Scope
from gwdsl.compiler.sources import band_of, spectra_for
from gwdsl.compiler.tables import as_table, from_file, hdf5_named, strings, table
from gwdsl.compiler.values import Given, Quantity, alike
from gwdsl.errors import fault, listing
from gwdsl.graph.nodes import apply, constant
from gwdsl.io.volumes import read_grid
from gwdsl.likelihoods.population import threshold
from gwdsl.likelihoods.population.catalog import Selection
from gwdsl.likelihoods.population.coordinates import DEPTHS, names_in, reach
from gwdsl.likelihoods.population.density import Population
from gwdsl.likelihoods.population.samples import Injections
from gwdsl.likelihoods.population.selection import Chance, Volumes, on_grid
from gwdsl.likelihoods.strain import network
from gwdsl.physics import waveforms
from gwdsl.physics.detectors import warn_of_prototypes
from gwdsl.syntax import tree, units

_GPC3_YR = 1 / units.RATE_DENSITY.scale
_DRAWS = 2**16
_MOST_DRAWS = 2**24


def volumes(
    call: Call, path: Given | None = None, *, over: Given, time: Given, column: Given | None = None
) -> Volumes:
    in_hdf5, names = hdf5_named(call, path), coordinates(over)
    rows = (
        as_table(from_file(call, path, lambda file, _: read_grid(file)))
        if in_hdf5
        else table(call, path)
    )
    if depths := [name for name in DEPTHS if name in names]:
        mend = "for a detection probability that depends on it, write an expression"
        raise over.fault(f"a sensitive volume is already summed over {depths[0]}", mend)
    values = np.prod([rows.read(title) for title in strings(column) or ["vt"]], axis=0)
    if values.min() < 0:
        place = rows.locate(int(values.argmin()))
        raise fault(
            f"{place}: the sensitive volume is negative", "write 0 where nothing is detected"
        )
    knots, grid = on_grid(rows.origin, {name: rows.read(name) for name in names}, values)
    return Volumes(rows.origin, knots, grid * _GPC3_YR, observing_time(time))


def snr_threshold(
    call: Call,
    detectors: Given,
    approximant: Given,
    *,
    snr: Given,
    band: Given,
    time: Given,
    psd: Given | None = None,
    asd: Given | None = None,
    label: Given | None = None,
    draws: Given | None = None,
    seed: Given | None = None,
) -> threshold.Threshold:
    names = [each.of(str) for each in detectors.listed()]
    with call.scope.recording(approximant.place):
        model = waveforms.approximant(approximant.of(str))
    grid = network.band_grid(1 / threshold.SPACING, band_of(band))
    if waveforms.trial(model, threshold.sparse(grid)) is None:
        raise approximant.fault(
            f"LALSimulation cannot make {model.name} at chosen frequencies, as a threshold needs",
            "name one such as IMRPhenomXAS or IMRPhenomXPHM"
            + "; or put its data files in LAL_DATA_PATH" * ("ROM" in model.name),
        )
    if snr.number() <= 0:
        raise snr.fault("the threshold must be positive", "write, say, snr = 10")
    if draws and draws.whole(1000) > _MOST_DRAWS:
        raise draws.fault(f"there can be at most {_MOST_DRAWS} draws", "lower it")
    array = network.distinct_array(names, 0)
    warn_of_prototypes(names, call.scope.warner(detectors.place))
    return threshold.Threshold(
        array,
        model,
        grid,
        np.array([each.on(grid) for each in spectra_for(call, names, psd, asd, label)]),
        snr.number(),
        observing_time(time),
        draws.whole(1000) if draws else _DRAWS,
        seed.whole(0) if seed else 0,
    )


def selection(scope: Scope, population: Population) -> Selection:
    if "selection" not in scope.directives:
        mend = "add selection with found injections, or selection none if no event could be missed"
        raise fault("a catalogue needs a selection statement", mend)
    syntax = scope.directives["selection"].value
    if isinstance(syntax, tree.Name) and syntax.text == "none" and "none" not in scope.declarations:
        return Chance(constant(1.0))
    given = evaluate(syntax, scope, {})
    if isinstance(given.value, Injections | threshold.Threshold):
        return given.value
    if isinstance(given.value, Volumes):
        found: Selection = given.value
        used = set(given.value.knots)
    elif isinstance(given.value, Quantity):
        (chance,) = alike(
            [given.without_frequency().scalar("real", "bool")], units.NUMBER, ("real", "bool")
        )
        found, used = Chance(apply("as_real", chance.node)), names_in(chance.node)
    else:
        mend = "give injections(...), volumes(...), snr_threshold(...), a probability, or none"
        raise given.fault("this does not say how events were selected", mend)
    if lacking := sorted(used - reach(population.names)):
        message = f"the selection depends on {listing(lacking)}, which the population leaves out"
        raise given.fault(message, "give the population a line for each")
    return found


SELECTIONS: dict[str, Builtin] = {"volumes": volumes, "snr_threshold": snr_threshold}
