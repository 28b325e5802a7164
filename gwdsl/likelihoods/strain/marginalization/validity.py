"""Check that a marginalization is valid for a signal, or say why it is not."""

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
from gwdsl.likelihoods.prior_context import PriorContext, refusal
from gwdsl.likelihoods.strain.marginalization.marginals import (
    TAIL,
    Harmonics,
    Marginals,
    Phase,
    Prior1D,
    log_distance_prior,
    offset_prior,
    quantile,
)
from gwdsl.likelihoods.strain.model.calibration import Envelope
from gwdsl.likelihoods.strain.model.expansion import Expansion
from gwdsl.likelihoods.strain.model.network import Network
from gwdsl.likelihoods.strain.model.signal import Binary, Component, Signal
from gwdsl.physics.cosmology import Cosmology
from gwdsl.physics.waveforms import SPLITS, Grid, Modes, Waveform, WaveformError

DISTANCES, SKY = ("luminosity_distance", "redshift"), ("ra", "dec", "sin_dec", "psi")
INCLINATIONS = ("theta_jn", "cos_theta_jn")
MARGINALIZABLE = "extrinsic parameters", "the vectors of a calibration envelope"
_LONGEST_TIME_PRIOR = 10.0  # s; within it the Earth turns by less than a milliradian
_MAX_TURNS = 100  # of a phase that is integrated numerically
_TOLERANCE = 1e-3  # of a waveform's norm; higher modes give a hundred times more
_TRIALS, _PHASE_STEP = 4, 0.7
_MAX_FREQUENCIES = 4000  # in a trial


def prove_time(parameter: Parameter, signal: Signal, network: Network) -> Prior1D:
    """The time must do nothing but delay the whole signal."""
    name = parameter.name
    for each in signal.components:
        others = [*each.polarizations(network, network.grid), each.ra, each.dec, each.psi]
        if any(name in node.inputs for node in others):
            raise refusal(name, "the signal's shape or direction depends on it")
        if harmonic_of(cis(each.time), name, lambda _: None) != 1:
            raise refusal(name, "it does not delay every part of the signal alike")
    prior = offset_prior(parameter)
    if np.ptp(prior.edges) > _LONGEST_TIME_PRIOR:
        reason = f"the Earth turns too far during a prior over {_LONGEST_TIME_PRIOR:g} s wide"
        raise refusal(name, reason, "narrow the prior")
    return prior


def prove_distance(
    parameter: Parameter, distance: Node, signal: Signal, network: Network, cosmology: Cosmology
) -> Prior1D:
    """The signal must go as 1 / distance, and depend on the parameter in no other way."""
    name = parameter.name
    if power_of(signal.strain(network), distance) != -1:
        raise refusal(name, "the signal is not simply proportional to 1 / luminosity_distance")
    require_positive(parameter)
    return log_distance_prior(parameter, cosmology)


def require_positive(parameter: Parameter) -> None:
    if not quantile(parameter, TAIL) > 0:
        raise refusal(parameter.name, "its prior reaches below zero", "cut it with in [0, inf]")


def prove_phase(
    parameter: Parameter, signal: Signal, network: Network, draws: Values
) -> Phase | Harmonics:
    """The signal must go as exp(i m φ), or be a sum of modes that do."""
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
        return Harmonics(_phase_prior(parameter), int(harmonic), ())
    binary = only_binary(signal)
    uses = sum(name in node.inputs for node in signal.nodes)
    if not binary or binary.arguments["phase"].op != "input" or uses > 1:
        raise refusal(name, "the signal is not simply proportional to exp(i m phase), for one m")
    if not (split := split_of(binary, network, draws)):
        reason = f"{binary.approximant.name} cannot be taken apart into modes that turn with it"
        raise refusal(name, reason, "use an approximant such as IMRPhenomXHM or IMRPhenomXPHM")
    return Harmonics(_phase_prior(parameter), 1, split)


def _phase_prior(parameter: Parameter) -> Prior1D:
    if quantile(parameter, 1 - TAIL) - quantile(parameter, TAIL) > 2 * math.pi * _MAX_TURNS:
        reason = f"its prior spans over {_MAX_TURNS} turns"
        raise refusal(parameter.name, reason, "cut it with in [0, 2 * pi]")
    return offset_prior(parameter)


def split_of(binary: Binary, network: Network, draws: Values) -> tuple[Modes, ...]:
    """Groups of modes that sum to the waveform and each go as exp(i m φ), if there are any."""
    if not binary.approximant.name.startswith("IMRPhenom"):
        return ()  # other approximants take no mode array, or ignore it
    trial = _Trial(binary.waveform(network.grid), list(binary.arguments.values()), network, draws)
    before, after = trial.at(), trial.at(phase=trial.columns["phase"] + _PHASE_STEP)
    for split in SPLITS:
        try:
            modes = trial.at(split)
        except WaveformError:
            continue
        turns = np.exp(1j * _PHASE_STEP * np.arange(1, len(split) + 1))[:, None]
        sums = (np.sum(each, axis=2, keepdims=True) for each in (modes, modes * turns))
        if all(map(_agree, sums, (before, after))):
            return split
    return ()


