"""After a run: look for modes that the sampler missed or misweighted, and repair or report them.

Importance sampling weighs each region by L alone, so it does not share a sampler's bias. Where it
disagrees with the sampler, and has enough effective samples, its own samples take over.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from gwdsl.distributions.fitted import Blend
from gwdsl.distributions.weights import resample
from gwdsl.samplers import importance
from gwdsl.samplers.modes import Mode, Search
from gwdsl.samplers.protocol import Chain, Progress, Target, silent

Describe = Callable[[np.ndarray, np.ndarray], str]  # a point in words, from u and 1 - u

_EFFORT = 0.1  # of the sampler's calls
_LEVELS = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])
_TESTED, _FEWEST, _TRUSTED, _GOAL = 4000, 100, 1000, 4400  # effective samples
_MISSED = 0.01  # of the posterior
_MOST_REPAIRS = 3


def validated(
    target: Target,
    chain: Chain,
    rng: np.random.Generator,
    progress: Progress,
    describe: Describe,
) -> Chain:
    """The chain, repaired or with a problem if need be."""
    spent = chain.diagnostics["likelihood_calls"]
    budget = max(int(_EFFORT * spent), target.calls_in_a_second)
    figures: dict[str, Any] = {"likelihood_calls": 0, "starts": 0, "action": "accepted"}
    # Draws by importance sampling already have the right weights.
    problem, weighed = "", "importance_sampling" in chain.diagnostics
    for attempt in range(_MOST_REPAIRS + 1):
        progress("Searching for other modes", None, "")
        fitted, spare = _halves(chain, rng)
        density = importance.proposal([fitted], target.periodic, rng)
        search = Search(target, spare, density, rng)
        search.run(budget if weighed else budget // 2)
        figures["likelihood_calls"] += search.calls
        figures["starts"] += search.climbs
        modes, shift = search.modes, 0.0
        missed = _share(modes)
        if _share(far := [each for each in modes if not each.reachable]) > _MISSED:
            problem = (
                f"a mode {_where(far, modes, describe)} lies too far into the prior's tail to be "
                "sampled; the prior and the data disagree, so check units and widen the prior"
            )
            break
        guides = [chain, *(each.draws for each in modes if each.reachable)]
        if missed < _MISSED and not weighed:
            progress("Checking the weights of the modes", None, "")
            draws = importance.finish(target, guides, _TESTED, rng, silent, budget // 2)
            figures["likelihood_calls"] += draws.diagnostics["likelihood_calls"]
            figures["effective_draws"] = draws.n_effective
            if draws.n_effective > _FEWEST:
                shift, guides = _shift(chain, spare, draws, density, rng), [*guides, draws]
        if missed < _MISSED and not shift:
            break

        draws = None
        if attempt < _MOST_REPAIRS:
            progress("Repairing the weights of the modes", None, "")
            most = max(spent // 2, 2 * target.calls_in_a_second, 10 * _GOAL)
            draws = importance.finish(target, guides, _GOAL, rng, silent, most)
            figures["likelihood_calls"] += draws.diagnostics["likelihood_calls"]
        if draws is None or not _is_sound(draws, chain):
            if missed > 2 * _MISSED:
                problem = f"the sampler missed a mode {_where(modes, modes, describe)}"
            elif shift > 2 * _MISSED:
                problem = f"importance sampling puts {shift:.0%} of the posterior elsewhere"
            problem += "; raise the sampler's settings, or narrow the priors" * bool(problem)
            break
        chain, weighed = _replaced(chain, importance.thinned_draws(draws, rng)), True
        figures |= {"action": "repaired", "moved": max(missed, shift, figures.get("moved", 0))}
        if missed < _MISSED:
            break
    if problem:
        figures["action"] = "reported"
    diagnostics = chain.diagnostics | {"mode_search": figures}
    return replace(
        chain, diagnostics=diagnostics, problems=(*chain.problems, *filter(None, [problem]))
    )


def _halves(chain: Chain, rng: np.random.Generator) -> tuple[Chain, Chain]:
    """A fit flatters its own points, so it is judged on others."""
    first, second = np.array_split(rng.permutation(len(chain.cube)), 2)
    half = replace(chain, n_effective=chain.n_effective / 2)
    return half.only(first, chain.log_weights[first]), half.only(second, chain.log_weights[second])


def _share(modes: list[Mode]) -> float:
    """Of the posterior, were these added to what was sampled."""
    return float(expit(np.logaddexp.reduce([each.log_ratio for each in modes])))


def _where(some: list[Mode], modes: list[Mode], describe: Describe) -> str:
    best = max(some, key=lambda each: each.log_ratio)
    share = np.exp(best.log_ratio - np.logaddexp.reduce([0, *(each.log_ratio for each in modes)]))
    return f"at {describe(*best.tails)}, with about {share:.0%} of the posterior,"


def _shift(
    chain: Chain, spare: Chain, draws: Chain, density: Blend, rng: np.random.Generator
) -> float:
    """The largest significant difference between two cumulative distributions, or zero.

    They are those of each coordinate, and of L / q, which is large wherever samples are lacking.
    """

    def ratios(each: Chain) -> np.ndarray:
        return (each.log_likelihood - density.log_density(each.cube))[:, None]

    draws = importance.thinned_draws(draws, rng)
    tests = (chain, chain.cube, draws.cube, 5.0), (spare, ratios(spare), ratios(draws), 3.0)
    largest, weights = 0.0, draws.weights
    for sampled, ours, theirs, significance in tests:
        edges = np.quantile(ours[resample(sampled.weights, 20_000, rng)], _LEVELS, axis=0)
        for edge in edges:
            expected, below = sampled.weights @ (ours < edge), theirs < edge
            found = weights @ below
            variance = expected * (1 - expected) / sampled.n_effective + np.maximum(
                weights**2 @ (below - found) ** 2, expected * (1 - expected) / draws.n_effective
            )
            apart = abs(found - expected)
            largest = np.max(apart, where=apart > significance * np.sqrt(variance), initial=largest)
    return float(largest) if largest > _MISSED else 0.0


def _is_sound(draws: Chain, chain: Chain) -> bool:
    """Draws that fall short of the sampler's evidence have lost something that it found."""
    if draws.log_evidence is None or draws.n_effective < _TRUSTED:
        return False
    if chain.log_evidence is None or chain.log_evidence_error is None:
        return True
    return draws.log_evidence > chain.log_evidence - 4 * chain.log_evidence_error - 0.5


def _replaced(chain: Chain, draws: Chain) -> Chain:
    """The record of the sampler stays, and whether there is an evidence."""
    if chain.log_evidence is None:
        draws = replace(draws, log_evidence=None, log_evidence_error=None)
    return replace(draws, diagnostics=chain.diagnostics, problems=chain.problems, trace=chain.trace)
