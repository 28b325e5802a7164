"""Diagnostics of a run: its likelihoods, its weights, and any Monte Carlo errors."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gwdsl.plots.axis import finite
from gwdsl.plots.figures import trace
from gwdsl.plots.labels import plain
from gwdsl.plots.request import Request
from gwdsl.plots.style import COLOURS, GREY, panels
from gwdsl.results.intervals import quantiles
from gwdsl.results.plot_data import paths
from gwdsl.results.result import Result

_BELOW_BEST = r"$\ln\mathcal{L} - \ln\mathcal{L}_{\rm max}$"
_EVENTS = 12


def draw(request: Request) -> Figure:
    result = request.result
    run, catalog = result.diagnostics, "catalog" in result.diagnostics
    wanted: dict[Callable[[Axes, Result], None], bool] = {
        _likelihood_trace: "nested" in result.exhibits,
        _evidence_integrand: "nested" in result.exhibits,
        _walkers: "walkers" in result.exhibits,
        _autocorrelation: "walkers" in result.exhibits,
        _likelihoods: not catalog,
        _weights: bool(np.ptp(result.weights) > 0),
        _integration_errors: "integration" in run,
        _variances: catalog,
        _selection: catalog and run["catalog"]["selection_n_effective"] is not None,
        _events: catalog,
    }
    chosen = [part for part, applies in wanted.items() if applies]
    figure, axes = panels(len(chosen))
    for part, panel in zip(chosen, axes, strict=True):
        part(panel, result)
    return figure


def _likelihood_trace(panel: Axes, result: Result) -> None:
    path = result.exhibits["nested"]
    relative = path["log_likelihood"] - path["log_likelihood"].max()
    panel.plot(-path["log_volume"], relative, color=COLOURS[0])
    exploratory = "importance_sampling" in result.diagnostics
    panel.set_yscale("symlog", linthresh=1)
    panel.set_ylim(max(relative[np.isfinite(relative)].min(), -1e5) - 1, 0.2)
    panel.set(xlabel=trace.VOLUME, ylabel=_BELOW_BEST)
    panel.set_title("The exploratory run" if exploratory else "Nested sampling")


def _evidence_integrand(panel: Axes, result: Result) -> None:
    """L X is the evidence per unit ln X. It must have decayed by the end."""
    path = result.exhibits["nested"]
    x, logs = -path["log_volume"], path["log_likelihood"] + path["log_volume"]
    heights = np.exp(logs - logs.max())
    panel.plot(x, heights, color=COLOURS[0])
    panel.fill_between(x, heights, color=COLOURS[0], alpha=0.25, linewidth=0)
    panel.set(xlabel=trace.VOLUME, ylabel=r"$\mathcal{L}X$, over the largest", ylim=(0, 1.05))
    panel.set_title("Where the evidence lies")


def _walkers(panel: Axes, result: Result) -> None:
    path = result.exhibits["walkers"]
    relative = path["log_likelihood"] - path["log_likelihood"].max()
    trace.walkers(panel, path["step"], relative, result.diagnostics)
    late = relative[len(relative) // 2 :]
    panel.set_ylim(1.5 * late[np.isfinite(late)].min() - 1, 0.5)
    panel.set(xlabel="step", ylabel=_BELOW_BEST, title="Walkers; burn-in is grey")


def _autocorrelation(panel: Axes, result: Result) -> None:
    path = result.exhibits["walkers"]
    kept = path["step"] >= min(result.diagnostics["burn_in"], path["step"][len(path["step"]) // 2])
    lags = path["step"][kept] - path["step"][kept][0]
    time = result.diagnostics["autocorrelation_time"]
    for chains in paths(result).values():
        panel.plot(lags, autocorrelation(chains[kept]), color=COLOURS[0], linewidth=0.7)
    panel.axhline(0, color=GREY, linewidth=0.5)
    panel.set_xlim(0, min(lags[-1], max(5 * time, lags[:6][-1])) or 1)
    panel.set(xlabel="lag [steps]", ylabel="autocorrelation")
    panel.set_title(f"Longest time: {time:,.0f} steps")


def autocorrelation(chains: np.ndarray) -> np.ndarray:
    """`chains` is (steps, walkers). The overall mean is used, so stuck walkers stay correlated."""
    spectrum = np.fft.rfft(chains - chains.mean(), 2 * len(chains), axis=0)
    sums = np.fft.irfft((abs(spectrum) ** 2).sum(axis=1))[: len(chains)]
    return sums / sums[0]


def _histogram(panel: Axes, values: np.ndarray, weights: np.ndarray) -> None:
    low, high = quantiles(values, weights, [5e-4, 1 - 5e-4])
    if high - low <= 1e-9 * abs(high):
        panel.axvline(high, color=COLOURS[0])
    else:
        counts, edges = np.histogram(values, 30, (low, high), weights=weights)
        panel.stairs(counts, edges, fill=True, color=COLOURS[0], alpha=0.25)
        panel.stairs(counts, edges, color=COLOURS[0])
    panel.set(yticks=[], ylabel="posterior")


def _statistic(result: Result, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Its column is `catalog_<name>` where the model has one called `name` of its own."""
    return finite(result, next(n for n in (f"catalog_{name}", name) if n in result.units))


