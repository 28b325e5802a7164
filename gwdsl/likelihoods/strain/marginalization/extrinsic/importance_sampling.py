"""Importance sampling over the extrinsic samples, the time and the phase, compiled.

    L / Z_N = mean of w × [π(t) / q(t)] × [π(φ) / q(φ)] × (distance-marginalized likelihood ratio),

where w is an extrinsic sample's weight. A pilot run sets the number of draws and is then discarded,
so that the estimate of L is unbiased. Every random number is determined by a row's key.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from gwdsl.graph.backends.jit import helper, kernel
from gwdsl.likelihoods.strain.marginalization import distance
from gwdsl.likelihoods.strain.marginalization.extrinsic import arrival_times as proposal
from gwdsl.likelihoods.strain.marginalization.tabulated_prior import HIGH, LOW
from gwdsl.likelihoods.strain.numerics import lagrange_weights, log_prior, position_in, uniform

# The columns of a result, and of each draw.
LOG_RATIO, ERROR, DRAWS, SCORE = 0, 1, 2, 3
SAMPLE, TIME, PHASE, REAL, IMAG, NORM, COLUMNS = 4, 5, 6, 7, 8, 9, 10

_FROM_PRIOR = 0.15  # the fraction of the times, and of the phases, drawn from their priors
_NEGLIGIBLE = 14.0
_NEAR_PEAK = 9.0  # in ln L below the best; lower points need less precision
_SAFEGUARD = 0.1  # of the target, kept for a point with a high score and a poor pilot run
_NUMBERS = 8  # random numbers per draw


class PriorSampler(NamedTuple):
    """A piecewise-constant proposal for a prior; without panels if it is not marginalized."""

    panels: np.ndarray
    lows: np.ndarray
    cdf: np.ndarray  # at the start of each panel, and then one


class Setup(NamedTuple):
    coefficients: np.ndarray  # of the extrinsic samples
    delays: np.ndarray  # in steps
    log_weights: np.ndarray
    timing: proposal.Delays
    times: PriorSampler  # in steps from the start of the series
    fixed_time: float
    phases: PriorSampler
    bessel: bool  # whether the phase is integrated in closed form
    lowest: int  # harmonic
    table: np.ndarray  # of the distance marginalization


class Budget(NamedTuple):
    pilot: int  # draws in the pilot run
    target: float  # effective sample size
    best_ratio: float  # the highest ln(L / Z_N) among the training points
    best_score: float


class Scratch(NamedTuple):
    arrivals: proposal.Arrivals
    z: np.ndarray  # (harmonics,)
    norms: np.ndarray  # the terms of ρ², by their difference of harmonics
    draws: np.ndarray  # (samples, COLUMNS)


@helper
def _from_prior(prior: PriorSampler, u: float, v: float) -> float:
    panel = position_in(prior.cdf, len(prior.lows), u)
    return prior.panels[panel, LOW] + v * (prior.panels[panel, HIGH] - prior.panels[panel, LOW])


@helper
def _densities(prior: PriorSampler, x: float) -> tuple[float, float]:
    """ln π(x), and the density of `_from_prior`."""
    panel = position_in(prior.lows, len(prior.lows), x)
    low, high = prior.panels[panel, LOW], prior.panels[panel, HIGH]
    if not low <= x <= high:
        return -np.inf, 1.0
    mass = prior.cdf[panel + 1] - prior.cdf[panel]
    return log_prior(prior.panels, panel, x), mass / (high - low)


@helper
def _project(
    z: np.ndarray, forms: np.ndarray, setup: Setup, sample: int, t: float, out: Scratch
) -> None:
    """The network's z_m, and the terms of its ρ², for one extrinsic sample and time."""
    detectors, harmonics, parts = z.shape[:3]
    for m in range(harmonics):
        out.z[m] = out.norms[m] = 0
    for k in range(detectors):
        arrival = t + setup.delays[sample, k]
        cell = int(arrival)
        weights = lagrange_weights(arrival - cell)
        for p in range(parts):
            factor = setup.coefficients[sample, k, p]
            for m in range(harmonics):
                real = imag = 0.0
                for tap in range(8):
                    value = z[k, m, p, cell - 3 + tap]
                    real, imag = real + weights[tap] * value.real, imag + weights[tap] * value.imag
                out.z[m] += factor * complex(real, imag)
            for m in range(harmonics):
                image = 0j
                for q in range(parts):
                    image += forms[k, m, p, q] * setup.coefficients[sample, k, q]
                out.norms[m] += factor.conjugate() * image


