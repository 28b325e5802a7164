"""One event in a short segment: its data, its coordinates, and what is marginalized."""

import io
from functools import partial

import lalsimulation as sim
import numpy as np
from scipy.signal.windows import tukey

from . import cosmologies
from .binaries import SYSTEMS, Binaries, unit_of
from .draft import POINTS, Formula, Range
from .laws import Law, declare, law, parameter, truncated, uniform
from .quadrature import panels
from .signals import Band, Network, cbc

ALIGNED = ["IMRPhenomD", "IMRPhenomXAS", "IMRPhenomXAS", "IMRPhenomXHM", "TaylorF2"]
PRECESSING = ["IMRPhenomPv2", "IMRPhenomXP"]
CURVES = ["aLIGOZeroDetHighPower", "AdvVirgo", "KAGRA"]
RATE = 512  # Hz

_CIRCLE, _HALF = Range.of(0, 2 * np.pi, "rad"), Range.of(0, np.pi, "rad")
_ANGLES = {"ra": _CIRCLE, "dec": Range.of(-np.pi / 2, np.pi / 2, "rad"), "psi": _HALF}
_ANGLES |= {"theta_jn": _HALF, "phase": _CIRCLE}
_ALIGNED = dict.fromkeys(("chi_1", "chi_2"), Range.of(-0.8, 0.8))
_PRECESSING = dict.fromkeys(("a_1", "a_2"), Range.of(0, 0.8)) | {"phi_12": _CIRCLE}
_PRECESSING |= {"tilt_1": _HALF, "tilt_2": _HALF, "phi_jl": _CIRCLE}
_RESTATED = {"dec": np.sin, "theta_jn": np.cos, "tilt_1": np.cos, "tilt_2": np.cos}


def write(draft):
    rng = draft.rng
    approximant = rng.choice(ALIGNED + PRECESSING)
    start, duration = rng.choice([1000000000, 1187008880.5, 1400000000]), rng.choice([2, 2, 3])
    band = Band(start, duration, rng.choice([24, 25.2, 30]), rng.choice([128, 160, 224]))
    _, universe = cosmologies.declare(draft)
    ranges = _ANGLES | (_ALIGNED if approximant in ALIGNED else _PRECESSING)
    truth = {name: draft.number(span.inner_low, span.inner_high) for name, span in ranges.items()}
    truth |= {"mass_1": (mass := draft.number(30, 50)), "mass_2": mass * draft.number(0.5, 0.85)}
    truth |= {"geocent_time": start + duration - 0.625, "luminosity_distance": 1.0}

    detectors = rng.sample(["H1", "L1", "V1", "K1"], rng.choice([1, 2, 2, 3]))
    noises = {name: _noise(draft, name, band) for name in detectors}
    signal, polarizations, gains = _signal(draft, approximant, band, detectors)
    network = Network(band, {name: psd for name, (_, psd) in noises.items()}, polarizations, gains)
    power = sum(network.inner(name, h := network.signal(name, truth), h) for name in detectors)
    snr = rng.uniform(5, 12)
    truth["luminosity_distance"] = float(f"{np.clip(np.sqrt(power) / snr, 100, 4000):.3g}")

    summed = rng.sample(
        ["phase", "geocent_time", "luminosity_distance"], rng.choice([0, 0, 1, 1, 2, 3])
    )
    summed = [name for name in summed if name != "phase" or approximant in ALIGNED]
    if rng.random() < 0.02 and "geocent_time" not in summed:
        summed.append("psi")
    grids = {name: _marginalized(draft, name, truth, universe) for name in summed}
    if summed:
        draft.say(f"marginalize {', '.join(draft.shuffled(summed))}")
    binaries, injected = _parameters(draft, truth, ranges, summed, universe({}))

    draft.say(f"let {(name := draft.name('signal'))} = {signal}")
    data, windowed = _data(draft, network, noises, truth, f"inject({', '.join([name, *injected])})")
    scale = draft.quantity(1)
    if rng.random() < 0.15:
        scale = parameter(draft, Range.of(0.8, 1.3), 0)
        name += f", psd_scale = {scale}"
    draft.say(f"observe network ~ GaussianNoise({name})")

    def log_likelihood(v):
        scales = dict.fromkeys(data, scale.at(v))
        normalization = -len(data) * len(band.bins) * windowed * np.log(scale.at(v))
        if grids:
            return normalization + network.log_marginal(data, binaries[v["#"]], scales, grids)
        return normalization + network.log_likelihood(data, binaries[v["#"]], scales)

    draft.terms.append(log_likelihood)
    # Distances match astropy's to 1e-7, which ln L feels through the masses and the amplitude. An
    # integral is good to 0.001, and the fast path to 0.05. Monte Carlo errors, of 0.01 and of 0.1,
    # are taken five times.
    draft.allow(1e-7 * power / truth["luminosity_distance"] ** 2 * 10 + 1e-3 * len(grids), 0.05)
    if "HM" in approximant:  # LAL's higher modes jitter by 1e-6 with the last digit of a mass
        draft.allow(1e-5 * power / truth["luminosity_distance"] ** 2, 0.05)
    if "psi" in grids:
        draft.allow(0.05, 0.5)
        draft.count = 1


