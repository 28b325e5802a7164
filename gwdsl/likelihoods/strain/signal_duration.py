"""Where a signal lies in its segment, and how much power falls before it or under its taper."""

from collections.abc import Callable
from functools import partial

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.graph.backends.interpreter import Interpreter, rows_of
from gwdsl.graph.nodes import Node, spread
from gwdsl.likelihoods.strain.data_quality import Occupied
from gwdsl.likelihoods.strain.model.network import Network, frequency_axis
from gwdsl.likelihoods.strain.model.signal import Component, Signal
from gwdsl.likelihoods.strain.model.sources import on_grid
from gwdsl.physics.constants import SOLAR_TIME
from gwdsl.physics.inspiral import chirp_time

NOTICEABLE = 0.03  # of the power
_LAST_FREQUENCY = 0.07  # M f, about where an inspiral's power law would end
_RINGDOWN = 200  # the longest merger and ringdown, in units of the total mass
_MARGIN = 0.05  # s, for the light's travel time and for whitening
_SHAPES = 32


@np.errstate(all="ignore")  # masses that are not positive are reported elsewhere
def lost_power(
    signal: Signal, network: Network, values: Values, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each point: the largest fraction of power that a binary loses, and its duration in s."""
    grid, weights = network.thinned(500)
    f, fractions, lengths = grid.frequencies, np.zeros(count), np.zeros(count)
    for each, binary in [(c, x) for c in signal.components for x in c.source.binaries]:
        nodes = [binary.arguments["mass_1"], binary.arguments["mass_2"], each.time - network.start]
        mass_1, mass_2, merger = (x[:, None] for x in Interpreter(nodes)(values, count))
        last = np.maximum(_LAST_FREQUENCY / (SOLAR_TIME * (mass_1 + mass_2)), 2 * f[0])
        present = (f >= (binary.minimum_frequency or 0)) & (f < last)
        power, before = weights.sum(axis=0) * f ** (-7 / 3) * present, chirp_time(f, mass_1, mass_2)
        rise = np.clip((merger - before) / (network.roll_off + 1e-9), 0, 1)
        window = np.sin(np.pi / 2 * rise) ** 2
        lost = np.sum(power * (1 - window**2), axis=1) / (power.sum(axis=1) + 1e-300)
        lengths = np.where(lost > fractions, np.max(before * present, axis=1), lengths)
        fractions = np.maximum(fractions, lost)
    return fractions, lengths


def occupied(signal: Signal, network: Network, values: Values, count: int) -> Occupied:
    """Where in time and frequency any of these points may put the signal."""
    spans: list[tuple[float, float, Callable[[float], float]]] = []
    for glitch in signal.glitches:
        (times,) = Interpreter([glitch.time - network.start])(values, count)
        early, after = _extent([on_grid(glitch.strain, network.grid)], network, values, count)
        spans.append(
            (times.min() - _MARGIN, times.max() + after + _MARGIN, partial(_constant, early))
        )
    for each in signal.components:
        (times,) = Interpreter([each.time - network.start])(values, count)
        if len(each.source.binaries) == 1:
            (binary,) = each.source.binaries
            nodes = [binary.arguments["mass_1"], binary.arguments["mass_2"]]
            mass_1, mass_2 = Interpreter(nodes)(values, count)
            after = _RINGDOWN * SOLAR_TIME * float(np.max(mass_1 + mass_2))
            before = partial(_longest_inspiral, mass_1, mass_2, after)
        else:
            early, after = extent(each, network, values, count)
            before = partial(_constant, early)
        spans.append((times.min() - _MARGIN, times.max() + after + _MARGIN, before))

    def test(t: np.ndarray, f: float) -> np.ndarray:
        # Simulated strain is periodic, so what comes before its start shows at its end.
        lags = (((last - t) % network.duration, last - first + by(f)) for first, last, by in spans)
        return np.any([lag <= longest for lag, longest in lags], axis=0)

    return test


def _longest_inspiral(mass_1: np.ndarray, mass_2: np.ndarray, merger: float, f: float) -> float:
    """The mode m = 4 reaches f when the main one is at f / 2. Spins add a little."""
    return merger + 1.2 * float(chirp_time(np.array(f / 2), mass_1, mass_2).max())


def _constant(value: float, f: float) -> float:
    return value


def extent(each: Component, network: Network, values: Values, count: int) -> tuple[float, float]:
    """How long before and after its time a signal of any shape has power, in s."""
    factor, waves = on_grid(each.factor, network.grid), each.source.on(network.grid).values()
    return _extent([factor * wave for wave in waves], network, values, count)


def _extent(waves: list[Node], network: Network, values: Values, count: int) -> tuple[float, float]:
    nodes, count = [spread(x, (frequency_axis(network.grid),)) for x in waves], min(count, _SHAPES)
    rows, size = rows_of(values, slice(count)), len(network.grid.bins)
    whitening = np.sqrt(network.weights.sum(axis=0)) * np.hanning(size + 2)[1:-1]
    spectra = Interpreter(nodes)(rows, count)
    energy = sum(abs(np.fft.ifft(np.nan_to_num(x) * whitening)) ** 2 for x in spectra)
    lags = np.fft.fftfreq(size) * network.duration
    held = lags[(energy > 1e-5 * np.max(energy, axis=1, keepdims=True)).any(axis=0)]
    return -1.5 * held.min(initial=0), 1.5 * held.max(initial=0)


def loss(fraction: float, length: float) -> str:
    where = "outside the segment or under its taper"
    return f"lasts {length:.3g} s, and loses {fraction:.1%} of its power {where}"


def hint(length: float, network: Network) -> str:
    return (
        f"start the segment at least {np.ceil(length + network.roll_off):g} s before the merger, "
        "or raise the band's lower edge"
    )
