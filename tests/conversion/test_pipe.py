"""bilby_pipe's syntax, defaults and rules. `inputs/` holds made-up settings, one for each."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from strain_files import gwosc_hdf5

import gwdsl
from gwdsl.cli.main import main
from gwdsl.conversion import presets, priors
from gwdsl.conversion.bilby_pipe import events
from gwdsl.conversion.converted import Converted
from gwdsl.errors import Source
from gwdsl.physics.noise_curves import design_psd

INPUTS = Path(__file__).with_name("inputs")
PLAIN = (INPUTS / "no_trigger.ini").read_text() + "trigger-time = 1300000000\n"
REAL = (
    "detectors = H1\nprior-file = 4s\npsd-dict = {H1: flat_psd.txt}\nchannel-dict = {H1: GWOSC}\n"
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(INPUTS, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def converted(name, text=None):
    if text:
        Path(name).write_text(text)
    assert main(["convert", name, "-o", "a.gw", "--force"]) == 0
    return Path("a.gw").read_text()


def valid(name, text=None):
    converted(name, text)
    model = gwdsl.compile("a.gw")
    assert not model.warnings
    return model


def statements(name, text=None):
    return [line for line in converted(name, text).split("\n") if not line.startswith("#")]


def network(model):
    return model._checked.terms[0].network


def test_a1_is_ligo_india():
    assert network(valid("india.ini")).array.names == ("H1", "L1", "A1")


def test_detectors_of_other_names():
    array = network(valid("cosmic_explorer.ini")).array
    assert array.names == ("H1", "L1", "CE")
    np.testing.assert_allclose(array.sites[2].tensor, array.sites[0].tensor, atol=1e-4)
    text = PLAIN + "detectors = geo600 ET\npsd-dict = {GEO600: flat_psd.txt}"
    assert network(valid("a.ini", text)).array.names == ("GEO600", "ET1", "ET2", "ET3")


@pytest.mark.parametrize(
    "text",
    [
        (INPUTS / "prior_lines.ini").read_text(),
        (INPUTS / "prior_lines.ini").read_text().replace("\nm", ",#}\n\n m") + "prior-file = 4s",
        PLAIN.replace(" = ", " ").replace("\n", "#a remark\n"),
        "---\n" + PLAIN.replace(" = ", ":").replace("-t", "_t").replace("True", "true ; yes"),
        PLAIN.replace("[H1, L1]", "[\"'h1'\",\n  \"'l1'\"]").replace(
            "zero-noise = True", "zero-noise"
        ),
        PLAIN.replace("L1: flat", "'L1=flat") + "mode-array = [None]\nsampler = ['dynesty']",
        PLAIN.replace("small.prior", "/another/machine/small.prior"),
        PLAIN + "waveform-approximant = 'imrphenomxas'",
    ],
)
def test_spellings_of_one_analysis(text):
    assert statements("a.ini", text) == statements("b.ini", PLAIN)


@pytest.mark.parametrize(
    "line, words",
    [
        ("duration = four", "duration is four, and a number is needed"),
        ("gaussian-noise = Ture", "write True or False"),
        ("minimum-frequency = {H1: low}", "a number is needed"),
        ("minimum-frequency = 3000", "the band is empty"),
        ("prior-dict = {a: 1", "never closed"),
        ("time-reference = the Moon", "write geocent"),
        ("psd-dict = {H1: a\tb}", "cannot be written as a string"),
        ("prior-dict = a", "not a dictionary"),
        ("psd-dict = {H1}", "has no value"),
        ("duration = {{ length }}", "a template"),
        ("detectors = [NEMO]", "no detectors that LAL has"),
    ],
)
def test_a_bad_setting_is_an_error_at_its_line(line, words, capsys):
    Path("a.ini").write_text(PLAIN + line)
    assert main(["convert", "a.ini"]) == 2 and not Path("a.gw").exists()
    shown = capsys.readouterr().err
    assert f"a.ini:{PLAIN.count(chr(10)) + 1}:" in shown and words in shown


def test_letter_case_of_the_approximant():
    valid("letter_case.ini")
    assert 'cbc("IMRPhenomPv2"' in Path("a.gw").read_text()


def test_frequencies_in_an_injection_do_nothing():
    model = valid("injection_frequencies.ini")
    assert model._checked.injected == {"chirp_mass": 30, "geocent_time": 1300000000}
    assert "leaves out reference_frequency and minimum_frequency" in Path("a.gw").read_text()


def test_a_simulation_with_no_trigger():
    assert network(valid("no_trigger.ini")).start == -2
    text = (INPUTS / "injection_frequencies.ini").read_text().replace("trigger-time", "#")
    assert network(valid("a.ini", text)).start == 1300000000 - 2


def test_the_default_noise():
    found = network(valid("no_psd.ini"))
    assert (found.psd == design_psd("aLIGO_O4_high", found.grid.frequencies, 0.25)).all()


def test_the_band_ends_with_the_psd():
    frequencies = np.arange(20, 1024, 1 / 8)
    np.savetxt("short_psd.txt", np.c_[frequencies, np.full_like(frequencies, 1e-46)])
    assert network(valid("psd_one_bin_short.ini")).grid.frequencies[-1] == 1023.75


def test_an_isotropic_sky_is_marginalized_in_any_frame():
    text = (INPUTS / "zenith_azimuth.ini").read_text() + "time-reference = L1"
    for model in valid("zenith_azimuth.ini"), valid("a.ini", text):
        assert {*model._checked.marginalized} == {"ra", "dec", "geocent_time"}


def test_a_symmetric_log_uniform_prior():
    kicks = np.array([-50, -0.02, 0.005, 3])
    expected = np.array([1, 1, 0, 1]) / (2 * abs(kicks) * np.log(1e4))
    np.testing.assert_allclose(
        np.exp(valid("symmetric_log.prior").log_prior({"kick": kicks})), expected
    )


def test_conditional_spins_are_uniform_in_size():
    text = """chi_1 = AlignedSpin(Uniform(0, 0.8))
        chi_1_in_plane = bilby.gw.prior.ConditionalChiInPlane(0, 0.8, name='chi_1_in_plane')
        chi_2 = AlignedSpin(Uniform(0, 0.8))
        a_2 = bilby.gw.prior.ConditionalChiUniformSpinMagnitude(0, 0.8, name='a_2')"""
    draws = valid("a.prior", text).sample_prior(count := 2000, seed=1)
    for name in "a_1", "a_2":
        assert abs(draws[name].mean() - 0.4) < 4 * 0.8 / np.sqrt(12 * count)


def test_priors_as_bilby_prints_them(capsys):
    text = """x = Uniform(0, 5)