def _noise(draft, detector, band):
    """The ways to state it, each an argument's name and value; and the PSD."""
    curve = draft.rng.choice(CURVES)
    frequencies = np.arange(15 * band.duration, RATE / 2 * band.duration) / band.duration
    psd = np.array([getattr(sim, f"SimNoisePSD{curve}")(f) for f in frequencies])
    if coarse := draft.rng.random() < 0.3:
        frequencies, psd = frequencies[::7], psd[::7]
    draft.files[f"{detector}_psd.txt"] = _text(frequencies, psd)
    draft.files[f"{detector}_asd.txt"] = _text(frequencies, np.sqrt(psd))
    ways = [("psd", curve), ("asd", f"{detector}_asd.txt"), ("psd", f"{detector}_psd.txt")]
    return ways[2:] if coarse else ways, np.interp(band.frequencies, frequencies, psd)


def _text(*columns):
    return "".join(f"{a!r} {b!r}\n" for a, b in np.transpose(columns).tolist()).encode()


def _signal(draft, approximant, band, detectors):
    """Its text, its polarizations, and its factor in each detector."""
    reference, f = draft.rng.choice([20, 30, 50]), band.frequencies
    text = f'cbc("{approximant}", reference_frequency = {draft.quantity(reference, "Hz")})'
    gains = dict.fromkeys(detectors, np.ones(len(f)))
    if draft.rng.random() < 0.25:
        size = draft.number(0.1, 1)
        text += f" * exp(1j * {size} * ({draft.quantity(60, 'Hz')} / frequency)^(5 / 3))"
        gains = dict.fromkeys(detectors, np.exp(1j * size * (60 / f) ** (5 / 3)))
    if draft.rng.random() < 0.25:
        gain = f"1.1 - 0.1j * frequency / {draft.quantity(100, 'Hz')}"
        text = f"calibrated({text}, {detectors[0]} = {gain})"
        gains[detectors[0]] = gains[detectors[0]] * (1.1 - 0.001j * f)
    return text, partial(cbc, approximant, reference, band), gains


def _marginalized(draft, name, truth, universe):
    """Declare it. The answer is its nodes, and their log weights under its prior."""
    if name == "geocent_time":
        (span, prior), count = _time(draft, truth[name]), 48
    elif name == "luminosity_distance":
        span, count = Range.of(truth[name] / 4, truth[name] * 3, "Mpc"), 24
        volume = draft.rng.random() < 0.4
        prior = (
            cosmologies.in_volume(draft, universe, span) if volume else law(draft, span, 0, name)
        )
    else:
        span, count = _ANGLES[name], 32 if name == "phase" else 16
        whole = uniform(draft, draft.quantity(0, "rad"), draft.quantity(span.high, "rad"))
        prior = whole if draft.rng.random() < 0.6 else law(draft, span, 0, name, forms=0)
    draft.say(f"param {name} ~ {prior}")
    nodes, weights = panels(span.low, span.high, count, [each.at({}) for each in prior.kinks])
    draft.marginalized[name] = nodes, weights
    inside = (log_prior := prior.log_density(nodes, {})) > -np.inf
    return nodes[inside], (np.log(weights) + log_prior)[inside]


def _time(draft, merger):
    """Its range and its prior. The offsets are powers of two, which a GPS time holds exactly."""

    def after(offset):
        return Formula(f"{merger} s + {draft.quantity(offset, 's')}", lambda v: merger + offset)

    low, high = after(-(2.0**-6)), after(2.0**-7)
    bell = Law(
        f"Normal({merger} s, {draft.quantity(0.01, 's')})",
        lambda t, v: -(((t - merger) / 0.01) ** 2) / 2,
    )
    prior = draft.rng.choice([uniform(draft, low, high), truncated(bell, low, high)])
    return Range.of(low.at({}), high.at({}), "s"), prior


