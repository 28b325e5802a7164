"""The terms of the extrinsic integral, a block of draws at a time.

    w × [π(t) / q(t)] × [π(φ) / q(φ)] × (distance-marginalized likelihood ratio),

where w is an extrinsic sample's weight. Every random number is determined by a row's key.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gwdsl.graph.backends.llvm.tracing import (
    WIDTH,
    Array,
    Complex,
    Traced,
    Tracer,
    Variable,
    vectorized,
)
from gwdsl.likelihoods.strain.marginalization import distance
from gwdsl.likelihoods.strain.marginalization.extrinsic.arrival_times import Arrivals
from gwdsl.likelihoods.strain.marginalization.tabulated_prior import HIGH, LOW, log_masses
from gwdsl.likelihoods.strain.numerics import SPLITMIX, log_prior, paired_weights

# The columns of the draws. The first is NaN where the distance's table does not apply.
LOG_RATIO, LOG_WEIGHT, TIME, PHASE, REAL, IMAG, NORM, COLUMNS = range(8)

_FROM_PRIOR = 0.15  # the fraction of the times, and of the phases, drawn from their priors
_NUMBERS = 8  # random numbers per draw


class PriorSampler(NamedTuple):
    """A piecewise-constant proposal for a prior."""

    panels: Any
    lows: Any
    cdf: Any  # at the start of each panel, and then one
    single: bool  # whether there is one panel

    @classmethod
    def of(cls, panels: np.ndarray) -> "PriorSampler":
        cdf = np.r_[0, np.cumsum(np.exp(log_masses(panels)))]
        return cls(panels.copy(), panels[:, LOW].copy(), cdf / (cdf[-1] or 1), len(panels) == 1)


class Setup(NamedTuple):
    """The samples come last in each array, and start over for one more block."""

    coefficients: Any  # (detectors, parts, real and imaginary, samples)
    delays: Any  # (detectors, samples), in steps
    log_weights: Any
    times: PriorSampler | None  # in steps from the start of the series
    fixed_time: float
    phases: PriorSampler | None
    bessel: bool  # whether the phase is integrated in closed form
    harmonics: range
    table: Any  # of the distance marginalization, if there is one


class Requests(NamedTuple):
    """For each row."""

    keys: Any
    firsts: Any  # the sample of its first draw
    counts: Any  # multiples of WIDTH


@vectorized
def draw(
    simd: Tracer,
    z: Array,
    forms: Array,
    arrivals: Arrivals,
    requests: Requests,
    setup: Setup,
    out: Array,
    scratch: Array,
) -> None:
    """Fill `out`, of shape (COLUMNS, draws). `scratch` has the shape (2 × harmonics + 1, WIDTH)."""
    done = Variable(simd.constant(0))
    for row in simd.range(z.shape[0]):
        own = Arrivals(*(each[row] for each in arrivals))
        for i in simd.range(requests.counts[row], WIDTH):
            sample = (requests.firsts[row] + i) % (setup.log_weights.shape[0] - WIDTH)
            number = requests.keys[row] + _NUMBERS * (simd.index + i)
            randoms = [_uniform(number + n) for n in range(6)]
            phase = simd.zeros().value
            t, factor = phase + setup.fixed_time, phase + 1
            log_weight = setup.log_weights.block(sample)
            if setup.times:
                delay = setup.delays.block(own.anchor, sample)
                t, log_density, factor = _draw_time(simd, setup.times, own, delay, *randoms[:3])
                log_weight += log_density
            overlaps = _overlaps(simd, z[row], setup, sample, t, scratch)
            norms = _norms(simd, forms[row], setup, sample)
            dh, norm = overlaps[0], norms[0].real
            if setup.phases:
                phase, log_density, q = _draw_phase(simd, setup, overlaps, norms, *randoms[3:])
                dh, norm, *_ = _at_phase(simd, setup.harmonics, overlaps, norms, phase)
                log_weight, factor = log_weight + log_density, factor * q
            log_weight -= simd.apply("log", factor)
            norm = simd.clip(norm, 1e-200, np.inf)
            ratio = log_weight + distance.from_table(simd, setup.table, dh, norm, setup.bessel)
            for column, x in enumerate([ratio, log_weight, t, phase, dh.real, dh.imag, norm]):
                out[column, done.value + i] = x
        done.value += requests.counts[row]


def _uniform(x: Traced) -> Traced:
    """A counter-based random number in [0, 1), by SplitMix64 (Steele et al. 2014)."""
    first, second, third = SPLITMIX.view(np.int64).tolist()
    x = x * first
    x = (x ^ (x >> 30)) * second
    x = (x ^ (x >> 27)) * third
    return ((x ^ (x >> 31)) >> 11) * 2.0**-53


def _position(simd: Tracer, ascending: Array, size: Traced, x: Traced) -> Traced:
    """The index of the last of the first `size` values that is at most x, or zero if none is."""
    low, count = Variable(simd.index * 0), Variable(size)
    for _ in simd.loop_while(lambda: count.value > 1):
        middle = low.value + (half := count.value >> 1)
        low.value = simd.where(ascending[middle] <= x, middle, low.value)
        count.value -= half
    return low.value


def _from_prior(simd: Tracer, prior: PriorSampler, u: Traced, v: Traced) -> Traced:
    panel = prior.panels[0 if prior.single else _position(simd, prior.cdf, prior.lows.shape[0], u)]
    return panel[LOW] + v * (panel[HIGH] - panel[LOW])


def _densities(simd: Tracer, prior: PriorSampler, x: Traced) -> tuple[Traced, Traced, Traced]:
    """x, moved into the prior if it is outside; ln π(x); and the density of `_from_prior`."""
    panel: Any = 0 if prior.single else _position(simd, prior.lows, prior.lows.shape[0], x)
    low, high = prior.panels[panel, LOW], prior.panels[panel, HIGH]
    inside, mass = (x >= low) & (x <= high), prior.cdf[panel + 1] - prior.cdf[panel]
    log_density = simd.where(inside, log_prior(prior.panels, panel, x), -np.inf)  # type: ignore
    return simd.where(inside, x, low), log_density, simd.where(inside, mass / (high - low), 1.0)


def _draw_time(
    simd: Tracer, prior: PriorSampler, own: Arrivals, delay: Traced, u: Traced, v: Traced, w: Traced
) -> tuple[Traced, Traced, Traced]:
    """t, ln π(t) and q(t), where t + `delay` is the arrival in the loudest detector."""
    mix, whole = simd.where(own.pieces > 0, _FROM_PRIOR, 1.0), own.cdf[own.pieces]
    fitted = own.starts[_position(simd, own.cdf, own.pieces, u * whole)] + v / own.split - delay
    t = simd.where(w < mix, _from_prior(simd, prior, u, v), fitted)
    t, log_density, q_prior = _densities(simd, prior, t)
    first = own.first_pieces[cell := (t + delay).integer()]
    covered = (first >= 0) & (own.pieces > 0)
    piece = simd.where(covered, first + ((t + delay - cell) * own.split).integer(), 0)
    q_peak = simd.where(covered, (own.cdf[piece + 1] - own.cdf[piece]) * (own.split / whole), 0.0)
    return t, log_density, mix * q_prior + (1 - mix) * q_peak


def _overlaps(
    simd: Tracer, z: Array, setup: Setup, sample: Traced, t: Traced, scratch: Array
) -> list[Complex]:
    """The network's z_m. Here a block holds the eight complex samples that one draw needs."""
    count, (detectors, _, parts, _) = len(setup.harmonics), z.shape
    scratch[2 * count, 0] = t
    for lane in simd.range(WIDTH):
        sums = [(simd.zeros(), simd.zeros()) for _ in range(count)]
        for k in simd.range(detectors):
            arrival = scratch[2 * count, lane] + setup.delays[k, sample + lane]
            weights = paired_weights(arrival - (cell := arrival.integer()))
            for p in simd.range(parts):
                factors = [weights * setup.coefficients[k, p, i, sample + lane] for i in (0, 1)]
                for m, pair in enumerate(sums):
                    taps = z.block(k, m, p, 2 * (cell - 3))
                    for own, factor in zip(pair, factors, strict=True):
                        own.value += factor * taps
        for m, (real, imag) in enumerate(sums):
            both = real.value + simd.times_i(imag.value)
            for i in (0, 1):
                scratch[2 * m + i, lane] = simd.total(both.shuffled(range(i, WIDTH, 2)))
    return [Complex(scratch.block(2 * m, 0), scratch.block(2 * m + 1, 0)) for m in range(count)]