@helper
def _at_phase(scratch: Scratch, lowest: int, phase: float) -> tuple[complex, float, float, float]:
    """z and ρ² at a phase, and the derivatives of Re z and ρ² with respect to it."""
    turn = cmath.rect(1.0, phase)
    first = turn if lowest == 1 else cmath.rect(1.0, lowest * phase)
    z, norm, slope, growth, power = 0j, -scratch.norms[0].real, 0.0, 0.0, 1 + 0j
    for m in range(len(scratch.z)):
        term, cross = scratch.z[m] * first * power, 2 * scratch.norms[m] * power
        z, slope = z + term, slope - (lowest + m) * term.imag
        norm, growth = norm + cross.real, growth - m * cross.imag
        power *= turn
    return z, norm, slope, growth


@helper
def _draw_phase(setup: Setup, scratch: Scratch, key: int, number: int) -> tuple[float, float]:
    """Draw a phase from a wrapped Cauchy at a peak of the main harmonic; and give ln(π / q)."""
    main = min(1, len(scratch.z) - 1)
    order, low = setup.lowest + main, setup.phases.lows[0]
    period = 2 * math.pi / abs(order)
    peaks = abs(order) * math.ceil((setup.phases.panels[-1, HIGH] - low) / (2 * math.pi))
    first = -cmath.phase(scratch.z[main]) / order
    u, v = uniform(key, number + 1), uniform(key, number + 2)
    of_prior, phase, peak = uniform(key, number) < _FROM_PRIOR, 0.0, int(u * peaks)
    if of_prior:
        phase = _from_prior(setup.phases, u, v)
        peak = math.floor((phase - first) / period + 0.5)
    middle = first + peak * period
    z, norm, slope, growth = _at_phase(scratch, setup.lowest, middle)
    amplitude = max(z.real, 0.0) / max(norm, 1e-300)
    kappa = amplitude * abs(scratch.z[main]) + 1e-9
    # One step of Newton's method, since the other harmonics move the peak.
    shift = amplitude * (slope - amplitude * growth / 2) / (kappa * order**2)
    shift, width = max(-period / 8, min(shift, period / 8)), min(1.0, 0.45 / math.sqrt(kappa))
    if of_prior:
        tangent = math.tan((phase - middle - shift) * math.pi / period)
    else:
        tangent = width * math.tan(math.pi * (v - 0.5))
        offset = (shift / period + math.atan(tangent) / math.pi + 0.5) % 1 - 0.5
        phase = low + (middle + offset * period - low) % (peaks * period)
    q_peak = width * (1 + tangent**2) / (width**2 + tangent**2) / (peaks * period)
    log_density, q_prior = _densities(setup.phases, phase)
    return phase, log_density - math.log(_FROM_PRIOR * q_prior + (1 - _FROM_PRIOR) * q_peak)


