"""Finish a run by importance sampling, from a density fitted to what a sampler has explored.

    Z = mean of L / q, over independent draws from q.

That has no bias whatever q is, even if L is itself an unbiased estimate, and it needs a few calls
for each effective sample. Each round's q is fitted only to the rounds before it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gwdsl.distributions.fitted import Blend, Fitted, fit_weighted
from gwdsl.distributions.weights import effective_count, tempering, thinned
from gwdsl.samplers.moves import walk
from gwdsl.samplers.protocol import Chain, Progress, Target

# The powers of L to which q's parts are fitted, and their shares. The prior has the rest.
_POWERS, _SHARES = (1.0, 0.5), np.array([0.82, 0.16])
_FIRST_ROUND = 1500
_MOST_CALLS = 100  # for each effective sample
_GOOD = 0.5  # a share of effective samples that is not worth a new fit
_MOST_MIXED = 12  # coordinates; any more are taken to be nearly normal
_DEPTH = 6.0  # in ln L, of a cloud around a hint


def finish(
    target: Target,
    guides: Sequence[Chain],
    goal: int,
    rng: np.random.Generator,
    progress: Progress,
    most_calls: int | None = None,
    modes: Sequence[tuple[Fitted, float]] = (),
) -> Chain:
    """`goal` effective samples, or as many as the calls give. `modes` have their shares of q."""
    rounds: list[Chain] = []
    most_calls = most_calls or _MOST_CALLS * goal
    count, calls, efficiency = _FIRST_ROUND, 0, 0.0
    while True:
        if efficiency < _GOOD:
            density = proposal([*guides, *rounds], target.periodic, rng, modes)
        cube, log_density = density.draw(count, rng)
        values, inside = np.full(count, -np.inf), np.isfinite(log_density)
        values[inside] = target.log_likelihood(cube[inside])
        log_weights, calls = values - log_density, calls + count
        if not np.isfinite(values).any():
            if calls < most_calls or rounds:
                continue
            return Chain(cube, values, log_weights, 0.0, diagnostics={"likelihood_calls": calls})
        rounds.append(Chain(cube, values, log_weights, effective_count(log_weights)))
        # The first rounds are left out if their q was so poor that they would only add noise.
        pooled = max((_joined(rounds[i:]) for i in range(len(rounds))), key=lambda c: c.n_effective)
        reached, efficiency = pooled.n_effective, rounds[-1].n_effective / count
        progress("Sampling", reached / goal, f"{reached:,.0f} effective samples, {calls:,} calls")
        if reached >= goal or calls >= most_calls:
            return _with_evidence(pooled, target.log_fraction, calls)
        needed = min(1.05 * (goal - reached) / efficiency, most_calls - calls)
        count = int(np.clip(needed, 500, min(calls, max(5 * goal, most_calls // 20))))


def proposal(
    chains: Sequence[Chain],
    periodic: np.ndarray,
    rng: np.random.Generator,
    modes: Sequence[tuple[Fitted, float]] = (),
) -> Blend:
    """A density that covers all the chains."""
    parts = [_fitted(chains, beta, periodic, rng) for beta in _POWERS]
    shares = [share for _, share in modes]
    parts += [density for density, _ in modes]
    return Blend(len(periodic), parts, np.r_[_SHARES * (1 - sum(shares)), shares])


def thinned_draws(chain: Chain, rng: np.random.Generator) -> Chain:
    """Each row costs a reconstruction, and most draws have little weight."""
    rows, weights = thinned(chain.weights, 3 * chain.n_effective, rng)
    return replace(chain.only(rows, np.log(weights)), n_effective=effective_count(np.log(weights)))


def around(
    target: Target, hints: np.ndarray, known: Chain, rng: np.random.Generator
) -> list[Chain]:
    """A guide to the mode at `hints`, if that is higher than anything `known`."""
    values = target.log_likelihood(hints)
    if not values.max(initial=-np.inf) > known.log_likelihood.max() + 1:
        return []
    floor, crowd = values.max() - _DEPTH - len(target.periodic) / 2, hints
    rows = np.resize(np.flatnonzero(values > floor), 200)
    cube, values = hints[rows], values[rows]
    for _ in range(3):
        made = walk(target, cube, values, crowd, rng, floor=floor, haste=2)
        cube, values, crowd = made.points, made.log_likelihood, made.visited[:, :-1]
    heights = made.visited[:, -1]
    return [Chain(crowd, heights, heights, known.n_effective)]


def _fitted(
    chains: Sequence[Chain], beta: float, periodic: np.ndarray, rng: np.random.Generator
) -> Fitted:
    """To the posterior under L^beta. Each chain counts by its effective samples."""
    cubes, weights = [], []
    for chain in chains:
        alive = chain.log_weights > -np.inf
        logs = chain.log_weights[alive] + (beta - 1) * chain.log_likelihood[alive]

        def flattened(power: float, logs: np.ndarray = logs) -> np.ndarray:
            return np.exp(power * (logs - logs.max()))

        # A few large weights show where q falls short, but cannot give its shape there.
        own = flattened(tempering(flattened, min(len(logs) / 2, 20 * len(periodic)), 1))
        cubes.append(chain.cube[alive])
        weights.append(own * own.sum() / (own @ own))
    cube, pooled = np.concatenate(cubes), np.concatenate(weights)
    # The coordinates that the data say most about are those furthest from uniform.
    waves = abs(pooled @ np.exp(2j * np.pi * cube))
    mixed = np.argsort(np.argsort(-waves)) < _MOST_MIXED
    return fit_weighted(cube, pooled, periodic, rng, mixed)


def _joined(chains: Sequence[Chain]) -> Chain:
    parts = ((each.cube, each.log_likelihood, each.log_weights) for each in chains)
    cube, values, log_weights = map(np.concatenate, zip(*parts, strict=True))
    return Chain(cube, values, log_weights, effective_count(log_weights))


def _with_evidence(chain: Chain, log_fraction: float, calls: int) -> Chain:
    count = len(chain.cube)
    evidence = float(np.logaddexp.reduce(chain.log_weights) - np.log(count) - log_fraction)
    error = float(np.sqrt(max(1 / chain.n_effective - 1 / count, 0)))
    found = {"likelihood_calls": calls, "efficiency": chain.n_effective / count}
    arrays = chain.cube, chain.log_likelihood, chain.log_weights
    return Chain(*arrays, chain.n_effective, evidence, error, found)