def _norms(simd: Tracer, forms: Array, setup: Setup, sample: Traced) -> list[Complex]:
    """The terms of ρ², by their difference of harmonics."""
    (detectors, _, parts, _), sums = (
        forms.shape,
        [(simd.zeros(), simd.zeros()) for _ in setup.harmonics],
    )

    def coefficient(k: Traced, p: Traced) -> Complex:
        return Complex(*(setup.coefficients.block(k, p, i, sample) for i in (0, 1)))

    for k in simd.range(detectors):
        for p in simd.range(parts):
            for q in simd.range(parts):
                pair = coefficient(k, p).conjugate() * coefficient(k, q)
                for m, (real, imag) in enumerate(sums):
                    term = pair * forms.complex(k, m, p, q)
                    real.value, imag.value = real.value + term.real, imag.value + term.imag
    return [Complex(real.value, imag.value) for real, imag in sums]


def _at_phase(
    simd: Tracer, harmonics: range, overlaps: list[Complex], norms: list[Complex], phase: Traced
) -> tuple[Complex, Traced, Traced, Traced]:
    """z and ρ² at a phase, and the derivatives of Re z and ρ² with respect to it."""
    turn, power = simd.cis(phase), Complex(1.0, 0.0)
    first = turn if harmonics[0] == 1 else simd.cis(harmonics[0] * phase)
    z, norm, slope, growth = Complex(0.0, 0.0), -norms[0].real, phase * 0, phase * 0
    for m, order in enumerate(harmonics):
        term, cross = overlaps[m] * first * power, norms[m] * power * 2
        z, slope = z + term, slope - order * term.imag
        norm, growth, power = norm + cross.real, growth - m * cross.imag, turn * power
    return z, norm, slope, growth


