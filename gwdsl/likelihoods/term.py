"""What the rest of gwdsl asks of an `observe` statement."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gwdsl.distributions.prior import Prior, Values
from gwdsl.graph.nodes import Node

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

    def exact(self) -> Evaluation:
        raise NotImplementedError

    def fast(self, prior: Prior, posterior: Values | None) -> Evaluation:
        """Accurate wherever the posterior may be; more so at `posterior`, if samples are known."""
        return self.exact()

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

    def exact(self) -> Evaluation:
        return Evaluation(self.log_likelihood)
