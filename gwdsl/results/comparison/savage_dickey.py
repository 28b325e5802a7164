"""The Savage-Dickey density ratio: the Bayes factor of a nested model, from the full one's samples.

    Z(pinned) / Z(full) = r(θ₀),    r(θ) = p(θ | d) / π(θ)    (Dickey 1971),

with both densities marginal. Near θ₀, ln r is fitted as a quadratic by local likelihood, with the
prior as the base measure. So the prior's bounds, kinks and singularities cause no bias.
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
_MAX_PARAMETERS = 4  # parameters
_MAX_RADIUS = 3.0  # window, in standard deviations of the posterior, for one parameter
_MIN_SAMPLES = 15  # effective samples in a window, for each coefficient
_RESIDUAL_BIAS = 0.05  # the bias that remains for skewed and cusped likelihoods
_MAX_UNSEEN = 10  # for an upper limit: the effective samples allowed where about three are found


class Ratio(NamedTuple):
    log_ratio: float
    error: float | None  # None if `log_ratio` is only an upper limit


def savage_dickey(result: Result, point: Mapping[str, float]) -> Ratio:
    _check(result, point)
    near = _Neighbourhood(result, point)
    if not near.names or not near.weights.any():
        return near.discrete()
    fits = list(near.fits())
    for index, (value, _) in enumerate(fits):
        if all(abs(value - other) < 3 * spread for other, spread in fits[index + 1 :]):
            # This window's bias is within the noise of narrower ones, which have less still.
            chosen, error = fits[index : index + 3][-1]
            return Ratio(chosen, math.hypot(error, (chosen - value) / 2, _RESIDUAL_BIAS))
    return near.upper_limit()


def _check(result: Result, point: Mapping[str, float]) -> None:
    hint = "run the model again, or run it with --set and compare the evidences"
    if not 0 < len(point) <= _MAX_PARAMETERS:
        raise error(f"a Savage-Dickey ratio takes from 1 to {_MAX_PARAMETERS} parameters", hint)
    for name, value in point.items():
        result._column(name)
        if name not in result.exhibits.get("prior", {}) or "parents" not in result.provenance:
            raise error(f"this result does not hold the prior of {name}", hint)
        support = result.supports.get(name, {})
        low, high = support.get("lower", -np.inf), support.get("upper", np.inf)
        if not np.isfinite(value) or not (support.get("periodic") or low <= value <= high):
            message = f"{name} = {value:g} is outside its prior, so the models are not nested"
            raise error(message, f"give a plain number from {low:g} to {high:g}")
        parents = result.provenance["parents"].get(name.split("[")[0], [])
        if free := [each for each in parents if each not in point]:
            message = f"the prior of {name} depends on {listing(free)}, so fixing it changes theirs"
            raise error(message, "pin those too, or run with --set and compare the evidences")


@dataclass(frozen=True, eq=False)
class _Neighbourhood:
    """Offsets from the point are in units of the posterior's covariance."""

    result: Result
    point: Mapping[str, float]

    @cached_property
    def names(self) -> list[str]:
        """The continuous parameters. Discrete ones only select samples."""
        draws = self.result.exhibits["prior"]
        integer = (name for name in self.point if (draws[name] % 1 == 0).all())
        discrete = {name for name in integer if len(np.unique(draws[name])) < len(draws[name])}
        return [name for name in self.point if name not in discrete]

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
    def _inflation(self) -> float:
        """The factor by which the samples' autocorrelation raises a variance."""
        weights = self.result.weights
        return max(1.0, 1 / float(weights @ weights) / self.result.n_effective)

    def _deltas(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        """Offsets of shape (samples, names), wrapped to half a period for periodic columns."""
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
        deltas = self._deltas(self.result.weighted_samples)
        deltas = deltas - np.average(deltas, 0, self.weights)
        covariance = (self.weights * deltas.T) @ deltas / self.weights.sum()
        sizes = np.sqrt(np.diag(covariance))
        if not sizes.all() or np.linalg.eigvalsh(covariance / np.outer(sizes, sizes))[0] < 1e-10:
            message = f"{listing(self.names)} cannot vary freely in this result"
            raise error(message, "pin only parameters that do not fix each other")
        return np.linalg.cholesky(covariance)

    def _offsets(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.linalg.solve(self._scale, self._deltas(columns).T).T

    def _prior(self, radius: float) -> tuple[np.ndarray, np.ndarray]:
        """Offsets that cover the ball of this radius, and the prior probability of each."""
        from scipy.interpolate import PchipInterpolator
        from scipy.special import ndtr, ndtri

        tables = self.result.exhibits.get("prior_quantiles", {})
        draws = self.result.exhibits["prior"]
        if not self.point.keys() <= tables.keys() or len(self.names) < len(self.point):
            selected = self._selected(draws)
            return self._offsets(draws), selected / len(selected)
        rng, columns, mass = np.random.default_rng(0), {}, 1.0
        for name, size in zip(self.names, np.linalg.norm(self._scale, axis=1), strict=True):
            quantile = PchipInterpolator(SCORES, tables[name] - self.point[name])
            ends = SCORES[[0, -1]]
            for _ in range(0 if self.result.supports.get(name, {}).get("periodic") else 4):
                grid = np.linspace(ends[0], ends[1], 200)
                first, last = np.searchsorted(quantile(grid), [-radius * size, radius * size])
                ends = grid[[max(first - 1, 0), min(last, 199)]]
            low, high = ndtr(ends)
            uniform = (rng.permutation(_DRAWS) + 0.5) / _DRAWS
            columns[name] = self.point[name] + quantile(ndtri(low + (high - low) * uniform))
            mass *= high - low
        return self._offsets(columns), np.full(_DRAWS, mass / _DRAWS)

    def fits(self) -> Iterator[tuple[float, float]]:
        """ln r(θ₀) and its error, from ever narrower windows."""
        offsets, size = self._offsets(self.result.weighted_samples), len(self.names)
        enough = _MIN_SAMPLES * (size + 1) * (size + 2) / 2
        distances = np.linalg.norm(offsets, axis=1)
        for step in range(60):
            radius = _MAX_RADIUS * size**0.4 / 2 ** (step / (1 + size))
            own = _window(offsets / radius, self.weights)
            # With no samples around the point itself, a fit would be an extrapolation.
            core = self.weights[distances < radius * 0.3 ** (1 / size)]
            if _n_eff(own[1]) < enough * self._inflation or _n_eff(core) < 5 * self._inflation:
                return
            points, masses = self._prior(radius)
            base = _window(points / radius, masses)
            if _n_eff(base[1]) < enough:
                if step == 0:
                    raise _too_few_draws(self.point)
                return
            if found := _fit(*own, *base, self._inflation):
                yield found

    def upper_limit(self) -> Ratio:
        """An upper limit on the mean of r over the ball that reaches the nearest samples."""
        distances = np.linalg.norm(self._offsets(self.result.weighted_samples), axis=1)
        order, unit = np.argsort(distances), 1 / self.result.n_effective
        reached = int(np.searchsorted(np.cumsum(self.weights[order]), 3 * unit))
        radius = distances[order[min(reached, len(order) - 1)]]
        points, masses = self._prior(radius)
        masses = masses[np.linalg.norm(points, axis=1) <= radius]
        if _n_eff(masses) < _MIN_SAMPLES:
            raise _too_few_draws(self.point)
        return Ratio(float(np.log(_MAX_UNSEEN * unit / masses.sum())), None)

    def discrete(self) -> Ratio:
        """For discrete parameters, r is a ratio of probabilities."""
        selected = self._selected(self.result.exhibits["prior"])
        if selected.sum() < _MIN_SAMPLES:
            raise _too_few_draws(self.point)
        mass, prior = self.weights.sum(), selected.mean()
        if (count := _n_eff(self.weights) / self._inflation) < 5:
            bound = mass + _MAX_UNSEEN / self.result.n_effective
            return Ratio(float(np.log(bound / prior)), None)
        variance = max(1 - mass, 0) / count + (1 - prior) / selected.sum()
        return Ratio(float(np.log(mass / prior)), float(np.sqrt(variance)))


def _too_few_draws(point: Mapping[str, float]) -> Exception:
    message = f"too little of the prior is known near this value of {listing(point)}"
    return error(message, "run the model with --set, and compare the evidences")


def _n_eff(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


def _window(offsets: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within the unit ball: the monomials up to the second degree, and the tapered weights."""
    squares = np.sum(offsets**2, axis=1)
    inside = (squares < 1) & (weights > 0)
    factors = [np.ones(inside.sum()), *offsets[inside].T]
    monomials = [a * b for a, b in combinations_with_replacement(factors, 2)]
    return np.column_stack(monomials), weights[inside] * (1 - squares[inside])


def _fit(
    terms: np.ndarray, weights: np.ndarray, base: np.ndarray, masses: np.ndarray, inflation: float
) -> tuple[float, float] | None:
    """Newton's method for Σ weights × terms = Σ masses × exp(base · c) × base. None if it fails."""
    ratio = np.log(weights.sum() / masses.sum())
    weights, masses, c = weights / weights.sum(), masses / masses.sum(), np.zeros(base.shape[1])
    for _ in range(100):
        fitted = masses * np.exp(base @ c)
        inverse = np.linalg.pinv((fitted * base.T) @ base)
        step = inverse @ (weights @ terms - fitted @ base)
        if (largest := abs(base @ step).max()) < 1e-6:
            own, prior = weights * (terms @ inverse[0]), fitted * (base @ inverse[0])
            return float(ratio + c[0]), float(np.sqrt(inflation * own @ own + prior @ prior))
        c += step / max(1, (base @ step).max() / 2, largest / 20)
    return None
