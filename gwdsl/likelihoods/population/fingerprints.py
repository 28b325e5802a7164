"""Fingerprints of a catalogue as its model stated it, before any change of coordinates."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from gwdsl.errors import ModelError
from gwdsl.graph.digests import READ, digest
from gwdsl.graph.sample_sum import on_samples
from gwdsl.likelihoods.population.model.density import Population
from gwdsl.likelihoods.population.recycling.samples import Dataset, Injections, Posteriors, Samples
from gwdsl.likelihoods.population.selection.detection_probability import (
    DetectionProbability,
    Volumes,
)
from gwdsl.physics.names import STANDARD


def fingerprints(
    posteriors: Posteriors,
    selections: Sequence[object],
    population: Population,
    keys: Mapping[str, np.ndarray],
) -> Iterator[dict[str, Any]]:
    """One for each event, for each column that the population observes, and for each run."""
    for dataset in posteriors.datasets:
        prior = digest(_density(dataset))
        for each in dataset.files:
            # With its evidence, an event stands for its strain, however that was analysed.
            whole = each.log_evidence is not None and each.log_noise_evidence is not None
            yield {
                "kind": "event",
                "what": each.name,
                "values": digest(each.log_noise_evidence if whole else _sample(each, dataset), 40),
                "prior": None if whole else prior,
                "evidence": each.log_evidence is not None,
            }
    for column in population.blocks[0].measurements:
        (values,) = on_samples([column.value], keys, {})
        yield {"kind": "measurement", "what": column.name, "values": digest(np.sort(values), READ)}
    for selection in selections:
        yield {"kind": "selection", "what": "the selection", "values": digest(_parts(selection))}


def _parts(selection: object) -> Any:
    parts: Any = selection
    if isinstance(selection, Injections):
        found = [_sample(each, selection.dataset) for each in selection.dataset.files]
        parts = [found, _density(selection.dataset), selection.total, selection.time]
    elif isinstance(selection, Volumes):
        parts = [selection.knots, selection.values, selection.time]
    elif isinstance(selection, DetectionProbability):
        parts = [selection.probability, selection.time]
    return parts


def _density(dataset: Dataset) -> list[Any]:
    return [[each.names, each.log_density] for each in sorted(dataset.prior, key=lambda f: f.names)]


def _sample(samples: Samples, dataset: Dataset) -> np.ndarray:
    """One sorted column, which is enough to identify a set of samples."""
    for name in filter(samples.has, [*STANDARD, *sorted(dataset.names)]):
        with suppress(ModelError):
            return np.sort(samples.read(name))
    return np.array([samples.count])
