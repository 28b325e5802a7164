"""One parameter's posterior and prior: a panel on the diagonal of a corner plot."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gwdsl.plots.axis import Axis, finite, quantiles
from gwdsl.plots.kinds import varies
from gwdsl.plots.request import Request
from gwdsl.plots.style import COLOURS, DASHES, GREY
from gwdsl.results.result import interval_shares

PRIOR: dict[str, Any] = {"linestyle": ":", "linewidth": 1.2}


def draw(panel: Axes, axis: Axis, request: Request) -> None:
    alone, top = len(request.results) == 1, 0.0
    for index, result in enumerate(request.results):
        if axis.name not in result.weighted_samples:
            continue
        values, weights = finite(result, axis.name)
        shown, line = axis.shown(values), {"color": COLOURS[index], "linestyle": DASHES[index]}
        if not varies(result, axis.name):
            for value in shown[:1]:
                panel.axvline(value, **line)
            continue
        x, density = _curve(axis, shown, weights)
        panel.plot(x, density, **line)
        top = max(top, density.max())
        if alone:
            median, lower, upper = quantiles(shown, weights, interval_shares(request.level))
            within = np.r_[lower, x[(x > lower) & (x < upper)], upper]
            panel.fill_between(within, np.interp(within, x, density), alpha=0.25, lw=0, **line)
            panel.set_title(estimate(median, lower, upper), fontsize=9, pad=4)
        if request.priors and axis.name in (prior := result.exhibits["prior"]):
            drawn = axis.shown(prior[axis.name][np.isfinite(prior[axis.name])])
            curve = _curve(axis, drawn, np.ones(len(drawn)))
            panel.plot(*curve, color=GREY if alone else COLOURS[index], **PRIOR)
    panel.set_ylim(0, 1.1 * top or 1)


def _curve(axis: Axis, shown: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    bins = round(axis.high - axis.low) if axis.discrete else 30
    counts, edges = np.histogram(shown, bins, (axis.low, axis.high), weights=weights)
    return np.repeat(edges, 2)[1:-1], np.repeat(counts / weights.sum() / np.diff(edges), 2)


def estimate(median: float, lower: float, upper: float) -> str:
    """Rounded to two figures of the smaller error."""
    errors = [error for error in (upper - median, median - lower) if error > 0]
    if not errors:
        return f"${median:g}$"
    digits = max(0, 1 - math.floor(math.log10(max(min(errors), max(errors) / 30))))
    middle, above, below = (f"{x:z.{digits}f}" for x in (median, upper - median, median - lower))
    return f"${middle}^{{+{above}}}_{{-{below}}}$"
