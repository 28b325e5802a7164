"""Adaptive importance sampling, from a proposal q fitted to what a sampler has explored.

    Z = mean of L / q, over independent draws from q.

This is unbiased for any q, even if L is itself an unbiased estimate, and it needs a few calls for
each effective sample. Each round's q is fitted only to the rounds before it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gwdsl.distributions.fitted import DefensiveMixture, Fitted, fit_weighted
from gwdsl.distributions.weights import effective_count, tempered, thinned
from gwdsl.samplers.moves import walk
from gwdsl.samplers.protocol import Chain, Progress, Target
from gwdsl.samplers.screening import Predicted, mixed
from gwdsl.samplers.surrogate import Surrogate

# The inverse temperatures of q's components, and their weights. The prior has the rest.
_BETAS, _WEIGHTS = (1.0, 0.5), np.array([0.82, 0.16])
_FIRST_ROUND = 1500
_MAX_SCREENED = 3000  # calls in a round, after which the surrogate learns again
_MAX_CALLS = 100  # for each effective sample
_GOOD = 0.5  # the efficiency above which q is not refitted, after the first rounds
_POOR = 0.2  # the efficiency below which a surrogate is trained longer, and trusted less
_EFFORT, _KEPT = 4, 0.3  # in training a surrogate; and the share of q that does not rest on it
_DEPTH = 6.0  # in ln L, of the region explored around a hint


def finish(
    target: Target,
    explored: Sequence[Chain],
    goal: int,
    rng: np.random.Generator,
    progress: Progress,
    max_calls: int | None = None,
    modes: Sequence[tuple[Fitted, float]] = (),
    screened: bool = False,
) -> Chain:
    """`goal` effective samples, or as many as the calls allow. `modes` have their weights in q.

    If the draws are `screened`, a surrogate that learns from all the calls decides which to try.
    """
    surrogate = Surrogate(target.periodic, rng, target.features) if screened else None
    if surrogate:
        for each in explored:
            surrogate.learn(each.cube, each.log_likelihood)
    rounds: list[Chain] = []
    max_calls = max_calls or _MAX_CALLS * goal
    count, calls, efficiency = _FIRST_ROUND, 0, 0.0
    while True:
        if efficiency < _GOOD or surrogate or len(rounds) < 3:
            density = proposal([*explored, *rounds], target.periodic, rng, modes)
        if surrogate:
            draws = _screened_draws(
                target, density, surrogate, count, rng, bool(rounds) and efficiency < _POOR
            )
        else:
            draws = weighted_draws(target, density, count, rng)
        calls += (count := len(draws.cube))
        if not draws.n_effective:
            if calls < max_calls or rounds:
                continue
            return replace(draws, diagnostics={"likelihood_calls": calls})
        rounds.append(draws)
        chain = pooled(rounds)
        reached, efficiency = chain.n_effective, draws.n_effective / count
        progress("Sampling", reached / goal, f"{reached:,.0f} effective samples, {calls:,} calls")
        if reached >= goal or calls >= max_calls:
            return with_evidence(chain, target.log_fraction, calls)
        needed = min(1.05 * (goal - reached) / efficiency, max_calls - calls)
        most = _MAX_SCREENED if surrogate else max(5 * goal, max_calls // 20)
        # The efficiency tends to rise, so a long round aims short.
        count = int(np.clip(needed * (0.8 if needed > 2000 else 1), 300, min(calls, most)))


def weighted_draws(
    target: Target, density: DefensiveMixture, count: int, rng: np.random.Generator
) -> Chain:
    return weighted(target, *density.draw(count, rng))


def _screened_draws(
    target: Target,
    density: DefensiveMixture,
    surrogate: Surrogate,
    count: int,
    rng: np.random.Generator,
    wary: bool,
) -> Chain:
    """The surrogate's many draws give a better q than the few true ones, but it may be wrong."""
    surrogate.fit(density.parts[0].draw(1000, rng), 1.0, -np.inf, _EFFORT * (1 + 2 * wary))
    better = Predicted.of(density, surrogate, _FIRST_ROUND, rng).fitted(target.periodic, rng)
    fractions = np.r_[_KEPT * density.fractions, (1 - _KEPT) * better.fractions]
    both = DefensiveMixture(density.size, [*density.parts, *better.parts], fractions)
    draws = weighted(target, *Predicted.of(both, surrogate, count, rng).screened(count, rng, wary))
    surrogate.learn(draws.cube, draws.log_likelihood)
    return draws


