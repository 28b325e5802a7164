"""A bank of sky positions, orientations and calibrations, drawn where the data put them.

Each member has the weight prior / proposal, so that a mean over the bank is one over the prior
whatever the proposal. That is learnt by tempering, and always holds a share of the prior itself.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwdsl.distributions.fitted import Fitted, fit_weighted, tempering
from gwdsl.distributions.prior import Prior, Values
from gwdsl.graph.interpreter import Interpreter, rows_of
from gwdsl.graph.nodes import Node
from gwdsl.graph.passes import optimize
from gwdsl.likelihoods.term import CubeMap

_FROM_PRIOR = 0.2
_MOST_ROUNDS = 14
_WARMTH = 0.85  # the power of the likelihood that is learnt, for a proposal a little too wide
_FAIRNESS = 0.3  # the power of its likelihood by which a probe counts


@dataclass(frozen=True, eq=False)
class Bank:
    values: Values
    log_weights: np.ndarray  # (members,)
    coefficients: np.ndarray  # (members, detectors, parts)
    delays: np.ndarray  # (members, detectors), s


@dataclass(frozen=True, eq=False)
class Geometry:
    prior: Prior
    coefficients: Node
    delays: Node
    maps: Sequence[CubeMap]  # to the prior's cube, from one where the posterior is simpler

    @cached_property
    def _evaluate(self) -> Interpreter:
        return Interpreter(optimize([self.coefficients, self.delays]))

    def bank(self, proposal: Fitted | None, count: int, rng: np.random.Generator) -> Bank:
        return self._drawn(proposal, count, rng)[1]

    def _drawn(
        self, proposal: Fitted | None, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, Bank]:
        cube, log_weights = rng.random((count, len(self.prior.columns))), np.zeros(count)
        if proposal:
            learnt = rng.random(count) > _FROM_PRIOR
            cube[learnt] = proposal.draw(int(learnt.sum()), rng)
            heights = np.log1p(-_FROM_PRIOR) + proposal.log_density(cube)
            log_weights -= np.logaddexp(np.log(_FROM_PRIOR), heights)
        mapped = cube
        for mapping in self.maps:
            mapped = mapping(mapped)
        values, allowed = self.prior.transform(mapped)
        allowed = allowed & (log_weights > -np.inf)
        values, log_weights = rows_of(values, allowed), log_weights[allowed]
        log_weights += np.log(allowed.mean() / self.prior.fraction[0])
        both = map(np.array, self._evaluate(values, len(log_weights)))
        return cube[allowed], Bank(values, log_weights, *both)

    def learn(self, weigh: Callable[[Bank], np.ndarray], rng: np.random.Generator) -> Fitted:
        """`weigh` gives ln(weight × likelihood) for each of some probes, and each member."""
        size, proposal = len(self.prior.columns), None
        count = min(int(max(4096, 400 * size) / self.prior.fraction[0]), 2**18)
        # The angles need a mixture. A calibration's many coordinates are nearly normal.
        angles = np.array([not p.node.axes for p in self.prior.parameters for _ in p.columns])
        done = 0
        for _ in range(_MOST_ROUNDS):
            cube, bank = self._drawn(proposal, count, rng)
            values = np.nan_to_num(weigh(bank) - bank.log_weights, nan=-1e30, neginf=-1e30)

            def pooled(beta: float, values: np.ndarray = values, bank: Bank = bank) -> np.ndarray:
                logs = beta * values + bank.log_weights
                tops = logs.max(axis=1)
                weights = np.exp(logs - tops[:, None])
                sums = weights.sum(axis=1)
                heights = _FAIRNESS * (tops + np.log(sums))
                return np.exp(heights - heights.max()) / sums @ weights

            beta = tempering(pooled, max(300, 30 * size), _WARMTH)
            proposal = fit_weighted(cube, pooled(beta), self.prior.periodic, rng, angles)
            if (done := done + (beta == _WARMTH)) == 2:
                break
        assert proposal
        return proposal
