"""The likelihood of a catalogue: its events, its selection and its rate."""

from collections.abc import Iterator
from math import inf

from gwdsl.errors import listing
from gwdsl.explain.latex.definitions import EVENT, Definitions
from gwdsl.explain.latex.formulas import Formulas, number
from gwdsl.explain.latex.pieces import Level, displayed, equation
from gwdsl.explain.latex.symbols import typewriter
from gwdsl.explain.selections import Selected, selected_by, unmodelled
from gwdsl.graph.sample_sum import SAMPLE_WEIGHT
from gwdsl.likelihoods.population.catalog import Catalog
from gwdsl.likelihoods.population.model.density import Factorized, Population, Subpopulations
from gwdsl.likelihoods.population.selection.snr_threshold import Threshold, modelled_angles
from gwdsl.likelihoods.population.term import CatalogTerm
from gwdsl.syntax import tree
from gwdsl.syntax.units import YEAR

HYPER = r"\boldsymbol{\Lambda}"
_DETECTED = rf"P_{{\rm det}}({HYPER})"
_RATE, _EXPECTED = r"\mathcal{R}", r"N_{\rm exp}"


def _population(at: str) -> str:
    return rf"p({at} \mid {HYPER})"


def likelihood(
    statement: tree.Observe, term: CatalogTerm, name: str, definitions: Definitions
) -> Iterator[str]:
    (selection,) = definitions.outline.checked.document.directives("selection")
    catalog, sample = term.catalog, f"{EVENT}_{{ik}}"
    weighted = SAMPLE_WEIGHT in catalog.events.columns
    known = sum(each is not None for each in catalog.log_evidences)
    weights = ", with weights $w_{ik}$ that sum to one" * weighted
    yield (
        f"The catalogue has $N = {len(catalog.names)}$ events. Event $i$ has $n_i$ posterior "
        f"samples ${sample}$ ({catalog.events.bounds[-1]:,} in all), drawn under the prior "
        f"$p_i${weights}. For the population ${_population(EVENT)}$ with hyper-parameters "
        f"${HYPER}$, the hierarchical likelihood is"
    )
    mean = r"\sum_{k=1}^{n_i} w_{ik}" if weighted else r"\frac{1}{n_i} \sum_{k=1}^{n_i}"
    evidence = r"\mathcal{Z}_i" if known else "1"
    poisson = rf"{_EXPECTED}^N\, e^{{-{_EXPECTED}}} " * (term.rate is not None)
    ratio = rf"\frac{{{_population(sample)}}}{{p_i({sample})}}"
    factor = rf"\frac{{{evidence}}}{{{_DETECTED}}} {mean} {ratio}"
    yield displayed(rf"{name} = {poisson}\prod_{{i=1}}^N {factor}.")
    if known:
        rest = f" if known ({known} events), and 1 otherwise" * (known < len(catalog.names))
        yield rf"Here $\mathcal{{Z}}_i$ is the evidence of event $i${rest}."
    else:
        yield "The single-event evidences contribute a constant factor, which is omitted."
    yield "Both densities are expressed in the same coordinates."
    if kept := unmodelled(catalog):
        yield (
            f"The population does not model {listing(map(typewriter, kept))}, for which it follows "
            f"the events' prior, unless the argument {typewriter('others')} replaces that."
        )
    if _is_truncated(catalog.population):
        yield "The population is truncated to exclude unphysical events, and is renormalized."
    yield from _selection(catalog, selection.value, definitions.formulas)
    if term.max_variance < inf:
        cut = f"its logarithm exceeds ${number(term.max_variance).text}$"
        yield f"The likelihood is set to zero where the Monte Carlo variance of {cut}."
    yield from _rate(term, name)
    yield from definitions.observed(statement)


def _is_truncated(population: Population) -> bool:
    if isinstance(population, Subpopulations):
        return any(map(_is_truncated, population.parts))
    return isinstance(population, Factorized) and bool(population.restrictions)


def _selection(catalog: Catalog, syntax: tree.Syntax, formulas: Formulas) -> Iterator[str]:
    kind, how = selected_by(catalog), catalog.selection
    if kind is Selected.NONE:
        yield f"Selection effects are assumed to be absent, so ${_DETECTED} = 1$."
        return
    p_det = rf"p_{{\rm det}}({EVENT})"
    exact = rf"{_DETECTED} = \int {p_det}\, {_population(EVENT)}\, \mathrm{{d}}{EVENT}"
    yield "The detectable fraction of the population is"
    if kind is Selected.INJECTIONS:
        assert catalog.found and catalog.generated
        at = f"{EVENT}_j"
        ratio = rf"\frac{{{_population(at)}}}{{p_{{\rm inj}}({at})}}"
        yield displayed(rf"{exact} \simeq \frac{{1}}{{N_{{\rm inj}}}} \sum_j {ratio},")
        yield (
            f"where the sum runs over the {catalog.found.bounds[-1]:,} found injections, out of "
            rf"$N_{{\rm inj}} = {number(catalog.generated).text}$ drawn from $p_{{\rm inj}}$ "
            "(which includes any weights)."
        )
        return
    yield displayed(exact + ",")
    if isinstance(how, Threshold):
        averaged = "averaged over sky position and orientation"
        if angles := modelled_angles([*catalog.partition.own, *unmodelled(catalog)]):
            own = listing(map(typewriter, angles))
            averaged = f"at each source's own {own} and averaged over its other extrinsic angles"
        yield f"where the detection probability, {averaged}, is"
        yield equation(
            rf"{p_det} = \frac{{1}}{{2}}\, \mathrm{{erfc}}"
            rf"\left(\frac{{{number(how.snr).text} - \rho_{{\rm opt}}}}{{\sqrt{{2}}}}\right)."
        )
        yield (
            rf"Here $\rho_{{\rm opt}}$ is the optimal signal-to-noise ratio of "
            f"{typewriter(how.approximant.name)} in {listing(map(typewriter, how.array.names))}. "
            f"The integral is estimated from {how.draws:,} simulated sources."
        )
    elif kind is Selected.VOLUMES:
        yield (
            f"where ${p_det}$ is the sensitive volume, interpolated linearly in a table over "
            f"{listing(map(typewriter, catalog.selected_over))}, as a fraction of the total volume."
        )
    else:
        yield "where the detection probability is"
        yield equation(f"{p_det} = {formulas(syntax).at(Level.SUM).text}.")


def _rate(term: CatalogTerm, name: str) -> Iterator[str]:
    if term.log_volume is None or not term.catalog.time:
        return
    yield (
        f"At the local merger rate ${_RATE}$, the number of detections expected in the observing "
        rf"time $T = {number(float(f'{term.catalog.time / YEAR:.4g}')).text}$\,yr is"
    )
    yield displayed(
        rf"{_EXPECTED} = {_RATE}\, T\, {_DETECTED} \lim_{{z \to 0}} "
        rf"\frac{{\mathrm{{d}}V_C / \mathrm{{d}}z}}{{(1 + z)\, {_population('z')}}}."
    )
    if term.rate is None:
        yield (
            f"Up to a constant, the likelihood above is marginalized over ${_RATE}$ under the "
            f"improper prior $1/{_RATE}$. For each posterior sample, ${_EXPECTED}$ is drawn from a "
            "gamma distribution of shape $N$, which gives the rate."
        )
    elif term.marginal:
        yield "The sampler uses the likelihood marginalized over the rate,"
        yield displayed(rf"\overline{{{name}}} = \int {name}\, p({_RATE})\, \mathrm{{d}}{_RATE},")
        yield "and for each posterior sample the rate is then drawn from the integrand."
