"""The likelihood of a catalogue: its events, its selection and its rate."""

from collections.abc import Iterator
from math import inf

from gwdsl.errors import listing
from gwdsl.explain.latex.definitions import EVENT, Definitions
from gwdsl.explain.latex.formulas import Formulas, number
from gwdsl.explain.latex.pieces import Level, displayed, equation
from gwdsl.explain.latex.symbols import typewriter
from gwdsl.explain.selections import Selected, selected_by
from gwdsl.graph.sample_sum import SHARE
from gwdsl.likelihoods.population.catalog import Catalog
from gwdsl.likelihoods.population.model.density import Blend, Block, Population
from gwdsl.likelihoods.population.selection.snr_threshold import Threshold, followed_angles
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
    weighted = SHARE in catalog.events.columns
    known = sum(each is not None for each in catalog.log_evidences)
    yield (
        f"The catalogue has $N = {len(catalog.names)}$ events. Event $i$ has $n_i$ posterior "
        f"samples ${sample}$, {catalog.events.bounds[-1]:,} in all, drawn under the prior $p_i$"
        + ", with weights $w_{ik}$ that sum to one" * weighted
        + f". For the population ${_population(EVENT)}$, with the hyper-parameters ${HYPER}$,"
    )
    mean = r"\sum_{k=1}^{n_i} w_{ik}" if weighted else r"\frac{1}{n_i} \sum_{k=1}^{n_i}"
    evidence = r"\mathcal{Z}_i" if known else "1"
    poisson = rf"{_EXPECTED}^N\, e^{{-{_EXPECTED}}} " * (term.rate is not None)
    ratio = rf"\frac{{{_population(sample)}}}{{p_i({sample})}}"
    yield displayed(
        rf"{name} = {poisson}\prod_{{i=1}}^N \frac{{{evidence}}}{{{_DETECTED}}} {mean} {ratio}."
    )
    if known:
        rest = "" if known == len(catalog.names) else f" where that is known ({known} events), or 1"
        yield rf"$\mathcal{{Z}}_i$ is the event's evidence{rest}."
    else:
        yield "The events' own evidences, a constant factor, are left out."
    yield "The two densities are taken in the same coordinates."
    if kept := _kept(catalog):
        yield (
            f"The population leaves out {listing(map(typewriter, kept))}, for which it takes the "
            "events' prior, unless the statement names others."
        )
    if _is_cut(catalog.population):
        yield "Events that cannot be are cut from the population, which is then renormalized."
    yield from _selection(catalog, selection.value, definitions.formulas)
    if term.max_variance < inf:
        yield (
            r"The likelihood is set to zero where the Monte Carlo variance of its logarithm is "
            f"above ${number(term.max_variance).text}$."
        )
    yield from _rate(term, name)
    yield from definitions.observed(statement)


def _kept(catalog: Catalog) -> list[str]:
    return [name for factor in catalog.completion.physical for name in factor.names]


def _is_cut(population: Population) -> bool:
    if isinstance(population, Blend):
        return any(map(_is_cut, population.parts))
    return isinstance(population, Block) and bool(population.restrictions)


def _selection(catalog: Catalog, syntax: tree.Syntax, formulas: Formulas) -> Iterator[str]:
    kind, how = selected_by(catalog), catalog.selection
    if kind is Selected.NONE:
        yield f"No event could have been missed, so ${_DETECTED} = 1$."
        return
    chance = rf"p_{{\rm det}}({EVENT})"
    exact = rf"{_DETECTED} = \int {chance}\, {_population(EVENT)}\, \mathrm{{d}}{EVENT}"
    yield "The share of the population that is detected is"
    if kind is Selected.INJECTIONS:
        assert catalog.found and catalog.generated
        at = f"{EVENT}_j"
        ratio = rf"\frac{{{_population(at)}}}{{p_{{\rm inj}}({at})}}"
        yield displayed(rf"{exact} \simeq \frac{{1}}{{N_{{\rm inj}}}} \sum_j {ratio},")
        yield (
            f"summed over the {catalog.found.bounds[-1]:,} injections that were found, of "
            rf"$N_{{\rm inj}} = {number(catalog.generated).text}$ drawn from $p_{{\rm inj}}$ "
            "(which includes any weights)."
        )
        return
    yield displayed(exact + ",")
    if isinstance(how, Threshold):
        names = [*catalog.completion.own, *_kept(catalog)]
        if angles := followed_angles(names):
            yield (
                f"where, at each source's own {listing(map(typewriter, angles))} and averaged over "
                "the other angles of its sky position and orientation,"
            )
        else:
            yield "where, averaged over sky positions and orientations,"
        yield equation(
            rf"{chance} = \frac{{1}}{{2}}\, \mathrm{{erfc}}"
            rf"\left(\frac{{{number(how.snr).text} - \rho_{{\rm opt}}}}{{\sqrt{{2}}}}\right)."
        )
        yield (
            rf"$\rho_{{\rm opt}}$ is the optimal signal-to-noise ratio of "
            f"{typewriter(how.approximant.name)} in {listing(map(typewriter, how.array.names))}. "
            f"The integral is a sum over {how.draws:,} simulated sources."
        )
    elif kind is Selected.VOLUMES:
        yield (
            f"where ${chance}$ is the sensitive volume, interpolated linearly in a table over "
            f"{listing(map(typewriter, catalog.selected_over))}, as a share of the whole volume."
        )
    else:
        yield "where"
        yield equation(f"{chance} = {formulas(syntax).at(Level.SUM).text}.")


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
        yield "The sampler sees the likelihood marginalized under the rate's prior,"
        yield displayed(rf"\overline{{{name}}} = \int {name}\, p({_RATE})\, \mathrm{{d}}{_RATE},")
        yield "and for each posterior sample the rate is then drawn from the integrand."