def _draw_phase(
    simd: Tracer,
    setup: Setup,
    overlaps: list[Complex],
    norms: list[Complex],
    u: Traced,
    v: Traced,
    w: Traced,
) -> tuple[Traced, Traced, Traced]:
    """φ, ln π(φ) and q(φ), from a wrapped Cauchy distribution at a peak of the main harmonic."""

    def floor(x: Traced) -> Traced:
        return simd.apply("floor", x)

    assert (prior := setup.phases)
    main, of_prior = min(1, len(overlaps) - 1), w < _FROM_PRIOR
    order, low, high = setup.harmonics[main], prior.lows[0], prior.panels[prior.lows.shape[0] - 1]
    period, peaks = 2 * math.pi / abs(order), -abs(order) * floor((low - high[HIGH]) / math.tau)
    real, imag = overlaps[main].real, overlaps[main].imag
    size, drawn = simd.apply("sqrt", real * real + imag * imag), _from_prior(simd, prior, u, v)
    first = -2 / order * simd.arctan(imag / (size * (1 + 1e-12) + real + 1e-300))
    middle = first + period * floor(simd.where(of_prior, (drawn - first) / period + 0.5, u * peaks))
    z, norm, slope, growth = _at_phase(simd, setup.harmonics, overlaps, norms, middle)
    amplitude = simd.clip(z.real, 0.0, np.inf) / simd.clip(norm, 1e-300, np.inf)
    kappa = amplitude * size + 1e-9
    # One step of Newton's method, since the other harmonics move the peak.
    shift = amplitude * (slope - amplitude * growth / 2) / (kappa * order**2)
    shift = simd.clip(shift, -period / 8, period / 8)
    width = simd.clip(0.45 / simd.apply("sqrt", kappa), 1e-9, 1.0)
    turn = simd.cis(math.pi * simd.where(of_prior, (drawn - middle - shift) / period, v - 0.5))
    tangent = simd.clip(simd.where(of_prior, 1.0, width) * turn.imag / turn.real, -1e100, 1e100)
    offset = shift / period + simd.arctan(tangent) / math.pi
    phase = middle + (offset - floor(offset + 0.5)) * period - low
    phase = low + phase - peaks * period * floor(phase / (peaks * period))
    square = tangent * tangent
    q_peak = width * (1 + square) / ((width * width + square) * peaks * period)
    phase, log_density, q_prior = _densities(simd, prior, simd.where(of_prior, drawn, phase))
    return phase, log_density, _FROM_PRIOR * q_prior + (1 - _FROM_PRIOR) * q_peak
