"""One way to compute a term of the likelihood: exactly, or by a faster approximation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from gwdsl.distributions.prior import Values
from gwdsl.graph.nodes import Node

Findings = tuple[dict[str, Any], list[str]]  # entries of a result's diagnostics, and warnings


@dataclass(frozen=True)
class Approximation:
    """A run compares it with the exact likelihood, at `checks` posterior samples."""

    method: str
    checks: int = 128
    # A better one, from posterior samples and whether its tolerance must be tighter.
    refine: Callable[[Values, bool], Evaluation] | None = None
    diagnose: Callable[[Values, int], Findings] | None = None  # of equal-weight samples


@dataclass(frozen=True)
class SamplerHints:
    parallel: bool = False  # whether its work releases Python's lock
    costly: bool = False  # whether a call takes some hundreds of microseconds, or more
    cut: str = ""  # what else makes it zero, for a run that finds no likelihood
    best_fits: Values | None = None  # in the prior's unit cube


@dataclass(frozen=True)
class Evaluation:
    log_likelihood: Node  # of the sampled parameters
    # Each marginalized parameter, at the quantile given by the input '#name'.
    reconstructed: dict[str, Node] = field(default_factory=dict)
    # Further columns, of the sampled and the reconstructed parameters.
    statistics: dict[str, Node] = field(default_factory=dict)
    complete: Node | None = None  # ln L of the reconstructed parameters too, if it is known
    # A Monte Carlo integral's error in ln L, and the part of that which all points have in common.
    # They take the same inputs as `reconstructed`.
    errors: tuple[Node, Node] | None = None
    approximation: Approximation | None = None
    hints: SamplerHints = SamplerHints()

    @property
    def method(self) -> str:
        return self.approximation.method if self.approximation else ""
