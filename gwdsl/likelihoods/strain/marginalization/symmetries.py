"""Numerical tests of how a waveform depends on its phase, inclination and distance.

LAL's waveforms and Python functions are opaque, so they are tried at a few points of the prior.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.graph.backends.interpreter import Interpreter, value_of
from gwdsl.graph.functions import arccos, cis, cos, sin
from gwdsl.graph.nodes import Node, call, constant, variable
from gwdsl.graph.passes.calculus import harmonic_of
from gwdsl.graph.passes.rewriting import bind, rewrite
from gwdsl.likelihoods.strain.model.expansion import Expansion, Inclination
from gwdsl.likelihoods.strain.model.network import Network, frequency_axis
from gwdsl.likelihoods.strain.model.signal import Signal
from gwdsl.likelihoods.strain.model.sources import Binary
from gwdsl.physics.waveforms import SPLITS, Grid, Modes, Waveform, WaveformError

INCLINATIONS = ("theta_jn", "cos_theta_jn")
_TOLERANCE = 1e-3  # of a waveform's norm; higher modes give a hundred times more
_EXACT = 1e-6  # likewise, for a scaling with distance
_PHASE_STEP = 0.7
_MAX_FREQUENCIES = 4000
_FEW, _MANY = 4, 32  # points: for LAL's waveforms, and for those that a user wrote

# How quadrupole and dipole radiation depend on the inclination, in each kind of polarization.
_PATTERNS: tuple[Callable[[Node], Node], ...] = (
    lambda x: (1 + cos(x) * cos(x)) / 2,
    cos,
    sin,
    lambda x: sin(x) * cos(x),
    lambda x: sin(x) * sin(x),
    lambda x: constant(1.0),
)


class Trial:
    """Evaluates waveforms at a few `draws`, on the frequency grid of a short segment."""

    def __init__(self, network: Network, draws: Values, count: int) -> None:
        (low, high), spacing = network.grid.band, network.grid.spacing
        stride = min(1 + (high - low) // _MAX_FREQUENCIES, max(1, int(0.25 / spacing)))
        bins = np.arange(-(-low // stride), high // stride + 1)
        self.network, self.count = network, count
        self.grid = Grid(spacing * stride, (int(bins[0]), int(bins[-1])), bins)
        self.values = {name: np.resize(x, (count, *x.shape[1:])) for name, x in draws.items()}
        self._whitening = np.sqrt(network.weights[:, bins * stride - low].sum(axis=0))

    @classmethod
    def of(cls, signal: Signal, network: Network, draws: Values) -> "Trial":
        plain = all(isinstance(each.source, Binary) for each in signal.components)
        in_python = any(each.approximant.in_python for each in signal.binaries)
        return cls(network, draws, _FEW if plain and not in_python else _MANY)

    def __call__(self, node: Node, **changed: np.ndarray) -> np.ndarray:
        (found,) = Interpreter([node])(self.values | changed, self.count)
        return found * self._whitening if node.axes[-1:] == (frequency_axis(self.grid),) else found

    def waves(self, signal: Signal, **changed: np.ndarray) -> np.ndarray:
        """Shape (points, detectors, harmonics, polarizations, frequencies)."""
        return self(Expansion(signal, self.network, sky=True).basis(self.grid), **changed)


def _agree(first: np.ndarray, second: np.ndarray, tolerance: float = _TOLERANCE) -> bool:
    misfit, norm = (np.linalg.norm(h.reshape(len(h), -1), axis=1) for h in (first - second, second))
    return bool((misfit <= tolerance * norm).all())


def harmonic_of_call(name: str, trial: Trial, node: Node) -> float | None:
    """m, if this Python call goes as exp(i m `name`)."""
    if not isinstance(waveform := node.detail.function, Waveform):
        shifted = trial(node, **{name: trial.values[name] + _PHASE_STEP})
        return _harmonic(trial(node), shifted, (2, -2, 1, -1, 3, -3, 4, -4))
    arguments = dict(zip(waveform.names, node.args, strict=True))
    phase = arguments.pop("phase", None)
    if phase is None or any(name in each.inputs for each in arguments.values()):
        return None
    if (rate := harmonic_of(cis(phase), name, lambda _: None)) is None:
        return None

    def at(angle: Node) -> np.ndarray:
        values = [arguments.get(each, angle) for each in waveform.names]
        core = node.axes[0], node.axes[-1]
        return trial(call(replace(waveform, split=()), values, core=core, kind="complex"))

    found = _harmonic(at(phase), at(phase + _PHASE_STEP), (2, -2))
    return found and found * rate


def _harmonic(before: np.ndarray, after: np.ndarray, orders: tuple[int, ...]) -> float | None:
    return next((m for m in orders if _agree(before * np.exp(1j * m * _PHASE_STEP), after)), None)


def _turned(binary: Binary) -> Binary:
    phase = binary.arguments["phase"] + _PHASE_STEP
    return replace(binary, arguments={**binary.arguments, "phase": phase}, split=())


def has_higher_modes(binary: Binary, network: Network, draws: Values) -> bool:
    """With aligned spins, the (2, 2) mode alone goes as exp(±2i φ)."""
    if "phase" not in binary.arguments:
        return False
    tilts = {name: constant(0.0) for name in ("tilt_1", "tilt_2") if name in binary.arguments}
    binary = replace(binary, arguments={**binary.arguments, **tilts})
    trial = Trial(network, draws, _FEW)
    before, after = (trial(each.on(trial.grid)["plus"]) for each in (binary, _turned(binary)))
    return not _harmonic(before, after, (2, -2))


def split_of(signal: Signal, network: Network, draws: Values) -> tuple[Modes, ...]:
    """Groups of modes that sum to the waveform and each go as exp(i m φ), if there are any."""
    if not (binary := signal.only_binary) or "phase" not in binary.arguments:
        return ()
    splits = SPLITS
    if binary.approximant.in_python:
        splits = ((),) * 4, ((),) * 5  # its harmonics come from as many phases
    elif not binary.approximant.name.startswith("IMRPhenom"):
        return ()  # other approximants take no mode array, or ignore it
    trial = Trial(network, draws, _FEW)
    whole = replace(binary, split=()), _turned(binary)
    before, after = (trial.waves(signal.with_binary(each)) for each in whole)
    for split in splits:
        try:
            modes = trial.waves(signal.with_binary(replace(binary, split=split)))
        except WaveformError:
            continue
        turns = np.exp(1j * _PHASE_STEP * np.arange(1, len(split) + 1))[:, None, None]
        sums = (np.sum(each, axis=2, keepdims=True) for each in (modes, modes * turns))
        if all(map(_agree, sums, (before, after))):
            return split
    return ()


def inclination_of(signal: Signal, network: Network, draws: Values) -> Inclination | None:
    """How the inclination scales each polarization, if it does no more: as for a (2, 2) mode."""
    (first, *others), names = signal.components, signal.inputs.intersection(INCLINATIONS)
    if others or len(names) != 1 or not names.isdisjoint(first.factor.inputs):
        return None
    (name,), binary = names, signal.only_binary
    of_angle = np.cos if name == "cos_theta_jn" else np.asarray
    angle = variable(name) if name == "theta_jn" else arccos(variable(name))
    angle = binary.arguments.get("theta_jn", angle) if binary else angle
    if angle.inputs != {name}:
        return None
    trial, held = Trial.of(signal, network, draws), {name: constant(of_angle(1.0))}
    tried = {name: of_angle(np.linspace(0.4, 2.2, trial.count))}
    fixed, waves = trial.waves(signal.bound(held)), trial.waves(signal, **tried)

    def fits(factor: Node, basis: int, part: int) -> bool:
        scale = trial(factor, **tried)[:, None, None, None]
        return _agree(scale * fixed[:, :, :, basis], waves[:, :, :, part])

    plus, cross, *_ = shapes = [each(angle) for each in _PATTERNS]
    size = value_of(bind(plus, held))
    circular = {"plus": plus / size, "cross": -1j * cross / size}
    if signal.kinds == [*circular] and all(map(fits, circular.values(), (0, 0), (0, 1))):
        return Inclination(held, circular, True)
    factors, shapes = {}, [each / value_of(bind(each, held)) for each in shapes]
    for part, kind in enumerate(signal.kinds):
        if (found := next((each for each in shapes if fits(each, part, part)), None)) is None:
            return None
        factors[kind] = found
    return Inclination(held, factors, False)


def shaped_by(
    name: str, reference: float, distance: Node, signal: Signal, network: Network, draws: Values
) -> str | None:
    """None if the signal depends on `name` only as 1 / `distance`; otherwise, what else it changes.

    That is an argument of a binary, or the empty string.
    """
    count = len(draws[name])
    arguments: list[tuple[str, Node]] = []

    def without_lal(node: Node, _: Node) -> Node:
        waveform = getattr(node.detail, "function", None)
        if not isinstance(waveform, Waveform) or waveform.approximant.in_python:
            return node
        arguments.extend(zip(waveform.names, node.args, strict=True))
        rng = np.random.default_rng(len(arguments))
        return constant(np.exp(7j * rng.random(node.shape)), *node.axes)

    trial = Trial(network, draws, min(count, _MANY))
    (scaled,) = rewrite([signal.unshifted(network, trial.grid) * distance], without_lal)
    for key, node in [*arguments, ("", signal.arrival(network))]:
        both = Interpreter([node, bind(node, {name: constant(reference)})])(draws, count)
        if not np.allclose(both[0], both[1], _EXACT * bool(key), 1e-9):
            return key
    held = {name: np.full(trial.count, reference)}
    return None if _agree(trial(scaled, **held), trial(scaled), _EXACT) else ""
