"""The parts of a catalogue's likelihood that make a call slow."""

from collections.abc import Iterator

from gwdsl.errors import Place, listing
from gwdsl.graph.costs import SLOW, duration, seconds, work_for_each
from gwdsl.graph.groups import by_group
from gwdsl.graph.nodes import Node, ordered
from gwdsl.likelihoods.population.catalog import DRAWN_SAMPLES, Catalog
from gwdsl.likelihoods.population.model.coordinates import events, expand, names_in
from gwdsl.likelihoods.population.model.density import MAX_INTEGRATED

_USUAL = 100e-9  # s for each sample, up to which only their number can make a call slow
_HINTS = {
    "integral": "let it depend on at most two variables of an event, or give it a closed form",
    "sum": "use fewer rows; or keep weights and widths fixed, and multiply the mixture by a weight",
    "call": "write it in the language, and without a quantile of counts",
}


def slow_parts(catalog: Catalog) -> Iterator[tuple[str, str, Place | None]]:
    """A message, a hint and a place for each."""
    injections = sum(
        getattr(run.selection, "bounds", [run.generated or 0])[-1] for run in catalog.runs
    )
    copies = len(catalog.names) if catalog.is_conditional else 1
    count = int(catalog.events.bounds[-1] + copies * injections)
    for block in catalog.population.blocks:
        for line in block.lines:
            if not any(each.by_rows or each.op == "sum" for each in ordered([line.log_density])):
                continue
            density = expand(
                block.expanded(line.log_density), events(catalog.frame), block.cosmology
            )
            once, each, worst = work_for_each(by_group(density))
            if once > SLOW:
                yield (
                    f"the integrals of this line take about {duration(once)} at each call",
                    _HINTS["integral"],
                    line.place,
                )
            elif worst is not None and each > _USUAL and each * count > SLOW:
                what = {"integral": "an integral", "sum": "a sum", "call": "a call of Python"}[
                    worst.op
                ]
                yield (
                    f"this line needs {what} for each of {count:,} samples, since that depends on "
                    f"{listing(sorted(names_in(worst)))}, "
                    f"so a call will take about {duration(each * count)}",
                    _HINTS[worst.op],
                    line.place,
                )
    yield from _of_selection(catalog, copies * injections)


def _of_selection(catalog: Catalog, injections: float) -> Iterator[tuple[str, str, Place | None]]:
    place, cost = catalog.runs[0].syntax.place, 0.0
    if not catalog.is_conditional:
        return
    if (probability := catalog.probability) is not None:
        if len(catalog.population.marginal(names_in(probability)).names) > MAX_INTEGRATED:
            injections += len(catalog.names) * DRAWN_SAMPLES
        elif isinstance(mean := catalog.log_detectable, Node):
            cost = seconds(mean)
    if (cost := cost + injections * _USUAL / 5) > SLOW:
        message = (
            "each event has its own detectable fraction, "
            f"so a call will take about {duration(cost)}"
        )
        yield message, "use fewer injections, or a probability in the distance alone", place
