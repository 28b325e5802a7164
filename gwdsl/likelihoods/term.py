"""The interface of a likelihood term, one for each `observe` statement (see docs/extending.md)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Protocol

import numpy as np

from gwdsl.distributions.draws import Draws
from gwdsl.distributions.prior import Prior, Values
from gwdsl.errors import Place, WarnAt
from gwdsl.graph.costs import SLOW, affordable_points, duration, has_stated_integral, seconds
from gwdsl.graph.nodes import Node, call
from gwdsl.likelihoods.evaluation import Approximation, Differentiable, Evaluation, Findings
from gwdsl.likelihoods.posterior import PlotData, WeightedSamples
from gwdsl.likelihoods.prior_context import PriorContext, refusal
from gwdsl.parallel.batches import Batches

# Identifies one data set by its `kind`, a description `what`, and a digest of its `values`.
# The arrays under the key `pooled` are replaced by one digest of them all, in any order.
Fingerprint = dict[str, Any]
COUNTED_TWICE = "so the data count twice, and the posterior will be too narrow"


class CubeMap(Protocol):
    """A volume-preserving reparameterization of the unit cube that simplifies the posterior."""

    def __call__(self, cube: np.ndarray) -> np.ndarray: ...

    def explained(self) -> tuple[Sequence[int], str, str]:
        """The columns that it changes, their new coordinates in words, and the reason."""


class Term(ABC):
    """Four methods are required. The others add checks, marginalizations and diagnostics."""

    kind: ClassVar[str]  # its key in the tables of `explain` and `simulation`
    title: ClassVar[str] = "likelihood"  # in messages
    positive: ClassVar[bool] = False  # whether L is nowhere zero
    has_noise_hypothesis: ClassVar[bool] = False  # whether `eval` shows a likelihood ratio
    without_gradient: ClassVar[str] = ""  # the reason, if it has no gradient
    reserved: ClassVar[str] = ""  # a pattern for the names of its statistics
    unrecorded: ClassVar[tuple[str, ...]] = ()  # statistics that a result leaves out
    implied: ClassVar[tuple[str, ...]] = ()  # parameters that it has even if none is declared
    # The scalars that it can marginalize: singly in this order; jointly; and described in words.
    marginalized_alone: ClassVar[tuple[str, ...]] = ()
    marginalized_jointly: ClassVar[tuple[str, ...]] = ()
    marginalizes: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def scalars(cls) -> tuple[str, ...]:
        return cls.marginalized_alone + cls.marginalized_jointly

    @property
    @abstractmethod
    def inputs(self) -> frozenset[str]:
        """The parameters that the term depends on, including marginalized ones."""

    @abstractmethod
    def exact(self, seed: int) -> Evaluation:
        """The likelihood with no approximation, against which `fast` is checked."""

    @abstractmethod
    def check(self, prior: Prior, draws: Draws, place: Place, warn: WarnAt) -> Term:
        """Validate the term on draws from the prior. The returned term may keep the findings."""

    @abstractmethod
    def fingerprints(self) -> Iterable[Fingerprint]:
        """Identify the observed data. `compare` accepts two results only if these agree."""

    @property
    def noise_log_evidence(self) -> float | None:
        return None

    @property
    def injected(self) -> Mapping[str, float]:
        """The parameters' true values, if the data were simulated."""
        return {}

    @property
    def random(self) -> bool:
        """Whether its value depends on the seed."""
        return False

    @property
    def suits_surrogate(self) -> bool:
        """Whether it is `random`, and so costly that a surrogate should screen its calls."""
        return False

    def fast(self, prior: Prior, seed: int, batches: Batches) -> Evaluation:
        """An approximation, accurate where the posterior may lie. Long searches use `batches`."""
        return self.exact(seed)

    def over_whole_prior(self, prior: Prior) -> Evaluation:
        """The cheapest evaluation that is also accurate far from the posterior."""
        return self.exact(0)

    def whitened_model(self) -> Node | None:
        """If the noise is Gaussian and fixed: x such that the Fisher matrix is Re Σ ∂x* ∂x."""
        return None

    def coordinates(self, sampled: Prior) -> list[CubeMap]:
        return []

    def draw(self, values: Values, points: int, rng: np.random.Generator) -> list[np.ndarray]:
        """Replicated data at each point, if they are cheap to draw."""
        return []

    def normalized_graphs(self, count: int) -> tuple[list[Node], Values]:
        """The graphs with numerical normalizations, and `count` values of their other inputs."""
        return [], {}

    def warn_of_repeats(self, place: Place, earlier: Mapping[Place, Any], warn: WarnAt) -> None:
        """Warn of data that count twice. `earlier` holds the preceding terms of its kind."""
        return

    def why_unused(self, name: str) -> str | None:
        """A hint, if a user would expect `let name` to act on this term, and it does not."""
        return None

    def marginalizable(self, context: PriorContext) -> list[str]:
        """The parameters that are worth passing to `marginalize`."""
        return [name for name in self.scalars() if name in self.inputs]

    def marginalize(
        self, names: Collection[str], context: PriorContext
    ) -> tuple[Term, PriorContext]:
        """The term with `names` integrated out, and the prior, which that may reparameterize."""
        raise refusal(min(names), f"this {self.title} has no integral over it")

    @property
    def new_coordinates(self) -> Mapping[str, Node]:
        """The sampled parameters that it has put in place of declared ones, in terms of those."""
        return {}

    def marginal_prior(self, rest: Prior, marginalized: Collection[str]) -> Prior:
        """The prior of the sampled parameters, if it is not simply the `rest` of them."""
        return rest

    def diagnose(self, samples: WeightedSamples) -> Findings:
        """Diagnostics, each a mapping, and warnings. A second term's keys get the suffix _2."""
        return {}, []

    def add_plot_data(self, plots: PlotData, evaluation: Evaluation, number: int) -> None:
        """Add groups of arrays to `plots`. `number` is that of the term's observe statement."""
        return


