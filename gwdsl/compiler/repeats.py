"""Warnings for data that count twice in the likelihood."""

from collections.abc import Iterator, Mapping

import numpy as np

from gwdsl.compiler.scope import Scope
from gwdsl.compiler.values import Table
from gwdsl.errors import Place
from gwdsl.graph.interpreter import value_of
from gwdsl.graph.nodes import Node, ordered
from gwdsl.likelihoods.strain.network import Network
from gwdsl.likelihoods.strain.term import NoiseTerm
from gwdsl.likelihoods.table import TableTerm
from gwdsl.likelihoods.term import Term
from gwdsl.syntax import tree

_TWICE = "so the data count twice, and the posterior will be too narrow"


def warn_of_repeats(terms: Mapping[tree.Observe, Term], scope: Scope) -> None:
    tables = (each for each in scope.values.values() if isinstance(each, Table))
    columns = {
        column.node: (table.origin, value_of(column.node).tobytes())
        for table in tables
        for column in table.used.values()
    }
    seen: dict[object, Place] = {}
    segments: list[tuple[Network, Place]] = []
    for statement, term in terms.items():
        if isinstance(term, TableTerm):
            for each in term.observed:
                keys = list(_identities(each.stated, columns))
                if earlier := next((seen[key] for key in keys if key in seen), None):
                    hint = "observe them once; to combine two models of them, use a Mixture"
                    scope.warn(f"this is also observed at {earlier}, {_TWICE}", hint, each.place)
                seen = dict.fromkeys(keys, each.place) | seen
        elif isinstance(term, NoiseTerm):
            place = statement.observed.place
            for other, earlier in segments:
                if shared := _overlap(term.network, other):
                    hint = "observe them once; two signals in one segment are added, as in a + b"
                    scope.warn(f"{shared} is also observed at {earlier}, {_TWICE}", hint, place)
            segments.append((term.network, place))
            _warn_of_copies(term.network, scope, place)


def _identities(node: Node, columns: Mapping[Node, object]) -> Iterator[object]:
    """Two observations that share one of these are of the same data."""
    yield node
    values = value_of(node)
    # Equal lists of a few small whole numbers arise by chance.
    if len(np.unique(values)) > 1 and (values.size > 8 or (values % 1).any()):
        yield values.tobytes()
    below = ordered([node])
    read = {columns[each] for each in below if each in columns}
    if len(read) == 1 and np.ptp(values) and not any(n.op in ("sum", "take") for n in below):
        yield read.pop()  # a function of one column, row by row


def _overlap(first: Network, second: Network) -> str:
    names = [name for name in first.array.names if name in second.array.names]
    start = max(first.start, second.start)
    end = min(first.start + first.duration, second.start + second.duration)
    bands = np.array([each.grid.frequencies[[0, -1]] for each in (first, second)])
    low, high = bands[:, 0].max(), bands[:, 1].min()
    if not (names and end - start > 1e-3 and high > low):
        return ""
    return f"the strain of {names[0]} from {start:.3f} to {end:.3f} s and {low:g} to {high:g} Hz"


def _warn_of_copies(network: Network, scope: Scope, place: Place) -> None:
    names: dict[bytes, str] = {}
    for name, data in zip(network.array.names, network.data, strict=True):
        first = names.setdefault(data.tobytes(), name)
        if first != name and data.any() and not network.simulated:
            message = f"{first} and {name} have the same strain, {_TWICE}"
            scope.warn(message, "give each detector its own file", place)
