"""Nested sampling with dynesty, whose new live points are made in batches by MCMC."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import dynesty
import numpy as np
from dynesty.internal_samplers import InternalSampler, SamplerReturn

from gwdsl.distributions.weights import effective_count
from gwdsl.parallel.journal import Fields, Journal
from gwdsl.samplers.moves import walk
from gwdsl.samplers.protocol import Chain, Progress, Target, first_points
from gwdsl.samplers.surrogate import Surrogate

_BATCHES = 5  # for each nlive points; about a tenth of each batch then falls below the threshold
_HISTORY = 8000
_MAX_UNMIXED = 0.02  # of the batches
_TRACED = 1500  # points

_Batch = tuple[np.ndarray, np.ndarray, int]  # points, their ln L, and the calls that they took


class _Batched(InternalSampler):
    """dynesty prepares a queue of points, then samples each: here all are made when prepared."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        # A function, since dynesty rebuilds this object from its keywords and then copies it.
        self.refill: Callable[[Any, float], _Batch] = keywords["refill"]

    def prepare_sampler(self, loglstar: float, nested_sampler: Any, **_: Any) -> list[Any]:
        points, values, all_calls = self.refill(nested_sampler, loglstar)
        calls = np.diff(np.linspace(0, all_calls, len(points) + 1).astype(int))
        return [
            SamplerReturn(point, point, value, int(count), [], None, None)
            for point, value, count in zip(points, values, calls, strict=True)
        ]

    @staticmethod
    def sample(finished: Any) -> Any:
        return finished


@dataclass
class _SerialPool:
    size: int
    map: Callable[..., Any] = map


@dataclass
class _Tally(Fields):
    visited: np.ndarray
    batches: int = 0
    steps: int = 0
    unmixed: int = 0
    calls: int = 0


def run_dynesty(
    target: Target,
    rng: np.random.Generator,
    progress: Progress,
    journal: Journal,
    nlive: int | None,
    dlogz: float | None,
    walks: int,
    pilot: bool,
) -> Chain:
    """A `pilot` run only maps the posterior, with fewer live points and shorter walks."""
    size = len(target.periodic)
    nlive = nlive or max(300 if pilot else 500 if target.costly else 1000, 10 * size)
    dlogz = dlogz or (1.5 if pilot else 0.1)
    start = partial(first_points, target, nlive, rng)
    cube, values, log_fraction, variance = journal.once("first points", start, rng.bit_generator)
    tally, queue = _Tally(np.empty((0, size + 1)), calls=nlive), nlive // (_BATCHES - 2 * pilot)
    surrogate = Surrogate(target.periodic, rng) if target.costly else None
    if surrogate:
        surrogate.learn(cube, values)

    advance = partial(walk, target, min_steps=walks // (1 + 2 * pilot), speedup=4 if pilot else 1)

    def refill(sampler: Any, threshold: float) -> _Batch:
        # dynesty's own state follows from its batches: what it draws from `rng` goes unused.
        changed = rng.bit_generator, tally, surrogate
        return journal.once("batch", lambda: batch(sampler, threshold), *changed)

    def batch(sampler: Any, threshold: float) -> _Batch:
        above = rng.permutation(np.flatnonzero(sampler.live_logl > threshold))
        starts = np.resize(above, queue)
        ensemble = sampler.live_u[above[queue:]] if len(above) > 2 * queue else sampler.live_u
        # Earlier chains passed through many more points that are still above the threshold.
        earlier = tally.visited[tally.visited[:, -1] > threshold][-min(1000 * size, _HISTORY) :]
        ensemble = np.concatenate([ensemble, earlier[:, :-1]])
        chains = sampler.live_u[starts], sampler.live_logl[starts], ensemble
        made = advance(*chains, rng, floor=threshold, surrogate=surrogate)
        tally.visited = np.concatenate([earlier, made.visited])
        tally.batches += 1
        tally.steps += made.steps
        tally.calls += made.calls
        tally.unmixed += not made.mixed
        return made.points, made.log_likelihood, made.calls

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*plateau")
        sampler = dynesty.NestedSampler(
            _never_called,
            _never_called,
            size,
            nlive=nlive,
            bound="none",
            sample=_Batched(refill=refill),
            live_points=(cube, cube.copy(), values),
            pool=_SerialPool(queue),
            queue_size=queue,
            rstate=rng,
        )
        sampler.update_bound_if_needed(-np.inf, force=True)  # or dynesty makes the first queue
        sampler.ncall, widest = nlive, 0.0
        for count, state in enumerate(sampler.sample(dlogz=dlogz, save_bounds=False)):
            if count % queue == 0:
                left = np.log(min(max(state.delta_logz, dlogz), 1e4) / dlogz)
                widest = max(widest, left)
                detail = f"dlogz {min(state.delta_logz, 9999):.3g}, {tally.calls:,} calls"
                stage = "Exploring" if pilot else "Sampling"
                progress(stage, 1 - left / widest if widest else 1, detail)
        for _ in sampler.add_live_points():
            pass
    results = sampler.results

    problems = []
    if tally.unmixed > _MAX_UNMIXED * tally.batches:
        problems.append(
            f"in {tally.unmixed} of {tally.batches} batches the new points stayed close to "
            "their starts, so the evidence and the weights of separate modes may be wrong; "
            "raise nlive and walks, and compare seeds"
        )
    diagnostics = {
        "nlive": nlive,
        "iterations": int(results.niter),
        "likelihood_calls": tally.calls,
        "information": float(results.information[-1]),
    }
    if not pilot:
        diagnostics["mean_steps"] = tally.steps / max(tally.batches, 1)
        diagnostics["unmixed_batches"] = tally.unmixed
        diagnostics["share_with_likelihood"] = float(np.exp(log_fraction))
    samples = results.samples_u, results.logl, results.logwt, effective_count(results.logwt)
    evidence = float(results.logz[-1] + log_fraction)
    error = float(np.sqrt(np.nan_to_num(results.logzerr[-1]) ** 2 + variance))
    return Chain(*samples, evidence, error, diagnostics, tuple(problems), _trace(results))


def _trace(results: Any) -> dict[str, np.ndarray]:
    rows = slice(None, None, -(-len(results.logl) // _TRACED))
    return {
        "log_volume": results.logvol[rows],
        "log_likelihood": results.logl[rows],
        "log_weight": results.logwt[rows],
        "cube": results.samples_u[rows],
    }


def _never_called(point: np.ndarray) -> None:
    raise AssertionError("dynesty must get all its points in batches")
