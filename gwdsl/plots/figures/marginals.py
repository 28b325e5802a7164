"""One parameter's posterior and prior: a panel on the diagonal of a corner plot."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gwdsl.physics.names import STANDARD
from gwdsl.plots.axis import Axis, finite
from gwdsl.plots.kinds import varies
from gwdsl.plots.request import Request
from gwdsl.plots.style import COLOURS, DASHES, GREY
from gwdsl.results.density import density
from gwdsl.results.intervals import interval_probs, quantiles
from gwdsl.results.text.rounding import rounded

PRIOR: dict[str, Any] = {"linestyle": ":", "linewidth": 1.2}
_POINTS, _FINER = 60, 16
_FEW_VALUES = 30


def draw(panel: Axes, axis: Axis, request: Request) -> None:
    alone, top = len(request.results) == 1, 0.0
    for index, result in enumerate(request.results):
        if axis.name not in result.weighted_samples:
            continue
        values, weights = finite(result, axis.name)
        values = axis.shown(values)
        line = {"color": COLOURS[index], "linestyle": DASHES[index]}
        if not varies(result, axis.name):
            for value in values[:1]:
                panel.axvline(value, **line)
            continue
        bounds = axis.bounds(result)
        x, heights = _curve(axis, values, weights, bounds, result.n_effective)
        panel.plot(x, heights, **line)
        top = max(top, heights.max())
        if alone:
            ends = quantiles(values, weights, interval_probs(request.level))
            lower, upper = ends[1:] + np.array([-0.499, 0.499]) * axis.discrete
            within, sides = (x > lower) & (x < upper), np.interp([lower, upper], x, heights)
            shaded = np.r_[lower, x[within], upper], np.r_[sides[0], heights[within], sides[1]]
            panel.fill_between(*shaded, color=COLOURS[index], alpha=0.25, linewidth=0)
            panel.set_title(_title(axis, *ends), fontsize=9, pad=4)
        if request.priors and axis.name in (prior := result.exhibits["prior"]):
            drawn = axis.shown(prior[axis.name][np.isfinite(prior[axis.name])])
            # A logarithmic axis has no place for draws below zero, but they count in the prior.
            if count := len(placed := drawn[np.isfinite(drawn)]):
                x, heights = _curve(axis, placed, np.ones(count), bounds, count)
                colour = GREY if alone else COLOURS[index]
                panel.plot(x, heights * count / len(drawn), color=colour, **PRIOR)
    panel.set_ylim(0, 1.15 * top or 1)


def _curve(
    axis: Axis, values: np.ndarray, weights: np.ndarray, bounds: Mapping[str, Any], count: float
) -> tuple[np.ndarray, np.ndarray]:
    """The density in axis coordinates; a histogram if there are few distinct values."""
    smooth = not axis.discrete and len(np.unique(values)) > _FEW_VALUES
    periods = 2 if smooth and axis.period and axis.high - axis.low > 0.9 * axis.period else 1
    if periods == 2:  # add half a period on each side, so that the estimate's ends leave no notch
        low, high = bounds["lower"], bounds["upper"]
        period = high - low
        copies = np.where(values < low + period / 2, values + period, values - period)
        values, weights = np.r_[values, copies], np.r_[weights, weights]
        bounds = {"lower": low - period / 2, "upper": high + period / 2}
    if smooth and (found := density(values, weights, bounds, periods * count)):
        # Means over short stretches, so that no narrow peak falls between two points.
        edges = np.linspace(axis.low, axis.high, _POINTS * _FINER + 1)
        heights = periods * found((edges[1:] + edges[:-1]) / 2).reshape(-1, _FINER).mean(axis=1)
        return np.r_[axis.low, edges[_FINER // 2 :: _FINER], axis.high], np.pad(heights, 1, "edge")
    bins = round(axis.high - axis.low) if axis.discrete else 30
    masses, edges = np.histogram(values, bins, (axis.low, axis.high), weights=weights)
    return np.repeat(edges, 2)[1:-1], np.repeat(masses / weights.sum() / np.diff(edges), 2)


def _title(axis: Axis, median: float, lower: float, upper: float) -> str:
    """In the axis's own units, to two figures of the smaller error."""
    errors = [upper - median, median - lower]
    if axis.discrete:
        middle, above, below = (f"{x:.0f}" for x in (median, *errors))
    else:
        middle, above, below = rounded([median, *errors], max(min(errors), max(errors) / 10), 2)
    named = not (axis.offset or axis.power) and (axis.name in STANDARD or len(axis.name) < 10)
    return f"{axis.text} = " * named + f"${middle}^{{+{above}}}_{{-{below}}}$"
