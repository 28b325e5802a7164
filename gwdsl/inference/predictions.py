"""Posterior predictive distributions, population-informed event posteriors and merger rates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gwdsl.compiler.checked import Checked
from gwdsl.compiler.checker import check
from gwdsl.compiler.templates.results import MORE_SAMPLES
from gwdsl.distributions.prior import Values
from gwdsl.errors import Source, error, nearest
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.inference.points import as_values, whole
from gwdsl.likelihoods.population import rate
from gwdsl.likelihoods.population.model import draws
from gwdsl.likelihoods.population.model.coordinates import event, reach
from gwdsl.likelihoods.population.predictive import distributions
from gwdsl.likelihoods.population.term import CatalogTerm
from gwdsl.physics.names import STANDARD
from gwdsl.resources import shipped
from gwdsl.results.intervals import interval_probs
from gwdsl.results.result import Result, refuse_foreign
from gwdsl.syntax.imports import of_sources

_POINTS = 500  # of the hyper-posterior


@dataclass(frozen=True, eq=False, repr=False)
class Predictions:
    """What `Model.predictions` returns. Numbers are in the field's units."""

    _term: CatalogTerm
    _points: Values  # equal-weight posterior samples, in random order
    _count: int
    _rates: np.ndarray | None

    @classmethod
    def _of(
        cls, checked: Checked, result: Result, data: Mapping[str, Any], catalog: int
    ) -> Predictions:
        refuse_foreign(result, "a prediction")
        checked, recorded = _as_it_was_run(checked, result, data), result.provenance
        checked.require_events()
        terms = [term for term in checked.terms if isinstance(term, CatalogTerm)]
        if not terms:
            hint = "use one with observe events ~ Catalog(population)"
            raise error("predictions need a model of one catalogue, or of several", hint)
        if whole("catalog", catalog, 1) > len(terms):
            raise error(f"the model has no catalogue {catalog}", f"count from 1 to {len(terms)}")
        if recorded["constants"] != checked.constants:
            settings = " ".join(f"--set {n}={v}" for n, v in recorded["constants"].items())
            raise error("this result was run with other settings", f"give {settings or 'none'}")
        if _digests(recorded["data_sha256"]) != _digests(checked.data_hashes):
            raise error("this result is of other data", "restore the data, or run the model again")
        term, count = terms[catalog - 1], len(result.equal_weight_rows)
        wanted = {*checked.prior.columns, term.rate_name} & result.weighted_samples.keys()
        samples = {name: result.weighted_samples[name][result.equal_weight_rows] for name in wanted}
        points, rates = as_values(samples, checked.prior)[0], samples.get(term.rate_name)
        if term.rate is not None:
            rates = draws.evaluate(term.rate, points, count)
        return cls(term, points, count, rates)

    @property
    def variables(self) -> list[str]:
        """The population's own variables, then those derived from them."""
        own = list(self._term.catalog.population.values)
        return [*own, *(name for name in STANDARD if name in reach(own) - {*own})]

    def density(
        self, name: str, *, detected: bool = False, level: float = 0.9, bins: Any = 100
    ) -> Values:
        """The posterior predictive density, as its `mean` over each bin from `low` to `high`.

        `median`, `lower` and `upper` are its credible band. `bins` is their number or their edges.
        """
        if name not in self.variables:
            raise error(f"the population has no variable {name}", nearest(name, self.variables))
        probabilities, count = interval_probs(level), min(self._count, _POINTS)
        edges = _edges(bins) if np.ndim(bins) else None
        size = len(edges) if edges is not None else whole("bins", bins, 1) + 1
        samples = distributions.predictive_samples(
            self._term.catalog, [name], self._points, detected
        )
        if edges is None:
            low, high = distributions.typical_range(samples, name, self._points, count)
            edges = np.linspace(low, high, size)
        rows = distributions.densities(samples, name, edges, self._points, count)
        median, lower, upper = np.quantile(rows, probabilities, axis=0)
        band = {"median": median, "lower": lower, "upper": upper}
        return {"low": edges[:-1], "high": edges[1:], "mean": rows.mean(axis=0), **band}

    def draw(self, count: int, *, detected: bool = False, seed: int | None = None) -> Values:
        """Events from the posterior predictive distribution: every variable."""
        rng, counts = self._allocated(count, seed)
        catalog = self._term.catalog
        if detected:
            samples = distributions.predictive_samples(catalog, self.variables, self._points, True)
            drawn = distributions.resampled(samples, self.variables, self._points, counts, rng)
            return {name: rows[0] for name, rows in drawn.items()}
        population = catalog.population
        points = rows_of(self._points, rng.permutation(np.repeat(np.arange(len(counts)), counts)))
        points |= draws.draw(population, points, count, rng)
        nodes = {name: population.expanded(event(name)) for name in self.variables}
        return {name: np.array(draws.evaluate(node, points, count)) for name, node in nodes.items()}

    def events(self, count: int = 1000, *, seed: int | None = None) -> dict[str, Values]:
        """For each event, by name, samples of its posterior with the population as its prior."""
        rng, counts = self._allocated(count, seed)
        samples = distributions.as_recycled(self._term.catalog, self._term.catalog.events)
        drawn = distributions.resampled(samples, self.variables, self._points, counts, rng)
        return {
            name: {variable: rows[index] for variable, rows in drawn.items()}
            for index, name in enumerate(self._term.catalog.names)
        }

    def rate(self, redshift: float = 0.0) -> np.ndarray:
        """The merger rate at `redshift`, in Gpc^-3 yr^-1, for each of the result's `samples`."""
        if not (isinstance(redshift, int | float | np.number) and 0 <= redshift < np.inf):
            raise error(f"{redshift!r} is not a redshift", "give one number, from 0 up")
        there = rate.log_volume(self._term.catalog.population, max(redshift, rate.Z_LOCAL))
        if self._rates is None or there is None or self._term.log_volume is None:
            hint = "give the population a redshift, and the selection an observing time"
            raise error("this model has no rate", hint)
        change = draws.evaluate(self._term.log_volume - there, self._points, self._count)
        return self._rates * np.exp(change)

    def _allocated(self, count: int, seed: int | None) -> tuple[np.random.Generator, np.ndarray]:
        """A generator, and how many of `count` draws fall to each posterior sample."""
        rng = np.random.default_rng(None if seed is None else whole("seed", seed, 0))
        return rng, np.bincount(np.arange(whole("count", count, 1)) % min(self._count, _POINTS))


