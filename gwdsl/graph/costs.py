"""Rough estimates, within a factor of three or so, of the time that compiled graphs take."""

from collections.abc import Sequence

from gwdsl.graph.integrals import VARIABLE, is_integral, is_normalization
from gwdsl.graph.lookup_table import is_table, pairs_of_sources, tabulate
from gwdsl.graph.nodes import Node, ordered
from gwdsl.graph.passes.rewriting import simplify, substitute

SLOW = 0.03  # s for a call, above which `check` says so
_ADDITION = 0.25e-9  # s, for one element of a block
_WORK = {"exp": 8, "log": 10, "power": 20, "divide": 3, "sqrt": 3, "take": 6, "special": 120}
_WORK |= {"input": 0, "constant": 0, "call": 400, "table": 12}
_NUMPY, _MOMENT = 30, 0.1  # how many times slower NumPy is; and a time in s
_NODES = 100  # at which an integrand is evaluated


def _own(node: Node) -> float:
    if is_integral(node):
        inner = (n for n in ordered(simplify([node.detail.integrand])) if VARIABLE in n.inputs)
        return node.size * _NODES * sum(_own(each) for each in inner) / node.detail.integrand.size
    return node.size * _ADDITION * _WORK.get(node.op, 1)


def seconds(node: Node) -> float:
    return sum(_own(each) for each in ordered(simplify([node])) if each.inputs)


def work_for_each(node: Node) -> tuple[float, float, Node | None]:
    """The time once for a call, that for each sample, and the costliest step for each sample."""
    data = frozenset(name for name in node.inputs if name.startswith("@"))
    (node,) = simplify([node])
    surfaces = {each: x * y for each, (x, y) in pairs_of_sources([node], data).items()}
    (node,) = tabulate([substitute(node, surfaces)], data)
    nodes = ordered([node], stop=lambda n: n.inputs <= data)
    mixed = [n for n in nodes if n.inputs & data and n.inputs - data]
    once = sum(_own(n) for n in nodes if n.inputs and n.inputs.isdisjoint(data))
    once += sum(_NODES * seconds(n.detail.body) for n in nodes if is_table(n))
    steps = (n for n in mixed if n.op in ("integral", "sum", "call"))
    worst = max(steps, key=lambda n: _own(n.args[0] if n.op == "sum" else n), default=None)
    return once, sum(map(_own, mixed)), worst


def duration(time: float) -> str:
    rounded = float(f"{time:.1g}")
    return f"{rounded:,g} s" if rounded >= 1 else f"{1000 * rounded:g} ms"


def affordable_points(node: Node) -> int:
    """At how many points NumPy can evaluate it in a moment, if it holds stated integrals."""
    if not has_stated_integral([node]):
        return 2**30
    return max(2, int(_MOMENT / (_NUMPY * seconds(node) + 1e-9)))


def has_stated_integral(outputs: Sequence[Node]) -> bool:
    """Whether any integral other than a normalization, or any root, depends on an input."""
    varying = (node for node in ordered(outputs) if node.inputs)
    return any(n.op == "root" or (is_integral(n) and not is_normalization(n)) for n in varying)
