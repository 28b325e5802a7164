"""Posterior predictive checks: the observed data against the fitted model's predictions."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gwdsl.plots.labels import symbol, with_unit
from gwdsl.plots.request import Request, percent
from gwdsl.plots.style import COLOURS, legend, panels
from gwdsl.results.intervals import interval_probs
from gwdsl.results.plot_data import Group, groups, text_in

_MAX_PANELS = 24


def draw(request: Request) -> Figure:
    parts = [(_catalog, each) for each in groups(request.result, "catalog")]
    parts += [(_table, each) for each in groups(request.result, "table")]
    count = min(len(parts), _MAX_PANELS)
    figure, axes = panels(count)
    entries: dict[str, Any] = {}
    for (part, group), panel in zip(parts, axes, strict=False):
        label = with_unit(symbol(text_in(group, "name")), text_in(group, "unit"))
        part(panel, group, label, request.level)
        handles, texts = panel.get_legend_handles_labels()
        entries |= dict(zip(texts, handles, strict=True))
    if count < len(parts):
        axes[0].set_title(f"The first {count} of {len(parts)}")
    legend(figure, [(handle, text) for text, handle in entries.items()])
    return figure


def _catalog(panel: Axes, group: Group, label: str, level: float) -> None:
    """Empirical cdfs. The bands are credible intervals of each order statistic."""
    steps = np.repeat(np.r_[0, group["share"]], 2)[1:-1]
    for side, index, dashes in (("predicted", 0, "--"), ("observed", 1, "-")):
        ends = np.quantile(group[side], interval_probs(level), axis=0)
        (median, lower, upper), colour = np.repeat(ends, 2, axis=1), COLOURS[index]
        band = f"{side} events: {percent(level)} band"
        panel.fill_betweenx(steps, lower, upper, color=colour, alpha=0.3, linewidth=0, label=band)
        panel.plot(median, steps, dashes, color=colour, linewidth=0.8, label=f"{side}: median")
    panel.set(xlabel=label, ylabel="cumulative fraction of detections", ylim=(0, 1))


def _table(panel: Axes, group: Group, label: str, level: float) -> None:
    ends = np.quantile(group["predicted"], interval_probs(level), axis=0, method="inverted_cdf")
    rows, observed = group["row"], group["observed"]
    _, lower, upper = ends
    width = float(np.clip(120 / len(rows), 0.8, 5))
    band = f"predicted: {percent(level)} interval"
    panel.vlines(rows, lower, upper, color=COLOURS[0], alpha=0.35, linewidth=width, label=band)
    panel.plot(rows, observed, "o", color=COLOURS[1], markersize=1.5 + width / 2, label="observed")
    within = np.count_nonzero((observed >= lower) & (observed <= upper))
    some = f"; {len(rows)} of {rows[-1] + 1} rows" * bool(len(rows) <= rows[-1])
    panel.set(xlabel="row, from 0", ylabel=label, title=f"{within} of {len(rows)} within{some}")
    margin = max(0.5, rows[-1] / 50)
    panel.set_xlim(-margin, rows[-1] + margin)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
