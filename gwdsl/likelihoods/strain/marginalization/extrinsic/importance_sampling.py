"""Importance sampling over the extrinsic samples, time and phase: L / Z_N = mean of `draws`.

A pilot run sets the number of draws and is then discarded, so that the estimate of L is unbiased.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gwdsl.graph.backends.llvm.tracing import WIDTH
from gwdsl.likelihoods.strain.marginalization import distance
from gwdsl.likelihoods.strain.marginalization.extrinsic import arrival_times, draws
from gwdsl.likelihoods.strain.marginalization.extrinsic.arrival_times import Arrivals, Delays
from gwdsl.likelihoods.strain.marginalization.extrinsic.draws import Requests, Setup
from gwdsl.likelihoods.strain.numerics import splitmix

_NEGLIGIBLE = 14.0
_NEAR_PEAK = 9.0  # in ln L below the best; lower points need less precision
_SAFEGUARD = 0.1  # of the target, kept for a point with a high score and a poor pilot run
_DRAWS_AT_ONCE = 2**13  # so that they stay in the cache


class Batch(NamedTuple):
    """A batch of waveforms."""

    z: np.ndarray  # (rows, detectors, harmonics, parts, times)
    forms: np.ndarray  # (rows, detectors, m' - m, parts, parts): G, summed over m
    scores: np.ndarray  # (rows, detectors, times)
    distances: np.ndarray  # panels of the distance's prior: for each row, or one for all
    keys: np.ndarray
    offsets: np.ndarray  # ln L with no signal, less that at the best training point


class Budget(NamedTuple):
    pilot: int  # draws in the pilot run
    target: float  # effective sample size
    best_ratio: float  # the highest ln(L / Z_N) among the training points
    best_score: float


class Estimates(NamedTuple):
    """For each row."""

    log_ratio: np.ndarray
    error: np.ndarray
    counts: np.ndarray  # of the draws
    scores: np.ndarray
    samples: np.ndarray  # that of one draw, chosen by its weight
    chosen: np.ndarray  # (draws.COLUMNS, rows): that draw


def integrate(
    rows: Batch, setup: Setup, delays: Delays, budget: Budget, uniforms: np.ndarray | None
) -> Estimates:
    """A draw is chosen only if there are `uniforms`, which are its quantiles among the weights."""
    arrivals, size = arrival_times.fit(rows.scores, delays), len(setup.log_weights) - WIDTH
    pilot = _estimates(rows, arrivals, setup, 1, np.full(len(rows.z), budget.pilot), None)
    # A high score with a poor pilot run may be a mode that the samples barely cover.
    floor = _SAFEGUARD * _relaxation(budget.best_score - pilot.scores - rows.offsets)
    drop = budget.best_ratio - pilot.log_ratio - rows.offsets
    needed = budget.target * np.fmax(_relaxation(drop), floor) * (pilot.error**2 * pilot.counts + 1)
    counts = np.minimum(np.fmax(needed, budget.pilot / 2), size)
    return _estimates(rows, arrivals, setup, 2, counts, uniforms)


def log_weights(rows: Batch, setup: Setup, delays: Delays) -> np.ndarray:
    """One draw of each sample, for each row: of shape (rows, samples)."""
    count, size = len(rows.z), len(setup.log_weights) - WIDTH
    requests = Requests(rows.keys, np.zeros(count, int), np.full(count, -(-size // WIDTH) * WIDTH))
    arrivals, found = arrival_times.fit(rows.scores, delays), np.empty((count, size))
    for some, table, _ in _drawn(rows, arrivals, setup, requests, np.inf):
        found[some] = table[draws.LOG_RATIO].reshape(-1, requests.counts[0])[:, :size]
    return found


def _relaxation(drop: np.ndarray) -> np.ndarray:
    return np.exp(-np.fmax(drop - _NEAR_PEAK, 0.0) / 4)


def _estimates(
    rows: Batch,
    arrivals: Arrivals,
    setup: Setup,
    stage: int,
    counts: np.ndarray,
    uniforms: np.ndarray | None,
) -> Estimates:
    size, counts = len(setup.log_weights) - WIDTH, np.ceil(counts / WIDTH).astype(int) * WIDTH
    keys = splitmix(rows.keys.view(np.uint64) + np.uint64(stage))
    requests = Requests(keys.view(np.int64), (splitmix(keys) % np.uint64(size)).astype(int), counts)
    (logs, errors), picks = np.empty((2, len(counts))), np.zeros(len(counts), int)
    chosen = np.zeros((draws.COLUMNS, len(counts)))
    for some, table, starts in _drawn(rows, arrivals, setup, requests, _NEGLIGIBLE):
        tops = np.maximum.reduceat(table[draws.LOG_RATIO], starts)
        falls = table[draws.LOG_RATIO] - np.repeat(tops, counts[some])
        weights = np.exp(np.fmax(falls, -200))
        sums, squares = (np.add.reduceat(each, starts) for each in (weights, weights * weights))
        logs[some] = tops + np.log(sums / counts[some])
        errors[some] = np.sqrt(
            np.where(tops > -np.inf, squares / sums**2, 1) - 0.999 / counts[some]
        )
        if uniforms is not None:
            cumulative = np.cumsum(weights)
            levels = (
                cumulative[starts] - weights[starts] + uniforms[some].clip(1e-9, 1 - 1e-9) * sums
            )
            picks[some] = (np.searchsorted(cumulative, levels) - starts).clip(0, counts[some] - 1)
            chosen[:, some] = table[:, starts + picks[some]]
    return Estimates(logs, errors, counts, arrivals.score, (requests.firsts + picks) % size, chosen)


def _drawn(
    rows: Batch, arrivals: Arrivals, setup: Setup, requests: Requests, depth: float
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """For a few rows at a time: those rows, their draws, and where each one's draws start."""
    ends, scratch = np.cumsum(requests.counts), np.empty((2 * len(setup.harmonics) + 1, WIDTH))
    cuts = np.r_[0, 1 + np.flatnonzero(np.diff(ends // _DRAWS_AT_ONCE)), len(ends)]
    for some in map(slice, cuts[:-1], cuts[1:]):
        own, asked = Arrivals(*(x[some] for x in arrivals)), Requests(*(x[some] for x in requests))
        table = np.empty((draws.COLUMNS, asked.counts.sum()))
        draws.draw(rows.z[some], rows.forms[some], own, asked, setup, table, scratch)
        starts = np.cumsum(asked.counts) - asked.counts
        if np.isnan(table[draws.LOG_RATIO]).any():
            priors = rows.distances[some] if len(rows.distances) > 1 else rows.distances
            _integrate_distances(table, starts, priors, setup.bessel, depth)
        yield some, table, starts


def _integrate_distances(
    table: np.ndarray, starts: np.ndarray, priors: np.ndarray, bessel: bool, depth: float
) -> None:
    """Where the table does not apply; unless a draw's upper bound lies `depth` below the best."""
    ratios = table[draws.LOG_RATIO]
    left = np.flatnonzero(np.isnan(ratios))
    owners, (logs, real, imag, norms) = (
        np.searchsorted(starts, left, "right") - 1,
        (table[each, left] for each in (draws.LOG_WEIGHT, draws.REAL, draws.IMAG, draws.NORM)),
    )
    m = (np.sqrt(real * real + imag * imag) if bessel else real) / (rho := np.sqrt(norms))
    bounds, ratios[left] = logs + np.maximum(m, 0) ** 2 / 2, -np.inf
    highest = np.full(len(starts), -np.inf)
    np.fmax.at(highest, owners, bounds)
    likely = bounds >= highest[owners] - 2
    for group in (likely, ~likely):
        i = np.flatnonzero(group & (bounds > np.maximum.reduceat(ratios, starts)[owners] - depth))
        ratios[left[i]] = logs[i] + distance.log_ratios(m[i], rho[i], bessel, priors, owners[i])
