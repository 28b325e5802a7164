"""What the checker hands on."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from gwdsl.compiler.outputs import Column
from gwdsl.distributions.prior import Prior
from gwdsl.errors import Diagnostic, Source
from gwdsl.likelihoods.term import Term
from gwdsl.physics.cosmology import Cosmology
from gwdsl.samplers.settings import Settings


@dataclass(frozen=True, eq=False)
class Checked:
    """A model with no faults, as graphs."""

    prior: Prior  # of every parameter, marginalized ones too
    marginalized: tuple[str, ...]
    terms: tuple[Term, ...]
    columns: Mapping[str, Column]
    cosmology: Cosmology
    sampler: Settings
    sources: tuple[Source, ...]
    constants: Mapping[str, str]
    data_hashes: Mapping[str, str]
    warnings: tuple[Diagnostic, ...]

    @cached_property
    def sampled(self) -> Prior:
        return self.prior.without(self.marginalized)

    @property
    def noise_log_evidence(self) -> float | None:
        """ln Z_N, if all the data have one."""
        known = [
            term.noise_log_evidence for term in self.terms if term.noise_log_evidence is not None
        ]
        return sum(known) if known and len(known) == len(self.terms) else None

    @property
    def injected(self) -> dict[str, float]:
        return {name: value for term in self.terms for name, value in term.injected.items()}
