"""A model's likelihood, ready to evaluate: the exact one, or its fast approximation."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from gwdsl.compiler.checked import Checked
from gwdsl.compiler.columns import Column
from gwdsl.distributions.prior import Values
from gwdsl.graph.backends.interpreter import Evaluator, Interpreter, rows_of
from gwdsl.graph.costs import affordable_points
from gwdsl.graph.functions import add_all, sqrt
from gwdsl.graph.nodes import Node
from gwdsl.graph.passes.rewriting import bind, optimize
from gwdsl.inference.points import whole
from gwdsl.likelihoods.evaluation import Evaluation
from gwdsl.parallel.batches import Batches

ERROR, SHARED_ERROR = "log_likelihood_error", "#shared_error"  # of Monte Carlo integrals
VALUE = "#log_likelihood"


@dataclass(frozen=True, eq=False)
class Likelihood:
    evaluations: Sequence[Evaluation]  # one for each term
    evaluator: Evaluator
    checked: Checked | None = None  # for the exact likelihood, if this one is approximate
    seed: int = 0
    overflows: Node | None = None  # as in `Checked`

    @classmethod
    def exact(cls, checked: Checked, seed: int) -> Likelihood:
        checked.require_events()
        evaluations = [term.exact(seed) for term in checked.terms]
        evaluator = Interpreter([add_all(each.log_likelihood for each in evaluations)])
        return cls(evaluations, evaluator, overflows=checked.overflows)

    @classmethod
    def unmarginalized(cls, checked: Checked) -> Likelihood:
        """Exact, and a function of every declared parameter."""
        evaluations = [term.exact(0) for term in checked.origins.terms.values()]
        return cls(evaluations, Interpreter([add_all(each.log_likelihood for each in evaluations)]))

    @classmethod
    def fast(cls, checked: Checked, seed: int, batches: Batches | None = None) -> Likelihood:
        checked.require_events()
        prior, batches = checked.marginalization.context.prior, batches or Batches()
        evaluations = [term.fast(prior, seed, batches) for term in checked.terms]
        exact = checked if any(each.approximation for each in evaluations) else None
        return cls(evaluations, _compiled(evaluations), exact, seed, checked.overflows)

    @classmethod
    def of(cls, checked: Checked, exact: bool = False, seed: int | None = None) -> Likelihood:
        return (cls.exact if exact else cls.fast)(checked, integral_seed(checked, seed))

    def refined(self, posterior: Values, strict: bool) -> Likelihood:
        steps = [(e, e.approximation and e.approximation.refine) for e in self.evaluations]
        evaluations = [refine(posterior, strict) if refine else e for e, refine in steps]
        return replace(self, evaluations=evaluations, evaluator=_compiled(evaluations))

    @cached_property
    def reference(self) -> Likelihood | None:
        """The exact likelihood, if this one is not."""
        return Likelihood.exact(self.checked, self.seed) if self.checked else None

    @property
    def random(self) -> bool:
        return any(each.errors for each in self.evaluations)

    @property
    def costly(self) -> bool:
        return any(each.hints.costly for each in self.evaluations)

    @property
    def checks(self) -> int:
        """The number of posterior samples at which to compare it with its `reference`."""
        return min(each.approximation.checks for each in self.evaluations if each.approximation)

    @cached_property
    def _complete(self) -> _Columns:
        """ln L given the reconstructed parameters too, for the terms that provide it."""
        terms = (e.log_likelihood if e.complete is None else e.complete for e in self.evaluations)
        return _Columns({"": add_all(terms)})

    def errors_at(self, complete: Values, points: int) -> np.ndarray:
        """Exact minus approximate ln L, at points that include the reconstructed parameters."""
        assert self.reference
        exact, fast = (each._complete(complete, points)[""] for each in (self.reference, self))
        # Beyond its tables, the approximation has already fallen back on the exact likelihood.
        return np.where(np.isnan(errors := exact - fast), 0, errors)

    @property
    def method(self) -> str:
        return "; ".join(each.method for each in self.evaluations if each.method)

    def __call__(self, values: Values, points: int) -> np.ndarray:
        (result,) = self.evaluator(values, points)
        # An approximation returns NaN beyond its tables.
        if self.checked and (beyond := np.isnan(result)).any() and self.reference:
            result = result.copy()
            result[beyond] = self.reference(rows_of(values, beyond), int(beyond.sum()))
        test = self.overflows
        if test is not None and test.inputs <= values.keys() and np.isnan(result).any():
            lost = np.isnan(result) & Interpreter([test])(values, points)[0]
            result = np.where(lost, -np.inf, result)
        return result

    @property
    def _reconstructed(self) -> dict[str, Node]:
        return {name: n for each in self.evaluations for name, n in each.reconstructed.items()}

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of each reconstructed parameter; and of each statistic, after a #."""
        drawn = {name: node.shape for name, node in self._reconstructed.items()}
        return drawn | {f"#{name}": () for name in self.statistic_nodes}

    def reconstruct(self, values: Values, points: int, rng: np.random.Generator | None) -> Values:
        """Draws of the marginalized parameters given `values`; without `rng`, their medians."""
        return evaluate_all(self._reconstructed, values | self.quantiles(points, rng), points)

    def quantiles(self, points: int, rng: np.random.Generator | None) -> Values:
        """The quantiles at which to reconstruct."""
        names = self._reconstructed
        return {f"#{name}": rng.random(points) if rng else np.full(points, 0.5) for name in names}

    @property
    def statistic_names(self) -> list[dict[str, str]]:
        """For each term, the column of each statistic. Those from a second term end in _2."""
        found, counts = [], Counter[str]()
        for each in self.evaluations:
            event = next(iter(each.statistics), "").rpartition(".")[0]
            counts[event] += bool(each.statistics)
            found.append({name: numbered(name, counts[event]) for name in each.statistics})
        return found

    @property
    def statistic_nodes(self) -> dict[str, Node]:
        pairs = zip(self.evaluations, self.statistic_names, strict=True)
        columns = {new: each.statistics[old] for each, names in pairs for old, new in names.items()}
        errors = zip(*(each.errors for each in self.evaluations if each.errors), strict=True)
        sums = (sqrt(add_all(error * error for error in each)) for each in errors)
        return columns | dict(zip((ERROR, SHARED_ERROR), sums, strict=False))

    def describe(
        self, values: Values, points: int, rng: np.random.Generator | None
    ) -> tuple[Values, Values]:
        """The reconstructed parameters and the statistics, in one pass since they share work."""
        return self.describe_at(values | self.quantiles(points, rng), points)

    @cached_property
    def _described(self) -> _Columns:
        drawn = self._reconstructed
        nodes = drawn | {f"#{n}": bind(x, drawn) for n, x in self.statistic_nodes.items()}
        parts = [each.described for each in self.evaluations if each.described is not None]
        return _Columns(nodes | ({VALUE: add_all(parts)} if self.describes_freely else {}))

    @property
    def describes_freely(self) -> bool:
        """Whether `describe_at` costs little more than a call, and can give ln L as well."""
        return all(each.described is not None for each in self.evaluations)

    def describe_at(
        self, values: Values, points: int, with_value: bool = False
    ) -> tuple[Values, Values]:
        """`describe`, where `values` holds the `quantiles` too. ln L is the statistic `VALUE`."""
        drawn = self._described(values, points)
        value = drawn.pop(VALUE, np.empty(0))
        statistics = {name: drawn.pop(f"#{name}") for name in self.statistic_nodes}
        if (beyond := np.isnan([*statistics.values()]).any(axis=0)).any() and self.reference:
            at = rows_of(values | drawn, np.asarray(beyond))
            nodes = self.reference.statistic_nodes
            plain = {n: x for n, x in nodes.items() if n not in (ERROR, SHARED_ERROR)}
            for name, exact in evaluate_all(plain, at, int(beyond.sum())).items():
                statistics[name][beyond] = exact
        return drawn, statistics | ({VALUE: value} if with_value else {})

    def __reduce__(self) -> tuple[Any, ...]:
        return Likelihood, tuple(getattr(self, each.name) for each in fields(self))