def cube_maps(terms: Sequence[Term], sampled: Prior) -> list[CubeMap]:
    """Each term's, except where an earlier term has changed the same columns."""
    maps: list[CubeMap] = []
    for term in terms:
        taken = {column for each in maps for column in each.explained()[0]}
        maps += [x for x in term.coordinates(sampled) if taken.isdisjoint(x.explained()[0])]
    return maps


@dataclass(frozen=True, eq=False)
class GraphTerm(Term):
    """A term that is only a graph of ln L. A subclass needs a `kind` and `fingerprints`."""

    log_likelihood: Node  # of all its parameters, none marginalized

    @property
    def inputs(self) -> frozenset[str]:
        return self.log_likelihood.inputs

    def exact(self, seed: int) -> Evaluation:
        return Evaluation(self.log_likelihood)

    def fast(self, prior: Prior, seed: int, batches: Batches) -> Evaluation:
        if not has_stated_integral([whole := self.log_likelihood]):
            return self.exact(seed)
        from gwdsl.graph.backends.llvm.compiled import CompiledGraph

        compiled = CompiledGraph([whole])
        return Evaluation(
            call(compiled.first, compiled.inputs),
            approximation=Approximation(
                "compiled integrals", min(32, 4 * affordable_points(whole))
            ),
            differentiable=partial(Differentiable, whole),
        )

    def check(self, prior: Prior, draws: Draws, place: Place, warn: WarnAt) -> Term:
        whole = self.log_likelihood
        draws.refuse_undefined(whole, min(16, affordable_points(whole)))
        if has_stated_integral([whole]) and (time := seconds(whole)) > SLOW:
            message = f"the integrals of this likelihood take about {duration(time)} at each call"
            warn(message, "do one of them by hand, or use fewer rows", place)
        return self

    def normalized_graphs(self, count: int) -> tuple[list[Node], Values]:
        return [self.log_likelihood], {}
