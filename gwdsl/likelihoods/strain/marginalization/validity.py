"""Prove that a marginalization is valid for a signal, or say why it is not."""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from gwdsl.distributions.families.bounded import Uniform
from gwdsl.distributions.prior import Parameter, Values
from gwdsl.errors import listing
from gwdsl.graph.backends.interpreter import Interpreter, value_of
from gwdsl.graph.functions import cis
from gwdsl.graph.nodes import Node
from gwdsl.graph.passes.calculus import harmonic_of, power_of
from gwdsl.likelihoods.prior_context import refusal
from gwdsl.likelihoods.strain.marginalization.marginals import (
    TAIL,
    Harmonics,
    Line,
    Phase,
    distance_line,
    even_line,
    quantile,
)
from gwdsl.likelihoods.strain.model.calibration import Envelope
from gwdsl.likelihoods.strain.model.expansion import Expansion
from gwdsl.likelihoods.strain.model.network import Network
from gwdsl.likelihoods.strain.model.signal import Binary, Component, Signal
from gwdsl.physics.cosmology import Cosmology
from gwdsl.physics.waveforms import SPLITS, Grid, Modes, Waveform, WaveformError

_LONGEST_TIME_PRIOR = 10.0  # s; within it the Earth turns by less than a milliradian
_MOST_TURNS = 100  # of a phase that is integrated numerically
_TOLERANCE = 1e-3  # of a waveform's norm; higher modes give a hundred times more
_TRIALS, _TURN = 4, 0.7
_MOST_FREQUENCIES = 4000  # in a trial


def prove_time(parameter: Parameter, signal: Signal, network: Network) -> Line:
    """The time must do nothing but delay the whole signal."""
    name = parameter.name
    for each in signal.components:
        others = [*each.polarizations(network, network.grid), each.ra, each.dec, each.psi]
        if any(name in node.inputs for node in others):
            raise refusal(name, "the signal's shape or direction depends on it")
        if harmonic_of(cis(each.time), name, lambda _: None) != 1:
            raise refusal(name, "it does not delay every part of the signal alike")
    line = even_line(parameter)
    if np.ptp(line.edges) > _LONGEST_TIME_PRIOR:
        reason = f"the Earth turns too far during a prior over {_LONGEST_TIME_PRIOR:g} s wide"
        raise refusal(name, reason, "narrow the prior")
    return line


def prove_distance(
    parameter: Parameter, distance: Node, signal: Signal, network: Network, cosmology: Cosmology
) -> Line:
    """The signal must go as 1 / distance, and depend on the parameter in no other way."""
    name = parameter.name
    if power_of(signal.strain(network), distance) != -1:
        raise refusal(name, "the signal is not simply proportional to 1 / luminosity_distance")
    require_positive(parameter)
    return distance_line(parameter, cosmology)


def require_positive(parameter: Parameter) -> None:
    if not quantile(parameter, TAIL) > 0:
        raise refusal(parameter.name, "its prior reaches below zero", "cut it with in [0, inf]")


def prove_phase(
    parameter: Parameter, signal: Signal, network: Network, draws: Values
) -> Phase | Harmonics:
    """The signal must turn as exp(i m φ), or be a sum of modes that do."""
    name, prior = parameter.name, parameter.distribution
    of_waveform = partial(_waveform_harmonic, name, network, draws)
    if harmonic := harmonic_of(signal.strain(network), name, of_waveform):
        low, high = (float(value_of(bound)) for bound in prior.support())
        turns = (high - low) * abs(harmonic) / (2 * math.pi)
        if isinstance(prior, Uniform) and turns > 0.5 and abs(turns - round(turns)) < 1e-4:
            return Phase(name, harmonic, low, round(turns))
        if not harmonic.is_integer():
            reason = "its prior is not uniform over whole turns of the signal"
            raise refusal(name, reason, "make it so")
        return Harmonics(_phase_line(parameter), int(harmonic), ())
    binary = only_binary(signal)
    if (
        not binary
        or binary.arguments["phase"].op != "input"
        or (sum(name in node.inputs for node in signal.nodes) > 1)
    ):
        raise refusal(name, "the signal is not simply proportional to exp(i m phase), for one m")
    if not (split := split_of(binary, network, draws)):
        reason = f"{binary.approximant.name} cannot be taken apart into modes that turn with it"
        raise refusal(name, reason, "use an approximant such as IMRPhenomXHM or IMRPhenomXPHM")
    return Harmonics(_phase_line(parameter), 1, split)


def _phase_line(parameter: Parameter) -> Line:
    if quantile(parameter, 1 - TAIL) - quantile(parameter, TAIL) > 2 * math.pi * _MOST_TURNS:
        reason = f"its prior spans over {_MOST_TURNS} turns"
        raise refusal(parameter.name, reason, "cut it with in [0, 2 * pi]")
    return even_line(parameter)


