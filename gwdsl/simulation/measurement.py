"""How a simulated event is detected and measured.

An event's data are x ~ Normal(y(θ), Σ), and a flag that is raised with probability p_det(θ).
y is θ, with logarithms of masses and distances. Only flagged events are kept, so selection depends
on the data alone (Essick & Fishbach 2024, arXiv:2310.02017), and a kept one has the likelihood

    L(θ) = Normal(x | y(θ), Σ) p_det(θ).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from gwdsl.distributions.prior import Values
from gwdsl.errors import error
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.graph.nodes import Node
from gwdsl.graph.sample_sum import SampleEvaluator, on_samples
from gwdsl.likelihoods.population.catalog import Catalog
from gwdsl.likelihoods.population.model.coordinates import event, events, expand, names_in, reach
from gwdsl.likelihoods.population.model.draws import cycled, draw
from gwdsl.likelihoods.population.recycling.sample_weights import OFFSET, Recycled
from gwdsl.physics.names import STANDARD

_MIN_WIDTH = 1e-3  # a measurement's minimum width, relative to the spread of all events' samples
_MAX_SOURCES = 2**26
_MAX_ROUNDS = 200
_UNBOUNDED = -np.inf, np.inf
Posterior = tuple[np.ndarray, Values]  # samples; and their `log_prior` and any `weight`


@dataclass(frozen=True, eq=False)
class Survey:
    """Events are arrays of shape (events, variables), in the catalogue's frame.

    What is measured also has the variables that the population relates to those.
    """

    catalog: Catalog

    def detect(self, truth: Values, count: int, rng: Generator) -> np.ndarray:
        raise NotImplementedError

    def posterior(
        self, x: np.ndarray, root: np.ndarray, keys: Values, count: int, rng: Generator
    ) -> Posterior:
        """Draw `count` samples given the data x, with Σ = root rootᵀ."""
        raise NotImplementedError

    def measure(
        self, detected: np.ndarray, keys: Values, count: int, rng: Generator
    ) -> Iterator[Values]:
        """Each event takes the covariance of one of the model's own events, picked at random."""
        for row, y in enumerate(self.coordinates(detected)):
            root, own = (
                self._choleskys[rng.integers(len(self._choleskys))],
                rows_of(keys, slice(row, row + 1)),
            )
            samples, more = self.posterior(
                y + root @ rng.normal(size=len(y)), root, own, count, rng
            )
            yield dict(zip(self.names, samples.T, strict=True)) | more

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.catalog.frame, *self.catalog.population.related)

    @cached_property
    def ranges(self) -> np.ndarray:
        """Shape (2, variables)."""
        known = (STANDARD.get(name) for name in self.names)
        return np.array([(each.low, each.high) if each else _UNBOUNDED for each in known]).T

    @cached_property
    def logarithmic(self) -> np.ndarray:
        tidal = [name.startswith("lambda") for name in self.names]  # these may be zero
        return (self.ranges[0] == 0) & (self.ranges[1] == np.inf) & ~np.array(tidal)

    def coordinates(self, theta: np.ndarray) -> np.ndarray:
        return np.where(self.logarithmic[: theta.shape[1]], np.log(theta.clip(1e-300)), theta)

    def variables(self, y: np.ndarray) -> np.ndarray:
        return np.where(self.logarithmic, np.exp(y.clip(-300, 300)), y)

    def array(self, samples: Recycled, names: Sequence[str]) -> np.ndarray:
        return np.column_stack([samples.columns[f"@{name}"] for name in names])

    @cached_property
    def _choleskys(self) -> list[np.ndarray]:
        own = self.catalog.events
        y = self.coordinates(self.array(own, self.names))
        floor = np.diag((_MIN_WIDTH * np.where(y.std(axis=0) > 0, y.std(axis=0), 1)) ** 2)
        groups = (np.split(each, own.bounds[1:-1]) for each in (y, own.base_weights))
        return [
            np.linalg.cholesky(np.cov(rows.T, ddof=0, aweights=weights) + floor)
            for rows, weights in zip(*groups, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class InjectionSurvey(Survey):
    """Where p_det is known only by found injections, the detectable sources are those injections.

    Their weights under a population are then its exact detected density, and an event's posterior
    is over them too. Its sampling prior is the one that they were drawn from.
    """

    found: Recycled

    def detect(self, truth: Values, count: int, rng: Generator) -> np.ndarray:
        columns = {name: x for name, x in self.found.columns.items() if name not in truth}
        (logs,) = on_samples([self.catalog.log_weight], columns, truth)
        if not logs.max() > -np.inf:
            message = "no found injection lies in the population at the true values"
            raise error(message, "narrow the hyper-priors, or give injections that cover them")
        return self._sources[_choices(logs, count, rng)]

    def posterior(
        self, x: np.ndarray, root: np.ndarray, keys: Values, count: int, rng: Generator
    ) -> Posterior:
        own, kept = len(self.catalog.frame), list[np.ndarray]()
        residuals = (self._coordinates - x[:own]) @ np.linalg.inv(root[:own, :own]).T
        logs = self._log_weights - 0.5 * np.sum(residuals**2, axis=1)
        while sum(map(len, kept)) < count and len(kept) < _MAX_ROUNDS:
            # Any related variables are drawn given the others, under a prior that is flat in y.
            rows = _choices(logs, count, rng)
            scores = np.hstack([residuals[rows], rng.normal(size=(count, len(x) - own))])
            related = self.variables(x + scores @ root.T)[:, own:]
            valid = ((related > self.ranges[0, own:]) & (related < self.ranges[1, own:])).all(
                axis=1
            )
            kept.append(np.column_stack([rows, related])[valid])
        rows, related = (found := np.concatenate(kept)[:count])[:, 0].astype(int), found[:, 1:]
        log_prior = self._log_weights[rows] - self.found.columns[OFFSET.detail][rows]
        log_prior -= np.log(sum(run.generated or 1 for run in self.catalog.sampled))
        log_prior -= np.log(related[:, self.logarithmic[own:]]).sum(axis=1)
        return np.hstack([self._sources[rows], related]), {"log_prior": log_prior}

    @cached_property
    def _sources(self) -> np.ndarray:
        return self.array(self.found, self.catalog.frame)

    @cached_property
    def _coordinates(self) -> np.ndarray:
        return self.coordinates(self._sources)

    @cached_property
    def _log_weights(self) -> np.ndarray:
        """Each injection's log weight before the data are seen: 0, or -inf if it is excluded."""
        return np.where(self.found.columns[OFFSET.detail] > -np.inf, 0.0, -np.inf)


def _choices(log_weights: np.ndarray, count: int, rng: Generator) -> np.ndarray:
    """Draw indices independently, with replacement."""
    weights = np.exp(log_weights - log_weights.max())
    return rng.choice(len(weights), count, p=weights / weights.sum())


@dataclass(frozen=True, eq=False)
class AnalyticSurvey(Survey):
    """p_det is an expression. The sampling prior is flat in y, and p_det weights the samples."""

    stated: Node  # p_det
    truth: Values

    @cached_property
    def probability(self) -> Node:
        if related := names_in(self.stated) - reach(self.catalog.frame):
            message = f"the selection depends on {min(related)}, which follows from other variables"
            raise error(message, "to simulate it, write the selection in those")
        return expand(self.stated, events(self.catalog.frame), self.catalog.population.cosmology)

    @cached_property
    def _evaluator(self) -> SampleEvaluator:
        return SampleEvaluator([self.probability], frozenset(f"@{n}" for n in self.catalog.frame))

    def p_det(self, theta: np.ndarray, point: Values) -> np.ndarray:
        columns = {f"@{name}": x for name, x in zip(self.catalog.frame, theta.T, strict=False)}
        return np.nan_to_num(self._evaluator(columns, point)[0], posinf=0).clip(0)

    def detect(self, truth: Values, count: int, rng: Generator) -> np.ndarray:
        population, tried, size = self.catalog.population, 0, 4 * count
        found: list[np.ndarray] = []
        frame = [population.expanded(event(name)) for name in self.catalog.frame]
        while sum(map(len, found)) < count:
            if tried > _MAX_SOURCES:
                message = f"of {tried} sources drawn at the true values, too few are detected"
                raise error(message, "narrow the population to what can be seen")
            drawn = draw(population, cycled(truth, size), size, rng)
            theta = np.column_stack(on_samples(frame, drawn, truth))
            if (p := self.p_det(theta, truth)).max() > 1 + 1e-9:
                message = "at the true values, the selection's probability is over one"
                raise error(message, "let the population reach past the sensitive volume")
            found.append(theta[rng.random(size) < p])
            tried, size = tried + size, min(4 * size, 2**18)
        detected = np.concatenate(found)[:count]
        self._refuse_varying(detected, truth)
        return detected

    def _refuse_varying(self, theta: np.ndarray, truth: Values) -> None:
        points = (truth | rows_of(self.catalog.draws, slice(row, row + 1)) for row in range(4))
        here = self.p_det(theta, truth)
        if not all(np.allclose(self.p_det(theta, each), here, 1e-6, 0) for each in points):
            message = "this selection changes with the hyper-parameters, so no detector can make it"
            hint = "write it in observables alone, such as detector-frame masses and distances"
            raise error(message, hint)

    def posterior(
        self, x: np.ndarray, root: np.ndarray, keys: Values, count: int, rng: Generator
    ) -> Posterior:
        kept: list[np.ndarray] = []
        while sum(map(len, kept)) < count and len(kept) < _MAX_ROUNDS:
            theta = self.variables(x + rng.normal(size=(2 * count, len(x))) @ root.T)
            theta = theta[((theta > self.ranges[0]) & (theta < self.ranges[1])).all(axis=1)]
            p = self.p_det(theta, self.truth | keys)
            kept.append(np.column_stack([theta, p])[p > 0])
        if not len(rows := np.concatenate(kept)[:count]):
            message = "the selection is too narrow for the events' measurement errors"
            raise error(message, "widen it")
        theta, p = rows[:, :-1], rows[:, -1]
        more = {"log_prior": -np.log(theta[:, self.logarithmic]).sum(axis=1)}
        return theta, more | ({"weight": p} if np.ptp(p) else {})