def _parameters(draft, truth, ranges, summed, universe):
    """Declare the rest. The answer is the binary at each point, and the arguments of `inject`."""
    rng = draft.rng
    groups = [
        ["mass_1", "mass_2"],
        ["luminosity_distance"],
        ["geocent_time"],
        *([x] for x in ranges),
    ]
    # The Monte Carlo integral needs the sky and the time to be fixed.
    barred = [*summed, *["ra", "dec", "geocent_time"] * ("psi" in summed)]
    free = [x for group in groups if rng.random() < 0.4 for x in group if x not in barred]
    # The points lie near the peak, where alone the fast path is accurate.
    steps = {"mass_1": 0.2, "mass_2": 0.2, "geocent_time": 1e-4}
    steps["luminosity_distance"] = truth["luminosity_distance"] / 20
    moved = {x: truth[x] + steps.get(x, 0.02) * draft.numbers.uniform(-1, 1, POINTS) for x in free}
    values = {name: np.r_[moved.get(name, [true] * POINTS), true] for name, true in truth.items()}
    binaries = [{name: each[i] for name, each in values.items()} for i in range(POINTS)]

    # A mass that is fixed, or sampled under a marginalized distance, is so in the detector frame.
    either_frame = "luminosity_distance" not in summed + free * ("mass_1" not in free)
    systems = [x for x in SYSTEMS if either_frame or "source" not in x[0]]
    system = draft.either(
        *(x for x in systems if "luminosity_distance" not in summed or "redshift" not in x)
    )
    known = Binaries(*(values[x] for x in ("mass_1", "mass_2", "luminosity_distance"))).coordinates(
        universe
    )
    stated = dict(zip(("mass_1", "mass_2", "luminosity_distance"), system, strict=True))
    injected, content, draft.rng = (
        [],
        draft.rng,
        draft.style,
    )  # these priors are part of the wording
    for name in truth:
        own, numbers, span = stated.get(name, name), values[name], ranges.get(name)
        if name in stated:
            numbers, margin = known[own], 0.01 if "symmetric" in own else 0.1
            high = min(numbers[-1] * (1 + margin), 0.25 if "symmetric" in own else np.inf)
            span = Range(
                numbers[-1] * (1 - margin), numbers.min(), numbers.max(), high, unit_of(own)
            )
        elif name in _RESTATED and name not in summed and draft.either(False, True):
            function = _RESTATED[name]
            own, numbers, span = f"{function.__name__}_{name}", function(numbers), Range.of(-1, 1)
        true = f"{truth[name]} s" if span is None else draft.quantity(numbers[-1], span.unit)
        if name in free and span is None:
            prior = _time(draft, truth[name])[1]
            declare(draft, own, prior, numbers[:-1])
            draft.tolerances["prior"] += 1e-4  # a GPS time is rounded to 2e-7 s
        elif name in free:
            # No point lies on a bound, where rounding would decide.
            ends = np.array([numbers.min(), numbers.max()])
            ends += 1e-6 * (np.array([span.low, span.high]) - ends)
            inner = Range(span.low, *ends, span.high, span.unit)
            declare(draft, own, law(draft, inner, 0, own, forms=0), numbers[:-1])
        elif name not in summed:
            draft.say(f"let {own} = {true}")
        injected += [f"{own} = {true}"] * (name in free + summed)
    draft.rng = content
    return binaries, injected


def _data(draft, network, noises, truth, injection):
    """Declare them. The answer is their Fourier transforms, and their window's mean power."""
    band, detectors = network.band, draft.shuffled(noises)
    extent = f"start = {band.start} s, duration = {draft.quantity(band.duration, 's')}"
    extent += f", band = [{draft.quantity(band.low, 'Hz')}, {draft.quantity(band.high, 'Hz')}]"
    signals = {name: network.signal(name, truth) for name in noises}
    if draft.rng.random() < 0.4:
        psds = [
            draft.either(*(x for key, x in noises[name][0] if key == "psd")) for name in detectors
        ]
        arguments = f'{detectors}, psd = {psds}, noise = "zero", signal = {injection}'
        draft.say(f"data network = simulate({arguments}, {extent})".replace("'", '"'))
        return signals, 1
    size, roll_off = RATE * band.duration, draft.rng.choice([0.2, 0.4])
    window, data = tukey(size, 2 * roll_off / band.duration), {}
    for name, signal in signals.items():
        white = draft.numbers.normal(size=(len(signal), 2)) @ [1, 1j]
        spectrum = np.zeros(size // 2 + 1, complex)
        spectrum[band.bins] = signal + white * np.sqrt(network.psds[name] * band.duration / 4)
        series = np.fft.irfft(spectrum) * RATE
        data[name] = np.fft.rfft(window * series)[band.bins] / RATE
        early = draft.either(0, RATE // 2)  # the file may start before the segment
        np.save(file := io.BytesIO(), np.r_[series[size - early :], series])
        draft.files[f"{name}.npy"] = file.getvalue()
        key, noise = draft.either(*noises[name][0])
        rate = draft.quantity(RATE, "Hz")
        timing = f"start = {band.start - early / RATE} s, sampling_frequency = {rate}"
        draft.say(f'data {name} = strain("{name}.npy", {key} = "{noise}", {timing})')
    taper = f"roll_off = {draft.quantity(roll_off, 's')}"
    draft.say(f"data network = segment([{', '.join(detectors)}], {extent}, {taper})")
    return data, 1 - 2 * roll_off / band.duration * 5 / 8
