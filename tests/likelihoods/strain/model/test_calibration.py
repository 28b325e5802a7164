"""Calibration envelopes, and scales on the PSD."""

from pathlib import Path

import numpy as np
import pytest
from helpers import START, TRUTH, compiled, errors, event
from scipy import special, stats
from scipy.interpolate import CubicSpline

from gwdsl.graph.backends.interpreter import Interpreter
from gwdsl.io.strain.envelopes import medians_and_errors, read_envelope

DISTANCE, TIME = "luminosity_distance", "geocent_time"
DATA = '["H1", "L1"], duration = 4 s, band = [25 Hz, 400 Hz]'
F = np.geomspace(10, 1000, 60)
MEDIAN, SPREAD = np.c_[1 + F / 2e4, F / 1e4], np.c_[0.05 + 0 * F, 0.03 + F / 2e4]
TABLE = np.column_stack([F, MEDIAN, MEDIAN - SPREAD, MEDIAN + SPREAD])
VECTORS = "param a[4], p[4] ~ iid(Normal(0, 1))"


def calibrated(
    free, marginalize=(), response='envelope("H1.txt", a, p)', a=(0, 0, 0, 0), **options
):
    """A model whose H1 has the calibration error `a` in amplitude."""
    signal = f'calibrated(cbc("IMRPhenomXAS"), H1 = {response})'
    text = event(free, marginalize, signal=signal, extra=VECTORS, **{"data": DATA} | options)
    return text.replace("inject(signal", f"inject(signal, a = {list(a)}, p = [0, 0, 0, 0]")


def with_table(text):
    return compiled(text, data={"H1.txt": TABLE})


@pytest.mark.parametrize("corrects, power", [("data", -1), ("signal", 1)])
def test_the_response_is_the_spline_through_the_envelope(corrects, power):
    response = f'envelope("H1.txt", a, p, corrects = "{corrects}")'
    (term,) = with_table(calibrated([], response=response))._checked.terms
    a, p = np.random.default_rng(0).normal(size=(2, 1, 4))
    (found,) = Interpreter([term.signal.strain(term.network)])({"a": a, "p": p}, 1)[0]
    (bare,) = compiled(event([], data=DATA))._checked.terms
    ratios = found / Interpreter([bare.signal.strain(bare.network)])({}, 1)[0][0]
    knots = np.geomspace(25, 400, 4)
    values = (1 + knots / 2e4 + 0.05 * a[0]) * np.exp(
        1j * (knots / 1e4 + p[0] * (0.03 + knots / 2e4))
    )
    expected = CubicSpline(np.log(knots), values**power)(np.log(term.network.grid.frequencies))
    np.testing.assert_allclose(ratios, [expected, np.ones_like(expected)], rtol=1e-9)


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("others", [[], [TIME, DISTANCE, "phase"], ["extrinsic"]], ids=len)
def test_marginalizing_is_the_average_over_sampling(others):
    free = ["chirp_mass", *(list(TRUTH)[4:] if others == ["extrinsic"] else others)]
    inner, model = (with_table(calibrated(free, names)) for names in (others, [*others, "a", "p"]))
    assert model.parameter_names == ["chirp_mass"]
    draws = inner.sample_prior(6000, seed=1) | {"chirp_mass": 30.0}
    terms = inner.log_likelihood(draws)
    weights, expected = special.softmax(terms), special.logsumexp(terms, b=1 / 6000)
    values = {"chirp_mass": 30 + 1e-9 * np.arange(500)}
    drawn, statistics = model._fast.describe(values, 500, np.random.default_rng(0))
    ratios = np.exp(model.log_likelihood(values) - expected)
    error = np.sqrt(weights @ weights + np.mean(statistics["#shared_error"] ** 2))
    assert abs(ratios.mean() - 1) < 4 * np.hypot(error, stats.sem(ratios)) < 0.25
    for name, column in np.ndindex(2, 4):
        got, wanted = drawn["ap"[name]][:, column], weights @ draws[f"{'ap'[name]}[{column}]"]
        assert abs(got.mean() - wanted) < 4 * np.hypot(error, stats.sem(got))