def _likelihoods(panel: Axes, result: Result) -> None:
    values, weights = finite(result, "log_likelihood")
    _histogram(panel, values - values.max(), weights)
    panel.set(xlabel=_BELOW_BEST, title="The samples' likelihoods")


def _weights(panel: Axes, result: Result) -> None:
    sums = np.cumsum(np.sort(result.weights)[::-1])
    ranks = np.unique(np.geomspace(1, len(sums), 200).astype(int))
    panel.loglog(ranks, sums[ranks - 1], color=COLOURS[0], label="this run")
    panel.loglog([1, len(sums)], [1 / len(sums), 1], ":", color=GREY, label="equal weights")
    panel.legend(loc="lower right", handlelength=1.2, borderaxespad=0.2)
    kind = "importance weight" if "importance_sampling" in result.diagnostics else "weight"
    panel.set(xlabel="heaviest samples", ylabel=f"their fraction of the {kind}")
    panel.set_title(f"{result.n_effective:,.0f} effective samples")


def _integration_errors(panel: Axes, result: Result) -> None:
    _histogram(panel, *finite(result, "log_likelihood_error"))
    panel.set(xlabel=r"error in $\ln\mathcal{L}$", title="The Monte Carlo integral")


def _variances(panel: Axes, result: Result) -> None:
    _histogram(panel, *_statistic(result, "variance"))
    cut = result.diagnostics["catalog"]["max_variance"]
    if cut is not None and cut < 3 * panel.get_xlim()[1]:
        panel.axvline(cut, color=COLOURS[1], linestyle="--")
    panel.set_xlabel(r"Monte Carlo variance of $\ln\mathcal{L}$")
    panel.set_title("No cut on the variance" if cut is None else f"The cut is at {cut:g}")


def _selection(panel: Axes, result: Result) -> None:
    counts, weights = _statistic(result, "selection_n_effective")
    events = result.diagnostics["catalog"]["events"]
    _histogram(panel, counts / events, weights)
    panel.set(xlabel="effective samples per event", title="The selection's integral")


def _events(panel: Axes, result: Result) -> None:
    counts = result.diagnostics["catalog"]["event_n_effective"]
    names = sorted(counts, key=counts.__getitem__)[:_EVENTS]
    places = -np.arange(len(names))
    panel.barh(places, [counts[name] for name in names], color=COLOURS[0], alpha=0.35)
    for place, name in zip(places.tolist(), names, strict=True):
        where = panel.get_yaxis_transform()
        panel.text(0.02, place, plain(name, 28), transform=where, va="center", fontsize=7)
    panel.set(yticks=[], xlabel="effective samples", title="The events with the fewest")
