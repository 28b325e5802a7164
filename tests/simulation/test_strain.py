"""Strain drawn from a model: its signal, its noise, and its files."""

import numpy as np
import pytest
from helpers import START, TRUTH, compiled, event
from scipy import stats

import gwdsl
from gwdsl.cli.main import main
from gwdsl.simulation.simulate import simulate

LOUD = TRUTH | {"luminosity_distance": 60.0}  # so that any error in the signal would show


def network_of(model):
    return model._checked.terms[0].network


def is_white(residual, network, scales=1.0):
    """Each detector's, whitened, is standard normal; and no two are correlated."""
    white = (residual * np.sqrt(network.weights / np.reshape(scales, (-1, 1)))).view(float)
    normal = all(stats.kstest(each, "norm").pvalue > 1e-3 for each in white)
    power = stats.chi2.cdf((white**2).sum(axis=1), white.shape[1])
    apart = abs(np.corrcoef(white)[0, 1]) < 4 / np.sqrt(white.shape[1])
    return normal and apart and (abs(power - 0.5) < 0.4995).all()


def test_the_data_are_the_signal_in_gaussian_noise():
    made = compiled(event(marginalize=["extrinsic"])).simulate(seed=1, at=LOUD)
    signal = network_of(compiled(event(truth=LOUD, noise="zero")))
    assert is_white(network_of(made.model).data - signal.data, signal)
    assert made.model.parameter_names == ["chirp_mass", "mass_ratio", "chi_1", "chi_2"]
    assert made.model._checked.injected == made.truth


def test_calibration_and_scales_on_the_psd_are_drawn_too():
    extra = "param gain ~ Uniform(0.5, 2)\nparam scales[2] ~ Uniform(0.2, 5)"
    observed = "GaussianNoise(calibrated(signal, L1 = gain), psd_scale = scales)"
    text = event(extra=extra).replace("GaussianNoise(signal)", observed)
    made = compiled(text).simulate(seed=1, at=LOUD | {"gain": 1.5, "scales": [4, 0.25]})
    signal = network_of(compiled(event(truth=LOUD, noise="zero")))
    assert is_white(network_of(made.model).data - signal.data * [[1], [1.5]], signal, [4, 0.25])


def test_masses_in_the_source_frame_are_redshifted():
    text = event(marginalize=["luminosity_distance"]).replace("chirp_mass", "chirp_mass_source")
    at = {name: x for name, x in LOUD.items() if name != "chirp_mass"}
    made = compiled(text).simulate(seed=1, at=at)
    assert made.truth["chirp_mass"] > 1.01 * made.truth["chirp_mass_source"]
    truth = LOUD | {"chirp_mass": made.truth["chirp_mass"]}
    signal = network_of(compiled(event(truth=truth, noise="zero")))
    assert is_white(network_of(made.model).data - signal.data, signal)


def test_an_odd_segment_with_a_notch_survives_the_files(tmp_path):
    psd = np.column_stack([np.arange(10.0, 70.0), np.full(60, 1e-46)])
    psd[20:23, 1] = np.inf
    np.savetxt(tmp_path / "psd.txt", psd)
    (tmp_path / "m.gw").write_text(
        'data both = simulate(["H1", "L1"], psd = "psd.txt", noise = "zero",\n'
        f"    start = {START + 0.123} s, duration = 3.3 s, band = [20 Hz, 64 Hz])\n"
        "param scale ~ Uniform(0.5, 2)\nobserve both ~ GaussianNoise(psd_scale = scale)"
    )
    assert main(["simulate", str(tmp_path / "m.gw"), "--seed", "3", "-o", str(tmp_path / "o")]) == 0
    model = gwdsl.compile(tmp_path / "m.gw")
    saved = network_of(gwdsl.compile(tmp_path / "o" / "model.gw"))
    assert np.array_equal(saved.psd, network_of(model).psd) and np.isinf(saved.psd).any()
    assert np.allclose(saved.data, network_of(model.simulate(seed=3).model).data, 1e-12, 1e-36)
    assert saved.start == START + 0.123 and saved.window_power == 1


def test_another_models_strain_must_cover_the_segment():
    narrow = '["L1"], duration = 4 s, band = [30 Hz, 256 Hz]'
    wide, part = (compiled(text)._checked for text in (event(), event(data=narrow)))
    whole, cut = (simulate(each, 1, source=wide).checked.terms[0].network for each in (wide, part))
    assert np.allclose(cut.data[0], whole.data[1, 40:945], 1e-9, 0)
    with pytest.raises(gwdsl.ModelError, match="does not cover this segment"):
        simulate(wide, 1, source=part)


def test_an_event_from_files_needs_them_no_more(cases, tmp_path):
    path = cases / "gw150914_extrinsic.gw"
    assert main(["simulate", str(path), "--seed", "1", "-o", str(tmp_path)]) == 0
    saved = gwdsl.compile(tmp_path / "model.gw")
    assert all(name.startswith(str(tmp_path)) for name in saved._checked.data_hashes)
    assert np.array_equal(network_of(saved).psd, network_of(gwdsl.compile(path)).psd)
