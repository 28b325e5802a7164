"""A population's posterior predictive density of each variable, with its credible band."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from gwdsl.plots.labels import symbol, with_unit
from gwdsl.plots.request import Request, percent
from gwdsl.plots.style import COLOURS, DASHES, GREY, legend, panels, result_line
from gwdsl.results.intervals import interval_probs
from gwdsl.results.plot_data import Group, groups, text_in
from gwdsl.results.result import Result

_TAIL = 2e-4  # of the predictive distribution, beyond each end
_STEEP = 30  # the axis is logarithmic if the peak is this many times the upper tail's density
_MAX = 24


def draw(request: Request) -> Figure:
    curves = [_by_name(result) for result in request.results]
    available = dict.fromkeys(name for each in curves for name in each)
    names = request.chosen(available, "variable of the population called", _MAX) or [*available]
    figure, axes = panels(len(names))
    for name, panel in zip(names, axes, strict=True):
        _variable(panel, {i: c[name] for i, c in enumerate(curves) if name in c}, request.level)
    several = len(curves) > 1
    labels = request.labels if several or request.labelled else ["posterior predictive"]
    entries = [(result_line(index), label) for index, label in enumerate(labels)]
    band = Patch(color=GREY if several else COLOURS[0], alpha=0.25, linewidth=0)
    legend(figure, [*entries, (band, f"{percent(request.level)} band")])
    return figure


def _by_name(result: Result) -> dict[str, Group]:
    """A name from a second catalogue ends in _2."""
    found: dict[str, Group] = {}
    for group in groups(result, "population"):
        name = text_in(group, "name")
        earlier = sum(text_in(each, "name") == name for each in found.values())
        found[name + f"_{earlier + 1}" * bool(earlier)] = group
    return found


def _variable(panel: Axes, curves: Mapping[int, Group], level: float) -> None:
    ends, tops, floors, steep = [], [], [], False
    for index, curve in curves.items():
        x, mean = curve["x"], curve["density"].mean(axis=0)
        _, lower, upper = np.quantile(curve["density"], interval_probs(level), axis=0)
        panel.fill_between(x, lower, upper, color=COLOURS[index], alpha=0.25, linewidth=0)
        panel.plot(x, mean, color=COLOURS[index], linestyle=DASHES[index])
        cdf = np.cumsum(mean * curve["width"])
        first, tail, last = np.searchsorted(cdf / cdf[-1], [_TAIL, 0.98, 1 - _TAIL])
        ends += [x[max(0, first - 1)], x[min(len(x) - 1, last + 1)]]
        tops.append(max(upper.max(), mean.max()))
        floors.append(mean[tail] / 100)
        steep |= bool(x[0] > 0 and mean.max() > _STEEP * mean[tail] > 0)
    if steep:
        panel.set(yscale="log", ylim=(min(filter(None, floors)), 2 * max(tops)))
    else:
        panel.set_ylim(0, 1.05 * max(tops))
    name, unit = symbol(text_in(curve, "name")), text_in(curve, "unit")
    panel.set(xlim=(min(ends), max(ends)), xlabel=with_unit(name, unit))
    panel.set_ylabel(with_unit(f"$p$({name})", unit, -1))
