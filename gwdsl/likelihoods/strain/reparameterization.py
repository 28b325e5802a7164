"""Coordinates in which one event's posterior is simple (Roulet et al. 2022, arXiv:2207.03508).

Each is a volume-preserving map of the unit cube onto itself, so no prior or evidence changes.
"""

from dataclasses import dataclass, replace

import numpy as np

from gwdsl.distributions.prior import Prior
from gwdsl.graph.backends.interpreter import Interpreter, rows_of, value_of
from gwdsl.graph.functions import angle, conjugate
from gwdsl.graph.nodes import Node, constant, take
from gwdsl.graph.passes.calculus import harmonic_of
from gwdsl.graph.passes.rewriting import bind, optimize
from gwdsl.likelihoods.strain.model.network import Network, frequency_axis
from gwdsl.likelihoods.strain.model.signal import Signal
from gwdsl.likelihoods.term import CubeMap
from gwdsl.physics.waveforms import WaveformError

_TIME, _PHASE = "geocent_time", "phase"


def sampling_maps(
    signal: Signal, network: Network, prior: Prior, fixed: dict[str, Node]
) -> list[CubeMap]:
    """`fixed` holds typical values of the time, and of whatever is marginalized."""
    maps, widths = sky_maps(signal, network, prior, fixed), _widths(prior)
    bound = {name for each in prior.parameters for name in each.parents}
    bound |= {name for requirement in prior.requirements for name in requirement.inputs}
    free = {n: widths[n] for n in (_TIME, _PHASE) if widths.get(n, np.inf) < np.inf}
    if free and not bound & {_TIME, _PHASE}:
        maps += _shear(signal, network, prior, fixed, free, _by_sensitivity(network)[0])
    return maps


def sky_maps(
    signal: Signal, network: Network, prior: Prior, fixed: dict[str, Node]
) -> list[CubeMap]:
    """One map if the prior covers the whole sky and there is a baseline; otherwise none."""
    widths, (best, *others) = _widths(prior), _by_sensitivity(network)
    baselines = network.array.positions[others] - network.array.positions[best]
    baselines = baselines[np.linalg.norm(baselines, axis=1) > 1e-3]
    for latitude, whole in (("dec", np.pi), ("sin_dec", 2)):
        spans = [widths.get(name, 0.0) for name in ("ra", latitude)]
        time = bind(signal.components[0].time, fixed) - network.start
        if len(baselines) and np.allclose(spans, [2 * np.pi, whole], atol=1e-3) and not time.inputs:
            (ra,) = (each for each in prior.parameters if each.name == "ra")
            turn = value_of(network.array.sidereal_time(time) - ra.distribution.support()[0])
            columns = prior.columns.index("ra"), prior.columns.index(latitude)
            return [_Sky(*columns, _frame(baselines[0]), float(turn))]
    return []


def _widths(prior: Prior) -> dict[str, float]:
    return {
        each.name: float(value_of(each.distribution.support()[1] - each.distribution.support()[0]))
        for each in prior.parameters
        if not each.parents and not each.node.axes
    }


def _by_sensitivity(network: Network) -> list[int]:
    """The detectors, the most sensitive first."""
    return np.argsort(-network.weights @ network.grid.frequencies ** (-7 / 3)).tolist()


