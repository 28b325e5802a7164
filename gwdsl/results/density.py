"""Adaptive density estimation for one column, from weighted samples.

The samples are cut into cells of known probability P, in which ln p = ln(P / width) has a known
error. That is smoothed by local quadratic regression in z = Φ⁻¹(cdf), where a normal density's is a
parabola. So the estimate needs no scale: it follows long tails, narrow peaks and steps at bounds.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

_MAX_CELLS = 400
_MIN_SAMPLES = 6  # effective samples in a cell
_REACH = 6.0  # the density extends to a bound if fewer samples than this would fit in the gap
_BEYOND = 0.003  # the probability that z allows beyond a bound, where there is no tail to stretch
_MAX_WIDTH = 1.6  # of the smoothing kernel, in z

Support = Mapping[str, Any]  # an entry of `Result.supports`


@dataclass(frozen=True, eq=False)
class Density:
    """A periodic column's cells span one period, starting where the density is lowest."""

    edges: np.ndarray  # (cells + 1,)
    log_heights: np.ndarray  # (cells,)
    errors: np.ndarray  # standard errors of `log_heights`
    period: float | None = None

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The density at `x`. It is continuous between the outer edges, and zero beyond them."""
        from scipy.interpolate import PchipInterpolator

        x, edges = self.unwrap(np.asarray(x, float)), self.edges
        cdf = np.r_[0, np.cumsum(np.exp(self.log_heights) * np.diff(edges))]
        slope = PchipInterpolator(edges - edges[0], cdf, extrapolate=False)(x - edges[0], 1)
        return np.nan_to_num(slope).clip(0)

    def unwrap(self, x: np.ndarray) -> np.ndarray:
        return self.edges[0] + (x - self.edges[0]) % self.period if self.period else x


def density(
    values: np.ndarray, weights: np.ndarray, support: Support | None = None, n_eff: float = np.inf
) -> Density | None:
    """None if the column has no spread."""
    support, kept = support or {}, np.isfinite(values) & (weights > 0)
    if not kept.any():
        return None
    values, weights = values[kept], weights[kept] / weights[kept].sum()
    count = independent_count(weights, n_eff)
    low, high = support.get("lower", -np.inf), support.get("upper", np.inf)
    if not support.get("periodic"):
        return _on_line(values, weights, count, low, high)
    period = high - low
    cut = low + _emptiest_angle((values - low) % period, weights, period)
    found = _on_line(cut + (values - cut) % period, weights, count, cut, cut + period)
    return found and replace(found, period=period)


def independent_count(weights: np.ndarray, n_eff: float) -> float:
    """An effective sample size at which no one sample looks like a peak. Weights sum to one."""
    return float(min(n_eff, 1 / (weights @ weights), 3 / weights.max()))


def _emptiest_angle(values: np.ndarray, weights: np.ndarray, period: float) -> float:
    """The middle of the longest arc that holds a tenth of the probability."""
    order = np.argsort(values)
    points, cdf = values[order], np.cumsum(weights[order])
    ends = np.interp(cdf + 0.1, np.r_[cdf, cdf + 1], np.r_[points, points + period])
    longest = np.argmax(ends - points)
    return float((points + ends)[longest] / 2 % period)


def _on_line(
    values: np.ndarray, weights: np.ndarray, count: float, low: float, high: float
) -> Density | None:
    from scipy.special import digamma, ndtri, polygamma

    points, which = np.unique(values, return_inverse=True)
    masses = np.bincount(which, weights)
    middles, steps = np.cumsum(masses) - masses / 2, max(1, int(count / _MIN_SAMPLES))
    probs = np.sin(np.linspace(0, np.pi / 2, _MAX_CELLS + 1)) ** 2
    probs = np.unique(np.round(probs * steps)) / steps
    edges = np.interp(probs.clip(0.5 / count, 1 - 0.5 / count), middles, points)
    # Cells within one repeated value merge into their neighbours.
    edges, first = np.unique(edges, return_index=True)
    if len(edges) < 2:
        return None
    probs = np.r_[probs[first[:-1]], 1]
    counts = count * np.diff(probs)
    for end, inner, bound in ((0, 1, low), (-1, -2, high)):
        if abs(bound - edges[end]) * counts[end] < _REACH * abs(edges[inner] - edges[end]):
            edges[end] = min(bound, edges[end]) if end == 0 else max(bound, edges[end])

    # A cell's width is a gamma variate.
    raw = digamma(counts) - np.log(count * np.diff(edges))
    spanned = _BEYOND * (edges[0] <= low), 1 - _BEYOND * (edges[-1] >= high)
    z = ndtri(np.interp((probs[1:] + probs[:-1]) / 2, (0, 1), spanned))
    logs, variances = _smoothed(z, raw, polygamma(1, counts))
    # A gap between peaks is one wide cell, which must not take up its neighbours' height.
    logs = np.where(logs > raw + np.log1p(7 / np.sqrt(counts)), raw, logs)
    logs -= np.logaddexp.reduce(logs + np.log(np.diff(edges)))
    return Density(edges, logs, np.sqrt(variances))


def _smoothed(z: np.ndarray, raw: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ever wider local quadratic fits, each trusted as far as it agrees with the narrower ones."""
    deltas, identity = z[None, :] - z[:, None], np.eye(len(z))
    if len(z) < 4:
        return raw, noise
    spacing, smoother, trust = np.gradient(z)[:, None], identity, np.ones(len(z))
    for width in _MAX_WIDTH / 1.5 ** np.arange(10)[::-1]:
        t = deltas / np.maximum(width, np.minimum(spacing, 30 * width))
        kernel = np.exp(-t * t / 2) / noise
        weighted = np.stack([kernel * t**power for power in range(3)], axis=1)
        moments = np.stack([np.einsum("ipj,ij->ip", weighted, t**p) for p in range(3)], axis=1)
        wider = np.einsum("ip,ipj->ij", np.linalg.pinv(moments, 1e-12)[:, 0], weighted)
        change = wider - smoother
        squares, nearby = (change @ raw) ** 2 / (change**2 @ noise + 1e-12), np.exp(-t * t / 2)
        # The narrower the kernel, the more often noise looks like a feature.
        allowed = 2 + 1.5 * np.log(_MAX_WIDTH / width)
        trust = np.minimum(trust, np.clip(2 - nearby @ squares / nearby.sum(1) / allowed, 0, 1))
        smoother = smoother + trust[:, None] * change
    return smoother @ raw, smoother**2 @ noise
