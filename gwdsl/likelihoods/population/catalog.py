"""A catalogue: its population, its events' recycled posterior samples, and their selection."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.graph.functions import add_all, log, where
from gwdsl.graph.groups import by_group, keys_in
from gwdsl.graph.nodes import Axis, Node, constant, ordered, variable
from gwdsl.graph.passes.rewriting import bind
from gwdsl.graph.sample_sum import SampleSum
from gwdsl.likelihoods.population.model.coordinates import names_in
from gwdsl.likelihoods.population.model.density import MAX_INTEGRATED, Factorized, Population
from gwdsl.likelihoods.population.recycling import conditional_density
from gwdsl.likelihoods.population.recycling.sample_weights import OFFSET, Recycled, recycle
from gwdsl.likelihoods.population.recycling.unmodelled import Partition, for_injections
from gwdsl.likelihoods.population.selection.detection_probability import DetectionProbability
from gwdsl.likelihoods.population.selection.proposal import importance_of, propose
from gwdsl.likelihoods.population.selection.runs import Run
from gwdsl.likelihoods.population.selection.snr_threshold import Threshold
from gwdsl.physics.cosmology import COSMOLOGIES, Cosmology

IS_EVENT = variable("@#event")  # one for an event's sample, and zero for an injection
DRAWN_SAMPLES = 2**16
_TYPICAL_DRAWS = 15


@dataclass(frozen=True, eq=False)
class Catalog:
    population: Population
    frame: tuple[str, ...]  # the coordinates that the samples are held in
    names: tuple[str, ...]  # of the events
    origins: tuple[str, ...]
    events: Recycled
    log_evidences: tuple[float | None, ...]
    log_noise_evidences: tuple[float | None, ...]
    partition: Partition
    runs: tuple[Run, ...]
    sampled_over: tuple[tuple[str, ...], ...]  # the coordinates of each sampling prior
    assumed: Cosmology  # by the first event's samples
    keys: Mapping[str, np.ndarray] = field(default_factory=dict)  # of each event, in each table
    draws: Values = field(default_factory=dict)  # of the hyper-prior, to tune proposals and code
    fingerprints: tuple[dict[str, Any], ...] = ()  # which identify these data in a result
    provisional: bool = False  # whether any event has only stand-ins for its samples

    def fused(self, sample_sum: SampleSum) -> SampleSum:
        """The sum compiled into one pass, and tuned to a few draws of the hyper-prior."""
        from gwdsl.graph.backends.llvm.sample_sum import fuse

        return fuse(sample_sum, rows_of(self.draws, slice(_TYPICAL_DRAWS)))

    @cached_property
    def axis(self) -> Axis:
        return Axis("#event", len(self.names))

    @property
    def time(self) -> float | None:
        """The whole observing time, in s."""
        return sum(run.time or 0 for run in self.runs) or None

    def share(self, run: Run) -> float:
        return run.time / self.time if run.time and self.time else 1.0

    @cached_property
    def is_conditional(self) -> bool:
        """Whether the events' own data enter the population or p_det, giving each its own μ."""
        return bool(
            keys_in(n for n in (self.population.log_density, self.probability) if n is not None)
        )

    @cached_property
    def log_weight(self) -> Node:
        return self.log_weight_for(0)

    def log_weight_for(self, raised: int) -> Node:
        """With the degree of any density estimate `raised` by so much."""

        def of_event(block: Factorized) -> Node:
            terms = [each.log_density for each in block.measurements]
            if related := [block.relations[name] for name in self.population.related]:
                terms.append(conditional_density.log_conditional(related, raised))
            return where(IS_EVENT > 0, add_all(terms), 0)

        if not any(block.measurements or block.relations for block in self.population.blocks):
            return by_group(self.population.log_density_over(self.frame)) + OFFSET
        return by_group(self.population.log_density_with(self.frame, of_event)) + OFFSET

    @cached_property
    def sampled(self) -> dict[Run, Recycled]:
        """The found injections, whether read from a file or simulated for a threshold.

        Their weights include their run's share of the time.
        """
        found = {}
        for run in self.runs:
            samples = (
                self._simulated(run.selection)
                if isinstance(run.selection, Threshold)
                else run.selection
            )
            if isinstance(samples, Recycled):
                offsets = samples.columns[OFFSET.detail] + np.log(self.share(run))
                found[run] = Recycled(samples.columns | {OFFSET.detail: offsets}, samples.bounds)
        return found

    def _simulated(self, threshold: Threshold) -> Recycled:
        cosmology = self.population.cosmology
        # If it varies, the samples' coordinates do not depend on it.
        cosmology = COSMOLOGIES["Planck15"] if cosmology.varies else cosmology
        made = threshold.injections(self.population, self.partition, self.draws, cosmology)
        return recycle(made.dataset, for_injections(self.partition, made.dataset), made.total)

    @cached_property
    def found(self) -> Recycled | None:
        """The found injections of all runs, as one group with every column that the events have."""
        if not self.sampled:
            return None
        return self.completed(Recycled.joined([*self.sampled.values()])).pooled()

    def completed(self, samples: Recycled) -> Recycled:
        """With zeros in the columns that only the events need."""
        needed = self.log_weight.inputs & self.events.columns.keys()
        zeros = dict.fromkeys(sorted(needed), np.zeros(samples.bounds[-1]))
        return Recycled(samples.columns | zeros | samples.columns, samples.bounds)

    def for_each(self, samples: Recycled) -> Recycled:
        """One group of them; or one with each event's keys, if each has its own μ."""
        if not self.is_conditional:
            return samples
        return Recycled.joined([samples] * len(self.names)).keyed(self.keys)

    @cached_property
    def probability(self) -> Node | None:
        """Σ (T_r / T) p_det over the runs that state a detection probability."""
        stated = [
            (r, r.selection) for r in self.runs if isinstance(r.selection, DetectionProbability)
        ]
        if len(self.runs) == len(stated) == 1:
            return stated[0][1].probability
        return (
            add_all(self.share(run) * each.probability for run, each in stated) if stated else None
        )

    @cached_property
    def log_detectable(self) -> Node | SampleSum | None:
        """ln of the part of μ from `probability`: by quadrature, or as a Monte Carlo sum."""
        if (probability := self.probability) is None:
            return None
        population = self.population.marginal(names_in(probability))
        tabulated = any(node.op == "search" for node in ordered([probability]))
        if len(population.names) <= (1 if tabulated else MAX_INTEGRATED):
            keys = {name: constant(each, self.axis) for name, each in self.keys.items()}
            return bind(log(population.mean(probability)), keys)
        rng, names = np.random.default_rng(0), population.names
        importance = importance_of(population.expanded(probability), self.draws)
        proposal = propose(population, names, self.draws, rng, importance)
        columns, log_density = proposal.draw(DRAWN_SAMPLES, rng)
        columns[OFFSET.detail] = -log_density - np.log(DRAWN_SAMPLES)
        samples = self.for_each(Recycled(columns, np.array([0, DRAWN_SAMPLES])))
        log_weight = by_group(population.log_density_times(probability)) + OFFSET
        return SampleSum(log_weight, samples.columns, samples.bounds)
