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
from gwdsl.likelihoods.population.recycling.sample_weights import Recycled
from gwdsl.likelihoods.population.selection.runs import Run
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
    if not term.noise:
        yield displayed(rf"{name} = {poisson}\prod_{{i=1}}^N {factor}.")
    else:
        yield from _with_noise(name, factor, term)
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
    yield from _own_data(catalog)
    if several := len(catalog.runs) > 1:
        yield "The detectable fraction is the mean over the observing runs,"
        yield displayed(rf"{_DETECTED} = \sum_r T_r P_r({HYPER}) \Big/ \sum_r T_r.")
    for count, run in enumerate(catalog.runs, 1):
        if several and run.time:
            yield rf"Run {count} has $T_{{{count}}} = {_years(run.time)}$\,yr."
        yield from _selection(
            catalog, run, definitions.formulas, rf"P_{{{count}}}({HYPER})" if several else _DETECTED
        )
    if term.max_variance < inf:
        cut = f"its logarithm exceeds ${number(term.max_variance).text}$"
        yield f"The likelihood is set to zero where the Monte Carlo variance of {cut}."
    yield from _rate(term, name)
    yield from definitions.observed(statement)


def _is_truncated(population: Population) -> bool:
    if isinstance(population, Subpopulations):
        return any(map(_is_truncated, population.parts))
    return isinstance(population, Factorized) and bool(population.restrictions)


def _years(time: float) -> str:
    return number(float(f"{time / YEAR:.4g}")).text


def _with_noise(name: str, factor: str, term: CatalogTerm) -> Iterator[str]:
    assert term.noise
    p = r"p_{{\rm astro}, i}"
    each = rf"{_EXPECTED}\, {p}\, \ell_i + (1 - {p})\, N_0\, \ell_{{0, i}}"
    yield displayed(rf"{name} = e^{{-{_EXPECTED}}} \prod_{{i=1}}^N \left[{each}\right],")
    yield displayed(rf"\ell_i = {factor},")
    reference = "the reference population" if term.noise.reference else "the sampling prior"
    yield (
        rf"since the events may be noise (Roulet et al.\ 2020). ${_EXPECTED}$ is the expected "
        f"number of detected signals. The values of ${p}$ assume that it is "
        rf"$N_0 = {term.noise.expected:.4g}$, and {reference}, for which $\ell_i = \ell_{{0, i}}$."
    )
    if term.rate is None:
        yield rf"${_EXPECTED}$ is marginalized under the improper prior ${_EXPECTED}^{{-1/2}}$."


def _own_data(catalog: Catalog) -> Iterator[str]:
    population = catalog.population
    if catalog.is_conditional:
        yield (
            "A table's columns stand for the event's own rows, so that the population and "
            f"${_DETECTED}$ are those of event $i$."
        )
    if observed := [typewriter(each.name) for each in population.blocks[0].measurements]:
        yield f"Each term of the sum also has the density of the event's {listing(observed)}."
    if related := [*map(typewriter, population.related)]:
        yield (
            f"The population fixes {listing(related)}. Each term of the sum also has the event's "
            "conditional likelihood at those values, from a log-polynomial density estimate."
        )


def _selection(catalog: Catalog, run: Run, formulas: Formulas, symbol: str) -> Iterator[str]:
    kind, how = selected_by(run), run.selection
    if kind is Selected.NONE:
        yield f"Selection effects are assumed to be absent, so ${symbol} = 1$."
        return
    p_det = rf"p_{{\rm det}}({EVENT})"
    exact = rf"{symbol} = \int {p_det}\, {_population(EVENT)}\, \mathrm{{d}}{EVENT}"
    yield "The detectable fraction of the population is"
    if kind is Selected.INJECTIONS:
        assert isinstance(how, Recycled) and run.generated
        at = f"{EVENT}_j"
        ratio = rf"\frac{{{_population(at)}}}{{p_{{\rm inj}}({at})}}"
        yield displayed(rf"{exact} \simeq \frac{{1}}{{N_{{\rm inj}}}} \sum_j {ratio},")
        yield (
            f"where the sum runs over the {how.bounds[-1]:,} found injections, out of "
            rf"$N_{{\rm inj}} = {number(run.generated).text}$ drawn from $p_{{\rm inj}}$ "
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
            f"{listing(map(typewriter, run.over))}, as a fraction of the total volume."
        )
    else:
        yield "where the detection probability is"
        yield equation(f"{p_det} = {formulas(run.syntax).at(Level.SUM).text}.")


def _rate(term: CatalogTerm, name: str) -> Iterator[str]:
    if term.log_volume is None or not term.catalog.time:
        return
    yield (
        f"At the local merger rate ${_RATE}$, the number of detections expected in the observing "
        rf"time $T = {_years(term.catalog.time)}$\,yr is"
    )
    yield displayed(
        rf"{_EXPECTED} = {_RATE}\, T\, {_DETECTED} \lim_{{z \to 0}} "
        rf"\frac{{\mathrm{{d}}V_C / \mathrm{{d}}z}}{{(1 + z)\, {_population('z')}}}."
    )
    if term.rate is None and not term.noise:
        yield (
            f"Up to a constant, the likelihood above is marginalized over ${_RATE}$ under the "
            f"improper prior $1/{_RATE}$. For each posterior sample, ${_EXPECTED}$ is drawn from a "
            "gamma distribution of shape $N$, which gives the rate."
        )
    elif term.marginal:
        yield "The sampler uses the likelihood marginalized over the rate,"
        yield displayed(rf"\overline{{{name}}} = \int {name}\, p({_RATE})\, \mathrm{{d}}{_RATE},")
        yield "and for each posterior sample the rate is then drawn from the integrand."
