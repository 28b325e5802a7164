"""Importance weights for recycling: samples in common coordinates, over their sampling prior."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.errors import ModelError, error, listing
from gwdsl.graph.functions import add_all
from gwdsl.graph.nodes import Node, variable
from gwdsl.graph.sample_sum import SAMPLE_WEIGHT, on_samples
from gwdsl.likelihoods.population.model.coordinates import event, events, expand, names_in, reach
from gwdsl.likelihoods.population.model.effective_spins import log_effective_density
from gwdsl.likelihoods.population.recycling.samples import Dataset, Samples
from gwdsl.likelihoods.population.recycling.unmodelled import Partition, identical
from gwdsl.physics.conversions import log_jacobian
from gwdsl.physics.names import STANDARD

OFFSET = variable("@#offset")  # ln w = ln π(θ | Λ) + OFFSET


@dataclass(frozen=True, eq=False)
class Recycled:
    """Groups of samples. A group's weights sum to its integral, with no further factor."""

    columns: Values
    bounds: np.ndarray  # where each group starts, and where the last one ends

    @classmethod
    def joined(cls, parts: Sequence[Recycled]) -> Recycled:
        names = dict.fromkeys(name for part in parts for name in part.columns)
        sizes = np.concatenate([np.diff(part.bounds) for part in parts])
        columns = {name: np.concatenate([part._column(name) for part in parts]) for name in names}
        return cls(columns, np.r_[0, np.cumsum(sizes)])

    def _column(self, name: str) -> np.ndarray:
        if name == SAMPLE_WEIGHT:
            return self.base_weights
        return self.columns[name] if name in self.columns else np.zeros(self.bounds[-1])

    def pooled(self) -> Recycled:
        return Recycled(self.columns, self.bounds[[0, -1]])

    def keyed(self, keys: Mapping[str, np.ndarray]) -> Recycled:
        """With further columns, from one value for each group."""
        more = {name: np.repeat(1.0 * each, np.diff(self.bounds)) for name, each in keys.items()}
        return Recycled(self.columns | more, self.bounds)

    @property
    def base_weights(self) -> np.ndarray:
        """The samples' own weights, which sum to one in each group."""
        sizes = np.diff(self.bounds)
        return (
            self.columns[SAMPLE_WEIGHT]
            if SAMPLE_WEIGHT in self.columns
            else np.repeat(1 / sizes, sizes)
        )


def recycle(dataset: Dataset, partition: Partition, total: float | None = None) -> Recycled:
    """Each file is a group. Injection weights are divided by `total`, and not by their sum."""
    given, cosmology = events(dataset.names), dataset.cosmology
    kept = [f for f in partition.kept if not any(identical(f, other) for other in dataset.prior)]
    divided = [f for f in dataset.prior if not any(identical(f, k) for k in partition.kept)]
    gained = add_all(factor.log_density for factor in kept)
    if partition.effective:
        gained = gained - log_effective_density(partition.effective, partition.kept)
    names = [*partition.own, *partition.effective]
    nodes = [gained, add_all(factor.log_density for factor in divided), *map(event, names)]
    nodes = [expand(node, given, cosmology) for node in nodes]
    nodes.insert(0, log_jacobian(partition.names, given, cosmology))

    bounds = np.cumsum([0, *(samples.count for samples in dataset.files)])
    raw = {f"@{name}": read(dataset, name) for name in sorted(names_in(*nodes))}
    jacobian, log_gained, log_prior, *arrays = on_samples(nodes, raw, {})
    columns = {f"@{name}": array for name, array in zip(names, arrays, strict=True)}

    def refuse(bad: np.ndarray, message: str, hint: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            group = int(np.searchsorted(bounds, row, "right")) - 1
            values = (f"{n[1:].lstrip('#')} = {column[row]:.6g}" for n, column in raw.items())
            place = dataset.files[group].locate(row - bounds[group])
            more = f"; likewise for {bad.sum() - 1} more samples" * bool(bad.sum() > 1)
            raise error(f"{place}: {message} at {', '.join(values)}{more}", hint)

    for name, column in (raw | columns).items():
        if standard := STANDARD.get(name[1:]):
            within = (column >= standard.low - 1e-6) & (column <= standard.high + 1e-6)
            message = f"{name[1:]} is not between {standard.low:g} and {standard.high:g}"
            lighter = "; mass_2 is the lighter mass" * (name == "@mass_ratio")
            refuse(~within, message, f"check that row and the column's name{lighter}")
    hint = "state the prior that the samples were drawn under, with its full range and cosmology"
    refuse(~(log_prior > -np.inf), "the sampling prior is zero or negative", hint)
    with np.errstate(all="ignore"):
        offsets = jacobian + log_gained - log_prior
        hint = "remove the row, or write the population in the prior's own coordinates"
        refuse(~(offsets < np.inf), "the change of coordinates is singular", hint)
        weights = [np.ones(s.count) if s.weights is None else s.weights for s in dataset.files]
        base_weights = np.concatenate([each / (total or each.sum()) for each in weights])
        columns[OFFSET.detail] = offsets + np.log(base_weights)
    if total is None and any(samples.weights is not None for samples in dataset.files):
        columns[SAMPLE_WEIGHT] = base_weights
    return Recycled(columns, bounds)


def read(dataset: Dataset, name: str) -> np.ndarray:
    """A variable for all the files: each file's own column, or one derived from its others."""
    parts, start = [], 0
    derived: dict[tuple[str, ...], list[tuple[Samples, np.ndarray]]] = {}
    for samples in dataset.files:
        if name.startswith("#") or samples.has(name) or name not in STANDARD:
            parts.append(samples.read(name.removeprefix("#")))
        else:
            parts.append(np.empty(samples.count))
            rows = np.arange(start, start + samples.count)
            derived.setdefault(_sources(name, samples), []).append((samples, rows))
        start += samples.count
    column = np.concatenate(parts)
    for known, files in derived.items():
        node: Node = expand(event(name), events(known), dataset.cosmology)
        sources = {f"@{n}": np.concatenate([s.read(n) for s, _ in files]) for n in names_in(node)}
        column[np.concatenate([rows for _, rows in files])] = on_samples([node], sources, {})[0]
    return column


def _sources(name: str, samples: Samples) -> tuple[str, ...]:
    known = tuple(filter(samples.has, STANDARD))
    if name in reach(known):
        return known
    try:
        samples.read(name)
    except ModelError as exc:
        hint = exc.diagnostics[0].hint
    message = f"{samples.origin} has no column {name}"
    raise error(message + (f", nor does it follow from {listing(known)}" if known else ""), hint)