def weighted(target: Target, cube: np.ndarray, log_density: np.ndarray) -> Chain:
    count = len(cube)
    values, inside = np.full(count, -np.inf), np.isfinite(log_density)
    values[inside] = target.log_likelihood(cube[inside])
    log_weights = values - log_density
    effective = effective_count(log_weights) if np.isfinite(values).any() else 0.0
    return Chain(cube, values, log_weights, effective)


def pooled(rounds: Sequence[Chain]) -> Chain:
    """The first rounds are left out if their q was so poor that they would only add noise."""
    logs = [each.log_weights for each in rounds]
    counts = [effective_count(np.concatenate(logs[i:])) for i in range(len(logs))]
    first = int(np.argmax(counts))
    parts = ((each.cube, each.log_likelihood, each.log_weights) for each in rounds[first:])
    cube, values, log_weights = map(np.concatenate, zip(*parts, strict=True))
    return Chain(cube, values, log_weights, counts[first])


def proposal(
    chains: Sequence[Chain],
    periodic: np.ndarray,
    rng: np.random.Generator,
    modes: Sequence[tuple[Fitted, float]] = (),
) -> DefensiveMixture:
    """A defensive mixture that covers all the chains."""
    parts = [_fitted(chains, beta, periodic, rng) for beta in _BETAS]
    weights = [weight for _, weight in modes]
    parts += [density for density, _ in modes]
    return DefensiveMixture(len(periodic), parts, np.r_[_WEIGHTS * (1 - sum(weights)), weights])


def thinned_draws(chain: Chain, rng: np.random.Generator, enough: float = np.inf) -> Chain:
    """Thin the draws, since each row costs a reconstruction and most have little weight."""
    rows, weights = thinned(chain.weights, 3 * min(chain.n_effective, enough), rng)
    return replace(chain.only(rows, np.log(weights)), n_effective=effective_count(np.log(weights)))


def around_hints(
    target: Target, hints: np.ndarray, known: Chain, rng: np.random.Generator
) -> list[Chain]:
    """A chain that explores the mode at `hints`, if that is higher than anything `known`."""
    values = target.log_likelihood(hints)
    if not values.max(initial=-np.inf) > known.log_likelihood.max() + 1:
        return []
    floor, ensemble = values.max() - _DEPTH - len(target.periodic) / 2, hints
    rows = np.resize(np.flatnonzero(values > floor), 200)
    cube, values = hints[rows], values[rows]
    for _ in range(3):
        made = walk(target, cube, values, ensemble, rng, floor=floor, speedup=2)
        cube, values, ensemble = made.points, made.log_likelihood, made.visited[:, :-1]
    return [Chain(ensemble, made.visited[:, -1], made.visited[:, -1], known.n_effective)]


def _fitted(
    chains: Sequence[Chain], beta: float, periodic: np.ndarray, rng: np.random.Generator
) -> Fitted:
    """A fit to the tempered posterior L^β π. Each chain counts by its effective sample size."""
    cubes, weights = [], []
    for chain in chains:
        alive = chain.log_weights > -np.inf
        logs = chain.log_weights[alive] + (beta - 1) * chain.log_likelihood[alive]
        # A few large weights show where q falls short, but cannot give its shape there.
        own = tempered(logs, 20 * len(periodic))
        cubes.append(chain.cube[alive])
        weights.append(own * own.sum() / (own @ own))
    cube, pooled = np.concatenate(cubes), np.concatenate(weights)
    return fit_weighted(cube, pooled, periodic, rng, mixed(cube, pooled))


def joined(rounds: Sequence[Chain]) -> Chain:
    """Their draws one after another, each with the weight that it has."""
    parts = ((each.cube, each.log_likelihood, each.log_weights) for each in rounds)
    cube, values, logs = map(np.concatenate, zip(*parts, strict=True))
    return Chain(cube, values, logs, effective_count(logs))


def with_evidence(chain: Chain, log_fraction: float, calls: int) -> Chain:
    count = len(chain.cube)
    evidence = float(np.logaddexp.reduce(chain.log_weights) - np.log(count) - log_fraction)
    error = float(np.sqrt(max(1 / chain.n_effective - 1 / count, 0)))
    found = {"likelihood_calls": calls, "efficiency": chain.n_effective / count}
    arrays = chain.cube, chain.log_likelihood, chain.log_weights
    return Chain(*arrays, chain.n_effective, evidence, error, found)
