"""The choices for a catalogue: its coordinates, normalizations, selection effects and rate."""

from collections.abc import Collection, Iterator
from math import inf

from gwdsl.errors import listing
from gwdsl.explain.choices.choice import Choice
from gwdsl.explain.choices.parameters import MARGINALIZED
from gwdsl.explain.selections import Selected, selected_by, unmodelled
from gwdsl.graph.groups import by_group
from gwdsl.graph.integrals import is_integral
from gwdsl.graph.lookup_table import is_table, pairs_of_sources, tabulate
from gwdsl.graph.nodes import Node, ordered
from gwdsl.graph.passes.rewriting import simplify
from gwdsl.graph.sample_sum import SAMPLE_WEIGHT, SampleSum
from gwdsl.likelihoods.evaluation import Evaluation
from gwdsl.likelihoods.population.catalog import DRAWN_SAMPLES, Catalog
from gwdsl.likelihoods.population.model.coordinates import events, expand, names_in
from gwdsl.likelihoods.population.model.density import Factorized, Population, Subpopulations
from gwdsl.likelihoods.population.recycling.sample_weights import Recycled
from gwdsl.likelihoods.population.selection.runs import Run
from gwdsl.likelihoods.population.selection.snr_threshold import Threshold
from gwdsl.likelihoods.population.term import CatalogTerm
from gwdsl.syntax import tree
from gwdsl.syntax.excerpts import one_line
from gwdsl.syntax.units import YEAR


def likelihood(
    topic: str, _: tree.Observe, term: CatalogTerm, evaluation: Evaluation
) -> Iterator[Choice]:
    catalog = term.catalog
    count, known = len(catalog.names), sum(z is not None for z in catalog.log_evidences)
    data = f"{count} events, recycled from {catalog.events.bounds[-1]:,} posterior samples"
    yield Choice(topic, [], data, f"ln Z includes the evidences of {known or 'none'} of them.")
    reason = "The population contains something that cannot be compiled, such as a Python function."
    if compiled := evaluation.method.startswith("compiled"):
        reason = (
            "The sampling priors, their Jacobians and all other factors that depend only on the "
            "data are computed once; those that depend only on the hyper-parameters, once per call."
        )
    yield Choice(topic, [], evaluation.method, reason)
    if term.max_variance < inf:
        reason = "Above that, the Monte Carlo sums over samples are unreliable."
        cut = f"zero where the Monte Carlo variance of ln L is above {term.max_variance:g}"
        yield Choice(topic, [], cut, reason)
    yield from _coordinates(catalog)
    yield from _normalizations(catalog.population, catalog, compiled)
    yield from _own_data(topic, term)
    for run in catalog.runs:
        yield _selection(catalog, run)
    yield from _rate(term)


def _own_data(topic: str, term: CatalogTerm) -> Iterator[Choice]:
    population = term.catalog.population
    if term.catalog.is_conditional:
        reason = "The population or the selection uses the event's own row or rows."
        yield Choice(topic, [], "each event has its own detectable fraction", reason)
    if observed := [each.name for each in population.blocks[0].measurements]:
        choice = "their densities multiply the weights of the event's samples"
        yield Choice(topic, observed, choice, "They are data, and do not affect the selection.")
    if population.related:
        choice = "each event's likelihood there is a density estimate from its samples"
        yield Choice(topic, population.related, choice, "They follow exactly from other variables.")
    if noise := term.noise:
        choice = f"the events may be noise: their p_astro sum to {noise.p_astro.sum():.3g}"
        reference = "the reference population" if noise.reference else "the sampling prior"
        reason = f"Those assume {reference}, and {noise.expected:.3g} detected signals."
        yield Choice(topic, [], choice, reason)


def _coordinates(catalog: Catalog) -> Iterator[Choice]:
    topic, partition, own = "The population's coordinates", catalog.partition, catalog.population
    if {*catalog.frame} == {*own.names}:
        yield Choice(topic, catalog.frame, "the samples are stored in the population's coordinates")
    else:
        when, cause = "", "differs from the one assumed by some or all of the samples"
        if own.cosmology.varies:
            when, cause = " at each call", "varies"
        choice = f"the samples are stored in these, and converted to {listing(own.names)}"
        reason = f"These coordinates are independent of the cosmology, and the model's {cause}."
        yield Choice(topic, catalog.frame, f"{choice} with a Jacobian{when}", reason)
    priors = [("the events' prior", names) for names in catalog.sampled_over]
    injected = (run.over for run in catalog.runs if selected_by(run) is Selected.INJECTIONS)
    priors += [("the injections' prior", names) for names in dict.fromkeys(injected)]
    kept = unmodelled(catalog)
    for whose, names in priors:
        change = "it needs no Jacobian"
        if changed := [name for name in (*partition.own, *kept) if name not in names]:
            change = f"a Jacobian transforms it to {listing(changed)}"
        yield Choice(topic, names, f"{whose} is defined over these, so {change}")
    if kept:
        choice = "distributed as in the events' prior, or as in the argument others if it is given"
        yield Choice(topic, kept, choice, "The population does not model them.")
    if partition.effective:
        choice = "reweighted from the prior that the component spins' prior induces on them"
        reason = "They span fewer dimensions than the component spins."
        yield Choice(topic, partition.effective, choice, reason)