def integral_seed(checked: Checked, seed: int | None) -> int:
    """The seed of any Monte Carlo integral: by default the model's, or zero if it has none."""
    seed = checked.seed or 0 if seed is None else whole("seed", seed, 0)
    return seed * any(term.random for term in checked.terms)


def numbered(name: str, number: int) -> str:
    return name + f"_{number}" * (number > 1)


def _compiled(evaluations: Sequence[Evaluation]) -> Evaluator:
    from gwdsl.graph.backends.emitter import NumbaEvaluator

    return NumbaEvaluator([add_all(each.log_likelihood for each in evaluations)])


class _Columns:
    """Named graphs, optimized once."""

    def __init__(self, nodes: Mapping[str, Node]) -> None:
        self._names, self._evaluate = list(nodes), Interpreter(optimize(list(nodes.values())))

    def __call__(self, values: Values, points: int) -> Values:
        arrays = self._evaluate(values, points)
        return {name: np.array(x, float) for name, x in zip(self._names, arrays, strict=True)}


def evaluate_all(nodes: Mapping[str, Node], values: Values, points: int) -> Values:
    return _Columns(nodes)(values, points)


def evaluate_columns(columns: Mapping[str, Column], values: Values, points: int) -> Values:
    """Each array is evaluated once, for all its columns."""
    arrays = list(dict.fromkeys(column.array for column in columns.values()))
    slow = [node for node in arrays if points > 4 * affordable_points(node)]
    arrays = [node for node in arrays if node not in slow]
    found = [*zip(arrays, Interpreter(optimize(arrays))(values, points), strict=True)]
    if slow:
        from gwdsl.graph.backends.llvm.compiled import CompiledGraph

        found += zip(slow, CompiledGraph(slow).checked(values, points), strict=True)
    rows = {node: np.array(x.reshape(points, node.size).T, float, order="C") for node, x in found}
    return {name: rows[column.array][column.position] for name, column in columns.items()}
