"""The gradient of ln L with respect to the sampled parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import inf

import numpy as np

from gwdsl.compiler.checked import Checked
from gwdsl.distributions.prior import Values
from gwdsl.graph.backends.llvm.lowering import Unsupported, lowered
from gwdsl.graph.backends.llvm.program import Program
from gwdsl.graph.functions import add_all, all_of
from gwdsl.graph.integrals import has_hidden_jump, is_integral
from gwdsl.graph.nodes import Node, ordered
from gwdsl.graph.passes.reverse import NoGradient, gradient
from gwdsl.graph.passes.rewriting import hoist, simplify
from gwdsl.inference.likelihood import Likelihood
from gwdsl.likelihoods.differentiability import obstacle, refusal
from gwdsl.likelihoods.evaluation import Differentiable

_TRIED, _STEPS, _TOLERANCE = 16, (1e-4, 3e-6), 1e-3


def differentiable(likelihood: Likelihood) -> Differentiable:
    """The sum of all terms."""
    parts = [
        each.differentiable() if each.differentiable else Differentiable(each.log_likelihood)
        for each in likelihood.evaluations
    ]
    cuts = tuple(cut for each in parts for cut in each.cuts)
    return Differentiable(add_all(each.log_likelihood for each in parts), cuts)


def compiled(
    inputs: Sequence[Node],
    outputs: Sequence[Node],
    varied: Sequence[Node] = (),
    at: int = 0,
    held: Sequence[Node] = (),
) -> Program:
    """`outputs`, with the gradient of the first in the inputs `varied` inserted `at` that place."""
    try:
        values = simplify(hoist(lowered(outputs)))
        slopes = gradient(values[0], varied) if varied else []
        return Program(inputs, simplify([*values[:at], *slopes, *values[at:]]), held)
    except (Unsupported, RecursionError):
        raise NoGradient("part of it cannot be compiled") from None


class Gradient:
    """Of the compiled likelihood. A model that has none gets a `ModelError`."""

    def __init__(self, checked: Checked, likelihood: Callable[[], Likelihood]) -> None:
        self._prior, terms = checked.sampled, checked.terms
        inputs = [each.node for each in self._prior.parameters]
        if reason := obstacle(self._prior, terms):
            raise refusal(reason)
        try:
            value, cuts = differentiable(likelihood())
            self._program = compiled(inputs, [value, all_of(cuts)], inputs, 2)
        except NoGradient as exc:
            raise refusal(str(exc)) from None
        graphs = [node for term in terms for node in term.normalized_graphs(1)[0]]
        names = {each.detail for each in inputs}
        suspect = any(has_hidden_jump(n, names) for n in ordered(graphs) if is_integral(n))
        if suspect and not self._matches_differences():
            raise refusal("a weight in it has a moving edge that the compiler cannot locate")

    def _matches_differences(self) -> bool:
        """Along random directions. A step may cross a sample's edge, so either of two will do."""
        rng = np.random.default_rng(0)
        points = self._prior.join(self._prior.draw(_TRIED, rng), _TRIED)
        ways = (points - np.roll(points, 1, axis=0)) * rng.uniform(-1, 1, points.shape)
        slopes, wrong = np.sum(self._program(points)[:, 2:] * ways, axis=1), True
        for step in _STEPS:
            high, low = (self._program(points + side * ways)[:, 0] for side in (step, -step))
            with np.errstate(invalid="ignore"):
                wrong &= abs((high - low) / (2 * step) - slopes) > _TOLERANCE * (1 + abs(slopes))
        return not np.any(wrong)

    def __call__(self, values: Values, points: int) -> np.ndarray:
        """Of shape (points, columns). It is NaN where L is zero."""
        out = self._program(self._prior.join(values, points))
        defined = (abs(out[:, :1]) < inf) & (out[:, 1:2] > 0)
        return np.where(defined, out[:, 2:], np.nan)