x = Uniform(minimum=0,
    maximum=1, name=x, boundary=periodic)
luminosity_distance = UniformSourceFrame(1, 9, FlatLambdaCDM(name="Planck18", H0=67.7 km / (Mpc s),
    m_nu=[0. 0. 0.06] eV), unit=Unit("Mpc"))"""
    found = statements("a.prior", text)
    assert "param x ~ Uniform(0, 1)" in found and "cosmology Planck18" in found
    assert "a.prior:1:1: warning: the prior of x is given twice" in capsys.readouterr().err


def test_the_built_in_priors_are_those_of_bilby_pipe(peer):
    peer("""if 1:
        import importlib.util, pathlib, shutil
        pipe, core = (pathlib.Path(importlib.util.find_spec(n).origin).parent for n in ("bilby_pipe", "bilby"))
        shutil.copytree(pipe / "data_files", "theirs", ignore=shutil.ignore_patterns("*.npz"))
        shutil.copy(core / "gw/prior_files/precessing_spins_bbh.prior", "theirs/BBHPriorDict.prior")
        shutil.copy(core / "gw/prior_files/aligned_spins_bns_tides_on.prior", "theirs/BNSPriorDict.prior")""")  # noqa: E501
    assert len(files := sorted(Path("theirs").glob("*.prior"))) == 11
    for file in files:
        priors.add_file(Source(file.name, file.read_text(), Path()), theirs := Converted())
        priors.add(presets.built_in(file.stem) or presets.default(file.stem), ours := Converted())
        assert sorted(ours.lines) == sorted(theirs.lines), file


def test_an_injection_drawn_from_a_built_in_prior():
    text = PLAIN + "injection = True\nprior-file = high_mass\nwaveform-approximant = IMRPhenomXP"
    truths = valid("a.ini", text)._checked.injected
    assert len(truths) == 15 and 25 < truths["chirp_mass"] < 175


@pytest.mark.parametrize("form", ["frame", "columns", "rows", "dat"])
def test_a_file_of_injections(form):
    rows = [
        {"mass_1": m, "mass_2": 30, "chi_1": 0, "chi_2": 0, "geocent_time": 1300000000}
        for m in (30, 37.5)
    ]
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    held = {"frame": {"__dataframe__": True, "content": columns}, "columns": columns, "rows": rows}
    table = "\n".join(" ".join(map(str, row)) for row in [columns, *(r.values() for r in rows)])
    Path("injections").write_text(json.dumps({"injections": held[form]}) if form in held else table)
    model = valid("a.ini", PLAIN + "injection-file = injections\ninjection-numbers = [1:2]")
    assert model._checked.injected["chirp_mass"] == pytest.approx((37.5 * 30) ** 0.6 / 67.5**0.2)


def test_tides_that_would_be_negative():
    tides = "lambda_tilde = Uniform(0, 900)\ndelta_lambda_tilde = Uniform(-500, 500)"
    Path("tides.prior").write_text(Path("small.prior").read_text() + tides)
    more = """prior-file = tides.prior
        frequency-domain-source-model = lal_binary_neutron_star
        waveform-approximant = IMRPhenomD_NRTidalv2"""
    assert valid("a.ini", PLAIN + more).sample_prior(100, seed=1)["lambda_1"].min() > 0


def test_a_calibration_of_constant_uncertainty():
    text = """calibration-model = CubicSpline
        spline-calibration-nodes = 5
        spline-calibration-amplitude-uncertainty-dict = {H1: 0.1, L1: 0.1}
        spline-calibration-phase-uncertainty-dict = {H1: 0.2, L1: 0.2}
        maximum-frequency = 256"""
    model = valid("a.ini", PLAIN + text)
    at = dict.fromkeys(model.parameter_names, 0.0) | {"chirp_mass": 30}
    louder = {name: 1.0 for name in at if "amplitudes" in name}
    assert len(louder) == 10
    # With no signal in the data, ln L is -<h, h> / 2.
    plain, changed = (model.log_likelihood(at | more, exact=True) for more in ({}, louder))
    assert changed / plain == pytest.approx(1.1**2, rel=1e-4)


def test_a_long_public_segment_asks_for_the_file_that_it_needs():
    converted("long_public_segment.ini")
    with pytest.raises(gwdsl.ModelError, match="H-H1_GWOSC_16KHZ_R1-…-4096.hdf5"):
        gwdsl.compile("a.gw")


@pytest.mark.parametrize("trigger", ["GW150914", "GW150914_095045", "1126259462.4"])
def test_an_event_by_its_name_or_its_time(trigger):
    values = np.random.default_rng(0).normal(0, 1e-23 * 2048**0.5, 32 * 4096)
    Path("H-H1_LOSC_4_V2-1126259446-32.hdf5").write_bytes(gwosc_hdf5(values, 1126259446, 4096))
    converted("a.ini", f"{REAL}maximum-frequency = 256\ntrigger-time = {trigger}")
    assert network(gwdsl.compile("a.gw")).start == 1126259460.4


def test_a_name_holds_the_time_to_a_second():
    import lal

    second = lal.UTCToGPS((2020, 1, 29, 6, 54, 58, 0, 0, 0))
    text = converted("a.ini", REAL + "trigger-time = GW200129_065458")
    assert f"Uniform({second - 1}.9 s, {second + 1}.1 s)" in text
    assert 'gwosc("GW200129_065458"' in converted("a.ini", f"{REAL}trigger-time = {second}.4")
    for name, gps in events._BY_DATE.items():
        year, *rest = lal.GPSToUTC(int(gps))[:6]
        full = "GW{:02}{:02}{:02}_{:02}{:02}{:02}".format(year - 2000, *rest)
        assert events.name_for(gps) == full and full.startswith(name)
        assert events.time_of(full).gps == gps


def test_the_first_of_several_segments():
    Path("times.txt").write_text("# starts\n1126259460,a\n1126259560,b\n")
    for line in "gps-file = times.txt", "gps-tuple = (1126259460, 100, 2)":
        text = converted("a.ini", REAL + line)
        assert "start = 1126259460 s" in text and "only the first" in text
