"""What the rest of gwdsl asks of an `observe` statement."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gwdsl.distributions.prior import Prior, Values
from gwdsl.graph.nodes import Node
from gwdsl.scale.batches import Batches

CubeMap = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Evaluation:
    """One way to compute a term."""

    log_likelihood: Node  # of the sampled parameters
    # Each marginalized parameter, at the quantile given by the input '#name'.
    reconstructed: dict[str, Node] = field(default_factory=dict)
    # Further columns, of the sampled and the reconstructed parameters.
    statistics: dict[str, Node] = field(default_factory=dict)
    method: str = ""  # the approximation, if there is one
    checks: int = 128  # posterior samples at which to compare it with the exact one
    parallel: bool = False  # whether its work lets other threads run
    costly: bool = False  # whether a call takes some hundreds of microseconds, or more
    cut: str = ""  # what else makes it zero, for a run that finds nothing
    # From equal-weight posterior samples and their number, to diagnostics and warnings.
    health: Callable[[Values, int], tuple[dict[str, Any], list[str]]] | None = None
    complete: Node | None = None  # ln L of the reconstructed parameters too, if it is known
    # A Monte Carlo integral's error in ln L, and the part of that which all points have in common.
    # They take the same inputs as `reconstructed`.
    errors: tuple[Node, Node] | None = None
    # A better one, from posterior samples and whether its approximation must be tighter.
    refine: Callable[[Values, bool], Evaluation] | None = None
    hints: Values | None = None  # good fits, in the prior's unit cube


class Term:
    @property
    def inputs(self) -> frozenset[str]:
        """The parameters that it depends on, marginalized ones too."""
        raise NotImplementedError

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

    def exact(self, seed: int) -> Evaluation:
        raise NotImplementedError

    def fast(self, prior: Prior, seed: int, batches: Batches) -> Evaluation:
        """Accurate wherever the posterior may be. A long search goes through `batches`."""
        return self.exact(seed)

    def coordinates(self, sampled: Prior) -> list[CubeMap]:
        """Volume-preserving maps to the prior's cube from one where the posterior is simpler."""
        return []


@dataclass(frozen=True, eq=False)
class GraphTerm(Term):
    """A term that is just its graph. Richer terms override what they improve on."""

    log_likelihood: Node  # of all its parameters, none marginalized

    @property
    def inputs(self) -> frozenset[str]:
        return self.log_likelihood.inputs

    def exact(self, seed: int) -> Evaluation:
        return Evaluation(self.log_likelihood)