def _shear(
    signal: Signal,
    network: Network,
    prior: Prior,
    fixed: dict[str, Node],
    widths: dict[str, float],
    best: int,
) -> list[CubeMap]:
    """Sample the time and phase at which the middle of the band reaches the best detector.

    Unlike geocent_time and phase, those are nearly independent of the masses and the geometry.
    """
    grid, detectors = network.grid, network.array.axis
    whole = take(bind(signal.unshifted(network, grid), fixed), detectors, best)
    draws = prior.draw(8, np.random.default_rng(0))
    power = np.nan_to_num(network.weights[best] * abs(Interpreter([whole])(draws, 8)[0]) ** 2)
    cumulative = np.cumsum(power / (power.sum(axis=1, keepdims=True) + 1e-300), axis=1).sum(axis=0)
    middle = min(int(np.searchsorted(cumulative, cumulative[-1] / 2)), len(grid.bins) - 2)
    pair = replace(grid, bins=grid.bins[middle : middle + 2], sparse=True)
    strain = take(signal.unshifted(network, pair), detectors, best)
    harmonic = harmonic_of(strain, _PHASE, lambda _: 2.0)
    here, next_bin = (take(strain, frequency_axis(pair), index) for index in (0, 1))

    lag = -angle(next_bin * conjugate(here)) / (2 * np.pi * grid.spacing)
    delay = take(signal.arrival(network), detectors, best)
    # Whether sampled or marginalized, the time makes up for the lag. A fixed one cannot.
    turn = angle(here) + 2 * np.pi * pair.frequencies[0] * (lag if _TIME in fixed else -delay)
    shifts, slope = {}, 0.0
    if _TIME in widths:
        shifts[_TIME] = (delay + lag - (signal.components[0].time - network.start)) / widths[_TIME]
    if _PHASE in widths and harmonic:
        shifts[_PHASE] = turn / (harmonic * widths[_PHASE])
        slope = 2 * np.pi * pair.frequencies[0] * widths.get(_TIME, 0) / (harmonic * widths[_PHASE])
    held = {**fixed, _PHASE: constant(0.0)}
    steps = Interpreter(optimize([bind(shift, held) for shift in shifts.values()]))
    try:
        steps(draws, 8)
    except WaveformError:
        return []  # LAL makes this waveform on whole grids only, which would double a call's cost
    return [_Shear(prior, [prior.columns.index(name) for name in shifts], steps, slope)]


def _frame(pole: np.ndarray) -> np.ndarray:
    """Three orthonormal rows, of which the last lies along `pole`."""
    return np.linalg.svd(pole[None])[2][::-1]


@dataclass(frozen=True, eq=False)
class _Sky:
    """From the azimuth and the cosine of the angle from a baseline, to ra and sin(dec).

    The delay between two detectors fixes that angle, so their ring on the sky becomes a line.
    """

    ra: int
    dec: int
    frame: np.ndarray
    turn: float  # from a longitude to a right ascension, counted from its prior's start

    def explained(self) -> tuple[list[int], str, str]:
        how = "measured from the baseline between the two most sensitive detectors"
        return sorted([self.ra, self.dec]), how, "Their ring on the sky then becomes a line."

    def __call__(self, cube: np.ndarray) -> np.ndarray:
        azimuth, height = 2 * np.pi * cube[:, self.ra], 2 * cube[:, self.dec] - 1
        across = np.sqrt(1 - height**2)
        local = across * np.cos(azimuth), across * np.sin(azimuth), height
        x, y, z = np.einsum("ij,ik->jk", self.frame, np.array(local))
        cube = cube.copy()
        cube[:, self.ra] = (np.arctan2(y, x) + self.turn) / (2 * np.pi) % 1
        cube[:, self.dec] = np.clip((z + 1) / 2, 0, 1)
        return cube


@dataclass(frozen=True, eq=False)
class _Shear:
    """Shift the time and the phase cyclically, by amounts that depend only on the others."""

    prior: Prior
    columns: list[int]
    shifts: Interpreter
    slope: float  # of the second column with the first

    def explained(self) -> tuple[list[int], str, str]:
        how = "as the most sensitive detector sees the middle of its band"
        return self.columns, how, "That is what it measures, nearly whatever the masses."

    def __call__(self, cube: np.ndarray) -> np.ndarray:
        values, allowed = self.prior.transform(cube)
        shifts = self.shifts(rows_of(values, allowed), int(allowed.sum()))
        moved = cube[allowed]
        for column, shift in zip(self.columns, shifts, strict=True):
            moved[:, column] -= np.nan_to_num(shift)
        if self.slope:
            moved[:, self.columns[1]] += self.slope * cube[allowed, self.columns[0]]
        cube = cube.copy()
        cube[np.ix_(allowed, np.array(self.columns))] = moved[:, self.columns] % 1
        return cube
