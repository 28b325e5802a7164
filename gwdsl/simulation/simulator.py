"""The interface by which one kind of term gets simulated data."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from numpy.random import Generator

from gwdsl.compiler.checked import Checked
from gwdsl.distributions.prior import Values
from gwdsl.errors import Diagnostic
from gwdsl.simulation.rewriting import Rewriting
from gwdsl.syntax import tree

Drawn = dict[tree.Observe, Any]  # the data for each statement


class NoDetection(Exception):
    """The data are empty, so that no model could read them."""


@dataclass
class Summary:
    truth: dict[str, float]  # by column
    facts: dict[str, float] = field(default_factory=dict)  # such as the number of events
    events: Values = field(default_factory=dict)  # the true properties of a catalogue's events


class Simulator(ABC):
    """Simulates all of a model's terms of one `kind` together, since their data may be linked."""

    kind: ClassVar[str]
    in_expressions: ClassVar[bool] = False  # whether priors and derived columns may use its data

    def __init__(self, checked: Checked) -> None:
        self.checked = checked
        self.terms: Drawn = {s: t for s, t in checked.origins.terms.items() if t.kind == self.kind}

    def implied(self) -> list[str]:
        """Undeclared parameters whose true values may be chosen."""
        return []

    @abstractmethod
    def draw(self, truth: Values, chosen: Mapping[str, float], rng: Generator) -> Drawn: ...

    @abstractmethod
    def put(self, drawn: Drawn, rewriting: Rewriting) -> None:
        """Make the model read these data, which another model may have drawn."""

    def summarize(self, drawn: Drawn, truth: Values, summary: Summary) -> None:
        return

    def confirm(self, drawn: Drawn, after: Checked, truth: Values, rng: Generator) -> None:
        """Check the rewritten model, with a fresh copy of the generator that drew its data."""
        return

    def warning(self, truth: Mapping[str, float]) -> Diagnostic | None:
        """A warning if the likelihood is zero at the true values, so that no run can find them."""
        return None
