"""From time series to the Whittle likelihood."""

import h5py
import lal
import numpy as np
import pytest
from helpers import START, TRUTH, compiled, errors, event
from scipy import signal, stats

from gwdsl.io.strain.time_series import TimeSeries
from gwdsl.likelihoods.strain.model.network import band_grid, tukey
from gwdsl.likelihoods.strain.model.noise import estimate_psd

RATE = 1024
FLAT = np.array([[0, 1e-46], [512, 1e-46]])


def network_of(text, **extras):
    return compiled(text, **extras)._checked.terms[0].network


def segment(options='psd = "flat"', start=2, roll_off=0.5, band="[20 Hz, 400 Hz]", source=""):
    return f"""
        data H1 = strain({source}{options})
        data network = segment([H1], start = {START + start} s, duration = 4 s, band = {band},
                               roll_off = {roll_off} s)
        observe network ~ GaussianNoise()"""


def passed(values, psd=FLAT):
    series = {"strain": values, "start": START, "sampling_frequency": RATE}
    return {"H1": series} | ({} if psd is None else {"flat": psd})


def white(seconds, seed=0):
    return np.random.default_rng(seed).normal(size=seconds * RATE) * np.sqrt(1e-46 * RATE / 2)


def pulse(seconds=8):
    t = np.arange(seconds * RATE) / RATE - 4
    return 1e-21 * np.exp(-((t / 0.05) ** 2)) * np.sin(2 * np.pi * 100 * t)


@pytest.mark.parametrize("length, alpha", [(64, 0), (64, 0.2), (65, 0.5), (4096, 0.99)])
def test_the_window_is_scipys(length, alpha):
    np.testing.assert_allclose(
        tukey(length, alpha), signal.windows.tukey(length, alpha), atol=1e-12
    )


@pytest.mark.parametrize("roll_off", [0, 0.2, 1, 1.5])
def test_a_signals_snr_does_not_depend_on_the_window(roll_off):
    network = network_of(segment(roll_off=roll_off), data=passed(pulse()))
    by_parseval = 2 * np.sum(pulse() ** 2) / RATE / 1e-46
    assert network.powers.sum() == pytest.approx(by_parseval, rel=1e-9)


def test_the_band_holds_both_edges():
    frequencies = network_of(segment(), data=passed(pulse())).grid.frequencies
    assert frequencies[[0, -1]].tolist() == [20, 400]


def test_a_band_from_nearly_zero_starts_at_the_first_frequency():
    assert band_grid(4, (1e-9, 1)).frequencies.tolist() == [0.25, 0.5, 0.75, 1]


def test_a_start_between_samples_keeps_the_time_of_a_signal():
    on, off = (network_of(segment(start=start), data=passed(pulse())) for start in (2, 2.1003))
    shift = np.exp(2j * np.pi * on.grid.frequencies * (off.start - on.start))
    np.testing.assert_allclose(off.data, on.data * shift, atol=1e-31)


def test_the_estimate_is_welchs_median():
    series = TimeSeries("H1", 0, RATE, white(40))
    psd, count = estimate_psd(series, 0, 4 * RATE)
    expected = signal.welch(series.values[4 * RATE :], RATE, nperseg=4 * RATE, average="median")[1]
    assert count == 17
    np.testing.assert_allclose(psd[1:-1, 1], expected[1:-1], rtol=1e-9)


def test_the_estimate_is_unbiased_and_skips_the_segment_and_gaps():
    values = white(300)
    values[2 * RATE : 6 * RATE] *= 1e3
    values[50 * RATE] = np.nan
    model = compiled(segment(options=""), data=passed(values, None))
    ratios = model._checked.terms[0].network.psd[0, ::4] / 1e-46
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios)
    assert ["does not match its PSD" in each.message for each in model.warnings] == [True]
    (warning,) = compiled(segment(options=""), data=passed(white(32), None)).warnings
    assert "only 12 windows" in warning.message


def test_files_give_what_arrays_give(tmp_path):
    with h5py.File(tmp_path / "h.hdf5", "w") as file:
        file["strain/Strain"], file["meta/Detector"] = pulse(), b"H1"
        file["strain/Strain"].attrs.update(Xstart=START, Xspacing=1 / RATE)
    np.savetxt(tmp_path / "asd.txt", FLAT ** [1, 0.5])
    text = segment(f'asd = "{tmp_path}/asd.txt"', source=f'"{tmp_path}/h.hdf5", ')
    expected = network_of(segment(), data=passed(pulse())).powers.sum()
    assert network_of(text).powers.sum() == pytest.approx(expected)
    (tmp_path / "h.hdf5").write_bytes((tmp_path / "h.hdf5").read_bytes()[:3000])
    assert "cut short" in errors(text)


