"""`event name = model(...)`: a term of another model, under the names that it has in this one."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from gwdsl.distributions.draws import Draws
from gwdsl.distributions.prior import Prior, Values
from gwdsl.distributions.restated import Restated
from gwdsl.errors import Place, WarnAt
from gwdsl.graph.nodes import Node
from gwdsl.graph.passes.renaming import Namespace
from gwdsl.likelihoods.evaluation import Differentiable, Evaluation, Findings
from gwdsl.likelihoods.posterior import PlotData, WeightedSamples
from gwdsl.likelihoods.prior_context import refusal
from gwdsl.likelihoods.term import CubeMap, Fingerprint, Term
from gwdsl.parallel.batches import Batches


@dataclass(frozen=True, eq=False)
class EventTerm(Term):
    """The inner term has been checked and marginalized within its own model."""

    kind, title = "event", "event"

    inner: Term
    names: Namespace
    prior: Prior  # of all that its model's terms depend on, marginalized parameters included
    sampled: Prior
    # If it restates the prior: the outer model's as declared, and with every proposal in its place.
    joint: tuple[Prior, Prior] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for name in ("positive", "has_noise_hypothesis", "without_gradient"):
            vars(self)[name] = getattr(self.inner, name)
        for name in ("unrecorded", "implied"):
            vars(self)[name] = tuple(map(self.names.outer, getattr(self.inner, name)))

    @property
    def inputs(self) -> frozenset[str]:
        return frozenset(map(self.names.outer, self.inner.inputs))

    @property
    def noise_log_evidence(self) -> float | None:
        return self.inner.noise_log_evidence

    @property
    def injected(self) -> Mapping[str, float]:
        return self._outward(self.inner.injected)

    @property
    def random(self) -> bool:
        return self.inner.random

    @property
    def suits_surrogate(self) -> bool:
        return self.inner.suits_surrogate

    def exact(self, seed: int) -> Evaluation:
        return self._evaluation(self.inner.exact(self._seed(seed)))

    def fast(self, prior: Prior, seed: int, batches: Batches) -> Evaluation:
        return self._evaluation(self.inner.fast(self.prior, self._seed(seed), batches))

    def over_whole_prior(self, prior: Prior) -> Evaluation:
        return self._evaluation(self.inner.over_whole_prior(self.prior))

    def check(self, prior: Prior, draws: Draws, place: Place, warn: WarnAt) -> Term:
        return self

    def fingerprints(self) -> Iterable[Fingerprint]:
        return self.inner.fingerprints()

    def whitened_model(self) -> Node | None:
        return (
            None if (node := self.inner.whitened_model()) is None else self.names.outward(node)[0]
        )

    def coordinates(self, sampled: Prior) -> list[CubeMap]:
        places = [sampled.columns.index(self.names.outer(name)) for name in self.sampled.columns]
        return [_OnColumns(each, places) for each in self.inner.coordinates(self.sampled)]

    def normalized_graphs(self, count: int) -> tuple[list[Node], Values]:
        nodes, samples = self.inner.normalized_graphs(count)
        return self.names.outward(*nodes), samples

    @property
    def new_coordinates(self) -> Mapping[str, Node]:
        inner = self.inner.new_coordinates
        return self._outward(dict(zip(inner, self.names.outward(*inner.values()), strict=True)))

    def marginal_prior(self, rest: Prior, marginalized: Collection[str]) -> Prior:
        if not (self.joint and isinstance(self.sampled, Restated)):
            return rest
        (declared, proposal), earlier = self.joint, rest if isinstance(rest, Restated) else None
        coordinates = dict(earlier.coordinates) if earlier else {}
        new = self.sampled.coordinates
        coordinates |= self._outward(dict(zip(new, self.names.outward(*new.values()), strict=True)))
        ratios = earlier.log_ratios if earlier else ()
        ratios += tuple(partial(self._of_inner, each) for each in self.sampled.log_ratios)
        fraction = declared.fraction[0] * rest.fraction[0] / proposal.fraction[0]
        return Restated(rest.parameters, rest.requirements, declared, coordinates, ratios, fraction)

    def diagnose(self, samples: WeightedSamples) -> Findings:
        inward = self.names.inward
        own = inward(samples.values), samples.weights, inward(samples.best)
        local = WeightedSamples(*own, inward(samples.statistics), samples.rng, _refuse)
        return self._findings(self.inner.diagnose(local))

    def add_plot_data(self, plots: PlotData, evaluation: Evaluation, number: int) -> None:
        assert evaluation.inner
        own = replace(plots, samples=self.names.inward(plots.samples))
        self.inner.add_plot_data(own, evaluation.inner, number)

    def _seed(self, seed: int) -> int:
        """The errors of two events must be independent, or their product would be biased."""
        return seed + zlib.crc32(self.names.prefix.encode())

    def _outward(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {self.names.outer(name): x for name, x in values.items()}

    def _of_inner(self, function: Callable[..., Any], values: Values, *others: Any) -> Any:
        return function(self.names.inward(values), *others)

    def _findings(self, found: Findings) -> Findings:
        return found[0], [f"in {self.names.prefix}, {each}" for each in found[1]]

    def _evaluation(self, inner: Evaluation) -> Evaluation:
        hints, approximation = inner.hints, inner.approximation
        optional = (x for x in (inner.complete, inner.described) if x is not None)
        old = [inner.log_likelihood, *inner.reconstructed.values(), *inner.statistics.values()]
        old += [*optional, *(inner.errors or ()), *hints.features]
        new = dict(zip(old, self.names.outward(*old), strict=True))
        if approximation:
            refine, diagnose = approximation.refine, approximation.diagnose
            approximation = replace(
                approximation,
                method=f"{self.names.prefix}: {approximation.method}",
                refine=refine and partial(self._refined, refine),
                diagnose=diagnose and partial(self._diagnosed, diagnose),
            )
        best_fits = hints.best_fits and self._outward(hints.best_fits)
        return Evaluation(
            new[inner.log_likelihood],
            self._outward({name: new[x] for name, x in inner.reconstructed.items()}),
            self._outward({name: new[x] for name, x in inner.statistics.items()}),
            None if inner.complete is None else new[inner.complete],
            inner.errors and (new[inner.errors[0]], new[inner.errors[1]]),
            None if inner.described is None else new[inner.described],
            approximation,
            replace(hints, best_fits=best_fits, features=tuple(new[x] for x in hints.features)),
            inner.differentiable and partial(self._differentiable, inner.differentiable),
            inner,
        )

    def _refined(self, refine: Callable[..., Evaluation], *arguments: Any) -> Evaluation:
        return self._evaluation(self._of_inner(refine, *arguments))

    def _diagnosed(self, diagnose: Callable[..., Findings], *arguments: Any) -> Findings:
        return self._findings(self._of_inner(diagnose, *arguments))

    def _differentiable(self, inner: Callable[[], Differentiable]) -> Differentiable:
        found = inner()
        value, *cuts = self.names.outward(found.log_likelihood, *found.cuts)
        return Differentiable(value, tuple(cuts))


def _refuse(names: Collection[str]) -> Term:
    raise refusal(min(names), "it belongs to an event")


@dataclass(frozen=True, eq=False)
class _OnColumns:
    inner: CubeMap
    places: list[int]

    def __call__(self, cube: np.ndarray) -> np.ndarray:
        cube = cube.copy()
        cube[:, self.places] = self.inner(cube[:, self.places])
        return cube

    def explained(self) -> tuple[Sequence[int], str, str]:
        columns, how, why = self.inner.explained()
        return [self.places[each] for each in columns], how, why
