"""emcee: it starts itself, runs until its autocorrelation time has settled, and thins."""

from collections.abc import Callable
from functools import partial
from typing import Any

import emcee
import numpy as np
from scipy.optimize import brentq

from gwdsl.distributions.fitted import fit, seams, unfolded
from gwdsl.distributions.weights import effective_count, resample
from gwdsl.samplers.moves import propose, steer, walk
from gwdsl.samplers.protocol import Chain, Progress, Target, first_points
from gwdsl.samplers.settings import Emcee
from gwdsl.samplers.surrogate import Surrogate

_LENGTH = 50  # autocorrelation times, below which their estimate cannot be trusted
_BURN_IN = 5  # autocorrelation times
_SETTLED = 0.1
_MOST_STORED = 2**24  # numbers; past this, the chain is thinned as it grows


class _Move(emcee.moves.RedBlueMove):
    def __init__(self, move: Callable[[np.ndarray, np.ndarray], tuple]) -> None:
        super().__init__()
        self._move = move

    def get_proposal(self, half: np.ndarray, others: list[np.ndarray], _: object) -> tuple:
        return self._move(half, np.concatenate(others))


def _annealed(
    target: Target,
    count: int,
    surrogate: Surrogate | None,
    rng: np.random.Generator,
    progress: Progress,
) -> np.ndarray:
    """Points near the posterior, in all its modes: prior draws led through L^β as β goes to 1."""
    cube, values, _, _ = first_points(target, count, rng)
    if surrogate:
        surrogate.learn(cube, values)
    beta = 0.0
    while beta < 1:
        step, relative = 1 - beta, values - values.max()
        if effective_count(step * relative) < count / 2:

            def surplus(log_step: float, relative: np.ndarray = relative) -> float:
                return effective_count(np.exp(log_step) * relative) - count / 2

            step = np.exp(brentq(surplus, -720, np.log(step)))
        beta = min(1.0, beta + step) if step < 1 - beta else 1.0
        chosen = resample(np.exp(step * relative), count, rng)
        cube, values = cube[chosen], values[chosen]
        for half, other in np.arange(count).reshape(2, -1), np.arange(count).reshape(2, -1)[::-1]:
            starts, haste = (cube[half], values[half]), 2 if target.costly and beta < 1 else 1
            made = walk(
                target, *starts, cube[other], rng, beta=beta, surrogate=surrogate, haste=haste
            )
            cube[half], values[half] = made.points, made.log_likelihood
        progress("Finding the posterior", beta**0.25, f"temperature {1 / beta:.3g}")
    if surrogate:
        # A walker is held wherever the guess is far too low, so these points count many times.
        surrogate.learn(np.tile(cube, (8, 1)), np.tile(values, 8))
        surrogate.fit(cube, 1, -np.inf, effort=8)
    return cube


def _autocorrelation_time(chain: np.ndarray, values: np.ndarray, periodic: np.ndarray) -> float:
    """The longest, over coordinates and ln L, in stored steps; chain is (steps, walkers, size).

    Departures are taken from the mean of all walkers, not of each, so that walkers stuck in
    different places show as a long time (Goodman & Weare 2010; the window is Sokal's).
    """
    seam = seams(chain[-1], periodic)
    longest = 1.0
    for series in (*np.moveaxis(unfolded(chain, seam), 2, 0), values):
        spectrum = np.fft.rfft(series - series.mean(), 2 * len(series), axis=0)
        correlation = np.fft.irfft(np.mean(abs(spectrum) ** 2, axis=1))[: len(series)]
        if np.ptp(series) > 0:
            times = 2 * np.cumsum(correlation / correlation[0]) - 1
            within = np.arange(len(times)) < 5 * times
            longest = max(longest, times[-1] if within.all() else times[within.argmin()])
    return longest


def run_emcee(
    target: Target, settings: Emcee, rng: np.random.Generator, progress: Progress
) -> Chain:
    size, calls = len(target.periodic), 0
    walkers = max(settings.nwalkers or max(64 if target.costly else 128, 4 * size), 2 * size + 2)
    surrogate = Surrogate(target.periodic, rng) if target.costly else None
    cloud = _annealed(
        target, 2 * max(200 if surrogate else 1000, walkers), surrogate, rng, progress
    )

    def log_probability(cube: np.ndarray) -> np.ndarray:
        nonlocal calls
        inside, values = (abs(cube - 0.5) < 0.5).all(axis=1), np.full(len(cube), -np.inf)
        values[inside], calls = target.log_likelihood(cube[inside]), calls + int(inside.sum())
        return values

    density = fit(cloud, target.periodic, rng)
    step: Callable[..., Any] = partial(steer, surrogate=surrogate) if surrogate else propose
    move = _Move(partial(step, density=density, periodic=target.periodic, rng=rng))
    sampler = emcee.EnsembleSampler(walkers, size, log_probability, moves=move, vectorize=True)
    private = np.random.RandomState(rng.integers(2**32)).get_state()
    state = emcee.State(cloud[:walkers], random_state=private)

    chain, values, stride, steps, time = [], [], 1, 0, 0.0
    converged = False
    while not converged and steps < settings.max_steps:
        more = min(max(100, steps // 4), settings.max_steps - steps)
        states = sampler.sample(state, iterations=more, store=False, skip_initial_state_check=True)
        for state in states:
            steps += 1
            if steps % stride == 0:
                chain.append(state.coords.copy())
                values.append(state.log_prob.copy())
        if len(chain) * walkers * size > _MOST_STORED:
            chain, values, stride = chain[1::2], values[1::2], 2 * stride
        earlier = time
        time = stride * _autocorrelation_time(np.array(chain), np.array(values), target.periodic)
        spacing = stride * np.ceil(time / stride)  # of the steps that will be kept
        needed = max(
            _LENGTH * max(time, earlier), spacing * (_BURN_IN + settings.n_effective / walkers)
        )
        # A short chain makes the time too short, so only a rise shows that it has not settled.
        converged = steps >= needed and time < (1 + _SETTLED) * earlier
        progress(
            "Sampling", min(1, steps / needed), f"{steps} steps, autocorrelation time {time:.1f}"
        )

    burn_in = min(int(np.ceil(_BURN_IN * time / stride)), len(chain) // 2)
    thinning = int(np.ceil(time / stride))
    kept = slice(None, burn_in - 1 if burn_in else None, -thinning)
    cube = np.concatenate(chain[kept])
    problems = []
    if not converged:
        problems.append(
            f"after {steps} steps the autocorrelation time is at least {time:.0f}, and the run "
            f"needs {needed:.0f} steps or more; raise max_steps, or use dynesty"
        )
    diagnostics = {
        "nwalkers": walkers,
        "steps": steps,
        "autocorrelation_time": float(time),
        "burn_in": burn_in * stride,
        "thinning": thinning * stride,
        "likelihood_calls": calls,
    }
    log_likelihood, log_weights = np.concatenate(values[kept]), np.zeros(len(cube))
    return Chain(
        cube, log_likelihood, log_weights, len(cube), None, None, diagnostics, tuple(problems)
    )
