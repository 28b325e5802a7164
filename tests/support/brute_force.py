"""The plain likelihood, averaged over its extrinsic parameters by brute force.

Every parameter is drawn from its prior. The antenna pattern and the delays come straight from LAL,
and the harmonics from whole waveforms at several phases.
"""

from dataclasses import dataclass

import lal
import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from gwdsl.graph.backends.interpreter import Interpreter

PHASES = 9  # a waveform of harmonics from -4 to 4 is known from as many phases
PAIRS = 8000  # (draw, time) pairs that are evaluated


@dataclass
class Average:
    log_ratio: float
    error: float
    moments: dict  # each parameter's posterior mean and deviation; of cos 2φ, and of t - start


def harmonics_of(model, point):
    """h+ and hx at 1 Mpc by harmonic of the phase: (2, harmonics, frequencies), and each m.

    They are face on, unless `point` has an inclination.
    """
    term = model._checked.terms[0]
    (component,), turns = term.signal.components, 2 * np.pi * np.arange(PHASES) / PHASES
    values = {"theta_jn": 0.0, "luminosity_distance": 1.0} | point
    values = {name: np.full(PHASES, x) for name, x in values.items()} | {"phase": turns}
    both = [*component.polarizations(term.network, term.network.grid).values()]
    if term.signal.binaries:
        both = [each * term.distance for each in both]
    waves = np.fft.fft(np.array(Interpreter(both)(values, PHASES)), axis=1) / PHASES
    sizes = abs(waves).max(axis=(0, 2))
    kept = sizes > 1e-6 * sizes.max()
    return waves[:, kept], np.fft.fftfreq(PHASES, 1 / PHASES)[kept]


def extrinsic(model, point, repeats=1, **options):
    """`model` has nothing marginalized. `point` holds what stays fixed."""
    runs = [_once(model, point, seed, **options) for seed in range(repeats)]
    logs, errors = np.array([(each.log_ratio, each.error) for each in runs]).T
    weights = special.softmax(logs)
    moments = {n: weights @ [each.moments[n] for each in runs] for n in runs[0].moments}
    error = np.linalg.norm(weights * errors)
    return Average(special.logsumexp(logs, b=1 / repeats), error, moments)


def _once(model, point, seed, count=2**15, times=40, narrowed=None):
    """`narrowed` draws a parameter from a part of its prior, given uniform numbers.

    Each of `count` draws from the prior is tried at one prior draw of the time in each of `times`
    strata, and the promising pairs at a grid of phases and distances from their priors.
    """
    term, rng = model._checked.terms[0], np.random.default_rng(seed)
    network, (component,) = term.network, term.signal.components
    draws = model.sample_prior(count, seed=seed) | {n: np.full(count, x) for n, x in point.items()}
    draws |= {name: part(rng.random(count)) for name, part in (narrowed or {}).items()}
    free = [name for name in model.parameter_names if name not in point]
    nodes = [component.ra, component.dec, component.psi, component.time - network.start]
    nodes += [term.distance] * bool(term.signal.binaries)
    ra, dec, psi, time, *distance = Interpreter(nodes)(draws, count)
    distance = distance[0] if distance else np.ones(count)

    waves, orders = harmonics_of(model, point)
    shapes = np.ones((2, count))
    if "theta_jn" in free:
        cosine = np.cos(draws["theta_jn"])
        shapes = np.array([(1 + cosine**2) / 2, cosine])
    f, lags = network.grid.frequencies, np.arange(time.min() - 0.03, time.max() + 0.03, 2e-4)
    sidereal = lal.GreenwichMeanSiderealTime(network.start + time.mean())
    longitude, places = ra - sidereal, np.column_stack([ra, dec, psi]).tolist()
    towards = np.cos(dec) * np.cos(longitude), np.cos(dec) * np.sin(longitude), np.sin(dec)
    t = stratified(time, (count, times), rng)
    z = norms = 0
    for name, weights, data in zip(network.array.names, network.weights, network.data, strict=True):
        site = lal.cached_detector_by_prefix[name]
        tensor, delays = site.response, -site.location @ np.array(towards) / lal.C_SI
        responses = shapes.T * [lal.ComputeDetAMResponse(tensor, *p, sidereal) for p in places]
        series = (waves * weights * data.conj()) @ np.exp(-2j * np.pi * np.outer(f, lags))
        seen = CubicSpline(lags, series.transpose(2, 0, 1))(t + delays[:, None])
        z = z + np.einsum("ip,itpm->itm", responses, seen)
        gram = np.einsum("pmf,f,qnf->pmqn", waves.conj(), weights, waves)
        norms = norms + np.einsum("ip,pmqn,iq->imn", responses, gram, responses, optimize=True)

    # Russian roulette: a faint pair is kept with a small probability, and weighted by its inverse.
    largest = np.linalg.eigvalsh(norms)[:, -1:]
    promise = np.exp(0.85 * np.sum(abs(z), axis=2) ** 2 / largest / 2)
    survival = np.minimum(PAIRS * (0.8 * promise / promise.sum() + 0.2 / promise.size), 1)
    rows, columns = np.nonzero(rng.random(survival.shape) < survival)
    phase = stratified(draws["phase"], (len(rows), 48), rng)[:, :, None]
    distances = stratified(distance, (len(rows), 16), rng)[:, None]
    turns = np.exp(1j * phase * orders)
    overlap = (turns @ z[rows, columns, :, None]).real
    norm = np.sum(turns.conj() @ norms[rows] * turns, axis=2, keepdims=True).real
    logs = overlap / distances - norm / distances**2 / 2
    weights = np.exp(logs) / (survival[rows, columns, None, None] * logs[0].size * t.size)
    totals = np.bincount(rows, weights.sum(axis=(1, 2)), count)

    features = {name: draws[name][rows, None, None] for name in free}
    features |= {"log_ratio": logs, "luminosity_distance": distances, "phase": np.cos(2 * phase)}
    features["geocent_time"] = t[rows, columns, None, None]
    moments = {}
    for name in [*free, "log_ratio"]:
        mean, square = (np.sum(weights * features[name] ** n) / totals.sum() for n in (1, 2))
        moments[name] = mean, np.sqrt(square - mean**2)
    error = totals.std() / totals.mean() / np.sqrt(count)
    return Average(float(np.log(totals.sum())), error, moments)


def stratified(values, shape, rng):
    """Draws of `values`, each column from its own stratum."""
    levels = (np.arange(shape[1]) + rng.random(shape)) / shape[1]
    return np.sort(values)[(levels * len(values)).astype(int)]