@pytest.mark.parametrize(
    "text, data, words",
    [
        (segment(start=5), passed(pulse()), "has strain from"),
        (segment(band="[20 Hz, 600 Hz]"), passed(pulse()), "too slowly"),
        (segment(band="[20 Hz, 1e308 Hz]"), passed(pulse()), "end below 2.09715e+06 Hz"),
        (segment(band="[20 Hz, 20.2 Hz]"), passed(pulse()), "fewer than two frequencies"),
        (segment(roll_off=2), passed(pulse()), "under half the duration"),
        (
            segment(),
            passed(np.where(np.arange(8 * RATE) == 3 * RATE, np.nan, 0)),
            "at 1000000003.000",
        ),
        (segment(), passed(pulse(), [[30, 1e-46], [512, 1e-46]]), "covers 30 to 512 Hz"),
        (segment(), passed(pulse(), [[0, 1e-46], [99, 0], [512, 1e-46]]), "not positive at 99 Hz"),
        (segment(), passed(pulse(), FLAT ** [1, 0.5]), "pass it as asd"),
        (segment('asd = "flat"'), passed(pulse()), "pass it as psd"),
        (segment(""), passed(pulse(), None), "too little strain"),
    ],
    ids=range(11),
)
def test_errors_in_the_data_are_named(text, data, words):
    assert words in errors(text, data=data)


def test_a_time_prior_may_not_reach_the_taper():
    text = segment(roll_off=1).replace(
        "Noise()", "Noise(polarizations(1e-23 s, 0, ra=0, dec=0, psi=0))"
    )
    text += f"\nparam geocent_time ~ Uniform({START + 4} s, {START + 5.1} s)"
    assert "tapered ends" in errors(text, data=passed(pulse()))


def test_simulated_noise_has_its_spectrum_and_follows_its_seed():
    quiet = event(truth={"luminosity_distance": 1e9})
    network = network_of(quiet)
    whitened = (network.data * np.sqrt(network.weights)).view(float)
    assert stats.kstest(whitened.ravel(), "norm").pvalue > 1e-3
    assert abs(np.corrcoef(whitened)[0, 1]) < 4 / np.sqrt(whitened.shape[1])
    np.testing.assert_array_equal(network_of(quiet).data, network.data)
    assert not np.allclose(
        network_of(quiet.replace("seed = 1", "seed = 2")).data, network.data, atol=0
    )


def test_without_noise_the_truth_fits_exactly():
    model = compiled(event(noise="zero"))
    assert model.log_likelihood(TRUTH, exact=True) == pytest.approx(0, abs=1e-8)
    ratios = model._likelihood(True).describe(
        {name: np.array([x]) for name, x in TRUTH.items()}, 1, None
    )[1]
    snr = np.sqrt(-2 * model._checked.noise_log_evidence)
    assert ratios["network_optimal_snr"] == pytest.approx(snr)
    assert ratios["network_matched_filter_snr"] == pytest.approx(snr)
    assert np.hypot(ratios["H1_optimal_snr"], ratios["L1_matched_filter_snr"]) == pytest.approx(snr)


def test_signals_add_and_multiply():
    def data(signal):
        return network_of(event(free=(), signal=signal, noise="zero")).data

    one = 'cbc("IMRPhenomXAS")'
    other = 'cbc("IMRPhenomD", total_mass = 40 Msun, mass_ratio = 1, ra = 3, '
    other += f"geocent_time = {START + 2} s)"
    np.testing.assert_allclose(
        data(f"{one} - 2 * {other}"), data(one) - 2 * data(other), atol=1e-32
    )
    frequencies = np.arange(80, 2049) / 4
    np.testing.assert_allclose(
        data(f"{one} * exp(1j * frequency * 1 s)"), data(one) * np.exp(1j * frequencies)
    )


def test_polarizations_match_the_same_burst_made_in_time():
    gps, detector = START + 4.0, lal.cached_detector_by_prefix["H1"]
    f_plus, f_cross = lal.ComputeDetAMResponse(
        detector.response, 1, 0.5, 2, lal.GreenwichMeanSiderealTime(gps)
    )
    t = (
        np.arange(8 * RATE) / RATE
        - 4
        - lal.TimeDelayFromEarthCenter(detector.location, 1, 0.5, gps)
    )
    wave = 1e-21 * np.exp(-((t / 0.05) ** 2) + 2j * np.pi * 100 * t)
    text = segment().replace(
        "Noise()", "Noise(polarizations(w, -0.5j * w, ra = 1, dec = 0.5, psi = 2))"
    )
    text += f"\nlet geocent_time = {gps} s"
    text += "\nlet w = 1e-21 * sqrt(pi) * 25 ms * exp(-(pi * 50 ms * (frequency - 100 Hz))^2)"
    model = compiled(text, data=passed(f_plus * wave.real + 0.5 * f_cross * wave.imag))
    assert model._checked.noise_log_evidence < -10
    assert model.log_likelihood({}, exact=True) == pytest.approx(0, abs=1e-6)


def test_a_short_file_gives_shorter_windows():
    table, count = estimate_psd(TimeSeries("H1", 0, RATE, white(32)), 11 * RATE, 8 * RATE)
    assert count == 9 and table[1, 0] == 0.25
    assert abs(table[1:-1:4, 1].mean() / 1e-46 - 1) < 4 * stats.sem(table[1:-1:4, 1] / 1e-46)
