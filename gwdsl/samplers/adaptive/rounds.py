"""Adaptive importance sampling, starting from Laplace approximations.

    Z = mean of L / q, over independent draws from q.

Each round's q is fitted to the weighted draws of earlier rounds (Cappé et al. 2008). A q that falls
short shows as a low efficiency or as a heavy tail of weights, and then the sampler gives up.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.special import softmax

from gwdsl.distributions.fitted import CubeDensity, DefensiveMixture
from gwdsl.distributions.weights import pareto_k, resample, truncated
from gwdsl.samplers import importance
from gwdsl.samplers.adaptive.laplace import laplace_approximations
from gwdsl.samplers.adaptive.proposal import Proposal, fit_proposal
from gwdsl.samplers.protocol import Chain, GaveUp, Progress, Target

_PRIOR, _EVEN = 0.02, 0.3  # of q: the prior, and the share that is divided evenly among the modes
_GROWTH = 0.3  # the most draws of a round, over those before it
_WINDOW, _KEPT = 3, 4000  # the rounds in a fit, and about how many draws of each
_EFFECTIVE, _PER_COORDINATE = 0.07, 20  # the least fraction and number of effective draws in a fit
_HOPELESS, _POOR, _GOOD = 0.02, 0.1, 0.5  # efficiencies
# Below the first k the weights have a variance. Above the second, their mean is unreliable too.
_AIMED_K, _MAX_K = 0.5, 0.7
_USUAL_DRAWS, _MAX_DRAWS = 15, 50  # for each effective sample
_TRACED = 100  # draws of each round


def run_adaptive(
    target: Target, rng: Generator, progress: Progress, goal: int | None, tail: float
) -> Chain:
    """`goal` effective samples, from a posterior that stays out of the last `tail` of the cube."""
    goal, size = goal or (2000 if target.costly else 4000), len(target.periodic)
    progress("Optimizing", None, "")
    modes = laplace_approximations(target, rng)
    parts = [Proposal.of(each, (), np.zeros(size, bool)) for each in modes.densities]
    densities = [_defensive(parts, modes.log_masses, size)]
    rounds: list[Chain] = []
    count = least = max(1000, 4 * size**2)

    def failure(reason: str) -> GaveUp:
        return GaveUp(reason, modes.calls + draws, len(parts) > 1, modes.peaks)

    while True:
        rounds.append(importance.weighted_draws(target, densities[-1], count, rng))
        draws, efficiency = sum(len(each.cube) for each in rounds), _efficiency(rounds[-1])
        if np.isfinite(rounds[-1].log_weights).sum() < 4 * size + 40:
            raise failure("nearly all of its draws had no weight")
        calls, late = modes.calls + draws, draws > _USUAL_DRAWS * max(goal, 2000)
        pooled = importance.with_evidence(importance.pooled(rounds), target.log_fraction, calls)
        chain, k = importance.thinned_draws(pooled, rng, goal), pareto_k(pooled.log_weights)
        detail = f"{(reached := chain.n_effective):,.0f} effective samples, {calls:,} calls"
        progress("Sampling", min(reached / goal, 1), detail)
        if reached >= goal and efficiency > _POOR and k < (_MAX_K if late else _AIMED_K):
            break
        hopeless = late and max(map(_efficiency, rounds[-_WINDOW:])) < _HOPELESS
        if hopeless or draws > _MAX_DRAWS * max(goal, 2000):
            raise failure(f"its efficiency was {efficiency:.1%}, with a Pareto k of {k:.2f}")
        recent = rounds[-_WINDOW:], densities[-_WINDOW:]
        suffices = efficiency > _GOOD and k < _AIMED_K
        densities.append(densities[-1] if suffices else _refitted(*recent, target.periodic, rng))
        needed = 1.05 * (goal - reached) / efficiency if k < _AIMED_K else np.inf
        count = int(max(least, min(needed, _GROWTH * draws)))

    if (chain.weights @ (np.minimum(chain.cube, 1 - chain.cube) < tail)).max() > 0.005:
        raise failure("the posterior lies too far into the prior's tail")
    if pooled.n_effective > 2 * goal:  # the tail was heavy, so the sample variance is too low
        chain = replace(chain, log_evidence_error=goal**-0.5)
    found = {"efficiency": _efficiency(pooled), "pareto_k": k, "rounds": len(rounds)}
    diagnostics = {"likelihood_calls": calls, "importance_sampling": found}
    return replace(chain, diagnostics=diagnostics, trace=trace_of(rounds, rng))


def _efficiency(draws: Chain) -> float:
    return draws.n_effective / len(draws.cube)


def _refitted(
    rounds: Sequence[Chain],
    densities: Sequence[DefensiveMixture],
    periodic: np.ndarray,
    rng: Generator,
) -> DefensiveMixture:
    """Each mode's part is fitted to the draws where it is the highest, so that no mode is lost.

    The draws are weighted as if from the mixture of all their densities (arXiv:0907.1254). That
    lowers the weights' variance, but would bias an evidence, so it serves only for the fit.
    """
    cube, logs = map(np.concatenate, zip(*(_fewer(each, rng) for each in rounds), strict=True))
    counts, parts = [len(each.cube) for each in rounds], list(densities[-1].parts)
    pairs = zip(counts, densities, strict=True)
    logs -= np.logaddexp.reduce([np.log(count) + q.log_density(cube) for count, q in pairs])
    modes = np.argmax([x.log_density(cube) for x in parts], axis=0) if parts[1:] else 0 * logs
    masses, least = np.zeros(len(parts)), _PER_COORDINATE * len(periodic)
    for mode in range(len(parts)):
        masses[mode] = np.logaddexp.reduce(logs[own := modes == mode])
        if own.sum() > least:
            weights = truncated(logs[own], max(least, _EFFECTIVE * own.mean() * sum(counts)))
            parts[mode] = fit_proposal(cube[own], weights, periodic, rng)
    return _defensive(parts, masses, len(periodic))


def _fewer(draws: Chain, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """The heavy draws and some light ones; and their ln L, raised to make up for the others."""
    rows = np.flatnonzero(draws.log_weights > -np.inf)
    weights = truncated(draws.log_weights[rows], _EFFECTIVE * len(rows))
    chances = np.minimum(1, _KEPT * np.maximum(weights / weights.sum(), 0.5 / len(rows)))
    kept = rng.random(len(rows)) < chances
    return draws.cube[rows[kept]], draws.log_likelihood[rows[kept]] - np.log(chances[kept])


def _defensive(parts: Sequence[CubeDensity], log_masses: np.ndarray, size: int) -> DefensiveMixture:
    fractions = (1 - _EVEN) * softmax(log_masses) + _EVEN / len(parts)
    return DefensiveMixture(size, parts, (1 - _PRIOR) * fractions)


def trace_of(rounds: Sequence[Chain], rng: Generator) -> dict[str, np.ndarray]:
    """Of each round: its efficiency, and some of its draws, chosen by their weights."""
    pairs = [(each, resample(each.weights, _TRACED, rng)) for each in rounds]
    return {
        "efficiency": np.array([*map(_efficiency, rounds)]),
        "log_likelihood": np.array([each.log_likelihood[rows] for each, rows in pairs]),
        "cube": np.array([each.cube[rows] for each, rows in pairs]),
    }
