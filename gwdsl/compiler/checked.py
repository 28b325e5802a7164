"""The checker's output: a model lowered to graphs."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from gwdsl.compiler.columns import Column
from gwdsl.compiler.core.builtins import Library
from gwdsl.compiler.core.values import Quantity
from gwdsl.compiler.library import library
from gwdsl.compiler.origins import Origins
from gwdsl.distributions.prior import Prior
from gwdsl.errors import Diagnostic, Source, error, listing
from gwdsl.graph.nodes import Node
from gwdsl.likelihoods.marginalization import Marginalization
from gwdsl.likelihoods.term import Term
from gwdsl.physics.cosmology import Cosmology
from gwdsl.samplers.sampler import Sampler
from gwdsl.syntax.imports import Document


@dataclass(frozen=True, eq=False)
class Checked:
    """A model with no errors, as graphs."""

    prior: Prior  # as declared: of every parameter, marginalized ones too
    marginalization: Marginalization
    columns: Mapping[str, Column]
    named: Mapping[str, Quantity | str]
    sampler: Sampler | None  # if the model states one
    document: Document
    constants: Mapping[str, str]
    data_hashes: Mapping[str, str]
    warnings: tuple[Diagnostic, ...]
    functions: tuple[str, ...]  # the names that a caller passed
    truths: Mapping[str, float]  # from `true_values`
    origins: Origins
    overflows: Node  # where a distribution's argument is beyond the range of a double
    events: Mapping[str, "Checked"]  # the models within it, under their own names
    event_sets: tuple[Any, ...]  # the `EventSet` of each `results`

    def require_events(self) -> None:
        """Until its events have run, a model holds stand-ins for them, which serve only checks."""
        for each in (each for each in self.event_sets if each.missing):
            names = [row.name for row in each.missing]
            which = listing(names) if len(names) < 4 else f"{len(names)} events"
            message = f"{each.folder}/ has no up-to-date result for {which}"
            raise error(message, f"run first, as with gwdsl run {self.sources[0].name}")

    @property
    def sources(self) -> tuple[Source, ...]:
        return self.document.sources

    @property
    def files(self) -> list[str]:
        """All that it reads: its own text, its imports and its data."""
        return [*(source.name for source in self.sources), *self.data_hashes]

    @property
    def seed(self) -> int | None:
        return self.sampler.seed if self.sampler else None

    @property
    def library(self) -> Library:
        return library(self.origins.extras.extensions)

    @cached_property
    def sampled(self) -> Prior:
        return self.marginalization.sampled

    @cached_property
    def outputs(self) -> dict[str, list[str]]:
        """The columns that each name gives: its own, or those of its elements."""
        found: dict[str, list[str]] = {}
        for column in self.columns:
            found.setdefault(column.partition("[")[0], []).append(column)
        return found

    @property
    def marginalized(self) -> tuple[str, ...]:
        return tuple(p.name for p in self.prior.parameters if p.name in self.marginalization.names)

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.marginalization.terms

    @property
    def cosmology(self) -> Cosmology:
        return self.marginalization.context.cosmology

    @property
    def noise_log_evidence(self) -> float | None:
        """ln Z_N, if all the data have one."""
        known = [z for term in self.terms if (z := term.noise_log_evidence) is not None]
        return sum(known) if known and len(known) == len(self.terms) else None

    @property
    def injected(self) -> dict[str, float]:
        injected = {name: value for term in self.terms for name, value in term.injected.items()}
        return injected | dict(self.truths)
