"""The boxes of a strain likelihood."""

from gwdsl.errors import listing
from gwdsl.explain.diagram.sketch import Sketch
from gwdsl.graph.nodes import Node
from gwdsl.likelihoods.strain.model.signal import Component
from gwdsl.likelihoods.strain.model.sources import Binary, expressions_in
from gwdsl.likelihoods.strain.term import NoiseTerm, StrainTerm
from gwdsl.plots.graph.diagram import Box
from gwdsl.syntax import tree
from gwdsl.syntax.excerpts import one_line


def boxes(sketch: Sketch, key: str, statement: tree.Observe, term: NoiseTerm) -> None:
    network = term.network
    plate = f"each detector: {', '.join(network.array.names)}"
    observed = one_line(statement.observed.place)
    data = Box("data", observed, f"{network.duration:g} s of strain", plate)
    sources = [
        sketch.add(f"{key} data", data),
        sketch.add(f"{key} noise", Box("data", "noise spectrum", "", plate)),
        *sketch.sources(term.whittle.noise),
    ]
    if isinstance(term, StrainTerm):
        several = len(term.signal.components) > 1
        parts = []
        for number, each in enumerate(term.signal.components, 1):
            parts += _component(sketch, key, f" {number}" * several, each, plate)
        sources.append(sketch.add(f"{key} signal", Box("derived", "signal", "h(f)", plate), parts))
    detail = f"{len(network.grid.bins):,} frequencies"
    sketch.add(key, Box("likelihood", "Whittle likelihood", detail, plate), sources)


def _component(
    sketch: Sketch, key: str, number: str, component: Component, plate: str
) -> list[str]:
    source, key = component.source, key + number
    detail = source.approximant.name if isinstance(source, Binary) else listing(source.kinds)
    nodes = expressions_in(source)
    placed = sketch.sources(component.ra, component.dec, component.psi, component.time)
    waveform = Box("derived", f"waveform{number}", detail)
    response = Box("derived", f"antenna pattern, delay{number}", "", plate)
    parts = [
        sketch.add(f"{key} waveform", waveform, sketch.sources(*nodes)),
        sketch.add(f"{key} response", response, placed),
        *sketch.sources(component.factor),
    ]
    if component.responses:
        nodes = []
        for _, each in component.responses:
            nodes += [each] if isinstance(each, Node) else [each.amplitude, each.phase]
        box = Box("derived", f"calibration{number}", "", plate)
        parts.append(sketch.add(f"{key} calibration", box, sketch.sources(*nodes)))
    return parts
