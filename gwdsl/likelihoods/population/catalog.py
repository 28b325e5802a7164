"""A catalogue: its population, its events' recycled posterior samples, and their selection."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.errors import error, listing
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.graph.functions import exp, log
from gwdsl.graph.nodes import Node, ordered
from gwdsl.graph.sample_sum import SampleSum
from gwdsl.likelihoods.population import rate
from gwdsl.likelihoods.population.fingerprints import fingerprints
from gwdsl.likelihoods.population.model.coordinates import as_observed, names_in
from gwdsl.likelihoods.population.model.density import MAX_INTEGRATED, Population
from gwdsl.likelihoods.population.recycling.sample_weights import OFFSET, Recycled, recycle
from gwdsl.likelihoods.population.recycling.samples import Factor, Injections, Posteriors, Samples
from gwdsl.likelihoods.population.recycling.unmodelled import Partition, for_events, for_injections
from gwdsl.likelihoods.population.selection.detection_probability import (
    DetectionProbability,
    Volumes,
)
from gwdsl.likelihoods.population.selection.proposal import importance_of, propose
from gwdsl.likelihoods.population.selection.snr_threshold import Threshold
from gwdsl.physics.cosmology import COSMOLOGIES

Selection = Injections | Threshold | Volumes | DetectionProbability
Coverage = dict[str, tuple[float, float]]  # the range in which a selection is known, by variable

DRAWN_SAMPLES = 2**16
_TYPICAL_DRAWS = 15
_DESIGNATION = re.compile(r"GW\d{6}(_\d{6})?", re.IGNORECASE)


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
    selection: Recycled | Threshold | DetectionProbability
    generated: float | None  # the number of injections, found or not
    time: float | None  # s
    # The coordinates of each sampling prior; and of the injections' prior, or the grid of volumes.
    sampled_over: tuple[tuple[str, ...], ...]
    selected_over: tuple[str, ...]
    covered: Coverage = field(default_factory=dict)
    draws: Values = field(default_factory=dict)  # of the hyper-prior, to tune proposals and code
    fingerprints: tuple[dict[str, Any], ...] = ()  # which identify these data in a result

    def fused(self, sample_sum: SampleSum) -> SampleSum:
        """The sum compiled into one pass, and tuned to a few draws of the hyper-prior."""
        from gwdsl.graph.backends.llvm.sample_sum import fuse

        return fuse(sample_sum, rows_of(self.draws, slice(_TYPICAL_DRAWS)))

    @cached_property
    def log_weight(self) -> Node:
        return self.population.log_density_over(self.frame) + OFFSET

    @cached_property
    def found(self) -> Recycled | None:
        """The found injections, whether read from a file or simulated for a threshold."""
        if not isinstance(self.selection, Threshold):
            return self.selection if isinstance(self.selection, Recycled) else None
        cosmology = self.population.cosmology
        # If it varies, the samples' coordinates do not depend on it.
        cosmology = COSMOLOGIES["Planck15"] if cosmology.varies else cosmology
        made = self.selection.injections(self.population, self.partition, self.draws, cosmology)
        return recycle(made.dataset, for_injections(self.partition, made.dataset), made.total)

    @cached_property
    def log_detectable(self) -> Node | SampleSum | None:
        """ln μ for a detection probability: by quadrature, or as a Monte Carlo sum."""
        if not isinstance(self.selection, DetectionProbability):
            return None
        probability = self.selection.probability
        population = self.population.marginal(names_in(probability))
        tabulated = any(node.op == "search" for node in ordered([probability]))
        if len(population.names) <= (1 if tabulated else MAX_INTEGRATED):
            return log(population.mean(probability))
        rng, names = np.random.default_rng(0), population.names
        importance = importance_of(population.expanded(probability), self.draws)
        proposal = propose(population, names, self.draws, rng, importance)
        columns, log_density = proposal.draw(DRAWN_SAMPLES, rng)
        columns[OFFSET.detail] = -log_density - np.log(DRAWN_SAMPLES)
        log_weight = population.log_density_times(probability) + OFFSET
        return SampleSum(log_weight, columns, np.array([0, DRAWN_SAMPLES]))


def assemble(
    population: Population, posteriors: Posteriors, others: Sequence[Factor], selection: Selection
) -> Catalog:
    datasets, files = posteriors.datasets, posteriors.files
    injected = [selection.dataset] if isinstance(selection, Injections) else []
    frame: tuple[str, ...] | None = population.names
    if not all(each.cosmology.is_same(population.cosmology) for each in [*datasets, *injected]):
        frame = as_observed(population.names)
    if frame is None:
        raise error(
            "the samples assume another cosmology than the model's, and this population has "
            "source-frame masses but no redshift to convert them by",
            "add a line for redshift",
        )
    partitions = [for_events(frame, dataset, others) for dataset in datasets]
    recycled = Recycled.joined(list(map(recycle, datasets, partitions)))
    _refuse_repeats(files, recycled)

    detection: Recycled | Threshold | DetectionProbability
    generated = None
    if isinstance(selection, Injections | Threshold):
        for dataset, partition in zip(datasets, partitions, strict=True):
            if not partition.agrees_with(partitions[0]):
                both = *partition.physical, *partitions[0].physical
                left = {name for factor in both for name in factor.names}
                raise error(
                    f"the population leaves out {listing(sorted(left))}, whose prior is not the "
                    f"same for {files[0].origin} and {dataset.files[0].origin}",
                    "add them to the population, or give Catalog(..., others = a_population)",
                )
    if isinstance(selection, Injections):
        partition, generated = for_injections(partitions[0], selection.dataset), selection.total
        detection = recycle(selection.dataset, partition, generated)
    elif isinstance(selection, Threshold):
        selection.refuse_lacking(partitions[0])
        detection, generated = selection, selection.draws
    elif isinstance(selection, Volumes):
        surveyed = rate.log_volume(population, rate.Z_LOCAL)
        if surveyed is None:
            hint = "add, say, redshift ~ UniformSourceFrame(0, 2), out to where nothing is seen"
            raise error("a table of volumes needs a population with a redshift", hint)
        detection = DetectionProbability(selection.interpolated() * exp(-surveyed) / selection.time)
    else:
        detection = selection
    return Catalog(
        population,
        frame,
        tuple(each.name for each in files),
        tuple(each.origin for each in files),
        recycled,
        tuple(each.log_evidence for each in files),
        tuple(each.log_noise_evidence for each in files),
        partitions[0],
        detection,
        generated,
        selection.time,
        tuple(dict.fromkeys(tuple(dataset.names) for dataset in datasets)),
        tuple(injected[0].names if injected else getattr(selection, "knots", ())),
        fingerprints=tuple(fingerprints(posteriors, selection)),
    )


def _refuse_repeats(files: Sequence[Samples], recycled: Recycled) -> None:
    seen: dict[object, Samples] = {}
    columns = [column for name, column in recycled.columns.items() if not name.startswith("@#")]
    for samples, start, end in zip(files, recycled.bounds, recycled.bounds[1:], strict=False):
        content = hashlib.sha256(np.sort([each[start:end] for each in columns]).data).digest()
        designation = _DESIGNATION.search(samples.name)
        signs = {
            "they have one name": designation[0].upper() if designation else samples.name,
            "they hold the same samples": content if end - start > 1 else None,
            "they analyse the same data": samples.identity,
        }
        for reason, sign in signs.items():
            if sign and (first := seen.get((reason, sign))):
                message = f"{first.origin} and {samples.origin} are the same event: {reason}"
                raise error(message, "list each event once")
            seen[reason, sign] = samples
