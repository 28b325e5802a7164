"""For a catalogue: its coordinates, normalizations, selection and rate."""

from collections.abc import Collection, Iterator
from math import inf

from gwdsl.errors import listing
from gwdsl.explain.choices.choice import Choice
from gwdsl.explain.choices.parameters import MARGINALIZED
from gwdsl.explain.selections import Selected, selected_by
from gwdsl.graph.integrals import is_integral
from gwdsl.graph.lookup_table import is_table, tabulate
from gwdsl.graph.nodes import Node, ordered
from gwdsl.graph.passes.rewriting import simplify
from gwdsl.graph.sample_sum import SHARE, SampleSum
from gwdsl.likelihoods.evaluation import Evaluation
from gwdsl.likelihoods.population.catalog import MADE_SAMPLES, Catalog
from gwdsl.likelihoods.population.model.coordinates import events, expand, names_in
from gwdsl.likelihoods.population.model.density import Blend, Block, Population
from gwdsl.likelihoods.population.recycling.sample_weights import Recycled
from gwdsl.likelihoods.population.selection.snr_threshold import Threshold
from gwdsl.likelihoods.population.term import CatalogTerm
from gwdsl.syntax import tree
from gwdsl.syntax.units import YEAR


def likelihood(
    topic: str, _: tree.Observe, term: CatalogTerm, evaluation: Evaluation
) -> Iterator[Choice]:
    catalog = term.catalog
    count, known = len(catalog.names), sum(z is not None for z in catalog.log_evidences)
    yield Choice(
        topic,
        [],
        f"{count} events, recycled from {catalog.events.bounds[-1]:,} posterior samples",
        f"ln Z includes the evidences of {known or 'none'} of them.",
    )
    compiled = evaluation.method.startswith("compiled")
    yield Choice(
        topic,
        [],
        evaluation.method,
        "The sampling priors, their Jacobians and all else of the data alone are computed once, "
        "and what depends on the hyper-parameters alone once a call."
        if compiled
        else "The population holds something that cannot be compiled, such as a Python function.",
    )
    if term.max_variance < inf:
        reason = "Beyond that, the sums over samples cannot be trusted."
        cut = f"zero where the Monte Carlo variance of ln L is above {term.max_variance:g}"
        yield Choice(topic, [], cut, reason)
    yield from _coordinates(catalog)
    yield from _normalizations(catalog.population, catalog, compiled)
    yield from _selection(catalog)
    yield from _rate(term)


def _coordinates(catalog: Catalog) -> Iterator[Choice]:
    topic, completion, own = "The population's coordinates", catalog.completion, catalog.population
    if {*catalog.frame} == {*own.names}:
        yield Choice(topic, catalog.frame, "the samples are held in these, the population's own")
    else:
        varies = own.cosmology.varies
        yield Choice(
            topic,
            catalog.frame,
            f"the samples are held in these, and converted to {listing(own.names)} with a Jacobian"
            + " at each call" * varies,
            "These assume no cosmology, and the model's "
            + ("varies." if varies else "is not the one that all the samples assume."),
        )
    priors = [("the events' prior", names) for names in catalog.sampled_over]
    if selected_by(catalog) is Selected.INJECTIONS:
        priors.append(("the injections' prior", catalog.selected_over))
    kept = [name for factor in completion.physical for name in factor.names]
    for whose, names in priors:
        if changed := [name for name in (*completion.own, *kept) if name not in names]:
            change = f"a Jacobian takes it to {listing(changed)}"
        else:
            change = "it needs no Jacobian"
        yield Choice(topic, names, f"{whose} is over these, so {change}")
    if kept:
        reason = "The population has no line for them."
        yield Choice(topic, kept, "as in the events' prior, or in others = if given", reason)
    if completion.effective:
        choice = "weighted against the prior that those of the component spins induce"
        yield Choice(topic, completion.effective, choice, "They are fewer than the spins sampled.")