def split_of(binary: Binary, network: Network, draws: Values) -> tuple[Modes, ...]:
    """Groups of modes that add up to the waveform and turn as exp(i m φ), if there are any."""
    if not binary.approximant.name.startswith("IMRPhenom"):
        return ()  # the others take no list of modes, or make them all whatever it says
    trial = _Trial(binary.waveform(network.grid), list(binary.arguments.values()), network, draws)
    before, after = trial.at(), trial.at(phase=trial.columns["phase"] + _TURN)
    for split in SPLITS:
        try:
            modes = trial.at(split)
        except WaveformError:
            continue
        turns = np.exp(1j * _TURN * np.arange(1, len(split) + 1))[:, None]
        sums = (np.sum(each, axis=2, keepdims=True) for each in (modes, modes * turns))
        if all(map(_alike, sums, (before, after))):
            return split
    return ()


def inclines_simply(signal: Signal, network: Network, draws: Values) -> bool:
    """Whether h+ = h0 (1 + cos²ι)/2 and hx = -i h0 cos ι, as for an aligned (2, 2) mode."""
    if not (binary := only_binary(signal)):
        return False
    trial = _Trial(binary.waveform(network.grid), list(binary.arguments.values()), network, draws)
    angles = np.linspace(0.4, 2.2, _TRIALS)
    factors = np.column_stack([(1 + np.cos(angles) ** 2) / 2, -1j * np.cos(angles)])
    face_on = trial.at(theta_jn=0 * angles)[:, :1]
    return _alike(face_on * factors[..., None, None], trial.at(theta_jn=angles))


def prove_expansion(expansion: Expansion, names: Collection[str]) -> None:
    """The parameters `names` must be all that the coefficients hold, and be in nothing else."""
    name, (first, *others) = min(names), expansion.signal.components
    for each in others:
        placed = all(getattr(each, key) is getattr(first, key) for key in ("ra", "dec", "psi"))
        if expansion.sky and not placed:
            raise refusal(name, "the parts of the signal differ in their direction or polarization")
        if expansion.calibration and _envelopes(each) != _envelopes(first):
            raise refusal(name, "the parts of the signal differ in their calibration")
    basis = expansion.basis(expansion.network.thinned(8)[0])
    if shaping := sorted((basis.inputs | expansion.origin.inputs).intersection(names)):
        raise refusal(shaping[0], "the signal's shape depends on it")
    if sampled := sorted(expansion.coefficients.inputs - {*names}):
        reason = f"it goes together with {listing(sampled)}"
        raise refusal(name, reason, f"marginalize {listing(sampled)} too")


def _envelopes(component: Component) -> dict[str, tuple]:
    found = {name: each for name, each in component.responses if isinstance(each, Envelope)}
    return {n: (e.name, e.amplitude, e.phase, e.corrects_data) for n, e in found.items()}


def only_binary(signal: Signal) -> Binary | None:
    return signal.binaries[0] if len(signal.components) == len(signal.binaries) == 1 else None


def _coarse(network: Network) -> tuple[Grid, np.ndarray]:
    """A grid as of a short segment, and the square roots of its weights."""
    (low, high), spacing = network.grid.band, network.grid.spacing
    stride = min(1 + (high - low) // _MOST_FREQUENCIES, max(1, int(0.25 / spacing)))
    bins = np.arange(-(-low // stride), high // stride + 1)
    whitening = np.sqrt(network.weights[:, bins * stride - low].sum(axis=0))
    return Grid(spacing * stride, (int(bins[0]), int(bins[-1])), bins), whitening


class _Trial:
    """LAL's waveforms are opaque, so they are tried at a few points of the prior."""

    def __init__(
        self, waveform: Waveform, arguments: Collection[Node], network: Network, draws: Values
    ) -> None:
        grid, self._whitening = _coarse(network)
        self._waveform = replace(waveform, grid=grid)
        some = {name: np.resize(x, (_TRIALS, *x.shape[1:])) for name, x in draws.items()}
        arrays = Interpreter(list(arguments))(some, _TRIALS)
        self.columns = dict(zip(waveform.names, arrays, strict=True))

    def at(self, split: tuple[Modes, ...] = (), **changed: np.ndarray) -> np.ndarray:
        return (
            replace(self._waveform, split=split)(*(self.columns | changed).values())
            * self._whitening
        )


def _alike(first: np.ndarray, second: np.ndarray) -> bool:
    misfit, norm = (np.linalg.norm(h.reshape(len(h), -1), axis=1) for h in (first - second, second))
    return bool((misfit <= _TOLERANCE * norm).all())


def _waveform_harmonic(name: str, network: Network, draws: Values, node: Node) -> float | None:
    waveform = node.detail.function
    if not isinstance(waveform, Waveform):
        return None
    arguments = dict(zip(waveform.names, node.args, strict=True))
    rate = harmonic_of(cis(arguments["phase"]), name, lambda _: None)
    if rate is None or any(
        name in arguments[other].inputs for other in arguments.keys() - {"phase"}
    ):
        return None
    trial = _Trial(waveform, node.args, network, draws)
    before, after = trial.at(), trial.at(phase=trial.columns["phase"] + _TURN)
    turning = (m for m in (2, -2) if _alike(before * np.exp(1j * m * _TURN), after))
    return next((harmonic * rate for harmonic in turning), None)
