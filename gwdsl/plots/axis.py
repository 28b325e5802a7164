"""One column along an axis: its range, its bounds, where a period is cut, and any offset."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gwdsl.errors import error
from gwdsl.physics.names import STANDARD
from gwdsl.plots.labels import symbol, with_unit
from gwdsl.results.intervals import quantiles
from gwdsl.results.result import Result

_TAIL = 1e-3  # the posterior probability that may lie beyond each end
_FAR = 3e3  # widths from zero, past which the ticks would all look alike
_DECADES = 100.0
_FEW_INTEGERS = 60
_ENDS = ("lower", "upper")

Samples = Sequence[tuple[np.ndarray, np.ndarray]]  # values and weights, for each result


@dataclass(frozen=True)
class Axis:
    """x is shown at (x' - offset) / 10^power, where x' is x wrapped, or its logarithm."""

    name: str
    unit: str
    low: float = 0.0  # as shown
    high: float = 1.0
    offset: float = 0.0
    power: int = 0
    period: float | None = None
    cut: float = 0.0  # where the period starts
    logarithmic: bool = False
    discrete: bool = False

    @classmethod
    def of(cls, name: str, results: Sequence[Result], truth: float | None = None) -> Axis:
        holders = [each for each in results if name in each.weighted_samples]
        axis = cls(name, holders[0].units[name])
        if any(each.units[name] != axis.unit for each in holders):
            raise error(f"the results give {name} in different units", "leave it out")
        samples = [pair for each in holders if len((pair := finite(each, name))[0])]
        if not samples:
            raise error(f"{name} has no finite value", "leave it out")
        supports = [support(each, name) for each in holders]
        floor, ceiling = min(s["lower"] for s in supports), max(s["upper"] for s in supports)
        if all(each["periodic"] for each in supports):
            period = max(each["upper"] - each["lower"] for each in supports)
            axis = replace(axis, period=period, cut=_cut(samples, floor, period))
            floor, ceiling = axis.cut, axis.cut + period
        elif _spans_decades(samples) and (truth is None or truth > 0):
            axis = replace(axis, logarithmic=True)
            floor, ceiling = axis.shown([floor, ceiling])
        ends = [_ends(axis.shown(values), weights) for values, weights in samples]
        integer = all(np.array_equal(values, values.round()) for values, _ in samples)
        spread = np.ptp(ends)
        reach = np.append(ends, [] if truth is None else axis.shown(truth))
        low, high = float(reach.min()), float(reach.max())
        if integer and 0 < spread <= high - low < _FEW_INTEGERS and not axis.logarithmic:
            return replace(axis, low=round(low) - 0.5, high=round(high) + 0.5, discrete=True)
        if margin := 0.07 * (high - low):
            low, high = max(low - margin, min(floor, low)), min(high + margin, max(ceiling, high))
        else:
            half = 0.5 if axis.unit == "s" or not low else abs(low) / 10
            low, high = low - half, high + half
        offset, power = _offset_and_power(low, high, "" if axis.logarithmic else axis.unit)
        low, high = ((end - offset) / 10.0**power for end in (low, high))
        return replace(axis, low=low, high=high, offset=offset, power=power)

    def shown(self, values: Any) -> np.ndarray:
        values = np.asarray(values, float)
        if self.period:
            values = self.cut + (values - self.cut) % self.period
        elif self.logarithmic:
            with np.errstate(divide="ignore"):
                values = np.log10(values.clip(0))
        return (values - self.offset) / 10.0**self.power

    def bounds(self, result: Result) -> dict[str, Any]:
        """The column's support, in axis coordinates."""
        known = support(result, self.name)
        ends = [self.cut, self.cut + self.period] if self.period else [known[e] for e in _ENDS]
        shown = replace(self, period=None).shown(ends).tolist()
        return {**dict(zip(_ENDS, shown, strict=True)), "periodic": bool(self.period)}

    @property
    def text(self) -> str:
        return r"$\log_{10}$" * self.logarithmic + symbol(self.name)

    def label(self) -> str:
        text, offset = self.text, f"{abs(self.offset):.15g}"
        if self.unit == "s" and self.power in (0, -3) and not self.logarithmic:
            since = f"\nfrom {'−' * (self.offset < 0)}{offset} s" * bool(self.offset)
            return with_unit(text, "ms" if self.power else "s") + since
        if self.offset:
            text += f" {'−' if self.offset > 0 else '+'} {offset}"
        if self.power:
            text = (f"({text})" if self.offset else text) + f" / $10^{{{self.power}}}$"
        return with_unit(text, self.unit)


def support(result: Result, name: str) -> dict[str, Any]:
    """`lower`, `upper` and `periodic`. If the result stores none, those of the standard name."""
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


def _ends(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The range of nearly all the probability, clipped so that heavy tails do not hide the bulk."""
    *ends, lower, upper = quantiles(values, weights, [_TAIL, 1 - _TAIL, 0.05, 0.95])
    reach = 2 * (upper - lower) or math.inf
    return np.clip(ends, lower - reach, upper + reach)


def _spans_decades(samples: Samples) -> bool:
    """Whether it is positive, and the upper end of its bulk is far above its lower quartile."""
    ends = [quantiles(values, weights, [0.25, 0.95]) for values, weights in samples]
    positive = all(values.min() > 0 for values, _ in samples)
    return positive and any(upper > _DECADES * lower for lower, upper in ends)


def _cut(samples: Samples, start: float, period: float) -> float:
    """The branch cut: `start`, unless that splits a mode and another arc is nearly empty."""
    count = 24
    bins = [((x - start) % period / period * count).astype(int) % count for x, _ in samples]
    masses = np.bincount(np.hstack(bins), np.hstack([weights for _, weights in samples]), count)
    beside = masses + np.roll(masses, 1)  # each edge
    if beside[0] < _TAIL or beside.min() > min(0.01, beside[0] / 10):
        return start
    edge = int(np.argmin(beside))
    # A little may spill past the usual upper end. Otherwise the values run through zero.
    return start + (edge / count - (masses[:edge].sum() > 0.25 * len(samples))) * period


def _offset_and_power(low: float, high: float, unit: str) -> tuple[float, int]:
    offset, width = 0.0, high - low
    if min(abs(low), abs(high)) > _FAR * width:
        offset = round((low + high) / 2, -math.ceil(math.log10(width)))
    size = max(abs(low - offset), abs(high - offset))
    if unit == "s" and 1e-4 < size < 0.1:
        return offset, -3
    return offset, 0 if 3e-3 < size < 1e5 else math.floor(math.log10(size))
