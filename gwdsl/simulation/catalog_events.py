"""The events of a simulated catalogue: how many, what they are, and what is measured of them."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from gwdsl.distributions.prior import Values
from gwdsl.errors import error
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.graph.functions import log
from gwdsl.graph.nodes import Node, variable
from gwdsl.graph.sample_sum import on_samples
from gwdsl.inference.likelihood import evaluate_all
from gwdsl.likelihoods.population.catalog import Catalog
from gwdsl.likelihoods.population.estimates import Estimator
from gwdsl.likelihoods.population.model.coordinates import event, events, expand
from gwdsl.likelihoods.population.model.density import Factorized, Population, Subpopulations
from gwdsl.likelihoods.population.model.draws import evaluate
from gwdsl.likelihoods.population.noise_events import NoiseEvents
from gwdsl.likelihoods.population.term import CatalogTerm
from gwdsl.simulation.measurement import AnalyticSurvey, InjectionSurvey, Survey
from gwdsl.simulation.simulator import NoDetection

MAX_EVENTS = 5000
# Posterior samples per event scale with the number of events, as the variance of ln L does.
_SAMPLES_FACTOR, _MIN_SAMPLES, _MAX_SAMPLES = 32, 512, 4096
_LEVEL = variable("@#level")


@dataclass(frozen=True, eq=False)
class Detections:
    catalog: Catalog  # the one that they were drawn from
    sources: Values  # each event's true properties
    posteriors: list[Values]
    rate: float | None  # None if the model defines no rate
    templates: np.ndarray  # for each, the model's own event whose rows it has in any table
    observed: Values  # the new values of the columns that the population observes
    noise: NoiseEvents | None  # with the new p_astro


def has_rate(term: CatalogTerm) -> bool:
    return term.log_volume is not None and bool(term.catalog.time)


def draw_catalog(
    term: CatalogTerm, truth: Values, rate: float | None, rng: Generator
) -> Detections:
    catalog, noise = term.catalog, term.noise
    for block in catalog.population.blocks:
        if names := [name for name, each in block.conditionals.items() if each.discrete]:
            hint = "a simulated measurement has normal errors, so give it a continuous distribution"
            raise error(f"the population's {names[0]} is discrete", hint)
    count, rate = _count(term, truth, rate, rng)
    sources = [(catalog, truth, count)]
    if noise:
        if not noise.reference:
            hint = "state the population that p_astro assumes, with reference = ..."
            raise error("noise events are drawn from the reference population", hint)
        sources.append((noise.reference, {}, int(rng.poisson(np.sum(1 - noise.p_astro)))))
    if not (whole := sum(size for *_, size in sources)):
        raise NoDetection
    own = len(catalog.names)
    templates = (
        np.arange(own) if whole == own or not catalog.keys else rng.integers(own, size=whole)
    )
    templates = np.resize(templates, whole)
    samples = int(np.clip(_SAMPLES_FACTOR * whole, _MIN_SAMPLES, _MAX_SAMPLES))
    parts = [
        _detected(each, point, rows, samples, catalog, rng)
        for (each, point, _), rows in zip(sources, np.split(templates, [count]), strict=False)
        if len(rows)
    ]
    true, observed = _joined([p[0] for p in parts]), _joined([p[1] for p in parts])
    if noise:
        # The search ranks signals and noise as it did, so the new p_astro are calibrated too.
        p, odds = noise.p_astro, (noise.p_astro, 1 - noise.p_astro)
        ranks = [rng.choice(p, n, p=x / x.sum()) for x, (*_, n) in zip(odds, sources, strict=True)]
        noise = replace(noise, p_astro=np.hstack(ranks), expected=float(p.sum()))
        true["signal"] = 1.0 * (np.arange(whole) < count)
    posteriors = [each for part in parts for each in part[2]]
    return Detections(catalog, true, posteriors, rate, templates, observed, noise)


def _joined(parts: list[Values]) -> Values:
    return {name: np.hstack([each[name] for each in parts]) for name in parts[0]}


def _count(
    term: CatalogTerm, truth: Values, rate: float | None, rng: Generator
) -> tuple[int, float | None]:
    """Of signals. With a rate, declared or given, it is Poisson. Otherwise it stays as it is."""
    count = len(term.catalog.names)
    signals = max(1, round(term.noise.p_astro.sum())) if term.noise else count
    if not has_rate(term):
        return signals, rate
    nodes = {"at_count": term.exact(0).statistics["rate_for_observed_count"]}
    found = evaluate_all(nodes | ({} if term.rate is None else {"rate": term.rate}), truth, 1)
    at_unit_rate = count / found["at_count"][0]
    if (rate := found["rate"][0] if "rate" in found else rate) is None:
        # The expected count given this one has a gamma distribution, under the rate's prior.
        shape = signals + 0.5 * bool(term.noise)
        return signals, rng.gamma(shape) / at_unit_rate if at_unit_rate else None
    if not (expected := rate * at_unit_rate) <= MAX_EVENTS:
        message = f"{expected:.3g} events are expected at the true values"
        raise error(message, f"lower the rate, so that there are at most {MAX_EVENTS}")
    return int(rng.poisson(max(expected, 0))), rate


def _detected(
    source: Catalog,
    truth: Values,
    templates: np.ndarray,
    samples: int,
    reader: Catalog,
    rng: Generator,
) -> tuple[Values, Values, list[Values]]:
    """True properties, observed columns and posteriors, in the coordinates of the `reader`."""
    keys = {name: 1.0 * groups[templates] for name, groups in source.keys.items()}
    surveys, count = _surveys(source, truth, reader), len(templates)
    # Events are drawn together unless each has a population of its own.
    batches = np.split(np.arange(count), count if source.is_conditional else 1)
    theta, found_by = np.empty((count, len(source.frame))), np.zeros(count, int)
    if len(surveys) > 1:
        shares = _share_of_injections(source, truth)
        found_by = 1 * (rng.random(count) > (shares[templates] if shares.ndim else shares))
    for batch in batches:
        for index, survey in enumerate(surveys):
            if len(rows := batch[found_by[batch] == index]):
                own = rows_of(keys, rows[:1]) if source.is_conditional else {}
                theta[rows] = survey.detect(truth | own, len(rows), rng)
    columns = {f"@{name}": x for name, x in zip(source.frame, theta.T, strict=True)} | keys
    related, observed = _beside(source.population, source, columns, truth, rng)
    nodes = [
        expand(event(n), events(source.frame), source.population.cosmology) for n in reader.frame
    ]
    true = dict(zip(reader.frame, on_samples(nodes, columns, truth), strict=True)) | related
    whole, posteriors = np.column_stack([*true.values()]), dict[int, Values]()
    for index, survey in enumerate(
        _surveys(reader, truth, reader) if source is not reader else surveys
    ):
        rows = np.flatnonzero(found_by == index)
        posteriors |= zip(
            rows, survey.measure(whole[rows], rows_of(keys, rows), samples, rng), strict=True
        )
    return true, observed, [posteriors[row] for row in range(count)]


def _surveys(catalog: Catalog, truth: Values, reader: Catalog) -> list[Survey]:
    """The runs that have injections, pooled; and then those that have a probability."""
    found: list[Survey] = [InjectionSurvey(catalog, catalog.found)] if catalog.found else []
    if catalog.probability is not None:
        found.append(
            AnalyticSurvey(catalog, catalog.probability, truth or rows_of(reader.draws, slice(1)))
        )
    return found


def _share_of_injections(catalog: Catalog, truth: Values) -> np.ndarray:
    """The part of μ that is from the runs with injections."""
    sampled = replace(catalog, runs=tuple(catalog.sampled))
    whole, part = (Estimator(each, None) for each in (catalog, sampled))
    logs = [each.of(each.sums).log_detectable for each in (whole, part)]
    return (
        np.exp(evaluate(logs[1] - logs[0], truth, 1)[0]) * (sampled.time or 1) / (catalog.time or 1)
    )


def _beside(
    population: Population, catalog: Catalog, columns: Values, truth: Values, rng: Generator
) -> tuple[Values, Values]:
    """For events with these `columns`: the related variables, and draws of the observed columns."""
    given, count = events(catalog.frame), len(next(iter(columns.values())))
    if len(population.graphs) == 1:
        return {}, {}
    if isinstance(population, Subpopulations):
        pairs = zip(population.fractions, population.parts, strict=True)
        logs = on_samples(
            [log(f) + p.log_density_over(catalog.frame) for f, p in pairs], columns, truth
        )
        chosen = np.nanargmax(logs + rng.gumbel(size=(len(logs), count)), axis=0)
        parts = [_beside(each, catalog, columns, truth, rng) for each in population.parts]
        related, observed = (
            {name: np.choose(chosen, [p[i][name] for p in parts]) for name in parts[0][i]}
            for i in (0, 1)
        )
        return related, observed
    assert isinstance(population, Factorized)

    def values(node: Node) -> np.ndarray:
        whole = expand(population.expanded(node), given, population.cosmology)
        return on_samples([whole], columns | {_LEVEL.detail: rng.random(count)}, truth)[0]

    drawn = (
        (m.name, m.distribution.quantile(_LEVEL, 1 - _LEVEL) / m.scale)
        for m in population.measurements
    )
    return {n: values(event(n)) for n in population.related}, {n: values(x) for n, x in drawn}
