"""Check each adaptive normalization of a model: on the prior, at a point, or on the posterior."""

from collections.abc import Iterator, Mapping

from gwdsl.distributions.prior import Prior, Values
from gwdsl.distributions.reweighting.normalization import TOLERANCE, largest_error
from gwdsl.errors import Diagnostic, Place
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.graph.costs import has_stated_integral
from gwdsl.graph.nodes import Node
from gwdsl.likelihoods.term import Term
from gwdsl.syntax import tree

_FEW = 64
_HINT = "the weight has features too narrow to integrate; widen them, or write them as a Mixture"


def unresolved(
    prior: Prior, terms: Mapping[tree.Observe, Term], values: Values, where: str, refine: bool
) -> Iterator[Diagnostic]:
    """Warn of each normalization that is inaccurate at `values`, even after any `refine`."""
    count = max(map(len, values.values()), default=1)
    for place, nodes, samples in _graphs(prior, terms, count):
        # The arguments of a stated integral may be costly integrals themselves.
        step = -(-count // _FEW) if has_stated_integral(nodes) else 1
        inputs = rows_of(values | samples, slice(None, None, step))
        if (error := largest_error(nodes, inputs, -(-count // step), refine)) > TOLERANCE:
            message = f"two estimates of a normalization here differ by {error:.1%} {where}"
            yield Diagnostic(message, _HINT, place, "warning")


def _graphs(
    prior: Prior, terms: Mapping[tree.Observe, Term], count: int
) -> Iterator[tuple[Place, list[Node], Values]]:
    """Each density's graphs, with `count` values of its other inputs: a catalogue's samples."""
    for each in prior.parameters:
        yield each.place, [each.distribution.log_density(each.node)], {}
    for statement, term in terms.items():
        yield statement.place, *term.normalized_graphs(count)
