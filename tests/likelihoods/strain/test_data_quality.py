"""Recorded strain is checked against its noise model."""

import numpy as np
import pytest
from helpers import START, compiled, errors, warnings_of

import gwdsl
from gwdsl.graph.backends.interpreter import Interpreter

RATE, SECONDS = 1024, 8
TIMES = np.arange(SECONDS * RATE) / RATE
FLAT = np.array([[0, 1e-46], [512, 1e-46]])
BINARY = """
    param luminosity_distance ~ LogUniform(10 Mpc, 5000 Mpc)
    let binary = cbc("IMRPhenomXAS", mass_1 = 36 Msun, mass_2 = 30 Msun, chi_1 = 0, chi_2 = 0,
                     ra = 1, dec = 0.5, theta_jn = 0.4, psi = 0, phase = 0, geocent_time = %d s)
    data H1 = strain(%s)
    data network = segment([H1], start = %d s, duration = 4 s, band = [20 Hz, 400 Hz])
    observe network ~ GaussianNoise(binary)
    sampler dynesty(nlive = 150)
"""
MODEL = BINARY % (START + 5, 'psd = "flat"', START + 2)


def white(seed=0, seconds=SECONDS):
    return np.random.default_rng(seed).normal(size=seconds * RATE) * np.sqrt(1e-46 * RATE / 2)


def passed(values, psd=FLAT):
    series = {"H1": {"strain": values, "start": START, "sampling_frequency": RATE}}
    return {"data": series | ({} if psd is None else {"flat": psd})}


def burst(at, snr, frequency=120):
    shape = np.exp(-(((TIMES - at) / 0.01) ** 2)) * np.sin(2 * np.pi * frequency * (TIMES - at))
    return shape * snr / np.sqrt(2 * np.sum(shape**2) / RATE / 1e-46)


def chirp(distance):
    """The model's own signal, in time."""
    term = compiled(MODEL, **passed(white()))._checked.terms[0]
    node, spectrum = term.signal.strain(term.network), np.zeros(2 * RATE + 1, complex)
    at = {"luminosity_distance": np.array([distance])}
    spectrum[term.network.grid.bins] = Interpreter([node])(at, 1)[0][0, 0]
    return np.pad(np.fft.irfft(spectrum) * RATE, 2 * RATE)


@pytest.mark.parametrize("seed", range(10))
def test_gaussian_noise_gets_no_warning(seed):
    assert not warnings_of(MODEL, **passed(white(seed)))


@pytest.mark.parametrize("distance", [1000, 100, 15])
def test_a_loud_signal_gets_no_warning(distance):
    assert not warnings_of(MODEL, **passed(white() + chirp(distance)))


@pytest.mark.parametrize(
    "values, words",
    [
        (white() + 2e-22 * np.sin(2 * np.pi * 60 * TIMES), ["H1", "a line", "60 Hz"]),
        (2 * white(), ["noise of H1 does not match its PSD", "as much"]),
        (white() / 2, ["noise of H1 does not match its PSD", "as little"]),
        (white() + burst(2.9, 20), ["H1 has a glitch", f"{START + 2}.9"]),
    ],
    ids=["a line", "too loud", "too quiet", "a glitch"],
)
def test_a_mismatch_is_named(values, words):
    (message,) = warnings_of(MODEL, **passed(values))
    assert all(word in message for word in words), message


@pytest.mark.slow(ci=True)
def test_the_result_keeps_the_figures_and_sees_a_glitch_under_the_signal(tmp_path):
    values = white() + chirp(500) + burst(4.95, 25, 300)
    model = compiled(MODEL, **passed(values))
    assert not model.warnings
    model.run(seed=1).save(tmp_path / "r.h5")
    result = gwdsl.load(tmp_path / "r.h5")
    figures = result.diagnostics["data_quality"]["H1"]
    assert figures["whitened_power"] > figures["residual"]["whitened_power"] > 1
    assert figures["residual"]["loudest_transient_snr"] > 15
    assert any("taken out, H1 has a glitch" in each for each in result.warnings)
    gwdsl.report(result, tmp_path / "r.html")
    assert "hitened power" in (tmp_path / "r.html").read_text()


def test_zeros_are_left_out_of_the_estimate_of_a_psd():
    def snr(values, psd):
        text = BINARY % (START + 130, 'psd = "flat"' if psd is not None else "", START + 128)
        term = compiled(text, **passed(values, psd))._checked.terms[0]
        return np.sqrt(term.network.weights.mean())

    values = white(seconds=132)
    values[: 60 * RATE] = 0
    # Some 30 averages in each of 1,500 bins, and the mean of a reciprocal is a little high.
    assert snr(values, None) == pytest.approx(snr(values, FLAT), rel=0.06)


def test_zeros_inside_the_segment_are_a_gap():
    values = white()
    values[3 * RATE : 4 * RATE] = 0
    assert "zeros" in errors(MODEL, **passed(values))
    allowed = MODEL.replace('psd = "flat"', 'psd = "flat", ignore = ["ZEROS"]')
    assert any("1 s of exact zeros" in each for each in warnings_of(allowed, **passed(values)))


def test_public_strain_with_lines_that_its_psd_lacks(cases):
    messages = [
        each.message for each in gwdsl.compile(cases.parent / "faults/unwhitened.gw").warnings
    ]
    assert any("H1" in each and "35.8" in each for each in messages)
    assert any("L1" in each and "lines" in each for each in messages)
    assert not gwdsl.compile(cases / "gw150914.gw").warnings


@pytest.mark.slow(ci=True)
def test_ordinary_leakage_about_the_mains_line_gets_no_warning(cases):
    """The PSD had a Hann window, and the segment has a Tukey one, which leaks more."""
    result = gwdsl.compile(cases / "gw150914_extrinsic.gw").run(seed=1)
    residual = result.diagnostics["data_quality"]["H1"]["residual"]
    assert residual["line_frequencies"] == [pytest.approx(60, abs=0.5)]
    assert result.converged and not result.warnings


@pytest.mark.slow(ci=True)
def test_the_catalogues_events_get_no_warning(cases):
    rows = np.genfromtxt(cases / "catalog_events.csv", delimiter=",", names=True, dtype=None)
    template = (cases.parent / "faults/unwhitened.gw").read_text().replace("_lvk", "")
    for row in rows:
        text = template.replace("GW170104", row["name"]).replace("../data", f"{cases.parent}/data")
        constants = {name: float(row[name]) for name in rows.dtype.names[1:]}
        assert not warnings_of(text, constants=constants), row["name"]
