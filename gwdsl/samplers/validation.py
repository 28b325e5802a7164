"""After a run: look for modes that the sampler missed or misweighted, and repair or report them.

Importance sampling weighs each region by L alone, so it does not share a sampler's bias. Where it
disagrees with the sampler, and has enough effective samples, its own samples take over.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import expit, softmax

from gwdsl.distributions.fitted import unfolded
from gwdsl.distributions.weights import resample
from gwdsl.samplers import importance
from gwdsl.samplers.modes import Mode, Search
from gwdsl.samplers.protocol import Chain, Progress, Target, silent
from gwdsl.samplers.space import Space

_EFFORT = 0.1  # of the sampler's calls; twice that where a surrogate took much of its time
_SECONDS = 2  # the least effort
_LEVELS = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])
_FEWEST, _TRUSTED, _GOAL = 100, 1000, 4400  # effective draws: to test, to repair, and to aim at
_REPAIRED, _REPORTED = 0.01, 0.02  # shares of the posterior that are out of place
_MOST_REPAIRS = 3
_HINT = "; raise the sampler's settings, or narrow the priors"


@dataclass(eq=False)
class Validation:
    """The working state of one check."""

    target: Target
    rng: np.random.Generator
    progress: Progress
    describe: Callable[[np.ndarray, np.ndarray], str]  # a point in words, from u and 1 - u
    calls: int = 0
    starts: int = 0
    moved: float = 0.0  # the share of the posterior that repairs have moved
    problem: str = ""
    _found: list[Mode] = field(default_factory=list)

    def of(self, chain: Chain) -> Chain:
        """The chain, with its figures; repaired, or with a problem, if need be."""
        for attempt in range(_MOST_REPAIRS + 1):
            chain, again = self._round(chain, may_repair=attempt < _MOST_REPAIRS)
            if not again:
                break
        action = "reported" if self.problem else "repaired" if self.moved else "accepted"
        figures = {"starts": self.starts, "likelihood_calls": self.calls, "moved": self.moved}
        return replace(
            chain,
            diagnostics=chain.diagnostics | {"mode_search": figures | {"action": action}},
            problems=(*chain.problems, *filter(None, [self.problem])),
        )

    def _round(self, chain: Chain, may_repair: bool) -> tuple[Chain, bool]:
        """The chain, and whether modes were added to it, so that there may be more."""
        target, spent = self.target, chain.diagnostics.get("likelihood_calls", 0)
        budget = max(
            int(_EFFORT * (1 + target.costly) * spent), _SECONDS * target.calls_in_a_second
        )
        weighed = self.moved or "importance_sampling" in chain.diagnostics
        self.progress("Searching for other modes", None, "")
        fitted, spare = _halves(chain, self.rng)
        density = importance.proposal([fitted], target.periodic, self.rng)
        search = Search(space := Space(target, spare, density, self.rng), self.rng)
        search.run(budget if "importance_sampling" in chain.diagnostics else budget // 2)
        self.calls, self.starts = self.calls + space.calls, self.starts + search.climbs
        modes, guides, shift = search.modes, [chain], 0.0
        if _share(far := [each for each in modes if not each.reachable]) > _REPAIRED:
            self.problem = (
                f"a mode {self._where(far, space)}, too far into the prior's tail to be sampled; "
                "the prior and the data disagree, so check units and widen the prior"
            )
            return chain, False

        self._found += [each for each in modes if each.reachable]
        if (missed := _share(modes)) < _REPAIRED and not weighed:
            self.progress("Checking the weights of the modes", None, "")
            if (draws := self._draws(guides, budget // 2)).n_effective > _FEWEST:
                shift, guides = _shift(chain, spare, draws, space, self.rng), [chain, draws]
        if max(missed, shift) < _REPAIRED:
            return chain, False

        if may_repair:
            self.progress("Repairing the weights of the modes", None, "")
            # Fresh draws, since those that showed a disagreement were picked for it.
            draws = self._draws(guides, max(spent // 2, 2 * budget, 10 * _GOAL))
            if _is_sound(draws, chain):
                self.moved = max(self.moved, missed, shift)
                return _replaced(chain, importance.thinned_draws(draws, self.rng)), not shift
        if missed > _REPORTED:
            self.problem = f"a mode that the sampler missed {self._where(modes, space)}{_HINT}"
        elif shift > _REPORTED:
            self.problem = f"importance sampling puts {shift:.0%} of the posterior elsewhere{_HINT}"
        return chain, False

    def _draws(self, guides: list[Chain], most_calls: int) -> Chain:
        # A small mode gets more than its share, so that its weight is known as well as any.
        shares = softmax([0, *(each.log_ratio for each in self._found)])[1:].clip(0.03)
        shares /= max(1, shares.sum() / 0.6)
        modes = [(each.density, share) for each, share in zip(self._found, shares, strict=True)]
        draws = importance.finish(self.target, guides, _GOAL, self.rng, silent, most_calls, modes)
        self.calls += draws.diagnostics["likelihood_calls"]
        return draws

    def _where(self, modes: list[Mode], space: Space) -> str:
        best = max(modes, key=lambda each: each.log_ratio)
        place = self.describe(*space.tails(best.summit[None]))
        return f"holds about {_share([best]):.0%} of the posterior, at {place}"


def _halves(chain: Chain, rng: np.random.Generator) -> list[Chain]:
    """A fit flatters its own points, so it is judged on others."""
    half = replace(chain, n_effective=chain.n_effective / 2)
    parts = np.array_split(rng.permutation(len(chain.cube)), 2)
    return [half.only(rows, chain.log_weights[rows]) for rows in parts]


def _share(modes: list[Mode]) -> float:
    """Of the posterior, were these added to what was sampled."""
    return float(expit(np.logaddexp.reduce([each.log_ratio for each in modes])))


def _shift(
    chain: Chain, spare: Chain, draws: Chain, space: Space, rng: np.random.Generator
) -> float:
    """The largest significant difference between two cumulative distributions, or zero.

    They are those of each coordinate; of the Mahalanobis distance, which shows samples that are too
    narrow; and of L / q, which is large wherever samples are lacking.
    """
    whitening = np.linalg.inv(np.linalg.cholesky(space.covariance)).T

    def distances(each: Chain) -> np.ndarray:
        offsets = unfolded(each.cube, space.seam) - space.samples.mean(axis=0)
        return np.sum((offsets @ whitening) ** 2, axis=1, keepdims=True)

    def ratios(each: Chain) -> np.ndarray:
        return (each.log_likelihood - space.density.log_density(each.cube))[:, None]

    draws, largest = importance.thinned_draws(draws, rng), 0.0
    tests = (chain, lambda each: each.cube, 5), (chain, distances, 3.3), (spare, ratios, 3.5)
    for sampled, feature, significance in tests:
        ours, theirs, weights = feature(sampled), feature(draws), draws.weights
        typical = ours[resample(sampled.weights, 10_000, rng)]
        for edge in np.quantile(typical, _LEVELS, axis=0, method="lower"):
            expected, found = sampled.weights @ (ours < edge), weights @ (theirs < edge)
            spread, apart = abs(expected * (1 - expected)), abs(found - expected)
            own = np.maximum(
                weights**2 @ ((theirs < edge) - found) ** 2, spread / draws.n_effective
            )
            error = np.sqrt(spread / sampled.n_effective + own)
            largest = np.max(apart, where=apart > significance * error, initial=largest)
    return float(largest)


def _is_sound(draws: Chain, chain: Chain) -> bool:
    """Draws that fall short of the sampler's evidence have lost something that it found."""
    if draws.log_evidence is None or draws.n_effective < _TRUSTED:
        return False
    if chain.log_evidence is None or chain.log_evidence_error is None:
        return True
    return draws.log_evidence > chain.log_evidence - 4 * chain.log_evidence_error - 0.5


def _replaced(chain: Chain, draws: Chain) -> Chain:
    """The record of the sampler stays, and so does its lack of an evidence."""
    if chain.log_evidence is None:
        draws = replace(draws, log_evidence=None, log_evidence_error=None)
    return replace(draws, diagnostics=chain.diagnostics, problems=chain.problems, trace=chain.trace)
