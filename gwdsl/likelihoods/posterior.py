"""A finished run, as a term sees it when it adds diagnostics and plot data to the result."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.errors import ModelError
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.physics.names import STANDARD, unit_of


@dataclass(frozen=True, eq=False)
class WeightedSamples:
    values: Values  # the sampled and the reconstructed parameters
    weights: np.ndarray
    best: Values  # the sample of highest likelihood
    statistics: Values  # the term's own columns
    rng: np.random.Generator
    marginalized: Callable[[Collection[str]], Any]  # the term, with these marginalized as well


@dataclass(eq=False)
class PlotData:
    """Named groups of arrays, from which plots are drawn. docs/results.md lists them."""

    samples: Values  # of equal weight, in random order
    count: int
    rng: np.random.Generator
    groups: dict[str, dict[str, Any]] = field(default_factory=dict)
    omitted: dict[str, list[str]] = field(default_factory=dict)  # the reasons, by kind of plot

    def posterior(self, limit: int = 100) -> tuple[Values, int]:
        return rows_of(self.samples, slice(limit)), min(limit, self.count)

    def add(self, group: str, arrays: Values, name: str, unit: str = "") -> None:
        """Store a group of arrays that describes the quantity `name`."""
        unit = unit_of(name, STANDARD[name].dimension)[0] if name in STANDARD else unit
        self.groups[group] = {**arrays, "name": name, **({"unit": unit} if unit else {})}

    @contextmanager
    def trying(self, *kinds: str) -> Iterator[None]:
        """Record a failure, and do not raise it: a plot must never lose a finished run."""
        try:
            with np.errstate(all="ignore"):
                yield
        except Exception as exc:
            reason = exc.diagnostics[0].message if isinstance(exc, ModelError) else repr(exc)
            for kind in kinds:
                self.omitted.setdefault(kind, []).append(reason)
