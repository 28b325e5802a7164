"""The integral over a bank, the time and the phase by importance sampling, compiled.

    L / Z_N = mean of w × [π(t) / q(t)] × [π(φ) / q(φ)] × (the ratio, integrated over distance),

where w is a member's weight. A pilot decides the number of draws, and is then thrown away, so that
the estimate of L has no bias. Every random number follows from a row's key.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from gwdsl.graph.backends.jit import helper, kernel
from gwdsl.likelihoods.strain.marginalization import distance
from gwdsl.likelihoods.strain.marginalization.extrinsic.arrival_times import (
    Arrivals,
    Delays,
    arrival_at,
    arrival_density,
    follow,
)
from gwdsl.likelihoods.strain.marginalization.tabulated_prior import HIGH, LOW
from gwdsl.likelihoods.strain.numerics import lagrange_weights, log_prior, position_in, uniform

# The columns of a result, and of each draw.
LOG_RATIO, ERROR, DRAWS, SCORE = 0, 1, 2, 3
MEMBER, TIME, PHASE, REAL, IMAG, NORM, COLUMNS = 4, 5, 6, 7, 8, 9, 10

_FROM_PRIOR = 0.15  # of the times, and of the phases
_NEGLIGIBLE = 14.0
_WITHIN_REACH = 9.0  # in ln L below the best, beyond which less precision will do
_DOUBT = 0.1
_NUMBERS = 8  # random ones for a draw


class Line(NamedTuple):
    """A prior that can be drawn from, roughly. With no panels, its parameter is not integrated."""

    panels: np.ndarray
    lows: np.ndarray
    below: np.ndarray  # the mass below each panel, and then one


class Plan(NamedTuple):
    coefficients: np.ndarray  # the bank's
    delays: np.ndarray  # in steps
    log_weights: np.ndarray
    timing: Delays
    times: Line  # in steps from the start of the series
    fixed_time: float
    phases: Line
    bessel: bool  # whether the phase is integrated in closed form
    lowest: int  # harmonic
    table: np.ndarray


class Effort(NamedTuple):
    pilot: int  # draws
    goal: float  # effective draws
    best_ratio: float  # at the probes
    best_score: float


class Scratch(NamedTuple):
    arrivals: Arrivals
    z: np.ndarray  # (harmonics,)
    norms: np.ndarray  # the terms of ρ², by their difference of harmonics
    draws: np.ndarray  # (members, COLUMNS)


@helper
def _from_prior(line: Line, u: float, v: float) -> float:
    panel = position_in(line.below, len(line.lows), u)
    return line.panels[panel, LOW] + v * (line.panels[panel, HIGH] - line.panels[panel, LOW])


@helper
def _priors(line: Line, x: float) -> tuple[float, float]:
    """ln π(x), and the density of `_from_prior`."""
    panel = position_in(line.lows, len(line.lows), x)
    low, high = line.panels[panel, LOW], line.panels[panel, HIGH]
    if not low <= x <= high:
        return -np.inf, 1.0
    mass = line.below[panel + 1] - line.below[panel]
    return log_prior(line.panels, panel, x), mass / (high - low)


@helper
def _project(
    z: np.ndarray, forms: np.ndarray, plan: Plan, member: int, t: float, out: Scratch
) -> None:
    """The network's z_m, and the terms of its ρ², for one member and time."""
    detectors, harmonics, parts = z.shape[:3]
    for m in range(harmonics):
        out.z[m] = out.norms[m] = 0
    for k in range(detectors):
        arrival = t + plan.delays[member, k]
        cell = int(arrival)
        weights = lagrange_weights(arrival - cell)
        for p in range(parts):
            factor = plan.coefficients[member, k, p]
            for m in range(harmonics):
                real = imag = 0.0
                for tap in range(8):
                    value = z[k, m, p, cell - 3 + tap]
                    real, imag = real + weights[tap] * value.real, imag + weights[tap] * value.imag
                out.z[m] += factor * complex(real, imag)
            for m in range(harmonics):
                image = 0j
                for q in range(parts):
                    image += forms[k, m, p, q] * plan.coefficients[member, k, q]
                out.norms[m] += factor.conjugate() * image


@helper
def _turned(scratch: Scratch, lowest: int, phase: float) -> tuple[complex, float, float, float]:
    """z and ρ² at a phase, and the slopes of Re z and ρ²."""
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
def _phase(plan: Plan, scratch: Scratch, key: int, number: int) -> tuple[float, float]:
    """A phase near one of the main harmonic's peaks, by a wrapped Cauchy; and ln(π / q)."""
    main = min(1, len(scratch.z) - 1)
    order, low = plan.lowest + main, plan.phases.lows[0]
    period = 2 * math.pi / abs(order)
    peaks = abs(order) * math.ceil((plan.phases.panels[-1, HIGH] - low) / (2 * math.pi))
    first = -cmath.phase(scratch.z[main]) / order
    u, v = uniform(key, number + 1), uniform(key, number + 2)
    of_prior, phase, peak = uniform(key, number) < _FROM_PRIOR, 0.0, int(u * peaks)
    if of_prior:
        phase = _from_prior(plan.phases, u, v)
        peak = math.floor((phase - first) / period + 0.5)
    middle = first + peak * period
    z, norm, slope, growth = _turned(scratch, plan.lowest, middle)
    dimming = max(z.real, 0.0) / max(norm, 1e-300)
    kappa = dimming * abs(scratch.z[main]) + 1e-9
    # One step of Newton's method, since the other harmonics move the peak.
    shift = dimming * (slope - dimming * growth / 2) / (kappa * order**2)
    shift, width = max(-period / 8, min(shift, period / 8)), min(1.0, 0.45 / math.sqrt(kappa))
    if of_prior:
        tangent = math.tan((phase - middle - shift) * math.pi / period)
    else:
        tangent = width * math.tan(math.pi * (v - 0.5))
        offset = (shift / period + math.atan(tangent) / math.pi + 0.5) % 1 - 0.5
        phase = low + (middle + offset * period - low) % (peaks * period)
    near = width * (1 + tangent**2) / (width**2 + tangent**2) / (peaks * period)
    log_density, rough = _priors(plan.phases, phase)
    return phase, log_density - math.log(_FROM_PRIOR * rough + (1 - _FROM_PRIOR) * near)


