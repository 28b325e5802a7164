"""Find the reference waveform, and other good fits on which relative binning is tested."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gwdsl.distributions.prior import Prior, Values
from gwdsl.errors import RunError
from gwdsl.graph.backends.interpreter import Interpreter, rows_of
from gwdsl.graph.nodes import Node, call, constant
from gwdsl.graph.passes.rewriting import optimize
from gwdsl.likelihoods.strain.marginalization.symmetries import has_higher_modes, split_of
from gwdsl.likelihoods.strain.model.expansion import Expansion
from gwdsl.likelihoods.strain.model.inner_products import FullGrid, Window
from gwdsl.likelihoods.strain.model.network import Network
from gwdsl.likelihoods.strain.model.signal import Signal
from gwdsl.likelihoods.strain.model.whittle import Whittle
from gwdsl.likelihoods.strain.relative_binning.accuracy import SplineNodes, TestPoints, find_nodes
from gwdsl.likelihoods.strain.relative_binning.summary_data import heterodyne
from gwdsl.parallel.batches import Batches, Rows
from gwdsl.physics.waveforms import ALIGNED, COMMON, PRECESSING, approximant

_POPULATION, _MAX_GENERATIONS = 40, 150
_DRAWS_PER_NODE = 12  # since a prior that needs more nodes holds more distinct waveforms
_MIN_DRAWS, _MAX_DRAWS = 600, 30_000
_GLITCH_DRAWS = 2000
_DEPTH = 25.0  # in ln L below the best fit, which bounds the posterior
_KEPT = 48
_ROUGH, _ROUGHER = 0.007, 0.02  # the |δh| / |h| allowed in the search; and with higher modes
_DOMINANT_MODE = "IMRPhenomXAS"
_MANY_NODES = 150


@dataclass(frozen=True)
class BestFits:
    """Points where the posterior may be, the best first."""

    values: Values
    cube: Values  # their places in the prior's unit cube
    scores: np.ndarray  # Σ_k max_t |z_k(t)|² / 2⟨h_k, h_k⟩, which bounds ln L / Z_N from above

    @property
    def snr(self) -> float:
        return float(np.sqrt(2 * max(self.scores[0], 0)))


def search(
    signal: Signal, whittle: Whittle, window: Window, prior: Prior, batches: Batches
) -> BestFits:
    """Maximize the score, which depends only on the waveform's shape, over the whole prior."""
    rng = np.random.default_rng(0)
    whittle, held = _without_glitches(whittle, signal, prior, batches, rng)
    higher_modes = _has_higher_modes(signal, whittle.network, prior)
    scorer = partial(_search_scorer, whittle, window, prior, batches, rng)
    score, draws = scorer(signal, _ROUGHER if higher_modes else _ROUGH)
    if higher_modes and (plain := _dominant_mode(signal)):
        # It has the same peaks, needs fewer draws to find them, and is ten times as fast.
        first_score, draws = scorer(plain, _ROUGH)
        cube = prior.draw_cube(draws + _MIN_DRAWS, rng)
        best = np.argsort(-first_score(cube), kind="stable")[: _MIN_DRAWS // 3]
        cube = np.r_[cube[best], prior.draw_cube(_MIN_DRAWS // 2, rng)]
    else:
        cube = prior.draw_cube(draws, rng)
    cube, scores = _evolve(score, cube if prior.columns else cube[:1], rng)
    # Keep points evenly spaced in ln L, so that those at the peak do not crowd out the tails.
    order = np.argsort(-scores, kind="stable")
    drops = scores.max() - scores[order]
    levels = np.linspace(0, drops[drops <= _DEPTH][-1], _KEPT)
    chosen = order[np.unique(np.searchsorted(drops, levels).clip(max=len(drops) - 1))]
    cube = np.where(np.isnan(held), cube[chosen], held)
    return BestFits(prior.transform(cube)[0], prior.split(cube), scores[chosen])


def _has_higher_modes(signal: Signal, network: Network, prior: Prior) -> bool:
    """Or precession, which mixes the modes."""
    draws = prior.draw(4, np.random.default_rng(0))
    return any(
        "tilt_1" in each.arguments or has_higher_modes(each, network, draws)
        for each in signal.binaries
    )


def _dominant_mode(signal: Signal) -> Signal | None:
    """With aligned spins and the (2, 2) mode alone, if it is that of two black holes."""
    binary, usual = signal.only_binary, {*COMMON, *ALIGNED, *PRECESSING}
    if not binary or binary.approximant.in_python or not usual.issuperset(binary.arguments):
        return None
    arguments = {name: binary.arguments[name] for name in COMMON}
    arguments |= {f"chi_{body}": binary.aligned_spin(body) for body in (1, 2)}
    plain = replace(binary, approximant=approximant(_DOMINANT_MODE), arguments=arguments, split=())
    return signal.with_binary(plain)


def _search_scorer(
    whittle: Whittle,
    window: Window,
    prior: Prior,
    batches: Batches,
    rng: np.random.Generator,
    signal: Signal,
    error: float,
) -> tuple[Callable[[np.ndarray], np.ndarray], int]:
    """The score of points in the cube, and the number of draws that would cover the prior."""
    whole, network = Expansion(signal, whittle.network), whittle.network
    expansion, nodes = best_nodes(whole, whittle, _spanning_prior(whole, prior, error, rng))
    # |z| changes no faster than the band is wide, and little of the power lies above 512 Hz.
    length = int(2 * min(len(network.grid.bins), 1024 * network.duration))
    if nodes:
        summary = heterodyne(expansion, whittle, nodes.references, nodes.grid, window, length)
        both = [summary.rough_series(), summary.gram()]
    else:
        plain, axis = FullGrid(expansion, whittle, window, length), network.array.axis
        start = constant(np.full(axis.size, window[0] - plain.step), axis)
        both = [plain.series(start, int(np.ptp(window) / plain.step) + 4), plain.gram()]
    wanted = _DRAWS_PER_NODE * len(nodes.grid.bins) if nodes else 0
    draws = int(np.clip(wanted, _MIN_DRAWS, _MAX_DRAWS)) if prior.columns else 1
    return _scorer(call(_score, both), prior, batches), draws


def _without_glitches(
    whittle: Whittle, signal: Signal, prior: Prior, batches: Batches, rng: np.random.Generator
) -> tuple[Whittle, np.ndarray]:
    """Plain Gaussian noise, from which the glitches that fit best are taken out.

    With it comes their point in the unit cube, which has NaN for all other parameters.
    """
    network, held = whittle.network, np.full(len(prior.columns), np.nan)
    data, plain = network.data, Whittle(replace(network, gates={}), glitches=whittle.glitches)
    if plain.glitches:
        score = _scorer(plain.noise, prior, batches)
        cube, scores = _evolve(score, prior.draw_cube(_GLITCH_DRAWS, rng), rng)
        best, own = cube[scores.argmax()], plain.inputs - signal.inputs
        ((data,),) = Interpreter([plain.data])(prior.transform(best[None])[0], 1)
        held = np.where([p.name in own for p in prior.parameters for _ in p.columns], best, held)
    return Whittle(replace(network, data=data, gates={})), held


def _scorer(score: Node, prior: Prior, batches: Batches) -> Callable[[np.ndarray], np.ndarray]:
    shared = Interpreter(optimize([score])), prior
    return lambda cube: batches(_scored, shared, {"": cube}, len(cube))[""]


def best_nodes(
    expansion: Expansion, whittle: Whittle, points: TestPoints
) -> tuple[Expansion, SplineNodes | None]:
    """Higher modes beat against the main one, so a long signal is better taken mode by mode."""
    nodes, signal = find_nodes(expansion, whittle, points), expansion.signal
    many = not nodes or len(nodes.grid.bins) > _MANY_NODES
    if many and expansion.harmonics.size == 1 and (binary := signal.only_binary):
        split = split_of(signal, expansion.network, points.values)
        by_mode = replace(expansion, signal=signal.with_binary(replace(binary, split=split)))
        apart = find_nodes(by_mode, whittle, points) if split else None
        if apart and (not nodes or 2 * len(apart.grid.bins) < len(nodes.grid.bins)):
            return by_mode, apart
    return expansion, nodes


def _spanning_prior(
    expansion: Expansion, prior: Prior, error: float, rng: np.random.Generator
) -> TestPoints:
    """Prior draws that span the chirp masses, the median first."""
    count = _MIN_DRAWS
    values = prior.draw(count, rng)
    masses = [each.chirp_mass for each in expansion.signal.binaries] or [constant(0.0)]
    order = np.argsort(Interpreter(masses[:1])(values, count)[0])
    rows = order[np.r_[count // 2, np.linspace(0, count - 1, 14).astype(int)]]
    return TestPoints(rows_of(values, rows), np.full(len(rows), error), 1)


def _scored(shared: tuple[Interpreter, Prior], cube: Rows, count: int) -> Rows:
    score, prior = shared
    (values, allowed), scores = prior.transform(cube[""]), np.full(count, -np.inf)
    if allowed.any():
        (scores[allowed],) = score(rows_of(values, allowed), int(allowed.sum()))
    return {"": scores}


def _evolve(
    score: Callable[[np.ndarray], np.ndarray], first: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Differential evolution (Storn & Price 1997): every point tried, and its score."""
    tried, scored = [first], [score(first)]
    if not np.isfinite(scored[0]).any():
        raise RunError("the signal is not finite at any point drawn from the prior")
    fittest = np.argsort(-scored[0])[:_POPULATION]
    cube, scores = first[fittest], scored[0][fittest]
    for generation in range(_MAX_GENERATIONS if first.size else 0):
        if generation >= 10 and scores.max() - np.median(scores) < 1:
            break
        a, b = cube[rng.integers(len(cube), size=(2, len(cube)))]
        leaders = cube[rng.choice(np.argsort(-scores)[: _POPULATION // 4], len(cube))]
        trial = cube + rng.uniform(0.4, 1, (len(cube), 1)) * (leaders - cube + a - b)
        trial = np.where(abs(trial - 0.5) < 0.5, trial, (cube + (trial > 0.5)) / 2)
        tried.append(trial)
        scored.append(score(trial))
        better = scored[-1] > scores
        cube, scores = np.where(better[:, None], trial, cube), np.maximum(scored[-1], scores)
    return np.concatenate(tried), np.concatenate(scored)


def _score(z: np.ndarray, gram: np.ndarray) -> np.ndarray:
    z, norms = z.sum(axis=(2, 3)), gram.real.sum(axis=(2, 3, 4, 5))
    power = z.real**2 + z.imag**2
    peak = power[..., 1:-1].argmax(axis=2, keepdims=True)
    a, b, c = (np.take_along_axis(power, peak + i, axis=2)[..., 0] for i in range(3))
    between = np.where(b > np.maximum(a, c), (c - a) ** 2 / (8 * (2 * b - a - c) + 1e-300), 0)
    return np.nan_to_num(np.sum((b + between) / np.maximum(norms, 1e-300), axis=1) / 2, nan=-np.inf)
