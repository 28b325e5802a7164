"""The whole diagram: the parameters, and what each kind of term makes of them."""

from gwdsl.explain.dependencies import Sketch, plate_of
from gwdsl.explain.outline import Outline
from gwdsl.explain.selections import Selected, selected_by
from gwdsl.graph.nodes import Node
from gwdsl.likelihoods.population.coordinates import names_in
from gwdsl.likelihoods.population.density import Blend, Block, Population
from gwdsl.likelihoods.population.selection import Chance
from gwdsl.likelihoods.population.term import CatalogTerm
from gwdsl.likelihoods.strain.signal import Binary, Component
from gwdsl.likelihoods.strain.term import NoiseTerm, StrainTerm
from gwdsl.likelihoods.table import TableTerm
from gwdsl.plots.diagram import Box, Diagram
from gwdsl.syntax import tree
from gwdsl.syntax.excerpts import one_line


def diagram(outline: Outline) -> Diagram:
    sketch, checked = Sketch(outline), outline.checked
    for name in (each.split("[")[0] for each in checked.columns):
        if name in outline.declarations:
            sketch.named(name)
    if requirements := checked.prior.requirements:
        conditions = " and ".join(
            one_line(r.value.place) for r in checked.document.directives("require")
        )
        sketch.add("#require", Box("derived", "require", conditions), sketch.sources(*requirements))
    statements = checked.document.of(tree.Observe)
    for number, (statement, term) in enumerate(zip(statements, checked.terms, strict=True)):
        key, observed = f"#{number}", one_line(statement.observed.place)
        if isinstance(term, NoiseTerm):
            _strain(sketch, key, observed, term)
        elif isinstance(term, CatalogTerm):
            _catalog(sketch, key, observed, term)
        elif isinstance(term, TableTerm):
            plate = plate_of(term.axes)
            box = Box(
                "likelihood",
                f"likelihood of {observed}",
                one_line(statement.distribution.place),
                plate,
            )
            sketch.add(key, box, sketch.sources(term.log_likelihood))
    if not sketch.boxes:
        sketch.add("#none", Box("derived", "no parameters"))
    return sketch.diagram


def _strain(sketch: Sketch, key: str, observed: str, term: NoiseTerm) -> None:
    network = term.network
    plate = f"each detector: {', '.join(network.array.names)}"
    data = Box("data", observed, f"{network.duration:g} s of strain", plate)
    sources = [
        sketch.add(f"{key} data", data),
        sketch.add(f"{key} noise", Box("data", "noise spectrum", "", plate)),
        *sketch.sources(term.whittle.scale),
    ]
    if isinstance(term, StrainTerm):
        several = len(term.signal.components) > 1
        parts = [
            source
            for number, each in enumerate(term.signal.components, 1)
            for source in _component(sketch, key, f" {number}" * several, each, plate)
        ]
        sources.append(sketch.add(f"{key} signal", Box("derived", "signal", "h(f)", plate), parts))
    detail = f"{len(network.grid.bins):,} frequencies"
    sketch.add(key, Box("likelihood", "Whittle likelihood", detail, plate), sources)


def _component(
    sketch: Sketch, key: str, number: str, component: Component, plate: str
) -> list[str]:
    source, key = component.source, key + number
    if isinstance(source, Binary):
        detail, nodes = source.approximant.name, [*source.arguments.values(), source.distance]
    else:
        detail, nodes = "plus and cross", [source.plus, source.cross]
    placed = sketch.sources(component.ra, component.dec, component.psi, component.time)
    parts = [
        sketch.add(
            f"{key} waveform", Box("derived", f"waveform{number}", detail), sketch.sources(*nodes)
        ),
        sketch.add(
            f"{key} response", Box("derived", f"antenna pattern, delay{number}", "", plate), placed
        ),
        *sketch.sources(component.factor),
    ]
    if responses := [each for _, each in component.responses]:
        nodes = [
            n for r in responses for n in ([r] if isinstance(r, Node) else [r.amplitude, r.phase])
        ]
        box = Box("derived", f"calibration{number}", "", plate)
        parts.append(sketch.add(f"{key} calibration", box, sketch.sources(*nodes)))
    return parts


def _catalog(sketch: Sketch, key: str, observed: str, term: CatalogTerm) -> None:
    catalog = term.catalog
    plate, cosmology = f"{len(catalog.names)} events", catalog.population.cosmology
    variables = _population(sketch, key, catalog.population)
    # Where the samples are converted at each call, the cosmology enters by itself.
    converted = [each for each in (cosmology.hubble, cosmology.matter) if isinstance(each, Node)]
    if {*catalog.frame} != {*catalog.population.names}:
        variables += sketch.sources(*converted)
    box = Box("derived", "population", "the density of one event")
    density = sketch.add(f"{key} population", box, variables)
    data = Box("data", observed, f"{catalog.events.bounds[-1]:,} posterior samples", plate)
    mean = Box("derived", "event's likelihood", "mean of population / prior", plate)
    sources = [sketch.add(f"{key} mean", mean, [density, sketch.add(f"{key} data", data)])]

    kind, selection = selected_by(catalog), catalog.selection
    if kind is not Selected.NONE:
        title, detail, inputs = kind.value.removeprefix("a "), "", []
        if kind is Selected.INJECTIONS and catalog.found:
            detail = f"{catalog.found.bounds[-1]:,} of {catalog.generated:,.0f}"
        elif isinstance(selection, Chance):
            inputs = sketch.sources(selection.probability)
        box = Box("derived" if kind is Selected.EXPRESSION else "data", title, detail)
        parts = [density, sketch.add(f"{key} selection", box, inputs)]
        sources.append(sketch.add(f"{key} share", Box("derived", "detectable fraction"), parts))
    if term.rate is not None:
        sources += sketch.sources(term.rate)
    elif term.log_volume is not None:
        sources.append(sketch.add(f"{key} rate", Box("marginalized", "rate", "~ 1 / rate")))
    detail = "Poisson" if term.rate is not None else ""
    sketch.add(key, Box("likelihood", "catalogue's likelihood", detail), sources)


def _population(sketch: Sketch, key: str, population: Population) -> list[str]:
    """The boxes of its lines; or of its weights and its parts."""
    if isinstance(population, Blend):
        sources = sketch.sources(*population.stated_weights)
        for number, part in enumerate(population.parts, 1):
            inner = _population(sketch, f"{key}.{number}", part)
            box = Box("derived", f"part {number} of the mixture")
            sources.append(sketch.add(f"{key}.{number}", box, inner))
        return sources
    assert isinstance(population, Block)
    keys = {name: f"{key} @{line.names[0]}" for line in population.lines for name in line.names}
    for line in population.lines:
        density = line.log_density
        parents = [keys[name] for name in sorted(population.origins(names_in(density)))]
        box = Box("of each event", ", ".join(line.names))
        sketch.add(keys[line.names[0]], box, [*sketch.sources(density), *parents])
    return list(dict.fromkeys(keys.values()))
