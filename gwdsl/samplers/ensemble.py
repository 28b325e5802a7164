"""Ensemble MCMC with emcee: started by tempering, run until its autocorrelation time settles."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import emcee
import numpy as np
from scipy.optimize import brentq

from gwdsl.distributions.fitted import fit, probit, seams
from gwdsl.distributions.weights import effective_count, resample
from gwdsl.parallel.journal import Fields, Journal
from gwdsl.samplers.moves import Proposal, walk
from gwdsl.samplers.protocol import Chain, Progress, Target, first_points
from gwdsl.samplers.surrogate import Surrogate

_LENGTH = 50  # autocorrelation times, below which their estimate cannot be trusted
_BURN_IN = 5  # autocorrelation times
_SETTLED = 0.1  # the relative rise in the autocorrelation time below which it has converged
_MOST_STORED = 2**24  # numbers; beyond this, the chain is thinned as it grows
_SEGMENT = 25  # steps between entries in the journal
_TRACED = 400, 16  # steps and walkers


class _Move(emcee.moves.RedBlueMove):
    def __init__(self, proposal: Proposal) -> None:
        super().__init__()
        self._proposal = proposal

    def get_proposal(self, half: np.ndarray, others: list[np.ndarray], _: object) -> tuple:
        return self._proposal(half, np.concatenate(others))


def _annealed(
    target: Target,
    count: int,
    surrogate: Surrogate | None,
    rng: np.random.Generator,
    progress: Progress,
    journal: Journal,
) -> np.ndarray:
    """Points in all the posterior's modes, by sequential Monte Carlo through L^β as β → 1."""

    def cooled(cube: np.ndarray, values: np.ndarray, beta: float) -> tuple:
        """The points and their ln L at the next inverse temperature; and that β."""
        step, relative = _tempering_step(values, 1 - beta), values - values.max()
        beta = min(1.0, beta + step) if step < 1 - beta else 1.0
        chosen = resample(np.exp(step * relative), count, rng)
        cube, values, halves = cube[chosen], values[chosen], np.arange(count).reshape(2, -1)
        speedup = 2 if target.costly and beta < 1 else 1
        for half, other in halves, halves[::-1]:
            points = cube[half], values[half], cube[other]
            made = walk(target, *points, rng, beta=beta, surrogate=surrogate, speedup=speedup)
            cube[half], values[half] = made.points, made.log_likelihood
        return cube, values, beta

    cube, values, _, _ = first_points(target, count, rng)
    if surrogate:
        surrogate.learn(cube, values)
    beta = 0.0
    while beta < 1:
        cool = partial(cooled, cube, values, beta)
        cube, values, beta = journal.once("temperature", cool, rng.bit_generator, surrogate)
        progress("Finding the posterior", beta**0.25, f"temperature {1 / beta:.3g}")
    if surrogate:
        # A walker sticks wherever the surrogate is far too low, so these points count many times.
        surrogate.learn(np.tile(cube, (8, 1)), np.tile(values, 8))
        surrogate.fit(cube, 1, -np.inf, effort=8)
    return cube


def _tempering_step(values: np.ndarray, limit: float) -> float:
    """The rise in β, up to `limit`, that halves the effective sample size, given each ln L."""
    relative, half = values - values.max(), len(values) / 2
    if effective_count(limit * relative) >= half:
        return limit
    root = brentq(lambda x: effective_count(np.exp(x) * relative) - half, -720, np.log(limit))
    return np.exp(root)


def _autocorrelation_time(chain: np.ndarray, values: np.ndarray, periodic: np.ndarray) -> float:
    """The longest, over coordinates and ln L, in stored steps; chain is (steps, walkers, size).

    Departures are taken from the mean of all walkers, not of each, so that walkers stuck in
    different places show as a long time (Goodman & Weare 2010; the window is Sokal's).
    """
    seam = seams(chain[-1], periodic)
    longest = 1.0
    for series in (*np.moveaxis(probit(chain, seam), 2, 0), values):
        spectrum = np.fft.rfft(series - series.mean(), 2 * len(series), axis=0)
        correlation = np.fft.irfft(np.mean(abs(spectrum) ** 2, axis=1))[: len(series)]
        if np.ptp(series) > 0:
            times = 2 * np.cumsum(correlation / correlation[0]) - 1
            within = np.arange(len(times)) < 5 * times
            longest = max(longest, times[-1] if within.all() else times[within.argmin()])
    return longest