def inclination_factorizes(signal: Signal, network: Network, draws: Values) -> bool:
    """Whether h+ = h0 (1 + cos²ι)/2 and hx = -i h0 cos ι, as for an aligned (2, 2) mode."""
    if not (binary := only_binary(signal)):
        return False
    trial = _Trial(binary.waveform(network.grid), list(binary.arguments.values()), network, draws)
    angles = np.linspace(0.4, 2.2, _TRIALS)
    factors = np.column_stack([(1 + np.cos(angles) ** 2) / 2, -1j * np.cos(angles)])
    face_on = trial.at(theta_jn=0 * angles)[:, :1]
    return _agree(face_on * factors[..., None, None], trial.at(theta_jn=angles))


def prove_extrinsic(
    names: Collection[str], signal: Signal, network: Network, old: Marginals, context: PriorContext
) -> Marginals:
    """`old`, with `names` added to the Monte Carlo integral."""
    names = {*names, *(each.name for each in old.drawn.parameters)}
    vectors, prior = signal.envelope_inputs, context.prior
    if unknown := sorted(names - vectors - {*SKY, *INCLINATIONS}):
        raise refusal(unknown[0], f"gwdsl integrates only over {listing(MARGINALIZABLE)}")
    inclined = sorted(names.intersection(INCLINATIONS))
    if inclined and not inclination_factorizes(signal, network, context.draws):
        reason = "it changes the signal's shape, as happens with higher modes or precession"
        raise refusal(inclined[0], reason)
    drawn = prior.without({each.name for each in prior.parameters} - names)
    sky, calibration = bool(names - vectors), bool(names & vectors)
    new = replace(old, drawn=drawn, sky=sky, inclination=bool(inclined), calibration=calibration)
    _prove_expansion(new.expand(signal, network), names)
    return new


def _prove_expansion(expansion: Expansion, names: Collection[str]) -> None:
    """The coefficients must depend on `names` alone, and nothing else may depend on them."""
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
    new = {name: each for name, each in component.responses if isinstance(each, Envelope)}
    return {n: (e.name, e.amplitude, e.phase, e.corrects_data) for n, e in new.items()}


def only_binary(signal: Signal) -> Binary | None:
    return signal.binaries[0] if len(signal.components) == len(signal.binaries) == 1 else None


def _coarse(network: Network) -> tuple[Grid, np.ndarray]:
    """The frequency grid of a short segment, and the square roots of its weights."""
    (low, high), spacing = network.grid.band, network.grid.spacing
    stride = min(1 + (high - low) // _MAX_FREQUENCIES, max(1, int(0.25 / spacing)))
    bins = np.arange(-(-low // stride), high // stride + 1)
    whitening = np.sqrt(network.weights[:, bins * stride - low].sum(axis=0))
    return Grid(spacing * stride, (int(bins[0]), int(bins[-1])), bins), whitening


class _Trial:
    """LAL's waveforms are opaque, so their symmetries are tested at a few points of the prior."""

    def __init__(
        self, waveform: Waveform, arguments: Collection[Node], network: Network, draws: Values
    ) -> None:
        grid, self._whitening = _coarse(network)
        self._waveform = replace(waveform, grid=grid)
        some = {name: np.resize(x, (_TRIALS, *x.shape[1:])) for name, x in draws.items()}
        arrays = Interpreter(list(arguments))(some, _TRIALS)
        self.columns = dict(zip(waveform.names, arrays, strict=True))

    def at(self, split: tuple[Modes, ...] = (), **changed: np.ndarray) -> np.ndarray:
        waveform = replace(self._waveform, split=split)
        return waveform(*(self.columns | changed).values()) * self._whitening


def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    misfit, norm = (np.linalg.norm(h.reshape(len(h), -1), axis=1) for h in (first - second, second))
    return bool((misfit <= _TOLERANCE * norm).all())


def _waveform_harmonic(name: str, network: Network, draws: Values, node: Node) -> float | None:
    waveform = node.detail.function
    if not isinstance(waveform, Waveform):
        return None
    arguments = dict(zip(waveform.names, node.args, strict=True))
    rate = harmonic_of(cis(arguments["phase"]), name, lambda _: None)
    others = (arguments[other] for other in arguments.keys() - {"phase"})
    if rate is None or any(name in each.inputs for each in others):
        return None
    trial = _Trial(waveform, node.args, network, draws)
    before, after = trial.at(), trial.at(phase=trial.columns["phase"] + _PHASE_STEP)
    matching = (m for m in (2, -2) if _agree(before * np.exp(1j * m * _PHASE_STEP), after))
    return next((harmonic * rate for harmonic in matching), None)
