"""A model's likelihood, ready to evaluate: exactly, or on the fast path."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwdsl.compiler.checked import Checked
from gwdsl.distributions.prior import Values
from gwdsl.graph.functions import add_all
from gwdsl.graph.interpreter import Evaluator, Interpreter, rows_of
from gwdsl.graph.nodes import Node
from gwdsl.graph.passes import bind, optimize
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

    @property
    def _reconstructed(self) -> dict[str, Node]:
        return {name: n for each in self.evaluations for name, n in each.reconstructed.items()}

    def reconstruct(self, values: Values, points: int, rng: np.random.Generator | None) -> Values:
        """Draws of the marginalized parameters given `values`; without `rng`, their medians."""
        return self._drawn({}, values, points, rng)

    def _drawn(
        self,
        others: Mapping[str, Node],
        values: Values,
        points: int,
        rng: np.random.Generator | None,
    ) -> Values:
        nodes = self._reconstructed
        shares = {f"#{name}": rng.random(points) if rng else np.full(points, 0.5) for name in nodes}
        others = {name: bind(node, nodes) for name, node in others.items()}
        return evaluate_all(nodes | others, values | shares, points)

    @property
    def statistic_nodes(self) -> dict[str, Node]:
        """The names from a second term end in _2."""
        groups = [each.statistics for each in self.evaluations if each.statistics]
        return {
            name + f"_{number}" * (number > 1): node
            for number, group in enumerate(groups, 1)
            for name, node in group.items()
        }

    def describe(
        self, values: Values, points: int, rng: np.random.Generator | None
    ) -> tuple[Values, Values]:
        """`reconstruct`, and the further columns there. In one pass, since they share work."""
        nodes = self.statistic_nodes
        drawn = self._drawn({f"#{name}": n for name, n in nodes.items()}, values, points, rng)
        statistics = {name: drawn.pop(f"#{name}") for name in nodes}
        if (beyond := np.isnan([*statistics.values()]).any(axis=0)).any() and self.reference:
            at = rows_of(values | drawn, np.asarray(beyond))
            for name, exact in evaluate_all(
                self.reference.statistic_nodes, at, beyond.sum()
            ).items():
                statistics[name][beyond] = exact
        return drawn, statistics


def evaluate_all(nodes: Mapping[str, Node], values: Values, points: int) -> Values:
    arrays = Interpreter(optimize(list(nodes.values())))(values, points)
    return {name: np.array(array, float) for name, array in zip(nodes, arrays, strict=True)}
