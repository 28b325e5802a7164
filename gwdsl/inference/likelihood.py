"""A model's likelihood, ready to evaluate: exactly, or on the fast path."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwdsl.compiler.checked import Checked
from gwdsl.distributions.prior import Values, rows_of
from gwdsl.graph.functions import add_all
from gwdsl.graph.interpreter import Evaluator, Interpreter
from gwdsl.graph.nodes import Node
from gwdsl.graph.passes import optimize
from gwdsl.likelihoods.term import Evaluation


@dataclass(frozen=True, eq=False)
class Likelihood:
    evaluations: Sequence[Evaluation]  # one for each term
    evaluator: Evaluator
    checked: Checked | None = None  # for the exact likelihood, if this one is approximate

    @classmethod
    def exact(cls, checked: Checked) -> Likelihood:
        evaluations = [term.exact() for term in checked.terms]
        return cls(evaluations, Interpreter([add_all(each.log_likelihood for each in evaluations)]))

    @classmethod
    def fast(cls, checked: Checked, posterior: Values | None = None) -> Likelihood:
        from gwdsl.graph.emitter import Emitted

        evaluations = [term.fast(checked.prior, posterior) for term in checked.terms]
        evaluator = Emitted([add_all(each.log_likelihood for each in evaluations)])
        return cls(evaluations, evaluator, checked if any(e.method for e in evaluations) else None)

    @cached_property
    def reference(self) -> Likelihood | None:
        """The exact likelihood, if this one is not."""
        return Likelihood.exact(self.checked) if self.checked else None

    @property
    def method(self) -> str:
        return "; ".join(each.method for each in self.evaluations if each.method)

    def __call__(self, values: Values, points: int) -> np.ndarray:
        (result,) = self.evaluator(values, points)
        # A fast path answers NaN beyond its tables.
        if self.checked and (beyond := np.isnan(result)).any() and self.reference:
            result = result.copy()
            result[beyond] = self.reference(rows_of(values, beyond), int(beyond.sum()))
        return result

    def reconstruct(self, values: Values, points: int, rng: np.random.Generator | None) -> Values:
        """Draws of the marginalized parameters given `values`; without `rng`, their medians."""
        nodes = {
            name: node for each in self.evaluations for name, node in each.reconstructed.items()
        }
        shares = {f"#{name}": rng.random(points) if rng else np.full(points, 0.5) for name in nodes}
        return evaluate_all(nodes, values | shares, points)

    @property
    def statistic_nodes(self) -> dict[str, Node]:
        """The names from a second term end in _2."""
        groups = [each.statistics for each in self.evaluations if each.statistics]
        return {
            name + f"_{number}" * (number > 1): node
            for number, group in enumerate(groups, 1)
            for name, node in group.items()
        }

    def statistics(self, values: Values, points: int) -> Values:
        """Further columns, at values of every parameter."""
        results = evaluate_all(self.statistic_nodes, values, points)
        if any(np.isnan(column).any() for column in results.values()) and self.reference:
            return self.reference.statistics(values, points)
        return results


def evaluate_all(nodes: Mapping[str, Node], values: Values, points: int) -> Values:
    arrays = Interpreter(optimize(list(nodes.values())))(values, points)
    return {name: np.array(array, float) for name, array in zip(nodes, arrays, strict=True)}
