"""The maximum of the likelihood over every declared parameter, marginalized ones too."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from gwdsl.compiler.checked import Checked
from gwdsl.distributions.prior import Parameter, Prior, Values
from gwdsl.errors import ModelError, RunError
from gwdsl.graph.backends.interpreter import Interpreter, rows_of
from gwdsl.graph.functions import add_all
from gwdsl.graph.nodes import Node, total
from gwdsl.graph.passes.rewriting import bind, optimize
from gwdsl.inference.likelihood import Likelihood
from gwdsl.inference.target import REFUSALS
from gwdsl.samplers.adaptive.laplace import polished
from gwdsl.samplers.optimization import maximize

_DRAWS, _RECONSTRUCTIONS, _STARTS, _POLISHED = 2000, 256, 8, 3
_STEPS = 30
_EDGE = 6.0  # in normal scores: a parameter this far into its prior's tail is at the end


def is_bounded(parameter: Parameter) -> bool:
    """A fixed prior with two ends only bounds the fit. Any other is a penalty too."""
    if parameter.parents:
        return False
    ends = Interpreter(list(parameter.distribution.support()))({}, 1)
    return all(np.isfinite(each).all() for each in ends)


@dataclass(frozen=True, eq=False)
class Objective:
    """ln L plus the penalties, as a function of the declared parameters."""

    checked: Checked  # with all that can be marginalized
    likelihood: Likelihood

    @classmethod
    def of(cls, checked: Checked, seed: int) -> "Objective":
        """The integrals lead to the peak far better than a search over their parameters would."""
        model = checked.marginalization
        for group in model.groups(model.unused()):
            with suppress(ModelError):
                model = model.over(group)
        checked = replace(checked, marginalization=model)
        return cls(checked, Likelihood.fast(checked, seed))

    @property
    def prior(self) -> Prior:
        return self.checked.prior

    @cached_property
    def penalty(self) -> Node:
        penalized = (each for each in self.prior.parameters if not is_bounded(each))
        return add_all(total(p.distribution.log_density(p.node), *p.node.axes) for p in penalized)

    @cached_property
    def terms(self) -> list[Node]:
        """ln L of each."""
        new = {name: x for term in self.checked.terms for name, x in term.new_coordinates.items()}
        evaluations = self.likelihood.evaluations
        return [
            bind(e.log_likelihood if e.complete is None else e.complete, new) for e in evaluations
        ]

    @cached_property
    def _whole(self) -> Interpreter:
        return Interpreter(optimize([add_all([*self.terms, self.penalty])]))

    def at(self, values: Values, allowed: np.ndarray) -> np.ndarray:
        found, rows = np.full(len(allowed), -np.inf), np.flatnonzero(allowed)
        try:
            found[rows] = self._whole(rows_of(values, rows), len(rows))[0] if rows.size else 0
        except REFUSALS:
            for half in np.array_split(rows, 2) if len(rows) > 1 else ():
                found[half] = self.at(rows_of(values, half), allowed[half])
        return np.where(found < np.inf, found, -np.inf)

    def values(self, z: np.ndarray) -> tuple[Values, np.ndarray]:
        """From normal scores. A periodic parameter goes once around in four units."""
        cube = np.where(self.prior.periodic, z / 4 % 1, ndtr(z))
        return self.prior.transform(cube, np.where(self.prior.periodic, 1 - cube, ndtr(-z)))

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return self.at(*self.values(z))

    def scores(self, values: Values, count: int) -> np.ndarray:
        cdfs = Interpreter([p.distribution.cdf(p.node) for p in self.prior.parameters])(
            values, count
        )
        cube = np.column_stack([each.reshape(count, -1) for each in cdfs])
        return np.where(self.prior.periodic, 4 * cube, ndtri(cube).clip(-_EDGE, _EDGE))


def peaks(objective: Objective, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The ends of several climbs, as normal scores, and their heights. The highest is first."""
    starts, size = _starts(objective, rng), len(objective.prior.columns)
    found = maximize(objective, starts, 0.01 * np.eye(size), _STEPS)
    points, heights = found.points.copy(), found.values.copy()
    for row in np.argsort(-heights)[:_POLISHED]:
        points[row], heights[row], _ = polished(objective, points[row], found.widths[row])
    order = np.argsort(-heights)
    return points[order], heights[order]


def _starts(objective: Objective, rng: np.random.Generator) -> np.ndarray:
    checked, likelihood = objective.checked, objective.likelihood
    prior = checked.sampled
    if hints := [each.hints.best_fits for each in likelihood.evaluations if each.hints.best_fits]:
        cube = prior.join(hints[0], len(next(iter(hints[0].values()))))
    else:
        cube = prior.draw_cube(_DRAWS, rng)
    values = prior.transform(cube)[0]
    if checked.marginalization.names:
        best = np.argsort(-np.nan_to_num(likelihood(values, len(cube)), nan=-np.inf))
        values = rows_of(values, np.resize(best[: 2 * _STARTS], _RECONSTRUCTIONS))
        values |= likelihood.reconstruct(values, _RECONSTRUCTIONS, rng)
    z = objective.scores(values, _RECONSTRUCTIONS if checked.marginalization.names else len(cube))
    z = z[np.isfinite(z).all(axis=1)]
    if not ((heights := objective(z)) > -np.inf).any():
        raise RunError("the likelihood is zero wherever the search for its peak began")
    best = np.argsort(-heights)[:_STARTS]
    return z[best[heights[best] > -np.inf]]