@helper
def _sample(
    z: np.ndarray,
    forms: np.ndarray,
    distances: np.ndarray,
    plan: Plan,
    scratch: Scratch,
    timing: tuple[int, int, int, float],
    key: int,
    first: int,
    count: int,
    depth: float,
) -> tuple[float, float]:
    """Fill `scratch.draws`, from member `first` on. Return ln of the mean, and the effective count.

    A draw that is sure to lie `depth` below the best so far is not worked out.
    """
    anchor, split, pieces, _ = timing
    top, share = -np.inf, _FROM_PRIOR if pieces else 1.0
    for i in range(count):
        member, number, out = (first + i) % len(plan.log_weights), _NUMBERS * i, scratch.draws[i]
        log_weight, t, phase, out[LOG_RATIO] = (
            plan.log_weights[member],
            plan.fixed_time,
            0.0,
            -np.inf,
        )
        if len(plan.times.lows):
            u, v, delay = (
                uniform(key, number),
                uniform(key, number + 1),
                plan.delays[member, anchor],
            )
            if uniform(key, number + 2) < share:
                t = _from_prior(plan.times, u, v)
            else:
                t = arrival_at(scratch.arrivals, split, pieces, u, v) - delay
            log_density, rough = _priors(plan.times, t)
            if log_density == -np.inf:
                continue
            near = arrival_density(scratch.arrivals, split, pieces, t + delay) if pieces else 0.0
            log_weight += log_density - math.log(share * rough + (1 - share) * near)
        _project(z, forms, plan, member, t, scratch)
        seen, norm = scratch.z[0], scratch.norms[0].real
        if len(plan.phases.lows):
            phase, factor = _phase(plan, scratch, key, number + 3)
            (seen, norm, _, _), log_weight = (
                _turned(scratch, plan.lowest, phase),
                log_weight + factor,
            )
        rho = math.sqrt(max(norm, 1e-200))
        m = distance.matched(seen, rho, plan.bessel)
        if log_weight + 0.5 * max(m, 0.0) ** 2 <= top - depth:
            continue
        log_weight += distance.log_ratio(m, rho, plan.bessel, distances, plan.table)
        out[LOG_RATIO], out[MEMBER], out[TIME], out[PHASE] = log_weight, member, t, phase
        out[REAL], out[IMAG], out[NORM], top = seen.real, seen.imag, rho * rho, max(top, log_weight)
    total = squares = 0.0
    for i in range(count):
        if scratch.draws[i, LOG_RATIO] > top - 30:
            weight = math.exp(scratch.draws[i, LOG_RATIO] - top)
            total, squares = total + weight, squares + weight * weight
    return (top + math.log(total / count), total * total / squares) if total else (-np.inf, 1.0)


@helper
def _falling(drop: float) -> float:
    return math.exp(-max(drop - _WITHIN_REACH, 0.0) / 4)


@kernel
def integrate(
    z: np.ndarray,
    forms: np.ndarray,
    scores: np.ndarray,
    distances: np.ndarray,
    keys: np.ndarray,
    shares: np.ndarray,
    plan: Plan,
    effort: Effort,
    scratch: Scratch,
    results: np.ndarray,
    weights: np.ndarray,
) -> None:
    """For each row: the estimate, and the draw that has `shares` of the weight before it.

    If `weights` has rows, each member is drawn once instead, and its log weight goes there.
    """
    members = len(plan.log_weights)
    for row in range(len(z)):
        out, own = results[row], distances[min(row, len(distances) - 1)]
        timing = follow(scores[row], plan.timing, scratch.arrivals)
        count, depth = (members, np.inf) if len(weights) else (effort.pilot, _NEGLIGIBLE)
        for stage in range(1 if len(weights) else 2):
            key = keys[row] + stage * _NUMBERS * members
            first = 0 if len(weights) else int(uniform(key, _NUMBERS * members - 1) * members)
            mean, effective = _sample(
                z[row], forms[row], own, plan, scratch, timing, key, first, count, depth
            )
            out[LOG_RATIO], out[DRAWS], out[SCORE] = mean, count, timing[3]
            out[ERROR] = math.sqrt(max(1 / effective - 1 / count, 0.0))
            if stage == 0 and not len(weights):
                # A good score with a poor pilot may be a mode that the bank hardly covers.
                doubt = _DOUBT * _falling(effort.best_score - timing[3])
                goal = effort.goal * max(_falling(effort.best_ratio - mean), doubt)
                count = int(min(max(count * goal / effective, effort.pilot / 2), members))
        left = shares[row] * count
        for i in range(count if len(weights) or (left > 0 and mean > -np.inf) else 0):
            if len(weights):
                weights[row, i] = scratch.draws[i, LOG_RATIO]
            elif left > 0 and scratch.draws[i, LOG_RATIO] > -np.inf:
                left -= math.exp(scratch.draws[i, LOG_RATIO] - mean)
                for column in range(MEMBER, COLUMNS):
                    out[column] = scratch.draws[i, column]