@helper
def _estimate(
    z: np.ndarray,
    forms: np.ndarray,
    distances: np.ndarray,
    setup: Setup,
    scratch: Scratch,
    timing: tuple[int, int, int, float],
    key: int,
    first: int,
    count: int,
    depth: float,
) -> tuple[float, float]:
    """Fill `scratch.draws`, from sample `first` on. Return ln(mean) and the effective size.

    A draw is skipped if its upper bound lies `depth` below the best so far.
    """
    anchor, split, pieces, _ = timing
    top, mix = -np.inf, _FROM_PRIOR if pieces else 1.0
    for i in range(count):
        sample, number, out = (first + i) % len(setup.log_weights), _NUMBERS * i, scratch.draws[i]
        log_weight, t, phase = setup.log_weights[sample], setup.fixed_time, 0.0
        out[LOG_RATIO] = -np.inf
        if len(setup.times.lows):
            u, v = uniform(key, number), uniform(key, number + 1)
            delay = setup.delays[sample, anchor]
            if uniform(key, number + 2) < mix:
                t = _from_prior(setup.times, u, v)
            else:
                t = proposal.draw(scratch.arrivals, split, pieces, u, v) - delay
            log_density, q_prior = _densities(setup.times, t)
            if log_density == -np.inf:
                continue
            q_peak = proposal.density(scratch.arrivals, split, pieces, t + delay) if pieces else 0.0
            log_weight += log_density - math.log(mix * q_prior + (1 - mix) * q_peak)
        _project(z, forms, setup, sample, t, scratch)
        dh, norm = scratch.z[0], scratch.norms[0].real
        if len(setup.phases.lows):
            phase, factor = _draw_phase(setup, scratch, key, number + 3)
            dh, norm, _, _ = _at_phase(scratch, setup.lowest, phase)
            log_weight = log_weight + factor
        rho = math.sqrt(max(norm, 1e-200))
        m = distance.matched_snr(dh, rho, setup.bessel)
        if log_weight + 0.5 * max(m, 0.0) ** 2 <= top - depth:
            continue
        log_weight += distance.log_ratio(m, rho, setup.bessel, distances, setup.table)
        out[LOG_RATIO], out[SAMPLE], out[TIME], out[PHASE] = log_weight, sample, t, phase
        out[REAL], out[IMAG], out[NORM] = dh.real, dh.imag, rho * rho
        top = max(top, log_weight)
    total = squares = 0.0
    for i in range(count):
        if scratch.draws[i, LOG_RATIO] > top - 30:
            weight = math.exp(scratch.draws[i, LOG_RATIO] - top)
            total, squares = total + weight, squares + weight * weight
    return (top + math.log(total / count), total * total / squares) if total else (-np.inf, 1.0)


@helper
def _relaxation(drop: float) -> float:
    return math.exp(-max(drop - _NEAR_PEAK, 0.0) / 4)


@kernel
def integrate(
    z: np.ndarray,
    forms: np.ndarray,
    scores: np.ndarray,
    distances: np.ndarray,
    keys: np.ndarray,
    offsets: np.ndarray,
    uniforms: np.ndarray,
    setup: Setup,
    budget: Budget,
    scratch: Scratch,
    results: np.ndarray,
    weights: np.ndarray,
) -> None:
    """For each row: the estimate, and the draw at the quantile `uniforms` of the weights.

    If `weights` has rows, each sample is instead drawn once, and its log weight is stored there.
    """
    samples = len(setup.log_weights)
    for row in range(len(z)):
        out, own = results[row], distances[min(row, len(distances) - 1)]
        timing = proposal.fit(scores[row], setup.timing, scratch.arrivals)
        count, depth = (samples, np.inf) if len(weights) else (budget.pilot, _NEGLIGIBLE)
        for stage in range(1 if len(weights) else 2):
            key = keys[row] + stage * _NUMBERS * samples
            first = 0 if len(weights) else int(uniform(key, _NUMBERS * samples - 1) * samples)
            mean, effective = _estimate(
                z[row], forms[row], own, setup, scratch, timing, key, first, count, depth
            )
            out[LOG_RATIO], out[DRAWS], out[SCORE] = mean, count, timing[3]
            out[ERROR] = math.sqrt(max(1 / effective - 1 / count, 0.0))
            if stage == 0 and not len(weights):
                # A high score with a poor pilot run may be a mode that the samples barely cover.
                floor = _SAFEGUARD * _relaxation(budget.best_score - timing[3] - offsets[row])
                drop = budget.best_ratio - mean - offsets[row]
                target = budget.target * max(_relaxation(drop), floor)
                count = int(min(max(count * target / effective, budget.pilot / 2), samples))
        left = uniforms[row] * count
        for i in range(count if len(weights) or (left > 0 and mean > -np.inf) else 0):
            if len(weights):
                weights[row, i] = scratch.draws[i, LOG_RATIO]
            elif left > 0 and scratch.draws[i, LOG_RATIO] > -np.inf:
                left -= math.exp(scratch.draws[i, LOG_RATIO] - mean)
                for column in range(SAMPLE, COLUMNS):
                    out[column] = scratch.draws[i, column]
