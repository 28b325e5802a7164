"""Digests of what a model observes, by which `compare` knows evidences of the same data."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gwdsl.graph.digests import READ, digest
from gwdsl.graph.interpreter import value_of
from gwdsl.likelihoods.population.term import CatalogTerm
from gwdsl.likelihoods.strain.network import Network
from gwdsl.likelihoods.strain.term import NoiseTerm
from gwdsl.likelihoods.table import TableTerm
from gwdsl.likelihoods.term import Term
from gwdsl.syntax.excerpts import one_line

Entry = dict[str, Any]


def observed(terms: Sequence[Term]) -> list[Entry]:
    """Each entry has a `kind`, a description `what`, and a digest of its `values`."""
    entries = list(_tables([term for term in terms if isinstance(term, TableTerm)]))
    for term in terms:
        if isinstance(term, NoiseTerm):
            entries += _strain(term.network)
        elif isinstance(term, CatalogTerm):
            entries += term.catalog.marks
    return entries


def _tables(terms: Sequence[TableTerm]) -> Iterator[Entry]:
    columns = [
        (term, each, np.ravel(value_of(each.node))) for term in terms for each in term.observed
    ]
    pooled = digest(np.sort(np.concatenate([[], *(values for *_, values in columns)])), READ)
    for term, each, values in columns:
        yield {
            "kind": "table",
            "what": f"{one_line(each.place)[:60]} (length {len(values)})",
            "values": digest(values, READ),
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
            "values": digest([what, data.real, data.imag]),
            "psd": digest(psd),
        }
