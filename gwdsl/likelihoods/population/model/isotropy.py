"""Tests of whether a density of angles is isotropic, as analyses assume by default."""

from math import isfinite, pi

import numpy as np

from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.sample_sum import on_samples
from gwdsl.likelihoods.population.model.coordinates import ORIENTATION, names_in
from gwdsl.likelihoods.population.recycling.samples import Factor
from gwdsl.physics.names import STANDARD

_AVERAGED = frozenset({"ra", "geocent_time"})  # by the Earth's rotation, over a long run
_INCLINATIONS = frozenset({"theta_jn", "cos_theta_jn"})
_POINTS = 1024
_ROUNDING = 2e-3  # allows 3.14 for π


def is_anisotropic(factor: Factor) -> bool:
    """Whether it is over angles alone, and is anisotropic in a way that affects detection."""
    if not ORIENTATION.issuperset(factor.names) or _AVERAGED.issuperset(factor.names):
        return False
    if "geocent_time" in factor.names or names_in(factor.log_density) - {*factor.names}:
        return True
    ranges = {}
    for name in factor.names:
        ranges[name] = STANDARD[name].low, STANDARD[name].high
        if period := STANDARD[name].period:
            low, high = _support(factor)
            turns = max(1, round((high - low) / period)) if isfinite(high - low) else 0
            ranges[name] = (low, low + turns * period) if turns else (0, period)
    return not abs(_log_over_isotropic(factor, ranges)).max() < _ROUNDING


def favours_inclinations(factor: Factor) -> bool:
    """For a sampling prior. Isotropy truncated around an event changes only its evidence."""
    if not _INCLINATIONS.issuperset(factor.names) or not factor.distribution:
        return False
    if names_in(factor.log_density) - {*factor.names}:
        return True
    (name,), (low, high) = factor.names, _support(factor)
    within = max(low, STANDARD[name].low), min(high, STANDARD[name].high)
    logs = _log_over_isotropic(factor, {name: within})
    return not np.allclose(logs, logs[0], rtol=0, atol=1e-6)


def _support(factor: Factor) -> tuple[float, float]:
    if not factor.distribution:
        return -np.inf, np.inf
    low, high = (float(value_of(end)) for end in factor.distribution.support())
    return low, high


def _log_over_isotropic(factor: Factor, ranges: dict[str, tuple[float, float]]) -> np.ndarray:
    """ln of the density over the isotropic one, normalized on `ranges`, at points across them."""
    rng, columns, isotropic = np.random.default_rng(0), {}, np.zeros(_POINTS)
    for name, (low, high) in ranges.items():
        levels = (rng.permutation(_POINTS) + 1) / (_POINTS + 1)
        columns[f"@{name}"] = values = low + (high - low) * levels
        if name in ("theta_jn", "dec"):
            isotropic += np.log(np.sin(values + pi / 2 * (name == "dec")) / 2)
        else:
            isotropic -= np.log(high - low)
    return on_samples([factor.log_density], columns, {})[0] - isotropic
