"""Bands, notches, gates, glitches, and noise that is not that of the PSD."""

import numpy as np
import pytest
from helpers import START, TRUTH, compiled, errors, event, log_ratio, network_of, strain_at
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from gwdsl import ModelError
from gwdsl.likelihoods.strain.model.gating import Gates
from gwdsl.physics.waveforms import Grid

RATE = 1024
FREE = ["chirp_mass", "luminosity_distance", "phase", "geocent_time"]
POINTS = TRUTH | {"chirp_mass": np.array([30, 30.2, 29.7])}
BINARY = 'cbc("IMRPhenomXAS", minimum_frequency = 20 Hz)'
GLITCH = """import "std/wavelets.gw"
param size ~ Uniform(2e-22, 3e-21)
param when ~ Uniform(1000000002.9 s, 1000000003 s)"""


def recorded(options="", marginalize=(), spoil=lambda t, x: x, segment="", band="20 Hz, 400 Hz"):
    """A binary injected into white noise, with `options` for H1."""
    times, rng = np.arange(4 * RATE) / RATE, np.random.default_rng(1)
    noise = rng.normal(0, np.sqrt(3e-47 * RATE / 2), (2, len(times)))
    data = {"flat": np.array([[0, 3e-47], [600, 3e-47]])}
    data |= {
        "H1": np.c_[START + times, spoil(times, noise[0])],
        "L1": np.c_[START + times, noise[1]],
    }
    first, _, rest = event(FREE, marginalize, signal=BINARY).partition("data network")
    lines = f"""data H1 = strain("H1", psd = "flat"{options})
        data L1 = strain("L1", psd = "flat")
        data network = segment([H1, L1], start = {START} s, duration = 4 s, band = [{band}],
            {segment} signal ="""
    return compiled(first + lines + rest.partition("signal =")[2], data=data)


def gate(low, high):
    return f", gates = [[{START + low} s, {START + high} s]]"


def test_a_band_and_notches_leave_out_just_their_frequencies():
    whole = recorded()
    cut = recorded(
        ", band = [30 Hz, 300 Hz], notches = [59 Hz, 61 Hz]", segment="notches = [[80 Hz, 90 Hz]],"
    )
    network = network_of(whole)
    f, residual = network.grid.frequencies, network.data - strain_at(whole, TRUTH)
    shared = (f < 80) | (f > 90)
    kept = np.array([shared & (f >= 30) & (f <= 300) & ((f < 59) | (f > 61)), shared])
    expected = -np.sum(kept * network.weights * abs(residual) ** 2) / 2
    assert cut.log_likelihood(TRUTH, exact=True) == pytest.approx(expected, abs=1e-6)
    assert cut.log_likelihood(TRUTH) == pytest.approx(expected, abs=0.03)


@settings(max_examples=15)
@given(st.floats(0.1, 0.7), st.floats(0.01, 0.2), st.integers(0, 1000))
def test_a_gate_is_the_least_squares_fit_of_anything_within_it(start, length, seed):
    rng, grid = np.random.default_rng(seed), Grid(1.0, (4, 100), np.arange(4, 101))
    weights = rng.uniform(0.5, 2, 97)
    gates = Gates.of([(start, start + length)], 0, grid, weights)
    data = rng.normal(size=97) + 1j * rng.normal(size=97)
    left = np.sum(weights * abs(gates.inpainted(data)) ** 2)
    assert left == pytest.approx(
        np.sum(weights * abs(data) ** 2) - np.sum(gates.overlaps(data).real ** 2), rel=1e-4
    )
    times = rng.uniform(start, start + length, 20)
    inside = rng.normal(size=20) @ np.exp(-2j * np.pi * np.outer(times, grid.frequencies))
    assert np.sum(weights * abs(gates.inpainted(inside)) ** 2) < 1e-3 * np.sum(abs(inside) ** 2)


def test_nothing_depends_on_what_a_gate_holds():
    def spoiled(by):
        return lambda t, x: np.where((t > 1.51) & (t < 1.69), by, x)

    models = [recorded(gate(1.5, 1.7), spoil=spoiled(by)) for by in (0.0, 1e-17, np.nan)]
    first, *others = (each.log_likelihood(POINTS, exact=True) for each in models)
    assert all(each == pytest.approx(first, abs=1e-6) for each in others)


def test_in_white_noise_a_gate_takes_out_its_samples():
    gated, whole = (recorded(each, band="0.25 Hz, 511.75 Hz") for each in (gate(2.8, 2.95), ""))
    network, times = network_of(whole), np.arange(4 * RATE) / RATE

    def within(point, margin):
        spectrum = np.zeros(2 * RATE + 1, complex)
        spectrum[network.grid.bins] = (network.data - strain_at(whole, point))[0]
        series = np.fft.irfft(spectrum) * RATE
        return np.sum(series[abs(times - 2.875) < 0.075 + margin] ** 2) / (3e-47 * RATE)

    faint = TRUTH | {"luminosity_distance": 4000, "phase": 1}
    changes = [
        m.log_likelihood(TRUTH, exact=True) - m.log_likelihood(faint, exact=True)
        for m in (gated, whole)
    ]
    least, most = (within(faint, margin) - within(TRUTH, margin) for margin in (0, 0.01))
    assert 100 < least < changes[1] - changes[0] < most < 1.5 * least


