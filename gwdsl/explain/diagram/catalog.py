"""The boxes of a catalogue's likelihood."""

from gwdsl.explain.diagram.sketch import Sketch
from gwdsl.explain.selections import Selected, selected_by
from gwdsl.likelihoods.population.model.coordinates import names_in
from gwdsl.likelihoods.population.model.density import Factorized, Population, Subpopulations
from gwdsl.likelihoods.population.recycling.sample_weights import Recycled
from gwdsl.likelihoods.population.selection.detection_probability import DetectionProbability
from gwdsl.likelihoods.population.term import CatalogTerm
from gwdsl.plots.graph.diagram import Box
from gwdsl.syntax import tree
from gwdsl.syntax.excerpts import one_line


def boxes(sketch: Sketch, key: str, statement: tree.Observe, term: CatalogTerm) -> None:
    catalog, observed = term.catalog, one_line(statement.observed.place)
    plate, cosmology = f"{len(catalog.names)} events", catalog.population.cosmology
    variables = _population(sketch, key, catalog.population)
    # Where the samples are converted at each call, the cosmology enters directly.
    if {*catalog.frame} != {*catalog.population.names}:
        variables += sketch.sources(*cosmology.graphs)
    box = Box("derived", "population", "the density of one event")
    density = sketch.add(f"{key} population", box, variables)
    data = Box("data", observed, f"{catalog.events.bounds[-1]:,} posterior samples", plate)
    mean = Box("derived", "event's likelihood", "mean of population / prior", plate)
    sources = [sketch.add(f"{key} mean", mean, [density, sketch.add(f"{key} data", data)])]

    runs = []
    for number, run in enumerate(catalog.runs):
        kind, selection = selected_by(run), run.selection
        if kind is Selected.NONE and len(catalog.runs) == 1:
            continue
        title, detail, inputs = kind.value.removeprefix("a "), "", []
        if isinstance(selection, Recycled):
            detail = f"{selection.bounds[-1]:,} of {run.generated:,.0f}"
        elif isinstance(selection, DetectionProbability):
            inputs = sketch.sources(selection.probability)
        box = Box("derived" if kind is Selected.EXPRESSION else "data", title, detail)
        runs.append(sketch.add(f"{key} selection" + f" {number}" * bool(number), box, inputs))
    if runs:
        box = Box("derived", "detectable fraction")
        sources.append(sketch.add(f"{key} share", box, [density, *runs]))
    if term.noise:
        sources.append(sketch.add(f"{key} p_astro", Box("data", "p_astro", "", plate)))
    if term.rate is not None:
        sources += sketch.sources(term.rate)
    elif term.log_volume is not None:
        sources.append(sketch.add(f"{key} rate", Box("marginalized", "rate", "~ 1 / rate")))
    detail = "Poisson" if term.rate is not None else ""
    sketch.add(key, Box("likelihood", "catalogue's likelihood", detail), sources)


def _population(sketch: Sketch, key: str, population: Population) -> list[str]:
    """The boxes of a population's variables, or of a mixture's weights and components."""
    if isinstance(population, Subpopulations):
        sources = sketch.sources(*population.stated_weights)
        for number, part in enumerate(population.parts, 1):
            inner = _population(sketch, f"{key}.{number}", part)
            box = Box("derived", f"component {number} of the mixture")
            sources.append(sketch.add(f"{key}.{number}", box, inner))
        return sources
    assert isinstance(population, Factorized)
    keys = {name: f"{key} @{line.names[0]}" for line in population.lines for name in line.names}
    for line in population.lines:
        density = line.log_density
        parents = [keys[name] for name in sorted(population.origins(names_in(density)))]
        box = Box("of each event", ", ".join(line.names))
        sketch.add(keys[line.names[0]], box, [*sketch.sources(density), *parents])
    observed = {each.name: each.log_density for each in population.measurements}
    for name, node in {**population.relations, **observed}.items():
        parents = [keys[each] for each in sorted(population.origins(names_in(node)))]
        keys[name] = f"{key} @{name}"
        sketch.add(keys[name], Box("of each event", name), [*sketch.sources(node), *parents])
    return list(dict.fromkeys(keys.values()))
