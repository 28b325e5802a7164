"""One column along an axis: its range, its bounds, where a period is cut, and any offset."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gwdsl.errors import fault
from gwdsl.physics.names import STANDARD
from gwdsl.plots.labels import symbol, with_unit
from gwdsl.results.intervals import quantiles
from gwdsl.results.result import Result

_TAIL = 1e-3  # of the posterior, that may lie beyond each end
_FAR = 3e3  # widths from zero, past which the ticks would all look alike


@dataclass(frozen=True)
class Axis:
    """The value x is shown at (x - offset) / 10^power, after wrapping. So are `low` and `high`."""

    name: str
    unit: str
    low: float
    high: float
    offset: float = 0.0
    power: int = 0
    period: float | None = None
    cut: float = 0.0  # where the period starts
    discrete: bool = False

    @classmethod
    def of(
        cls, name: str, results: Sequence[Result], truth: float | None = None, tail: float = _TAIL
    ) -> Axis:
        having = [each for each in results if name in each.weighted_samples]
        unit = having[0].units[name]
        if any(each.units[name] != unit for each in having):
            raise fault(f"the results give {name} in different units", "leave it out")
        samples = [pair for each in having if len((pair := finite(each, name))[0])]
        if not samples:
            raise fault(f"{name} has no finite value", "leave it out")
        supports = [support(each, name) for each in having]
        least, most = min(s["lower"] for s in supports), max(s["upper"] for s in supports)
        period, cut = None, 0.0
        if all(each["periodic"] for each in supports):
            period = max(each["upper"] - each["lower"] for each in supports)
            cut = _cut(samples, supports[0]["lower"], period)
            least, most = cut, cut + period
        ends = [
            np.array(quantiles(_wrapped(x, cut, period), weights, [tail, 1 - tail, 0.05, 0.95]))
            for x, weights in samples
        ]
        # A heavy tail must not squeeze the bulk into one bin.
        ends = [e[:2].clip(*(e[2:] + 2 * (e[3] - e[2] or math.inf) * np.r_[-1, 1])) for e in ends]
        low, high = float(np.min(ends)), float(np.max(ends))
        discrete = all(np.array_equal(x, x.round()) for x, _ in samples) and 0 < high - low < 60
        if truth is not None:
            truth = float(_wrapped(truth, cut, period))
            low, high = min(low, truth), max(high, truth)
            least, most = min(least, truth), max(most, truth)
        if discrete:
            return cls(name, unit, math.floor(low) - 0.5, math.ceil(high) + 0.5, discrete=True)
        if margin := 0.07 * (high - low):
            low, high = max(low - margin, min(least, low)), min(high + margin, max(most, high))
        else:
            half = 0.5 if name == "geocent_time" or not low else abs(low) / 10
            low, high = low - half, high + half
        offset, power = _offset_and_power(low, high, unit)
        low, high = ((end - offset) / 10.0**power for end in (low, high))
        return cls(name, unit, low, high, offset, power, period, cut, discrete)

    def shown(self, values: Any) -> np.ndarray:
        return (_wrapped(values, self.cut, self.period) - self.offset) / 10.0**self.power

    def label(self, narrow: bool = False) -> str:
        """If it is `narrow`, a long one takes two lines."""
        text = symbol(self.name)
        if self.offset:
            text += "\n" if narrow and abs(self.offset) > 1e5 else " "
            text += f"{'−' if self.offset > 0 else '+'} {abs(self.offset):.15g}"
        if (self.unit, self.power) == ("s", -3):
            return with_unit(text + " s" * bool(self.offset), "ms")
        if self.power:
            text = f"({text})" if self.offset else text
            text += f" / $10^{{{self.power}}}$"
        return with_unit(text, self.unit)


def support(result: Result, name: str) -> dict[str, Any]:
    """`lower`, `upper` and `periodic`. A standard name's serve if the result keeps none."""
    known, standard = dict(result.supports.get(name, {})), STANDARD.get(name)
    if standard and not result.supports:
        ends = (0.0, standard.period) if standard.period else (standard.low, standard.high)
        known = {"lower": ends[0], "upper": ends[1], "periodic": bool(standard.period)}
    return {"lower": -math.inf, "upper": math.inf, "periodic": False} | known


def finite(result: Result, name: str) -> tuple[np.ndarray, np.ndarray]:
    """A column's finite values, and their weights."""
    column = result.weighted_samples[name]
    kept = np.isfinite(column) & (result.weights > 0)
    return column[kept], result.weights[kept]


def _wrapped(values: Any, cut: float, period: float | None) -> np.ndarray:
    return cut + (np.asarray(values) - cut) % period if period else np.asarray(values, float)


def _cut(samples: Sequence[tuple[np.ndarray, np.ndarray]], start: float, period: float) -> float:
    """`start`, unless that would split a mode while some other stretch is all but empty."""
    count = 24
    bins = [((x - start) % period / period * count).astype(int) % count for x, _ in samples]
    shares = sum(np.bincount(b, w, count) for b, (_, w) in zip(bins, samples, strict=True))
    beside = shares + np.roll(shares, 1)  # each edge
    if beside[0] < _TAIL or beside.min() > min(0.01, beside[0] / 10):
        return start
    return start + (int(np.argmin(beside)) / count - 1) * period


def _offset_and_power(low: float, high: float, unit: str) -> tuple[float, int]:
    offset, width = 0.0, high - low
    if min(abs(low), abs(high)) > _FAR * width:
        offset = round((low + high) / 2, -math.ceil(math.log10(width)))
    size = max(abs(low - offset), abs(high - offset))
    if unit == "s" and 1e-4 < size < 0.1:
        return offset, -3
    return offset, 0 if 3e-3 < size < 1e5 else math.floor(math.log10(size))