@dataclass
class _Walkers(Fields):
    """The walkers' state and history. Checkpoints store these attributes by name."""

    cube: np.ndarray
    log_likelihood: np.ndarray | None
    random_state: Any  # emcee's own
    path: tuple[np.ndarray, ...] = ()  # pieces of (stored steps, walkers, coordinates and ln L)
    stride: int = 1  # of the stored steps
    steps: int = 0
    calls: int = 0
    due: int = 100  # the step at which convergence is next tested
    time: float = 0.0  # of autocorrelation, in steps
    needed: float = np.inf  # steps
    converged: bool = False

    def advance(self, sampler: Any, steps: int) -> None:
        state = emcee.State(self.cube, self.log_likelihood, random_state=self.random_state)
        states = sampler.sample(state, iterations=steps, store=False, skip_initial_state_check=True)
        stored = []
        for state in states:
            self.steps += 1
            if self.steps % self.stride == 0:
                stored.append(np.column_stack([state.coords, state.log_prob]))
        self.cube, self.log_likelihood, self.random_state = state
        self.path += (np.array(stored),) if stored else ()

    def test_convergence(self, periodic: np.ndarray, goal: int) -> None:
        path = np.concatenate(self.path)
        if path[..., :-1].size > _MOST_STORED:
            path, self.stride = path[1::2].copy(), 2 * self.stride
        earlier, self.path = self.time, (path,)
        self.time = self.stride * _autocorrelation_time(path[..., :-1], path[..., -1], periodic)
        spacing = self.stride * np.ceil(self.time / self.stride)  # of the steps that will be kept
        sampled = spacing * (_BURN_IN + goal / len(self.cube))
        self.needed = max(_LENGTH * max(self.time, earlier), sampled)
        # A short chain underestimates the time, so only a rise shows that it has not settled.
        self.converged = bool(self.steps >= self.needed and self.time < (1 + _SETTLED) * earlier)
        self.due = self.steps + max(100, self.steps // 4)


def run_emcee(
    target: Target,
    rng: np.random.Generator,
    progress: Progress,
    journal: Journal,
    nwalkers: int | None,
    n_effective: int,
    max_steps: int,
) -> Chain:
    size = len(target.periodic)
    count = max(nwalkers or max(64 if target.costly else 128, 4 * size), 2 * size + 2)
    surrogate = Surrogate(target.periodic, rng) if target.costly else None
    particles = 2 * max(200 if surrogate else 1000, count)
    anneal = partial(_annealed, target, particles, surrogate, rng, progress, journal)
    cloud = journal.once("annealing", anneal, rng.bit_generator, surrogate)

    def log_probability(cube: np.ndarray) -> np.ndarray:
        inside, values = (abs(cube - 0.5) < 0.5).all(axis=1), np.full(len(cube), -np.inf)
        values[inside] = target.log_likelihood(cube[inside])
        walkers.calls += int(inside.sum())
        return values

    move = _Move(Proposal(fit(cloud, target.periodic, rng), target.periodic, rng, surrogate))
    sampler = emcee.EnsembleSampler(count, size, log_probability, moves=move, vectorize=True)
    sampler.log_prob_fn = log_probability  # emcee's wrapper prints whatever passes through it
    walkers = _Walkers(cloud[:count], None, np.random.RandomState(rng.integers(2**32)).get_state())

    def segment() -> bool:
        """Advance to the next checkpoint, and return whether the run has finished."""
        due = min(walkers.due, max_steps)
        walkers.advance(sampler, min(_SEGMENT, due - walkers.steps))
        if walkers.steps == due:
            walkers.test_convergence(target.periodic, n_effective)
        detail = f"{walkers.steps} steps"
        detail += f", autocorrelation time {walkers.time:.1f}" if walkers.time else ""
        progress("Sampling", min(1, walkers.steps / walkers.needed), detail)
        return walkers.converged or walkers.steps == max_steps

    while not journal.once("leg", segment, rng.bit_generator, walkers):
        pass
    return _thinned(walkers)


def _thinned(walkers: _Walkers) -> Chain:
    (path,), time, stride = walkers.path, walkers.time, walkers.stride
    burn_in = min(int(np.ceil(_BURN_IN * time / stride)), len(path) // 2)
    thinning = int(np.ceil(time / stride))
    kept = np.concatenate(path[: burn_in - 1 if burn_in else None : -thinning])
    problems = []
    if not walkers.converged:
        problems.append(
            f"after {walkers.steps} steps the autocorrelation time is at least {time:.0f}, and the "
            f"run needs {walkers.needed:.0f} steps or more; raise max_steps, or use dynesty"
        )
    diagnostics = {
        "nwalkers": len(walkers.cube),
        "steps": walkers.steps,
        "autocorrelation_time": float(time),
        "burn_in": burn_in * stride,
        "thinning": thinning * stride,
        "likelihood_calls": walkers.calls,
    }
    rows = np.arange(0, len(path), -(-len(path) // _TRACED[0]))
    shown = path[rows, : _TRACED[1]]
    trace = {"step": (rows + 1) * stride, "log_likelihood": shown[..., -1], "cube": shown[..., :-1]}
    arrays = kept[:, :-1].copy(), kept[:, -1].copy(), np.zeros(len(kept))
    return Chain(*arrays, len(kept), None, None, diagnostics, tuple(problems), trace)