def _digests(hashes: Mapping[str, str]) -> list[str]:
    """An event is the same, whatever further samples have been drawn for it since."""
    return sorted(x for name, x in hashes.items() if Path(name).parent.name != MORE_SAMPLES)


def _as_it_was_run(checked: Checked, result: Result, data: Mapping[str, Any]) -> Checked:
    """The model with the standard library that the result stores, which may since have changed."""
    stored = [(Path(each["name"]), each["text"]) for each in result.provenance["sources"]]
    if [text for _, text in stored] == [each.text for each in checked.sources]:
        return checked
    library = shipped("models") / "std"
    own = [each for each in checked.sources if each.folder != library]
    sources = []
    for path, text in stored:
        if own and own[0].text == text:
            sources.append(own.pop(0))
        elif sources and path.parts[-3:-1] == library.parts[-2:]:
            sources.append(Source(str(path), text, library))
    if own or len(sources) < len(stored):
        raise error("this result is of another model text", "give the model that was run")
    extras = checked.origins.extras  # which keeps tables, but no events that were passed as data
    return check(of_sources(sources), replace(extras, data={**data, **extras.data}))


def _edges(bins: Sequence[float]) -> np.ndarray:
    try:
        edges = np.array(bins, float)
    except (TypeError, ValueError):
        edges = np.empty(0)
    if edges.ndim > 1 or len(edges) < 2 or not (np.diff(edges) > 0).all() or np.isinf(edges).any():
        raise error("these are not the edges of bins", "give finite, increasing numbers")
    return edges