def test_sampled_envelopes_keep_relative_binning():
    model = with_table(calibrated(["chirp_mass", "phase"], ["phase"]))
    points = model.sample_prior(20, seed=1) | {"chirp_mass": 30.0}
    assert model._fast.method.startswith("heterodyned")
    exact = model.log_likelihood(points, exact=True)
    np.testing.assert_allclose(model.log_likelihood(points), exact, rtol=0, atol=0.03)


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("H1 = env", "V1 = env", "no such detector"),
        ("a, p)", "a, [0, 1])", "two vectors of one length"),
        ("a, p)", 'a, p, corrects = "template")', "corrects either"),
        ("25 Hz", "9 Hz", "covers 10 to 1000 Hz"),
        ("a = [0, 0, 0, 0]", "a = [0, 0]", "expected 4 values"),
        ("observe", "marginalize a\nobserve", "goes together with p"),
    ],
)
def test_mistakes_are_named(old, new, message):
    assert message in errors(calibrated([]).replace(old, new), data={"H1.txt": TABLE})


@pytest.mark.parametrize(
    "table, message",
    [
        (TABLE[:, :5], "rows of seven"),
        (TABLE[:, [0, 1, 2, 5, 6, 3, 4]], "median outside its bounds"),
        (TABLE[[0, 0, 59]], "a frequency twice"),
    ],
)
def test_bad_envelopes_are_refused(table, message, tmp_path):
    np.savetxt(tmp_path / "H1.txt", table)
    assert message in errors(calibrated([]).replace("H1.txt", str(tmp_path / "H1.txt")))


def test_the_lvks_own_file(cases):
    path = Path(cases).parent / "data" / "formats" / "GW150914_H1_CalEnv.txt"
    table = medians_and_errors("it", read_envelope(path))
    np.testing.assert_allclose(table[0], [20, 1.0022497, -0.009355753, 0.0324823, 0.0301231], 1e-5)


SCALES = "param s[2] ~ LogUniform(0.5, 2)"


@pytest.mark.parametrize("marginalize", [[], ["phase", TIME, DISTANCE]], ids=len)
def test_a_scale_acts_as_that_much_more_noise(marginalize):
    text = event(marginalize, marginalize, data=DATA, noise="zero")
    scaled = compiled(text.replace("Noise(signal)", "Noise(signal, psd_scale = s)") + SCALES)
    network = scaled._checked.terms[0].network
    spectra = {
        f"{i}.txt": np.c_[network.grid.frequencies, s * network.psd[i]]
        for i, s in enumerate([1.5, 0.7])
    }
    louder = compiled(text.replace('"aLIGOZeroDetHighPower"', '["0.txt", "1.txt"]'), data=spectra)
    expected = louder.log_likelihood({}, exact=True) - len(network.grid.bins) * np.log(1.5 * 0.7)
    for exact in (True, False):
        found = scaled.log_likelihood({"s": [1.5, 0.7]}, exact=exact)
        assert found == pytest.approx(expected, abs=1e-6 if exact else 0.03)
    assert scaled._checked.noise_log_evidence is None


@pytest.mark.parametrize("roll_off", [0, 3])
def test_the_scale_of_windowed_noise_is_recovered(roll_off):
    rate, scale = 1024, 1.3
    noise = np.random.default_rng(1).normal(0, np.sqrt(scale * 1e-46 * rate / 2), 16 * rate)
    strain = {"strain": noise, "start": START, "sampling_frequency": rate}
    model = compiled(
        f"""data H1 = strain(psd = "flat.txt")
        data network = segment([H1], start = {START} s, duration = 16 s, band = [20 Hz, 500 Hz],
                               roll_off = {roll_off} s)
        param s ~ LogUniform(0.5, 2)
        observe network ~ GaussianNoise(psd_scale = s)""",
        data={"H1": strain, "flat.txt": [[0, 1e-46], [512, 1e-46]]},
    )
    grid = np.linspace(1, 1.6, 601)
    weights = special.softmax(model.log_likelihood({"s": grid}))
    mean, width = weights @ grid, scale / np.sqrt(480 * 16 * (1 - 1.25 * roll_off / 16))
    assert abs(mean - scale) < 4 * width
    assert np.sqrt(weights @ (grid - mean) ** 2) == pytest.approx(width, rel=0.05)


def test_a_scale_must_fit_the_network():
    text = event([]).replace("Noise(signal)", "Noise(signal, psd_scale = s)")
    assert "expected 2 scales" in errors(text + "param s[3] ~ LogUniform(0.5, 2)")
    assert "must be positive" in errors(text + "param s ~ Normal(1, 1)")
