"""Redshift marginalization: its prior given detector-frame masses (Thrane & Talbot 2019, C.4).

    π(m) = ∫ π(z) π_source(m / (1+z)) (1+z)^-n dz,    π(z | m) = that integrand / π(m),

for n mass coordinates. Here m includes every parameter whose prior depends on a mass or on z.
Any other parameter that the signal has only in a product with a function of z is treated likewise.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.graph.backends.interpreter import Interpreter, rows_of
from gwdsl.graph.nodes import Node, ordered, variable
from gwdsl.graph.passes.rewriting import optimize
from gwdsl.likelihoods.strain.marginalization.tabulated_prior import (
    CENTRAL,
    TabulatedPrior,
    fit_panels,
    log_masses,
)

FACTORS = variable("#stretch"), variable("#rescaling")  # 1 + z, and that other function
_TOLERANCE = 3e-4
_ITERATIONS = 6


@dataclass(frozen=True, eq=False)
class SourceFrame:
    name: str  # of the redshift or the distance
    own: TabulatedPrior  # its declared prior, in v = ln(D / D_ref)
    table: np.ndarray  # (4, points): v, and ln of the parameter and of the `FACTORS` there
    log_weight: Node  # multiplies that prior; of the `FACTORS`, `name` and sampled parameters
    declared: Mapping[str, Node]  # those that were rescaled, from `name` and sampled parameters

    @cached_property
    def inputs(self) -> frozenset[str]:
        return self.log_weight.inputs - {*self._tabulated}

    @property
    def _tabulated(self) -> list[str]:
        return [self.name, *(each.detail for each in FACTORS)]

    def log_marginal(self, given: Values) -> np.ndarray:
        """ln π(m)."""
        return np.logaddexp.reduce(log_masses(self._joint(given)), axis=1)

    def conditional(self, given: Values) -> np.ndarray:
        """Panels of π(v | m). They have no mass if m is impossible."""
        panels = self._joint(given)
        whole = np.logaddexp.reduce(log_masses(panels), axis=1, keepdims=True)
        panels[..., CENTRAL] -= np.where(whole > -np.inf, whole, 0)
        return panels

    def _joint(self, given: Values) -> np.ndarray:
        given = {name: given[name] for name in self.inputs}

        def log_density(v: np.ndarray, rows: np.ndarray) -> np.ndarray:
            (weights,) = self._at(self._weight, v.ravel(), given, np.repeat(rows, v.shape[1]))
            return self.own.log_density(v) + weights.reshape(v.shape)

        return fit_panels(log_density, self._edges(given), _TOLERANCE, 1e-14)

    def _edges(self, given: Values) -> np.ndarray:
        """The declared prior's edges, and for each point the weight's jumps, kinks and peaks."""
        count, grid = len(next(iter(given.values()))), self.own.edges
        rows = np.repeat(np.arange(count), len(grid))
        tests = np.array(self._at(self._tests, np.tile(grid, count), given, rows))
        tests = tests.reshape(-1, count, len(grid))
        which, rows, cell = np.nonzero(np.sign(tests[..., :-1]) * np.sign(tests[..., 1:]) < 0)
        edges = np.hstack([np.tile(grid, (count, 1)), np.full((count, len(tests)), grid[0])])
        if not rows.size:
            return edges
        # The secant method, kept within each cell.
        old, new = grid[cell], grid[cell + 1]
        before, now = tests[which, rows, cell], tests[which, rows, cell + 1]
        for _ in range(_ITERATIONS):
            step = np.nan_to_num(now * (new - old) / np.where(now == before, np.inf, now - before))
            old, before, new = new, now, np.clip(new - step, grid[cell], grid[cell + 1])
            now = np.array(self._at(self._tests, new, given, rows))[which, np.arange(len(rows))]
        edges[rows, len(grid) + which] = new
        return edges

    def _at(
        self, evaluate: Interpreter, v: np.ndarray, given: Values, rows: np.ndarray
    ) -> list[np.ndarray]:
        at_v = dict(zip(self._tabulated, np.exp(self._spline(v)).T, strict=True))
        return evaluate(rows_of(given, rows) | at_v, len(v))

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.table[0], self.table[1:].T)

    @cached_property
    def _weight(self) -> Interpreter:
        return Interpreter(optimize([self.log_weight]))

    @cached_property
    def _tests(self) -> Interpreter:
        found = _changes(optimize([self.log_weight])[0], {*self._tabulated})
        return Interpreter(list(dict.fromkeys(optimize(list(found)))))


def _changes(weight: Node, names: set[str]) -> Iterator[Node]:
    """Expressions that change sign where a comparison changes its outcome, or a square vanishes."""
    for node in ordered([weight]):
        if node.axes or not names & node.inputs:
            continue
        if node.op in ("less", "less_equal", "minimum", "maximum"):
            yield node.args[0] - node.args[1]
        elif node.op in ("abs", "sign") or (node.op == "multiply" and len({*node.args}) == 1):
            yield node.args[0]