def test_an_early_gate_keeps_the_marginalization():
    marginalized = ["luminosity_distance", "phase"]
    model, plain = recorded(gate(1.2, 1.6), marginalized), recorded(gate(1.2, 1.6))
    distances, phases = np.linspace(1250, 1850, 25), np.linspace(2.3, 2.7, 25)
    grid = {"luminosity_distance": distances[:, None], "phase": phases}
    logs = log_ratio(plain, TRUTH | grid)
    density = 3 * distances**2 / (4000**3 - 50**3)
    expected = np.log(
        integrate.simpson(np.exp(logs).sum(axis=1) * (0.4 / 24) / np.pi * density, x=distances)
    )
    assert [log_ratio(model, TRUTH, exact) for exact in (True, False)] == pytest.approx(
        [expected] * 2, abs=0.05
    )


@pytest.mark.parametrize(
    ("options", "marginalize", "message"),
    [
        (gate(5, 6), (), "is not within the segment"),
        (", gates = [[1 s, 2 s]]", (), "GPS times"),
        (gate(2, 1), (), "an end that is above it"),
        (gate(2.97, 3.0), ["phase"], "the power that a gate removes"),
        (", notches = [700 Hz, 710 Hz]", (), "removes no frequency"),
        (", band = [500 Hz, 510 Hz]", (), "fewer than two frequencies"),
    ],
)
def test_bad_cuts(options, marginalize, message):
    with pytest.raises(ModelError, match=message):
        recorded(options, marginalize)


def test_student_t_noise_is_scipys():
    text = event(FREE).replace("GaussianNoise(signal)", "StudentTNoise(signal, dof = [3, nu])")
    model = compiled(f"{text}\nparam nu ~ Uniform(2, 50)")
    network = network_of(model)
    white = (network.data - strain_at(model, TRUTH)) * np.sqrt(network.weights)
    densities = (stats.multivariate_t([0, 0], df=nu) for nu in (3, 17))
    logs = [each.logpdf(np.c_[x.real, x.imag]) for each, x in zip(densities, white, strict=True)]
    expected = np.sum(logs) + white.size * np.log(2 * np.pi)
    assert model.log_likelihood(TRUTH | {"nu": 17}) == pytest.approx(expected, abs=1e-6)


def test_student_t_noise_is_not_marginalized():
    text = event(FREE, ["phase"]).replace("GaussianNoise(signal)", "StudentTNoise(signal, dof = 5)")
    assert "the noise is not Gaussian" in errors(text)


def test_a_scale_that_varies_with_frequency():
    def model(marginalize):
        scaled = "GaussianNoise(signal, psd_scale = (frequency / 100 Hz)^slope)"
        text = event(FREE, marginalize).replace("GaussianNoise(signal)", scaled)
        return compiled(f"{text}\nparam slope ~ Uniform(-0.3, 0.3)")

    plain, point = model([]), TRUTH | {"slope": 0.1}
    network = network_of(plain)
    scale = (network.grid.frequencies / 100) ** 0.1
    shares = network.weights * abs(network.data - strain_at(plain, TRUTH)) ** 2
    expected = -np.sum(shares / scale / 2 + np.log(scale))
    assert plain.log_likelihood(point, exact=True) == pytest.approx(expected, abs=1e-6)
    assert plain.log_likelihood(point) == pytest.approx(expected, abs=0.03)
    logs = plain.log_likelihood(point | {"phase": np.arange(100) * np.pi / 100}, exact=True)
    average = np.logaddexp.reduce(logs) - np.log(100)
    assert model(["phase"]).log_likelihood(point) == pytest.approx(average, abs=0.03)


def under_a_glitch(marginalize, free=FREE, detector="L1"):
    signal = f'cbc("IMRPhenomXAS") + glitch("{detector}", wavelet(size, 70 Hz, 6, 1), time = when)'
    text = event(free, marginalize, signal=signal, extra=GLITCH)
    return text.replace("inject(signal", f"inject(signal, size = 1e-21, when = {START + 2.97} s")


def test_a_glitch_is_its_wavelet_in_one_detector():
    model, alone = compiled(under_a_glitch([])), compiled(event(FREE))
    added = network_of(model).data - network_of(alone).data
    t = np.arange(4 * 4096) / 4096 - 2.97
    wavelet = 1e-21 * np.exp(-((2 * np.pi * 70 * t / 6) ** 2)) * np.cos(2 * np.pi * 70 * t + 1)
    expected = np.fft.rfft(wavelet)[network_of(model).grid.bins] / 4096
    assert abs(added - [0 * expected, expected]).max() < 1e-3 * abs(expected).max()
    truth = TRUTH | {"size": 1e-21, "when": START + 2.97}
    assert model.log_likelihood(truth) == pytest.approx(alone.log_likelihood(TRUTH), abs=0.03)


def test_the_binary_under_a_glitch_is_marginalized():
    point = TRUTH | {"size": 0.9e-21, "when": START + 2.9702}
    times = START + 3 + np.linspace(-0.002, 0.002, 41)
    grid = {"geocent_time": times[:, None], "phase": np.arange(100) * np.pi / 100}
    logs = log_ratio(compiled(under_a_glitch([])), point | grid)
    expected = np.logaddexp.reduce(logs.ravel()) + np.log(1e-4 / 0.04 / 100)
    model = compiled(under_a_glitch(["geocent_time", "phase"]))
    assert [log_ratio(model, point, exact) for exact in (True, False)] == pytest.approx(
        [expected] * 2, abs=0.04
    )


def test_a_glitch_that_is_not_in_the_data():
    assert "no such detector" in errors(under_a_glitch([], detector="V1"))
    assert "must lie between" in errors(
        under_a_glitch([]).replace("1000000003 s)", "1000000009 s)")
    )
