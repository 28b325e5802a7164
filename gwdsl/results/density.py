"""The density of one column, from weighted samples.

The samples are cut into cells of known probability P, in which ln p = ln(P / width) has a known
error. That is smoothed as a function of z = Φ⁻¹(share below), in which a normal density's is a
parabola. So the estimate needs no scale: it follows long tails, narrow peaks and steps at bounds.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

_MOST_CELLS = 400
_FEWEST = 6  # effective samples in a cell
_REACH = 6.0  # a bound is reached if fewer samples than this would fit in before it
_BEYOND = 0.003  # the share that z allows for beyond a bound, where there is no tail to stretch
_WIDEST = 1.6  # of the smoothing kernel, in z


@dataclass(frozen=True, eq=False)
class Density:
    """A periodic column's cells make one turn, from where it is least likely."""

    edges: np.ndarray  # (cells + 1,)
    log_heights: np.ndarray  # (cells,)
    errors: np.ndarray  # of those
    period: float | None = None

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The density at `x`. It is continuous between the outer edges, and zero beyond them."""
        from scipy.interpolate import PchipInterpolator

        x, edges = self.unwound(np.asarray(x, float)), self.edges
        below = np.r_[0, np.cumsum(np.exp(self.log_heights) * np.diff(edges))]
        slope = PchipInterpolator(edges - edges[0], below, extrapolate=False)(x - edges[0], 1)
        return np.nan_to_num(slope).clip(0)

    def unwound(self, x: np.ndarray) -> np.ndarray:
        return self.edges[0] + (x - self.edges[0]) % self.period if self.period else x


def density(
    values: np.ndarray,
    weights: np.ndarray,
    support: Mapping[str, Any] | None = None,
    n_effective: float = np.inf,
) -> Density | None:
    """`support` is an entry of `Result.supports`. None if the column has no spread."""
    support, kept = support or {}, np.isfinite(values) & (weights > 0)
    if not kept.any():
        return None
    values, weights = values[kept], weights[kept] / weights[kept].sum()
    count = independent_count(weights, n_effective)
    low, high = support.get("lower", -np.inf), support.get("upper", np.inf)
    if not support.get("periodic"):
        return _on_line(values, weights, count, low, high)
    period = high - low
    cut = low + _emptiest((values - low) % period, weights, period)
    found = _on_line(cut + (values - cut) % period, weights, count, cut, cut + period)
    return found and replace(found, period=period)


def independent_count(weights: np.ndarray, n_effective: float) -> float:
    """Few enough that no one sample passes for a peak. The weights sum to one."""
    return float(min(n_effective, 1 / (weights @ weights), 3 / weights.max()))


def _emptiest(values: np.ndarray, weights: np.ndarray, period: float) -> float:
    """The middle of the longest arc that holds a tenth of the probability."""
    order = np.argsort(values)
    places, below = values[order], np.cumsum(weights[order])
    ends = np.interp(below + 0.1, np.r_[below, below + 1], np.r_[places, places + period])
    longest = np.argmax(ends - places)
    return float((places + ends)[longest] / 2 % period)


def _on_line(
    values: np.ndarray, weights: np.ndarray, count: float, low: float, high: float
) -> Density | None:
    from scipy.special import digamma, ndtri, polygamma

    places, which = np.unique(values, return_inverse=True)
    masses = np.bincount(which, weights)
    middles, steps = np.cumsum(masses) - masses / 2, max(1, int(count / _FEWEST))
    shares = np.sin(np.linspace(0, np.pi / 2, _MOST_CELLS + 1)) ** 2
    shares = np.unique(np.round(shares * steps)) / steps
    edges = np.interp(shares.clip(0.5 / count, 1 - 0.5 / count), middles, places)
    # Cells within one repeated value merge into their neighbours.
    edges, first = np.unique(edges, return_index=True)
    if len(edges) < 2:
        return None
    shares = np.r_[shares[first[:-1]], 1]
    counts = count * np.diff(shares)
    for end, inner, bound in ((0, 1, low), (-1, -2, high)):
        if abs(bound - edges[end]) * counts[end] < _REACH * abs(edges[inner] - edges[end]):
            edges[end] = min(bound, edges[end]) if end == 0 else max(bound, edges[end])

    # A cell's width is a gamma variate.
    raw = digamma(counts) - np.log(count * np.diff(edges))
    spanned = _BEYOND * (edges[0] <= low), 1 - _BEYOND * (edges[-1] >= high)
    z = ndtri(np.interp((shares[1:] + shares[:-1]) / 2, (0, 1), spanned))
    logs, variances = _smoothed(z, raw, polygamma(1, counts))
    # A gap between peaks is one wide cell, which must not take up its neighbours' height.
    logs = np.where(logs > raw + np.log1p(7 / np.sqrt(counts)), raw, logs)
    logs -= np.logaddexp.reduce(logs + np.log(np.diff(edges)))
    return Density(edges, logs, np.sqrt(variances))


def _smoothed(z: np.ndarray, raw: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ever wider local parabolas, each taken up as far as it agrees with those before."""
    apart, identity = z[None, :] - z[:, None], np.eye(len(z))
    if len(z) < 4:
        return raw, noise
    spacing, smoother, trust = np.gradient(z)[:, None], identity, np.ones(len(z))
    for width in _WIDEST / 1.5 ** np.arange(10)[::-1]:
        t = apart / np.maximum(width, np.minimum(spacing, 30 * width))
        kernel = np.exp(-t * t / 2) / noise
        weighted = np.stack([kernel * t**power for power in range(3)], axis=1)
        moments = np.stack([np.einsum("ipj,ij->ip", weighted, t**p) for p in range(3)], axis=1)
        wider = np.einsum("ip,ipj->ij", np.linalg.pinv(moments, 1e-12)[:, 0], weighted)
        change = wider - smoother
        squares, nearby = (change @ raw) ** 2 / (change**2 @ noise + 1e-12), np.exp(-t * t / 2)
        # The narrower the kernel, the more chances has noise to pass for a feature.
        allowed = 2 + 1.5 * np.log(_WIDEST / width)
        trust = np.minimum(trust, np.clip(2 - nearby @ squares / nearby.sum(1) / allowed, 0, 1))
        smoother = smoother + trust[:, None] * change
    return smoother @ raw, smoother**2 @ noise
