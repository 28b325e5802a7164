"""Catalogues: events drawn from the population, through the model's own selection."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.errors import Diagnostic, error, listing
from gwdsl.inference.likelihood import evaluate_all
from gwdsl.likelihoods.population.catalog import Catalog
from gwdsl.likelihoods.population.model.coordinates import as_observed, interconvertible
from gwdsl.likelihoods.population.model.density import Factorized, Population, Subpopulations
from gwdsl.likelihoods.population.recycling.sample_weights import OFFSET
from gwdsl.likelihoods.population.selection.detection_probability import DetectionProbability
from gwdsl.likelihoods.population.term import CatalogTerm
from gwdsl.physics.cosmology import COSMOLOGIES
from gwdsl.simulation.measurement import AnalyticSurvey, InjectionSurvey, Survey
from gwdsl.simulation.rewriting import Rewriting, quantity, quoted
from gwdsl.simulation.simulator import Drawn, NoDetection, Simulator, Summary
from gwdsl.syntax import tree

_INDENT = " " * len("posteriors(")
_MAX_EVENTS = 5000
# Posterior samples per event scale with the number of events, as the variance of ln L does.
_SAMPLES_FACTOR, _MIN_SAMPLES, _MAX_SAMPLES = 32, 512, 4096


@dataclass(frozen=True, eq=False)
class Detections:
    catalog: Catalog  # the one that they were drawn from
    sources: Values  # each event's true properties
    posteriors: list[Values]
    rate: float | None  # None if the model defines no rate


class CatalogSimulator(Simulator):
    kind = "catalog"

    def implied(self) -> list[str]:
        return ["rate" for term in self.terms.values() if _has_rate(term) and term.rate is None]

    def draw(self, truth: Values, chosen: Mapping[str, float], rng: np.random.Generator) -> Drawn:
        return {s: draw_catalog(t, truth, chosen.get("rate"), rng) for s, t in self.terms.items()}

    def put(self, drawn: Drawn, rewriting: Rewriting) -> None:
        for statement, term in self.terms.items():
            _put_catalog(drawn[statement], statement, term, rewriting)

    def summarize(self, drawn: Drawn, truth: Values, summary: Summary) -> None:
        for catalog in map(drawn.__getitem__, self.terms):
            summary.facts["events"], summary.events = len(catalog.posteriors), catalog.sources
            if catalog.rate is not None and "rate" not in self.checked.origins.restated:
                summary.truth.setdefault("rate", float(catalog.rate))

    def warning(self, truth: Mapping[str, float]) -> Diagnostic | None:
        prior = self.checked.prior
        for statement, term in self.terms.items():
            if term.max_variance == np.inf or not truth.keys() >= {*prior.columns}:
                continue
            point = prior.split(np.array([[truth[name] for name in prior.columns]]))
            nodes = {"": replace(term, rate=None).exact(0).statistics["variance"]}
            if (variance := evaluate_all(nodes, point, 1)[""][0]) > term.max_variance:
                limit = (
                    f"max_variance = {term.max_variance:g}, so the posterior will leave them out"
                )
                message = f"at the true values the variance of ln L is {variance:.3g}, past {limit}"
                hint = "use more injections or fewer events, or narrow the hyper-priors"
                return Diagnostic(message, hint, statement.place, "warning")
        return None


def _has_rate(term: CatalogTerm) -> bool:
    return term.log_volume is not None and bool(term.catalog.time)


def draw_catalog(
    term: CatalogTerm, truth: Values, rate: float | None, rng: np.random.Generator
) -> Detections:
    """With a rate, declared or given, the count is Poisson. Otherwise it stays as it is."""
    catalog, count = term.catalog, len(term.catalog.names)
    if name := _discrete_variable(catalog.population):
        hint = "a simulated measurement has normal errors, so give it a continuous distribution"
        raise error(f"the population's {name} is discrete", hint)
    if _has_rate(term):
        nodes = {"at_count": term.exact(0).statistics["rate_for_observed_count"]}
        found = evaluate_all(nodes | ({} if term.rate is None else {"rate": term.rate}), truth, 1)
        at_unit_rate = count / found["at_count"][0]
        if (rate := found["rate"][0] if "rate" in found else rate) is None:
            # Under the prior 1/R, the expected count given this one has a gamma distribution.
            rate = rng.gamma(count) / at_unit_rate if at_unit_rate else None
        elif (expected := rate * at_unit_rate) <= _MAX_EVENTS:
            count = int(rng.poisson(max(expected, 0)))
        else:
            message = f"{expected:.3g} events are expected at the true values"
            raise error(message, f"lower the rate, so that there are at most {_MAX_EVENTS}")
    if not count:
        raise NoDetection
    survey = _survey(catalog, truth)
    detected = survey.detect(truth, count, rng)
    samples = int(np.clip(_SAMPLES_FACTOR * count, _MIN_SAMPLES, _MAX_SAMPLES))
    sources = dict(zip(catalog.frame, detected.T, strict=True))
    return Detections(catalog, sources, list(survey.measure(detected, samples, rng)), rate)


def _survey(catalog: Catalog, truth: Values) -> Survey:
    if catalog.found:
        return InjectionSurvey(catalog, catalog.found)
    assert isinstance(catalog.selection, DetectionProbability)
    return AnalyticSurvey(catalog, catalog.selection, truth)


def _discrete_variable(population: Population) -> str | None:
    if isinstance(population, Subpopulations):
        return next(filter(None, map(_discrete_variable, population.parts)), None)
    assert isinstance(population, Factorized)
    return next((name for name, each in population.conditionals.items() if each.discrete), None)


def _put_catalog(
    drawn: Detections, statement: tree.Observe, term: CatalogTerm, rewriting: Rewriting
) -> None:
    """The selection stays the model's. Injections are restated in the population's variables."""
    catalog, frame = term.catalog, drawn.catalog.frame
    if not interconvertible(frame, catalog.frame):
        theirs, ours = listing(frame), listing(catalog.frame)
        message = f"the other model's events have {theirs}, and these {ours}"
        raise error(message, "give both populations the same variables", statement.observed.place)
    name = rewriting.name_for(statement.observed, "events")
    pattern, digits = f"data/{name}/event_*.csv", len(str(_MAX_EVENTS))
    rewriting.data[pattern] = {f"event_{i:0{digits}}": x for i, x in enumerate(drawn.posteriors)}
    rewriting.declare(name, f"posteriors({quoted(pattern)},\n{_prior(drawn.catalog, catalog)})")
    if found := catalog.found:
        (directive,) = rewriting.checked.document.directives("selection")
        name, total = rewriting.name_for(directive.value, "found"), catalog.generated or 1
        kept = (offsets := found.columns[OFFSET.detail]) > -np.inf
        rewriting.data[path := f"data/{name}.csv"] = {
            **{each: found.columns[f"@{each}"][kept] for each in catalog.frame},
            "log_prior": -offsets[kept] - np.log(total),
        }
        time = f", time = {quantity(catalog.time, 's')}" if catalog.time else ""
        counts = f"{_INDENT}total = {quantity(total)}{time}"
        prior = _prior(catalog, catalog)
        rewriting.declare(name, f"injections({quoted(path)},\n{prior},\n{counts})")


def _prior(source: Catalog, reader: Catalog) -> str:
    """The arguments that state the sampling prior of `source`'s samples, for `reader`."""
    text = f'{_INDENT}prior = column("log_prior", log = true, over = [{", ".join(source.frame)}])'
    assumed, own = source.population.cosmology, reader.population.cosmology
    if source.frame == as_observed(source.frame):
        assumed = COSMOLOGIES["Planck15"] if own.varies else own  # any will do
    if assumed.is_same(own):
        return text
    for name, known in COSMOLOGIES.items():
        if assumed.is_same(known):
            return f"{text},\n{_INDENT}cosmology = {name}"
    hint = "give it this model's, or a named one such as Planck15"
    raise error("the other model's redshifts assume a cosmology of its own", hint)
