"""How a simulated event is detected and measured.

An event's data are x ~ Normal(y(θ), Σ), and a flag that is raised with probability p_det(θ).
y is θ, with logarithms of masses and distances. Only flagged events are kept, so selection depends
on the data alone (Essick & Fishbach 2024, arXiv:2310.02017), and a kept one has the likelihood

    L(θ) = Normal(x | y(θ), Σ) p_det(θ).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.errors import error
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.graph.nodes import Node
from gwdsl.graph.sample_sum import SampleEvaluator, on_samples
from gwdsl.likelihoods.population.catalog import Catalog
from gwdsl.likelihoods.population.model.coordinates import event, events, expand
from gwdsl.likelihoods.population.model.draws import draw
from gwdsl.likelihoods.population.recycling.sample_weights import OFFSET, Recycled
from gwdsl.likelihoods.population.selection.detection_probability import DetectionProbability
from gwdsl.physics.names import STANDARD

_NARROWEST = 1e-3  # of a measurement, against the spread of all the events' samples
_MOST_SOURCES = 2**26
_MOST_ROUNDS = 200
_UNBOUNDED = -np.inf, np.inf


@dataclass(frozen=True, eq=False)
class Survey:
    """Events are arrays of shape (events, variables), in the catalogue's frame."""

    catalog: Catalog

    def detect(self, truth: Values, count: int, rng: np.random.Generator) -> np.ndarray:
        raise NotImplementedError

    def posterior(
        self, x: np.ndarray, root: np.ndarray, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, Values]:
        """Samples given the data x, with Σ = root rootᵀ; and their `log_prior` and any `weight`."""
        raise NotImplementedError

    def measure(
        self, detected: np.ndarray, count: int, rng: np.random.Generator
    ) -> Iterator[Values]:
        """Each is measured as well as one of the model's own events, which is picked at random."""
        for y in self.coordinates(detected):
            root = self._roots[rng.integers(len(self._roots))]
            samples, more = self.posterior(y + root @ rng.normal(size=len(y)), root, count, rng)
            yield dict(zip(self.catalog.frame, samples.T, strict=True)) | more

    @cached_property
    def ranges(self) -> np.ndarray:
        """Shape (2, variables)."""
        known = (STANDARD.get(name) for name in self.catalog.frame)
        return np.array([(each.low, each.high) if each else _UNBOUNDED for each in known]).T

    @cached_property
    def logarithmic(self) -> np.ndarray:
        tidal = [name.startswith("lambda") for name in self.catalog.frame]  # these may be zero
        return (self.ranges[0] == 0) & (self.ranges[1] == np.inf) & ~np.array(tidal)

    def coordinates(self, theta: np.ndarray) -> np.ndarray:
        return np.where(self.logarithmic, np.log(theta.clip(1e-300)), theta)

    def array(self, samples: Recycled) -> np.ndarray:
        return np.column_stack([samples.columns[f"@{name}"] for name in self.catalog.frame])

    @cached_property
    def _roots(self) -> list[np.ndarray]:
        own = self.catalog.events
        y = self.coordinates(self.array(own))
        floor = np.diag((_NARROWEST * np.where(y.std(axis=0) > 0, y.std(axis=0), 1)) ** 2)
        groups = (np.split(each, own.bounds[1:-1]) for each in (y, own.shares))
        return [
            np.linalg.cholesky(np.cov(rows.T, ddof=0, aweights=shares) + floor)
            for rows, shares in zip(*groups, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class Injected(Survey):
    """Where p_det is known only by found injections, the detectable sources are those injections.

    Their weights under a population are then its exact detected density, and an event's posterior
    is over them too. Its sampling prior is the one that they were drawn from.
    """

    found: Recycled

    def detect(self, truth: Values, count: int, rng: np.random.Generator) -> np.ndarray:
        (logs,) = on_samples([self.catalog.log_weight], self.found.columns, truth)
        if not logs.max() > -np.inf:
            message = "no found injection lies in the population at the true values"
            raise error(message, "narrow the hyper-priors, or give injections that cover them")
        return self._sources[_choices(logs, count, rng)]

    def posterior(
        self, x: np.ndarray, root: np.ndarray, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, Values]:
        misses = (self._coordinates - x) @ np.linalg.inv(root).T
        rows = _choices(self._log_chances - 0.5 * np.sum(misses**2, axis=1), count, rng)
        log_prior = self._log_chances[rows] - self.found.columns[OFFSET.detail][rows]
        return self._sources[rows], {"log_prior": log_prior - np.log(self.catalog.generated or 1)}

    @cached_property
    def _sources(self) -> np.ndarray:
        return self.array(self.found)

    @cached_property
    def _coordinates(self) -> np.ndarray:
        return self.coordinates(self._sources)

    @cached_property
    def _log_chances(self) -> np.ndarray:
        """What each counts for, before the data are seen."""
        return np.where(self.found.columns[OFFSET.detail] > -np.inf, 0.0, -np.inf)


def _choices(log_weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Independent ones."""
    weights = np.exp(log_weights - log_weights.max())
    return rng.choice(len(weights), count, p=weights / weights.sum())


@dataclass(frozen=True, eq=False)
class Expressed(Survey):
    """p_det is an expression. The sampling prior is flat in y, and p_det weighs the samples."""

    selection: DetectionProbability
    truth: Values

    @cached_property
    def probability(self) -> Node:
        cosmology = self.catalog.population.cosmology
        return expand(self.selection.probability, events(self.catalog.frame), cosmology)

    @cached_property
    def _chances(self) -> SampleEvaluator:
        return SampleEvaluator([self.probability], frozenset(f"@{n}" for n in self.catalog.frame))

    def chance(self, theta: np.ndarray, point: Values) -> np.ndarray:
        columns = {f"@{name}": x for name, x in zip(self.catalog.frame, theta.T, strict=True)}
        return np.nan_to_num(self._chances(columns, point)[0], posinf=0).clip(0)

    def detect(self, truth: Values, count: int, rng: np.random.Generator) -> np.ndarray:
        population, tried, size = self.catalog.population, 0, 4 * count
        found: list[np.ndarray] = []
        frame = [population.expanded(event(name)) for name in self.catalog.frame]
        while sum(map(len, found)) < count:
            if tried > _MOST_SOURCES:
                message = f"of {tried} sources drawn at the true values, too few are detected"
                raise error(message, "narrow the population to what can be seen")
            drawn = draw(population, rows_of(truth, np.zeros(size, int)), size, rng)
            theta = np.column_stack(on_samples(frame, drawn, truth))
            if (chances := self.chance(theta, truth)).max() > 1 + 1e-9:
                message = "at the true values, the selection's probability is over one"
                raise error(message, "let the population reach past the sensitive volume")
            found.append(theta[rng.random(size) < chances])
            tried, size = tried + size, min(4 * size, 2**18)
        detected = np.concatenate(found)[:count]
        self._refuse_varying(detected)
        return detected

    def _refuse_varying(self, theta: np.ndarray) -> None:
        points = (rows_of(self.catalog.draws, slice(row, row + 1)) for row in range(4))
        here = self.chance(theta, self.truth)
        if not all(np.allclose(self.chance(theta, each), here, 1e-6, 0) for each in points):
            raise error(
                "this selection changes with the hyper-parameters, so no detector could make it",
                "write it in what is observed alone, such as detector-frame masses and distances",
            )

    def posterior(
        self, x: np.ndarray, root: np.ndarray, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, Values]:
        kept: list[np.ndarray] = []
        while sum(map(len, kept)) < count and len(kept) < _MOST_ROUNDS:
            y = x + rng.normal(size=(2 * count, len(x))) @ root.T
            theta = np.where(self.logarithmic, np.exp(y.clip(-300, 300)), y)
            theta = theta[((theta > self.ranges[0]) & (theta < self.ranges[1])).all(axis=1)]
            chances = self.chance(theta, self.truth)
            kept.append(np.column_stack([theta, chances])[chances > 0])
        if not len(rows := np.concatenate(kept)[:count]):
            message = "the selection is too narrow for the events' measurement errors"
            raise error(message, "widen it")
        theta, chances = rows[:, :-1], rows[:, -1]
        more = {"log_prior": -np.log(theta[:, self.logarithmic]).sum(axis=1)}
        return theta, more | ({"weight": chances} if np.ptp(chances) else {})
