"""Assemble a catalogue: put its events and its injections into the population's coordinates."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gwdsl.errors import error, listing
from gwdsl.graph.functions import exp
from gwdsl.likelihoods.population import rate
from gwdsl.likelihoods.population.catalog import IS_EVENT, Catalog
from gwdsl.likelihoods.population.fingerprints import fingerprints
from gwdsl.likelihoods.population.model.coordinates import as_observed, reach
from gwdsl.likelihoods.population.model.density import Population
from gwdsl.likelihoods.population.recycling.relations import with_estimates
from gwdsl.likelihoods.population.recycling.sample_weights import Recycled, recycle
from gwdsl.likelihoods.population.recycling.samples import Factor, Injections, Posteriors, Samples
from gwdsl.likelihoods.population.recycling.unmodelled import Partition, for_events, for_injections
from gwdsl.likelihoods.population.selection.coverage import covered_ranges
from gwdsl.likelihoods.population.selection.detection_probability import (
    DetectionProbability,
    Volumes,
)
from gwdsl.likelihoods.population.selection.runs import Run, Selection
from gwdsl.likelihoods.population.selection.snr_threshold import Threshold
from gwdsl.syntax import tree

DESIGNATION = re.compile(r"GW\d{6}(_\d{6})?", re.IGNORECASE)


def assemble(
    population: Population,
    posteriors: Posteriors,
    others: Sequence[Factor],
    selections: Mapping[tree.Syntax, Selection],
    keys: Mapping[str, np.ndarray],
) -> Catalog:
    datasets, files, related = posteriors.datasets, posteriors.files, population.related
    injected = [each.dataset for each in selections.values() if isinstance(each, Injections)]
    frame: tuple[str, ...] | None = population.names
    if not all(each.cosmology.is_same(population.cosmology) for each in [*datasets, *injected]):
        frame = as_observed(population.names)
    if frame is None:
        raise error(
            "the samples assume another cosmology than the model's, and this population has "
            "source-frame masses but no redshift to convert them by",
            "add a line for redshift",
        )
    partitions = [for_events((*frame, *related), dataset, others) for dataset in datasets]
    recycled = Recycled.joined(list(map(recycle, datasets, partitions)))
    _refuse_repeats(files, recycled)
    recycled = recycled.keyed(keys)
    origins = tuple(each.origin for each in files)
    if any(block.measurements or block.relations for block in population.blocks):
        recycled = recycled.keyed({IS_EVENT.detail: np.ones(len(files))})
    if related:
        recycled = with_estimates(recycled, frame, related, origins)

    if any(isinstance(each, Injections | Threshold) for each in selections.values()):
        for dataset, partition in zip(datasets, partitions, strict=True):
            if not partition.agrees_with(partitions[0]):
                both = *partition.physical, *partitions[0].physical
                left = {name for factor in both for name in factor.names}
                raise error(
                    f"the population leaves out {listing(sorted(left))}, whose prior is not the "
                    f"same for {files[0].origin} and {dataset.files[0].origin}",
                    "add them to the population, or give Catalog(..., others = a_population)",
                )
    partition = replace(partitions[0], own=tuple(n for n in partitions[0].own if n not in related))
    return Catalog(
        population,
        frame,
        tuple(each.name for each in files),
        origins,
        recycled,
        tuple(each.log_evidence for each in files),
        tuple(each.log_noise_evidence for each in files),
        partition,
        tuple(
            _run(each, syntax, population, frame, partition) for syntax, each in selections.items()
        ),
        tuple(dict.fromkeys(tuple(dataset.names) for dataset in datasets)),
        datasets[0].cosmology,
        keys,
        fingerprints=tuple(fingerprints(posteriors, [*selections.values()], population, keys)),
        provisional=any(each.provisional for each in files),
    )


def _run(
    selection: Selection,
    syntax: tree.Syntax,
    population: Population,
    frame: tuple[str, ...],
    partition: Partition,
) -> Run:
    if isinstance(selection, Injections):
        dataset, total = selection.dataset, selection.total
        # Tides hardly change what is detected, so the injections may keep their own.
        drawn = [n for n in population.related if n in reach(dataset.names) and "lambda" not in n]
        if drawn:
            message = (
                f"{drawn[0]} follows exactly from other variables, so no injection has its value"
            )
            raise error(message, f"give it a line, as in {drawn[0]} ~ Normal(value, a_small_width)")
        found = recycle(dataset, for_injections(partition, dataset, population.related), total)
        covered = covered_ranges(dataset, found, frame)
        return Run(found, selection.time, syntax, total, tuple(dataset.names), covered)
    if isinstance(selection, Threshold):
        selection.refuse_lacking(partition, population.related)
        return Run(selection, selection.time, syntax, selection.draws)
    if not isinstance(selection, Volumes):
        return Run(selection, selection.time, syntax)
    if (surveyed := rate.log_volume(population, rate.Z_LOCAL)) is None:
        hint = "add, say, redshift ~ UniformSourceFrame(0, 2), out to where nothing is seen"
        raise error("a table of volumes needs a population with a redshift", hint)
    detection = DetectionProbability(selection.interpolated() * exp(-surveyed) / selection.time)
    covered = {name: (knots[0], knots[-1]) for name, knots in selection.knots.items()}
    return Run(detection, selection.time, syntax, None, tuple(selection.knots), covered)


def _refuse_repeats(files: Sequence[Samples], recycled: Recycled) -> None:
    seen: dict[object, Samples] = {}
    columns = [column for name, column in recycled.columns.items() if not name.startswith("@#")]
    for samples, start, end in zip(files, recycled.bounds, recycled.bounds[1:], strict=False):
        content = hashlib.sha256(np.sort([each[start:end] for each in columns]).data).digest()
        designation = DESIGNATION.search(samples.name)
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
