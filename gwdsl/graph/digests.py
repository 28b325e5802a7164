"""Digests of numbers and graphs, insensitive to rounding differences between machines."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from gwdsl.graph.nodes import Node, ordered

READ, COMPUTED = 48, 20  # mantissa bits kept; machines round a transform differently


def digest(item: Any, bits: int = COMPUTED) -> str:
    return hashlib.sha256(b"\0".join(_parts(item, bits))).hexdigest()[:32]


def digests(outputs: Iterable[Node], bits: int = COMPUTED) -> dict[Node, str]:
    """That of every node in the graphs."""
    found: dict[Node, str] = {}
    for node in ordered(outputs):
        detail = node.detail if node.op in ("input", "constant") else ""
        if node.op == "integral" and node.detail.reference is None:
            detail = [node.detail.integrand, *node.detail.edges]
        # Stored results hold digests, and those of release 0.1 count all these as calls.
        op = "call" if node.by_rows or node.op == "special" else node.op
        found[node] = digest([op, detail, *(found[arg] for arg in node.args)], bits)
    return found


def _parts(item: Any, bits: int) -> Iterator[bytes]:
    if isinstance(item, Node):
        yield digests([item], bits)[item].encode()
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
