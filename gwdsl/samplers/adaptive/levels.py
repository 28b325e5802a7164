"""A pilot run by importance nested sampling with a surrogate (after Lange 2023, arXiv:2306.16923).

Each round draws where ln L is above a level, which rises until it reaches the bulk of the
posterior. This needs no derivatives, so it suits a likelihood with Monte Carlo noise.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from gwdsl.distributions.fitted import DefensiveMixture
from gwdsl.distributions.weights import effective_count, tempered
from gwdsl.samplers import importance
from gwdsl.samplers.adaptive.rounds import trace_of
from gwdsl.samplers.protocol import Chain, GaveUp, Progress, Target, first_points
from gwdsl.samplers.screening import Predicted
from gwdsl.samplers.surrogate import Surrogate

_CALLS, _PER_COORDINATE = 400, 50  # in a round: at least, and for each coordinate
_SHRINKAGE = 0.3  # of the prior volume above the level, in a round
_WINDOW = 3  # the rounds that set the next level
_LEFT = 0.6  # of the evidence: the run ends when less lies above the level
_MAX_ROUNDS = 80


def explore(target: Target, rng: Generator, progress: Progress) -> Chain:
    """Every call, with weights that give a rough posterior."""
    size = len(target.periodic)
    count, surrogate = (
        max(_CALLS, _PER_COORDINATE * size),
        Surrogate(target.periodic, rng, target.features),
    )
    cube, values, log_fraction, _ = first_points(target, 2 * count, rng)
    logs = values + log_fraction + target.log_fraction
    rounds = [Chain(cube, values, logs, effective_count(logs))]
    surrogate.learn(cube, values)
    predicted = Predicted.of(DefensiveMixture(size, [], np.empty(0)), surrogate, 2 * count, rng)
    level = -np.inf
    for _ in range(_MAX_ROUNDS):
        recent = importance.joined(rounds[-_WINDOW:])
        calls, left = (
            sum(len(x.cube) for x in rounds),
            recent.weights @ (recent.log_likelihood > level),
        )
        progress("Exploring", None, f"{calls:,} calls")
        if left < _LEFT or (following := _next_level(recent, level)) is None:
            break
        level = following
        surrogate.fit(recent.cube[recent.log_likelihood >= level], 0.0, level)
        density = predicted.under(surrogate).fitted(target.periodic, rng)
        predicted = Predicted.of(density, surrogate, count, rng)
        rounds.append(importance.weighted(target, *predicted.screened(count, rng)))
        surrogate.learn(rounds[-1].cube, rounds[-1].log_likelihood)
    else:
        raise GaveUp(f"{_MAX_ROUNDS} rounds did not reach the posterior", calls)
    found = importance.with_evidence(recent, target.log_fraction, calls)
    whole = importance.joined(rounds)
    whole.log_weights[: -len(recent.cube)] = -np.inf
    trace = trace_of([each for each in rounds if each.n_effective], rng)
    arrays = {name: getattr(whole, name) for name in ("cube", "log_likelihood", "log_weights")}
    return replace(found, **arrays, diagnostics={"likelihood_calls": calls}, trace=trace)


def _next_level(draws: Chain, level: float) -> float | None:
    """None on a plateau. A few large weights must not decide it."""
    rows = np.flatnonzero((draws.log_likelihood > level) & (draws.log_weights > -np.inf))
    values = draws.log_likelihood[rows := rows[np.argsort(-draws.log_likelihood[rows])]]
    if len(rows) < 60:
        return level
    volumes = np.cumsum(tempered(draws.log_weights[rows] - values, len(rows) / 4))
    chosen = values[max(int(np.searchsorted(volumes, _SHRINKAGE * volumes[-1])), 50)]
    return float(chosen) if chosen < values[10] else None