def _normalizations(
    population: Population, catalog: Catalog, compiled: bool, part: str = ""
) -> Iterator[Choice]:
    topic = "The population's normalizations"
    if isinstance(population, Subpopulations):
        for number, each in enumerate(population.parts, 1):
            inner = f"{part}in component {number} of the mixture, "
            yield from _normalizations(each, catalog, compiled, inner)
        return
    assert isinstance(population, Factorized)
    for line in population.lines:
        density = population.expanded(line.log_density)
        density = expand(density, events(catalog.frame), population.cosmology)
        choice, reason = _normalization(by_group(density), compiled)
        yield Choice(topic, line.names, part + choice, reason)
    if tests := population.restrictions:
        choice = f"{part}truncated and renormalized jointly"
        reason = "Their distributions would otherwise give some probability to unphysical events."
        yield Choice(topic, sorted(names_in(*tests)), choice, reason)


def _normalization(density: Node, compiled: bool) -> tuple[str, str]:
    """The method and its reason, found with the same graph passes as the sums over samples use."""
    data = frozenset(name for name in density.inputs if name.startswith("@"))
    if compiled and density.inputs == data:
        return "computed once for each sample, before the run", "It has no hyper-parameter."
    nodes = ordered(tabulate(simplify([density]), data), stop=is_table)
    tables = [n for n in nodes if is_table(n) and any(map(is_integral, ordered([n.detail.body])))]
    if pairs := pairs_of_sources(nodes[-1:], data):
        reason = f"The integral depends on two functions of {listing(sorted(names_in(*pairs)))}."
        return "an adaptive integral, tabulated in two dimensions where it is smooth", reason
    if costly := [each for each in nodes if is_integral(each) and each.inputs & data]:
        through = listing(sorted(names_in(*costly)))
        return "integrated for each sample, which is slow", f"The integral depends on {through}."
    if tables:
        through = listing(sorted(names_in(*tables)))
        reason = f"The integral depends on each sample only through one function of {through}."
        return "an adaptive integral, tabulated at each call", reason
    if any(map(is_integral, nodes)):
        return "an adaptive integral, once per call", "It is the same for all samples."
    return "normalized with no integral at each call", ""


def _selection(catalog: Catalog, run: Run) -> Choice:
    kind, how = selected_by(run), run.selection
    if kind is Selected.NONE:
        method = "The model assumes that every event is detected."
    elif isinstance(how, Threshold):
        method = (
            f"gwdsl simulates {how.draws:,} sources with {how.approximant.name} in "
            f"{listing(how.array.names)}, and weights each by its probability of exceeding "
            f"an SNR of {how.snr:g}."
        )
    elif isinstance(how, Recycled):
        method = (
            f"The detectable fraction is a sum over the {how.bounds[-1]:,} injections "
            f"found out of {run.generated:,.0f}, in the same pass as the events."
        )
    elif isinstance(catalog.log_detectable, SampleSum):
        method = (
            f"The detectable fraction is a sum over {DRAWN_SAMPLES:,} quasi-random samples, since "
            "it spans too many variables for quadrature."
        )
    else:
        method = "The detectable fraction is an integral by quadrature, with no Monte Carlo error."
    if len(catalog.runs) == 1:
        return Choice("Selection", [], kind.value, method)
    share = f"{kind.value}, for {catalog.share(run):.1%} of the observing time"
    return Choice("Selection", [one_line(run.syntax.place)], share, method)


def _rate(term: CatalogTerm) -> Iterator[Choice]:
    time = term.catalog.time
    if term.log_volume is None or not time:
        lacking = "a population whose redshift can be derived" if time else "an observing time"
        lacking = "one population for all events" if term.catalog.is_conditional else lacking
        yield Choice("Selection", [], "no merger rate", f"That requires {lacking}.")
    elif term.rate is None:
        reason = "The model declares no rate. Such evidences are comparable only with each other."
        choice = "in closed form, under the improper prior 1/rate"
        if term.noise:
            choice = "by quadrature, under a prior 1/√N on the expected number of signals"
        yield Choice(MARGINALIZED, [term.rate_name], choice, reason)
    elif term.marginal:
        reason = "It only scales the expected number of detections, in the Poisson factor."
        yield Choice(MARGINALIZED, ["rate"], "by quadrature, under its prior", reason)
    else:
        choice = f"the Poisson likelihood of the number detected in {time / YEAR:.4g} yr"
        yield Choice("Selection", [], choice, "The model declares a rate.")


def notes(term: CatalogTerm, unused: Collection[str]) -> Iterator[str]:
    catalog = term.catalog
    weighted = "weighted " * (SAMPLE_WEIGHT in catalog.events.columns)
    text = f"{len(catalog.names)} events, with {catalog.events.bounds[-1]:,} {weighted}samples"
    for run in catalog.runs:
        if isinstance(run.selection, Recycled):
            text += f"; {run.selection.bounds[-1]:,} found injections of {run.generated:,.0f}"
    if kept := unmodelled(catalog):
        text += f"\nThe population leaves {listing(kept)} to the sampling prior"
    yield text
