"""The whitened data in each detector, with the signal's median and credible band."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.interpolate import make_interp_spline

from gwdsl.plots.labels import plain
from gwdsl.plots.request import Request, percent
from gwdsl.plots.style import COLOURS, PAGE, legend, new_figure
from gwdsl.results.intervals import interval_probs
from gwdsl.results.plot_data import Group, groups

_UPSAMPLING = 5  # points drawn per stored point


def draw(request: Request) -> Figure:
    segments = groups(request.result, "strain")
    counts = [len(_detectors(each)) for each in segments]
    figure = new_figure(PAGE, 1.35 * sum(counts) + 0.6 * len(counts) + 0.4)
    grid = figure.add_gridspec(len(counts), height_ratios=counts)
    for place, (segment, count) in enumerate(zip(segments, counts, strict=True)):
        rows = grid[place].subgridspec(count, 1, hspace=0)
        axes = rows.subplots(sharex=True, sharey=True, squeeze=False)[:, 0]
        _segment([*axes], segment, request.level)
    legend(figure, list(zip(*figure.axes[0].get_legend_handles_labels(), strict=True)))
    figure.supylabel(r"whitened strain [$\sigma$ of the noise]", fontsize=10)
    return figure


def _detectors(segment: Group) -> list[str]:
    return [name.removesuffix(" data") for name in segment if name.endswith(" data")]


def _segment(axes: list[Axes], segment: Group, level: float) -> None:
    stored, start = segment["time"], float(segment["start"][0])
    times = np.linspace(stored[0], stored[-1], _UPSAMPLING * len(stored))
    epoch = round(start + times.mean())
    shown = times + (start - epoch)
    for name, panel in zip(_detectors(segment), axes, strict=True):
        data, signals = (
            make_interp_spline(stored, segment[f"{name} {part}"], k=7, axis=-1)(times)
            for part in ("data", "signal")
        )
        median, lower, upper = np.quantile(signals, interval_probs(level), axis=0)
        panel.plot(shown, data, color="#999999", linewidth=0.6, label="data")
        panel.plot(shown, median, color="#003A5C", linewidth=0.45, label="signal: median", zorder=4)
        band = f"{percent(level)} band, from {len(signals)} samples"
        panel.fill_between(shown, lower, upper, color=COLOURS[5], linewidth=0, label=band, zorder=3)
        panel.set_ylabel(plain(name))
        panel.margins(x=0)
        panel.ticklabel_format(axis="x", useOffset=False)
    (low, high), (fraction,) = segment["band"], segment["share"]
    part = f"; {fraction:.0%} of the squared signal-to-noise ratio is shown" * bool(fraction < 0.9)
    axes[0].set_title(f"{low:.4g} to {high:.0f} Hz{part}", loc="right", fontsize=9)
    axes[-1].set_xlabel(f"time from GPS {epoch} [s]")
