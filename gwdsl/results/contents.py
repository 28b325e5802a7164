"""The fields of a result."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

# Columns that are statistics of a sample, not coordinates of it.
STATISTICS = ("log_likelihood", "log_prior")


@dataclass(frozen=True, eq=False, repr=False)
class Contents:
    weighted_samples: Mapping[str, np.ndarray]
    weights: np.ndarray  # they sum to one
    equal_weight_rows: np.ndarray  # the rows of `weighted_samples` that make `samples`
    parameter_names: list[str]  # the columns that have priors, reconstructed ones included
    units: Mapping[str, str]
    labels: Mapping[str, str]
    injected: Mapping[str, float]  # true values, if the data were simulated
    log_evidence: float | None  # None from emcee
    log_evidence_error: float | None
    log_noise_evidence: float | None  # None unless all the data come from strain
    n_effective: float
    converged: bool
    warnings: list[str]
    diagnostics: Mapping[str, Any]
    provenance: Mapping[str, Any]
    # By column, where known: `lower` and `upper`; `periodic` if those are identified; `discrete`.
    supports: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    # Plot data: named groups of arrays, so that the plots need neither the model nor its data.
    exhibits: Mapping[str, Mapping[str, np.ndarray]] = field(default_factory=dict)

    @property
    def _foreign(self) -> bool:
        """Whether another tool made it, so that it holds no model."""
        return "tool" in self.provenance

    @cached_property
    def samples(self) -> dict[str, np.ndarray]:
        """Every column's equal-weight samples, in random order."""
        return {name: x[self.equal_weight_rows] for name, x in self.weighted_samples.items()}

    @property
    def log_bayes_factor(self) -> float | None:
        """ln Z - ln Z_N: the Bayes factor against noise alone."""
        if self.log_evidence is None or self.log_noise_evidence is None:
            return None
        return self.log_evidence - self.log_noise_evidence


def catalogs_in(result: Contents) -> list[dict[str, Any]]:
    """The diagnostics of each catalogue. Those of a second are stored with the suffix _2."""
    found: dict[str, dict[str, Any]] = {}
    for key, value in result.diagnostics.get("catalog", {}).items():
        name, _, number = key.rpartition("_")
        name, number = (name, number) if number.isdecimal() else (key, "1")
        found.setdefault(number, {})[name] = value
    return list(found.values())
