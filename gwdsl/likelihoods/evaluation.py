"""An evaluation of one likelihood term: exact, or by a faster approximation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gwdsl.distributions.prior import Values
from gwdsl.graph.nodes import Node

Findings = tuple[dict[str, Any], list[str]]  # entries of a result's diagnostics, and warnings


@dataclass(frozen=True)
class Approximation:
    """A run checks it against the exact likelihood, at `checks` posterior samples."""

    method: str
    checks: int = 128
    # Builds a better one, given posterior samples and whether to tighten the tolerance.
    refine: Callable[[Values, bool], Evaluation] | None = None
    diagnose: Callable[[Values, int], Findings] | None = None  # of equal-weight samples


@dataclass(frozen=True)
class SamplerHints:
    parallel: bool = False  # whether it releases the GIL
    costly: bool = False  # whether a call takes some hundreds of microseconds, or more
    cut: str = ""  # any cut that makes L zero, for the message of a run that finds no L > 0
    best_fits: Values | None = None  # in the prior's unit cube
    features: tuple[Node, ...] = ()  # numbers on which ln L depends simply, for a surrogate


class Differentiable(NamedTuple):
    """A form of ln L whose gradient can be compiled."""

    log_likelihood: Node  # which goes on smoothly past the cuts
    cuts: tuple[Node, ...] = ()  # L is zero unless these hold


@dataclass(frozen=True)
class Evaluation:
    log_likelihood: Node  # of the sampled parameters
    # Each marginalized parameter, at the quantile given by the input '#name'.
    reconstructed: dict[str, Node] = field(default_factory=dict)
    # Further columns, of the sampled and the reconstructed parameters.
    statistics: dict[str, Node] = field(default_factory=dict)
    complete: Node | None = None  # ln L of the reconstructed parameters too, if it is known
    # The Monte Carlo error of ln L, and the part of it that is common to all points.
    # Both take the same inputs as `reconstructed`.
    errors: tuple[Node, Node] | None = None
    described: Node | None = None  # ln L again, at no cost beside `reconstructed` and `errors`
    approximation: Approximation | None = None
    hints: SamplerHints = SamplerHints()
    differentiable: Callable[[], Differentiable] | None = None  # if `log_likelihood` is not
    inner: Evaluation | None = None  # of an event's term: the same, under that event's own names

    @property
    def method(self) -> str:
        return self.approximation.method if self.approximation else ""
