"""Digests of what a model observes, by which `compare` knows evidences of the same data."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from gwdsl.errors import ModelError
from gwdsl.graph.interpreter import value_of
from gwdsl.graph.nodes import Node, ordered
from gwdsl.likelihoods.population.samples import Batch, Injections, Samples
from gwdsl.likelihoods.population.selection import Chance, Volumes
from gwdsl.likelihoods.population.term import CatalogTerm
from gwdsl.likelihoods.strain.network import Network
from gwdsl.likelihoods.strain.term import NoiseTerm
from gwdsl.likelihoods.table import TableTerm
from gwdsl.likelihoods.term import Term
from gwdsl.physics.names import STANDARD

Entry = dict[str, Any]

_READ, _COMPUTED = 48, 20  # bits that count: machines round a transform differently


def observed(terms: Sequence[Term]) -> list[Entry]:
    """Each entry has a `kind`, a description `what`, and a digest of its `values`."""
    entries = list(_tables([term for term in terms if isinstance(term, TableTerm)]))
    for term in terms:
        if isinstance(term, NoiseTerm):
            entries += _strain(term.network)
        elif isinstance(term, CatalogTerm):
            entries += _catalog(term)
    return entries


def _tables(terms: Sequence[TableTerm]) -> Iterator[Entry]:
    columns = [
        (term, each, np.ravel(value_of(each.node))) for term in terms for each in term.observed
    ]
    pooled = _digest(np.sort(np.concatenate([[], *(values for *_, values in columns)])), _READ)
    for term, each, values in columns:
        yield {
            "kind": "table",
            "what": f"{' '.join(each.place.text.split())[:60]} (length {len(values)})",
            "values": _digest(values, _READ),
            "pooled": pooled,
            "discrete": term.discrete,
        }


def _strain(network: Network) -> Iterator[Entry]:
    low, high = network.grid.frequencies[[0, -1]]
    for name, data, psd in zip(network.array.names, network.data, network.psd, strict=True):
        what = (
            f"{name} for {network.duration:g} s from {network.start:.15g}, {low:g} to {high:g} Hz"
        )
        yield {
            "kind": "strain",
            "what": what,
            "values": _digest([what, data.real, data.imag]),
            "psd": _digest(psd),
        }


def _catalog(term: CatalogTerm) -> Iterator[Entry]:
    assert term.catalog.given
    posteriors, selection = term.catalog.given
    for batch in posteriors.batches:
        prior = _digest(_density(batch))
        for each in batch.files:
            # With its evidence, an event stands for its strain, however that was analysed.
            whole = each.log_evidence is not None and each.log_noise_evidence is not None
            yield {
                "kind": "event",
                "what": each.name,
                "values": _digest(each.log_noise_evidence if whole else _sample(each, batch), 40),
                "prior": None if whole else prior,
                "evidence": each.log_evidence is not None,
            }
    parts: Any = selection
    if isinstance(selection, Injections):
        found = [_sample(each, selection.batch) for each in selection.batch.files]
        parts = [found, _density(selection.batch), selection.total, selection.time]
    elif isinstance(selection, Volumes):
        parts = [selection.knots, selection.values, selection.time]
    elif isinstance(selection, Chance):
        parts = [selection.probability, selection.time]
    yield {"kind": "selection", "what": "the selection", "values": _digest(parts)}


def _density(batch: Batch) -> list[Any]:
    return [[each.names, each.log_density] for each in sorted(batch.prior, key=lambda f: f.names)]


def _sample(samples: Samples, batch: Batch) -> np.ndarray:
    """One column, in any order of rows, is enough to know a set of samples by."""
    for name in filter(samples.has, [*STANDARD, *sorted(batch.names)]):
        with suppress(ModelError):
            return np.sort(samples.read(name))
    return np.array([samples.count])


def _digest(item: Any, bits: int = _COMPUTED) -> str:
    return hashlib.sha256(b"\0".join(_parts(item, bits))).hexdigest()[:32]


def _parts(item: Any, bits: int) -> Iterator[bytes]:
    if isinstance(item, Node):
        for node in ordered([item]):
            yield from _parts(
                [node.op, node.detail if node.op in ("input", "constant") else ""], bits
            )
    elif is_dataclass(item):
        yield from _parts([getattr(item, each.name) for each in fields(item)], bits)
    elif isinstance(item, Mapping | list | tuple):
        for each in item.items() if isinstance(item, Mapping) else item:
            yield from _parts(each, bits)
    elif isinstance(item, np.ndarray | np.number | float):
        for part in (np.real(item), np.imag(item)):
            mantissas, exponents = np.frexp(np.asarray(part, float))
            yield (np.ldexp(np.round(mantissas * 2**bits), exponents - bits) + 0.0).tobytes()
    else:
        yield repr(item).encode()
