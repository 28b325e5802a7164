"""The Bayes factor of a model with some parameters pinned, from the full model's samples alone.

    Z(pinned) / Z(full) = r(θ₀),    r(θ) = p(θ | d) / π(θ)    (Dickey 1971),

with both densities marginal. Near θ₀, ln r is fitted as a quadratic by local likelihood, with the
prior as the base measure. So bounds and kinks of the prior cost nothing, nor do its singularities.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from gwdsl.errors import error, listing
from gwdsl.results.result import Result

SCORES = np.linspace(-6, 6, 1025)  # the normal scores at which a prior's quantiles are recorded

_DRAWS = 40_000
_MOST = 4  # parameters
_WIDEST = 3.0  # window, in standard deviations of the posterior, for one parameter
_FEWEST = 15  # effective samples in a window, for each coefficient
_MISFIT = 0.05  # the bias that remains for skewed and cusped likelihoods
_UNSEEN = 10  # effective samples' worth of probability that may lie where about three do


class Ratio(NamedTuple):
    log_ratio: float
    error: float | None  # None if `log_ratio` is only an upper limit


def savage_dickey(result: Result, point: Mapping[str, float]) -> Ratio:
    _check(result, point)
    near = _Neighbourhood(result, point)
    if not near.names or not near.weights.any():
        return near.counted()
    fits = list(near.fits())
    for index, (value, _) in enumerate(fits):
        if all(abs(value - other) < 3 * spread for other, spread in fits[index + 1 :]):
            # This window's bias is lost in the noise of narrower ones, so one of those has less.
            chosen, error = fits[index : index + 3][-1]
            return Ratio(chosen, math.hypot(error, (chosen - value) / 2, _MISFIT))
    return near.limit()


def _check(result: Result, point: Mapping[str, float]) -> None:
    again = "run the model again, or run it with --set and compare the evidences"
    if not 0 < len(point) <= _MOST:
        raise error(f"a Savage-Dickey ratio takes from 1 to {_MOST} parameters", again)
    for name, value in point.items():
        result._column(name)
        if name not in result.exhibits.get("prior", {}) or "parents" not in result.provenance:
            raise error(f"this result does not hold the prior of {name}", again)
        support = result.supports.get(name, {})
        low, high = support.get("lower", -np.inf), support.get("upper", np.inf)
        if not np.isfinite(value) or not (support.get("periodic") or low <= value <= high):
            message = f"{name} = {value:g} is outside its prior, so the models are not nested"
            raise error(message, f"give a plain number from {low:g} to {high:g}")
        parents = result.provenance["parents"].get(name.split("[")[0], [])
        if free := [each for each in parents if each not in point]:
            message = (
                f"the prior of {name} depends on {listing(free)}, so pinning it changes theirs"
            )
            raise error(message, "pin those too, or run with --set and compare the evidences")


@dataclass(frozen=True, eq=False)
class _Neighbourhood:
    """Offsets from the point are in units of the posterior's covariance."""

    result: Result
    point: Mapping[str, float]

    @cached_property
    def names(self) -> list[str]:
        """Those that are continuous. The others only select samples."""
        draws = self.result.exhibits["prior"]
        whole = (name for name in self.point if (draws[name] % 1 == 0).all())
        counted = {name for name in whole if len(np.unique(draws[name])) < len(draws[name])}
        return [name for name in self.point if name not in counted]

    def _selected(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        tests = [
            np.isfinite(columns[name]) if name in self.names else columns[name] == value
            for name, value in self.point.items()
        ]
        return np.all(tests, axis=0)

    @cached_property
    def weights(self) -> np.ndarray:
        return self.result.weights * self._selected(self.result.weighted_samples)

    @cached_property
    def _repeats(self) -> float:
        """By how much the samples' correlation raises a variance."""
        return max(
            1.0, 1 / float(self.result.weights @ self.result.weights) / self.result.n_effective
        )

    def _apart(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        """Shape (samples, names), the short way round."""
        offsets = []
        for name in self.names:
            offset, support = columns[name] - self.point[name], self.result.supports.get(name, {})
            if support.get("periodic"):
                period = support["upper"] - support["lower"]
                offset = (offset + period / 2) % period - period / 2
            offsets.append(np.where(np.isfinite(offset), offset, 0))
        return np.column_stack(offsets)

    @cached_property
    def _scale(self) -> np.ndarray:
        apart = self._apart(self.result.weighted_samples)
        apart = apart - np.average(apart, 0, self.weights)
        covariance = (self.weights * apart.T) @ apart / self.weights.sum()
        sizes = np.sqrt(np.diag(covariance))
        if not sizes.all() or np.linalg.eigvalsh(covariance / np.outer(sizes, sizes))[0] < 1e-10:
            message = f"{listing(self.names)} cannot vary freely in this result"
            raise error(message, "pin only parameters that do not fix each other")
        return np.linalg.cholesky(covariance)

    def _offsets(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.linalg.solve(self._scale, self._apart(columns).T).T

    def _prior(self, radius: float) -> tuple[np.ndarray, np.ndarray]:
        """Offsets that cover the ball of this radius, and the prior probability of each."""
        from scipy.interpolate import PchipInterpolator
        from scipy.special import ndtr, ndtri

        tables, draws = (
            self.result.exhibits.get("prior_quantiles", {}),
            self.result.exhibits["prior"],
        )
        if not self.point.keys() <= tables.keys() or len(self.names) < len(self.point):
            selected = self._selected(draws)
            return self._offsets(draws), selected / len(selected)
        rng, columns, share = np.random.default_rng(0), {}, 1.0
        for name, size in zip(self.names, np.linalg.norm(self._scale, axis=1), strict=True):
            quantile = PchipInterpolator(SCORES, tables[name] - self.point[name])
            ends = SCORES[[0, -1]]
            for _ in range(0 if self.result.supports.get(name, {}).get("periodic") else 4):
                grid = np.linspace(ends[0], ends[1], 200)
                first, last = np.searchsorted(quantile(grid), [-radius * size, radius * size])
                ends = grid[[max(first - 1, 0), min(last, 199)]]
            low, high = ndtr(ends)
            even = (rng.permutation(_DRAWS) + 0.5) / _DRAWS
            columns[name] = self.point[name] + quantile(ndtri(low + (high - low) * even))
            share *= high - low
        return self._offsets(columns), np.full(_DRAWS, share / _DRAWS)

    def fits(self) -> Iterator[tuple[float, float]]:
        """ln r(θ₀) and its error, from ever narrower windows."""
        offsets, size = self._offsets(self.result.weighted_samples), len(self.names)
        enough, distances = _FEWEST * (size + 1) * (size + 2) / 2, np.linalg.norm(offsets, axis=1)
        for step in range(60):
            radius = _WIDEST * size**0.4 / 2 ** (step / (1 + size))
            own = _window(offsets / radius, self.weights)
            # With no samples around the point itself, a fit would be an extrapolation.
            core = self.weights[distances < radius * 0.3 ** (1 / size)]
            if _count(own[1]) < enough * self._repeats or _count(core) < 5 * self._repeats:
                return
            places, shares = self._prior(radius)
            base = _window(places / radius, shares)
            if _count(base[1]) < enough:
                if step == 0:
                    raise _too_few_draws(self.point)
                return
            if found := _fit(*own, *base, self._repeats):
                yield found

    def limit(self) -> Ratio:
        """The mean of r over the ball that reaches to the nearest samples, at its most."""
        distances = np.linalg.norm(self._offsets(self.result.weighted_samples), axis=1)
        order, unit = np.argsort(distances), 1 / self.result.n_effective
        reached = int(np.searchsorted(np.cumsum(self.weights[order]), 3 * unit))
        radius = distances[order[min(reached, len(order) - 1)]]
        places, shares = self._prior(radius)
        shares = shares[np.linalg.norm(places, axis=1) <= radius]
        if _count(shares) < _FEWEST:
            raise _too_few_draws(self.point)
        return Ratio(float(np.log(_UNSEEN * unit / shares.sum())), None)

    def counted(self) -> Ratio:
        """For whole numbers, r is a ratio of probabilities."""
        selected = self._selected(self.result.exhibits["prior"])
        if selected.sum() < _FEWEST:
            raise _too_few_draws(self.point)
        share, prior = self.weights.sum(), selected.mean()
        if (count := _count(self.weights) / self._repeats) < 5:
            return Ratio(float(np.log((share + _UNSEEN / self.result.n_effective) / prior)), None)
        variance = max(1 - share, 0) / count + (1 - prior) / selected.sum()
        return Ratio(float(np.log(share / prior)), float(np.sqrt(variance)))


def _too_few_draws(point: Mapping[str, float]) -> Exception:
    message = f"too little of the prior is known near this value of {listing(point)}"
    return error(message, "run the model with --set, and compare the evidences")


def _count(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


def _window(offsets: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within the unit ball: the monomials up to the second degree, and the tapered weights."""
    squares = np.sum(offsets**2, axis=1)
    inside = (squares < 1) & (weights > 0)
    factors = [np.ones(inside.sum()), *offsets[inside].T]
    monomials = [a * b for a, b in combinations_with_replacement(factors, 2)]
    return np.column_stack(monomials), weights[inside] * (1 - squares[inside])


def _fit(
    terms: np.ndarray, weights: np.ndarray, base: np.ndarray, shares: np.ndarray, repeats: float
) -> tuple[float, float] | None:
    """Newton's method for Σ weights × terms = Σ shares × exp(base · c) × base. None if it fails."""
    ratio = np.log(weights.sum() / shares.sum())
    weights, shares, c = weights / weights.sum(), shares / shares.sum(), np.zeros(base.shape[1])
    for _ in range(100):
        fitted = shares * np.exp(base @ c)
        inverse = np.linalg.pinv((fitted * base.T) @ base)
        step = inverse @ (weights @ terms - fitted @ base)
        if (largest := abs(base @ step).max()) < 1e-6:
            own, prior = weights * (terms @ inverse[0]), fitted * (base @ inverse[0])
            return float(ratio + c[0]), float(np.sqrt(repeats * own @ own + prior @ prior))
        c += step / max(1, (base @ step).max() / 2, largest / 20)
    return None