def _normalizations(
    population: Population, catalog: Catalog, compiled: bool, part: str = ""
) -> Iterator[Choice]:
    topic = "The population's normalizations"
    if isinstance(population, Blend):
        for number, each in enumerate(population.parts, 1):
            inner = f"{part}in part {number} of the mixture, "
            yield from _normalizations(each, catalog, compiled, inner)
        return
    assert isinstance(population, Block)
    for line in population.lines:
        density = population.expanded(line.log_density)
        density = expand(density, events(catalog.frame), population.cosmology)
        choice, reason = _normalization(density, compiled)
        yield Choice(topic, line.names, part + choice, reason)
    if tests := population.restrictions:
        yield Choice(
            topic,
            sorted(names_in(*tests)),
            f"{part}cut and renormalized together",
            "Their lines give some probability to events that cannot be.",
        )


def _normalization(density: Node, compiled: bool) -> tuple[str, str]:
    """By the same passes that the sums over samples go through."""
    data = frozenset(name for name in density.inputs if name.startswith("@"))
    if compiled and density.inputs == data:
        return "computed once for each sample, before the run", "It holds no hyper-parameter."
    nodes = ordered(tabulate(simplify([density]), data), stop=is_table)
    tables = [n for n in nodes if is_table(n) and _integrals(ordered([n.detail.body]))]
    if costly := [each for each in _integrals(nodes) if each.inputs & data]:
        through = listing(sorted(names_in(*costly)))
        return "integrated for each sample, which is slow", f"The integral depends on {through}."
    if tables:
        through = listing(sorted(names_in(*tables)))
        reason = f"The integral depends on each sample through one number, from {through}."
        return "an adaptive integral, tabulated at each call", reason
    if _integrals(nodes):
        return "an adaptive integral, once a call", "It is the same for all samples."
    return "normalized with no integral at each call", ""


def _integrals(nodes: list[Node]) -> list[Node]:
    return [n for n in nodes if is_integral(n)]


def _selection(catalog: Catalog) -> Iterator[Choice]:
    kind, how = selected_by(catalog), catalog.selection
    if kind is Selected.NONE:
        method = "The model says that no event could have been missed."
    elif isinstance(how, Threshold):
        method = (
            f"gwdsl simulates {how.draws:,} sources with {how.approximant.name} in "
            f"{listing(how.array.names)}, and weights each by its chance to pass {how.snr:g}."
        )
    elif catalog.found:
        method = (
            f"The detectable fraction is a sum over the {catalog.found.bounds[-1]:,} that were "
            f"found of {catalog.generated:,.0f}, in the same pass as the events."
        )
    elif isinstance(catalog.chance, SampleSum):
        method = (
            f"The detectable fraction is a sum over {MADE_SAMPLES:,} quasi-random samples, since "
            "it spans too many variables for quadrature."
        )
    else:
        method = "The detectable fraction is an integral by quadrature, with no Monte Carlo error."
    yield Choice("Selection", [], kind.value, method)


def _rate(term: CatalogTerm) -> Iterator[Choice]:
    time = term.catalog.time
    if term.log_volume is None or not time:
        lacking = "a population whose redshift can be had" if time else "an observing time"
        yield Choice("Selection", [], "no merger rate", f"That takes {lacking}.")
    elif term.rate is None:
        yield Choice(
            MARGINALIZED,
            ["rate"],
            "in closed form, under the improper prior 1/rate",
            "The model does not declare it. Such evidences compare only with each other.",
        )
    elif term.marginal:
        reason = "It only scales the expected number of detections, in the Poisson factor."
        yield Choice(MARGINALIZED, ["rate"], "by quadrature, under its prior", reason)
    else:
        choice = f"the Poisson likelihood of the number detected in {time / YEAR:.4g} yr"
        yield Choice("Selection", [], choice, "The model declares a rate.")


def notes(term: CatalogTerm, unused: Collection[str]) -> Iterator[str]:
    catalog = term.catalog
    weighted = "weighted " * (SHARE in catalog.events.columns)
    text = f"{len(catalog.names)} events, with {catalog.events.bounds[-1]:,} {weighted}samples"
    if isinstance(catalog.selection, Recycled):
        text += f"; {catalog.selection.bounds[-1]:,} found injections of {catalog.generated:,.0f}"
    if kept := [name for factor in catalog.completion.physical for name in factor.names]:
        text += f"\nThe population leaves {listing(kept)} to the sampling prior"
    yield text
